"""Seek modes on a grid with GridShift or its forerunners, MeanShift++ and alpha-MeanShift++.

All are from Kumar, Ajani, Das and Mallipeddi, CVPR 2022. They shift and merge cells until none
touches another, and return each row's mode and the (k, d) modes.

A grid of up to four dimensions and four million cells is held as an array. One of five or six, as
for colours with positions, is nested: each occupied cell of the first three axes has a small array
for the others. Any other is held as a sorted list of the occupied cells, whose search never visits
an empty one. Cell indices are floats, so they cannot overflow.
"""

import math
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from segshift._runtime._jit import (
    in_python,
    inner_kernel,
    is_without_numba,
    lean_kernel,
    need_numba,
    or_python,
    stands_in_for,
)
from segshift._runtime._parallel import interruptibly
from segshift._types import Array, Labels, i64, u32, u64
from segshift.modes._cell_table import (
    MARGIN,
    NestedTable,
    Table,
    group,
    grouped,
    neighbours,
    table_for,
)
from segshift.modes._cells import Cells, add_up, relabel
from segshift.modes._options import DEFAULT_ALPHA, SeekerOptions

# Neighbours always meet in exact arithmetic, but a very light cell can link two heavy ones for an
# unbounded time. After this many sweeps without a merger, neighbours are joined outright.
_PATIENCE = 100_000
_QUICK_VALUES = 200_000  # cells times axes; fewer are done before anyone presses Ctrl-C
_MOST_CELLS_IN_PYTHON, _MOST_SWEEPS_IN_PYTHON = 10_000, 1000  # beyond, importing numba pays
_FEW_CELLS = 500  # these are swept as quickly by lists as by blocks
_SEQUENTIAL = 0.0  # in place of an alpha: cells move one by one, not all at once
_SHORTEST_LENGTHENED = 1e-6  # of a side; cells that overshoot for ever could straddle a border


def gridshift(cells: Cells, sides: Array, options: object = None) -> tuple[Labels, Array]:
    """Run Algorithm 1, in which each cell sees where the earlier ones have moved (equation 5)."""
    return _seek(table_for(cells.indices), cells, sides, _SEQUENTIAL)


def meanshift_plus_plus(cells: Cells, sides: Array, options: object = None) -> tuple[Labels, Array]:
    """Move all cells at once (equation 6). A cell's points move together, so binning is exact."""
    return _seek(table_for(cells.indices), cells, sides, 1.0)


def alpha_meanshift_plus_plus(
    cells: Cells, sides: Array, options: SeekerOptions
) -> tuple[Labels, Array]:
    """Run MeanShift++ with longer steps, on finer cells of which it sees two in each direction."""
    return _seek(table_for(cells.indices, 2), cells, sides, float(options.alpha or DEFAULT_ALPHA))


class _State(NamedTuple):
    """The active cells fill the first rows of these arrays, and get fewer with each round."""

    indices: Array
    centroids: Array
    weights: Array

    def like(self) -> "_State":
        return _State(*map(np.empty_like, self))


class _NeighbourLists(NamedTuple):
    linked: Array  # the rows that list more than the cell itself
    starts: Array  # as `neighbours` fills them
    members: Array


class _Blocks(NamedTuple):
    """A nested table's blocks are swept with these arrays. A row has a weight, then its moments."""

    table: NestedTable
    moments: Array  # of each cell
    around: Array  # at each place in a block, the total of the touching blocks' moments
    firsts: Array  # each block's first cell
    places: Array  # each cell's place in its block

    @classmethod
    def of(cls, table: NestedTable, cells: int) -> "_Blocks":
        size, columns = math.prod(table.inner.shape[1:]), 3 + len(table.inner.shape)
        ends = np.empty((2, cells + 1), np.uint32)
        return cls(table, np.empty((cells, columns)), np.zeros((size, columns)), *ends)


class _TooSlowError(Exception):
    """The cells creep for more sweeps than plain Python should make."""


def _seek(table: Table, cells: Cells, sides: Array, alpha: float) -> tuple[Labels, Array]:
    if is_without_numba() and len(cells.weights) <= _MOST_CELLS_IN_PYTHON:
        with suppress(_TooSlowError):
            return _seek_modes(table, cells, sides, alpha)
    need_numba()
    return _seek_modes(table, cells, sides, alpha)


