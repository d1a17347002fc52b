"""Measure segments: tabulate their areas, colours, positions and shapes, in 2-D and 3-D."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import count
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from segshift._errors import InputError, on_one_line
from segshift._types import Array, Labels
from segshift.pixels._image import ImageData, UnevenPixelSize, channel_names
from segshift.pixels._windows import Window
from segshift.segmentation._moments import Moments, join_moments, moments_of

Columns = dict[str, Array]

# Scripts count on the places of these, so the measures that follow begin with one of the others.
_ABOUT_ROWS = "input", "page", "confidence", "filled"
_FOLLOWING = re.compile(r"eccentricity|centroid_x_.*|min_\d+")


class Volume(NamedTuple):
    """A volume is kept as one tall 2-D image, so that all work on values alone applies to it."""

    shape: tuple[int, ...]  # depth, height and width
    spacing: Sequence[float] = (1.0, 1.0, 1.0)  # between voxels along z, y and x
    unit: str = ""  # of the spacing, if it is known

    @property
    def step(self) -> float:
        """Return the distance from slice to slice, in pixels."""
        return float(self.spacing[0] / np.sqrt(self.spacing[1] * self.spacing[2]))

    def slices(self, tall: Any) -> Any:
        """Return a view of a tall array with an axis for the depth, or None for each slice."""
        if tall is None:
            return [None] * self.shape[0]
        return tall.reshape(*self.shape, *tall.shape[2:])

    def tall_mask(self, mask: ArrayLike | None) -> Array | None:
        """Return the tall form of a mask of the volume, or of one that serves every slice."""
        if mask is None:
            return None
        filled = np.ma.filled(np.asanyarray(mask), 0)
        if filled.shape not in (self.shape, self.shape[1:]):
            raise InputError(f"The mask has shape {filled.shape}, but the volume {self.shape}.")
        return as_tall(np.broadcast_to(filled, self.shape))


def as_tall(voxels: Array) -> Array:
    """Return a volume as a 2-D image, with its slices one below the other."""
    if voxels.ndim not in (3, 4) or not voxels.size:
        raise InputError(
            "A volume must be a non-empty (depth, height, width) or (depth, height, width, "
            f"channels) array, not one of shape {voxels.shape}."
        )
    return voxels.reshape(-1, *voxels.shape[2:])


def segment_table(
    counts: Array, colours: Array, parts: Iterable[Moments], size: tuple[int, ...], image: ImageData
) -> Columns:
    """Return the columns of `segment --table`. The image gives only its type and metadata."""
    pixel_size = image.pixel_size
    moments = join_moments(len(counts), parts, pixel_size)
    sums, hulls, spreads = moments.sums, moments.hulls, _second_moments(moments)
    table = _contents(counts, colours, image.bands) | _places(moments)
    table |= {"perimeter": sums[:, 5], "equivalent_diameter": 2 * np.sqrt(counts / np.pi)}
    table |= _ellipses(*spreads) | {"touches_border": _touches_border(moments, size)}
    width, height, unit = pixel_size or (1.0, 1.0, "")
    areas = counts * (width * height)
    if isinstance(pixel_size, UnevenPixelSize):
        areas = np.column_stack([counts, sums[:, :5]]) @ pixel_size.area_terms
    table |= {f"area_{unit}2": areas} if unit else {}
    major, minor, _ = _ellipses(
        *spreads * np.array([[width**2], [height**2], [width * height]])
    ).values()
    table["eccentricity"] = np.sqrt(
        1 - np.divide(minor, major, np.ones(len(counts)), where=major > 0) ** 2
    )
    table |= {"solidity": counts / hulls[:, 0], "feret_diameter_max": hulls[:, 1]}
    if unit:
        slanting = (sums[:, 5] - sums[:, 6] - sums[:, 7]) * np.hypot(width, height) / 2**0.5
        lengths = {
            "perimeter": width * sums[:, 6] + height * sums[:, 7] + slanting,
            "equivalent_diameter": table["equivalent_diameter"] * np.sqrt(width * height),
            "axis_major_length": major,
            "axis_minor_length": minor,
            "feret_diameter_max": hulls[:, 2],
        }
        local = np.sqrt(areas / (counts * width * height))  # a map's scale, against its middle's
        table |= {f"{name}_{unit}": local * one for name, one in lengths.items()}
        if not image.georeferencing:  # there they would pass for coordinates
            table |= _scaled_centroids(table, (width, height), unit)
    return _with_intensities(table, moments.bands, image)


def volume_table(
    counts: Array, colours: Array, labels: Labels, image: ImageData | None, volume: Volume
) -> Columns:
    """Return the columns of `segment_table` that apply in 3-D, and their counterparts in z."""
    front, back, z_sums = np.full(len(counts), len(labels)), np.zeros_like(counts), 0.0 * counts
    parts, whole = [], Window.whole(labels.shape[1:])
    for z, one in enumerate(labels):
        part = moments_of(
            one, whole, image=image and values_in(image, whole.moved(z * len(one), 0))
        )
        front[part.rows], back[part.rows] = np.minimum(front[part.rows], z), z + 1
        z_sums[part.rows] += z * part.counts
        parts.append(part._replace(spans=part.spans[:0]))
    moments, size = join_moments(len(counts), parts), counts * np.prod(volume.spacing)
    is_cut = _touches_border(moments, whole.shape) | (front == 0) | (back == len(labels))
    table = _contents(counts, colours, image.bands if image else None) | _places(moments)
    table |= {
        "equivalent_diameter": np.cbrt(6 / np.pi * counts * volume.step),
        "touches_border": is_cut,
        "centroid_z": z_sums / counts,
        "z": front,
        "d": back - front,
        f"volume_{volume.unit}3" if volume.unit else "volume": size,
    }
    if volume.unit:
        table |= _scaled_centroids(table, volume.spacing[::-1], volume.unit)
        table[f"equivalent_diameter_{volume.unit}"] = np.cbrt(6 / np.pi * size)
    return _with_intensities(table, moments.bands, image) if image else table


def with_about(table: Mapping[str, Array], **about: Array | None) -> Columns:
    """Return the table with any of the columns that are about its rows, each in its own place."""
    own = {**table, **{name: one for name, one in about.items() if one is not None}}
    names = [name for name in own if name not in _ABOUT_ROWS]
    place = next((n for n, name in enumerate(names) if _FOLLOWING.fullmatch(name)), len(names))
    names[place:place] = (name for name in _ABOUT_ROWS if name in own)
    return {name: own[name] for name in names}


def values_in(image: ImageData, window: Window) -> ImageData:
    """Return the image with only a window's part of what is measured."""
    mask = None if image.mask is None else image.mask[window]
    stored = image.all_bands and values_in(image.all_bands, window)
    return replace(image, pixels=image.pixels[window], mask=mask, all_bands=stored)


