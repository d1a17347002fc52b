"""Gathering one band of pixels into grid cells.

A kernel that takes strides as a tuple has its channels fixed at compile time.
"""

import math

import numpy as np

from segshift._runtime._jit import kernel
from segshift._types import Array, Corner, Labels, Mask, u64
from segshift.modes.grid._cells import Cells, gather
from segshift.segmentation._labels import numbered
from segshift.segmentation.colour._byte_binning import bin_bytes
from segshift.segmentation.colour._features import Grid, features_of

_LOOKUP_CELLS = 1 << 22
_FINEST_LOOKUP = 2  # levels


def bin_band(
    pixels: Array, mask: Mask | None, corner: Corner, grid: Grid, marks: Labels
) -> tuple[Cells, Array]:
    """The cells of a band, and the number that marks each.

    Writes the mark of each pixel's cell into `marks`, and 0 for a masked pixel.
    """
    (height, width, channels), (top, left) = pixels.shape, corner
    has_few_levels = grid.convert is None and pixels.dtype.kind == "u" and pixels.itemsize <= 2
    if not has_few_levels or grid.colour_side < _FINEST_LOOKUP:
        return _bin_as_points(pixels, mask, corner, grid, marks)
    if pixels.itemsize == 1 and len(grid.sides) == channels <= 3 and mask is None:
        return bin_bytes(pixels, grid.colour_side, grid.lowest, grid.highest, marks)
    extents = [_extent(grid.lowest, grid.highest, grid.colour_side)] * channels
    if grid.spatial_side is not None:
        extents.append(_extent(left, left + width - 1, grid.spatial_side))
        extents.append(_extent(top, top + height - 1, grid.spatial_side))
    if math.prod(extents) <= _LOOKUP_CELLS:
        return _bin_by_lookup(pixels, mask, corner, grid, extents, marks)
    return _bin_as_points(pixels, mask, corner, grid, marks)


def _extent(low: float, high: float, side: float) -> int:
    return math.floor(high / side) - math.floor(low / side) + 1


def _bin_as_points(
    pixels: Array, mask: Mask | None, corner: Corner, grid: Grid, marks: Labels
) -> tuple[Cells, Array]:
    features = features_of(pixels, corner, grid.convert, grid.spatial_side is not None)
    used = slice(None) if mask is None else mask.reshape(-1)
    points = features.reshape(marks.size, -1)[used]
    marks[:] = 0
    cell_of_point, cells = gather(points, np.ones(len(points)), grid.sides)
    marks.reshape(-1)[used] = cell_of_point + 1
    return cells, numbered(len(cells.weights))


def _bin_by_lookup(
    pixels: Array, mask: Mask | None, corner: Corner, grid: Grid, extents: list[int], marks: Labels
) -> tuple[Cells, Array]:
    (height, width, channels), (top, left) = pixels.shape, corner
    size = math.prod(extents)
    strides = tuple(math.prod(extents[axis + 1 :]) for axis in range(channels))
    values = np.ascontiguousarray(pixels).reshape(-1)
    steps = _steps(0, int(grid.lowest), int(grid.highest), grid.colour_side)
    position_keys = None
    if grid.spatial_side is not None:
        column_steps = _steps(left, left, left + width - 1, grid.spatial_side)
        row_steps = _steps(top, top, top + height - 1, grid.spatial_side)
        position_keys = column_steps * np.uint32(extents[-1]), row_steps
    totals = _bin_integers(values, mask, steps, strides, position_keys, size, marks)
    if grid.spatial_side is not None:
        totals[:, -2:] += totals[:, :1] * [left, top]
    weights, sums = totals[:, 0].astype(float), totals[:, 1:].astype(float)
    # The mean of a cell's integers is rounded only once, so it lies in that cell.
    indices = np.floor(sums / weights[:, None] / grid.sides)
    return Cells(indices, weights, sums), numbered(len(totals))


def _steps(first: int, lowest: int, highest: int, side: float) -> Array:
    """For each whole number from `first` to `highest`, how many cells it lies past `lowest`."""
    steps = np.zeros(highest + 1 - first, np.uint32)
    steps[lowest - first :] = np.floor(np.arange(lowest, highest + 1) / side) - lowest / side // 1
    return steps


@kernel
def _bin_integers(
    values: Array,
    mask: Mask | None,
    steps: Array,
    strides: tuple[int, ...],
    position_keys: tuple[Array, Array] | None,
    size: int,
    marks: Labels,
) -> Array:
    """Each cell's count, colour sums and position sums. Cells are marked from 1 as they are met."""
    (height, width), channels = marks.shape, len(strides)
    columns = 1 + channels + (0 if position_keys is None else 2)
    totals = np.empty((min(size, height * width) + 1, columns), np.int64)
    mark_at = np.zeros(size, np.uint32)
    count = 0
    for y in range(height):
        for x in range(width):
            if mask is not None and not mask[y, x]:
                marks[y, x] = 0
                continue
            start, key = (y * width + x) * channels, 0
            for channel in range(channels):
                key += steps[values[u64(start + channel)]] * strides[channel]
            if position_keys is not None:
                key += position_keys[0][x] + position_keys[1][y]
            if mark_at[u64(key)] == 0:
                count += 1
                mark_at[u64(key)] = count
                for column in range(columns):
                    totals[count, column] = 0
            marks[y, x] = mark = mark_at[u64(key)]
            totals[mark, 0] += 1
            for channel in range(channels):
                totals[mark, 1 + channel] += values[u64(start + channel)]
            if position_keys is not None:
                totals[mark, 1 + channels] += x
                totals[mark, 2 + channels] += y
    return totals[1 : count + 1]
