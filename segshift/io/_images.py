"""Reading images by their content, upright and at their full depth."""

import re
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
from PIL import Image, UnidentifiedImageError

from segshift._errors import InputError
from segshift._types import Array, Mask
from segshift.io._files import IMAGE_SUFFIXES

Image.MAX_IMAGE_PIXELS = 500_000_000  # Pillow refuses twice this; its own default stops panoramas

_TIFF_SIGNATURES = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_IMAGE_START = re.compile(
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|II[*+]\0|MM\0[*+]|RIFF....WEBP|\0\0..ftyp|BM....\0"
    rb"|P[1-6]\r?\n(#|\d+ \d+\s)",
    re.DOTALL,
)
_ORIENTATION_TAG = 274
_NODATA_TAG = 42113


class Picture(NamedTuple):
    pixels: Array  # (height, width, channels)
    mask: Mask | None = None  # False where transparent or marked as no data
    pages: int = 1  # in the file; only the first is read


def read_image(path: Path) -> Picture:
    with path.open("rb") as file:
        head = file.read(32)
    if not head:
        raise InputError("The file is empty.")
    try:
        with warnings.catch_warnings(action="ignore"):  # about metadata that is not used
            picture = _read_tiff(path) if head.startswith(_TIFF_SIGNATURES) else None
            return picture or _read_with_pillow(path, head)
    except UnidentifiedImageError:
        raise InputError("It is not an image in a known format, such as PNG or JPEG.") from None
    except Image.DecompressionBombError:
        raise InputError("It has more than a billion pixels. Cut it into tiles.") from None
    except MemoryError:
        raise
    except Exception as error:  # each decoder has exceptions of its own
        raise InputError(f"The image is damaged or cut short ({error}).") from error


def is_image(path: Path) -> bool:
    """By its suffix or else its content, so that a damaged image is still reported as one."""
    if path.suffix.lower() in IMAGE_SUFFIXES:
        return True
    if not path.is_file():  # a pipe can be read only once
        return False
    with path.open("rb") as file:
        return bool(_IMAGE_START.match(file.read(32)))


def read_mask(path: Path) -> Mask:
    """True where the image is neither black nor transparent."""
    pixels, opaque, _ = read_image(path)
    mask: Mask = np.any(pixels != 0, axis=2)
    return mask if opaque is None else mask & opaque


def _read_with_pillow(path: Path, head: bytes) -> Picture:
    if head[4:8] == b"ftyp" and b"avif" not in head:
        import pillow_heif

        pillow_heif.register_heif_opener()
    # Given a name, Pillow maps a plain TIFF into memory and scrambles a rotated one.
    with path.open("rb") as file, Image.open(file) as image:
        # A camera's JPEG may hold previews, which are not pages.
        pages = 1 if image.format == "MPO" else getattr(image, "n_frames", 1)
        image.load()
        if image.format == "PNG" and head[24] == 16:  # Pillow would reduce colour to 8 bits
            import imagecodecs

            pixels = np.atleast_3d(imagecodecs.png_decode(path.read_bytes()))
            has_alpha = pixels.shape[2] in (2, 4)
        else:
            pixels, has_alpha = _plain_channels(image)
        orientation = image.getexif().get(_ORIENTATION_TAG, 1)
    pixels = _upright(pixels, orientation)
    if has_alpha:
        return Picture(pixels[..., :-1], pixels[..., -1] > 0, pages)
    return Picture(pixels, None, pages)


def _plain_channels(image: Image.Image) -> tuple[Array, bool]:
    """Grey or RGB values, and whether an alpha channel follows them."""
    if image.mode.startswith(("I", "F")):
        return np.atleast_3d(np.array(image)), False
    mode = "L" if image.mode in ("1", "L", "LA") else "RGB"
    mode += "A" if image.has_transparency_data else ""
    return np.atleast_3d(
        np.array(image if image.mode == mode else image.convert(mode))
    ), "A" in mode


def _read_tiff(path: Path) -> Picture | None:
    """None for palette, CMYK and other colour models, which Pillow converts."""
    import tifffile

    with tifffile.TiffFile(path) as tiff:
        page = tiff.pages.first
        if page.photometric not in (tifffile.PHOTOMETRIC.MINISBLACK, tifffile.PHOTOMETRIC.RGB):
            return None
        planes = page.asarray(squeeze=False)[:, 0]  # (planar samples, height, width, samples)
        pixels = np.moveaxis(planes, 0, 2).reshape(*planes.shape[1:3], -1)
        pixels = _upright(pixels, page.tags.valueof(_ORIENTATION_TAG, 1))
        mask = None
        if page.extrasamples and page.extrasamples[-1] != tifffile.EXTRASAMPLE.UNSPECIFIED:
            pixels, mask = pixels[..., :-1], pixels[..., -1] > 0
        if (nodata := page.tags.valueof(_NODATA_TAG)) is not None:
            has_data = np.any(pixels != float(nodata), axis=2)
            mask = has_data if mask is None else mask & has_data
        pages = sum(not getattr(other, "is_reduced", False) for other in tiff.pages)
        return Picture(pixels, mask, pages)


def _upright(pixels: Array, orientation: int) -> Array:
    """Undo an EXIF orientation."""
    if orientation in (5, 6, 7, 8):
        pixels = pixels.swapaxes(0, 1)
    if orientation in (2, 3, 6, 7):
        pixels = pixels[:, ::-1]
    if orientation in (3, 4, 7, 8):
        pixels = pixels[::-1]
    return pixels
