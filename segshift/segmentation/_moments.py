"""Total what the measures of segments are made from, in an image or in each of its tiles."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from segshift._runtime._jit import kernel, lean_kernel
from segshift._types import Array, Corner, Labels, u32
from segshift.pixels._image import ImageData, PixelSize
from segshift.pixels._windows import Window, strips

PERIMETER_MARGIN = 2  # the perimeter in a window depends on this many pixels around it
_NO_START = 2**62
# The outline's length in an edge pixel, by how many edge pixels lie beside it and at its corners.
# These are the weights of Benkrid and Crookes, which scikit-image's `perimeter` uses too.
_PERIMETER_WEIGHTS = np.zeros((5, 5))
_PERIMETER_WEIGHTS[2:4, :3] = 1
_PERIMETER_WEIGHTS[[0, 1], [2, 3]] = 2**0.5
_PERIMETER_WEIGHTS[1, 1:3] = (1 + 2**0.5) / 2
# The share of that length which runs along an axis, by the edge pixels beside it; the rest slants.
_STRAIGHT = np.array([0, 0.5, 1, 1, 0])[:, None] * (_PERIMETER_WEIGHTS > 0)
_STRAIGHT[1, 3] = 0
_EMPTY_BAND = 0, 0, np.inf, -np.inf


class Moments(NamedTuple):
    """Moments hold the totals of some segments, in a tile or an image."""

    rows: Array  # (k,) their labels, less 1
    counts: Array
    sums: Array  # (k, 8) of x, y, xx, yy and xy; the outline's length, and that along x and along y
    starts: Array  # (k, 2) of the bounding boxes
    ends: Array
    bands: Array  # (k, bands, 4) how many values there are, their sum, the least and the greatest
    hulls: Array  # (k, 3) the convex area, and the Feret diameter in pixels and in their unit
    # (m, 4) a row, a y, and its first and last x there: of segments whose hull is not yet known.
    spans: Array

    @classmethod
    def empty(cls, rows: Array, bands: int) -> "Moments":
        count = len(rows)
        starts, ends = (np.full((count, 2), value, np.int64) for value in (_NO_START, 0))
        totals = np.zeros(count, np.int64), np.zeros((count, 8)), starts, ends
        values = np.tile(_EMPTY_BAND, (count, bands, 1))
        return cls(rows, *totals, values, np.zeros((count, 3)), np.empty((0, 4), np.int32))


def moments_of(
    labels: Labels,
    window: Window,
    corner: Corner = (0, 0),
    image: ImageData | None = None,
    totals: Array | None = None,
    pixel_size: PixelSize | None = None,
) -> Moments:
    """Return the moments in a window. Labels and image begin at `corner`, with `PERIMETER_MARGIN`.

    Given all segments' `totals` of pixels, those that lie wholly in the window get their hulls.
    """
    is_present = np.zeros(labels.max() + 1, bool)
    run_ends = labels[:, :-1][labels[:, :-1] != labels[:, 1:]]  # far fewer than the pixels
    is_present[run_ends], is_present[labels[:, -1]], is_present[0] = True, True, False
    stored = image and (image.all_bands or image)
    moments = Moments.empty(np.flatnonzero(is_present) - 1, stored.pixels.shape[2] if stored else 0)
    signed = np.zeros(np.add(labels.shape, 2), np.int32)
    _sign_edges(labels, np.cumsum(is_present, dtype=np.int32), signed)
    inside = window.moved(-corner[0], -corner[1])
    part = np.ascontiguousarray(signed[inside.grown(1).moved(1, 1)])
    latest = np.full(len(moments.rows), -1)
    spans = np.empty((np.count_nonzero(part[1:-1, 1:-1] < 0), 4), np.int32)
    spans = spans[: _add_moments(part, *window.corner, *moments[1:5], latest, spans)]
    if image and stored:
        # No data in a band that the algorithm did not see is no reason to pass over the others.
        numbers = stored.bands or range(1, stored.pixels.shape[2] + 1)
        is_masked = (stored is image) | ~np.isin(
            numbers[: stored.pixels.shape[2]], image.bands or ()
        )
        for rows in strips((*window.shape, len(is_masked))):
            values = stored.pixels[inside][rows].astype(np.float64, "C")
            if stored.mask is not None:
                values[~stored.mask[inside][rows][..., None] & is_masked] = np.nan
            _add_values(part[1:-1][rows], values, moments.bands)
    if totals is not None:
        is_whole = (moments.counts == totals[moments.rows])[spans[:, 0]]
        _measure_hulls(spans[is_whole], pixel_size, moments.hulls)
        spans = spans[~is_whole]
    spans[:, 0] = moments.rows[spans[:, 0]]
    return moments._replace(spans=spans)


def join_moments(
    count: int, parts: Iterable[Moments], pixel_size: PixelSize | None = None
) -> Moments:
    """Return the moments of all the labels from 1 to `count`, given those of each tile."""
    whole, spans = None, []
    for part in parts:
        whole, rows = whole or Moments.empty(np.arange(count), part.bands.shape[1]), part.rows
        for own, more in zip(whole[1:3], part[1:3], strict=True):
            own[rows] += more
        whole.starts[rows] = np.minimum(whole.starts[rows], part.starts)
        whole.ends[rows] = np.maximum(whole.ends[rows], part.ends)
        whole.bands[rows, :, :2] += part.bands[..., :2]
        whole.bands[rows, :, 2] = np.minimum(whole.bands[rows, :, 2], part.bands[..., 2])
        whole.bands[rows, :, 3] = np.maximum(whole.bands[rows, :, 3], part.bands[..., 3])
        whole.hulls[rows] += part.hulls
        spans.append(part.spans)
    assert whole
    _measure_hulls(np.concatenate(spans), pixel_size, whole.hulls)
    return whole


def _measure_hulls(spans: Array, pixel_size: PixelSize | None, hulls: Array) -> None:
    if len(spans):
        spans = spans[np.argsort(spans[:, 0].astype(np.int64) << 32 | spans[:, 1], kind="stable")]
        width, height = map(float, pixel_size[:2] if pixel_size else (1, 1))
        rows = int(np.ptp(spans[:, 1])) + 1
        _add_hulls(
            spans,
            width,
            height,
            np.empty((2, rows), np.int64),
            np.empty((2, 2 * rows + 1, 2), np.int64),
            hulls,
        )


@kernel
def _sign_edges(labels: Labels, numbers: Labels, signed: Labels) -> None:
    """Copy each label's new number inside a frame, with a minus where its segment ends."""
    height, width = labels.shape
    for y in range(height):
        for x in range(width):
            label = labels[y, x]
            if label == 0:
                continue
            signed[y + 1, x + 1] = -numbers[u32(label)]
            if 0 < y < height - 1 and 0 < x < width - 1:
                is_inner = (labels[y - 1, x] == label) & (labels[y + 1, x] == label)
                if is_inner & (labels[y, x - 1] == label) & (labels[y, x + 1] == label):
                    signed[y + 1, x + 1] = numbers[u32(label)]


