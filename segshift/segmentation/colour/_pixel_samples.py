"""Segmenting by the seekers with a kernel, which take pixels or fine cells as their samples."""

import math

import numpy as np

from segshift._types import Array, Labels, Mask
from segshift.modes._cells import Cells, condense
from segshift.modes._kernels import PROFILES, Space
from segshift.modes._options import SeekerOptions
from segshift.modes._points import checked_weights
from segshift.modes._quickshift import lattice_quickshift, longest_link
from segshift.modes._seek import MOST_SAMPLES, require_room, seek_on_samples
from segshift.segmentation._labels import Partition, join, measure
from segshift.segmentation.colour._colour_modes import colour_modes
from segshift.segmentation.colour._features import Grid

# The cells that stand for a large image's pixels, in bandwidths.
_ROUGH_SIDE = 1 / 4
_ROUGH_SIDE_WITH_POSITION = 1 / 2

ALWAYS_EXACT = 2000  # samples; fewer than in a table, since climbs through colours are long
_EXACT_FLAT_COLOURS = 100_000  # cells would give the flat kernel false modes; its climbs are short
_WIDEST_LATTICE_WINDOW = 32  # pixels from its centre


def kernel_modes(pixels: Array, mask: Mask | None, grid: Grid, options: SeekerOptions) -> Partition:
    """The grid's sides are the bandwidths."""
    count = pixels[..., 0].size if mask is None else int(mask.sum())
    if count > ALWAYS_EXACT and _suits_lattice(grid, options):
        return _on_lattice(pixels, mask, grid, options)
    has_position = grid.spatial_side is not None
    rough = count > MOST_SAMPLES and not options.exact
    is_flat = options.kernel_name == "flat" and not has_position
    most_exact = _EXACT_FLAT_COLOURS if is_flat else ALWAYS_EXACT
    held_columns = 2 * len(grid.sides)  # the cells stay in memory beside the samples
    if has_position and not rough:
        require_room(count, held_columns, options)

    def on_samples(cells: Cells, _: Array) -> tuple[Labels, Array]:
        require_room(len(cells.weights), held_columns, options)
        row_of_cell, cells = condense(cells)
        points = cells.centroids() if rough else cells.indices
        weights = checked_weights(cells.weights, len(points))[0]
        exact = options.exact or (len(points) <= most_exact and not rough)
        found = seek_on_samples(points, weights, grid.sides, options, exact)
        return found.mode_of_row[row_of_cell], found.modes

    side = (_ROUGH_SIDE_WITH_POSITION if has_position else _ROUGH_SIDE) if rough else 0
    return colour_modes(pixels, mask, grid.scaled(side), on_samples)


def _suits_lattice(grid: Grid, options: SeekerOptions) -> bool:
    profile = PROFILES[options.kernel_name].shortened()
    window = max(profile.reach, longest_link(profile, options)) * (grid.spatial_side or math.inf)
    return options.algo == "quickshift" and not options.exact and window <= _WIDEST_LATTICE_WINDOW


def _on_lattice(pixels: Array, mask: Mask | None, grid: Grid, options: SeekerOptions) -> Partition:
    options.require_memory(pixels[..., 0].size * (64 + 16 * pixels.shape[2]), "`algo` gridshift")
    used = np.ones(pixels.shape[:2], bool) if mask is None else mask
    pixels = pixels if mask is None else np.where(mask[..., None], pixels, pixels[mask][0])
    colours = pixels if grid.convert is None else grid.convert(pixels)
    values = Space(np.array(grid.lowest), np.array(grid.colour_side)).enter(
        colours.astype(float, "C")
    )
    profile = PROFILES[options.kernel_name].shortened()
    mode_of_pixel, count = lattice_quickshift(
        values, used, 1 / grid.sides[-1], profile, longest_link(profile, options)
    )
    labels = np.zeros(used.shape, np.int32)
    labels[used] = mode_of_pixel + 1
    return join(measure(labels, count, pixels), np.arange(count))
