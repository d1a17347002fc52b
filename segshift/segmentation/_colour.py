"""Segment by a mode seeker: an image in memory, in tiles or in Dask, or a volume.

Statistics and cells add up across tiles. So the modes are sought once, for all tiles, the labels
are those that the whole image would get, and no seam can arise.

For a seeker, the file is read once for its colour spread, once to gather the cells, and once for
each output. Lab, `--standardize` and extreme values take more passes. The modes are sought once,
among the cells of the whole image, so there are no seams and the labels are those of the image in
memory. With floats and Lab, sums are rounded in another order, which can move only a value that
lies within rounding of a cell's border.
"""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import accumulate, pairwise
from typing import Any, NamedTuple, TypeVar

import numpy as np

from segshift._runtime._dask_arrays import (
    blocks_of,
    chunked_as,
    each,
    total,
    with_known_shape,
    without_empty_chunks,
)
from segshift._runtime._parallel import in_parallel
from segshift._types import Array, Corner, Labels, Mask
from segshift.modes._cells import CellLabels, Cells, add_cells, concatenate, largest_first
from segshift.modes._options import SeekerOptions
from segshift.pixels._image import require_image, require_mask_shape
from segshift.pixels._ranges import PixelSample
from segshift.pixels._statistics import colour_statistics
from segshift.pixels._windows import Window
from segshift.segmentation._binning import bin_pixels, colour_modes, grid_and_seeker
from segshift.segmentation._features import Description, Grid, lay_grid, lay_grid_by
from segshift.segmentation._labels import Partition, measure
from segshift.segmentation._measures import Volume
from segshift.segmentation._options import SegmentOptions
from segshift.segmentation._result import Segmentation
from segshift.segmentation._stitching import (
    Block,
    Part,
    Seam,
    SeamSide,
    Stitched,
    lookups,
    seams_of,
    tidy,
    tidy_parts,
)
from segshift.segmentation._tiles import FirstPass, Tile, Tiles, Values, Windows

_Result = TypeVar("_Result")


def segment_by_seeker(options: SegmentOptions, description: Description) -> Segmentation:
    """Segment an image that has a usable pixel, once the bandwidth is settled."""
    pixels, usable, levels = description.image.pixels, description.image.mask, description.levels
    bandwidth = options.fixed_bandwidth
    if options.bandwidths is None:
        grid = lay_grid(levels, usable, bandwidth, options.grid)
        partition = _seek_modes(levels, usable, grid, options.seeking)
    else:
        from segshift.segmentation._pixel_samples import PixelSpace, varying_modes

        space = PixelSpace(levels, usable, options.grid.features)
        partition = varying_modes(space, options.bandwidths, options.seeking)
        bandwidth = float(np.median(np.asarray(options.bandwidths)))
    if options.is_tidied:
        partition = tidy(
            partition, levels, connected=options.connected, min_size=options.min_size or 1
        )
    if levels is not pixels:
        partition = measure(partition.labels, len(partition.counts), pixels)
    return partition.finished(bandwidth)


def _seek_modes(pixels: Array, mask: Mask | None, grid: Grid, options: SeekerOptions) -> Partition:
    if options.seeker.cell_side or grid.is_flat:
        return colour_modes(pixels, mask, *grid_and_seeker(grid, options))
    from segshift.segmentation._pixel_samples import kernel_modes  # the grid needs none of it

    return kernel_modes(pixels, mask, grid, options)


class _Labeller(NamedTuple):
    values: Values
    grid: Grid
    cells: CellLabels


class TiledSegmentation(NamedTuple):
    """A tiled segmentation is like a `Segmentation`, but labels one tile at a time."""

    colors: Array
    counts: Array
    bandwidth: float
    sample: PixelSample | None  # of the stored values
    labeller: _Labeller | None  # None if every pixel is ignored
    diameter: float | None = None
    confidence: Array | None = None
    doubt: str | None = None

    def labels_of(self, tile: Tile) -> Labels:
        if self.labeller is None:
            return np.zeros(tile.pixels.shape[:2], np.int32)
        values, grid, cells = self.labeller
        binned = bin_pixels(values.levels(tile), tile.usable, grid, tile.corner)
        return binned.labelled(cells.find(binned.cells.indices))


def segment_tiles(
    tiles: Tiles, options: SegmentOptions, first_pass: FirstPass
) -> TiledSegmentation:
    """Segment tiles by a seeker on a grid, as yet without `connected` and `min_size`.

    If every pixel is ignored, the result serves any algorithm.
    """
    bandwidth, channels = options.fixed_bandwidth, first_pass.channels
    if (sample := first_pass.sample) is None:
        nothing = np.empty((0, channels)), np.empty(0, np.int64)
        return TiledSegmentation(*nothing, bandwidth, None, None, options.diameter)
    values = first_pass.values(options)
    statistics = partial(first_pass.statistics, tiles, values)
    dtype = values.conditioning.apply(sample.values[:0]).dtype
    grid = lay_grid_by(statistics, (*tiles.size, channels), dtype, bandwidth, options.grid)
    grid, seeker = grid_and_seeker(grid, options.seeking)
    indices, weights, sums = tiles.total("Gathering", partial(_tile_cells, values, grid), add_cells)
    feature_sums, colour_sums = map(np.ascontiguousarray, np.hsplit(sums, [len(grid.sides)]))
    mode_of_cell, modes = seeker(Cells(indices, weights, feature_sums), grid.sides)
    label_of_cell, counts, totals = largest_first(mode_of_cell, len(modes), weights, colour_sums, 1)
    return TiledSegmentation(
        totals / counts[:, None],
        counts.astype(np.int64),
        bandwidth,
        sample,
        _Labeller(values, grid, CellLabels.of(indices, label_of_cell)),
    )


