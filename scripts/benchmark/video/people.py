"""`fused` on the people of MOT: whether it knows that one has left, and keeps several apart."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from common import one_thread, print_header, print_row

import segshift
from segshift._types import Array
from segshift.metrics._tracking import is_box, overlaps

ON = 0.3  # the IoU from which a box is on a person
CLEAR = 0.7  # the share of a person that shows, from which they must be found
BEFORE, AWAY, BACK = 50, 200, 40  # frames of a clip, at most


class Person(NamedTuple):
    """For each frame of the video: the part of the box in it, and the share that shows."""

    boxes: Array
    shown: Array


def sequences(data: Path) -> Iterator[tuple[str, list[Array], list[Person]]]:
    """Of MOT16, which has 30 frames a second, every other frame is taken."""
    for folder in sorted((data / "mot").iterdir()):
        frames = [one.pixels for one in segshift.read_frames(folder / "video.mp4")]
        rows = np.loadtxt(folder / "gt.txt", delimiter=",")
        if is_mot16 := rows.shape[1] == 9:
            rows = rows[(rows[:, 6] == 1) & (rows[:, 7] == 1)]
        step, people = 1 + is_mot16, []
        for own in (rows[rows[:, 1] == one] for one in np.unique(rows[:, 1])):
            corner, size, numbers = own[:, 2:4] - 1, own[:, 4:6], own[:, 0].astype(int) - 1
            start, end = np.clip([corner, corner + size], 0, frames[0].shape[1::-1])
            boxes, shown = np.zeros((len(frames), 4)), np.zeros(len(frames))
            boxes[numbers] = np.hstack([start, end - start])
            shown[numbers] = own[:, 8] if is_mot16 else (end - start)[:, 0] / size[:, 0]
            people.append(Person(boxes[::step], shown[::step]))
        yield folder.name, frames[::step], people


def exit_and_return(person: Person, width: int) -> tuple[Array, int] | None:
    """Return the frames in which a person walks out and comes back, and where the return begins.

    The return is their entrance if the video has it, and otherwise their exit played backwards.
    """
    if not len(seen := np.flatnonzero(is_box(person.boxes))):
        return None
    first, last = seen[[0, -1]]
    x, _, w, _ = person.boxes.T
    is_at_side = (x < 8) | (x + w > width - 8)
    starts = [n for n in seen if last - BEFORE < n < last - 8 and person.shown[n] > 0.9]
    if not (starts and is_at_side[last] and last < len(x) - 12):
        return None
    out = np.arange(starts[0], min(last + AWAY, len(x)))
    back = seen if first and is_at_side[first] else np.arange(last, starts[0], -1)
    return np.hstack([out, back[:BACK]]), len(out)


@one_thread()
def leaving(data: Path) -> None:
    print_header("Sequence", "People", "Recall of lost", "Precision of lost", "Found on return")
    everyone = []
    for name, frames, people in sequences(data):
        counts = []
        for person in people:
            if not (clip := exit_and_return(person, frames[0].shape[1])):
                continue
            numbers, turn = clip
            truth, is_clear = person.boxes[numbers], person.shown[numbers] > CLEAR
            steps = [*segshift.track([frames[one] for one in numbers], truth[0])]
            lost, gone = np.array([one.lost for one in steps]), ~is_box(truth)
            is_on = (overlaps(np.array([one.box for one in steps]), truth) > ON) & ~lost
            kinds = lost & gone, gone, lost & (gone | is_clear), (is_on & is_clear)[turn:]
            counts.append([*map(np.sum, kinds), is_clear[turn:].sum()])
        everyone += counts
        if counts:
            _print_leaving(name, counts)
    _print_leaving("All", everyone)


def _print_leaving(name: str, counts: list[list[int]]) -> None:
    rightly_lost, gone, lost, found, back = np.sum(counts, axis=0)
    shares = rightly_lost / gone, rightly_lost / max(lost, 1), found / back
    print_row(name, str(len(counts)), *(f"{one:.2f}" for one in shares))


@one_thread()
def several(data: Path) -> None:
    """All who show clearly in one frame are followed for 70 frames: each alone, and together."""
    kinds = "On the right person", "Two ids on one"
    print_header(
        "Sequence", "Targets", *(f"{a}, {b}" for a in kinds for b in ("alone", "together"))
    )
    for name, frames, people in sequences(data):
        shown = np.array([one.shown > CLEAR for one in people])
        start = int(shown[:, : len(frames) - 69].sum(axis=0).argmax())
        truths = np.array([one.boxes[start : start + 70] for one in people])
        clip, targets, scores = frames[start : start + 70], np.flatnonzero(shown[:, start]), []
        for is_joint in False, True:
            trackers = [segshift.Tracker(clip[0], truths[one, 0]) for one in targets]
            right = twins = 0
            for number, frame in enumerate(clip[1:], 1):
                if is_joint:
                    steps = segshift.Tracker.update_all(trackers, frame)
                else:
                    steps = [one.update(frame) for one in trackers]
                shares = np.array(
                    [overlaps(truths[:, number], np.array([one.box])) for one in steps]
                )
                is_on = (shares.max(axis=1) > ON) & ~np.array([one.lost for one in steps])
                whom = shares.argmax(axis=1)
                right += (is_on & (whom == targets) & shown[targets, start + number]).sum()
                twins += is_on.sum() - len(set(whom[is_on]))
            scores.append(
                [f"{right / shown[targets, start + 1 : start + 70].sum():.2f}", str(twins)]
            )
        print_row(name, str(len(targets)), *np.transpose(scores).ravel())
