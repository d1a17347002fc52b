"""Internal: `segshift cut`."""
