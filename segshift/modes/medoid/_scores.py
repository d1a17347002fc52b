"""Medoid shift's scores, kept up to date as items come and go (Sheikh et al., section 4).

The score of medoid j for item i is the sum over k of pulls[i, k] times squares[k, j]. Subtracting
the terms of an item that leaves would build up rounding until it decided ties. So the terms added
and those taken back are summed apart. Both sums are accurate, which bounds the error of their
difference; a row whose medoid is in doubt within that bound is computed afresh.
"""

import numpy as np

from segshift._runtime._jit import kernel, vector_kernel
from segshift._runtime._parallel import in_parallel, spans
from segshift._types import Array, u32
from segshift.modes._kernels import TIE, Profile
from segshift.modes.medoid._medoidshift import ROWS_AT_ONCE, pulls_of

_MOST_UPDATES = 4000  # before the sums start afresh
_ROUNDING = 2e-12  # bounds the relative error of a sum of so many
_SPARE = 1.25  # room for more items, since growing copies everything
_FEW = 32  # items; the terms of more are added up by BLAS
_IN_DOUBT = -1


class MedoidScores:
    """Each item has a slot: a row and a column of every matrix. A free slot pulls on nothing."""

    def __init__(self, profile: Profile) -> None:
        self._profile = profile
        self.slots = np.empty(0, np.intp)  # in the order in which the items came
        self._weights = np.empty(0)
        self._squares, self._pulls, self._added, self._taken = np.empty((4, 0, 0))
        self._has_taken = np.empty(0, bool)  # whether a row of `_taken` counts
        self._extent = 0  # no slot from here on has been used
        self._updates = 0

    @property
    def weights(self) -> Array:
        return self._weights[self.slots]

    def squares_among(self, places: Array) -> Array:
        return self._squares[np.ix_(self.slots[places], self.slots[places])]

    def add(self, squares: Array, weights: Array) -> None:
        """`squares` has a row for each new item, and columns for the old and then the new."""
        old, new = self.slots, self._free_slots(len(weights))
        self.slots, self._weights[new] = np.concatenate([old, new]), weights
        used = slice(self._extent)
        rows = np.zeros((len(new), self._extent))
        rows[:, self.slots] = squares
        self._squares[new, used], self._squares[used, new] = rows, rows.T
        kernels = pulls_of(rows, np.ones(self._extent), self._profile)
        self._pulls[new, used] = kernels * self._weights[used]
        self._pulls[used, new] = kernels.T * weights
        if len(new) >= len(old):
            self._compute(self.slots)
            return
        self._add_terms(self._added, old, new)
        self._added[used, new] = self._pulls[used, used] @ rows.T
        self._taken[np.ix_(np.flatnonzero(self._has_taken), new)] = 0
        self._compute(new)

    def remove(self, places: Array) -> None:
        gone, self.slots = self.slots[places], np.delete(self.slots, places)
        pulled = self.slots[self._pulls[np.ix_(self.slots, gone)].any(axis=1)]
        is_cheaper_afresh = len(gone) >= len(self.slots)  # inequality 21
        if not is_cheaper_afresh:
            self._taken[pulled[~self._has_taken[pulled]]] = 0
            self._has_taken[pulled] = True
            self._add_terms(self._taken, pulled, gone)
        self._weights[gone], self._pulls[: self._extent, gone] = 0, 0
        if is_cheaper_afresh:
            self._compute(pulled)

    def medoids(self) -> Array:
        """For each item, the place of the first item with the least score."""
        if self._updates > _MOST_UPDATES:
            self._compute(self.slots)
            self._updates = 0
        best = self._decide(self.slots, _ROUNDING)
        doubtful = best == _IN_DOUBT
        if doubtful.any():
            self._compute(self.slots[doubtful])
            best[doubtful] = self._decide(self.slots[doubtful], 0.0)
        return best

    def _decide(self, rows: Array, rounding: float) -> Array:
        sums = self._added, self._taken, self._has_taken
        blocks = [rows[block] for block in spans(len(rows), ROWS_AT_ONCE)]
        return np.concatenate(
            in_parallel(lambda block: _first_least(*sums, block, self.slots, rounding), blocks)
        )

    def _compute(self, rows: Array) -> None:
        used = slice(self._extent)
        for block in spans(len(rows), ROWS_AT_ONCE):
            self._added[rows[block], used] = (
                self._pulls[rows[block], used] @ self._squares[used, used]
            )
        self._has_taken[rows] = False

    def _add_terms(self, sums: Array, rows: Array, items: Array) -> None:
        self._updates += 1
        squares = self._squares[items, : self._extent]
        for block in spans(len(rows), ROWS_AT_ONCE):
            pulls = self._pulls[np.ix_(rows[block], items)]
            if len(items) > _FEW:
                sums[rows[block], : self._extent] += pulls @ squares
            else:
                _add_product(sums, rows[block], pulls, squares)

    def _free_slots(self, count: int) -> Array:
        needed = len(self.slots) + count
        if needed > len(self._weights):
            more = int(needed * _SPARE) - len(self._weights)
            self._weights, self._has_taken = (
                np.pad(self._weights, (0, more)),
                np.pad(self._has_taken, (0, more)),
            )
            for name in "_squares", "_pulls", "_added", "_taken":
                setattr(self, name, _grown(getattr(self, name), more))
        self._extent = max(self._extent, needed)
        return np.setdiff1d(np.arange(self._extent), self.slots)[:count]


def _grown(matrix: Array, more: int) -> Array:
    """Unlike `np.pad`, it leaves the new part untouched, so that it takes no memory yet."""
    grown = np.zeros((len(matrix) + more,) * 2)
    grown[: len(matrix), : len(matrix)] = matrix
    return grown


@vector_kernel
def _add_product(sums: Array, rows: Array, pulls: Array, squares: Array) -> None:
    for i in range(len(rows)):
        row = sums[rows[i]]
        for item in range(len(squares)):
            pull = pulls[i, item]
            if pull > 0:
                for column in range(squares.shape[1]):
                    row[column] += pull * squares[item, column]


@kernel
def _first_least(
    added: Array, taken: Array, has_taken: Array, rows: Array, slots: Array, rounding: float
) -> Array:
    """Each row's first place whose score is within `TIE` of the least, unless errors could tell."""
    best, lows, highs = np.empty(len(rows), np.intp), np.empty(len(slots)), np.empty(len(slots))
    for i in range(len(rows)):
        row, least_low, least_high = rows[i], np.inf, np.inf
        is_reduced = has_taken[row]
        for place in range(len(slots)):
            total = added[row, u32(slots[place])]
            score = total - taken[row, u32(slots[place])] if is_reduced else total
            lows[place], highs[place] = score - rounding * total, score + rounding * total
            least_low, least_high = min(least_low, lows[place]), min(least_high, highs[place])
        first, candidates = 0, 0
        while first < len(slots) - 1 and lows[first] > least_high * TIE:
            first += 1
        if highs[first] > least_low * TIE:
            for place in range(first, len(slots)):
                candidates += lows[place] <= least_high * TIE
        best[i] = first if candidates <= 1 else _IN_DOUBT
    return best
