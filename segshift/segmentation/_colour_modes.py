"""Segmenting by a mode seeker: bin the pixels, seek the cells' modes, look up the labels."""

from collections.abc import Callable
from itertools import accumulate

import numpy as np

from segshift._threads import in_parallel
from segshift._types import Array, Labels, Mask
from segshift.modes._cells import Cells, concatenate
from segshift.modes._gridshift import gridshift
from segshift.modes._ranking import largest_first
from segshift.segmentation._bands import bands
from segshift.segmentation._binning import bin_band
from segshift.segmentation._features import Grid
from segshift.segmentation._labels import Partition, measure, relabel


def colour_modes(
    pixels: Array,
    mask: Mask | None,
    grid: Grid,
    seeker: Callable[[Cells, Array], tuple[Labels, Array]] = gridshift,
) -> Partition:
    """Label each pixel by the mode that its cell ends in, largest segment first."""
    channels = pixels.shape[2]
    all_rows = bands(pixels.shape)
    labels = np.empty(pixels.shape[:2], np.int32)  # holds the cells' marks at first

    def gather_band(rows: slice) -> tuple[Cells, Array]:
        band_mask = None if mask is None else mask[rows]
        return bin_band(pixels[rows], band_mask, rows.start, grid, labels[rows])

    parts, marks = zip(*in_parallel(gather_band, all_rows), strict=True)
    cells = concatenate(parts)
    mode_of_cell, modes = seeker(cells, grid.sides)
    label_of_cell, weights, sums = largest_first(mode_of_cell, len(modes), *cells[1:], 1)
    starts = [0, *accumulate(map(len, marks))]

    def label_band(band: int) -> None:
        new_labels = label_of_cell[starts[band] : starts[band + 1]]
        relabel(labels[all_rows[band]], marks[band], new_labels)

    in_parallel(label_band, range(len(all_rows)))
    if grid.convert is not None:
        return measure(labels, len(modes), pixels)
    return Partition(labels, weights, sums[:, :channels])
