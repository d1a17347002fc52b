"""The `camshift` tracker: OpenCV's CamShift on a hue histogram, the paper's baseline."""

import cv2
import numpy as np

from segshift._types import Array, Box
from segshift.pixels._windows import window
from segshift.tracking._frame import LazyFrame
from segshift.tracking._neighbours import Neighbours

_BINS = 16
_HUE, _VALUE = 0, 2
_VIVID = np.array([0, 60, 32]), np.array([180, 255, 255])  # hue is noise in dull or dark pixels
_CRITERIA = cv2.TERM_CRITERIA_EPS | cv2.TERM_CRITERIA_COUNT, 10, 1


class CamShift:
    def __init__(self, frame: LazyFrame, box: Box) -> None:
        rows, columns = window(box)
        rgb = frame.crop(rows, columns)
        patch = cv2.cvtColor(rgb, cv2.COLOR_RGB2HSV)
        self._window = columns.start, rows.start, patch.shape[1], patch.shape[0]
        vivid = cv2.inRange(patch, *_VIVID)
        # A grey target has no hue to follow, so brightness stands in.
        self._channel, self._range = (_HUE, [0, 180]) if vivid.any() else (_VALUE, [0, 256])
        mask = vivid if self._channel == _HUE else None
        histogram = cv2.calcHist([patch], [self._channel], mask, [_BINS], self._range)
        self._histogram = histogram * (255 / histogram.max())
        self._first_likelihood = float(self._likelihood(rgb).mean())

    def locate(self, frame: LazyFrame, neighbours: Neighbours) -> tuple[Box, float] | None:
        likelihood = self._likelihood(frame.whole())
        (_, size, _), (x, y, w, h) = cv2.CamShift(likelihood, self._window, _CRITERIA)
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
