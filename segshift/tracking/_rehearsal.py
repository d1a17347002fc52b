"""Tracking a made-up target, so that the kernels are ready when real frames come."""

import numpy as np

from segshift.tracking._tracker import Tracker


def rehearse(algo: str, masks: bool) -> None:
    """The target moves, and then vanishes, so that it is searched for."""
    empty = np.random.default_rng(0).integers(40, 80, (120, 160, 3), np.uint8)
    frames = [empty.copy() for _ in range(3)]
    for step, frame in enumerate(frames):
        frame[40:80, 50 + step : 80 + step, 0] += 150
    tracker = Tracker(frames[0], (50, 40, 30, 40), algo=algo, masks=masks)
    for frame in *frames[1:], empty, empty:
        tracker.update(frame)
