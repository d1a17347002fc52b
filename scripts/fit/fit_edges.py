"""Fit the network with which `cut` moves a mask's edge onto the image's, and makes it soft.

python scripts/fit/fit_edges.py DATA_FOLDER

It learns from the outline network's mistakes, so fit that one first.
"""

import argparse
from collections.abc import Iterator
from pathlib import Path

import cv2
import numpy as np
import torch
from numpy.random import Generator
from scenes.photographs import Masked, Photographs, displaced, retouched
from shipping import fit_and_save
from torch import Tensor
from torch.nn import functional

from segshift._types import Array
from segshift.segmentation._edges import (
    EDGE_NETWORK,
    FIRST_SIDES,
    MARGIN,
    TILE,
    edge_tiles,
    planes,
    stacked,
    to_opacity,
)
from segshift.segmentation._outline import SIDE, View, outline, sharpened, widened
from segshift.training._loop import batches
from segshift.training._random import between, smooth_noise
from segshift.training._unet import Head, UNet

BATCH = 4  # stacks of tiles
FIRST_LEVEL_SHARE = 0.5
DOWN = [(16, 16), (16, 24, 24), (24, 32, 24)]
UP = [(24, 16), (16, 16)]
HEADS = {"inside": Head(0, 16, 4)}  # for each of 2x2 pixels
# Absolute errors are least for the median, so doubt does not turn into transparency.
ENTROPY_WEIGHT = 0.4

Example = tuple[Masked, View, Array]  # with the coarser level's probabilities


def first_level(photographs: Photographs, rng: Generator) -> Example:
    """A whole object, with what the outline network makes of its box."""
    scene = photographs.turned_scene()
    scene = scene.cropped(widened(scene.box, rng.uniform(0.1, 0.25)))
    size = np.array(scene.cover.shape[::-1])
    box = widened(scene.box, rng.choice([0, 0.08])) * np.tile(SIDE / size, 2)
    scale = np.clip(between(0.7, 1.1, rng), *(FIRST_SIDES / np.sqrt(size.prod())))
    width, height = np.ceil(size * scale).astype(int)
    image, cover = (cv2.resize(one, (width, height)) for one in scene)
    scene = Masked(retouched(image, rng), cover)
    view = View(scene.resized((SIDE, SIDE)).image, box)
    return scene, view, sharpened(outline(view, view.context(scene.cover.shape))[0])


def later_level(photographs: Photographs, rng: Generator) -> Example:
    """A close view with an exact opacity, and a mask of half the size that is nearly right."""
    scene = photographs.close_up(SIDE)
    coarse = cv2.resize(scene.cover, (SIDE // 2, SIDE // 2), interpolation=cv2.INTER_AREA) / 255
    coarse = displaced(np.float32(coarse), between(0.1, 1.3, rng), between(3, 25, rng), rng)
    coarse = cv2.GaussianBlur(coarse, (0, 0), between(0.2, 1.5, rng))
    middle = 0.5 + 0.08 * smooth_noise(SIDE // 2, 15, rng)
    coarse = np.clip((coarse - middle) * between(1, 2, rng) + 0.5, 0, 1)
    return scene, View(scene.image, None), cv2.resize(coarse, (SIDE, SIDE))


def rows(photographs: Photographs, rng: Generator) -> Iterator[tuple[Array, Array]]:
    while True:
        is_first = rng.random() < FIRST_LEVEL_SHARE
        scene, view, coarse = (first_level if is_first else later_level)(photographs, rng)
        earlier = cv2.resize(to_opacity(coarse), scene.cover.shape[::-1])
        groups, odds = edge_tiles(earlier), view.odds(coarse)
        for index in rng.permutation(len(groups))[: 3 if is_first else 1]:
            image, cover, hint = (stacked(one, groups[index]) for one in (*scene, earlier))
            yield planes(image, hint, view, odds).astype(np.float16), cover


def loss(network: UNet, given: Tensor, cover: Tensor) -> Tensor:
    found = network(given.float().contiguous(memory_format=torch.channels_last))["inside"]
    found = functional.pixel_shuffle(found.contiguous(), 2)
    core = slice(MARGIN, -MARGIN)
    found, wanted = (one.reshape(-1, TILE, TILE)[:, core, core] for one in (found, cover / 255))
    entropy = functional.binary_cross_entropy_with_logits(found, wanted)
    return (found.sigmoid() - wanted).abs().mean() + ENTROPY_WEIGHT * entropy


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--steps", type=int, default=10000)
    parser.add_argument("--output", type=Path, default=EDGE_NETWORK.source)
    arguments = parser.parse_args()

    torch.manual_seed(0)
    torch.set_flush_denormal(True)
    rng = np.random.default_rng(0)
    made = rows(Photographs(arguments.data, 400**2, rng), rng)
    supply = batches(lambda: next(made), BATCH, rng, uses=4)
    fit_and_save(UNet(DOWN, UP, HEADS), loss, supply, arguments.steps, arguments.output)


if __name__ == "__main__":
    main()
