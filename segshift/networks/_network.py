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

    Its input is mirrored at the far sides until it halves evenly through its `scales`.
    """

    def __init__(self, path: Path, outputs: Sequence[str], scales: int = 1) -> None:
        self.path, self._outputs, self._scales = path, list(outputs), scales
        self._idle: deque[cv2.dnn.Net] = deque()  # one of them serves one thread at a time

    def run(self, planes: Array) -> list[Array]:
        """From (channels, height, width) to the like, each output at its own scale."""
        try:
            net = self._idle.pop()
        except IndexError:
            net = cv2.dnn.readNetFromONNX(np.fromfile(self.path, np.uint8))
        extra = [(0, -side % 2 ** (self._scales - 1)) for side in planes.shape[1:]]
        even = np.pad(planes, [(0, 0), *extra], "symmetric") if np.any(extra) else planes
        net.setInput(even[None])
        outputs = []
        for (padded,) in net.forward(self._outputs):
            step = even.shape[1] // padded.shape[1]
            height, width = (-(-side // step) for side in planes.shape[1:])
            outputs.append(padded[:, :height, :width].copy())  # the next run may reuse its memory
        self._idle.append(net)
        return outputs


def probability(logits: Array) -> Array:
    shares: Array = np.tanh(logits / 2) / 2 + 0.5
    return shares
