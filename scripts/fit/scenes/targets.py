"""What the tracker's networks are fitted on: shots of one target, real or staged, and spoilt."""

from collections.abc import Sequence
from itertools import chain, islice
from pathlib import Path

import cv2
import numpy as np
from numpy.random import Generator

from scenes import footage
from scenes.footage import Shot, Track
from scenes.photographs import Masked, retouched, stills
from scenes.stage import Stage, laid_over
from segshift._types import Array
from segshift.segmentation._outline import widened
from segshift.training._random import between, smooth_noise

_SHARES = {"staged": 0.5, "objects": 0.25, "people": 0.14, "parts": 0.11}
_PARTS = 900
_LEAST_SIDE = 8  # pixels


class Targets:
    """`side` and `size` are those of a `Stage`."""

    def __init__(self, data: Path, side: int, size: float, rng: Generator) -> None:
        self._rng, self._side, self._size = rng, side, size
        objects, self._sequences = footage.objects(data), footage.people(data)
        people = [*chain(*self._sequences)]
        parts = [*islice(footage.parts(6 * objects + people, rng), _PARTS)]
        self._tracks = {"objects": objects, "people": people, "parts": parts}
        frames = (one for track in objects for one in [*track.values()][::8])
        self._stills = [
            *(one for name in ("ecssd", "coco") for one in stills(data / name, 260**2)),
            *(
                Masked(image, cover).cropped(widened(corners, 0.8)).within(260**2)
                for image, corners, cover in frames
            ),
        ]

    def shots(self, gaps: Sequence[float], distractors: int = 0) -> list[Shot]:
        """Return shots that are about `gaps` frames apart. The last `distractors` show another."""
        while True:
            shots, track = self._shots(gaps)
            if distractors:
                beside = track and self._rng.random() < 0.6 and self._beside(shots[-distractors:])
                shots[-distractors:] = beside or self._distractors(
                    track, gaps[len(gaps) - distractors + 1 :]
                )
            if all(min(one.corners[2:] - one.corners[:2]) >= _LEAST_SIDE for one in shots):
                return shots

    def spoilt(self, crops: Sequence[Array], changes: Sequence[float], size: float) -> list[Array]:
        """Return square crops around a target of `size` pixels, as a poor camera shows them.

        `changes` say how far each crop's light may differ from the last one's.
        """
        rng, side = self._rng, len(crops[0])
        crops = self._obstructed(crops, size) if rng.random() < 0.2 else crops
        joined = retouched(np.vstack(crops), rng)
        if rng.random() < 0.15:
            joined = cv2.cvtColor(cv2.cvtColor(joined, cv2.COLOR_RGB2GRAY), cv2.COLOR_GRAY2RGB)
        coarse = int(side * between(0.5, 1, rng)) if rng.random() < 0.25 else side
        flicker = between(0.03, 0.5, rng)
        light, tint, shown = np.zeros((side, side), np.float32), np.zeros(3), []
        for crop, change in zip(np.split(joined, len(crops)), [0, *changes], strict=True):
            if change > 0.1:
                shadows = smooth_noise(side, size * between(0.4, 3, rng), rng)
                light += flicker * change * (0.7 * shadows + float(rng.normal()))
                tint += flicker * change * rng.normal(0, 0.12, 3)
            gains = cv2.merge([np.exp(light + float(one)) for one in tint])
            crop = cv2.multiply(crop, gains, dtype=cv2.CV_8U)
            if rng.random() < 0.12:
                crop = cv2.filter2D(crop, -1, _streak(size * between(0.08, 0.4, rng), rng))
            if coarse < side:
                crop = cv2.resize(crop, (coarse, coarse), interpolation=cv2.INTER_AREA)
                quality = cv2.IMWRITE_JPEG_QUALITY, int(rng.integers(50, 95))
                crop = cv2.imdecode(cv2.imencode(".jpg", crop, quality)[1], cv2.IMREAD_COLOR)
                crop = cv2.resize(crop, (side, side))
            shown.append(crop)
        return shown

    def _pick(self) -> Masked:
        return self._stills[self._rng.integers(len(self._stills))]

    def _shots(self, gaps: Sequence[float]) -> tuple[list[Shot], Track | None]:
        rng = self._rng
        kind = rng.choice([*_SHARES], p=[*_SHARES.values()])
        if kind != "staged":
            track = self._tracks[kind][rng.integers(len(self._tracks[kind]))]
            return [track[one] for one in self._frame_numbers(track, gaps)], track
        stage, pace = Stage(self._pick, self._side, self._size, rng), between(0.6, 1.8, rng)
        shots = [stage.shot()]
        for gap in gaps:
            stage.advance(pace * change_over(gap))
            shots.append(stage.shot())
        return shots, None

    def _frame_numbers(self, track: Track, gaps: Sequence[float]) -> list[int]:
        """Return frames of a track, forwards or backwards. A gap too long for it is shortened."""
        rng, numbers = self._rng, sorted(track)[:: self._rng.choice([-1, 1])]
        steps = np.array(gaps) * min(1, (len(numbers) - 1 - len(gaps)) / max(sum(gaps), 1))
        indices = np.cumsum([0, *np.maximum(steps, 1).astype(int)])
        return [numbers[one] for one in indices + rng.integers(len(numbers) - indices[-1])]

    def _beside(self, shots: Sequence[Shot]) -> list[Shot] | None:
        """Return the shots with their boxes on the background, if the frame has room for that."""
        image, corners, _ = shots[0]
        size = corners[2:] - corners[:2]
        shift = self._rng.random(2) * (image.shape[1::-1] - size) - corners[:2]
        if (np.abs(shift) < 1.3 * size).all():
            return None
        return [Shot(one.image, one.corners + np.tile(shift, 2)) for one in shots]

    def _distractors(self, track: Track | None, gaps: Sequence[float]) -> list[Shot]:
        """Return shots of something else: for a person, another in the same video, far from it."""
        for sequence in self._sequences:
            if track and any(one is track for one in sequence):
                for _ in range(10):
                    other = sequence[self._rng.integers(len(sequence))]
                    numbers = self._frame_numbers(other, gaps)
                    if all(_are_apart(track.get(one), other[one]) for one in numbers):
                        return [other[one] for one in numbers]
        while True:
            shots, other = self._shots(gaps)
            if other is None or other is not track:
                return shots

    def _obstructed(self, crops: Sequence[Array], size: float) -> list[Array]:
        """Let something pass before a part of the target, in the last crops."""
        rng, obstacle, side = self._rng, self._pick(), len(crops[0])
        start, end = obstacle.box.reshape(2, 2)
        zoom = size * between(0.6, 1.6, rng) / np.sqrt(np.prod(end - start))
        angle = rng.uniform(0, 2 * np.pi)
        reach = (zoom * (end - start) / 2 + size * rng.uniform(-0.1, 0.35)).clip(0.3 * size)
        position = side / 2 + reach * (np.cos(angle), np.sin(angle))
        shown = [*crops[:-2]]
        for crop in crops[-2:]:
            position += rng.normal(0, 0.06 * size, 2)
            matrix = np.column_stack([zoom * np.eye(2), position - zoom * (start + end) / 2])
            front = obstacle.warped(matrix, (side, side), cv2.BORDER_CONSTANT)
            shown.append(laid_over(crop, *front))
        return shown


def change_over(frames: float) -> float:
    """Return how much a target changes in so many frames, from 0 to 1."""
    return min(0.09 * frames**0.65, 1)


def _are_apart(one: Shot | None, other: Shot) -> bool:
    size = np.sqrt(np.prod(other.corners[2:] - other.corners[:2]))
    return one is None or np.abs(one.corners - other.corners)[::2].min() > 2.3 * size


def _streak(length: float, rng: Generator) -> Array:
    """Return the kernel of a blur by motion."""
    reach, angle = int(length / 2) + 1, rng.uniform(0, np.pi)
    end = np.rint(reach * np.array([np.cos(angle), np.sin(angle)])).astype(int)
    kernel = cv2.line(np.zeros((2 * reach + 1,) * 2, np.float32), reach - end, reach + end, 1)
    return kernel / kernel.sum()
