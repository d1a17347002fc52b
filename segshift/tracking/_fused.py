"""Make the `fused` tracker's decisions: where to search, what to believe, and when to learn.

1. Window. A patch of 4.6 times the target's size is resampled to 160x160 pixels, with the target
   upright and always of one size. So the cost does not depend on the frame.
2. Colour cells. Each cell has a density in the target and one in a ring around it, both fading by
   5% a frame. A pixel's likelihood is the target's share of the two.
3. Features. Each block of 4x4 pixels has 12 of gradient direction, its brightness, two of chroma,
   and that likelihood. A network of 23,000 weights adds a correction to them. It was fitted through
   the filter's solution, so that a filter learnt from some frames finds the target in a later one.
4. Filter. A correlation filter is the least-squares fit to all past patches, with a penalty on
   coefficients outside the target, as in SRDCF (Danelljan et al., ICCV 2015). The patches fade by
   2.5% a frame, and up to five times as fast while the target changes; but the first is renewed,
   against drift. The channels' covariance is kept for each frequency, and one step of conjugate
   gradients every other frame follows the solution.
5. Position. The filter's response is added to the likelihood under an Epanechnikov kernel, and mean
   shift climbs from the highest block to the mode. A mode that another target holds is passed over.
6. Shape. Scale, aspect and rotation each have a one-dimensional filter over nine views, as DSST
   (Danelljan et al., BMVC 2014) has for scale, and each is believed as far as its response is high.
   The box is the upright one around the rotated ellipse. A steady, rigid target is measured in
   every other frame.
7. Sides. A filter holds on to one rigid part of a body. So every few frames a network of 174,000
   weights says where the box's four sides are, how surely, and whether the target is there at all,
   from the colour cells, the first frame and what has moved. Its blend weight is highest for a
   large target on which the filter is weak, and carries the box on where the filter fails. It is
   not asked while the target looks as it did at first, so a still box stays as drawn. Two things
   keep its small errors from adding up: every other run is on the mirror image, and what it has
   changed in a rigid target's box is slowly taken back. Where the target's colours form a single
   component that filled the first box, as on a plain animal in an arena, that component gives the
   sides instead.
8. Confidence. A detection's strength is the mode's height, less a fifth of its strongest rival's
   and what mere background reaches. In doubt, and near the border, the filter and the colours are
   saved as they are. That copy, and one from the sixth frame, try other windows: where the target's
   colours gather, at its old size, and anywhere.
9. Re-detection. A candidate's evidence is the copy's confidence, with the box network's support and
   its similarity to up to 16 snapshots of the target. Similarity compares colour histograms of four
   stripes, against how much the snapshots differ among themselves. Up to three known distractors
   (look-alikes) are tracked, and kept off as other targets are. Away from the border, a returning
   candidate's evidence is averaged over time, or a look-alike would pass on its best frame.
"""

import math
from functools import cached_property
from typing import NamedTuple

from segshift._moved import renaming
from segshift._types import Array, Box
from segshift.pixels._windows import clip
from segshift.segmentation._outline import box_of, corners_of
from segshift.tracking._appearance import (
    FAIR_STRENGTH,
    Appearance,
    Detection,
    Gallery,
    Memory,
    Search,
)
from segshift.tracking._box_network import BoxRefiner
from segshift.tracking._features import Pose
from segshift.tracking._methods import LazyFrame, Neighbours

# Levels of confidence: a detection's strength, against the usual strength or else a fair one.
_STEADY = 0.8  # above it, a rigid target's shape is measured in every other frame only
_SURE = 0.48  # below it, the model is saved, and the target is sought elsewhere too
_LOST = 0.05
_CARRIED = 0.25  # reported while the box network alone tracks the target

