"""Fit the network with which `cut` turns a box, clicks and an earlier mask into a coarse mask.

torchrun --nproc-per-node 2 -- scripts/fit/fit_outline.py DATA_FOLDER LESSONS_FOLDER

LESSONS_FOLDER is what teach_outline.py wrote.
"""

import argparse
from pathlib import Path

import cv2
import numpy as np
import torch
from attempts import HEADS, Cutting, mask_loss, supply
from scenes.photographs import Photographs, lessons, turned
from shipping import fit_and_save

from segshift.segmentation._outline import OUTLINE_NETWORK
from segshift.training._export import weights_in
from segshift.training._loop import rank
from segshift.training._unet import UNet

BATCH, AREA = 20, 230**2
DOWN = [(20, 32), (32, 48, 48), (48, 96, 96), (96, 128, 128), (128, 128, 128)]
UP = [(128, 128, 96), (96, 96, 48), (48, 48, 32), (32, 16)]
TEACHER_SHARE = 0.2  # with more, the ground beside an object is too often taken for it
RETIRED = 0.45  # of a batch's attempts, after it


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("lessons", type=Path)
    parser.add_argument("--start", type=Path, help="a network to go on from")
    parser.add_argument("--seed", type=int, default=0, help="another brings new rows on resuming")
    parser.add_argument("--steps", type=int, default=15000)
    parser.add_argument("--output", type=Path, default=OUTLINE_NETWORK.source)
    arguments = parser.parse_args()

    torch.manual_seed(0)
    cv2.setNumThreads(1)
    rng = np.random.default_rng((arguments.seed, rank()))
    photographs, things = Photographs(arguments.data, AREA, rng), lessons(arguments.lessons, AREA)

    def new_attempt() -> Cutting:
        if rng.random() < TEACHER_SHARE:
            scene = turned(things[rng.integers(len(things))], rng)
            if scene.cover.max(initial=0) > 127:
                return Cutting(scene, rng, may_be_part=True)
        return Cutting(photographs.turned_scene(), rng)

    attempts = supply(new_attempt, BATCH, RETIRED, rng)
    network = UNet(DOWN, UP, HEADS)
    if arguments.start:
        planes = np.array([one.row()[0] for _ in range(8) for one in next(attempts)[0]])
        network.load(weights_in(arguments.start.read_bytes()), torch.from_numpy(planes))
    fit_and_save(network, mask_loss, attempts, arguments.steps, arguments.output)


if __name__ == "__main__":
    main()
