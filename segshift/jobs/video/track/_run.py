"""Going through the frames."""

import time
from collections.abc import Iterator, Sequence
from contextlib import closing, nullcontext
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from segshift._errors import InputError
from segshift._runtime._timing import timed
from segshift._types import Array
from segshift.io._background import read_ahead
from segshift.io.results._pictures import write_picture
from segshift.io.video._frames import Frame
from segshift.jobs._listener import Listener
from segshift.jobs.video._input import open_with_notes, remark_on_end
from segshift.jobs.video.track._recording import recording
from segshift.jobs.video.track._request import Request, Screen
from segshift.jobs.video.track._start import start_trackers
from segshift.pictures._targets import draw_clusters
from segshift.tracking._boxes import window
from segshift.tracking._rehearsal import rehearse
from segshift.tracking._step import Steps
from segshift.tracking._tracker import Tracker, first_steps, next_steps


@dataclass
class Tally:
    ids: Sequence[int]  # of the targets
    frames: int = 0
    last: int = 0  # the last frame's number
    dropped: int = 0  # by a live source
    lost: int = 0  # frames in which a target was lost
    seconds: float = 0  # in the trackers alone
    break_off: InputError | None = None


def track_file(request: Request, listener: Listener, screen: Screen | None = None) -> Tally:
    request.check_names()
    if not isinstance(request.source, Path):
        rehearse(request.algo, request.has_masks)  # a live target does not wait for the compiler
    video = open_with_notes(request.source, request.reading, listener)
    video.keeps_coded = request.video_path is not None
    request.check_outputs(video, [1])  # before anyone spends time drawing
    with closing(video.frames(request.start)) as frames:
        if (first := next(frames, None)) is None:
            raise InputError(f"It has no frame {request.start}.")
        by_id = start_trackers(request, video, first, listener, screen)
        trackers, tally = [*by_id.values()], Tally([*by_id])
        request.check_outputs(video, tally.ids)
        listener.ready()

        rest: Iterator[Frame] = frames
        closed_pipe, is_watched = None, True
        total = video.length and video.length - request.start
        if request.end is not None:
            total = request.end - request.start + 1
            rest = _up_to(request.end, first, rest)
        with (
            listener.finishing(video.stop) if video.is_stream else nullcontext(),
            recording(request, video, first, tally.ids, screen) as record,
            nullcontext(rest) if video.is_stream else read_ahead(rest) as rest,
            listener.progress("Tracking", total) as advance,
        ):
            request.clear_folders(video, listener)
            if path := request.clusters_path:
                write_picture(path, _clusters(first, trackers), profile=video.look.profile)
            if video.speed != 1 and (request.video_path or (screen and screen.play)):
                listener.say(
                    f"Note: the stack is played {video.speed:g} times as fast as it was taken."
                )
            for frame, found in _steps(first, rest, trackers, tally):
                try:
                    is_watched = record(frame, found)
                except BrokenPipeError as error:  # the files are finished first
                    closed_pipe = error
                    break
                if not is_watched:
                    listener.say(f"Stopped at frame {frame.number}, when the window was closed.")
                    break
                advance()
    request.settle_box_files(video, tally.ids, listener)
    if closed_pipe:
        raise closed_pipe
    listener.note(request.source, video.later_notes)
    if is_watched and request.end is None and not tally.break_off:
        remark_on_end(request.source, video, frame.number, frame.time, listener)
    return tally


def _up_to(end: int, frame: Frame, rest: Iterator[Frame]) -> Iterator[Frame]:
    """Asks for no frame beyond the last, which a stream may never send."""
    number = frame.number
    while number < end and (following := next(rest, None)) is not None:
        if (number := following.number) <= end:
            yield following


def _clusters(first: Frame, trackers: Sequence[Tracker]) -> Array:
    views = [(first.pixels[window(one.box)], one.target) for one in trackers if one.target]
    return np.vstack([draw_clusters(view, its.labels, its.chosen) for view, its in views])


def _steps(
    first: Frame, rest: Iterator[Frame], trackers: Sequence[Tracker], tally: Tally
) -> Iterator[tuple[Frame, Steps]]:
    """Ends quietly where the video breaks off, so that the results so far are kept."""
    tally.frames, tally.last = 1, first.number
    yield first, first_steps(trackers)
    try:
        for frame in rest:
            # This thread's own time: a clock would also count the decoder's and encoder's turns.
            found, seconds = timed(partial(next_steps, trackers, frame.pixels), time.thread_time)
            tally.seconds += seconds
            tally.dropped += frame.number - tally.last - 1
            tally.frames, tally.last = tally.frames + 1, frame.number
            tally.lost += any(step.lost for step in found.steps)
            yield frame, found
    except InputError as error:
        tally.break_off = error
