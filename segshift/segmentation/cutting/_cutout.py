"""`segshift.Cutout`, and making one of several objects."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import cv2
import numpy as np

from segshift._types import Array, Box, Labels, Mask
from segshift.pixels._image import ImageData
from segshift.pixels._ranges import Stretch
from segshift.pixels._windows import Window
from segshift.segmentation._labels import measure
from segshift.segmentation._table import places_of, segment_table
from segshift.segmentation.cutting._band import MARGIN
from segshift.segmentation.cutting._fringe import no_more_opaque, without_background
from segshift.segmentation.cutting._hints import shared_out
from segshift.segmentation.cutting._object import cut_object
from segshift.segmentation.cutting._patch import Patch, joined
from segshift.shapes._documents import Form, Sheet, document


class Cutout:
    """What `cut` keeps of an image. It refers to that array, so draw before it is overwritten.

    Attributes:
        labels: (height, width) int32: 0 for the background, and 1, 2, ... for the boxes' objects.
    """

    def __init__(self, labels: Labels, opacity: Array, image: ImageData, stretch: Stretch) -> None:
        self.labels = labels
        self._opacity, self._image, self._stretch = opacity, image, stretch

    def __repr__(self) -> str:
        return f"Cutout(box={self.box})"

    @cached_property
    def mask(self) -> Mask:
        """(height, width) bool: True where over half of a pixel belongs to an object."""
        return self.labels > 0

    @cached_property
    def alpha(self) -> Array:
        """(height, width) float32 from 0 to 1: the cut-out's opacity, at most the image's."""
        return no_more_opaque(self._opacity, self._image.opacity) / np.float32(255)

    @cached_property
    def box(self) -> tuple[int, int, int, int] | None:
        """The (x, y, w, h) around the mask; None if that is empty."""
        x, y, width, height = cv2.boundingRect(self.mask.view(np.uint8))
        return (x, y, width, height) if width else None

    def picture(self, *, crop: bool = False) -> Array:
        """The (height, width, 4) 8-bit RGBA of `cut -o`, free of the background's colour.

        Args:
            crop: Leave out the transparent rows and columns around the object.
        """
        x, y, width, height = cv2.boundingRect(self._opacity)
        tight = Window(slice(y, y + height), slice(x, x + width))
        rgba = np.zeros((*self.labels.shape, 4), np.uint8)
        if not width:
            return rgba
        window = tight.around(MARGIN, rgba.shape)
        colours = self._stretch.to_rgb8(self._image.pixels[window])
        own = None if self._image.opacity is None else self._image.opacity[window]
        rgba[window] = without_background(colours, self._opacity[window], own)
        return rgba[tight].copy() if crop else rgba

    def table(self) -> dict[str, Array]:
        """The columns of `segment --table`, with a row for each object that was found."""
        return object_table(self.labels, self._image)

    def shapes(
        self, format: str = "geojson", *, polygons: bool = False, simplify: float | None = None
    ) -> dict[str, Any]:
        """The content of `cut --shapes`. The options are those of `Segmentation.shapes`."""
        form = Form.checked(format, polygons, simplify)
        sheet = Sheet.of(self.labels, form, self.table, self._image.placement)
        return document([sheet], form, "object")


def object_table(labels: Labels, image: ImageData) -> dict[str, Array]:
    """For labels of which some may be missing."""
    is_found = np.bincount(labels.ravel(), minlength=1) > 0
    is_found[0] = False
    labels = np.cumsum(is_found, dtype=np.int32)[labels]
    _, counts, sums = measure(labels, int(is_found.sum()), image.pixels)
    parts = [places_of(labels, Window.whole(labels.shape))]
    about = labels.shape, image.bands, image.pixel_size
    table = segment_table(counts.astype(np.int64), sums / counts[:, None], parts, *about)
    return table | {"label": np.flatnonzero(is_found)}


def cut_out(image: ImageData, boxes: Sequence[Box], keep: Array, drop: Array) -> Cutout:
    """The boxes and the points, rows of x and y, have been checked."""
    pixels, usable = image.pixels, image.mask
    stretch = Stretch.of(pixels, usable).inverted(image.inverted)

    def picture(window: Window) -> Array:
        rgb = stretch.to_rgb8(pixels[window])
        return rgb if usable is None else _with_plain_gaps(rgb, usable[window])

    patches = [cut_object(picture, pixels.shape, one) for one in shared_out(boxes, keep, drop)]
    if usable is not None:
        patches = [Patch(window, alpha * usable[window]) for window, alpha in patches]
    return Cutout(*joined(patches, pixels.shape), image, stretch)


def _with_plain_gaps(rgb: Array, usable: Mask) -> Array:
    """Ignored pixels may hold anything. They become black or white, whichever is less usual."""
    is_dark = sum(cv2.mean(rgb, usable.astype(np.uint8))) < 3 * 128
    return np.where(usable[..., None], rgb, np.uint8(255 * is_dark))
