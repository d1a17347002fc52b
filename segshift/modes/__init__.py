"""Internal: weighted points in, a Clustering out. Knows nothing of images or files."""
