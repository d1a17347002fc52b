"""Images that are stored as plain arrays, as in .npy files."""

import math
import os
from typing import BinaryIO, NamedTuple

import numpy as np

from segshift._errors import InputError
from segshift._types import Array
from segshift.io._npy import ArrayHeader, array_header, reading_array
from segshift.io.images._decoded import MOST_IMPLIED_BANDS, Picture, Reading
from segshift.pixels._image import require_image
from segshift.pixels._windows import Window


class StoredArray(NamedTuple):
    """An image whose values lie in its file as they would in memory."""

    header: ArrayHeader  # its shape is (height, width, channels)
    reading: Reading
    page: int = 1
    pages: int = 1
    notes: tuple[str, ...] = ()

    @property
    def shape(self) -> tuple[int, ...]:
        return self.header.shape

    @property
    def block_size(self) -> tuple[int, int]:
        return (1, 1) if self.header.is_by_columns else (1, self.shape[1])

    def read(self, file: BinaryIO, window: Window) -> Picture:
        if self.header.is_by_columns and self.pages > 1:  # the pages' values alternate
            height, width, channels = self.shape
            woven = self.header._replace(shape=(height * self.pages, width, channels))
            rows = slice(window.rows.start * self.pages, window.rows.stop * self.pages)
            values = read_values(file, woven, Window(rows, window.columns))
            values = values[self.page - 1 :: self.pages]
        else:
            size = math.prod(self.shape) * self.header.dtype.itemsize
            offset = self.header.offset + (self.page - 1) * size
            values = read_values(file, self.header._replace(offset=offset), window)
        picture = self.reading.picture(values).noting(*self.notes)
        return picture.as_page(self.page, self.pages, self.reading)


def open_array(file: BinaryIO, reading: Reading, *, as_frames: bool = False) -> StoredArray:
    """Reads the header alone. The first of four axes counts pages; of three, it may."""
    with reading_array():
        header = array_header(file)
    shape = header.shape
    is_ambiguous = len(shape) == 3 and shape[2] > (4 if as_frames else MOST_IMPLIED_BANDS)
    is_stack = len(shape) == 4 or (is_ambiguous and (as_frames or reading.page is not None))
    pages, shape = (shape[0], shape[1:]) if is_stack and shape[0] else (1, shape)
    require_image(shape, header.dtype)
    height, width, channels = shape = (*shape, 1)[:3]
    if height <= MOST_IMPLIED_BANDS < min(width, channels):
        raise InputError(
            f"Its shape {header.shape} looks like (channels, height, width). Save it with the "
            "channels last: numpy.moveaxis(array, -3, -1)."
            + " If it is a stack, choose a `page`."
            * (not is_stack)
        )
    if file.seek(0, os.SEEK_END) < header.offset + math.prod(header.shape) * header.dtype.itemsize:
        raise InputError("The array is cut short: the file ends before its values do.")
    notes = (guessed_axes(shape),) if is_ambiguous and not is_stack else ()
    return StoredArray(
        header._replace(shape=shape), reading, reading.page_among(pages), pages, notes
    )


def guessed_axes(shape: tuple[int, ...]) -> str:
    height, width, bands = shape
    return (
        f"does not name its axes, which are ambiguous. It is read as {width}x{height} pixels with "
        f"{bands} bands; if it is a stack of {height} pages, choose one with `page`."
    )


def read_values(file: BinaryIO, header: ArrayHeader, window: Window) -> Array:
    """A window of (height, width, channels). Read, not mapped: mapped pages count as memory."""
    (height, width, channels), by_columns, dtype, offset = header
    (top, left), (rows, columns) = window.corner, window.shape
    if by_columns:
        runs = np.empty((channels * columns, rows), dtype)
        lines = np.add.outer(np.arange(channels) * width, np.arange(left, left + columns))
        starts = lines.ravel() * height + top
        values = runs.reshape(channels, columns, rows).T
    else:
        values = np.empty((rows, columns, channels), dtype)
        runs = values.reshape((1, values.size) if columns == width else (rows, columns * channels))
        starts = (np.arange(top, top + len(runs)) * width + left) * channels
    for start, run in zip(starts.tolist(), runs, strict=True):
        file.seek(offset + start * dtype.itemsize)
        if file.readinto(run.view(np.uint8).data) < run.nbytes:  # type: ignore[attr-defined]
            raise ValueError("the file ends before its pixels do")
    return values
