"""Reading an image together with its mask."""

from pathlib import Path

from segshift._errors import InputError
from segshift._types import Mask
from segshift.cli._console import say
from segshift.io._decoded import Picture, Reading
from segshift.io._images import read_image


def read_masked(path: Path, reading: Reading, mask: Mask | None) -> Picture:
    if path.is_dir():
        raise InputError("The folder has no images.")
    picture = read_image(path, reading)
    if picture.pages > 1 and reading.page is None:
        pages = f"{picture.pages} pages or frames"
        say(f"Note: {path} has {pages}; page {picture.page} is used. Choose with --page.")
    if mask is None:
        return picture
    height, width = picture.pixels.shape[:2]
    if mask.shape != (height, width):
        raise InputError(
            f"It is {width}x{height} pixels, but the mask is {mask.shape[1]}x{mask.shape[0]}."
        )
    return picture.within(mask)
