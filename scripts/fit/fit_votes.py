"""Fit the network with which the pixels of `objects` vote for their objects' middles.

The first fit leaves a third of the kinds out, to be judged on. The second goes on with all,
and the third adjusts it in small steps.

torchrun --nproc-per-node 2 -- fit_votes.py DATA --leave-out --steps 13000 --output few.onnx
torchrun --nproc-per-node 2 -- fit_votes.py DATA --start few.onnx --output all.onnx
torchrun --nproc-per-node 2 -- fit_votes.py DATA --start all.onnx --gentle --steps 4500
"""

import argparse
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import cv2
import numpy as np
import torch
from augmentation import new_row
from loop import batches, fit_with_muon, made_ahead, rank
from object_examples import Examples
from torch import Tensor
from torch.nn.functional import binary_cross_entropy_with_logits as cross_entropy
from unet import Head, UNet

from segshift.segmentation._votes import VOTE_NETWORK

LEFT_OUT = "bacteria-phase", "cornea", "particles", "stained-brain", "worms"  # every third
BATCH, MAPS = 12, 5  # inside, x, y, contact and sureness, for each of 2x2 pixels
STEP_WEIGHT, CONTACT_WEIGHT, SURENESS_WEIGHT = 0.6, 0.8, 0.3
USUAL, GENTLE = {"rate": 6e-3, "settled": 0.25}, {"rate": 6e-4, "settled": 1}
DOWN = [(6, 16), (16, 32, 32), (32, 64, 64), (64, 96, 96, 96, 64)]
UP = [(64, 64, 32), (32, 32, 16), (16, 24)]
HEADS = {"votes": Head(0, 24, 4 * MAPS, side=1)}


def loss(network: UNet, planes: Tensor, wanted: Tensor) -> Tensor:
    """Sureness is the network's own estimate that a pixel is inside, and that its step is right."""
    found = network(planes.contiguous(memory_format=torch.channels_last))["votes"]
    maps = found.permute(0, 2, 3, 1).unflatten(3, (MAPS, 4)).movedim(3, 0).contiguous()
    inside, x, y, contact, sureness = maps
    cover, cover_weight, true_x, true_y, true_contact, weight, slack = wanted.unbind(1)
    misses = (x - true_x).square() + (y - true_y).square()
    is_right = (weight > 0) / (1 + (misses.detach() / slack.square()).square())
    claimed = inside.detach().sigmoid() * cover_weight
    return (
        cross_entropy(inside, cover, cover_weight)
        + STEP_WEIGHT * ((misses + 0.003).sqrt() * weight).mean()
        + CONTACT_WEIGHT * cross_entropy(contact, true_contact, weight)
        + SURENESS_WEIGHT * cross_entropy(sureness, is_right, claimed)
    )


def supply(data: Path, without: tuple[str, ...], seed: tuple[int, ...]) -> Iterator[list[Tensor]]:
    cv2.setNumThreads(1)
    rng = np.random.default_rng(seed)
    examples = Examples(data, without, rng)
    return batches(lambda: new_row(examples.pick, rng), BATCH, rng, uses=3, pool=120)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of kinds/ and nuclei/")
    parser.add_argument("--leave-out", action="store_true")
    parser.add_argument("--start", type=Path, help="a network to go on from")
    parser.add_argument("--gentle", action="store_true", help="only adjust that network")
    parser.add_argument("--compile", action="store_true", help="faster; needs a C++ compiler")
    parser.add_argument("--seed", type=int, default=0, help="another brings new rows on resuming")
    parser.add_argument("--steps", type=int, default=31000)
    parser.add_argument("--output", type=Path, default=VOTE_NETWORK.path)
    arguments = parser.parse_args()

    torch.manual_seed(0)
    without = LEFT_OUT if arguments.leave_out else ()
    rows = made_ahead(
        partial(supply, arguments.data, without, seed=(arguments.seed, arguments.steps, rank()))
    )
    network = UNet(DOWN, UP, HEADS)
    if arguments.start:
        network.load(arguments.start, torch.cat([next(rows)[0] for _ in range(8)]))
    fit_with_muon(
        network,
        torch.compile(loss) if arguments.compile else loss,
        rows,
        arguments.steps,
        arguments.output,
        **(GENTLE if arguments.gentle else USUAL),
    )


if __name__ == "__main__":
    main()
