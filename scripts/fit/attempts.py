"""Objects on their way to a mask. Each answer of the outline network becomes its next hint."""

import cv2
import numpy as np
from numpy.random import Generator
from scenes.clips import Clip
from scenes.photographs import Masked, displaced, retouched

from segshift._types import Array
from segshift.segmentation._cutting import BOX_MARGIN
from segshift.segmentation._outline import NO_POINTS, SIDE, View, widened
from segshift.tracking._masks import ColourMemory, Motion
from segshift.training._random import between, smooth_noise

CLICKS_ALONE = 0.16  # the share of photographs that have no box
AT_CLICKS = 20  # times the weight


class Cutting:
    """In a photograph, with a box or a first click, and more clicks where the answer is wrong."""

    def __init__(self, scene: Masked, rng: Generator) -> None:
        self._rng = rng
        has_box, limits = rng.random() > CLICKS_ALONE, np.tile(scene.cover.shape[::-1], 2)
        box = np.clip(widened(scene.box, self._looseness()), 0, limits)
        margins = BOX_MARGIN * rng.uniform(0.7, 1.4, 4) if has_box else rng.uniform(0.1, 0.4, 4)
        margins = 10 if not has_box and rng.random() < 0.5 else margins
        window = np.clip(np.add(widened(box, margins), (0, 0, 1, 1)), 0, limits) // 1
        image, cover = scene.cropped(window).resized((SIDE, SIDE))
        box = (box - np.tile(window[:2], 2)) * np.tile(SIDE / (window[2:] - window[:2]), 2)
        self.view = View(retouched(image, rng), box if has_box else None)
        self.truth = cover / np.float32(255)
        self.keep = self.drop = NO_POINTS
        self.earlier: Array | None = None
        if not has_box:
            self._click(np.zeros_like(self.truth))
            while rng.random() < 0.4:
                self._click_anywhere()

    def _looseness(self) -> Array:
        rng = self._rng
        kind = rng.choice(4, p=[0.5, 0.15, 0.3, 0.05])
        loose = rng.uniform(0.02, 0.14) + rng.normal(0, 0.03, 4)
        return [np.zeros(4), rng.normal(0.01, 0.02, 4), loose, rng.uniform(0.1, 1.5, 4)][kind]

    def row(self) -> tuple[Array, Array]:
        """The network's input; and the truth with each pixel's weight."""
        weights = np.ones_like(self.truth)
        for x, y in np.concatenate([self.keep, self.drop]).astype(int):
            weights[max(y - 1, 0) : y + 2, max(x - 1, 0) : x + 2] = AT_CLICKS
        return self.view.planes(self.keep, self.drop, self.earlier), np.array([self.truth, weights])

    def go_on(self, answer: Array) -> None:
        rng, is_first = self._rng, self.earlier is None
        if rng.random() < (0.3 if is_first else 0.8):
            self._click(answer)
            while rng.random() < 0.35:
                self._click(answer) if rng.random() < 0.8 else self._click_anywhere()
        if is_first or rng.random() < 0.75:
            self.earlier = answer

    def _click(self, answer: Array) -> None:
        """Well inside one of the larger errors, away from the clicks so far."""
        errors = np.pad(np.abs(answer - self.truth) > 0.5, 1).astype(np.uint8)
        for x, y in np.concatenate([self.keep, self.drop]).astype(int).tolist():
            cv2.circle(errors, (x + 1, y + 1), 5, 0, cv2.FILLED)
        depths = cv2.distanceTransform(errors, cv2.DIST_L2, 3)[1:-1, 1:-1]
        if depths.max() > 0:
            deep = np.flatnonzero(depths >= depths.max() * min(1, self._rng.uniform(0.5, 1.3)))
            self._add(*divmod(self._rng.choice(deep), SIDE))

    def _click_anywhere(self) -> None:
        self._add(*self._rng.integers(SIDE, size=2))

    def _add(self, y: int, x: int) -> None:
        point = [[x + 0.5, y + 0.5]]
        if self.truth[y, x] > 0.5:
            self.keep = np.concatenate([self.keep, point])
        else:
            self.drop = np.concatenate([self.drop, point])


class Tracking:
    """In a video, from a mask with faults. Its faults last, as they would over the frames."""

    def __init__(self, clip: Clip, rng: Generator) -> None:
        first, before, self._truth = (one.cover / np.float32(255) for one in clip)
        self._view, self._rng = View(clip.now.image, None), rng
        self._odds = ColourMemory(View(clip.first.image, None), first).odds(self._view)
        self._motion = Motion(clip.before.image, self._view)
        self._earlier = _spoiled(self._view, self._motion.carried(before), rng)

    def row(self) -> tuple[Array, Array]:
        history = self._motion.history(self._earlier, self._odds)
        planes = self._view.planes(NO_POINTS, NO_POINTS, self._earlier, history)
        return planes, np.array([self._truth, np.ones_like(self._truth)])

    def go_on(self, answer: Array) -> None:
        rng = self._rng
        self._earlier = displaced(answer, between(0.2, 2, rng), between(8, 40, rng), rng)


def _spoiled(view: View, truth: Array, rng: Generator) -> Array:
    """With its edge moved, and with surfaces added or lost, as after many frames."""
    inside = displaced(truth, between(0.1, 3, rng), between(10, 60, rng), rng)
    while rng.random() < 0.55:
        y, x = rng.integers(10, SIDE - 10, 2)
        reach = cv2.resize(view.reach(np.array([[x, y]])), (SIDE, SIDE))
        part = np.clip(8 * (reach - rng.uniform(0.25, 0.7)), 0, 1) * rng.uniform(0.6, 1)
        inside = np.minimum(inside, 1 - part) if truth[y, x] > 0.5 else np.maximum(inside, part)
    doubt = np.clip(smooth_noise(SIDE, 40, rng) * rng.uniform(0, 0.25), 0, 0.6)
    return cv2.GaussianBlur(inside * (1 - doubt), (0, 0), between(0.4, 1.5, rng))
