"""Choose one bandwidth for all points: run the algorithm over a range, and score the outcomes.

The scores are the silhouette, by which the GridShift paper chooses (section 4.1), and how long an
outcome lasts as the bandwidth changes (Cheng, TPAMI 1995, section V.B).
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple, Protocol

import numpy as np

from segshift._errors import InputError
from segshift._runtime._parallel import Progress
from segshift._types import Array, Labels, Mask
from segshift.bandwidth._options import BandwidthChoice, SelectionOptions

_SAMPLE_SIZE = 1500
_LEAST_RUNNER_UP = 1 / 15  # of the largest cluster; anything smaller counts as outliers
_FEW_CLUSTERS = 20

_MOST_HALVINGS = 40
_WIDEST_RANGE = 1024

# Among many points some always change sides, so outcomes count as partly the same from this ARI on.
_LEAST_ARI = 0.9
_CLEARLY_LASTING = 1.6  # a factor; points without clusters come up to about 1.3


class Sample(NamedTuple):
    """Outcomes are scored on a small sample, so that no score is quadratic in the data."""

    rows: Array  # (m,) their indices in the data
    weights: Array  # (m,)
    own: Array  # (m,) the part of a weight that is the point itself; the rest is its copies
    distances: Array  # (m, m) finite

    def is_split(self, labels: Labels) -> bool:
        """Return whether there is more than one cluster, not counting a few outliers."""
        sizes = np.sort(np.bincount(labels, self.weights))
        return len(sizes) > 1 and bool(sizes[-2] >= _LEAST_RUNNER_UP * sizes[-1])

    def is_divisible(self, labels: Labels) -> bool:
        """Return whether some cluster holds points that differ, so that it could be split."""
        return bool(self.distances.any(where=labels[:, None] == labels))

    def is_shattered(self, labels: Labels) -> bool:
        """Return whether the clusters are little more than single points."""
        points = (self.weights / self.own).sum()
        most = min(max(len(labels) / 4, _FEW_CLUSTERS), max(points * 3 / 4, 1))
        return bool(labels.max() + 1 > most)


class _Sweepable(Protocol):
    """A sweep runs on points or an image, with an algorithm and its options."""

    algo: str
    steps: int  # unless the user says otherwise

    @property
    def sample(self) -> Sample: ...

    def limits(self) -> tuple[float, float]:
        """Return the finest and the coarsest bandwidth that are worth trying."""

    def partition(self, bandwidth: float) -> tuple[Labels, int]:
        """Cluster all the data, and return the sample's labels and the number of clusters."""


