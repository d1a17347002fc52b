"""Reading frames one at a time, from a video file or a folder of images."""

import re
from collections import Counter
from collections.abc import Generator, Iterator
from contextlib import contextmanager
from fractions import Fraction
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import av
import numpy as np
from av.container import InputContainer
from av.video.reformatter import VideoReformatter

from segshift._errors import InputError
from segshift._pixels import as_pixels, display_range, to_rgb8
from segshift._threads import thread_count
from segshift._types import Array
from segshift.io._decoded import Reading, upright
from segshift.io._files import images_in
from segshift.io._images import read_image

_AV_VERSION = int(av.__version__.partition(".")[0])
_FOLDER_RATE = Fraction(30)


class Frame(NamedTuple):
    number: int  # from 0
    time: float  # seconds since frame 0
    pixels: Array  # upright 8-bit RGB


class Video(Protocol):
    rate: Fraction  # frames a second
    length: int | None  # a guess for progress bars: headers are often wrong
    duration: float  # the seconds that the header promises; 0 if it does not say
    files: list[Path]
    strays: list[Path]  # images in a folder that are not its frames

    def frames(self, start: int) -> Generator[Frame, None, None]:
        """The frames from number `start` on. Raises InputError where the video breaks off."""


def open_video(path: Path, max_pixels: int | None = None) -> Video:
    return (FrameFolder if path.is_dir() else VideoFile)(path, Reading(max_pixels=max_pixels))


def otb_truth_files(path: Path) -> list[Path]:
    """The ground truth of an OTB sequence folder, one file for each target."""
    return sorted(path.glob("groundtruth_rect*.txt")) if path.is_dir() else []


class FrameFolder:
    def __init__(self, folder: Path, reading: Reading) -> None:
        places = [folder / "img", folder] if otb_truth_files(folder) else [folder, folder / "img"]
        listings = (images_in(one, recursive=False) for one in places if one.is_dir())
        self.files, self.strays = _frames_and_strays(next(filter(None, listings), []))
        if not self.files:
            raise InputError("The folder has no images. Give a video, or a folder of its frames.")
        self.rate = _FOLDER_RATE
        self.length: int | None = len(self.files)
        self.duration = 0.0
        self._reading = reading

    def frames(self, start: int) -> Generator[Frame, None, None]:
        value_range = None
        for number, path in enumerate(self.files[start:], start):
            try:
                pixels = as_pixels(read_image(path, self._reading).pixels)
            except (InputError, OSError) as error:
                raise InputError(f"{path.name}: {error}") from error
            value_range = value_range or display_range(pixels)
            yield Frame(number, float(number / self.rate), to_rgb8(pixels, value_range))


def _frames_and_strays(images: list[Path]) -> tuple[list[Path], list[Path]]:
    """Where most names differ only in a number, one that resembles no other is a stray."""
    patterns = {path: re.sub(r"\d+", "0", path.stem.casefold()) for path in images}
    uses = Counter(patterns.values())
    if 2 * max(uses.values(), default=0) <= len(images) or len(uses) == 1:
        return images, []
    strays = [path for path in images if uses[patterns[path]] == 1]
    return [path for path in images if uses[patterns[path]] > 1], strays


@contextmanager
def _opened(path: Path) -> Iterator[InputContainer]:
    # Before version 19, PyAV refuses a file whose tags are not UTF-8 unless told otherwise.
    lenient: dict[str, Any] = {"metadata_errors": "replace"} if _AV_VERSION < 19 else {}
    # Given a name, FFmpeg would read `a:b.mp4` as a protocol and `%d` as a pattern.
    with path.open("rb") as file, av.open(file, "r", **lenient) as container:
        yield container


class VideoFile:
    def __init__(self, path: Path, reading: Reading) -> None:
        self.files, self.strays = [path], list[Path]()
        if path.stat().st_size == 0:
            raise InputError("The file is empty.")
        try:
            with _opened(path) as container:
                stream = container.streams.best("video")
                # FFmpeg would also play a text file, as a terminal animation.
                if not isinstance(stream, av.VideoStream) or container.format.name == "tty":
                    raise InputError("It has no video. Give a video, or a folder of its frames.")
                if stream.codec_context is None:
                    raise InputError("FFmpeg has no decoder for its codec. Convert it to H.264.")
                reading.require_size(stream.codec_context.width, stream.codec_context.height)
                self._stream_index = stream.index
                self.rate = Fraction(stream.average_rate or stream.guessed_rate or _FOLDER_RATE)
                self.length: int | None = stream.frames or None
                # FFmpeg shortens an AVI's duration to fit a cut file, but leaves its frame count.
                counted = stream.frames / self.rate if container.format.name == "avi" else 0
                self.duration = max((container.duration or 0) / av.time_base, float(counted))
        except av.FFmpegError as error:
            raise InputError(f"It is not a video, or it is damaged ({error.strerror}).") from error

    def frames(self, start: int) -> Generator[Frame, None, None]:
        origin, orientation = 0.0, 1
        converter = VideoReformatter()  # a frame on its own would set up a new one
        with self.decoder() as (container, stream):
            for number, frame in enumerate(container.decode(stream)):
                time = self.time_of(frame, number)
                if number == 0:
                    origin, orientation = time, orientation_of(frame)
                if number >= start:
                    yield Frame(number, time - origin, as_rgb(frame, converter, orientation))

    @contextmanager
    def decoder(self) -> Iterator[tuple[InputContainer, av.VideoStream]]:
        with _opened(self.files[0]) as container:
            stream = container.streams[self._stream_index]
            assert isinstance(stream, av.VideoStream)
            stream.codec_context.thread_count = thread_count()
            try:
                yield container, stream
            except av.FFmpegError as error:
                raise InputError(
                    f"The video is damaged or cut short ({error.strerror})."
                ) from error

    def time_of(self, frame: av.VideoFrame, number: int) -> float:
        return float(number / self.rate) if frame.pts is None else frame.time


def converter_threads(threads: int) -> dict[str, Any]:
    """Before version 17, PyAV has no such option and uses one."""
    return {"threads": threads} if _AV_VERSION >= 17 else {}


def as_rgb(frame: av.VideoFrame, converter: VideoReformatter, orientation: int) -> Array:
    pixels = converter.reformat(
        frame, format="rgb24", **converter_threads(thread_count())
    ).to_ndarray()
    return np.ascontiguousarray(upright(pixels, orientation))


def orientation_of(frame: av.VideoFrame) -> int:
    """The EXIF orientation nearest to the frame's display matrix, which can mirror too."""
    matrix = frame.side_data.get("DISPLAYMATRIX")
    if matrix is None:
        return 1
    # A stored (x, y) is shown at (ax + cy, bx + dy).
    a, b, _, c, d = map(int, np.frombuffer(bytes(matrix), np.int32)[:5])
    if abs(a) >= abs(b):
        return [[1, 4], [2, 3]][a < 0][d < 0]
    return [[5, 8], [6, 7]][c < 0][b < 0]
