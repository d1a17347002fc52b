"""Trace a label map into polygons with holes, or into the run lengths of COCO.

The corners, at which borders turn or meet, say all about a label map. The polygons are valid by
the rules of simple features. All borders are simplified at once, so none crosses another and no
gap opens.
"""

from collections.abc import Callable, Iterable, Iterator
from itertools import groupby
from typing import Any, NamedTuple, Self

import numpy as np

from segshift._runtime._jit import inner_kernel, kernel
from segshift._runtime._parallel import spans
from segshift._types import Array, Corner, Labels, Mask, i64
from segshift.pixels._windows import Window

_UP, _RIGHT, _DOWN, _LEFT = range(4)

_Ring = list[list[Any]]  # of points, with the first once more at the end
Polygon = list[_Ring]  # the outline, and then the holes

_LABEL, _POLYGON, _IS_HOLE, _START, _STOP = range(5)
_RINGS_AT_ONCE = 4096

_SIMPLIFY_STAGES = 0.25, 0.5, 0.75, 1.0  # of the tolerance: the least telling corners go first

_LONGEST_NUMBER = 9  # characters, for 45 bits


class Corners(NamedTuple):
    """Corners lie between pixels, and are listed row by row. Outside the image, the label is 0."""

    points: Array  # (n, 2) x and y, where a pixel reaches from its own x to x + 1
    around: Array  # (n, 4) labels, clockwise from the upper left. Way k lies between k and k + 1

    @classmethod
    def of(cls, labels: Labels, corner: Corner, window: Window, size: tuple[int, ...]) -> Self:
        """Return a window's corners. The labels begin at `corner`, with a 1-pixel margin."""
        # A window has the points on its upper and left sides, and those on the image's far sides.
        pairs = zip(window, size, strict=False)
        own = Window(*(slice(one.start - 1, one.stop + (one.stop == end)) for one, end in pairs))
        known, framed = own.overlap(Window.whole(size)), np.zeros(own.shape, np.int32)
        framed[known.inside(own)] = labels[known.moved(-corner[0], -corner[1])]
        quarters = a, b, c, d = framed[:-1, :-1], framed[:-1, 1:], framed[1:, 1:], framed[1:, :-1]
        is_straight = (a == b) & (c == d) | (a == d) & (b == c)
        indices = np.divmod(np.flatnonzero(~is_straight), a.shape[1])
        points = np.stack(indices[::-1], axis=1) + window.corner[::-1]
        return cls(points.astype(np.int32), np.stack([one[indices] for one in quarters], axis=1))

    @classmethod
    def joined(cls, parts: Iterable[Self]) -> Self:
        """Return an image's corners, given those of its windows row by row."""
        points, around = map(np.concatenate, zip(*parts, strict=True))
        order = np.argsort(points[:, 1], kind="stable")
        return cls(points[order], around[order])

    def in_strips(self, labels: Array, most: int) -> tuple[Self, Array]:
        """Cut these labels along rows, so that about `most` corners at most lie in each strip.

        Return the corners under new labels, which keep their order, and the old label of each.
        """
        ys, is_cut = self.points[:, 1], np.isin(np.arange(self.around.max() + 1), labels)
        cuts = np.unique(ys[is_cut[self.around].any(axis=1)][most::most])
        counts = np.where(is_cut, len(cuts) + 1, 1)
        firsts = np.cumsum(counts) - counts

        # Each border that runs down through a cut gains a corner there.
        below = self.links()[:, _DOWN]
        tops = np.flatnonzero(below >= 0)
        tops = tops[is_cut[self.around[tops, 2:]].any(axis=1)]
        points, around = [self.points], [self.around]
        for y in cuts:
            crossing = tops[(ys[tops] < y) & (y < ys[below[tops]])]
            points.append(np.column_stack([self.points[crossing, 0], np.full(len(crossing), y)]))
            around.append(self.around[crossing][:, [3, 2, 2, 3]])
        every, old = np.concatenate(points).astype(np.int32), np.concatenate(around)
        strips = np.searchsorted(cuts, every[:, 1:] - [1, 1, 0, 0], side="right")
        new, order = firsts[old] + strips * is_cut[old], np.lexsort(every.T)
        cut = type(self)(every[order], new[order].astype(np.int32))
        return cut, np.repeat(np.arange(len(counts)), counts)

    def links(self) -> Array:
        """Return the (n, 4) next corner along the border in each direction, or -1."""
        links = np.full(self.around.shape, -1, np.int32)
        by_columns = np.argsort(self.points[:, 0], kind="stable")
        for order, way, back in (np.arange(len(links)), _RIGHT, _LEFT), (by_columns, _DOWN, _UP):
            leaving = np.flatnonzero((self.around[:, way] != self.around[:, way + 1])[order])
            here, there = order[leaving], order[leaving + 1]
            links[here, way], links[there, back] = there, here
        return links


