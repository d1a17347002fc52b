"""Histograms of oriented gradients, one for each block of a grey patch."""

import math

import numpy as np

from segshift._runtime._jit import inner_kernel, vector_kernel
from segshift._types import Array, f32, u64

BLOCK = 4  # pixels along a side
DIRECTIONS = 12
_AXES = DIRECTIONS // 2
_NOISE = 3.0  # a gradient this weak, in 8-bit levels, is not raised to full contrast
_CAP = 0.35  # of the neighbourhood's energy, so that no single edge dominates
_POLARITY_WEIGHT = 0.5  # which side of an outline is brighter changes with the background


@vector_kernel
def describe_gradients(grey: Array, features: Array) -> None:
    """Fill the first 12 planes of `features`: the edge strength along 6 axes, then its polarity.

    Each block is divided by the contrast around it, which removes the strength of the light.
    """
    histograms = _histograms(grey)
    _, rows, columns = histograms.shape
    energy = np.zeros((rows, columns), np.float32)
    for axis in range(_AXES):
        for row in range(rows):
            for column in range(columns):
                both = histograms[axis, row, column] + histograms[axis + _AXES, row, column]
                energy[row, column] += both * both

    smoothed, gains = np.empty(columns + 2, np.float32), np.empty(columns, np.float32)
    for row in range(rows):
        above, below = energy[max(row - 1, 0)], energy[min(row + 1, rows - 1)]
        for column in range(columns):
            smoothed[column + 1] = above[column] + f32(2) * energy[row, column] + below[column]
        smoothed[0], smoothed[-1] = smoothed[1], smoothed[-2]
        for column in range(columns):
            around = smoothed[column] + f32(2) * smoothed[column + 1] + smoothed[column + 2]
            gains[column] = f32(1 / _CAP) / math.sqrt(around * f32(0.25) + f32(_NOISE**2))
        for axis in range(_AXES):
            for column in range(columns):
                forth = histograms[axis, row, column] * gains[column]
                back = histograms[axis + _AXES, row, column] * gains[column]
                polarity = min(forth, f32(1)) - min(back, f32(1))
                features[axis, row, column] = min(forth + back, f32(1))
                features[axis + _AXES, row, column] = f32(_POLARITY_WEIGHT) * polarity


@vector_kernel
def _histograms(grey: Array) -> Array:
    """(direction, row, column): each gradient is shared by two directions and four blocks."""
    height, width = grey.shape
    histograms = np.empty((DIRECTIONS, height // BLOCK, width // BLOCK), np.float32)
    # A band is the lines between the middles of two rows of blocks, with a margin at each end.
    sizes = np.zeros((BLOCK, width + BLOCK), np.float32)
    directions, start = np.zeros_like(sizes), BLOCK // 2 + 1
    sums = np.zeros((_AXES, 4, width + BLOCK), np.float32)
    for band in range(height // BLOCK + 1):
        sizes[:] = 0
        for line in range(BLOCK):
            y = BLOCK * band + line - BLOCK // 2
            if 0 < y < height - 1:
                _measure(grey[y - 1 : y + 2], sizes[line, start:], directions[line, start:])
        for axis in range(_AXES):
            _share_out(sizes, directions, axis, sums[axis])
            if band > 0:
                _pool_columns(sums[axis, 0], histograms[axis, band - 1])
                _pool_columns(sums[axis, 1], histograms[axis + _AXES, band - 1])
    return histograms


@inner_kernel
def _measure(lines: Array, sizes: Array, directions: Array) -> None:
    """The gradients inside the middle one of three lines, with directions from 0 to DIRECTIONS."""
    for x in range(lines.shape[1] - 2):
        dx = f32(lines[1, x + 2]) - f32(lines[1, x])
        dy = f32(lines[2, x + 1]) - f32(lines[0, x + 1])
        sizes[x] = math.sqrt(dx * dx + dy * dy)
        # An arctangent that vectorises, right to a quarter of a degree.
        slope = min(abs(dx), abs(dy)) / max(abs(dx), abs(dy), f32(1))
        turns = slope * (f32(0.125) + f32(0.04345) * (f32(1) - slope))
        turns = f32(0.25) - turns if abs(dy) > abs(dx) else turns
        turns = f32(0.5) - turns if dx < 0 else turns
        directions[x] = f32(DIRECTIONS) * (f32(1) - turns if dy < 0 else turns)


@inner_kernel
def _share_out(sizes: Array, directions: Array, axis: int, sums: Array) -> None:
    """Sum down a band's columns, for both ways along an axis. That finishes the blocks above it,
    in rows 0 and 1 of `sums`, and begins those below, in rows 2 and 3.

    Trying every pixel on every axis vectorises, and so beats adding it to its own two.
    """
    for x in range(sums.shape[1]):
        forth = back = forth_below = back_below = f32(0)
        for line in range(BLOCK):
            from_back = abs(abs(directions[line, x] - f32(axis)) - f32(_AXES))
            to_forth = max(from_back - f32(_AXES - 1), f32(0)) * sizes[line, x]
            to_back = max(f32(1) - from_back, f32(0)) * sizes[line, x]
            forth, back = forth + to_forth, back + to_back
            forth_below += to_forth * f32((line + 0.5) / BLOCK)
            back_below += to_back * f32((line + 0.5) / BLOCK)
        sums[0, x], sums[2, x] = sums[2, x] + forth - forth_below, forth_below
        sums[1, x], sums[3, x] = sums[3, x] + back - back_below, back_below


@inner_kernel
def _pool_columns(sums: Array, blocks: Array) -> None:
    for column in range(len(blocks)):
        total = f32(0)
        for step in range(2 * BLOCK):
            total += f32(BLOCK - abs(step + 0.5 - BLOCK)) * sums[u64(BLOCK * column + step)]
        blocks[column] = total * f32(1 / BLOCK**3)
