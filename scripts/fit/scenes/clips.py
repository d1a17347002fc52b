"""Views of one object at several moments: from videos, or from a photograph set in motion."""

from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np
from numpy.random import Generator

from scenes.photographs import Masked, Photographs, frames_of, retouched, training_videos
from segshift._types import Array
from segshift.segmentation._outline import SIDE, widened
from segshift.training._random import between, smooth_noise

_MARGIN, _REAL_SHARE = 0.22, 0.4
_GAPS = 1, 1, 1, 2, 2, 3, 6  # frames
_POSITIONS = np.dstack(np.indices((SIDE, SIDE), np.float32)[::-1])


class Clip(NamedTuple):
    first: Masked  # long ago
    before: Masked
    now: Masked


class Clips:
    def __init__(self, data: Path, photographs: Photographs, rng: Generator) -> None:
        self._photographs, self._rng = photographs, rng
        self._videos = [frames_of(path, 1) for path in training_videos(data)]

    def clip(self) -> Clip:
        rng = self._rng
        clip = self._filmed() if rng.random() < _REAL_SHARE else self._animated()
        if rng.random() < 0.15:
            clip = self._obstructed(clip)
        images = np.split(retouched(np.vstack([one.image for one in clip]), rng), 3)
        first, before, now = map(Masked, images, (one.cover for one in clip))
        if rng.random() < 0.04:  # it is gone
            now = Masked(self._staged().image, 0 * now.cover)
        return Clip(first, before, now)

    def _margins(self) -> Array:
        spread = 0.05 if self._rng.random() < 0.6 else 0.14
        return self._rng.normal(_MARGIN, spread, 4).clip(-0.1, 1)

    def _view(self, scene: Masked) -> Masked:
        window = np.add(widened(scene.box, self._margins()), (0, 0, 1, 1))
        return scene.cropped(window).resized((SIDE, SIDE))

    def _staged(self) -> Masked:
        return self._view(self._photographs.turned_scene())

    def _filmed(self) -> Clip:
        rng = self._rng
        frames = self._videos[rng.integers(len(self._videos))][:: rng.choice([-1, 1])]
        place = rng.integers(len(frames) - max(_GAPS))
        before, now = frames[place], frames[place + rng.choice(_GAPS)]
        height, width = now.cover.shape
        window = np.clip(widened(now.box, self._margins()), 0, (width, height) * 2) // 1
        shift = (before.box - now.box).reshape(2, 2).mean(axis=0) * rng.uniform(0.4, 1.1)
        matrix = np.column_stack([np.eye(2), -np.round(window[:2] + shift)])
        before = before.warped(matrix, (window[2:] - window[:2]).astype(int), cv2.BORDER_REPLICATE)
        first = self._view(frames[rng.integers(len(frames))])
        views = first, *(one.resized((SIDE, SIDE)) for one in (before, now.cropped(window)))
        if rng.random() < 0.5:
            views = tuple(Masked(*(cv2.flip(one, 1) for one in view)) for view in views)
        return Clip(*views)

    def _animated(self) -> Clip:
        rng = self._rng
        now = self._staged()
        behind = self._motion(between(0.3, 6, rng), between(0.02, 1, rng))
        own = self._motion(between(0.3, 3, rng), between(0.1, 2.5, rng))
        if rng.random() < 0.2:  # it stands still
            own = behind
        if rng.random() < 0.3:  # something else moves too
            other = smooth_noise(SIDE, 40, rng)[..., None] > 0.8
            behind = np.where(other, own if rng.random() < 0.3 else self._motion(2, 1), behind)
        front, back = _moved(now, own), _moved(now, behind)
        before = Masked(_over(front, back.image), front.cover)
        return Clip(self._long_ago(now), before, now)

    def _motion(self, distance: float, bending: float) -> Array:
        rng = self._rng
        linear = rng.normal(0, distance / 150, (2, 2)).astype(np.float32)
        bends = np.dstack([smooth_noise(SIDE, between(15, 60, rng), rng) for _ in range(2)])
        flow = (_POSITIONS - SIDE / 2) @ linear + rng.normal(0, distance, 2) + bending * bends
        return flow.astype(np.float32)

    def _long_ago(self, now: Masked) -> Masked:
        """In another light, partly hidden, and partly before another background."""
        rng = self._rng
        mix = np.eye(3) * between(0.8, 1.25, rng) ** rng.random() + rng.normal(0, 0.015, (3, 3))
        is_kept = smooth_noise(SIDE, 40, rng) > rng.uniform(-2, 0.4)
        kept = Masked(cv2.transform(now.image, mix), is_kept * np.uint8(255))
        image = _over(kept, self._photographs.surface(SIDE))
        return Masked(image, np.maximum(now.cover * is_kept, now.cover * (rng.random() < 0.3)))

    def _obstructed(self, clip: Clip) -> Clip:
        """Something passes in front."""
        rng = self._rng
        obstacle = self._staged()
        place, step = rng.normal(0, 35, 2), rng.normal(0, 6, 2)
        scale, views = between(0.7, 2.2, rng), []
        for view, shift in (clip.before, place - step), (clip.now, place):
            matrix = np.column_stack([scale * np.eye(2), shift + (1 - scale) * SIDE / 2])
            front = obstacle.warped(matrix, (SIDE, SIDE), cv2.BORDER_CONSTANT)
            views.append(Masked(_over(front, view.image), cv2.subtract(view.cover, front.cover)))
        return Clip(clip.first, *views)


def _moved(view: Masked, flow: Array) -> Masked:
    way = {"interpolation": cv2.INTER_CUBIC, "borderMode": cv2.BORDER_REFLECT}
    return Masked(*(cv2.remap(one, _POSITIONS + flow, None, **way) for one in view))


def _over(front: Masked, image: Array) -> Array:
    share = front.cover / np.float32(255)
    return cv2.blendLinear(front.image, image, share, 1 - share)
