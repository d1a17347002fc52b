"""Decode a video with FFmpeg, and scan and seek in a video file.

Times always rise. Where a clock starts again, or in a transport stream leaps by over 10 seconds,
picture and sound go straight on. YCgCo, ICtCp and other rare colour matrices are not supported.
"""

import errno
import math
import zlib
from array import array
from bisect import bisect_right
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from fractions import Fraction
from functools import partial
from itertools import islice, pairwise
from pathlib import Path
from typing import Any

import av
import numpy as np
from av.container import InputContainer
from av.stream import Disposition
from av.video.reformatter import VideoReformatter

from segshift._errors import InputError
from segshift._runtime._parallel import thread_count
from segshift._types import Array
from segshift.io._decoding import ReadOptions, not_supported, upright
from segshift.io._frames import (
    BT709,
    LONGEST_GAP,
    UNSPECIFIED,
    USUAL_RATE,
    CodedFrame,
    DisplayInfo,
    Frame,
    Sound,
    Video,
    is_high_definition,
)
from segshift.pixels._colour_spaces import coded_profile
from segshift.pixels._image import sampled
from segshift.pixels._ranges import Stretch

_NO_TIMESTAMPS, _MAY_JUMP = 0x80, 0x200  # among a format's flags
# By their numbers in ITU-T H.273. FFmpeg's converter has none of these.
_UNSUPPORTED_MATRICES = {8: "YCgCo", 10: "BT.2020 with constant luminance", 11: "SMPTE 2085"}
_UNSUPPORTED_MATRICES |= {14: "ICtCp", 15: "IPT-C2", 16: "YCgCo-Re", 17: "YCgCo-Ro"}
_UNSUPPORTED_ERRNOS = errno.ENOSYS, errno.ENOTSUP

_HEADER_SLACK = 0.5  # seconds by which the header of an intact file may overstate
_SEEK_SLACK = 300  # frames; some formats land after the position that is asked for
_INSPECTED_PACKETS = 20  # more than a run of B-frames


def open_isolated(file: Any, **settings: str) -> InputContainer:
    """Return a container of these bytes alone: FFmpeg may open no file or address they name."""
    options: dict[str, Any] = {"container_options": {"protocol_whitelist": "", **settings}}
    if int(av.__version__.partition(".")[0]) < 19:  # else it refuses tags that are not UTF-8
        options["metadata_errors"] = "replace"
    container: InputContainer = av.open(file, "r", **options)
    return container


@contextmanager
def open_container(path: Path) -> Iterator[InputContainer]:
    # Given a name, FFmpeg would read `a:b.mp4` as a protocol and `%d` as a pattern.
    with path.open("rb") as file, open_isolated(file) as container:
        yield container


def audio_stream(container: InputContainer) -> av.AudioStream | None:
    streams = container.streams.best("audio"), *container.streams.audio
    usable = (one for one in streams if isinstance(one, av.AudioStream) and one.codec_context)
    return next((one for one in usable if one.channels), None)


def decode_or_skip(packet: "av.Packet[Any]") -> list[Any]:
    """Return a packet's frames, or none if it is damaged."""
    with suppress(av.FFmpegError):
        return packet.decode()
    return []


def input_error(error: av.FFmpegError, damage: str) -> InputError:
    """Return the error to raise: that FFmpeg lacks a feature, or else the `damage` message."""
    if error.errno in _UNSUPPORTED_ERRNOS or isinstance(error, av.error.PatchWelcomeError):
        return not_supported(f"a feature that FFmpeg lacks ({error.strerror})")
    return InputError(f"{damage} ({error.strerror}).")


def decode_packets(packets: Iterable["av.Packet[Any]"]) -> Iterator[av.VideoFrame]:
    """Yield the decoded frames. A recording may begin anywhere, so skip errors before the first."""
    has_begun, early_error = False, None
    for packet in packets:
        try:
            frames = packet.decode()
        except av.FFmpegError as error:
            if has_begun:
                raise
            frames, early_error = [], early_error or error
        has_begun |= bool(frames)
        yield from frames
    if early_error and not has_begun:
        raise early_error


