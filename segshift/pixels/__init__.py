"""This internal package interprets an image's values: its bands, mask, range and colours."""
