"""Targets in real videos: DAVIS's objects, MOT's people, and parts that optical flow follows."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np
from numpy.random import Generator

import segshift
from scenes.photographs import training_videos
from segshift._types import Array
from segshift.segmentation._outline import corners_of, widened, window_of
from segshift.training._random import between

KEPT_OUT = ("TUD-Campus",)
_LEAST_SIDE, _LEAST_FRAMES = 10, 8
_VISIBLE = 0.6  # of a person
_PART_FRAMES = 30
_GRID = np.dstack(np.meshgrid(*[np.linspace(0.1, 0.9, 6)] * 2)).reshape(-1, 2)


class Shot(NamedTuple):
    """A target in one frame. `cover` is 255 on it, or None if only its box is known."""

    image: Array
    corners: Array
    cover: Array | None = None


Track = dict[int, Shot]  # by frame number


def objects(data: Path) -> list[Track]:
    """Return the object of each training sequence of DAVIS."""
    tracks = []
    for video in training_videos(data):
        track = {}
        for frame in segshift.read_frames(video):
            truth = video.parents[1] / "truth" / video.stem / f"{frame.number:05}.png"
            cover = cv2.imread(str(truth), cv2.IMREAD_GRAYSCALE)
            if min((box := cv2.boundingRect(cover))[2:]) >= _LEAST_SIDE:
                track[frame.number] = Shot(frame.pixels, corners_of(box), cover)
        tracks.append(track)
    return tracks


def people(data: Path) -> list[list[Track]]:
    """Return the people of each sequence of MOT, in the frames that show most of them."""
    sequences = []
    for folder in sorted((data / "mot").iterdir()):
        if folder.name in KEPT_OUT:
            continue
        frames = [one.pixels for one in segshift.read_frames(folder / "video.mp4")]
        rows = np.loadtxt(folder / "gt.txt", delimiter=",")
        if rows.shape[1] == 9:  # MOT16 has classes and visibility
            rows = rows[(rows[:, 7] == 1) & (rows[:, 8] > _VISIBLE)]
        tracks: dict[float, Track] = {}
        for number, person, *box in rows[:, :6] - (1, 0, 1, 1, 0, 0):
            image = frames[int(number)]
            corners = np.clip(corners_of(box), 0, image.shape[1::-1] * 2)
            if min(corners[2:] - corners[:2]) >= _LEAST_SIDE:
                tracks.setdefault(person, {})[int(number)] = Shot(image, corners)
        sequences.append([one for one in tracks.values() if len(one) >= _LEAST_FRAMES])
    return sequences


def parts(wholes: Sequence[Track], rng: Generator) -> Iterator[Track]:
    """Yield boxes on or beside the given targets, for as long as each moves as one piece."""
    while True:
        whole = wholes[rng.integers(len(wholes))]
        number = int(rng.choice(list(whole)))
        image, corners, _ = whole[number]
        corners = random_part(widened(corners, 0.5 * (rng.random() < 0.3)), rng)
        track = {number: Shot(image, corners)}
        while len(track) < _PART_FRAMES and (number := number + 1) in whole:
            if (corners := _followed(image, whole[number].image, corners)) is None:
                break
            image = whole[number].image
            track[number] = Shot(image, corners)
        if len(track) >= _LEAST_FRAMES:
            yield track


def random_part(corners: Array, rng: Generator) -> Array:
    """Return a smaller box within a box, often at its top, where heads are."""
    size = corners[2:] - corners[:2]
    side = max(size.min() * rng.uniform(0.3, 0.8), 1.5 * _LEAST_SIDE)
    part = side * between(0.6, 1.6, rng) ** np.array([0.5, -0.5])
    position = (rng.normal(0.5, 0.15), 0) if rng.random() < 0.45 else rng.random(2)
    start = corners[:2] + position * (size - part)
    return np.hstack([start, start + part])


def _followed(before: Array, now: Array, corners: Array) -> Array | None:
    """Move a box with the points in it that Lucas-Kanade flow takes there and back."""
    window = window_of(widened(corners, 0.3) + np.repeat([-20, 20], 2), now.shape)
    old, new = (cv2.cvtColor(one[window], cv2.COLOR_RGB2GRAY) for one in (before, now))
    origin, size = np.array(window.corner[::-1]), corners[2:] - corners[:2]
    starts = np.float32(corners[:2] - origin + _GRID * size)
    ends, is_found, _ = cv2.calcOpticalFlowPyrLK(old, new, starts, None, winSize=(9, 9))
    returns = cv2.calcOpticalFlowPyrLK(new, old, ends, None, winSize=(9, 9))[0]
    is_sure = (is_found[:, 0] > 0) & (np.abs(returns - starts).max(axis=1) < 1)
    if is_sure.mean() < 0.6:
        return None
    limit = 0.5 + 0.02 * size.mean()
    matrix, agree = cv2.estimateAffinePartial2D(
        starts[is_sure], ends[is_sure], ransacReprojThreshold=limit
    )
    if matrix is None or agree.sum() < len(_GRID) / 2:
        return None
    centre = matrix @ [*(corners[:2] - origin + size / 2), 1] + origin
    half = np.hypot(*matrix[:, 0]) * size / 2
    return np.hstack([centre - half, centre + half])
