"""Fit the network with which `fused` corrects the sides of its box.

python scripts/fit/fit_sides.py DATA_FOLDER
"""

import argparse
from pathlib import Path

import numpy as np
import torch
from numpy.random import Generator
from scenes.targets import Targets, change_over
from shipping import fit_and_save
from torch import Tensor
from torch.nn import functional

from segshift._types import Array
from segshift.segmentation._outline import halved, widened
from segshift.tracking._box_network import EDGES, NETWORK, POSITIONS, SIDE, SideFinder, crop_around
from segshift.tracking._methods import DEFAULT_BANDWIDTHS
from segshift.training._loop import batches
from segshift.training._random import between
from segshift.training._unet import Head, UNet

BATCH = 32
DOWN = [(16, 16, 16), (16, 32, 32), (32, 64, 64), (64, 64, 64)]
UP = [(64, 32), (32, 16), (16, 16)]
# A map for each side; a mask, which helps it to learn; and whether the box holds the target at all.
HEADS = {"sides": Head(0, 16, 6)}
BLUR = 0.025  # of a true side, in the box's size


def true_sides(rng: Generator) -> Array:
    """Return where the true sides lie, from the middle of a tracker's box and in its size.

    They are as often inside as outside. Otherwise a network that cannot see them guesses the
    commoner way, and the box swells or shrinks with every run.
    """
    if rng.random() < 0.3:
        return EDGES + rng.normal(0, between(0.01, 0.08, rng), 4)
    amount = 1.6 if rng.random() < 0.25 else 1
    sizes = 1 + np.clip(amount * (rng.normal(0, 0.14) + rng.normal(0, 0.14, 2)), -0.55, 0.55)
    return EDGES * np.tile(sizes, 2) + np.tile(rng.normal(0, 0.08 * amount, 2), 2)


def row(targets: Targets, rng: Generator) -> tuple[Array, ...]:
    """Return the input, the true sides, the mask (-1 if unknown), and whether it is the target."""
    gaps = between(3, 120, rng), rng.choice([1, 1, 1, 2])
    is_gone = rng.random() < 0.12
    shots = targets.shots(gaps, distractors=2 * is_gone)
    # A user's box may be loose, or cut limbs off. Only the first frame shows that.
    slack = rng.normal(0, 0.05) + rng.normal(0, 0.07, 4) if rng.random() < 0.33 else 0
    first, before, now = (widened(one.corners, np.clip(slack, -0.25, 0.4)) for one in shots)
    sides = true_sides(rng).clip(-1, 1)
    size = (now[2:] - now[:2]) / np.maximum(sides[2:] - sides[:2], 0.3)
    box = np.tile(now[:2] - sides[:2] * size, 2) + EDGES * np.tile(size, 2)
    moved = (before - now).reshape(2, 2).mean(axis=0) + rng.normal(0, 0.015, 2) * size
    boxes = widened(first, rng.normal(0, 0.015, 4)), box + np.tile(moved, 2), box
    crops = [crop_around(shot.image, its) for shot, its in zip(shots, boxes, strict=True)]
    cover = shots[2].cover
    mask = np.full((SIDE // 2,) * 2, -1) if cover is None else halved(crop_around(cover, box)) / 255

    # Mirrored, and often on its side or its head, so that the few videos are not learnt by heart.
    if rng.random() < 0.3:
        *crops, mask = (one.swapaxes(0, 1) for one in (*crops, mask))
        sides = sides[[1, 0, 3, 2]]
    if rng.random() < 0.5:
        *crops, mask = (one[:, ::-1] for one in (*crops, mask))
        sides = sides[[2, 1, 0, 3]] * (-1, 1, -1, 1)
    crops = [*map(np.ascontiguousarray, crops)]
    crops = targets.spoilt(crops, [change_over(gaps[0]), 0], SIDE / 2)
    finder = SideFinder(crops[0], DEFAULT_BANDWIDTHS["fused"])
    # Even a distractor's colours may have been learnt for a while.
    finder.learn(crops[1], rng.uniform(0, 0.85))
    planes = finder.planes(crops[2], crops[1])
    return np.float16(planes), np.float32(sides), np.float16(mask), np.float32(not is_gone)


def loss(network: UNet, planes: Tensor, sides: Tensor, mask: Tensor, present: Tensor) -> Tensor:
    maps = network(planes.float().contiguous(memory_format=torch.channels_last))["sides"]
    logits = torch.stack([maps[:, side].logsumexp(dim=1 + side % 2) for side in range(4)], dim=1)
    positions = torch.from_numpy(POSITIONS)
    wanted = (-(((positions - sides[..., None]) / BLUR) ** 2) / 2).softmax(dim=2)
    entropy = -(wanted * logits.log_softmax(dim=2)).sum(dim=2).mean(dim=1)
    distance = (logits.softmax(dim=2) @ positions - sides).abs().mean(dim=1)
    is_known, inside = (mask >= 0) * present[:, None, None], mask.float().clamp(min=0)
    outline = functional.binary_cross_entropy_with_logits(maps[:, 4], inside, is_known)
    identity = functional.binary_cross_entropy_with_logits(maps[:, 5].mean(dim=(1, 2)), present)
    return ((entropy / 4 + 4 * distance) * present).mean() + 1.5 * outline + identity / 2


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--steps", type=int, default=22000)
    parser.add_argument("--output", type=Path, default=NETWORK.source)
    arguments = parser.parse_args()

    torch.manual_seed(0)
    torch.set_flush_denormal(True)
    rng = np.random.default_rng(0)
    targets = Targets(arguments.data, 144, 52, rng)
    supply = batches(lambda: row(targets, rng), BATCH, rng, uses=5, pool=400)
    fit_and_save(UNet(DOWN, UP, HEADS), loss, supply, arguments.steps, arguments.output)


if __name__ == "__main__":
    main()
