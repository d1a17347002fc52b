"""Internal: from pixels to label maps, and from label maps to pictures."""
