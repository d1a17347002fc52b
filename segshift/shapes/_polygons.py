"""Tracing corners into polygons with holes, which are valid by the rules of simple features."""

from collections.abc import Callable, Iterator
from itertools import groupby
from typing import Any, NamedTuple, Self

import numpy as np

from segshift._runtime._jit import kernel
from segshift._runtime._parallel import spans
from segshift._types import Array
from segshift.shapes._corners import DOWN, RIGHT, Corners
from segshift.shapes._simplifying import simplified

Ring = list[list[Any]]  # of points, with the first once more at the end
Polygon = list[Ring]  # the outline, and then the holes

_LABEL, _POLYGON, _IS_HOLE, _START, _STOP = range(5)
_AT_ONCE = 4096  # rings


class Polygons(NamedTuple):
    """A polygon for each 4-connected piece. Neighbours have the same points on their border."""

    points: Array  # (n, 2)
    path: Array  # rows of `points`, ring after ring; outlines run clockwise on the screen
    rings: Array  # (m, 5) by label, and each polygon's outline before its holes

    @classmethod
    def of(cls, corners: Corners, size: tuple[int, ...], tolerance: float | None = None) -> Self:
        links, (points, around) = corners.links(), corners
        steps = np.count_nonzero(links >= 0)
        path, rings = np.empty(steps, np.int32), np.empty((steps // 4, 5), np.int64)
        columns = np.zeros(size[1], np.int32)
        rings = rings[: _trace(points, around, links, columns, path, rings)]
        rings = rings[np.lexsort(rings[:, _IS_HOLE::-1].T)]
        path = path[: rings[:, _STOP].max(initial=0)]
        if tolerance:
            is_kept = simplified(points, links, size, tolerance)[path]
            rings[:, _START:] = np.concatenate([[0], is_kept.cumsum()])[rings[:, _START:]]
            path = path[is_kept]
        return cls(points, path, rings)

    def sizes(self) -> Array:
        """Return how many points each label's rings have, with their closing ones."""
        lengths = self.rings[:, _STOP] - self.rings[:, _START] + 1
        return np.bincount(self.rings[:, _LABEL], lengths).astype(np.int64)

    def by_label(
        self, convert: Callable[[Array], Array] = np.asarray
    ) -> Iterator[tuple[int, list[Polygon]]]:
        """`convert` maps the points."""
        for label, rings in groupby(self._rings(convert), lambda ring: ring[0]):
            polygons: list[Polygon] = []
            for _, is_hole, ring in rings:
                if not is_hole:
                    polygons.append([])
                polygons[-1].append([*ring, ring[0].copy()])
            yield label, polygons

    def _rings(self, convert: Callable[[Array], Array]) -> Iterator[tuple[int, int, Ring]]:
        for span in spans(len(self.rings), _AT_ONCE):
            rows = self.rings[span].tolist()
            path = np.concatenate([self.path[start:stop] for *_, start, stop in rows])
            points, done = convert(self.points[path]), 0
            for label, _, is_hole, start, stop in rows:
                yield label, is_hole, points[done : done + stop - start].tolist()
                done += stop - start


@kernel
def _trace(
    points: Array, around: Array, links: Array, above: Array, path: Array, rings: Array
) -> int:
    """Fills `path` and `rings`, and returns the number of rings.

    Each ring is first met at its upper left corner, which an outline leaves to the right and a
    hole downwards. `above` has, for each column, the polygon that began last.
    """
    count = len(points)
    below, went_down = np.zeros(count, np.int32), np.zeros(count, np.int32)  # polygons, from 1
    trail, depths = np.empty(count + 1, np.int32), np.zeros(count, np.int32)
    polygons = found = length = 0
    for start in range(count):
        for first_way in range(DOWN, RIGHT - 1, -1):
            label, is_hole = around[start, first_way + 1], first_way == DOWN
            is_done = went_down[start] if is_hole else below[start]
            if label == 0 or links[start, first_way] < 0 or is_done:
                continue
            polygons += not is_hole
            polygon = above[points[start, 0]] if is_hole else polygons
            corner, way, depth = start, first_way, 0
            while True:
                depths[corner], trail[depth] = depth, corner
                depth += 1
                if way == RIGHT:
                    below[corner] = polygon
                elif way == DOWN:
                    went_down[corner] = polygon
                corner = links[corner, way]
                # Where the piece touches itself at a point, the loop since then is a hole.
                back = depths[corner]
                if back < depth and trail[back] == corner:
                    rings[found, _LABEL], rings[found, _POLYGON] = label, polygon
                    rings[found, _IS_HOLE], rings[found, _START] = is_hole or back > 0, length
                    for place in range(back, depth):
                        path[length] = trail[place]
                        length += 1
                    rings[found, _STOP], found, depth = length, found + 1, back
                    if back == 0:
                        break
                # The label stays on the right: turn that way if possible, or else as little.
                way = (way + 1) % 4
                while links[corner, way] < 0 or around[corner, (way + 1) % 4] != label:
                    way = (way + 3) % 4
        if below[start]:
            for x in range(points[start, 0], points[links[start, RIGHT], 0]):
                above[x] = below[start]
    return found
