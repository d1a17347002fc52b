"""Describe one frame's detections, whoever made them: their places, sizes, colours and scores."""

from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from segshift._errors import InputError
from segshift._runtime._jit import lean_kernel
from segshift._types import Array, Labels
from segshift.io._labels import checked_labels
from segshift.segmentation._labels import numbered, replace_labels

_BOX_WIDTHS = 4, 5
_WHITES = 1, 255, 65535
_FARTHEST = 1e9  # pixels

# An object's colours are counted in the cells of a grid, for each stripe from top to bottom.
_STRIPES, _CELLS = 3, 8  # cells along each of brightness, red and blue
COLOUR_CELLS = _STRIPES * 3 * _CELLS
_SAMPLES = 18, 8  # down and across a box
_CHROMA_SIDE = 14.0  # in 8-bit levels: most colours are pale

_REMEMBERED = 3000  # scores
_ALIKE = 0.08  # the share of those, on either side of a score, that count as like it
_GUESSES, _GUESS_POWER = 10, 0.27  # what a score itself says of persistence counts as so many
_POWER = 6.0  # of persistence, against that of the highest scores, which gives reliability
_LOW = 0.35  # of the highest score: below this, even what persists is in doubt


class Detections(NamedTuple):
    """Detections are the objects of one frame. In a label map, row i describes label i + 1."""

    boxes: Array  # (n, 4) x, y, w, h
    centres: Array  # (n, 2) of the boxes, or of the masks' mass
    areas: Array
    scores: Array | None = None
    labels: Labels | None = None

    @classmethod
    def of(cls, given: ArrayLike) -> Self:
        """Check a user's boxes or label map. The shape tells which it is."""
        try:
            array = np.asarray(given)
        except ValueError:
            raise InputError("Each box must have the same four or five numbers.") from None
        if array.ndim == 2 and array.shape[1] > max(_BOX_WIDTHS) + 1 and array.size:
            return cls.of_map(array)
        if not array.size:
            return cls.of_boxes(np.empty((0, 4)))
        if array.ndim != 2 or array.shape[1] not in _BOX_WIDTHS or array.dtype.kind not in "uif":
            raise InputError(
                "A frame's detections must be a (height, width) label map, or (n, 4) or (n, 5) "
                f"rows of x, y, w, h and a score; not {array.dtype} of shape {array.shape}."
            )
        return cls.of_boxes(array[:, :4], array[:, 4] if array.shape[1] > 4 else None)

    @classmethod
    def of_boxes(cls, boxes: Array, scores: Array | None = None) -> Self:
        boxes, scores = boxes.astype(float), None if scores is None else scores.astype(float)
        if not ((np.abs(boxes) < _FARTHEST).all() and (boxes[:, 2:] > 0).all()):
            raise InputError("Each box must be a finite x, y, w, h, with w and h above 0.")
        if scores is not None and not np.isfinite(scores).all():
            raise InputError("Each score must be a finite number.")
        return cls(boxes, boxes[:, :2] + boxes[:, 2:] / 2, boxes[:, 2] * boxes[:, 3], scores)

    @classmethod
    def of_map(cls, labels: Array) -> Self:
        """Check someone else's label map. The objects of a black and white mask are its parts."""
        if checked_labels(labels).min() < 0:
            raise InputError("A label map has 0 for the background, and no number below it.")
        highest = labels.max()
        if highest in _WHITES and not ((labels > 0) & (labels < highest)).any():
            import cv2

            labels = cv2.connectedComponents((labels > 0).astype(np.uint8))[1]
        elif highest > 4 * labels.size:
            labels = np.searchsorted(np.union1d(labels, labels.dtype.type(0)), labels)
        return cls.of_labels(labels)

    @classmethod
    def of_labels(cls, labels: Array, scores: Array | None = None) -> Self:
        """Measure a map's objects, and number them from 1 in their own order."""
        own = np.array(labels, np.int32, order="C")
        totals = np.zeros((own.max() + 1, 7))
        totals[:, 3:5] = np.inf
        add_places(own, totals)
        present = np.flatnonzero(totals[:, 0])
        if len(present) < len(totals) - 1:
            replace_labels(own, present.astype(np.int32), numbered(len(present)))
        areas, sums, starts, ends = np.split(totals[present], [1, 3, 5], axis=1)
        boxes, scores = (
            np.hstack([starts, ends - starts]),
            None if scores is None else scores[present - 1],
        )
        return cls(boxes, sums / areas + 0.5, areas[:, 0], scores, own)

    @property
    def shapes(self) -> Array:
        """Return the logarithms of each one's width, height and root of its area."""
        return np.asarray(np.log(np.column_stack([self.boxes[:, 2:], np.sqrt(self.areas)])))

    def colours(self, rgb: Array) -> Array:
        """Return unit vectors whose product is the Bhattacharyya coefficient of two objects."""
        counts = np.zeros((len(self.boxes), _STRIPES, 3, _CELLS), np.float32)
        labels = np.empty((0, 0), np.int32) if self.labels is None else self.labels
        count_colours(np.require(rgb, requirements=["C", "W"]), labels, self.boxes, counts)
        flat = counts.reshape(-1, COLOUR_CELLS) + np.float32(1e-6)
        return np.asarray(np.sqrt(flat / flat.sum(axis=1, keepdims=True)))


