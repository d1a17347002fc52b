"""This internal package chooses a bandwidth from the data."""
