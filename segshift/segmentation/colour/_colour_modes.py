"""Segmenting by a mode seeker: bin the pixels, seek the cells' modes, look up the labels."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from segshift._runtime._parallel import in_parallel
from segshift._types import Array, Corner, Labels, Mask
from segshift.modes._cells import Cells, concatenate, largest_first
from segshift.modes._gridshift import gridshift
from segshift.modes._options import SeekerOptions
from segshift.pixels._windows import strips
from segshift.segmentation._labels import Partition, measure, relabel
from segshift.segmentation.colour._binning import bin_band
from segshift.segmentation.colour._features import Grid

GridSeeker = Callable[[Cells, Array], tuple[Labels, Array]]


class Binned(NamedTuple):
    """Pixels gathered into cells, band by band. A cell has a row for each band that has it."""

    cells: Cells
    marks: Labels  # of each pixel's cell within its band; 0 if it is masked
    bands: list[slice]
    cell_marks: Sequence[Array]  # for each band

    def labelled(self, label_of_row: Labels) -> Labels:
        """The label map, written over `marks`."""
        starts = [0, *accumulate(map(len, self.cell_marks))]

        def label_band(band: int) -> None:
            new_labels = label_of_row[starts[band] : starts[band + 1]]
            relabel(self.marks[self.bands[band]], self.cell_marks[band], new_labels)

        in_parallel(label_band, range(len(self.bands)))
        return self.marks


def bin_pixels(pixels: Array, mask: Mask | None, grid: Grid, corner: Corner = (0, 0)) -> Binned:
    all_rows, (top, left) = strips(pixels.shape), corner
    marks = np.empty(pixels.shape[:2], np.int32)

    def gather_band(rows: slice) -> tuple[Cells, Array]:
        band_mask = None if mask is None else mask[rows]
        return bin_band(pixels[rows], band_mask, (top + rows.start, left), grid, marks[rows])

    parts, cell_marks = zip(*in_parallel(gather_band, all_rows), strict=True)
    return Binned(concatenate(parts), marks, all_rows, cell_marks)


def colour_modes(
    pixels: Array, mask: Mask | None, grid: Grid, seeker: GridSeeker = gridshift
) -> Partition:
    """Label each pixel by the mode that its cell ends in, largest segment first."""
    binned = bin_pixels(pixels, mask, grid)
    mode_of_cell, modes = seeker(binned.cells, grid.sides)
    label_of_cell, weights, sums = largest_first(mode_of_cell, len(modes), *binned.cells[1:], 1)
    labels = binned.labelled(label_of_cell)
    if grid.convert is not None:
        return measure(labels, len(modes), pixels)
    return Partition(labels, weights, sums[:, : pixels.shape[2]])


def grid_and_seeker(grid: Grid, options: SeekerOptions) -> tuple[Grid, GridSeeker]:
    """The cells that a seeker on a grid works with, given those of one bandwidth."""
    if options.algo == "gridshift" or grid.is_flat:
        return grid, gridshift
    seeker = options.seeker
    return grid.scaled(seeker.cell_side or 1), partial(seeker.load(), options=options)
