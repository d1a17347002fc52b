"""Measure segments: tabulate their areas, colours, positions and shapes, in 2-D and 3-D."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from segshift._errors import InputError
from segshift._runtime._jit import kernel
from segshift._types import Array, Corner, Labels, u32
from segshift.pixels._image import PixelSize, UnevenPixelSize, channel_names
from segshift.pixels._windows import Window

PERIMETER_MARGIN = 2  # the perimeter in a window depends on this many pixels around it
_NO_START = 2**62
# The outline's length in an edge pixel, by how many edge pixels lie beside it and at its corners.
# These are the weights of Benkrid and Crookes, which scikit-image's `perimeter` uses too.
_PERIMETER_WEIGHTS = np.zeros((5, 5))
_PERIMETER_WEIGHTS[2:4, :3] = 1
_PERIMETER_WEIGHTS[[0, 1], [2, 3]] = 2**0.5
_PERIMETER_WEIGHTS[1, 1:3] = (1 + 2**0.5) / 2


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


class Moments(NamedTuple):
    """Moments hold some segments' sums of positions and bounding boxes, in a tile or an image."""

    rows: Array  # (k,) their labels, less 1
    sums: Array  # (k, 6) of the pixels' x, y, xx, yy and xy, and of the outline's lengths
    starts: Array  # (k, 2) of the bounding boxes
    ends: Array

    @classmethod
    def empty(cls, rows: Array) -> "Moments":
        starts, ends = (np.full((len(rows), 2), value, np.int64) for value in (_NO_START, 0))
        return cls(rows, np.zeros((len(rows), 6)), starts, ends)


def moments_of(labels: Labels, window: Window, corner: Corner = (0, 0)) -> Moments:
    """Return the moments in a window. The labels begin at `corner`, with `PERIMETER_MARGIN`."""
    is_present = np.zeros(labels.max() + 1, bool)
    is_present[labels], is_present[0] = True, False
    moments = Moments.empty(np.flatnonzero(is_present) - 1)
    signed = np.zeros(np.add(labels.shape, 2), np.int32)
    _sign_edges(labels, np.cumsum(is_present, dtype=np.int32), signed)
    top, left = np.subtract(window.corner, corner)
    part = signed[top : top + window.shape[0] + 2, left : left + window.shape[1] + 2]
    _add_moments(np.ascontiguousarray(part), *window.corner, *moments[1:])
    return moments


def join_moments(count: int, parts: Iterable[Moments]) -> Moments:
    """Return the moments of all the labels from 1 to `count`, given those of each tile."""
    whole = Moments.empty(np.arange(count))
    for rows, sums, starts, ends in parts:
        whole.sums[rows] += sums
        whole.starts[rows] = np.minimum(whole.starts[rows], starts)
        whole.ends[rows] = np.maximum(whole.ends[rows], ends)
    return whole


def segment_table(
    counts: Array,
    colours: Array,
    parts: Iterable[Moments],
    size: tuple[int, ...],
    bands: Sequence[int] | None,
    pixel_size: PixelSize | None,
) -> dict[str, Array]:
    """Return the columns of `segment --table`. Channels chosen as `bands` keep their numbers."""
    _, sums, starts, ends = moments = join_moments(len(counts), parts)
    table = {
        **_contents(counts, colours, bands),
        **dict(zip(("centroid_x", "centroid_y"), sums[:, :2].T / counts, strict=True)),
        **dict(zip("xywh", np.hstack([starts, ends - starts]).T, strict=True)),
        "perimeter": sums[:, 5],
        "equivalent_diameter": 2 * np.sqrt(counts / np.pi),
        **_ellipses(counts.astype(np.float64), moments),
        "touches_border": ((starts == 0) | (ends == size[1::-1])).any(axis=1).astype(np.int64),
    }
    if pixel_size is not None:
        areas = counts * (pixel_size.width * pixel_size.height)
        if isinstance(pixel_size, UnevenPixelSize):
            areas = np.column_stack([counts, sums[:, :5]]) @ pixel_size.area_terms
        table[f"area_{pixel_size.unit}2"] = areas
    return table


