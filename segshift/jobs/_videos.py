"""Hold what all runs of `track` share: their options, output checks, frames and counts."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import Any, NamedTuple

from segshift._errors import InputError, UsageError
from segshift._types import Array, Box
from segshift.io._boxes import BOX_SUFFIXES, box_paths, truth_files
from segshift.io._decoding import ReadOptions
from segshift.io._files import STANDARD_STREAM
from segshift.io._frames import (
    CODECS,
    TRANSPARENT_CODECS,
    Frame,
    Video,
)
from segshift.io._image_writer import PICTURE_SUFFIXES
from segshift.jobs._files import (
    Listener,
    PathOrAddress,
    check_outputs,
    clear_pictures,
    may_be_our_frame,
    require_ours,
    require_suffix,
    settle_numbered,
)
from segshift.shapes._documents import ShapeOptions

_MEDIA_SUFFIXES = {*CODECS, *PICTURE_SUFFIXES, ".mov", ".mkv", ".gif"}


class Screen(NamedTuple):
    """A screen lets the user draw boxes and watch the result.

    Given a width and a height, `play` opens a window and gives a function that takes each frame
    with its time, and returns False once the window has been closed.
    """

    draw: Callable[[Video, Frame], Sequence[Sequence[float]]]
    play: Callable[[int, int], AbstractContextManager[Callable[[Array, float], bool]]] | None


class Correction(NamedTuple):
    """A correction (--at) gives one frame a box for one target, or a mask that numbers several."""

    frame: int
    prompt: tuple[int, Box] | Path


class TrackOptions(NamedTuple):
    source: PathOrAddress
    boxes: Sequence[Sequence[float]]
    draw: bool
    first_mask: Path | None
    algo: str
    bandwidth: float | None
    clusters: list[list[int]]  # for each box, or empty
    start: int
    end: int | None
    corrections: Sequence[Correction]
    backward: bool
    boxes_path: Path | None
    box_format: str
    video_path: Path | None
    clusters_path: Path | None
    masks_path: Path | None
    cutout_path: Path | None  # a video, or a folder of frames
    shapes_path: Path | None
    form: ShapeOptions | None
    reading: ReadOptions
    is_compact: bool  # whether the videos are to be small rather than quickly written
    keeps_part: bool = True  # whether a video that breaks off still gets its results
    fps: float | None = None
    more_inputs: Sequence[Path] = ()  # these are the linker's
    more_outputs: Sequence[Path] = ()

    @property
    def has_masks(self) -> bool:
        return bool(self.mask_files or self.masks_path or self.cutout_path or self.shapes_path)

    @property
    def mask_files(self) -> list[Path]:
        prompts = self.first_mask, *(one.prompt for one in self.corrections)
        return [one for one in prompts if isinstance(one, Path)]

    @property
    def first(self) -> int:
        """Return the number of the first frame in the results."""
        return 0 if self.backward else self.start

    @property
    def truth_files(self) -> list[Path]:
        return truth_files(self.source) if isinstance(self.source, Path) else []

    @property
    def cutout_video(self) -> Path | None:
        path = self.cutout_path
        return path if path and path.suffix.lower() in TRANSPARENT_CODECS else None

    @property
    def folders(self) -> list[Path]:
        """Return the output folders that get a PNG for each frame."""
        return [
            one for one in (self.masks_path, self.cutout_path) if one and one != self.cutout_video
        ]

    @property
    def _has_shape_folder(self) -> bool:
        path = self.shapes_path
        return bool(self.form and self.form.format == "yolo" and path and not path.suffix)

    def box_files(self, ids: Sequence[int]) -> list[Path]:
        return box_paths(self.boxes_path, self.box_format, ids) if self.boxes_path else []

    def files(self, ids: Sequence[int]) -> list[Path]:
        others = (
            self.video_path,
            self.clusters_path,
            self.cutout_video,
            None if self._has_shape_folder else self.shapes_path,
        )
        return [*self.box_files(ids), *filter(None, others), *self.more_outputs]

    def check_names(self) -> None:
        require_suffix("--boxes", self.boxes_path, BOX_SUFFIXES, may_be_piped=True)
        require_suffix("-o", self.video_path, CODECS)
        require_suffix("--clusters-picture", self.clusters_path, PICTURE_SUFFIXES)
        if self.form and not self._has_shape_folder:
            require_suffix("--shapes", self.shapes_path, self.form.suffixes)
        if self.is_compact and not (self.video_path or self.cutout_video):
            raise UsageError("--compact is for a video. Name one with -o.")
        if STANDARD_STREAM in self.folders:
            raise UsageError("Masks and cut-outs cannot go to stdout. Name a folder.")
        if _is_file_name(self.masks_path):
            raise UsageError(f"--masks names a folder, not a file: {self.masks_path}.")
        if _is_file_name(self.cutout_path) and not self.cutout_video:
            raise UsageError(
                f"--cutout {self.cutout_path} must be a .webm, the video format that keeps "
                "transparency, or a folder."
            )

    def check_outputs(self, video: Video, ids: Sequence[int]) -> None:
        if self.boxes_path == STANDARD_STREAM and len(self.box_files(ids)) > 1:
            raise UsageError(f"{self.box_format} holds one target. Use csv or mot, or name a file.")
        inputs = self._inputs(video)
        # A video's length is unknown, so a folder is held to any PNG among the inputs too.
        names = {video.name_of(self.first)}
        names |= {one.stem for one in inputs if one.suffix.lower() == ".png" and one.stem.isdigit()}
        names |= {*map(video.name_of, range(self.first, len(video.files)))}
        frames = [folder / f"{name}.png" for folder in self.folders for name in sorted(names)]
        replaced = [one for folder in self.folders for one in self._in_the_way(folder, video)]
        check_outputs([*self.files(ids), *frames, *sorted({*replaced} - {*frames})], inputs)
        require_ours([self.boxes_path, *self.box_files(ids), self.shapes_path])
        require_ours(replaced, may_be_our_frame)

    def clear_folders(self, video: Video, listener: Listener) -> None:
        """Remove earlier results before the first frame, in case this run is interrupted."""
        for folder in self.folders:
            coming = {path.name for path in self._in_the_way(folder, video)}
            clear_pictures(folder, r"[^.].*\.png", self._inputs(video), listener, coming)

    def settle_box_files(self, video: Video, ids: Sequence[int], listener: Listener) -> None:
        if self.boxes_path and self.boxes_path != STANDARD_STREAM:
            settle_numbered(self.boxes_path, self.box_files(ids), self._inputs(video), listener)

    def _inputs(self, video: Video) -> list[Path]:
        return [*video.files, *video.strays, *self.truth_files, *self.mask_files, *self.more_inputs]

    def _in_the_way(self, folder: Path, video: Video) -> list[Path]:
        """Return the folder's files that are named after a frame which this run is to reach."""
        last = (video.length or math.inf) - 1 if self.end is None else self.end
        numbers = {video.name_of(number): number for number in range(len(video.files))}
        found = []
        for path in sorted(folder.glob("*.png")):
            number = numbers.get(path.stem, int(path.stem) if path.stem.isdecimal() else -1)
            if self.first <= number <= last and video.name_of(number) == path.stem:
                found.append(path)
        return found


