"""Read outlines that other tools drew, as COCO, GeoJSON or ImageJ ROIs, and fill them as labels."""

import json
import zipfile
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from segshift._errors import InputError, abridged, counted
from segshift._types import Array
from segshift.io._decoding import decoding
from segshift.io._files import decode
from segshift.io._labels import LabelPage
from segshift.pixels._image import ImageData, Placement
from segshift.shapes._documents import Json, checked_data_set

SHAPE_SUFFIXES = frozenset({".geojson", ".json", ".roi", ".zip"})
_FRAMED = 3  # shapes that lie wholly in another, which is then a region and no object
_OVAL_POINTS = 128


class Shape(NamedTuple):
    polygons: Sequence[Sequence[Array]] = ()  # each with rings of x and y, which may be holes
    runs: Array | None = None  # COCO's: lengths down the columns, outside and inside in turn
    kind: str = ""  # its class
    is_void: bool = False  # a crowd, or a part to ignore
    plane: tuple[int, int] = (0, 0)  # time and depth


@dataclass
class Drawing:
    """A drawing has the shapes of one image."""

    shapes: list[Shape] = field(default_factory=list)
    size: tuple[int, int] | None = None  # the height and width that it states
    flat: int = 0  # points and lines, which have no area


def read_drawings(path: Path) -> dict[str, Drawing]:
    """Return a file's drawings by the names of their images. One without a name has ""."""
    with path.open("rb") as file:
        head = file.read(4)
    if head in (b"Iout", b"PK\3\4", b"PK\5\6"):
        with decoding("file of ImageJ ROIs"):
            return {"": _from_imagej(path)}
    try:
        document = json.loads(decode(path.read_bytes())[0])
    except (ValueError, RecursionError) as error:
        raise InputError(f"It is neither JSON ({error}) nor a set of ImageJ ROIs.") from None
    if is_coco := isinstance(document, dict) and "annotations" in document:
        checked_data_set(document)
    try:
        return _from_coco(document) if is_coco else _from_geojson(document)
    except InputError:
        raise
    except (AttributeError, IndexError, KeyError, OverflowError, TypeError, ValueError) as error:
        cause = f"It lacks {error}" if isinstance(error, KeyError) else "An entry is malformed"
        raise InputError(f"{cause}, so it is neither COCO nor GeoJSON with outlines.") from None


def _from_coco(data_set: Json) -> dict[str, Drawing]:
    kinds = {one["id"]: str(one["name"]) for one in data_set.get("categories", [])}
    drawings: dict[str, Drawing] = {}
    places = {}
    for image in data_set["images"]:
        size = int(float(image.get("height") or 0)), int(float(image.get("width") or 0))
        drawing = drawings.setdefault(image["file_name"], Drawing(size=size if all(size) else None))
        places[str(image["id"])] = drawing, (0, image.get("page", 1) - 1)
    for one in data_set["annotations"]:
        if (number := str(one["image_id"])) not in places:
            raise InputError(f"It lacks the image {number}, which an annotation names.")
        (drawing, plane), mask = places[number], one.get("segmentation")
        if not mask:
            raise InputError("It has boxes without masks. segshift cut --boxes can add those.")
        shape = Shape(
            (), None, kinds.get(one.get("category_id"), ""), bool(one.get("iscrowd")), plane
        )
        if isinstance(mask, dict):
            drawing.size = int(mask["size"][0]), int(mask["size"][1])
            drawing.shapes.append(shape._replace(runs=_run_lengths(mask["counts"], drawing.size)))
        else:
            drawing.shapes.append(shape._replace(polygons=[[_ring(ring)] for ring in mask]))
    for drawing in drawings.values():
        # Some tools flag every run-length mask as a crowd.
        if all(one.is_void for one in drawing.shapes):
            drawing.shapes = [one._replace(is_void=False) for one in drawing.shapes]
    return drawings


def _run_lengths(counts: str | list[int], size: tuple[int, int]) -> Array:
    """Return COCO's `counts` as numbers. Their text has signed differences, five bits a letter."""
    lengths: list[int] = [] if isinstance(counts, str) else counts
    value = shift = 0
    for letter in counts.encode() if isinstance(counts, str) else b"":
        bits = letter - 48
        value, shift = value | (bits & 31) << shift, shift + 5
        if not bits & 32:
            value -= (bits & 16) << shift - 4
            lengths.append(value + (lengths[-2] if len(lengths) > 2 else 0))
            value = shift = 0
    if min(lengths) < 0 or sum(lengths) != size[0] * size[1]:
        raise InputError("A mask's run lengths do not add up to its size.")
    return np.array(lengths, np.int64)


def _ring(points: Any) -> Array:
    ring = np.array(points, float)
    if not np.isfinite(ring).all():
        raise ValueError
    return ring.reshape(-1, 2) if ring.ndim == 1 else ring[:, :2]


def _from_geojson(document: Any) -> dict[str, Drawing]:
    """Read a collection, or a list of features as QuPath also writes, or a single one."""
    features = document if isinstance(document, list) else document.get("features", [document])
    drawings: dict[str, Drawing] = defaultdict(Drawing)
    for feature in features:
        about, geometry = feature.get("properties") or {}, feature.get("geometry", feature) or {}
        drawing, kind = drawings[str(about.get("input", ""))], about.get("classification") or ""
        kind = str(kind.get("name", "") if isinstance(kind, dict) else kind)
        plane = geometry.get("plane") or {"z": about.get("page", 1) - 1}
        if polygons := list(_polygons(geometry)):
            place = int(plane.get("t", 0)), int(plane.get("z", 0))
            if kind != "Region*":  # these two classes are QuPath's
                drawing.shapes.append(Shape(polygons, None, kind, kind == "Ignore*", place))
        else:
            drawing.flat += 1
    return dict(drawings) or {"": Drawing()}


