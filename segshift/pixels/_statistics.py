"""Measure an image's colour spread, the unit of its bandwidth, and detect its quantisation.

A copy of an image in a wider type has values that are multiples of one step, and dividing by it
recovers the original. Rounding, and the rule that a cell spans two levels, would otherwise give
each copy its own segments.
"""

import math
from collections.abc import Callable, Sequence
from functools import reduce
from typing import NamedTuple, TypeAlias, cast

import numpy as np

from segshift._errors import InputError
from segshift._runtime._jit import kernel, lean_kernel, need_numba, stands_in_for
from segshift._runtime._parallel import in_parallel
from segshift._types import Array, Mask, i32
from segshift.pixels._windows import strips

# It maps pixels to colours. None uses them as they are stored.
Convert: TypeAlias = Callable[[Array], Array] | None

_SPREAD_BITS = 36
_SINGLE_PRECISION = 3e-7
_FEWEST_LEVELS = 16  # round numbers, such as those of a drawing, are multiples of a step by chance


class Statistics(NamedTuple):
    means: list[float]  # of each channel
    spread: float  # the root of the mean of the channels' variances
    lowest: float
    highest: float
    ends: list[tuple[float, float]]  # between which each channel lies


class ColourMoments(NamedTuple):
    """Colour moments can be pooled over the strips or tiles of an image."""

    pixels: int
    means: list[float]
    scatter: float  # the sum of squared distances from the mean
    ends: list[tuple[float, float]]

    def statistics(self) -> Statistics:
        lowest, highest = min(low for low, _ in self.ends), max(high for _, high in self.ends)
        if highest - lowest > 1e140:
            raise InputError(
                "Its values span more than 1e140. Mask the pixels that mean 'no data'."
            )
        fraction, exponent = math.frexp(
            math.sqrt(max(self.scatter, 0) / self.pixels / len(self.means))
        )
        # The last bits depend on how the image was divided.
        spread = math.ldexp(round(fraction * 2**_SPREAD_BITS), exponent - _SPREAD_BITS)
        return Statistics(self.means, spread, lowest, highest, self.ends)


def colour_statistics(pixels: Array, mask: Mask | None, convert: Convert = None) -> Statistics:
    """Return the statistics of the usable pixels, of which there must be at least one."""
    return cast(ColourMoments, colour_moments(pixels, mask, convert)).statistics()


def colour_moments(
    pixels: Array, mask: Mask | None, convert: Convert = None
) -> ColourMoments | None:
    """Return the usable pixels' moments after `convert`, or None if no pixel is usable."""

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
        ends = [(float(lowest), float(highest))] * 3
    else:
        # Measuring from one of the pixels avoids cancellation, and gives a flat image exactly 0.
        origin, sums, squares, ends = strip[0, 0].tolist(), [], 0.0, []
        for part in [strip] if strip.flags.c_contiguous else np.dsplit(strip, channels):  # planes
            more_sums, more_squares = _offset_sums(part.ravel(), part[0, 0].astype(float))
            sums, squares = sums + more_sums.tolist(), squares + more_squares
            ends += [(float(part.min()), float(part.max()))] * part.shape[2]
    means = [start + total / count for start, total in zip(origin, sums, strict=True)]
    scatter = (squares * count - sum(total * total for total in sums)) / count
    return ColourMoments(count, means, scatter, ends)


def _pool(a: ColourMoments, b: ColourMoments) -> ColourMoments:
    pixels = a.pixels + b.pixels
    gaps = [second - first for first, second in zip(a.means, b.means, strict=True)]
    means = [mean + gap * b.pixels / pixels for mean, gap in zip(a.means, gaps, strict=True)]
    scatter = a.scatter + b.scatter + sum(gap * gap for gap in gaps) * a.pixels * b.pixels / pixels
    ends = [(min(p[0], q[0]), max(p[1], q[1])) for p, q in zip(a.ends, b.ends, strict=True)]
    return ColourMoments(pixels, means, scatter, ends)


@kernel
def _offset_sums(values: Array, origin: Array) -> tuple[Array, float]:
    """Return each interleaved channel's sum of offsets from `origin`, and the sum of squares."""
    channels = len(origin)
    lanes = 64 * channels  # independent running sums, so that the loop vectorises
    origins, sums, squares = np.empty(lanes), np.zeros(lanes), np.zeros(lanes)
    for lane in range(lanes):
        origins[lane] = origin[lane % channels]
    for start in range(0, len(values), lanes):
        chunk = values[start : start + lanes]
        for lane in range(len(chunk)):
            offset = chunk[lane] - origins[lane]
            sums[lane] += offset
            squares[lane] += offset * offset
    channel_sums, square_sum = np.zeros(channels), 0.0
    for lane in range(lanes):
        channel_sums[lane % channels] += sums[lane]
        square_sum += squares[lane]
    return channel_sums, square_sum


