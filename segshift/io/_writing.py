"""Writing files whole or not at all."""

import os
import stat
import threading
import zlib
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_unfinished: set[Path] = set()
_registering = threading.Lock()


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A temporary path that becomes `path` if the block succeeds; else `path` stays as it was."""
    target = path.resolve()
    target.parent.mkdir(parents=True, exist_ok=True)
    temporary = target.with_name(f"{_prefix(target)}-{os.urandom(6).hex()}{path.suffix}")
    try:
        _begin(temporary)
        yield temporary
        with suppress(OSError):  # usually there is no earlier file
            temporary.chmod(stat.S_IMODE(target.stat().st_mode))
        temporary.replace(target)
    except BaseException as error:
        if isinstance(error, OSError) and error.errno and error.filename in (None, str(temporary)):
            error.filename = str(path)
        temporary.unlink(missing_ok=True)
        raise
    finally:
        _unfinished.discard(temporary)


@contextmanager
def probe_in(folder: Path) -> Iterator[Path]:
    """An empty hidden file, for as long as the block lasts."""
    if not folder.exists():
        folder.mkdir(parents=True, exist_ok=True)
    probe = folder / f".segshift-probe-{os.urandom(6).hex()}"
    try:
        _begin(probe)
        yield probe
    finally:
        with suppress(OSError):  # it may not have come about
            probe.unlink()
        _unfinished.discard(probe)


def _begin(temporary: Path) -> None:
    with _registering:
        _unfinished.add(temporary)
        temporary.touch()


def abandon_unfinished() -> None:
    """Remove the temporary files, and let no more begin. For a process that is about to end."""
    _registering.acquire()
    for temporary in list(_unfinished):
        with suppress(OSError):
            temporary.unlink()


def remove_leftovers(paths: Iterable[Path]) -> None:
    """Remove the temporary files that a killed process left in place of these."""
    prefixes = defaultdict(set)
    for target in map(Path.resolve, paths):
        prefixes[target.parent].add(_prefix(target))
    for folder, wanted in prefixes.items():
        for temporary in folder.glob(".segshift-*"):
            if temporary.name.rpartition("-")[0] in wanted:
                temporary.unlink(missing_ok=True)


def _prefix(target: Path) -> str:
    return f".segshift-{zlib.crc32(os.fsencode(target.name)):08x}"
