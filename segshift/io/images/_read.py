"""Reading images by their content, upright and at their full depth."""

import io
from pathlib import Path

import numpy as np

from segshift._errors import InputError
from segshift._types import Mask
from segshift.io._files import TIFF_SIGNATURES
from segshift.io._npy import NPY_SIGNATURE
from segshift.io._streams import on_disk
from segshift.io.images._arrays import open_array
from segshift.io.images._decoded import Picture, Reading, decoding
from segshift.io.images._jpeg_2000 import JPEG_2000_SIGNATURES, read_jpeg_2000
from segshift.io.images._photographs import read_photograph
from segshift.io.maps._placing import placed
from segshift.pixels._windows import Window

_USUAL = Reading()


def read_image(path: Path, reading: Reading = _USUAL) -> Picture:
    picture = _read_file(on_disk(path), reading)
    return placed(picture, path, picture.pixels.shape)


def _read_file(path: Path, reading: Reading) -> Picture:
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
                from segshift.io.images.tiff._image import read_tiff  # tifffile is slow to import

                return read_tiff(file, reading)
            return read_photograph(file, reading)


def read_mask(path: Path, max_pixels: int | None = None) -> Mask:
    return as_mask(read_image(path, Reading(max_pixels=max_pixels, as_labels=True)))


def require_mask_size(mask_shape: tuple[int, ...], shape: tuple[int, ...]) -> None:
    if mask_shape[:2] != shape[:2]:
        raise InputError(
            f"It is {shape[1]}x{shape[0]} pixels, but the mask is {mask_shape[1]}x{mask_shape[0]}."
        )


def as_mask(picture: Picture, *, is_whole: bool = True) -> Mask:
    """Return where an image that was read as labels is neither 0, transparent nor missing.

    A shape that is drawn in black on a clear ground is a mask too. A window cannot tell that.
    """
    values, seen = picture.pixels, picture.mask
    if (palette := picture.palette) is not None:
        is_black, seen = palette[:, :3].max(axis=1) == 0, palette[:, 3].take(values[..., 0]) > 0
        is_numbered = is_black[0] or not is_black.any()  # else it is a picture in few colours
        values = values if is_numbered else ~is_black.take(values)
    mask: Mask = np.any((values != 0) & (values == values), axis=2)
    if seen is None:
        return mask
    has_alpha = picture.opacity is not None or palette is not None
    is_drawn_in_black = is_whole and has_alpha and not (seen.all() or (mask & seen).any())
    return seen if is_drawn_in_black else mask & seen
