"""Binning for the commonest image: up to three 8-bit channels, no mask, no position.

Cell numbers come from a fixed-point product, which vectorises where a look-up would not. A cell's
count and sums are packed into one word, so that a pixel costs one addition.
"""

import numpy as np

from segshift._jit import kernel
from segshift._types import Array, Labels, i32, i64, u32, u64

_FRACTION_BITS = 23
# A word has three sums, and above them a count that reaches the sign bit at 512 pixels.
_SUM_BITS = 18
_ONE_PIXEL = 1 << 3 * _SUM_BITS
# Adjacent pixels tend to share a cell, and would wait for each other's additions. So pixels are
# taken in turn from several stretches.
_STRETCHES, _STRETCH = 4, 300


@kernel
def fixed_point_scale(side: float) -> int:
    """The factor that reproduces floor(value / side) for every byte, or 0 if none does."""
    scale = 1
    for value in range(1, 256):
        scale = max(scale, ((int(value / side) << _FRACTION_BITS) + value - 1) // value)
    for value in range(256):
        if (value * scale) >> _FRACTION_BITS != int(value / side):
            return 0
    return scale


@kernel
def bin_bytes(
    values: Array, scale: int, strides: tuple[int, ...], base: int, size: int, marks: Labels
) -> tuple[Array, Array]:
    """Each occupied cell's count and sums, and its mark; `marks` receives every pixel's.

    A mark is a place in the flattened grid of `size` cells, counted from 1 at place `base`.
    """
    channels, block = len(strides), _STRETCHES * _STRETCH
    words, row_at = np.zeros(size + 1, np.int64), np.empty(size + 1, np.uint32)
    cell_marks = np.empty(min(size, len(marks)), np.uint32)
    totals = np.empty((len(cell_marks), 1 + channels), np.int64)
    increments = np.empty(block, np.int64)
    count = 0
    for start in range(0, len(marks), block):
        block_marks = marks[start : start + block]
        _encode(values[start * channels :], scale, strides, base, block_marks, increments)
        for step in range(_STRETCH):
            for stretch in range(_STRETCHES):
                pixel = u64(stretch * _STRETCH + step)
                if pixel >= u64(len(block_marks)):
                    break
                mark = u32(block_marks[pixel])
                word = words[mark]
                if word <= 0:  # empty or full
                    if word == 0:
                        row_at[mark], cell_marks[count] = count, mark
                        for column in range(1 + channels):
                            totals[count, column] = 0
                        count += 1
                    else:
                        _unpack(word, totals, row_at[mark])
                    word = 0
                words[mark] = word + increments[pixel]
    for row in range(count):
        _unpack(words[cell_marks[row]], totals, u32(row))
    return totals[:count], cell_marks[:count]


@kernel
def _encode(
    values: Array, scale: int, strides: tuple[int, ...], base: int, marks: Labels, increments: Array
) -> None:
    channels = len(strides)
    for pixel in range(len(marks)):
        mark, increment = 1 - base, _ONE_PIXEL
        for channel in range(channels):
            value = i64(values[pixel * channels + channel])
            mark += (i32(value * scale) >> _FRACTION_BITS) * strides[channel]
            increment |= value << channel * _SUM_BITS
        marks[pixel], increments[pixel] = mark, increment


@kernel
def _unpack(word: int, totals: Array, row: int) -> None:
    totals[row, 0] += (word >> 3 * _SUM_BITS) & 1023
    for channel in range(totals.shape[1] - 1):
        totals[row, 1 + channel] += (word >> channel * _SUM_BITS) & ((1 << _SUM_BITS) - 1)
