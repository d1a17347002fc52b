"""Find the range of values that holds an image's content, and stretch it to 8-bit RGB.

Outliers, such as hot pixels, a cloud or a border of "no data", are clipped to just beyond the
other values, where they stay distinct but no longer set the scale. Without them, the useful range
is that of all values. It is estimated from a pixel sample, which is the same whether the image is
read whole or in tiles. The sample also tells when to advise `nodata` or `standardize`.

The range is found from 32,768 evenly spaced pixels, alike whole and in tiles. Values are far if
they lie four times as far from the median as the rest, and are

- at most 0.2% of the pixels; or
- up to 40%, if the rest shows more than noise and uneven light. Bright cells on an empty background
  are thus the content, and stay as they are.
"""

from collections.abc import Iterable, Iterator, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from segshift._types import Array, Corner, Mask
from segshift.pixels._image import usable_pixels

_SAMPLED_ROWS = _PAIRS_IN_A_ROW = 128

_OUTLIER_FACTOR = 4.0  # times as far from the median as the other pixels
_HOT_SHARE = 0.002  # of the pixels; so few are clipped, whatever they are
_MOST_CLOUD_SHARE = 0.4  # that a cloud and its fringe can cover
_FAR_DESPITE_FRINGE, _FAR_PAST_GAP = 0.78, 0.93  # of the cloud and its fringe
_CLIP_MARGIN = 0.25  # between the other values and the clipped ones, in widths of the range
_LEAST_WIDTH = 20.0  # in standard deviations of the noise
_FEWEST_PAIRS = 32
_TREND_DEGREE = 4  # of a polynomial that follows uneven light
_DETAIL_IN_NOISE, _DETAIL_IN_SPREAD = 1.8, 0.075  # the least, in standard deviations of each
_GAUSSIAN_MAD = 0.6745  # the median absolute deviation of a standard Gaussian

_SHOWN = slice(3)  # of the channels
_FAIRLY_USED = 0.5  # of the range from black to white; less is stretched
_FAINT_CONTRAST = 1 / 8  # the widest channel's range, as a share of the range of all

_SENTINEL_SHARE = 0.005  # of the pixels: more than are hot
_SENTINEL_GAP = 0.2  # between a value for "no data" and the others, in widths of their range
_MANY_VALUES = 32  # a drawing has fewer, all common and all apart
_FAINT_BAND = 1 / 20  # of the largest standard deviation


