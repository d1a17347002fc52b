"""Decoding a video file with FFmpeg."""

from collections.abc import Generator, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path

import av
from av.container import InputContainer
from av.video.reformatter import VideoReformatter

from segshift._errors import InputError
from segshift._runtime._threads import thread_count
from segshift.io.images._decoded import Reading
from segshift.io.video._decoded import Decoded, alone, sound_in, tolerant
from segshift.io.video._frames import Frame, Sound

_HEADER_SLACK = 0.5  # seconds by which the header of an intact file may overstate


@contextmanager
def opened(path: Path) -> Iterator[InputContainer]:
    # Given a name, FFmpeg would read `a:b.mp4` as a protocol and `%d` as a pattern.
    with path.open("rb") as file, alone(file) as container:
        yield container


class VideoFile(Decoded):
    def __init__(self, path: Path, reading: Reading) -> None:
        self.files = [path]
        try:
            with opened(path) as container:
                stream = self._meet(container, reading)
                self._stream_index, self.length = stream.index, stream.frames or None
                # FFmpeg shortens an AVI's duration to fit a cut file, but leaves its frame count.
                counted = stream.frames / self.rate if container.format.name == "avi" else 0
                self._duration = max((container.duration or 0) / av.time_base, float(counted))
        except av.FFmpegError as error:
            raise InputError(f"It is not a video, or it is damaged ({error.strerror}).") from error
        with self.decoder() as (container, stream):
            if (first := next(container.decode(stream), None)) is None:
                raise InputError("It has no frames.")
        self._see(first)

    def frames(self, start: int) -> Generator[Frame, None, None]:
        converter = VideoReformatter()  # a frame on its own would set up a new one
        with self.decoder() as (container, stream):
            for number, frame in enumerate(container.decode(stream)):
                if number >= start:
                    yield self.frame_of(number, self.time_of(frame, number), frame, converter)

    def sound(self) -> Sound | None:
        def pieces() -> Iterator[av.AudioFrame]:
            with suppress(av.FFmpegError), opened(self.files[0]) as container:
                for packet in container.demux(sound_in(container)):
                    yield from tolerant(packet)

        return self._audio and Sound(*self._audio, self._origin, partial(next, pieces(), None))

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
                raise InputError(
                    f"The video is damaged or cut short ({error.strerror})."
                ) from error
