"""Decode video that can be read only once: from a pipe, or from an RTSP or HTTP address."""

import time
import urllib.request
from collections import deque
from collections.abc import Callable, Generator, Iterator
from contextlib import AbstractContextManager
from functools import partial
from http.client import HTTPException, HTTPResponse
from itertools import chain
from typing import Any
from urllib.error import HTTPError, URLError
from urllib.parse import quote, unquote, urlsplit

import av
from av.container import InputContainer
from av.video.reformatter import VideoReformatter

from segshift._errors import InputError
from segshift._runtime._parallel import thread_count
from segshift.io._decoding import ReadOptions
from segshift.io._ffmpeg import (
    FfmpegVideo,
    audio_stream,
    decode_or_skip,
    decode_packets,
    input_error,
    open_isolated,
)
from segshift.io._files import Address, Read
from segshift.io._frames import USUAL_RATE, Frame, FrameQueue, Sound, timed_out

_HIGHEST_RATE = 250
_MOST_AUDIO_CHUNKS = 1000  # some 20 seconds
_LOW_LATENCY = {"analyzeduration": "500000", "fpsprobesize": "0"}  # all that is studied is late

_Opener = Callable[[], AbstractContextManager[InputContainer]]


class Stream(FfmpegVideo):
    is_stream = True

    def __init__(
        self, opener: _Opener, reading: ReadOptions, is_live: bool, timeout: float | None
    ) -> None:
        self.files, self.is_live, self._reading = [], is_live, reading
        self._chunks: deque[av.AudioFrame] = deque(maxlen=_MOST_AUDIO_CHUNKS)
        self._queue = FrameQueue(self._decode(opener), is_live, timeout)
        try:
            self._first = self._queue.take()
        except InputError:
            self._queue.stop()
            raise
        if self._first is None:
            raise InputError("It has no frames.")

    def frames(self, start: int) -> Generator[Frame, None, None]:
        converter, item = VideoReformatter(), self._first
        try:
            while item is not None:
                seconds, (number, frame) = item
                if number >= start:
                    yield self.frame_of(number, seconds, frame, converter)
                item = self._queue.take()
        finally:
            self._queue.close()

    def sound(self) -> Sound | None:
        def arrived() -> av.AudioFrame | None:
            return self._chunks.popleft() if self._chunks else None

        return self._sound_of(arrived)

    def stop(self) -> None:
        self._queue.stop()

    def _decode(
        self, opener: _Opener
    ) -> Generator[tuple[float, tuple[int, av.VideoFrame]], None, None]:
        fault = "It cannot be opened as a video"
        try:
            with opener() as container:
                stream = self._read_header(container, self._reading)
                if self.is_live and self.rate > _HIGHEST_RATE:  # a guess from its clock's ticks
                    self.rate = USUAL_RATE
                stream.codec_context.thread_count = thread_count()
                # For a camera's Motion JPEG, FFmpeg would make the times up.
                by_clock = self.is_live and self._is_raw_stream
                packets = self._packets(container, stream)
                # A live stream loses packets.
                lossy = chain.from_iterable(map(decode_or_skip, packets))
                frames = lossy if self.is_live else decode_packets(packets)
                for number, (seconds, frame) in enumerate(self.timed(self._inspected(frames))):
                    if number == 0:
                        fault, start = "The video is damaged or broke off", time.monotonic()
                    yield (
                        time.monotonic() - start if by_clock and number else seconds,
                        (number, frame),
                    )
        except av.FFmpegError as error:  # its own message would have the address
            raise input_error(error, fault) from None

    def _packets(
        self, container: InputContainer, video: av.VideoStream
    ) -> Iterator["av.Packet[Any]"]:
        """Yield the video's packets, and queue the decoded sound."""
        audio = audio_stream(container)
        for packet in container.demux([video, audio] if audio else [video]):
            if packet.stream.type == "audio":
                self._chunks.extend(decode_or_skip(packet))
            else:
                yield packet

    def _inspected(self, frames: Iterator[av.VideoFrame]) -> Iterator[av.VideoFrame]:
        if (first := next(frames, None)) is not None:
            self._read_first_frame(first, self._reading)
            yield first
            yield from frames


def from_bytes(file: "Rejoined", is_live: bool) -> _Opener:
    return partial(open_isolated, file, **_LOW_LATENCY if is_live else {})


def from_rtsp(address: Address) -> _Opener:
    options = {
        "protocol_whitelist": "tcp,tls,rtp,udp",
        "rtsp_flags": "prefer_tcp",
        "tls_verify": "1",
    }
    options |= _LOW_LATENCY
    typed = address.scheme + address.typed[len(address.scheme) :]  # FFmpeg needs small letters
    timeout = address.timeout + 1  # the frame queue gives up first, and says why
    return partial(av.open, typed, "r", "rtsp", container_options=options, timeout=timeout)


class Rejoined:
    """A rejoined file gives the head that was already read from a stream, and then the rest."""

    def __init__(self, head: bytes, read: Read) -> None:
        self._head, self._read = head, read

    def read(self, size: int) -> bytes:
        data, self._head = self._head[:size], self._head[size:]
        return data or self._read(size)


class _NoRedirection(urllib.request.HTTPRedirectHandler):
    def redirect_request(self, *arguments: object) -> None:
        raise InputError(f"It redirects to {Address(str(arguments[-1]))}. Give that address.")


def fetch(address: Address) -> tuple[Read, bool]:
    """Return a reader of the HTTP body, and whether the body has a stated length.

    Only this address is fetched, whereas FFmpeg would follow redirections and playlists. The
    libraries' own messages are left out, since they might hold a password.
    """
    try:
        response = _response(address)
    except HTTPError as error:
        hint = " Give the right user:password@ in the address." * (error.code == 401)
        raise InputError(f"The server answered with status {error.code}.{hint}") from None
    except InputError:
        raise
    except (OSError, HTTPException, ValueError) as error:
        raise _connection_error(
            error.reason if isinstance(error, URLError) else error, address
        ) from None

    def read(size: int) -> bytes:
        try:
            if not (data := response.read1(size)) and response.length:
                raise HTTPException
        except (OSError, HTTPException) as error:
            raise _connection_error(error, address) from None
        return data

    return read, response.length is not None


def _response(address: Address) -> HTTPResponse:
    parts = urlsplit(address.typed)
    if not parts.hostname or parts.port == 0:  # asking for the port checks it
        raise ValueError
    plain = parts._replace(netloc=parts.netloc.rpartition("@")[2]).geturl()
    plain = quote(plain, safe="!#$%&'()*+,/:;=?@[]")
    passwords = urllib.request.HTTPPasswordMgrWithDefaultRealm()
    if parts.username:
        passwords.add_password(None, plain, unquote(parts.username), unquote(parts.password or ""))
    opener = urllib.request.build_opener(
        _NoRedirection,
        urllib.request.HTTPDigestAuthHandler(passwords),
        urllib.request.HTTPBasicAuthHandler(passwords),
    )
    response: HTTPResponse = opener.open(plain, timeout=address.timeout)
    return response


def _connection_error(error: object, address: Address) -> InputError:
    if isinstance(error, TimeoutError):
        return timed_out(address.timeout)
    if isinstance(error, ValueError):
        return InputError("The address is not valid. In a password, write / as %2F and # as %23.")
    cause = error.strerror if isinstance(error, OSError) else None
    return InputError(f"The connection failed ({cause})." if cause else "The connection broke off.")
