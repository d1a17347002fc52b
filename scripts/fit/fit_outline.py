"""Fit the network with which `cut` turns a box, clicks and an earlier mask into a coarse mask.

python scripts/fit/fit_outline.py DATA_FOLDER
"""

import argparse
from collections.abc import Iterator
from pathlib import Path

import cv2
import numpy as np
import torch
from loop import fit_with_muon
from numpy.random import Generator
from scenes.photographs import Photographs, displaced, retouched, turned, widened
from scenes.textures import between
from torch import Tensor
from torch.nn import functional
from unet import Head, UNet

from segshift._types import Array
from segshift.networks._network import FITTED
from segshift.segmentation.cutting._view import SIDE, View

BATCH, POOL = 16, 600
DOWN = [(16, 32), (32, 32, 32), (32, 64, 64), (64, 64, 64), (64, 96, 64)]
UP = [(64, 64, 64), (64, 64, 32), (32, 32, 32), (32, 16)]
HEADS = {"inside": Head(0, 16, 4)}  # for each of 2x2 pixels
MARGIN = 0.12
AT_CLICKS = 20  # times the weight
_NO_POINTS = np.zeros((0, 2))


class Attempt:
    """One object on its way to a mask. Each answer of the network becomes its next hint."""

    def __init__(self, photographs: Photographs, rng: Generator) -> None:
        self._rng = rng
        while not (scene := turned(photographs.scene(), rng)).cover.max(initial=0) >> 7:
            pass
        kind = rng.choice(["box", "clicks", "mask"], p=[0.76, 0.14, 0.1])
        whole = np.array([0, 0, *scene.cover.shape[::-1]])
        box = np.clip(widened(scene.box, self._looseness()), 0, np.tile(whole[2:], 2))
        margins = MARGIN * rng.uniform(0.7, 1.4, 4) if kind == "box" else rng.uniform(0.1, 0.4, 4)
        margins = 10 if kind == "clicks" and rng.random() < 0.5 else margins
        window = np.clip(widened(box, margins) + (0, 0, 1, 1), 0, np.tile(whole[2:], 2)) // 1
        image, cover = scene.cropped(window).resized((SIDE, SIDE))
        box = (box - np.tile(window[:2], 2)) * np.tile(SIDE / (window[2:] - window[:2]), 2)
        self.view = View(retouched(image, rng), box if kind == "box" else None)
        self.truth = cover / np.float32(255)
        self.keep = self.drop = _NO_POINTS
        self.earlier: Array | None = None
        if kind == "mask":  # as the last frame of a video gives it
            self.earlier = displaced(self.truth, between(1, 7, rng), between(15, 70, rng), rng)
        if kind == "clicks":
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


def supply(photographs: Photographs, rng: Generator) -> Iterator[tuple[list[Attempt]]]:
    pool = [Attempt(photographs, rng) for _ in range(POOL)]
    while True:
        chosen = rng.choice(POOL, BATCH, replace=False)
        yield ([pool[place] for place in chosen],)
        for place in chosen[rng.random(BATCH) < 0.38]:
            pool[place] = Attempt(photographs, rng)


def loss(network: UNet, attempts: list[Attempt]) -> Tensor:
    rows = zip(*(one.row() for one in attempts), strict=True)
    planes, wanted = (torch.from_numpy(np.array(column)) for column in rows)
    found = network(planes.contiguous(memory_format=torch.channels_last))["inside"]
    found = functional.pixel_shuffle(found.contiguous(), 2)[:, 0]
    truth, weights, answers = wanted[:, 0], wanted[:, 1], found.sigmoid()
    for attempt, answer in zip(attempts, answers.detach().numpy(), strict=True):
        attempt.go_on(answer.copy())
    shared = (answers * truth).sum(dim=(1, 2))
    overlap = shared / ((answers + truth).sum(dim=(1, 2)) - shared + 1)
    return functional.binary_cross_entropy_with_logits(found, truth, weights) + 1 - overlap.mean()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--steps", type=int, default=16000)
    parser.add_argument("--output", type=Path, default=FITTED / "outline.onnx")
    arguments = parser.parse_args()

    torch.manual_seed(0)
    torch.set_flush_denormal(True)
    rng = np.random.default_rng(0)
    attempts = supply(Photographs(arguments.data, 230**2, rng), rng)
    fit_with_muon(UNet(DOWN, UP, HEADS), loss, attempts, arguments.steps, arguments.output)


if __name__ == "__main__":
    main()
