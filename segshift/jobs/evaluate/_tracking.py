"""Scoring box files, and plotting their curves."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from segshift._errors import InputError, counted
from segshift.io._boxes import Track
from segshift.io._image_writer import PLOT_SUFFIXES
from segshift.jobs._listener import Listener
from segshift.jobs._outputs import Named, check_named
from segshift.jobs.evaluate._scoring import Totals, save_plot, score_all
from segshift.jobs.evaluate._track_pairing import BoxReader, Target, pair_tracks
from segshift.metrics._tracking import Curves, curves, is_box, overlaps

_ROUNDING = 0.02  # pixels
_SAME_BOX = 0.5  # the overlap below which the first box cannot have been the true one


def evaluate_tracking(
    boxes: Path,
    truth: Path,
    plot: Path | None,
    formats: tuple[str | None, str | None],
    on_scored: Callable[[str, dict[str, object], Curves], None],
    listener: Listener,
) -> tuple[Totals[Curves], int]:
    """Return the scores, and how many true targets have no result."""
    check_named([Named("--plot", plot, PLOT_SUFFIXES)], [boxes, truth])
    reader = BoxReader(formats, listener)
    pair_up = partial(pair_tracks, boxes, truth, reader)
    totals = score_all(pair_up, partial(_score, listener), on_scored, listener)
    if plot and totals.scores:
        from segshift.pictures._plots import plot_tracking  # matplotlib is slow to import

        save_plot(plot, plot_tracking(totals.scores), listener)
    return totals, reader.untracked


def _score(listener: Listener, found: Target, true: Target) -> Curves:
    ours, truth = _lined_up(found.track, true.track), true.track.boxes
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
    if is_known[0] and overlaps(boxes[:1], truth[:1])[0] < _SAME_BOX:
        listener.say(f"Warning: {found.path} does not start on the first box of {true.path}.")
    return curves(boxes[: len(truth)], truth)


def _lined_up(found: Track, true: Track) -> Track:
    """Settle what a result's format leaves open, knowing that it starts on the true box."""
    boxes, first = found.boxes, true.boxes[0]
    if found.format is None and true.format == "vot":
        corner, shifted = np.add(boxes[0, :2], [[0], [1]]) - first[:2]
        if (abs(shifted) < _ROUNDING).any() and (abs(corner) > _ROUNDING).all():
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
    places = np.searchsorted(frames, true.frames).clip(max=len(frames) - 1)
    is_covered = frames[places] == true.frames
    return Track(true.frames, np.where(is_covered[:, None], boxes[places], np.nan))
