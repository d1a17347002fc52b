"""Define the record of an image, check its arrays, and choose its bands."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from segshift._errors import InputError, OptionError
from segshift._options import require_whole
from segshift._runtime._dask_arrays import in_memory, is_dask_array
from segshift._types import Array, Mask

_LAST_FLOAT = 3.4e38  # of 32 bits; as "no data" it is often written with too few digits

Tags = tuple[tuple[Any, ...], ...]  # of a TIFF, as tifffile writes them


class PixelSize(NamedTuple):
    width: float
    height: float
    unit: str  # in ASCII, as "um"


class UnevenPixelSize(PixelSize):
    """An uneven pixel size holds in the middle of a map whose scale varies from place to place."""

    area_terms: Array  # a pixel's area is its `quadratic_terms` times these


def quadratic_terms(x: Array, y: Array) -> Array:
    return np.column_stack([np.ones(len(x)), x, y, x * x, y * y, x * y])


class Placement(NamedTuple):
    matrix: Array  # (2, 3) from x, y and 1 to the map; (0, 0) is the first pixel's outer corner
    system: str | None


@dataclass(frozen=True, eq=False)
class ImageData:
    """`read_image` returns this record. Give it wherever an image goes, and its mask is honoured.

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
        georeferencing: The GeoTIFF tags that `placement` comes from, as tifffile writes them.
        orientation: The EXIF orientation that was undone, if any.
        palette: (entries, 4) 8-bit RGBA, if `pixels` are indices into it. `read_image` looks
            colours up, so this is set only where a command reads a file as labels.
        band_names: The name of each of the file's bands, if it has any; chosen or not.
        all_bands: The image with all its bands, if some were chosen and all are to be measured.

    Examples:
        >>> import numpy as np, segshift
        >>> image = segshift.ImageData(np.ones((2, 3, 1)), mask=np.eye(2, 3, dtype=bool))
        >>> segshift.segment(image, algo="gridshift").labels.tolist()
        [[1, 0, 0], [0, 1, 0]]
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
    georeferencing: Tags = field(default=(), repr=False)
    orientation: object = field(default=None, repr=False)
    palette: Array | None = field(default=None, repr=False)
    band_names: tuple[str, ...] = ()
    all_bands: "ImageData | None" = field(default=None, repr=False)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self.pixels, dtype, copy=copy)


def unwrapped(image: Any) -> Any:
    """Return an `ImageData` as an array, masked if it has a mask, and anything else as it is."""
    if not isinstance(image, ImageData):
        return image
    if image.mask is None:
        return image.pixels
    hidden = np.broadcast_to(~image.mask[..., None], image.pixels.shape)
    return np.ma.masked_array(image.pixels, hidden)


def checked_image(image: ArrayLike) -> Array:
    """Return the image as an array, after checking its shape and type. No pixel is read."""
    pixels = np.asarray(image)
    require_image(pixels.shape, pixels.dtype)
    return pixels


def require_image(shape: tuple[int, ...], dtype: np.dtype[np.generic]) -> None:
    if dtype.kind not in "buif" or len(shape) not in (2, 3) or min(shape) <= 0:
        raise InputError(
            "An image must be a non-empty (height, width) or (height, width, channels) array of "
            f"real numbers, not {dtype} of shape {shape}."
        )


def require_mask_shape(mask_shape: tuple[int, ...], shape: tuple[int, ...]) -> None:
    if mask_shape != shape[:2]:
        raise InputError(f"The mask has shape {mask_shape}, but the image has {shape[:2]}.")


def with_mask(image: ArrayLike, mask: ArrayLike | None) -> tuple[Array, Mask | None]:
    """Return `as_pixels` and `usable_pixels` of any array that a user may give."""
    image = in_memory(unwrapped(image))
    pixels = as_pixels(image)
    return pixels, usable_pixels(pixels, unmasked(image, mask))


def unmasked(image: ArrayLike, mask: ArrayLike | None) -> ArrayLike | None:
    """Return the `mask`, less the pixels that a masked array hides in any channel."""
    if mask is not None:
        mask = np.ma.filled(in_memory(mask), 0)
    if not np.ma.is_masked(image):
        return mask
    shown = ~np.atleast_3d(np.ma.getmaskarray(np.asanyarray(image))).any(axis=2)
    if mask is None:
        return shown
    require_mask_shape(np.shape(mask), shown.shape)
    return np.logical_and(shown, mask)


def as_pixels(image: ArrayLike) -> Array:
    """Return `as_channels` of the image, less a fourth channel that is opaque throughout."""
    pixels = as_channels(image)
    return pixels[..., :3] if has_opaque_alpha(pixels) else pixels


def as_channels(image: ArrayLike) -> Array:
    """Return the image as (height, width, channels), in a type that the kernels take."""
    pixels = checked_image(image)
    if pixels.dtype.kind == "b":
        pixels = pixels * np.uint8(255)
    elif pixels.dtype.kind == "f":
        pixels = pixels.astype(np.float32 if pixels.itemsize <= 4 else np.float64, copy=False)
    elif not pixels.dtype.isnative:
        pixels = pixels.astype(pixels.dtype.newbyteorder("="))
    return pixels[..., None] if pixels.ndim == 2 else pixels


