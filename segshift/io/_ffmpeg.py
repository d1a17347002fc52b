"""Decoding a video with FFmpeg, and scanning and seeking in a video file."""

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
from segshift.io._decoding import Reading, not_supported, upright
from segshift.io._frames import (
    BT709,
    LONGEST_GAP,
    UNSPECIFIED,
    USUAL_RATE,
    CodedFrame,
    Frame,
    Look,
    Sound,
    Video,
    is_high_definition,
)
from segshift.pixels._colour_spaces import coded_profile
from segshift.pixels._image import sampled
from segshift.pixels._ranges import Stretch

_NO_TIMESTAMPS, _MAY_JUMP = 0x80, 0x200  # among a format's flags
# By their numbers in ITU-T H.273. FFmpeg's converter has none of these.
_FOREIGN_MATRICES = {8: "YCgCo", 10: "BT.2020 with constant luminance", 11: "SMPTE 2085"}

_HEADER_SLACK = 0.5  # seconds by which the header of an intact file may overstate
_SEEK_SLACK = 300  # frames; some formats land after the place that is asked for
_INSPECTED = 20  # packets; more than a run of B-frames

_FOREIGN_MATRICES |= {14: "ICtCp", 15: "IPT-C2", 16: "YCgCo-Re", 17: "YCgCo-Ro"}
_LACKING = errno.ENOSYS, errno.ENOTSUP


def alone(file: Any, **settings: str) -> InputContainer:
    """These bytes alone: FFmpeg may open no file and no address, whatever they say."""
    options: dict[str, Any] = {"container_options": {"protocol_whitelist": "", **settings}}
    if int(av.__version__.partition(".")[0]) < 19:  # else it refuses tags that are not UTF-8
        options["metadata_errors"] = "replace"
    container: InputContainer = av.open(file, "r", **options)
    return container


def sound_in(container: InputContainer) -> av.AudioStream | None:
    streams = container.streams.best("audio"), *container.streams.audio
    usable = (one for one in streams if isinstance(one, av.AudioStream) and one.codec_context)
    return next((one for one in usable if one.channels), None)


def tolerant(packet: "av.Packet[Any]") -> list[Any]:
    """Its frames, or none if it is damaged."""
    with suppress(av.FFmpegError):
        return packet.decode()
    return []


def failure(error: av.FFmpegError, damage: str) -> InputError:
    """Return the error for a sound video that FFmpeg cannot read, or else that with `damage`."""
    if error.errno in _LACKING or isinstance(error, av.error.PatchWelcomeError):
        return not_supported(f"a feature that FFmpeg lacks ({error.strerror})")
    return InputError(f"{damage} ({error.strerror}).")


def pictures_in(packets: Iterable["av.Packet[Any]"]) -> Iterator[av.VideoFrame]:
    """Decode them. A recording may begin anywhere, so errors before its first frame are none."""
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
    """Gives rising times for one pass through a video, from stamps that may fail or restart."""

    def __init__(self, rate: Fraction, may_jump: bool) -> None:
        """In a format that `may_jump`, a long gap is where two recordings were joined."""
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


class Decoded(Video):
    def _meet(self, container: InputContainer, reading: Reading) -> av.VideoStream:
        """Take in what the header says."""
        stream, audio = _main_stream(container), sound_in(container)
        reading.require_size(stream.codec_context.width, stream.codec_context.height)
        self._aspect = stream.sample_aspect_ratio or Fraction(1)
        self._is_bare = bool(container.format.flags & _NO_TIMESTAMPS)
        self._may_jump = bool(container.format.flags & _MAY_JUMP)
        # An AVI numbers its frames as they are stored, and B-frames are shown in another order.
        self._is_shuffled = container.format.name == "avi" and stream.codec_context.has_b_frames
        # Without a container, the demuxer makes a rate up.
        own = stream.codec_context.framerate if self._is_bare else None
        self.rate = Fraction(own or stream.average_rate or stream.guessed_rate or USUAL_RATE)
        self._audio = None if audio is None else (audio.rate, audio.channels)
        return stream

    def _see(self, first: av.VideoFrame, reading: Reading) -> None:
        """Take in what the first frame says."""
        reading.require_size(first.width, first.height)
        if matrix := _FOREIGN_MATRICES.get(first.colorspace):
            raise not_supported(f"the colour matrix {matrix}")
        self._size = first.width, first.height
        self._origin, self._orientation = first.time or 0.0, _orientation_of(first)
        self._stretch = Stretch.of(_measured(first)) if _is_measurement(first) else None
        colours = first.color_primaries, first.color_trc
        profile = coded_profile(*colours)
        aspect = 1 / self._aspect if self._orientation > 4 else self._aspect
        self.look = Look(aspect, profile, *(colours if profile else ()))

    def timed(self, frames: Iterable[av.VideoFrame]) -> Iterator[tuple[float, av.VideoFrame]]:
        """Yield all the frames from the first on, each with the seconds since that."""
        clock = Clock(self.rate, self._may_jump)
        for number, frame in enumerate(frames):
            if (frame.width, frame.height) != self._size and not self.later_notes:
                sizes = f"{frame.width}x{frame.height} at frame {number}"
                self.later_notes = (f"changes its size to {sizes}. All is scaled to the first.",)
            ticks = frame.dts if self._is_shuffled else frame.pts
            stamp = None if ticks is None or not frame.time_base else float(ticks * frame.time_base)
            yield clock.next_time(stamp), frame

    def _sound_of(self, next_piece: Callable[[], Any]) -> Sound | None:
        return self._audio and Sound(*self._audio, self._origin, next_piece, self._may_jump)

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
            pixels = self._stretch.to_rgb8(_measured(deep))
        else:
            rgb = _in_rgb(converter, frame, self._size, threads=thread_count())
            pixels = rgb.to_ndarray()
        return np.ascontiguousarray(upright(pixels, self._orientation))

    def glimpse(
        self, frame: av.VideoFrame, size: tuple[int, int], sampler: VideoReformatter
    ) -> Array:
        """So many columns and rows of single RGB pixels, as they are stored."""
        if self._stretch:
            return self._stretch.to_rgb8(sampled(_measured(frame), size))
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
        if error.errno not in _LACKING:
            raise
        codes = f"{frame.color_primaries}, {frame.color_trc} and {frame.colorspace}"
        raise not_supported(f"the primaries, transfer and matrix {codes} of H.273") from error


