"""Precision and recall of boundaries, as BSDS500's benchmark defines them."""

import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from segshift._errors import InputError
from segshift._types import Array

TOLERANCE = 0.0075  # of the diagonal
MOST_PIXELS = 200_000  # for the closest matching, whose time grows with about their square


class Matches(NamedTuple):
    """Counts of pixels, which add up over images."""

    recalled: int  # over all the true segmentations
    true: int
    confirmed: int  # by any of them
    found: int

    @classmethod
    def total(cls, images: Sequence[Self]) -> Self:
        return cls(*map(sum, zip(*images, strict=True)))

    @property
    def recall(self) -> float:
        return self.recalled / max(self.true, 1)

    @property
    def precision(self) -> float:
        return self.confirmed / max(self.found, 1)

    @property
    def f(self) -> float:
        return float(f_measure(self.precision, self.recall))


def f_measure(precision: Array | float, recall: Array | float) -> Array:
    return np.asarray(2 * precision * recall / np.maximum(precision + recall, 1e-300))


def boundary(labels: Array) -> Array:
    """The rows and columns of the thinned line that runs above and left of every border."""
    from skimage.morphology import thin

    wider = np.pad(labels, (0, 1), "edge")
    is_border = (labels != wider[1:, :-1]) | (labels != wider[:-1, 1:]) | (labels != wider[1:, 1:])
    return np.argwhere(thin(is_border))


def match(found: Array, truths: Sequence[Array], size: tuple[int, ...]) -> Matches:
    """Of one `boundary` with several."""
    from segshift.metrics._matching import most_pairs, partners  # the others need no compiler

    tolerance = TOLERANCE * math.hypot(*size)
    if len(truths) == 1:  # then it does not matter which pixels are matched
        pairs = most_pairs(truths[0], found, tolerance)
        return Matches(pairs, len(truths[0]), pairs, len(found))
    if (longest := max(map(len, [found, *truths]))) > MOST_PIXELS:
        raise InputError(
            f"A boundary has {longest:,} pixels. Against several true segmentations at once the "
            f"limit is {MOST_PIXELS:,}. Score against each by itself, or in parts."
        )
    paired = np.concatenate([partners(one, found, tolerance) for one in truths])
    matched = paired[paired >= 0]
    return Matches(len(matched), len(paired), len(np.unique(matched)), len(found))
