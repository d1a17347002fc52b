"""Passing quickly over a whole video, and then going back for a few of its frames."""

from array import array
from collections.abc import Generator, Iterator, Sequence
from typing import Protocol

from segshift._types import Array
from segshift.io.video._frames import Frame, Video
from segshift.io.video._stills import Stills
from segshift.pixels._image import sampled


class Scan(Protocol):
    times: "array[float]"  # of the frames that were glimpsed

    def glimpses(self) -> Generator[Array, None, None]:
        """RGB samples of each frame. Raises InputError where the video breaks off."""

    def frames(self, numbers: Sequence[int]) -> Iterator[Frame]:
        """Some of those that were glimpsed, in rising order. Safe on several threads."""


def scan(video: Video, size: tuple[int, int]) -> Scan:
    """`size` is that of a glimpse, in columns and rows."""
    if isinstance(video, Stills):
        return _StillsScan(video, size)
    from segshift.io.video._file import VideoFile
    from segshift.io.video._file_scan import FileScan

    assert isinstance(video, VideoFile)
    return FileScan(video, size)


class _StillsScan:
    def __init__(self, video: Video, size: tuple[int, int]) -> None:
        self._video, self._size, self.times = video, size, array("d")

    def glimpses(self) -> Generator[Array, None, None]:
        for frame in self._video.frames(0):
            self.times.append(frame.time)
            yield sampled(frame.pixels, self._size)

    def frames(self, numbers: Sequence[int]) -> Iterator[Frame]:
        return (next(self._video.frames(number)) for number in numbers)