def _seek_modes(table: Table, cells: Cells, sides: Array, alpha: float) -> tuple[Labels, Array]:
    cell_of_row, indices = grouped(table, cells.indices)
    state, count = _State(indices, *_centroids(cell_of_row, len(indices), cells)), len(indices)
    lists = _NeighbourLists(
        *[np.empty(n, np.uint32) for n in (count, count + 1, table.most_links(count))]
    )
    mode_of_cell, new_cell = np.arange(count, dtype=np.int32), np.empty(count, np.int32)
    blocks = _Blocks.of(table, count) if isinstance(table, NestedTable) else None
    scratch = state.like(), lists, blocks, new_cell
    run = partial(_shift, table, state, *scratch, sides, alpha, mode_of_cell)
    count = run() if indices.size < _QUICK_VALUES else interruptibly(run)
    relabel(cell_of_row, mode_of_cell)
    if alpha != _SEQUENTIAL:
        return cell_of_row, state.centroids[:count].copy()
    # Moving in turn carries a cluster towards the cells that come later, by up to a third of its
    # width. The mean of its points has no such drift.
    return cell_of_row, _centroids(cell_of_row, count, cells)[0]


@or_python
@lean_kernel
def _shift(
    table: Table,
    state: _State,
    moved: _State,
    lists: _NeighbourLists,
    blocks: _Blocks | None,
    new_cell: Labels,
    sides: Array,
    alpha: float,
    mode_of_cell: Labels,
) -> int:
    """Move and merge the cells until none touches another, and return their number."""
    count, patience = len(new_cell), _PATIENCE
    while True:
        for cell in range(count):
            moved.weights[cell], state.weights[cell] = state.weights[cell], 0
            for axis in range(len(sides)):
                moved.indices[cell, axis] = state.indices[cell, axis]
                moved.centroids[cell, axis] = state.centroids[cell, axis]
        seen = moved.centroids if alpha == _SEQUENTIAL else state.centroids
        first = links = sweeps = i64(0)
        # Only the lists can tell that cells have stopped, so they follow a round without a merger.
        if blocks is not None and patience == _PATIENCE and count > _FEW_CELLS:
            _sweep_blocks(blocks, moved, count, sides, alpha)
            first, sweeps = count, 1
        while first < count:
            listed = neighbours(table, state.indices[:count], first, lists.starts, lists.members)
            if patience > 0:
                # Lists that cover every cell stay valid for as long as none moves.
                limit = patience if listed == count else 1
                sweeps = _sweep(moved, seen, sides, lists, first, listed, alpha, limit) or limit
            else:
                for row in range(listed):
                    other = lists.members[lists.starts[row]]
                    for axis in range(len(sides)):
                        moved.indices[u32(first + row), axis] = state.indices[other, axis]
            first, links = first + listed, links + lists.starts[u32(listed)]
        if links == count:
            return count
        left = group(table, moved.indices[:count], new_cell, state.indices)
        _merge(new_cell[:count], moved, state)
        relabel(mode_of_cell, new_cell)
        count, patience = left, _PATIENCE if left < count else patience - sweeps


def warm_up_shifts() -> None:
    """Compile the kernels that serve every table, without those that come before them."""
    cell, sides = _State(np.zeros((1, 1)), np.zeros((1, 1)), np.ones(1)), np.ones(1)
    _sweep(
        cell,
        cell.centroids,
        sides,
        _NeighbourLists(*np.zeros((3, 2), np.uint32)),
        0,
        1,
        _SEQUENTIAL,
        1,
    )
    _merge(np.zeros(1, np.int32), cell, cell)


def _centroids(groups: Labels, count: int, cells: Cells) -> tuple[Array, Array]:
    """Return the centroid and the weight of the rows in each of `count` groups."""
    totals, centroids = add_up(groups, count, cells.weights, cells.sums)
    centroids /= totals[:, None]
    return centroids, totals


@lean_kernel
def _sweep(
    cells: _State,
    seen: Array,
    sides: Array,
    lists: _NeighbourLists,
    first: int,
    listed: int,
    alpha: float,
    limit: int,
) -> int:
    """Move each listed centroid to the mean of its neighbours' in `seen`, and update its index.

    Repeat until a centroid leaves its cell, at most `limit` times. Return the number of sweeps,
    or 0 if the centroids have come to a standstill, as rounding can make them.
    """
    (indices, centroids, weights), (linked, starts, members) = cells, lists
    count = 0
    for row in range(listed):
        linked[u32(count)] = row
        count += starts[row + 1] > starts[row] + 1

    last = len(sides) - 1
    for sweep in range(1, limit + 1):
        shifted = left_cell = False
        for i in range(count):
            row = linked[i]
            cell = u32(first + row)
            # Five axes at a time, so that their sums stay in registers.
            for a in range(0, len(sides), 5):
                b, c = u32(a + 1 if a < last else a), u32(a + 2 if a + 1 < last else a)
                d, e = u32(a + 3 if a + 2 < last else a), u32(a + 4 if a + 3 < last else a)
                total = sum_a = sum_b = sum_c = sum_d = sum_e = 0.0
                for link in range(starts[row], starts[row + 1]):
                    other = members[u32(link)]
                    weight = weights[other]
                    total += weight
                    sum_a += weight * seen[other, u32(a)]
                    sum_b += weight * seen[other, b]
                    sum_c += weight * seen[other, c]
                    if last > 2:
                        sum_d += weight * seen[other, d]
                        sum_e += weight * seen[other, e]
                sums = sum_a, sum_b, sum_c, sum_d, sum_e
                for k in range(5 if a + 4 < last else last + 1 - a):
                    axis = u32(a + k)
                    mean, side = sums[k] / total, sides[axis]
                    step = mean - seen[cell, axis]
                    if alpha > 1 and abs(step) > _SHORTEST_LENGTHENED * side:
                        mean += (alpha - 1) * step
                    index = np.floor(mean / side)
                    shifted |= step != 0
                    left_cell |= index != indices[cell, axis]
                    centroids[cell, axis], indices[cell, axis] = mean, index
        if left_cell:
            return sweep
        if not shifted:
            return 0
        if alpha != _SEQUENTIAL and sweep < limit:
            for i in range(count):
                for k in range(len(sides)):
                    seen[u32(first + linked[i]), k] = centroids[u32(first + linked[i]), k]
    return limit


