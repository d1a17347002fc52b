"""Internal: reading and writing files. Arrays that cross this boundary are upright and RGB."""
