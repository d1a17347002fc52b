"""Fit a teacher on BSDS500 train, and let it label more photographs for fit_cues.py.

    python scripts/fit/teach_cues.py DATA_FOLDER LESSONS_FOLDER

The teacher is a U-Net that also sees the features of DINOv2 (Oquab and others, 2023), which needs
`transformers` and a download. It is far too slow to ship, and none of its weights are kept.
"""

import argparse
from collections.abc import Iterator
from itertools import product
from pathlib import Path

import cv2
import numpy as np
import torch
from borders import BATCH, BORDER_WEIGHT, CROP, border_loss, drawn_targets
from examples import load_train_split, random_view, recolour, warp
from scenes.photographs import training_videos
from shipping import reports
from torch import Tensor, nn
from torch.nn import functional
from transformers import AutoModel

import segshift
from segshift._types import Array
from segshift.pixels._colour_spaces import lab_planes
from segshift.segmentation._superpixels import as_picture, network_input, working_copy
from segshift.training._loop import batches, descend
from segshift.training._unet import Head, UNet

PRETRAINED, PATCH, WIDTH, LAYERS = "facebook/dinov2-small", 14, 384, (6, 12)
CELL = 16  # pixels for each of its patches
MEAN, DEVIATION = np.float32([124, 116, 104]), np.float32([58, 57, 57])  # of ImageNet
NEIGHBOURS = [(y * far, x * far) for y, x in product((-1, 0, 1), repeat=2) for far in (1, 2)]
DOWN = [(6, 16), (16, 24, 24), (24, 48, 48), (48, 64), (64, 64, 64)]
UP = [(64, 64, 48), (48, 48, 24), (24, 24, 16), (16, 16)]
HEADS = {"texture": Head(1, 24, 16, 1), "border": Head(0, 16, 1)}
FRAME_STRIDE = 10


class Teacher(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.unet = UNet(DOWN, UP, HEADS)
        self.content = nn.Sequential(nn.Dropout2d(0.25), nn.Conv2d(WIDTH * len(LAYERS), 64, 1))
        similarities = len(NEIGHBOURS) * len(LAYERS)
        self.likeness = nn.Sequential(nn.BatchNorm2d(similarities), nn.Conv2d(similarities, 64, 1))

    def forward(self, planes: Tensor, features: Tensor) -> dict[str, Tensor]:
        """How alike neighbours are carries over to kinds of things that it has never seen."""
        height, width = features.shape[2:]
        similarities = []
        for layer in features.chunk(len(LAYERS), dim=1):
            unit = functional.normalize(layer, dim=1)
            around = functional.pad(unit, [2] * 4, mode="replicate")
            for y, x in NEIGHBOURS:
                other = around[..., 2 + y : 2 + y + height, 2 + x : 2 + x + width]
                similarities.append((unit * other).sum(dim=1))
        hint = self.content(features) + self.likeness(torch.stack(similarities, dim=1))
        return self.unet(planes.contiguous(memory_format=torch.channels_last), hint)


@torch.no_grad()
def features_of(image: Array, pretrained: nn.Module) -> Tensor:
    """(1, channels, rows, columns), for cells that cover the image."""
    rows, columns = (round(side / CELL) for side in image.shape[:2])
    small = cv2.resize(image, (columns * PATCH, rows * PATCH), interpolation=cv2.INTER_AREA)
    given = torch.from_numpy((small - MEAN) / DEVIATION).permute(2, 0, 1)[None]
    states = pretrained(given, output_hidden_states=True).hidden_states
    tokens = [functional.layer_norm(states[layer][0, 1:], [WIDTH]) for layer in LAYERS]
    return torch.cat(tokens, dim=1).T.reshape(1, -1, rows, columns)


def features_in_view(features: Tensor, matrix: Array, shape: tuple[int, ...]) -> Array:
    middles = (np.indices((CROP // CELL,) * 2)[::-1].transpose(1, 2, 0) + 0.5) * CELL - 0.5
    positions = cv2.transform(middles, cv2.invertAffineTransform(matrix))
    grid = torch.from_numpy(2 * (positions + 0.5) / shape[1::-1] - 1).float()[None]
    seen = functional.grid_sample(features, grid, padding_mode="reflection", align_corners=False)
    return seen[0].numpy()


def fitted_teacher(bsds: Path, pretrained: nn.Module, steps: int) -> Teacher:
    rng, photographs = np.random.default_rng(0), load_train_split(bsds)
    features = [features_of(one.image, pretrained) for one in photographs]

    def row() -> tuple[Array, ...]:
        index = rng.integers(len(photographs))
        matrix = random_view(photographs[index], CROP, rng)
        image, truths = recolour(warp(photographs[index], matrix, (CROP, CROP)), rng)
        seen = features_in_view(features[index], matrix, photographs[index].image.shape)
        return network_input(lab_planes(image)), seen, *drawn_targets(truths, rng)

    def loss() -> Tensor:
        planes, seen, *targets = next(supply)
        return border_loss(teacher(planes, seen), *targets)

    teacher, supply = Teacher(), batches(row, BATCH, rng, uses=2)
    filters, others = teacher.unet.to(memory_format=torch.channels_last).split_parameters()
    others += [*teacher.content.parameters(), *teacher.likeness.parameters()]
    descent = descend(others, [loss], steps, rate=4e-3, decay=0.1, warm_up=0.05, filters=filters)
    for report in reports(descent, steps):
        print(report, flush=True)
    return teacher.eval()


@torch.no_grad()
def lesson(image: Array, teacher: Teacher, pretrained: nn.Module) -> dict[str, Array]:
    """The image, the share of people who would draw each border, and the textures."""
    image = image[: len(image) // CELL * CELL, : image.shape[1] // CELL * CELL].copy()
    features = features_of(image, pretrained)
    plain, mirrored = (
        teacher(torch.from_numpy(network_input(lab_planes(one.copy())))[None], its)
        for one, its in [(image, features), (image[:, ::-1], features.flip(3))]
    )
    logits = (plain["border"] + mirrored["border"].flip(3))[0, 0] / 2
    border = (logits - np.log(BORDER_WEIGHT)).sigmoid().half().numpy()
    return {"image": image, "border": border, "texture": plain["texture"][0].half().numpy()}


def unlabelled(data: Path) -> Iterator[Array]:
    for path in sorted((data / "ecssd/train/images").iterdir()):
        yield segshift.read_image(path).pixels
    for video in training_videos(data):
        frames = segshift.read_frames(video)
        yield from (one.pixels for one in frames if one.number % FRAME_STRIDE == 0)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("lessons", type=Path)
    parser.add_argument("--steps", type=int, default=2400)
    arguments = parser.parse_args()

    torch.manual_seed(0)
    torch.set_flush_denormal(True)
    arguments.lessons.mkdir(parents=True, exist_ok=True)
    pretrained = AutoModel.from_pretrained(PRETRAINED).eval()
    teacher = fitted_teacher(arguments.data / "bsds500", pretrained, arguments.steps)
    torch.save(teacher.state_dict(), arguments.lessons / "teacher.pt")
    for number, pixels in enumerate(unlabelled(arguments.data)):
        image = working_copy(as_picture(pixels, None), None)
        np.savez(arguments.lessons / f"{number:05}.npz", **lesson(image, teacher, pretrained))


if __name__ == "__main__":
    main()
