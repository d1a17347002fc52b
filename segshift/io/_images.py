"""Read images by their content, upright and at full depth: whole, by pages or in windows."""

import io
from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import numpy as np

from segshift._errors import InputError
from segshift._types import Mask
from segshift.io._decoding import Axes, ReadOptions, decoding, partial_opacity, with_notes
from segshift.io._files import JPEG_2000_SIGNATURES, TIFF_SIGNATURES, microscope_format, on_disk
from segshift.io._georeference import georeferenced
from segshift.io._npy import NPY_SIGNATURE, open_array
from segshift.io._units import METRES, converted
from segshift.pixels._image import ImageData, as_pixels
from segshift.pixels._ranges import advice_on
from segshift.pixels._windows import Window

if TYPE_CHECKING:
    from segshift.io._scenes import Microscope

_USUAL = ReadOptions()
LARGE_PIXELS = 50_000_000  # above this, an image is worked in tiles if it can be


def read_image(
    path: str | PathLike[str],
    *,
    page: int | None = None,
    bands: Sequence[int] | None = None,
    nodata: float | None = None,
    max_pixels: int | None = None,
    scene: int | None = None,
    pixel_size: str | None = None,
) -> ImageData:
    """Read an image file by its content, upright and at its full depth.

    Args:
        path: A photograph, a TIFF, a JPEG 2000 or a .npy array; and with the extra `microscopy`,
            an OME-Zarr, CZI, LIF or ND2.
        page: Of a stack or an animation, counting from 1. The first if left out.
        bands: The channels to read, in this order, counting from 1.
        nodata: A value that marks missing pixels, besides any that the file names.
        max_pixels: Refuse a larger image; 1,000,000,000 if left out.
        scene: One of a microscope's scenes or stage positions, from 1. `page` counts within it.
        pixel_size: With its unit, as "0.5um" or "0.5x0.25um", in place of the file's.

    Returns:
        The (height, width, bands) pixels, with the mask and metadata that the file gives.

    Raises:
        InputError: The file is no image, is damaged or is not supported.
        OSError: It cannot be opened.

    Examples:
        >>> import segshift
        >>> from skimage import data
        >>> image = segshift.read_image(f"{data.data_dir}/coffee.png", bands=[3, 1])
        >>> image.pixels.shape
        (400, 600, 2)
    """
    reading = ReadOptions.checked(page, max_pixels, bands, nodata, scene).with_pixel_size(
        pixel_size
    )
    return as_public(load_image(Path(path), reading), reading)


def as_public(image: ImageData, reading: ReadOptions) -> ImageData:
    """Return a loaded image as `read_image` gives it: with advice, and no needless mask."""
    pixels = as_pixels(image.pixels)
    mask = None if image.mask is None or image.mask.all() else image.mask
    image = with_notes(image, *advice_on(pixels, mask, reading.bands, standardize=False))
    opacity = partial_opacity(image)
    return replace(image, pixels=pixels, mask=mask, bands=reading.bands, opacity=opacity)


def load_image(path: Path, reading: ReadOptions = _USUAL) -> ImageData:
    if microscope := microscope_in(path, reading):
        return reading.scaled(microscope.page().whole())
    image = _read_file(on_disk(path), reading)
    return reading.scaled(georeferenced(image, path, image.pixels.shape))


def microscope_in(path: Path, reading: ReadOptions) -> "Microscope | None":
    """Return the open file, if it is in a microscope's own format."""
    if not (format := microscope_format(path := on_disk(path))):
        return None
    from segshift.io._microscopes import open_microscope

    return open_microscope(path, format, reading)


def _read_file(path: Path, reading: ReadOptions) -> ImageData:
    from segshift.io._photographs import read_jpeg_2000, read_photograph

    with path.open("rb") as source:
        file = source if source.seekable() else io.BytesIO(source.read())
        head = file.read(8)
        if not head:
            raise InputError("The file is empty.")
        file.seek(0)
        with decoding():
            if head.startswith(NPY_SIGNATURE):
                array = open_array(file, reading)
                height, width, channels = array.shape
                reading.require_size(width, height, channels)
                return array.read(file, Window.whole(array.shape))
            if head.startswith(JPEG_2000_SIGNATURES):
                return read_jpeg_2000(file, reading)
            if head.startswith(TIFF_SIGNATURES):
                from segshift.io._tiff import read_tiff  # tifffile is slow to import

                return read_tiff(file, reading)
            return read_photograph(file, reading)


def read_mask(path: Path, max_pixels: int | None = None) -> Mask:
    return _as_mask(load_image(path, ReadOptions(max_pixels=max_pixels, as_labels=True)))


def require_mask_size(mask_shape: tuple[int, ...], shape: tuple[int, ...]) -> None:
    if mask_shape[:2] != shape[:2]:
        raise InputError(
            f"It is {shape[1]}x{shape[0]} pixels, but the mask is {mask_shape[1]}x{mask_shape[0]}."
        )


