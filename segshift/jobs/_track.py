"""Do the work of `track` for given targets: follow them, and write boxes, masks and videos."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, nullcontext
from functools import lru_cache, partial
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from segshift._errors import InputError, UsageError, counted
from segshift._runtime._parallel import read_ahead, write_behind
from segshift._types import Array, Box, Labels
from segshift.io._boxes import BoxRow, box_writer, read_tracks
from segshift.io._frames import (
    CodedFrame,
    Frame,
    Retimed,
    TranslucentFrame,
    Video,
)
from segshift.io._image_writer import write_frame, write_picture
from segshift.io._labels import HIGHEST_ID, read_object_ids, write_mask
from segshift.io._video import require_rewindable
from segshift.jobs._files import (
    Listener,
    may_be_our_frame,
    open_with_notes,
    remark_on_end,
    require_ours,
)
from segshift.jobs._videos import (
    Screen,
    Tally,
    TrackOptions,
    remark_on_speed,
    until_broken,
    up_to,
    writer_like,
)
from segshift.pictures._targets import dirty_windows, draw_boxes, draw_clusters, tinted
from segshift.pixels._colour_spaces import to_srgb
from segshift.pixels._image import ImageData
from segshift.pixels._windows import checked_box, four_numbers, window
from segshift.segmentation._given import object_table
from segshift.segmentation._matting import matted
from segshift.shapes._documents import Layer
from segshift.shapes._exports import shape_writer
from segshift.tracking._course import Course
from segshift.tracking._methods import Steps
from segshift.tracking._tracker import Tracker

if TYPE_CHECKING:
    from segshift.io._video_writer import Overlay


def track_file(options: TrackOptions, listener: Listener, screen: Screen | None = None) -> Tally:
    """Track through a video, write the outputs, and return the counts for the summary."""
    options.check_names()
    if options.backward:
        require_rewindable(options.source)
    if not isinstance(options.source, Path):
        from segshift.jobs._compile import warm_up_tracker

        warm_up_tracker(options.algo, options.has_masks)  # a live target does not wait
    video = open_with_notes(options.source, options.reading, listener)
    video = Retimed(video, options.fps) if options.fps else video
    video.keeps_coded = options.video_path is not None
    options.check_outputs(video, [1])  # before anyone spends time drawing
    with closing(video.frames(options.start)) as frames, ExitStack() as stack:
        if (start := next(frames, None)) is None:
            raise InputError(f"It has no frame {options.start}.")
        course = _plan_course(options, video, start, listener, screen)
        tally = Tally(course.ids)
        options.check_outputs(video, tally.ids)
        begun = [(start, course.advance(start.number, start.pixels))]
        clusters = (
            _clusters_picture(start, [*course.trackers.values()]) if options.clusters_path else None
        )
        listener.ready()

        earlier: Iterator[tuple[Frame, Steps]] = iter(())
        if options.backward and options.start:
            with listener.progress("Tracking backwards", options.start) as advance:
                earlier = stack.enter_context(closing(course.before(video, start, advance)))
                earlier = chain([next(earlier)], earlier)
        first, first_steps = next(earlier := chain(earlier, begun))

        rest: Iterator[Frame] = frames
        closed_pipe, is_watched = None, True
        total = video.length and video.length - options.first
        if options.end is not None:
            total = options.end - options.first + 1
            rest = up_to(options.end, start, rest)
        with (
            listener.finishing(video.stop) if video.is_stream else nullcontext(),
            _recording(options, video, first, tally.ids, screen) as record,
            nullcontext(rest) if video.is_stream else read_ahead(rest) as rest,
            listener.progress("Tracking", total) as advance,
        ):
            options.clear_folders(video, listener)
            if options.clusters_path and clusters is not None:
                write_picture(options.clusters_path, clusters, profile=video.look.profile)
            remark_on_speed(options, video, listener, screen)
            later = (
                (one, course.advance(one.number, one.pixels))
                for one in until_broken(rest, tally, options.keeps_part)
            )
            for frame, found in chain([(first, first_steps)], earlier, later):
                tally.count(frame, any(step.lost for step in found.present))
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
    options.settle_box_files(video, tally.ids, listener)
    if closed_pipe:
        raise closed_pipe
    listener.note(options.source, video.later_notes)
    if is_watched and not tally.read_error:
        if (beyond := max(course.prompts)) > tally.last:
            listener.say(f"Warning: --at names frame {beyond}, but the last is {tally.last}.")
        if options.end is None:
            remark_on_end(options.source, video, frame.number, frame.time, listener)
    return tally


def _clusters_picture(first: Frame, trackers: Sequence[Tracker]) -> Array:
    views = [(first.pixels[window(one.box)], one.target) for one in trackers if one.target]
    return np.vstack([draw_clusters(view, its.labels, its.chosen) for view, its in views])


def _plan_course(
    options: TrackOptions, video: Video, start: Frame, listener: Listener, screen: Screen | None
) -> Course:
    """Check all boxes and masks against the frame `start`, so that none fails late in a run."""
    given = [] if options.first_mask else _first_boxes(options, video, start, listener, screen)
    firsts = [options.first_mask] if options.first_mask else [*enumerate(given, 1)]
    prompts: dict[int, dict[int, Box | Path]] = defaultdict(dict)  # by frame, and then by id
    for prompt in firsts:
        prompts[options.start] |= _by_id(prompt, options, start, listener)
    corrected: set[tuple[int, int]] = set()
    for frame, prompt in options.corrections:
        for target, one in _by_id(prompt, options, start, listener).items():
            if (frame, target) in corrected:
                raise UsageError(f"--at sets target {target} twice in frame {frame}.")
            corrected.add((frame, target))
            prompts[frame][target] = one
    ids = sorted({target for one in prompts.values() for target in one})
    if options.has_masks and ids[-1] > HIGHEST_ID:
        raise UsageError(f"A mask file holds at most {HIGHEST_ID} objects, not {ids[-1]}.")
    if options.clusters_path and options.start not in prompts:
        raise UsageError("--clusters-picture shows the first boxes. Give one with --bbox.")
    loaders = {frame: partial(_load_prompts, one, options) for frame, one in prompts.items()}
    clusters = dict(enumerate(options.clusters, 1))
    return Course(ids, loaders, options.algo, options.bandwidth, options.has_masks, clusters)


def _first_boxes(
    options: TrackOptions, video: Video, start: Frame, listener: Listener, screen: Screen | None
) -> list[Box]:
    boxes: list[Sequence[float]] = [*options.boxes]
    if not boxes and not options.draw:
        boxes += _true_boxes(options, video, listener)
    if screen and (options.draw or not (boxes or options.corrections)):
        boxes += screen.draw(video, start)
    if options.clusters and len(options.clusters) != len(boxes):
        raise UsageError(f"Give --clusters once for each box: {counted(len(boxes), 'time')} here.")
    return [*map(four_numbers, boxes)]


def _by_id(
    prompt: tuple[int, Box] | Path, options: TrackOptions, start: Frame, listener: Listener
) -> dict[int, Box | Path]:
    height, width = start.pixels.shape[:2]
    if not isinstance(prompt, Path):
        return {prompt[0]: checked_box(prompt[1], width, height)}
    listener.current_file = prompt
    labels = read_object_ids(prompt, options.reading.max_pixels)
    noun = "first mask" if prompt == options.first_mask else "mask"
    if labels.shape != (height, width):
        size = f"{labels.shape[1]}x{labels.shape[0]}"
        raise InputError(f"The {noun} is {size} pixels, but the frames are {width}x{height}.")
    if not labels.any():
        raise InputError(f"The {noun} is empty. Mark the object in white, or by a number.")
    listener.current_file = options.source
    return dict.fromkeys(np.unique(labels[labels > 0]).tolist(), prompt)


def _load_prompts(
    prompts: dict[int, Box | Path], options: TrackOptions
) -> Iterator[tuple[int, Box | Array]]:
    read = lru_cache(1)(partial(read_object_ids, max_pixels=options.reading.max_pixels))
    for target, prompt in prompts.items():
        yield target, read(prompt) == target if isinstance(prompt, Path) else prompt


def _true_boxes(options: TrackOptions, video: Video, listener: Listener) -> list[Box]:
    boxes = []
    for path in options.truth_files:
        tracks = list(read_tracks(path, is_truth=True).values())
        if not tracks:  # as in OTB's Human4, whose first target has an empty file
            continue
        rows = tracks[0].boxes
        if options.start >= len(rows):
            raise InputError(f"{path.name} has no box for frame {options.start}. Give --bbox.")
        if len(rows) not in (1, video.length):  # a test set has only the first
            listener.say(
                f"Note: {path} has {len(rows)} boxes for {video.length} frames; its first box is "
                f"taken to be in {video.files[0].name}."
            )
        boxes.append(rows[options.start].tolist())
    return boxes


@contextmanager
def _recording(
    options: TrackOptions, video: Video, first: Frame, ids: Sequence[int], screen: Screen | None
) -> Iterator[Callable[[Frame, Steps], bool]]:
    """Yield a function that records a frame, and returns False once the window is closed."""
    (height, width), open_writer = (
        first.pixels.shape[:2],
        partial(writer_like, options, video, first),
    )
    numbers = np.array([0, *ids], np.int32)
    with ExitStack() as stack:
        show = write_boxes = encode = write_cutout = add_shapes = None
        if screen and screen.play:
            show = stack.enter_context(screen.play(width, height))
        if options.boxes_path:
            writer = box_writer(
                options.boxes_path,
                options.box_format,
                ids,
                with_masks=options.has_masks,
                decimals=video.decimals,
            )
            write_boxes = stack.enter_context(writer)
        if options.video_path:
            writing = open_writer(options.video_path, sound=video.sound(), start=first.time)
            encoder = stack.enter_context(writing)
            encode = stack.enter_context(write_behind(encoder))
        if path := options.cutout_video:
            write_cutout = stack.enter_context(open_writer(path, is_transparent=True))
        if options.shapes_path and options.form:
            add_shapes = stack.enter_context(
                shape_writer(options.shapes_path, options.form, "object")
            )

        def write_masks(frame: Frame, found: Steps, timestamp: float) -> None:
            assert found.labels is not None
            assert found.opacity is not None
            name = f"{video.name_of(frame.number)}.png"
            # A video can have more frames than its header says, and those were not checked.
            require_ours((folder / name for folder in options.folders), may_be_our_frame)
            if options.masks_path:
                write_mask(options.masks_path / name, numbers[found.labels], max(ids))
            if add_shapes and options.form:
                layer = _layer(frame, numbers[found.labels], options, video.decimals)
                add_shapes(layer, video.image_of(frame.number) if options.form.names_images else "")
            if options.cutout_path:
                own = frame.opacity if isinstance(frame, TranslucentFrame) else None
                rgba = matted(frame.pixels, found.opacity, own)
                if write_cutout:
                    write_cutout(rgba, timestamp)
                else:
                    write_frame(options.cutout_path / name, rgba, video.look.profile)

        write_later = stack.enter_context(write_behind(write_masks))

        def record(frame: Frame, found: Steps) -> bool:
            steps, timestamp = found.steps, (frame.time - first.time) / video.speed
            if write_boxes:
                rows = [
                    BoxRow(one.box, one.confidence, one.lost, one.mask) if one else None
                    for one in steps
                ]
                write_boxes(frame.number, frame.time, rows)
            if found.labels is not None:
                write_later(frame, found, timestamp)
            if not (encode or show):
                return True
            picture, overlay = _annotated(frame, found, ids)
            if encode:
                encode(picture, timestamp, overlay)
            return not show or show(to_srgb(picture, video.look.profile), timestamp)

        yield record


def _annotated(frame: Frame, found: Steps, ids: Sequence[int]) -> tuple[Array, "Overlay | None"]:
    boxes = [window(one.box) if one else None for one in found.steps]
    lost = [bool(one and one.lost) for one in found.steps]
    overlay = None
    if isinstance(frame, CodedFrame):
        from segshift.io._video_writer import Overlay

        parts = dirty_windows(
            frame.pixels, [*filter(None, boxes)], are_filled=found.labels is not None
        )
        overlay = Overlay.before_drawing(frame, parts)
    if found.labels is not None:
        picture = tinted(frame.pixels, found.labels)
    else:  # the pixels of a decoded frame are its own, and nothing reads them any more
        picture = frame.pixels if overlay else frame.pixels.copy()
    return draw_boxes(picture, boxes, lost, ids), overlay


def _layer(frame: Frame, labels: Labels, options: TrackOptions, decimals: int) -> Layer:
    assert options.form
    measure = partial(object_table, labels, options.reading.scaled(ImageData(frame.pixels)))
    about = {"frame": frame.number, "time": round(frame.time, decimals)}
    return Layer.of(labels, options.form, measure, None, **about)._replace(plane=(frame.number, 0))
