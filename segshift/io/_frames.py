"""Define frames, videos and codecs, and take frames backwards or as they arrive."""

import math
import pickle
import tempfile
import time
import zlib
from collections import deque
from collections.abc import Callable, Generator, Iterable, Sequence
from contextlib import closing
from fractions import Fraction
from itertools import islice
from pathlib import Path
from threading import Condition, Thread
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from segshift._errors import InputError
from segshift._types import Array
from segshift.io._files import probe_in
from segshift.pixels._image import ImageData, PixelSize

USUAL_RATE = Fraction(30)
LONGEST_GAP = 10  # seconds; beyond it FFmpeg, too, takes a broadcast's clock to have jumped
UNSPECIFIED = 2  # in ITU-T H.273, which numbers the primaries, transfers and matrices
BT709, BT601, BT2020 = 1, 6, 9

_PLAYABLE_INTERVALS = 0.001, 5  # seconds for a frame
_TIME_LAPSE_RATE = 10  # frames a second, for a stack that is slower or quicker than that

_Item = TypeVar("_Item")
_RUN_BYTES = 2**29  # of the frames that are on disk at a time
_LENGTH_BYTES = 8

_QUEUE_LENGTH = 4  # frames
_MOST_DELAY = 0.25  # seconds after its time at which a frame is late
_POLL_INTERVAL = 0.05  # seconds


class Frame(NamedTuple):
    """A frame is one image of a video, from `read_frames`. Give it wherever an image goes.

    Attributes:
        number: Its index, from 0.
        time: The seconds since frame 0.
        pixels: (height, width, 3) 8-bit RGB, upright. Deeper values are stretched.

    Examples:
        >>> import numpy as np, segshift
        >>> segshift.Frame(0, 0.0, np.zeros((48, 64, 3), np.uint8)).pixels.shape
        (48, 64, 3)
    """

    number: int
    time: float
    pixels: Array

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self.pixels, dtype, copy=copy)


class CodedFrame(Frame):
    """A coded frame also keeps FFmpeg's frame, from which its pixels were converted one for one."""

    coded: Any  # PyAV's VideoFrame


class StillFrame(Frame):
    """A still frame also keeps the image that it shows, in the file's own bands and units."""

    image: ImageData


class TranslucentFrame(StillFrame):
    """A translucent frame comes from a still in which some pixels are partly transparent."""

    opacity: Array  # (height, width), from 0 to 255


class DisplayInfo(NamedTuple):
    """A screen needs this pixel aspect and colour space to show the frames' values."""

    pixel_aspect: Fraction = Fraction(1)
    profile: bytes | None = None  # ICC, if the colours are not sRGB's
    primaries: int = UNSPECIFIED  # these two say the same, in the terms of a video file
    transfer: int = UNSPECIFIED


class Sound(NamedTuple):
    rate: int
    channels: int
    origin: float  # the time of frame 0 on its chunks' clock
    next_chunk: Callable[[], Any]  # PyAV's AudioFrame; None at the end, or if none has arrived
    may_jump: bool = False  # whether a long gap is only one in its clock


class Video:
    """Every source of frames provides this interface."""

    rate: Fraction = USUAL_RATE  # frames a second
    length: int | None = None  # a guess for progress bars: headers are often wrong
    look: DisplayInfo = DisplayInfo()
    speed: float = 1.0  # at which to play it
    files: Sequence[Path]
    strays: Sequence[Path] = ()  # images in a folder that are not its frames
    notes: tuple[str, ...] = ()  # sentences that follow its name
    later_notes: tuple[str, ...] = ()  # those that come up as its frames are read
    is_stream = False  # it can be gone through once, and may have no end
    is_live = False  # a stream that drops frames rather than wait
    keeps_coded = False  # set it to get a CodedFrame wherever there is one
    keeps_images = False  # and this for a StillFrame
    has_exact_length = False
    times: Sequence[float] = ()  # of all frames, where they are known beforehand
    is_timed = True  # or else its rate is only the usual one
    pixel_size: PixelSize | None = None

    @property
    def decimals(self) -> int:
        """Return how many decimals a time in seconds needs to tell one frame from the next."""
        return max(4, math.ceil(math.log10(self.rate)) + 1)

    def frames(self, start: int) -> Generator[Frame, None, None]:
        """Yield the frames from number `start` on. Raise InputError where the video breaks off."""
        raise NotImplementedError

    def pixels_again(self, start: int) -> Generator[Array, None, None]:
        """Yield the pixels of frames that `frames` has passed, from number `start` on."""
        with closing(self.frames(start)) as frames:
            yield from (frame.pixels for frame in frames)

    def sound(self) -> Sound | None:
        return None

    def stop(self) -> None:
        """Make a stream end at its next frame. Any thread may call this."""

    def name_of(self, number: int) -> str:
        """Return the name, without a suffix, for a file about one frame."""
        return f"{number:05}"

    def image_of(self, number: int) -> str:
        """Return the name of the frame's file, or of the one that it could be saved as."""
        return f"{self.name_of(number)}.png"

    def unreached_duration(self, last_time: float) -> float | None:
        """Return the seconds that the header promises, if the content ends well before that."""
        return None


