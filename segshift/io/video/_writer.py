"""Writing videos."""

import errno
from collections.abc import Iterator
from contextlib import contextmanager
from fractions import Fraction
from pathlib import Path

import av
import numpy as np
from av.container import OutputContainer
from av.video.reformatter import VideoReformatter

from segshift._errors import InputError
from segshift._runtime._parallel import thread_count
from segshift._types import Array
from segshift.io._writing import replacing
from segshift.io.video._codecs import CODECS, TRANSPARENT_CODECS, Codec
from segshift.io.video._file import opened
from segshift.io.video._frames import (
    BT601,
    BT709,
    BT2020,
    UNSPECIFIED,
    Look,
    Sound,
    is_high_definition,
)
from segshift.io.video._patching import Marks, patched, suits
from segshift.io.video._soundtrack import Soundtrack
from segshift.pixels._colour_spaces import to_srgb

_DISK_ERRORS = errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EIO
_PLAIN = Look()
_TICKS = 10_000  # in a second, at least
_ROUNDING = 0.001  # seconds; Matroska keeps whole milliseconds


@contextmanager
def video_writer(
    path: Path,
    rate: Fraction,
    width: int,
    height: int,
    look: Look = _PLAIN,
    *,
    is_transparent: bool = False,
    is_compact: bool = False,
    sound: Sound | None = None,
    start: float = 0,
) -> Iterator["_Encoder"]:
    """A function that appends a frame. An odd size is padded if the codec needs it.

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
                encoder.track = sound and Soundtrack(file, codec.sound_encoder, sound, start)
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


class _Encoder:
    track: Soundtrack | None

    def __init__(
        self, file: OutputContainer, codec: Codec, rate: Fraction, size: tuple[int, int], look: Look
    ) -> None:
        rate = rate.limit_denominator(1001) if rate >= 1 else 1 / (1 / rate).limit_denominator(1000)
        finer = 1 if codec.is_plain else -(-_TICKS // rate.numerator)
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

    def __call__(self, rgb: Array, time: float | None = None, marks: Marks | None = None) -> None:
        """8-bit RGB or RGBA, at so many seconds or else in step with the rate."""
        if marks and not self._profile and suits(marks.coded, self._stream.codec_context):
            frame = patched(marks, rgb)
        else:
            frame = self._converted(rgb)
        self._last_tick = max(self._ticks(time), self._last_tick + 1)
        frame.pts, frame.time_base = self._last_tick, self._tick
        self.frames += 1
        self._encode(frame)
        if self.track:
            self.track.play_until(float(self._last_tick * self._tick))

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
        if time is None or abs(time - step / self._rate) <= _ROUNDING:
            return step * self._frame_ticks
        return round(time / self._tick)

    def _encode(self, frame: av.VideoFrame | None) -> None:
        for packet in self._stream.encode(frame):
            packet.duration = self._frame_ticks  # only the last one's counts
            self._file.mux(packet)


def _stored_frames(path: Path) -> int:
    """How many frames a written file holds; 0 if the first does not decode."""
    with opened(path) as container:
        if next(container.decode(video=0), None) is None:
            return 0
    with opened(path) as container:
        return sum(packet.size > 0 for packet in container.demux(video=0))
