"""Reading a window of a TIFF, by decoding only the strips or tiles that it touches."""

from itertools import product
from pathlib import Path

import numpy as np
from tifffile import TiffFile, TiffPage

from segshift._types import Array
from segshift.io._arrays import ArrayHeader
from segshift.io._decoded import Picture, Reading, decoding
from segshift.io._rasters import ArrayRaster, Raster
from segshift.io._tiff import TiffImage, interleaved, rows_as_pages
from segshift.io._windows import Window


def open_tiff_raster(path: Path, reading: Reading) -> Raster | None:
    with TiffFile(path) as tiff:
        if reading.page is None and (shape := rows_as_pages(tiff)):
            offset, dtype = tiff.series[0].dataoffset, _stored_type(tiff.pages.first)
            return ArrayRaster(path, ArrayHeader(shape, False, dtype, offset)) if offset else None
        image = TiffImage(tiff, reading)
        page = image.page
        is_ordinary = page.dtype is not None and page.imagedepth == 1 and page.jpegheader is None
        if not (is_ordinary and image.has_own_model and image.orientation == 1):
            return None
        return _TiffRaster(path, reading, image)


class _TiffRaster:
    def __init__(self, path: Path, reading: Reading, image: TiffImage) -> None:
        self._path, self._reading, self._image = path, reading, image
        self.shape = image.shape
        self.block_size = (1, image.shape[1]) if image.page.is_final else _block_size(image.page)
        self.read(Window.whole((0, 0)))  # tifffile fetches some tags only when they are first used

    def __reduce__(self) -> tuple[object, ...]:
        return open_tiff_raster, (self._path, self._reading)

    def read(self, window: Window) -> Picture:
        with decoding():
            picture = self._image.interpret(self._samples(self._image.page, window))
            if self._image.mask_page is not None:
                picture = picture.within(self._samples(self._image.mask_page, window)[..., 0] > 0)
        return picture

    def _samples(self, page: TiffPage, window: Window) -> Array:
        planes, _, height, width, samples = page.shaped
        if not page.is_final:
            return interleaved(self._decode(page, window))
        offsets = (page.dataoffsets[0] + plane * page.nbytes // planes for plane in range(planes))
        shape, dtype = (height, width, samples), _stored_type(page)
        stored = (ArrayRaster(self._path, ArrayHeader(shape, False, dtype, one)) for one in offsets)
        return np.concatenate([plane.values(window) for plane in stored], axis=2, dtype=page.dtype)

    def _decode(self, page: TiffPage, window: Window) -> Array:
        planes, _, height, width, samples = page.shaped
        values = np.empty((planes, *window.shape, samples), page.dtype)
        block_size, decode, tables = _block_size(page), page.decode, page.jpegtables
        down, across = -(-height // block_size[0]), -(-width // block_size[1])
        touched = (
            range(span.start // side, -(-span.stop // side))
            for span, side in zip(window, block_size, strict=True)
        )
        with self._path.open("rb") as file:
            for plane, row, column in product(range(planes), *touched):
                index = (plane * down + row) * across + column
                offset, length = page.dataoffsets[index], page.databytecounts[index]
                file.seek(offset)
                data = file.read(length) if offset and length else None  # GDAL omits empty blocks
                block, (_, _, top, left, _), shape = decode(data, index, jpegtables=tables)
                area = Window(slice(top, top + shape[1]), slice(left, left + shape[2]))
                shared = window.overlap(area)
                values[plane][shared.inside(window)] = (
                    page.nodata if block is None else block[0][shared.inside(area)]
                )
        return values


def _block_size(page: TiffPage) -> tuple[int, int]:
    if page.is_tiled:
        return page.tilelength, page.tilewidth
    return page.rowsperstrip, page.imagewidth


def _stored_type(page: TiffPage) -> np.dtype[np.generic]:
    return np.dtype(page.dtype).newbyteorder(">" if page.parent.byteorder == ">" else "<")
