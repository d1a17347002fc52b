"""Finding files in folders, and telling images from other files."""

import os
import re
from pathlib import Path

IMAGE_SUFFIXES = frozenset(
    ".avif .bmp .gif .heic .heif .jfif .jp2 .jpe .jpeg .jpg .pbm .pgm .png .pnm .ppm .tga .tif "
    ".tiff .webp".split()
)
JPEG_SIGNATURE = b"\xff\xd8\xff"
TIFF_SIGNATURES = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_IMAGE_START = re.compile(
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|II[*+]\0|MM\0[*+]|RIFF....WEBP|BM....\0"
    rb"|\0\0..ftyp(avi[fs]|he[iv][cxms]|m[is]f1)|\0\0\0\x0cjP  |P[1-6]\r?\n(#|\d+ \d+\s)",
    re.DOTALL,
)
_VIDEO_START = re.compile(
    rb"....(ftyp|moov|mdat|wide)|\x1aE\xdf\xa3|RIFF....AVI |FLV\x01|OggS"
    rb"|\0\0\x01\xba|0&\xb2u|G@[\0\x11]",
    re.DOTALL,
)


def starts_like_video(head: bytes) -> bool:
    """For what is no image."""
    return bool(_VIDEO_START.match(head))


def starts_like_image(head: bytes) -> bool:
    return bool(_IMAGE_START.match(head))


def is_image(path: Path) -> bool:
    """By its suffix or else its content, so that a damaged image is still reported as one."""
    if path.suffix.lower() in IMAGE_SUFFIXES:
        return True
    if not path.is_file():  # a pipe can be read only once
        return False
    with path.open("rb") as file:
        return starts_like_image(file.read(32))


def images_in(folder: Path, *, recursive: bool) -> list[Path]:
    """A file with another suffix, such as a camera's raw file, is no image whatever its start."""
    found = files_in(folder, IMAGE_SUFFIXES | {""}, recursive=recursive)
    return [path for path in found if path.suffix or (os.access(path, os.R_OK) and is_image(path))]


def files_in(folder: Path, suffixes: frozenset[str], *, recursive: bool) -> list[Path]:
    """The files with these suffixes, in natural order. Hidden files and folders are left out."""
    found = []
    for entry in sorted(folder.iterdir(), key=_natural_key):
        if entry.name.startswith("."):
            continue
        if not entry.is_dir():
            found += [entry] if entry.suffix.lower() in suffixes else []
        elif recursive and not folder.resolve().is_relative_to(entry.resolve()):  # no link loops
            found += files_in(entry, suffixes, recursive=True)
    return found


def _natural_key(path: Path) -> tuple[list[int | str], str]:
    """Sorts frame2 before frame10."""
    parts = re.split(r"(\d+)", path.name.casefold())
    return [int(part) if place % 2 else part for place, part in enumerate(parts)], path.name
