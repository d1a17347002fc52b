"""Score tracking: boxes by OTB's one-pass protocol, and masks by DAVIS's.

Boxes are (frames, 4) arrays of x, y, w and h. DAVIS is by Perazzi and others, CVPR 2016.
"""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from segshift._types import Array, Mask

OVERLAP_THRESHOLDS = np.arange(21) / 20
DISTANCE_THRESHOLDS = np.arange(51)  # pixels
PRECISION_PIXELS = 20

_BOUNDARY_TOLERANCE = 0.008  # of the frame's diagonal


class Curves(NamedTuple):
    """The curves give the share of frames that pass each threshold of overlap and of distance."""

    success: Array
    closeness: Array

    @property
    def auc(self) -> float:
        return float(self.success.mean())

    @property
    def precision(self) -> float:
        return float(self.closeness[PRECISION_PIXELS])


def curves(boxes: Array, truth: Array) -> Curves:
    """Return a sequence's curves. Frames with no true box are left out; no found box is a miss."""
    boxes, truth = boxes[is_box(truth)], truth[is_box(truth)]
    offsets = boxes - truth
    # Rounded, so that an error in the last bit cannot carry a tie across a threshold.
    errors = np.linalg.norm(offsets[:, :2] + offsets[:, 2:] / 2, axis=1).round(9)
    success = overlaps(boxes, truth).round(12)[:, None] > OVERLAP_THRESHOLDS
    closeness = (errors[:, None] <= DISTANCE_THRESHOLDS) & is_box(boxes)[:, None]
    return Curves(success.mean(axis=0), closeness.mean(axis=0))


def mean_curves(sequences: Sequence[Curves]) -> Curves:
    """Return the mean curves. Every sequence weighs the same, whatever its length."""
    return Curves(*(np.mean(kind, axis=0) for kind in zip(*sequences, strict=True)))


def overlaps(boxes: Array, truth: Array) -> Array:
    """Return each frame's intersection over union, which is 0 where either has no box."""
    far = np.minimum(boxes[:, :2] + boxes[:, 2:], truth[:, :2] + truth[:, 2:])
    common = (far - np.maximum(boxes[:, :2], truth[:, :2])).clip(0).prod(axis=1)
    union = boxes[:, 2:].prod(axis=1) + truth[:, 2:].prod(axis=1) - common
    both = is_box(boxes) & is_box(truth)
    return np.asarray(np.divide(common, union, out=np.zeros(len(boxes)), where=both))


def is_box(boxes: Array) -> Mask:
    """Return which rows are boxes. Data sets mark an absent target with NaN or an empty box."""
    return np.asarray(np.isfinite(boxes).all(axis=1) & (boxes[:, 2:] > 0).all(axis=1))


class MaskScores(NamedTuple):
    j: float  # intersection over union
    f: float  # the F-measure of the boundary


def score_mask(mask: Mask, truth: Mask) -> MaskScores:
    """Return J and F for one object in one frame. Two empty masks agree fully."""
    if not (union := np.count_nonzero(mask | truth)):
        return MaskScores(1.0, 1.0)
    ours, theirs = _boundary(mask), _boundary(truth)
    radius = math.ceil(_BOUNDARY_TOLERANCE * math.hypot(*mask.shape))
    precision, recall = _share_near(ours, theirs, radius), _share_near(theirs, ours, radius)
    f = 2 * precision * recall / (precision + recall or 1)
    return MaskScores(np.count_nonzero(mask & truth) / union, f)


def score_sequence(frames: Iterable[tuple[Array, Array]]) -> dict[int, MaskScores]:
    """Return each true object's mean scores, from each frame's found and true label maps.

    The first and the last frame do not count, nor do those before an object shows in either map.
    """
    rows: list[dict[int, MaskScores]] = []
    objects: set[int] = set()
    for labels, truth in frames:
        found, true = (
            {*np.flatnonzero(np.bincount(one.ravel())).tolist()} for one in (labels, truth)
        )
        objects |= true - {0}
        rows.append({one: score_mask(labels == one, truth == one) for one in (found | true) - {0}})
    absent, means = MaskScores(1.0, 1.0), {}
    for one in sorted(objects):
        first = next(index for index, row in enumerate(rows) if one in row)
        if scored := rows[max(first, 1) : -1]:
            means[one] = pool_masks([row.get(one, absent) for row in scored])
    return means


def pool_masks(scores: Sequence[MaskScores]) -> MaskScores:
    return MaskScores(*np.mean(scores, axis=0).tolist())


def _boundary(mask: Mask) -> Mask:
    """Return the pixels that differ from the one to their right, below, or diagonally between."""
    wider = np.pad(mask, [(0, 1), (0, 1)], mode="edge")
    edge: Mask = (mask != wider[:-1, 1:]) | (mask != wider[1:, :-1]) | (mask != wider[1:, 1:])
    return edge


def _share_near(pixels: Mask, others: Mask, radius: int) -> float:
    import cv2

    if not pixels.any():
        return 1.0
    offsets = np.arange(-radius, radius + 1) ** 2
    disc = (offsets + offsets[:, None] <= radius**2).astype(np.uint8)
    return float(cv2.dilate(others.view(np.uint8), disc)[pixels].mean())
