"""Score boundaries by precision and recall, and find the best level of detail (ODS and OIS).

Both follow BSDS500's benchmark. The pixels of two boundaries are matched one to one: as many as
possible, and those closely.
"""

import heapq
import math
from collections.abc import Iterable, Sequence
from itertools import accumulate, compress, islice, pairwise
from typing import NamedTuple, Self

import numpy as np

from segshift._errors import InputError
from segshift._runtime._jit import inner_kernel, kernel
from segshift._runtime._parallel import in_parallel
from segshift._types import Array, Mask
from segshift.metrics._partitions import RegionScores, pool_regions, score_regions

_TOLERANCE = 0.0075  # of the diagonal
MOST_PIXELS = 200_000  # for the closest matching, whose time grows with about their square

_PIXELS_AT_ONCE = 5_000_000  # of the label maps that are held for scoring
_UNMATCHED = 200.0  # tolerances: what a pair of outliers costs in the official benchmark
_UNREACHABLE = 2**30  # hops, for a pixel from which none leads to a free one

REGION_MEASURES = "covering", "pri", "vi", "ari", "fm"
BOUNDARY_MEASURES = "boundary_f", "boundary_precision", "boundary_recall"
_Values = dict[str, float]


class Matches(NamedTuple):
    """Matches count boundary pixels, so they add up over images."""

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


class Level(NamedTuple):
    """A level holds a segmentation's scores at one level of detail."""

    regions: RegionScores
    matches: Matches | None

    @classmethod
    def pooled(cls, images: Sequence[Self]) -> Self:
        matches = [one.matches for one in images if one.matches]
        return cls(
            pool_regions([one.regions for one in images]),
            Matches.total(matches) if matches else None,
        )

    def values(self) -> _Values:
        values = dict(zip(REGION_MEASURES, self.regions, strict=False))
        if its := self.matches:
            values |= dict(zip(BOUNDARY_MEASURES, (its.f, its.precision, its.recall), strict=True))
        return values


