"""Weighted points gathered into the cells of a grid."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from segshift._runtime._jit import kernel, lean_kernel
from segshift._types import Array, Labels, u32
from segshift.modes.grid._hashing import empty_slots, enter
from segshift.modes.grid._tallying import tally


class Cells(NamedTuple):
    """Weight held in cells. A cell may have several rows, which add up: data can come in parts."""

    indices: Array  # (m, d) whole numbers, as float64
    weights: Array  # (m,) above 0
    sums: Array  # (m, d) weighted sums of the points

    def centroids(self) -> Array:
        centroids: Array = self.sums / self.weights[:, None]
        return centroids


def gather(points: Array, weights: Array, sides: Array | float) -> tuple[Labels, Cells]:
    """Each point's cell, and the cells.

    Along an axis whose side is 0 only equal values share a cell, and the value is its index.
    Such cells come in the order in which they are met.
    """
    cell_of_row = np.empty(len(points), np.int32)
    arguments = points, weights, np.full(points.shape[1], sides, np.float64), cell_of_row
    return cell_of_row, Cells(*(tally(*arguments) or _hash(*arguments)))


def concatenate(parts: Sequence[Cells]) -> Cells:
    return parts[0] if len(parts) == 1 else Cells(*map(np.concatenate, zip(*parts, strict=True)))


def condense(cells: Cells) -> tuple[Labels, Cells]:
    """One row for each distinct cell, and the new place of each old row."""
    cell_of_row, (distinct, _, _) = gather(cells.indices, cells.weights, 0)
    return cell_of_row, Cells(distinct, *add_up(cell_of_row, len(distinct), *cells[1:]))


@kernel
def _hash(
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
        cell_of_row[row] = cell = enter(slots, indices, found)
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
    """The total weights and sums of the rows in each of `count` groups."""
    group_weights, group_sums = np.zeros(count), np.zeros((count, sums.shape[1]))
    _add_rows(groups, weights, sums, group_weights, group_sums)
    return group_weights, group_sums


@lean_kernel
def _add_rows(
    groups: Labels, weights: Array, sums: Array, group_weights: Array, group_sums: Array
) -> None:
    for row in range(len(groups)):
        into = u32(groups[row])
        group_weights[into] += weights[row]
        for axis in range(sums.shape[1]):
            group_sums[into, axis] += sums[row, axis]
