"""The `gridshift` and `meanshift++` trackers: Algorithm 2 of the GridShift paper."""

import math
from typing import NamedTuple

from segshift._runtime._jit import kernel
from segshift._types import Array, Box
from segshift.pixels._windows import clip, window
from segshift.tracking._frame import LazyFrame
from segshift.tracking._neighbours import Neighbours
from segshift.tracking._target import ColourCells

_SEARCH_GROWTH, _GROW, _SHRINK = 1.1, 1.01, 0.99  # the paper's factors
_SEARCH_MARGIN = 0.05  # on each side, in box sizes: the paper's f is 1 / 1.1
_TOLERANCE = 1.0  # pixels: the centre has converged when it moves less
_MOST_SHIFTS = 20  # a window can swing between two places for ever


class Matches(NamedTuple):
    """The pixels of a window whose colours lie in the target's cells."""

    share: float  # of the window's pixels
    centre_x: float
    centre_y: float
    extent_x: int
    extent_y: int


class CellShift:
    """Moves a window to the centre of the pixels that have the target's colours.

    The set of cells stays as it was in the first frame: the paper's line 14 could only shrink it.
    """

    def __init__(self, frame: LazyFrame, box: Box, cells: ColourCells, *, resizes: bool) -> None:
        self._box, self._cells, self._resizes = box, cells, resizes
        self._first_share = self._match(frame.whole(), box).share

    def locate(self, frame: LazyFrame, neighbours: Neighbours) -> tuple[Box, float] | None:
        pixels, width, height = frame.whole(), frame.width, frame.height
        x, y, w, h = self._box
        x, y = x + w / 2, y + h / 2
        shifts = 0
        while shifts < _MOST_SHIFTS:
            box = x - w / 2, y - h / 2, w, h
            matches = self._match(pixels, box)
            if matches.share == 0:
                if not self._resizes or clip(box, width, height) == (0, 0, width, height):
                    return None
                w, h = w * _SEARCH_GROWTH, h * _SEARCH_GROWTH
                continue
            moved = math.hypot(matches.centre_x - x, matches.centre_y - y)
            x, y = matches.centre_x, matches.centre_y
            shifts += 1
            if moved < _TOLERANCE:
                # Only now: a window that lags behind sees part of the target, and would shrink.
                if self._resizes:
                    w, h = _resize(w, matches.extent_x, width), _resize(h, matches.extent_y, height)
                break
        # At its last size, since a window that has grown in search dwarfs what it has found.
        _, _, last_w, last_h = self._box
        if neighbours.bar(clip((x - last_w / 2, y - last_h / 2, last_w, last_h), width, height)):
            return None
        self._box = box = x - w / 2, y - h / 2, w, h
        return box, min(matches.share / self._first_share, 1.0)

    def _match(self, frame: Array, box: Box) -> Matches:
        rows, columns = window(box, _SEARCH_MARGIN)
        bottom, right = min(rows.stop, frame.shape[0]), min(columns.stop, frame.shape[1])
        return Matches(*_match(frame, *self._cells, rows.start, bottom, columns.start, right))


def _resize(length: float, extent: int, limit: int) -> float:
    return min(max(length * (_SHRINK if extent < length else _GROW), 1), limit)


@kernel
def _match(
    frame: Array, keys: Array, members: Array, top: int, bottom: int, left: int, right: int
) -> tuple[float, float, float, int, int]:
    """The fields of `Matches` for a window."""
    count = sum_x = sum_y = 0
    min_x, max_x, min_y, max_y = right, left, bottom, top
    for y in range(top, bottom):
        for x in range(left, right):
            cell = keys[0, frame[y, x, 0]] + keys[1, frame[y, x, 1]] + keys[2, frame[y, x, 2]]
            if members[cell]:
                count += 1
                sum_x, sum_y = sum_x + x, sum_y + y
                min_x, max_x, min_y, max_y = min(min_x, x), max(max_x, x), min(min_y, y), y
    if count == 0:
        return 0.0, 0.0, 0.0, 0, 0
    share = count / ((bottom - top) * (right - left))
    return share, sum_x / count + 0.5, sum_y / count + 0.5, max_x - min_x + 1, max_y - min_y + 1
