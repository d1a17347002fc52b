"""Write videos, with the sound of their source."""

import errno
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from fractions import Fraction
from functools import cache
from pathlib import Path
from typing import NamedTuple

import av
import cv2
import numpy as np
from av.container import OutputContainer
from av.video.codeccontext import VideoCodecContext
from av.video.reformatter import VideoReformatter

from segshift._errors import InputError
from segshift._runtime._parallel import thread_count
from segshift._types import Array
from segshift.io._ffmpeg import open_container
from segshift.io._files import replacing
from segshift.io._frames import (
    BT601,
    BT709,
    BT2020,
    CODECS,
    LONGEST_GAP,
    TRANSPARENT_CODECS,
    UNSPECIFIED,
    Codec,
    CodedFrame,
    DisplayInfo,
    Sound,
    is_high_definition,
)
from segshift.pixels._colour_spaces import to_srgb

_FULL_RANGE = 2
_RED_AND_BLUE = {BT601: (0.299, 0.114), BT709: (0.2126, 0.0722), BT2020: (0.2627, 0.0593)}
_ANY_CHANNEL = np.full((1, 3), 255)
_ALSO_BT601 = 5, UNSPECIFIED  # a large frame's is settled as it is decoded

_SAMPLE_RATE, _CD_SAMPLE_RATE = 48_000, 44_100  # Opus lacks the second
_MOST_DRIFT = 0.015  # seconds by which a chunk may miss its time before it is moved
_CLOCK_RESTART = 0.5  # seconds; a chunk that comes this much too early is on a new clock

_DISK_ERRORS = errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EIO
_PLAIN_LOOK = DisplayInfo()
_LEAST_TICKS = 10_000  # in a second, at least
_TIME_TOLERANCE = 0.001  # seconds; Matroska keeps whole milliseconds


@contextmanager
def video_writer(
    path: Path,
    rate: Fraction,
    width: int,
    height: int,
    look: DisplayInfo = _PLAIN_LOOK,
    *,
    is_transparent: bool = False,
    is_compact: bool = False,
    sound: Sound | None = None,
    start: float = 0,
) -> Iterator["_Encoder"]:
    """Yield a function that appends a frame. An odd size is padded if the codec needs it.

    The `sound` is taken from its time `start` on.
    """
    kind = path.suffix.lower()
    codec = (TRANSPARENT_CODECS if is_transparent else CODECS)[kind]
    codec = codec._replace(options=codec.options | codec.compact) if is_compact else codec
    index_first = {"movflags": "+faststart"} if kind == ".mp4" else {}  # it plays as it downloads
    with replacing(path) as temporary:
        try:
            with av.open(f"file:{temporary}", "w", kind[1:], container_options=index_first) as file:
                encoder = _Encoder(file, codec, rate, (width, height), look)
                encoder.track = sound and _Soundtrack(file, codec.sound_encoder, sound, start)
                yield encoder
                encoder.finish()
            if (stored := _stored_frames(temporary)) != encoder.frames:
                raise InputError(
                    f"{path} was not kept: {stored} of its {encoder.frames} frames read back."
                )
        except av.FFmpegError as error:
            if error.errno in _DISK_ERRORS:
                raise OSError(error.errno, error.strerror) from error
            raise InputError(f"{path} could not be written as {codec.name} ({error}).") from error


class Overlay(NamedTuple):
    """An overlay says where a decoded frame was drawn on. Only those parts need converting."""

    coded: av.VideoFrame
    unmarked: Sequence[tuple[tuple[slice, ...], Array]]  # each part's rows and columns, and RGB

    @classmethod
    def before_drawing(cls, frame: CodedFrame, parts: Sequence[tuple[slice, slice]]) -> "Overlay":
        # A sample of colour covers 2x2 pixels.
        even = [
            tuple(slice(max(one.start, 0) & ~1, max(one.stop + 1, 0) & ~1) for one in part)
            for part in parts
        ]
        return cls(
            frame.coded, [(one, frame.pixels[one].copy()) for one in even if frame.pixels[one].size]
        )


