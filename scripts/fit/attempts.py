"""Objects on their way to a mask. Each answer of the outline network becomes its next hint."""

from collections.abc import Callable, Iterator

import cv2
import numpy as np
import torch
from numpy.random import Generator
from scenes.clips import Clip
from scenes.photographs import Masked, displaced, distant, retouched
from torch import Tensor
from torch.nn import functional

from segshift._types import Array
from segshift.networks._sam import fast_type
from segshift.segmentation._edges import pyramid
from segshift.segmentation._outline import (
    NO_POINTS,
    SIDE,
    View,
    squared,
    widened,
    window_of,
    with_margin,
)
from segshift.tracking._masks import ColourMemory, Motion
from segshift.training._random import between, smooth_noise
from segshift.training._unet import Head, UNet

HEADS = {"inside": Head(0, 16, 4)}  # for each of 2x2 pixels
POOL, FAST_TYPE = 600, fast_type()
CLICKS_ALONE = 0.2  # the share of whole objects that have no box
SMALL_SHARE = 0.22  # of the others
AT_CLICKS = 20  # times the weight


class Cutting:
    """In a photograph, with a box or a first click, and more clicks where the answer is wrong.

    Where the object may be a part of another, only a box that is nearly tight can say so.
    """

    def __init__(self, scene: Masked, rng: Generator, *, may_be_part: bool = False) -> None:
        self._rng = rng
        has_box = may_be_part or rng.random() > CLICKS_ALONE
        scene = Masked(retouched(scene.image, rng), scene.cover)
        if has_box and rng.random() < SMALL_SHARE:
            scene = distant(scene, between(7, 56, rng), rng)
        size = np.array(scene.image.shape[1::-1])
        detail = np.tile(scene.cover.shape[::-1] / size, 2)  # of the cover, against the image
        box = widened(scene.box / detail, self._looseness(may_be_part))
        box = np.clip(box, 0, np.tile(size, 2))
        if has_box:
            corners = with_margin(box, rng.uniform(0.75, 1.3, 4))
        else:
            corners = widened(box, 10 if rng.random() < 0.5 else rng.uniform(0.1, 0.4, 4))
        window = window_of(corners, scene.image.shape)
        origin, scale = window.corner[::-1], np.divide(SIDE, window.shape[::-1])
        box = (box - np.tile(origin, 2)) * np.tile(scale, 2)
        self.view = View(squared(pyramid(scene.image[window])[0]), box if has_box else None)
        self.context = self.view.context(window.shape)
        step = scale / detail[:2]
        matrix = np.column_stack([np.diag(step), step / 2 - 0.5 - origin * scale])
        cover = cv2.warpAffine(scene.cover, matrix, (SIDE, SIDE), borderMode=cv2.BORDER_REPLICATE)
        self.truth = cover / np.float32(255)
        self.keep = self.drop = NO_POINTS
        self.earlier: Array | None = None
        if not has_box:
            self._click(np.zeros_like(self.truth))
            while rng.random() < 0.4:
                self._click_anywhere()

    def _looseness(self, may_be_part: bool) -> Array:
        rng = self._rng
        kind = rng.choice(4, p=[0.7, 0.2, 0.1, 0] if may_be_part else [0.48, 0.15, 0.32, 0.05])
        loose = rng.uniform(0.02, 0.14) + rng.normal(0, 0.03, 4)
        return [np.zeros(4), rng.normal(0.01, 0.02, 4), loose, rng.uniform(0.1, 1.5, 4)][kind]

    def row(self) -> tuple[Array, Array]:
        """The network's input; and the truth with each pixel's weight."""
        weights = np.ones_like(self.truth)
        for x, y in np.concatenate([self.keep, self.drop]).astype(int):
            weights[max(y - 1, 0) : y + 2, max(x - 1, 0) : x + 2] = AT_CLICKS
        planes = self.view.planes(self.keep, self.drop, self.earlier, self.context)
        return planes, np.array([self.truth, weights])

    def go_on(self, answer: Array) -> None:
        rng, is_first = self._rng, self.earlier is None
        if rng.random() < (0.25 if is_first else 0.8):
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


Attempt = Cutting | Tracking


def supply(
    new_attempt: Callable[[], Attempt], size: int, retired: float, rng: Generator
) -> Iterator[tuple[list[Attempt]]]:
    """Batches from a pool. After each, the `retired` share of its attempts makes way for new."""
    pool = [new_attempt() for _ in range(POOL)]
    while True:
        chosen = rng.choice(POOL, size, replace=False)
        yield ([pool[index] for index in chosen],)
        for index in chosen[rng.random(size) < retired]:
            pool[index] = new_attempt()


def mask_loss(network: UNet, attempts: list[Attempt]) -> Tensor:
    """Cross-entropy and a soft IoU. Each attempt is told the network's answer."""
    rows = zip(*(one.row() for one in attempts), strict=True)
    planes, wanted = (torch.from_numpy(np.array(column)) for column in rows)
    with torch.autocast("cpu", torch.bfloat16, enabled=torch.bfloat16 == FAST_TYPE):
        found = network(planes.to(FAST_TYPE, memory_format=torch.channels_last))["inside"]
    found = functional.pixel_shuffle(found.float().contiguous(), 2)[:, 0]
    truth, weights, answers = wanted[:, 0], wanted[:, 1], found.sigmoid()
    for attempt, answer in zip(attempts, answers.detach().numpy(), strict=True):
        attempt.go_on(answer.copy())
    shared = (answers * truth).sum(dim=(1, 2))
    overlap = shared / ((answers + truth).sum(dim=(1, 2)) - shared + 1)
    return functional.binary_cross_entropy_with_logits(found, truth, weights) + 1 - overlap.mean()