def _is_measurement(frame: av.VideoFrame) -> bool:
    """Deep grey, as from a thermal camera: it may use a small part of its range."""
    return frame.format.name.startswith("gray1")


def _measured(frame: av.VideoFrame) -> Array:
    return frame.to_ndarray(format="gray16le")[..., None]


def _orientation_of(frame: av.VideoFrame) -> int:
    """The EXIF orientation nearest to the frame's display matrix, which can mirror too."""
    matrix = frame.side_data.get("DISPLAYMATRIX")
    if matrix is None:
        return 1
    # A stored (x, y) is shown at (ax + cy, bx + dy).
    a, b, _, c, d = map(int, np.frombuffer(bytes(matrix), np.int32)[:5])
    if abs(a) >= abs(b):
        return [[1, 4], [2, 3]][a < 0][d < 0]
    return [[5, 8], [6, 7]][c < 0][b < 0]


@contextmanager
def opened(path: Path) -> Iterator[InputContainer]:
    # Given a name, FFmpeg would read `a:b.mp4` as a protocol and `%d` as a pattern.
    with path.open("rb") as file, alone(file) as container:
        yield container


class VideoFile(Decoded):
    def __init__(self, path: Path, reading: Reading) -> None:
        self.files = [path]
        self._stamps, self._can_seek = array("q"), True  # of the frames that were passed over
        try:
            with opened(path) as container:
                stream = self._meet(container, reading)
                self._stream_index, self.length = stream.index, stream.frames or None
                # FFmpeg shortens an AVI's duration to fit a cut file, but leaves its frame count.
                counted = stream.frames / self.rate if container.format.name == "avi" else 0
                self._duration = max((container.duration or 0) / av.time_base, float(counted))
        except av.FFmpegError as error:
            raise failure(error, "It is not a video, or it is damaged") from error
        with self.decoder() as (container, stream):
            if (first := next(pictures_in(container.demux(stream)), None)) is None:
                raise InputError("It has no frames.")
            has_b_frames = stream.codec_context.has_b_frames
        self._see(first, reading)
        if has_b_frames and not (self._is_shuffled or self._is_bare):
            with suppress(InputError):  # `frames` reports it in its turn
                self._is_shuffled = self._is_stamped_as_stored()

    def _is_stamped_as_stored(self) -> bool:
        """Notice a copy of an AVI's or a bare stream's packets in another container."""
        with self.decoder() as (container, stream):
            packets = list(islice(container.demux(stream), _INSPECTED))
            if _falls([one.pts for one in packets]):
                return False
            return _falls([one.pts for one in pictures_in(packets)])

    def frames(self, start: int) -> Generator[Frame, None, None]:
        converter = VideoReformatter()  # a frame on its own would set up a new one
        with self.decoder() as (container, stream):
            for number, timed in enumerate(self.timed(pictures_in(container.demux(stream)))):
                if number >= start:
                    yield self.frame_of(number, *timed, converter)
                elif number == len(self._stamps) and not self._is_shuffled:
                    self._note_stamp(timed[1].pts)

    def _note_stamp(self, stamp: int | None) -> None:
        if stamp is not None and (not self._stamps or stamp > self._stamps[-1]):
            self._stamps.append(stamp)
        else:  # a stamp no longer names one frame
            self._stamps, self._can_seek = array("q"), False

    def pixels_again(self, start: int) -> Generator[Array, None, None]:
        """Seek where the stamps allow it, and else decode from the beginning."""
        for aim in start, start - _SEEK_SLACK:
            if self._can_seek and aim > 0 and start < len(self._stamps):
                for pixels in self._pixels_after_seek(aim, start):
                    yield pixels
                    start += 1
        yield from super().pixels_again(start)

    def _pixels_after_seek(self, aim: int, start: int) -> Iterator[Array]:
        """Yield frames for as long as they are the very ones that the first pass saw."""
        converter, has_key = VideoReformatter(), False
        with self.decoder() as (container, stream), suppress(av.FFmpegError):
            container.seek(self._stamps[aim], stream=stream)
            for frame in pictures_in(container.demux(stream)):
                has_key |= frame.key_frame
                if frame.pts is None or start == len(self._stamps):
                    return
                if frame.pts >= self._stamps[start]:
                    if frame.pts > self._stamps[start] or not has_key:
                        return
                    yield self.rgb(frame, converter)
                    start += 1

    def sound(self) -> Sound | None:
        def pieces() -> Iterator[av.AudioFrame]:
            with suppress(av.FFmpegError), opened(self.files[0]) as container:
                for packet in container.demux(sound_in(container)):
                    yield from tolerant(packet)

        return self._sound_of(partial(next, pieces(), None))

    def unreached_duration(self, last_time: float) -> float | None:
        """Some formats just end where they are cut. A header counts a late start and sound too."""
        least, reached = self._duration - _HEADER_SLACK, last_time + float(1 / self.rate)
        with suppress(av.FFmpegError), opened(self.files[0]) as container:
            packets = container.demux()
            while reached < least and (packet := next(packets, None)) is not None:
                if packet.pts is not None and packet.time_base:
                    end = (packet.pts + (packet.duration or 0)) * packet.time_base
                    reached = max(reached, float(end))
        return self._duration if reached < least else None

    @contextmanager
    def decoder(self) -> Iterator[tuple[InputContainer, av.VideoStream]]:
        with opened(self.files[0]) as container:
            stream = container.streams[self._stream_index]
            assert isinstance(stream, av.VideoStream)
            stream.codec_context.thread_count = thread_count()
            try:
                yield container, stream
            except av.FFmpegError as error:
                raise failure(error, "The video is damaged or cut short") from error


