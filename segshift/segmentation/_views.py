"""Show an image of any type, bands and brightness in the one way that `objects` has learnt."""

from collections.abc import Callable
from typing import NamedTuple

import cv2
import numpy as np

from segshift._types import Array, Mask
from segshift.pixels._ranges import PixelSample
from segshift.segmentation._features import Conditioning

BLOCK = 8  # working pixels. A scale is the whole number of the image's pixels that they span.
_SCALES = BLOCK // 2, BLOCK * 64
_MOST_TINT = 0.1  # of one band in a colour file: the second component's spread over the first's
_SAMPLED_PAIRS = 4096  # pairs of pixels
_BRIGHT_SHARE = 0.005  # of the pixels lie beyond 1
_LEAST_UNIT_IN_NOISE, _LEAST_UNIT_IN_PEAK = 5.0, 0.1
_RIPPLE = 6  # levels from the median, within which an 8-bit image that is not dark is blank
_MOST_VALUE = 6.0
_KNEE = 0.1  # values beyond it are compressed, so that dim objects show beside bright ones
_STRIP_PIXELS = 2**20


class View(NamedTuple):
    """A view shows three principal components, with the median at 0 and bright objects near 1.

    The first one's longer tail points up, so an image and its negative look alike. A trained
    model brings its own axes instead, so that it can tell dark from bright and red from green.
    """

    conditioning: Conditioning
    origin: Array  # (channels,)
    axes: Array  # (channels, components)

    @classmethod
    def of(
        cls, sample: PixelSample, conditioning: Conditioning, taught: Array | None = None
    ) -> "View":
        step = len(sample.values) // (2 * _SAMPLED_PAIRS) + 1 | 1  # odd, to meet every column
        ends = np.array([sample.lowest, sample.highest]).astype(sample.values.dtype)
        values = conditioning.apply(np.vstack([sample.values[::step], ends])).T
        values = values.astype(np.float64, "C")  # long rows, which NumPy goes through faster
        origin = _quantile(values, 0.5)
        values -= origin[:, None]
        values /= (extent := np.abs(values).max() or 1.0)  # no power of it may overflow
        axes = _principal_axes(values) if taught is None else taught.copy()
        first = axes[:, 0] @ values

        rows = np.arange(0, len(sample.values) - 1, step)
        indices = sample.indices.take([rows, rows + 1])
        left = rows[indices[0] | 1 == indices[1]]  # of whole pairs
        one, other = (conditioning.apply(sample.values.take(left + n, 0)) for n in (0, 1))
        noise = np.abs((one / extent - other / extent).dot(axes[:, 0])).sum() / max(len(left), 1)
        unit = max(
            _quantile(np.abs(first), 1 - _BRIGHT_SHARE),
            _LEAST_UNIT_IN_NOISE * noise,
            _LEAST_UNIT_IN_PEAK * np.abs(first).max(),
        )
        if taught is None:
            is_8_bit = sample.values.itemsize == 1 and not conditioning.changes_values
            if is_8_bit and extent <= _RIPPLE < np.abs(origin).max() / 4:
                axes *= 0  # magnified, JPEG's blocks would look like the shapes in a mask
            tails = np.clip(first, -unit, unit)
            axes[:, 0] *= -1 if (tails * tails * tails).sum() < 0 else 1
        return cls(conditioning, origin, axes / (extent * unit or 1))

    def render(self, pixels: Array, usable: Mask | None, scale: int = BLOCK) -> Array:
        """Return (height, width, components) values, with `BLOCK` pixels for every `scale`.

        Parts of an image that start at multiples of `scale` are sampled as the whole is.
        """
        rows = max(1, _STRIP_PIXELS // (pixels[0].size * scale)) * scale
        parts = []
        for top in range(0, len(pixels), rows):
            strip = slice(top, top + rows)
            part = self.components(pixels[strip], None if usable is None else usable[strip])
            part = mirrored_up_to(scale, part)
            parts.append(rescaled(part, BLOCK, scale) if scale > BLOCK else part)
        whole = np.concatenate(parts) if len(parts) > 1 else parts[0]
        height, width = (-(-side * BLOCK // scale) for side in pixels.shape[:2])
        return (rescaled(whole, BLOCK, scale) if scale < BLOCK else whole)[:height, :width]

    def components(self, pixels: Array, usable: Mask | None) -> Array:
        """Return the pixels' principal components. Ignored pixels take the median."""
        precision = np.promote_types(pixels.dtype, np.float32)
        with np.errstate(all="ignore"):  # they may hold anything
            values = self.conditioning.apply(pixels).astype(precision)
            rows = values.reshape(len(values), -1)  # long rows, which NumPy goes through faster
            rows -= np.tile(self.origin.astype(precision), values.shape[1])
            axes = self.axes.astype(precision)
            values = values * axes[0] if len(axes) == 1 else values @ axes
            values.clip(-_MOST_VALUE, _MOST_VALUE, out=values)
        components: Array = values.astype(np.float32, copy=False)
        if usable is not None:
            components[~usable] = 0
        return components


def scale_for(diameter: float, working_diameter: float) -> int:
    """Return the scale that brings objects of one diameter nearest to the other."""
    return round(min(max(BLOCK * diameter / working_diameter, _SCALES[0]), _SCALES[1]))


def is_grey(sample: PixelSample, tint: float = _MOST_TINT) -> bool:
    """Tell whether an image has one band, or three that show one in grey or in a single colour."""
    if len(sample.lowest) != 3 or len(sample.values) < 2:
        return len(sample.lowest) in (1, 3)
    tint = tint if sample.values.itemsize == 1 else 1e-5  # deeper bands may have unlike ranges
    variances, axes = np.linalg.eigh(np.cov(sample.values.T))
    is_one_hue = abs(axes[:, 2].sum()) >= 0.9 or not variances[2]  # no band falls as another rises
    return bool(variances[1] <= tint**2 * variances[2] and is_one_hue)


def _quantile(values: Array, share: float) -> Array:
    """Return the value nearest a quantile on the last axis, several times as fast as NumPy."""
    rank = round(share * (values.shape[-1] - 1))
    return np.partition(values, rank)[..., rank]


def _principal_axes(values: Array) -> Array:
    """Return up to three axes of (channels, n) values, as columns whose largest entry is > 0."""
    if len(values) == 1:
        return np.ones((1, 1))
    axes: Array = np.linalg.eigh(np.cov(values)).eigenvectors[:, ::-1][:, :3]
    axes *= np.sign(axes[np.abs(axes).argmax(axis=0), range(axes.shape[1])])
    return axes


def mirrored_up_to(multiple: int, image: Array) -> Array:
    below, right = (-side % multiple for side in image.shape[:2])
    if not (below or right):
        return image
    sides = 0, below, 0, right
    return by_fours(lambda part: cv2.copyMakeBorder(part, *sides, cv2.BORDER_REFLECT), image)


def rescaled(image: Array, new: int, old: int) -> Array:
    """Return the image with `new` pixels in place of every `old` along each side."""
    size = [side * new // old for side in image.shape[1::-1]]
    method = cv2.INTER_AREA if new < old else cv2.INTER_CUBIC
    return by_fours(lambda part: cv2.resize(part, size, interpolation=method), image)


def by_fours(warp: Callable[[Array], Array], image: Array) -> Array:
    """Return a warp of an image with any number of channels. OpenCV takes up to four."""
    if image.shape[2] <= 4:
        return np.atleast_3d(warp(image))
    return np.dstack([warp(image[..., first : first + 4]) for first in range(0, image.shape[2], 4)])


def network_input(rendered: Array) -> Array:
    """Return half-size planes: the first component of each 2x2, and two or more others' means."""
    height, width, components = rendered.shape
    planes = np.zeros((3 + max(components, 3), height // 2, width // 2), np.float32)
    for corner in range(4):
        planes[corner] = rendered[corner >> 1 :: 2, corner & 1 :: 2, 0]
    if components > 1:
        planes[4 : 3 + components] = np.moveaxis(rescaled(rendered, 1, 2)[..., 1:], 2, 0)
    used = planes[: 3 + components]
    used /= np.sqrt(np.abs(used) + np.float32(_KNEE))
    return planes
