"""Find files, write them atomically, and handle the standard streams (`-`) and addresses.

It imports no NumPy, since the command needs it before any library has started a thread.
"""

import atexit
import codecs
import errno
import io
import os
import re
import shutil
import stat
import sys
import tempfile
import threading
import zlib
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from functools import cache, partial
from pathlib import Path, PurePath
from typing import IO, Any, TextIO, TypeVar, cast

from segshift._errors import InputError, UsageError

_IMAGE_SUFFIXES = frozenset(
    ".avif .bmp .gif .heic .heif .jfif .jp2 .jpe .jpeg .jpg .pbm .pgm .png .pnm .ppm .tga .tif "
    ".tiff .webp .czi .lif .nd2 .zarr".split()
)
JPEG_SIGNATURE = b"\xff\xd8\xff"
JPEG_2000_CODE_STREAM = b"\xff\x4f\xff\x51"
JPEG_2000_SIGNATURES = b"\0\0\0\x0cjP  ", JPEG_2000_CODE_STREAM
TIFF_SIGNATURES = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_IMAGE_START = re.compile(
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|II[*+]\0|MM\0[*+]|RIFF....WEBP|BM....\0"
    rb"|\0\0..ftyp(avi[fs]|he[iv][cxms]|m[is]f1)|\0\0\0\x0cjP  |P[1-6]\r?\n(#|\d+ \d+\s)",
    re.DOTALL,
)
_MICROSCOPE_STARTS = {"CZI": b"ZISRAWFILE", "LIF": rb"p\0\0\0....\*", "ND2": b"\xda\xce\xbe\n"}
_VIDEO_START = re.compile(
    rb"....(ftyp|moov|mdat|wide)|\x1aE\xdf\xa3|RIFF....AVI |FLV\x01|OggS"
    rb"|\0\0\x01\xba|0&\xb2u|G@[\0\x11]",
    re.DOTALL,
)

LIMITS = {"max_pixels": 1_000_000_000, "max_points": 100_000_000, "max_dimensions": 100_000}

_unfinished: set[Path] = set()
_registering = threading.Lock()

STANDARD_STREAM = Path("-")
Read = Callable[[int], bytes]  # gives what has arrived, up to so many bytes; none at the end
_Source = TypeVar("_Source")
_SPOOL_CHUNK = 1 << 20

DEFAULT_TIMEOUT = 10.0  # seconds
_SCHEMES = "http", "https", "rtsp", "rtsps"
_ADDRESS = re.compile(r"([a-z][a-z\d+]+)://.*|(camera):\d+", re.IGNORECASE | re.DOTALL)
# Up to the last @, since people type passwords with any characters in them.
_PASSWORD = re.compile(r"^(\w+://[^:/]*:).*@", re.DOTALL)
_QUERY_VALUE = re.compile(r"=(?!\d\d?(&|$))[^&]+")  # cameras have many names for a password


def starts_like_video(head: bytes) -> bool:
    """Tell whether a file that is known to be no image begins as a video does."""
    return bool(_VIDEO_START.match(head))


def starts_like_image(head: bytes) -> bool:
    return bool(_IMAGE_START.match(head))


def is_zarr(path: Path) -> bool:
    """Tell whether a folder is Zarr's, and so stands for one file."""
    return any(os.path.isfile(path / name) for name in (".zgroup", ".zarray", "zarr.json"))  # noqa: PTH113


def is_folder(path: Path) -> bool:
    return path.is_dir() and not is_zarr(path)


def microscope_format(path: Path) -> str | None:
    """Return the name of a microscope's own format, if the file is in one."""
    if not path.is_file():  # a pipe can be read only once
        return "OME-Zarr" if is_zarr(path) else None
    with path.open("rb") as file:
        head = file.read(16)
    is_old_nd2 = head.startswith(JPEG_2000_SIGNATURES) and path.suffix.lower() == ".nd2"
    found = (name for name, start in _MICROSCOPE_STARTS.items() if re.match(start, head, re.DOTALL))
    return "ND2" if is_old_nd2 else next(found, None)


