"""Give each frame of a video its detections: objects, what moves, or another tool's results."""

import re
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from segshift._errors import InputError, counted
from segshift._runtime._parallel import Threads, thread_count
from segshift._types import Array
from segshift.io._boxes import BoxTable
from segshift.io._decoding import ReadOptions
from segshift.io._detections import LabelMaps, read_boxes
from segshift.io._frames import Frame, StillFrame, Video
from segshift.io._image_writer import TIFF_SUFFIXES
from segshift.io._video import open_video
from segshift.jobs._files import Listener
from segshift.pixels._image import ImageData, as_image_data
from segshift.segmentation._options import SegmentOptions
from segshift.segmentation._result import Segmentation
from segshift.tracking._association import Association
from segshift.tracking._detections import Detections
from segshift.tracking._links import BODIES, CELLS, Prior

if TYPE_CHECKING:
    from segshift.tracking._moving import MovingDetector

Detected = Iterator[tuple[Frame, Detections]]

_TRIED = 4  # frames
_ROOT_KNEE, _ROOT_MARGIN = 0.05, 0.008  # of the range of light; and of the mean confidence
_MOST_SURVEYED, _STREAM_SURVEYED = 3000, 25  # frames, from which a background begins
_MOST_OUTSIDE, _ODD_OUTSIDE = 0.3, 0.05  # of the boxes, whose middles lie outside the frame
_LEAST_FILLED = 0.4  # of the frame's width and height, that many boxes should reach
_MANY_BOXES = 200
_MOST_EMPTY_FRAMES = 100_000


class Detector:
    """A detector is a source of detections, and says what kind of object they are."""

    prior: Prior = CELLS
    has_labels = divides = True

    def detect(self, frames: Iterator[Frame], association: Association) -> Detected:
        """Yield each frame with its detections. The last ones have been linked by the next."""
        raise NotImplementedError

    def doubts(self, frames: int) -> list[str]:
        """Return the reasons not to trust the detections of so many frames."""
        return []

    def require_end(self, last: int) -> None:
        """Refuse detections that go on after the video, whose `last` frame has been seen."""


def image_of(frame: Frame) -> ImageData:
    return as_image_data(frame.image if isinstance(frame, StillFrame) else frame.pixels)


class Objects(Detector):
    """Objects are found as by `segment`, but perhaps in the root of the light, for all frames.

    Live cells are filmed in little light, and some are far brighter than others. The root evens
    out those, and their spots. It is taken where the network is then surer of a few of them.
    """

    def __init__(self, options: SegmentOptions, video: Video) -> None:
        self._options, self._video = options, video
        self._threads = Threads(1 if video.is_live else thread_count())
        self._doubt, self._doubted = "", 0

    def detect(self, frames: Iterator[Frame], association: Association) -> Detected:
        def count(frame: Frame) -> tuple[Frame, Detections, str | None]:
            image = image_of(frame)
            result = self._objects_in(_rooted(image) if takes_root else image)
            return frame, Detections.of_labels(result.labels, result.confidence), result.doubt

        head = list(islice(frames, _TRIED))
        takes_root, frames = self._gains_by_root(head), chain(head, frames)
        del head
        for frame, found, doubt in self._threads.map(count, frames, 2):
            self._doubt, self._doubted = self._doubt or doubt or "", self._doubted + bool(doubt)
            yield frame, found

    def doubts(self, frames: int) -> list[str]:
        where = f"In {self._doubted} of {counted(frames, 'frame')}"
        doubt = re.sub("`mask`[^,]*, ", "", self._doubt)  # `track` has no such option
        return [f"{where}: {doubt}"] if doubt else []

    def _objects_in(self, image: ImageData) -> Segmentation:
        from segshift.segmentation._features import describe
        from segshift.segmentation._objects import find_objects

        return find_objects(self._options, describe(self._options, image))

    def _gains_by_root(self, head: list[Frame]) -> bool:
        video, images = self._video, [image_of(one) for one in head]
        if self._options.trained or not all(map(_is_dark, images)):
            return False
        if video.has_exact_length and video.length:  # then any frame is as quick to read
            for number in np.linspace(head[-1].number, video.length - 1, _TRIED)[1:].astype(int):
                with closing(video.frames(int(number))) as later, suppress(InputError):
                    images = [*images[1:], image_of(next(later))]
        results = list(self._threads.map(self._objects_in, [*images, *map(_rooted, images)], 1))
        plain, rooted = (
            np.concatenate([[0.5], *(one.confidence for one in part if one.confidence is not None)])
            for part in (results[: len(images)], results[len(images) :])
        )
        return bool(rooted.mean() > plain.mean() + _ROOT_MARGIN)