class Clock:
    """A clock gives rising times in one pass through a video, though timestamps fail or restart."""

    def __init__(self, rate: Fraction, may_jump: bool) -> None:
        """Start at 0. In a format that `may_jump`, a long gap is where recordings were joined."""
        self._rate, self._may_jump = rate, may_jump
        self._origin: float | None = None  # the stamp that stands for time 0
        self._frames, self._last, self._was_tie = 0, 0.0, False

    def next_time(self, stamp: float | None) -> float:
        interval = float(1 / self._rate)
        if self._origin is None:
            time = float(self._frames / self._rate)
            self._origin = None if stamp is None else stamp - time
        else:
            time = self._last + interval if stamp is None else stamp - self._origin
            step = time - self._last
            # One stamp that is used twice must not move all the later ones.
            self._was_tie = -interval / 2 < step <= 0 and not self._was_tie
            if self._was_tie:
                time = self._last + interval / 10
            elif step <= 0 or (self._may_jump and step > LONGEST_GAP * max(1, interval)):
                self._origin += step - interval
                time = self._last + interval
        self._frames, self._last = self._frames + 1, time
        return time


class FfmpegVideo(Video):
    """Files and streams share this way to time FFmpeg's frames and convert them to RGB."""

    def _read_header(self, container: InputContainer, reading: ReadOptions) -> av.VideoStream:
        """Note the rate, pixel aspect and sound in the header, and return the video stream."""
        stream, audio = _main_stream(container), audio_stream(container)
        reading.require_size(stream.codec_context.width, stream.codec_context.height)
        self._aspect = stream.sample_aspect_ratio or Fraction(1)
        self._is_raw_stream = bool(container.format.flags & _NO_TIMESTAMPS)
        self._may_jump = bool(container.format.flags & _MAY_JUMP)
        # An AVI numbers its frames as they are stored, and B-frames are shown in another order.
        self._uses_dts = container.format.name == "avi" and stream.codec_context.has_b_frames
        # Without a container, the demuxer makes a rate up.
        own = stream.codec_context.framerate if self._is_raw_stream else None
        self.rate = Fraction(own or stream.average_rate or stream.guessed_rate or USUAL_RATE)
        self._audio = None if audio is None else (audio.rate, audio.channels)
        return stream

    def _read_first_frame(self, first: av.VideoFrame, reading: ReadOptions) -> None:
        """Note the first frame's size, time, orientation and colours."""
        reading.require_size(first.width, first.height)
        if matrix := _UNSUPPORTED_MATRICES.get(first.colorspace):
            raise not_supported(f"the colour matrix {matrix}")
        self._size = first.width, first.height
        self._origin, self._orientation = first.time or 0.0, _orientation_of(first)
        self._stretch = Stretch.of(_grey16(first)) if _is_deep_grey(first) else None
        colours = first.color_primaries, first.color_trc
        profile = coded_profile(*colours)
        aspect = 1 / self._aspect if self._orientation > 4 else self._aspect
        self.look = DisplayInfo(aspect, profile, *(colours if profile else ()))

    def timed(self, frames: Iterable[av.VideoFrame]) -> Iterator[tuple[float, av.VideoFrame]]:
        """Yield all the frames from the first on, each with the seconds since that."""
        clock = Clock(self.rate, self._may_jump)
        for number, frame in enumerate(frames):
            if (frame.width, frame.height) != self._size and not self.later_notes:
                sizes = f"{frame.width}x{frame.height} at frame {number}"
                self.later_notes = (f"changes its size to {sizes}. All is scaled to the first.",)
            ticks = frame.dts if self._uses_dts else frame.pts
            stamp = None if ticks is None or not frame.time_base else float(ticks * frame.time_base)
            yield clock.next_time(stamp), frame

    def _sound_of(self, next_chunk: Callable[[], Any]) -> Sound | None:
        return self._audio and Sound(*self._audio, self._origin, next_chunk, self._may_jump)

    def frame_of(
        self, number: int, time: float, coded: av.VideoFrame, converter: VideoReformatter
    ) -> Frame:
        pixels = self.rgb(coded, converter)
        if not self.keeps_coded or self._stretch or self._orientation != 1:
            return Frame(number, time, pixels)
        frame = CodedFrame(number, time, pixels)
        frame.coded = coded
        return frame

    def rgb(self, frame: av.VideoFrame, converter: VideoReformatter) -> Array:
        if self._stretch:
            deep = converter.reformat(frame, *self._size, "gray16le")
            pixels = self._stretch.to_rgb8(_grey16(deep))
        else:
            rgb = _in_rgb(converter, frame, self._size, threads=thread_count())
            pixels = rgb.to_ndarray()
        return np.ascontiguousarray(upright(pixels, self._orientation))

    def thumbnail(
        self, frame: av.VideoFrame, size: tuple[int, int], sampler: VideoReformatter
    ) -> Array:
        """Return a point-sampled RGB thumbnail of `size` columns and rows, not turned upright."""
        if self._stretch:
            return self._stretch.to_rgb8(sampled(_grey16(frame), size))
        return _in_rgb(sampler, frame, size, interpolation="POINT", threads=1).to_ndarray().copy()


