"""NumPy's .npy files."""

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
from segshift._pixels import require_image
from segshift._types import Array
from segshift.io._decoded import MOST_IMPLIED_BANDS, Picture, Reading
from segshift.io._writing import replacing

NPY_SIGNATURE = npy.MAGIC_PREFIX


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
    """Rewinds the file. Raises ValueError if the header is damaged."""
    is_first_version = npy.read_magic(file) == (1, 0)
    read = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
    header = ArrayHeader(*read(file), file.tell())
    file.seek(0)
    return header


def image_header(file: BinaryIO) -> ArrayHeader:
    """With the shape as (height, width, channels)."""
    with reading_array():
        header = array_header(file)
    require_image(header.shape, header.dtype)
    height, width, channels = (*header.shape, 1)[:3]
    if height <= MOST_IMPLIED_BANDS < min(width, channels):
        raise InputError(
            f"Its shape {header.shape} looks like (channels, height, width). Save it with the "
            "channels last: numpy.moveaxis(array, 0, 2)."
        )
    if file.seek(0, os.SEEK_END) < header.offset + math.prod(header.shape) * header.dtype.itemsize:
        raise InputError("The array is cut short: the file ends before its values do.")
    file.seek(0)
    return header._replace(shape=(height, width, channels))


def read_array_image(file: BinaryIO, reading: Reading) -> Picture:
    height, width, channels = shape = image_header(file).shape
    reading.page_among(1)
    reading.require_size(width, height, channels)
    return Picture(np.load(file).reshape(shape))


def write_array(path: Path, array: Array) -> None:
    with replacing(path) as temporary, temporary.open("wb") as file:
        # Given the file itself, NumPy would write past Python and lose the cause of a failure.
        npy.write_array(SimpleNamespace(write=file.write), array)
