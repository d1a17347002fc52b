"""Border and texture cues from a small bank of fitted 3x3 filters at four scales.

The filters form an encoder and a decoder with links across, fitted by scripts/fit/fit_cues.py.
Planes are (channels, height + 2, width + 2) float32, with a frame of zeros.
"""

from functools import cache
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np

from segshift._jit import vector_kernel
from segshift._types import Array, f32, u64

_STEPS_DOWN = (2, 2, 2, 3)  # filter layers at each scale
_LIGHTNESS_UNIT, _CHROMA_UNIT = 20, 10
_BLOCK = 768  # values of a plane that are filtered together, to stay in the first-level cache
_LANES = 16  # in the widest vector


class Cues(NamedTuple):
    border: Array  # (height, width) the log-odds that a person draws a border here
    texture: Array  # (height / 4, width / 4, 8) near each other within one object


def compute_cues(lab: Array) -> Cues:
    """The cues of (3, height, width) Lab planes."""
    planes = _framed_input(lab)
    pyramid = []
    for level, steps in enumerate(_STEPS_DOWN):
        planes = _halve(planes) if level else planes
        for step in range(steps):
            planes = _layer(f"down{level}.{step}", planes, floor=0)
        pyramid.append(planes)
    for level, finer in enumerate(pyramid[-2::-1]):
        _add_doubled(finer, planes)
        planes = _layer(f"up{level}.0", finer, floor=0)
    border, texture = _layer("border", planes, -np.inf), _layer("texture", pyramid[1], -np.inf)
    border = cv2.resize(border[0, 1:-1, 1:-1], None, fx=2, fy=2)[: lab.shape[1], : lab.shape[2]]
    return Cues(border.copy(), texture[:, 1:-1, 1:-1].transpose(1, 2, 0).copy())


def network_input(lab: Array) -> Array:
    """At half resolution: the four lightnesses of each 2x2 block, and its mean a and b."""
    return _framed_input(lab)[:, 1:-1, 1:-1]


@cache
def _filters() -> dict[str, Array]:
    with np.load(Path(__file__).with_name("cues.npz")) as stored:
        arrays = {name: stored[name].astype(np.float32) for name in stored}
    # The kernel computes four outputs at once.
    return {
        name: np.pad(array, [(0, -len(array) % 4)] + [(0, 0)] * (array.ndim - 1))
        for name, array in arrays.items()
    }


def _layer(name: str, planes: Array, floor: float) -> Array:
    return _convolve(planes, _filters()[f"{name}.weights"], _filters()[f"{name}.bias"], f32(floor))


def _framed_input(lab: Array) -> Array:
    planes = _split_blocks(lab)
    inner = planes[:, 1:-1, 1:-1]
    means = planes.sum(axis=(1, 2)) / inner[0].size
    means[:4] = means[:4].mean()
    inner -= means[:, None, None]
    return planes