def _main_stream(container: InputContainer) -> av.VideoStream:
    streams = [container.streams.best("video"), *container.streams.video]
    moving = (one for one in streams if one and not one.disposition & Disposition.attached_pic)
    stream = next(moving, None)
    # FFmpeg would also play a text file, as a terminal animation.
    if not isinstance(stream, av.VideoStream) or container.format.name == "tty":
        raise InputError("It has no video. Give a video, or a folder of its frames.")
    if stream.codec_context is None:
        raise InputError("FFmpeg has no decoder for its codec. Convert it to H.264.")
    return stream


def _in_rgb(
    converter: VideoReformatter, frame: av.VideoFrame, size: tuple[int, int], **options: Any
) -> av.VideoFrame:
    if frame.colorspace == UNSPECIFIED and is_high_definition(frame.width, frame.height):
        frame.colorspace = BT709
    try:
        return converter.reformat(frame, *size, "rgb24", **options)
    except av.FFmpegError as error:
        if error.errno not in _UNSUPPORTED_ERRNOS:
            raise
        codes = f"{frame.color_primaries}, {frame.color_trc} and {frame.colorspace}"
        raise not_supported(f"the primaries, transfer and matrix {codes} of H.273") from error


def _is_deep_grey(frame: av.VideoFrame) -> bool:
    """Tell deep grey, as from a thermal camera, which may use a small part of its range."""
    return frame.format.name.startswith("gray1")


def _grey16(frame: av.VideoFrame) -> Array:
    return frame.to_ndarray(format="gray16le")[..., None]


def _orientation_of(frame: av.VideoFrame) -> int:
    """Return the EXIF orientation nearest to the frame's display matrix, which can mirror too."""
    matrix = frame.side_data.get("DISPLAYMATRIX")
    if matrix is None:
        return 1
    # A stored (x, y) is shown at (ax + cy, bx + dy).
    a, b, _, c, d = map(int, np.frombuffer(bytes(matrix), np.int32)[:5])
    if abs(a) >= abs(b):
        return [[1, 4], [2, 3]][a < 0][d < 0]
    return [[5, 8], [6, 7]][c < 0][b < 0]


