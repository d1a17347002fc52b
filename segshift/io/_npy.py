"""Read and write .npy arrays as images, tables and results, and .npz files of bandwidths."""

import math
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tokenize import TokenError
from types import SimpleNamespace
from typing import BinaryIO, NamedTuple

import numpy as np
from numpy.lib import format as npy

from segshift._errors import InputError
from segshift._types import Array
from segshift.io._decoding import MOST_IMPLIED_BANDS, ReadOptions, as_page, with_notes
from segshift.io._files import replacing
from segshift.pixels._image import ImageData, require_image
from segshift.pixels._windows import Window

NPY_SIGNATURE = npy.MAGIC_PREFIX

_BANDWIDTHS_VERSION = 1


@contextmanager
def reading_array() -> Iterator[None]:
    try:
        yield
    except (ValueError, EOFError, TokenError) as error:
        raise InputError(f"It is not a readable .npy array: {error}") from None


class ArrayHeader(NamedTuple):
    shape: tuple[int, ...]
    is_by_columns: bool  # Fortran's order
    dtype: np.dtype[np.generic]
    offset: int  # of the values


def array_header(file: BinaryIO) -> ArrayHeader:
    """Return a .npy file's header, and rewind the file. Raise ValueError if it is damaged."""
    is_first_version = npy.read_magic(file) == (1, 0)
    read = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
    header = ArrayHeader(*read(file), file.tell())
    file.seek(0)
    return header


def write_header(file: BinaryIO, shape: tuple[int, ...], dtype: type[np.generic]) -> None:
    """Write the .npy header of an array whose values follow part by part, in C order."""
    header = {"descr": np.dtype(dtype).str, "fortran_order": False, "shape": shape}
    npy.write_array_header_1_0(file, header)


def write_array(path: Path, array: Array) -> None:
    with replacing(path) as temporary, temporary.open("wb") as file:
        # Given the file itself, NumPy would write past Python and lose the cause of a failure.
        npy.write_array(SimpleNamespace(write=file.write), array)


class StoredArray(NamedTuple):
    """A stored array is an image whose values lie in its file as they would in memory."""

    header: ArrayHeader  # its shape is (height, width, channels)
    reading: ReadOptions
    page: int = 1
    pages: int = 1
    notes: tuple[str, ...] = ()

    @property
    def shape(self) -> tuple[int, ...]:
        return self.header.shape

    @property
    def block_size(self) -> tuple[int, int]:
        return (1, 1) if self.header.is_by_columns else (1, self.shape[1])

    def read(self, file: BinaryIO, window: Window) -> ImageData:
        if self.header.is_by_columns and self.pages > 1:  # the pages' values alternate
            height, width, channels = self.shape
            interleaved = self.header._replace(shape=(height * self.pages, width, channels))
            rows = slice(window.rows.start * self.pages, window.rows.stop * self.pages)
            values = read_values(file, interleaved, Window(rows, window.columns))
            values = values[self.page - 1 :: self.pages]
        else:
            size = math.prod(self.shape) * self.header.dtype.itemsize
            offset = self.header.offset + (self.page - 1) * size
            values = read_values(file, self.header._replace(offset=offset), window)
        image = with_notes(self.reading.to_image(values), *self.notes)
        return as_page(image, self.page, self.pages, self.reading)


def open_array(file: BinaryIO, reading: ReadOptions, *, as_frames: bool = False) -> StoredArray:
    """Return an array, reading only its header. The first of 4 axes counts pages; of 3, it may."""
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
    """Return a (height, width, channels) window. It is read, since mapped pages count as memory."""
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


class SavedBandwidths(NamedTuple):
    """Bandwidths are saved with what they apply to. For a bare array, those fields are None."""

    bandwidths: Array
    axes: list[str] | None = None
    features: str | None = None  # of an image; "" for a table
    standardized: bool | None = None


def write_bandwidths(path: Path, saved: SavedBandwidths) -> None:
    with replacing(path) as temporary, temporary.open("wb") as file:
        np.savez_compressed(file, version=_BANDWIDTHS_VERSION, **saved._asdict())


def read_bandwidths(path: Path) -> SavedBandwidths:
    with path.open("rb") as file:
        try:
            content = np.load(file, allow_pickle=False)
            if isinstance(content, np.ndarray):
                return SavedBandwidths(content)
            version = int(content.get("version", _BANDWIDTHS_VERSION))
            if version <= _BANDWIDTHS_VERSION:
                bandwidths, *others = SavedBandwidths._fields
                details = (content[name].tolist() if name in content else None for name in others)
                return SavedBandwidths(content[bandwidths], *details)
        except MemoryError:
            raise
        except Exception:  # numpy, zipfile and zlib each have their own
            raise InputError(
                "It is damaged, or not a file of bandwidths. select-bandwidth --method adaptive "
                "writes one."
            ) from None
    raise InputError(f"Its format, version {version}, is from a later segshift. Upgrade.")
