"""Opening a video, and saying what is odd about it."""

from pathlib import Path

from segshift.cli._console import say
from segshift.io._table_columns import abridged
from segshift.io._video import Video, open_video

_HEADER_SLACK = 0.5  # seconds by which the header of an intact file may overstate


def open_with_notes(source: Path, max_pixels: int | None) -> Video:
    video = open_video(source, max_pixels)
    if video.strays:
        names = abridged([path.name for path in video.strays])
        say(f"Note: passed over, as not named like the frames: {names}.")
    return video


def warn_if_short(source: Path, video: Video, last_time: float) -> None:
    """Some formats just end where a file is cut, with no error."""
    reached = last_time + float(1 / video.rate)
    if reached < video.duration - _HEADER_SLACK:
        say(
            f"Warning: the frames of {source} end at {reached:.1f} s, but its header promises "
            f"{video.duration:.1f} s. The file may be cut short."
        )
