"""Gathering one band of pixels into grid cells.

A kernel that takes strides as a tuple has its channels fixed at compile time.
"""

import math

import numpy as np

from segshift._runtime._jit import lean_kernel
from segshift._types import Array, Corner, Labels, Mask, u64
from segshift.modes._cells import Cells, gather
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
    has_few_levels = pixels.dtype.kind == "u" and pixels.itemsize <= 2
    if grid.convert is None:
        if not has_few_levels or grid.colour_side < _FINEST_LOOKUP:
            return _bin_as_points(pixels, mask, corner, grid, marks)
        if pixels.itemsize == 1 and len(grid.sides) == channels <= 3 and mask is None:
            return bin_bytes(pixels, grid.colour_side, grid.lowest, grid.highest, marks)
    spans = [(grid.lowest, grid.highest)] * channels
    if grid.spatial_side is not None:
        spans += [(left, left + width - 1), (top, top + height - 1)]
    with np.errstate(all="ignore"):  # a side can be tiny, or 0
        lows, highs = np.floor(np.transpose(spans) / grid.sides)
        if not (highs - lows + 1).prod() <= _LOOKUP_CELLS or abs(lows).max() > 2**52:
            return _bin_as_points(pixels, mask, corner, grid, marks)
    return _bin_by_lookup(pixels, mask, corner, grid, lows, (highs - lows + 1).astype(int), marks)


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
    pixels: Array,
    mask: Mask | None,
    corner: Corner,
    grid: Grid,
    lows: Array,
    extents: Array,
    marks: Labels,
) -> tuple[Cells, Array]:
    """In an array with an entry for every cell, from the `lows` on."""
    (height, width, channels), (top, left) = pixels.shape, corner
    size, position_keys = int(extents.prod()), None
    strides = tuple(int(extents[axis + 1 :].prod()) for axis in range(channels))
    if side := grid.spatial_side:
        across, down = _steps(left, width, side, lows[-2]), _steps(top, height, side, lows[-1])
        position_keys = across * np.uint32(extents[-1]), down
    totals = np.empty((min(size, marks.size) + 1, 2 + len(extents)))
    outputs = np.zeros(size, np.uint32), totals, marks
    if grid.convert is None:
        values = np.ascontiguousarray(pixels).reshape(-1)
        steps = _steps(0, int(grid.highest) + 1, grid.colour_side, lows[0])
        count = _add_to_cells(values, steps, None, mask, strides, position_keys, *outputs)
    else:
        planes = np.moveaxis(grid.convert(pixels), 2, 0).reshape(-1)
        axis = grid.colour_side, int(lows[0]), int(extents[0]) - 1
        count = _add_to_cells(planes, None, axis, mask, strides, position_keys, *outputs)

    totals = totals[1 : count + 1]
    keys, weights, sums = totals[:, 0], totals[:, 1], totals[:, 2:]
    if position_keys:
        sums[:, -2:] += weights[:, None] * [left, top]
    indices = np.column_stack(np.unravel_index(keys.astype(int), extents)) + lows
    return Cells(indices, weights.copy(), sums.copy()), numbered(count)


def _steps(first: int, count: int, side: float, low: float) -> Array:
    """For so many whole numbers from `first`, how many cells each lies past the cell `low`."""
    steps: Array = np.maximum(np.floor(np.arange(first, first + count) / side) - low, 0)
    return steps.astype(np.uint32)


@lean_kernel
def _add_to_cells(
    values: Array,
    steps: Array | None,
    axis: tuple[float, int, int] | None,
    mask: Mask | None,
    strides: tuple[int, ...],
    position_keys: tuple[Array, Array] | None,
    mark_at: Array,
    totals: Array,
    marks: Labels,
) -> int:
    """Fill each cell's key, count, colour sums and position sums, and return the number of cells.

    They are marked from 1 as they are met. The `values` are interleaved integers with their
    `steps`, or else planes of floats with the side, lowest index and last step of an `axis`.
    """
    (height, width), channels = marks.shape, len(strides)
    pixel_step, channel_step = (channels, 1) if axis is None else (1, height * width)
    count = 0
    for y in range(height):
        for x in range(width):
            if mask is not None and not mask[y, x]:
                marks[y, x] = 0
                continue
            start, key = (y * width + x) * pixel_step, 0
            for channel in range(channels):
                value = values[u64(start + channel * channel_step)]
                if steps is not None:
                    key += int(steps[value]) * strides[channel]
                if axis is not None:
                    step = math.floor(float(value) / axis[0]) - axis[1]
                    key += min(max(step, 0), axis[2]) * strides[channel]
            if position_keys is not None:
                key += int(position_keys[0][x]) + int(position_keys[1][y])
            if mark_at[u64(key)] == 0:
                count += 1
                mark_at[u64(key)] = count
                for column in range(totals.shape[1]):
                    totals[u64(count), column] = key * (column == 0)
            marks[y, x] = mark = mark_at[u64(key)]
            totals[mark, 1] += 1
            for channel in range(channels):
                totals[mark, 2 + channel] += values[u64(start + channel * channel_step)]
            if position_keys is not None:
                totals[mark, 2 + channels] += x
                totals[mark, 3 + channels] += y
    return count
