"""Measure labels from anywhere, as `segshift.measure`."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from segshift._errors import InputError, OptionError
from segshift._runtime._dask_arrays import in_memory
from segshift.io._labels import checked_labels
from segshift.io._units import parse_scale
from segshift.pixels._image import ImageData, as_image_data
from segshift.segmentation._given import blank_like, measured
from segshift.segmentation._measures import Volume, as_tall
from segshift.segmentation._options import SegmentOptions
from segshift.segmentation._result import Segmentation


def measure(
    labels: ArrayLike,
    image: ArrayLike | None = None,
    *,
    pixel_size: str | None = None,
    spacing: Sequence[float] | None = None,
) -> Segmentation:
    """Return labels as a result like that of `segment`, with its table, shapes and picture.

    Args:
        labels: (height, width), or (depth, height, width) for a volume; or what `read_image` gives.
            0 is the background, and the other numbers are kept.
        image: Of the same shape, with or without a last axis of bands; or what `read_image` gives,
            with its scale and its bands' names. Without one, only shapes are measured.
        pixel_size: With its unit, as "0.5um". "0.5x0.25um" gives width and height, and a third
            number the step between slices.
        spacing: The distances between a volume's voxels along z, y and x, in that unit if any.

    Returns:
        A `Segmentation` whose row i describes the label `numbers[i]`.

    Examples:
        >>> import segshift
        >>> table = segshift.measure([[0, 7, 7], [0, 0, 3]], [[1, 2, 4], [8, 8, 9]]).table()
        >>> table["label"].tolist(), table["sum_1"].tolist()
        ([3, 7], [9, 6])
    """
    scale = None if pixel_size is None else parse_scale(pixel_size)
    numbers = (
        checked_labels(labels.pixels)
        if isinstance(labels, ImageData)
        else np.asarray(in_memory(labels))
    )
    if numbers.ndim not in (2, 3):
        raise InputError(f"Labels must have two or three axes, not the shape {numbers.shape}.")
    if spacing is not None and numbers.ndim == 2:
        raise OptionError("`spacing` is for a volume. Give `pixel_size`.")
    if image is not None and (shape := np.shape(image))[: numbers.ndim] != numbers.shape:
        raise InputError(f"The labels have the shape {numbers.shape}, but the image has {shape}.")
    volume, flat = None, (numbers.size // max(numbers.shape[-1], 1), numbers.shape[-1])
    if numbers.ndim == 3:
        spacing = SegmentOptions(algo="objects", volume=True, spacing=spacing).spacing
        if scale and not spacing:
            if scale.step is None:
                raise OptionError("A volume's `pixel_size` needs three numbers, as 0.5x0.5x2um.")
            spacing = scale.step, scale.size.height, scale.size.width
        volume = Volume(numbers.shape, spacing or (1.0, 1.0, 1.0), scale.size.unit if scale else "")
        image = None if image is None else as_tall(np.asanyarray(in_memory(image)))
    about = labels if isinstance(labels, ImageData) else ImageData(numbers)
    own = blank_like(about, flat) if image is None else as_image_data(image)
    own = replace(own, pixel_size=scale.size if scale else own.pixel_size or about.pixel_size)
    return measured(numbers, own, volume, is_blank=image is None)
