"""Score label maps against true ones.

Partitions follow BSDS500's benchmark, and objects follow the 2018 Data Science Bowl's.
"""

import math
from collections import Counter
from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from segshift._types import Array, Mask

_IOU_PERCENTS = range(50, 100, 5)


class RegionScores(NamedTuple):
    covering: float  # of the true regions by the found ones
    pri: float  # probabilistic Rand index
    vi: float  # variation of information, in bits
    ari: float  # adjusted Rand index
    fm: float  # Fowlkes-Mallows index
    weight: int  # pixels times true segmentations: the share in a pooled covering


def score_regions(labels: Array, truths: Sequence[Array]) -> RegionScores:
    """Return the mean scores over the true segmentations. Each value is a region, even 0."""
    found = _compact(labels)
    means = np.mean([_compare(found, _compact(truth)) for truth in truths], axis=0)
    covering, pri, vi, ari, fm = means.tolist()
    return RegionScores(covering, pri, vi, ari, fm, labels.size * len(truths))


def pool_regions(images: Sequence[RegionScores]) -> RegionScores:
    """Return the covering over all true regions, and the other scores' means over the images."""
    weight = sum(image.weight for image in images)
    covering = sum(image.covering * image.weight for image in images) / weight
    _, pri, vi, ari, fm, _ = np.mean(images, axis=0).tolist()
    return RegionScores(covering, pri, vi, ari, fm, weight)


def _value_counts(values: Array) -> tuple[Array, Array]:
    """Return the distinct values of whole numbers from 0, and their counts, by sorting if large."""
    if values.max() < 4 * len(values):
        counts = np.bincount(values)
        return np.flatnonzero(counts), counts[counts > 0]
    return np.unique(values, return_counts=True)


def _compact(labels: Array) -> Array:
    """Return the labels flattened, as whole numbers from 0 to below the number of pixels."""
    values = labels.ravel()
    if values.dtype.kind in "iu" and values.min() >= 0 and values.max() < len(values):
        return values.astype(np.int64)
    return np.unique(values, return_inverse=True)[1].astype(np.int64)


def covering(found: Array, true: Array) -> float:
    """Return the covering of the true regions by the found ones, given flat labels from 0."""
    found_sizes, true_sizes = np.bincount(found), np.bincount(true)
    keys, overlaps = _value_counts(found.astype(np.int64) * len(true_sizes) + true)
    rows, columns = np.divmod(keys, len(true_sizes))
    return _covering(found_sizes[rows], true_sizes, columns, overlaps)


def _covering(found_size: Array, true_sizes: Array, columns: Array, overlaps: Array) -> float:
    best = np.zeros(len(true_sizes))
    np.maximum.at(best, columns, overlaps / (found_size + true_sizes[columns] - overlaps))
    return float((best * true_sizes).sum() / true_sizes.sum())