class Polygons(NamedTuple):
    """Each 4-connected component has a polygon. Neighbours share the points on their border."""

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
            is_kept = _simplified(points, links, size, tolerance)[path]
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
        """Yield each label with its polygons, whose (n, 2) points are mapped by `convert`."""
        for label, rings in groupby(self._rings(convert), lambda ring: ring[0]):
            polygons: list[Polygon] = []
            for _, is_hole, ring in rings:
                if not is_hole:
                    polygons.append([])
                polygons[-1].append([*ring, ring[0].copy()])
            yield label, polygons

    def _rings(self, convert: Callable[[Array], Array]) -> Iterator[tuple[int, int, _Ring]]:
        for span in spans(len(self.rings), _RINGS_AT_ONCE):
            rows = self.rings[span].tolist()
            path = np.concatenate([self.path[start:stop] for *_, start, stop in rows])
            points, done = convert(self.points[path]), 0
            for label, _, is_hole, start, stop in rows:
                yield label, is_hole, points[done : done + stop - start].tolist()
                done += stop - start


class _Extent(NamedTuple):
    label: int
    area: int
    box: list[int]  # x, y, w, h


class Runs(NamedTuple):
    """Runs of equal labels go down the columns, which is how COCO holds a mask."""

    starts: Array  # as x * height + y
    labels: Array

    @classmethod
    def of(cls, labels: Labels, corner: Corner, window: Window, size: tuple[int, ...]) -> Self:
        """Return the runs in a window of an image. The labels begin at `corner`."""
        part = labels[window.moved(-corner[0], -corner[1])]
        is_first = np.ones(part.shape, bool)
        is_first[1:] = part[1:] != part[:-1]
        y, x = np.divmod(np.flatnonzero(is_first), part.shape[1])
        return cls((x + window.corner[1]) * size[0] + y + window.corner[0], part[y, x])

    @classmethod
    def joined(cls, parts: Iterable[Self]) -> Self:
        starts, labels = map(np.concatenate, zip(*parts, strict=True))
        order = starts.argsort()
        return cls(starts[order], labels[order])

    def masks(self, size: tuple[int, ...]) -> Iterator[tuple[_Extent, str]]:
        """Yield each label's extent, and its mask as COCO's compressed `counts`."""
        height, total = size[0], size[0] * size[1]
        order = np.flatnonzero(self.labels)
        if len(order) == 0:
            return
        order = order[np.argsort(self.labels[order], kind="stable")]
        starts, stops = self.starts[order], np.append(self.starts[1:], total)[order]
        labels, firsts = np.unique(self.labels[order], return_index=True)
        x, y = np.divmod(starts, height)
        near = np.minimum.reduceat(np.stack([x, y], axis=1), firsts)
        far = np.maximum.reduceat(np.stack([x + 1, y + stops - starts], axis=1), firsts)
        areas, boxes = np.add.reduceat(stops - starts, firsts), np.hstack([near, far - near])
        bounds = [*firsts.tolist(), len(order)]
        text = np.empty(_LONGEST_NUMBER * (2 * np.diff(bounds).max() + 1), np.uint8)
        extents = map(_Extent, labels.tolist(), areas.tolist(), boxes.tolist())
        for extent, first, last in zip(extents, bounds, bounds[1:], strict=False):
            length = _encode_runs(starts[first:last], stops[first:last], total, text)
            yield extent, text[:length].tobytes().decode()


@kernel
def _trace(
    points: Array, around: Array, links: Array, above: Array, path: Array, rings: Array
) -> int:
    """Fill `path` and `rings`, and return the number of rings.

    Each ring is first met at its upper left corner, which an outline leaves to the right and a
    hole downwards. `above` has, for each column, the polygon that began last.
    """
    count = len(points)
    below, went_down = np.zeros(count, np.int32), np.zeros(count, np.int32)  # polygons, from 1
    trail, depths = np.empty(count + 1, np.int32), np.zeros(count, np.int32)
    polygons = found = length = 0
    for start in range(count):
        for first_way in range(_DOWN, _RIGHT - 1, -1):
            label, is_hole = around[start, first_way + 1], first_way == _DOWN
            is_done = went_down[start] if is_hole else below[start]
            if label == 0 or links[start, first_way] < 0 or is_done:
                continue
            polygons += not is_hole
            polygon = above[points[start, 0]] if is_hole else polygons
            corner, way, depth = start, first_way, 0
            while True:
                depths[corner], trail[depth] = depth, corner
                depth += 1
                if way == _RIGHT:
                    below[corner] = polygon
                elif way == _DOWN:
                    went_down[corner] = polygon
                corner = links[corner, way]
                # Where the component touches itself at a point, the loop since then is a hole.
                back = depths[corner]
                if back < depth and trail[back] == corner:
                    rings[found, _LABEL], rings[found, _POLYGON] = label, polygon
                    rings[found, _IS_HOLE], rings[found, _START] = is_hole or back > 0, length
                    for index in range(back, depth):
                        path[length] = trail[index]
                        length += 1
                    rings[found, _STOP], found, depth = length, found + 1, back
                    if back == 0:
                        break
                # The label stays on the right: turn that way if possible, or else as little.
                way = (way + 1) % 4
                while links[corner, way] < 0 or around[corner, (way + 1) % 4] != label:
                    way = (way + 3) % 4
        if below[start]:
            for x in range(points[start, 0], points[links[start, _RIGHT], 0]):
                above[x] = below[start]
    return found


