"""Drawn cells and animals whose paths are known."""

import cv2
import numpy as np

CELLS = {1: (30, 30, 9), 2: (90, 32, 10), 3: (34, 88, 8), 4: (92, 90, 9)}


def label_map(discs, size=(128, 128)):
    """Discs are (x, y, radius) by their labels."""
    labels = np.zeros(size, np.int32)
    for label, (x, y, radius) in discs.items():
        cv2.circle(labels, (round(x), round(y)), round(radius), int(label), -1)
    return labels


def wandering(frames=12, cells=CELLS, step=1.2, seed=0):
    """For each frame, the discs."""
    rng = np.random.default_rng(seed)
    paths = rng.normal(0, step, (frames, len(cells), 3)).cumsum(axis=0) * [1, 1, 0]
    return [dict(zip(cells, np.add(one, [*cells.values()]), strict=True)) for one in paths]


def dividing(frames=12, at=6):
    """The cell 1 becomes 5 and 6."""
    course = wandering(frames)
    for discs in course[at:]:
        x, y, _ = discs.pop(1)
        discs |= {5: (x - 8, y, 6.5), 6: (x + 8, y, 6.5)}
    return np.array([label_map(one) for one in course])


def shuffled(maps):
    """With other numbers in every frame."""
    rng = np.random.default_rng(1)
    return [np.append(0, rng.permutation(np.max(maps)) + 2)[one] for one in maps]


def walking(frames=40, count=4):
    """(frames, count, 4) boxes, each in its own lane, in turn to the right and to the left."""
    lanes, times = np.arange(count), np.arange(frames)[:, None]
    x = np.where(lanes % 2, 260 - 4.0 * times, 20 + 3.0 * times)
    boxes = np.stack(np.broadcast_arrays(x, 10 + 55.0 * lanes, 20, 45), axis=2)
    return boxes + np.random.default_rng(0).normal(0, 0.4, boxes.shape)


def arena(paths, radius=9, size=(120, 200), light=None):
    """Frames of dark animals on a mottled floor. Paths are (frames, animals, 2)."""
    rng = np.random.default_rng(0)
    floor, frames = cv2.GaussianBlur(rng.normal(170, 50, size), (0, 0), 3), []
    for number, places in enumerate(paths):
        frame = floor.copy()
        for place in np.round(places).astype(int).tolist():
            cv2.circle(frame, place, radius, 50, -1)
        frame = frame * (light(number) if light else 1) + rng.normal(0, 2, size)
        frames.append(frame.clip(0, 255).astype(np.uint8))
    return np.array(frames)
