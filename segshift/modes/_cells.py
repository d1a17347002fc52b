"""Bin weighted points into the cells of a grid.

Data may come in parts: their cells add up, and each part then looks its labels up.
"""

import math
from collections.abc import Sequence
from functools import reduce
from operator import iadd
from typing import NamedTuple

import numpy as np

from segshift._errors import InputError
from segshift._runtime._jit import (
    inner_kernel,
    kernel,
    lean_kernel,
    or_python,
    stands_in_for,
)
from segshift._runtime._parallel import in_parallel, spans
from segshift._types import Array, Labels, u32, u64

_HASH_FACTOR = u64(0x9E3779B97F4A7C15)  # 2^64 over the golden ratio

# Dense binning needs at least so many points, and takes at most so many dimensions and parts.
_DENSE_POINTS = 1 << 19  # for fewer, hashing is quick enough to spare the compilation
_DENSE_DIMENSIONS = 6
_DENSE_PARTS = 4  # each has a grid of its own
_BOUNDS_LANES = 64

_MOST_VALUES = 200_000_000  # cells times axes; seeking takes some 50 bytes for each


class Cells(NamedTuple):
    """Cells hold the weights and sums of points. A cell may have several rows, which add up."""

    indices: Array  # (m, d) whole numbers, as float64
    weights: Array  # (m,) above 0
    sums: Array  # (m, d) weighted sums of the points

    def centroids(self) -> Array:
        centroids: Array = self.sums / self.weights[:, None]
        return centroids


def bin_points(points: Array, weights: Array, sides: Array | float) -> tuple[Labels, Cells]:
    """Bin the (n, d) points, and return each point's cell id and the occupied cells.

    Along an axis whose side is 0 only equal values share a cell, and the value is its index.
    Such cells come in the order in which they are met.
    """
    cell_of_row = np.empty(len(points), np.int32)
    arguments = points, weights, np.full(points.shape[1], sides, np.float64), cell_of_row
    return cell_of_row, Cells(*(_bin_densely(*arguments) or _bin_by_hash(*arguments)))


def concatenate(parts: Sequence[Cells]) -> Cells:
    return parts[0] if len(parts) == 1 else Cells(*map(np.concatenate, zip(*parts, strict=True)))


def condense(cells: Cells) -> tuple[Labels, Cells]:
    """Merge the rows of equal cells, and return each old row's new id and the distinct cells."""
    cell_of_row, (distinct, _, _) = bin_points(cells.indices, cells.weights, 0)
    return cell_of_row, Cells(distinct, *add_up(cell_of_row, len(distinct), *cells[1:]))


@kernel
def _bin_by_hash(
    points: Array, weights: Array, sides: Array, cell_of_row: Labels
) -> tuple[Array, Array, Array]:
    count, dimensions = points.shape
    slots, totals = empty_slots(count), np.empty(count)
    indices, sums = np.empty((count, dimensions)), np.empty((count, dimensions))
    found = 0
    for row in range(count):
        for axis in range(dimensions):
            value, side = points[row, axis], sides[axis]
            indices[u32(found), axis] = np.floor(value / side) if side else value
        cell_of_row[row] = cell = find_or_insert(slots, indices, found)
        if cell == found:
            totals[cell] = 0
            for axis in range(dimensions):
                sums[cell, axis] = 0
            found += 1
        totals[cell] += weights[row]
        for axis in range(dimensions):
            sums[cell, axis] += weights[row] * points[row, axis]
    return indices[:found].copy(), totals[:found].copy(), sums[:found].copy()


def add_up(groups: Labels, count: int, weights: Array, sums: Array) -> tuple[Array, Array]:
    """Return the total weights and sums of the rows in each of `count` groups."""
    group_weights, group_sums = np.zeros(count), np.zeros((count, sums.shape[1]))
    _add_rows(groups, weights, sums, group_weights, group_sums)
    return group_weights, group_sums


@or_python
@lean_kernel
def _add_rows(
    groups: Labels, weights: Array, sums: Array, group_weights: Array, group_sums: Array
) -> None:
    for row in range(len(groups)):
        into = u32(groups[row])
        group_weights[into] += weights[row]
        for axis in range(sums.shape[1]):
            group_sums[into, axis] += sums[row, axis]


@kernel
def empty_slots(rows: int) -> Array:
    """Return an open-addressing hash table for this many rows. A slot holds a row number plus 1."""
    size = 2
    while size < 2 * rows:
        size *= 2
    return np.zeros(size, np.uint32)


@inner_kernel
def find_or_insert(slots: Array, keys: Array, row: int) -> int:
    """Return the row in the hash table whose key equals `row`'s, inserting `row` if none does."""
    code, last = u64(0), u64(len(slots) - 1)
    for axis in range(keys.shape[1]):
        value = np.float64(keys[u32(row), axis])
        code ^= u64(value.view(np.uint64)) if value else u64(0)  # -0.0 equals 0.0
        code = (code ^ (code >> u64(32))) * _HASH_FACTOR
    slot = ((code >> u64(32)) * u64(len(slots))) >> u64(32)
    while slots[slot]:
        other, equal = u32(slots[slot] - 1), True
        for axis in range(keys.shape[1]):
            equal &= keys[u32(row), axis] == keys[other, axis]
        if equal:
            return other
        slot = (slot + u64(1)) & last
    slots[slot] = row + 1
    return u32(row)


