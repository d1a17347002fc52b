"""Checking, before the work starts, that its results can be written."""

import os
import stat
from collections.abc import Callable, Collection, Iterable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from segshift._errors import UsageError
from segshift.io._files import STANDARD_STREAM, probe_in

_WRITABLE = stat.S_IWUSR | stat.S_IWGRP | stat.S_IWOTH


class Named(NamedTuple):
    """The file that an option names, if it was given."""

    option: str
    path: Path | None
    suffixes: Collection[str]
    may_be_piped: bool = False


def check_named(outputs: Iterable[Named], inputs: Iterable[Path | None]) -> None:
    """`require_suffix` and `check_outputs` for them all."""
    given = [one for one in outputs if one.path is not None]
    for one in given:
        require_suffix(*one)
    check_outputs(filter(None, (one.path for one in given)), filter(None, inputs))


def require_suffix(
    option: str, path: Path | None, suffixes: Collection[str], may_be_piped: bool = False
) -> None:
    if path is None or (may_be_piped and path == STANDARD_STREAM):
        return
    if path.suffix.lower() not in suffixes:
        raise UsageError(f"{option} {path} must end in one of {', '.join(suffixes)}.")


def check_outputs(outputs: Iterable[Path], inputs: Iterable[Path]) -> None:
    """Refuse outputs that cannot be written, or that would replace an input or each other."""
    protected = {identity(path) for path in inputs if path != STANDARD_STREAM}
    taken, writable = set(), set[Path]()
    for path in outputs:
        if path == STANDARD_STREAM:
            continue
        if (own := identity(path)) in protected:
            raise UsageError(f"{path} is an input and would be overwritten. Name another output.")
        if own in taken:
            raise UsageError(f"Two results would be written to {path}. Name separate outputs.")
        taken.add(own)
        try:
            _require_writable(path, writable)
        except OSError as error:
            raise UsageError(f"{path} cannot be written: {error.strerror}.") from None


def require_ours(paths: Iterable[Path | None], judge: Callable[[Path], bool] | None = None) -> None:
    """Refuse to replace what segshift plainly did not write. By default they are text files."""
    for path in filter(None, paths):
        if path != STANDARD_STREAM and path.is_file() and os.access(path, os.R_OK):
            from segshift.io.results._origins import may_be_our_text

            if not (judge or may_be_our_text)(path):
                raise UsageError(
                    f"{path} is not a result of segshift, and would be overwritten. Name another "
                    "output, or delete it first."
                )


def _require_writable(path: Path, writable: set[Path]) -> None:
    """`writable` collects the folders that have been tried."""
    target = Path(os.path.realpath(path))
    with suppress(FileNotFoundError, NotADirectoryError):
        mode = target.stat().st_mode
        if not stat.S_ISREG(mode):
            kind = "a folder" if stat.S_ISDIR(mode) else "a device or a pipe"
            raise UsageError(f"{path} is {kind}. Name a file.")
        if is_read_only(target):  # renaming would not mind
            raise UsageError(f"{path} is read-only. Name another output.")
    folder = next(parent for parent in target.parents if parent in writable or parent.exists())
    if folder not in writable:
        try:
            # Permissions alone do not tell, and on Windows `tempfile` would try almost for ever.
            with probe_in(folder):
                pass
        except OSError as error:
            raise UsageError(
                f"{path} cannot be written: {folder} is not a writable folder ({error.strerror})."
            ) from None
        writable.add(folder)


def is_read_only(path: Path) -> bool:
    """The mark holds for the administrator too, who could write it all the same."""
    return not (path.stat().st_mode & _WRITABLE and os.access(path, os.W_OK))


def identity(path: Path) -> object:
    """Equal for two names of one file, through links and on disks that ignore letter case."""
    try:
        status = path.stat()
    except OSError:
        return os.path.realpath(path)
    return (status.st_dev, status.st_ino) if status.st_ino else os.path.realpath(path)
