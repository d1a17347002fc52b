"""Internal: cutting objects out of an image file, or out of all those of a data set."""
