"""The cell table: finding equal cells and touching cells, dense or sparse as the data requires.

A cell's index is floor(point / side), kept as float64: that holds every quotient's floor exactly,
and no conversion can overflow. Both kinds of table offer two kernels:

group(table, indices, cell_of_row, distinct) -> count
    Writes the distinct rows in lexicographic order, and each row's place among them.
neighbours(table, distinct, first, starts, members) -> count
    Cell `first + i` of those last grouped touches `members[starts[i]:starts[i + 1]]`, in order,
    itself included. The lists may stop before the last cell, to bound their memory.
"""

import math

import numpy as np

from segshift._errors import too_small_bandwidth
from segshift._runtime._jit import by_first_argument, lean_kernel
from segshift._types import Array, Labels
from segshift.modes.grid import _dense, _sparse
from segshift.modes.grid._dense import MARGIN, DenseTable
from segshift.modes.grid._sparse import SparseTable

_DENSE_DIMENSIONS = 4  # beyond this, 3^d look-ups cost more than the sparse search
_DENSE_ENTRIES = 1 << 22

Table = DenseTable | SparseTable
group = by_first_argument({DenseTable: _dense.group, SparseTable: _sparse.group})
neighbours = by_first_argument({DenseTable: _dense.neighbours, SparseTable: _sparse.neighbours})


def grouped(table: Table, indices: Array) -> tuple[Labels, Array]:
    """Each row's place among the distinct rows, and those."""
    cell_of_row, distinct = np.empty(len(indices), np.int32), np.empty(indices.shape)
    return cell_of_row, distinct[: group(table, indices, cell_of_row, distinct)]


def table_for(indices: Array, reach: int = 1) -> Table:
    """The faster table for the grid that these (n, d) indices span. Cells touch within `reach`."""
    _find_bounds(indices, bounds := np.empty((2, indices.shape[1])))
    lows, highs = bounds.tolist()
    farthest = max(-min(lows), max(highs))
    if farthest == math.inf:
        raise too_small_bandwidth()
    if reach == 1 and len(lows) <= _DENSE_DIMENSIONS and farthest < 2**31:
        shape = [int(high - low) + 1 + 2 * MARGIN for low, high in zip(lows, highs, strict=True)]
        if math.prod(shape) <= _DENSE_ENTRIES:
            return DenseTable.of(lows, shape, len(indices))
    return SparseTable(reach=reach)


@lean_kernel
def _find_bounds(indices: Array, bounds: Array) -> None:
    for axis in range(indices.shape[1]):
        low = high = indices[0, axis]
        for row in range(len(indices)):
            index = indices[row, axis]
            low, high = index if index < low else low, index if index > high else high
        bounds[0, axis], bounds[1, axis] = low, high
