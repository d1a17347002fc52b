"""Writing videos."""

import errno
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple

import av
import numpy as np

from segshift._errors import InputError
from segshift._threads import thread_count
from segshift._types import Array
from segshift.io._writing import replacing

_DISK_ERRORS = errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EIO
_BT601 = 6  # the matrix that the conversion from RGB uses; untagged, players guess by size


class Codec(NamedTuple):
    name: str
    encoder: str
    pixel_format: str
    options: dict[str, str]
    needs_even_size: bool = False


CODECS = {
    ".mp4": Codec("H.264", "libx264", "yuv420p", {"preset": "veryfast", "crf": "20"}, True),
    ".webm": Codec(
        "VP9",
        "libvpx-vp9",
        "yuv420p",
        {"deadline": "realtime", "cpu-used": "8", "crf": "28", "b": "0"},
    ),
    ".avi": Codec("Motion JPEG", "mjpeg", "yuvj420p", {"qmin": "3", "qmax": "3"}),
}


@contextmanager
def video_writer(
    path: Path, rate: Fraction, width: int, height: int
) -> Iterator[Callable[[Array], None]]:
    """A function that appends an 8-bit RGB frame. An odd size is padded if the codec needs it."""
    codec = CODECS[path.suffix.lower()]
    extra_x, extra_y = (width % 2, height % 2) if codec.needs_even_size else (0, 0)
    rate = rate.limit_denominator(1001)
    with replacing(path) as temporary:
        try:
            with av.open(f"file:{temporary}", "w", path.suffix[1:].lower()) as container:
                stream = container.add_stream(codec.encoder, rate, dict(codec.options))
                assert isinstance(stream, av.VideoStream)
                encoder = stream.codec_context
                encoder.width, encoder.height = width + extra_x, height + extra_y
                encoder.pix_fmt, encoder.colorspace = codec.pixel_format, _BT601
                encoder.thread_type = "AUTO"  # whole frames in parallel, where the codec can
                encoder.thread_count = thread_count()
                frames = 0

                def write(rgb: Array) -> None:
                    nonlocal frames
                    frames += 1
                    if extra_x or extra_y:
                        rgb = np.pad(rgb, ((0, extra_y), (0, extra_x), (0, 0)), mode="edge")
                    container.mux(stream.encode(av.VideoFrame.from_ndarray(rgb, format="rgb24")))

                yield write
                container.mux(stream.encode())
            if (stored := _stored_frames(temporary)) != frames:
                raise InputError(f"{path} was not kept: {stored} of its {frames} frames read back.")
        except av.FFmpegError as error:
            if error.errno in _DISK_ERRORS:
                raise OSError(error.errno, error.strerror) from error
            raise InputError(f"{path} could not be written as {codec.name} ({error}).") from error


def _stored_frames(path: Path) -> int:
    """How many frames a written file holds; 0 if the first does not decode."""
    with path.open("rb") as file, av.open(file, "r") as container:
        if next(container.decode(video=0), None) is None:
            return 0
    with path.open("rb") as file, av.open(file, "r") as container:
        return sum(packet.size > 0 for packet in container.demux(video=0))
