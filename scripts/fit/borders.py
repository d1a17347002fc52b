"""What the cues of `regions` and their teacher both learn: borders, and what belongs together."""

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor
from torch.nn import functional

from segshift._types import Array

CROP, BATCH, PAIRS = 256, 8, 1024
BORDER_WEIGHT, TEXTURE_WEIGHT = 3.0, 0.3
EVEN_DISTANCE = 3.0  # of two textures that are as likely to belong together as not


def drawn_targets(truths: Array, rng: Generator) -> tuple[Array, Array, Array]:
    """The share of people who drew each border, some pairs, and the share who joined each."""
    border = np.zeros(truths.shape, bool)
    across, down = truths[:, :, 1:] != truths[:, :, :-1], truths[:, 1:] != truths[:, :-1]
    border[:, :, 1:] |= across
    border[:, :, :-1] |= across
    border[:, 1:] |= down
    border[:, :-1] |= down
    pairs = random_pairs(rng)
    first, second = at_pairs(truths, pairs).swapaxes(0, 1)
    together = (first == second).mean(axis=0, dtype=np.float32)
    return halved(border.mean(axis=0, dtype=np.float32)), pairs, together


def halved(plane: Array) -> Array:
    return (plane[::2, ::2] + plane[1::2, ::2] + plane[::2, 1::2] + plane[1::2, 1::2]) / 4


def random_pairs(rng: Generator) -> Array:
    """(2, PAIRS) positions in a crop at a quarter of its resolution, row by row."""
    side = CROP // 4
    first = rng.integers(0, side, (2, PAIRS))
    offsets = rng.normal(0, 1, (2, PAIRS)) * rng.uniform(3, 24, PAIRS)
    second = np.clip(first + offsets.round().astype(int), 0, side - 1)
    return np.array([first[0] * side + first[1], second[0] * side + second[1]])


def at_pairs(planes: Array, pairs: Array) -> Array:
    return planes[:, 2::4, 2::4].reshape(len(planes), -1)[:, pairs]


def border_loss(found: dict[str, Tensor], borders: Tensor, pairs: Tensor, same: Tensor) -> Tensor:
    logits, texture = found["border"][:, 0], found["texture"].flatten(2)
    cross_entropy = functional.binary_cross_entropy_with_logits
    first, second = (
        texture.gather(2, pairs[:, end, None].expand(-1, texture.shape[1], -1)) for end in (0, 1)
    )
    distance = ((first - second).square().sum(dim=1) + 1e-6).sqrt()
    on_borders = cross_entropy(logits, borders, pos_weight=torch.tensor(BORDER_WEIGHT))
    return on_borders + TEXTURE_WEIGHT * cross_entropy(EVEN_DISTANCE - distance, same)
