"""Scores of one target's boxes, by OTB's one-pass protocol."""

import numpy as np

from segshift._types import Array

_THRESHOLDS = np.linspace(0, 1, 21)
_PRECISION_PIXELS = 20


def success_auc(boxes: Array, truth: Array) -> float:
    """Over 21 thresholds, the mean share of (n, 4) boxes whose IoU is above the threshold."""
    far = np.minimum(boxes[:, :2] + boxes[:, 2:], truth[:, :2] + truth[:, 2:])
    common = (far - np.maximum(boxes[:, :2], truth[:, :2])).clip(0).prod(axis=1)
    overlaps = common / (boxes[:, 2:].prod(axis=1) + truth[:, 2:].prod(axis=1) - common)
    return float((overlaps[:, None] > _THRESHOLDS).mean())


def precision(boxes: Array, truth: Array) -> float:
    """The share of (n, 4) boxes whose centre is within 20 pixels of the true one."""
    offsets = boxes - truth
    errors = np.linalg.norm(offsets[:, :2] + offsets[:, 2:] / 2, axis=1)
    return float((errors <= _PRECISION_PIXELS).mean())