@vector_kernel
def _split_blocks(lab: Array) -> Array:
    """The framed input, before it is centred. An odd last row or column is doubled."""
    _, height, width = lab.shape
    planes = np.zeros((6, (height + 1) // 2 + 2, (width + 1) // 2 + 2), np.float32)
    for channel in range(3):
        scale = f32(0.25 / _CHROMA_UNIT if channel else 1 / _LIGHTNESS_UNIT)
        for corner in range(4):
            plane, offset = 3 + channel if channel else corner, corner & 1
            for y in range(planes.shape[1] - 2):
                row = min(2 * y + (corner >> 1), height - 1)
                for x in range(width // 2):
                    planes[plane, y + 1, x + 1] += lab[channel, row, 2 * x + offset] * scale
                if width % 2:
                    planes[plane, y + 1, -2] += lab[channel, row, -1] * scale
    return planes


@vector_kernel
def _convolve(planes: Array, weights: Array, bias: Array, floor: float) -> Array:
    """Filter, add the bias, and raise what is below `floor` to it.

    Each plane is treated as one long row, so the inner loop vectorises at every scale. What that
    writes into the frame is cleared afterwards.
    """
    channels, height, width = planes.shape
    result = np.empty((len(weights), height, width), np.float32)
    source, target = planes.reshape(channels, -1), result.reshape(len(weights), -1)
    sums = np.empty((4, _BLOCK), np.float32)
    length = (height - 2) * width - 2
    for begin in range(0, length, _BLOCK):
        # The last block overlaps the one before, since a part of a vector is slower than a whole.
        count = min(_BLOCK, -((begin - length) // _LANES) * _LANES, length)
        start = min(begin, length - count)
        for first in range(0, len(weights), 4):
            for k in range(4):
                for i in range(count):
                    sums[k, i] = bias[first + k]
            for channel in range(channels):
                w0, w1 = _taps(weights, first, channel), _taps(weights, first + 1, channel)
                w2, w3 = _taps(weights, first + 2, channel), _taps(weights, first + 3, channel)
                for i in range(count):
                    patch = _patch(source, channel, start + i, width)
                    sums[0, i] += _dot(w0, patch)
                    sums[1, i] += _dot(w1, patch)
                    sums[2, i] += _dot(w2, patch)
                    sums[3, i] += _dot(w3, patch)
            for k in range(4):
                for i in range(count):
                    target[first + k, u64(start + width + 1 + i)] = max(sums[k, i], floor)
    for channel in range(len(weights)):
        for x in range(width):
            result[channel, 0, x] = result[channel, height - 1, x] = 0
        for y in range(height):
            result[channel, y, 0] = result[channel, y, width - 1] = 0
    return result


@vector_kernel
def _taps(weights: Array, output: int, channel: int) -> tuple[float, ...]:
    w, o, c = weights, output, channel
    top, middle = (
        (w[o, c, 0, 0], w[o, c, 0, 1], w[o, c, 0, 2]),
        (w[o, c, 1, 0], w[o, c, 1, 1], w[o, c, 1, 2]),
    )
    return top + middle + (w[o, c, 2, 0], w[o, c, 2, 1], w[o, c, 2, 2])


@vector_kernel
def _patch(source: Array, channel: int, corner: int, width: int) -> tuple[float, ...]:
    middle, bottom = corner + width, corner + 2 * width
    return (
        _three(source, channel, corner)
        + _three(source, channel, middle)
        + _three(source, channel, bottom)
    )


@vector_kernel
def _three(source: Array, channel: int, at: int) -> tuple[float, float, float]:
    return source[channel, u64(at)], source[channel, u64(at + 1)], source[channel, u64(at + 2)]


@vector_kernel
def _dot(taps: tuple[float, ...], patch: tuple[float, ...]) -> float:
    total = taps[0] * patch[0]
    for k in range(1, 9):
        total += taps[k] * patch[k]
    return total


@vector_kernel
def _halve(planes: Array) -> Array:
    """The maximum of each 2x2 block. No value is negative, so the frame can fill an odd edge."""
    channels, height, width = planes.shape
    result = np.zeros((channels, (height + 3) // 2, (width + 3) // 2), np.float32)
    for channel in range(channels):
        for y in range(result.shape[1] - 2):
            for x in range(result.shape[2] - 2):
                top = max(
                    planes[channel, 2 * y + 1, 2 * x + 1], planes[channel, 2 * y + 1, 2 * x + 2]
                )
                bottom = max(
                    planes[channel, 2 * y + 2, 2 * x + 1], planes[channel, 2 * y + 2, 2 * x + 2]
                )
                result[channel, y + 1, x + 1] = max(top, bottom)
    return result


@vector_kernel
def _add_doubled(finer: Array, coarser: Array) -> None:
    channels, height, width = finer.shape
    for channel in range(channels):
        for y in range(1, height - 1):
            for x in range((width - 1) // 2):
                value = coarser[channel, (y + 1) >> 1, x + 1]
                finer[channel, y, 2 * x + 1] += value
                finer[channel, y, 2 * x + 2] += value
            finer[channel, y, -1] = 0  # an odd width has reached the frame
