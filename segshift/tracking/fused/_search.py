"""A target in doubt: what it was like before, whether it still is, and where else it could be."""

import math
from copy import deepcopy
from typing import NamedTuple

from segshift.tracking._boxes import clip
from segshift.tracking._frame import LazyFrame
from segshift.tracking._neighbours import Neighbours
from segshift.tracking.fused._appearance import Appearance, Sighting
from segshift.tracking.fused._window import Pose

FAIR_STRENGTH = 0.52  # against less, mere background would pass for a faint target
_FIRST_REACH = 3.0  # of the region that is searched, in target sizes
_ZOOMS = 1.0, 1.25, 1.0, 0.8
_SCATTER = 0.7548776662, 0.5698402910  # steps whose multiples fill a square evenly
_HERE = 3.0  # blocks, within which a memory agrees on the place
_HINT = 0.25  # a confidence that earns a second look
_SWITCH = 1.4  # how much likelier than the followed place another must be
_EAGER, _THINNED = 30, 3  # frames; after so many, a followed target is checked in every third


class Memory(NamedTuple):
    """The target as it was at one time."""

    appearance: Appearance
    pose: Pose
    usual_strength: float

    def copy(self) -> "Memory":
        return self._replace(appearance=deepcopy(self.appearance))

    def confidence(self, sighting: Sighting) -> float:
        """Return a sighting's strength against the usual one. It can exceed 1."""
        return sighting.strength / max(self.usual_strength, FAIR_STRENGTH)


class Search:
    """Tries one window a frame, with the target's last sure looks or with its first ones.

    Attributes:
        frames: For how long it has gone on.
        here: The memories' latest confidence in the place that is being followed.
        inset: The least distance from the frame's border that the target has had, in its size.
    """

    def __init__(self, last: Memory, first: Memory | None, here: float) -> None:
        self.last, self._first = last, first or last
        self.frames, self.here, self.inset = 0, here, math.inf

    def zoomed(self, pose: Pose) -> Pose:
        """A lost target may return nearer, further or upright, so these are tried in turn."""
        zoom = _ZOOMS[self.frames % len(_ZOOMS)]
        return pose if zoom == 1 else Pose(pose.x, pose.y, zoom * pose.width, zoom * pose.height)

    def candidate(
        self, frame: LazyFrame, followed: Pose, neighbours: Neighbours, *, is_lost: bool
    ) -> tuple[Memory, Sighting] | None:
        """Return a place that a memory clearly prefers to the followed one."""
        self.frames = tries = self.frames + 1
        if tries > _EAGER and not is_lost:
            tries, rest = divmod(tries, _THINNED)
            if rest:
                return None
        memory = self._first if tries > 6 and tries // 3 % 2 else self.last  # three tries each

        def look(place: Pose) -> Sighting:
            return memory.appearance.look(frame, place, neighbours)

        if tries % 3 == 0 and not is_lost:
            found = look(followed)
            is_here = math.hypot(*found.shift) < _HERE
            self.here = memory.confidence(found) * is_here
            if is_here:
                return None
        else:
            found = look(self._place(frame, memory, followed, tries, is_lost=is_lost))
        rival = 0 if is_lost else self.here
        if memory.confidence(found) < max(rival, _HINT):
            return None
        found = look(found.pose)
        return (memory, found) if memory.confidence(found) > _SWITCH * rival else None

    def _place(
        self, frame: LazyFrame, memory: Memory, followed: Pose, tries: int, *, is_lost: bool
    ) -> Pose:
        """In turn: where the colours gather, the followed place at the old size, and anywhere."""
        last = self.zoomed(self.last.pose) if is_lost else self.last.pose
        reach = _FIRST_REACH * math.sqrt(last.width * last.height * (1 + self.frames / 4))
        region = last.x - reach, last.y - reach, 2 * reach, 2 * reach
        x, y, w, h = region = clip(region, frame.width, frame.height)
        if tries % 3 == 1:
            return memory.appearance.colours.likeliest_place(frame, region, last)
        if tries % 12 in (5, 8, 11):
            return last._replace(x=followed.x, y=followed.y)
        across, down = (self.frames * step % 1 for step in _SCATTER)
        return last._replace(x=x + across * w, y=y + down * h)
