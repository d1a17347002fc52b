"""This internal package runs several methods on the same inputs, and ranks them."""
