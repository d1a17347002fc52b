"""`segshift.ImageData`: what a file holds, as the commands see it."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from segshift._types import Array, Mask


class PixelSize(NamedTuple):
    width: float
    height: float
    unit: str  # in ASCII, as "um"


class UnevenPixelSize(PixelSize):
    """The size in the middle of a map whose scale changes from place to place."""

    area_terms: Array  # a pixel's area is its `quadratic_terms` times these


def quadratic_terms(x: Array, y: Array) -> Array:
    return np.column_stack([np.ones(len(x)), x, y, x * x, y * y, x * y])


class Placement(NamedTuple):
    matrix: Array  # (2, 3) from x, y and 1 to the map; (0, 0) is the first pixel's outer corner
    system: str | None


@dataclass(frozen=True, eq=False)
class ImageData:
    """Made by `read_image`. Give it wherever an image goes, and its mask is honoured.

    Attributes:
        pixels: (height, width, channels), upright and in the file's own type and units.
        mask: (height, width), False where a pixel is transparent or has no data; None if no pixel
            is. NaN and infinite pixels are ignored without it.
        bands: The channels' numbers in the file, if they were chosen.
        page, pages: Which of the file's pages this is, from 1, and how many it has.
        profile: The ICC profile, if the colours are not sRGB's.
        notes: What the commands would say of the file, as sentences that follow its name.
        pixel_size: A pixel's `width`, `height` and their `unit`, if the file states them. On a
            map, they are those on the ground in its middle.
        placement: If it is georeferenced: the (2, 3) `matrix` from pixels to the map, and the name
            of the coordinate `system`, which may be None.
        opacity: (height, width) from 0 to 255, if some pixels are partly transparent; else None.
        inverted: Whether the file asks for its lowest values to be shown as white. `pixels` has
            the values as they are stored, and pictures of a result follow the file.
    """

    pixels: Array = field(repr=False)
    mask: Mask | None = field(default=None, repr=False)
    bands: tuple[int, ...] | None = None
    page: int = 1
    pages: int = 1
    profile: bytes | None = field(default=None, repr=False)
    notes: tuple[str, ...] = ()
    pixel_size: PixelSize | None = None
    placement: Placement | None = field(default=None, repr=False)
    opacity: Array | None = field(default=None, repr=False)
    inverted: bool = False

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self.pixels, dtype, copy=copy)


def unwrapped(image: Any) -> Any:
    """An `ImageData` as an array, masked if need be; anything else as it is."""
    if not isinstance(image, ImageData):
        return image
    if image.mask is None:
        return image.pixels
    hidden = np.broadcast_to(~image.mask[..., None], image.pixels.shape)
    return np.ma.masked_array(image.pixels, hidden)


def particulars_of(image: Any) -> tuple[PixelSize | None, Placement | None, bool]:
    """Return its pixels' size, its place on a map, and whether it is shown inverted."""
    if isinstance(image, ImageData):
        return image.pixel_size, image.placement, image.inverted
    return None, None, False
