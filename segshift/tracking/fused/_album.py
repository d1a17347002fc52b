"""Telling the target from others of its shape, by its colours from top to bottom."""

import math

import cv2
import numpy as np

from segshift._types import Array, Box
from segshift.pixels._windows import clip, window
from segshift.tracking._frame import LazyFrame

_SNAPSHOT = 32  # pixels along a side
_MOST_SNAPSHOTS = 16
_STRIPES, _LEVELS = 4, 8  # of a histogram: from top to bottom, and in each of Y, Cr and Cb
_CHROMA_UNIT = 7  # 8-bit levels; cells grow from about this size, since most colours are pale
_LEAST_VARIETY, _MOST_VARIETY = 0.07, 0.17  # of a target's own snapshots, as `likeness` measures
_FROM_MIDDLE = (np.arange(_SNAPSHOT) + 0.5) * 2 / _SNAPSHOT - 1
_WEIGHTS = np.outer(1 - _FROM_MIDDLE**4, 1 - _FROM_MIDDLE**2) ** 2
_SMEAR = np.exp(-2.0 * np.subtract.outer(range(_LEVELS), range(_LEVELS)) ** 2)


class Album:
    """Snapshots of the target, of which the older ones are thinned out."""

    def __init__(self) -> None:
        self._snapshots: list[Array] = []
        self._histograms: Array | None = None

    def add(self, frame: LazyFrame, box: Box) -> None:
        if len(self._snapshots) == _MOST_SNAPSHOTS:
            del self._snapshots[1 : _MOST_SNAPSHOTS // 2 : 2]
        self._snapshots.append(_snapshot(frame, box))
        self._histograms = None

    def likeness(self, frame: LazyFrame, box: Box) -> float:
        """Return the logarithm of how much nearer a box is to a snapshot than they are together.

        The distance of two is 1 less the Bhattacharyya coefficient of their histograms.
        """
        if not self._snapshots:
            return 0.0
        if self._histograms is None:
            self._histograms = np.array([*map(_root_histogram, self._snapshots)])
        own = self._histograms
        variety = min(1 - np.square(own.mean(axis=0)).sum() + _LEAST_VARIETY, _MOST_VARIETY)
        distance = 1 - (own @ _root_histogram(_snapshot(frame, box))).max()
        return math.log(variety / (distance + 0.01))


def _snapshot(frame: LazyFrame, box: Box) -> Array:
    rows, columns = (
        slice(one.start, one.stop, max((one.stop - one.start) // (2 * _SNAPSHOT), 1))
        for one in window(clip(box, frame.width, frame.height))
    )
    return cv2.resize(frame.crop(rows, columns), (_SNAPSHOT, _SNAPSHOT))


def _root_histogram(snapshot: Array) -> Array:
    colours = cv2.cvtColor(snapshot, cv2.COLOR_RGB2YCrCb).transpose(2, 0, 1)
    chroma = (colours[1:] - 128.0) / _CHROMA_UNIT
    chroma = _LEVELS / 2 + 1.5 * np.sign(chroma) * np.log1p(abs(chroma))
    levels = np.array([np.sqrt(colours[0] / 256) * _LEVELS, *chroma]).astype(int)
    stripes = np.arange(_SNAPSHOT)[:, None] * _STRIPES // _SNAPSHOT
    shape = _STRIPES, _LEVELS, _LEVELS, _LEVELS
    cells = np.ravel_multi_index((stripes, *levels), shape, mode="clip")
    counts = np.bincount(cells.ravel(), _WEIGHTS.ravel(), math.prod(shape)).reshape(shape)
    for _ in range(3):
        counts = np.moveaxis(counts @ _SMEAR, 3, 1)
    roots: Array = np.sqrt(counts / counts.sum(), dtype=np.float32).ravel()
    return roots
