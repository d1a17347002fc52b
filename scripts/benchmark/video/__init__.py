"""Following boxes and masks."""