@stands_in_for(_sweep)
def _(*arguments: Any) -> int:
    *others, limit = arguments
    sweeps: int = in_python(_sweep, *others, min(limit, _MOST_SWEEPS_IN_PYTHON))
    if sweeps == _MOST_SWEEPS_IN_PYTHON:
        raise _TooSlowError
    return sweeps


@lean_kernel
def _sweep_blocks(blocks: _Blocks, cells: _State, count: int, sides: Array, alpha: float) -> None:
    """Make one sweep without lists. It differs from `_sweep` only in the order of its sums.

    The cells of a block move one after another, and share the sums over the touching blocks.
    """
    (_, inner, _, starts, members, _, inner_cells), moments, around, firsts, places = blocks
    indices, centroids, weights = cells
    columns, rows = 3 + len(inner.shape), len(inner.row_offsets) // 3
    for cell in range(count - 1, -1, -1):
        block = int(inner_cells[cell, 0])
        firsts[block], places[cell] = cell, int(inner.keys[cell]) - (block + MARGIN) * len(around)
        moments[cell, 0] = weights[cell]
        for k in range(1, columns):
            moments[cell, k] = weights[cell] * centroids[cell, k - 1]
    occupied = int(inner_cells[count - 1, 0]) + 1
    firsts[occupied] = count

    for block in range(occupied):
        for cell in range(firsts[block], firsts[block + 1]):
            for row in range(rows):
                for step in range(3):
                    place = u64(int(places[cell]) + inner.row_offsets[rows + row] + step - 1)
                    for k in range(columns):
                        around[place, k] = 0
        link = int(starts[block])
        while link < starts[block + 1]:
            first = last = members[u64(link)]
            while link < starts[block + 1] and members[u64(link)] == last:
                link, last = link + 1, u32(last + 1)
            for other in range(u64(firsts[first]), u64(firsts[last])):
                place = u64(places[other])
                for k in range(columns):
                    around[place, k] += moments[other, k]
        for cell in range(u64(firsts[block]), u64(firsts[block + 1])):
            total = _window_sum(around, places[cell], inner.row_offsets, 0)
            if total == weights[cell]:
                continue
            for k in range(1, columns):
                mean = _window_sum(around, places[cell], inner.row_offsets, k) / total
                centroids[cell, k - 1], indices[cell, k - 1] = mean, np.floor(mean / sides[k - 1])
                if alpha == _SEQUENTIAL:
                    around[places[cell], k] += weights[cell] * mean - moments[cell, k]
                    moments[cell, k] = weights[cell] * mean


@inner_kernel
def _window_sum(around: Array, place: int, offsets: tuple[int, ...], column: int) -> float:
    total, rows = 0.0, len(offsets) // 3
    for row in range(rows):
        middle = int(place) + offsets[rows + row]
        total += (
            around[u64(middle - 1), column]
            + around[u64(middle), column]
            + around[u64(middle + 1), column]
        )
    return total


@or_python
@lean_kernel
def _merge(new_cell: Labels, moved: _State, state: _State) -> None:
    """Give cells that arrived together one centroid and weight (equation 3), from weights of 0."""
    (_, centroids, weights), (_, merged, totals) = moved, state
    for old in range(len(new_cell)):
        new = u32(new_cell[old])
        present, arriving = totals[new], weights[old]
        totals[new] = present + arriving
        for axis in range(centroids.shape[1]):
            centroid = centroids[old, axis]
            if present > 0:
                centroid = (present * merged[new, axis] + arriving * centroid) / totals[new]
            merged[new, axis] = centroid
