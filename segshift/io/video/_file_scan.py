"""Scanning a video file, and seeking in it."""

import math
import zlib
from array import array
from bisect import bisect_right
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing

import av
from av.container import InputContainer
from av.video.reformatter import VideoReformatter

from segshift._errors import InputError
from segshift._types import Array
from segshift.io.video._decoded import pictures_in
from segshift.io.video._file import VideoFile
from segshift.io.video._frames import Frame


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
