"""Keeping the box around a target that turns and bends, where the filter holds one part of it."""

import math

import numpy as np

from segshift._types import Array
from segshift.segmentation.cutting._hints import corners_of, widened, window_of
from segshift.tracking._frame import LazyFrame
from segshift.tracking.fused._sides import SideFinder, glance
from segshift.tracking.fused._window import Pose

# The network's say grows from none to full between these. It takes a target large enough to show
# its outline, and either a filter that is weak, as on whatever bends, or sides beyond doubt.
_SIDES = 50, 120  # pixels
_STRENGTHS = 0.65, 0.45
_DEVIATIONS = 0.07, 0.05  # of the sides, in the box's size

# With no say, and with full say:
_EVERY = 5, 3  # frames
_UNSURE = 0.5, 0.7  # a confidence below which every frame is looked at
_DOUBT = 0.1, 0.4  # in the box's size: a side with this deviation is believed by half
_GAIN = 1, 1.3  # the network errs towards no change
_HANDED_OVER = 0, 0.4  # of the difference between the two boxes, to the filter at each look
_SHOWN = 0.4, 1  # of that difference, in the reported box
_CARRYING = 0.05, 0.18  # the most deviation with which the sides alone carry the box on
_CHANGED = 0.6, 0.75  # a correlation with the first frame, below which the network counts in full

_UNCHANGED = 0.93  # and above which it is not asked
_LEAK = 0.1  # of a doubtful side, back to the filter's box
_COLOUR_RATE = 0.1
_CLEAR = 0.2  # of the colours' contrast in the first frame
_LEAST_SIDE = 12.0  # pixels
_RIGID = 0.7  # a strength above which a small target is left to the filter


class Fit:
    """A box that is the filter's, with an offset for each side."""

    def __init__(self, frame: LazyFrame, pose: Pose, bandwidth: float) -> None:
        self._corners = corners_of(pose.box())
        self._finder = SideFinder(_glance(frame, self._corners), bandwidth)
        self._offsets = np.zeros(4)  # in the size of the filter's box
        self._before: Array | None = None
        self._waited, self._say, self._deviation = 0, 0.0, _DEVIATIONS[0]

    @property
    def is_rigid(self) -> bool:
        """Whether the filter counts for more than the network."""
        return self._say < 0.5

    def follow(self, frame: LazyFrame, pose: Pose, confidence: float, strength: float) -> Pose:
        """Move along with the filter, and return its pose, corrected."""
        own = corners_of(pose.box())
        self._corners = own + self._offsets * _sizes(own)
        width, height = _sizes(self._corners)[:2].tolist()
        before, self._before = self._before, None
        room = _ramp(math.sqrt(width * height), *_SIDES)
        if min(width, height) < _LEAST_SIDE or (not room and strength > _RIGID):
            self._offsets *= 1 - _LEAK
            return pose
        self._say = room * max(_ramp(strength, *_STRENGTHS), _ramp(self._deviation, *_DEVIATIONS))
        self._waited += 1
        if before is not None:
            pose, self._waited = self._corrected(pose, _glance(frame, self._corners), before), 0
        is_due = self._waited + 1 >= round(self._by_say(_EVERY))
        if is_due or confidence < self._by_say(_UNSURE):
            self._before = _glance(frame, self._corners)
        return pose

    def shown(self, pose: Pose) -> Array:
        """The corners to report, given the filter's pose."""
        own = corners_of(pose.box())
        corners: Array = own + self._by_say(_SHOWN) * (self._corners - own)
        return corners

    def carry_on(self, frame: LazyFrame) -> Pose | None:
        """Where the filter has just lost the target: its pose, if outline and colours are clear."""
        before, self._before = self._before, None
        if before is None:
            return None
        shifts, variances = self._finder.find(_glance(frame, self._corners), before)
        limits = frame.width, frame.height
        corners = np.clip(self._corners + shifts * _sizes(self._corners), 0, limits * 2)
        if variances.mean() > self._by_say(_CARRYING) ** 2 or _sizes(corners).min() < _LEAST_SIDE:
            return None
        now = _glance(frame, corners)
        if self._finder.colour_contrast(now) < _CLEAR * self._finder.first_contrast:
            return None
        self._before = now
        return self.placed(corners)

    def placed(self, corners: Array) -> Pose:
        self._corners, self._offsets = corners, np.zeros(4)
        start, end = corners.reshape(2, 2)
        return Pose(*((start + end) / 2).tolist(), *(end - start).tolist())

    def _corrected(self, pose: Pose, now: Array, before: Array) -> Pose:
        """While the target looks as at first, the user's box is better than the network's."""
        change = _ramp(self._finder.likeness(now), _UNCHANGED, self._by_say(_CHANGED))
        if not change:
            return pose
        shifts, variances = self._finder.find(now, before)
        self._finder.learn(now, _COLOUR_RATE)
        self._deviation = (self._deviation + math.sqrt(variances.mean())) / 2
        trust = change / (1 + variances / self._by_say(_DOUBT) ** 2)
        own = corners_of(pose.box())
        leak = _LEAK * (1 - trust) * (self._corners - own)
        moves = self._by_say(_GAIN) * trust * shifts * _sizes(self._corners)
        if _sizes(corners := self._corners + moves - leak).min() > _LEAST_SIDE / 2:
            self._corners = corners
        start, end = (self._by_say(_HANDED_OVER) * (self._corners - own)).reshape(2, 2)
        x, y = ((start + end) / 2).tolist()
        across, down = (1 + (end - start) / _sizes(own)[:2]).tolist()
        pose = Pose(pose.x + x, pose.y + y, pose.width * across, pose.height * down, pose.angle)
        own = corners_of(pose.box())
        self._offsets = (self._corners - own) / _sizes(own)
        return pose

    def _by_say(self, pair: tuple[float, float]) -> float:
        return pair[0] + self._say * (pair[1] - pair[0])


def _ramp(value: float, zero: float, one: float) -> float:
    return min(max((value - zero) / (one - zero), 0), 1)


def _sizes(corners: Array) -> Array:
    """For each side, the width or height that it is measured in."""
    left, top, right, bottom = corners.tolist()
    return np.array([right - left, bottom - top] * 2)


def _glance(frame: LazyFrame, corners: Array) -> Array:
    window = window_of(widened(corners, 0.55), frame.image.shape)
    return glance(frame.crop(*window), corners - window.corner[::-1] * 2)
