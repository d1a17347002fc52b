"""GridShift: Algorithm 1 of Kumar, Ajani, Das and Mallipeddi, CVPR 2022."""

import numpy as np

from segshift._jit import composite_kernel, kernel
from segshift._types import Array, Labels, i64, u32
from segshift.modes._cells import Cells, add_up
from segshift.modes._dense import DenseTable
from segshift.modes._sparse import SparseTable
from segshift.modes._table import group, neighbours, table_for

# Neighbours always meet in exact arithmetic, but a very light cell can link two heavy ones for an
# unbounded time. After this many sweeps without a merger, neighbours are joined outright.
_PATIENCE = 100_000


def gridshift(cells: Cells, sides: Array) -> tuple[Labels, Array]:
    """Shift and merge cells until none touches another: each row's mode, and the (k, d) modes."""
    return _seek(table_for(cells.indices), *cells, sides)


@composite_kernel
def _seek(
    table: DenseTable | SparseTable, indices: Array, weights: Array, sums: Array, sides: Array
) -> tuple[Labels, Array]:
    cell_of_row, indices = group(table, indices)
    weights, centroids = add_up(cell_of_row, len(indices), weights, sums)
    mode_of_cell = np.empty(len(indices), np.int32)
    for cell in range(len(indices)):
        mode_of_cell[cell] = cell
        for axis in range(len(sides)):
            centroids[cell, axis] /= weights[cell]

    patience = _PATIENCE
    while True:
        targets = indices.copy()
        first = links = sweeps = i64(0)
        while first < len(indices):
            starts, members = neighbours(table, indices, first)
            if patience > 0:
                # Lists that cover every cell stay valid for as long as none moves.
                limit = patience if len(starts) > len(indices) else 1
                sweeps = _sweep(centroids, weights, targets, sides, first, starts, members, limit)
            else:
                _join_first_neighbours(indices, targets, first, starts, members)
            first += len(starts) - 1
            links += len(members)
        if links == len(indices):
            _follow(cell_of_row, mode_of_cell)
            return cell_of_row, centroids
        new_cell, indices = group(table, targets)
        centroids, weights = _merge(new_cell, len(indices), centroids, weights)
        patience = _PATIENCE if len(indices) < len(targets) else patience - sweeps
        _follow(mode_of_cell, new_cell)


@kernel
def _sweep(
    centroids: Array,
    weights: Array,
    indices: Array,
    sides: Array,
    first: int,
    starts: Array,
    members: Array,
    limit: int,
) -> int:
    """Move each centroid in turn to its neighbours' mean (equation 5), and update `indices`.

    Repeats until a centroid leaves its cell, at most `limit` times. Returns the number of sweeps,
    or `limit` if rounding has brought the centroids to a standstill.
    """
    linked = np.empty(len(starts) - 1, np.uint32)
    count = 0
    for row in range(len(linked)):
        linked[count] = row
        count += starts[row + 1] > starts[row] + 1

    last_axis = len(sides) - 1
    for sweep in range(1, limit + 1):
        shifted = left_cell = False
        for i in range(count):
            row = linked[i]
            cell = u32(first + row)
            # Three axes at a time, so that their sums stay in registers.
            for a in range(0, len(sides), 3):
                axes = (
                    u32(a),
                    u32(min(a + 1, last_axis)),
                    u32(min(a + 2, last_axis)),
                )
                total = sum_a = sum_b = sum_c = 0.0
                for link in range(starts[row], starts[row + 1]):
                    other = members[u32(link)]
                    total += weights[other]
                    sum_a += weights[other] * centroids[other, axes[0]]
                    sum_b += weights[other] * centroids[other, axes[1]]
                    sum_c += weights[other] * centroids[other, axes[2]]
                means = sum_a / total, sum_b / total, sum_c / total
                for k in range(3):
                    index = np.floor(means[k] / sides[axes[k]])
                    shifted |= means[k] != centroids[cell, axes[k]]
                    left_cell |= index != indices[cell, axes[k]]
                    centroids[cell, axes[k]], indices[cell, axes[k]] = means[k], index
        if left_cell:
            return sweep
        if not shifted:
            break
    return limit


@kernel
def _join_first_neighbours(
    indices: Array, targets: Array, first: int, starts: Array, members: Array
) -> None:
    for row in range(len(starts) - 1):
        for axis in range(indices.shape[1]):
            targets[first + row, axis] = indices[members[starts[row]], axis]


@kernel
def _merge(new_cell: Labels, count: int, centroids: Array, weights: Array) -> tuple[Array, Array]:
    """The centroids and weights after cells that arrived together have merged (equation 3)."""
    merged, totals = np.empty((count, centroids.shape[1])), np.zeros(count)
    for old in range(len(new_cell)):
        new = u32(new_cell[old])
        present, arriving = totals[new], weights[old]
        totals[new] = present + arriving
        for axis in range(centroids.shape[1]):
            centroid = centroids[old, axis]
            if present > 0:
                centroid = (present * merged[new, axis] + arriving * centroid) / totals[new]
            merged[new, axis] = centroid
    return merged, totals


@kernel
def _follow(cells: Labels, new_cell: Labels) -> None:
    for i in range(len(cells)):
        cells[i] = new_cell[u32(cells[i])]
