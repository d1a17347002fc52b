"""Gather the shapes of any number of images in one GeoJSON collection or COCO data set."""

import json
import math
import shutil
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple, Self

import numpy as np

from segshift._errors import InputError, OptionError
from segshift._options import require_choice, require_positive
from segshift._runtime._parallel import in_parallel
from segshift._types import Array, Corner, Labels
from segshift.io._files import probe_in, replacing, write_bytes
from segshift.io._georeference import HOW_TO_INSTALL, geo_keys, is_installed
from segshift.pixels._image import ImageData, Placement
from segshift.pixels._windows import Window, strips
from segshift.shapes._tracing import Corners, Polygon, Polygons, Runs

JSON_FORMATS = "geojson", "qupath", "coco", "plain-coco"
SUFFIXES = dict(zip(JSON_FORMATS, (".geojson", ".geojson", ".json", ".json"), strict=True))
SUFFIXES |= {"yolo": ".txt", "imagej": ".zip"}
FORMATS = {suffix: format for format, suffix in reversed(SUFFIXES.items())}  # the usual ones

Json = dict[str, Any]
Part = tuple[Corners | None, Runs | None]

_MAP_PRECISION = 1e-7  # of a pixel; map coordinates are rounded to about this
# In one feature. GDAL, and so QGIS, refuses the whole file at about a million.
_MOST_POINTS = 400_000
_KEYHOLE_POINTS = 128  # points of an outline, of which each hole is joined to the nearest

_Entry = tuple[str, Json]  # the name of one of the document's lists, and an item for it

# ASCII reads alike in every locale, and pycocotools opens a file in the user's.
_to_json = json.JSONEncoder(separators=(",", ":"), check_circular=False).encode


class ShapeOptions(NamedTuple):
    format: str = "geojson"
    has_polygons: bool = True  # COCO has run lengths otherwise
    simplify: float | None = None

    @classmethod
    def checked(
        cls,
        format: str,
        polygons: bool,
        simplify: float | None,
        choices: Collection[str] = JSON_FORMATS,
    ) -> Self:
        require_choice("format", format, choices)
        if simplify is not None:
            require_positive("simplify", simplify)
        if polygons and "coco" not in format:
            raise OptionError("`polygons` is for COCO. GeoJSON and the others always have them.")
        return cls(format, format != "coco" or polygons or bool(simplify), simplify)

    @property
    def is_coco(self) -> bool:
        return "coco" in self.format

    @property
    def has_table(self) -> bool:
        return self.format in ("geojson", "qupath")

    @property
    def names_images(self) -> bool:
        return self.is_coco or self.format == "yolo"

    @property
    def holds_several(self) -> bool:
        """Tell whether one file can hold the shapes of several images."""
        return self.is_coco or self.format == "geojson"

    @property
    def suffix(self) -> str:
        return SUFFIXES[self.format]

    @property
    def suffixes(self) -> list[str]:
        """Return those that a file may have. Any JSON can go under either of two."""
        return [".geojson", ".json"] if self.format in JSON_FORMATS else [self.suffix]


