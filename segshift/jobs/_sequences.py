"""Find the sequences of a data set such as OTB, VOT or GOT-10k, and run `track` on them all."""

from collections.abc import Callable, Collection, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from segshift._errors import FAILURES, InputError, UsageError, blaming_truth, counted
from segshift._types import Array, Box
from segshift.io._boxes import truth_files
from segshift.io._files import images_in, remove_leftovers
from segshift.io._video import FRAME_SUBFOLDERS, open_video
from segshift.jobs._files import Listener, check_outputs, require_ours, stem_of
from segshift.jobs._pairing import BoxReader
from segshift.jobs._track import track_file
from segshift.jobs._videos import Tally, TrackOptions
from segshift.jobs._workers import Remarks, outcomes_of, threads_for
from segshift.metrics._tracking import is_box
from segshift.pixels._windows import four_numbers

# The one sequence of OTB whose truth starts late: its name, its frames, and its true boxes.
_DAVID = "david", 770, 471
_VIDEO_SUFFIX = ".mp4"


def find_sequences(root: Path, outputs: Collection[Path] = ()) -> list[Path]:
    """Return the folders at or below `root` that hold truth files, or nothing if none does.

    Their neighbours that hold numbered frames but no truth are among them, so that they can be
    reported, unless they are `outputs`.
    """
    if not root.is_dir() or truth_files(root):
        return [root] if root.is_dir() else []
    inner = {one: find_sequences(one, outputs) for one in _subfolders(root)}
    if not any(inner.values()):
        return []
    ours, found = {one.resolve() for one in outputs}, []
    for folder, its in inner.items():
        found += its or ([folder] if folder.resolve() not in ours and _has_frames(folder) else [])
    return found


def _has_frames(folder: Path) -> bool:
    places = filter(Path.is_dir, [folder, *(folder / name for name in FRAME_SUBFOLDERS)])
    return any(path.stem.isdecimal() for one in places for path in images_in(one, recursive=False))


def _subfolders(root: Path) -> Iterator[Path]:
    for one in sorted(root.glob("*/")):
        is_loop = root.resolve().is_relative_to(one.resolve())
        if not (one.name.startswith(".") or is_loop) and one.is_dir():
            yield one


class Truth(NamedTuple):
    """The truth of a sequence has each target's (frames, 4) boxes, and its name."""

    names: list[str]
    boxes: list[Array]

    @classmethod
    def read(cls, folder: Path, listener: Listener) -> "Truth":
        names, boxes = [], []
        for path in truth_files(folder):
            with blaming_truth(path):
                tracks = BoxReader((None, None), listener).read(path, is_truth=True)
            for track in [*tracks.values()][:1]:  # OTB's Human4 has an empty file
                if not is_box(track.boxes)[0]:
                    raise InputError(f"{path.name} has no box for the first frame.")
                names.append(stem_of(folder) + "".join(path.suffixes[:-1]))
                boxes.append(track.boxes)
        if not boxes:
            raise InputError("It has no true box in a groundtruth_rect.txt or groundtruth.txt.")
        return cls(names, boxes)

    @property
    def first_boxes(self) -> list[Box]:
        return [four_numbers(one[0]) for one in self.boxes]

    @property
    def length(self) -> int:
        return max(map(len, self.boxes))

    def first_frame(self, folder: Path, frames: int, listener: Listener) -> int:
        """Return the number of the frame that the first boxes are in, and say if it is in doubt."""
        start = frames - self.length
        if (stem_of(folder).casefold(), frames, self.length) == _DAVID:
            listener.note(folder, [f"is tracked from frame {start}, where OTB's truth begins."])
            return start
        if start and self.length > 1:  # a test set has only the first
            lengths = f"{self.length} true boxes for {counted(frames, 'frame')}"
            listener.note(folder, [f"has {lengths}; they are taken to begin together."])
        return 0


def track_sequences(
    options: TrackOptions,
    folders: Sequence[Path],
    jobs: int | None,
    skip_existing: bool,
    listener: Listener,
    on_done: Callable[[TrackOptions, Tally | None], None],
) -> list[Path]:
    """Track each sequence from its first true boxes, and return those that failed.

    The outputs of `options` name folders. A sequence that is skipped has no tally.
    """
    if skip_existing and not (options.boxes_path or options.video_path):
        raise UsageError("--skip-existing goes by the boxes or the videos. Add --boxes FOLDER.")
    truths, names, failed = dict[Path, Truth](), dict[str, Path](), []
    for folder in folders:
        try:
            truths[folder] = Truth.read(folder, listener)
        except FAILURES as error:
            listener.failed(folder, error)
            failed.append(folder)
            continue
        if (twin := names.setdefault(stem_of(folder).casefold(), folder)) != folder:
            raise UsageError(f"{twin} and {folder} have one name, and so would their results.")
    planned = {folder: _plan(options, folder, truth) for folder, truth in truths.items()}
    outputs = {folder: one.files(range(1, len(one.boxes) + 1)) for folder, one in planned.items()}
    files = [path for its in outputs.values() for path in its]
    check_outputs(files, [path for one in planned.values() for path in one.truth_files])
    require_ours(one for one in files if one.suffix != _VIDEO_SUFFIX)
    if skip_existing:
        remove_leftovers(files)
        for folder, its in outputs.items():
            if all(map(Path.exists, its)):
                on_done(planned.pop(folder), None)
    listener.ready()

    def work(folder: Path) -> tuple[Tally, Remarks]:
        remarks, frames = Remarks(), open_video(folder, options.reading).length or 0
        start = truths[folder].first_frame(folder, frames, remarks)
        return track_file(planned[folder]._replace(start=start), remarks), remarks

    outcomes = outcomes_of("Tracking", work, [*planned], threads_for(jobs), listener.progress)
    for folder, outcome in zip(planned, outcomes, strict=True):
        if isinstance(outcome, Exception):
            listener.failed(folder, outcome)
            failed.append(folder)
        else:
            outcome[1].pass_on(listener)
            on_done(planned[folder], outcome[0])
    return failed


def _plan(options: TrackOptions, folder: Path, truth: Truth) -> TrackOptions:
    def inside(given: Path | None, suffix: str) -> Path | None:
        return given and given / f"{stem_of(folder)}{suffix}"

    return options._replace(
        source=folder,
        boxes=truth.first_boxes,
        boxes_path=inside(options.boxes_path, ".csv" if options.box_format == "csv" else ".txt"),
        video_path=inside(options.video_path, _VIDEO_SUFFIX),
        masks_path=inside(options.masks_path, ""),
        keeps_part=False,  # or --skip-existing would take a part for the whole
    )
