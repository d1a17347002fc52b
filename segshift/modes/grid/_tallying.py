"""Gathering millions of points into a grid that has fewer cells than that, on every core."""

import math
from functools import reduce
from operator import iadd

import numpy as np

from segshift._runtime._jit import kernel, lean_kernel
from segshift._runtime._parallel import in_parallel, spans
from segshift._types import Array, Labels, u32

_FEWEST_POINTS = 1 << 19  # for fewer, hashing is quick enough to spare the compilation
_MOST_DIMENSIONS = 6
_MOST_PARTS = 4  # each has a grid of its own
_LANES = 64


def tally(
    points: Array, weights: Array, sides: Array, cell_of_row: Labels
) -> tuple[Array, Array, Array] | None:
    """The fields of `Cells`, with `cell_of_row` filled in; None if the grid does not suit."""
    count, dimensions = points.shape
    if count < _FEWEST_POINTS or dimensions > _MOST_DIMENSIONS or not sides.all():
        return None
    ends = np.array(in_parallel(lambda part: _bounds(points[part]), spans(count, _FEWEST_POINTS)))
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

    parts = spans(count, -(-count // min(_MOST_PARTS, max(count // size // 16, 2))))
    totals = reduce(iadd, in_parallel(add_part, parts))
    occupied = np.flatnonzero(totals[:, 0])
    cell_of_key = np.cumsum(totals[:, 0] > 0, dtype=np.int32) - np.int32(1)
    in_parallel(lambda part: follow(cell_of_row[part], cell_of_key), parts)
    indices = np.column_stack(np.unravel_index(occupied, shape)) + lows
    return indices, totals[occupied, 0], totals[occupied, 1:]


@kernel
def _bounds(points: Array) -> Array:
    """The lowest and highest corner, from many running ones so that the loop vectorises."""
    values, dimensions = points.reshape(-1), points.shape[1]
    lanes = _LANES * dimensions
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
    """Tuples fix the dimension at compile time. A key is a place in the flattened grid."""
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
def follow(cells: Labels, new_cell: Labels) -> None:
    """Replace each number by its entry in `new_cell`, in place."""
    for i in range(len(cells)):
        cells[i] = new_cell[u32(cells[i])]
