"""Sending each frame's steps to every output."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from fractions import Fraction
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from segshift._runtime._parallel import write_behind
from segshift._types import Array, Labels
from segshift.io._boxes import BoxRow, box_writer
from segshift.io._frames import CodedFrame, Frame, TranslucentFrame, Video
from segshift.io._image_writer import write_frame
from segshift.io._labels import write_mask
from segshift.io.results._origins import may_be_our_frame
from segshift.jobs._outputs import require_ours
from segshift.jobs.video.track._request import Request, Screen
from segshift.pictures._targets import draw_boxes, marked_parts, tinted
from segshift.pixels._colour_spaces import to_srgb
from segshift.pixels._image import ImageData
from segshift.pixels._windows import window
from segshift.segmentation._cutting import object_table
from segshift.segmentation._edges import without_background
from segshift.shapes._documents import Form, Sheet, shape_writer
from segshift.tracking._methods import Steps

if TYPE_CHECKING:
    from segshift.io._video_writer import Marks


@contextmanager
def recording(
    request: Request, video: Video, first: Frame, ids: Sequence[int], screen: Screen | None
) -> Iterator[Callable[[Frame, Steps], bool]]:
    """The function answers False once the user has closed the window."""
    height, width = first.pixels.shape[:2]

    def open_writer(path: Path, **options: Any) -> AbstractContextManager[Callable[..., None]]:
        from segshift.io._video_writer import video_writer  # on macOS, PyAV clashes with OpenCV

        about = video.rate * Fraction(video.speed), width, height, video.look
        return video_writer(path, *about, is_compact=request.is_compact, **options)

    numbers = np.array([0, *ids], np.int32)
    with ExitStack() as stack:
        show = write_boxes = encode = write_cutout = add_shapes = None
        if screen and screen.play:
            show = stack.enter_context(screen.play(width, height))
        if request.boxes_path:
            writer = box_writer(
                request.boxes_path,
                request.box_format,
                ids,
                with_masks=request.has_masks,
                decimals=video.decimals,
            )
            write_boxes = stack.enter_context(writer)
        if request.video_path:
            writing = open_writer(request.video_path, sound=video.sound(), start=first.time)
            encoder = stack.enter_context(writing)
            encode = stack.enter_context(write_behind(encoder))
        if path := request.cutout_video:
            write_cutout = stack.enter_context(open_writer(path, is_transparent=True))
        if request.shapes_path and request.form:
            add_shapes = stack.enter_context(
                shape_writer(request.shapes_path, request.form, "object")
            )

        def write_masks(frame: Frame, found: Steps, moment: float) -> None:
            assert found.labels is not None
            assert found.opacity is not None
            name = f"{video.name_of(frame.number)}.png"
            # A video can have more frames than its header says, and those were not checked.
            require_ours((folder / name for folder in request.folders), may_be_our_frame)
            if request.masks_path:
                write_mask(request.masks_path / name, numbers[found.labels], max(ids))
            if add_shapes and request.form:
                sheet = _sheet(frame, numbers[found.labels], request.form, video.decimals)
                add_shapes(sheet, video.image_of(frame.number) if request.form.is_coco else "")
            if request.cutout_path:
                own = frame.opacity if isinstance(frame, TranslucentFrame) else None
                rgba = without_background(frame.pixels, found.opacity, own)
                if write_cutout:
                    write_cutout(rgba, moment)
                else:
                    write_frame(request.cutout_path / name, rgba, video.look.profile)

        write_later = stack.enter_context(write_behind(write_masks))

        def record(frame: Frame, found: Steps) -> bool:
            steps, moment = found.steps, (frame.time - first.time) / video.speed
            if write_boxes:
                rows = [
                    BoxRow(one.box, one.confidence, one.lost, one.mask) if one else None
                    for one in steps
                ]
                write_boxes(frame.number, frame.time, rows)
            if found.labels is not None:
                write_later(frame, found, moment)
            if not (encode or show):
                return True
            picture, marks = _annotated(frame, found, ids)
            if encode:
                encode(picture, moment, marks)
            return not show or show(to_srgb(picture, video.look.profile), moment)

        yield record


def _annotated(frame: Frame, found: Steps, ids: Sequence[int]) -> tuple[Array, "Marks | None"]:
    boxes = [window(one.box) if one else None for one in found.steps]
    lost = [bool(one and one.lost) for one in found.steps]
    marks = None
    if isinstance(frame, CodedFrame):
        from segshift.io._video_writer import Marks

        parts = marked_parts(
            frame.pixels, [*filter(None, boxes)], are_filled=found.labels is not None
        )
        marks = Marks.before_drawing(frame, parts)
    if found.labels is not None:
        picture = tinted(frame.pixels, found.labels)
    else:  # the pixels of a decoded frame are its own, and nothing reads them any more
        picture = frame.pixels if marks else frame.pixels.copy()
    return draw_boxes(picture, boxes, lost, ids), marks


def _sheet(frame: Frame, labels: Labels, form: Form, decimals: int) -> Sheet:
    measure = partial(object_table, labels, ImageData(frame.pixels))
    return Sheet.of(labels, form, measure, frame=frame.number, time=round(frame.time, decimals))
