"""Read the formats that Pillow knows, with other decoders where it would lose something."""

import io
import logging
import re
import struct
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import replace
from threading import RLock
from typing import BinaryIO, TypeVar

import numpy as np
import simplejpeg
from PIL import Image
from PIL.ImageFile import ImageFile

from segshift._errors import InputError
from segshift._runtime._parallel import thread_count
from segshift._types import Array
from segshift.io._decoding import (
    ORIENTATION_TAG,
    Alpha,
    ReadOptions,
    as_page,
    to_eight_bits,
    turned_upright,
    with_notes,
)
from segshift.io._files import JPEG_2000_CODE_STREAM, starts_like_image, starts_like_video
from segshift.io._georeference import HOW_TO_INSTALL, as_geotiff, georeferencing_in, is_installed
from segshift.pixels._colour_spaces import adobe_profile, coded_profile, unless_srgb
from segshift.pixels._image import ImageData

_Result = TypeVar("_Result")
_overriding = RLock()

# libjpeg only warns of these, and fills the rest of the image with grey.
_LOST_JPEG_DATA = re.compile(r"premature end|bad huffman|instead of RST", re.IGNORECASE)
_JPEG_FRAMES = 0xC0, 0xC1, 0xC2, 0xC3, 0xC9, 0xCA, 0xCB  # the markers of a header with the size
_CODED_COLOURS = re.compile(rb"colrnclx(....)", re.DOTALL)
_ADOBE_RGB_EXIF = re.compile(rb"(\x01\0\x02\0\x04\0\0\0|\0\x01\0\x02\0\0\0\x04)R03\0")
_GEO_JP2 = bytes.fromhex("b14bf8bd083d4b43a5ae8cd7d5a6ce03")
_CMYK = b"\1\0\0\0\0\0\x0c"  # as a colour box has it


def read_photograph(file: BinaryIO, reading: ReadOptions) -> ImageData:
    if (deep := _deep_jpeg(file, reading)) is not None:
        return deep
    return _at_any_size(lambda: _read_page(file, reading))


def _read_page(file: BinaryIO, reading: ReadOptions) -> ImageData:
    with open_photograph(file) as image:
        reading.require_size(*image.size)
        # A camera's JPEG may hold previews, which are not pages.
        pages = 1 if image.format == "MPO" else getattr(image, "n_frames", 1)
        page = reading.page_among(pages, default=image.tell() + 1 if pages > 1 else 1)
        if pages > 1:
            image.seek(page - 1)
        return as_page(current_page(image, file, reading), page, pages, reading)


def current_page(image: ImageFile, file: BinaryIO, reading: ReadOptions) -> ImageData:
    reading.require_size(*image.size)
    special = _decode_specially(image, file, image.tell() + 1)
    # Pillow gives the later frames of a GIF in colours alone.
    if reading.as_labels and image.mode == "P" and not _is_animated_gif(image):
        indices = ImageData(np.array(image)[..., None], palette=_palette(image))
        return turned_upright(indices, image.getexif().get(ORIENTATION_TAG))
    pixels = np.atleast_3d(_decode(image) if special is None else special)
    is_premultiplied = special is not None and image.mode.endswith("a")
    alpha = Alpha(pixels.shape[2] - 1, is_premultiplied) if pixels.shape[2] in (2, 4) else None
    decoded = reading.to_image(pixels, alpha)
    if decoded.pixels.shape[2] == 3 and not reading.bands:
        decoded = replace(decoded, profile=_profile(image, file))
    return turned_upright(decoded, image.getexif().get(ORIENTATION_TAG))


def _is_animated_gif(image: ImageFile) -> bool:
    return image.format == "GIF" and getattr(image, "is_animated", False)


def _palette(image: ImageFile) -> Array:
    image.apply_transparency()
    entries = np.reshape(image.getpalette("RGBA") or [], (-1, 4))
    return np.vstack([entries, [(0, 0, 0, 255)] * 256])[:256].astype(np.uint8)


def _profile(image: ImageFile, file: BinaryIO) -> bytes | None:
    if image.info.get("icc_profile"):
        return unless_srgb(image.info["icc_profile"])
    if coded := image.info.get("nclx_profile"):
        return coded_profile(coded["color_primaries"], coded["transfer_characteristics"])
    if image.format == "AVIF" and (found := _CODED_COLOURS.search(_content(file, 1 << 16))):
        return coded_profile(*struct.unpack(">2H", found[1]))
    # A camera that is set to Adobe RGB says so only in its EXIF data.
    return adobe_profile() if _ADOBE_RGB_EXIF.search(image.info.get("exif") or b"") else None


def _content(file: BinaryIO, most: int = -1) -> bytes:
    """Return the file's bytes from its start, and leave its position as it is."""
    position = file.tell()
    file.seek(0)
    data = file.read(most)
    file.seek(position)
    return data


