"""Seek modes on a grid with GridShift or its forerunners, MeanShift++ and alpha-MeanShift++.

All are from Kumar, Ajani, Das and Mallipeddi, CVPR 2022. They shift and merge cells until none
touches another, and return each row's mode and the (k, d) modes.
"""

from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from segshift._runtime._jit import (
    in_python,
    is_without_numba,
    lean_kernel,
    need_numba,
    or_python,
    stands_in_for,
)
from segshift._runtime._parallel import interruptibly
from segshift._types import Array, Labels, i64, u32
from segshift.modes._cell_table import Table, group, grouped, neighbours, table_for
from segshift.modes._cells import Cells, add_up, relabel
from segshift.modes._options import DEFAULT_ALPHA, SeekerOptions

# Neighbours always meet in exact arithmetic, but a very light cell can link two heavy ones for an
# unbounded time. After this many sweeps without a merger, neighbours are joined outright.
_PATIENCE = 100_000
_QUICK_VALUES = 50_000  # cells times axes; fewer are done before anyone presses Ctrl-C
_MOST_CELLS_IN_PYTHON, _MOST_SWEEPS_IN_PYTHON = 10_000, 1000  # beyond, importing numba pays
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


class _TooSlowError(Exception):
    """Without numba, the cells creep for too many sweeps."""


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
    run = partial(_shift, table, state, state.like(), lists, new_cell, sides, alpha, mode_of_cell)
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

    last_axis = len(sides) - 1
    for sweep in range(1, limit + 1):
        shifted = left_cell = False
        for i in range(count):
            row = linked[i]
            cell = u32(first + row)
            # Three axes at a time, so that their sums stay in registers.
            for a in range(0, len(sides), 3):
                b, c = a + (a < last_axis), a + (a < last_axis) + (a + 1 < last_axis)
                axes = u32(a), u32(b), u32(c)
                total = sum_a = sum_b = sum_c = 0.0
                for link in range(starts[row], starts[row + 1]):
                    other = members[u32(link)]
                    total += weights[other]
                    sum_a += weights[other] * seen[other, axes[0]]
                    sum_b += weights[other] * seen[other, axes[1]]
                    sum_c += weights[other] * seen[other, axes[2]]
                means = sum_a / total, sum_b / total, sum_c / total
                for k in range(3):
                    mean, side = means[k], sides[axes[k]]
                    step = mean - seen[cell, axes[k]]
                    if alpha > 1 and abs(step) > _SHORTEST_LENGTHENED * side:
                        mean += (alpha - 1) * step
                    index = np.floor(mean / side)
                    shifted |= step != 0
                    left_cell |= index != indices[cell, axes[k]]
                    centroids[cell, axes[k]], indices[cell, axes[k]] = mean, index
        if left_cell:
            return sweep
        if not shifted:
            return 0
        if alpha != _SEQUENTIAL and sweep < limit:
            for i in range(count):
                for axis in range(len(sides)):
                    seen[u32(first + linked[i]), axis] = centroids[u32(first + linked[i]), axis]
    return limit


@stands_in_for(_sweep)
def _(*arguments: Any) -> int:
    *others, limit = arguments
    sweeps: int = in_python(_sweep, *others, min(limit, _MOST_SWEEPS_IN_PYTHON))
    if sweeps == _MOST_SWEEPS_IN_PYTHON:
        raise _TooSlowError
    return sweeps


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
