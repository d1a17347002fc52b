"""The scores of DAVIS for masks (Perazzi and others, CVPR 2016)."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import cv2
import numpy as np

from segshift._types import Array, Mask

_TOLERANCE = 0.008  # of the frame's diagonal


class Scores(NamedTuple):
    j: float  # intersection over union
    f: float  # the F-measure of the boundary


def score(mask: Mask, truth: Mask) -> Scores:
    """Of one object in one frame. Two empty masks agree fully."""
    if not (union := np.count_nonzero(mask | truth)):
        return Scores(1.0, 1.0)
    ours, theirs = _boundary(mask), _boundary(truth)
    radius = math.ceil(_TOLERANCE * math.hypot(*mask.shape))
    precision, recall = _share_near(ours, theirs, radius), _share_near(theirs, ours, radius)
    f = 2 * precision * recall / (precision + recall or 1)
    return Scores(np.count_nonzero(mask & truth) / union, f)


def score_sequence(frames: Iterable[tuple[Array, Array]]) -> dict[int, Scores]:
    """Return each true object's means, from pairs of label maps: found and true.

    The frames before an object first shows in either do not count for it.
    """
    rows: list[dict[int, Scores]] = []
    objects: set[int] = set()
    for labels, truth in frames:
        found, true = (
            {*np.flatnonzero(np.bincount(one.ravel())).tolist()} for one in (labels, truth)
        )
        objects |= true - {0}
        rows.append({one: score(labels == one, truth == one) for one in (found | true) - {0}})
    absent, means = Scores(1.0, 1.0), {}
    for one in sorted(objects):
        first = next(place for place, row in enumerate(rows) if one in row)
        if scored := rows[max(first, 1) : -1]:
            means[one] = pool([row.get(one, absent) for row in scored])
    return means


def pool(scores: Sequence[Scores]) -> Scores:
    return Scores(*np.mean(scores, axis=0).tolist())


def _boundary(mask: Mask) -> Mask:
    """The pixels that differ from the one to their right, below, or both."""
    wider = np.pad(mask, [(0, 1), (0, 1)], mode="edge")
    edge: Mask = (mask != wider[:-1, 1:]) | (mask != wider[1:, :-1]) | (mask != wider[1:, 1:])
    return edge


def _share_near(pixels: Mask, others: Mask, radius: int) -> float:
    if not pixels.any():
        return 1.0
    offsets = np.arange(-radius, radius + 1) ** 2
    disc = (offsets + offsets[:, None] <= radius**2).astype(np.uint8)
    return float(cv2.dilate(others.view(np.uint8), disc)[pixels].mean())