class PixelSample(NamedTuple):
    """A pixel sample holds evenly spaced pairs of adjacent pixels, and the image's extremes.

    Ignored pixels count in neither.
    """

    indices: Array  # (n,) each pixel's index in the sampling grid, ascending
    values: Array  # (n, channels)
    lowest: Array  # (channels,)
    highest: Array

    def pairs(self) -> tuple[Array, Array]:
        """Return whole pairs' (m, 2) positions, from 0 to 1, and their (2, channels, m) values."""
        indices = self.indices
        left = np.flatnonzero((indices[:-1] % 2 == 0) & (np.diff(indices) == 1))
        positions = np.column_stack(np.divmod(indices[left] // 2, _PAIRS_IN_A_ROW))
        values = self.values.take(np.array([left, left + 1]), axis=0).swapaxes(1, 2)
        extent = np.maximum(positions.max(axis=0, initial=0), 1)
        return positions / extent, values.astype(np.float64, "C")

    def positions(self, size: Sequence[int]) -> tuple[Array, Array]:
        """Return the pixels' rows and columns in the image, which has this size."""
        rows, columns = np.divmod(self.indices, 2 * _PAIRS_IN_A_ROW)
        ys, xs = _sampled_lines(size)
        return ys[rows], xs[columns]

    def of_channels(self, channels: slice) -> "PixelSample":
        return PixelSample(self.indices, *(one[..., channels] for one in self[1:]))


def sample_pixels(
    pixels: Array, usable: Mask | None, corner: Corner = (0, 0), size: Sequence[int] | None = None
) -> PixelSample | None:
    """Return the pixel sample of an image, or None if no pixel is usable.

    For a tile, give its `corner` and the `size` of the whole image.
    """
    if usable is not None and not usable.any():
        return None
    lines = _sampled_lines(size or pixels.shape)
    ys, xs = (one - start for one, start in zip(lines, corner, strict=True))
    rows = np.flatnonzero((ys >= 0) & (ys < pixels.shape[0]))
    columns = np.flatnonzero((xs >= 0) & (xs < pixels.shape[1]))
    indices = np.add.outer(rows * 2 * _PAIRS_IN_A_ROW, columns).ravel()
    kept = slice(None) if usable is None else usable[ys[rows]].take(xs[columns], axis=1).ravel()
    values = pixels[ys[rows]].take(xs[columns], axis=1).reshape(-1, pixels.shape[2])
    return PixelSample(indices[kept], values[kept], *_extremes(pixels, usable))


def join_samples(parts: Sequence[PixelSample | None]) -> PixelSample | None:
    """Return the pixel sample of an image, given those of its tiles."""
    if not (present := [part for part in parts if part is not None]):
        return None
    indices, values, lowest, highest = zip(*present, strict=True)
    order = np.argsort(joined := np.concatenate(indices))
    return PixelSample(
        joined[order], np.concatenate(values)[order], np.min(lowest, 0), np.max(highest, 0)
    )


def _sampled_lines(size: Sequence[int]) -> tuple[Array, Array]:
    """Return the rows and the columns that are sampled in an image of this size."""
    lefts = 2 * _spaced(_PAIRS_IN_A_ROW, size[1] // 2)
    return _spaced(_SAMPLED_ROWS, size[0]), (lefts[:, None] + [0, 1]).ravel()


def _spaced(most: int, length: int) -> Array:
    count = min(most, length)
    return (2 * np.arange(count) + 1) * length // max(2 * count, 1)


def _extremes(pixels: Array, usable: Mask | None) -> list[Array]:
    """Return each channel's minimum and maximum. NumPy is many times faster down columns first."""
    if usable is None:
        return [end(end(pixels, 0), 0).astype(np.float64) for end in (np.min, np.max)]
    filler = pixels[np.unravel_index(usable.argmax(), usable.shape)]
    rows = max(1, 2**20 // pixels[0].size)
    strips = (slice(top, top + rows) for top in range(0, len(pixels), rows))
    parts = [_extremes(np.where(usable[one, :, None], pixels[one], filler), None) for one in strips]
    return [np.min(parts, axis=(0, 1)), np.max(parts, axis=(0, 1))]


class Range(NamedTuple):
    low: Array  # (channels,)
    high: Array

    def leaves_out_any_of(self, sample: PixelSample) -> bool:
        return bool((self.low > sample.lowest).any() or (self.high < sample.highest).any())

    def clip(self, pixels: Array) -> Array:
        """Return a copy of the pixels, clipped to the range and in the same type."""
        low, high = self.low, self.high
        if pixels.dtype.kind != "f":
            last = np.nextafter(np.iinfo(pixels.dtype).max + 1.0, 0)  # 64 bits would round past it
            low, high = np.floor(low), np.minimum(np.ceil(high), last)
        return np.clip(pixels, low.astype(pixels.dtype), high.astype(pixels.dtype))


def useful_range(sample: PixelSample, *, band_by_band: bool = False) -> Range:
    """Return the range without outliers. All channels share one scale, unless `band_by_band`."""
    if band_by_band:
        bands = (sample.of_channels(slice(n, n + 1)) for n in range(len(sample.lowest)))
        return Range(*np.hstack([np.array(useful_range(band)) for band in bands]))
    everything = Range(sample.lowest, sample.highest)
    positions, pairs = sample.pairs()
    if len(positions) < _FEWEST_PAIRS:
        return everything
    with np.errstate(over="ignore", invalid="ignore"):  # "no data" can be the type's last value
        plain = _without_extremes(pairs)
        if plain.sum() < _FEWEST_PAIRS:
            return everything
        centre = np.median(pairs[0].compress(plain, 1), axis=1)
        distances = np.abs(pairs - centre[:, None]).max(axis=1)
        reach = _outlier_distance(positions, pairs, distances, plain)
        is_low, is_high = sample.lowest < centre - reach, sample.highest > centre + reach
    is_near = distances.max(axis=0) <= reach
    if not (reach > 0 and is_near.any() and (is_low | is_high).any()):
        return everything
    near = pairs.compress(is_near, 2)
    # A lone pixel may be a hot one, so both of a pair must reach a value.
    low, high = near.max(axis=0).min(axis=1), near.min(axis=0).max(axis=1)
    width = (high - low).max()
    margin = max(_CLIP_MARGIN * width, _LEAST_WIDTH * _noise(near).max() - width)
    if not margin > 0:
        return everything
    return Range(
        np.where(is_low, np.maximum(low - margin, sample.lowest), sample.lowest),
        np.where(is_high, np.minimum(high + margin, sample.highest), sample.highest),
    )


def _without_extremes(pairs: Array) -> Mask:
    """Return which pairs hold neither the lowest nor the highest value.

    "No data" can fill most of an image. Where one flat colour would remain, fewer are left out.
    """
    ends = np.array([pairs.min(), pairs.max()])
    without = [(pairs != end).all(axis=(0, 1)) for end in ends]
    between = without[0] & without[1]
    further = np.abs(ends - pairs[0, 0, between.argmax()]).argmax()
    for kept in between, without[further]:
        if kept.any() and np.ptp(pairs[0].compress(kept, 1), axis=1).any():
            return np.asarray(kept)
    return np.ones(len(between), bool)


def _outlier_distance(positions: Array, pairs: Array, distances: Array, plain: Mask) -> float:
    """Return the distance from the median beyond which a pixel is an outlier."""
    shared, further = distances.min(axis=0), distances.max(axis=0)
    ranked = np.sort(shared[plain])

    def for_all_but(share: float) -> float:
        return float(ranked[int((len(ranked) - 1) * (1 - share))])

    # A cloud differs from bright cells only in that the rest of its image shows something too.
    # The less clear the gap between the two, the more of the rest must show it.
    for share in np.geomspace(_MOST_CLOUD_SHARE, _HOT_SHARE, 100):
        reach = _OUTLIER_FACTOR * for_all_but(share)
        if for_all_but(_FAR_DESPITE_FRINGE * share) > reach > 0:
            is_clear = for_all_but(_FAR_PAST_GAP * share) > reach
            rest = further <= (reach if is_clear else reach / _OUTLIER_FACTOR)
            if _shows_detail(positions[rest], pairs.compress(rest, 2), throughout=not is_clear):
                return reach
    reach = _OUTLIER_FACTOR * for_all_but(_HOT_SHARE)
    if _is_only_noise(pairs.compress(further <= reach, 2)):
        return max(reach, _OUTLIER_FACTOR * float(shared.max()))
    return reach


def _shows_detail(positions: Array, pairs: Array, *, throughout: bool) -> bool:
    """Return whether the pairs show more than noise and uneven light."""
    if len(positions) < _FEWEST_PAIRS:
        return False
    step = len(positions) // 4096 + 1
    values, (ys, xs) = pairs[0, :, ::step].T - pairs[0, :, 0], 2 * positions[::step].T - 1
    degrees = range(_TREND_DEGREE + 1)
    terms = np.column_stack([ys**i * xs**j for i in degrees for j in degrees[: len(degrees) - i]])
    detail = values - terms @ np.linalg.lstsq(terms, values)[0]
    size = np.median(np.abs(detail), axis=0) / _GAUSSIAN_MAD if throughout else detail.std(axis=0)
    noise, spread = np.linalg.norm(_noise(pairs)), np.linalg.norm(values.std(axis=0))
    return bool(np.linalg.norm(size) > max(_DETAIL_IN_NOISE * noise, _DETAIL_IN_SPREAD * spread))


def _is_only_noise(pairs: Array) -> bool:
    if not pairs.size:
        return True
    noise, values = _noise(pairs), pairs.min(axis=0)
    is_narrow = np.ptp(values, axis=1) <= 10 * noise
    return bool((is_narrow & (pairs[0].std(axis=1) <= 1.15 * noise)).all())


def _noise(pairs: Array) -> Array:
    """Return each channel's standard deviation, if a pair differs by Gaussian noise alone."""
    return np.asarray(np.abs(pairs[0] - pairs[1]).mean(axis=1) * np.sqrt(np.pi) / 2)


class Stretch(NamedTuple):
    """A contrast stretch has the values to show as black and white, for all channels or each."""

    black: float | Array = 0.0
    white: float | Array = 255.0
    is_inverted: bool = False  # so that black and white are swapped

    @classmethod
    def of(
        cls, pixels: Array, mask: Array | None = None, *, band_by_band: bool = False
    ) -> "Stretch":
        if pixels.dtype == np.uint8 and not band_by_band:
            return cls()
        sample = sample_pixels(pixels[..., _SHOWN], usable_pixels(pixels, mask))
        return cls.of_sample(sample, band_by_band=band_by_band)

    @classmethod
    def of_all(cls, images: Iterable[tuple[Array, Array | None]]) -> "Stretch":
        """Return one stretch that suits several images with their masks. Flat ones do not count."""
        samples = (
            sample_pixels(one[..., _SHOWN], usable_pixels(one, mask)) for one, mask in images
        )
        deep = [one for one in samples if one and one.values.dtype != np.uint8]
        alike = [one for one in deep if len(one.lowest) == len(deep[0].lowest)]
        varied = [one for one in alike if (one.lowest < one.highest).any()] or alike
        blacks, whites, _ = zip(*[cls.of_sample(one) for one in varied] or [cls()], strict=True)
        return cls(reduce(np.minimum, blacks), reduce(np.maximum, whites))

    @classmethod
    def of_sample(cls, sample: PixelSample | None, *, band_by_band: bool = False) -> "Stretch":
        if sample is None or (sample.values.dtype == np.uint8 and not band_by_band):
            return cls()
        lows, highs = useful_range(sample.of_channels(_SHOWN), band_by_band=band_by_band)
        low, high, widths = float(lows.min()), float(highs.max()), highs - lows
        if band_by_band:
            return cls(lows, np.where(widths > 0, highs, lows + np.maximum(np.abs(lows), 1)))
        black, white = nominal_range(sample.values.dtype, low, high)
        if high == low:
            return cls(black, white)
        if 0 < widths.max() < _FAINT_CONTRAST * (high - low):  # channels differ mostly by offsets
            return cls(lows, lows + widths.max())
        return cls(black, white) if high - low >= _FAIRLY_USED * (white - black) else cls(low, high)

    def inverted(self, is_inverted: bool) -> "Stretch":
        return self._replace(is_inverted=is_inverted)

    def to_rgb8(self, pixels: Array) -> Array:
        """Return 8-bit RGB of the first three channels. One is grey; two are magenta and green."""
        shown = pixels[..., _SHOWN]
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
    """Return the value of white in an image whose brightest value is `highest`.

    The type alone does not tell: 16-bit files hold 12-bit data, and floats run to 1 or to 255.
    """
    if dtype.kind == "f" and highest < 2:
        return 1.0
    return next((2.0**bits - 1 for bits in (8, 10, 12, 14, 16) if highest < 2**bits), highest)


def nominal_range(
    dtype: np.dtype[np.generic], lowest: float, highest: float
) -> tuple[float, float]:
    """Return the values of black and white, as the type and the extreme values suggest them."""
    if lowest < 0:  # measurements, not light
        return lowest, highest if highest > lowest else 0.0
    return 0.0, white_level(dtype, highest)


def advice_on(
    pixels: Array, mask: Mask | None, bands: Sequence[int] | None, standardize: bool
) -> list[str]:
    """Return the `advice` for an image in memory."""
    if is_photograph(pixels.dtype, pixels.shape[2]):
        return []
    return advice(sample_pixels(pixels, usable_pixels(pixels, mask)), bands, standardize)


def advice(sample: PixelSample | None, bands: Sequence[int] | None, standardize: bool) -> list[str]:
    """Return sentences, to follow the image's name, that suggest `nodata` or `standardize`.

    `bands` numbers its channels, if they were chosen.
    """
    if sample is None or not len(sample.values):
        return []
    if is_photograph(sample.values.dtype, len(sample.lowest)):
        return []
    with np.errstate(over="ignore", invalid="ignore"):
        notes = list(_sentinels(sample))
        return notes if standardize else [*notes, *_faint_bands(sample, bands)]


def is_photograph(dtype: np.dtype[np.generic], channels: int) -> bool:
    return dtype.itemsize == 1 and channels <= 3


def _sentinels(sample: PixelSample) -> Iterator[str]:
    values = sample.values
    for end in values.min(), values.max():
        is_end = values == end
        holds_it = is_end.all(axis=1) if end == 0 or values.itemsize == 1 else is_end.any(axis=1)
        others = values[~holds_it].astype(np.float64)
        if holds_it.mean() < _SENTINEL_SHARE or not others.size:
            continue
        low, high = np.quantile(others, [0.001, 0.999])
        gap = max(low - end, end - high)
        if gap > _SENTINEL_GAP * (high - low) > 0 and (
            gap > 10 * (high - low) or len(np.unique(others)) > _MANY_VALUES
        ):
            value = str(end).removesuffix(".0")
            yield (
                f"has the value {value} in {holds_it.mean():.0%} of its pixels, apart from all "
                f"others. If it means no data, give `nodata` {value}."
            )


def _faint_bands(sample: PixelSample, bands: Sequence[int] | None) -> Iterator[str]:
    if len(sample.lowest) == 1:
        return
    low, high = useful_range(sample, band_by_band=True)
    deviations = np.clip(sample.values, low, high).std(axis=0)
    faint = np.flatnonzero((high > low) & (deviations < _FAINT_BAND * deviations.max()))
    if len(faint):
        numbers = [str(bands[index] if bands else index + 1) for index in faint.tolist()]
        named = ", ".join(numbers[:8]) + ", ..." * (len(numbers) > 8)
        which = f"band {named} hardly counts" if len(faint) == 1 else f"bands {named} hardly count"
        yield f"has bands of unlike ranges, so {which}. To weigh them alike, give `standardize`."