def has_opaque_alpha(pixels: Array) -> bool:
    if pixels.shape[2] != 4:
        return False
    opaque = 1 if pixels.dtype.kind == "f" else np.iinfo(pixels.dtype).max
    return bool(pixels[..., 3].min() == opaque == pixels[..., 3].max())


def usable_pixels(pixels: Array, mask: ArrayLike | None) -> Mask | None:
    """Return where the mask is not 0 and the pixel is finite, or None if that is everywhere."""
    usable = None
    if mask is not None:
        usable = np.ascontiguousarray(mask, bool)
        require_mask_shape(usable.shape, pixels.shape)
    if pixels.dtype.kind == "f" and not (np.isfinite(pixels.min()) and np.isfinite(pixels.max())):
        finite = np.ascontiguousarray(np.isfinite(pixels).all(axis=2))
        usable = finite if usable is None else usable & finite
    return None if usable is None or usable.all() else usable


def channel_names(channels: int, colour_space: str = "rgb") -> list[str]:
    names = {1: ["grey"], 3: list(colour_space)}.get(channels)
    return names or [str(channel) for channel in range(1, channels + 1)]


def sampled(values: Array, size: tuple[int, int]) -> Array:
    """Resize an image to `size`, a width and a height, by nearest-neighbour sampling."""
    columns, rows = (
        (2 * np.arange(count) + 1) * side // (2 * count)
        for count, side in zip(size, values.shape[1::-1], strict=True)
    )
    return np.asarray(values[np.ix_(rows, columns)])


class BandChoice(NamedTuple):
    """A band choice holds the options `bands` and `nodata`, which say what values are data."""

    bands: tuple[int, ...] | None = None  # from 1
    nodata: float | None = None

    @classmethod
    def checked(cls, bands: Sequence[int] | None, nodata: float | None) -> "BandChoice":
        if nodata is not None and not isinstance(nodata, Real):
            raise OptionError(f"`nodata` must be a number, not {nodata!r}.")
        numbers = None if bands is None else tuple(np.ravel(bands).tolist())
        for number in numbers or ():
            require_whole("bands", number, least=1)
        if numbers is not None and not 0 < len(set(numbers)) == len(numbers):
            raise OptionError(f"`bands` must name one or more bands, each once, not {bands!r}.")
        return cls(numbers, None if nodata is None else float(nodata))

    def indices(self, count: int) -> list[int]:
        """Return the indices, from 0, of the chosen bands in an image that has `count` of them."""
        if self.bands and max(self.bands) > count:
            raise InputError(f"`bands` names band {max(self.bands)}, but the last is {count}.")
        return [number - 1 for number in self.bands or range(1, count + 1)]

    def numbers_in(self, image: object) -> tuple[int, ...] | None:
        """Return the chosen bands' numbers in the file. An `ImageData` may be a choice already."""
        own = image.bands if isinstance(image, ImageData) else None
        return tuple(own[index] for index in self.indices(len(own))) if own else self.bands

    def applied_to(self, image: Any) -> Any:
        """Return the chosen bands, masked where there is no data. A Dask array stays lazy."""
        image = unwrapped(image)
        if self == BandChoice():
            return image
        image = image if is_dask_array(image) else np.asanyarray(image)
        require_image(image.shape, image.dtype)
        image = image[..., None] if image.ndim == 2 else image
        indices = self.indices(image.shape[2])
        if is_dask_array(image):
            whole_pixels = image.rechunk({2: -1})
            chunks = *whole_pixels.chunks[:2], len(indices)
            return whole_pixels.map_blocks(self.applied_to, chunks=chunks, meta=image._meta)
        chosen = image.take(indices, axis=2) if self.bands else image
        if self.nodata is None:
            return chosen
        missing = ~has_data(np.asarray(image), self.nodata, indices)
        return np.ma.masked_array(chosen, np.repeat(missing[..., None], len(indices), axis=2))


def has_data(samples: Array, nodata: float, used: Sequence[int] | slice = slice(None)) -> Mask:
    """Return where (height, width, bands) values have data in the bands that are `used`."""
    with np.errstate(over="ignore"):
        is_data = samples != nodata
        if abs(nodata) > _LAST_FLOAT:
            is_data = np.abs(samples) < np.float64(_LAST_FLOAT)
    # Such values are also ordinary ones, as in pure red; others mean a gap in any band.
    is_ordinary = nodata == 0 or samples.itemsize == 1
    return np.asarray(is_data.any(axis=2) if is_ordinary else is_data[..., used].all(axis=2))


def as_image_data(
    image: ArrayLike, mask: ArrayLike | None = None, choice: BandChoice | None = None
) -> ImageData:
    """Return any image that a user may give as a record in memory, with the chosen bands.

    Its pixels are `as_pixels`, and its mask `usable_pixels`.
    """
    choice = choice or BandChoice()
    pixels, usable = with_mask(choice.applied_to(image), mask)
    own = image if isinstance(image, ImageData) else ImageData(pixels)
    every = own.all_bands
    if choice.bands and every is None and not is_dask_array(image):
        stored = unwrapped(image)
        hidden = (
            np.atleast_3d(np.ma.getmaskarray(stored)).any(axis=2)
            if np.ma.is_masked(stored)
            else None
        )
        every = ImageData(
            as_channels(stored), None if hidden is None else np.asarray(~hidden), own.bands
        )
    return replace(own, pixels=pixels, mask=usable, bands=choice.numbers_in(image), all_bands=every)
