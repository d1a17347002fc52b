"""Match two sets one to one at the greatest total gain, given only the pairs that may match."""

import heapq

import numpy as np

from segshift._runtime._jit import kernel
from segshift._types import Array


def best_matching(rows: Array, columns: Array, gains: Array) -> Array:
    """Return the indices of the pairs to take. Anything may stay unmatched, at a gain of 0.

    This is the method of shortest augmenting paths. A search ends at the first free column, so
    where pairs join only neighbours the time is about linear.
    """
    pairs = np.flatnonzero(gains > 0)
    if not len(pairs):
        return pairs
    pairs = pairs[np.argsort(rows[pairs], kind="stable")]
    rows, columns = rows[pairs].astype(np.int64), columns[pairs].astype(np.int64)
    starts = np.searchsorted(rows, np.arange(rows[-1] + 2))
    taken = _augment(starts, rows, columns, gains[pairs].astype(np.float64), columns.max() + 1)
    chosen: Array = pairs[taken[taken >= 0]]
    return chosen


@kernel
def _augment(starts: Array, rows: Array, columns: Array, gains: Array, count: int) -> Array:
    """Return each row's pair, or -1. A column's price is what its row would lose without it."""
    taken, owners = np.full(len(starts) - 1, -1), np.full(count, -1)
    prices, losses = np.zeros(count), np.zeros(count)
    via, reached, settled = np.full(count, -1), np.full(count, -1), np.full(count, -1)
    visited = np.full(count, -1)
    for new in range(len(taken)):
        # The path ends at a free column, or at a row that gives up. At first that is the new row.
        heap, seen = [(np.inf, -1)], 0
        row, loss, least, quitter, free = new, 0.0, 0.0, new, -1
        while True:
            for pair in range(starts[row], starts[row + 1]):
                column = columns[pair]
                further = loss + prices[column] - gains[pair]
                if settled[column] != new and (reached[column] != new or further < losses[column]):
                    losses[column], via[column], reached[column] = further, pair, new
                    heapq.heappush(heap, (further, column))
            nearest, column = heapq.heappop(heap)
            while column >= 0 and settled[column] == new:
                nearest, column = heapq.heappop(heap)
            if nearest >= least:
                break
            if owners[column] < 0:
                least, free = nearest, column
                break
            settled[column], visited[seen], row = new, column, owners[column]
            seen += 1
            loss = nearest + gains[taken[row]] - prices[column]
            if loss < least:
                least, quitter = loss, row
        for index in range(seen):
            prices[visited[index]] += least - losses[visited[index]]
        if free < 0 and quitter != new:
            free, taken[quitter] = columns[taken[quitter]], -1
        while free >= 0:
            row = rows[via[free]]
            owners[free], given_up, taken[row] = row, taken[row], via[free]
            free = columns[given_up] if given_up >= 0 else -1
    return taken
