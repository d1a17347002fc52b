"""This internal package scores results against ground truth."""
