"""What holds a mask to its object: the filter's box, and the shape that the mask has had in it."""

import cv2
import numpy as np

from segshift._types import Array
from segshift.pixels._windows import Window
from segshift.segmentation._outline import SIDE, box_of, corners_of, widened
from segshift.tracking._frame import LazyFrame
from segshift.tracking._neighbours import Neighbours
from segshift.tracking.fused._fused import Fused

_SHAPE_SIDE = 64  # pixels, for twice the box
_RATE = 0.03


class Anchor:
    """Masks are probabilities in the view of a window."""

    def __init__(
        self, frame: LazyFrame, corners: Array, window: Window, inside: Array, bandwidth: float
    ) -> None:
        self._filter = Fused(frame, box_of(corners), bandwidth)
        self.corners, self.confidence, self.shift = corners, 1.0, np.zeros(2)
        self._shape = self._in_box(window, inside)

    def follow(self, frame: LazyFrame, neighbours: Neighbours) -> None:
        self.confidence = 0.0
        if found := self._filter.locate(frame, neighbours):
            before, self.corners, self.confidence = self.corners, corners_of(found[0]), found[1]
            self.shift = (self.corners - before).reshape(2, 2).mean(axis=0)

    def move_to(self, frame: LazyFrame, corners: Array, window: Window, inside: Array) -> None:
        self._filter.move_to(frame, corners)
        self.corners = corners
        self._shape = self._in_box(window, inside)

    def learn(self, window: Window, inside: Array) -> None:
        self._shape += _RATE * (self._in_box(window, inside) - self._shape)

    def expected(self, window: Window) -> Array:
        way = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
        return cv2.warpAffine(self._shape, self._to_box(window), (SIDE, SIDE), flags=way)

    def _in_box(self, window: Window, inside: Array) -> Array:
        return cv2.warpAffine(inside, self._to_box(window), (_SHAPE_SIDE, _SHAPE_SIDE))

    def _to_box(self, window: Window) -> Array:
        start, end = widened(self.corners, 0.5).reshape(2, 2)
        pixel = (end - start) / _SHAPE_SIDE
        scale = np.divide(window.shape[::-1], SIDE) / pixel
        return np.column_stack(
            [np.diag(scale), (window.corner[::-1] - start) / pixel + scale / 2 - 0.5]
        )
