"""Reading an image together with its mask."""

from pathlib import Path

from segshift._errors import InputError
from segshift._types import Mask
from segshift.cli._console import say
from segshift.io._images import Picture, read_image


def read_masked(path: Path, mask: Mask | None) -> Picture:
    if path.is_dir():
        raise InputError("The folder has no images.")
    picture = read_image(path)
    if picture.pages > 1:
        say(f"Note: {path} has {picture.pages} pages or frames; the first is used.")
    if mask is None:
        return picture
    height, width = picture.pixels.shape[:2]
    if mask.shape != (height, width):
        raise InputError(
            f"It is {width}x{height} pixels, but the mask is {mask.shape[1]}x{mask.shape[0]}."
        )
    return picture._replace(mask=mask if picture.mask is None else mask & picture.mask)
