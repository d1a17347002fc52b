"""The standard input and output, for which `-` stands."""

import atexit
import io
import os
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache, partial
from pathlib import Path
from typing import IO, TextIO, TypeVar

from segshift._errors import InputError
from segshift.io._writing import probe_in, replacing

STANDARD_STREAM = Path("-")
Read = Callable[[int], bytes]  # gives what has arrived, up to so many bytes; none at the end

_Source = TypeVar("_Source")
_CHUNK = 1 << 20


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
def output(path: Path) -> Iterator[IO[bytes]]:
    """A file that gets its name once it is whole, or the standard output."""
    if path == STANDARD_STREAM:
        yield sys.stdout.buffer
        sys.stdout.buffer.flush()
    else:
        with replacing(path) as temporary, temporary.open("wb") as file:
            yield file


@contextmanager
def text_output(path: Path) -> Iterator[TextIO]:
    """UTF-8, with the same line ends on every system."""
    with output(path) as file:
        text = io.TextIOWrapper(file, "utf-8", "surrogateescape", newline="", write_through=True)
        try:
            yield text
        finally:
            with suppress(OSError):  # the file itself reports it again
                text.detach()