def _levels(image: ImageData) -> Array:
    """Return the ground, the median and the top of each band."""
    usable = (
        image.pixels if image.mask is None or not image.mask.any() else image.pixels[image.mask]
    )
    values = np.nan_to_num(usable.reshape(-1, usable.shape[-1]))
    return np.percentile(values[:: len(values) // 50_000 + 1 | 1], [10, 50, 99.5], axis=0)


def _is_dark(image: ImageData) -> bool:
    ground, median, top = _levels(image).sum(axis=1)
    return bool(median - ground < (top - ground) / 4)


def _rooted(image: ImageData) -> ImageData:
    ground, _, top = _levels(image).astype(np.float32)
    light = np.maximum(image.pixels.astype(np.float32) - ground, 0)
    return replace(image, pixels=np.sqrt(light + _ROOT_KNEE * (top - ground)))


class Moving(Detector):
    divides = False
    _detector: "MovingDetector"

    def __init__(self, video: Video, start: int, listener: Listener) -> None:
        from segshift.tracking._moving import BLOBS

        self.prior, self._video, self._start, self._listener = BLOBS, video, start, listener

    def detect(self, frames: Iterator[Frame], association: Association) -> Detected:
        from segshift.tracking._moving import MovingDetector, samples_of

        head = list(islice(frames, _STREAM_SURVEYED * self._video.is_stream))
        surveyed = (one.pixels for one in head) if head else self._survey()
        self._detector, frames = (
            MovingDetector(samples_of(surveyed), association),
            chain(head, frames),
        )
        del head
        for frame in frames:
            yield frame, self._detector.detect(frame.pixels)

    def doubts(self, frames: int) -> list[str]:
        detector, remedy, doubts = self._detector, "Give a detector's boxes as `detections`.", []
        if detector.background.is_unsteady or detector.background.swamped > frames / 10:
            doubts.append(
                f"Much of the view keeps changing, but the camera must be fixed. {remedy}"
            )
        elif detector.crowded > frames / 4:
            doubts.append(f"The objects fill much of the view, and hide each other. {remedy}")
        if detector.intrusions:
            doubts.append(
                f"In {counted(detector.intrusions, 'frame')} something far larger than the objects "
                "reaches in from a side. It is not tracked."
            )
        return doubts

    def _survey(self) -> Iterator[Array]:
        total = (
            min(self._video.length - self._start, _MOST_SURVEYED) if self._video.length else None
        )
        with (
            closing(self._video.frames(self._start)) as frames,
            self._listener.progress("Learning the background", total) as advance,
            suppress(InputError),  # the second pass reports it
        ):
            for frame in islice(same_sized(frames), _MOST_SURVEYED):
                yield frame.pixels
                advance()


def same_sized(frames: Iterator[Frame]) -> Iterator[Frame]:
    size = None
    for frame in frames:
        if frame.pixels.shape != (size := size or frame.pixels.shape):
            raise InputError(f"Frame {frame.number} is not of the first one's size.")
        yield frame


class GivenMaps(Detector):
    def __init__(self, path: Path, maps: LabelMaps, video: Video) -> None:
        self._path, self._maps = path, maps
        if video.has_exact_length and video.length != maps.length:
            raise self._mismatch(str(video.length))

    def detect(self, frames: Iterator[Frame], association: Association) -> Detected:
        maps, following = None, 0
        for frame in frames:
            if maps is None:
                maps, following = self._maps.maps(frame.number), frame.number
            try:  # a live source may have dropped frames
                labels = next(islice(maps, frame.number - following, None), None)
                found = None if labels is None else Detections.of_map(labels)
            except InputError as error:
                raise InputError(f"In {self._path}, at frame {frame.number}: {error}") from error
            if found is None:
                raise self._mismatch("more")
            if frame.pixels.shape[:2] != self._maps.size:
                ours, theirs = (f"{w}x{h}" for h, w in (frame.pixels.shape[:2], self._maps.size))
                raise InputError(f"Its frames are {ours} pixels, but {self._path} has {theirs}.")
            following = frame.number + 1
            yield frame, found

    def require_end(self, last: int) -> None:
        if last + 1 < self._maps.length:
            raise self._mismatch(str(last + 1))

    def _mismatch(self, frames: str) -> InputError:
        maps = counted(self._maps.length, "label map")
        return InputError(f"It has {frames} frames, but {self._path} has {maps}.")


class GivenBoxes(Detector):
    prior, has_labels, divides = BODIES, False, False

    def __init__(self, path: Path, table: BoxTable, size: tuple[int, ...] | None) -> None:
        self._path, self._doubts = path, list[str]()
        self._table = table.part(np.argsort(table.frames, kind="stable"))
        if size and len(table.boxes):
            self._check_size(np.array(size[::-1]))

    def detect(self, frames: Iterator[Frame], association: Association) -> Detected:
        has_scores = np.isfinite(self._table.scores).any()
        for frame in frames:
            own = self._table.in_frame(frame.number)
            yield frame, Detections.of_boxes(own.boxes, own.scores if has_scores else None)

    def doubts(self, frames: int) -> list[str]:
        return self._doubts

    def require_end(self, last: int) -> None:
        if (needed := int(self._table.frames.max(initial=-1)) + 1) > last + 1:
            raise InputError(
                f"It has {counted(last + 1, 'frame')}, but the boxes of {self._path} need "
                f"{needed}. If they belong together, give `end` {last}."
            )
        if 0 < needed < last / 2:
            self._doubts.append(f"The boxes end after {needed} of its {last + 1} frames.")

    def _check_size(self, sides: Array) -> None:
        middles = self._table.boxes[:, :2] + self._table.boxes[:, 2:] / 2
        outside = ((middles < 0) | (middles > sides)).any(axis=1).mean()
        question = "Were they found at another size?"
        sentence = f"{outside:.0%} of the boxes lie outside its {sides[0]}x{sides[1]} frames."
        if outside > _MOST_OUTSIDE:
            raise InputError(f"{sentence} {question}")
        if outside > _ODD_OUTSIDE:
            self._doubts.append(f"{sentence} {question}")
        elif len(middles) >= _MANY_BOXES and (middles < _LEAST_FILLED * sides).all():
            self._doubts.append(f"All the boxes lie in the top left of its frames. {question}")


def given_boxes(
    path: Path,
    format: str | None,
    frames: Sequence[Path],
    size: tuple[int, ...] | None,
    listener: Listener,
) -> BoxTable:
    table = read_boxes(path, format, frames, size, lambda note: listener.note(path, [note]))
    if (classes := len(np.unique(table.classes[table.classes >= 0]))) > 1:
        advice = "To keep them apart, split it."
        listener.note(path, [f"has {classes} classes, which are linked as one. {advice}"])
    if not len(table.frames):
        listener.note(path, ["has no boxes."])
    elif table.boxes.max() <= 1.5:
        raise InputError("Its boxes look like shares of the frame. Give them in pixels.")
    elif size is None and table.frames.max() > _MOST_EMPTY_FRAMES + 100 * len(table.frames):
        raise InputError(
            f"Its frames reach {table.frames.max()}, so they may be times. Number them."
        )
    return table


class BlankVideo(Video):
    """A blank video stands in where there are only detections. A label stack lends its scales."""

    is_timed, has_exact_length = False, True

    def __init__(self, length: int, maps: LabelMaps | None, reading: ReadOptions) -> None:
        self.length, self.files, self._size = length, (), maps.size if maps else (0, 0)
        if maps and maps.files[0].suffix.lower() in TIFF_SUFFIXES:
            stack = open_video(maps.files[0], reading)
            self.pixel_size = stack.pixel_size
            if stack.is_timed and stack.length == length:
                self.rate, self.is_timed, self.times = stack.rate, True, stack.times

    def frames(self, start: int) -> Generator[Frame, None, None]:
        black = np.broadcast_to(np.uint8(0), (*self._size, 3))
        for number in range(start, self.length or 0):
            yield Frame(
                number, self.times[number] if self.times else float(number / self.rate), black
            )
