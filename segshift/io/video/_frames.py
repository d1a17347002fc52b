"""What every source of frames provides."""

import math
from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from fractions import Fraction
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from segshift._types import Array

USUAL_RATE = Fraction(30)
LONGEST_GAP = 10  # seconds; beyond it FFmpeg, too, takes a broadcast's clock to have jumped
UNSPECIFIED = 2  # in ITU-T H.273, which numbers the primaries, transfers and matrices
BT709, BT601, BT2020 = 1, 6, 9


class Frame(NamedTuple):
    """One frame of a video, from `read_frames`. Give it wherever an image goes.

    Attributes:
        number: Its place, from 0.
        time: The seconds since frame 0.
        pixels: (height, width, 3) 8-bit RGB, upright. Deeper values are stretched.
    """

    number: int
    time: float
    pixels: Array

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self.pixels, dtype, copy=copy)


class CodedFrame(Frame):
    """With the frame that its pixels were converted from, one for one."""

    coded: Any  # PyAV's VideoFrame


class TranslucentFrame(Frame):
    """A still of which some pixels are partly transparent."""

    opacity: Array  # (height, width), from 0 to 255


class Look(NamedTuple):
    """What a screen must know of the frames, besides their values."""

    pixel_aspect: Fraction = Fraction(1)
    profile: bytes | None = None  # ICC, if the colours are not sRGB's
    primaries: int = UNSPECIFIED  # these two say the same, in the terms of a video file
    transfer: int = UNSPECIFIED


class Sound(NamedTuple):
    rate: int
    channels: int
    origin: float  # the time of frame 0 on its pieces' clock
    next_piece: Callable[[], Any]  # PyAV's AudioFrame; None at the end, or if none has arrived
    may_jump: bool = False  # whether a long gap is only one in its clock


class Video:
    rate: Fraction = USUAL_RATE  # frames a second
    length: int | None = None  # a guess for progress bars: headers are often wrong
    look: Look = Look()
    speed: float = 1.0  # at which to play it
    files: Sequence[Path]
    strays: Sequence[Path] = ()  # images in a folder that are not its frames
    notes: tuple[str, ...] = ()  # sentences that follow its name
    later_notes: tuple[str, ...] = ()  # those that come up as its frames are read
    is_stream = False  # it can be gone through once, and may have no end
    is_live = False  # a stream that drops frames rather than wait
    keeps_coded = False  # set it to get a CodedFrame wherever there is one

    @property
    def decimals(self) -> int:
        """How many a time in seconds needs, to tell one frame from the next."""
        return max(4, math.ceil(math.log10(self.rate)) + 1)

    def frames(self, start: int) -> Generator[Frame, None, None]:
        """The frames from number `start` on. Raises InputError where the video breaks off."""
        raise NotImplementedError

    def pixels_again(self, start: int) -> Generator[Array, None, None]:
        """Yield the pixels of frames that `frames` has passed, from number `start` on."""
        with closing(self.frames(start)) as frames:
            yield from (frame.pixels for frame in frames)

    def sound(self) -> Sound | None:
        return None

    def stop(self) -> None:
        """Make a stream end at its next frame. From any thread."""

    def name_of(self, number: int) -> str:
        """For a file about one frame, without a suffix."""
        return f"{number:05}"

    def image_of(self, number: int) -> str:
        """The name of the frame's file, or of the one that it could be saved as."""
        return f"{self.name_of(number)}.png"

    def unreached_duration(self, last_time: float) -> float | None:
        """The seconds that the header promises, if the content ends well before that."""
        return None


def is_high_definition(width: int, height: int) -> bool:
    """Where the matrix is not stated, players take it to be BT.709 from this size on."""
    return max(width, height) >= 1280 or min(width, height) > 576
