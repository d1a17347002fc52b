"""This internal package holds `Tracker` with its methods, and `Linker` with its own."""
