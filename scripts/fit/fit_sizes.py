"""Fit the network with which `objects` finds how large an image's objects are.

python scripts/fit/fit_sizes.py NUCLEI_FOLDER
"""

import argparse
from pathlib import Path

import cv2
import numpy as np
import torch
from loop import batches, fit_with_muon
from numpy.random import Generator
from object_examples import Example, Examples, altered, drawn, hide_some, load_nuclei, random_view
from scenes.textures import between
from torch import Tensor
from torch.nn import functional
from unet import Head, UNet

from segshift._types import Array
from segshift.segmentation._votes import (
    CELL,
    SIZE_NETWORK,
    SIZES,
    SMALLEST,
    STEPS_IN_OCTAVE,
    Pyramid,
    network_input,
)

CROP, BATCH = 128, 16  # at half the image's size
REAL_SHARE, EVENING = 0.42, 0.75
ELECTION_WEIGHT = 0.15
DOWN = [(6, 8), (8, 16, 32), (32, 32, 32)]
HEADS = {"size": Head(0, 32, SIZES + 1)}
SLICES = Pyramid.of(np.zeros((CROP, CROP, 1), np.float32)).slices
_STEPS = np.arange(SIZES + STEPS_IN_OCTAVE * (len(SLICES) - 1))


def targets(cover: Array, diameter: float) -> tuple[Array, Array]:
    """What each cell should vote for, and what all should elect."""
    step = max(0, STEPS_IN_OCTAVE * np.log2(diameter / SMALLEST))
    elected = np.exp(-(((_STEPS - step) / 0.7) ** 2) / 2)
    elected /= elected.sum()
    mosaic = Pyramid.of(cover[..., None]).mosaic
    shares = cv2.resize(mosaic, None, fx=1 / CELL, fy=1 / CELL, interpolation=cv2.INTER_AREA)
    votes = np.zeros((SIZES + 1, *shares.shape), np.float32)
    for level, cells in enumerate(SLICES):
        enough = min(0.3, 0.25 * (diameter / 2 ** (level + 1) / CELL) ** 2)
        sizes = elected[STEPS_IN_OCTAVE * level :][:SIZES, None, None]
        votes[:SIZES, *cells] = sizes * np.minimum(shares[cells] / enough, 1)
    votes[SIZES] = 1 - votes.sum(axis=0)
    return votes, np.float32(elected * (cover.sum() > diameter**2 / 10))


def new_row(examples: Examples, rng: Generator) -> tuple[Array, ...]:
    example, is_real = examples.pick(rng)
    diameter = example.diameter or 14
    spread = (0.35 if min(example.labels.shape) > 6 * CROP else 0.6, 4) if is_real else (0.7, 1.3)
    zoom = 1 if rng.random() < 0.5 else min(between(*spread, rng), 160 / diameter)
    image, _, cover = random_view(example, CROP, zoom / 2, rng)
    image = altered(image, rng, is_real=is_real)
    hide_some(rng, image, cover)
    return network_input(Pyramid.of(image).mosaic), *targets(cover, diameter * zoom)


def new_scene(rng: Generator) -> Example:
    return drawn((3.5, 160), (128, 352), rng)


def loss(network: UNet, planes: Tensor, votes: Tensor, elected: Tensor) -> Tensor:
    logs = network(planes.contiguous(memory_format=torch.channels_last))["size"].log_softmax(dim=1)
    misses, totals, local = -(logs * votes).sum(dim=1), torch.full_like(elected, 1e-4), 0
    for level, cells in enumerate(SLICES):
        first, counted = STEPS_IN_OCTAVE * level, logs[:, :SIZES, *cells].exp().sum(dim=(2, 3))
        totals = totals + 2**level * functional.pad(counted, (first, len(_STEPS) - SIZES - first))
        local = local + misses[:, *cells].mean() / len(SLICES)
    election = -(elected * (totals / totals.sum(dim=1, keepdim=True)).log()).sum(dim=1).mean()
    return local + ELECTION_WEIGHT * election


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("nuclei", type=Path)
    parser.add_argument("--steps", type=int, default=18000)
    parser.add_argument("--output", type=Path, default=SIZE_NETWORK.path)
    arguments = parser.parse_args()

    torch.manual_seed(0)
    rng = np.random.default_rng(0)
    examples = Examples(load_nuclei(arguments.nuclei, EVENING), REAL_SHARE, new_scene, rng)
    supply = batches(lambda: new_row(examples, rng), BATCH, rng)
    fit_with_muon(UNet(DOWN, [], HEADS), loss, supply, arguments.steps, arguments.output)


if __name__ == "__main__":
    main()
