"""The cell table for small grids: one array entry for every cell, occupied or not."""

import math
from typing import NamedTuple

import numpy as np

from segshift._runtime._jit import lean_kernel
from segshift._types import Array, Labels, u32, u64

# One cell for a mean that rounding puts just outside the data, and one for its neighbours.
MARGIN = 2

# The 64 powers of two all leave different remainders when divided by 67.
_BIT_BY_REMAINDER = np.zeros(67, np.uint32)
_BIT_BY_REMAINDER[[2**bit % 67 for bit in range(64)]] = range(64)


class DenseTable(NamedTuple):
    """Tuples fix the dimension at compile time, so that the loops over them unroll."""

    lows: tuple[float, ...]  # the lowest index of the data along each axis
    shape: tuple[int, ...]  # margins included
    row_offsets: tuple[int, ...]  # from a cell to the middle of each row of three neighbours
    entries: Array  # the flattened grid: scratch space, all 0 between calls
    occupied: Array  # the same with one bit a cell, for a quick scan in order
    keys: Array  # the places in it of the cells last grouped

    @classmethod
    def of(cls, lows: list[float], shape: list[int], rows: int) -> "DenseTable":
        offsets, size = [0], math.prod(shape)
        for extent in shape[1:]:
            offsets = [(offset + step) * extent for offset in offsets for step in (-1, 0, 1)]
        grid = np.zeros(size, np.uint32), np.zeros(size // 64 + 1, np.uint64)
        return cls(tuple(lows), tuple(shape), tuple(offsets), *grid, np.empty(rows, np.uint32))

    def most_links(self, cells: int) -> int:
        return cells * 3 * len(self.row_offsets)


@lean_kernel
def group(table: DenseTable, indices: Array, cell_of_row: Labels, distinct: Array) -> int:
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
            keys[u32(count)] = place = u32(64 * word + _BIT_BY_REMAINDER[lowest % u64(67)])
            for axis in range(len(shape)):
                distinct[u32(count), axis] = indices[entries[place], axis]
            entries[place] = count
            count += 1

    for row in range(len(indices)):
        cell_of_row[row] = entries[u32(cell_of_row[row])]
    for cell in range(count):
        entries[keys[cell]] = 0
    return count


@lean_kernel
def neighbours(
    table: DenseTable, distinct: Array, first: int, starts: Array, members: Array
) -> int:
    """Cells in a row of three have consecutive numbers, so one look-up finds them all.

    One call lists all cells, so `first` is 0.
    """
    _, _, row_offsets, entries, _, keys = table
    # The row's middle entry holds its lowest cell number, above two bits that count its cells.
    for cell in range(len(distinct) - 1, -1, -1):
        for step in range(3):
            middle = u64(int(keys[u64(cell)]) + step - 1)
            entries[middle] = cell << 2 | (entries[middle] & 3) + 1
    starts[0] = found = 0
    for cell in range(len(distinct)):
        key = int(keys[cell])
        for offset in row_offsets:
            entry = entries[u64(key + offset)]
            for step in range(3):  # writing all three avoids a branch that cannot be predicted
                members[u64(found + step)] = (entry >> 2) + step
            found += entry & 3
        starts[cell + 1] = found
    for cell in range(len(distinct)):
        for step in range(3):
            entries[u64(int(keys[cell]) + step - 1)] = 0
    return len(distinct)