def _falls(stamps: list[int | None]) -> bool:
    return any(a > b for a, b in pairwise(one for one in stamps if one is not None))


class FileScan:
    """Seeking is inexact in many formats, so a frame is known by its time and its checksum."""

    def __init__(self, video: VideoFile, size: tuple[int, int]) -> None:
        self._video, self._size, self.times = video, size, array("d")
        self._checksums, self._stated = array("I"), array("d")  # the times as the file has them
        # The frames from which decoding can begin, and their time stamps.
        self._entries, self._stamps = array("q"), array("q")

    def glimpses(self) -> Generator[Array, None, None]:
        sampler = VideoReformatter()
        with self._video.decoder() as (container, stream):
            frames = self._video.timed(pictures_in(container.demux(stream)))
            for number, (time, frame) in enumerate(frames):
                glimpse = self._video.glimpse(frame, self._size, sampler)
                if frame.key_frame and frame.pts is not None:
                    self._entries.append(number)
                    self._stamps.append(frame.pts)
                self.times.append(time)
                self._stated.append(math.nan if frame.pts is None else frame.time)
                self._checksums.append(zlib.crc32(glimpse.data))
                yield glimpse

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
                range(numbers[-1] + 1), pictures_in(container.demux(stream)), strict=False
            ):
                if number in wanted:
                    yield frame

    def _by_seeking(self, numbers: Sequence[int]) -> Generator[av.VideoFrame, None, None]:
        """Ends early at a frame that cannot be found in this way."""
        with self._video.decoder() as (container, stream):
            ahead, reached = pictures_in(container.demux(stream)), 0
            for number in numbers:
                entry = bisect_right(self._entries, number) - 1
                is_near = entry < 0 or self._entries[entry] <= reached
                frame = self._next_as(number, ahead) if is_near else None
                # Some formats land after the place that is asked for.
                for earlier in range(entry, max(entry - 3, -1), -1):
                    if frame is None:
                        ahead = _from(self._stamps[earlier], container, stream)
                        frame = self._next_as(number, ahead)
                if frame is None:
                    return
                yield frame
                reached = number

    def _next_as(self, number: int, ahead: Iterator[av.VideoFrame]) -> av.VideoFrame | None:
        try:
            for frame in ahead:
                if frame.pts is None or not frame.time <= self._stated[number]:
                    break
                if frame.time == self._stated[number]:
                    glimpse = self._video.glimpse(frame, self._size, VideoReformatter())
                    return frame if zlib.crc32(glimpse.data) == self._checksums[number] else None
        except av.FFmpegError:
            pass
        return None


def _from(stamp: int, container: InputContainer, stream: av.VideoStream) -> Iterator[av.VideoFrame]:
    container.seek(stamp, stream=stream)
    yield from container.decode(stream)