def _bin_densely(
    points: Array, weights: Array, sides: Array, cell_of_row: Labels
) -> tuple[Array, Array, Array] | None:
    """Bin millions of points into a dense grid that has fewer cells than that, on every core.

    Fill in `cell_of_row` and return the fields of `Cells`, or None if the grid does not suit.
    """
    count, dimensions = points.shape
    if count < _DENSE_POINTS or dimensions > _DENSE_DIMENSIONS or not sides.all():
        return None
    ends = np.array(in_parallel(lambda part: _bounds(points[part]), spans(count, _DENSE_POINTS)))
    with np.errstate(over="ignore", invalid="ignore"):
        lows = np.floor(ends[:, 0].min(axis=0) / sides)
        extents = np.floor(ends[:, 1].max(axis=0) / sides) - lows + 1
        if not extents.prod() <= count / 4:
            return None
    shape = extents.astype(int).tolist()
    size = math.prod(shape)

    def add_part(part: slice) -> Array:
        totals = np.zeros((size, 1 + dimensions))
        grid = tuple(sides), tuple(lows), tuple(extents)
        _add_points(points[part], weights[part], *grid, cell_of_row[part], totals)
        return totals

    parts = spans(count, -(-count // min(_DENSE_PARTS, max(count // size // 16, 2))))
    totals = reduce(iadd, in_parallel(add_part, parts))
    occupied = np.flatnonzero(totals[:, 0])
    cell_of_key = np.cumsum(totals[:, 0] > 0, dtype=np.int32) - np.int32(1)
    in_parallel(lambda part: relabel(cell_of_row[part], cell_of_key), parts)
    indices = np.column_stack(np.unravel_index(occupied, shape)) + lows
    return indices, totals[occupied, 0], totals[occupied, 1:]


@kernel
def _bounds(points: Array) -> Array:
    """Return the (2, d) lowest and highest corner. Many running bounds let the loop vectorise."""
    values, dimensions = points.reshape(-1), points.shape[1]
    lanes = _BOUNDS_LANES * dimensions
    lows, highs = np.full(lanes, np.inf), np.full(lanes, -np.inf)
    for start in range(0, len(values), lanes):
        stretch = values[start : start + lanes]
        for lane in range(len(stretch)):
            lows[lane], highs[lane] = (
                min(lows[lane], stretch[lane]),
                max(highs[lane], stretch[lane]),
            )
    corners = np.empty((2, dimensions))
    for axis in range(dimensions):
        corners[0, axis] = lows[axis::dimensions].min()
        corners[1, axis] = highs[axis::dimensions].max()
    return corners


@kernel
def _add_points(
    points: Array,
    weights: Array,
    sides: tuple[float, ...],
    lows: tuple[float, ...],
    extents: tuple[float, ...],
    keys: Labels,
    totals: Array,
) -> None:
    """Add each point to `totals` at its key, which is its index in the flattened grid.

    Tuples fix the dimension at compile time.
    """
    values, dimensions = points.reshape(-1), len(sides)
    for row in range(len(points)):
        key = 0.0
        for axis in range(dimensions):
            step = np.floor(values[row * dimensions + axis] / sides[axis]) - lows[axis]
            key = key * extents[axis] + step
        keys[row] = key
    for row in range(len(points)):
        into, weight = u32(keys[row]), weights[row]
        totals[into, 0] += weight
        for axis in range(dimensions):
            totals[into, 1 + axis] += weight * points[row, axis]


@lean_kernel
def relabel(cells: Labels, new_cell: Labels) -> None:
    """Replace each cell id by its entry in `new_cell`, in place."""
    for i in range(len(cells)):
        cells[i] = new_cell[u32(cells[i])]


@stands_in_for(relabel)
def _(cells: Labels, new_cell: Labels) -> None:
    cells[:] = new_cell.take(cells)


def add_cells(parts: Sequence[Cells]) -> Cells:
    """Add up the parts, to one row for each cell. `sums` may have more columns than axes."""
    _, cells = condense(concatenate(parts))
    if cells.indices.size > _MOST_VALUES:
        raise InputError(
            f"It fills more than {len(cells.weights):,} cells, too many to hold. Use a larger "
            "`bandwidth`, or fewer axes."
        )
    return cells


class CellLabels(NamedTuple):
    """Cell labels map the index of every occupied cell to its label."""

    keys: Array  # in order
    labels: Labels

    @classmethod
    def of(cls, indices: Array, labels: Labels) -> "CellLabels":
        keys = _keys(indices)
        order = np.argsort(keys)
        return cls(keys[order], labels[order])

    def find(self, indices: Array) -> Labels:
        keys = _keys(indices)
        rows = np.searchsorted(self.keys, keys)
        if (rows == len(self.keys)).any() or (self.keys[rows] != keys).any():
            raise InputError("Its values changed between two readings. Try again when it is whole.")
        return self.labels[rows]


def _keys(indices: Array) -> Array:
    """Return each row as one string of bytes. Adding 0 turns -0.0 into 0.0."""
    return np.ascontiguousarray(indices + 0.0).view(f"V{8 * indices.shape[1]}")[:, 0]


def largest_first(
    groups: Labels, count: int, weights: Array, sums: Array, start: int
) -> tuple[Labels, Array, Array]:
    """Number groups of rows from `start`, heaviest first, ties as they come; empty ones drop out.

    Return each row's number, and the groups' total weights and sums in that order.
    """
    group_weights, group_sums = add_up(groups, count, weights, sums)
    order = (-group_weights).argsort(kind="stable")
    number_of = np.empty(count, np.int32)
    number_of[order] = np.arange(start, start + count, dtype=np.int32)
    used = order[: np.count_nonzero(group_weights)]
    return number_of.take(groups), group_weights.take(used), group_sums.take(used, axis=0)