# The evidence that it takes to find the target again:
_FOUND = 0.3  # where it was just lost
_ELSEWHERE = 0.55
_HYSTERESIS = 0.7  # and this share of the confidence in a place that is still being tracked
_LATE, _LONG = 0.7, 40  # after so many frames
_RETURNED = 0.75  # at a border, after it has left the frame
_REAPPEARED = 0.9  # further in, which it can hardly have reached unseen
_DISTRACTOR_MARGIN, _CERTAIN = 0.2, 1.2  # above a known distractor's confidence, up to this
_SOON = 15  # frames after it has left, in which what is far inside must be another


class _Weights(NamedTuple):
    """These weights say what the album and the box network add to a confidence, as evidence."""

    similarity: float
    most_support: float


_WEIGHTS_NEARBY = _Weights(0.0, 0.3)  # what has hidden the target may still cover some of it
_WEIGHTS_ELSEWHERE = _Weights(0.3, 0.3)
_WEIGHTS_AFTER_LEAVING = _Weights(0.9, 0.1)  # any object of its kind gets the network's support
_MOST_SIMILARITY = 0.3

# By a target's `_inset`: it nears the border; it is at it; it has left if recognised this little.
_LEAVING, _BORDER = 0.8, 0.65
_CUT, _UNKNOWN = 0.45, 0.2
_HALF_OUT, _FADED = 0.17, 0.45

_STRENGTH_RATE = 0.03
_RATE_BOOST = 4  # how much faster a target that is not recognised at all is learnt
_MOMENTUM = 0.5  # of its recent motion, by which the window goes ahead of the target
_OFF_CENTRE = 4.0  # blocks; further out, the window's taper dims the target
_SNAPSHOT_EVERY = 4  # frames
_SETTLED = 6  # frames, after which the target's first appearance is saved for good


