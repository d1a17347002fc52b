"""Weighted points gathered into the cells of a grid."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from segshift._jit import kernel
from segshift._types import Array, Labels, u32
from segshift.modes._table import group, table_for


class Cells(NamedTuple):
    """Weight held in cells. A cell may have several rows, which add up: data can come in parts."""

    indices: Array  # (m, d) whole numbers, as float64
    weights: Array  # (m,) above 0
    sums: Array  # (m, d) weighted sums of the points


def locate(points: Array, weights: Array, sides: Array) -> Cells:
    """One row for each point."""
    with np.errstate(over="ignore"):
        indices = points / sides
    return Cells(np.floor(indices, out=indices), weights, points * weights[:, None])


def concatenate(parts: Sequence[Cells]) -> Cells:
    return parts[0] if len(parts) == 1 else Cells(*map(np.concatenate, zip(*parts, strict=True)))


def condense(cells: Cells) -> tuple[Labels, Cells]:
    """One row for each distinct cell, and the new place of each old row."""
    cell_of_row, distinct = group(table_for(cells.indices), cells.indices)
    return cell_of_row, Cells(distinct, *add_up(cell_of_row, len(distinct), *cells[1:]))


@kernel
def add_up(groups: Labels, count: int, weights: Array, sums: Array) -> tuple[Array, Array]:
    """The total weights and sums of the rows in each of `count` groups."""
    group_weights, group_sums = np.zeros(count), np.zeros((count, sums.shape[1]))
    for row in range(len(groups)):
        into = u32(groups[row])
        group_weights[into] += weights[row]
        for axis in range(sums.shape[1]):
            group_sums[into, axis] += sums[row, axis]
    return group_weights, group_sums
