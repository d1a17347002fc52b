"""Trackers on OTB and DAVIS, taking turns on the same decoded frames, with one thread each."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np
from common import KEPT_OUT, davis, one_thread, print_header, print_row

from segshift._types import Array
from segshift.comparison import _trackers
from segshift.io._boxes import read_tracks, truth_files
from segshift.io._video import open_video
from segshift.metrics._tracking import Curves, curves, is_box, mean_curves, overlaps
from video.release import tracker_of

FIRST_RELEASE = "0784b38"  # whose `fused` had no network


class Run(NamedTuple):
    boxes: Array
    lost: Array
    seconds: float  # for all frames after the first


Follow = Callable[[Sequence[Array], Array], tuple[Array, Array, float]]  # gives what a Run holds


def by_spec(spec: str, frames: Sequence[Array], box: Array) -> Run:
    (run,) = _trackers.race([_trackers.tracker_of(spec)], iter(frames), [box])
    return Run(run.boxes[:, 0], run.lost[:, 0], run.seconds * (len(frames) - 1))


def available(*names: str) -> dict[str, Follow]:
    """CSRT and KCF need opencv-contrib-python-headless."""
    return {one: partial(by_spec, one) for one in names if one in _trackers.usual_trackers()}


def still(frames: Sequence[Array], box: Array) -> Run:
    return Run(np.tile(box, (len(frames), 1)), np.zeros(len(frames), bool), 0.0)


def targets(data: Path) -> Iterator[tuple[str, list[Array], Array]]:
    for folder in sorted((data / "otb").iterdir()):
        for path in truth_files(folder):
            frames = [frame.pixels for frame in open_video(folder).frames(0)]
            for track in read_tracks(path).values():
                truth = track.boxes
                yield folder.name + "".join(path.suffixes[:-1]), frames[: len(truth)], truth


@one_thread()
def on_otb(data: Path) -> None:
    """What `segshift compare` does not tell: the first release, the boxes' areas, and `lost`."""
    print_lost(*race(available("fused", "gridshift", "csrt"), targets(data)))


@one_thread()
def replayed(data: Path) -> None:
    """OTB's targets backwards, and at twice the speed from a third of the way."""

    def replays() -> Iterator[tuple[str, list[Array], Array]]:
        for name, frames, truth in targets(data):
            yield f"{name}, backwards", frames[::-1], truth[::-1]
            yield f"{name}, faster", frames[len(truth) // 3 :: 2], truth[len(truth) // 3 :: 2]

    race(available("fused"), replays())


@one_thread()
def on_davis(data: Path) -> None:
    """The boxes around the masks of the sequences that nothing was fitted on, both ways."""

    def both_ways() -> Iterator[tuple[str, list[Array], Array]]:
        for name in KEPT_OUT:
            frames, masks = davis(data / "davis", name)
            truth = np.array([cv2.boundingRect(one) for one in masks], float)
            yield name, frames, truth
            last = np.flatnonzero(truth[:, 2:].min(axis=1) > 8)[-1]
            yield f"{name}, backwards", frames[last::-1], truth[last::-1]

    race(available("fused", "csrt", "kcf"), both_ways())


def race(
    trackers: dict[str, Follow], sequences: Iterable[tuple[str, list[Array], Array]]
) -> tuple[dict[str, list[Run]], Array]:
    """Prints the scores, and returns the runs and all true boxes."""
    truths: dict[str, Array] = {}
    runs: dict[str, list[Run]] = defaultdict(list)
    with tracker_of(FIRST_RELEASE) as first:
        for name, frames, truth in sequences:
            for tracker, follow in (trackers | {FIRST_RELEASE: first, "still box": still}).items():
                if not truths:
                    follow(frames[:20], truth[0])  # compiles
                runs[tracker].append(Run(*follow(frames, truth[0])))
            truths[name] = truth
    scores = {
        tracker: [curves(run.boxes, truth) for run, truth in zip(own, truths.values(), strict=True)]
        for tracker, own in runs.items()
    }
    print_overall(runs, scores, [*truths.values()])
    print_by_target(list(truths), scores)
    return runs, np.vstack(list(truths.values()))


def print_overall(
    runs: dict[str, list[Run]], scores: dict[str, list[Curves]], truths: list[Array]
) -> None:
    worse = f"Over 0.1 below {FIRST_RELEASE}"
    print_header("Tracker", "AUC", "Precision", "Area", worse, "Frames a second")
    for tracker, own in runs.items():
        mean, seconds = mean_curves(scores[tracker]), sum(run.seconds for run in own)
        fps = f"{sum(len(run.boxes) - 1 for run in own) / seconds:.0f}" if seconds else ""
        area = np.median([*map(area_over_truth, own, truths)])
        pairs = zip(scores[tracker], scores[FIRST_RELEASE], strict=True)
        falls = sum(first.auc - one.auc > 0.1 for one, first in pairs)
        print_row(
            tracker, f"{mean.auc:.3f}", f"{mean.precision:.3f}", f"{area:.2f}", str(falls), fps
        )


def area_over_truth(run: Run, truth: Array) -> float:
    is_there = is_box(truth)
    return np.median(run.boxes[is_there, 2:].prod(axis=1) / truth[is_there, 2:].prod(axis=1))


def print_by_target(names: list[str], scores: dict[str, list[Curves]]) -> None:
    shown = [one for one in scores if one.startswith(("fused", FIRST_RELEASE, "csrt"))]
    print()
    print_header("AUC", *shown)
    for index, name in enumerate(names):
        print_row(name, *(f"{scores[tracker][index].auc:.2f}" for tracker in shown))


def print_lost(runs: dict[str, list[Run]], truth: Array) -> None:
    print()
    print_header("Frames", "Lost, IoU 0", "Lost, IoU above 0", "Tracked, IoU 0", "Tracked, above 0")
    for tracker in "fused", "gridshift", "csrt":
        if tracker in runs:
            missed = overlaps(np.vstack([run.boxes for run in runs[tracker]]), truth) == 0
            lost = np.concatenate([run.lost for run in runs[tracker]])
            kinds = lost & missed, lost & ~missed, ~lost & missed, ~lost & ~missed
            print_row(tracker, *(str(kind.sum()) for kind in kinds))


@one_thread()
def frame_size(data: Path) -> None:
    """`fused` on the first 40 frames of DragonBaby, which is 640x360, and on 4K copies."""
    _, frames, truth = next(one for one in targets(data) if one[0] == "DragonBaby")
    frames, box = frames[:40], truth[0]
    border = (0, 1800, 0, 3200, cv2.BORDER_REPLICATE)
    clips = {
        "640x360": (frames, box),
        "3840x2160, the same target": ([cv2.copyMakeBorder(one, *border) for one in frames], box),
        "3840x2160, all enlarged": ([cv2.resize(one, (3840, 2160)) for one in frames], 6 * box),
    }
    times = np.median(
        [[by_spec("fused", *clip).seconds for clip in clips.values()] for _ in range(40)], axis=0
    )
    print_header("Frame", "ms a frame", "Against 640x360")
    for name, seconds in zip(clips, times, strict=True):
        print_row(name, f"{1000 * seconds / (len(frames) - 1):.2f}", f"{seconds / times[0]:.2f}")
