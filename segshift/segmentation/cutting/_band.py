"""The band of small tiles along an object's edge. Work there grows with length, not area."""

import cv2
import numpy as np

from segshift._runtime._parallel import spans
from segshift._types import Array
from segshift.pixels._windows import Window

CORE, MARGIN = 32, 8
TILE = CORE + 2 * MARGIN
_IN_A_STACK = 12


def band(alpha: Array) -> list[list[Window]]:
    """The cores of the tiles in which 8-bit opacity is neither 0 nor full, in small groups."""
    height, width = alpha.shape
    is_soft = np.pad(cv2.inRange(alpha, 1, 254), [(0, -height % CORE), (0, -width % CORE)])
    rows = is_soft.reshape(-1, CORE, is_soft.shape[1]).max(axis=1)
    corners = np.argwhere(rows.reshape(len(rows), -1, CORE).max(axis=2)) * CORE
    cores = [Window(slice(y, y + CORE), slice(x, x + CORE)) for y, x in corners.tolist()]
    return [cores[span] for span in spans(len(cores), _IN_A_STACK)]


def stacked(image: Array, cores: list[Window]) -> Array:
    """The tiles below one another. All stacks have one size, for which a network is laid out."""
    stack = np.zeros((_IN_A_STACK, TILE, TILE, *image.shape[2:]), image.dtype)
    for tile, core in zip(stack, cores, strict=False):
        part = image[core.around(MARGIN, image.shape)]
        top, left = (max(MARGIN - start, 0) for start in core.corner)
        missing = top, TILE - top - part.shape[0], left, TILE - left - part.shape[1]
        tile[:] = cv2.copyMakeBorder(part, *missing, cv2.BORDER_REPLICATE)
    return stack.reshape(-1, *stack.shape[2:])


def unstack(stack: Array, cores: list[Window], image: Array) -> None:
    """Write the cores back into an image."""
    for tile, core in zip(stack.reshape(-1, TILE, *stack.shape[1:]), cores, strict=False):
        height, width = image[core].shape[:2]
        image[core] = tile[MARGIN : MARGIN + height, MARGIN : MARGIN + width]


def side_colours(colours: Array, alpha: Array, reach: int) -> tuple[Array, Array]:
    """For three planes and an opacity to 1: the object's mean colour nearby, and the background's.

    Mixed pixels count only where there are no pure ones.
    """

    def mean(share: Array) -> Array:
        weights = np.square(np.square(share * share)) + np.float32(1e-4)
        size = 2 * reach + 1, 2 * reach + 1
        sums = np.array([cv2.blur(plane * weights, size) for plane in colours])
        means: Array = sums / cv2.blur(weights, size)
        return means

    return mean(alpha), mean(1 - alpha)
