"""Internal: scores of results against ground truth."""