def sweep(selector: _Sweepable, options: SelectionOptions, progress: Progress) -> BandwidthChoice:
    @cache
    def run(bandwidth: float) -> tuple[Labels, int]:
        labels, count = selector.partition(bandwidth)
        return np.unique(labels, return_inverse=True)[1].astype(np.int32), count

    method, steps, results = options.method or "silhouette", options.steps or selector.steps, []
    with progress("Trying bandwidths", steps) as advance:
        low, high = options.ranges[0] if options.ranges else _find_range(selector, run)
        candidates = printable(np.geomspace(low, high, steps))
        for bandwidth in candidates.tolist():
            results.append(run(bandwidth))
            advance()
    outcomes, counts = map(np.array, zip(*results, strict=True))

    sample = selector.sample
    scores = _SCORES[method](sample, outcomes, (high / low) ** (1 / (steps - 1)))
    whole = ~np.array([sample.is_shattered(labels) for labels in outcomes])
    eligible = whole & (scores > 0) & [sample.is_split(labels) for labels in outcomes]
    is_lasting = method == "stability"
    preferred = _preferred_steps(sample, outcomes, scores, eligible) if is_lasting else eligible
    best = best_run(scores, [preferred, whole & (counts > 1), whole])
    chosen = best[len(best) // 2]
    is_open_below = best[0] == 0 and sample.is_divisible(outcomes[0])
    one_cluster = bool(whole.any() and not eligible.any())
    return BandwidthChoice(
        bandwidth=float(candidates[chosen]),
        clusters=int(counts[chosen]),
        method=method,
        algo=selector.algo,
        candidates=candidates,
        cluster_counts=counts,
        scores=scores,
        eligible=eligible,
        one_cluster=one_cluster,
        at_range_end=bool(not one_cluster and (is_open_below or best[-1] == steps - 1)),
        sample_labels=outcomes,
    )


def draw_evenly(count: int, size: int = _SAMPLE_SIZE) -> Array:
    """Return up to `size` of `count` rows, ascending, drawn uniformly with a fixed seed."""
    return np.sort(np.random.default_rng(0).choice(count, min(count, size), replace=False))


def draw_weighted(weights: Array) -> tuple[Array, Array]:
    """Return rows drawn by weight, and the weights with which they stand for all."""
    if len(weights) <= _SAMPLE_SIZE or not np.ptp(weights):
        rows = draw_evenly(len(weights))
        return rows, weights[rows]
    drawn = np.random.default_rng(0).choice(len(weights), _SAMPLE_SIZE, p=weights / weights.sum())
    rows, repeats = np.unique(drawn, return_counts=True)
    return rows, repeats / _SAMPLE_SIZE


def draw_heavy(weights: Array, size: int) -> tuple[Array, Array]:
    """Return the heavy rows and a systematic sample of the light ones, with their new weights."""
    falling = np.sort(weights)[::-1]
    steps = falling[::-1].cumsum()[::-1][:size] / np.arange(size, 0, -1)
    step = steps[np.argmax(falling[:size] <= steps)]
    rounded_totals = np.floor(np.minimum(weights / step, 1).cumsum() + 0.5)
    rows = np.flatnonzero(np.diff(rounded_totals, prepend=0))
    return rows, np.maximum(weights[rows], step)


def _lifetimes(sample: Sample, outcomes: Array, step: float) -> Array:
    """Return the factor in bandwidth over which each outcome lasts. `step` is that of one step."""

    @cache
    def sameness(first: int, second: int) -> float:
        agreement = _agreement(outcomes[first], outcomes[second], sample.weights)
        return (agreement - _LEAST_ARI) / (1 - _LEAST_ARI)

    lengths = np.ones(len(outcomes))
    for here in range(len(outcomes)):
        for direction in range(here - 1, -1, -1), range(here + 1, len(outcomes)):
            for there in direction:
                if (share := sameness(*sorted((here, there)))) <= 0:
                    break
                lengths[here] += share
    factors: Array = step ** lengths.round(9)
    return factors


def _silhouettes(sample: Sample, outcomes: Array, step: float) -> Array:
    return np.array([silhouette(sample, labels) for labels in outcomes])


_SCORES = {"silhouette": _silhouettes, "stability": _lifetimes}


def printable(values: Array) -> Array:
    """Round to the fewest digits, from three on, that keep both ends and leave no two equal."""
    for digits in range(3, 13):
        shortened = np.array([rounded(value, digits) for value in values])
        if np.diff(shortened).all() and np.allclose(shortened[[0, -1]], values[[0, -1]], 1e-11, 0):
            break
    return shortened


def rounded(value: float, digits: int = 3) -> float:
    return float(f"{value:.{digits}g}")


def _find_range(
    selector: _Sweepable, run: Callable[[float], tuple[Labels, int]]
) -> tuple[float, float]:
    """Halve to find the range from the last bandwidth with one cluster to one with too many."""
    (finest, coarsest), sample = selector.limits(), selector.sample
    low = high = rounded(coarsest)
    is_split = sample.is_split(run(low)[0])
    for _ in range(_MOST_HALVINGS):
        if low <= rounded(finest) or low * _WIDEST_RANGE <= high:
            break
        try:
            labels, _ = run(lower := rounded(max(low / 2, finest)))
        except InputError:  # no seed is in reach any more, or the memory runs out
            break
        low, is_split = lower, is_split or sample.is_split(labels)
        if sample.is_shattered(labels):
            break
        if not is_split:
            high = low
    return low, max(high, rounded(4 * low))


def best_run(scores: Array, preferences: list[Mask]) -> Array:
    """Return the longest run of top-scoring steps, in the first of `preferences` that has any."""
    for allowed in preferences:
        if allowed.any():
            best = np.flatnonzero(allowed & (scores == scores[allowed].max()))
            return max(np.split(best, np.flatnonzero(np.diff(best) > 1) + 1), key=len)
    return np.array([len(scores) - 1])


def silhouette(sample: Sample, labels: Labels) -> float:
    """Return the weighted mean silhouette of labels from 0. One cluster or a lone point has 0."""
    from scipy.sparse import csr_array

    if not labels.any():
        return 0.0
    points, sizes = np.arange(len(labels)), np.bincount(labels, sample.weights)
    totals = csr_array((sample.weights, (labels, points))) @ sample.distances
    others = sizes[labels] - sample.own
    within = totals[labels, points] / np.where(others > 0, others, np.inf)
    totals[labels, points] = np.inf
    between = (totals / sizes[:, None]).min(axis=0)
    larger = np.maximum(within, between)
    scores = (between - within) / np.where((others > 0) & (larger > 0), larger, np.inf)
    return float(np.average(scores, weights=sample.weights))


def _preferred_steps(sample: Sample, outcomes: Array, lifetimes: Array, eligible: Mask) -> Mask:
    """Return a mask of the longest-lasting outcome, or of a finer one that is better separated.

    Where clusters form groups, the groups last longer, since the gaps between them are wider. So
    the finer one need only last clearly, and half as long.
    """
    longest = int(np.argmax(lifetimes * eligible))
    least = max(_CLEARLY_LASTING, lifetimes[longest] ** 0.5)
    rivals = np.flatnonzero((eligible & (lifetimes >= least))[: longest + 1])
    if len(rivals) == 0:
        return eligible
    best = outcomes[max(rivals, key=lambda step: silhouette(sample, outcomes[step]))]
    return np.asarray(
        eligible & [_agreement(best, one, sample.weights) > _LEAST_ARI for one in outcomes]
    )


def _agreement(first: Labels, second: Labels, weights: Array) -> float:
    """Return the adjusted Rand index, for pairs drawn by weight."""
    both = np.unique(first * len(first) + second, return_inverse=True)[1]
    in_first, in_second, in_both = (
        np.square(np.bincount(labels, weights) / weights.sum()).sum()
        for labels in (first, second, both)
    )
    most, chance = (in_first + in_second) / 2, in_first * in_second
    return (
        1.0 if both.max() == first.max() == second.max() else (in_both - chance) / (most - chance)
    )
