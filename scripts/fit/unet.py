"""The U-Net that every network of segshift is, for PyTorch to fit."""

from collections.abc import Mapping, Sequence
from copy import deepcopy
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from export import write_unet
from torch import Tensor, nn
from torch.nn import functional

Widths = Sequence[Sequence[int]]  # for each block, the channels into and out of its layers


class Head(NamedTuple):
    scale: int  # that it reads; see `write_unet`
    inputs: int
    outputs: int
    side: int = 3  # of its filters


class UNet(nn.Module):
    """3x3 filters. Each block halves the size on the way down, or doubles it on the way up."""

    def __init__(self, down: Widths, up: Widths, heads: Mapping[str, Head]) -> None:
        super().__init__()
        self.down = nn.ModuleList(map(_block, down))
        self.up = nn.ModuleList(map(_block, up))
        self.heads = nn.ModuleDict(
            {name: nn.Conv2d(*one[1:], padding=one.side // 2) for name, one in heads.items()}
        )
        self.scales = {name: one.scale for name, one in heads.items()}

    def forward(self, planes: Tensor, hint: Tensor | None = None) -> dict[str, Tensor]:
        """A `hint` is added on the way down, at the scale that has its size."""
        pyramid = []
        for scale, block in enumerate(self.down):
            planes = block(functional.max_pool2d(planes, 2, ceil_mode=True) if scale else planes)
            planes = planes + hint if hint is not None and hint.shape == planes.shape else planes
            pyramid.append(planes)
        for block, scale in zip(self.up, reversed(range(len(self.down) - 1)), strict=False):
            finer, doubled = pyramid[scale], functional.interpolate(planes, scale_factor=2)
            pyramid[scale] = finer + doubled[..., : finer.shape[2], : finer.shape[3]]
            planes = block(pyramid[scale])
        pyramid[0] = planes
        return {name: head(pyramid[self.scales[name]]) for name, head in self.heads.items()}

    def split_parameters(self) -> tuple[list[Tensor], list[Tensor]]:
        """The filters of the blocks, and all the others."""
        named = dict(self.named_parameters())
        filters = [name for name, one in named.items() if one.ndim == 4 and "heads" not in name]
        return [named.pop(name) for name in filters], list(named.values())

    def export(self, path: Path) -> None:
        """With the batch normalisation folded in. Rounded to 16 bits, the file compresses well."""
        fixed = deepcopy(self).eval()
        layers = dict(fixed.heads.items())
        for name, blocks in ("down", fixed.down), ("up", fixed.up):
            for level, block in enumerate(blocks):
                for step, (convolution, norm, _) in enumerate(block):
                    layers[f"{name}{level}.{step}"] = nn.utils.fuse_conv_bn_eval(convolution, norm)
        weights = {
            f"{name}.{part}": values.detach().contiguous().half().numpy()
            for name, layer in layers.items()
            for part, values in [("weights", layer.weight), ("bias", layer.bias)]
        }
        write_unet(path, weights, self.scales)


def _block(channels: Sequence[int]) -> nn.Sequential:
    steps = [
        nn.Sequential(nn.Conv2d(a, b, 3, padding=1, bias=False), nn.BatchNorm2d(b), nn.ReLU())
        for a, b in pairwise(channels)
    ]
    return nn.Sequential(*steps)
