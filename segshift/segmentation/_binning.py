"""Bin pixels into the cells of a grid, and label them by their cells' modes.

A kernel that takes strides as a tuple has its channels fixed at compile time.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from segshift._runtime._jit import is_without_numba, lean_kernel, need_numba, stands_in_for
from segshift._runtime._parallel import in_parallel
from segshift._types import Array, Corner, Labels, Mask, i32, i64, u32, u64
from segshift.modes._cells import Cells, bin_points, concatenate, largest_first
from segshift.modes._gridshift import gridshift
from segshift.modes._options import SeekerOptions
from segshift.pixels._windows import strips
from segshift.segmentation._features import Grid, features_of
from segshift.segmentation._labels import Partition, measure, numbered, replace_labels

_GridSeeker = Callable[[Cells, Array], tuple[Labels, Array]]

_LOOKUP_CELLS = 1 << 22
_FINEST_LOOKUP = 2  # levels

# A word has three sums, and above them a count that reaches the sign bit at 512 pixels.
_MOST_PACKED_CHANNELS, _SUM_BITS = 3, 18
_ONE_PIXEL = 1 << 3 * _SUM_BITS


class Binned(NamedTuple):
    """A binned image has its cells strip by strip, so a cell has a row for each strip it is in."""

    cells: Cells
    cell_ids: Labels  # of each pixel's cell within its strip; 0 if it is masked
    strips: list[slice]
    ids_of_cells: Sequence[Array]  # for each strip

    def labelled(self, label_of_row: Labels) -> Labels:
        """Return the label map, given each row's label. It is written over `cell_ids`."""
        starts = [0, *accumulate(map(len, self.ids_of_cells))]

        def label_strip(strip: int) -> None:
            new_labels = label_of_row[starts[strip] : starts[strip + 1]]
            replace_labels(self.cell_ids[self.strips[strip]], self.ids_of_cells[strip], new_labels)

        in_parallel(label_strip, range(len(self.strips)))
        return self.cell_ids


def bin_pixels(pixels: Array, mask: Mask | None, grid: Grid, corner: Corner = (0, 0)) -> Binned:
    """Bin an image, or its part at `corner`, into the cells of the grid."""

    def bin_rows(rows: slice, cell_ids: Labels) -> tuple[Cells, Array]:
        start = corner[0] + rows.start, corner[1]
        if grid.converted is not None:
            colours = grid.converted[rows]
        else:
            colours = pixels[rows] if grid.convert is None else grid.convert(pixels[rows])
        return _bin_strip(colours, None if mask is None else mask[rows], start, grid, cell_ids)

    return bin_strips(pixels.shape, bin_rows)


def bin_strips(
    shape: tuple[int, ...], bin_rows: Callable[[slice, Labels], tuple[Cells, Array]]
) -> Binned:
    """Bin an image strip by strip, on every core.

    `bin_rows` fills in a strip's cell ids, and returns its cells and the id of each.
    """
    all_rows, cell_ids = strips(shape), np.empty(shape[:2], np.int32)
    binned = in_parallel(lambda rows: bin_rows(rows, cell_ids[rows]), all_rows)
    parts, ids_of_cells = zip(*binned, strict=True)
    return Binned(concatenate(parts), cell_ids, all_rows, ids_of_cells)


def colour_modes(
    pixels: Array, mask: Mask | None, grid: Grid, seeker: _GridSeeker = gridshift
) -> Partition:
    """Label each pixel by the mode that its cell ends in, largest segment first."""
    binned = bin_pixels(pixels, mask, grid)
    mode_of_cell, modes = seeker(binned.cells, grid.sides)
    stored = binned.cells.sums[:, : pixels.shape[2] * (grid.convert is None)].copy()
    label_of_cell, *totals = largest_first(
        mode_of_cell, len(modes), binned.cells.weights, stored, 1
    )
    labels = binned.labelled(label_of_cell)
    return (
        Partition(labels, *totals) if grid.convert is None else measure(labels, len(modes), pixels)
    )


def grid_and_seeker(grid: Grid, options: SeekerOptions) -> tuple[Grid, _GridSeeker]:
    """Return the grid that a seeker works on, given that of one bandwidth, and the seeker."""
    if options.algo == "gridshift" or grid.is_flat:
        return grid, gridshift
    seeker = options.seeker
    return grid.scaled(seeker.cell_side or 1), partial(seeker.load(), options=options)


