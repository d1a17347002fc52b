"""Fit the network with which `cut` turns a box, clicks and an earlier mask into a coarse mask.

python scripts/fit/fit_outline.py DATA_FOLDER
"""

import argparse
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import torch
from attempts import Cutting, Tracking
from numpy.random import Generator
from scenes.clips import Clips
from scenes.photographs import Photographs
from shipping import fit_and_save
from torch import Tensor
from torch.nn import functional

from segshift.segmentation._outline import OUTLINE_NETWORK
from segshift.training._unet import Head, UNet

BATCH, POOL = 16, 600
DOWN = [(20, 32), (32, 32, 32), (32, 64, 64), (64, 64, 64), (64, 96, 64)]
UP = [(64, 64, 64), (64, 64, 32), (32, 32, 32), (32, 16)]
HEADS = {"inside": Head(0, 16, 4)}  # for each of 2x2 pixels
VIDEO_SHARE = 0.3
RETIRED = 0.38  # of a batch's attempts, after it

Attempt = Cutting | Tracking


def supply(data: Path, rng: Generator) -> Iterator[tuple[list[Attempt]]]:
    photographs = Photographs(data, 230**2, rng)
    clips = Clips(data, photographs, rng)

    def new_attempt() -> Attempt:
        if rng.random() < VIDEO_SHARE:
            return Tracking(clips.clip(), rng)
        return Cutting(photographs.turned_scene(), rng)

    pool = [new_attempt() for _ in range(POOL)]
    while True:
        chosen = rng.choice(POOL, BATCH, replace=False)
        yield ([pool[index] for index in chosen],)
        for index in chosen[rng.random(BATCH) < RETIRED]:
            pool[index] = new_attempt()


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
    parser.add_argument("--steps", type=int, default=13000)
    parser.add_argument("--output", type=Path, default=OUTLINE_NETWORK.source)
    arguments = parser.parse_args()

    torch.manual_seed(0)
    torch.set_flush_denormal(True)
    attempts = supply(arguments.data, np.random.default_rng(0))
    fit_and_save(UNet(DOWN, UP, HEADS), loss, attempts, arguments.steps, arguments.output)


if __name__ == "__main__":
    main()