class VideoFile(FfmpegVideo):
    def __init__(self, path: Path, reading: ReadOptions) -> None:
        self.files = [path]
        self._stamps, self._can_seek = array("q"), True  # of the frames that were passed over
        try:
            with open_container(path) as container:
                stream = self._read_header(container, reading)
                self._stream_index, self.length = stream.index, stream.frames or None
                # FFmpeg shortens an AVI's duration to fit a cut file, but leaves its frame count.
                counted = stream.frames / self.rate if container.format.name == "avi" else 0
                self._duration = max((container.duration or 0) / av.time_base, float(counted))
        except av.FFmpegError as error:
            raise input_error(error, "It is not a video, or it is damaged") from error
        with self.decoder() as (container, stream):
            if (first := next(decode_packets(container.demux(stream)), None)) is None:
                raise InputError("It has no frames.")
            has_b_frames = stream.codec_context.has_b_frames
        self._read_first_frame(first, reading)
        if has_b_frames and not (self._uses_dts or self._is_raw_stream):
            with suppress(InputError):  # `frames` reports it in its turn
                self._uses_dts = self._is_stamped_as_stored()

    def _is_stamped_as_stored(self) -> bool:
        """Tell whether timestamps are in decoding order, as in a remuxed AVI or raw stream."""
        with self.decoder() as (container, stream):
            packets = list(islice(container.demux(stream), _INSPECTED_PACKETS))
            if _ever_decreases([one.pts for one in packets]):
                return False
            return _ever_decreases([one.pts for one in decode_packets(packets)])

    def frames(self, start: int) -> Generator[Frame, None, None]:
        converter = VideoReformatter()  # a frame on its own would set up a new one
        with self.decoder() as (container, stream):
            for number, timed in enumerate(self.timed(decode_packets(container.demux(stream)))):
                if number >= start:
                    yield self.frame_of(number, *timed, converter)
                elif number == len(self._stamps) and not self._uses_dts:
                    self._note_stamp(timed[1].pts)

    def _note_stamp(self, stamp: int | None) -> None:
        if stamp is not None and (not self._stamps or stamp > self._stamps[-1]):
            self._stamps.append(stamp)
        else:  # a stamp no longer names one frame
            self._stamps, self._can_seek = array("q"), False

    def pixels_again(self, start: int) -> Generator[Array, None, None]:
        """Yield pixels from frame `start` on, by seeking if timestamps allow, else from frame 0."""
        for target in start, start - _SEEK_SLACK:
            if self._can_seek and target > 0 and start < len(self._stamps):
                for pixels in self._pixels_after_seek(target, start):
                    yield pixels
                    start += 1
        yield from super().pixels_again(start)

    def _pixels_after_seek(self, target: int, start: int) -> Iterator[Array]:
        """Yield frames for as long as they are the very ones that the first pass saw."""
        converter, has_key = VideoReformatter(), False
        with self.decoder() as (container, stream), suppress(av.FFmpegError):
            container.seek(self._stamps[target], stream=stream)
            for frame in decode_packets(container.demux(stream)):
                has_key |= frame.key_frame
                if frame.pts is None or start == len(self._stamps):
                    return
                if frame.pts >= self._stamps[start]:
                    if frame.pts > self._stamps[start] or not has_key:
                        return
                    yield self.rgb(frame, converter)
                    start += 1

    def sound(self) -> Sound | None:
        def chunks() -> Iterator[av.AudioFrame]:
            with suppress(av.FFmpegError), open_container(self.files[0]) as container:
                for packet in container.demux(audio_stream(container)):
                    yield from decode_or_skip(packet)

        return self._sound_of(partial(next, chunks(), None))

    def unreached_duration(self, last_time: float) -> float | None:
        """Return the header's duration in seconds, if the content ends well before it.

        Some formats just end where they are cut. A header counts a late start and sound too.
        """
        least, reached = self._duration - _HEADER_SLACK, last_time + float(1 / self.rate)
        with suppress(av.FFmpegError), open_container(self.files[0]) as container:
            packets = container.demux()
            while reached < least and (packet := next(packets, None)) is not None:
                if packet.pts is not None and packet.time_base:
                    end = (packet.pts + (packet.duration or 0)) * packet.time_base
                    reached = max(reached, float(end))
        return self._duration if reached < least else None

    @contextmanager
    def decoder(self) -> Iterator[tuple[InputContainer, av.VideoStream]]:
        with open_container(self.files[0]) as container:
            stream = container.streams[self._stream_index]
            assert isinstance(stream, av.VideoStream)
            stream.codec_context.thread_count = thread_count()
            try:
                yield container, stream
            except av.FFmpegError as error:
                raise input_error(error, "The video is damaged or cut short") from error


