"""Fit the network with which the pixels of `objects` vote for their centres.

python scripts/fit/fit_votes.py NUCLEI_FOLDER
"""

import argparse
from pathlib import Path

import cv2
import numpy as np
import skimage.measure
import torch
from loop import batches, fit_with_muon
from numpy.random import Generator
from object_examples import Example, Examples, altered, drawn, hide_some, load_nuclei, random_view
from scenes.textures import between
from torch import Tensor
from torch.nn import functional
from unet import Head, UNet

from segshift._types import Array
from segshift.segmentation._votes import OFFSET_UNIT, VOTE_NETWORK, network_input

CROP, BATCH = 96, 16
REAL_SHARE, EVENING = 0.6, 0.3
DIAMETERS = 8, 21  # typical ones, in working pixels
OFFSET_WEIGHT, CONTACT_WEIGHT = 0.5, 1.0
AT_CONTACTS = 3  # times the weight, where objects meet
DOWN = [(6, 16), (16, 32), (32, 48, 48), (48, 64, 64, 48)]
UP = [(48, 32), (32, 16), (16, 16)]
HEADS = {"votes": Head(0, 16, 16, side=1)}  # inside, x, y and contact, for each of 2x2 pixels
_Y, _X = np.indices((CROP, CROP), np.float32)


def targets(labels: Array, cover: Array) -> Array:
    """Planes of the cover, its weight, the offsets in x and y, the contacts, and their weight."""
    labels = skimage.measure.label(labels, connectivity=2)
    flat = labels.ravel()
    areas = np.maximum(np.bincount(flat), 1)
    offsets = [(np.bincount(flat, axis.ravel()) / areas)[labels] - axis for axis in (_X, _Y)]
    # Scores count objects, not pixels, so a small one's pixels weigh more.
    smallness = np.float32(np.clip((200 / areas) ** 0.5, 0.45, 2.2))
    smallness[0] = 0
    near, weights = np.ones((3, 3), np.uint8), smallness[labels]
    highest = cv2.dilate(np.uint16(labels), near, iterations=2)
    lowest = cv2.erode(np.uint16(labels - 1), near, iterations=2)  # the background wraps round
    contact = highest > lowest.astype(int) + 1
    stress = np.where(contact, np.float32(AT_CONTACTS), np.float32(1))
    around = cv2.dilate(weights, near, iterations=2)
    cover_weight = np.where(around > 0, around, 0.9) * np.sqrt(stress)
    offsets, weight = np.divide(offsets, OFFSET_UNIT), stress * weights**1.25
    return np.float32([cover, cover_weight, *offsets, contact, weight])


def new_row(examples: Examples, rng: Generator) -> tuple[Array, Array]:
    example, is_real = examples.pick(rng)
    diameter = example.diameter or between(4, 20, rng)
    zoom = min(between(*DIAMETERS, rng) / diameter, 2.3)
    zoom = 1 if diameter < DIAMETERS[1] and rng.random() < 0.4 else zoom
    image, labels, cover = random_view(example, CROP, zoom, rng)
    image = altered(image, rng, is_real=is_real)
    hide_some(rng, image, labels, cover)
    return network_input(image), targets(labels, cover)


def new_scene(rng: Generator) -> Example:
    return drawn((4, 42) if rng.random() < 0.3 else (10, 42), (112, 256), rng)


def loss(network: UNet, planes: Tensor, wanted: Tensor) -> Tensor:
    found = network(planes.contiguous(memory_format=torch.channels_last))["votes"]
    found = functional.pixel_shuffle(found.contiguous(), 2)
    inside = functional.binary_cross_entropy_with_logits(found[:, 0], wanted[:, 0], wanted[:, 1])
    misses = ((found[:, 1:3] - wanted[:, 2:4]).square().sum(dim=1) + 0.003).sqrt()
    contact = functional.binary_cross_entropy_with_logits(found[:, 3], wanted[:, 4], wanted[:, 5])
    return inside + OFFSET_WEIGHT * (misses * wanted[:, 5]).mean() + CONTACT_WEIGHT * contact


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("nuclei", type=Path)
    parser.add_argument("--steps", type=int, default=40000)
    parser.add_argument("--output", type=Path, default=VOTE_NETWORK.path)
    arguments = parser.parse_args()

    torch.manual_seed(0)
    rng = np.random.default_rng(0)
    examples = Examples(load_nuclei(arguments.nuclei, EVENING), REAL_SHARE, new_scene, rng)
    supply = batches(lambda: new_row(examples, rng), BATCH, rng)
    fit_with_muon(UNet(DOWN, UP, HEADS), loss, supply, arguments.steps, arguments.output)


if __name__ == "__main__":
    main()
