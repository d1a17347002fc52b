"""A seeker on a grid, in a volume."""

from itertools import pairwise

import numpy as np

from segshift._runtime._parallel import in_parallel
from segshift._types import Array, Labels, Mask
from segshift.modes._cells import Cells, concatenate, largest_first
from segshift.pixels._statistics import colour_statistics
from segshift.segmentation._conditioning import conditioned
from segshift.segmentation._labels import measure
from segshift.segmentation._options import DEFAULT_BANDWIDTH, SegmentOptions
from segshift.segmentation._result import Segmentation
from segshift.segmentation._stitching import Part, Rim, Seam, lookups
from segshift.segmentation._tidy import tidy_parts
from segshift.segmentation._volume import Volume
from segshift.segmentation.colour._colour_modes import bin_pixels, grid_and_seeker
from segshift.segmentation.colour._features import lay_grid_by


def seek_in_volume(
    options: SegmentOptions, pixels: Array, usable: Mask | None, volume: Volume
) -> Segmentation:
    """The pixels and the labels are tall. There must be a usable pixel."""
    bandwidth = float(options.bandwidth or DEFAULT_BANDWIDTH)
    levels = conditioned(options, pixels, usable)
    labels = _modes(options, bandwidth, levels, usable, volume)
    if options.is_tidied:
        _tidy(options, volume.slices(labels), volume.slices(levels))
    return measure(labels, int(labels.max()), pixels).finished(bandwidth)


def _modes(
    options: SegmentOptions, bandwidth: float, levels: Array, usable: Mask | None, volume: Volume
) -> Labels:
    """Where position is a feature, so is depth."""
    grid = lay_grid_by(
        lambda convert: colour_statistics(levels, usable, convert),
        (*volume.shape[1:], levels.shape[2]),
        levels.dtype,
        bandwidth,
        options.grid,
    )
    grid, seeker = grid_and_seeker(grid, options.seeking)
    slices = list(zip(volume.slices(levels), volume.slices(usable), strict=True))
    binned = in_parallel(lambda one: bin_pixels(one[0], one[1], grid), slices)
    cells, sides = concatenate([one.cells for one in binned]), grid.sides
    rows = [len(one.cells.weights) for one in binned]
    if (side := grid.spatial_side) is not None:
        depths = np.repeat(np.arange(len(rows)) * volume.step, rows)
        indices, sums = (cells.indices, depths // side), (cells.sums, depths * cells.weights)
        cells = Cells(np.column_stack(indices), cells.weights, np.column_stack(sums))
        sides = np.append(sides, side)
    mode_of_cell, modes = seeker(cells, sides)
    label_of_cell = largest_first(mode_of_cell, len(modes), *cells[1:], 1)[0]
    tables = np.split(label_of_cell, np.cumsum(rows)[:-1])
    return np.vstack([one.labelled(table) for one, table in zip(binned, tables, strict=True)])


def _tidy(options: SegmentOptions, labels: Labels, levels: Array) -> None:
    """In place. Voxels touch by their faces."""
    depth, height, width = labels.shape
    parts = in_parallel(
        lambda z: Part.of(labels[z], [levels[z]], z * height * width, width, options.min_size or 1),
        range(depth),
    )

    def seam(slices: tuple[int, int]) -> Seam:
        goes_on = labels[slices[0]] == labels[slices[1]]
        above, below = (Rim(np.asarray(parts[z].labels), goes_on) for z in slices)
        return Seam(slices, (above, below))

    final = tidy_parts(parts, map(seam, pairwise(range(depth))), options, levels.shape[3])
    for z, table in enumerate(lookups(parts, final.labels)):
        labels[z] = table.take(np.asarray(parts[z].labels))
