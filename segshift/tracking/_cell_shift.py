"""Track by colour, as in the GridShift paper: its Algorithm 2, and its baseline CamShift."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import cv2
import numpy as np

from segshift._errors import OptionError
from segshift._runtime._jit import kernel
from segshift._types import Array, Box, Labels
from segshift.pixels._windows import clip, window
from segshift.segmentation._binning import colour_modes
from segshift.segmentation._features import lay_grid
from segshift.segmentation._options import GridOptions
from segshift.tracking._methods import LazyFrame, Neighbours

_SURROUND = 0.5  # the width of the ring around the box, in box sizes
_CONCENTRATION = 4.0  # how much denser in the box than in the ring a chosen cluster is

_SEARCH_GROWTH, _GROW, _SHRINK = 1.1, 1.01, 0.99  # the paper's factors
_SEARCH_MARGIN = 0.05  # on each side, in box sizes: the paper's f is 1 / 1.1
_SHIFT_TOLERANCE = 1.0  # pixels: the centre has converged when it moves less
_MOST_SHIFTS = 20  # a window can swing between two places for ever

_CAMSHIFT_BINS = 16
_HUE, _VALUE = 0, 2
_VIVID = np.array([0, 60, 32]), np.array([180, 255, 255])  # hue is noise in dull or dark pixels
_CAMSHIFT_CRITERIA = cv2.TERM_CRITERIA_EPS | cv2.TERM_CRITERIA_COUNT, 10, 1


@dataclass(frozen=True, eq=False)
class TargetClusters:
    """A tracker finds these colour clusters in its first window.

    Attributes:
        labels: (height, width) each pixel's cluster, from 1, largest first.
        chosen: The clusters that count as the target.

    Examples:
        >>> import numpy as np, segshift
        >>> frame = np.zeros((80, 120, 3), np.uint8)
        >>> frame[30:50, 20:40] = 250, 40, 40
        >>> target = segshift.Tracker(frame, (20, 30, 20, 20), algo="gridshift").target
        >>> list(target.chosen)
        [1]
    """

    labels: Labels
    chosen: tuple[int, ...]


class ColourCells(NamedTuple):
    """Colour cells form a set. A colour's cell id is the sum of its channels' `keys`."""

    keys: Array  # (3, 256)
    members: Array  # 1 for each cell in the set, else 0


class FirstView(NamedTuple):
    """The first view holds the first box's 8-bit RGB, alone and with the ring around it."""

    inside: Array
    around: Array


def first_view(frame: LazyFrame, box: Box) -> FirstView:
    return FirstView(frame.crop(*window(box)).copy(), frame.crop(*window(box, _SURROUND)).copy())


def describe_target(
    view: FirstView, bandwidth: float, chosen: Sequence[int] | None
) -> tuple[TargetClusters, ColourCells]:
    """Return the box's colour clusters and the target's cells (Algorithm 2, lines 2 and 3)."""
    inside, around = view
    grid = lay_grid(around, None, bandwidth, GridOptions())
    labels, counts, _ = colour_modes(inside, None, grid)

    keys, cells = cell_keys(grid.colour_side)
    label_of_cell = np.zeros(cells, np.int32)
    label_of_cell[_cells_of(inside, keys)] = labels

    if chosen is None:
        in_ring = np.bincount(label_of_cell[_cells_of(around, keys)].ravel())[1:] - counts
        ring_area = (around.size - inside.size) // 3
        chosen = _concentrated(counts / labels.size, in_ring / max(ring_area, 1))
    elif max(chosen) > len(counts):
        raise OptionError(
            f"`clusters` names cluster {max(chosen)}, but the box has only {len(counts)}."
        )
    members = np.isin(label_of_cell, chosen).astype(np.uint8)
    return TargetClusters(labels, tuple(sorted(set(chosen)))), ColourCells(keys, members)


def cell_keys(side: float) -> tuple[Array, int]:
    """Return the (3, 256) `keys` of 8-bit colour cells with this side, and the number of cells."""
    steps = np.floor(np.arange(256) / side).astype(np.uint32)
    extent = int(steps[-1]) + 1
    return np.array([steps * extent**2, steps * extent, steps]), extent**3


def _cells_of(pixels: Array, keys: Array) -> Array:
    cells: Array = keys[0][pixels[..., 0]] + keys[1][pixels[..., 1]] + keys[2][pixels[..., 2]]
    return cells


def _concentrated(box_shares: Array, ring_shares: Array) -> list[int]:
    """Return the clusters far denser in the box than around it, and always the most distinct."""
    chosen = box_shares > _CONCENTRATION * ring_shares
    chosen[np.argmax(box_shares - ring_shares)] = True
    return [int(index) + 1 for index in np.flatnonzero(chosen)]


class _Matches(NamedTuple):
    """Matches are the pixels of a window whose colours lie in the target's cells."""

    share: float  # of the window's pixels
    centre_x: float
    centre_y: float
    extent_x: int
    extent_y: int


class CellShift:
    """The `gridshift` and `meanshift++` trackers centre a window on the target's colours.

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
            if moved < _SHIFT_TOLERANCE:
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

    def _match(self, frame: Array, box: Box) -> _Matches:
        rows, columns = window(box, _SEARCH_MARGIN)
        bottom, right = min(rows.stop, frame.shape[0]), min(columns.stop, frame.shape[1])
        return _Matches(*_match(frame, *self._cells, rows.start, bottom, columns.start, right))


def _resize(length: float, extent: int, limit: int) -> float:
    return min(max(length * (_SHRINK if extent < length else _GROW), 1), limit)


@kernel
def _match(
    frame: Array, keys: Array, members: Array, top: int, bottom: int, left: int, right: int
) -> tuple[float, float, float, int, int]:
    """Return the fields of `_Matches` for a window."""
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


class CamShift:
    """The `camshift` tracker runs OpenCV's CamShift on a hue histogram."""

    def __init__(self, frame: LazyFrame, box: Box) -> None:
        rows, columns = window(box)
        rgb = frame.crop(rows, columns)
        patch = cv2.cvtColor(rgb, cv2.COLOR_RGB2HSV)
        self._window = columns.start, rows.start, patch.shape[1], patch.shape[0]
        vivid = cv2.inRange(patch, *_VIVID)
        # A grey target has no hue to follow, so brightness stands in.
        self._channel, self._range = (_HUE, [0, 180]) if vivid.any() else (_VALUE, [0, 256])
        mask = vivid if self._channel == _HUE else None
        histogram = cv2.calcHist([patch], [self._channel], mask, [_CAMSHIFT_BINS], self._range)
        self._histogram = histogram * (255 / histogram.max())
        self._first_likelihood = float(self._likelihood(rgb).mean())

    def locate(self, frame: LazyFrame, neighbours: Neighbours) -> tuple[Box, float] | None:
        likelihood = self._likelihood(frame.whole())
        (_, size, _), (x, y, w, h) = cv2.CamShift(likelihood, self._window, _CAMSHIFT_CRITERIA)
        inside = likelihood[y : y + h, x : x + w]
        if not (any(size) and inside.any()) or neighbours.bar((x, y, w, h)):
            return None
        self._window = x, y, w, h
        return self._window, min(float(inside.mean()) / self._first_likelihood, 1.0)

    def _likelihood(self, rgb: Array) -> Array:
        hsv = cv2.cvtColor(rgb, cv2.COLOR_RGB2HSV)
        likelihood = cv2.calcBackProject([hsv], [self._channel], self._histogram, self._range, 1)
        if self._channel == _HUE:
            return cv2.bitwise_and(likelihood, cv2.inRange(hsv, *_VIVID))
        return likelihood
