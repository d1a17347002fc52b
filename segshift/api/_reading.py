"""`segshift.read_image` and `segshift.read_frames`: the commands' readers."""

from collections.abc import Generator, Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from segshift._errors import require_whole
from segshift.io._decoding import Picture, Reading
from segshift.io._georeference import placement_of
from segshift.io._images import load_image
from segshift.pixels._image import ImageData, as_pixels
from segshift.pixels._ranges import advice_on

if TYPE_CHECKING:
    from segshift.io._frames import Frame


def read_image(
    path: str | PathLike[str],
    *,
    page: int | None = None,
    bands: Sequence[int] | None = None,
    nodata: float | None = None,
    max_pixels: int | None = None,
    scene: int | None = None,
) -> ImageData:
    """Read an image file by its content, upright and at its full depth.

    Args:
        path: A photograph, a TIFF, a JPEG 2000 or a .npy array.
        page: Of a stack or an animation, counting from 1. The first if left out.
        bands: The channels to read, in this order, counting from 1.
        nodata: A value that marks missing pixels, besides any that the file names.
        max_pixels: Refuse a larger image; 1,000,000,000 if left out.
        scene: One of a microscope's scenes or stage positions, from 1. `page` counts within it.

    Raises:
        InputError: The file is no image, is damaged or is not supported.
        OSError: It cannot be opened.
    """
    reading = Reading.checked(page, max_pixels, bands, nodata, scene)
    return as_image_data(load_image(Path(path), reading), reading)


def as_image_data(found: Picture, reading: Reading) -> ImageData:
    pixels = as_pixels(found.pixels)
    mask = None if found.mask is None or found.mask.all() else found.mask
    notes = *found.notes, *advice_on(pixels, mask, reading.bands, standardize=False)
    about = found.page, found.pages, found.profile, notes, found.pixel_size
    shown = placement_of(found.georeferencing), found.partial_opacity, found.is_inverted
    return ImageData(pixels, mask, reading.bands, *about, *shown)


def read_frames(
    path: str | PathLike[str],
    *,
    start: int = 0,
    bands: Sequence[int] | None = None,
    nodata: float | None = None,
    max_pixels: int | None = None,
    scene: int | None = None,
) -> Generator["Frame", None, None]:
    """Read a video one frame at a time, as `segshift track` does.

    Args:
        path: A video file, a stack of images in one file, or a folder of frames.
        start: The first frame to give, counting from 0.
        bands, nodata, max_pixels, scene: As for `read_image`. Only `max_pixels` applies to a
            video file.

    Raises:
        InputError: At once if it is no video; while it is read, where it breaks off.
        OSError: It cannot be opened.
    """
    from segshift.io._video import open_video

    require_whole("start", start, least=0)
    reading = Reading.checked(None, max_pixels, bands, nodata, scene)
    return open_video(Path(path), reading).frames(start)
