"""Reading the formats that Pillow knows, with other decoders where it would lose something."""

import io
import logging
import re
import warnings
from typing import BinaryIO

import numpy as np
import simplejpeg
from PIL import Image, UnidentifiedImageError
from PIL.ImageFile import ImageFile

from segshift._errors import InputError
from segshift._threads import thread_count
from segshift._types import Array
from segshift.io._decoded import ORIENTATION_TAG, Picture, Reading
from segshift.io._files import starts_like_image

Image.MAX_IMAGE_PIXELS = None  # `Reading` has the limit
warnings.filterwarnings("ignore", module=r"PIL\.")  # about metadata that is not used
logging.getLogger("imagecodecs").addHandler(logging.NullHandler())  # likewise

# libjpeg only warns of these, and fills the rest of the picture with grey.
_LOST_JPEG_DATA = re.compile(r"premature end|bad huffman|instead of RST", re.IGNORECASE)


def read_photograph(file: BinaryIO, reading: Reading) -> Picture:
    with _open(file) as image:
        reading.require_size(*image.size)
        # A camera's JPEG may hold previews, which are not pages.
        pages = 1 if image.format == "MPO" else getattr(image, "n_frames", 1)
        page = reading.page_among(pages, default=image.tell() + 1 if pages > 1 else 1)
        if pages > 1:
            image.seek(page - 1)
            reading.require_size(*image.size)
        pixels = _decode_specially(image, file, page)
        pixels = np.atleast_3d(_decode(image) if pixels is None else pixels)
        orientation = image.getexif().get(ORIENTATION_TAG)
    picture = Picture(pixels, None, page, pages)
    if pixels.shape[2] in (2, 4):
        picture = picture._replace(pixels=pixels[..., :-1], mask=pixels[..., -1] > 0)
    return picture.upright(orientation)


def _open(file: BinaryIO) -> ImageFile:
    """From a file object: given a name, Pillow maps a plain TIFF and scrambles a rotated one."""
    file.seek(0)
    head = file.read(64)
    if head[4:8] == b"ftyp" and b"avif" in head:
        from PIL import AvifImagePlugin

        AvifImagePlugin.DEFAULT_MAX_THREADS = thread_count()
    elif head[4:8] == b"ftyp":
        import pillow_heif

        pillow_heif.register_heif_opener(decode_threads=thread_count())
    try:
        return Image.open(file)
    except UnidentifiedImageError:
        if starts_like_image(head):
            raise ValueError("its header cannot be read") from None
        raise InputError("It is not an image in a known format, such as PNG or JPEG.") from None


def _decode(image: Image.Image) -> Array:
    """Grey or RGB values, and perhaps alpha."""
    image.load()
    if image.mode.startswith(("I", "F")):
        return np.array(image)
    mode = "L" if image.mode in ("1", "L", "LA") else "RGB"
    mode += "A" if image.has_transparency_data else ""
    return np.array(image if image.mode == mode else image.convert(mode))


def _decode_specially(image: ImageFile, file: BinaryIO, page: int) -> Array | None:
    """Pillow passes over some damage, and reduces colour to 8 bits. None where it will do."""
    decode = _SPECIAL_DECODERS.get(image.format or "")
    if decode is None:
        return None
    place = file.tell()
    file.seek(0)
    data = file.read()
    file.seek(place)
    return decode(data, image, page)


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
    Image.open(io.BytesIO(data)).verify()  # the checksums
    if data[24] < 16 or page > 1:
        return None
    import imagecodecs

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

    return np.array(pillow_heif.open_heif(data, convert_hdr_to_8bit=False)[page - 1])


def _jpeg_2000(data: bytes, image: ImageFile, page: int) -> Array | None:
    start = data.find(b"\xff\x4f\xff\x51")  # of the code stream, whose header has the depth less 1
    if data[start + 42] & 0x7F < 8:
        return None
    import imagecodecs

    return np.asarray(imagecodecs.jpeg2k_decode(data))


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
    "JPEG2000": _jpeg_2000,
    "PPM": _pnm,
}
