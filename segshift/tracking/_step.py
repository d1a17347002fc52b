"""What a tracking method reports for each frame."""

from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

from segshift._types import Array, Box, Labels, Mask
from segshift.tracking._frame import LazyFrame
from segshift.tracking._neighbours import Neighbours


@dataclass(frozen=True)
class Step:
    """Where the target is in one frame.

    Attributes:
        box: (x, y, w, h) in pixels from the top left corner; finite, and within the frame.
        confidence: From 0 to 1: how well the box matches the target, against recent frames
            (fused) or the first one (the others), or how sure the mask is; 0 if lost.
        lost: True if the target was not found. The box is then the last one known.
        mask: (height, width) bool, from a tracker with masks, and else None. The box is then the
            mask's, and a lost target's mask is empty.
    """

    box: Box
    confidence: float
    lost: bool
    mask: Mask | None = field(default=None, repr=False, compare=False)


class Steps(NamedTuple):
    """Of several targets in one frame. With masks: their places from 1, and 8-bit opacity.

    A target that has not entered yet has no step.
    """

    steps: list[Step | None]
    labels: Labels | None = None
    opacity: Array | None = None

    @property
    def present(self) -> list[Step]:
        return [one for one in self.steps if one]


class Method(Protocol):
    def locate(self, frame: LazyFrame, neighbours: Neighbours) -> tuple[Box, float] | None:
        """The target's box and the confidence in it; None if lost."""
