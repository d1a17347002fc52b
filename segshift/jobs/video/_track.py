"""Tracking through a video file, into box files and an annotated video."""

import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, closing
from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from segshift._errors import InputError, UsageError
from segshift._runtime._timing import timed
from segshift._types import Array, Box
from segshift._words import counted
from segshift.io._background import read_ahead, write_behind
from segshift.io.images._decoded import Reading
from segshift.io.results._box_reader import read_tracks
from segshift.io.results._box_writer import BOX_SUFFIXES, BoxRow, box_paths, box_writer
from segshift.io.results._pictures import PICTURE_SUFFIXES, write_picture
from segshift.io.video._frames import Frame, Video
from segshift.io.video._stills import otb_truth_files
from segshift.io.video._writer import CODECS, video_writer
from segshift.jobs._listener import Listener
from segshift.jobs._outputs import check_outputs, require_suffix
from segshift.jobs.video._input import open_with_notes, remark_on_end
from segshift.pictures._targets import draw_boxes, draw_clusters
from segshift.pixels._profiles import to_srgb
from segshift.tracking._boxes import window
from segshift.tracking._step import Step
from segshift.tracking._tracker import Tracker


class Request(NamedTuple):
    source: Path
    boxes: Sequence[Sequence[float]]
    draw: bool
    algo: str
    bandwidth: float | None
    clusters: list[list[int]]  # for each box, or empty
    start: int
    end: int | None
    boxes_path: Path | None
    video_path: Path | None
    clusters_path: Path | None
    reading: Reading

    def box_files(self, targets: int) -> list[Path]:
        return box_paths(self.boxes_path, targets) if self.boxes_path else []

    def outputs(self, targets: int) -> list[Path]:
        return [*self.box_files(targets), *filter(None, [self.video_path, self.clusters_path])]


class Screen(NamedTuple):
    """What needs a person. Given a width and a height, `play` opens a window that takes each frame
    with its time, and answers False once it has been closed."""

    draw: Callable[[Video, Frame], Sequence[Sequence[float]]]
    play: Callable[[int, int], AbstractContextManager[Callable[[Array, float], bool]]] | None


@dataclass
class Tally:
    targets: int
    frames: int = 0
    lost: int = 0  # frames in which a target was lost
    seconds: float = 0  # in the trackers alone
    break_off: InputError | None = None


def track_file(request: Request, listener: Listener, screen: Screen | None = None) -> Tally:
    for option, path, suffixes in [
        ("--boxes", request.boxes_path, BOX_SUFFIXES),
        ("-o", request.video_path, tuple(CODECS)),
        ("--clusters-picture", request.clusters_path, PICTURE_SUFFIXES),
    ]:
        if path:
            require_suffix(option, path, suffixes)
    video = open_with_notes(request.source, request.reading, listener)
    inputs = [*video.files, *video.strays, *otb_truth_files(request.source)]
    check_outputs(request.outputs(1), inputs)  # before anyone spends time drawing
    with closing(video.frames(request.start)) as frames:
        if (first := next(frames, None)) is None:
            raise InputError(f"It has no frame {request.start}.")
        boxes: list[Sequence[float]] = [*request.boxes]
        if not boxes and not request.draw:
            boxes += _true_boxes(request, video, listener)
        if screen and (request.draw or not boxes):
            boxes += screen.draw(video, first)
        trackers = _start_trackers(request, first, boxes)
        check_outputs(request.outputs(len(trackers)), inputs)
        listener.ready()
        return _track(request, video, first, frames, trackers, listener, screen)


def _true_boxes(request: Request, video: Video, listener: Listener) -> list[Box]:
    boxes = []
    for path in otb_truth_files(request.source):
        tracks = list(read_tracks(path).values())
        if not tracks:  # as in OTB's Human4, whose first target has an empty file
            continue
        rows = tracks[0].boxes
        if request.start >= len(rows):
            raise InputError(f"{path.name} has no box for frame {request.start}. Give --bbox.")
        if len(rows) != video.length:
            listener.say(
                f"Note: {path} has {len(rows)} boxes for {video.length} frames; its first box is "
                f"taken to be in {video.files[0].name}."
            )
        boxes.append(rows[request.start].tolist())
    return boxes


