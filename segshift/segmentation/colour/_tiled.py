"""Segmenting an image that is never in memory whole, with the labels that it would get there.

Statistics and cells add up across tiles. So the modes are sought once, for all tiles, and no seam
can arise.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from segshift._types import Array, Labels
from segshift.modes._cells import CellLabels, Cells, add_cells, largest_first
from segshift.pixels._ranges import Survey
from segshift.pixels._windows import Window
from segshift.segmentation._first_look import FirstLook, Values
from segshift.segmentation._labels import measure
from segshift.segmentation._options import DEFAULT_BANDWIDTH, SegmentOptions
from segshift.segmentation._stitching import Block, Stitched, seams_of
from segshift.segmentation._tidy import tidy_parts
from segshift.segmentation._tiles import Tile, Tiles, Windows
from segshift.segmentation.colour._colour_modes import bin_pixels, grid_and_seeker
from segshift.segmentation.colour._features import Grid, lay_grid_by


class Labeller(NamedTuple):
    values: Values
    grid: Grid
    cells: CellLabels


class TiledSegmentation(NamedTuple):
    """Like a `Segmentation`, but it labels one tile at a time."""

    colors: Array
    counts: Array
    bandwidth: float
    survey: Survey | None  # of the stored values
    labeller: Labeller | None  # None if every pixel is ignored
    diameter: float | None = None

    def labels_of(self, tile: Tile) -> Labels:
        if self.labeller is None:
            return np.zeros(tile.pixels.shape[:2], np.int32)
        values, grid, cells = self.labeller
        binned = bin_pixels(values.levels(tile), tile.usable, grid, tile.corner)
        return binned.labelled(cells.find(binned.cells.indices))


def segment_tiles(tiles: Tiles, options: SegmentOptions, look: FirstLook) -> TiledSegmentation:
    """Before `connected` and `min_size`. If every pixel is ignored, it serves any algorithm."""
    bandwidth, channels = float(options.bandwidth or DEFAULT_BANDWIDTH), look.channels
    if (surveyed := look.survey) is None:
        nothing = np.empty((0, channels)), np.empty(0, np.int64)
        return TiledSegmentation(*nothing, bandwidth, None, None, options.diameter)
    values = look.values(options)
    statistics = partial(look.statistics, tiles, values)
    dtype = values.conditioning.apply(surveyed.values[:0]).dtype
    grid = lay_grid_by(statistics, (*tiles.size, channels), dtype, bandwidth, options.grid)
    grid, seeker = grid_and_seeker(grid, options.seeking)
    indices, weights, sums = tiles.total("Gathering", partial(_cells, values, grid), add_cells)
    feature_sums, colour_sums = map(np.ascontiguousarray, np.hsplit(sums, [len(grid.sides)]))
    mode_of_cell, modes = seeker(Cells(indices, weights, feature_sums), grid.sides)
    label_of_cell, counts, totals = largest_first(mode_of_cell, len(modes), weights, colour_sums, 1)
    return TiledSegmentation(
        totals / counts[:, None],
        counts.astype(np.int64),
        bandwidth,
        surveyed,
        Labeller(values, grid, CellLabels.of(indices, label_of_cell)),
    )


def tidy_tiles(image: Windows, options: SegmentOptions, found: TiledSegmentation) -> Stitched:
    groups = [[window] for window in image.windows]
    work = partial(_block, found, image.size[1], options.min_size or 1)
    blocks = image.map("Connecting", work, groups, 1)
    parts, channels = [block.part for block in blocks], found.colors.shape[1]
    final = tidy_parts(parts, seams_of(blocks), options, channels)
    return Stitched.of(blocks, final, found.bandwidth, found.survey)


def _block(found: TiledSegmentation, width: int, least: int, tile: Tile, window: Window) -> Block:
    assert found.labeller is not None
    values, own = found.labeller.values, tile.part(window)
    summed = [values.levels(own), values.stored(own)][: 1 + values.conditioning.changes_values]
    return Block.of(found.labels_of(tile), tile.window, window, width, summed, least).packed()


def _cells(values: Values, grid: Grid, tile: Tile) -> Cells:
    """The sums of the features are followed by those of the stored values, for the colours."""
    stored = values.stored(tile)
    binned = bin_pixels(values.levels(tile), tile.usable, grid, tile.corner)
    indices, weights, sums = binned.cells
    colour_sums = sums[:, : stored.shape[2]]
    if values.conditioning.changes_values or grid.convert is not None:
        rows = binned.labelled(np.arange(1, len(weights) + 1, dtype=np.int32))
        colour_sums = measure(rows, len(weights), stored).sums
    return add_cells([Cells(indices, weights, np.hstack([sums, colour_sums]))])
