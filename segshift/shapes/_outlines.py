"""One label map's shapes: compact until they are spelled out, one at a time."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np

from segshift._runtime._parallel import in_parallel
from segshift._types import Array, Corner, Labels
from segshift.pixels._image import Placement
from segshift.pixels._windows import Window, strips
from segshift.shapes._corners import Corners
from segshift.shapes._options import Form
from segshift.shapes._polygons import Polygon, Polygons
from segshift.shapes._runs import Runs

Json = dict[str, Any]
Part = tuple[Corners | None, Runs | None]

_PRECISION = 1e-7  # of a pixel; map coordinates are rounded to about this
# In one feature. GDAL, and so QGIS, refuses the whole file at about a million.
_MOST_POINTS = 400_000
_BRIDGEHEADS = 128  # points of an outline, of which each hole is joined to the nearest


class Outlines(NamedTuple):
    size: tuple[int, ...]
    polygons: Polygons | None
    runs: Runs | None
    owners: Array | None = None  # if large labels were cut into parts: the label of each part

    @classmethod
    def of(cls, labels: Labels, form: Form) -> Self:
        windows = [Window(rows, slice(0, labels.shape[1])) for rows in strips((*labels.shape, 1))]
        parts = in_parallel(partial(part_of, form, labels.shape, labels, (0, 0)), windows)
        return cls.joined(parts, form, labels.shape)

    @classmethod
    def joined(cls, parts: Iterable[Part], form: Form, size: tuple[int, ...]) -> Self:
        corners, runs = zip(*parts, strict=True)
        polygons = owners = None
        if form.has_polygons:
            whole = Corners.joined(corners)
            del corners  # gigabytes, of a large raster
            polygons = Polygons.of(whole, size, form.simplify)
            if not form.is_coco and len(large := np.flatnonzero(polygons.sizes() > _MOST_POINTS)):
                whole, owners = whole.in_strips(large, _MOST_POINTS // 2)
                polygons = Polygons.of(whole, size, form.simplify)
        return cls(size[:2], polygons, Runs.joined(runs) if form.is_coco else None, owners)

    def features(self, table: Mapping[str, Array], placement: Placement | None) -> Iterator[Json]:
        """GeoJSON's, with each label's row of the table. Outlines run counter-clockwise."""
        assert self.polygons is not None
        columns = {name: column.tolist() for name, column in table.items()}
        rows = {label: row for row, label in enumerate(columns["label"])}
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
        """COCO's, as yet without their numbers."""
        assert self.runs is not None
        traced = self.polygons and self.polygons.by_label()
        for (label, area, box), counts in self.runs.masks(self.size):
            mask: object = {"size": [*self.size], "counts": counts}
            if traced:
                mask = [_in_one_stroke(one) for one in next(traced)[1]]
            yield {"segmentation": mask, "area": area, "bbox": box, "iscrowd": 0, "label": label}


def part_of(
    form: Form, size: tuple[int, ...], labels: Labels, corner: Corner, window: Window
) -> Part:
    """Of a window. The labels begin at `corner`, and include a pixel around the window."""
    return (
        Corners.of(labels, corner, window, size) if form.has_polygons else None,
        Runs.of(labels, corner, window, size) if form.is_coco else None,
    )


def _on_the_map(placement: Placement, points: Array) -> Array:
    across, down, origin = placement.matrix.T
    digits = -math.floor(math.log10(_PRECISION * min(np.hypot(*across), np.hypot(*down))))
    placed: Array = points[:, :1] * across + points[:, 1:] * down + origin
    return placed.round(digits)


def _in_one_stroke(polygon: Polygon) -> list[int]:
    """COCO knows no holes, so each is reached from the outline by a cut that has no width."""
    outline, holes = polygon[0][:-1], polygon[1:]
    stops = [[point] for point in outline]
    if holes:
        step = len(outline) // _BRIDGEHEADS + 1
        heads: Array = np.array(outline[::step])
        for hole in holes:
            nearest = int(np.abs(heads - hole[0]).sum(axis=1).argmin()) * step
            stops[nearest] += [*hole, outline[nearest]]
    return [value for stop in stops for point in stop for value in point]
