"""Writing a raster that comes a window at a time."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from segshift._types import Array
from segshift.io._npy import write_header
from segshift.io._writing import replacing
from segshift.io.images._decoded import Tags
from segshift.io.images._layout import Layout
from segshift.io.results._tiff_writer import TIFF_SUFFIXES
from segshift.pixels._windows import cover

STREAMED_SUFFIXES = (*TIFF_SUFFIXES, ".npy")

_DEFLATE_LEVEL = 3
_CLASSIC_TIFF_BYTES = 4_000_000_000  # its offsets have 32 bits


class Pieces(NamedTuple):
    """A raster in the making."""

    layout: Layout
    channels: tuple[int, ...]  # empty for one value a pixel
    # Gives each window's values in order, passed through a function where they were made.
    produce: Callable[[Callable[[Array], Any]], Iterator[Any]]

    @property
    def shape(self) -> tuple[int, ...]:
        return *self.layout.size, *self.channels


def stream_tiff(path: Path, pieces: Pieces, dtype: type[np.generic], tags: Tags) -> None:
    import tifffile

    side = pieces.layout.tile_side
    padded = np.prod([*np.add(pieces.layout.size, side), *pieces.channels], dtype=float)
    with replacing(path) as temporary:
        tifffile.imwrite(
            temporary,
            chain.from_iterable(pieces.produce(partial(_compressed_tiles, side, dtype))),
            shape=pieces.shape,
            dtype=dtype,
            tile=(side, side),
            photometric="rgb" if pieces.channels else "minisblack",
            compression="zlib",
            extratags=tags,
            byteorder="<",
            bigtiff=bool(padded * np.dtype(dtype).itemsize > _CLASSIC_TIFF_BYTES),
        )


def stream_array(path: Path, pieces: Pieces, dtype: type[np.generic]) -> None:
    """For one value a pixel."""
    with replacing(path) as temporary, temporary.open("wb") as file:
        write_header(file, pieces.shape, dtype)
        start, width = file.tell(), pieces.shape[1]
        made = pieces.produce(partial(np.ascontiguousarray, dtype=dtype))
        for window, values in zip(pieces.layout.windows(), made, strict=True):
            top, left = window.corner
            for y, row in enumerate(values, top):
                file.seek(start + (y * width + left) * values.itemsize)
                file.write(row.data)


def assemble(pieces: Pieces, dtype: type[np.generic]) -> Array:
    """For a format that can only be written whole."""
    whole = np.empty(pieces.shape, dtype)
    made = pieces.produce(partial(np.asarray, dtype=dtype))
    for window, values in zip(pieces.layout.windows(), made, strict=True):
        whole[window] = values
    return whole


def _compressed_tiles(side: int, dtype: type[np.generic], values: Array) -> list[bytes]:
    import imagecodecs

    tiles = []
    for part in cover(values.shape, (side, side)):
        tile = np.zeros((side, side, *values.shape[2:]), np.dtype(dtype).newbyteorder("<"))
        tile[part.inside(part)] = values[part]
        tiles.append(bytes(imagecodecs.deflate_encode(tile.tobytes(), _DEFLATE_LEVEL)))
    return tiles
