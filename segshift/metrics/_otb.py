"""Scores of tracking, by OTB's one-pass protocol. Boxes are (frames, 4) arrays of x, y, w, h."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from segshift._types import Array, Mask

OVERLAP_THRESHOLDS = np.arange(21) / 20
DISTANCE_THRESHOLDS = np.arange(51)  # pixels
PRECISION_PIXELS = 20


class Curves(NamedTuple):
    """The share of frames that pass each threshold."""

    success: Array
    closeness: Array

    @property
    def auc(self) -> float:
        return float(self.success.mean())

    @property
    def precision(self) -> float:
        return float(self.closeness[PRECISION_PIXELS])


def curves(boxes: Array, truth: Array) -> Curves:
    """Frames without a true box are left out; those without a found box are misses."""
    boxes, truth = boxes[is_box(truth)], truth[is_box(truth)]
    offsets = boxes - truth
    # Rounded, so that an error in the last bit cannot carry a tie across a threshold.
    errors = np.linalg.norm(offsets[:, :2] + offsets[:, 2:] / 2, axis=1).round(9)
    success = overlaps(boxes, truth).round(12)[:, None] > OVERLAP_THRESHOLDS
    closeness = (errors[:, None] <= DISTANCE_THRESHOLDS) & is_box(boxes)[:, None]
    return Curves(success.mean(axis=0), closeness.mean(axis=0))


def mean_curves(sequences: Sequence[Curves]) -> Curves:
    """Every sequence weighs the same, whatever its length."""
    return Curves(*(np.mean(kind, axis=0) for kind in zip(*sequences, strict=True)))


def overlaps(boxes: Array, truth: Array) -> Array:
    """Intersection over union; 0 where either has no box."""
    far = np.minimum(boxes[:, :2] + boxes[:, 2:], truth[:, :2] + truth[:, 2:])
    common = (far - np.maximum(boxes[:, :2], truth[:, :2])).clip(0).prod(axis=1)
    union = boxes[:, 2:].prod(axis=1) + truth[:, 2:].prod(axis=1) - common
    both = is_box(boxes) & is_box(truth)
    return np.asarray(np.divide(common, union, out=np.zeros(len(boxes)), where=both))


def is_box(boxes: Array) -> Mask:
    """Data sets mark an absent target with NaN or with an empty box."""
    return np.asarray(np.isfinite(boxes).all(axis=1) & (boxes[:, 2:] > 0).all(axis=1))
