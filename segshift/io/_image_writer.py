"""Write images: whole, a window at a time or a page at a time.

Pictures and plots are encoded in memory, TIFF apart: given a file, the encoders hide the cause of
a failure, or miss it. A picture that goes into a folder carries a signature, by which a later run
knows it for ours.
"""

import io
import math
import os
import struct
import warnings
import zlib
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from segshift._errors import InputError
from segshift._runtime._parallel import thread_count
from segshift._types import Array, Mask
from segshift.io._decoding import NODATA_TAG, NUMBERING, PROFILE_TAG, Axes
from segshift.io._files import STANDARD_STREAM, replacing, write_bytes
from segshift.io._npy import write_header
from segshift.pixels._colour_spaces import to_srgb
from segshift.pixels._image import PixelSize, Tags
from segshift.pixels._windows import Window, cover

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from PIL import Image

PICTURE_SUFFIXES = (".png", ".jpg", ".jpeg", ".tif", ".tiff", ".webp", ".bmp")
PLOT_SUFFIXES = (".png", ".svg", ".pdf", ".jpg", ".jpeg")
TIFF_SUFFIXES = (".tif", ".tiff")
STREAMED_SUFFIXES = (*TIFF_SUFFIXES, ".npy", ".zarr")
TRANSPARENT_SUFFIXES = (".png", ".webp", *TIFF_SUFFIXES)

# Pillow's settings that match OpenCV's, and the format's longest side.
_BY_PILLOW: dict[str, tuple[dict[str, Any], int]] = {
    ".png": ({"compress_level": 1}, 2**31 - 1),
    ".jpg": ({"quality": 95}, 65500),
    ".jpeg": ({"quality": 95}, 65500),
    ".webp": ({"lossless": True}, 16383),
}

_SIGNATURE_TEXT = b"Written by segshift "
_SIGNATURE_REACH = 256  # bytes at a file's start, in which a signature is sought
_PNG_HEADER = 33  # bytes, up to the end of its first chunk

_TILE_STEP = 16  # the sides of a TIFF's tiles are multiples of it
_USUAL_TILE_SIDE = 512
_DEFLATE_LEVEL = 3
_CLASSIC_TIFF_BYTES = 4_000_000_000  # its offsets have 32 bits
_UNIT_NAMES = {"in": "inch"}  # as ImageJ has them


def opacity_of(seen: Mask | None, own: Array | None) -> Array | None:
    """Return a picture's 8-bit alpha, from the pixels that took part and its source's `own`."""
    if seen is None:
        return own
    return np.asarray(seen * (np.uint8(255) if own is None else own))


def write_picture(
    path: Path,
    pixels: Array,
    opacity: Array | None = None,
    georeferencing: Tags = (),
    profile: bytes | None = None,
) -> None:
    """Write 8-bit RGB or RGBA. In PNG and WebP, RGB gets the 8-bit `opacity`."""
    suffix = _suffix_of(path)
    if suffix in TIFF_SUFFIXES:
        write_tiff(path, pixels, picture_tags(georeferencing, profile))
        return
    if opacity is not None and suffix in TRANSPARENT_SUFFIXES:
        pixels = np.dstack([pixels, opacity])
    write_bytes(path, _encoded(path, pixels, profile))


def write_frame(path: Path, pixels: Array, profile: bytes | None = None) -> None:
    """Write one of a folder's many pictures, as a PNG or JPEG that a later run may remove."""
    is_png = _suffix_of(path) == ".png"  # key frames do without OpenCV, which clashes with PyAV
    encode = _encoded if is_png else _encoded_by_pillow
    write_bytes(path, _signed(path, encode(path, pixels, profile)))


def write_signed(path: Path, image: "Image.Image", **settings: Any) -> None:
    """Write a signed PNG or JPEG, as `write_frame` does, from Pillow's image and settings."""
    write_bytes(path, _signed(path, _saved(path, image, **settings)))


def write_grey(path: Path, values: Array) -> None:
    write_bytes(path, _encoded_by_opencv(path, values))


def _encoded(path: Path, pixels: Array, profile: bytes | None) -> bytes:
    if profile is not None and _suffix_of(path) in _BY_PILLOW:
        return _encoded_by_pillow(path, pixels, profile)
    import cv2

    order = cv2.COLOR_RGB2BGR if pixels.shape[2] == 3 else cv2.COLOR_RGBA2BGRA
    return _encoded_by_opencv(path, cv2.cvtColor(to_srgb(pixels, profile), order))


def _encoded_by_pillow(path: Path, pixels: Array, profile: bytes | None) -> bytes:
    from PIL import Image

    settings, longest = _BY_PILLOW[_suffix_of(path)]
    if max(pixels.shape) > longest:
        raise _too_large(path)
    return _saved(path, Image.fromarray(pixels), icc_profile=profile, **settings)