def volume_table(
    counts: Array, colours: Array, labels: Labels, bands: Sequence[int] | None, volume: Volume
) -> dict[str, Array]:
    """Return the columns of `segment_table` that apply in 3-D, and their counterparts in z."""
    parts = [moments_of(one, Window.whole(one.shape)) for one in labels]
    flat = segment_table(counts, colours, parts, labels.shape[1:], bands, None)
    front, back, z_sums = np.full(len(counts), len(labels)), np.zeros_like(counts), 0.0 * counts
    for z, (one, (rows, *_)) in enumerate(zip(labels, parts, strict=True)):
        front[rows], back[rows] = np.minimum(front[rows], z), z + 1
        z_sums[rows] += z * np.bincount(one.ravel())[rows + 1]
    kept = *_contents(counts, colours, bands), "centroid_x", "centroid_y", *"xywh"
    size = counts * np.prod(volume.spacing)
    return {name: flat[name] for name in kept} | {
        "equivalent_diameter": np.cbrt(6 / np.pi * counts * volume.step),
        "touches_border": flat["touches_border"] | (front == 0) | (back == len(labels)),
        "centroid_z": z_sums / counts,
        "z": front,
        "d": back - front,
        f"volume_{volume.unit}3" if volume.unit else "volume": size,
    }


def _contents(counts: Array, colours: Array, bands: Sequence[int] | None) -> dict[str, Array]:
    names = bands[: colours.shape[1]] if bands else channel_names(colours.shape[1])
    means = zip((f"mean_{name}" for name in names), colours.T, strict=True)
    return {"label": np.arange(1, len(counts) + 1), "area": counts, **dict(means)}


def _ellipses(counts: Array, moments: Moments) -> dict[str, Array]:
    """Return the axes and orientation of ellipses with the segments' second moments.

    The sums are taken from each box's corner, where they are small and so exact.
    """
    (left, top), (x, y, xx, yy, xy, _) = moments.starts.T, moments.sums.T
    across, down = x - counts * left, y - counts * top
    xx, yy, xy = xx - left * (x + across), yy - top * (y + down), xy - left * y - top * across
    wide, high = ((counts * two - one * one) / counts**2 for one, two in [(across, xx), (down, yy)])
    slant = (counts * xy - across * down) / counts**2
    mean, gap = (wide + high) / 2, np.hypot((wide - high) / 2, slant)
    diagonal = np.where(slant > 0, np.pi / 4, -np.pi / 4)
    return {
        "axis_major_length": 4 * np.sqrt(mean + gap),
        "axis_minor_length": 4 * np.sqrt(np.maximum(mean - gap, 0)),
        "orientation": np.where(wide == high, diagonal, np.arctan2(2 * slant, high - wide) / 2),
    }


@kernel
def _sign_edges(labels: Labels, numbers: Labels, signed: Labels) -> None:
    """Copy each label's new number inside a frame, with a minus where its segment ends."""
    height, width = labels.shape
    for y in range(height):
        for x in range(width):
            label = labels[y, x]
            signed[y + 1, x + 1] = -numbers[u32(label)]
            if 0 < y < height - 1 and 0 < x < width - 1:
                is_inner = (labels[y - 1, x] == label) & (labels[y + 1, x] == label)
                if is_inner & (labels[y, x - 1] == label) & (labels[y, x + 1] == label):
                    signed[y + 1, x + 1] = numbers[u32(label)]


@kernel
def _add_moments(
    signed: Labels, top: int, left: int, sums: Array, starts: Array, ends: Array
) -> None:
    for down in range(1, signed.shape[0] - 1):
        for across in range(1, signed.shape[1] - 1):
            number = signed[down, across]
            if number == 0:
                continue
            row, x, y = u32(abs(number) - 1), left + across - 1, top + down - 1
            for column, value in enumerate((x, y, x * x, y * y, x * y)):
                sums[row, column] += value
            if number > 0:
                continue
            starts[row, 0], starts[row, 1] = min(starts[row, 0], x), min(starts[row, 1], y)
            ends[row, 0], ends[row, 1] = max(ends[row, 0], x + 1), y + 1
            beside = corners = 0
            for step in (-1, 1):
                beside += signed[down + step, across] == number
                beside += signed[down, across + step] == number
                for other in (-1, 1):
                    corners += signed[down + step, across + other] == number
            sums[row, 5] += _PERIMETER_WEIGHTS[beside, corners]