def _ever_decreases(stamps: list[int | None]) -> bool:
    return any(a > b for a, b in pairwise(one for one in stamps if one is not None))


class FileScan:
    """A scan knows each frame by its time and checksum, since many formats seek inexactly."""

    def __init__(self, video: VideoFile, size: tuple[int, int]) -> None:
        self._video, self._size, self.times = video, size, array("d")
        self._checksums, self._stated = array("I"), array("d")  # the times as the file has them
        # The frames from which decoding can begin, and their time stamps.
        self._key_frames, self._stamps = array("q"), array("q")

    def thumbnails(self) -> Generator[Array, None, None]:
        sampler = VideoReformatter()
        with self._video.decoder() as (container, stream):
            frames = self._video.timed(decode_packets(container.demux(stream)))
            for number, (time, frame) in enumerate(frames):
                thumbnail = self._video.thumbnail(frame, self._size, sampler)
                if frame.key_frame and frame.pts is not None:
                    self._key_frames.append(number)
                    self._stamps.append(frame.pts)
                self.times.append(time)
                self._stated.append(math.nan if frame.pts is None else frame.time)
                self._checksums.append(zlib.crc32(thumbnail.data))
                yield thumbnail

    def frames(self, numbers: Sequence[int]) -> Iterator[Frame]:
        converter, done = VideoReformatter(), 0
        for fetch in self._by_seeking, self._by_counting:
            with closing(fetch(numbers[done:])) as found:
                for frame in found:
                    pixels = self._video.rgb(frame, converter)
                    yield Frame(numbers[done], self.times[numbers[done]], pixels)
                    done += 1
            if done == len(numbers):
                return
        raise InputError("The file changed while it was read.")

    def _by_counting(self, numbers: Sequence[int]) -> Generator[av.VideoFrame, None, None]:
        wanted = set(numbers)
        with self._video.decoder() as (container, stream):
            for number, frame in zip(
                range(numbers[-1] + 1), decode_packets(container.demux(stream)), strict=False
            ):
                if number in wanted:
                    yield frame

    def _by_seeking(self, numbers: Sequence[int]) -> Generator[av.VideoFrame, None, None]:
        """Yield the frames by seeking to key frames. End early at one that is not found so."""
        with self._video.decoder() as (container, stream):
            ahead, reached = decode_packets(container.demux(stream)), 0
            for number in numbers:
                key = bisect_right(self._key_frames, number) - 1
                is_near = key < 0 or self._key_frames[key] <= reached
                frame = self._find_ahead(number, ahead) if is_near else None
                # Some formats land after the position that is asked for.
                for earlier in range(key, max(key - 3, -1), -1):
                    if frame is None:
                        ahead = _decode_from(self._stamps[earlier], container, stream)
                        frame = self._find_ahead(number, ahead)
                if frame is None:
                    return
                yield frame
                reached = number

    def _find_ahead(self, number: int, ahead: Iterator[av.VideoFrame]) -> av.VideoFrame | None:
        try:
            for frame in ahead:
                if frame.pts is None or not frame.time <= self._stated[number]:
                    break
                if frame.time == self._stated[number]:
                    thumbnail = self._video.thumbnail(frame, self._size, VideoReformatter())
                    return frame if zlib.crc32(thumbnail.data) == self._checksums[number] else None
        except av.FFmpegError:
            pass
        return None


def _decode_from(
    stamp: int, container: InputContainer, stream: av.VideoStream
) -> Iterator[av.VideoFrame]:
    container.seek(stamp, stream=stream)
    yield from container.decode(stream)
