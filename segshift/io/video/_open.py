"""Telling by its content what kind of video a source holds."""

import re
from pathlib import Path

from segshift._errors import InputError, OptionError
from segshift.io._files import TIFF_SIGNATURES
from segshift.io._npy import NPY_SIGNATURE
from segshift.io._streams import STANDARD_STREAM, Read, spooled, standard_input
from segshift.io.images._decoded import Reading, decoding
from segshift.io.video._frames import Video
from segshift.io.video._stills import Animation, ArrayStack, FrameFolder
from segshift.io.video.streams._address import Address

_USUAL = Reading()
_HEAD, _LEAST_HEAD = 4096, 256  # bytes
_PLAYLIST = re.compile(
    rb"\A\W*(EXTM3U|ffconcat|playlist\]|v=0\r?\n)|<(\w+:)?(MPD|CompositionPlaylist|playlist|asx)\b",
    re.IGNORECASE,
)
_MP4 = re.compile(rb"....(ftyp|moov|mdat|wide)", re.DOTALL)


def open_video(source: Path | Address, reading: Reading = _USUAL) -> Video:
    """What comes from a pipe or an address can be gone through only once."""
    if isinstance(source, Address):
        return _open_address(source, reading)
    if source == STANDARD_STREAM:
        return _open_bytes(standard_input(), reading)
    if source.is_dir():
        return FrameFolder(source, reading)
    if source.is_fifo():
        return _open_bytes(source.open("rb", buffering=0).read, reading)
    with source.open("rb") as file:
        head = _checked(file.read(_HEAD))
    with decoding("file"):
        if head.startswith(NPY_SIGNATURE):
            return ArrayStack(source, reading)
        if head.startswith(TIFF_SIGNATURES):
            from segshift.io.video._tiff_stack import TiffStack  # tifffile is slow to import

            return TiffStack(source, reading)
        if _is_webp(head):
            return Animation(source, reading)
    from segshift.io.video._file import VideoFile

    return VideoFile(source, _for_video(reading))


def require_rewindable(source: Path | Address) -> None:
    """Refuse to go backwards through what can be read only once, before any of it is read."""
    if isinstance(source, Address) or source == STANDARD_STREAM or source.is_fifo():
        kind = "live source or an address" if isinstance(source, Address) else "pipe"
        raise OptionError(f"`backward` cannot go back in a {kind}. Save the video to a file first.")


def _open_address(address: Address, reading: Reading) -> Video:
    if address.scheme == "camera" and address.camera is not None:
        from segshift.io.video.streams._camera import Camera

        _for_video(reading)
        return Camera(address.camera, address.timeout)
    from segshift.io.video.streams import _http, _stream

    if address.scheme.startswith("http"):
        read, has_length = _http.fetch(address)
        return _open_bytes(read, reading, not has_length, address.timeout)
    return _stream.Stream(_stream.from_rtsp(address), _for_video(reading), True, address.timeout)


def _open_bytes(
    read: Read, reading: Reading, is_live: bool = False, timeout: float | None = None
) -> Video:
    from segshift.io.video.streams._stream import Rejoined, Stream, from_bytes

    head = b""
    while len(head) < (_HEAD if _MP4.match(head) else _LEAST_HEAD) and (more := read(_HEAD)):
        head += more
    whole = Rejoined(_checked(head), read)
    # These must be read out of order; an MP4 need not be if it comes in fragments.
    is_stack = head.startswith((NPY_SIGNATURE, *TIFF_SIGNATURES)) or _is_webp(head)
    if is_stack or (_MP4.match(head) and b"mvex" not in head):
        return open_video(spooled(whole.read), reading)
    return Stream(from_bytes(whole, is_live), _for_video(reading), is_live, timeout)


def _checked(head: bytes) -> bytes:
    if not head:
        raise InputError("The file is empty.")
    if _PLAYLIST.search(head.partition(b"\0")[0]):
        raise InputError(
            "It is a playlist, which names other files or addresses. Give the video itself."
        )
    return head


def _is_webp(head: bytes) -> bool:
    return head[:4] + head[8:12] == b"RIFFWEBP"


def _for_video(reading: Reading) -> Reading:
    if reading.bands or reading.nodata is not None:
        raise OptionError("`bands` and `nodata` apply to images and stacks, not to a video file.")
    reading.require_scene()
    return reading
