"""A window of the image and the hints in it, as the planes that the outline network takes."""

import cv2
import numpy as np

from segshift._types import Array, Mask
from segshift.pixels._lab import lab_planes
from segshift.segmentation.cutting._cues import colour_cells, colour_odds, path_costs, step_costs

SIDE = 128  # of a window, whatever its shape in the image
_HALF = SIDE // 2
_LEAST_SPREAD = 3.0  # in CIELAB; less is noise, which is not blown up
_LEAST_SURROUNDINGS = 0.03  # of the window; below that, its rim stands in
_CLICK_RADIUS = 1.5  # at half size
_ODDS_UNIT, _CHROMA_UNIT = 3, 25
_RIM = np.pad(np.zeros((SIDE - 6, SIDE - 6), np.float32), 3, constant_values=1)


class View:
    """`picture` is 8-bit RGB, SIDE pixels square. `box` is its left, top, right and bottom there.

    The network works at half that size. Lightness and colour odds keep their detail: each 2x2 of
    their pixels becomes four planes.
    """

    def __init__(self, picture: Array, box: Array | None) -> None:
        lab = lab_planes(picture)
        colours = lab - lab.mean(axis=(1, 2), keepdims=True)
        colours /= np.hypot(np.sqrt(3 * np.square(colours).mean()), _LEAST_SPREAD)
        self._cells = colour_cells(colours)
        self._costs = step_costs(np.array([halved(plane) for plane in colours]))
        inside = np.ones((SIDE, SIDE), np.float32) if box is None else _cover(box)
        around = 1 - inside
        if around.mean() < _LEAST_SURROUNDINGS:
            around = np.maximum(around, _RIM)
        self._first_odds = colour_odds(self._cells, 1 - around, around) / _ODDS_UNIT
        self._fixed = [
            *folded(colours[0]),
            *(halved(plane) / _CHROMA_UNIT for plane in lab[1:]),
            halved(2 * inside - 1) * (box is not None),
            halved(self._first_odds),
            np.log1p(path_costs(self._costs, halved(around) >= 0.5)),
        ]

    def planes(self, keep: Array, drop: Array, earlier: Array | None) -> Array:
        """The clicks are rows of x and y. `earlier` has a probability for each pixel."""
        if earlier is None:
            odds, earlier = self._first_odds, np.full((SIDE, SIDE), 0.5, np.float32)
        else:
            odds = colour_odds(self._cells, earlier, 1 - earlier) / _ODDS_UNIT
        clicks = [2 * (_spots(keep) - _spots(drop)), 2 * (self.reach(keep) - self.reach(drop))]
        return np.array([*self._fixed, *folded(odds), halved(2 * earlier - 1), *clicks], np.float32)

    def reach(self, points: Array) -> Array:
        """At half size: 1 at the points, and fading with each edge that a path from them crosses."""
        seeds: Mask = np.zeros((_HALF, _HALF), bool)
        columns, rows = np.clip(points // 2, 0, _HALF - 1).astype(int).T
        seeds[rows, columns] = True
        reach: Array = np.exp(-path_costs(self._costs, seeds))
        return reach


def halved(plane: Array) -> Array:
    return cv2.resize(plane, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)


def folded(plane: Array) -> Array:
    """Four planes of half the size: one for each pixel of a 2x2."""
    return np.array([plane[y::2, x::2] for y in range(2) for x in range(2)])


def unfolded(planes: Array) -> Array:
    _, height, width = planes.shape
    return planes.reshape(2, 2, height, width).transpose(2, 0, 3, 1).reshape(2 * height, 2 * width)


def _cover(box: Array) -> Array:
    starts = np.arange(SIDE)[:, None]
    across, down = np.clip(np.minimum(starts + 1 - box[:2], box[2:] - starts), 0, 1).T
    return np.outer(down, across).astype(np.float32)


def _spots(points: Array) -> Array:
    offsets = (np.arange(_HALF) + 0.5 - points[..., None] / 2) / _CLICK_RADIUS
    bells = np.exp(-np.minimum(np.square(offsets) / 2, 20))
    spots: Array = np.minimum(bells[:, 1].T @ bells[:, 0], 1)
    return spots
