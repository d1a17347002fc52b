"""Scores of found objects against true ones, as the 2018 Data Science Bowl defines them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from segshift._types import Array, Mask
from segshift.metrics._partition import compact, tally

_PERCENTS = range(50, 100, 5)  # of intersection over union


class Scores(NamedTuple):
    ap50: float  # matched / (matched + missed + false), where a match has an IoU of 0.5 or more
    ap: float  # its mean over the thresholds from 0.5 to 0.95
    count_error: float  # |found - true| / true
    found: int
    true: int


def score(labels: Array, truth: Array, void: Mask | None = None) -> Scores:
    """0 is the background, and every other value one object. With no object at all, ap is 1.

    The maps have any number of axes. Their `void` pixels belong to no object.
    """
    labels = labels if void is None else np.where(void, 0, labels)
    ours, theirs = (compact(one) + 1 for one in (labels, truth))
    ours[labels.ravel() == 0], theirs[truth.ravel() == 0] = 0, 0
    our_areas, their_areas = np.bincount(ours), np.bincount(theirs)
    found, true = (int(np.count_nonzero(areas[1:])) for areas in (our_areas, their_areas))
    keys, overlaps = tally(ours * len(their_areas) + theirs)
    rows, columns = np.divmod(keys, len(their_areas))
    unions = our_areas[rows] + their_areas[columns] - overlaps
    shares = []
    for percent in _PERCENTS:
        is_match = (100 * overlaps >= percent * unions) & (rows > 0) & (columns > 0)
        # Only the two exact halves of an object can both match it.
        partners = sum(len(np.unique(one[is_match])) for one in (rows, columns))
        matched = partners - int(is_match.sum())
        shares.append(matched / (found + true - matched) if found or true else 1.0)
    return Scores(shares[0], float(np.mean(shares)), abs(found - true) / max(true, 1), found, true)


def pool(images: Sequence[Scores]) -> Scores:
    """The scores' means over the images, and the counts' sums."""
    ap50, ap, count_error, _, _ = np.mean(images, axis=0).tolist()
    found, true = sum(one.found for one in images), sum(one.true for one in images)
    return Scores(ap50, ap, count_error, found, true)


def pool_pages(pages: Sequence[Scores]) -> Scores:
    """Pages that are empty on both sides are left out, since they would score 1 for nothing."""
    return pool([one for one in pages if one.found or one.true] or pages)