class Fused:
    """The `fused` tracker joins an appearance model, a box refiner and re-detection."""

    # Pickles of earlier releases lack these.
    _refiner: BoxRefiner | None = None
    _search: Search | None = None
    _first: Memory | None = None
    _has_left = False
    _motion = 0.0, 0.0  # pixels a frame
    __setstate__ = renaming(_fit="_refiner", _album="_gallery")

    def __init__(self, frame: LazyFrame, box: Box, bandwidth: float) -> None:
        x, y, w, h = box
        self._pose = Pose(x + w / 2, y + h / 2, w, h)
        self._appearance = Appearance(frame, self._pose, bandwidth)
        self._refiner = BoxRefiner(frame, self._pose, bandwidth)
        self._usual_strength = FAIR_STRENGTH
        self._seen = 1  # frames in which the target was not lost
        self._is_lost = False
        self._gallery.add(frame, box)

    @cached_property
    def _gallery(self) -> Gallery:
        return Gallery()

    def locate(self, frame: LazyFrame, neighbours: Neighbours) -> tuple[Box, float] | None:
        if self._has_left and self._search:
            neighbours = self._search.with_distractors(frame, neighbours)
        detection = self._detect_nearby(frame, neighbours)
        is_at_border = _inset(detection.pose, frame) < _BORDER
        if self._is_lost or is_at_border or self._confidence(detection) < _SURE:
            self._search = self._search or self._new_search(self._confidence(detection))
        if search := self._search:
            if found := self._found_again(frame, search, detection, neighbours):
                detection = found
            elif self._is_lost:
                return None
            elif self._has_faded(frame, search, detection):
                return self._carry_on(frame, search, neighbours)
            if min(search.here, self._confidence(detection)) >= _SURE and not is_at_border:
                self._search = None
        confidence = self._confidence(detection)
        box = self._update(frame, detection, confidence)
        if neighbours.bar(clip(box, frame.width, frame.height)):
            self._lose(has_left=False)
            return None
        if not self._search and self._seen % _SNAPSHOT_EVERY == 0:
            self._gallery.add(frame, box)
        return box, confidence

    def move_to(self, frame: LazyFrame, corners: Array) -> None:
        """Move the target to a box that a mask has given, and relearn it there."""
        assert self._refiner
        self._resume(self._refiner.placed(corners))
        self._appearance.relearn(frame, self._pose)
        self._search = None

    def _detect_nearby(self, frame: LazyFrame, neighbours: Neighbours) -> Detection:
        if self._is_lost and self._search:
            guess = self._search.zoomed(self._pose)
        else:
            across, down = (_MOMENTUM * one for one in self._motion)
            guess = self._pose.at(self._pose.x + across, self._pose.y + down, frame)
        detection = self._appearance.detect(frame, guess, neighbours)
        if math.hypot(*detection.shift) > _OFF_CENTRE and self._confidence(detection) > 2 * _LOST:
            return self._appearance.detect(frame, detection.pose, neighbours)
        return detection

    def _found_again(
        self, frame: LazyFrame, search: Search, nearby: Detection, neighbours: Neighbours
    ) -> Detection | None:
        """Return where a lost target is, or a better place for a doubted one, and go there."""
        if self._is_lost and self._is_target(frame, search, search.last, nearby, nearby):
            memory, found = search.last, nearby
        else:
            other = search.candidate(frame, nearby.pose, neighbours, is_lost=self._is_lost)
            if not (other and self._is_target(frame, search, *other, nearby)):
                return None
            memory, found = other
        self._appearance, _, self._usual_strength = memory.copy()
        self._resume(found.pose)
        search.here, search.inset = memory.confidence(found), math.inf
        if self._refiner:
            self._refiner.placed(corners_of(found.pose.box()))
        return found

    def _is_target(
        self, frame: LazyFrame, search: Search, memory: Memory, found: Detection, nearby: Detection
    ) -> bool:
        """Tell whether a detection is the target. The threshold rises with distance and time."""
        is_jump = math.dist(found.pose[:2], nearby.pose[:2]) > found.pose.size / 2
        if self._has_left or (is_jump and _inset(self._pose, frame) < _BORDER):
            return self._has_returned(frame, search, memory, found)
        threshold = _FOUND if found is nearby else _ELSEWHERE
        if self._is_lost:
            threshold += (_LATE - threshold) * min(search.frames / _LONG, 1)
        elif is_jump:
            threshold += _HYSTERESIS * (search.here + self._confidence(nearby)) / 2
        weights = _WEIGHTS_NEARBY if found is nearby else _WEIGHTS_ELSEWHERE
        evidence = self._evidence(frame, found.pose, memory.confidence(found), threshold, weights)
        return evidence > threshold

    def _has_returned(
        self, frame: LazyFrame, search: Search, memory: Memory, found: Detection
    ) -> bool:
        """Tell whether a detection is the target, back in the frame.

        What is seen far inside just after it has left is a distractor, and raises the threshold.
        """
        is_inside = _inset(found.pose, frame) > _BORDER
        is_far = math.dist(found.pose[:2], self._pose[:2]) > self._pose.size
        was_seen_leaving = self._has_left and _inset(search.last.pose, frame) < _LEAVING
        if was_seen_leaving and is_inside and is_far and search.frames <= _SOON:
            search.avoid(found.pose, memory.confidence(found))
            return False
        # Half against the usual strength, since distractors fall far short of a distinct target's.
        confidence = math.sqrt(memory.confidence(found) * found.strength / FAIR_STRENGTH)
        above_rival = min(search.rival + _DISTRACTOR_MARGIN, _CERTAIN)
        threshold = max(_REAPPEARED if is_inside else _RETURNED, above_rival)
        evidence = self._evidence(frame, found.pose, confidence, threshold, _WEIGHTS_AFTER_LEAVING)
        return (search.averaged(found.pose, evidence) if is_inside else evidence) > threshold

    def _evidence(
        self, frame: LazyFrame, pose: Pose, confidence: float, threshold: float, weights: _Weights
    ) -> float:
        """Return the evidence for a pose, leaving out what cannot lift it over `threshold`."""
        if confidence < max(threshold - weights.most_support - _MOST_SIMILARITY, 2 * _LOST):
            return confidence
        similarity = weights.similarity and self._gallery.similarity(frame, pose.box())
        evidence = confidence + min(weights.similarity * similarity, _MOST_SIMILARITY)
        if self._refiner and evidence > threshold - weights.most_support:
            evidence += min(self._refiner.support(frame, pose), weights.most_support)
        return evidence

    def _has_faded(self, frame: LazyFrame, search: Search, detection: Detection) -> bool:
        # At its old size, since the box shrinks to what is still in view.
        whole = search.last.pose.at(detection.pose.x, detection.pose.y, frame)
        search.inset = min(search.inset, _inset(whole, frame))
        confidence = self._confidence(detection)
        return (
            confidence < _LOST
            or (search.inset < _CUT and search.here < _UNKNOWN)
            or (search.inset < _HALF_OUT and min(confidence, search.here) < _FADED)
        )

    def _carry_on(
        self, frame: LazyFrame, search: Search, neighbours: Neighbours
    ) -> tuple[Box, float] | None:
        """Let the box network try where the filter has given up, unless the target is leaving."""
        pose = self._refiner.carry_on(frame) if self._refiner and search.inset > _HALF_OUT else None
        if pose is None or neighbours.bar(pose.box()):
            self._lose(has_left=search.inset < _CUT or _inset(self._pose, frame) < _BORDER)
            return None
        self._resume(pose)
        self._appearance.relearn(frame, pose)
        return pose.box(), _CARRIED

    def _update(self, frame: LazyFrame, detection: Detection, confidence: float) -> Box:
        """Learn from a detection, measure the target's shape, and return its box."""
        (x, y), (across, down), self._pose = self._pose[:2], self._motion, detection.pose
        self._motion = (across + self._pose.x - x) / 2, (down + self._pose.y - y) / 2
        self._appearance.learn(detection, 1 + _RATE_BOOST * (1 - confidence))
        is_steady = confidence >= _STEADY and self._refiner and self._refiner.is_rigid
        if self._seen % 2 or not is_steady:
            self._pose = self._appearance.reshaped(frame, detection)
        self._seen += 1
        rate = max(_STRENGTH_RATE, 1 / self._seen)
        self._usual_strength += rate * (detection.strength - self._usual_strength)
        if self._seen == _SETTLED:
            self._first = self._search.last if self._search else self._present().copy()
        if not self._refiner:
            return self._pose.box()
        self._pose = self._refiner.refine(frame, self._pose, confidence, self._usual_strength)
        return box_of(self._refiner.corners)

    def _lose(self, *, has_left: bool) -> None:
        """Mark the target lost, and forget what was learnt in doubt: it may be the occluder."""
        self._search = self._search or self._new_search(0)
        self._appearance, pose, self._usual_strength = self._search.last.copy()
        self._pose = pose._replace(x=self._pose.x, y=self._pose.y)
        self._is_lost, self._has_left, self._search.frames = True, has_left, 0

    def _resume(self, pose: Pose) -> None:
        self._pose, self._is_lost, self._has_left, self._motion = pose, False, False, (0, 0)

    def _new_search(self, here: float) -> Search:
        return Search(self._present().copy(), self._first, here)

    def _present(self) -> Memory:
        return Memory(self._appearance, self._pose, self._usual_strength)

    def _confidence(self, detection: Detection) -> float:
        return min(self._present().confidence(detection), 1.0)


def _inset(pose: Pose, frame: LazyFrame) -> float:
    """Return how far a pose's centre is from the nearest border, in its size: 0.5 if it touches.

    A target that spans half the frame is always near two borders, so those do not count.
    """
    spans = zip(pose[:2], pose.box()[2:], (frame.width, frame.height), strict=True)
    insets = (min(at, limit - at) / size for at, size, limit in spans if size < limit / 2)
    return min(insets, default=math.inf)
