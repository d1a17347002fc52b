"""How closely `regions` looks, when it is asked for segments of a certain area."""

import math
from typing import NamedTuple

import numpy as np

from segshift._types import Labels
from segshift.segmentation._components import components
from segshift.segmentation.regions._picture import WORKING_AREA

# In working pixels.
_SEGMENT_AREA = 700  # larger segments are reduced to about this
LEAST_PIECE = 40

_ENLARGEMENTS = (200, 2.0), (350, 1.5)  # below an area in the image's pixels, a scale
_PIECES_IN_A_SEGMENT = 10  # of the least area


class Detail(NamedTuple):
    area: float  # of the mean segment
    scale: float  # working pixels along one of the image's

    @classmethod
    def of(cls, area: float, size: tuple[int, ...]) -> "Detail":
        """The scale is a simple fraction, so that overlapping blocks can be sampled alike."""
        usual = math.sqrt(size[0] * size[1] / WORKING_AREA)
        step = max(min(round(math.sqrt(area / _SEGMENT_AREA)), int(usual)), 1)
        return cls(area, next((scale for end, scale in _ENLARGEMENTS if area < end), 1 / step))

    @property
    def least_piece(self) -> float:
        return min(self.area * self.scale**2 / _PIECES_IN_A_SEGMENT, LEAST_PIECE)

    def divided(self, pieces: Labels, corner: tuple[int, int]) -> Labels:
        """No piece is larger than a segment should be, so there are always enough of them."""
        is_large = np.bincount(pieces.ravel()) > self.area
        is_large[0] = False
        if not is_large.any():
            return pieces
        cells = _honeycomb(pieces.shape, corner, math.sqrt(self.area / 2))
        return components(8 * pieces + cells * is_large.take(pieces))[0]


def _honeycomb(shape: tuple[int, ...], corner: tuple[int, int], spacing: float) -> Labels:
    """Hexagons, of which no two that touch have the same number from 0 to 7."""
    steps = spacing * math.sqrt(3), spacing
    numbers, distances = [], []
    for lattice in range(2):
        down, across = (
            np.arange(start, start + length) / step + lattice / 2
            for start, length, step in zip(corner, shape, steps, strict=True)
        )
        numbers.append(np.uint8(down[:, None] % 2) + 2 * np.uint8(across % 2) + 4 * lattice)
        distances.append((3 * (down % 1 - 0.5) ** 2, (across % 1 - 0.5) ** 2))
    down, across = (one - other for one, other in zip(*distances, strict=True))
    return np.where(down[:, None] < -across, *numbers)
