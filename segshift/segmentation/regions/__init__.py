"""Internal: the `regions` segmenter, a hierarchy of merged GridShift pieces."""
