"""Clearing away an earlier run's files, so that they are not taken for this run's.

Only what can be shown to be ours is removed. Look-alikes stay, with a warning.
"""

import glob
import json
import os
import re
import zlib
from collections.abc import Callable, Collection, Iterable, Sequence
from contextlib import suppress
from pathlib import Path

from segshift._errors import abridged, counted
from segshift.io._files import write_bytes
from segshift.io._image_writer import is_signed
from segshift.jobs._listener import Listener
from segshift.jobs._outputs import identity, is_read_only


def clear_pictures(
    folder: Path, pattern: str, spared: Iterable[Path], listener: Listener, coming: Collection[str]
) -> None:
    """Clear a folder of the files whose names match. Those `coming` will be written anew."""
    found = sorted(folder.iterdir()) if folder.is_dir() else []
    alike = [one for one in found if re.fullmatch(pattern, one.name, re.IGNORECASE)]
    _clear(folder, alike, is_signed, spared, listener, coming)


def numbered_like(path: Path) -> list[Path]:
    """Return the files a.1.txt, a.2.txt and so on, which together stand for a.txt."""
    found = path.parent.glob(f"{glob.escape(path.stem)}.[0-9]*{glob.escape(path.suffix)}")
    return sorted(one for one in found if one.stem[len(path.stem) + 1 :].isdecimal())


def settle_numbered(
    path: Path, written: Sequence[Path], inputs: Iterable[Path], listener: Listener
) -> None:
    """Leave only the box files that were just `written` for this name.

    They have no room for a mark, so a hidden file lists the numbered ones with their checksums.
    """
    record, known = path.with_name(f".{path.name}.segshift"), {}
    with suppress(OSError, ValueError, TypeError):
        known = dict(json.loads(record.read_bytes()))

    def is_ours(one: Path) -> bool:
        # The named file was to be replaced, and has been checked for that.
        return one == path or known.get(one.name) == _checksum(one)

    earlier = [one for one in (path, *numbered_like(path)) if one not in written]
    _clear(path.parent, earlier, is_ours, inputs, listener, ())
    if list(written) == [path]:
        record.unlink(missing_ok=True)
    else:
        write_bytes(record, json.dumps({one.name: _checksum(one) for one in written}).encode())


def _checksum(path: Path) -> int:
    return zlib.crc32(path.read_bytes())


def _clear(
    folder: Path,
    paths: Iterable[Path],
    is_ours: Callable[[Path], bool],
    spared: Iterable[Path],
    listener: Listener,
    coming: Collection[str],
) -> None:
    protected, removed, left = set(map(identity, spared)), [], []
    for path in paths:
        if path.is_file() and identity(path) not in protected:
            if os.access(path, os.R_OK) and is_ours(path) and not is_read_only(path):
                path.unlink()
                removed += [] if path.name in coming else [path.name]
            elif path.name not in coming:
                left.append(path.name)
    if removed:
        count = counted(len(removed), "earlier result")
        listener.say(f"Note: removed {count} not from this run, in {folder}: {abridged(removed)}.")
    if left:
        listener.say(
            f"Warning: {folder} also holds files that are not from this run, and could be taken "
            f"for its results: {abridged(left)}."
        )
