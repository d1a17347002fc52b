"""The tracker of an earlier commit, in a process of its own, to hold today's against."""

import os
import subprocess
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from measuring import source_of

from segshift._types import Array

_WORKER = """
import time, numpy as np, segshift
segshift.set_threads(1)
frames, box = np.load("frames.npy"), np.load("box.npy")
[*map(segshift.Tracker(frames[0], box).update, [*frames[1:4], 0 * frames[0]])]  # loads the kernels
tracker, start = segshift.Tracker(frames[0], box), time.perf_counter()
rows = [[*step.box, step.lost] for step in map(tracker.update, frames[1:])]
np.savez("run.npz", rows=[[*box, False], *rows], seconds=time.perf_counter() - start)
"""


@contextmanager
def tracker_of(
    commit: str,
) -> Iterator[Callable[[Sequence[Array], Array], tuple[Array, Array, float]]]:
    """Yield a function from frames and a first box to the boxes, `lost`, and the seconds taken."""
    with source_of(commit) as name:
        folder = Path(name)

        def follow(frames: Sequence[Array], box: Array) -> tuple[Array, Array, float]:
            np.save(folder / "frames.npy", frames)
            np.save(folder / "box.npy", box)
            settings = os.environ | {"PYTHONPATH": name}
            subprocess.run([sys.executable, "-c", _WORKER], cwd=folder, env=settings, check=True)
            with np.load(folder / "run.npz") as run:
                return run["rows"][:, :4], run["rows"][:, 4] > 0, float(run["seconds"])

        yield follow
