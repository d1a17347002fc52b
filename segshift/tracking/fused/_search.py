"""A target in doubt: what it was like before, whether it still is, and where else it could be."""

import math
from copy import deepcopy
from typing import NamedTuple

from segshift._types import Box
from segshift.pixels._windows import clip
from segshift.tracking._frame import LazyFrame
from segshift.tracking._neighbours import NOBODY, Neighbours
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
_MOST_STRANGERS = 3
_MOST_WEIGHED = 6  # earlier candidates, over which evidence is averaged
_MOST_MISSES = 8  # frames, after which a stranger counts as gone
_RESIZING = 1.2  # a lost target's likely place is looked at with this much more and less size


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


class _Stranger(NamedTuple):
    confidence: float  # the most that it has had
    pose: Pose
    misses: int  # frames since it was last seen


class Search:
    """Tries a few windows in each frame, with the target's last sure looks or with its first ones.

    Attributes:
        frames: For how long it has gone on.
        here: The memories' latest confidence in the place that is being followed.
        inset: The least distance from the frame's border that the target has had, in its size.
        rival: The most confidence that anything has had which is known not to be the target.
    """

    def __init__(self, last: Memory, first: Memory | None, here: float) -> None:
        self.last, self._first = last, first or last
        self.frames, self.here, self.inset, self.rival = 0, here, math.inf, 0.0
        self._strangers: list[_Stranger] = []
        self._weighed: list[tuple[Pose, float]] = []  # the latest candidates, with their evidence

    def averaged(self, pose: Pose, evidence: float) -> float:
        """Return a candidate's evidence over time: a look-alike would pass on its best frame."""
        if evidence < _HINT:
            return evidence
        near = [one for one in self._weighed if math.dist(pose[:2], one[0][:2]) < pose.size / 2]
        self._weighed = [*self._weighed, (pose, evidence)][-_MOST_WEIGHED:]
        return (evidence + sum(one[1] for one in near)) / (1 + len(near))

    def avoid(self, pose: Pose, confidence: float) -> None:
        """Take note of something that is known not to be the target. The likest few are kept."""
        self._strangers.append(_Stranger(confidence, pose, 0))
        self._strangers = sorted(self._strangers, reverse=True)[:_MOST_STRANGERS]

    def with_strangers(self, frame: LazyFrame, neighbours: Neighbours) -> Neighbours:
        """Follow those look-alikes while they are in view, and return them among the neighbours."""
        memory = self._first if self.frames % 2 else self.last
        before, self._strangers = self._strangers, []
        for likest, pose, misses in before:
            found = memory.appearance.look(frame, pose, NOBODY)
            if math.hypot(*found.shift) < _HERE and memory.confidence(found) > _HINT:
                likest, pose, misses = max(likest, memory.confidence(found)), found.pose, -1
            self.rival = max(self.rival, likest)
            if misses < _MOST_MISSES:
                self._strangers.append(_Stranger(likest, pose, misses + 1))
                neighbours = neighbours.joined_by(clip(pose.box(), frame.width, frame.height))
        return neighbours

    def zoomed(self, pose: Pose) -> Pose:
        """A lost target may return nearer, further or upright, so these are tried in turn."""
        zoom = _ZOOMS[self.frames % len(_ZOOMS)]
        return pose if zoom == 1 else pose.zoomed(zoom)._replace(angle=0.0)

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

        def look(*places: Pose) -> Sighting:
            sightings = (memory.appearance.look(frame, one, neighbours) for one in places)
            return max(sightings, key=memory.confidence)

        if is_lost:
            last = self.zoomed(self.last.pose)
            found = look(self._by_colour(frame, memory, last), self._anywhere(frame, last))
        elif tries % 3 == 0:
            found = look(followed)
            is_here = math.hypot(*found.shift) < _HERE
            self.here = memory.confidence(found) * is_here
            if is_here:
                return None
        elif tries % 3 == 1:
            found = look(self._by_colour(frame, memory, self.last.pose))
        elif tries % 12 == 2:
            found = look(self._anywhere(frame, self.last.pose))
        else:  # the box may have shrunk to a part of the target, or swollen
            found = look(self.last.pose._replace(x=followed.x, y=followed.y))
        rival = 0 if is_lost else self.here
        if memory.confidence(found) < max(rival, _HINT):
            return None
        found = look(found.pose)
        if is_lost and memory.confidence(found) > _HINT:
            resized = look(found.pose.zoomed(_RESIZING), found.pose.zoomed(1 / _RESIZING))
            if resized.strength > found.strength:
                further = look(resized.pose.zoomed(resized.pose.size / found.pose.size))
                found = max(resized, further, key=memory.confidence)
        return (memory, found) if memory.confidence(found) > _SWITCH * rival else None

    def _by_colour(self, frame: LazyFrame, memory: Memory, like: Pose) -> Pose:
        return memory.appearance.colours.likeliest_place(frame, self._region(frame, like), like)

    def _anywhere(self, frame: LazyFrame, like: Pose) -> Pose:
        x, y, w, h = self._region(frame, like)
        across, down = (self.frames * step % 1 for step in _SCATTER)
        return like._replace(x=x + across * w, y=y + down * h)

    def _region(self, frame: LazyFrame, last: Pose) -> Box:
        reach = _FIRST_REACH * last.size * math.sqrt(1 + self.frames / 4)
        region = last.x - reach, last.y - reach, 2 * reach, 2 * reach
        return clip(region, frame.width, frame.height)
