"""This internal package finds the modes of weighted points. It knows nothing of images or files."""
