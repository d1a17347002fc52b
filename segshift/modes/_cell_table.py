"""A cell table finds equal cells and touching cells. It is dense, nested or sparse.

A cell's index is floor(point / side), kept as float64: that holds every quotient's floor exactly,
and no conversion can overflow. Each kind of table offers two kernels:

group(table, indices, cell_of_row, distinct) -> count
    It writes the distinct rows in lexicographic order, and each row's cell id among them.
neighbours(table, distinct, first, starts, members) -> count
    Cell `first + i` of those last grouped touches `members[starts[i]:starts[i + 1]]`, in order,
    itself included. The lists may stop before the last cell, to bound their memory.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from segshift._errors import too_small_bandwidth
from segshift._runtime._jit import (
    by_first_argument,
    inner_kernel,
    kernel,
    lean_kernel,
    or_python,
    stands_in_for,
)
from segshift._types import Array, Labels, i64, u32, u64
from segshift.modes._cells import empty_slots, find_or_insert

# One cell for a mean that rounding puts just outside the data, and one for its neighbours.
MARGIN = 2

# The 64 powers of two all leave different remainders when divided by 67.
_BIT_BY_REMAINDER = np.zeros(67, np.uint32)
_BIT_BY_REMAINDER[[2**bit % 67 for bit in range(64)]] = range(64)

_DENSE_DIMENSIONS = 4  # beyond this, 3^d look-ups cost more than the sparse search
_DENSE_ENTRIES = 1 << 22
_OUTER_AXES, _INNER_AXES = 3, (2, 3)  # of a nested table: as a colour, and as a position
_BLOCK_ENTRIES, _NESTED_ENTRIES = 1 << 11, 1 << 25  # most of the latter are never touched
_CACHED_LINKS = 1 << 16  # a batch of so many is still in the cache when it is used


class DenseTable(NamedTuple):
    """A dense table serves small grids, with an array entry for every cell, occupied or not.

    Tuples fix the dimension at compile time, so that the loops over them unroll.
    """

    lows: tuple[float, ...]  # the lowest index of the data along each axis
    shape: tuple[int, ...]  # margins included
    row_offsets: tuple[int, ...]  # from a cell to the middle of each row of three neighbours
    entries: Array  # the flattened grid: scratch space, all 0 between calls
    occupied: Array  # the same with one bit a cell, for a quick scan in order
    keys: Array  # the indices in it of the cells last grouped

    @classmethod
    def of(
        cls,
        lows: list[float],
        shape: list[int],
        rows: int,
        allocate: Callable[..., Array] = np.zeros,
    ) -> "DenseTable":
        offsets, size = [0], math.prod(shape)
        for extent in shape[1:]:
            offsets = [(offset + step) * extent for offset in offsets for step in (-1, 0, 1)]
        grid = allocate(size, np.uint32), np.zeros(size // 64 + 1, np.uint64)
        return cls(tuple(lows), tuple(shape), tuple(offsets), *grid, np.empty(rows, np.uint32))

    def most_links(self, cells: int) -> int:
        return cells * 3 * len(self.row_offsets)


class NestedTable(NamedTuple):
    """A nested table serves colours with positions, whose whole grid would be large and empty.

    The outer table holds the first three axes. In the inner one, each of its occupied cells has a
    small dense block for the other axes.
    """

    outer: DenseTable
    inner: DenseTable  # its first axis counts the outer cells
    outer_cells: Array  # their indices
    starts: Array  # their neighbours, as `neighbours` lists them
    members: Array
    inner_rows: Array  # scratch space for the indices in the inner table
    inner_cells: Array  # the distinct ones

    @classmethod
    def of(cls, lows: list[float], shape: list[int], rows: int, blocks: int) -> "NestedTable":
        outer = DenseTable.of(lows[:_OUTER_AXES], shape[:_OUTER_AXES], blocks)
        lows, shape = [0.0, *lows[_OUTER_AXES:]], [blocks + 2 * MARGIN, *shape[_OUTER_AXES:]]
        inner = DenseTable.of(lows, shape, rows, np.empty)
        lists = (np.empty(size, np.uint32) for size in (blocks + 1, outer.most_links(blocks)))
        scratch = np.empty((2, rows, len(shape)))
        return cls(outer, inner, np.empty((blocks, _OUTER_AXES)), *lists, *scratch)

    def most_links(self, cells: int) -> int:
        return _CACHED_LINKS + 27 * len(self.inner.row_offsets) + 3  # and the last cell's


class SparseTable(NamedTuple):
    """A sparse table serves large grids: it hashes and sorts the occupied cells alone."""

    # In high dimension every cell can touch every other, so the lists come a batch at a time.
    batch_links: int = 1 << 22
    reach: int = 1  # cells this many steps apart count as touching

    def most_links(self, cells: int) -> int:
        return min(self.batch_links, cells * cells) + cells


Table = DenseTable | NestedTable | SparseTable


def table_for(indices: Array, reach: int = 1) -> Table:
    """Return the fastest table for these (n, d) indices. Cells touch within `reach` steps."""
    _find_bounds(indices, bounds := np.empty((2, indices.shape[1])))
    lows, highs = bounds.tolist()
    farthest = max(-min(lows), max(highs))
    if farthest == math.inf:
        raise too_small_bandwidth()
    if reach == 1 and farthest < 2**31:
        shape = [int(high - low) + 1 + 2 * MARGIN for low, high in zip(lows, highs, strict=True)]
        if len(shape) <= _DENSE_DIMENSIONS and math.prod(shape) <= _DENSE_ENTRIES:
            return DenseTable.of(lows, shape, len(indices))
        outer, block = math.prod(shape[:_OUTER_AXES]), math.prod(shape[_OUTER_AXES:])
        blocks = min(outer, len(indices))
        is_small = block <= _BLOCK_ENTRIES and blocks * block <= _NESTED_ENTRIES
        if len(shape) - _OUTER_AXES in _INNER_AXES and outer <= _DENSE_ENTRIES and is_small:
            return NestedTable.of(lows, shape, len(indices), blocks)
    return SparseTable(reach=reach)


def grouped(table: Table, indices: Array) -> tuple[Labels, Array]:
    """Return the cell id of each of the (n, d) indices, and the distinct indices in order."""
    cell_of_row, distinct = np.empty(len(indices), np.int32), np.empty(indices.shape)
    return cell_of_row, distinct[: group(table, indices, cell_of_row, distinct)]


@or_python
@lean_kernel
def _find_bounds(indices: Array, bounds: Array) -> None:
    for axis in range(indices.shape[1]):
        low = high = indices[0, axis]
        for row in range(len(indices)):
            index = indices[row, axis]
            low, high = index if index < low else low, index if index > high else high
        bounds[0, axis], bounds[1, axis] = low, high


@lean_kernel
def _group_dense(table: DenseTable, indices: Array, cell_of_row: Labels, distinct: Array) -> int:
    lows, shape, _, entries, occupied, keys = table
    for row in range(len(indices)):
        key = 0
        for axis in range(len(shape)):
            step, last = int(indices[row, axis] - lows[axis]) + MARGIN, shape[axis] - 2
            # The clamp keeps every look-up in bounds.
            key = key * shape[axis] + (1 if step < 1 else last if step > last else step)
        cell_of_row[row], entries[u64(key)] = key, row
        occupied[u64(key >> 6)] |= u64(1) << u64(key & 63)

    count = 0
    for word in range(len(occupied)):
        bits, occupied[word] = occupied[word], 0
        while bits:
            lowest = bits & ~(bits - u64(1))
            bits ^= lowest
            keys[u32(count)] = position = u32(64 * word + _BIT_BY_REMAINDER[lowest % u64(67)])
            for axis in range(len(shape)):
                distinct[u32(count), axis] = indices[entries[position], axis]
            entries[position] = count
            count += 1

    for row in range(len(indices)):
        cell_of_row[row] = entries[u32(cell_of_row[row])]
    for cell in range(count):
        entries[keys[cell]] = 0
    return count


@stands_in_for(_group_dense)
def _(table: DenseTable, indices: Array, cell_of_row: Labels, distinct: Array) -> int:
    steps = np.clip((indices - table.lows).astype(int) + MARGIN, 1, np.subtract(table.shape, 2))
    keys, cells = np.unique(np.ravel_multi_index(tuple(steps.T), table.shape), return_inverse=True)
    table.keys[: len(keys)], cell_of_row[: len(cells)], distinct[cells] = keys, cells, indices
    return len(keys)


@lean_kernel
def dense_neighbours(
    table: DenseTable, distinct: Array, first: int, starts: Array, members: Array
) -> int:
    """List the neighbours of all cells at once, so `first` is 0, and return the number of cells.

    Cells in a row of three have consecutive ids, so one look-up finds them all.
    """
    _, _, row_offsets, entries, _, keys = table
    _enter_rows(entries, keys[: len(distinct)])
    starts[0] = found = 0
    for cell in range(len(distinct)):
        key = int(keys[cell])
        for offset in row_offsets:
            found = _list_row(entries[u64(key + offset)], members, found)
        starts[cell + 1] = found
    for cell in range(len(distinct)):
        for step in range(3):
            entries[u64(int(keys[cell]) + step - 1)] = 0
    return len(distinct)


@stands_in_for(dense_neighbours)
def _(table: DenseTable, distinct: Array, first: int, starts: Array, members: Array) -> int:
    keys, offsets = table.keys[: len(distinct)], np.add.outer(table.row_offsets, [-1, 0, 1]).ravel()
    table.entries[keys] = np.arange(1, len(keys) + 1)
    around, table.entries[keys] = table.entries.take(keys[:, None] + offsets), 0
    starts[: len(keys) + 1] = np.append(0, np.count_nonzero(around, axis=1).cumsum())
    members[: starts[len(keys)]] = around[around > 0] - 1
    return len(keys)


@inner_kernel
def _enter_rows(entries: Array, keys: Array) -> None:
    """Note in the middle of each row of three its lowest cell id, above two bits that count it."""
    for cell in range(len(keys) - 1, -1, -1):
        for step in range(3):
            middle = u64(int(keys[u64(cell)]) + step - 1)
            entries[middle] = cell << 2 | (entries[middle] & 3) + 1


@inner_kernel
def _list_row(entry: int, members: Array, found: int) -> int:
    """Add a row's cells to the `found` members, and return their new number."""
    for step in range(3):  # writing all three avoids a branch that cannot be predicted
        members[u64(found + step)] = (entry >> 2) + step
    return found + int(entry & 3)


