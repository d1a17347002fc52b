"""Border and texture cues from a small U-Net, fitted by scripts/fit/fit_cues.py."""

from typing import NamedTuple

import cv2
import numpy as np

from segshift._runtime._parallel import in_parallel, spans
from segshift._types import Array
from segshift.networks._network import FITTED, Network

NETWORK = Network(FITTED / "cues.onnx", ["border", "texture"], scales=5)
_PER_UNIT = 1 / np.array([20] * 4 + [10] * 2, np.float32)[:, None, None]  # of lightness and chroma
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


def _split_blocks(lab: Array) -> Array:
    """The input, before it is centred. An odd last row or column is doubled."""
    _, height, width = lab.shape
    even = 0, height % 2, 0, width % 2, cv2.BORDER_REPLICATE
    lightness, *chroma = (cv2.copyMakeBorder(plane, *even) for plane in lab)
    corners = [lightness[corner >> 1 :: 2, corner & 1 :: 2] for corner in range(4)]
    means = [
        cv2.resize(one, corners[0].shape[::-1], interpolation=cv2.INTER_AREA) for one in chroma
    ]
    planes = np.array([*corners, *means])
    planes *= _PER_UNIT
    return planes
