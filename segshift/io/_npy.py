"""NumPy's .npy files, which hold images, tables and results alike."""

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


def write_header(file: BinaryIO, shape: tuple[int, ...], dtype: type[np.generic]) -> None:
    """For an array whose values follow part by part, in rows."""
    header = {"descr": np.dtype(dtype).str, "fortran_order": False, "shape": shape}
    npy.write_array_header_1_0(file, header)


def write_array(path: Path, array: Array) -> None:
    with replacing(path) as temporary, temporary.open("wb") as file:
        # Given the file itself, NumPy would write past Python and lose the cause of a failure.
        npy.write_array(SimpleNamespace(write=file.write), array)
