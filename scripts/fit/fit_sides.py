"""Fit the network with which `fused` corrects the sides of its box.

python scripts/fit/fit_sides.py DATA_FOLDER
"""

import argparse
from pathlib import Path

import cv2
import numpy as np
import torch
from loop import batches, fit_with_muon
from numpy.random import Generator
from scenes.photographs import Photographs, retouched
from scenes.targets import Targets
from scenes.textures import between
from torch import Tensor
from torch.nn import functional
from unet import Head, UNet

from segshift._types import Array
from segshift.segmentation.cutting._hints import widened
from segshift.segmentation.cutting._view import halved
from segshift.tracking._options import DEFAULT_BANDWIDTHS
from segshift.tracking.fused._sides import NETWORK, PLACES, SIDE, SideFinder, glance

BATCH = 32
DOWN = [(16, 16, 16), (16, 32, 32), (32, 64, 64), (64, 64, 64)]
UP = [(64, 32), (32, 16), (16, 16)]
HEADS = {"sides": Head(0, 16, 5)}  # a map for each side, and a mask, which helps it to learn
BLUR = 0.025  # of a true side, in the box's size


def error(rng: Generator) -> Array:
    """How far each side of a tracker's box is out, in the true size."""
    if rng.random() < 0.35:
        return rng.normal(0, between(0.01, 0.08, rng), 4)
    amount = 1.7 if rng.random() < 0.25 else 1
    sizes = np.exp(amount * (rng.normal(-0.04, 0.16) + rng.normal(0, 0.17, 2)))
    shift = rng.normal(0, 0.09 * amount, 2)
    return np.tile(sizes - 1, 2) / 2 + np.hstack([-shift, shift])


def row(targets: Targets, rng: Generator) -> tuple[Array, Array, Array]:
    """The network's input, the true sides, and the mask: -1 where it is unknown."""
    (first, before, now), has_mask = targets.target()
    wrong = error(rng)
    box = widened(now.box, wrong)
    start, size = box[:2], box[2:] - box[:2]
    moved = (before.box - now.box).reshape(2, 2).mean(axis=0) + rng.normal(0, 0.015, 2) * size
    boxes = widened(first.box, rng.normal(0.01, 0.02, 4)), box + np.tile(moved, 2), box
    pictures = list(map(glance, (first.image, before.image, now.image), boxes))
    if rng.random() < 0.25:  # a small target
        small = (int(between(24, SIDE, rng)),) * 2
        reduced = (cv2.resize(one, small, interpolation=cv2.INTER_AREA) for one in pictures)
        pictures = [cv2.resize(one, (SIDE, SIDE)) for one in reduced]
    pictures = np.split(retouched(np.vstack(pictures), rng), 3)
    finder = SideFinder(pictures[0], DEFAULT_BANDWIDTHS["fused"])
    finder.learn(pictures[1], rng.uniform(0, 0.85))
    sides = np.clip((now.box - np.tile(start, 2)) / np.tile(size, 2) - 0.5, -1, 1)
    mask = halved(glance(now.cover, box)) / 255 if has_mask else np.full((SIDE // 2,) * 2, -1)
    planes = finder.planes(pictures[2], pictures[1])
    return planes.astype(np.float16), sides.astype(np.float32), mask.astype(np.float16)


def loss(network: UNet, planes: Tensor, sides: Tensor, mask: Tensor) -> Tensor:
    maps = network(planes.float().contiguous(memory_format=torch.channels_last))["sides"]
    logits = torch.stack([maps[:, side].logsumexp(dim=1 + side % 2) for side in range(4)], dim=1)
    places = torch.from_numpy(PLACES)
    wanted = (-(((places - sides[..., None]) / BLUR) ** 2) / 2).softmax(dim=2)
    entropy = -(wanted * logits.log_softmax(dim=2)).sum(dim=2).mean()
    distance = (logits.softmax(dim=2) @ places - sides).abs().mean()
    is_known, inside = (mask >= 0).float(), mask.float().clamp(min=0)
    outline = functional.binary_cross_entropy_with_logits(maps[:, 4], inside, is_known)
    return entropy / 4 + 4 * distance + 2 * outline


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--steps", type=int, default=12000)
    parser.add_argument("--output", type=Path, default=NETWORK.path)
    arguments = parser.parse_args()

    torch.manual_seed(0)
    torch.set_flush_denormal(True)
    rng = np.random.default_rng(0)
    targets = Targets(arguments.data, Photographs(arguments.data, 170**2, rng), rng)
    supply = batches(lambda: row(targets, rng), BATCH, rng, uses=4)
    fit_with_muon(UNet(DOWN, UP, HEADS), loss, supply, arguments.steps, arguments.output)


if __name__ == "__main__":
    main()
