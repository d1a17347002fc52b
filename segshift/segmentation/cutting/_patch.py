"""Objects' opacities, and sharing out the pixels among them."""

from collections.abc import Sequence
from typing import NamedTuple

import cv2
import numpy as np

from segshift._types import Array, Labels
from segshift.pixels._windows import Window


class Patch(NamedTuple):
    """An object's 8-bit opacity in a window of the image. It is 0 elsewhere."""

    window: Window
    alpha: Array


NOTHING = Patch(Window.whole((1, 1)), np.zeros((1, 1), np.uint8))


def joined(patches: Sequence[Patch], shape: tuple[int, ...]) -> tuple[Labels, Array]:
    """Labels from 1, and the opacity of all. A pixel goes to the most opaque, then the smallest."""
    labels = np.zeros(shape[:2], np.int32)
    best, total = (np.zeros(shape[:2], np.uint8) for _ in range(2))
    for place in np.argsort([-one.alpha.size for one in patches], kind="stable").tolist():
        window, alpha = patches[place]
        np.copyto(labels[window], place + 1, where=(alpha > 0) & (alpha >= best[window]))
        best[window], total[window] = cv2.max(best[window], alpha), cv2.add(total[window], alpha)
    for window, _ in patches:
        labels[window] *= total[window] > 127
    return labels, total
