"""Do the work of `evaluate`: score label maps, objects, boxes and masks against their truth."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from segshift._errors import InputError, counted
from segshift._runtime._parallel import thread_count
from segshift._types import Array, Mask
from segshift.io._boxes import Track
from segshift.io._files import files_in
from segshift.io._image_writer import PLOT_SUFFIXES
from segshift.io._labels import READABLE_LABEL_SUFFIXES, LabelPage, read_mask_with_void
from segshift.jobs._files import Listener, NamedOutput, check_named, stem_of
from segshift.jobs._pairing import (
    BoxReader,
    Paging,
    Pair,
    Pairing,
    Target,
    Totals,
    pair_files,
    pair_tracks,
    require_existing,
    save_plot,
    score_all,
    scoring_units,
)
from segshift.metrics._boundaries import Level, pooled_levels, score_levels
from segshift.metrics._partitions import ObjectScores, pool_pages, score_objects
from segshift.metrics._tracking import Curves, MaskScores, curves, is_box, overlaps, score_sequence

_CORNER_TOLERANCE = 0.02  # pixels
_LEAST_FIRST_IOU = 0.5  # the overlap below which the first box cannot have been the true one
_MASK_SUFFIXES = READABLE_LABEL_SUFFIXES - {".mat"}


class EvaluateOptions(NamedTuple):
    labels: Path
    truth: Path
    level: int | None
    has_all_levels: bool
    boundaries: bool
    plot: Path | None
    paging: Paging


def evaluate_segmentation(
    options: EvaluateOptions,
    on_scored: Callable[[str, dict[str, object], list[Level]], None],
    listener: Listener,
) -> Totals[list[Level]]:
    stored, scored = set(), list[int]()

    def score_one(found: Path, true: Path) -> list[Level]:
        parts = scoring_units(found, true, options.paging, listener)
        return pooled_levels([score_unit(*one) for one in parts])

    def score_unit(maps: list[Array], truths: list[Array], void: Mask | None) -> list[Level]:
        stored.add(len(maps))
        if (level := options.level or 1) > len(maps):
            raise InputError(f"It has {counted(len(maps), 'segmentation')}, so no level {level}.")
        maps = maps if options.has_all_levels else [maps[level - 1]]
        if len({one.shape for one in maps}) > 1:
            raise InputError("Its segmentations differ in size.")
        return score_levels(maps, truths, options.boundaries, void)

    def accept(name: str, about: dict[str, object], levels: list[Level]) -> None:
        if scored and len(levels) != scored[0]:
            raise InputError(f"It has {counted(len(levels), 'level')}, and the first {scored[0]}.")
        scored.append(len(levels))
        on_scored(name, about, levels)

    def pair_up() -> Pairing[Path]:
        pairing = pair_files(options.labels, options.truth, READABLE_LABEL_SUFFIXES)
        inputs = [path for pair in pairing.pairs for path in (pair.found, pair.true)]
        check_named([NamedOutput("--plot", options.plot, PLOT_SUFFIXES)], inputs)
        return pairing

    totals = score_all(pair_up, score_one, accept, listener, thread_count())
    if not (options.level or options.has_all_levels) and max(stored, default=1) > 1:
        listener.say(
            "Note: of several segmentations in a file, the first was scored. Choose with --level."
        )
    if options.plot and totals.scores:
        from segshift.pictures._plots import plot_boundaries  # matplotlib is slow to import

        save_plot(options.plot, plot_boundaries(pooled_levels(totals.scores)), listener)
    return totals


def evaluate_objects(
    labels: Path,
    truth: Path,
    paging: Paging,
    on_scored: Callable[[str, dict[str, object], ObjectScores], None],
    listener: Listener,
) -> Totals[ObjectScores]:
    def score_one(found: Path, true: Path) -> ObjectScores:
        pages = []
        for ours, theirs, void in scoring_units(found, true, paging, listener):
            if len(ours) + len(theirs) > 2:
                holder = "It" if len(ours) > 1 else f"Its ground truth {true}"
                raise InputError(
                    f"{holder} holds several label maps. Objects are scored one to one."
                )
            pages.append(score_objects(ours[0], theirs[0], void))
        return pool_pages(pages)

    pair_up = partial(pair_files, labels, truth, READABLE_LABEL_SUFFIXES)
    return score_all(pair_up, score_one, on_scored, listener, thread_count())


def evaluate_tracking(
    boxes: Path,
    truth: Path,
    plot: Path | None,
    formats: tuple[str | None, str | None],
    on_scored: Callable[[str, dict[str, object], Curves], None],
    listener: Listener,
) -> tuple[Totals[Curves], int]:
    """Return the scores, and how many true targets have no result."""
    check_named([NamedOutput("--plot", plot, PLOT_SUFFIXES)], [boxes, truth])
    reader = BoxReader(formats, listener)
    pair_up = partial(pair_tracks, boxes, truth, reader)
    totals = score_all(pair_up, partial(score_track, listener), on_scored, listener)
    if plot and totals.scores:
        from segshift.pictures._plots import plot_tracking  # matplotlib is slow to import

        save_plot(plot, plot_tracking(totals.scores), listener)
    return totals, reader.untracked


def score_track(listener: Listener, found: Target, true: Target) -> Curves:
    """Return a target's curves, and say what is odd about its boxes."""
    ours, truth = _aligned(found.track, true.track), true.track.boxes
    boxes, start = ours.boxes, ours.frames[0] - true.track.frames[0]
    # Equal lengths match whatever the frames' numbers: the rows of OTB's David start at 300.
    if len(boxes) < len(truth) or (start and len(boxes) > len(truth)):
        raise InputError(
            f"It covers {counted(len(boxes), 'frame')} from frame {found.track.frames[0]}, but "
            f"{true.path} covers {len(truth)}. Track the whole sequence."
        )
    is_known = is_box(truth)
    if not is_known.any():
        raise InputError(f"Every box of {true.path} is empty.")
    if len(boxes) > len(truth):
        listener.say(
            f"Note: {found.path} has {len(boxes)} frames; the {len(truth)} with truth are scored."
        )
    if absent := int(np.ptp(true.track.frames) + 1 - is_known.sum()):
        listener.say(
            f"Note: {true.path} has no box in {counted(absent, 'frame')}; those are left out."
        )
    if is_known[0] and overlaps(boxes[:1], truth[:1])[0] < _LEAST_FIRST_IOU:
        listener.say(f"Warning: {found.path} does not start on the first box of {true.path}.")
    return curves(boxes[: len(truth)], truth)


