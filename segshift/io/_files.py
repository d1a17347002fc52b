"""Writing files whole or not at all, and finding them in folders."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

IMAGE_SUFFIXES = frozenset(
    ".avif .bmp .gif .heic .heif .jfif .jp2 .jpe .jpeg .jpg .pbm .pgm .png .pnm .ppm .tga .tif "
    ".tiff .webp".split()
)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A temporary path that becomes `path` if the block succeeds; else `path` stays as it was."""
    target = path.resolve()
    target.parent.mkdir(parents=True, exist_ok=True)
    temporary = target.with_name(f".segshift-{os.urandom(6).hex()}{path.suffix}")
    try:
        yield temporary
        temporary.replace(target)
    except OSError as error:
        if error.filename in (None, str(temporary)):
            error.filename = str(path)
        raise
    finally:
        temporary.unlink(missing_ok=True)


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
