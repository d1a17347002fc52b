"""Writing pictures.

Each is encoded in memory: given a file, the encoders hide the cause of a failure, or miss it.
"""

import io
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

from segshift._errors import InputError
from segshift._types import Array, Mask
from segshift.io._signing import signed
from segshift.io._streams import STANDARD_STREAM, write_bytes
from segshift.io.images._decoded import Tags
from segshift.io.results._tiff_writer import TIFF_SUFFIXES, picture_tags, write_tiff
from segshift.pixels._colour_spaces import to_srgb

PICTURE_SUFFIXES = (".png", ".jpg", ".jpeg", ".tif", ".tiff", ".webp", ".bmp")
TRANSPARENT_SUFFIXES = (".png", ".webp", *TIFF_SUFFIXES)
# Pillow's settings that match OpenCV's, and the format's longest side.
_BY_PILLOW: dict[str, tuple[dict[str, Any], int]] = {
    ".png": ({"compress_level": 1}, 2**31 - 1),
    ".jpg": ({"quality": 95}, 65500),
    ".jpeg": ({"quality": 95}, 65500),
    ".webp": ({"lossless": True}, 16383),
}


def opacity_of(seen: Mask | None, own: Array | None) -> Array | None:
    """Return a picture's 8-bit alpha, from the pixels that took part and its source's `own`."""
    if seen is None:
        return own
    return np.asarray(seen * (np.uint8(255) if own is None else own))


def write_picture(
    path: Path,
    pixels: Array,
    opacity: Array | None = None,
    georeferencing: Tags = (),
    profile: bytes | None = None,
) -> None:
    """Write 8-bit RGB or RGBA. In PNG and WebP, RGB gets the 8-bit `opacity`."""
    suffix = _suffix_of(path)
    if suffix in TIFF_SUFFIXES:
        write_tiff(path, pixels, picture_tags(georeferencing, profile))
        return
    if opacity is not None and suffix in TRANSPARENT_SUFFIXES:
        pixels = np.dstack([pixels, opacity])
    write_bytes(path, _encoded(path, pixels, profile))


def write_frame(path: Path, pixels: Array, profile: bytes | None = None) -> None:
    """Write one of a folder's many pictures, as a PNG or JPEG that a later run may remove."""
    is_png = _suffix_of(path) == ".png"  # key frames do without OpenCV, which clashes with PyAV
    encode = _encoded if is_png else _encoded_by_pillow
    write_bytes(path, signed(path, encode(path, pixels, profile)))


def write_signed(path: Path, image: Image.Image, **settings: Any) -> None:
    """Do as `write_frame`, with Pillow's image and settings."""
    write_bytes(path, signed(path, _saved(path, image, **settings)))


def write_grey(path: Path, values: Array) -> None:
    write_bytes(path, _encoded_by_opencv(path, values))


def _encoded(path: Path, pixels: Array, profile: bytes | None) -> bytes:
    if profile is not None and _suffix_of(path) in _BY_PILLOW:
        return _encoded_by_pillow(path, pixels, profile)
    import cv2

    order = cv2.COLOR_RGB2BGR if pixels.shape[2] == 3 else cv2.COLOR_RGBA2BGRA
    return _encoded_by_opencv(path, cv2.cvtColor(to_srgb(pixels, profile), order))


def _encoded_by_pillow(path: Path, pixels: Array, profile: bytes | None) -> bytes:
    settings, longest = _BY_PILLOW[_suffix_of(path)]
    if max(pixels.shape) > longest:
        raise _too_large(path)
    return _saved(path, Image.fromarray(pixels), icc_profile=profile, **settings)


def _saved(path: Path, image: Image.Image, **settings: Any) -> bytes:
    image.save(encoded := io.BytesIO(), _suffix_of(path)[1:].replace("jpg", "jpeg"), **settings)
    return encoded.getvalue()


def _encoded_by_opencv(path: Path, grey_or_bgr: Array) -> bytes:
    import cv2

    try:
        succeeded, encoded = cv2.imencode(_suffix_of(path), grey_or_bgr)
    except cv2.error:
        succeeded = False
    if not succeeded:
        raise _too_large(path)
    return encoded.tobytes()


def _suffix_of(path: Path) -> str:
    return ".png" if path == STANDARD_STREAM else path.suffix.lower()


def _too_large(path: Path) -> InputError:
    return InputError(f"The picture is too large for {_suffix_of(path)}. Write a .tif instead.")