def tidy_tiles(image: Windows, options: SegmentOptions, found: TiledSegmentation) -> Stitched:
    groups = [[window] for window in image.windows]
    work = partial(_block, found, image.size[1], options.min_size or 1)
    blocks = image.map("Connecting", work, groups, 1)
    parts, channels = [block.part for block in blocks], found.colors.shape[1]
    final = tidy_parts(parts, seams_of(blocks), options, channels)
    return Stitched.of(blocks, final, found.bandwidth, found.sample)


def _block(found: TiledSegmentation, width: int, least: int, tile: Tile, window: Window) -> Block:
    assert found.labeller is not None
    values, own = found.labeller.values, tile.part(window)
    summed = [values.levels(own), values.stored(own)][: 1 + values.conditioning.changes_values]
    return Block.of(found.labels_of(tile), tile.window, window, width, summed, least).packed()


def _tile_cells(values: Values, grid: Grid, tile: Tile) -> Cells:
    """Return a tile's cells. The features' sums are followed by those of the stored values."""
    stored = values.stored(tile)
    binned = bin_pixels(values.levels(tile), tile.usable, grid, tile.corner)
    indices, weights, sums = binned.cells
    colour_sums = sums[:, : stored.shape[2]]
    if values.conditioning.changes_values or grid.convert is not None:
        rows = binned.labelled(np.arange(1, len(weights) + 1, dtype=np.int32))
        colour_sums = measure(rows, len(weights), stored).sums
    return add_cells([Cells(indices, weights, np.hstack([sums, colour_sums]))])


class _Chunks:
    """The chunks of a Dask array serve as `Tiles`."""

    def __init__(self, image: Any, mask: Any) -> None:
        image = with_known_shape(image)
        require_image(image.shape, image.dtype)
        self.size = image.shape[:2]
        self.heights, self.widths = sides = [without_empty_chunks(one) for one in image.chunks[:2]]
        blocks = blocks_of(chunked_as(image, [*sides, *image.shape[2:]]))
        masks = [None] * len(blocks)
        if mask is not None:
            require_mask_shape(np.shape(mask), image.shape)
            masks = blocks_of(chunked_as(mask, sides))
        tops, lefts = ([0, *accumulate(one[:-1])] for one in sides)
        corners = [(top, left) for top in tops for left in lefts]
        self._parts = list(zip(blocks, masks, corners, strict=True))

    def each(self, work: Callable[[Tile], object]) -> list[Any]:
        return each(partial(_on_chunk, work), self._parts)

    def total(
        self,
        description: str,
        work: Callable[[Tile], _Result],
        add: Callable[[Sequence[_Result]], _Result],
    ) -> _Result:
        return total(self.each(work), add)


def segment_lazily(options: SegmentOptions, image: Any, mask: Any) -> Segmentation:
    """Segment a Dask array chunk by chunk. The segments are found now; the labels stay lazy."""
    import dask.array

    chunks = _Chunks(image, mask)
    result = segment_tiles(chunks, options, FirstPass.at(chunks))
    pending = iter(chunks.each(result.labels_of))
    blocks = [
        [
            dask.array.from_delayed(next(pending), (height, width), np.int32)
            for width in chunks.widths
        ]
        for height in chunks.heights
    ]
    return Segmentation(dask.array.block(blocks), result.colors, result.counts, result.bandwidth)


def _on_chunk(
    work: Callable[[Tile], _Result], pixels: Array, mask: Array | None, corner: Corner
) -> _Result:
    return work(Tile.of(pixels, mask, corner))


def seek_in_volume(
    options: SegmentOptions, description: Description, volume: Volume
) -> Segmentation:
    """Segment a volume by a seeker on a grid. Pixels and labels are tall; one must be usable."""
    bandwidth = options.fixed_bandwidth
    pixels, usable, levels = description.image.pixels, description.image.mask, description.levels
    labels = _volume_modes(options, bandwidth, levels, usable, volume)
    if options.is_tidied:
        _tidy_volume(options, volume.slices(labels), volume.slices(levels))
    return measure(labels, int(labels.max()), pixels).finished(bandwidth)


def _volume_modes(
    options: SegmentOptions, bandwidth: float, levels: Array, usable: Mask | None, volume: Volume
) -> Labels:
    """Return a volume's tall labels by their modes. Where position is a feature, so is depth."""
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


def _tidy_volume(options: SegmentOptions, labels: Labels, levels: Array) -> None:
    """Enforce `connected` and `min_size` on a volume in place. Voxels touch by their faces."""
    depth, height, width = labels.shape
    parts = in_parallel(
        lambda z: Part.of(labels[z], [levels[z]], z * height * width, width, options.min_size or 1),
        range(depth),
    )

    def seam(slices: tuple[int, int]) -> Seam:
        continues = labels[slices[0]] == labels[slices[1]]
        above, below = (SeamSide(np.asarray(parts[z].labels), continues) for z in slices)
        return Seam(slices, (above, below))

    final = tidy_parts(parts, map(seam, pairwise(range(depth))), options, levels.shape[3])
    for z, table in enumerate(lookups(parts, final.labels)):
        labels[z] = table.take(np.asarray(parts[z].labels))
