"""How the networks see an image: at one contrast and one size, whatever its type and colours."""

from typing import NamedTuple

import cv2
import numpy as np

from segshift._types import Array, Mask
from segshift.pixels._ranges import Survey
from segshift.segmentation._conditioning import Conditioning

BLOCK = 8  # working pixels. A scale is the whole number of the image's pixels that they span.
_SAMPLES = 4096  # pairs of pixels
_BRIGHT_SHARE = 0.005  # of the pixels lie beyond 1
_LEAST_UNIT_IN_NOISE, _LEAST_UNIT_IN_PEAK = 5.0, 0.1
_FURTHEST = 6.0
_KNEE = 0.1  # values beyond it are compressed, so that dim objects show beside bright ones
_STRIP_PIXELS = 2**20


class View(NamedTuple):
    """The first three principal components, with the median at 0 and bright objects near 1.

    The first one's longer tail points up, so an image and its negative look alike.
    """

    conditioning: Conditioning
    origin: Array  # (channels,)
    axes: Array  # (channels, components)

    @classmethod
    def of(cls, surveyed: Survey, conditioning: Conditioning) -> "View":
        step = len(surveyed.values) // (2 * _SAMPLES) + 1 | 1  # odd, to meet every column
        ends = np.array([surveyed.lowest, surveyed.highest]).astype(surveyed.values.dtype)
        values = conditioning.apply(np.vstack([surveyed.values[::step], ends])).T
        values = values.astype(np.float64, "C")  # long rows, which NumPy goes through faster
        origin = _quantile(values, 0.5)
        values -= origin[:, None]
        values /= (extent := np.abs(values).max() or 1.0)  # no power of it may overflow
        axes = _principal_axes(values)
        first = axes[:, 0] @ values

        rows = np.arange(0, len(surveyed.values) - 1, step)
        places = surveyed.places.take([rows, rows + 1])
        left = rows[places[0] | 1 == places[1]]  # of whole pairs
        one, other = (conditioning.apply(surveyed.values.take(left + n, 0)) for n in (0, 1))
        noise = np.abs((one / extent - other / extent).dot(axes[:, 0])).sum() / max(len(left), 1)
        unit = max(
            _quantile(np.abs(first), 1 - _BRIGHT_SHARE),
            _LEAST_UNIT_IN_NOISE * noise,
            _LEAST_UNIT_IN_PEAK * np.abs(first).max(),
        )
        tails = np.clip(first, -unit, unit)
        axes[:, 0] *= -1 if (tails * tails * tails).sum() < 0 else 1
        return cls(conditioning, origin, axes / (extent * unit or 1))

    def shown(self, pixels: Array, usable: Mask | None, scale: int = BLOCK) -> Array:
        """(height, width, components), mirrored at the far edges up to whole blocks.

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
        return rescaled(whole, BLOCK, scale) if scale < BLOCK else whole

    def components(self, pixels: Array, usable: Mask | None) -> Array:
        """Ignored pixels take the median."""
        precision = np.promote_types(pixels.dtype, np.float32)
        with np.errstate(all="ignore"):  # they may hold anything
            values = self.conditioning.apply(pixels).astype(precision)
            rows = values.reshape(len(values), -1)  # long rows, which NumPy goes through faster
            rows -= np.tile(self.origin.astype(precision), values.shape[1])
            axes = self.axes.astype(precision)
            values = values * axes[0] if len(axes) == 1 else values @ axes
            values.clip(-_FURTHEST, _FURTHEST, out=values)
        components: Array = values.astype(np.float32, copy=False)
        if usable is not None:
            components[~usable] = 0
        return components


def _quantile(values: Array, share: float) -> Array:
    """The nearest value along the last axis, several times as fast as NumPy's."""
    rank = round(share * (values.shape[-1] - 1))
    return np.partition(values, rank)[..., rank]


def _principal_axes(values: Array) -> Array:
    """Up to three columns, each with its largest entry positive, from (channels, n) values."""
    if len(values) == 1:
        return np.ones((1, 1))
    axes: Array = np.linalg.eigh(np.cov(values)).eigenvectors[:, ::-1][:, :3]
    axes *= np.sign(axes[np.abs(axes).argmax(axis=0), range(axes.shape[1])])
    return axes


def mirrored_up_to(multiple: int, image: Array) -> Array:
    below, right = (-side % multiple for side in image.shape[:2])
    if not (below or right):
        return image
    return np.atleast_3d(cv2.copyMakeBorder(image, 0, below, 0, right, cv2.BORDER_REFLECT))


def rescaled(image: Array, new: int, old: int) -> Array:
    """With `new` pixels in place of every `old` along each side."""
    size = [side * new // old for side in image.shape[1::-1]]
    method = cv2.INTER_AREA if new < old else cv2.INTER_CUBIC
    return np.atleast_3d(cv2.resize(image, size, interpolation=method))


def network_input(shown: Array) -> Array:
    """At half resolution: the first component of each 2x2 block, and the means of the others."""
    height, width, components = shown.shape
    planes = np.zeros((6, height // 2, width // 2), np.float32)
    for corner in range(4):
        planes[corner] = shown[corner >> 1 :: 2, corner & 1 :: 2, 0]
    if components > 1:
        planes[4 : 3 + components] = np.moveaxis(rescaled(shown, 1, 2)[..., 1:], 2, 0)
    used = planes[: 3 + components]
    used /= np.sqrt(np.abs(used) + np.float32(_KNEE))
    return planes
