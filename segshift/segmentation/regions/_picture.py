"""Bringing any image to the form that the fitted cues know: 8-bit RGB, at one size."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import cv2
import numpy as np

from segshift._runtime._parallel import in_parallel
from segshift._types import Array, Mask
from segshift.pixels._statistics import Convert, Statistics, colour_statistics
from segshift.pixels._windows import strips

WORKING_AREA = 481 * 321  # of the images that the model was fitted on
_MOST_ENLARGEMENT = 4
_OUTLIER_SPREADS = 8  # a highlight beyond this does not darken the rest
_PROJECTION_SAMPLE = 50_000
# The first principal component becomes brightness, the next two become opposed colours.
_COMPONENT_COLOURS = np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]]) / np.sqrt([[3], [2], [6]])


class Rendering(NamedTuple):
    """To 8-bit RGB stretched over its full range, so that type and contrast make no difference."""

    projection: Array | None
    offsets: Array | None = None
    black: float = 0
    white: float = 0
    means: Sequence[float] = ()  # which ignored pixels show

    @classmethod
    def of(cls, sample: Array, measure: Callable[[Convert], Statistics]) -> "Rendering":
        """For an image that is known by its statistics and by (n, channels) of its values."""
        channels = sample.shape[1]
        plain = cls(None if channels in (1, 3) else _projection(sample))
        means, spread, lowest, highest = measure(
            None if plain.projection is None else plain.project
        )
        is_photograph = sample.dtype == np.uint8 and channels == 3
        if not is_photograph and max(means) - min(means) > _OUTLIER_SPREADS * spread > 0:
            plain = plain._replace(offsets=np.array(means))  # or the content gets few levels
            means, spread, lowest, highest = measure(plain.project)
        black = max(lowest, min(means) - _OUTLIER_SPREADS * spread)
        white = min(highest, max(means) + _OUTLIER_SPREADS * spread)
        return plain._replace(black=black, white=white, means=means)

    def project(self, band: Array) -> Array:
        band = band if self.projection is None else band @ self.projection
        return np.ascontiguousarray(band if self.offsets is None else band - self.offsets)

    def picture(self, pixels: Array, mask: Mask | None) -> Array:
        picture = np.empty((*pixels.shape[:2], 3), np.uint8)

        def convert(rows: slice) -> None:
            with np.errstate(all="ignore"):  # masked pixels may hold anything
                band = self.project(pixels[rows])
                if band.dtype == np.uint8:
                    picture[rows] = cv2.LUT(band, self._stretch(np.arange(256))).reshape(band.shape)
                else:
                    picture[rows] = self._stretch(band)
            if mask is not None:
                picture[rows][~mask[rows]] = self._stretch(np.array(self.means))

        in_parallel(convert, strips(pixels.shape))
        return picture

    def _stretch(self, values: Array) -> Array:
        width = self.white - self.black or 1
        levels = np.subtract(values, self.black, dtype=np.float64) / width * 255
        # Ties, which are common, must round alike in integer and floating-point copies.
        rounded: Array = np.clip(levels + 0.501, 0, 255).astype(np.uint8)
        return rounded


def as_picture(pixels: Array, mask: Mask | None) -> Array:
    """The `Rendering` of an image in memory."""
    height, width, channels = pixels.shape
    sample = pixels[0, :0]
    if channels not in (1, 3):
        places = range(height * width) if mask is None else np.flatnonzero(mask)
        sample = pixels[np.divmod(places[:: len(places) // _PROJECTION_SAMPLE + 1], width)]
    return Rendering.of(sample, partial(colour_statistics, pixels, mask)).picture(pixels, mask)


def _projection(sample: Array) -> Array:
    """The (channels, 3) matrix that shows the bands' principal components as colours."""
    sample = sample.astype(np.float64)
    sample -= sample.mean(axis=0)
    axes = np.linalg.eigh(sample.T @ sample).eigenvectors[:, ::-1][:, :3]
    axes *= np.sign(axes[np.abs(axes).argmax(axis=0), range(axes.shape[1])])
    projection: Array = axes @ _COMPONENT_COLOURS[: len(axes)]
    return projection


def working_copy(picture: Array, scale: float | None) -> Array:
    """Without a scale, at the working area."""
    height, width = picture.shape[:2]
    scale = scale or min(math.sqrt(WORKING_AREA / (height * width)), _MOST_ENLARGEMENT)
    return resized(picture, (max(round(height * scale), 1), max(round(width * scale), 1)))


def resized(array: Array, shape: tuple[int, ...]) -> Array:
    if array.shape[:2] == shape:
        return array
    method = (
        cv2.INTER_AREA if shape[0] * shape[1] < array.shape[0] * array.shape[1] else cv2.INTER_CUBIC
    )
    return cv2.resize(array, shape[::-1], interpolation=method)
