"""Going through the frames."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, nullcontext
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

import numpy as np

from segshift._errors import InputError
from segshift._runtime._parallel import read_ahead
from segshift._types import Array
from segshift.io._frames import Frame
from segshift.io._image_writer import write_picture
from segshift.io._video import require_rewindable
from segshift.jobs._listener import Listener
from segshift.jobs.video._input import open_with_notes, remark_on_end
from segshift.jobs.video.track._recording import recording
from segshift.jobs.video.track._request import Request, Screen
from segshift.jobs.video.track._start import plan_course
from segshift.pictures._targets import draw_clusters
from segshift.pixels._windows import window
from segshift.tracking._course import Course
from segshift.tracking._methods import Steps
from segshift.tracking._tracker import Tracker, rehearse


@dataclass
class Tally:
    ids: Sequence[int]  # of the targets
    frames: int = 0
    last: int = 0  # the last frame's number
    dropped: int = 0  # by a live source
    lost: int = 0  # frames in which a target was lost
    seconds: float = 0  # in the trackers alone
    break_off: InputError | None = None

    def count(self, frame: Frame, found: Steps) -> None:
        self.dropped += frame.number - self.last - 1 if self.frames else 0
        self.frames, self.last = self.frames + 1, frame.number
        self.lost += any(step.lost for step in found.present)


def track_file(request: Request, listener: Listener, screen: Screen | None = None) -> Tally:
    request.check_names()
    if request.backward:
        require_rewindable(request.source)
    if not isinstance(request.source, Path):
        rehearse(request.algo, request.has_masks)  # a live target does not wait for the compiler
    video = open_with_notes(request.source, request.reading, listener)
    video.keeps_coded = request.video_path is not None
    request.check_outputs(video, [1])  # before anyone spends time drawing
    with closing(video.frames(request.start)) as frames, ExitStack() as stack:
        if (start := next(frames, None)) is None:
            raise InputError(f"It has no frame {request.start}.")
        course = plan_course(request, video, start, listener, screen)
        tally = Tally(course.ids)
        request.check_outputs(video, tally.ids)
        begun = [(start, course.advance(start.number, start.pixels))]
        clusters = _clusters(start, [*course.trackers.values()]) if request.clusters_path else None
        listener.ready()

        earlier: Iterator[tuple[Frame, Steps]] = iter(())
        if request.backward and request.start:
            with listener.progress("Tracking backwards", request.start) as advance:
                earlier = stack.enter_context(closing(course.before(video, start, advance)))
                earlier = chain([next(earlier)], earlier)
        first, first_steps = next(earlier := chain(earlier, begun))

        rest: Iterator[Frame] = frames
        closed_pipe, is_watched = None, True
        total = video.length and video.length - request.first
        if request.end is not None:
            total = request.end - request.first + 1
            rest = _up_to(request.end, start, rest)
        with (
            listener.finishing(video.stop) if video.is_stream else nullcontext(),
            recording(request, video, first, tally.ids, screen) as record,
            nullcontext(rest) if video.is_stream else read_ahead(rest) as rest,
            listener.progress("Tracking", total) as advance,
        ):
            request.clear_folders(video, listener)
            if request.clusters_path and clusters is not None:
                write_picture(request.clusters_path, clusters, profile=video.look.profile)
            if video.speed != 1 and (request.video_path or (screen and screen.play)):
                listener.say(
                    f"Note: the stack is played {video.speed:g} times as fast as it was taken."
                )
            for frame, found in chain([(first, first_steps)], earlier, _steps(rest, course, tally)):
                tally.count(frame, found)
                try:
                    is_watched = record(frame, found)
                except BrokenPipeError as error:  # the files are finished first
                    closed_pipe = error
                    break
                if not is_watched:
                    listener.say(f"Stopped at frame {frame.number}, when the window was closed.")
                    break
                advance()
    tally.seconds = course.seconds
    request.settle_box_files(video, tally.ids, listener)
    if closed_pipe:
        raise closed_pipe
    listener.note(request.source, video.later_notes)
    if is_watched and not tally.break_off:
        if (beyond := max(course.prompts)) > tally.last:
            listener.say(f"Warning: --at names frame {beyond}, but the last is {tally.last}.")
        if request.end is None:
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


def _steps(rest: Iterator[Frame], course: Course, tally: Tally) -> Iterator[tuple[Frame, Steps]]:
    """Ends quietly where the video breaks off, so that the results so far are kept."""
    try:
        for frame in rest:
            yield frame, course.advance(frame.number, frame.pixels)
    except InputError as error:
        tally.break_off = error
