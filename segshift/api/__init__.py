"""This internal package holds `cluster` and `segment`, which each join several packages."""
