"""Fit the network with which `track` carries a mask into the next frame.

python scripts/fit/fit_propagation.py DATA_FOLDER

It is a smaller outline network, since it runs on every frame. Photographs teach it what objects
look like, and clips how to use their motion.
"""

import argparse
from pathlib import Path

import numpy as np
import torch
from attempts import HEADS, Attempt, Cutting, Tracking, mask_loss, supply
from scenes.clips import Clips
from scenes.photographs import Photographs
from shipping import fit_and_save

from segshift.tracking._masks import PROPAGATION_NETWORK
from segshift.training._unet import UNet

BATCH = 16
DOWN = [(20, 32), (32, 32, 32), (32, 64, 64), (64, 64, 64), (64, 96, 64)]
UP = [(64, 64, 64), (64, 64, 32), (32, 32, 32), (32, 16)]
VIDEO_SHARE = 0.3
RETIRED = 0.38  # of a batch's attempts, after it


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--steps", type=int, default=13000)
    parser.add_argument("--output", type=Path, default=PROPAGATION_NETWORK.source)
    arguments = parser.parse_args()

    torch.manual_seed(0)
    rng = np.random.default_rng(0)
    photographs = Photographs(arguments.data, 230**2, rng)
    clips = Clips(arguments.data, photographs, rng)

    def new_attempt() -> Attempt:
        if rng.random() < VIDEO_SHARE:
            return Tracking(clips.clip(), rng)
        attempt = Cutting(photographs.turned_scene(), rng)
        attempt.context[:] = 0  # in this network, those planes are a clip's history
        return attempt

    attempts = supply(new_attempt, BATCH, RETIRED, rng)
    fit_and_save(UNet(DOWN, UP, HEADS), mask_loss, attempts, arguments.steps, arguments.output)


if __name__ == "__main__":
    main()