class Retimed(Video):
    """A retimed video has another's frames at the rate that the user gave, and no sound."""

    def __init__(self, video: Video, fps: float) -> None:
        self._video, self._fps, self.rate = video, fps, exact_rate(1 / fps)
        self.speed = playing_speed(self.rate)
        for (
            name
        ) in "length look files strays notes is_stream is_live has_exact_length pixel_size".split():
            setattr(self, name, getattr(video, name))

    def frames(self, start: int) -> Generator[Frame, None, None]:
        self._video.keeps_coded, self._video.keeps_images = self.keeps_coded, self.keeps_images
        with closing(self._video.frames(start)) as frames:
            for frame in frames:
                own = frame._replace(time=frame.number / self._fps)
                for name, value in getattr(frame, "__dict__", {}).items():
                    setattr(own, name, value)
                self.later_notes = self._video.later_notes
                yield own

    def pixels_again(self, start: int) -> Generator[Array, None, None]:
        return self._video.pixels_again(start)

    def stop(self) -> None:
        self._video.stop()

    def name_of(self, number: int) -> str:
        return self._video.name_of(number)

    def image_of(self, number: int) -> str:
        return self._video.image_of(number)


def exact_rate(interval: float) -> Fraction:
    """Return the frames a second, for so many seconds between them."""
    return 1 / (Fraction(interval).limit_denominator(1_000_000) or Fraction(interval))


def playing_speed(rate: Fraction) -> float:
    """Return how many times as fast as they were taken the frames are to be played."""
    is_playable = _PLAYABLE_INTERVALS[0] <= float(1 / rate) <= _PLAYABLE_INTERVALS[1]
    return 1.0 if is_playable else float(_TIME_LAPSE_RATE / rate)


def is_high_definition(width: int, height: int) -> bool:
    """Tell whether frames are so large that players take an unstated matrix to be BT.709."""
    return max(width, height) >= 1280 or min(width, height) > 576


class Codec(NamedTuple):
    """A codec holds the settings for writing one video format. Naming one loads no FFmpeg."""

    name: str
    encoder: str
    pixel_format: str
    options: dict[str, str]  # for a quick look
    compact: dict[str, str]  # those that change for a smaller file
    sound_encoder: str
    needs_even_size: bool = False
    needs_square_pixels: bool = False  # PyAV cannot state their shape in this format
    is_plain: bool = False  # it has one rate, and JPEG's colours


CODECS = {
    # With B-frames, an MP4 whose frames come unevenly would state too short a duration.
    ".mp4": Codec(
        "H.264",
        "libx264",
        "yuv420p",
        {"preset": "ultrafast", "crf": "23", "bf": "0"},
        {"preset": "faster"},
        "aac",
        needs_even_size=True,
    ),
    ".webm": Codec(
        "VP9",
        "libvpx-vp9",
        "yuv420p",
        {"deadline": "realtime", "cpu-used": "8", "crf": "28", "b": "0"},
        {"deadline": "good", "cpu-used": "5", "crf": "36"},
        "libopus",
        needs_square_pixels=True,
    ),
    ".avi": Codec(
        "Motion JPEG",
        "mjpeg",
        "yuvj420p",
        {"qmin": "3", "qmax": "3"},
        {"qmin": "8", "qmax": "8"},
        "pcm_s16le",
        is_plain=True,
    ),
}
TRANSPARENT_CODECS = {".webm": CODECS[".webm"]._replace(pixel_format="yuva420p")}