def _is_file_name(path: Path | None) -> bool:
    return path is not None and path.suffix.lower() in _MEDIA_SUFFIXES and not path.is_dir()


@dataclass
class Tally:
    ids: Sequence[int]  # of the targets
    frames: int = 0
    last: int = 0  # the last frame's number
    dropped: int = 0  # by a live source
    lost: int = 0  # frames in which a target was lost
    seconds: float = 0  # in the trackers alone
    read_error: InputError | None = None

    def count(self, frame: Frame, is_lost: bool = False) -> None:
        self.dropped += frame.number - self.last - 1 if self.frames else 0
        self.frames, self.last = self.frames + 1, frame.number
        self.lost += is_lost


def remark_on_speed(
    options: TrackOptions, video: Video, listener: Listener, screen: Screen | None
) -> None:
    if video.speed != 1 and (options.video_path or (screen and screen.play)):
        listener.say(f"Note: the stack is played {video.speed:g} times as fast as it was taken.")


def up_to(end: int, frame: Frame, rest: Iterator[Frame]) -> Iterator[Frame]:
    """Yield the frames up to `end` without asking for one more, which a stream may never send."""
    number = frame.number
    while number < end and (following := next(rest, None)) is not None:
        if (number := following.number) <= end:
            yield following


def until_broken(frames: Iterator[Frame], tally: Tally, keeps_part: bool) -> Iterator[Frame]:
    """Yield the frames. To keep the results so far, a read error goes into the tally."""
    try:
        yield from frames
    except InputError as error:
        if not keeps_part:
            raise
        tally.read_error = error


def writer_like(
    options: TrackOptions, video: Video, first: Frame, path: Path, **extra: Any
) -> AbstractContextManager[Callable[..., None]]:
    """Return the writer of a video with this one's rate, size and colours."""
    from segshift.io._video_writer import video_writer  # on macOS, PyAV clashes with OpenCV

    (height, width), rate = first.pixels.shape[:2], video.rate * Fraction(video.speed)
    return video_writer(
        path, rate, width, height, video.look, is_compact=options.is_compact, **extra
    )
