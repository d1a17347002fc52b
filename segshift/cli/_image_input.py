"""Reading an image together with its mask."""

from pathlib import Path

from segshift._types import Mask
from segshift.cli._console import say
from segshift.io._decoded import Picture, Reading
from segshift.io._images import read_image, require_mask_size


def read_masked(path: Path, reading: Reading, mask: Mask | None) -> Picture:
    picture = read_image(path, reading)
    note_pages(path, reading, picture.page, picture.pages)
    if mask is not None:
        require_mask_size(mask.shape, picture.pixels.shape)
    return picture.within(mask)


def note_pages(path: Path, reading: Reading, page: int, pages: int) -> None:
    if pages > 1 and reading.page is None:
        say(f"Note: {path} has {pages} pages or frames; page {page} is used. Choose with --page.")
