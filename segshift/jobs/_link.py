"""Do the work of `track` for all objects: detect, link and mend them, and write the tracks."""

from array import array
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, nullcontext
from dataclasses import dataclass, field, replace
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import numpy as np

from segshift._errors import InputError, OptionError, UsageError
from segshift._runtime._parallel import read_ahead, write_behind
from segshift._runtime._timing import timed
from segshift._types import Array
from segshift.io._boxes import BoxRow, box_writer
from segshift.io._decoding import Axes
from segshift.io._detections import LabelMaps, box_files, label_files
from segshift.io._files import STANDARD_STREAM
from segshift.io._frames import Frame, Retimed, Video
from segshift.io._image_writer import STREAMED_SUFFIXES, Stack
from segshift.io._labels import HIGHEST_ID, write_label_stack, write_mask
from segshift.io._lineages import (
    CTC_RESULT,
    LabelSpool,
    ctc_masks,
    is_our_ctc_mask,
    label_spool,
    write_ctc,
)
from segshift.io._tables import TABLE_SUFFIXES, table_writer, write_table
from segshift.io._video import open_video
from segshift.jobs._detectors import (
    BlankVideo,
    Detected,
    Detector,
    GivenBoxes,
    GivenMaps,
    Moving,
    Objects,
    given_boxes,
    image_of,
    same_sized,
)
from segshift.jobs._files import (
    Listener,
    may_be_our_frame,
    open_with_notes,
    remark_on_end,
    require_ours,
    require_suffix,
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
from segshift.pictures._targets import TrackPainter
from segshift.pixels._colour_spaces import to_srgb
from segshift.pixels._image import ImageData
from segshift.segmentation._options import SegmentOptions
from segshift.shapes._documents import Layer
from segshift.shapes._exports import shape_writer
from segshift.tracking._association import Association
from segshift.tracking._mending import LinkedFrame, Mender
from segshift.tracking._track_tables import TrackSummary, frame_table

_BROKEN, _LEAST_FRAMES = 0.2, 8  # the share of objects that begin a track, for doubt; from so many


class LinkOptions(NamedTuple):
    detections: Path | None
    detection_format: str | None
    has_video: bool
    counting: SegmentOptions | None  # for `objects`
    model_path: Path | None
    max_distance: float | None
    max_gap: int | None
    divisions: bool | None
    labels_path: Path | None
    table_path: Path | None
    tracks_path: Path | None
    ctc_path: Path | None

    @property
    def files(self) -> list[Path]:
        return [one for one in (self.labels_path, self.table_path, self.tracks_path) if one]

    def check_names(self) -> None:
        require_suffix("--labels", self.labels_path, STREAMED_SUFFIXES)
        require_suffix("--table", self.table_path, TABLE_SUFFIXES, may_be_piped=True)
        require_suffix("--tracks", self.tracks_path, TABLE_SUFFIXES, may_be_piped=True)
        if STANDARD_STREAM in (self.ctc_path, self.detections):
            raise UsageError("--detections and --ctc take no pipe. Name a file or a folder.")


@dataclass
class LinkTally(Tally):
    objects: int = 0  # in all frames
    filled: int = 0
    divisions: int = 0
    strangers: int = 0  # tracks that begin after the first frame, and without a mother
    doubts: list[str] = field(default_factory=list)

    def add(self, frame: Frame, linked: LinkedFrame) -> None:
        highest = int(linked.ids.max(initial=len(self.ids)))
        self.strangers += highest - len(self.ids) - len(linked.parents) if self.frames else 0
        self.count(frame)
        self.ids, self.objects = range(1, highest + 1), self.objects + len(linked.ids)
        self.filled += int(np.count_nonzero(linked.indices < 0))
        self.divisions += len(linked.parents) - len(set(linked.parents.values()))


def link_file(
    options: TrackOptions, own: LinkOptions, listener: Listener, screen: Screen | None = None
) -> LinkTally:
    """Link all objects of a video, write the outputs, and return the counts for the summary."""
    options.check_names()
    own.check_names()
    if not isinstance(options.source, Path):
        from segshift.jobs._compile import warm_up_linker

        warm_up_linker(options.algo)  # a live source does not wait
    tally = LinkTally([])
    with ExitStack() as stack:
        video, detector, frames = _open(options, own, listener, stack, tally)
        options = _with_checked_outputs(options, own, video, detector)
        listener.ready()
        divides = detector.divides if own.divisions is None else own.divisions
        association = Association(detector.prior, own.max_distance, own.max_gap, divides)
        first = next(frames)
        length = video.length if options.end is None else options.end + 1
        total = length and length - first.number
        with (
            listener.finishing(video.stop) if video.is_stream else nullcontext(),
            _recording(options, own, video, first, listener, screen) as record,
            nullcontext(frames) if video.is_stream else read_ahead(frames) as frames,
            listener.progress("Tracking", total) as advance,
        ):
            remark_on_speed(options, video, listener, screen)
            detected = detector.detect(chain([first], frames), association)
            for frame, linked in _linked(detected, association, own.has_video, tally):
                tally.add(frame, linked)
                if not record(frame, linked):
                    listener.say(f"Stopped at frame {frame.number}, when the window was closed.")
                    break
                advance()
            else:
                if options.end is None and not (tally.read_error or video.is_stream):
                    detector.require_end(frame.number)
                    remark_on_end(options.source, video, frame.number, frame.time, listener)
    listener.note(options.source, video.later_notes)
    tally.doubts = [*detector.doubts(tally.frames), *_doubts(tally)]
    return tally


def _open(
    options: TrackOptions, own: LinkOptions, listener: Listener, stack: ExitStack, tally: Tally
) -> tuple[Video, Detector, Iterator[Frame]]:
    """Return the video, its detector, and the frames to link, of which there is at least one."""
    path, maps, table = own.detections, None, None
    if path:
        listener.current_file = path
        maps = LabelMaps(path, options.reading.max_pixels) if label_files(path) else None
    video: Video
    if own.has_video:
        listener.current_file = options.source
        video = open_with_notes(options.source, options.reading, listener)
    elif maps:
        video = BlankVideo(maps.length, maps, options.reading)
    else:
        assert path
        table = given_boxes(path, own.detection_format, (), None, listener)
        video = BlankVideo(int(table.frames.max(initial=0)) + 1, None, options.reading)
    video = Retimed(video, options.fps) if options.fps else video
    video.pixel_size = options.reading.scale.size if options.reading.scale else video.pixel_size
    video.keeps_images = bool(own.counting or own.table_path or options.shapes_path)
    frames = same_sized(stack.enter_context(closing(video.frames(options.start))))
    if (first := next(frames, None)) is None:
        raise InputError(f"It has no frame {options.start}.")
    frames = frames if options.end is None else up_to(options.end, first, frames)
    size, detector = first.pixels.shape[:2] if own.has_video else None, Detector()
    if path and maps:
        detector = GivenMaps(path, maps, video)
    elif path:
        listener.current_file = path
        table = table or given_boxes(path, own.detection_format, video.files, size, listener)
        listener.current_file = options.source
        detector = GivenBoxes(path, table, size)
    else:
        detector = (
            Objects(own.counting, video) if own.counting else Moving(video, options.start, listener)
        )
    return video, detector, chain([first], until_broken(frames, tally, keeps_part=True))


def _with_checked_outputs(
    options: TrackOptions, own: LinkOptions, video: Video, detector: Detector
) -> TrackOptions:
    of_masks = {"labels": own.labels_path, "ctc": own.ctc_path}
    for name, path in (
        of_masks | {"masks": options.masks_path, "shapes": options.shapes_path}
    ).items():
        if path and not detector.has_labels:
            raise OptionError(f"`{name}` needs outlines, and these `detections` are boxes.")
    inputs = [own.model_path] if own.model_path else []
    inputs += (label_files(own.detections) or box_files(own.detections)) if own.detections else []
    earlier = ctc_masks(own.ctc_path) if own.ctc_path else []
    lineage = [own.ctc_path / CTC_RESULT] if own.ctc_path else []
    options = options._replace(more_inputs=inputs, more_outputs=[*own.files, *earlier, *lineage])
    options.check_outputs(video, [1])
    require_ours([own.table_path, own.tracks_path])
    require_ours(earlier, is_our_ctc_mask)
    require_ours(lineage, lambda _: bool(earlier))
    return options


def _linked(
    detected: Detected, association: Association, has_images: bool, tally: Tally
) -> Iterator[tuple[Frame, LinkedFrame]]:
    """Yield each frame with its tracks, once the mender has done with it."""
    mender, waiting = Mender(association), deque[Frame]()

    def advance() -> list[LinkedFrame] | None:
        if (following := next(detected, None)) is None:
            return None
        frame, found = following
        waiting.append(frame)
        return [
            *mender.add(found, association.advance(found, frame.pixels if has_images else None))
        ]

    while True:
        finished, seconds = timed(advance)
        tally.seconds += seconds
        for linked in mender.finish() if finished is None else finished:
            yield waiting.popleft(), linked
        if finished is None:
            return


def _doubts(tally: LinkTally) -> list[str]:
    if not tally.objects:
        return ["No object was tracked."]
    if tally.frames >= _LEAST_FRAMES and tally.strangers > _BROKEN * tally.objects:
        return [
            f"Tracks last only {tally.objects / len(tally.ids):.1f} frames on average. The "
            "detections may be poor, or the frames too far apart; `max_distance` allows for that."
        ]
    return []


@contextmanager
def _recording(
    options: TrackOptions,
    own: LinkOptions,
    video: Video,
    first: Frame,
    listener: Listener,
    screen: Screen | None,
) -> Iterator[Callable[[Frame, LinkedFrame], bool]]:
    """Yield a function that records a frame, and returns False once the window is closed."""
    summary, painter = TrackSummary(video.pixel_size, is_timed=video.is_timed), TrackPainter()
    parents, numbers = dict[int, int](), array("q")
    with ExitStack() as stack:
        show = write_boxes = encode = add_rows = add_shapes = spool = None
        if screen and screen.play:
            show = stack.enter_context(screen.play(*first.pixels.shape[1::-1]))
        if options.boxes_path:
            writer = box_writer(options.boxes_path, options.box_format, [], decimals=video.decimals)
            write_boxes = stack.enter_context(writer)
        if options.video_path:
            about = {"sound": video.sound(), "start": first.time}
            encoder = stack.enter_context(
                writer_like(options, video, first, options.video_path, **about)
            )
            encode = stack.enter_context(write_behind(encoder))
        if own.table_path:
            add_rows = stack.enter_context(table_writer(own.table_path))
        if options.shapes_path and options.form:
            add_shapes = stack.enter_context(
                shape_writer(options.shapes_path, options.form, "object")
            )
        if own.labels_path or own.ctc_path or options.masks_path:
            spool = stack.enter_context(label_spool())

        with_all_bands = stack.enter_context(_measured_images(options, video, first))

        def measure(frame: Frame, linked: LinkedFrame) -> dict[str, Array]:
            has_means = own.has_video and linked.labels is not None and (add_rows or add_shapes)
            about = (
                frame.time if video.is_timed else None,
                with_all_bands(frame) if has_means else None,
            )
            return frame_table(linked, frame.number, *about, video.pixel_size)

        def record(frame: Frame, linked: LinkedFrame) -> bool:
            ids, boxes, labels = linked.ids, linked.boxes, linked.labels
            parents.update(linked.parents)
            if write_boxes:
                columns = boxes.tolist(), linked.confidence.tolist(), (linked.indices < 0).tolist()
                rows = [
                    BoxRow(box, sure, False, None, filled)
                    for box, sure, filled in zip(*columns, strict=True)
                ]
                write_boxes(frame.number, frame.time, rows, ids.tolist())
            if add_rows or add_shapes or own.tracks_path:
                summary.add(table := measure(frame, linked), linked.parents)
                if add_rows:
                    add_rows(table)
                if add_shapes and options.form and labels is not None:
                    about = {"frame": frame.number, "time": round(frame.time, video.decimals)}
                    layer = Layer.of(
                        labels, options.form, lambda: {"label": ids} | table, None, **about
                    )
                    add_shapes(
                        layer._replace(plane=(frame.number, 0)),
                        video.image_of(frame.number) if options.form.names_images else "",
                    )
            if spool and labels is not None:
                spool.add(labels)
                numbers.append(frame.number)
            if not (encode or show):
                return True
            picture = painter.picture(frame.pixels, ids, boxes, labels, linked.parents)
            timestamp = (frame.time - first.time) / video.speed
            if encode:
                encode(picture, timestamp)
            return not show or show(to_srgb(picture, video.look.profile), timestamp)

        yield record
        if own.tracks_path:
            write_table(own.tracks_path, summary.table())
        if spool:
            _write_maps(options, own, video, spool, numbers, parents, listener)


@contextmanager
def _measured_images(
    options: TrackOptions, video: Video, first: Frame
) -> Iterator[Callable[[Frame], ImageData]]:
    """Yield a function that gives each frame's image in turn, with all the file's bands."""
    with ExitStack() as stack:
        others = None
        if (
            options.reading.bands
            and video.keeps_images
            and isinstance(options.source, Path)
            and options.source.exists()
        ):
            whole = open_video(options.source, options.reading._replace(bands=None))
            whole.keeps_images = True
            others = stack.enter_context(closing(whole.frames(first.number)))

        def image(frame: Frame) -> ImageData:
            own = replace(image_of(frame), pixel_size=video.pixel_size, bands=options.reading.bands)
            return replace(own, all_bands=image_of(next(others))) if others else own

        yield image


def _write_maps(
    options: TrackOptions,
    own: LinkOptions,
    video: Video,
    maps: LabelSpool,
    numbers: Sequence[int],
    parents: dict[int, int],
    listener: Listener,
) -> None:
    if own.labels_path:
        timing = {"finterval": float(1 / video.rate)} if video.is_timed else {}
        stack = Stack(
            (maps.length, *maps.size), video.pixel_size, Axes(maps.length, "T", timing=timing)
        )
        write_label_stack(own.labels_path, maps, stack, maps.highest)
    try:
        if own.ctc_path:
            write_ctc(own.ctc_path, maps, parents, numbers[0])
        if options.masks_path:
            if maps.highest > HIGHEST_ID:
                raise InputError(f"A mask file holds at most {HIGHEST_ID} objects. Use `labels`.")
            paths = [options.masks_path / f"{video.name_of(one)}.png" for one in numbers]
            require_ours(paths, may_be_our_frame)
            options.clear_folders(video, listener)
            for path, labels in zip(paths, maps, strict=True):
                write_mask(path, labels, maps.highest)
    except InputError as error:  # the other outputs are whole, and worth keeping
        listener.failed(options.source, error)
