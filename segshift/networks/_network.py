"""Running a fitted U-Net with OpenCV, on an input of any size and from any number of threads."""

from collections import deque
from collections.abc import Sequence
from pathlib import Path

import cv2
import numpy as np

from segshift._types import Array

FITTED = Path(__file__).with_name("fitted")


class Network:
    """An ONNX file as scripts/fit/export.py writes it. It is loaded on first use.

    A masked one has `scales`, and takes any size. The input of another must halve evenly.
    """

    def __init__(self, path: Path, outputs: Sequence[str], scales: int = 0) -> None:
        self.path, self._outputs, self._scales = path, list(outputs), scales
        self._idle: deque[cv2.dnn.Net] = deque()  # one of them serves one thread at a time

    def run(self, planes: Array) -> list[Array]:
        """From (channels, height, width) to the like, each output at its own scale."""
        try:
            net = self._idle.pop()
        except IndexError:
            net = cv2.dnn.readNetFromONNX(np.fromfile(self.path, np.uint8))
        inputs = padded_inputs(planes, self._scales) if self._scales else {"planes": planes[None]}
        for name, values in inputs.items():
            net.setInput(values, name)
        outputs = []
        for (padded,) in net.forward(self._outputs):
            step = inputs["planes"].shape[2] // padded.shape[1]
            height, width = (-(-side // step) for side in planes.shape[1:])
            outputs.append(padded[:, :height, :width].copy())  # the next run may reuse its memory
        self._idle.append(net)
        return outputs


def probability(logits: Array) -> Array:
    shares: Array = np.tanh(logits / 2) / 2 + 0.5
    return shares


def padded_inputs(planes: Array, scales: int) -> dict[str, Array]:
    """The planes at a size that halves evenly, and for each scale a mask of their own pixels."""
    channels, height, width = planes.shape
    size = [side + -side % 2 ** (scales - 1) for side in (height, width)]
    padded, inside = (np.zeros((1, count, *size), np.float32) for count in (channels, 1))
    padded[..., :height, :width], inside[..., :height, :width] = planes, 1
    masks = {f"inside{n}": inside[..., :: 2**n, :: 2**n].copy() for n in range(scales)}
    return {"planes": padded, **masks}