@lean_kernel
def _add_moments(
    signed: Labels,
    top: int,
    left: int,
    counts: Array,
    sums: Array,
    starts: Array,
    ends: Array,
    latest: Array,
    spans: Array,
) -> int:
    """Add up the labels inside a frame, and return how many spans they have."""
    length = 0
    for down in range(1, signed.shape[0] - 1):
        for across in range(1, signed.shape[1] - 1):
            number = signed[down, across]
            if number == 0:
                continue
            row, x, y = u32(abs(number) - 1), left + across - 1, top + down - 1
            counts[row] += 1
            for column, value in enumerate((x, y, x * x, y * y, x * y)):
                sums[row, column] += value
            if number > 0:  # the outline alone gives the box and the hull
                continue
            starts[row, 0], starts[row, 1] = min(starts[row, 0], x), min(starts[row, 1], y)
            ends[row, 0], ends[row, 1] = max(ends[row, 0], x + 1), y + 1
            if latest[row] < 0 or spans[latest[row], 1] != y:
                latest[row], length = length, length + 1
                spans[length - 1, 0], spans[length - 1, 1], spans[length - 1, 2] = row, y, x
            spans[latest[row], 3] = x
            level = upright = corners = 0
            for step in (-1, 1):
                upright += signed[down + step, across] == number
                level += signed[down, across + step] == number
                for other in (-1, 1):
                    corners += signed[down + step, across + other] == number
            sums[row, 5] += _PERIMETER_WEIGHTS[level + upright, corners]
            straight = _STRAIGHT[level + upright, corners] / max(level + upright, 1)
            sums[row, 6] += straight * level
            sums[row, 7] += straight * upright
    return length


