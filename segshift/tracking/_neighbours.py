"""Keeping a target off the places that the other targets of its run hold."""

from typing import NamedTuple

import numpy as np

from segshift._types import Array, Box
from segshift.metrics._tracking import overlaps

_SAME = 0.5  # the IoU above which two boxes hold one object
_POACHED = 0.3  # the same, for a box that is nearer to the other's last than to its own


class Neighbours(NamedTuple):
    """The other targets that are in view, as one target sees them in one frame."""

    boxes: Array  # (n, 4)
    are_settled: Array  # whether each has been found in this frame already, or is as it last was
    own: Box | None  # the target's last box; None if it was lost

    def bar(self, box: Box) -> bool:
        """Tell whether another target has the better right to this box."""
        if not len(self.boxes):
            return False
        shared = overlaps(self.boxes, np.array([box]))
        kept = overlaps(np.array([self.own]), np.array([box]))[0] if self.own else 0
        is_poached = shared > max(kept, _POACHED)
        return bool((is_poached | (self.are_settled & (shared > _SAME))).any())

    def joined_by(self, box: Box) -> "Neighbours":
        boxes, are_settled = np.vstack([self.boxes, box]), np.append(self.are_settled, True)
        return Neighbours(boxes, are_settled, self.own)


NOBODY = Neighbours(np.zeros((0, 4)), np.zeros(0, bool), None)


class Crowd:
    """The boxes of all targets, as they are found one after the other in a frame."""

    def __init__(self, last: list[Box | None]) -> None:
        self._last = last
        self._before = np.array([box or (0, 0, 0, 0) for box in last], float).reshape(-1, 4)
        self._boxes, self._are_settled = self._before.copy(), np.zeros(len(last), bool)

    def around(self, place: int) -> Neighbours:
        if len(self._last) == 1:
            return NOBODY
        # This leaves out the target itself, and any that the user has put on top of it.
        is_other = overlaps(self._before, self._before[[place]]) <= _SAME
        return Neighbours(self._boxes[is_other], self._are_settled[is_other], self._last[place])

    def settle(self, place: int, box: Box | None) -> None:
        self._boxes[place], self._are_settled[place] = box or (0, 0, 0, 0), True
