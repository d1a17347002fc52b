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
from object_examples import Examples
from shipping import fit_and_save
from torch import Tensor

from segshift.networks._model import shipped_voter
from segshift.training._augmentation import Variety, new_row
from segshift.training._export import weights_in
from segshift.training._loop import batches, made_ahead, rank
from segshift.training._unet import UNet
from segshift.training._votes import DOWN, HEADS, UP, vote_loss

LEFT_OUT = "bacteria-phase", "cornea", "particles", "stained-brain", "worms"  # every third
BATCH = 12
USUAL, GENTLE = {"rate": 6e-3, "settled": 0.25}, {"rate": 6e-4, "settled": 1}
VARIETY = Variety({(9, 26): 0.75, (26, 56): 0.09, (4, 9): 0.11, (1.2, 4): 0.05})


def supply(data: Path, without: tuple[str, ...], seed: tuple[int, ...]) -> Iterator[list[Tensor]]:
    cv2.setNumThreads(1)
    rng = np.random.default_rng(seed)
    examples = Examples(data, without, rng)
    return batches(lambda: new_row(examples.pick, VARIETY, rng), BATCH, rng, uses=3, pool=120)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of kinds/ and nuclei/")
    parser.add_argument("--leave-out", action="store_true")
    parser.add_argument("--start", type=Path, help="a network to go on from")
    parser.add_argument("--gentle", action="store_true", help="only adjust that network")
    parser.add_argument("--compile", action="store_true", help="faster; needs a C++ compiler")
    parser.add_argument("--seed", type=int, default=0, help="another brings new rows on resuming")
    parser.add_argument("--steps", type=int, default=31000)
    parser.add_argument("--output", type=Path, default=shipped_voter().network.source)
    arguments = parser.parse_args()

    torch.manual_seed(0)
    without = LEFT_OUT if arguments.leave_out else ()
    rows = made_ahead(
        partial(supply, arguments.data, without, seed=(arguments.seed, arguments.steps, rank()))
    )
    network = UNet(DOWN, UP, HEADS)
    if arguments.start:
        planes = torch.cat([next(rows)[0] for _ in range(8)])
        network.load(weights_in(arguments.start.read_bytes()), planes)
    fit_and_save(
        network,
        torch.compile(vote_loss) if arguments.compile else vote_loss,
        rows,
        arguments.steps,
        arguments.output,
        **(GENTLE if arguments.gentle else USUAL),
    )


if __name__ == "__main__":
    main()
