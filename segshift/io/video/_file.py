"""Decoding a video file with FFmpeg."""

from array import array
from collections.abc import Generator, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from itertools import islice, pairwise
from pathlib import Path

import av
from av.container import InputContainer
from av.video.reformatter import VideoReformatter

from segshift._errors import InputError
from segshift._runtime._parallel import thread_count
from segshift._types import Array
from segshift.io.images._decoded import Reading
from segshift.io.video._decoded import Decoded, alone, failure, pictures_in, sound_in, tolerant
from segshift.io.video._frames import Frame, Sound

_HEADER_SLACK = 0.5  # seconds by which the header of an intact file may overstate
_SEEK_SLACK = 300  # frames; some formats land after the place that is asked for
_INSPECTED = 20  # packets; more than a run of B-frames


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
