"""The `fused` tracker's decisions: where to look, what to believe, and when to learn."""

import math

from segshift._types import Array, Box
from segshift.segmentation.cutting._hints import box_of
from segshift.tracking._boxes import clip
from segshift.tracking._frame import LazyFrame
from segshift.tracking._neighbours import Neighbours
from segshift.tracking.fused._appearance import Appearance, Sighting
from segshift.tracking.fused._fit import Fit
from segshift.tracking.fused._window import Pose

# Levels of confidence: a sighting's strength, against the usual strength or else a fair one.
_STEADY = 0.8  # above it, a rigid target's shape is measured in every other frame only
_SURE = 0.5  # below it, look elsewhere too; a place elsewhere has to reach it
_FOUND = 0.35  # to take up a lost target where it was last seen
_LOST = 0.25
_FAIR_STRENGTH = 0.52  # against less, mere background would pass for a faint target

_USUAL_RATE = 0.03
_COVERED = 0.45  # of the usual strength: below it, learning would take in what covers the target
_SWITCH = 1.5  # how much stronger than the nearby sighting one elsewhere must be
_OFF_CENTRE = 4.0  # blocks; further out, the window's taper dims the target
_FIRST_REACH = 3.0  # of the wider search, in target sizes
_ZOOMS = 1.0, 1.25, 1.0, 0.8
_SCATTER = 0.7548776662, 0.5698402910  # steps whose multiples fill a square evenly


class Fused:
    _fit: Fit | None = None  # an old pickle has none, and goes on without

    def __init__(self, frame: LazyFrame, box: Box, bandwidth: float) -> None:
        x, y, w, h = box
        self._pose = self._sure_pose = Pose(x + w / 2, y + h / 2, w, h)
        self._appearance = Appearance(frame, self._pose, bandwidth)
        self._fit = Fit(frame, self._pose, bandwidth)
        self._usual_strength = _FAIR_STRENGTH
        self._seen = 1  # frames in which the target was not lost
        self._doubts = 0  # frames since the last sure one
        self._is_lost = False

    def locate(self, frame: LazyFrame, neighbours: Neighbours) -> tuple[Box, float] | None:
        sighting = self._appearance.look(frame, self._guess(self._pose))
        if math.hypot(*sighting.shift) > _OFF_CENTRE:
            sighting = self._appearance.look(frame, sighting.pose)
        if self._confidence(sighting) < _SURE:
            self._doubts += 1
            sighting = self._search(frame, sighting)

        confidence = self._confidence(sighting)
        self._is_lost = confidence < (_FOUND if self._is_lost else _LOST)
        if self._is_lost:
            if not (self._fit and (pose := self._fit.carry_on(frame))):
                return None
            self._take_up(frame, pose)
            return pose.box(), _LOST
        self._pose = sighting.pose
        if sighting.strength >= _COVERED * self._usual_strength:
            self._appearance.learn(sighting)
            is_steady = confidence >= _STEADY and self._fit and self._fit.is_rigid
            if self._seen % 2 or not is_steady:
                self._pose = self._appearance.reshaped(frame, sighting)
        self._seen += 1
        rate = max(_USUAL_RATE, 1 / self._seen)
        self._usual_strength += rate * (sighting.strength - self._usual_strength)
        if self._fit:
            self._pose = self._fit.follow(frame, self._pose, confidence, self._usual_strength)
        if confidence >= _SURE:
            self._sure_pose, self._doubts = self._pose, 0
        return box_of(self._fit.shown(self._pose)) if self._fit else self._pose.box(), confidence

    def move_to(self, frame: LazyFrame, corners: Array) -> None:
        """Take the word of a mask that the target is in this box."""
        assert self._fit
        self._take_up(frame, self._fit.placed(corners))

    def _take_up(self, frame: LazyFrame, pose: Pose) -> None:
        self._pose = self._sure_pose = pose
        self._is_lost = False
        self._appearance.relearn(frame, pose)

    def _confidence(self, sighting: Sighting) -> float:
        return min(sighting.strength / max(self._usual_strength, _FAIR_STRENGTH), 1.0)

    def _guess(self, pose: Pose) -> Pose:
        """A lost target may return nearer, further or upright, so these are tried in turn."""
        zoom = _ZOOMS[self._doubts % len(_ZOOMS)]
        if not self._is_lost or zoom == 1:
            return pose
        return Pose(pose.x, pose.y, zoom * pose.width, zoom * pose.height)

    def _search(self, frame: LazyFrame, nearby: Sighting) -> Sighting:
        """A clearly better sighting in a region that grows with every doubt, or else `nearby`.

        Two windows are tried: where the colours fit best, and one that roams.
        """
        last = self._guess(self._sure_pose)
        reach = _FIRST_REACH * math.sqrt(last.width * last.height * (1 + self._doubts / 4))
        region = last.x - reach, last.y - reach, 2 * reach, 2 * reach
        x, y, w, h = region = clip(region, frame.width, frame.height)
        across, down = (self._doubts * step % 1 for step in _SCATTER)
        places = (
            self._appearance.colours.likeliest_place(frame, region, last),
            last._replace(x=x + across * w, y=y + down * h),
        )
        sightings = (self._appearance.look(frame, place) for place in places)
        best = max(sightings, key=lambda sighting: sighting.strength)
        if best.strength < nearby.strength or self._confidence(best) < _LOST:
            return nearby
        best = self._appearance.look(frame, best.pose)
        is_better = best.strength > _SWITCH * nearby.strength and self._confidence(best) >= _SURE
        return best if is_better else nearby
