"""Choosing one bandwidth for all: run the algorithm over a range, and score the outcomes."""

from collections.abc import Callable
from functools import cache
from typing import Protocol

import numpy as np

from segshift._errors import InputError
from segshift._runtime._parallel import Progress
from segshift._types import Array, Labels, Mask
from segshift.bandwidth._choice import BandwidthChoice
from segshift.bandwidth._options import SelectionOptions
from segshift.bandwidth._sample import Sample
from segshift.bandwidth._silhouette import silhouettes
from segshift.bandwidth._stability import lifetimes, most_telling

_SCORES = {"silhouette": silhouettes, "stability": lifetimes}
_MOST_HALVINGS = 40
_WIDEST_RANGE = 1024


class Sweepable(Protocol):
    """Points or an image, with an algorithm and its options."""

    algo: str
    steps: int  # unless the user says otherwise

    @property
    def sample(self) -> Sample: ...

    def limits(self) -> tuple[float, float]:
        """The finest and the coarsest bandwidth that are worth trying."""

    def partition(self, bandwidth: float) -> tuple[Labels, int]:
        """The sample's labels in the result for all the data, and its number of clusters."""


def sweep(subject: Sweepable, options: SelectionOptions, progress: Progress) -> BandwidthChoice:
    @cache
    def run(bandwidth: float) -> tuple[Labels, int]:
        labels, count = subject.partition(bandwidth)
        return np.unique(labels, return_inverse=True)[1].astype(np.int32), count

    method, steps, results = options.method or "silhouette", options.steps or subject.steps, []
    with progress("Trying bandwidths", steps) as advance:
        low, high = options.ranges[0] if options.ranges else _find_range(subject, run)
        candidates = printable(np.geomspace(low, high, steps))
        for bandwidth in candidates.tolist():
            results.append(run(bandwidth))
            advance()
    outcomes, counts = map(np.array, zip(*results, strict=True))

    sample = subject.sample
    scores = _SCORES[method](sample, outcomes, (high / low) ** (1 / (steps - 1)))
    whole = ~np.array([sample.is_shattered(labels) for labels in outcomes])
    eligible = whole & (scores > 0) & [sample.is_split(labels) for labels in outcomes]
    is_lasting = method == "stability"
    preferred = most_telling(sample, outcomes, scores, eligible) if is_lasting else eligible
    best = best_run(scores, [preferred, whole & (counts > 1), whole])
    chosen = best[len(best) // 2]
    is_open_below = best[0] == 0 and sample.is_divisible(outcomes[0])
    one_cluster = bool(whole.any() and not eligible.any())
    return BandwidthChoice(
        bandwidth=float(candidates[chosen]),
        clusters=int(counts[chosen]),
        method=method,
        algo=subject.algo,
        candidates=candidates,
        cluster_counts=counts,
        scores=scores,
        eligible=eligible,
        one_cluster=one_cluster,
        at_range_end=bool(not one_cluster and (is_open_below or best[-1] == steps - 1)),
        sample_labels=outcomes,
    )


def printable(values: Array) -> Array:
    """With the fewest digits, from three on, that keep the two ends and leave no two equal."""
    for digits in range(3, 13):
        shortened = np.array([rounded(value, digits) for value in values])
        if np.diff(shortened).all() and np.allclose(shortened[[0, -1]], values[[0, -1]], 1e-11, 0):
            break
    return shortened


def rounded(value: float, digits: int = 3) -> float:
    return float(f"{value:.{digits}g}")


def _find_range(
    subject: Sweepable, run: Callable[[float], tuple[Labels, int]]
) -> tuple[float, float]:
    """By halving: from the last bandwidth with one cluster to the first with far too many."""
    (finest, coarsest), sample = subject.limits(), subject.sample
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
    """The longest run of steps with the top score, among the first kind of outcome that occurs."""
    for allowed in preferences:
        if allowed.any():
            best = np.flatnonzero(allowed & (scores == scores[allowed].max()))
            return max(np.split(best, np.flatnonzero(np.diff(best) > 1) + 1), key=len)
    return np.array([len(scores) - 1])