def _deep_jpeg(file: BinaryIO, reading: ReadOptions) -> ImageData | None:
    """Return a JPEG of 12 or 16 bits, which Pillow takes for damaged; None for any other file."""
    file.seek(0)
    if file.read(2) != b"\xff\xd8":
        return None
    while len(segment := file.read(10)) == 10 and segment[0] == 0xFF:
        _, marker, length, bits, height, width, channels = struct.unpack(">BBHBHHB", segment)
        if marker in _JPEG_FRAMES and bits in (12, 16):
            import imagecodecs

            reading.page_among(1)
            reading.require_size(width, height, channels)
            if b"\xff\xd9" not in (data := _content(file))[file.tell() :]:
                raise ValueError("the file ends before its pixels do")
            return reading.to_image(np.atleast_3d(imagecodecs.jpeg8_decode(data)))
        if marker in _JPEG_FRAMES or length < 2:
            break
        file.seek(length - 8, io.SEEK_CUR)
    return None


def open_photograph(file: BinaryIO) -> ImageFile:
    """Return Pillow's image. Given a name, Pillow would map a TIFF and scramble a rotated one."""
    file.seek(0)
    head = file.read(64)
    if (image := _at_any_size(lambda: _opened(file, head))) is not None:
        return image
    if starts_like_image(head):
        raise ValueError("its header cannot be read")
    if starts_like_video(head):
        raise InputError(
            "It is a video, not an image. `segshift track` follows objects in it, and "
            "`segshift keyframes` picks frames from it."
        )
    raise InputError("It is not an image in a known format, such as PNG or JPEG.")


def _opened(file: BinaryIO, head: bytes) -> ImageFile | None:
    """Do as `Image.open` without its limit on pixels. Return None for an unknown format."""
    file.seek(0)
    if head[4:8] == b"ftyp":
        with suppress(SyntaxError):
            return _opened_avif(file) if b"avif" in head else _opened_heif(file)
    for load_formats in Image.preinit, Image.init:  # the rare ones are slow to import
        load_formats()
        for factory, accepts in list(Image.OPEN.values()):
            with suppress(SyntaxError, IndexError, TypeError, struct.error):
                verdict = accepts is None or accepts(head[:16])
                if verdict and not isinstance(verdict, str):
                    file.seek(0)
                    return factory(file, "")
    return None


def _opened_avif(file: BinaryIO) -> ImageFile:
    from PIL import AvifImagePlugin

    with _overridden(AvifImagePlugin, "DEFAULT_MAX_THREADS", thread_count()):
        return AvifImagePlugin.AvifImageFile(file)


def _opened_heif(file: BinaryIO) -> ImageFile:
    import pillow_heif

    with _overridden(pillow_heif.options, "DECODE_THREADS", thread_count()):
        image: ImageFile = pillow_heif.HeifImageFile(file)
    return image


def _at_any_size(work: Callable[[], _Result]) -> _Result:
    """Return `work()`, lifting Pillow's pixel limit only if a decoder applies it by itself."""
    try:
        return work()
    except (Image.DecompressionBombError, Image.DecompressionBombWarning):
        with _overridden(Image, "MAX_IMAGE_PIXELS", None):
            return work()


@contextmanager
def _overridden(module: object, setting: str, value: object) -> Iterator[None]:
    """Change another library's setting for the block, and restore it afterwards."""
    with _overriding:
        before = getattr(module, setting)
        setattr(module, setting, value)
        try:
            yield
        finally:
            setattr(module, setting, before)


def _decode(image: Image.Image) -> Array:
    """Return Pillow's grey or RGB values, with alpha if the image has any."""
    image.load()
    if image.mode.startswith(("I", "F")):
        return np.array(image)
    mode = "L" if image.mode in ("1", "L", "LA", "La") else "RGB"
    mode += "A" if image.has_transparency_data else ""
    image = image.convert("LA") if image.mode == "La" else image
    return np.array(image if image.mode == mode else image.convert(mode))


def _decode_specially(image: ImageFile, file: BinaryIO, page: int) -> Array | None:
    """Return another decoder's pixels, or None. Pillow misses some damage, and has 8-bit colour."""
    decode = _SPECIAL_DECODERS.get(image.format or "")
    return None if decode is None else decode(_content(file), image, page)


def _jpeg(data: bytes, image: ImageFile, page: int) -> Array | None:
    space = {"L": "GRAY", "CMYK": "CMYK"}.get(image.mode, "RGB")
    try:
        pixels: Array = simplejpeg.decode_jpeg(data, space, strict=True)
    except ValueError as error:
        if _LOST_JPEG_DATA.search(str(error)):
            raise
        return None  # a camera's harmless quirk, or an unusual subsampling
    return None if space == "CMYK" else pixels


