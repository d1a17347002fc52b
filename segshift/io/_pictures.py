"""Writing pictures."""

from pathlib import Path

import cv2
import numpy as np

from segshift._errors import InputError
from segshift._types import Array, Mask
from segshift.io._decoded import Tags
from segshift.io._tiff_writer import TIFF_SUFFIXES, write_tiff
from segshift.io._writing import replacing

PICTURE_SUFFIXES = (".png", ".jpg", ".jpeg", ".tif", ".tiff", ".webp", ".bmp")
_WITH_ALPHA = (".png", ".webp")


def write_picture(
    path: Path, rgb: Array, opaque: Mask | None = None, georeferencing: Tags = ()
) -> None:
    """Write 8-bit RGB; transparent outside `opaque`, if the format allows."""
    if path.suffix.lower() in TIFF_SUFFIXES:
        write_tiff(path, rgb, georeferencing)
        return
    bgr = cv2.cvtColor(rgb, cv2.COLOR_RGB2BGR)
    if opaque is not None and path.suffix.lower() in _WITH_ALPHA:
        bgr = np.dstack([bgr, opaque * np.uint8(255)])
    write_encoded(path, bgr)


def write_encoded(path: Path, array: Array) -> None:
    """Write a grey or BGR array in the format of the suffix."""
    # imwrite would fail on some non-ASCII names, and hide the cause of a failure.
    try:
        succeeded, encoded = cv2.imencode(path.suffix.lower(), array)
    except cv2.error:
        succeeded = False
    if not succeeded:
        raise InputError(f"The picture is too large for {path.suffix}. Write a .tif instead.")
    with replacing(path) as temporary:
        temporary.write_bytes(encoded.data)
