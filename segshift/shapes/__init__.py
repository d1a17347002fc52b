"""This internal package turns label maps into the polygons and run lengths of GeoJSON and COCO."""