def _start_trackers(
    request: Request, first: Frame, boxes: Sequence[Sequence[float]]
) -> list[Tracker]:
    if request.clusters and len(request.clusters) != len(boxes):
        raise UsageError(f"Give --clusters once for each box: {counted(len(boxes), 'time')} here.")
    choices: Sequence[list[int] | None] = request.clusters or [None for _ in boxes]
    return [
        Tracker(first.pixels, box, algo=request.algo, bandwidth=request.bandwidth, clusters=chosen)
        for box, chosen in zip(boxes, choices, strict=True)
    ]


def _track(
    request: Request,
    video: Video,
    first: Frame,
    rest: Iterator[Frame],
    trackers: Sequence[Tracker],
    listener: Listener,
    screen: Screen | None,
) -> Tally:
    """Send each frame's steps to every output."""
    height, width = first.pixels.shape[:2]
    total = video.length and video.length - request.start
    if request.end is not None:
        total = request.end - request.start + 1
        rest = islice(rest, min(total - 1, sys.maxsize))
    tally = Tally(len(trackers))
    with ExitStack() as stack:
        show = write_boxes = write_frame = None
        if screen and screen.play:
            show = stack.enter_context(screen.play(width, height))
        if request.clusters_path:
            write_picture(
                request.clusters_path, _clusters(first, trackers), profile=video.look.profile
            )
        if request.boxes_path:
            write_boxes = stack.enter_context(box_writer(request.boxes_path, len(trackers)))
        if request.video_path:
            rate = video.rate * Fraction(video.speed)
            writer = video_writer(request.video_path, rate, width, height, video.look)
            write_frame = stack.enter_context(write_behind(stack.enter_context(writer)))
        if video.speed != 1 and (write_frame or show):
            listener.say(
                f"Note: the time-lapse is played {video.speed:g} times as fast as it was taken."
            )
        rest = stack.enter_context(read_ahead(rest))
        advance = stack.enter_context(listener.progress("Tracking", total))

        for frame, steps in _steps(first, rest, trackers, tally):
            lost, moment = [step.lost for step in steps], (frame.time - first.time) / video.speed
            tally.frames += 1
            tally.lost += any(lost)
            if write_boxes:
                rows = [BoxRow(step.box, step.confidence, step.lost) for step in steps]
                write_boxes(frame.number, frame.time, rows)
            if write_frame or show:
                picture = draw_boxes(frame.pixels, [window(step.box) for step in steps], lost)
                if write_frame:
                    write_frame(picture, moment)
                if show and not show(to_srgb(picture, video.look.profile), moment):
                    listener.say(f"Stopped at frame {frame.number}, when the window was closed.")
                    break
            advance()
        else:
            if request.end is None and not tally.break_off:
                remark_on_end(request.source, video, frame.number, frame.time, listener)
    return tally


def _clusters(first: Frame, trackers: Sequence[Tracker]) -> Array:
    views = [(first.pixels[window(one.box)], one.target) for one in trackers if one.target]
    return np.vstack([draw_clusters(view, its.labels, its.chosen) for view, its in views])


def _steps(
    first: Frame, rest: Iterator[Frame], trackers: Sequence[Tracker], tally: Tally
) -> Iterator[tuple[Frame, list[Step]]]:
    """Ends quietly where the video breaks off, so that the results so far are kept."""
    yield first, [Step(tracker.box, 1.0, lost=False) for tracker in trackers]
    try:
        for frame in rest:
            # This thread's own time: a clock would also count the decoder's and encoder's turns.
            steps, seconds = timed(partial(_update, trackers, frame.pixels), time.thread_time)
            tally.seconds += seconds
            yield frame, steps
    except InputError as error:
        tally.break_off = error


def _update(trackers: Sequence[Tracker], pixels: Array) -> list[Step]:
    return [tracker.update(pixels) for tracker in trackers]