@lean_kernel
def _group_nested(table: NestedTable, indices: Array, cell_of_row: Labels, distinct: Array) -> int:
    """Group by the outer axes and then within the blocks, and enter the cells for `neighbours`."""
    (
        outer,
        (lows, shape, offsets, entries, occupied, keys),
        outer_cells,
        starts,
        members,
        rows,
        cells,
    ) = table
    blocks = _group_dense(outer, indices, cell_of_row, outer_cells)
    dense_neighbours(outer, outer_cells[:blocks], 0, starts, members)
    for row in range(len(indices)):
        rows[row, 0] = cell_of_row[row]
        for axis in range(1, len(shape)):
            rows[row, axis] = indices[row, _OUTER_AXES + axis - 1]
    used = len(entries) // shape[0] * (blocks + MARGIN)
    inner = DenseTable(lows, shape, offsets, entries, occupied[: used // 64 + 1], keys)
    count = _group_dense(inner, rows[: len(indices)], cell_of_row, cells)
    for cell in range(count):
        for axis in range(_OUTER_AXES):
            distinct[cell, axis] = outer_cells[u32(cells[cell, 0]), axis]
        for axis in range(1, len(shape)):
            distinct[cell, _OUTER_AXES + axis - 1] = cells[cell, axis]
    for key in range(used):
        entries[key] = 0
    _enter_rows(entries, keys[:count])
    return count


@lean_kernel
def _nested_neighbours(
    table: NestedTable, distinct: Array, first: int, starts: Array, members: Array
) -> int:
    """List the touching cells as `dense_neighbours` does, but only in the touching blocks."""
    _, (_, shape, offsets, entries, _, keys), _, outer_starts, outer_members, _, cells = table
    block_size, rows = len(entries) // shape[0], len(offsets) // 3
    starts[0] = found = 0
    cell = first
    while cell < len(distinct) and found < _CACHED_LINKS:
        block = u64(cells[u64(cell), 0])
        within = int(keys[u64(cell)]) - int(block) * block_size
        for link in range(outer_starts[block], outer_starts[block + u64(1)]):
            key = int(outer_members[u64(link)]) * block_size + within
            for row in range(rows):  # the middle third of the offsets stays in the block
                found = _list_row(entries[u64(key + offsets[rows + row])], members, found)
        cell += 1
        starts[u64(cell - first)] = found
    return cell - first


@kernel
def _group_sparse(table: SparseTable, indices: Array, cell_of_row: Labels, distinct: Array) -> int:
    first_equal, firsts = _first_equal_rows(indices)
    ordered = _sorted_rows(indices, firsts)
    for cell in range(len(ordered)):
        cell_of_row[ordered[cell]] = cell
        for axis in range(indices.shape[1]):
            distinct[cell, axis] = indices[ordered[cell], axis]
    for row in range(len(indices)):
        cell_of_row[row] = cell_of_row[first_equal[row]]
    return len(ordered)


@kernel
def _first_equal_rows(indices: Array) -> tuple[Array, Array]:
    """Return for each row the first row that equals it, and then the list of those first rows."""
    slots = empty_slots(len(indices))
    first_equal, firsts = np.empty(len(indices), np.uint32), np.empty(len(indices), np.uint32)
    found = 0
    for row in range(len(indices)):
        first_equal[row], firsts[found] = find_or_insert(slots, indices, row), row
        found += first_equal[row] == row
    return first_equal, firsts[:found]


@kernel
def _run_ends(distinct: Array) -> Array:
    """Return at [k, i] the end of the run of cells that share cell i's first k coordinates."""
    count, dimensions = distinct.shape
    ends = np.empty((dimensions + 1, count), np.uint32)
    for cell in range(count - 1, -1, -1):
        ends[0, cell] = count
        shared = cell + 1 < count
        for axis in range(dimensions):
            shared = shared and distinct[cell, axis] == distinct[cell + 1, axis]
            ends[axis + 1, cell] = ends[axis + 1, cell + 1] if shared else cell + 1
    return ends


@kernel
def _sparse_neighbours(
    table: SparseTable, distinct: Array, first: int, starts: Array, members: Array
) -> int:
    """Find the touching cells without visiting empty ones.

    Sorted cells form a tree of runs. Axis by axis, only the runs within reach of the cell are
    kept, and consecutive cells share that work on the axes where they agree.
    """
    run_ends, (budget, reach) = _run_ends(distinct), table
    count, dimensions = distinct.shape
    runs = np.empty((dimensions + 1, count), np.uint32)
    run_counts = np.empty(dimensions + 1, np.int64)
    runs[0, 0], run_counts[0] = 0, 1
    starts[0], found = 0, 0
    cell = first
    while cell < count and found < budget:
        shared = 0
        while cell > first and distinct[cell, shared] == distinct[cell - 1, shared]:
            shared += 1
        for axis in range(shared, dimensions):
            centre, kept = distinct[cell, axis], 0
            for run in range(run_counts[axis]):
                low = i64(runs[axis, run])
                high = end = i64(run_ends[axis, low])
                while low < high:
                    middle = (low + high) >> 1
                    below = centre - distinct[u64(middle), axis] > reach
                    low, high = (middle + 1, high) if below else (low, middle)
                while low < end and distinct[u64(low), axis] - centre <= reach:
                    runs[axis + 1, u64(kept)] = low
                    kept += 1
                    low = i64(run_ends[axis + 1, u64(low)])
            run_counts[axis + 1] = kept
        for run in range(run_counts[dimensions]):
            members[found + run] = runs[dimensions, run]
        found += int(run_counts[dimensions])
        cell += 1
        starts[cell - first] = found
    return cell - first


@inner_kernel
def _compare_rows(table: Array, row: int, other: int) -> float:
    """Return a value below, at or above 0 as `row` precedes, equals or follows `other`."""
    difference = 0.0
    for axis in range(table.shape[1]):
        difference = table[row, axis] - table[other, axis]
        if difference != 0:
            break
    return difference


@kernel
def _sorted_rows(table: Array, rows: Array) -> Array:
    """Merge-sort `rows` stably in lexicographic order, which numba lacks. It is overwritten."""
    count, width = len(rows), 1
    merged = np.empty(count, np.uint32)
    while width < count:
        for start in range(0, count, 2 * width):
            middle, end = min(start + width, count), min(start + 2 * width, count)
            left, right = start, middle
            for position in range(start, end):
                if right == end or (
                    left < middle and _compare_rows(table, rows[left], rows[right]) <= 0
                ):
                    merged[position], left = rows[left], left + 1
                else:
                    merged[position], right = rows[right], right + 1
        rows, merged, width = merged, rows, 2 * width
    return rows


group = by_first_argument(
    {DenseTable: _group_dense, NestedTable: _group_nested, SparseTable: _group_sparse}
)
neighbours = by_first_argument(
    {DenseTable: dense_neighbours, NestedTable: _nested_neighbours, SparseTable: _sparse_neighbours}
)
