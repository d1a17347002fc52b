"""An image's colour spread, which is the unit of its bandwidth, and its quantisation.

A copy of a picture in a wider type is recognised by its quantisation, and the picture recovered.
Rounding and the rule that a cell spans two levels would otherwise give each copy its own segments.
"""

import math
from collections.abc import Callable, Sequence
from functools import reduce
from typing import NamedTuple, TypeAlias, cast

import numpy as np

from segshift._errors import InputError
from segshift._runtime._jit import kernel, lean_kernel
from segshift._runtime._parallel import in_parallel
from segshift._types import Array, Mask, i32
from segshift.pixels._windows import strips

_SPREAD_BITS = 36

Convert: TypeAlias = (
    Callable[[Array], Array] | None
)  # pixels to colours; None to use them as stored

_SINGLE_PRECISION = 3e-7
_FEWEST_LEVELS = 16  # round numbers, such as those of a drawing, are multiples of a step by chance


class Statistics(NamedTuple):
    means: list[float]  # of each channel
    spread: float  # the root of the mean of the channels' variances
    lowest: float
    highest: float


class ColourMoments(NamedTuple):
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
    return cast(ColourMoments, colour_moments(pixels, mask, convert)).statistics()


def colour_moments(
    pixels: Array, mask: Mask | None, convert: Convert = None
) -> ColourMoments | None:
    """Of the usable pixels, after `convert` is applied to each strip; None if there is none."""

    def measure(rows: slice) -> ColourMoments | None:
        strip = pixels[rows] if mask is None else pixels[rows][mask[rows]][None]
        return _strip_moments((convert or np.ascontiguousarray)(strip)) if strip.size else None

    return pool_moments(in_parallel(measure, strips(pixels.shape)))


def pool_moments(parts: Sequence[ColourMoments | None]) -> ColourMoments | None:
    present = [part for part in parts if part is not None]
    return reduce(_pool, present) if present else None


def _strip_moments(strip: Array) -> ColourMoments:
    height, width, channels = strip.shape
    squares: float
    count = height * width
    if strip.dtype == np.uint8 and channels == 3:
        origin = [0.0] * 3
        *sums, squares, lowest, highest = _rgb_sums(strip.reshape(-1))
    else:
        # Measuring from one of the pixels avoids cancellation, and gives a flat image exactly 0.
        origin, sums, squares = strip[0, 0].tolist(), [], 0.0
        for part in [strip] if strip.flags.c_contiguous else np.dsplit(strip, channels):  # planes
            more_sums, more_squares = _offset_sums(part.ravel(), part[0, 0].astype(float))
            sums, squares = sums + more_sums.tolist(), squares + more_squares
        lowest, highest = strip.min(), strip.max()
    means = [start + total / count for start, total in zip(origin, sums, strict=True)]
    scatter = (squares * count - sum(total * total for total in sums)) / count
    return ColourMoments(count, means, scatter, float(lowest), float(highest))


def _pool(a: ColourMoments, b: ColourMoments) -> ColourMoments:
    pixels = a.pixels + b.pixels
    gaps = [second - first for first, second in zip(a.means, b.means, strict=True)]
    means = [mean + gap * b.pixels / pixels for mean, gap in zip(a.means, gaps, strict=True)]
    scatter = a.scatter + b.scatter + sum(gap * gap for gap in gaps) * a.pixels * b.pixels / pixels
    return ColourMoments(pixels, means, scatter, min(a.lowest, b.lowest), max(a.highest, b.highest))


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


class Quantisation(NamedTuple):
    """Values that are whole multiples of a step."""

    step: float
    most: int  # steps
    least: int = 1  # steps that the highest value must reach
    slack: float = 0  # in steps, for a step that is no whole number

    @property
    def dtype(self) -> np.dtype[np.generic]:
        return np.dtype(np.uint8 if self.most <= 255 else np.uint16)

    def quantise(self, pixels: Array) -> Array:
        """The pixels as numbers of steps. Masked ones may hold anything, and become anything."""
        levels = np.empty(pixels.shape, self.dtype)
        _count_steps(
            np.ascontiguousarray(pixels).reshape(-1), float(self.step), self.most, levels.ravel()
        )
        return levels


# Coarsest first.
_OF_INTEGERS = (
    Quantisation(257, 255),
    Quantisation(256, 255, _FEWEST_LEVELS),
    Quantisation(4095 / 255, 255, _FEWEST_LEVELS, slack=255 / 4095),
    Quantisation(16, 255, _FEWEST_LEVELS),
    Quantisation(16, 4095, _FEWEST_LEVELS),
)
_OF_FLOATS = (
    *_OF_INTEGERS,
    Quantisation(1, 255, _FEWEST_LEVELS),
    Quantisation(1, 65535, _FEWEST_LEVELS),
    Quantisation(1 / 255, 255),
    Quantisation(1 / 4095, 4095),
    Quantisation(1 / 65535, 65535),
)

Fits = dict[Quantisation, tuple[int, int]]  # the lowest and highest step that the values take


def fitting_quantisations(pixels: Array, mask: Mask | None) -> Fits:
    """Those that hold every usable pixel. There must be one such pixel."""
    if pixels.itemsize == 1:
        return {}
    values = np.ascontiguousarray(pixels if mask is None else pixels[mask]).reshape(-1)
    quantisations = _OF_FLOATS if pixels.dtype.kind == "f" else _OF_INTEGERS
    spans = {
        one: _span(values, float(one.step), one.most, float(one.slack)) for one in quantisations
    }
    return {quantisation: span for quantisation, span in spans.items() if span[1] >= 0}


def common_fits(parts: Sequence[Fits]) -> Fits:
    """Those of an image, given those of its parts."""
    shared = [
        quantisation for quantisation in parts[0] if all(quantisation in part for part in parts)
    ]
    ends = {
        quantisation: [end for part in parts for end in part[quantisation]]
        for quantisation in shared
    }
    return {quantisation: (min(steps), max(steps)) for quantisation, steps in ends.items()}


def choose_quantisation(fits: Fits) -> Quantisation | None:
    """The coarsest, unless it fits by chance."""
    telling = (one for one, (low, high) in fits.items() if high >= one.least and high > low)
    return next(telling, None)


@kernel
def _span(values: Array, step: float, most: int, slack: float) -> tuple[int, int]:
    """The lowest and highest step, or -1 twice if a value lies off the quantisation."""
    lowest, highest, scale = most, 0, 1 / step
    for start in range(0, len(values), 1024):
        stretch, fits = values[start : start + 1024], True
        for i in range(len(stretch)):
            steps = stretch[i] * scale
            nearest = min(max(np.rint(steps), 0.0), most)
            fits &= abs(steps - nearest) <= slack + _SINGLE_PRECISION * nearest
            lowest, highest = min(lowest, int(nearest)), max(highest, int(nearest))
        if not fits:
            return -1, -1
    return lowest, highest


@kernel
def _count_steps(values: Array, step: float, most: int, levels: Array) -> None:
    scale = 1 / step
    for i in range(len(values)):
        steps = values[i] * scale + 0.5
        levels[i] = min(steps, most) if steps > 0 else 0