def _png(data: bytes, image: ImageFile, page: int) -> Array | None:
    type(image)(io.BytesIO(data)).verify()  # the checksums
    if data[24] < 16 or page > 1:
        return None
    import imagecodecs

    # libpng remarks on every interlaced file, which it decodes all the same.
    with (
        _overridden(logging.getLogger("imagecodecs"), "disabled", True)
        if data[28]
        else nullcontext()
    ):
        return np.asarray(imagecodecs.png_decode(data))


def _avif(data: bytes, image: ImageFile, page: int) -> Array | None:
    if not data[data.find(b"av1C") + 6] & 0x40:  # the flag for more than 8 bits
        return None
    import imagecodecs

    return np.asarray(imagecodecs.avif_decode(data, page - 1, numthreads=thread_count()))


def _heif(data: bytes, image: ImageFile, page: int) -> Array | None:
    if image.info.get("bit_depth", 8) <= 8:
        return None
    import pillow_heif

    with _overridden(pillow_heif.options, "DECODE_THREADS", thread_count()):
        deep = pillow_heif.open_heif(data, convert_hdr_to_8bit=False)
    return np.array(deep[page - 1])


def _pnm(data: bytes, image: ImageFile, page: int) -> Array | None:
    settings = image.tile[0].args  # ending in the value of white, unless that is 255
    if image.mode != "RGB" or not isinstance(settings, tuple) or settings[-1] <= 255:
        return None
    import cv2

    bgr = cv2.imdecode(np.frombuffer(data, np.uint8), cv2.IMREAD_UNCHANGED)
    if bgr is None:
        raise ValueError("pixels are missing")
    return bgr[..., ::-1]


_SPECIAL_DECODERS = {
    "JPEG": _jpeg,
    "MPO": _jpeg,
    "PNG": _png,
    "AVIF": _avif,
    "HEIF": _heif,
    "PPM": _pnm,
}


def read_jpeg_2000(file: BinaryIO, reading: ReadOptions) -> ImageData:
    """Return a JPEG 2000's image, in which a band is alpha only where the file says so."""
    reading.page_among(1)
    content = file.read()
    return _with_georeferencing(_decode_jpeg_2000(file, content, reading), content)


def _with_georeferencing(image: ImageData, content: bytes) -> ImageData:
    """Add GeoJP2, a small GeoTIFF in a box, or GMLJP2, which needs GDAL to know the CRS's axes."""
    boxes = (
        [] if content.startswith(JPEG_2000_CODE_STREAM) else list(_jp2_boxes(memoryview(content)))
    )
    geotiffs = (box[16:] for kind, box in boxes if kind == b"uuid" and box[:16] == _GEO_JP2)
    geotiff = next(map(bytes, geotiffs), None)
    if not geotiff and any(kind == b"asoc" and b"gml.data" in bytes(box) for kind, box in boxes):
        if not is_installed():
            return with_notes(image, f"is placed by GML, which is not read. {HOW_TO_INSTALL}")
        geotiff = as_geotiff(content)
    try:
        return replace(image, georeferencing=georeferencing_in(geotiff)) if geotiff else image
    except Exception:  # tifffile has many, and the pixels are sound all the same
        return with_notes(image, "has georeferencing that cannot be read.")


def _decode_jpeg_2000(file: BinaryIO, content: bytes, reading: ReadOptions) -> ImageData:
    import imagecodecs

    data = memoryview(content)
    boxes = {b"jp2c": data} if data[:4] == JPEG_2000_CODE_STREAM else dict(_jp2_boxes(data))
    if b"jp2c" not in boxes:
        raise ValueError("it has no code stream")
    right, bottom, left, top, bands, depth = struct.unpack_from(">4I16xHB", boxes[b"jp2c"], 8)
    reading.require_size(right - left, bottom - top, bands)
    header = dict(_jp2_boxes(boxes.get(b"jp2h", data[:0])))
    if bytes(header.get(b"colr", b"")) != _CMYK:
        with suppress(NotImplementedError):  # Pillow has some subsampled kinds too
            values = imagecodecs.jpeg2k_decode(content, numthreads=thread_count())
            if b"pclr" not in header:  # a palette has a depth of its own
                values = to_eight_bits(values, (depth & 0x7F) + 1)
            return reading.to_image(
                np.atleast_3d(values), _jp2_alpha(header.get(b"cdef", data[:0]))
            )
    return read_photograph(file, reading)


def _jp2_boxes(data: memoryview) -> Iterator[tuple[bytes, memoryview]]:
    """Yield each box's kind and content."""
    while len(data) >= 8:
        (length, kind), start = struct.unpack_from(">I4s", data), 8
        if length == 1:
            (length,), start = struct.unpack_from(">Q", data, 8), 16
        end = max(length or len(data), start)
        yield kind, data[start:end]
        data = data[end:]


def _jp2_alpha(definitions: memoryview) -> Alpha | None:
    channels = struct.iter_unpack(">3H", definitions[2:])
    return next((Alpha(band, kind == 2) for band, kind, _ in channels if kind in (1, 2)), None)
