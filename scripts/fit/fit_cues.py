"""Fit the network that gives `regions` its border and texture cues.

    python scripts/fit/fit_cues.py BSDS500_FOLDER LESSONS_FOLDER

It learns from BSDS500 train, and from the photographs that teach_cues.py has labelled. Run
fit_merge_cost.py afterwards: the merge cost is fitted to these cues.
"""

import argparse
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np
import torch
from borders import (
    BATCH,
    CROP,
    EVEN_DISTANCE,
    at_pairs,
    border_loss,
    drawn_targets,
    halved,
    random_pairs,
)
from examples import Example, draw_graphic, load_train_split, random_view, recolour, warp
from numpy.random import Generator
from scipy.special import expit
from shipping import fit_and_save
from torch import Tensor

from segshift._types import Array
from segshift.pixels._colour_spaces import lab_planes
from segshift.segmentation._superpixels import NETWORK, network_input
from segshift.training._loop import batches
from segshift.training._unet import Head, UNet

SHARES = {"graphic": 0.06, "drawn": 0.3, "taught": 0.64}
# The channels into and out of each layer, from half resolution down to a 32nd and back. The coarse
# scales cost little time, so most of the weights are there.
DOWN = [(6, 8, 8), (8, 16, 16), (16, 32, 32), (32, 48, 48), (48, 64, 64, 48)]
UP = [(48, 32), (32, 16), (16, 8), (8, 8)]
HEADS = {"texture": Head(1, 16, 8, 1), "border": Head(0, 8, 1)}


class Lesson(NamedTuple):
    example: Example  # in place of truths, each pixel's border and its row among the textures
    textures: Array

    @classmethod
    def load(cls, path: Path) -> "Lesson":
        with np.load(path) as stored:
            image, border, texture = stored["image"], stored["border"], stored["texture"]
        rows = np.arange(texture[0].size).reshape(texture[0].shape).repeat(4, 0).repeat(4, 1)
        planes = np.float32([cv2.resize(np.float32(border), None, fx=2, fy=2), rows])
        return cls(Example(image, planes), texture.reshape(len(texture), -1).T.copy())

    def targets(self, planes: Array, rng: Generator) -> tuple[Array, Array, Array]:
        """Like `drawn_targets`, for a view of the example's planes."""
        pairs = random_pairs(rng)
        first, second = np.float32(self.textures[at_pairs(planes, pairs)[1].astype(int)])
        together = expit(EVEN_DISTANCE - np.linalg.norm(first - second, axis=1))
        return halved(planes[0]), pairs, together


def new_row(photographs: list[Example], lessons: list[Lesson], rng: Generator) -> tuple[Array, ...]:
    def view(example: Example) -> Example:
        return recolour(warp(example, random_view(example, CROP, rng), (CROP, CROP)), rng)

    kind, targets = rng.choice(list(SHARES), p=list(SHARES.values())), drawn_targets
    if kind == "graphic":
        image, truths = draw_graphic(CROP, CROP, rng)
    elif kind == "drawn":
        image, truths = view(photographs[rng.integers(len(photographs))])
    else:
        lesson = lessons[rng.integers(len(lessons))]
        (image, truths), targets = view(lesson.example), lesson.targets
    return network_input(lab_planes(image)), *targets(truths, rng)


def loss(network: UNet, planes: Tensor, *targets: Tensor) -> Tensor:
    return border_loss(network(planes.contiguous(memory_format=torch.channels_last)), *targets)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("bsds", type=Path)
    parser.add_argument("lessons", type=Path)
    parser.add_argument("--steps", type=int, default=17500)
    parser.add_argument("--output", type=Path, default=NETWORK.source)
    arguments = parser.parse_args()

    torch.manual_seed(0)
    torch.set_flush_denormal(True)
    rng = np.random.default_rng(0)
    photographs = load_train_split(arguments.bsds)
    lessons = [Lesson.load(path) for path in sorted(arguments.lessons.glob("*.npz"))]
    supply = batches(lambda: new_row(photographs, lessons, rng), BATCH, rng, uses=2)
    fit_and_save(UNet(DOWN, UP, HEADS), loss, supply, arguments.steps, arguments.output)


if __name__ == "__main__":
    main()