def _bin_strip(
    colours: Array, mask: Mask | None, corner: Corner, grid: Grid, cell_ids: Labels
) -> tuple[Cells, Array]:
    """Return a strip's cells and the id of each, and write each pixel's id, or 0 if it is masked.

    Where the grid is small, two quicker ways stand in for `bin_features`. The benchmark of second
    versions shows what each gains.
    """
    channels, is_lab = colours.shape[2], grid.convert is not None
    has_few_levels = colours.dtype.kind == "u" and colours.itemsize <= 2
    if is_lab or (has_few_levels and grid.colour_side >= _FINEST_LOOKUP):
        is_plain = mask is None and len(grid.sides) == channels and not is_without_numba()
        if is_plain and colours.itemsize == 1 and channels <= _MOST_PACKED_CHANNELS:
            return _bin_bytes(colours, grid.colour_side, grid.lowest, grid.highest, cell_ids)
        ends = np.array(grid.ends or [(grid.lowest, grid.highest)] * channels)
        across = colours.shape[1] / (grid.spatial_side or math.inf) + 2
        with np.errstate(all="ignore"):  # a side can be tiny, or 0
            lows, highs = np.floor(ends.T / grid.colour_side)
            extents = highs - lows + 1
            is_small = extents.prod() * across <= _LOOKUP_CELLS and abs(lows).max() < 2**30
        if is_small:
            return _bin_by_lookup(colours, mask, corner, grid, lows, extents.astype(int), cell_ids)
    features = features_of(colours, corner, None, grid.spatial_side is not None)
    return bin_features(features, mask, grid.sides, cell_ids)


def bin_features(
    features: Array, mask: Mask | None, sides: Array, cell_ids: Labels
) -> tuple[Cells, Array]:
    """Bin a strip's (height, width, axes) features as points. This serves any values and grid."""
    used = slice(None) if mask is None else mask.reshape(-1)
    points = features.reshape(cell_ids.size, -1)[used]
    cell_ids[:] = 0
    cell_of_point, cells = bin_points(points, np.ones(len(points)), sides)
    cell_ids.reshape(-1)[used] = cell_of_point + 1
    return cells, numbered(len(cells.weights))


def _bin_by_lookup(
    colours: Array,
    mask: Mask | None,
    corner: Corner,
    grid: Grid,
    lows: Array,
    extents: Array,
    cell_ids: Labels,
) -> tuple[Cells, Array]:
    """Bin a strip through a dense table, which has `extents` colour cells from the `lows` on.

    With position, the table holds one row of cells at a time, and so stays in the cache.
    """
    (height, width, channels), (top, left), side = colours.shape, corner, grid.spatial_side
    strides = [int(extents[axis + 1 :].prod()) for axis in range(channels)]
    size, keys = int(extents.prod()), cell_ids.reshape(-1)
    if grid.convert is None:
        values = np.ascontiguousarray(colours).reshape(-1)
        steps = _steps(0, int(grid.highest) + 1, grid.colour_side, lows[0])
        _level_keys(values, np.outer(strides, steps).astype(np.uint32), (0,) * channels, keys)
        planes = tuple(values[channel:] for channel in range(channels))
    else:
        planes = tuple(np.ravel(colours[..., channel]) for channel in range(channels))
        scale = (1 + 2**-50) / grid.colour_side  # a multiple of the side must not fall short
        for axis, (plane, low, extent) in enumerate(zip(planes, lows, extents, strict=True)):
            _append_keys(plane, scale, low, i32(extent), i32(extent * (axis > 0)), keys)

    position, blocks = None, 1
    if side:
        across, down = (
            _steps(left, width, side, np.floor(left / side)),
            _steps(top, height, side, 0),
        )
        position, blocks = (across * np.uint32(size), down), int(across[-1]) + 1
    most = min(size * blocks * (int(down[-1] - down[0]) + 1 if side else 1), keys.size)
    totals, firsts = np.empty((most + 1, 1 + len(grid.sides))), np.empty((most + 1, 2), np.uint32)
    spacing, id_at = (0,) * (channels if grid.convert is None else 1), np.zeros(size * blocks, "u4")
    count = _add_to_cells(planes, spacing, mask, position, id_at, totals, firsts, cell_ids)

    totals, (cell_keys, ys) = totals[1 : count + 1], firsts[1 : count + 1].T
    weights, sums = totals[:, 0].copy(), totals[:, 1:].copy()
    indices = np.empty_like(sums)
    for axis in reversed(range(channels)):
        cell_keys, step = np.divmod(cell_keys, np.uint32(extents[axis]))
        indices[:, axis] = step + lows[axis]
    if side:
        indices[:, -2], indices[:, -1] = cell_keys + np.floor(left / side), down.take(ys)
        sums[:, -2] += weights * left
        sums[:, -1] += weights * top
    return Cells(indices, weights, sums), numbered(count)


