"""Condition the pixels' values for the algorithms, and lay a grid over their feature space.

Results still report the stored values.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from segshift._errors import InputError
from segshift._types import Array, Corner, Mask
from segshift.pixels._colour_spaces import lab_planes
from segshift.pixels._image import ImageData
from segshift.pixels._ranges import (
    PixelSample,
    Range,
    is_photograph,
    sample_pixels,
    useful_range,
    white_level,
)
from segshift.pixels._statistics import (
    Convert,
    Fits,
    Quantisation,
    Statistics,
    choose_quantisation,
    colour_statistics,
    fitting_quantisations,
)
from segshift.segmentation._options import GridOptions, SegmentOptions

LIGHTNESS_RANGE = 100.0
_FINEST_SIDE = 2  # levels of integer data; a finer grid has empty cells between adjacent levels
_SPATIAL_CELLS = 8  # along the side of a square image, unless a spatial bandwidth is given
_MOST_CONVERTED = 1 << 22  # pixels that are kept in Lab, at 12 bytes each


class Conditioning(NamedTuple):
    """Conditioning treats every tile of an image alike. Each of its steps may be left out."""

    quantisation: Quantisation | None = None  # recovers the original of a copy in a wider type
    useful: Range | None = None  # clips outliers
    standard: tuple[Array, Array] | None = None  # each band's mean and standard deviation

    @classmethod
    def of(cls, options: SegmentOptions, fits: Fits, sample: PixelSample) -> "Conditioning":
        if options.standardize:
            return cls._standardizing(sample)
        if options.units == "range":
            return cls()
        if (quantisation := choose_quantisation(fits)) is not None:
            ends = (np.rint(end / quantisation.step) for end in (sample.lowest, sample.highest))
            sample = PixelSample(sample.indices, quantisation.quantise(sample.values), *ends)
        if sample.values.itemsize == 1:  # within 256 levels, no value is an outlier
            return cls(quantisation)
        useful = useful_range(sample)
        return cls(quantisation, useful if useful.leaves_out_any_of(sample) else None)

    @classmethod
    def _standardizing(cls, sample: PixelSample) -> "Conditioning":
        useful = useful_range(sample, band_by_band=True)
        values = np.clip(sample.values, *useful) if len(sample.values) else np.array(useful)
        # A band that is flat in the sample goes by its range.
        deviations = np.where(
            np.ptp(values, axis=0) > 0, values.std(axis=0), np.ptp(useful, axis=0)
        )
        return cls(None, useful, (values.mean(axis=0), np.where(deviations > 0, deviations, 1)))

    @property
    def changes_values(self) -> bool:
        return any(step is not None for step in self)

    def apply(self, pixels: Array) -> Array:
        """Return the conditioned values, which are the pixels themselves if no step is set."""
        if self.quantisation is not None:
            pixels = self.quantisation.quantise(pixels)
        if self.useful is not None:
            pixels = self.useful.clip(pixels)
        if self.standard is not None:
            means, deviations = self.standard
            pixels = np.subtract(pixels, means, out=np.empty(pixels.shape, np.float32))
            pixels /= deviations
        return pixels


class Description(NamedTuple):
    """A description is an image in memory as the algorithms see it."""

    image: ImageData  # with the stored values, and a mask of the usable pixels
    levels: Array  # its conditioned values, for the algorithms that take them whole
    sample: PixelSample | None = None  # of the stored values; a plain photograph needs none
    is_empty: bool = False  # whether every pixel is ignored


def describe(options: SegmentOptions, image: ImageData) -> Description:
    """Sample and condition the values of an image that is as `as_image_data` gives it."""
    pixels, usable = image.pixels, image.mask
    if usable is not None and not usable.any():
        return Description(image, pixels, is_empty=True)
    is_plain = pixels.itemsize == 1 and not options.standardize
    if is_plain and is_photograph(pixels.dtype, pixels.shape[2]) and options.algo != "objects":
        return Description(image, pixels)
    sample = sample_pixels(pixels, usable)
    assert sample is not None
    if is_plain or options.algo == "objects" or options.segment_area:  # these go block by block
        return Description(image, pixels, sample)
    conditioning = Conditioning.of(options, fitting_quantisations(pixels, usable), sample)
    return Description(image, conditioning.apply(pixels), sample)


class Grid(NamedTuple):
    convert: Convert
    lowest: float  # of the colours
    highest: float
    colour_side: float
    spatial_side: float | None  # in pixels; None if position is not a feature
    sides: Array  # along each colour channel, then along x and y
    unit: float = 1  # the colour side that a bandwidth of 1 asks for
    finest_side: float = 0  # that colours can have
    ends: Sequence[tuple[float, float]] = ()  # each converted channel's lowest and highest value
    converted: Array | None = None  # the very image that it was laid over, if that is small

    @property
    def is_flat(self) -> bool:
        """Return whether one cell holds every pixel, so that any seeker finds one segment."""
        return self.colour_side == math.inf

    def scaled(self, factor: float) -> "Grid":
        """Return the grid with its sides times `factor`. At 0, a cell holds only equal pixels."""
        spatial_side = None if self.spatial_side is None else self.spatial_side * factor
        return self._replace(
            colour_side=self.colour_side * factor,
            spatial_side=spatial_side,
            sides=self.sides * factor,
        )


def lay_grid(pixels: Array, mask: Mask | None, bandwidth: float, options: GridOptions) -> Grid:
    """Return the grid for an image in memory. A small image is converted to Lab only once."""
    converted = None

    def measure(convert: Convert) -> Statistics:
        nonlocal converted
        if convert is None or mask is not None or pixels[..., 0].size > _MOST_CONVERTED:
            return colour_statistics(pixels, mask, convert)
        converted = convert(pixels)
        return colour_statistics(converted, None, np.asarray)

    grid = lay_grid_by(measure, pixels.shape, pixels.dtype, bandwidth, options)
    return grid._replace(converted=converted)


def lay_grid_by(
    measure: Callable[[Convert], Statistics],
    shape: tuple[int, ...],
    dtype: np.dtype[np.generic],
    bandwidth: float,
    options: GridOptions,
) -> Grid:
    """Return the grid for an image that is known only by the statistics that `measure` gives."""
    height, width, channels = shape
    is_integer = dtype.kind != "f"
    convert, level = None, 1.0
    full_range = 256.0**dtype.itemsize - 1 if is_integer else 1.0
    if options.features.startswith("lab"):
        if channels not in (1, 3):
            raise InputError(f"Lab needs a grey or RGB image, not {channels} channels. Use rgb.")
        white = 255.0 if dtype == np.uint8 else white_level(dtype, measure(None).highest)
        convert = partial(_to_lab, white=white)
        level, full_range = LIGHTNESS_RANGE / white, LIGHTNESS_RANGE

    statistics = measure(convert)
    unit = statistics.spread if options.units == "spread" else full_range
    finest = _FINEST_SIDE * level if is_integer else math.ulp(0)
    side, spatial_side = float(max(bandwidth * unit, finest)), None
    if statistics.spread == 0:
        side = math.inf
    elif options.features.endswith("xy"):
        spatial_side = options.spatial_bandwidth or math.sqrt(height * width) / _SPATIAL_CELLS
        spatial_side = float(max(spatial_side, _FINEST_SIDE))
    sides = [side] * channels + ([] if spatial_side is None else [spatial_side] * 2)
    lowest, highest = statistics.lowest, statistics.highest
    about = np.array(sides), unit, finest, statistics.ends if convert else ()
    return Grid(convert, lowest, highest, side, spatial_side, *about)


def features_of(pixels: Array, corner: Corner, convert: Convert, with_position: bool) -> Array:
    """Return the (height, width, axes) colours, and perhaps x and y, of the pixels at `corner`."""
    (height, width, channels), (top, left) = pixels.shape, corner
    features = np.empty((height, width, channels + 2 * with_position))
    features[..., :channels] = pixels if convert is None else convert(pixels)
    if with_position:
        features[..., -2] = np.arange(left, left + width)
        features[..., -1] = np.arange(top, top + height)[:, None]
    return features


def _to_lab(pixels: Array, white: float) -> Array:
    """Return Lab for colour pixels, and lightness alone for grey ones, as a view of planes."""
    planes = lab_planes(np.broadcast_to(pixels, (*pixels.shape[:2], 3)), white)
    return np.moveaxis(planes[: pixels.shape[2]], 0, 2)
