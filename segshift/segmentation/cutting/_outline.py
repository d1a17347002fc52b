"""The coarse mask of a view. The network sees its own answer, and its colours, and tries again."""

import numpy as np

from segshift._types import Array
from segshift.networks._network import FITTED, Network
from segshift.segmentation.cutting._edges import probability
from segshift.segmentation.cutting._view import View, unfolded

NETWORK = Network(FITTED / "outline.onnx", ["inside"])


def logits(planes: Array, turn: int) -> Array:
    if turn % 2:
        planes = np.ascontiguousarray(
            planes[[1, 0, 3, 2, 4, 5, 6, 7, 8, 10, 9, 12, 11, 13, 14, 15, 16, 17, 18, 19], :, ::-1]
        )
    found = unfolded(NETWORK.run(planes)[0])
    return found[:, ::-1] if turn % 2 else found


def outline(view: View, keep: Array, drop: Array) -> Array:
    earlier = None
    for turn in range(2):
        earlier = probability(logits(view.planes(keep, drop, earlier), turn))
    return earlier
