"""An image's colour spread, the unit of its bandwidth."""

import math
from collections.abc import Callable, Sequence
from functools import reduce
from typing import NamedTuple, TypeAlias, cast

import numpy as np

from segshift._errors import InputError
from segshift._runtime._jit import kernel, lean_kernel
from segshift._runtime._threads import in_parallel
from segshift._types import Array, Mask, i32
from segshift.pixels._strips import strips

_SPREAD_BITS = 36

Convert: TypeAlias = (
    Callable[[Array], Array] | None
)  # pixels to colours; None to use them as stored


class Statistics(NamedTuple):
    means: list[float]  # of each channel
    spread: float  # the root of the mean of the channels' variances
    lowest: float
    highest: float


class Moments(NamedTuple):
    """What the parts of an image add up to."""

    pixels: int
    means: list[float]
    scatter: float  # the sum of squared distances from the mean
    lowest: float
    highest: float

    def statistics(self) -> Statistics:
        if self.highest - self.lowest > 1e140:
            raise InputError(
                "Its values span more than 1e140. Mask the pixels that mean 'no data'."
            )
        fraction, exponent = math.frexp(
            math.sqrt(max(self.scatter, 0) / self.pixels / len(self.means))
        )
        # The last bits depend on how the image was divided.
        spread = math.ldexp(round(fraction * 2**_SPREAD_BITS), exponent - _SPREAD_BITS)
        return Statistics(self.means, spread, self.lowest, self.highest)


def colour_statistics(pixels: Array, mask: Mask | None, convert: Convert = None) -> Statistics:
    """The statistics of the usable pixels, of which there must be one."""
    return cast(Moments, colour_moments(pixels, mask, convert)).statistics()


def colour_moments(pixels: Array, mask: Mask | None, convert: Convert = None) -> Moments | None:
    """Of the usable pixels, after `convert` is applied to each band; None if there is none."""

    def measure(rows: slice) -> Moments | None:
        band = pixels[rows] if mask is None else pixels[rows][mask[rows]][None]
        return _band_moments((convert or np.ascontiguousarray)(band)) if band.size else None

    return pool(in_parallel(measure, strips(pixels.shape)))


def pool(parts: Sequence[Moments | None]) -> Moments | None:
    present = [part for part in parts if part is not None]
    return reduce(_pool, present) if present else None


def _band_moments(band: Array) -> Moments:
    height, width, channels = band.shape
    squares: float
    count = height * width
    if band.dtype == np.uint8 and channels == 3:
        origin = [0.0] * 3
        *sums, squares, lowest, highest = _rgb_sums(band.reshape(-1))
    else:
        # Measuring from one of the pixels avoids cancellation, and gives a flat image exactly 0.
        origin, sums, squares = band[0, 0].tolist(), [], 0.0
        for part in [band] if band.flags.c_contiguous else np.dsplit(band, channels):  # planes
            more_sums, more_squares = _offset_sums(part.ravel(), part[0, 0].astype(float))
            sums, squares = sums + more_sums.tolist(), squares + more_squares
        lowest, highest = band.min(), band.max()
    means = [start + total / count for start, total in zip(origin, sums, strict=True)]
    scatter = (squares * count - sum(total * total for total in sums)) / count
    return Moments(count, means, scatter, float(lowest), float(highest))


def _pool(a: Moments, b: Moments) -> Moments:
    pixels = a.pixels + b.pixels
    gaps = [second - first for first, second in zip(a.means, b.means, strict=True)]
    means = [mean + gap * b.pixels / pixels for mean, gap in zip(a.means, gaps, strict=True)]
    scatter = a.scatter + b.scatter + sum(gap * gap for gap in gaps) * a.pixels * b.pixels / pixels
    return Moments(pixels, means, scatter, min(a.lowest, b.lowest), max(a.highest, b.highest))


@kernel
def _offset_sums(values: Array, origin: Array) -> tuple[Array, float]:
    """Each interleaved channel's sum of offsets from `origin`, and the sum of all their squares."""
    channels = len(origin)
    lanes = 64 * channels  # independent running sums, so that the loop vectorises
    origins, sums, squares = np.empty(lanes), np.zeros(lanes), np.zeros(lanes)
    for lane in range(lanes):
        origins[lane] = origin[lane % channels]
    for start in range(0, len(values), lanes):
        stretch = values[start : start + lanes]
        for lane in range(len(stretch)):
            offset = stretch[lane] - origins[lane]
            sums[lane] += offset
            squares[lane] += offset * offset
    channel_sums, square_sum = np.zeros(channels), 0.0
    for lane in range(lanes):
        channel_sums[lane % channels] += sums[lane]
        square_sum += squares[lane]
    return channel_sums, square_sum


@lean_kernel
def _rgb_sums(values: Array) -> tuple[int, int, int, int, int, int]:
    """For 8-bit RGB: the channels' sums, the sum of squares, and the lowest and highest value.

    The casts keep the arithmetic in narrow vector lanes.
    """
    red = green = blue = squares = 0
    lowest = highest = values[0]
    step = 3 * 8192  # the squares of this many bytes fit in 31 bits
    for start in range(0, len(values), step):
        stretch = values[start : start + step]
        r = g = b = s = i32(0)
        for pixel in range(len(stretch) // 3):
            r = i32(r + stretch[3 * pixel])
            g = i32(g + stretch[3 * pixel + 1])
            b = i32(b + stretch[3 * pixel + 2])
        for i in range(len(stretch)):
            s = i32(s + i32(stretch[i]) * i32(stretch[i]))
        for i in range(len(stretch)):
            lowest, highest = min(lowest, stretch[i]), max(highest, stretch[i])
        red, green, blue, squares = red + int(r), green + int(g), blue + int(b), squares + int(s)
    return red, green, blue, squares, lowest, highest
