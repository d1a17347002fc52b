"""Writing shapes, beside the libraries that would otherwise do it."""

import json
import tempfile
from functools import partial
from pathlib import Path

import cv2
import numpy as np
import rasterio.features
from common import print_header, print_row
from measuring import median_seconds

import segshift
from segshift.segmentation._result import layers_of
from segshift.shapes._documents import ShapeOptions
from segshift.shapes._exports import write_shapes

FORMS = {
    "GeoJSON": ShapeOptions(),
    "GeoJSON, --simplify 1": ShapeOptions(simplify=1),
    "COCO": ShapeOptions("coco", False),
}


def shapes(data: Path) -> None:
    """Of a mosaic of twelve aerial images."""
    paths = sorted((data / "aerial/images").iterdir())[:12]
    parts = [cv2.resize(segshift.read_image(one).pixels, (1000, 1000)) for one in paths]
    mosaic = np.vstack([np.hstack(parts[row::3]) for row in range(3)])
    result = segshift.segment(mosaic, segment_area=120)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "shapes")

        def ours(form: ShapeOptions) -> None:
            write_shapes(path, form, "segment", layers_of(result, form), "mosaic")

        def theirs() -> None:
            with path.open("w") as file:
                file.writelines(map(json.dumps, rasterio.features.shapes(result.labels)))

        print_header(f"{len(result.counts)} segments", "s", "Against rasterio", "MB")
        *times, rival = median_seconds([*(partial(ours, one) for one in FORMS.values()), theirs], 1)
        for (name, form), time in zip(FORMS.items(), times, strict=True):
            ours(form)
            print_row(
                name, f"{time:.1f}", f"{time / rival:.2f}", f"{path.stat().st_size / 1e6:.0f}"
            )
