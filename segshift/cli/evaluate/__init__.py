"""Internal: `segshift evaluate`."""
