"""Reading all the pages of a file."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from segshift._errors import InputError
from segshift._types import Mask
from segshift.io._files import TIFF_SIGNATURES
from segshift.io._npy import NPY_SIGNATURE
from segshift.io._streams import on_disk
from segshift.io.images._arrays import open_array
from segshift.io.images._decoded import Picture, Reading, decoding
from segshift.io.images._read import as_mask, read_image
from segshift.io.maps._world_files import with_world_file
from segshift.pixels._windows import Window


class Depth(NamedTuple):
    """What a file says of how its pages lie."""

    step: float | None = None  # between them, in the unit of its pixels' size
    is_mixed: bool = False  # whether they differ both in depth and in time, or in series


def read_pages(path: Path, reading: Reading) -> Iterator[Picture]:
    with on_disk(path).open("rb") as file, decoding():
        head = file.read(8) if file.seekable() else b""
        if head.startswith(TIFF_SIGNATURES):
            from segshift.io.images.tiff._image import read_tiff_pages  # tifffile is slow to import

            file.seek(0)
            for one in read_tiff_pages(file, reading):
                yield with_world_file(one, path, one.pixels.shape)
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
    masks = [as_mask(page) for page in read_pages(path, Reading(max_pixels=max_pixels))]
    if len({one.shape for one in masks}) > 1:
        raise InputError("Its pages differ in size.")
    return np.array(masks)


def read_depth(path: Path) -> Depth:
    with on_disk(path).open("rb") as file, decoding():
        if not file.read(8).startswith(TIFF_SIGNATURES):
            return Depth()
        from segshift.io.images.tiff._pages import open_tiff, pages_of
        from segshift.io.images.tiff._pixel_size import stated_step

        file.seek(0)
        with open_tiff(file) as tiff:
            moments = [page.moment for page in pages_of(tiff)]
            return Depth(stated_step(tiff), 1 < len(set(moments)) < len(moments))