def is_image(path: Path) -> bool:
    """Tell an image by its suffix or else its content, so that a damaged one is still reported."""
    if path.suffix.lower() in _IMAGE_SUFFIXES:
        return True
    if not path.is_file():  # a pipe can be read only once
        return False
    with path.open("rb") as file:
        return starts_like_image(file.read(32))


def images_in(folder: Path, *, recursive: bool) -> list[Path]:
    """Return a folder's images. Another suffix, as of a camera's raw file, rules a file out."""
    found = files_in(folder, _IMAGE_SUFFIXES | {""}, recursive=recursive)
    return [path for path in found if path.suffix or (os.access(path, os.R_OK) and is_image(path))]


def files_in(folder: Path, suffixes: frozenset[str], *, recursive: bool) -> list[Path]:
    """Return the files with these suffixes in natural order, without hidden files and folders."""
    found = []
    for entry in sorted(folder.iterdir(), key=natural_key):
        if entry.name.startswith("."):
            continue
        if not is_folder(entry):
            found += [entry] if entry.suffix.lower() in suffixes else []
        elif recursive and not folder.resolve().is_relative_to(entry.resolve()):  # no link loops
            found += files_in(entry, suffixes, recursive=True)
    return found


def natural_key(path: PurePath) -> tuple[list[int | str], str]:
    """Return a key that sorts frame2 before frame10."""
    parts = re.split(r"(\d+)", path.name.casefold())
    return [int(part) if index % 2 else part for index, part in enumerate(parts)], path.name


def require_within(name: str, given: int | None, size: int, description: str) -> None:
    """Refuse a `size` above the user's limit, or else the usual one: a header can promise any."""
    limit = given or LIMITS[name]
    if size > limit:
        raise InputError(
            f"It has {description}, and the limit is {limit:,}. If that is right and fits in "
            f"memory, raise `{name}`."
        )


def decode(data: bytes) -> tuple[str, str]:
    """Return the text, and the encoding that gives the bytes back with errors="surrogateescape"."""
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16", errors="replace"), "utf-16"
    if data.startswith(codecs.BOM_UTF8):
        return data.decode("utf-8-sig", errors="surrogateescape"), "utf-8-sig"
    try:
        return data.decode("utf-8"), "utf-8"
    except UnicodeDecodeError:  # numbers read alike in every code page
        return data.decode("cp1252", errors="surrogateescape"), "cp1252"


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a temporary path that replaces `path` only if the block succeeds."""
    target = path.resolve()
    target.parent.mkdir(parents=True, exist_ok=True)
    temporary = target.with_name(f"{_prefix(target)}-{os.urandom(6).hex()}{path.suffix}")
    try:
        _create_temporary(temporary)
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
def replacing_folder(path: Path) -> Iterator[Path]:
    """Yield a temporary folder that replaces `path`, and all in it, only if the block succeeds."""
    target = path.resolve()
    temporary = target.with_name(f"{_prefix(target)}-{os.urandom(6).hex()}")
    try:
        with _registering:
            _unfinished.add(temporary)
            temporary.mkdir(parents=True)
        yield temporary
        if target.is_dir():
            shutil.rmtree(target)
        temporary.replace(target)
    finally:
        _remove(temporary)
        _unfinished.discard(temporary)


def _remove(temporary: Path) -> None:
    if temporary.is_dir():
        shutil.rmtree(temporary, ignore_errors=True)
    else:
        temporary.unlink(missing_ok=True)


@contextmanager
def probe_in(folder: Path) -> Iterator[Path]:
    """Yield the path of an empty hidden file, which is removed when the block ends."""
    if not folder.exists():
        folder.mkdir(parents=True, exist_ok=True)
    probe = folder / f".segshift-probe-{os.urandom(6).hex()}"
    try:
        _create_temporary(probe)
        yield probe
    finally:
        with suppress(OSError):  # it may not have come about
            probe.unlink()
        _unfinished.discard(probe)


def _create_temporary(temporary: Path) -> None:
    with _registering:
        _unfinished.add(temporary)
        temporary.touch()


def abandon_unfinished() -> None:
    """Remove the temporary files and let no more begin, in a process that is about to end."""
    _registering.acquire()
    for temporary in list(_unfinished):
        with suppress(OSError):
            _remove(temporary)


def remove_leftovers(paths: Iterable[Path]) -> None:
    """Remove the temporary files that a killed process left in place of these."""
    prefixes = defaultdict(set)
    for target in map(Path.resolve, paths):
        prefixes[target.parent].add(_prefix(target))
    for folder, wanted in prefixes.items():
        for temporary in folder.glob(".segshift-*"):
            if temporary.name.rpartition("-")[0] in wanted:
                _remove(temporary)


def _prefix(target: Path) -> str:
    return f".segshift-{zlib.crc32(os.fsencode(target.name)):08x}"


class StdoutError(Exception):
    """The standard output takes no more, though its reader is still there. The text says why."""


def name_of(source: _Source) -> _Source | Path:
    """Return an input as messages call it: `-` becomes stdin."""
    return Path("stdin") if source == STANDARD_STREAM else source


def standard_input() -> Read:
    """Return a reader of stdin that skips Python's buffer, whose lock a thread may hold at exit."""
    if sys.stdin is None or sys.stdin.isatty():
        raise InputError("Nothing is piped in.")
    try:
        return partial(os.read, sys.stdin.fileno())
    except io.UnsupportedOperation:
        return sys.stdin.buffer.read


