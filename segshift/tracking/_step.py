"""What a tracking method reports for each frame."""

from dataclasses import dataclass
from typing import Protocol

from segshift._types import Box
from segshift.tracking._frame import LazyFrame


@dataclass(frozen=True)
class Step:
    """Where the target is in one frame.

    Attributes:
        box: (x, y, w, h) in pixels from the top left corner; finite, and within the frame.
        confidence: From 0 to 1: how well the box matches the target, against recent frames
            (fused) or the first one (the others); 0 if lost.
        lost: True if the target was not found. The box is then the last one known.
    """

    box: Box
    confidence: float
    lost: bool


class Method(Protocol):
    def locate(self, frame: LazyFrame) -> tuple[Box, float] | None:
        """The target's box and the confidence in it; None if lost."""
