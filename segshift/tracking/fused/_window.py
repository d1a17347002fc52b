"""The search window: a square patch in which the target has one size and stands upright.

The patch is divided into blocks, and has one feature vector for each. The target's centre is that
of block (CENTRE, CENTRE).
"""

import math
from typing import NamedTuple

import cv2
import numpy as np

from segshift._types import Array, Box
from segshift.tracking._frame import LazyFrame
from segshift.tracking.fused._gradients import BLOCK

BLOCKS = 40  # along a side
CENTRE = BLOCKS // 2
CENTRE_PIXEL = (CENTRE + 0.5) * BLOCK - 0.5
TARGET_BLOCKS = BLOCKS / 4.6  # the side of a square target
_MOST_ELONGATED = 5.0  # a thinner target is stretched in the patch, to fit and span some blocks


class Pose(NamedTuple):
    """A target's centre and size in the frame's pixels, and its clockwise turn in radians."""

    x: float
    y: float
    width: float
    height: float
    angle: float = 0.0

    @property
    def size(self) -> float:
        return math.sqrt(self.width * self.height)

    def at(self, x: float, y: float, frame: LazyFrame) -> "Pose":
        """Return the pose with another centre, which is kept in the frame."""
        return self._replace(x=min(max(x, 0), frame.width), y=min(max(y, 0), frame.height))

    def zoomed(self, factor: float) -> "Pose":
        return self._replace(width=factor * self.width, height=factor * self.height)

    def box(self) -> Box:
        """The upright box around the target's ellipse."""
        cos, sin = math.cos(self.angle), math.sin(self.angle)
        w = math.hypot(self.width * cos, self.height * sin)
        h = math.hypot(self.width * sin, self.height * cos)
        return self.x - w / 2, self.y - h / 2, w, h


class Window:
    """Maps between frames and patches. `across` and `down` are the target's size in blocks."""

    def __init__(self, first: Pose) -> None:
        aspect = min(max(first.width / first.height, 1 / _MOST_ELONGATED), _MOST_ELONGATED)
        self.across, self.down = TARGET_BLOCKS * aspect**0.5, TARGET_BLOCKS / aspect**0.5

    def cut(self, frame: LazyFrame, pose: Pose) -> Array:
        """The 8-bit RGB patch around a pose. The frame's edge is repeated beyond it."""
        a, b, c, d = (length / BLOCK for length in self._block_axes(pose))
        columns = _span(pose.x, (abs(a) + abs(b)) * CENTRE_PIXEL, frame.width)
        rows = _span(pose.y, (abs(c) + abs(d)) * CENTRE_PIXEL, frame.height)
        left = pose.x - 0.5 - columns.start - (a + b) * CENTRE_PIXEL
        top = pose.y - 0.5 - rows.start - (c + d) * CENTRE_PIXEL
        return cv2.warpAffine(
            frame.crop(rows, columns),
            np.array([[a, b, left], [c, d, top]]),
            (BLOCKS * BLOCK, BLOCKS * BLOCK),
            flags=cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP,
            borderMode=cv2.BORDER_REPLICATE,
        )

    def moved(self, pose: Pose, shift: tuple[float, float], frame: LazyFrame) -> Pose:
        """The pose after a shift in blocks of its patch, with its centre kept in the frame."""
        a, b, c, d = self._block_axes(pose)
        x, y = pose.x + a * shift[0] + b * shift[1], pose.y + c * shift[0] + d * shift[1]
        return pose.at(x, y, frame)

    def ellipse(self, offsets: Array) -> Array:
        """Over a square of offsets in blocks: from 1 at the target's centre to 0 at its edge."""
        squared = (2 * offsets / self.across) ** 2 + (2 * offsets[:, None] / self.down) ** 2
        return np.asarray(np.maximum(1 - squared, 0))

    def ring(self, offsets: Array, thickness: float) -> Array:
        """Over a square of offsets in blocks: the share of each place in a band around the box."""

        def box(margin: float) -> Array:
            step = offsets[1] - offsets[0]
            down, across = (
                np.clip((side / 2 + margin - abs(offsets)) / step + 0.5, 0, 1)
                for side in (self.down, self.across)
            )
            return np.outer(down, across)

        return box(thickness * TARGET_BLOCKS) - box(0)

    def _block_axes(self, pose: Pose) -> tuple[float, float, float, float]:
        """The matrix, row by row, that takes a step in blocks to one in the frame."""
        cos, sin = math.cos(pose.angle), math.sin(pose.angle)
        across, down = pose.width / self.across, pose.height / self.down
        return cos * across, -sin * down, sin * across, cos * down


def _span(centre: float, reach: float, limit: int) -> slice:
    return slice(max(int(centre - reach) - 2, 0), min(int(centre + reach) + 2, limit))
