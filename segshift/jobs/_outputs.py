"""Checking, before the work starts, that its results can be written."""

import os
import stat
import tempfile
from collections.abc import Collection, Iterable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from segshift._errors import UsageError
from segshift.io._streams import STANDARD_STREAM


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
    protected = {_identity(path) for path in inputs if path != STANDARD_STREAM}
    taken, writable = set(), set[Path]()
    for path in outputs:
        if path == STANDARD_STREAM:
            continue
        identity = _identity(path)
        if identity in protected:
            raise UsageError(f"{path} is an input and would be overwritten. Name another output.")
        if identity in taken:
            raise UsageError(f"Two results would be written to {path}. Name separate outputs.")
        taken.add(identity)
        try:
            _require_writable(path, writable)
        except OSError as error:
            raise UsageError(f"{path} cannot be written: {error.strerror}.") from None


def _require_writable(path: Path, writable: set[Path]) -> None:
    """`writable` collects the folders that have been tried."""
    target = Path(os.path.realpath(path))
    with suppress(FileNotFoundError, NotADirectoryError):
        mode = target.stat().st_mode
        if not stat.S_ISREG(mode):
            kind = "a folder" if stat.S_ISDIR(mode) else "a device or a pipe"
            raise UsageError(f"{path} is {kind}. Name a file.")
    folder = next(parent for parent in target.parents if parent in writable or parent.exists())
    if folder not in writable:
        try:
            tempfile.TemporaryFile(dir=folder).close()  # permissions alone do not tell
        except OSError as error:
            raise UsageError(
                f"{path} cannot be written: {folder} is not a writable folder ({error.strerror})."
            ) from None
        writable.add(folder)


def _identity(path: Path) -> object:
    """Equal for two names of one file, through links and on disks that ignore letter case."""
    try:
        status = path.stat()
    except OSError:
        return os.path.realpath(path)
    return (status.st_dev, status.st_ino) if status.st_ino else os.path.realpath(path)