def _saved(path: Path, image: "Image.Image", **settings: Any) -> bytes:
    image.save(encoded := io.BytesIO(), _suffix_of(path)[1:].replace("jpg", "jpeg"), **settings)
    return encoded.getvalue()


def _encoded_by_opencv(path: Path, grey_or_bgr: Array) -> bytes:
    import cv2

    try:
        succeeded, encoded = cv2.imencode(_suffix_of(path), grey_or_bgr)
    except cv2.error:
        succeeded = False
    if not succeeded:
        raise _too_large(path)
    return encoded.tobytes()


def _suffix_of(path: Path) -> str:
    return ".png" if path == STANDARD_STREAM else path.suffix.lower()


def _too_large(path: Path) -> InputError:
    return InputError(f"The picture is too large for {_suffix_of(path)}. Write a .tif instead.")


def write_plot(path: Path, figure: "Figure") -> None:
    # On a full disk, Matplotlib's writers lose the cause, or do not notice at all.
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a box shows in the letter's place
        figure.savefig(encoded := io.BytesIO(), format=path.suffix[1:].lower())
    write_bytes(path, encoded.getvalue())


def _signed(path: Path, encoded: bytes) -> bytes:
    """Return a PNG or a JFIF file with the signature as a comment, right after its header."""
    offset, comment = _comment(path, encoded)
    return encoded[:offset] + comment + encoded[offset:]


def is_signed(path: Path) -> bool:
    """Tell whether we wrote this very file.

    The signature is a checksum of name and content, so neither a user's copy nor an edit passes.
    """
    if not (path.is_file() and os.access(path, os.R_OK)):
        return False
    with path.open("rb") as file:
        if _SIGNATURE_TEXT not in (head := file.read(_SIGNATURE_REACH)):
            return False
        data = head + file.read()
    offset, comment = _comment(path, head)  # for its offset and length alone
    return _signed(path, data[:offset] + data[offset + len(comment) :]) == data


def _comment(path: Path, encoded: bytes) -> tuple[int, bytes]:
    signature = _SIGNATURE_TEXT + b"%08x" % zlib.crc32(encoded, zlib.crc32(os.fsencode(path.name)))
    if not encoded.startswith(b"\x89PNG"):
        segment = b"\xff\xfe" + struct.pack(">H", len(signature) + 2) + signature
        return 4 + int.from_bytes(encoded[4:6]), segment
    chunk = b"tEXtComment\0" + signature
    return _PNG_HEADER, struct.pack(f">I{len(chunk)}sI", len(chunk) - 4, chunk, zlib.crc32(chunk))


def label_tags(georeferencing: Tags) -> Tags:
    """Return a label map's TIFF tags. On a map, they mark the ignored pixels (0) as no data."""
    return (*georeferencing, (NODATA_TAG, 2, 0, "0", True)) if georeferencing else ()


def picture_tags(georeferencing: Tags, profile: bytes | None) -> Tags:
    return (*georeferencing, *([(PROFILE_TAG, 7, len(profile), profile, True)] if profile else []))


def write_tiff(path: Path, array: Array, tags: Tags) -> None:
    """Write (height, width) values, or RGB or RGBA along a third axis."""
    import tifffile

    with replacing(path) as temporary:
        tifffile.imwrite(
            temporary,
            array,
            photometric="rgb" if array.ndim == 3 else "minisblack",
            extrasamples=["unassalpha"] if array.shape[2:] == (4,) else None,
            compression="zlib",
            extratags=tags,
            maxworkers=thread_count(),
        )


class Layout(NamedTuple):
    """A layout holds the windows in which a raster is read and the tiles in which it is stored.

    Each window is one tile high or spans the width, so that tiles come in a TIFF's order.
    """

    size: tuple[int, int]  # of the raster
    window_size: tuple[int, int]
    tile_side: int

    def windows(self) -> list[Window]:
        return cover(self.size, self.window_size)


