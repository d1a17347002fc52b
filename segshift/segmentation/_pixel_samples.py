"""Segment by the seekers with a kernel, which take pixels or fine cells as their samples."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from segshift._types import Array, Labels, Mask
from segshift.modes._cells import Cells, condense
from segshift.modes._kernels import PROFILES, Space
from segshift.modes._options import SeekerOptions
from segshift.modes._points import checked_bandwidths, checked_weights
from segshift.modes._quickshift import lattice_quickshift, longest_link
from segshift.modes._seek import MOST_SAMPLES, require_room, seek_on_samples, seek_varying
from segshift.pixels._image import channel_names
from segshift.pixels._ranges import nominal_range
from segshift.segmentation._binning import bin_features, bin_strips, colour_modes
from segshift.segmentation._features import LIGHTNESS_RANGE, Grid, features_of, lay_grid
from segshift.segmentation._labels import Partition, join, measure
from segshift.segmentation._options import GridOptions

# The cells that stand for a large image's pixels, in bandwidths.
_ROUGH_SIDE = 1 / 4
_ROUGH_SIDE_WITH_POSITION = 1 / 2
_ROUGH_VARYING_SIDE = 1 / 2  # of the smallest bandwidth

_ALWAYS_EXACT = 2000  # samples; fewer than in a table, as trajectories through colours are long
_EXACT_FLAT_COLOURS = 100_000  # cells would give the flat kernel false modes; it converges quickly
_WIDEST_LATTICE_WINDOW = 32  # pixels from its centre

_SLIVER = 1 / 4  # of the range from black to white


def kernel_modes(pixels: Array, mask: Mask | None, grid: Grid, options: SeekerOptions) -> Partition:
    """Return the partition of the pixels by their modes. The grid's sides are the bandwidths."""
    count = pixels[..., 0].size if mask is None else int(mask.sum())
    if count > _ALWAYS_EXACT and _suits_lattice(grid, options):
        return _on_lattice(pixels, mask, grid, options)
    has_position = grid.spatial_side is not None
    rough = count > MOST_SAMPLES and not options.exact
    is_flat = options.kernel_name == "flat" and not has_position
    most_exact = _EXACT_FLAT_COLOURS if is_flat else _ALWAYS_EXACT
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


@dataclass(eq=False)
class PixelSpace:
    """A pixel space treats usable pixels as points. A colour level is 1/255 of the way to white."""

    pixels: Array
    mask: Mask | None
    features: str

    def __post_init__(self) -> None:
        grid = lay_grid(self.pixels, self.mask, 1, GridOptions(features=self.features))
        self._convert, self.is_flat = grid.convert, grid.unit == 0
        black, white = 0.0, LIGHTNESS_RANGE
        if grid.convert is None:
            black, white = nominal_range(self.pixels.dtype, grid.lowest, grid.highest)
        self._level = (white - black) / 255
        used = (grid.highest - grid.lowest) / (white - black)
        # Deep data may use a sliver of that range, and then needs bandwidths to match.
        self.contrast = used if self.pixels.itemsize > 1 and 0 < used < _SLIVER else 1
        self.count = self.pixels[..., 0].size if self.mask is None else int(self.mask.sum())
        self.has_position = self.features.endswith("xy")
        self.axes = channel_names(self.pixels.shape[2], self.features[:3])
        self.axes += ["x", "y"] * self.has_position

    def bin(self, sides: Array, tags: Array | None = None) -> tuple[Labels, Array, Array]:
        """Return each pixel's cell, or -1 if it is masked, and the cells' centroids and weights.

        Pixels whose (height, width, t) `tags` differ are kept apart, and the centroids end in them.
        """
        all_sides = np.append(sides, np.zeros(0 if tags is None else tags.shape[2]))

        def bin_rows(rows: slice, cell_ids: Labels) -> tuple[Cells, Array]:
            corner, mask = (rows.start, 0), None if self.mask is None else self.mask[rows]
            values = features_of(self.pixels[rows], corner, self._convert, self.has_position)
            values[..., : self.pixels.shape[2]] /= self._level
            values = values if tags is None else np.dstack([values, tags[rows]])
            return bin_features(values, mask, all_sides, cell_ids)

        binned = bin_strips((*self.pixels.shape[:2], len(sides)), bin_rows)
        cell_of_row, cells = condense(binned.cells)
        centroids = np.where(all_sides > 0, cells.centroids(), cells.indices)
        return (
            binned.labelled(cell_of_row + 1) - 1,
            centroids,
            checked_weights(cells.weights, len(centroids))[0],
        )


def varying_modes(space: PixelSpace, bandwidths: ArrayLike, options: SeekerOptions) -> Partition:
    """Return the partition by a bandwidth for each pixel and axis, in 8-bit levels and pixels."""
    shape = space.pixels.shape[:2]
    maps = checked_bandwidths(bandwidths, (*shape, len(space.axes)))
    rough = space.count > MOST_SAMPLES and not options.exact
    if not rough:
        require_room(space.count, 3 * len(space.axes), options)
    cell_of_pixel, rows, weights = space.bin(
        maps.min(axis=(0, 1)) * _ROUGH_VARYING_SIDE * rough, maps
    )
    points, own = np.hsplit(rows, 2)
    found = seek_varying(points, weights, own, options, rough or len(rows) > _ALWAYS_EXACT)
    mode_of_cell = found.mode_of_row * (not space.is_flat)
    labels = np.append(mode_of_cell + 1, 0).astype(np.int32)[cell_of_pixel]
    return join(measure(labels, len(found.modes), space.pixels), np.arange(len(found.modes)))
