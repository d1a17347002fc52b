"""A window of the image and the hints in it, as the planes that the outline network takes."""

from functools import cached_property

import cv2
import numpy as np

from segshift._types import Array, Mask, f32
from segshift.pixels._colour_spaces import lab_planes
from segshift.segmentation.cutting._cues import (
    LEAST_STEP,
    colour_cells,
    density,
    path_costs,
    step_costs,
)

SIDE = 128  # of a window, whatever its shape in the image
_HALF = SIDE // 2
_LEAST_SPREAD = 3.0  # in CIELAB; less is noise, which is not blown up
_LEAST_SURROUNDINGS = 0.03  # of the window; below that, its rim stands in
_CLICK_RADIUS = 1.5  # at half size
ODDS_UNIT, _CHROMA_UNIT = 3, 25
NO_POINTS = np.zeros((0, 2))
_NO_HISTORY = np.zeros((4, _HALF, _HALF), np.float32)
_FOLDED_AT = 0, 9  # among the planes
_BLANK: Array = _NO_HISTORY[0]
_RIM = np.pad(np.zeros((SIDE - 6, SIDE - 6), np.float32), 3, constant_values=1)


class View:
    """`picture` is 8-bit RGB, SIDE pixels square. `box` is its left, top, right and bottom there.

    The network works at half that size. Lightness and colour odds keep their detail: each 2x2 of
    their pixels becomes four planes.
    """

    def __init__(self, picture: Array, box: Array | None) -> None:
        self.picture = picture
        self.lab = lab = lab_planes(picture)
        self._mean = lab.mean(axis=(1, 2), keepdims=True)
        self._spread = np.hypot(np.sqrt(3 * np.square(lab - self._mean).mean()), _LEAST_SPREAD)
        self._box, self._colours = box, self.centred(lab)
        self._cells = colour_cells(self._colours)

    @cached_property
    def _around(self) -> Array:
        """Where the object is not, as far as the box tells."""
        around = np.zeros((SIDE, SIDE), np.float32) if self._box is None else 1 - _cover(self._box)
        return np.maximum(around, _RIM) if around.mean() < _LEAST_SURROUNDINGS else around

    @cached_property
    def _first_odds(self) -> Array:
        odds: Array = self.odds(1 - self._around)[self._cells]
        return odds

    @cached_property
    def _costs(self) -> Array:
        return step_costs(np.array([halved(plane) for plane in self._colours]))

    @cached_property
    def _fixed(self) -> list[Array]:
        """The planes that no click or earlier mask changes."""
        return [
            *folded(self._colours[0]),
            *(halved(plane) / _CHROMA_UNIT for plane in self.lab[1:]),
            _BLANK if self._box is None else halved(2 * _cover(self._box) - 1),
            halved(self._first_odds),
            np.log1p(path_costs(self._costs, halved(self._around) >= 0.5)),
        ]

    def planes(
        self, keep: Array, drop: Array, earlier: Array | None, history: Array = _NO_HISTORY
    ) -> Array:
        """The clicks are rows of x and y. `earlier` has a probability for each pixel.

        In a video, `history` has the planes that earlier frames add.
        """
        if earlier is None:
            odds, earlier = self._first_odds, np.full((SIDE, SIDE), 0.5, np.float32)
        else:
            odds = self.odds(earlier)[self._cells]
        clicks = [2 * (_spots(keep) - _spots(drop)), 2 * (self.reach(keep) - self.reach(drop))]
        hints = *folded(odds), halved(2 * earlier - 1), *clicks, *history
        return np.array([*self._fixed, *hints], np.float32)

    def centred(self, lab: Array) -> Array:
        """Planes of CIELAB, measured from this view's mean colour and in its spread."""
        colours: Array = (lab - self._mean) / self._spread
        return colours

    def odds(self, inside: Array) -> Array:
        """For each colour cell, how strongly it speaks for the object, given each pixel's share."""
        ratio: Array = density(self._cells, inside) / density(self._cells, 1 - inside)
        return np.log(ratio) / ODDS_UNIT

    def distinctness(self, inside: Array) -> float:
        """The mean odds of a mask's own colours."""
        return float(np.average(self.odds(inside)[self._cells], weights=inside))

    def reach(self, points: Array, even_step: float = LEAST_STEP) -> Array:
        """At half size: 1 at the points, and fading with each edge on the way from them."""
        if not len(points):
            return _BLANK
        seeds: Mask = np.zeros((_HALF, _HALF), bool)
        columns, rows = np.clip(points // 2, 0, _HALF - 1).astype(int).T
        seeds[rows, columns] = True
        reach: Array = np.exp(-path_costs(self._costs + f32(even_step - LEAST_STEP), seeds))
        return reach


def squared(picture: Array) -> Array:
    """At a view's size."""
    while min(picture.shape[:2]) > 2 * SIDE:  # many times quicker than in one step
        picture = cv2.resize(picture, None, fx=0.5, fy=0.5)
    return cv2.resize(picture, (SIDE, SIDE), interpolation=cv2.INTER_AREA)


def mirrored(planes: Array, folded_at: tuple[int, ...] = _FOLDED_AT) -> Array:
    """Return the mirror image's planes. `folded_at` is where each four of `folded` begin."""
    order = np.arange(len(planes))
    for first in folded_at:
        order[first : first + 4] = np.add(first, [1, 0, 3, 2])
    return np.ascontiguousarray(planes[order, :, ::-1])


def halved(plane: Array) -> Array:
    return cv2.resize(plane, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)


def folded(plane: Array) -> Array:
    """Four of half the size, along a new first axis: one for each pixel of a 2x2."""
    return np.array([plane[..., y::2, x::2] for y in range(2) for x in range(2)])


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
