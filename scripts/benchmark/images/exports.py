"""Writing shapes and measuring objects, beside the libraries that would otherwise do it."""

import json
import tempfile
from functools import partial
from itertools import cycle
from pathlib import Path

import cv2
import numpy as np
import rasterio.features
from common import print_header, print_row
from measuring import median_seconds
from skimage.measure import regionprops_table

import segshift
from segshift.segmentation._result import layers_of
from segshift.shapes._documents import ShapeOptions
from segshift.shapes._exports import write_shapes

FORMS = {
    "GeoJSON": ShapeOptions(),
    "GeoJSON, --simplify 1": ShapeOptions(simplify=1),
    "COCO": ShapeOptions("coco", False),
}
PROPERTIES = (
    *("label", "area", "centroid", "bbox", "perimeter", "equivalent_diameter_area"),
    *("axis_major_length", "axis_minor_length", "orientation", "eccentricity"),
    *("intensity_mean", "intensity_min", "intensity_max"),
)


def measures(data: Path) -> None:
    """Of a mosaic of true nuclei, with two 16-bit bands."""
    parts, count = [], 0
    for path in cycle(sorted((data / "nuclei/train/truth").iterdir())):
        truth = segshift.read_image(path).pixels[:256, :256, 0]
        numbers, part = np.unique(truth, return_inverse=True)
        parts.append(np.where(truth, part + count, 0).astype(np.int32))
        count += len(numbers) - 1
        if count >= 10_000 and len(parts) % 10 == 0:
            break
    labels = np.vstack([np.hstack(parts[row::10]) for row in range(10)])
    image = np.random.default_rng(0).integers(0, 4096, (*labels.shape, 2), np.uint16)
    rivals = {
        "segshift": lambda: segshift.measure(labels, image).table(),
        "regionprops_table": partial(
            regionprops_table, labels, image, (*PROPERTIES, "solidity", "feret_diameter_max")
        ),
        "without its hulls": partial(regionprops_table, labels, image, PROPERTIES),
    }
    print_header(f"{count} nuclei in {labels.size / 1e6:.0f} megapixels", "s", "Ratio")
    times = median_seconds([*rivals.values()], 1)
    for name, time in zip(rivals, times, strict=True):
        print_row(name, f"{time:.2f}", f"{time / times[0]:.1f}")


def shapes(data: Path) -> None:
    """Of a mosaic of twelve aerial images."""
    paths = sorted((data / "aerial/images").iterdir())[:12]
    parts = [cv2.resize(segshift.read_image(one).pixels, (1000, 1000)) for one in paths]
    mosaic = np.vstack([np.hstack(parts[row::3]) for row in range(3)])
    result = segshift.segment(mosaic, segment_area=120)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "shapes")

        def ours(form: ShapeOptions) -> None:
            write_shapes(path, form, "segment", layers_of(result, form, result.table), "mosaic")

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
