"""Fit the filter bank that gives `regions` its border and texture cues, on BSDS500 train.

    python scripts/fit/fit_cues.py BSDS500_FOLDER

PyTorch computes the gradients here; segshift itself applies the filters with its own kernel.
Run fit_merge_cost.py afterwards: the merge cost is fitted to these cues.
"""

import argparse
from itertools import pairwise
from pathlib import Path

import numpy as np
import torch
from examples import Example, draw_graphic, load_train_split, random_crop, recolour
from torch import Tensor, nn
from torch.nn import functional

from segshift._types import Array
from segshift.segmentation._lab import lab_planes
from segshift.segmentation.regions._cues import network_input

OUTPUT = Path(__file__).parents[2] / "segshift/segmentation/regions/cues.npz"
CROP, BATCH, PAIRS = 208, 8, 1024
GRAPHICS_SHARE = 0.06
BORDER_WEIGHT = 3.0
# The channels into and out of each layer, from half resolution down to a sixteenth and back.
DOWN = [(6, 8, 8), (8, 16, 16), (16, 32, 32), (32, 32, 32, 32)]
UP = [(32, 16), (16, 8), (8, 8)]


def layers(*channels: int) -> nn.Sequential:
    steps = [
        nn.Sequential(nn.Conv2d(a, b, 3, padding=1, bias=False), nn.BatchNorm2d(b), nn.ReLU())
        for a, b in pairwise(channels)
    ]
    return nn.Sequential(*steps)


class Network(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.down = nn.ModuleList(layers(*channels) for channels in DOWN)
        self.up = nn.ModuleList(layers(*channels) for channels in UP)
        self.texture = nn.Conv2d(16, 8, 3, padding=1)
        self.border = nn.Conv2d(8, 1, 3, padding=1)
        self.same_region_bias = nn.Parameter(torch.tensor(2.0))

    def forward(self, planes: Tensor) -> tuple[Tensor, Tensor]:
        pyramid = []
        for level, block in enumerate(self.down):
            planes = block(functional.max_pool2d(planes, 2, ceil_mode=True) if level else planes)
            pyramid.append(planes)
        joined = []
        for block, finer in zip(self.up, pyramid[-2::-1], strict=True):
            doubled = functional.interpolate(planes, scale_factor=2)
            joined.append(finer + doubled[..., : finer.shape[2], : finer.shape[3]])
            planes = block(joined[-1])
        return self.border(planes)[:, 0], self.texture(joined[1])

    def export(self) -> dict[str, Array]:
        """Weights by layer name, with the batch normalisation folded in."""
        filters = {"texture": self.texture, "border": self.border}
        for name, blocks in ("down", self.down), ("up", self.up):
            for level, block in enumerate(blocks):
                for step, (convolution, norm, _) in enumerate(block):
                    fused = nn.utils.fuse_conv_bn_eval(convolution, norm)
                    filters[f"{name}{level}.{step}"] = fused
        arrays = {}
        for name, layer in filters.items():
            arrays[f"{name}.weights"] = layer.weight.detach().contiguous().half().numpy()
            arrays[f"{name}.bias"] = layer.bias.detach().half().numpy()
        return arrays


def border_target(truths: Array) -> Array:
    """At half resolution, the share of people who drew a border beside each pixel."""
    border = np.zeros(truths.shape, bool)
    across, down = truths[:, :, 1:] != truths[:, :, :-1], truths[:, 1:] != truths[:, :-1]
    border[:, :, 1:] |= across
    border[:, :, :-1] |= across
    border[:, 1:] |= down
    border[:, :-1] |= down
    share = border.mean(axis=0, dtype=np.float32)
    return (share[::2, ::2] + share[1::2, ::2] + share[::2, 1::2] + share[1::2, 1::2]) / 4


def sample_pairs(truths: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """Pairs of places at quarter resolution, and the share of people who put each together."""
    side = CROP // 4
    first = rng.integers(0, side, (2, PAIRS))
    offsets = rng.normal(0, 1, (2, PAIRS)) * rng.uniform(3, 20, PAIRS)
    second = np.clip(first + offsets.round().astype(int), 0, side - 1)
    coarse = truths[:, 2::4, 2::4]
    together = (coarse[:, *first] == coarse[:, *second]).mean(axis=0, dtype=np.float32)
    return np.array([first[0] * side + first[1], second[0] * side + second[1]]), together


def make_batch(photographs: list[Example], rng: np.random.Generator) -> list[Tensor]:
    rows = []
    for _ in range(BATCH):
        if rng.random() < GRAPHICS_SHARE:
            image, truths = draw_graphic(CROP, CROP, rng)
        else:
            photograph = photographs[rng.integers(len(photographs))]
            image, truths = recolour(random_crop(photograph, CROP, rng), rng)
        planes = network_input(lab_planes(image))
        rows.append((planes, border_target(truths), *sample_pairs(truths, rng)))
    return [torch.from_numpy(np.array(column)) for column in zip(*rows, strict=True)]


def losses(network: Network, batch: list[Tensor]) -> Tensor:
    planes, borders, pairs, together = batch
    logits, texture = network(planes.contiguous(memory_format=torch.channels_last))
    cross_entropy = functional.binary_cross_entropy_with_logits
    border_loss = cross_entropy(logits, borders, pos_weight=torch.tensor(BORDER_WEIGHT))
    texture = texture.flatten(2)
    first, second = (texture.gather(2, pairs[:, k, None].expand(-1, 8, -1)) for k in (0, 1))
    distance = ((first - second).square().sum(dim=1) + 1e-6).sqrt()
    return torch.stack([border_loss, cross_entropy(network.same_region_bias - distance, together)])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("bsds", type=Path)
    parser.add_argument("--steps", type=int, default=12000)
    parser.add_argument("--output", type=Path, default=OUTPUT)
    arguments = parser.parse_args()

    torch.manual_seed(0)
    rng = np.random.default_rng(0)
    photographs = load_train_split(arguments.bsds)
    network = Network().to(memory_format=torch.channels_last)
    optimiser = torch.optim.AdamW(network.parameters(), weight_decay=0.05)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, 6e-3, arguments.steps, pct_start=0.1)
    recent = torch.zeros(2)
    for step in range(1, arguments.steps + 1):
        both = losses(network, make_batch(photographs, rng))
        optimiser.zero_grad()
        (both[0] + 0.3 * both[1]).backward()
        optimiser.step()
        schedule.step()
        recent += both.detach()
        if step % 100 == 0:
            print(f"step {step}: border {recent[0] / 100:.4f}, texture {recent[1] / 100:.4f}")
            recent.zero_()
    np.savez_compressed(arguments.output, **network.eval().export())


if __name__ == "__main__":
    main()
