"""Writing pictures."""

from pathlib import Path
from typing import Any

import cv2
import numpy as np
from PIL import Image

from segshift._errors import InputError
from segshift._types import Array, Mask
from segshift.io._streams import STANDARD_STREAM, output
from segshift.io.images._decoded import Tags
from segshift.io.results._tiff_writer import TIFF_SUFFIXES, picture_tags, write_tiff
from segshift.pixels._profiles import to_srgb

PICTURE_SUFFIXES = (".png", ".jpg", ".jpeg", ".tif", ".tiff", ".webp", ".bmp")
TRANSPARENT_SUFFIXES = (".png", ".webp", *TIFF_SUFFIXES)
# Pillow's settings that match OpenCV's, and the format's longest side.
_WITH_PROFILE: dict[str, tuple[dict[str, Any], int]] = {
    ".png": ({"compress_level": 1}, 2**31 - 1),
    ".jpg": ({"quality": 95}, 65500),
    ".jpeg": ({"quality": 95}, 65500),
    ".webp": ({"lossless": True}, 16383),
}


def write_picture(
    path: Path,
    pixels: Array,
    opaque: Mask | None = None,
    georeferencing: Tags = (),
    profile: bytes | None = None,
) -> None:
    """Write 8-bit RGB or RGBA. In PNG and WebP, RGB is transparent outside `opaque`."""
    suffix = _suffix_of(path)
    if suffix in TIFF_SUFFIXES:
        write_tiff(path, pixels, picture_tags(georeferencing, profile))
        return
    if opaque is not None and suffix in TRANSPARENT_SUFFIXES:
        pixels = np.dstack([pixels, opaque * np.uint8(255)])
    if profile is not None and suffix in _WITH_PROFILE:
        _write_with_profile(path, pixels, profile)
    else:
        order = cv2.COLOR_RGB2BGR if pixels.shape[2] == 3 else cv2.COLOR_RGBA2BGRA
        write_encoded(path, cv2.cvtColor(to_srgb(pixels, profile), order))


def _write_with_profile(path: Path, pixels: Array, profile: bytes) -> None:
    settings, longest = _WITH_PROFILE[suffix := _suffix_of(path)]
    if max(pixels.shape) > longest:
        raise _too_large(path)
    with output(path) as file:
        kind = suffix[1:].replace("jpg", "jpeg")
        Image.fromarray(pixels).save(file, kind, icc_profile=profile, **settings)


def _suffix_of(path: Path) -> str:
    return ".png" if path == STANDARD_STREAM else path.suffix.lower()


def _too_large(path: Path) -> InputError:
    return InputError(f"The picture is too large for {_suffix_of(path)}. Write a .tif instead.")


def write_encoded(path: Path, array: Array) -> None:
    """Write a grey or BGR array in the format of the suffix."""
    # imwrite would fail on some non-ASCII names, and hide the cause of a failure.
    try:
        succeeded, encoded = cv2.imencode(_suffix_of(path), array)
    except cv2.error:
        succeeded = False
    if not succeeded:
        raise _too_large(path)
    with output(path) as file:
        file.write(encoded.data)
