"""The standard input and output, for which `-` stands."""

import atexit
import errno
import io
import os
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache, partial
from pathlib import Path
from typing import IO, Any, TextIO, TypeVar, cast

from segshift._errors import InputError
from segshift.io._writing import probe_in, replacing

STANDARD_STREAM = Path("-")
Read = Callable[[int], bytes]  # gives what has arrived, up to so many bytes; none at the end

_Source = TypeVar("_Source")
_CHUNK = 1 << 20


class StdoutError(Exception):
    """The standard output takes no more, though its reader is still there. It says why."""


def name_of(source: _Source) -> _Source | Path:
    """An input as messages call it."""
    return Path("stdin") if source == STANDARD_STREAM else source


def standard_input() -> Read:
    """Past Python's buffer, whose lock a waiting thread would still hold at the exit."""
    if sys.stdin is None or sys.stdin.isatty():
        raise InputError("Nothing is piped in.")
    try:
        return partial(os.read, sys.stdin.fileno())
    except io.UnsupportedOperation:
        return sys.stdin.buffer.read


def on_disk(path: Path) -> Path:
    """The file itself, or a copy of the standard input that can be read many times."""
    return _copy_of(sys.stdin) if path == STANDARD_STREAM else path


@cache
def _copy_of(stdin: object) -> Path:
    return spooled(standard_input())


def spooled(read: Read) -> Path:
    """A temporary file with all that is left to read. It lasts as long as the process."""
    atexit.register((lifetime := ExitStack()).close)
    path = lifetime.enter_context(probe_in(Path(tempfile.gettempdir())))
    path.chmod(0o600)
    with path.open("wb") as file:
        while data := read(_CHUNK):
            file.write(data)
    return path


@contextmanager
def writing_stdout() -> Iterator[None]:
    """Tell the standard output's failures from those of files, and a closed pipe from the rest."""
    try:
        yield
    except OSError as error:
        if error.errno in (errno.EPIPE, errno.EINVAL):  # Windows gives the latter
            raise BrokenPipeError(errno.EPIPE, os.strerror(errno.EPIPE)) from None
        raise StdoutError(error.strerror or str(error)) from None


class _Stdout(io.BufferedIOBase):
    """It passes everything on at once, and leaves the real one open."""

    def writable(self) -> bool:
        return True

    def write(self, data: Any) -> int:
        with writing_stdout():
            written = sys.stdout.buffer.write(data)
            sys.stdout.buffer.flush()
        return written


@contextmanager
def output(path: Path) -> Iterator[IO[bytes]]:
    """A file that gets its name once it is whole, or the standard output."""
    if path == STANDARD_STREAM:
        yield cast(IO[bytes], _Stdout())
    else:
        with replacing(path) as temporary, temporary.open("wb") as file:
            yield file


def write_bytes(path: Path, data: bytes) -> None:
    with output(path) as file:
        file.write(data)


@contextmanager
def text_output(path: Path) -> Iterator[TextIO]:
    """UTF-8, with the same line ends on every system."""
    with output(path) as file:
        text = io.TextIOWrapper(file, "utf-8", "surrogateescape", newline="")
        try:
            yield text
            text.flush()
        finally:
            with suppress(OSError, StdoutError):  # an earlier error is the one to report
                text.detach()
