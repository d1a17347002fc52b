"""Reading all the pages of a file."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from segshift._errors import InputError
from segshift._types import Mask
from segshift.io._files import TIFF_SIGNATURES
from segshift.io._npy import NPY_SIGNATURE
from segshift.io._streams import on_disk
from segshift.io.images._arrays import open_array
from segshift.io.images._decoded import Axes, Picture, Reading, decoding
from segshift.io.images._read import as_mask, read_image
from segshift.io.maps._placing import placed
from segshift.pixels._windows import Window


def read_pages(path: Path, reading: Reading) -> Iterator[Picture]:
    with on_disk(path).open("rb") as file, decoding():
        head = file.read(8) if file.seekable() else b""
        if head.startswith(TIFF_SIGNATURES):
            from segshift.io.images.tiff._image import read_tiff_pages  # tifffile is slow to import

            file.seek(0)
            for one in read_tiff_pages(file, reading):
                yield placed(one, path, one.pixels.shape)
        elif head.startswith(NPY_SIGNATURE):
            file.seek(0)
            array = open_array(file, reading._replace(page=1), as_frames=True)
            reading.require_size(array.shape[1], array.shape[0], array.shape[2])
            for page in range(1, array.pages + 1):
                yield array._replace(page=page).read(file, Window.whole(array.shape))
        else:
            yield (first := read_image(path, reading._replace(page=1)))
            for page in range(2, first.pages + 1):
                yield read_image(path, reading._replace(page=page))


def read_masks(path: Path, max_pixels: int | None) -> Mask:
    """(pages, height, width)."""
    pages = read_pages(path, Reading(max_pixels=max_pixels, as_labels=True))
    masks = [as_mask(page) for page in pages]
    if len({one.shape for one in masks}) > 1:
        raise InputError("Its pages differ in size.")
    return np.array(masks)


def read_axes(path: Path, reading: Reading) -> Axes:
    """Only a TIFF names its axes, and only of that does this count the pages."""
    with on_disk(path).open("rb") as file, decoding():
        if not (file.seekable() and file.read(8).startswith(TIFF_SIGNATURES)):
            return Axes()
        from segshift.io.images.tiff._image import read_tiff_axes

        return read_tiff_axes(file, reading)
