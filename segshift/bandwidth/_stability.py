"""How long each outcome lasts as the bandwidth changes (Cheng, TPAMI 1995, section V.B)."""

from functools import cache

import numpy as np

from segshift._types import Array, Labels, Mask
from segshift.bandwidth._sample import Sample
from segshift.bandwidth._silhouette import silhouette

# Among many points some always change sides, so outcomes count as partly the same from this ARI on.
_ALIKE = 0.9
_CLEARLY_LASTING = 1.6  # a factor; points without clusters come up to about 1.3


def lifetimes(sample: Sample, outcomes: Array, step: float) -> Array:
    """For each outcome, the factor in bandwidth over which it lasts. `step` is that of one step."""

    @cache
    def sameness(first: int, second: int) -> float:
        agreement = _agreement(outcomes[first], outcomes[second], sample.weights)
        return (agreement - _ALIKE) / (1 - _ALIKE)

    lengths = np.ones(len(outcomes))
    for here in range(len(outcomes)):
        for direction in range(here - 1, -1, -1), range(here + 1, len(outcomes)):
            for there in direction:
                if (share := sameness(*sorted((here, there)))) <= 0:
                    break
                lengths[here] += share
    factors: Array = step ** lengths.round(9)
    return factors


def most_telling(sample: Sample, outcomes: Array, lifetimes: Array, eligible: Mask) -> Mask:
    """The steps of the outcome that lasts longest, or of a finer one that is better separated.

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
        eligible & [_agreement(best, one, sample.weights) > _ALIKE for one in outcomes]
    )


def _agreement(first: Labels, second: Labels, weights: Array) -> float:
    """The adjusted Rand index, for pairs drawn by weight."""
    both = np.unique(first * len(first) + second, return_inverse=True)[1]
    in_first, in_second, in_both = (
        np.square(np.bincount(labels, weights) / weights.sum()).sum()
        for labels in (first, second, both)
    )
    most, chance = (in_first + in_second) / 2, in_first * in_second
    return (
        1.0 if both.max() == first.max() == second.max() else (in_both - chance) / (most - chance)
    )