@lean_kernel
def _add_values(signed: Labels, values: Array, bands: Array) -> None:
    """Add each finite value to its label's totals. The labels have a column more on each side."""
    for y in range(values.shape[0]):
        for x in range(values.shape[1]):
            if signed[y, x + 1]:
                for band in range(values.shape[2]):
                    own, value = bands[abs(signed[y, x + 1]) - 1, band], values[y, x, band]
                    if np.isfinite(value):
                        own[0], own[1] = own[0] + 1, own[1] + value
                        own[2], own[3] = min(own[2], value), max(own[3], value)


@lean_kernel
def _add_hulls(
    spans: Array, width: float, height: float, bounds: Array, chains: Array, hulls: Array
) -> None:
    """Measure each row's convex hull from its spans, which are sorted, as scikit-image does.

    The hull is that of the middles of the pixels' sides. The pixels whose centres it holds give the
    area, and the middles of their sides the Feret diameter. A right side is a left one, negated.
    """
    start = 0
    while start < len(spans):
        row, top, stop = spans[start, 0], spans[start, 1], start
        while stop < len(spans) and spans[stop, 0] == row:
            stop += 1
        rows = spans[stop - 1, 1] - top + 1
        bounds[:, :rows] = _NO_START
        for one in range(start, stop):
            y = spans[one, 1] - top
            bounds[0, y], bounds[1, y] = (
                min(bounds[0, y], spans[one, 2]),
                min(bounds[1, y], -spans[one, 3]),
            )
        for side in range(2):
            chain, corner = chains[side], 0
            _left_chain(bounds[side, :rows], chain)
            for y in range(rows):
                while chain[corner + 1, 0] < 2 * y:
                    corner += 1
                rise, run = (
                    chain[corner + 1, 0] - chain[corner, 0],
                    chain[corner + 1, 1] - chain[corner, 1],
                )
                crossing = chain[corner, 1] * rise + run * (2 * y - chain[corner, 0])
                bounds[side, y] = -(-crossing // (2 * rise))
        for y in range(rows):
            if bounds[0, y] + bounds[1, y] > 0:  # the hull passes between two centres
                bounds[0, y] = bounds[1, y] = _NO_START
            else:
                hulls[row, 0] += 1 - bounds[0, y] - bounds[1, y]
        lefts, rights = (
            _left_chain(bounds[0, :rows], chains[0]),
            _left_chain(bounds[1, :rows], chains[1]),
        )
        for one in range(lefts):
            for other in range(rights):
                down = (chains[0, one, 0] - chains[1, other, 0]) / 2
                across = (chains[0, one, 1] + chains[1, other, 1]) / 2
                hulls[row, 1] = max(hulls[row, 1], np.sqrt(down**2 + across**2))
                hulls[row, 2] = max(
                    hulls[row, 2], np.sqrt((height * down) ** 2 + (width * across) ** 2)
                )
        start = stop


@lean_kernel
def _left_chain(lefts: Array, chain: Array) -> int:
    """Find the y and x, in half pixels, of a hull's left corners, and return how many there are."""
    length = 0
    for y in range(-1, 2 * len(lefts)):
        left = min(lefts[max(y // 2, 0)], lefts[min((y + 1) // 2, len(lefts) - 1)])
        if left == _NO_START:
            continue
        x = 2 * left - (y % 2 == 0)
        while length > 1:
            first, last = chain[length - 2], chain[length - 1]
            if (last[1] - first[1]) * (y - first[0]) < (x - first[1]) * (last[0] - first[0]):
                break
            length -= 1
        chain[length, 0], chain[length, 1], length = y, x, length + 1
    return length