def frames_before(video: Video, number: int, size: int) -> Generator[tuple[int, Array], None, None]:
    """Yield the numbers and pixels of the frames from `number` - 1 down to 0, of `size` bytes each.

    Video decodes only forwards, so it is read in runs, and each run is turned round.
    """
    length = max(_RUN_BYTES // size, 1)
    for end in range(number, 0, -length):
        start = max(end - length, 0)
        with closing(video.pixels_again(start)) as pixels:
            yield from reversed_on_disk(enumerate(islice(pixels, end - start), start))


def reversed_on_disk(
    items: Iterable[_Item], *, packs: bool = False
) -> Generator[_Item, None, None]:
    """Yield the items in reverse. They wait in a temporary file, compressed if it `packs`."""
    with probe_in(Path(tempfile.gettempdir())) as path:
        path.chmod(0o600)
        with path.open("r+b") as file:
            for item in items:
                data = pickle.dumps(item, pickle.HIGHEST_PROTOCOL)
                length = file.write(zlib.compress(data, 1) if packs else data)
                file.write(length.to_bytes(_LENGTH_BYTES))
            end = file.tell()
            while end:
                file.seek(end - _LENGTH_BYTES)
                length = int.from_bytes(file.read(_LENGTH_BYTES))
                end = file.seek(end - _LENGTH_BYTES - length)
                data = file.read(length)
                yield pickle.loads(zlib.decompress(data) if packs else data)


def timed_out(seconds: float) -> InputError:
    return InputError(
        f"It timed out: no frame came for {seconds:g} s. For longer, raise `timeout`."
    )


class FrameQueue(Generic[_Item]):
    """A frame queue reads (time, item) pairs on a thread, which may be stuck in a read at exit.

    A live source waits for room only until the oldest item is late by the clock, and then takes
    its place. So a burst loses nothing, and slow work does not fall behind.
    """

    def __init__(
        self,
        source: Generator[tuple[float, _Item], None, None],
        is_live: bool,
        timeout: float | None,
    ) -> None:
        self._is_live, self._timeout = is_live, timeout
        self._waiting: deque[tuple[float, _Item]] = deque(maxlen=_QUEUE_LENGTH)
        self._changed = Condition()
        self._clock_offset: float | None = None
        self._error: Exception | None = None
        self._has_ended = self._is_stopped = False
        self._thread = Thread(target=self._fill, args=[source], daemon=True)
        self._thread.start()

    def take(self) -> tuple[float, _Item] | None:
        """Wait for the next (time, item). At the end, return None or raise the source's error."""
        start = time.monotonic()
        with self._changed:
            while not (self._waiting or self._has_ended or self._is_stopped):
                if self._timeout and time.monotonic() > start + self._timeout:
                    raise timed_out(self._timeout)
                self._changed.wait(_POLL_INTERVAL)
            if self._error and not (self._waiting or self._is_stopped):
                raise self._error
            if self._is_stopped or not self._waiting:
                return None
            if self._clock_offset is None:
                self._clock_offset = time.monotonic() - self._waiting[0][0]
            self._changed.notify_all()
            return self._waiting.popleft()

    def stop(self) -> None:
        """Make `take` return None from now on. A signal handler may call this."""
        self._is_stopped = True

    def close(self) -> None:
        self.stop()
        self._thread.join(10 * _POLL_INTERVAL)

    def _fill(self, source: Generator[tuple[float, _Item], None, None]) -> None:
        try:
            with closing(source):
                for item in source:
                    with self._changed:
                        while len(self._waiting) == _QUEUE_LENGTH and not self._may_drop():
                            self._changed.wait(_POLL_INTERVAL)
                        if self._is_stopped:
                            return
                        self._waiting.append(item)
                        self._changed.notify_all()
        except Exception as error:
            self._error = error
        finally:
            with self._changed:
                self._has_ended = True
                self._changed.notify_all()

    def _may_drop(self) -> bool:
        if not self._is_live or self._clock_offset is None or self._is_stopped:
            return self._is_stopped
        return time.monotonic() > self._clock_offset + self._waiting[0][0] + _MOST_DELAY
