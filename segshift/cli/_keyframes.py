"""Declare the options of `keyframes`, and list the key frames."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from segshift._errors import clock, counted
from segshift._options import require_positive, require_whole
from segshift.applications._keyframes import DEFAULT_WINDOW, KEYFRAME_BANDWIDTH, LEAST_WINDOW
from segshift.cli._console import Console, emit, running, sheets_in_words
from segshift.cli._options import (
    Bands,
    JsonFlag,
    MaxPixels,
    NoData,
    Scene,
    Threads,
    likeness_option,
    reading_of,
)
from segshift.cli._parsing import Argument, Option, sections
from segshift.jobs._files import stem_of

if TYPE_CHECKING:
    from segshift.jobs._keyframes import KeyFrameOptions, KeyFrames


@sections({"Common options": "--bandwidth --window --output"})
def keyframes(
    source: Annotated[
        Path, Argument(metavar="VIDEO", help="A video, a stack or a folder of frames.")
    ],
    bandwidth: Annotated[float | None, likeness_option("key frames", KEYFRAME_BANDWIDTH)] = None,
    window: Annotated[
        int,
        Option(
            metavar="N",
            help="How many distinct views are remembered, to know a scene that comes back.",
        ),
    ] = DEFAULT_WINDOW,
    output: Annotated[
        Path | None,
        Option(
            "-o",
            "--output",
            metavar="FOLDER",
            help="For the key frames and the contact sheet. [default: NAME_keyframes]",
        ),
    ] = None,
    scene: Scene = None,
    bands: Bands = None,
    nodata: NoData = None,
    max_pixels: MaxPixels = None,
    threads: Threads = None,
    as_json: JsonFlag = False,
) -> None:
    """Pick one frame for each scene of a video.

    Lists each key frame with its time and the spans that it stands for.

    \b
    Examples:
      segshift keyframes video.mp4
      segshift keyframes video.mp4 -h 0.25 -o frames
    """
    bandwidth = KEYFRAME_BANDWIDTH if bandwidth is None else bandwidth
    require_positive("bandwidth", bandwidth)
    require_whole("window", window, least=LEAST_WINDOW)
    folder = output or Path(f"{stem_of(source)}_keyframes")
    reading = reading_of(None, max_pixels, bands, nodata, scene)

    from segshift.jobs._keyframes import KeyFrameOptions, write_key_frames

    options = KeyFrameOptions(source, bandwidth, window, folder, reading)
    with running(source, as_json) as console:
        _summarise(console, options, write_key_frames(options, console))


def _summarise(console: Console, options: "KeyFrameOptions", found: "KeyFrames") -> None:
    (keys, times, read_error), frame_time, pictures, sheets, seconds = found
    if read_error:
        kept = f"The key frames are those up to frame {len(times) - 1}."
        console.error(f"{options.source}: {read_error} {kept}")

    def bounds(first: int, last: int) -> list[float]:
        end = times[last + 1] if last + 1 < len(times) else times[last] + frame_time
        return [round(times[first], 6), round(end, 6)]

    record = {
        "input": options.source,
        "bandwidth": options.bandwidth,
        "frames": len(times),
        "keyframes": [key.number for key in keys],
        "times": [round(times[key.number], 6) for key in keys],
        "spans": [key.spans for key in keys],
        "span_times": [[bounds(*span) for span in key.spans] for key in keys],
        "seconds": round(seconds, 6),
        "outputs": pictures,
        "contact_sheets": sheets,
        **({"error": str(read_error)} if read_error else {}),
    }
    for number, its_spans in [] if console.as_json else keys:
        stretches = (
            "{} to {} (frames {} to {})".format(*map(clock, bounds(*span)), *span)
            for span in its_spans
        )
        emit(f"Frame {number} at {clock(times[number])} stands for {', '.join(stretches)}")
    sentence = (
        f"{options.source}: {counted(len(keys), 'key frame')} of {counted(len(times), 'frame')} "
        f"(-h {options.bandwidth:g}); wrote the pictures and {sheets_in_words(sheets)}"
    )
    console.report(record, sentence)