def score_levels(
    maps: Iterable[Array], truths: Sequence[Array], boundaries: bool, void: Mask | None = None
) -> list[Level]:
    """Return the scores of each label map, an image or a volume. `void` pixels do not count.

    A volume's boundaries are matched slice by slice. The maps are taken a few at a time, and none
    is asked for while others are scored.
    """
    size, known = truths[0].shape[-2:], slice(None) if void is None else ~void
    nearest = _nearest_known(void) if boundaries and void is not None else slice(None)

    def lines_of(labels: Array) -> list[Array]:
        return [boundary(one) for one in labels[nearest].reshape(-1, *size)]

    true_lines = [lines_of(one) for one in truths] if boundaries else None

    def score(labels: Array) -> Level:
        matches = None
        if true_lines:
            slices = zip(lines_of(labels), *true_lines, strict=True)
            matches = Matches.total([match(found, true, size) for found, *true in slices])
        return Level(score_regions(labels[known], [one[known] for one in truths]), matches)

    levels: list[Level] = []
    remaining, count = iter(maps), max(_PIXELS_AT_ONCE // truths[0].size, 1)
    while batch := [*islice(remaining, count)]:
        is_new = [True, *(not np.array_equal(*pair) for pair in pairwise(batch))]
        scored = in_parallel(score, [*compress(batch, is_new)])
        levels += [scored[number - 1] for number in accumulate(is_new)]
    return levels


def pooled_levels(images: Sequence[Sequence[Level]]) -> list[Level]:
    return [Level.pooled(level) for level in zip(*images, strict=True)]


def best_of(levels: Sequence[Level]) -> Level:
    """Return each score at its own best level. Pooled over images, this is the OIS."""
    covering, pri, _, ari, fm, weight = map(max, zip(*(one.regions for one in levels), strict=True))
    regions = RegionScores(covering, pri, min(one.regions.vi for one in levels), ari, fm, weight)
    matches = [one.matches for one in levels if one.matches]
    return Level(regions, max(matches, key=lambda one: one.f, default=None))


def best_for_all(levels: Sequence[Level]) -> _Values:
    """Return the ODS scores of pooled levels. The best F may lie on the curve between two."""
    values = best_of(levels).values()
    if levels[0].matches:
        steps = np.linspace(0, len(levels) - 1, 99 * (len(levels) - 1) + 1)
        precision, recall = (np.interp(steps, range(len(levels)), one) for one in curve(levels))
        f = f_measure(precision, recall)
        best = (float(one[f.argmax()]) for one in (f, precision, recall))
        values |= dict(zip(BOUNDARY_MEASURES, best, strict=True))
    return values


def curve(levels: Sequence[Level]) -> Array:
    """Return the (2, levels) precisions and recalls."""
    return np.array(
        [[one.matches.precision, one.matches.recall] for one in levels if one.matches]
    ).T


def average_precision(levels: Sequence[Level]) -> float:
    """Return the area under the precision-recall curve, as far as the curve reaches."""
    precision, recall = curve(levels)
    recall, indices = np.unique(recall, return_index=True)
    if len(recall) == 1:
        return 0.0
    return float(np.interp(np.linspace(0, 1, 101), recall, precision[indices], 0, 0).sum() / 100)


def _nearest_known(void: Mask) -> tuple[Array, ...]:
    """Return the index that fills void pixels, so that a void outline has one border, midway."""
    from scipy.ndimage import distance_transform_edt

    return tuple(distance_transform_edt(void, return_distances=False, return_indices=True))


def boundary(labels: Array) -> Array:
    """Return the (n, 2) rows and columns of a thinned line above and left of every border."""
    from skimage.morphology import thin

    wider = np.pad(labels, (0, 1), "edge")
    is_border = (labels != wider[1:, :-1]) | (labels != wider[:-1, 1:]) | (labels != wider[1:, 1:])
    return np.argwhere(thin(is_border))


def match(found: Array, truths: Sequence[Array], size: tuple[int, ...]) -> Matches:
    """Match one found `boundary` with each true one, and return the counts of pixels."""
    tolerance = _TOLERANCE * math.hypot(*size)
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


def most_pairs(true: Array, found: Array, tolerance: float) -> int:
    """Return how many pairs `partners` can make at most, in nearly linear time.

    This is push-relabel: a true pixel takes the found one from which the fewest displacements lead
    to a free one, and displaces its owner. Those counts are renewed now and then.
    """
    if not (len(true) and len(found)):
        return 0
    drops, reach = _disc(tolerance)
    nearest_first = np.argsort(np.abs(drops), kind="stable")
    disc = np.column_stack([drops, reach])[nearest_first]
    size = np.maximum(true.max(axis=0), found.max(axis=0)) + 1
    true, found = np.ascontiguousarray(true), np.ascontiguousarray(found)
    true_ranks, found_ranks = _ranks(true, size), _ranks(found, size)
    owner, hops = np.full(len(found), -1, np.int32), np.zeros(len(found), np.int32)
    waiting = np.arange(len(true), dtype=np.int32)
    while len(waiting):
        waiting = _push(true, found_ranks, disc, owner, hops, waiting)
        _count_hops(found, true_ranks, disc, owner, hops)
    return int(np.count_nonzero(owner >= 0))


def _disc(tolerance: float) -> tuple[Array, Array]:
    """Return the offsets of a disc's rows, and how far each reaches to either side."""
    drops = np.arange(-int(tolerance), int(tolerance) + 1)
    return drops, np.sqrt(tolerance**2 - drops**2).astype(np.int64)


def _ranks(pixels: Array, size: Array) -> Array:
    """Return how many of the pixels precede each position, so that a run of a row is a range."""
    ranks = np.zeros((size[0], size[1] + 1), np.int32)
    ranks[pixels[:, 0], pixels[:, 1] + 1] = 1
    np.cumsum(ranks, out=ranks.reshape(-1))
    return ranks


@inner_kernel
def _in_reach(y: int, x: int, reach: int, ranks: Array) -> tuple[int, int]:
    if not 0 <= y < len(ranks):
        return 0, 0
    return ranks[y, max(x - reach, 0)], ranks[y, min(x + reach + 1, ranks.shape[1] - 1)]


@kernel
def _push(
    true: Array, ranks: Array, disc: Array, owner: Array, hops: Array, waiting: Array
) -> Array:
    """Do one round of pushes, and return the true pixels that are then still waiting."""
    first, count = 0, len(waiting)
    for _ in range(len(waiting) + len(true) // 2):
        if count == 0:
            break
        row, first, count = waiting[first], (first + 1) % len(waiting), count - 1
        best, least, second = -1, _UNREACHABLE, _UNREACHABLE
        for run in range(len(disc)):
            start, stop = _in_reach(true[row, 0] + disc[run, 0], true[row, 1], disc[run, 1], ranks)
            for column in range(start, stop):
                if hops[column] < least:
                    best, least, second = column, hops[column], least
                else:
                    second = min(second, hops[column])
            if least == 0:
                break
        if best >= 0:
            if owner[best] >= 0:
                waiting[(first + count) % len(waiting)], count = owner[best], count + 1
            owner[best], hops[best] = row, min(second + 1, _UNREACHABLE) if least else 1
    return waiting[(first + np.arange(count)) % len(waiting)]


@kernel
def _count_hops(found: Array, ranks: Array, disc: Array, owner: Array, hops: Array) -> None:
    """Search back from the free found pixels. `skip` leads past the true ones that were seen."""
    partner, skip = np.full(ranks[-1, -1], -1, np.int32), np.arange(ranks[-1, -1] + 1)
    queue, queued = np.empty(len(found), np.int32), 0
    for column in range(len(found)):
        if owner[column] < 0:
            queue[queued], queued = column, queued + 1
        else:
            partner[owner[column]], hops[column] = column, _UNREACHABLE
    index = 0
    while index < queued:
        column, index = queue[index], index + 1
        for run in range(len(disc)):
            y, x = found[column, 0] + disc[run, 0], found[column, 1]
            row, stop = _in_reach(y, x, disc[run, 1], ranks)
            while row < stop:
                if skip[row] == row:
                    skip[row] = row + 1
                    if partner[row] >= 0:
                        hops[partner[row]] = hops[column] + 1
                        queue[queued], queued = partner[row], queued + 1
                skip[row] = skip[skip[row]]
                row = skip[row]


def partners(true: Array, found: Array, tolerance: float) -> Array:
    """Return the index of each true pixel's found partner, or -1.

    Both boundaries are (n, 2) rows and columns, in raster order.
    """
    drops, reach = _disc(tolerance)
    width = max(true.max(initial=0), found.max(initial=0)) + len(drops)
    keys, middles = found @ [width, 1], (true @ [width, 1])[:, None] + drops * width
    starts, stops = keys.searchsorted(middles - reach), keys.searchsorted(middles + reach + 1)
    return _assign(true.copy(), found.copy(), starts, stops, _UNMATCHED * tolerance)


@kernel
def _assign(true: Array, found: Array, starts: Array, stops: Array, penalty: float) -> Array:
    """Return `partners` by shortest augmenting paths, ten times as fast as SciPy's here.

    The runs of `found` from `starts` to `stops` are in reach. A path ends at a free found pixel,
    or at a true one that stays unmatched for the `penalty`.
    """
    partner, owner = np.full(len(true), -1), np.full(len(found), -1)
    potential, lengths = np.zeros(len(found)), np.full(len(found), np.inf)
    came_from, reached = np.zeros(len(found), np.int64), np.zeros(len(found), np.int64)
    for source in range(len(true)):
        heap, count = [(penalty, -1 - source)], 0
        row, base = source, 0.0
        while True:
            for run in range(starts.shape[1]):
                for column in range(starts[row, run], stops[row, run]):
                    length = base + _distance(true, row, found, column) - potential[column]
                    if length < lengths[column] - 1e-9:
                        if lengths[column] == np.inf:
                            reached[count], count = column, count + 1
                        lengths[column], came_from[column] = length, row
                        heapq.heappush(heap, (length, column))
            length, end = heapq.heappop(heap)
            while end >= 0 and length > lengths[end]:
                length, end = heapq.heappop(heap)
            if end < 0 or owner[end] < 0:
                break
            row = owner[end]
            base = length - _distance(true, row, found, end) + potential[end]
            heapq.heappush(heap, (base + penalty, -1 - row))
        for index in range(count):
            column = reached[index]
            potential[column] += min(lengths[column] - length, 0.0)
            lengths[column] = np.inf
        if end < 0:
            row = -1 - end
            end, partner[row] = partner[row], -1
        while end >= 0:
            row = owner[end] = came_from[end]
            end, partner[row] = partner[row], end
    return partner


@inner_kernel
def _distance(first: Array, row: int, second: Array, other: int) -> float:
    down, across = first[row, 0] - second[other, 0], first[row, 1] - second[other, 1]
    return math.sqrt(down * down + across * across)