@stands_in_for(_offset_sums)
def _(values: Array, origin: Array) -> tuple[Array, float]:
    if values.itemsize > 1:  # the order of the additions could matter
        need_numba()
        return _offset_sums(values, origin)
    offsets = values.reshape(-1, len(origin)) - origin
    return offsets.sum(axis=0), float(np.square(offsets).sum())


@lean_kernel
def _rgb_sums(values: Array) -> tuple[int, int, int, int, int, int]:
    """Return 8-bit RGB's three sums, its sum of squares, and its lowest and highest value.

    The casts keep the arithmetic in narrow vector lanes.
    """
    red = green = blue = squares = 0
    lowest = highest = values[0]
    step = 3 * 8192  # the squares of this many bytes fit in 31 bits
    for start in range(0, len(values), step):
        chunk = values[start : start + step]
        r = g = b = s = i32(0)
        for pixel in range(len(chunk) // 3):
            r = i32(r + chunk[3 * pixel])
            g = i32(g + chunk[3 * pixel + 1])
            b = i32(b + chunk[3 * pixel + 2])
        for i in range(len(chunk)):
            s = i32(s + i32(chunk[i]) * i32(chunk[i]))
        for i in range(len(chunk)):
            lowest, highest = min(lowest, chunk[i]), max(highest, chunk[i])
        red, green, blue, squares = red + int(r), green + int(g), blue + int(b), squares + int(s)
    return red, green, blue, squares, lowest, highest


@stands_in_for(_rgb_sums)
def _(values: Array) -> tuple[int, ...]:
    sums = [values[channel::3].sum(dtype=np.int64) for channel in range(3)]
    squares = np.square(values, dtype=np.uint16).sum(dtype=np.int64)
    return tuple(map(int, [*sums, squares, values.min(), values.max()]))


class Quantisation(NamedTuple):
    """A quantisation describes values that are whole multiples of a step."""

    step: float
    top_level: int  # the highest that there is, in steps
    least_top: int = 1  # the level that the highest value must reach
    slack: float = 0  # in steps, for a step that is no whole number

    @property
    def dtype(self) -> np.dtype[np.generic]:
        return np.dtype(np.uint8 if self.top_level <= 255 else np.uint16)

    def quantise(self, pixels: Array) -> Array:
        """Return the pixels as numbers of steps. Masked ones may hold and become anything."""
        levels = np.empty(pixels.shape, self.dtype)
        values = np.ascontiguousarray(pixels).reshape(-1)
        _count_steps(values, float(self.step), self.top_level, levels.ravel())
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

Fits = dict[Quantisation, tuple[int, int]]  # the lowest and highest level that the values take


def fitting_quantisations(pixels: Array, mask: Mask | None) -> Fits:
    """Return the quantisations that fit every usable pixel, of which there must be at least one."""
    if pixels.itemsize == 1:
        return {}
    values = np.ascontiguousarray(pixels if mask is None else pixels[mask]).reshape(-1)
    quantisations = _OF_FLOATS if pixels.dtype.kind == "f" else _OF_INTEGERS
    spans = {
        one: _level_span(values, float(one.step), one.top_level, float(one.slack))
        for one in quantisations
    }
    return {one: span for one, span in spans.items() if span[1] >= 0}


def common_fits(parts: Sequence[Fits]) -> Fits:
    """Return the quantisations that fit a whole image, given those that fit each of its tiles."""
    shared = [one for one in parts[0] if all(one in part for part in parts)]
    ends = {one: [end for part in parts for end in part[one]] for one in shared}
    return {one: (min(levels), max(levels)) for one, levels in ends.items()}


def choose_quantisation(fits: Fits) -> Quantisation | None:
    """Return the coarsest quantisation that does not fit merely by chance, or None."""
    credible = (one for one, (low, high) in fits.items() if high >= one.least_top and high > low)
    return next(credible, None)


@kernel
def _level_span(values: Array, step: float, top_level: int, slack: float) -> tuple[int, int]:
    """Return the lowest and highest level, or -1 twice if a value is not one of the levels."""
    lowest, highest, scale = top_level, 0, 1 / step
    for start in range(0, len(values), 1024):
        chunk, fits = values[start : start + 1024], True
        for i in range(len(chunk)):
            steps = chunk[i] * scale
            nearest = min(max(np.rint(steps), 0.0), top_level)
            fits &= abs(steps - nearest) <= slack + _SINGLE_PRECISION * nearest
            lowest, highest = min(lowest, int(nearest)), max(highest, int(nearest))
        if not fits:
            return -1, -1
    return lowest, highest


@kernel
def _count_steps(values: Array, step: float, top_level: int, levels: Array) -> None:
    scale = 1 / step
    for i in range(len(values)):
        steps = values[i] * scale + 0.5
        levels[i] = min(steps, top_level) if steps > 0 else 0