def _aligned(found: Track, true: Track) -> Track:
    """Settle what a result's format leaves open, knowing that it starts on the true box."""
    boxes, first = found.boxes, true.boxes[0]
    if found.format is None and true.format == "vot":
        corner, shifted = np.add(boxes[0, :2], [[0], [1]]) - first[:2]
        if (abs(shifted) < _CORNER_TOLERANCE).any() and (abs(corner) > _CORNER_TOLERANCE).all():
            boxes = np.add(boxes, [1, 1, 0, 0])  # VOT's rectangles, which were read as OTB's
    elif found.format == "vot" and np.isnan(boxes[0]).all():
        boxes = np.vstack([first, boxes[1:]])
    if "mot" not in (found.format, true.format):
        return found._replace(boxes=boxes)
    frames = found.frames
    # A run that reaches past OTB's or VOT's last row began later than the video, as they do.
    is_late = true.format != "mot" and frames[-1] > true.frames[-1] >= np.ptp(frames)
    if is_late or found.format not in ("csv", "mot"):  # the others do not number their frames
        frames = frames - frames[0] + true.frames[0]
    indices = np.searchsorted(frames, true.frames).clip(max=len(frames) - 1)
    is_covered = frames[indices] == true.frames
    return Track(true.frames, np.where(is_covered[:, None], boxes[indices], np.nan))


