"""Matching the pixels of two boundaries one to one: as many as possible, and those closely."""

import heapq
import math

import numpy as np

from segshift._runtime._jit import kernel
from segshift._types import Array

_UNMATCHED = 200.0  # tolerances: what a pair of outliers costs in the official benchmark


def partners(true: Array, found: Array, tolerance: float) -> Array:
    """For each true pixel the found one, or -1. Both are (n, 2) rows and columns, in that order."""
    drops = np.arange(-int(tolerance), int(tolerance) + 1)
    reach = np.sqrt(tolerance**2 - drops**2).astype(np.int64)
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