def _contents(counts: Array, colours: Array, bands: Sequence[int] | None) -> Columns:
    channels = colours.shape[1]
    names = bands[:channels] if bands else channel_names(channels) if channels else []
    means = zip((f"mean_{name}" for name in names), colours.T, strict=True)
    return {"label": np.arange(1, len(counts) + 1), "area": counts, **dict(means)}


def _places(moments: Moments) -> Columns:
    centroids = zip(
        ("centroid_x", "centroid_y"), moments.sums[:, :2].T / moments.counts, strict=True
    )
    boxes = np.hstack([moments.starts, moments.ends - moments.starts]).T
    return dict([*centroids, *zip("xywh", boxes, strict=True)])


def _scaled_centroids(table: Columns, sides: Sequence[float], unit: str) -> Columns:
    pairs = zip("xyz", sides, strict=False)
    return {f"centroid_{axis}_{unit}": side * table[f"centroid_{axis}"] for axis, side in pairs}


def _touches_border(moments: Moments, size: tuple[int, ...]) -> Array:
    is_cut = (moments.starts == 0) | (moments.ends == size[1::-1])
    return np.asarray(is_cut.any(axis=1), np.int64)


def _with_intensities(table: Columns, bands: Array, image: ImageData) -> Columns:
    """Add each band's measures under its number in the file, and then under any name of its own."""
    stored, by_band = image.all_bands or image, {}
    is_whole = bands.size and stored.pixels.dtype.kind in "iu" and bands[..., 0].all()
    for number, (counts, *totals) in zip(
        stored.bands or count(1), bands.transpose(1, 2, 0), strict=False
    ):
        sums, least, most = (
            one.astype(np.int64) if is_whole else np.where(counts, one, np.nan) for one in totals
        )
        means = table.get(f"mean_{number}", sums / np.maximum(counts, 1))
        by_band[number] = {"min": least, "max": most, "sum": sums, "mean": means}
    table |= {f"{key}_{number}": one for number, own in by_band.items() for key, one in own.items()}
    names = [on_one_line(one).strip() for one in image.band_names]
    for number, name in enumerate(names, 1):
        is_taken = name.isdecimal() or f"mean_{name}" in table or names.count(name) > 1
        if name and number in by_band and not is_taken:
            table |= {f"{key}_{name}": one for key, one in by_band[number].items()}
    return table


def _second_moments(moments: Moments) -> Array:
    """Return the variances along x and y, and the covariance.

    The sums are taken from each box's corner, where they are small and so exact.
    """
    counts, (left, top), (x, y, xx, yy, xy) = (
        1.0 * moments.counts,
        moments.starts.T,
        moments.sums.T[:5],
    )
    across, down = x - counts * left, y - counts * top
    xx, yy, xy = xx - left * (x + across), yy - top * (y + down), xy - left * y - top * across
    return np.asarray((counts * [xx, yy, xy] - [across**2, down**2, across * down]) / counts**2)


def _ellipses(wide: Array, high: Array, slant: Array) -> Columns:
    """Return the axes and orientation of ellipses with these second moments."""
    mean, gap = (wide + high) / 2, np.hypot((wide - high) / 2, slant)
    diagonal = np.where(slant > 0, np.pi / 4, -np.pi / 4)
    return {
        "axis_major_length": 4 * np.sqrt(mean + gap),
        "axis_minor_length": 4 * np.sqrt(np.maximum(mean - gap, 0)),
        "orientation": np.where(wide == high, diagonal, np.arctan2(2 * slant, high - wide) / 2),
    }
