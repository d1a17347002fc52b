"""Binning for the commonest image: up to three 8-bit channels, no mask, no position.

A cell's count and sums are packed into one word, so that a pixel costs one addition.
"""

import numpy as np

from segshift._runtime._jit import lean_kernel
from segshift._types import Array, Labels, i64, u32, u64
from segshift.modes._cells import Cells

# A word has three sums, and above them a count that reaches the sign bit at 512 pixels.
_SUM_BITS = 18
_ONE_PIXEL = 1 << 3 * _SUM_BITS


def bin_bytes(
    pixels: Array, side: float, lowest: float, highest: float, marks: Labels
) -> tuple[Cells, Array]:
    """The occupied cells and their marks; `marks` receives every pixel's.

    A mark is a place in the flattened grid, from 1.
    """
    channels, first = pixels.shape[2], int(lowest / side)
    extent = int(highest / side) - first + 1
    _fill_keys(keys := np.empty(256 * channels, np.uint32), side, first, extent)
    words = np.zeros(extent**channels + 1, np.int64)
    # A cell's mark and word, noted each time that it is found empty or full.
    notes = np.empty((min(len(words), marks.size) + marks.size // 512, 2), np.int64)
    values, flat = np.ascontiguousarray(pixels).reshape(-1), marks.reshape(-1)
    if odd := len(flat) % 2:  # the kernel takes pixels in twos
        colour = [*enumerate(values[:channels].tolist())]
        flat[0] = mark = sum(keys.item(256 * channel + value) for channel, value in colour)
        words[mark] = _ONE_PIXEL + sum(value << channel * _SUM_BITS for channel, value in colour)
        notes[0] = mark, 0
    rest = values[odd * channels :], (0,) * channels, keys, flat[odd:]
    noted = odd + _count(*rest, words, notes[odd:])

    indices, sums = np.empty((noted, channels)), np.zeros((noted, channels))
    weights = np.zeros(noted)
    cell_marks = np.empty(noted, np.uint32)
    count = _unpack(notes[:noted], words, side, indices, weights, sums, cell_marks)
    return Cells(indices[:count], weights[:count], sums[:count]), cell_marks[:count]


@lean_kernel
def _fill_keys(keys: Array, side: float, first: int, extent: int) -> None:
    """What each of a channel's 256 values adds to a mark. Values below the `first` cell add 0."""
    for place in range(len(keys)):
        if place < 256:
            step = int(place / side) - first
            keys[place] = step * (step > 0) + 1
        else:
            keys[place] = (keys[u64(place - 256)] - (place < 512)) * extent


@lean_kernel
def _count(
    values: Array, channels: tuple[int, ...], keys: Array, marks: Labels, words: Array, notes: Array
) -> int:
    """A pixel's mark is the sum of its channels' `keys`. Returns the number of notes.

    A tuple fixes the number of `channels` at compile time.
    """
    noted, half = 0, len(marks) // 2
    for step in range(half):
        # Adjacent pixels tend to share a cell, and would wait for each other's additions.
        for stretch in range(2):
            pixel, mark, increment = u64(step + stretch * half), u32(0), _ONE_PIXEL
            for channel in range(len(channels)):
                value = i64(values[pixel * u64(len(channels)) + u64(channel)])
                mark = u32(mark + keys[u64(256 * channel + value)])
                increment += value << channel * _SUM_BITS
            marks[pixel], word = mark, words[mark]
            if word <= 0:
                notes[u64(noted), 0], notes[u64(noted), 1] = mark, word
                noted += 1
                word = 0
            words[mark] = word + increment
    return noted


@lean_kernel
def _unpack(
    notes: Array,
    words: Array,
    side: float,
    indices: Array,
    weights: Array,
    sums: Array,
    cell_marks: Array,
) -> int:
    """Add up the final words and the full ones, and count the cells. Each word becomes its row."""
    count = 0
    for note in range(len(notes)):
        mark, word = u64(notes[note, 0]), notes[note, 1]
        if word == 0:
            word, words[mark], cell_marks[u64(count)] = words[mark], count, mark
            count += 1
        row = u64(words[mark])
        weights[row] += (word >> 3 * _SUM_BITS) & 1023
        for channel in range(sums.shape[1]):
            sums[row, channel] += (word >> channel * _SUM_BITS) & ((1 << _SUM_BITS) - 1)
            # The mean of a cell's integers is rounded only once, so it lies in that cell.
            indices[row, channel] = np.floor(sums[row, channel] / weights[row] / side)
    return count
