"""A segmentation's scores at one level of detail, and the best that several levels allow."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from segshift._types import Array, Mask
from segshift.metrics._boundaries import Matches, boundary, f_measure, match
from segshift.metrics._partition import Scores, pool, score

REGION_MEASURES = "covering", "pri", "vi", "ari", "fm"
BOUNDARY_MEASURES = "boundary_f", "boundary_precision", "boundary_recall"
Values = dict[str, float]


class Level(NamedTuple):
    regions: Scores
    matches: Matches | None

    @classmethod
    def pooled(cls, images: Sequence[Self]) -> Self:
        matches = [one.matches for one in images if one.matches]
        return cls(
            pool([one.regions for one in images]), Matches.total(matches) if matches else None
        )

    def values(self) -> Values:
        values = dict(zip(REGION_MEASURES, self.regions, strict=False))
        if its := self.matches:
            values |= dict(zip(BOUNDARY_MEASURES, (its.f, its.precision, its.recall), strict=True))
        return values


def score_levels(
    maps: Sequence[Array], truths: Sequence[Array], boundaries: bool, void: Mask | None = None
) -> list[Level]:
    """The maps are images or volumes, and their `void` pixels do not count.

    A volume's boundaries are matched slice by slice.
    """
    size, known = maps[0].shape[-2:], slice(None) if void is None else ~void
    nearest = _nearest_known(void) if boundaries and void is not None else slice(None)

    def lines_of(labels: Array) -> list[Array]:
        return [boundary(one) for one in labels[nearest].reshape(-1, *size)]

    true_lines = [lines_of(one) for one in truths] if boundaries else None
    levels: list[Level] = []
    for place, labels in enumerate(maps):
        if place and np.array_equal(labels, maps[place - 1]):
            levels.append(levels[-1])
            continue
        matches = None
        if true_lines:
            slices = zip(lines_of(labels), *true_lines, strict=True)
            matches = Matches.total([match(found, true, size) for found, *true in slices])
        levels.append(Level(score(labels[known], [one[known] for one in truths]), matches))
    return levels


def _nearest_known(void: Mask) -> tuple[Array, ...]:
    """Return the index that fills void pixels, so that a void rim has one border, in its middle."""
    from scipy.ndimage import distance_transform_edt

    return tuple(distance_transform_edt(void, return_distances=False, return_indices=True))


def pooled_levels(images: Sequence[Sequence[Level]]) -> list[Level]:
    return [Level.pooled(level) for level in zip(*images, strict=True)]


def best_of(levels: Sequence[Level]) -> Level:
    """Each score at the level that suits it. Pooled over images, this is the OIS."""
    covering, pri, _, ari, fm, weight = map(max, zip(*(one.regions for one in levels), strict=True))
    regions = Scores(covering, pri, min(one.regions.vi for one in levels), ari, fm, weight)
    matches = [one.matches for one in levels if one.matches]
    return Level(regions, max(matches, key=lambda one: one.f, default=None))


def best_for_all(levels: Sequence[Level]) -> Values:
    """The ODS of pooled levels. The best F may lie on the curve between two of them."""
    values = best_of(levels).values()
    if levels[0].matches:
        places = np.linspace(0, len(levels) - 1, 99 * (len(levels) - 1) + 1)
        precision, recall = (np.interp(places, range(len(levels)), one) for one in curve(levels))
        f = f_measure(precision, recall)
        best = (float(one[f.argmax()]) for one in (f, precision, recall))
        values |= dict(zip(BOUNDARY_MEASURES, best, strict=True))
    return values


def curve(levels: Sequence[Level]) -> Array:
    """The precisions, and the recalls."""
    return np.array(
        [[one.matches.precision, one.matches.recall] for one in levels if one.matches]
    ).T


def average_precision(levels: Sequence[Level]) -> float:
    """The area under the curve, as far as it reaches."""
    precision, recall = curve(levels)
    recall, places = np.unique(recall, return_index=True)
    if len(recall) == 1:
        return 0.0
    return float(np.interp(np.linspace(0, 1, 101), recall, precision[places], 0, 0).sum() / 100)
