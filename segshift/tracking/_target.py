"""The target's colours: lines 2 and 3 of the GridShift paper's Algorithm 2."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from segshift._errors import OptionError
from segshift._types import Array, Box, Labels
from segshift.pixels._windows import window
from segshift.segmentation._binning import colour_modes
from segshift.segmentation._features import lay_grid
from segshift.segmentation._options import GridOptions
from segshift.tracking._frame import LazyFrame

_SURROUND = 0.5  # the width of the ring around the box, in box sizes
_CONCENTRATION = 4.0  # how much denser in the box than in the ring a chosen cluster is


@dataclass(frozen=True, eq=False)
class TargetClusters:
    """The colour clusters of a tracker's first window.

    Attributes:
        labels: (height, width) each pixel's cluster, from 1, largest first.
        chosen: The clusters that count as the target.
    """

    labels: Labels
    chosen: tuple[int, ...]


class ColourCells(NamedTuple):
    """A set of colour cells. A colour's cell is the sum of its channels' `keys`."""

    keys: Array  # (3, 256)
    members: Array  # 1 for each cell in the set, else 0


class FirstView(NamedTuple):
    """The 8-bit RGB pixels of the first box, alone and with the ring around it."""

    inside: Array
    around: Array


def first_view(frame: LazyFrame, box: Box) -> FirstView:
    return FirstView(frame.crop(*window(box)).copy(), frame.crop(*window(box, _SURROUND)).copy())


def describe_target(
    view: FirstView, bandwidth: float, chosen: Sequence[int] | None
) -> tuple[TargetClusters, ColourCells]:
    """Cluster the colours in the box, and collect the cells of the target's clusters."""
    inside, around = view
    grid = lay_grid(around, None, bandwidth, GridOptions())
    labels, counts, _ = colour_modes(inside, None, grid)

    keys, cells = cell_keys(grid.colour_side)
    label_of_cell = np.zeros(cells, np.int32)
    label_of_cell[_cells_of(inside, keys)] = labels

    if chosen is None:
        in_ring = np.bincount(label_of_cell[_cells_of(around, keys)].ravel())[1:] - counts
        ring_area = (around.size - inside.size) // 3
        chosen = _concentrated(counts / labels.size, in_ring / max(ring_area, 1))
    elif max(chosen) > len(counts):
        raise OptionError(
            f"`clusters` names cluster {max(chosen)}, but the box has only {len(counts)}."
        )
    members = np.isin(label_of_cell, chosen).astype(np.uint8)
    return TargetClusters(labels, tuple(sorted(set(chosen)))), ColourCells(keys, members)


def cell_keys(side: float) -> tuple[Array, int]:
    """The `keys` of 8-bit colour cells with this side, and the number of cells."""
    steps = np.floor(np.arange(256) / side).astype(np.uint32)
    extent = int(steps[-1]) + 1
    return np.array([steps * extent**2, steps * extent, steps]), extent**3


def _cells_of(pixels: Array, keys: Array) -> Array:
    cells: Array = keys[0][pixels[..., 0]] + keys[1][pixels[..., 1]] + keys[2][pixels[..., 2]]
    return cells


def _concentrated(box_shares: Array, ring_shares: Array) -> list[int]:
    """The clusters far denser in the box than around it; always the one that stands out most."""
    chosen = box_shares > _CONCENTRATION * ring_shares
    chosen[np.argmax(box_shares - ring_shares)] = True
    return [int(index) + 1 for index in np.flatnonzero(chosen)]
