"""Border and texture cues from a small U-Net, fitted by scripts/fit/fit_cues.py."""

from typing import NamedTuple

import cv2
import numpy as np

from segshift._runtime._jit import vector_kernel
from segshift._runtime._threads import in_parallel, spans
from segshift._types import Array, f32
from segshift.networks._network import FITTED, Network

NETWORK = Network(FITTED / "cues.onnx", ["border", "texture"], scales=5)
_LIGHTNESS_UNIT, _CHROMA_UNIT = 20, 10
_AT_ONCE, _MARGIN = 2**20, 128  # in the input's pixels; the margin is as far as the network sees


class Cues(NamedTuple):
    border: Array  # (height, width) the log-odds that a person draws a border here
    texture: Array  # (height / 4, width / 4, 8) near each other within one object


def compute_cues(lab: Array) -> Cues:
    """The cues of (3, height, width) Lab planes."""
    border, texture = _in_strips(network_input(lab))
    # A straight interpolation would put every ridge on the coarse grid.
    border = cv2.resize(border[0], None, fx=2, fy=2, interpolation=cv2.INTER_CUBIC)
    return Cues(border[: lab.shape[1], : lab.shape[2]].copy(), texture.transpose(1, 2, 0).copy())


def _in_strips(planes: Array) -> list[Array]:
    """The network's outputs. On all of a large input at once, it would take gigabytes."""
    _, height, width = planes.shape
    if height * width <= _AT_ONCE:
        return NETWORK.run(planes)

    def run(rows: slice) -> list[Array]:
        top = max(rows.start - _MARGIN, 0)
        border, texture = NETWORK.run(planes[:, top : rows.stop + _MARGIN])
        start, stop = rows.start - top, rows.stop - top
        return [border[:, start:stop], texture[:, start // 2 : (stop + 1) // 2]]

    step = max(_AT_ONCE // 2 // width // _MARGIN, 4) * _MARGIN
    parts = in_parallel(run, spans(height, step))
    return [np.concatenate(one, axis=1) for one in zip(*parts, strict=True)]


def network_input(lab: Array) -> Array:
    """At half resolution: the four lightnesses of each 2x2 block, and its mean a and b."""
    planes = _split_blocks(lab)
    means = planes.sum(axis=(1, 2)) / planes[0].size
    means[:4] = means[:4].mean()
    planes -= means[:, None, None]
    return planes


@vector_kernel
def _split_blocks(lab: Array) -> Array:
    """The input, before it is centred. An odd last row or column is doubled."""
    _, height, width = lab.shape
    planes = np.zeros((6, (height + 1) // 2, (width + 1) // 2), np.float32)
    for channel in range(3):
        scale = f32(0.25 / _CHROMA_UNIT if channel else 1 / _LIGHTNESS_UNIT)
        for corner in range(4):
            plane, offset = 3 + channel if channel else corner, corner & 1
            for y in range(planes.shape[1]):
                row = min(2 * y + (corner >> 1), height - 1)
                for x in range(width // 2):
                    planes[plane, y, x] += lab[channel, row, 2 * x + offset] * scale
                if width % 2:
                    planes[plane, y, -1] += lab[channel, row, -1] * scale
    return planes
