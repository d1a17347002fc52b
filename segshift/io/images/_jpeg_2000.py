"""Reading JPEG 2000, whose bands are alpha only where the file says so."""

import struct
from collections.abc import Iterator
from contextlib import suppress
from typing import BinaryIO

import numpy as np

from segshift._runtime._parallel import thread_count
from segshift.io.images._decoded import Alpha, Picture, Reading, to_eight_bits
from segshift.io.images._photographs import read_photograph
from segshift.io.maps import _gdal
from segshift.io.maps._geotiff import georeferencing_in

_CODE_STREAM = b"\xff\x4f\xff\x51"
JPEG_2000_SIGNATURES = b"\0\0\0\x0cjP  ", _CODE_STREAM
_GEO_JP2 = bytes.fromhex("b14bf8bd083d4b43a5ae8cd7d5a6ce03")
_CMYK = b"\1\0\0\0\0\0\x0c"  # as a colour box has it


def read_jpeg_2000(file: BinaryIO, reading: Reading) -> Picture:
    reading.page_among(1)
    content = file.read()
    return _with_georeferencing(_decoded(file, content, reading), content)


def _with_georeferencing(picture: Picture, content: bytes) -> Picture:
    """GeoJP2 is a small GeoTIFF in a box. GMLJP2 needs GDAL, which knows each system's axes."""
    boxes = [] if content.startswith(_CODE_STREAM) else list(_boxes(memoryview(content)))
    geotiffs = (box[16:] for kind, box in boxes if kind == b"uuid" and box[:16] == _GEO_JP2)
    geotiff = next(map(bytes, geotiffs), None)
    if not geotiff and any(kind == b"asoc" and b"gml.data" in bytes(box) for kind, box in boxes):
        if not _gdal.is_installed():
            return picture.noting(f"is placed by GML, which is not read. {_gdal.HOW_TO_INSTALL}")
        geotiff = _gdal.as_geotiff(content)
    try:
        return picture._replace(georeferencing=georeferencing_in(geotiff)) if geotiff else picture
    except Exception:  # tifffile has many, and the pixels are sound all the same
        return picture.noting("has georeferencing that cannot be read.")


def _decoded(file: BinaryIO, content: bytes, reading: Reading) -> Picture:
    import imagecodecs

    data = memoryview(content)
    boxes = {b"jp2c": data} if data[:4] == _CODE_STREAM else dict(_boxes(data))
    if b"jp2c" not in boxes:
        raise ValueError("it has no code stream")
    right, bottom, left, top, bands, depth = struct.unpack_from(">4I16xHB", boxes[b"jp2c"], 8)
    reading.require_size(right - left, bottom - top, bands)
    header = dict(_boxes(boxes.get(b"jp2h", data[:0])))
    if bytes(header.get(b"colr", b"")) != _CMYK:
        with suppress(NotImplementedError):  # Pillow has some subsampled kinds too
            values = imagecodecs.jpeg2k_decode(content, numthreads=thread_count())
            if b"pclr" not in header:  # a palette has a depth of its own
                values = to_eight_bits(values, (depth & 0x7F) + 1)
            return reading.picture(np.atleast_3d(values), _alpha(header.get(b"cdef", data[:0])))
    return read_photograph(file, reading)


def _boxes(data: memoryview) -> Iterator[tuple[bytes, memoryview]]:
    """Each one's kind and content."""
    while len(data) >= 8:
        (length, kind), start = struct.unpack_from(">I4s", data), 8
        if length == 1:
            (length,), start = struct.unpack_from(">Q", data, 8), 16
        end = max(length or len(data), start)
        yield kind, data[start:end]
        data = data[end:]


def _alpha(definitions: memoryview) -> Alpha | None:
    channels = struct.iter_unpack(">3H", definitions[2:])
    return next((Alpha(band, kind == 2) for band, kind, _ in channels if kind in (1, 2)), None)
