"""Internal: the `fused` tracker. docs/algorithms.md gives the method."""
