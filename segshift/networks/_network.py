"""Run a fitted U-Net with OpenCV, on an input of any size and from any number of threads.

OpenCV's `cv2.dnn` gives the same bits on any number of threads. It is as fast as onnxruntime, which
would be a large dependency, and needs no compiling as numba would.
"""

from collections import deque
from collections.abc import Sequence
from pathlib import Path

import cv2
import numpy as np

from segshift._runtime._timing import one_off
from segshift._types import Array

FITTED = Path(__file__).with_name("fitted")


class Network:
    """A network runs an ONNX file from `training`, or its content, which it loads on first use.

    Its input is brought to a size that halves evenly through its `scales`.
    """

    def __init__(self, source: Path | bytes, outputs: Sequence[str], scales: int = 1) -> None:
        self.source, self._outputs, self._scales = source, list(outputs), scales
        self._idle: deque[cv2.dnn.Net] = deque()  # one of them serves one thread at a time

    def content(self) -> bytes:
        return self.source if isinstance(self.source, bytes) else self.source.read_bytes()

    def run(self, planes: Array) -> list[Array]:
        """Return the outputs for (channels, height, width) planes, each at its own scale."""
        try:
            net = self._idle.pop()
        except IndexError:
            with one_off:
                net = cv2.dnn.readNetFromONNX(np.frombuffer(self.content(), np.uint8))
        even = _resized(planes, [self._even(side) for side in planes.shape[1:]])
        net.setInput(even[None])
        outputs = []
        for (found,) in net.forward(self._outputs):
            step = even.shape[1] // found.shape[1]
            size = [-(-side // step) for side in planes.shape[1:]]
            outputs.append(_resized(found, size).copy())  # the next run may reuse its memory
        self._idle.append(net)
        return outputs

    def _even(self, side: int) -> int:
        """Return a side in whole blocks. One line over, as in a 3:2 photograph, is cut off."""
        block: int = 2 ** (self._scales - 1)
        return max((side - 2) // block + 1, 1) * block if block > 1 else side


def _resized(planes: Array, size: Sequence[int]) -> Array:
    """Return the planes at a size, cropped or mirrored at the far sides."""
    planes = planes[:, : size[0], : size[1]]
    below, beside = size[0] - planes.shape[1], size[1] - planes.shape[2]
    if not (below or beside):
        return planes
    return np.array(
        [cv2.copyMakeBorder(one, 0, below, 0, beside, cv2.BORDER_REFLECT) for one in planes]
    )


def probability(logits: Array) -> Array:
    """Return the logistic sigmoid of log odds."""
    shares: Array = np.tanh(logits / 2) / 2 + 0.5
    return shares