def _as_mask(image: ImageData, *, is_whole: bool = True) -> Mask:
    """Return where an image that was read as labels is neither 0, transparent nor missing.

    A shape that is drawn in black on a clear ground is a mask too. A window cannot tell that.
    """
    values, visible = image.pixels, image.mask
    if (palette := image.palette) is not None:
        is_black, visible = palette[:, :3].max(axis=1) == 0, palette[:, 3].take(values[..., 0]) > 0
        is_numbered = is_black[0] or not is_black.any()  # else it is a picture in few colours
        values = values if is_numbered else ~is_black.take(values)
    mask: Mask = np.any((values != 0) & (values == values), axis=2)
    if visible is None:
        return mask
    has_alpha = image.opacity is not None or palette is not None
    is_drawn_in_black = is_whole and has_alpha and not (visible.all() or (mask & visible).any())
    return visible if is_drawn_in_black else mask & visible


def read_pages(path: Path, reading: ReadOptions) -> Iterator[ImageData]:
    microscope = microscope_in(path, reading)
    yield from map(reading.scaled, microscope.all_pages() if microscope else _pages(path, reading))


def _pages(path: Path, reading: ReadOptions) -> Iterator[ImageData]:
    with on_disk(path).open("rb") as file, decoding():
        head = file.read(8) if file.seekable() else b""
        if head.startswith(TIFF_SIGNATURES):
            from segshift.io._tiff import read_tiff_pages  # tifffile is slow to import

            file.seek(0)
            for one in read_tiff_pages(file, reading):
                yield georeferenced(one, path, one.pixels.shape)
        elif head.startswith(NPY_SIGNATURE):
            file.seek(0)
            array = open_array(file, reading._replace(page=1), as_frames=True)
            reading.require_size(array.shape[1], array.shape[0], array.shape[2])
            for page in range(1, array.pages + 1):
                yield array._replace(page=page).read(file, Window.whole(array.shape))
        else:
            yield (first := load_image(path, reading._replace(page=1)))
            for page in range(2, first.pages + 1):
                yield load_image(path, reading._replace(page=page))


def read_masks(path: Path, max_pixels: int | None) -> Mask:
    """Return the (pages, height, width) masks in a stack."""
    pages = read_pages(path, ReadOptions(max_pixels=max_pixels, as_labels=True))
    masks = [_as_mask(page) for page in pages]
    if len({one.shape for one in masks}) > 1:
        raise InputError("Its pages differ in size.")
    return np.array(masks)


def read_axes(path: Path, reading: ReadOptions) -> Axes:
    """Return how a file's pages lie. Only TIFF and microscopes tell; others count as one page."""
    axes = microscope.axes if (microscope := microscope_in(path, reading)) else _axes(path, reading)
    if scale := reading.scale:
        step, unit = scale.step, scale.size.unit
        if step is None and axes.step and axes.unit in METRES:
            step = converted(axes.step, axes.unit, unit)
        axes = axes._replace(step=step, unit=unit)
    return axes


def _axes(path: Path, reading: ReadOptions) -> Axes:
    with on_disk(path).open("rb") as file, decoding():
        if not (file.seekable() and file.read(8).startswith(TIFF_SIGNATURES)):
            return Axes()
        from segshift.io._tiff import read_tiff_axes

        return read_tiff_axes(file, reading)


class _Windowed(Protocol):
    @property
    def shape(self) -> tuple[int, ...]: ...

    @property
    def block_size(self) -> tuple[int, int]: ...

    def read(self, file: Any, window: Window) -> ImageData: ...


class Raster:
    """A raster is read in windows. It holds no open file, so threads can share it and it pickles.

    Attributes:
        shape: The height, the width and the stored bands.
        block_size: The height and width of the least that can be read.
    """

    def __init__(self, path: Path, reading: ReadOptions, image: _Windowed) -> None:
        self._path, self._reading, self._image = path, reading, image
        self.shape, self.block_size = image.shape, image.block_size

    def __reduce__(self) -> tuple[object, ...]:
        return open_raster, (self._path, self._reading)

    def read(self, window: Window) -> ImageData:
        with nullcontext() if self._path.is_dir() else self._path.open("rb") as file, decoding():
            return self._image.read(file, window)


def open_raster(path: Path, reading: ReadOptions) -> Raster | None:
    """Return a raster after reading only the header; None if the file can only be read whole."""
    if microscope := microscope_in(path := on_disk(path), reading):
        return Raster(path.absolute(), reading, microscope.page())
    if not path.is_file():
        return None
    image: _Windowed | None = None
    with path.open("rb") as file, decoding():
        head = file.read(8)
        file.seek(0)
        if head.startswith(NPY_SIGNATURE):
            image = open_array(file, reading)
        elif head.startswith(TIFF_SIGNATURES):
            from segshift.io._tiff import open_tiff_windows  # tifffile is slow to import

            image = open_tiff_windows(file, reading)
    return None if image is None else Raster(path.absolute(), reading, image)


class MaskSource(NamedTuple):
    """A mask source gives windows of a mask file, which it holds in memory unless it is large."""

    source: Mask | Raster

    @classmethod
    def open(cls, path: Path, max_pixels: int | None) -> "MaskSource":
        raster = open_raster(path, ReadOptions(as_labels=True))
        if raster is None or raster.shape[0] * raster.shape[1] <= LARGE_PIXELS:
            return cls(read_mask(path, max_pixels))
        return cls(raster)

    @property
    def is_in_memory(self) -> bool:
        return isinstance(self.source, np.ndarray)

    def read(self, window: Window) -> Mask:
        if isinstance(self.source, np.ndarray):
            return self.source[window]
        return _as_mask(self.source.read(window), is_whole=False)