def _steps(first: int, count: int, side: float, low: float) -> Array:
    """Return how many cells past the cell `low` each of `count` integers from `first` lies."""
    steps: Array = np.maximum(np.floor(np.arange(first, first + count) / side) - low, 0)
    return steps.astype(np.uint32)


@lean_kernel
def _level_keys(values: Array, table: Array, channels: tuple[int, ...], keys: Labels) -> None:
    """Give each pixel the sum of its interleaved values' entries. A masked one may lie beyond."""
    last = table.shape[1] - 1
    for pixel in range(len(keys)):
        key = 0
        for channel in range(len(channels)):
            key += table[channel, u64(min(values[pixel * len(channels) + channel], last))]
        keys[pixel] = key


@stands_in_for(_level_keys)
def _(values: Array, table: Array, channels: tuple[int, ...], keys: Labels) -> None:
    keys[:] = sum(row.take(values[n :: len(table)], mode="clip") for n, row in enumerate(table))


@lean_kernel
def _append_keys(
    plane: Array, scale: float, low: float, extent: int, factor: int, keys: Labels
) -> None:
    """Add an axis to the keys, which begin anew at a `factor` of 0. It vectorises."""
    for pixel in range(len(keys)):
        step = np.floor(float(plane[pixel]) * scale) - low
        step = step if step > 0 else 0.0  # a masked pixel may hold anything
        keys[pixel] = i32(keys[pixel] * factor) + i32(step if step < extent else extent - 1)


@lean_kernel
def _add_to_cells(
    planes: tuple[Array, ...],
    spacing: tuple[int, ...],
    mask: Mask | None,
    position: tuple[Array, Array] | None,
    id_at: Array,
    totals: Array,
    firsts: Array,
    cell_ids: Labels,
) -> int:
    """Replace the colour keys in `cell_ids` by ids from 1, and return the number of cells.

    Each cell gets its count and sums in `totals`, and its key and first row in `firsts`. The length
    of `spacing` is the step between a plane's values. `position` has what each column adds to a
    key, and each row's cell.
    """
    (height, width), columns = cell_ids.shape, 1 + len(planes) + 2 * (position is not None)
    count = earlier = u32(0)
    for y in range(height):
        if position is not None and y > 0 and position[1][y] != position[1][y - 1]:
            earlier = count  # the ids of the row of cells above stand for empty cells now
        ids = cell_ids[y]
        for x in range(width):
            if mask is not None and not mask[y, x]:
                ids[x] = 0
                continue
            key = u32(ids[x]) if position is None else u32(ids[x] + position[0][x])
            cell = id_at[key]
            if cell <= earlier:
                id_at[key] = count = cell = u32(count + 1)
                firsts[cell, 0], firsts[cell, 1] = key, y
                for column in range(columns):
                    totals[cell, column] = 0
            ids[x], pixel = cell, u64((y * width + x) * len(spacing))
            totals[cell, 0] += 1
            for channel in range(len(planes)):
                totals[cell, 1 + channel] += planes[channel][pixel]
            if position is not None:
                totals[cell, columns - 2] += x
                totals[cell, columns - 1] += y
    return int(count)


@stands_in_for(_add_to_cells)
def _(planes: Any, spacing: Any, mask: Mask | None, position: Any, *outputs: Array) -> int:
    """Number the cells in the order of their keys. Sums of integers are exact in any order."""
    if position is not None:  # there will be too many cells for plain Python
        need_numba()
        return _add_to_cells(planes, spacing, mask, position, *outputs)
    id_at, totals, firsts, cell_ids = outputs
    used = slice(None) if mask is None else mask.reshape(-1)
    keys = cell_ids.reshape(-1)[used].astype(np.intp)
    occupied = np.flatnonzero(counts := np.bincount(keys))
    id_at[occupied] = rows = numbered(len(occupied))
    cell_ids[:] = 0
    cell_ids.reshape(-1)[used] = id_at.take(keys)
    sums = [np.bincount(keys, one[:: len(spacing)][used])[occupied] for one in planes]
    totals[rows], firsts[rows, 0] = np.column_stack([counts[occupied], *sums]), occupied
    return len(occupied)