class Outlines(NamedTuple):
    """Outlines keep one label map's shapes compact, until each in turn is encoded as JSON."""

    size: tuple[int, ...]
    polygons: Polygons | None
    runs: Runs | None
    owners: Array | None = None  # if large labels were cut into parts: the label of each part

    @classmethod
    def of(cls, labels: Labels, form: ShapeOptions) -> Self:
        windows = [Window(rows, slice(0, labels.shape[1])) for rows in strips((*labels.shape, 1))]
        parts = in_parallel(partial(part_of, form, labels.shape, labels, (0, 0)), windows)
        return cls.joined(parts, form, labels.shape)

    @classmethod
    def joined(cls, parts: Iterable[Part], form: ShapeOptions, size: tuple[int, ...]) -> Self:
        corners, runs = zip(*parts, strict=True)
        polygons = owners = None
        if form.has_polygons:
            whole = Corners.joined(corners)
            del corners  # gigabytes, of a large raster
            polygons = Polygons.of(whole, size, form.simplify)
            if form.format == "geojson" and len(
                large := np.flatnonzero(polygons.sizes() > _MOST_POINTS)
            ):
                whole, owners = whole.in_strips(large, _MOST_POINTS // 2)
                polygons = Polygons.of(whole, size, form.simplify)
        return cls(size[:2], polygons, Runs.joined(runs) if form.is_coco else None, owners)

    def features(
        self, table: Mapping[str, Array], placement: Placement | None, numbers: Array | None = None
    ) -> Iterator[Json]:
        """Yield GeoJSON features, each with its row of the table. Exteriors run anticlockwise."""
        assert self.polygons is not None
        columns = {name: _as_json(column) for name, column in table.items()}
        own = columns["label"] if numbers is None else range(1, len(numbers) + 1)
        rows = {label: row for row, label in enumerate(own)}
        convert = np.asarray if placement is None else partial(_on_the_map, placement)
        is_mirrored = placement is not None and np.linalg.det(placement.matrix[:, :2]) < 0
        parts: Counter[int] = Counter()
        for number, polygons in self.polygons.by_label(convert):
            label = number if self.owners is None else int(self.owners[number])
            properties = {name: column[rows[label]] for name, column in columns.items()}
            if self.owners is not None:
                parts[label] += 1
                properties["part"] = parts[label]
            if is_mirrored:
                polygons = [[ring[::-1] for ring in one] for one in polygons]
            kind, rings = (
                ("Polygon", polygons[0]) if len(polygons) == 1 else ("MultiPolygon", polygons)
            )
            yield {
                "type": "Feature",
                "properties": properties,
                "geometry": {"type": kind, "coordinates": rings},
            }

    def annotations(self) -> Iterator[Json]:
        """Yield a COCO annotation for each label, as yet without its ids."""
        assert self.runs is not None
        traced = self.polygons and self.polygons.by_label()
        for (label, area, box), counts in self.runs.masks(self.size):
            mask: object = {"size": [*self.size], "counts": counts}
            if traced:
                mask = [keyholed(one) for one in next(traced)[1]]
            yield {"segmentation": mask, "area": area, "bbox": box, "iscrowd": 0, "label": label}


def _as_json(column: Array) -> list[Any]:
    """Return a column's values, with None for NaN, which JSON lacks."""
    if column.dtype.kind != "f" or np.isfinite(column).all():
        return [*column.tolist()]
    return [one if math.isfinite(one) else None for one in column.tolist()]


def part_of(
    form: ShapeOptions, size: tuple[int, ...], labels: Labels, corner: Corner, window: Window
) -> Part:
    """Return a window's corners and runs. The labels begin at `corner`, with a 1-pixel margin."""
    return (
        Corners.of(labels, corner, window, size) if form.has_polygons else None,
        Runs.of(labels, corner, window, size) if form.is_coco else None,
    )


def _on_the_map(placement: Placement, points: Array) -> Array:
    across, down, origin = placement.matrix.T
    digits = -math.floor(math.log10(_MAP_PRECISION * min(np.hypot(*across), np.hypot(*down))))
    placed: Array = points[:, :1] * across + points[:, 1:] * down + origin
    return placed.round(digits)


def keyholed(polygon: Polygon) -> list[int]:
    """Return a polygon as one flat ring. COCO has no holes, so a cut of no width reaches each."""
    outline, holes = polygon[0][:-1], polygon[1:]
    stops = [[point] for point in outline]
    if holes:
        step = len(outline) // _KEYHOLE_POINTS + 1
        candidates: Array = np.array(outline[::step])
        for hole in holes:
            nearest = int(np.abs(candidates - hole[0]).sum(axis=1).argmin()) * step
            stops[nearest] += [*hole, outline[nearest]]
    return [value for stop in stops for point in stop for value in point]


class Layer(NamedTuple):
    """A layer holds one image's shapes, with their table and their place on a map."""

    outlines: Outlines
    table: Mapping[str, Array]  # GeoJSON alone needs it
    placement: Placement | None = None
    about: Mapping[str, object] = {}  # such as its page
    scores: Array | None = None  # for COCO: each label's confidence
    numbers: Array | None = None  # what to call the labels from 1, if not that
    plane: tuple[int, int] = 0, 0  # its time and depth, from 0
    page: int = 0  # of a stack, from 1
    is_in_hyperstack: bool = False  # whether the file has two of channels, time and depth

    @classmethod
    def of(
        cls,
        labels: Labels,
        form: ShapeOptions,
        measure: Callable[[], Mapping[str, Array]],
        placement: Placement | None = None,
        **about: object,
    ) -> Self:
        return cls(Outlines.of(labels, form), measure() if form.has_table else {}, placement, about)

    def number_of(self, label: int) -> int:
        return label if self.numbers is None else int(self.numbers[label - 1])

    def polygons(self) -> Iterator[tuple[int, list[Polygon]]]:
        assert self.outlines.polygons is not None
        return ((self.number_of(label), own) for label, own in self.outlines.polygons.by_label())


class _FeatureCollection:
    lists = ("features",)

    def __init__(self) -> None:
        self._systems: set[str | None] = set()

    def add(self, layer: Layer, name: str) -> Iterator[_Entry]:
        """Return an image's features, or refuse at once if its coordinate system differs."""
        system = layer.placement and (layer.placement.system or "")
        if self._systems - {system}:
            raise InputError(
                "Its coordinates are not of the same system as those before it, so they cannot "
                "share a file. Name a folder with `shapes`."
            )
        self._systems.add(system)
        return self._features(layer, {**({"input": name} if name else {}), **layer.about})

    def _features(self, layer: Layer, about: Json) -> Iterator[_Entry]:
        for feature in layer.outlines.features(layer.table, layer.placement, layer.numbers):
            feature["properties"] |= about
            yield "features", feature

    def head(self) -> Json:
        """Return the members besides the lists. They are known once an image has been added."""
        head: Json = {"type": "FeatureCollection"}
        for system in filter(None, self._systems):
            head["crs"] = {"type": "name", "properties": {"name": system}}
        return head


class _QuPathObjects(_FeatureCollection):
    """QuPath takes pixels, numbers alone as measurements, and a plane within the geometry."""

    def add(self, layer: Layer, name: str) -> Iterator[_Entry]:
        for feature in layer.outlines.features(layer.table, None, layer.numbers):
            own, (time, depth) = feature["properties"], layer.plane
            feature["geometry"]["plane"] = {"c": -1, "z": depth, "t": time}
            feature["properties"] = {
                "objectType": "detection",
                "name": str(own["label"]),
                "measurements": {key: value for key, value in own.items() if value is not None},
            }
            yield "features", feature


class _CocoDataSet:
    lists = "images", "annotations"

    def __init__(self, category: str, is_plain: bool) -> None:
        self._category, self._is_plain = category, is_plain
        self._images = self._annotations = 0

    def add(self, layer: Layer, name: str) -> Iterator[_Entry]:
        self._images += 1
        height, width = layer.outlines.size
        if self._is_plain and name and "page" in layer.about:
            # Under the stack's own name, a loader would open its first page for each.
            name = f"{PurePosixPath(name).with_suffix('')}_{layer.about['page']:05}.png"
        image = {"id": self._images, "file_name": name, "width": width, "height": height}
        yield "images", image if self._is_plain else {**image, **layer.about}
        for one in layer.outlines.annotations():
            self._annotations += 1
            numbers = {"id": self._annotations, "image_id": self._images, "category_id": 1}
            label = one.pop("label")
            if not self._is_plain:
                one["label"] = layer.number_of(label)
                one |= {} if layer.scores is None else {"score": float(layer.scores[label - 1])}
            yield "annotations", numbers | one

    def head(self) -> Json:
        category = {"id": 1, "name": self._category}
        category |= {"supercategory": self._category} if self._is_plain else {}
        return {"info": {}, "licenses": [], "categories": [category]}


_Collection = _FeatureCollection | _CocoDataSet


def _collection_for(form: ShapeOptions, category: str) -> _Collection:
    if form.is_coco:
        return _CocoDataSet(category, form.format == "plain-coco")
    return _QuPathObjects() if form.format == "qupath" else _FeatureCollection()


def document(layers: Iterable[Layer], form: ShapeOptions, category: str) -> Json:
    collection = _collection_for(form, category)
    lists: Json = {name: [] for name in collection.lists}
    for layer in layers:
        for name, item in collection.add(layer, ""):
            lists[name].append(item)
    return collection.head() | lists


@contextmanager
def _document_writer(
    path: Path, lists: Sequence[str], head: Callable[[], Mapping[str, object]]
) -> Iterator[Callable[[Iterable[tuple[str, object]]], None]]:
    """Yield a function that appends items to named lists. They wait on disk for the head."""
    with replacing(path) as temporary, ExitStack() as stack:
        spools = {
            name: stack.enter_context(stack.enter_context(probe_in(temporary.parent)).open("w+b"))
            for name in lists
        }

        def append(entries: Iterable[tuple[str, object]]) -> None:
            for name, item in entries:
                spools[name].write(f",\n{_to_json(item)}".encode())

        yield append
        with temporary.open("wb") as file:
            file.write(_to_json(head())[:-1].encode())
            for name, spool in spools.items():
                file.write(f',\n"{name}":['.encode())
                spool.seek(1)
                shutil.copyfileobj(spool, file)
                file.write(b"\n]")
            file.write(b"}\n")


def write_data_set(path: Path, data_set: Mapping[str, Any]) -> None:
    write_bytes(path, f"{_to_json(data_set)}\n".encode())


def checked_data_set(data_set: Any) -> dict[str, Any]:
    """Return a COCO data set, if its `images` and `annotations` are lists of objects."""
    for name in "images", "annotations":
        items = data_set.get(name) if isinstance(data_set, dict) else None
        if not (isinstance(items, list) and all(isinstance(one, dict) for one in items)):
            raise InputError(f'It has no list of "{name}", so it is not a COCO data set.')
    return dict(data_set)


@contextmanager
def json_writer(
    path: Path, form: ShapeOptions, category: str
) -> Iterator[Callable[[Layer, str], None]]:
    """Yield a function that adds an image's shapes. COCO needs its name; GeoJSON does not."""
    collection = _collection_for(form, category)
    with _document_writer(path, collection.lists, collection.head) as append:
        yield lambda layer, name: append(collection.add(layer, name))


def georeferencing_notes(image: ImageData, form: ShapeOptions | None) -> list[str]:
    if form is None or form.format != "geojson" or not image.georeferencing:
        return []
    if (placement := image.placement) is None:
        return ["does not lie on a regular grid of its map, so its shapes are in pixels."]
    if placement.system is None:
        note = "has no coordinate system that can be named. Set that of its shapes by hand."
        may_help = geo_keys(image.georeferencing) and not is_installed()
        return [f"{note} {HOW_TO_INSTALL}" if may_help else note]
    return []
