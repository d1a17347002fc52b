"""Dividing, counting and cutting."""
