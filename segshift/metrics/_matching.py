"""Matching the pixels of two boundaries one to one: as many as possible, and those closely."""

import heapq
import math

import numpy as np

from segshift._runtime._jit import inner_kernel, kernel
from segshift._types import Array

_UNMATCHED = 200.0  # tolerances: what a pair of outliers costs in the official benchmark
_CUT_OFF = 2**30  # hops, for a pixel from which none leads to a free one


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
    """Return the offsets of its rows, and how far each reaches to either side."""
    drops = np.arange(-int(tolerance), int(tolerance) + 1)
    return drops, np.sqrt(tolerance**2 - drops**2).astype(np.int64)


def _ranks(pixels: Array, size: Array) -> Array:
    """Return how many of the pixels come before each place, so that a run of a row is a range."""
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
    """Take turns for a while, and return the true pixels that are then still waiting."""
    first, count = 0, len(waiting)
    for _ in range(len(waiting) + len(true) // 2):
        if count == 0:
            break
        row, first, count = waiting[first], (first + 1) % len(waiting), count - 1
        best, least, second = -1, _CUT_OFF, _CUT_OFF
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
            owner[best], hops[best] = row, min(second + 1, _CUT_OFF) if least else 1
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
            partner[owner[column]], hops[column] = column, _CUT_OFF
    place = 0
    while place < queued:
        column, place = queue[place], place + 1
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
    """For each true pixel the found one, or -1. Both are (n, 2) rows and columns, in that order."""
    drops, reach = _disc(tolerance)
    width = max(true.max(initial=0), found.max(initial=0)) + len(drops)
    keys, middles = found @ [width, 1], (true @ [width, 1])[:, None] + drops * width
    starts, stops = keys.searchsorted(middles - reach), keys.searchsorted(middles + reach + 1)
    return _assign(true.copy(), found.copy(), starts, stops, _UNMATCHED * tolerance)


@kernel
def _assign(true: Array, found: Array, starts: Array, stops: Array, penalty: float) -> Array:
    """Shortest augmenting paths, ten times as quick as SciPy's here. Runs of `found` are in reach.

    A path ends at a free found pixel, or at a true one that gives up for the `penalty`.
    """
    partner, owner = np.full(len(true), -1), np.full(len(found), -1)
    price, lengths = np.zeros(len(found)), np.full(len(found), np.inf)
    came_from, reached = np.zeros(len(found), np.int64), np.zeros(len(found), np.int64)
    for source in range(len(true)):
        heap, count = [(penalty, -1 - source)], 0
        row, base = source, 0.0
        while True:
            for run in range(starts.shape[1]):
                for column in range(starts[row, run], stops[row, run]):
                    length = base + _distance(true, row, found, column) - price[column]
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
            base = length - _distance(true, row, found, end) + price[end]
            heapq.heappush(heap, (base + penalty, -1 - row))
        for place in range(count):
            column = reached[place]
            price[column] += min(lengths[column] - length, 0.0)
            lengths[column] = np.inf
        if end < 0:
            row = -1 - end
            end, partner[row] = partner[row], -1
        while end >= 0:
            row = owner[end] = came_from[end]
            end, partner[row] = partner[row], end
    return partner


@kernel
def _distance(first: Array, row: int, second: Array, other: int) -> float:
    down, across = first[row, 0] - second[other, 0], first[row, 1] - second[other, 1]
    return math.sqrt(down * down + across * across)