@lean_kernel
def add_places(labels: Labels, totals: Array) -> None:
    """Add up each label's area, x and y, and find where its box starts and ends."""
    for y in range(labels.shape[0]):
        for x in range(labels.shape[1]):
            if labels[y, x]:
                own = totals[labels[y, x]]
                own[0], own[1], own[2] = own[0] + 1, own[1] + x, own[2] + y
                own[3], own[4] = min(own[3], x), min(own[4], y)
                own[5], own[6] = max(own[5], x + 1), y + 1


@lean_kernel
def count_colours(rgb: Array, labels: Labels, boxes: Array, counts: Array) -> None:
    """Sample each box, or its mask if there are labels. The two nearest cells share a sample."""
    for index in range(len(boxes)):
        left, top, width, height = (
            boxes[index, 0],
            boxes[index, 1],
            boxes[index, 2],
            boxes[index, 3],
        )
        for down in range(_SAMPLES[0]):
            y = int(np.floor(top + height * (down + 0.5) / _SAMPLES[0]))
            stripe = counts[index, down * _STRIPES // _SAMPLES[0]]
            for across in range(_SAMPLES[1]):
                share = (across + 0.5) / _SAMPLES[1]
                x = int(np.floor(left + width * share))
                if not (0 <= y < rgb.shape[0] and 0 <= x < rgb.shape[1]):
                    continue
                if len(labels) and labels[y, x] != index + 1:
                    continue
                weight = (4 * share * (1 - share)) ** 3  # a box's sides are mostly background
                red, green, blue = float(rgb[y, x, 0]), float(rgb[y, x, 1]), float(rgb[y, x, 2])
                places = (
                    np.sqrt((red + green + blue) / 765) * (_CELLS - 1),
                    (red - green) / _CHROMA_SIDE + (_CELLS - 1) / 2,
                    (blue - green) / _CHROMA_SIDE + (_CELLS - 1) / 2,
                )
                for axis in range(3):
                    place = min(max(places[axis], 0.0), _CELLS - 1.0)
                    cell = min(int(place), _CELLS - 2)
                    stripe[axis, cell] += weight * (cell + 1 - place)
                    stripe[axis, cell + 1] += weight * (place - cell)


class ScoreScale:
    """A score scale learns what a detector's scores are worth, whatever their range.

    A true detection usually follows one in the frame before, and a false one less often. So a
    score is as reliable as detections of about that score are persistent.
    """

    def __init__(self) -> None:
        self._scores: Array = np.empty(0)
        self._persisted: Array = np.empty(0)
        self._lowest, self._highest = np.inf, -np.inf
        self._ranked, self._totals, self._unranked = np.empty(0), np.zeros(1), 0

    def judge(self, scores: Array) -> tuple[Array, Array]:
        """Return each score from 0 to 1, and from 0 to 1 how likely its detection is to be true."""
        self._lowest = scores.min(initial=self._lowest)
        self._highest = scores.max(initial=self._highest)
        asked, ranked = np.append(scores, self._highest), self._ranked
        confidence = self._as_confidence(asked)
        stated, reach = confidence / max(confidence[-1], 1e-9), int(_ALIKE * len(ranked)) + 5
        lows = np.maximum(ranked.searchsorted(asked) - reach, 0)
        highs = np.minimum(ranked.searchsorted(asked, "right") + reach, len(ranked))
        persisted = self._totals[highs] - self._totals[lows] + _GUESSES * stated**_GUESS_POWER
        rates = persisted / (highs - lows + _GUESSES)
        reliability = np.minimum(rates / rates[-1], 1) ** _POWER * np.minimum(stated / _LOW, 1)
        return confidence[:-1], reliability[:-1]

    def learn(self, scores: Array, persisted: Array) -> None:
        """Take a frame's scores, and the indices of the detections that follow an earlier one."""
        marks = np.bincount(persisted, minlength=len(scores))
        self._scores = np.append(self._scores, scores)[-_REMEMBERED:]
        self._persisted = np.append(self._persisted, marks)[-_REMEMBERED:]
        self._unranked += len(scores)
        if 20 * self._unranked > len(self._scores):
            order, self._unranked = np.argsort(self._scores, kind="stable"), 0
            self._ranked = self._scores[order]
            self._totals = np.append(0, np.cumsum(self._persisted[order]))

    def _as_confidence(self, scores: Array) -> Array:
        if self._lowest == self._highest and not 0 < self._lowest < 1:  # a column that is not used
            return np.ones(len(scores))
        if self._lowest < 0:  # as log odds
            return np.asarray(0.5 + np.tanh(scores / 2) / 2)
        return np.asarray(scores / max(self._highest, 1))
