"""Internal: the `fused` tracker. docs/reference/algorithms.md gives the method."""
