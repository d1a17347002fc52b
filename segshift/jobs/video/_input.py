"""Opening a video, and saying what is odd about it."""

from pathlib import Path

from segshift._errors import InputError, abridged
from segshift.io._decoding import Reading
from segshift.io._files import name_of, on_disk
from segshift.io._frames import Video
from segshift.io._video import open_video
from segshift.jobs._listener import Listener, Subject


def open_with_notes(
    source: Subject, reading: Reading, listener: Listener, *, rewinds: bool = False
) -> Video:
    video = open_video(on_disk(source) if rewinds and isinstance(source, Path) else source, reading)
    if rewinds and video.is_stream:
        video.stop()
        raise InputError("It is a pipe, which can be read only once. Give a file, or - for stdin.")
    listener.note(source, video.notes)
    if video.strays:
        names = abridged([path.name for path in video.strays])
        listener.say(f"Note: passed over, as not named like the frames: {names}.")
    return video


def remark_on_end(
    source: Subject, video: Video, number: int, time: float, listener: Listener
) -> None:
    """Given the last frame's number and time."""
    if promised := video.unreached_duration(time):
        listener.say(
            f"Warning: the frames of {name_of(source)} end at {time + 1 / video.rate:.1f} s, "
            f"but its header promises {promised:.1f} s. The file may be cut short."
        )
    elif number == 0:
        listener.note(source, ["has only one frame."])
