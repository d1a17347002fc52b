"""The cell table for large grids: the occupied cells alone, hashed and sorted."""

from typing import NamedTuple

import numpy as np

from segshift._runtime._jit import kernel
from segshift._types import Array, Labels, i64, u64
from segshift.modes.grid._hashing import empty_slots, enter
from segshift.modes.grid._sorting import sorted_rows


class SparseTable(NamedTuple):
    # In high dimension every cell can touch every other, so the lists come a batch at a time.
    batch_links: int = 1 << 22
    reach: int = 1  # cells this many steps apart count as touching

    def most_links(self, cells: int) -> int:
        return min(self.batch_links, cells * cells) + cells


@kernel
def group(table: SparseTable, indices: Array, cell_of_row: Labels, distinct: Array) -> int:
    first_equal, firsts = _first_equal_rows(indices)
    ordered = sorted_rows(indices, firsts)
    for cell in range(len(ordered)):
        cell_of_row[ordered[cell]] = cell
        for axis in range(indices.shape[1]):
            distinct[cell, axis] = indices[ordered[cell], axis]
    for row in range(len(indices)):
        cell_of_row[row] = cell_of_row[first_equal[row]]
    return len(ordered)


@kernel
def _first_equal_rows(indices: Array) -> tuple[Array, Array]:
    """For each row, the first that equals it; and the list of those firsts."""
    slots = empty_slots(len(indices))
    first_equal, firsts = np.empty(len(indices), np.uint32), np.empty(len(indices), np.uint32)
    found = 0
    for row in range(len(indices)):
        first_equal[row], firsts[found] = enter(slots, indices, row), row
        found += first_equal[row] == row
    return first_equal, firsts[:found]


@kernel
def _run_ends(distinct: Array) -> Array:
    """At [k, i], the end of the run of cells that share cell i's first k coordinates."""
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
def neighbours(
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
