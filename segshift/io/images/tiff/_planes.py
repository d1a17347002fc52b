"""The values in a window of one plane of a TIFF, from only the strips or tiles that it touches."""

from collections.abc import Sequence
from itertools import product
from threading import Lock
from typing import BinaryIO, NamedTuple

import numpy as np
from tifffile import COMPRESSION, PHOTOMETRIC, TiffPage

from segshift._runtime._parallel import in_parallel
from segshift._types import Array
from segshift.io._npy import ArrayHeader
from segshift.io.images._arrays import read_values
from segshift.pixels._windows import Window


class Plane(NamedTuple):
    """Several planes can share the tags of one directory."""

    tags: TiffPage
    offsets: Sequence[int]  # of its strips or tiles; 0 for one that was never written
    lengths: Sequence[int]
    directory: int  # its place among the file's
    depth: int = 0  # within a directory that holds a volume

    @property
    def is_plain(self) -> bool:
        """Whether its values lie in the file as they would in memory."""
        is_gapless = np.array_equal(np.diff(self.offsets), self.lengths[:-1])
        return bool(self.tags.is_final and self.offsets[0] and is_gapless)

    @property
    def block_size(self) -> tuple[int, int]:
        tags = self.tags
        if self.is_plain:
            return 1, tags.imagewidth
        return (
            (tags.tilelength, tags.tilewidth)
            if tags.is_tiled
            else (tags.rowsperstrip, tags.imagewidth)
        )

    def require_whole(self, file_size: int) -> None:
        """Some decompressors make do with a part of their data."""
        if len(self.offsets) < np.prod(self.tags.chunked):
            raise ValueError("the file ends before its pixels do")
        ends = map(sum, zip(self.offsets, self.lengths, strict=True))
        # Old writers overstate the lengths.
        if (self.offsets[0] + self.tags.nbytes if self.is_plain else max(ends)) > file_size:
            raise ValueError("the file ends before its pixels do")

    def read(self, file: BinaryIO, window: Window, gap: float | None = None) -> Array:
        """(height, width, samples). Blocks that were never written hold `gap`, or else 0."""
        parts = self._copy(file, window) if self.is_plain else self._decode(file, window, gap)
        values = parts[0] if len(parts) == 1 else np.concatenate(parts, axis=2)
        return values.astype(self.tags.dtype, copy=False)

    def _copy(self, file: BinaryIO, window: Window) -> list[Array]:
        separate, depths, height, width, samples = self.tags.shaped
        stored = np.dtype(self.tags.dtype).newbyteorder(
            ">" if self.tags.parent.byteorder == ">" else "<"
        )
        size = height * width * samples * stored.itemsize
        starts = (self.offsets[0] + (band * depths + self.depth) * size for band in range(separate))
        shape = height, width, samples
        return [read_values(file, ArrayHeader(shape, False, stored, one), window) for one in starts]

    def _decode(self, file: BinaryIO, window: Window, gap: float | None) -> list[Array]:
        tags, block_size, reading = self.tags, self.block_size, Lock()
        separate, depths, height, width, samples = tags.shaped
        values = np.empty((separate, *window.shape, samples), tags.dtype)
        filler = _as_stored(gap, values.dtype)
        layer, within_layer = divmod(self.depth, tags.tiledepth)
        sides = tags.tiledepth, *block_size
        counts = [-(-all // one) for all, one in zip((depths, height, width), sides, strict=True)]

        def fill(block: tuple[int, ...]) -> None:
            band, row, column = block
            index = ((band * counts[0] + layer) * counts[1] + row) * counts[2] + column
            area = Window(
                *(
                    slice(n * side, (n + 1) * side)
                    for n, side in zip(block[1:], block_size, strict=True)
                )
            )
            shared = window.overlap(area)
            if not (self.offsets[index] and self.lengths[index]):  # GDAL omits empty blocks
                values[band][shared.inside(window)] = filler
                return
            with reading:
                file.seek(self.offsets[index])
                data = file.read(self.lengths[index])
            decoded = _decode_block(tags, data, index)[within_layer]
            values[band][shared.inside(window)] = decoded[shared.inside(area)]

        touched = (
            range(span.start // side, -(-span.stop // side))
            for span, side in zip(window, block_size, strict=True)
        )
        in_parallel(fill, list(product(range(separate), *touched)))
        return list(values)


def _as_stored(value: float | None, dtype: np.dtype[np.generic]) -> Array:
    with np.errstate(all="ignore"):
        stored = np.array(value or 0.0).astype(dtype)
    return stored if dtype.kind == "f" or stored == value else np.zeros((), dtype)


def _decode_block(tags: TiffPage, data: bytes, index: int) -> Array:
    """(depth, height, width, samples), by tifffile except where it would misread them."""
    if tags.compression == COMPRESSION.LERC:
        return _lerc(tags, data)[None]
    is_bands = tags.photometric == PHOTOMETRIC.MINISBLACK or tags.extrasamples
    if tags.compression == COMPRESSION.JPEG and (
        tags.planarconfig == 2 or (is_bands and b"JFIF" not in data[:16])
    ):
        import imagecodecs

        # The same space on both sides turns off libjpeg's guess that the bands are YCbCr.
        space = {1: "GRAYSCALE", 3: "RGB", 4: "CMYK"}.get(tags.shaped[4])
        values = imagecodecs.jpeg8_decode(
            data, tables=tags.jpegtables, colorspace=space, outcolorspace=space
        )
        return np.atleast_3d(values)[None]
    return np.asarray(
        tags.decode(data, index, jpegtables=tags.jpegtables, jpegheader=tags.jpegheader)[0]
    )


def _lerc(tags: TiffPage, data: bytes) -> Array:
    """libtiff keeps NaN, and an alpha that is all or nothing, in LERC's mask."""
    import imagecodecs

    values, is_valid = imagecodecs.lerc_decode(data, masks=True)
    if is_valid is not None and is_valid.ndim == 3:  # each band has its own, and comes by itself
        values, is_valid = np.moveaxis(values, 0, 2), np.moveaxis(is_valid, 0, 2)
    values = np.atleast_3d(values)
    is_valid = np.ones_like(values[..., :1], bool) if is_valid is None else np.atleast_3d(is_valid)
    if values.dtype.kind == "f":
        return np.where(is_valid, values, np.nan)
    if values.shape[2] < tags.shaped[4]:
        return np.dstack([values, is_valid * np.uint8(255)])
    return values