def evaluate_masks(
    masks: Path,
    truth: Path,
    max_pixels: int | None,
    on_scored: Callable[[str, dict[str, object], MaskScores], None],
    listener: Listener,
) -> Totals[MaskScores]:
    """Return the scores of each object in folders of masks, which have a file for each frame."""

    def score_one(found: Path, true: Path) -> dict[int, MaskScores]:
        if scores := score_sequence(_mask_pairs(found, true, max_pixels)):
            return scores
        raise InputError(f"Its ground truth {true} shows no object before its last frame.")

    def report(name: str, about: dict[str, object], objects: dict[int, MaskScores]) -> None:
        for number, scores in objects.items():
            on_scored(name + f" #{number}" * (len(objects) > 1), about | {"id": number}, scores)

    sequences, failed = score_all(
        partial(_pair_sequences, masks, truth), score_one, report, listener
    )
    return Totals([scores for objects in sequences for scores in objects.values()], failed)


def _pair_sequences(masks: Path, truth: Path) -> Pairing[Path]:
    """Pair folders of masks by name. A single sequence asks for its own partner alone."""
    require_existing(masks, truth)
    found, true = _mask_folders(masks), _mask_folders(truth)
    if empty := [root for root, its in [(masks, found), (truth, true)] if not its]:
        cause = "It is not a folder of masks, or of such folders."
        return Pairing([], [(root, InputError(cause)) for root in empty])
    is_one, is_one_truth = masks in found.values(), truth in true.values()
    if is_one and is_one_truth:
        found = dict.fromkeys(true, masks)
    pairs, problems = [], list[tuple[Path, Exception]]()
    for name in found if is_one else true if is_one_truth else found | true:
        if name not in true:
            problems.append((found[name], InputError(f"It has no ground truth in {truth}.")))
        elif name not in found:
            problems.append((true[name], InputError(f"It has no result in {masks}.")))
        else:
            about: dict[str, object] = {"input": found[name], "truth": true[name]}
            pairs.append(Pair(str(found[name]), about, found[name], true[name]))
    return Pairing(pairs, problems)


def _mask_folders(root: Path) -> dict[str, Path]:
    if not root.is_dir():
        return {}
    inner = [one for one in sorted(root.iterdir()) if one.is_dir() and not one.name.startswith(".")]
    folders = [one for one in inner if _mask_files(one)] or ([root] if _mask_files(root) else [])
    return {stem_of(one) if one == root else one.name: one for one in folders}


def _mask_files(folder: Path) -> dict[str, Path]:
    return {path.stem: path for path in files_in(folder, _MASK_SUFFIXES, recursive=False)}


def _mask_pairs(found: Path, true: Path, max_pixels: int | None) -> Iterator[tuple[Array, Array]]:
    ours, theirs = _mask_files(found), _mask_files(true)
    if len(theirs) < 3:
        raise InputError(f"{true} has no frame between its first and last, which are not scored.")
    if missing := [name for name in [*theirs][1:-1] if name not in ours]:
        more = f" or {len(missing) - 1} more" if len(missing) > 1 else ""
        raise InputError(f"It has no mask for the frame {missing[0]}{more}.")
    for name, path in theirs.items():
        (truth,), void = _read_mask(path, max_pixels)
        labels = _read_mask(ours[name], max_pixels).maps[0] if name in ours else truth
        if labels.shape != truth.shape:
            size, true_size = ("x".join(map(str, one.shape[::-1])) for one in (labels, truth))
            raise InputError(f"{ours[name].name} is {size} pixels, but {path} is {true_size}.")
        yield labels if void is None else labels * ~void, truth


def _read_mask(path: Path, max_pixels: int | None) -> LabelPage:
    try:
        return read_mask_with_void(path, max_pixels)
    except InputError as error:
        raise InputError(f"{path} cannot be read. {error}") from error