def _simplified(points: Array, links: Array, size: tuple[int, ...], tolerance: float) -> Mask:
    """Return which corners stay. Junctions, and corners on the image's sides, always do."""
    is_inside = ((points > 0) & (points < size[1::-1])).all(axis=1)
    is_free = is_inside & (np.count_nonzero(links >= 0, axis=1) == 2)
    rows = np.searchsorted(points[:, 1], np.arange(size[0] + 2))
    near, is_kept = links.copy(), np.ones(len(points), bool)
    for share in _SIMPLIFY_STAGES:
        is_due = is_free & is_kept
        while is_due.any():
            is_due = _thin(points, rows, links, near, is_kept, is_due, tolerance * share) & is_free
    return is_kept


@kernel
def _thin(
    points: Array, rows: Array, links: Array, near: Array, is_kept: Mask, is_due: Mask, limit: float
) -> Mask:
    """Drop corners in one pass, and update `near`, the links among those that are kept.

    Return those that lost a neighbour. They wait for the next pass, so borders thin evenly.
    """
    is_changed = np.zeros(len(points), np.bool_)
    for corner in range(len(points)):
        if not is_due[corner] or is_changed[corner]:
            continue
        first = _other(near, corner, -1)
        last = _other(near, corner, first)
        way = _way_to(near, first, corner)
        if (
            _way_to(near, first, last) < 0
            and _stays_close(points, links, first, way, last, limit)
            and _is_empty(points, rows, is_kept, first, corner, last)
        ):
            near[first, way], near[last, _way_to(near, last, corner)] = last, first
            is_kept[corner], is_changed[first], is_changed[last] = False, True, True
    return is_changed


@inner_kernel
def _other(links: Array, corner: int, known: int) -> int:
    way = 0
    while links[corner, way] < 0 or links[corner, way] == known:
        way += 1
    return i64(links[corner, way])


@inner_kernel
def _way_to(links: Array, corner: int, wanted: int) -> int:
    for way in range(4):
        if links[corner, way] == wanted:
            return way
    return -1


@inner_kernel
def _stays_close(
    points: Array, links: Array, first: int, way: int, last: int, limit: float
) -> bool:
    """Return whether the exact border between two corners stays within `limit` of their chord."""
    across, down = _offset(points, first, last)
    before, corner = first, i64(links[first, way])
    while corner != last:
        x, y = _offset(points, first, corner)
        along = min(max((x * across + y * down) / (across * across + down * down), 0.0), 1.0)
        if (x - along * across) ** 2 + (y - along * down) ** 2 > limit * limit:
            return False
        before, corner = corner, _other(links, corner, before)
    return True


@inner_kernel
def _is_empty(points: Array, rows: Array, is_kept: Mask, a: int, b: int, c: int) -> bool:
    """Return whether no other corner lies in or on a triangle, so a border can sweep across it."""
    top = min(points[a, 1], points[b, 1], points[c, 1])
    for y in range(top, max(points[a, 1], points[b, 1], points[c, 1]) + 1):
        left, right = np.inf, -np.inf
        for start, end in (a, b), (b, c), (c, a):
            across, down = _offset(points, start, end)
            drop = y - points[start, 1]
            if min(down, 0) <= drop <= max(down, 0):
                x = points[start, 0] + (across * drop / down if down else 0.0)
                left, right = min(left, x - 1e-7), max(right, x + 1e-7)
        low, high = rows[y], rows[y + 1]
        while low < high:
            middle = (low + high) // 2
            low, high = (middle + 1, high) if points[middle, 0] < left else (low, middle)
        while low < rows[y + 1] and points[low, 0] <= right:
            if is_kept[low] and low != a and low != b and low != c:
                return False
            low += 1
    return True


@inner_kernel
def _offset(points: Array, start: int, end: int) -> tuple[float, float]:
    return float(points[end, 0] - points[start, 0]), float(points[end, 1] - points[start, 1])


@kernel
def _encode_runs(starts: Array, stops: Array, total: int, text: Array) -> int:
    """Write the run lengths off and on the mask to `text`, and return the number of characters.

    Each holds five bits. From the fourth on, a length is a difference from the last of its kind.
    """
    written = count = position = last = before_last = 0
    for step in range(2 * len(starts) + 1):
        run, is_on = step // 2, step % 2 == 1
        end = total if run == len(starts) else stops[run] if is_on else starts[run]
        continues = is_on and run + 1 < len(starts) and starts[run + 1] == end
        if continues or (step > 0 and not is_on and end == stops[run - 1]):
            continue
        value = end - position - (before_last if count > 2 else 0)
        count, position, last, before_last = count + 1, end, end - position, last
        has_more = True
        while has_more:
            bits, value = value & 31, value >> 5
            has_more = value != (-1 if bits & 16 else 0)
            text[written] = 48 + bits + 32 * has_more
            written += 1
    return written
