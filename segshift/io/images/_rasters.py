"""Images that can be read a window at a time: TIFF and .npy."""

from pathlib import Path
from typing import BinaryIO, NamedTuple, Protocol

import numpy as np

from segshift._types import Mask
from segshift.io._files import TIFF_SIGNATURES
from segshift.io._npy import NPY_SIGNATURE
from segshift.io._streams import on_disk
from segshift.io.images._arrays import open_array
from segshift.io.images._decoded import Picture, Reading, decoding
from segshift.io.images._read import as_mask, read_mask
from segshift.pixels._windows import Window

LARGE_PIXELS = 50_000_000  # above this, an image is worked in tiles if it can be


class _Windowed(Protocol):
    @property
    def shape(self) -> tuple[int, ...]: ...

    @property
    def block_size(self) -> tuple[int, int]: ...

    def read(self, file: BinaryIO, window: Window) -> Picture: ...


class Raster:
    """It holds no open file, so any thread can read it; and it can be pickled.

    Attributes:
        shape: The height, the width and the stored bands.
        block_size: The height and width of the least that can be read.
    """

    def __init__(self, path: Path, reading: Reading, image: _Windowed) -> None:
        self._path, self._reading, self._image = path, reading, image
        self.shape, self.block_size = image.shape, image.block_size

    def __reduce__(self) -> tuple[object, ...]:
        return open_raster, (self._path, self._reading)

    def read(self, window: Window) -> Picture:
        with self._path.open("rb") as file, decoding():
            return self._image.read(file, window)


def open_raster(path: Path, reading: Reading) -> Raster | None:
    """Reads the header alone. None for a file that can only be read whole."""
    if not (path := on_disk(path)).is_file():
        return None
    image: _Windowed | None = None
    with path.open("rb") as file, decoding():
        head = file.read(8)
        file.seek(0)
        if head.startswith(NPY_SIGNATURE):
            image = open_array(file, reading)
        elif head.startswith(TIFF_SIGNATURES):
            from segshift.io.images.tiff._image import (
                open_tiff_windows,  # tifffile is slow to import
            )

            image = open_tiff_windows(file, reading)
    return None if image is None else Raster(path.absolute(), reading, image)


class MaskSource(NamedTuple):
    """A mask file: in memory, unless it is large."""

    source: Mask | Raster

    @classmethod
    def open(cls, path: Path, max_pixels: int | None) -> "MaskSource":
        raster = open_raster(path, Reading(as_labels=True))
        if raster is None or raster.shape[0] * raster.shape[1] <= LARGE_PIXELS:
            return cls(read_mask(path, max_pixels))
        return cls(raster)

    @property
    def is_in_memory(self) -> bool:
        return isinstance(self.source, np.ndarray)

    def read(self, window: Window) -> Mask:
        if isinstance(self.source, np.ndarray):
            return self.source[window]
        return as_mask(self.source.read(window), is_whole=False)