def _bin_bytes(
    pixels: Array, side: float, lowest: float, highest: float, cell_ids: Labels
) -> tuple[Cells, Array]:
    """Bin a strip of the commonest kind: up to three 8-bit channels, no mask and no position.

    A cell's count and sums are packed into one word, so that a pixel costs one addition. Its id is
    its index in the flattened grid, from 1.
    """
    channels, first = pixels.shape[2], int(lowest / side)
    extent = int(highest / side) - first + 1
    _fill_keys(keys := np.empty(256 * channels, np.uint32), side, first, extent)
    words = np.zeros(extent**channels + 1, np.int64)
    # A cell's id and word, noted each time that it is found empty or full.
    notes = np.empty((min(len(words), cell_ids.size) + cell_ids.size // 512, 2), np.int64)
    values, flat = np.ascontiguousarray(pixels).reshape(-1), cell_ids.reshape(-1)
    if odd := len(flat) % 2:  # the kernel takes pixels in twos
        colour = [*enumerate(values[:channels].tolist())]
        flat[0] = cell_id = sum(keys.item(256 * channel + value) for channel, value in colour)
        words[cell_id] = _ONE_PIXEL + sum(value << channel * _SUM_BITS for channel, value in colour)
        notes[0] = cell_id, 0
    rest = values[odd * channels :], (0,) * channels, keys, flat[odd:]
    noted = odd + _add_to_words(*rest, words, notes[odd:])

    indices, sums = np.empty((noted, channels)), np.zeros((noted, channels))
    weights = np.zeros(noted)
    ids_of_cells = np.empty(noted, np.uint32)
    count = _unpack(notes[:noted], words, side, indices, weights, sums, ids_of_cells)
    return Cells(indices[:count], weights[:count], sums[:count]), ids_of_cells[:count]


@lean_kernel
def _fill_keys(keys: Array, side: float, first: int, extent: int) -> None:
    """Fill in what each of a channel's 256 values adds to a cell id: 0 below the `first` cell."""
    for index in range(len(keys)):
        if index < 256:
            step = int(index / side) - first
            keys[index] = step * (step > 0) + 1
        else:
            keys[index] = (keys[u64(index - 256)] - (index < 512)) * extent


@lean_kernel
def _add_to_words(
    values: Array,
    channels: tuple[int, ...],
    keys: Array,
    cell_ids: Labels,
    words: Array,
    notes: Array,
) -> int:
    """Add each pixel to its cell's word, and return the number of notes.

    A cell id is the sum of the channels' `keys`. A tuple fixes the `channels` at compile time.
    """
    noted, half = 0, len(cell_ids) // 2
    for step in range(half):
        # Adjacent pixels tend to share a cell, and would wait for each other's additions.
        for lane in range(2):
            pixel, cell_id, increment = u64(step + lane * half), u32(0), _ONE_PIXEL
            for channel in range(len(channels)):
                value = i64(values[pixel * u64(len(channels)) + u64(channel)])
                cell_id = u32(cell_id + keys[u64(256 * channel + value)])
                increment += value << channel * _SUM_BITS
            cell_ids[pixel], word = cell_id, words[cell_id]
            if word <= 0:
                notes[u64(noted), 0], notes[u64(noted), 1] = cell_id, word
                noted += 1
                word = 0
            words[cell_id] = word + increment
    return noted


@lean_kernel
def _unpack(
    notes: Array,
    words: Array,
    side: float,
    indices: Array,
    weights: Array,
    sums: Array,
    ids_of_cells: Array,
) -> int:
    """Add up the final words and the full ones, and count the cells. Each word becomes its row."""
    count = 0
    for note in range(len(notes)):
        cell_id, word = u64(notes[note, 0]), notes[note, 1]
        if word == 0:
            word, words[cell_id], ids_of_cells[u64(count)] = words[cell_id], count, cell_id
            count += 1
        row = u64(words[cell_id])
        weights[row] += (word >> 3 * _SUM_BITS) & 1023
        for channel in range(sums.shape[1]):
            sums[row, channel] += (word >> channel * _SUM_BITS) & ((1 << _SUM_BITS) - 1)
            # The mean of a cell's integers is rounded only once, so it lies in that cell.
            indices[row, channel] = np.floor(sums[row, channel] / weights[row] / side)
    return count
