"""Do the work of `keyframes`: choose the key frames of a video file, and write them."""

from collections.abc import Sequence
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

from segshift._errors import InputError, clock
from segshift._runtime._parallel import in_parallel, read_ahead, spans, thread_count
from segshift._runtime._timing import timed
from segshift.applications._groups import THUMBNAIL_SIZE
from segshift.applications._keyframes import KeyFrame, KeyFrameSelector
from segshift.io._decoding import ReadOptions
from segshift.io._frames import Video
from segshift.io._image_writer import write_frame
from segshift.io._video import Scan, scan
from segshift.jobs._files import (
    Listener,
    check_outputs,
    clear_pictures,
    open_with_notes,
    remark_on_end,
)
from segshift.jobs._group import sheet_path, write_sheets
from segshift.pictures._contact_sheets import Row, Tile, thumbnail
from segshift.pixels._colour_spaces import to_srgb

_KEY_FRAME_NAMES = r"frame_\d{6,}\.jpg"
_MOST_DECODERS = 4  # at most, to fetch the key frames; each holds frames of its own


class KeyFrameOptions(NamedTuple):
    source: Path
    bandwidth: float
    window: int
    folder: Path
    reading: ReadOptions


class Selection(NamedTuple):
    keys: list[KeyFrame]
    times: Sequence[float]  # of all frames
    read_error: InputError | None


class KeyFrames(NamedTuple):
    selection: Selection
    frame_time: float  # how long the last frame lasts
    pictures: list[Path]  # one for each key frame
    sheets: list[Path]
    seconds: float


def write_key_frames(options: KeyFrameOptions, listener: Listener) -> KeyFrames:
    video = open_with_notes(options.source, options.reading, listener, rewinds=True)
    check_outputs([sheet_path(options.folder)], [*video.files, *video.strays])
    listener.ready()
    (selection, scanned), seconds = timed(lambda: _select(options, video, listener))
    keys, times, read_error = selection
    paths = {key.number: options.folder / f"frame_{key.number:06}.jpg" for key in keys}
    sheets = _write(options.folder, paths, scanned, video, listener)
    listener.note(options.source, video.later_notes)
    if not read_error:
        remark_on_end(options.source, video, len(times) - 1, times[-1], listener)
    return KeyFrames(selection, float(1 / video.rate), list(paths.values()), sheets, seconds)


def _select(
    options: KeyFrameOptions, video: Video, listener: Listener, gain: float = 1
) -> tuple[Selection, Scan]:
    """Return the key frames and the scan. A video that proves dark is read again, brightened."""
    selector, read_error = KeyFrameSelector(options.bandwidth, options.window, gain), None
    scanned = scan(video, THUMBNAIL_SIZE)
    with (
        closing(scanned.thumbnails()) as decoded,
        read_ahead(decoded) as samples,
        listener.progress("Reading", video.length) as advance,
    ):
        try:
            for sample in samples:
                selector.update(sample)
                advance()
        except InputError as error:
            read_error = error
    if not scanned.times:
        raise read_error or InputError("It has no frames.")
    if gain == 1 and (needed := selector.needed_gain()) > 1:
        return _select(options, video, listener, needed)
    return Selection(selector.finish(), scanned.times, read_error), scanned


def _write(
    folder: Path, paths: dict[int, Path], scanned: Scan, video: Video, listener: Listener
) -> list[Path]:
    """Write the key frames and the contact sheets, and return the paths of the sheets."""
    inputs = [*video.files, *video.strays]
    check_outputs(paths.values(), inputs)
    clear_pictures(folder, _KEY_FRAME_NAMES, inputs, listener, {one.name for one in paths.values()})
    tiles, numbers = {}, sorted(paths)

    def write_some(part: slice) -> None:
        for number, time, stored in scanned.frames(numbers[part]):
            pixels = to_srgb(stored, video.look.profile)
            write_frame(paths[number], pixels)
            tiles[number] = Tile(thumbnail(pixels), f"{clock(time)}   frame {number}")
            advance()

    with listener.progress("Writing", len(paths)) as advance:
        in_parallel(
            write_some, spans(len(paths), -(-len(paths) // min(thread_count(), _MOST_DECODERS)))
        )
    in_order = Row("", [tiles[number] for number in paths])
    return write_sheets(folder, [in_order], listener, inputs)