def lay_out(size: tuple[int, int], block_size: tuple[int, int], pixels: int) -> Layout:
    """Return a layout with windows of about `pixels`, but no smaller than the source's blocks."""
    (height, width), (block_height, block_width) = size, block_size
    pixels = min(pixels, height * width)
    if block_width >= width:
        rows = max(pixels // width, block_height)
        side = min(_rounded_up(rows, _TILE_STEP), _USUAL_TILE_SIDE)
        return Layout(size, (_rounded_up(rows, side), width), side)
    rows = _rounded_up(min(math.isqrt(pixels), _USUAL_TILE_SIDE), block_height)
    side = _rounded_up(rows, _TILE_STEP)
    return Layout(size, (side, _rounded_up(max(pixels // side, block_width), side)), side)


def _rounded_up(number: int, step: int) -> int:
    return -(-number // step) * step


class TiledRaster(NamedTuple):
    """A tiled raster is produced a window at a time, while it is written."""

    layout: Layout
    channels: tuple[int, ...]  # empty for one value a pixel
    # Gives each window's values in order, passed through a function where they were made.
    produce: Callable[[Callable[[Array], Any]], Iterator[Any]]

    @property
    def shape(self) -> tuple[int, ...]:
        return *self.layout.size, *self.channels


def stream_tiff(path: Path, raster: TiledRaster, dtype: type[np.generic], tags: Tags) -> None:
    import tifffile

    side = raster.layout.tile_side
    padded = np.prod([*np.add(raster.layout.size, side), *raster.channels], dtype=float)
    with replacing(path) as temporary:
        tifffile.imwrite(
            temporary,
            chain.from_iterable(raster.produce(partial(_compressed_tiles, side, dtype))),
            shape=raster.shape,
            dtype=dtype,
            tile=(side, side),
            photometric="rgb" if raster.channels else "minisblack",
            compression="zlib",
            extratags=tags,
            byteorder="<",
            bigtiff=bool(padded * np.dtype(dtype).itemsize > _CLASSIC_TIFF_BYTES),
        )


def stream_array(path: Path, raster: TiledRaster, dtype: type[np.generic]) -> None:
    """Write a raster of one band as .npy, a window at a time."""
    with replacing(path) as temporary, temporary.open("wb") as file:
        write_header(file, raster.shape, dtype)
        start, width = file.tell(), raster.shape[1]
        made = raster.produce(partial(np.ascontiguousarray, dtype=dtype))
        for window, values in zip(raster.layout.windows(), made, strict=True):
            top, left = window.corner
            for y, row in enumerate(values, top):
                file.seek(start + (y * width + left) * values.itemsize)
                file.write(row.data)


def assemble(raster: TiledRaster, dtype: type[np.generic]) -> Array:
    """Return the raster as one array, for a format that can only be written whole."""
    whole = np.empty(raster.shape, dtype)
    made = raster.produce(partial(np.asarray, dtype=dtype))
    for window, values in zip(raster.layout.windows(), made, strict=True):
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


class Stack(NamedTuple):
    shape: tuple[int, ...]  # pages, height and width
    pixel_size: PixelSize | None
    axes: Axes


def write_stack(
    path: Path, pages: Iterable[Array], stack: Stack, dtype: type[np.generic], tags: Tags
) -> None:
    """Write pages one by one, as .npy or ImageJ's TIFF. 8-bit pages are RGB, and others labels."""
    shape = *stack.shape, *[3] * (dtype == np.uint8)
    with replacing(path) as temporary:
        if path.suffix.lower() != ".npy":
            _write_tiff_stack(
                temporary, (one.astype(dtype) for one in pages), shape, dtype, stack, tags
            )
            return
        with temporary.open("wb") as file:
            write_header(file, shape, np.int32)
            for page in pages:
                file.write(np.ascontiguousarray(page, np.int32).data)


def _write_tiff_stack(
    path: Path,
    pages: Iterator[Array],
    shape: tuple[int, ...],
    dtype: type[np.generic],
    stack: Stack,
    tags: Tags,
) -> None:
    import tifffile

    axes, resolution = stack.axes, None
    # ImageJ has no axis for scenes, and none for times with unequal numbers of slices.
    is_regular = axes.scenes == 1 and shape[0] % axes.depth == 0
    names = (axes.names if is_regular else axes.names[:1]) or "Z"
    metadata: dict[str, Any] = {"axes": names + "YXS"[: len(shape) - 1]}
    metadata |= NUMBERING if axes.is_numbered_by_page else {}
    if "T" in names and is_regular:
        metadata |= {key: _escaped(value) for key, value in axes.timing.items()}
    if stack.pixel_size is not None:
        width, height, unit = stack.pixel_size
        resolution, metadata["unit"] = (1 / width, 1 / height), _UNIT_NAMES.get(unit, unit)
    if axes.step is not None and "Z" in names:
        metadata["spacing"] = axes.step
    tifffile.imwrite(
        path,
        pages,
        shape=(shape[0] // axes.depth, axes.depth, *shape[1:]) if names == "TZ" else shape,
        dtype=dtype,
        imagej=dtype != np.uint32,  # its own format lacks them, but it opens plain pages
        metadata=metadata,
        resolution=resolution,
        resolutionunit="NONE",
        photometric="rgb" if len(shape) == 4 else "minisblack",
        compression="zlib",
        extratags=tags,
    )


def _escaped(value: object) -> object:
    """Return text with Java's escapes, as ImageJ writes the µ of a unit: a TIFF's text is ASCII."""
    if not isinstance(value, str):
        return value
    return "".join(one if one.isascii() else f"\\u{ord(one):04X}" for one in value)
