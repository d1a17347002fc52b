"""Internal: where an image lies on a map. It travels as the tags of a GeoTIFF."""