def _polygons(geometry: Json) -> Iterator[list[Array]]:
    if (kind := geometry and geometry["type"]) == "GeometryCollection":
        for one in geometry["geometries"]:
            yield from _polygons(one)
    elif kind in ("Polygon", "MultiPolygon"):
        for rings in [geometry["coordinates"]] if kind == "Polygon" else geometry["coordinates"]:
            yield [_ring(one) for one in rings]


def _from_imagej(path: Path) -> Drawing:
    from roifile import ROI_TYPE, ImagejRoi

    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:  # macOS adds hidden files
            names = [one for one in archive.namelist() if not Path(one).name.startswith(".")]
            contents = [archive.read(one) for one in names if one.lower().endswith(".roi")]
        if names and not contents:
            raise InputError("It is an archive without ImageJ ROIs.")
    else:
        contents = [path.read_bytes()]
    drawing = Drawing()
    areas = ROI_TYPE.POLYGON, ROI_TYPE.RECT, ROI_TYPE.FREEHAND, ROI_TYPE.TRACED
    for roi in map(ImagejRoi.frombytes, contents):
        if roi.roitype == ROI_TYPE.OVAL:
            angles = np.linspace(0, 2 * np.pi, _OVAL_POINTS)
            circle = (1 + np.column_stack([np.cos(angles), np.sin(angles)])) / 2
            rings = [circle * [roi.right - roi.left, roi.bottom - roi.top] + [roi.left, roi.top]]
        elif roi.roitype in areas:
            rings = [_ring(one) for one in roi.coordinates(multi=True)]
        else:
            drawing.flat += 1
            continue
        time, depth = (max(one - 1, 0) for one in (roi.t_position, roi.z_position or roi.position))
        drawing.shapes.append(Shape([rings], plane=(time, depth)))
    return drawing


def notes_on(drawing: Drawing) -> list[str]:
    """Return sentences, to follow the file's name, on what is not taken as it was drawn."""
    kinds = sorted({one.kind for one in drawing.shapes if not one.is_void} - {""})
    flat = f"has {counted(drawing.flat, 'shape')} with no area, which cannot be used."
    classes = f"has the classes {abridged(kinds)}. All of them count as one kind of object."
    return [flat] * bool(drawing.flat) + [classes] * (len(kinds) > 1)


def filled(shapes: Sequence[Shape], image: ImageData) -> tuple[LabelPage, int]:
    """Return the labels of the pixels whose centres lie in the shapes, and a count of regions.

    Where two overlap, the smaller has the pixels. A region is drawn around objects, and is none.
    """
    size = image.pixels.shape[:2]
    insides = [_inside(one, size) for one in shapes]
    if image.placement and not any(map(len, insides)):
        insides = [_inside(_off_the_map(one, image.placement), size) for one in shapes]
    if 2 * sum(not len(one) for one in insides) > len(insides):
        raise InputError(
            f"Most of its outlines lie outside its {size[1]}x{size[0]} pixels. Were they drawn on "
            "a larger copy?"
        )
    labels, void, regions = np.zeros(size, np.int32), np.zeros(size, bool), 0
    areas = np.zeros(len(shapes) + 1, int)
    for row in np.argsort([len(one) for one in insides], kind="stable").tolist():
        inside = insides[row]
        held, overlaps = np.unique(under := labels.flat[inside], return_counts=True)
        if shapes[row].is_void:
            void.flat[inside] = True
        elif np.count_nonzero(overlaps == areas[held]) >= _FRAMED:
            regions += 1
        else:
            labels.flat[inside[under == 0]] = row + 1
            areas[row + 1] = np.count_nonzero(under == 0)
    void &= labels == 0
    return LabelPage([labels], void if void.any() else None), regions


def _off_the_map(shape: Shape, placement: Placement) -> Shape:
    inverse, origin = np.linalg.inv(placement.matrix[:, :2]), placement.matrix[:, 2]
    polygons = [[(ring - origin) @ inverse.T for ring in one] for one in shape.polygons]
    return shape._replace(polygons=polygons)


def _inside(shape: Shape, size: tuple[int, ...]) -> Array:
    """Return the flat indices of a shape's pixels."""
    from skimage.draw import polygon

    if shape.runs is not None:
        stops = np.cumsum(shape.runs)
        places = [np.arange(*ends) for ends in zip(stops[::2], stops[1::2], strict=False)]
        xs, ys = np.divmod(np.concatenate([np.empty(0, int), *places]), size[0])
        return np.asarray(ys * size[1] + xs)
    inside = np.empty(0, int)
    for rings in shape.polygons:
        own = np.empty(0, int)
        for ring in (one for one in rings if len(one) > 2):
            ys, xs = polygon(ring[:, 1] - 0.5, ring[:, 0] - 0.5, size)
            own = np.setxor1d(own, ys * size[1] + xs)
        inside = np.union1d(inside, own)
    return inside
