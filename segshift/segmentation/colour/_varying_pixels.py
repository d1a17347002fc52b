"""Segmenting with a bandwidth for each pixel and axis, in 8-bit levels and pixels."""

from dataclasses import dataclass
from itertools import accumulate

import numpy as np
from numpy.typing import ArrayLike

from segshift._runtime._parallel import in_parallel
from segshift._types import Array, Labels, Mask
from segshift.modes._cells import Cells, concatenate, condense, gather
from segshift.modes._options import SeekerOptions
from segshift.modes._points import checked_bandwidths, checked_weights
from segshift.modes._seek import MOST_SAMPLES, require_room, seek_varying
from segshift.pixels._image import channel_names
from segshift.pixels._ranges import nominal_range
from segshift.pixels._windows import strips
from segshift.segmentation._labels import Partition, join, measure
from segshift.segmentation._options import GridOptions
from segshift.segmentation.colour._features import LIGHTNESS_RANGE, features_of, lay_grid
from segshift.segmentation.colour._pixel_samples import ALWAYS_EXACT

_SLIVER = 1 / 4
_ROUGH_SIDE = 1 / 2  # of the cells that stand for a large image's pixels, in smallest bandwidths


@dataclass(eq=False)
class PixelSpace:
    """An image's usable pixels as points. A colour level is 1/255 of the way to white."""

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
        # Deep data may use a sliver of that way, and then needs bandwidths to match.
        self.contrast = used if self.pixels.itemsize > 1 and 0 < used < _SLIVER else 1
        self.count = self.pixels[..., 0].size if self.mask is None else int(self.mask.sum())
        self.has_position = self.features.endswith("xy")
        self.axes = channel_names(self.pixels.shape[2], self.features[:3])
        self.axes += ["x", "y"] * self.has_position

    def gather(self, sides: Array, tags: Array | None = None) -> tuple[Labels, Array, Array]:
        """Each pixel's cell, or -1; and the cells' centroids and weights.

        Pixels whose (height, width, t) `tags` differ are kept apart, and the centroids end in them.
        """
        all_rows = strips((*self.pixels.shape[:2], len(sides)))
        all_sides = np.append(sides, np.zeros(0 if tags is None else tags.shape[2]))
        marks = np.full(self.pixels.shape[:2], -1, np.int32)

        def gather_band(rows: slice) -> Cells:
            values = features_of(
                self.pixels[rows], (rows.start, 0), self._convert, self.has_position
            )
            values[..., : self.pixels.shape[2]] /= self._level
            values = values if tags is None else np.dstack([values, tags[rows]])
            used = np.ones(values.shape[:2], bool) if self.mask is None else self.mask[rows]
            marks[rows][used], cells = gather(values[used], np.ones(used.sum()), all_sides)
            return cells

        parts = in_parallel(gather_band, all_rows)
        cell_of_row, cells = condense(concatenate(parts))
        ends = list(accumulate(len(part.weights) for part in parts))
        for rows, numbers in zip(all_rows, np.split(cell_of_row, ends[:-1]), strict=True):
            marks[rows] = np.append(numbers, -1)[marks[rows]]
        places = np.where(all_sides > 0, cells.centroids(), cells.indices)
        return marks, places, checked_weights(cells.weights, len(places))[0]


def varying_modes(space: PixelSpace, bandwidths: ArrayLike, options: SeekerOptions) -> Partition:
    shape = space.pixels.shape[:2]
    maps = checked_bandwidths(bandwidths, (*shape, len(space.axes)))
    rough = space.count > MOST_SAMPLES and not options.exact
    if not rough:
        require_room(space.count, 3 * len(space.axes), options)
    cell_of_pixel, rows, weights = space.gather(maps.min(axis=(0, 1)) * _ROUGH_SIDE * rough, maps)
    points, own = np.hsplit(rows, 2)
    found = seek_varying(points, weights, own, options, rough or len(rows) > ALWAYS_EXACT)
    mode_of_cell = found.mode_of_row * (not space.is_flat)
    labels = np.append(mode_of_cell + 1, 0).astype(np.int32)[cell_of_pixel]
    return join(measure(labels, len(found.modes), space.pixels), np.arange(len(found.modes)))