def on_disk(path: Path) -> Path:
    """Return the path itself, or for `-` that of a copy of stdin which can be read many times."""
    return _copy_of(sys.stdin) if path == STANDARD_STREAM else path


@cache
def _copy_of(stdin: object) -> Path:
    return spooled(standard_input())


def spooled(read: Read) -> Path:
    """Return a temporary file with all that is left to read. It lasts as long as the process."""
    atexit.register((lifetime := ExitStack()).close)
    path = lifetime.enter_context(probe_in(Path(tempfile.gettempdir())))
    path.chmod(0o600)
    with path.open("wb") as file:
        while data := read(_SPOOL_CHUNK):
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
    """This writer passes everything on to the standard output at once, and leaves that open."""

    def writable(self) -> bool:
        return True

    def write(self, data: Any) -> int:
        with writing_stdout():
            written = sys.stdout.buffer.write(data)
            sys.stdout.buffer.flush()
        return written


@contextmanager
def output(path: Path) -> Iterator[IO[bytes]]:
    """Yield a binary file that gets its name once it is whole, or for `-` the standard output."""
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
    """Yield `output` as a UTF-8 text file, with the same line ends on every system."""
    with output(path) as file:
        text = io.TextIOWrapper(file, "utf-8", "surrogateescape", newline="")
        try:
            yield text
            text.flush()
        finally:
            with suppress(OSError, StdoutError):  # an earlier error is the one to report
                text.detach()


def is_address(text: str) -> bool:
    return bool(_ADDRESS.fullmatch(text))


@dataclass(frozen=True)
class Address:
    """An address names a stream or a camera. It prints without passwords: only `typed` has them."""

    typed: str = field(repr=False)
    timeout: float = DEFAULT_TIMEOUT

    def __str__(self) -> str:
        return _QUERY_VALUE.sub("=***", _PASSWORD.sub(r"\1***@", self.typed))

    @property
    def scheme(self) -> str:
        scheme = self.typed.partition(":")[0].lower()
        if scheme not in _SCHEMES and self.camera is None:
            raise UsageError(f"An address must begin with one of {', '.join(_SCHEMES)}: {self}.")
        return scheme

    @property
    def camera(self) -> int | None:
        rest = self.typed.partition(":")[2]
        return int(rest) if rest.isdigit() else None

    @property
    def stem(self) -> str:
        """Return the name that results are called after."""
        return "stream" if self.camera is None else f"camera{self.camera}"
