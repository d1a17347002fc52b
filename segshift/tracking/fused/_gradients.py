"""Histograms of oriented gradients, one for each block of a grey patch."""

import math

import numpy as np

from segshift._runtime._jit import inner_kernel, lean_vector_kernel
from segshift._types import Array, f32, u64

BLOCK = 4  # pixels along a side
DIRECTIONS = 12
_AXES = DIRECTIONS // 2
_NOISE = 3.0  # a gradient this weak, in 8-bit levels, is not raised to full contrast
_CAP = 0.35  # of the neighbourhood's energy, so that no single edge dominates
_POLARITY_WEIGHT = 0.5  # which side of an outline is brighter changes with the background


def describe_gradients(grey: Array, features: Array) -> None:
    """Fill the first 12 planes of `features`: the edge strength along 6 axes, then its polarity.

    Each block is divided by the contrast around it, which removes the strength of the light.
    """
    height, width = grey.shape
    histograms = np.empty((DIRECTIONS, height // BLOCK, width // BLOCK), np.float32)
    sizes, directions = np.zeros((2, BLOCK, width + BLOCK), np.float32)
    sums = np.zeros((_AXES, 4, width + BLOCK), np.float32)
    _fill_histograms(grey, sizes, directions, sums, histograms)
    energy, gains = np.zeros((2, *histograms.shape[1:]), np.float32)
    _find_gains(histograms, energy, np.empty(width // BLOCK + 2, np.float32), gains)
    _scale(histograms.reshape(DIRECTIONS, -1), gains.ravel(), features.reshape(len(features), -1))


@lean_vector_kernel
def _find_gains(histograms: Array, energy: Array, smoothed: Array, gains: Array) -> None:
    """`energy` starts at 0, and `smoothed` is scratch space for a row with its two margins."""
    rows, columns = energy.shape
    for row in range(rows):
        for column in range(columns):
            for axis in range(_AXES):
                both = histograms[axis, row, column] + histograms[u64(axis + _AXES), row, column]
                energy[row, column] += both * both
    for row in range(rows):
        above, below = u64(row - (row > 0)), u64(row + (row + 1 < rows))
        for column in range(columns):
            beside = energy[above, column] + energy[below, column]
            smoothed[column + 1] = beside + f32(2) * energy[row, column]
        smoothed[0], smoothed[columns + 1] = smoothed[1], smoothed[columns]
        for column in range(columns):
            around = smoothed[column] + f32(2) * smoothed[column + 1] + smoothed[column + 2]
            gains[row, column] = f32(1 / _CAP) / math.sqrt(around * f32(0.25) + f32(_NOISE**2))


@lean_vector_kernel
def _scale(histograms: Array, gains: Array, features: Array) -> None:
    for axis in range(_AXES):
        opposite = u64(axis + _AXES)
        for block in range(len(gains)):
            forth, back = histograms[axis, block], histograms[opposite, block]
            forth, back = forth * gains[block], back * gains[block]
            polarity = min(forth, f32(1)) - min(back, f32(1))
            features[axis, block] = min(forth + back, f32(1))
            features[opposite, block] = f32(_POLARITY_WEIGHT) * polarity


@lean_vector_kernel
def _fill_histograms(
    grey: Array, sizes: Array, directions: Array, sums: Array, histograms: Array
) -> None:
    """(direction, row, column): each gradient is shared by two directions and four blocks.

    It goes band by band: the lines between the middles of two rows of blocks. `sizes`, `directions`
    and `sums` hold one, with a margin at each end.
    """
    height, start = len(grey), BLOCK // 2 + 1
    for band in range(height // BLOCK + 1):
        for line in range(BLOCK):
            y = BLOCK * band + line - BLOCK // 2
            if 0 < y < height - 1:
                _measure(grey[y - 1 : y + 2], sizes[line, start:], directions[line, start:])
            else:
                for x in range(sizes.shape[1]):
                    sizes[line, x] = 0
        for axis in range(_AXES):
            _share_out(sizes, directions, axis, sums[axis])
            if band > 0:
                for way in range(2):
                    _pool_columns(sums[axis, way], histograms[axis + way * _AXES, band - 1])


@inner_kernel
def _measure(lines: Array, sizes: Array, directions: Array) -> None:
    """The gradients inside the middle one of three lines, with directions from 0 to DIRECTIONS."""
    for x in range(lines.shape[1] - 2):
        dx = f32(lines[1, x + 2]) - f32(lines[1, x])
        dy = f32(lines[2, x + 1]) - f32(lines[0, x + 1])
        sizes[x] = math.sqrt(dx * dx + dy * dy)
        # An arctangent that vectorises, right to a quarter of a degree.
        slope = min(abs(dx), abs(dy)) / max(max(abs(dx), abs(dy)), f32(1))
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
