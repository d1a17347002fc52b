"""Make a result of labels that come from elsewhere, and keep their numbers."""

from dataclasses import replace

import numpy as np

from segshift._errors import InputError
from segshift._types import Array, Mask
from segshift.pixels._image import ImageData
from segshift.segmentation._labels import measure
from segshift.segmentation._measures import Columns, Volume
from segshift.segmentation._result import Segmentation, SourceImage, rows_of


def whole_numbers(labels: Array) -> Array:
    """Return labels in a type that can index, having checked that they are such."""
    if labels.dtype.kind not in "buif" or not labels.size:
        raise InputError(f"Labels must be numbers, not {labels.dtype} of shape {labels.shape}.")
    if labels.dtype.kind == "f" and not (np.isfinite(labels).all() and (labels % 1 == 0).all()):
        raise InputError(
            "The labels hold fractions or NaN. Are labels and image the wrong way round?"
        )
    if labels.min() < 0 or labels.max() >= 2**62:
        raise InputError("Labels must be 0 for the background, and else from 1 to 2**62.")
    is_index = labels.dtype.kind in "iu" and labels.dtype != np.uint64
    return labels if is_index else labels.astype(np.int64)


def census(labels: Array) -> tuple[Array, Array]:
    """Return the numbers that occur, without 0, and how often."""
    if labels.max() > 4 * labels.size:
        numbers, counts = np.unique(labels[labels > 0], return_counts=True)
        return numbers.astype(np.int64), counts
    counts = np.bincount(labels.ravel())
    numbers = np.flatnonzero(counts[1:]) + 1
    return numbers, counts[numbers]


def blank_like(about: ImageData, size: tuple[int, ...]) -> ImageData:
    """Return a black image with another's scale and place, to stand in where there is none."""
    nothing = {"mask": None, "bands": None, "opacity": None, "palette": None, "profile": None}
    return replace(about, pixels=np.zeros((*size, 1), np.uint8), inverted=False, **nothing)  # type: ignore[arg-type]


def measured(
    labels: Array, image: ImageData, volume: Volume | None = None, *, is_blank: bool = False
) -> Segmentation:
    """Return the result with these labels. The image of a volume is tall."""
    labels = whole_numbers(labels)
    numbers, counts = census(labels)
    colours = np.empty((len(numbers), 0))
    if not is_blank:
        colours = mean_colours(*totals_under(labels, numbers, image.pixels, image.mask))
    source = SourceImage(image, has_background=True, volume=volume)
    diameter = typical_diameter(counts) if volume is None else None
    return Segmentation(labels, colours, counts, 0.0, diameter, source, numbers=numbers)


def totals_under(
    labels: Array, numbers: Array, pixels: Array, usable: Mask | None
) -> tuple[Array, Array]:
    """Return for each of the numbers how many of its pixels have data, and their sums."""
    rows = rows_of(labels, numbers).reshape(pixels.shape[:2])
    _, counts, sums = measure(rows if usable is None else rows * usable, len(numbers), pixels)
    return counts, sums


def mean_colours(counts: Array, sums: Array) -> Array:
    """Return the means, which are NaN for an object that lies wholly where there is no data."""
    return np.asarray(sums / np.where(counts > 0, counts, np.nan)[:, None])


def typical_diameter(areas: Array) -> float | None:
    return round(2 * float(np.sqrt(np.median(areas) / np.pi)), 1) if len(areas) else None


def object_table(labels: Array, image: ImageData, *, is_blank: bool = False) -> Columns:
    """Return the table of labels of which some may be missing."""
    return measured(labels, image, is_blank=is_blank).table()