def _compare(found: Array, true: Array) -> tuple[float, float, float, float, float]:
    pixels = len(found)
    found_sizes, true_sizes = np.bincount(found), np.bincount(true)
    keys, overlaps = _value_counts(found * len(true_sizes) + true)
    rows, columns = np.divmod(keys, len(true_sizes))
    found_size, true_size = found_sizes[rows], true_sizes[columns]

    covering = _covering(found_size, true_sizes, columns, overlaps)
    vi = (
        overlaps * (np.log2(found_size / overlaps) + np.log2(true_size / overlaps))
    ).sum() / pixels

    # Pairs of pixels in one region. Python's integers keep the products exact.
    in_both, in_found, in_true = (
        int((sizes * (sizes - 1) // 2).sum()) for sizes in (overlaps, found_sizes, true_sizes)
    )
    if in_both == in_found == in_true:
        return covering, 1, vi, 1, 1
    pairs = pixels * (pixels - 1) // 2
    rand = 1 - (in_found + in_true - 2 * in_both) / pairs
    chance = in_found * in_true
    ari = 2 * (in_both * pairs - chance) / ((in_found + in_true) * pairs - 2 * chance)
    return covering, rand, vi, ari, in_both / math.sqrt(chance) if chance else 0


def adjusted_scores(labels: Array, truth: Array) -> tuple[float, float]:
    """Return the ARI and the AMI (Vinh, Epps and Bailey, 2010), normalised by the mean entropy."""
    found, true = _compact(labels), _compact(truth)
    _, _, vi, ari, _ = _compare(found, true)
    if ari == 1:
        return 1.0, 1.0
    found_sizes, true_sizes = _value_counts(found)[1], _value_counts(true)[1]
    shares = np.concatenate([found_sizes, true_sizes]) / len(found)
    entropy = -(shares * np.log2(shares)).sum() / 2
    chance = _expected_information(found_sizes, true_sizes)
    return float(ari), float((entropy - vi / 2 - chance) / (entropy - chance))


def _expected_information(first_sizes: Array, second_sizes: Array) -> float:
    """Return the expected mutual information, in bits, of random partitions with these sizes."""
    from scipy.special import gammaln

    total, expected = int(first_sizes.sum()), 0.0
    log_factorial = gammaln(np.arange(total + 1) + 1.0)

    def log_choose(n: int, k: Array | int) -> Array:
        ways: Array = log_factorial[n] - log_factorial[k] - log_factorial[n - k]
        return ways

    tallies = (Counter(sizes.tolist()).items() for sizes in (first_sizes, second_sizes))
    for (a, a_groups), (b, b_groups) in product(*tallies):
        shared = np.arange(max(a + b - total, 1), min(a, b) + 1)
        odds = np.exp(
            log_choose(a, shared) + log_choose(total - a, b - shared) - log_choose(total, b)
        )
        information = shared / total * np.log2(shared * total / (a * b))
        expected += a_groups * b_groups * (odds * information).sum()
    return expected


class ObjectScores(NamedTuple):
    ap50: float  # matched / (matched + missed + false), where a match has an IoU of 0.5 or more
    ap: float  # its mean over the thresholds from 0.5 to 0.95
    count_error: float  # |found - true| / true
    found: int
    true: int


def score_objects(labels: Array, truth: Array, void: Mask | None = None) -> ObjectScores:
    """Return the scores of found objects against true ones. With no object at all, `ap` is 1.

    The maps have any number of axes. 0 is the background, and every other value is one object.
    The `void` pixels belong to no object.
    """
    labels = labels if void is None else np.where(void, 0, labels)
    ours, theirs = (_compact(one) + 1 for one in (labels, truth))
    ours[labels.ravel() == 0], theirs[truth.ravel() == 0] = 0, 0
    rows, columns, overlaps, unions = _overlaps(ours, theirs)
    found, true = (int(np.count_nonzero(np.unique(one))) for one in (rows, columns))
    shares = []
    for percent in _IOU_PERCENTS:
        is_match = (100 * overlaps >= percent * unions) & (rows > 0) & (columns > 0)
        # Only the two exact halves of an object can both match it.
        partners = sum(len(np.unique(one[is_match])) for one in (rows, columns))
        matched = partners - int(is_match.sum())
        shares.append(matched / (found + true - matched) if found or true else 1.0)
    return ObjectScores(
        shares[0], float(np.mean(shares)), abs(found - true) / max(true, 1), found, true
    )


def best_ious(labels: Array, truth: Array, count: int) -> Array:
    """Return for each of the labels 1 to `count` its highest IoU with a true object."""
    ours, theirs = labels.ravel().astype(np.int64), _compact(truth) + 1
    theirs[truth.ravel() == 0] = 0
    rows, columns, overlaps, unions = _overlaps(ours, theirs)
    best = np.zeros(count + 1)
    np.maximum.at(best, rows, (columns > 0) * overlaps / unions)
    return best[1:]


def _overlaps(ours: Array, theirs: Array) -> tuple[Array, Array, Array, Array]:
    """Return the pairs of labels that share pixels, with their intersections and unions."""
    our_areas, their_areas = np.bincount(ours), np.bincount(theirs)
    keys, overlaps = _value_counts(ours * len(their_areas) + theirs)
    rows, columns = np.divmod(keys, len(their_areas))
    return rows, columns, overlaps, our_areas[rows] + their_areas[columns] - overlaps


def pool_objects(images: Sequence[ObjectScores]) -> ObjectScores:
    """Return the means of the scores over the images, and the sums of the counts."""
    ap50, ap, count_error, _, _ = np.mean(images, axis=0).tolist()
    found, true = sum(one.found for one in images), sum(one.true for one in images)
    return ObjectScores(ap50, ap, count_error, found, true)


def pool_pages(pages: Sequence[ObjectScores]) -> ObjectScores:
    """Pool a stack's scores, less pages that are empty in both maps, which score 1 for nothing."""
    return pool_objects([one for one in pages if one.found or one.true] or pages)
