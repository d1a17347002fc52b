"""Write shapes in the forms that are no JSON: ImageJ's ROI sets, and YOLO's polygons."""

import re
import zipfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from itertools import chain
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np

from segshift._errors import InputError
from segshift._types import Array
from segshift.io._files import replacing, write_bytes
from segshift.shapes._documents import Layer, ShapeOptions, json_writer, keyholed
from segshift.shapes._tracing import Polygon

_ZIP_COMMENT = b"ROIs by segshift"
_YOLO_LINES = re.compile(rb"(\d+( [01]\.\d{7})+\n)*")  # other tools write six decimals
_MOVE, _LINE, _CLOSE = 0, 1, 4  # the steps of a path in Java
_MOST_POINTS = 65535  # of ImageJ's plain polygon

Add = Callable[[Layer, str], None]


@contextmanager
def shape_writer(path: Path, form: ShapeOptions, category: str) -> Iterator[Add]:
    """Yield a function that adds an image's shapes, given the image's name."""
    if form.format == "yolo":
        yield lambda layer, name: _write_yolo(path, layer, name)
    elif form.format == "imagej":
        with replacing(path) as temporary, zipfile.ZipFile(temporary, "w") as archive:
            archive.comment = _ZIP_COMMENT
            yield lambda layer, _: _add_rois(archive, layer)
    else:
        with json_writer(path, form, category) as add:
            yield add


def write_shapes(
    path: Path, form: ShapeOptions, category: str, layers: Iterable[Layer], name: str
) -> None:
    """Write the shapes of one input file, whose `name` only some formats record."""
    with shape_writer(path, form, category) as add:
        for layer in layers:
            add(layer, name if form.names_images else "")


def is_our_export(path: Path) -> bool:
    data = path.read_bytes()
    return data.endswith(_ZIP_COMMENT) or bool(_YOLO_LINES.fullmatch(data))


def _write_yolo(path: Path, layer: Layer, name: str) -> None:
    """Write a line for each object. Each page or frame has its own file, named as an image's."""
    if "frame" in layer.about:
        stem = PurePosixPath(name).stem
        path = (
            path.with_stem(f"{path.stem}_{stem}") if path.suffix == ".txt" else path / f"{stem}.txt"
        )
    elif "page" in layer.about:
        path = path.with_stem(f"{path.stem}_{layer.about['page']:05}")
    if path.is_file() and not is_our_export(path):
        raise InputError(f"{path} is not a result of segshift, and would be overwritten.")
    lines = [yolo_line(0, polygons, layer.outlines.size) for _, polygons in layer.polygons()]
    write_bytes(path, "".join(lines).encode())


def yolo_line(kind: int, polygons: list[Polygon], size: tuple[int, ...]) -> str:
    """Return an object's line. That holds one ring, so cuts of no width reach parts and holes."""
    first, *others = polygons
    points = np.reshape(keyholed([*first, *chain(*others)]), (-1, 2)) / size[::-1]
    return f"{kind} " + " ".join(f"{one:.7f}" for one in points.flat) + "\n"


def _add_rois(archive: zipfile.ZipFile, layer: Layer) -> None:
    time, depth = layer.plane
    number = layer.page or (time + 1 if "frame" in layer.about else 0)
    for label, polygons in layer.polygons():
        roi = _roi(polygons)
        roi.name = f"{number:04}-{label:04}" if number else f"{label:04}"
        roi.position = number
        if number and layer.is_in_hyperstack:  # there ImageJ goes by these, and not by the page
            roi.z_position, roi.t_position = depth + 1, time + 1
        archive.writestr(zipfile.ZipInfo(f"{roi.name}.roi"), roi.tobytes(), zipfile.ZIP_DEFLATED)


def _roi(polygons: list[Polygon]) -> Any:
    """Return a polygon, or a composite shape for an object with holes or in several parts."""
    from roifile import ROI_OPTIONS, ROI_TYPE, ImagejRoi

    rings = [ring[:-1] for polygon in polygons for ring in polygon]
    points: Array = np.concatenate(rings)
    roi = ImagejRoi.frompoints(points, name="")
    roi.options &= ROI_OPTIONS.SUB_PIXEL_RESOLUTION
    (roi.right, roi.bottom), roi.roitype = points.max(axis=0).tolist(), ROI_TYPE.POLYGON
    if len(rings) > 1 or len(points) > _MOST_POINTS:
        steps = [
            value
            for first, *rest in rings
            for value in (_MOVE, *first, *chain(*((_LINE, *one) for one in rest)), _CLOSE)
        ]
        roi = ImagejRoi(
            roitype=ROI_TYPE.RECT, top=roi.top, left=roi.left, bottom=roi.bottom, right=roi.right
        )
        roi.multi_coordinates, roi.shape_roi_size = np.array(steps, np.float32), len(steps)
    return roi
