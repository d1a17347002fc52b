"""Images that can be read a window at a time: TIFF and .npy."""

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, Protocol

import numpy as np

from segshift._types import Array, Mask
from segshift.io._arrays import NPY_SIGNATURE, ArrayHeader, image_header
from segshift.io._decoded import Picture, Reading, decoding
from segshift.io._files import TIFF_SIGNATURES
from segshift.io._images import as_mask, read_mask
from segshift.io._windows import Window

LARGE_PIXELS = 50_000_000  # above this, an image is worked in tiles if it can be


class Raster(Protocol):
    """It holds no open file, so any thread can read it; and it can be pickled."""

    @property
    def shape(self) -> tuple[int, ...]:
        """The height, the width and the stored bands."""

    @property
    def block_size(self) -> tuple[int, int]:
        """The height and width of the least that can be read."""

    def read(self, window: Window) -> Picture: ...


def open_raster(path: Path, reading: Reading) -> Raster | None:
    """Reads the header alone. None for a file that can only be read whole."""
    if not path.is_file():
        return None
    with path.open("rb") as file:
        head = file.read(8)
        file.seek(0)
        if head.startswith(NPY_SIGNATURE):
            reading.page_among(1)
            return ArrayRaster(path.absolute(), image_header(file))
    if not head.startswith(TIFF_SIGNATURES):
        return None
    from segshift.io._tiff_raster import open_tiff_raster  # tifffile is slow to import

    with decoding():
        return open_tiff_raster(path.absolute(), reading)


@dataclass(frozen=True)
class ArrayRaster:
    """Values as they would lie in memory."""

    path: Path
    header: ArrayHeader  # its shape is (height, width, channels)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.header.shape

    @property
    def block_size(self) -> tuple[int, int]:
        return (1, 1) if self.header.is_by_columns else (1, self.shape[1])

    def read(self, window: Window) -> Picture:
        with decoding("array"):
            return Picture(self.values(window))

    def values(self, window: Window) -> Array:
        """Read, not mapped: mapped pages count as the process's memory."""
        (height, width, channels), by_columns, dtype, offset = self.header
        (top, left), (rows, columns) = window.corner, window.shape
        if by_columns:
            runs = np.empty((channels * columns, rows), dtype)
            lines = np.add.outer(np.arange(channels) * width, np.arange(left, left + columns))
            starts = lines.ravel() * height + top
            values = runs.reshape(channels, columns, rows).T
        else:
            values = np.empty((rows, columns, channels), dtype)
            runs = values.reshape(
                (1, values.size) if columns == width else (rows, columns * channels)
            )
            starts = (np.arange(top, top + len(runs)) * width + left) * channels
        with self.path.open("rb") as file:
            for start, run in zip(starts.tolist(), runs, strict=True):
                file.seek(offset + start * dtype.itemsize)
                if file.readinto(run.view(np.uint8).data) < run.nbytes:
                    raise ValueError("the file ends before its pixels do")
        return values


class MaskSource(NamedTuple):
    """A mask file: in memory, unless it is large."""

    source: Mask | Raster

    @classmethod
    def open(cls, path: Path, max_pixels: int | None) -> "MaskSource":
        raster = open_raster(path, Reading())
        if raster is None or raster.shape[0] * raster.shape[1] <= LARGE_PIXELS:
            return cls(read_mask(path, max_pixels))
        return cls(raster)

    @property
    def is_in_memory(self) -> bool:
        return isinstance(self.source, np.ndarray)

    def read(self, window: Window) -> Mask:
        if isinstance(self.source, np.ndarray):
            return self.source[window]
        return as_mask(self.source.read(window))
