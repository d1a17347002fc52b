"""`track` with masks, on sequences of DAVIS, with one thread."""

import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import cv2
import numpy as np
from common import KEPT_OUT, davis, one_thread, print_header, print_row

from segshift import Tracker
from segshift._types import Array, Mask
from segshift.metrics._tracking import MaskScores, pool_masks, score_sequence

STARTS: dict[str, Callable[[Array, Mask], Tracker]] = {
    "first mask": Tracker.from_mask,
    "first box": lambda frame, mask: Tracker(frame, cv2.boundingRect(np.uint8(mask)), masks=True),
}


def follow(frames: Sequence[Array], first: Array, start: str) -> tuple[list[Array], float]:
    """Each frame's labels, and the seconds for all frames after the first."""
    numbers = np.unique(first[first > 0])
    trackers = [STARTS[start](frames[0], first == one) for one in numbers]
    began = time.perf_counter()
    steps = [Tracker.update_all(trackers, frame) for frame in frames[1:]]
    seconds = time.perf_counter() - began
    labels = [sum(n * one.mask for n, one in zip(numbers, its, strict=True)) for its in steps]
    return [first, *labels], seconds


def sequences(data: Path) -> Iterator[tuple[Path, str]]:
    yield from ((data / "davis", name) for name in KEPT_OUT)
    several = data / "davis-multi"
    yield from ((several, path.stem) for path in sorted(several.glob("videos/*.mp4")))


@one_thread()
def accuracy(data: Path) -> None:
    columns = [f"{score}, {start}" for start in STARTS for score in "JF"]
    print_header("Sequence", *columns, "J, mask never moved", "Frames a second")
    rows: list[list[MaskScores]] = []
    frames_timed = seconds = 0.0
    for folder, name in sequences(data):
        frames, truth = davis(folder, name)
        follow(frames[:6], truth[0], "first box")  # compiles
        runs, times = zip(*(follow(frames, truth[0], start) for start in STARTS), strict=True)
        runs = *runs, [truth[0]] * len(truth)
        row = [pool_masks([*score_sequence(zip(one, truth, strict=True)).values()]) for one in runs]
        steps = len(STARTS) * (len(frames) - 1)
        _print(name, row, steps / sum(times))
        if name in KEPT_OUT:
            rows.append(row)
            frames_timed, seconds = frames_timed + steps, seconds + sum(times)
            if len(rows) == len(KEPT_OUT):
                _print("Mean", [*map(pool_masks, zip(*rows, strict=True))], frames_timed / seconds)


def _print(name: str, row: Sequence[MaskScores], fps: float) -> None:
    print_row(name, *(f"{one:.3f}" for one in np.ravel(row)[:-1]), f"{fps:.0f}")