class _Encoder:
    track: "_Soundtrack | None"

    def __init__(
        self,
        file: OutputContainer,
        codec: Codec,
        rate: Fraction,
        size: tuple[int, int],
        look: DisplayInfo,
    ) -> None:
        rate = rate.limit_denominator(1001) if rate >= 1 else 1 / (1 / rate).limit_denominator(1000)
        finer = 1 if codec.is_plain else -(-_LEAST_TICKS // rate.numerator)
        self._tick = 1 / rate if codec.is_plain else Fraction(1, rate.numerator * finer)
        self._rate, self._frame_ticks = rate, int(1 / rate / self._tick)
        self._padding = [(0, side % 2 * codec.needs_even_size) for side in (*size[::-1], 0)]
        self._file, self._converter = file, VideoReformatter()
        self.frames, self._last_tick = 0, -1

        stream = file.add_stream(codec.encoder, rate, dict(codec.options))
        assert isinstance(stream, av.VideoStream)
        self._stream, context = stream, stream.codec_context
        context.width, context.height = (side + side % 2 * codec.needs_even_size for side in size)
        context.pix_fmt, context.time_base = codec.pixel_format, self._tick
        context.thread_type = "AUTO"  # whole frames in parallel, where the codec can
        context.thread_count = thread_count()
        if codec.needs_square_pixels:
            context.width = max(round(context.width * look.pixel_aspect), 1)
        elif look.pixel_aspect != 1:
            context.sample_aspect_ratio = look.pixel_aspect
        is_tagged = not codec.is_plain and (look.primaries, look.transfer) != (UNSPECIFIED,) * 2
        self._profile = None if is_tagged else look.profile
        is_large = is_high_definition(context.width, context.height)
        context.colorspace = BT709 if is_large and not codec.is_plain else BT601
        if is_tagged:
            context.color_primaries, context.color_trc = look.primaries, look.transfer
            context.colorspace = BT2020 if look.primaries == BT2020 else BT709

    def __call__(self, rgb: Array, time: float | None = None, marks: Overlay | None = None) -> None:
        """Append an 8-bit RGB or RGBA frame, at `time` seconds or else in step with the rate."""
        if marks and not self._profile and _can_patch(marks.coded, self._stream.codec_context):
            frame = _patched(marks, rgb)
        else:
            frame = self._converted(rgb)
        self._last_tick = max(self._ticks(time), self._last_tick + 1)
        frame.pts, frame.time_base = self._last_tick, self._tick
        self.frames += 1
        self._encode(frame)
        if self.track:
            self.track.write_until(float(self._last_tick * self._tick))

    def finish(self) -> None:
        self._encode(None)
        if self.track:
            self.track.finish(float((self._last_tick + self._frame_ticks) * self._tick))

    def _converted(self, rgb: Array) -> av.VideoFrame:
        rgb, context = to_srgb(rgb, self._profile), self._stream.codec_context
        if np.any(self._padding):
            rgb = np.pad(rgb, self._padding, mode="edge")
        frame = av.VideoFrame.from_ndarray(rgb, format="rgb24" if rgb.shape[2] == 3 else "rgba")
        frame.colorspace = context.colorspace  # the conversion goes by it
        size = context.width, context.height
        return self._converter.reformat(frame, *size, context.pix_fmt, threads=1)

    def _ticks(self, time: float | None) -> int:
        step = self.frames if time is None else round(time * self._rate)
        if time is None or abs(time - step / self._rate) <= _TIME_TOLERANCE:
            return step * self._frame_ticks
        return round(time / self._tick)

    def _encode(self, frame: av.VideoFrame | None) -> None:
        for packet in self._stream.encode(frame):
            packet.duration = self._frame_ticks  # only the last one's counts
            self._file.mux(packet)


def _stored_frames(path: Path) -> int:
    """Return how many frames a written file holds, or 0 if the first does not decode."""
    with open_container(path) as container:
        if next(container.decode(video=0), None) is None:
            return 0
    with open_container(path) as container:
        return sum(packet.size > 0 for packet in container.demux(video=0))


def _can_patch(coded: av.VideoFrame, encoder: VideoCodecContext) -> bool:
    """Tell whether the encoder can take a frame's planes as they are."""
    return (
        coded.format.name == encoder.pix_fmt == "yuv420p"
        and (coded.width, coded.height, _matrix_of(coded))
        == (encoder.width, encoder.height, encoder.colorspace)
        and coded.color_range != _FULL_RANGE
        and not (coded.width % 2 or coded.height % 2)
    )


def _patched(marks: Overlay, marked: Array) -> av.VideoFrame:
    """Return a copy of the decoded YUV frame, with those pixels of `marked` that were drawn."""
    coded = marks.coded
    frame = av.VideoFrame(coded.width, coded.height, "yuv420p")  # the decoder still needs its own
    for copy, plane in zip(planes := _planes(frame), _planes(coded), strict=True):
        copy[:] = plane
    for whole, before in marks.unmarked:
        half = tuple(slice(span.start // 2, span.stop // 2) for span in whole)
        is_changed = cv2.transform(cv2.absdiff(marked[whole], before), _ANY_CHANNEL)
        luma, *chroma = cv2.split(cv2.transform(marked[whole], _to_yuv(_matrix_of(coded))))
        cv2.copyTo(luma, is_changed, planes[0][whole])
        for plane, values in zip(planes[1:], chroma, strict=True):
            cv2.copyTo(_halved(values), _halved(is_changed), plane[half])
    return frame


def _matrix_of(coded: av.VideoFrame) -> int:
    return BT601 if coded.colorspace in _ALSO_BT601 else int(coded.colorspace)


@cache
def _to_yuv(matrix: int) -> Array:
    """Return the 3x4 matrix from 8-bit RGB to limited-range YUV, with the offsets last."""
    red, blue = _RED_AND_BLUE[matrix]
    luma = np.array([red, 1 - red - blue, blue])
    u, v = ([0, 0, 1] - luma) / (1 - blue), ([1, 0, 0] - luma) / (1 - red)
    return np.column_stack([np.array([219 * luma, 112 * u, 112 * v]) / 255, [16, 128, 128]])


def _halved(plane: Array) -> Array:
    return cv2.resize(plane, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)


def _planes(frame: av.VideoFrame) -> list[Array]:
    return [
        np.frombuffer(memoryview(one), np.uint8).reshape(one.height, -1)[:, : one.width]
        for one in frame.planes
    ]


class _Soundtrack:
    """A soundtrack carries the source's sound from its time `start` on, with silence in gaps.

    The sound is encoded anew, so that it is cut exactly.
    """

    def __init__(self, file: OutputContainer, encoder: str, sound: Sound, start: float) -> None:
        self._file, self._source, self._origin = file, sound.next_chunk, sound.origin + start
        self._rate = (
            _CD_SAMPLE_RATE
            if sound.rate == _CD_SAMPLE_RATE and encoder != "libopus"
            else _SAMPLE_RATE
        )
        self._channels = min(sound.channels, 2)
        self._layout = "mono" if self._channels == 1 else "stereo"
        stream = file.add_stream(encoder, self._rate, layout=self._layout)
        assert isinstance(stream, av.AudioStream)
        stream.bit_rate, self._stream = 80_000 * self._channels, stream
        self._converter: tuple[object, av.AudioResampler] | None = None
        self._pending: Array = np.empty((self._channels, 0), np.float32)
        self._written = self._gap = 0  # samples; the gap lies before those that are pending
        self._has_begun, self._longest_gap = False, LONGEST_GAP if sound.may_jump else np.inf
        self._last_time = -np.inf

    def write_until(self, time: float) -> None:
        """Write the sound up to `time` seconds, as far as it has arrived."""
        while (room := round(time * self._rate) - self._written) > 0:
            if self._gap:
                self._gap -= (length := min(self._gap, room, self._rate))
                self._write(np.zeros((self._channels, length), np.float32))
            elif self._pending.size:
                self._write(self._pending[:, :room])
                self._pending = self._pending[:, room:]
            elif (chunk := self._source()) is not None:
                self._synchronise(chunk)
            else:
                return

    def finish(self, time: float) -> None:
        self.write_until(time)
        if not self._written:  # players refuse an empty track
            self._gap = self._rate // 10
            self.write_until(time)
        self._file.mux(self._stream.encode(None))

    def _synchronise(self, chunk: av.AudioFrame) -> None:
        late = 0
        if chunk.time is not None:
            step = chunk.time - self._last_time
            if np.isfinite(step) and not -_CLOCK_RESTART < step <= self._longest_gap:
                self._origin += step - chunk.samples / chunk.sample_rate
            self._last_time = chunk.time
            late = round((chunk.time - self._origin) * self._rate) - self._written
        if self._has_begun and abs(late) < _MOST_DRIFT * self._rate:
            late = 0
        self._gap, self._pending = max(late, 0), self._converted(chunk)[:, max(-late, 0) :]
        self._has_begun |= self._pending.size > 0

    def _converted(self, chunk: av.AudioFrame) -> Array:
        kind = chunk.format.name, chunk.layout.name, chunk.sample_rate  # a broadcast's can change
        if self._converter is None or self._converter[0] != kind:
            self._converter = kind, av.AudioResampler("fltp", self._layout, self._rate)
        parts = [one.to_ndarray() for one in self._converter[1].resample(chunk)]
        return np.hstack([self._pending[:, :0], *parts])

    def _write(self, samples: Array) -> None:
        frame = av.AudioFrame.from_ndarray(np.ascontiguousarray(samples), "fltp", self._layout)
        frame.sample_rate, frame.time_base = self._rate, Fraction(1, self._rate)
        frame.pts = self._written
        self._written += samples.shape[1]
        self._file.mux(self._stream.encode(frame))
