"""What FFmpeg's videos have in common, whether they come from a file or a stream."""

from contextlib import suppress
from fractions import Fraction
from typing import Any

import av
import numpy as np
from av.container import InputContainer
from av.stream import Disposition
from av.video.reformatter import VideoReformatter

from segshift._errors import InputError
from segshift._runtime._threads import thread_count
from segshift._types import Array
from segshift.io.images._decoded import Reading, upright
from segshift.io.video._frames import (
    BT709,
    UNSPECIFIED,
    USUAL_RATE,
    CodedFrame,
    Frame,
    Look,
    Video,
    is_high_definition,
)
from segshift.pixels._arrays import sampled
from segshift.pixels._profiles import coded_profile
from segshift.pixels._stretch import Stretch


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


class Decoded(Video):
    def _meet(self, container: InputContainer, reading: Reading) -> av.VideoStream:
        """Take in what the header says."""
        stream, audio = _main_stream(container), sound_in(container)
        reading.require_size(stream.codec_context.width, stream.codec_context.height)
        self._aspect = stream.sample_aspect_ratio or Fraction(1)
        self.rate = Fraction(stream.average_rate or stream.guessed_rate or USUAL_RATE)
        self._audio = None if audio is None else (audio.rate, audio.channels)
        return stream

    def _see(self, first: av.VideoFrame) -> None:
        self._origin, self._orientation = first.time or 0.0, _orientation_of(first)
        self._stretch = Stretch.of(_measured(first)) if _is_measurement(first) else None
        colours = first.color_primaries, first.color_trc
        profile = coded_profile(*colours)
        aspect = 1 / self._aspect if self._orientation > 4 else self._aspect
        self.look = Look(aspect, profile, *(colours if profile else ()))

    def time_of(self, frame: av.VideoFrame, number: int) -> float:
        return float(number / self.rate) if frame.pts is None else frame.time - self._origin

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
            pixels = self._stretch.to_rgb8(_measured(frame))
        else:
            rgb = converter.reformat(_with_matrix(frame), format="rgb24", threads=thread_count())
            pixels = rgb.to_ndarray()
        return np.ascontiguousarray(upright(pixels, self._orientation))

    def glimpse(
        self, frame: av.VideoFrame, size: tuple[int, int], sampler: VideoReformatter
    ) -> Array:
        """So many columns and rows of single RGB pixels, as they are stored."""
        if self._stretch:
            return self._stretch.to_rgb8(sampled(_measured(frame), size))
        few = sampler.reformat(
            _with_matrix(frame), *size, "rgb24", interpolation="POINT", threads=1
        )
        return few.to_ndarray().copy()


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


def _with_matrix(frame: av.VideoFrame) -> av.VideoFrame:
    if frame.colorspace == UNSPECIFIED and is_high_definition(frame.width, frame.height):
        frame.colorspace = BT709
    return frame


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
