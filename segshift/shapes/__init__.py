"""Internal: label maps in, polygons and run lengths out, as GeoJSON and COCO spell them."""
