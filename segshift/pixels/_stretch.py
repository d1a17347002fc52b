"""Showing values of any depth and offset as 8-bit RGB."""

from collections.abc import Iterable
from functools import reduce
from typing import NamedTuple

import numpy as np

from segshift._types import Array
from segshift.pixels._arrays import usable_pixels
from segshift.pixels._survey import Survey, survey
from segshift.pixels._useful_range import useful_range

SHOWN = slice(3)  # of the channels
_FAIRLY_USED = 0.5  # of the range from black to white; less is stretched
_FAINT = 1 / 8


class Stretch(NamedTuple):
    """The values to show as black and as white: one for all channels, or one for each."""

    black: float | Array = 0.0
    white: float | Array = 255.0
    is_inverted: bool = False  # so that the two change places

    @classmethod
    def of(
        cls, pixels: Array, mask: Array | None = None, *, band_by_band: bool = False
    ) -> "Stretch":
        if pixels.dtype == np.uint8 and not band_by_band:
            return cls()
        surveyed = survey(pixels[..., SHOWN], usable_pixels(pixels, mask))
        return cls.by_survey(surveyed, band_by_band=band_by_band)

    @classmethod
    def of_all(cls, images: Iterable[tuple[Array, Array | None]]) -> "Stretch":
        """One that suits each of some images with their masks. A flat image has no say."""
        surveys = (survey(one[..., SHOWN], usable_pixels(one, mask)) for one, mask in images)
        deep = [one for one in surveys if one and one.values.dtype != np.uint8]
        alike = [one for one in deep if len(one.lowest) == len(deep[0].lowest)]
        varied = [one for one in alike if (one.lowest < one.highest).any()] or alike
        blacks, whites, _ = zip(*[cls.by_survey(one) for one in varied] or [cls()], strict=True)
        return cls(reduce(np.minimum, blacks), reduce(np.maximum, whites))

    @classmethod
    def by_survey(cls, surveyed: Survey | None, *, band_by_band: bool = False) -> "Stretch":
        if surveyed is None or (surveyed.values.dtype == np.uint8 and not band_by_band):
            return cls()
        lows, highs = useful_range(surveyed.of_channels(SHOWN), band_by_band=band_by_band)
        low, high, widths = float(lows.min()), float(highs.max()), highs - lows
        if band_by_band:
            return cls(lows, np.where(widths > 0, highs, lows + np.maximum(np.abs(lows), 1)))
        black, white = nominal_range(surveyed.values.dtype, low, high)
        if high == low:
            return cls(black, white)
        if 0 < widths.max() < _FAINT * (high - low):  # the channels differ mostly by their offsets
            return cls(lows, lows + widths.max())
        return cls(black, white) if high - low >= _FAIRLY_USED * (white - black) else cls(low, high)

    def inverted(self, is_inverted: bool) -> "Stretch":
        return self._replace(is_inverted=is_inverted)

    def to_rgb8(self, pixels: Array) -> Array:
        """From the first three channels. One is grey, and two are magenta and green."""
        shown = pixels[..., SHOWN]
        if shown.dtype != np.uint8 or isinstance(self.black, np.ndarray):
            precision = np.promote_types(shown.dtype, np.float32)
            with np.errstate(all="ignore"):  # ignored pixels may hold anything
                scaled = np.subtract(shown, self.black, dtype=precision)
                scaled *= 255 / (self.white - self.black)
                scaled += 0.5
            shown = np.nan_to_num(scaled, copy=False).clip(0, 255).astype(np.uint8)
        if self.is_inverted:
            shown = ~shown
        channels = shown.shape[-1]
        return shown if channels == 3 else shown.take([0, channels - 1, 0], axis=-1)


def white_level(dtype: np.dtype[np.generic], highest: float) -> float:
    """The value of white in an image whose brightest value is `highest`.

    The type alone does not tell: 16-bit files hold 12-bit data, and floats run to 1 or to 255.
    """
    if dtype.kind == "f" and highest < 2:
        return 1.0
    return next((2.0**bits - 1 for bits in (8, 10, 12, 14, 16) if highest < 2**bits), highest)


def nominal_range(
    dtype: np.dtype[np.generic], lowest: float, highest: float
) -> tuple[float, float]:
    """Black and white, as the type and the ends of the values suggest them."""
    if lowest < 0:  # measurements, not light
        return lowest, highest if highest > lowest else 0.0
    return 0.0, white_level(dtype, highest)
