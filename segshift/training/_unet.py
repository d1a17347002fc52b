"""Define the U-Net that every network of segshift is, for PyTorch to fit."""

from collections.abc import Iterator, Mapping, Sequence
from copy import deepcopy
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional

from segshift._types import Array

Widths = Sequence[Sequence[int]]  # for each block, the channels into and out of its layers
_FILTER_SIZE = 0.15  # root mean square, at which the usual rates suit a filter that is loaded


class Head(NamedTuple):
    scale: int  # that it reads; see `unet_graph`
    inputs: int
    outputs: int
    side: int = 3  # of its filters


class UNet(nn.Module):
    """Each block of 3x3 filters halves the size on the way down, or doubles it on the way up."""

    def __init__(self, down: Widths, up: Widths, heads: Mapping[str, Head]) -> None:
        super().__init__()
        self.down = nn.ModuleList(map(_block, down))
        self.up = nn.ModuleList(map(_block, up))
        self.heads = nn.ModuleDict(
            {name: nn.Conv2d(*one[1:], padding=one.side // 2) for name, one in heads.items()}
        )
        self.scales = {name: one.scale for name, one in heads.items()}

    def forward(self, planes: Tensor, hint: Tensor | None = None) -> dict[str, Tensor]:
        """Return each head's output. A `hint` is added on the way down, where it has the size."""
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
        """Return the filters of the blocks, and all the others."""
        named = dict(self.named_parameters())
        filters = [name for name, one in named.items() if one.ndim == 4 and "heads" not in name]
        return [named.pop(name) for name in filters], list(named.values())

    @torch.no_grad()
    def load(self, exported: Mapping[str, Array], planes: Tensor) -> None:
        """Undo `weights`: each normalisation is set to change nothing on a batch like `planes`."""
        weights = {name: torch.tensor(one).to(planes) for name, one in exported.items()}
        for name, head in self.heads.items():
            head.weight.copy_(weights[f"{name}.weights"])
            head.bias.copy_(weights[f"{name}.bias"])
        hooks = []
        for name, (convolution, norm, _) in self._steps():
            filters, bias = weights[f"{name}.weights"], weights[f"{name}.bias"]
            gains = filters.square().mean(dim=(1, 2, 3)).sqrt().clamp(min=1e-8) / _FILTER_SIZE
            convolution.weight.copy_(filters / gains[:, None, None, None])
            hooks.append(norm.register_forward_pre_hook(partial(_take_over, gains, bias)))
        self(planes)
        for hook in hooks:
            hook.remove()

    def _steps(self) -> Iterator[tuple[str, nn.Sequential]]:
        for name, blocks in ("down", self.down), ("up", self.up):
            for level, block in enumerate(blocks):
                yield from ((f"{name}{level}.{step}", one) for step, one in enumerate(block))

    def weights(self) -> dict[str, Array]:
        """Return them with the normalisation folded in. Rounded to 16 bits, they compress well."""
        fixed = deepcopy(self).eval().cpu()
        layers = dict(fixed.heads.items())
        for name, (convolution, norm, _) in fixed._steps():
            layers[name] = nn.utils.fuse_conv_bn_eval(convolution, norm)
        return {
            f"{name}.{part}": values.detach().contiguous().half().numpy()
            for name, layer in layers.items()
            for part, values in [("weights", layer.weight), ("bias", layer.bias)]
        }


def _take_over(gains: Tensor, bias: Tensor, norm: nn.BatchNorm2d, inputs: tuple[Tensor]) -> None:
    variance, mean = torch.var_mean(inputs[0], dim=(0, 2, 3))
    norm.running_var.copy_(variance)
    norm.running_mean.copy_(mean)
    norm.weight.copy_(gains * (variance + norm.eps).sqrt())
    norm.bias.copy_(bias + gains * mean)


class _Layer(nn.Sequential):
    def __init__(self, inputs: int, outputs: int) -> None:
        convolution = nn.Conv2d(inputs, outputs, 3, padding=1, bias=False)
        super().__init__(convolution, nn.BatchNorm2d(outputs), nn.ReLU(True))

    def forward(self, planes: Tensor) -> Tensor:
        if self.training:
            return super().forward(planes)
        convolution, norm, _ = self  # a fixed normalisation costs less on the filters
        gains = norm.weight * (norm.running_var + norm.eps).rsqrt()
        filters = convolution.weight * gains[:, None, None, None]
        bias = norm.bias - gains * norm.running_mean
        return functional.conv2d(planes, filters, bias, padding=1).relu_()


def _block(channels: Sequence[int]) -> nn.Sequential:
    return nn.Sequential(*(_Layer(*pair) for pair in pairwise(channels)))
