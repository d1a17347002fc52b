"""Refine the `fused` tracker's box with a small network that regresses its four sides.

The correlation filter holds only one rigid part of a target that turns and bends.

It and the network of the features are fitted on DAVIS, on MOT's people, on parts of those that
optical flow follows, and on staged scenes: objects and parts from ECSSD and COCO, and drawn shapes,
that turn and bend before other photographs. For the box network, some first boxes are loose, and
the true sides lie as often inside the given box as outside. A network that cannot see a side
guesses the commoner way, and such guesses add up until the box has swollen.
"""

import math
from copy import deepcopy
from typing import NamedTuple

import cv2
import numpy as np

from segshift._moved import renaming
from segshift._types import Array
from segshift.networks._network import FITTED, Network
from segshift.segmentation._outline import (
    corners_of,
    halved,
    mirrored,
    space_to_depth,
    widened,
    window_of,
)
from segshift.tracking._features import ColourModel, Pose
from segshift.tracking._methods import LazyFrame

NETWORK = Network(FITTED / "sides.onnx", ["sides"])
SIDE = 64  # of a crop; the box is its middle half
_LEAST_CONTRAST, _CHROMA_UNIT, _CHANGE_UNIT = 6, 20, 4  # in 8-bit levels
_ONE_COMPONENT = 0.97  # of the pixels that have the target's colours
_LOOSE, _GRADUAL = 0.13, 0.2  # how far off a component's sides may be: at first, and later

# From the box's middle, in its size.
_OFFSETS = (np.arange(SIDE, dtype=np.float32) + 0.5) / SIDE * 2 - 1
EDGES = np.array([-0.5, -0.5, 0.5, 0.5])  # the box's own left, top, right and bottom
POSITIONS = _OFFSETS.reshape(-1, 2).mean(axis=1)
_RAMPS = np.array(np.meshgrid(2 * POSITIONS, 2 * POSITIONS))
_FROM_MIDDLE = np.maximum(abs(_OFFSETS), abs(_OFFSETS[:, None]))
_ELLIPSE = np.maximum(1 - 4 * (_OFFSETS**2 + _OFFSETS[:, None] ** 2), 0)
_ZONES = np.array([_ELLIPSE, _FROM_MIDDLE > 0.55])  # the weights of target and surroundings
_INSIDE_LESS_AROUND = _ZONES[0] / _ZONES[0].sum() - _ZONES[1] / _ZONES[1].sum()
_BOX = (slice(SIDE // 8, 3 * SIDE // 8),) * 2  # at half size
_SURROUNDINGS = np.interp(_FROM_MIDDLE, [0.3, 0.6, 0.75, 1], [0, 1, 1, 0]).astype(np.float32)

# The network's blend weight grows between these: to half where the filter is weak, as on whatever
# bends, and to 1 if the target is also large enough to show its outline, or its sides are certain.
_STRENGTHS = 0.7, 0.4
_TARGET_SIZES = 70, 160  # pixels
_DEVIATIONS = 0.13, 0.08  # of the sides, in the box's size

# At a blend weight of 0, and of 1:
_INTERVAL = 5, 2.6  # frames
_UNSURE = 0.35, 0.9  # a confidence below which the network runs in every frame
_HALF_TRUST = 0.09, 0.25  # in the box's size: sides with this deviation are believed by half
_GAIN = 0.55, 1.6  # the network errs towards no change
_LEAK = 0.15, 0.0  # of the difference between the two boxes, back to the filter's at each run
_HANDED_OVER = 0.05, 0.45  # and of that difference, to the filter
_TAKEN_BACK = 0.15, 0.0  # of all that was handed over, lest a rigid target's box swell by it
_SETTLING = 0.0, 0.1  # and of that, what becomes the filter's for good
_CARRYING = 0.08, 0.16  # the most deviation with which the sides alone carry the box on
_CHANGED = 0.6, 0.75  # a correlation with the first frame, below which the network counts in full

_UNCHANGED = 0.93  # and above which it is not asked
_COLOUR_RATE = 0.1
_CLEAR_CONTRAST = 0.2  # of the colours' contrast in the first frame
_LEAST_SIDE = 8.0  # pixels


class BoxRefiner:
    """A box refiner keeps an offset from the filter's box for each of the four sides."""

    _handed: Array = np.zeros(4)  # to the filter so far, in the size of its box
    __setstate__ = renaming(_say="_blend_weight")

    def __init__(self, frame: LazyFrame, pose: Pose, bandwidth: float) -> None:
        self._corners = corners_of(pose.box())
        self._finder = SideFinder(_crop(frame, self._corners), bandwidth)
        self._offsets = np.zeros(4)  # in the size of the filter's box
        self._before: Array | None = None
        self._waited, self._deviation = 0, _DEVIATIONS[0]
        self._blend_weight = _ramp(pose.size, *_TARGET_SIZES)

    @property
    def corners(self) -> Array:
        return self._corners

    @property
    def is_rigid(self) -> bool:
        """Tell whether the filter counts for more than the network."""
        return self._blend_weight < 0.5

    def refine(self, frame: LazyFrame, pose: Pose, confidence: float, strength: float) -> Pose:
        """Move along with the filter, and return its pose, corrected."""
        own = corners_of(pose.box())
        self._corners = own + self._offsets * _sizes(own)
        width, height = _sizes(self._corners)[:2].tolist()
        before, self._before = self._before, None
        if min(width, height) < _LEAST_SIDE:
            self._offsets *= 1 - _LEAK[0]
            return pose
        room = _ramp(math.sqrt(width * height), *_TARGET_SIZES)
        weakness = _ramp(strength, *_STRENGTHS)
        self._blend_weight = max(
            weakness * (1 + room) / 2, room * _ramp(self._deviation, *_DEVIATIONS)
        )
        self._waited += 1
        if before is not None:
            pose, self._waited = self._corrected(pose, _crop(frame, self._corners), before), 0
        is_due = self._waited + 1 >= round(self._blended(_INTERVAL))
        if is_due or confidence < self._blended(_UNSURE):
            self._before = _crop(frame, self._corners)
        return pose

    def carry_on(self, frame: LazyFrame) -> Pose | None:
        """Return the pose of a target that the filter lost, if its sides and colours are clear."""
        before, self._before, now = self._before, None, _crop(frame, self._corners)
        shifts, deviation, log_odds = self._finder.find(now, now if before is None else before)
        limits = frame.width, frame.height
        corners = np.clip(self._corners + shifts * _sizes(self._corners), 0, limits * 2)
        is_clear = log_odds > 0 and deviation < self._blended(_CARRYING)
        if not is_clear or _sizes(corners).min() < _LEAST_SIDE:
            return None
        now = _crop(frame, corners)
        if self._finder.colour_contrast(now) < _CLEAR_CONTRAST * self._finder.first_contrast:
            return None
        pose = self.placed(corners)
        self._before = now
        return pose

    def support(self, frame: LazyFrame, pose: Pose) -> float:
        """Return what the network adds to the filter's confidence that the target is at a pose.

        Clear sides speak for a whole object, and the log odds for this one.
        """
        now = _crop(frame, corners_of(pose.box()))
        _, deviation, log_odds = self._finder.find(now, now)
        return 4 * (0.1 - deviation) + 0.05 * (min(max(log_odds, -4), 5) - 3)

    def placed(self, corners: Array) -> Pose:
        self._corners, self._offsets, self._before = corners, np.zeros(4), None
        self._handed = np.zeros(4)
        start, end = corners.reshape(2, 2)
        return Pose(*((start + end) / 2).tolist(), *(end - start).tolist())

    def _corrected(self, pose: Pose, now: Array, before: Array) -> Pose:
        """Return the pose corrected by the network, unless the target still looks as at first.

        Until it changes, the user's box is better than the network's.
        """
        change = _ramp(self._finder.correlation(now), _UNCHANGED, self._blended(_CHANGED))
        if not change:
            self._offsets *= 1 - _LEAK[0]
            return pose
        shifts, deviation, log_odds = self._finder.find(now, before)
        presence = (1 + math.tanh(log_odds / 2)) / 2
        self._finder.learn(now, _COLOUR_RATE * presence)
        self._deviation = (self._deviation + deviation) / 2
        trust = change * presence / (1 + (deviation / self._blended(_HALF_TRUST)) ** 4)
        own = corners_of(pose.box())
        leak = self._blended(_LEAK) * (self._corners - own)
        moves = self._blended(_GAIN) * trust * shifts * _sizes(self._corners)
        if _sizes(corners := self._corners + moves - leak).min() > _LEAST_SIDE / 2:
            self._corners = corners
        return self._hand_over(pose, own)

    def _hand_over(self, pose: Pose, own: Array) -> Pose:
        """Return the filter's pose, whose corners are `own`, moved part of the way to this box."""
        taken_back = self._blended(_TAKEN_BACK) * self._handed * _sizes(own)
        moves = self._blended(_HANDED_OVER) * (self._corners - own) - taken_back
        self._handed = (1 - self._blended(_SETTLING)) * self._handed + moves / _sizes(own)
        self._corners = self._corners - taken_back
        start, end = moves.reshape(2, 2)
        x, y = ((start + end) / 2).tolist()
        across, down = (1 + (end - start) / _sizes(own)[:2]).tolist()
        pose = Pose(pose.x + x, pose.y + y, pose.width * across, pose.height * down, pose.angle)
        own = corners_of(pose.box())
        self._offsets = (self._corners - own) / _sizes(own)
        return pose

    def _blended(self, pair: tuple[float, float]) -> float:
        """Interpolate between a pair of settings by the network's blend weight."""
        return pair[0] + self._blend_weight * (pair[1] - pair[0])


def crop_around(image: Array, corners: Array) -> Array:
    """Return the (SIDE, SIDE, 3) crop whose middle half is a box (left, top, right, bottom)."""
    start, end = corners.reshape(2, 2)
    step = (end - start) / SIDE  # for twice the size, against aliasing
    matrix = np.column_stack([np.diag(step), start - (end - start) / 2 + step / 2 - 0.5])
    way, edge = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP, cv2.BORDER_REPLICATE
    return halved(cv2.warpAffine(image, matrix, (2 * SIDE, 2 * SIDE), flags=way, borderMode=edge))


class _SideEstimate(NamedTuple):
    shifts: Array  # how far left, top, right and bottom are off, in the box's size
    deviation: float  # of those
    log_odds: float  # that the box holds the first frame's target at all


class SideFinder:
    """A side finder runs the network on crops. The first crop shows what the box should hold."""

    _is_mirrored = False
    _first_outline: Array | None = None

    def __init__(self, first: Array, bandwidth: float) -> None:
        self._first_colours = ColourModel(_ZONES, first, bandwidth)
        self._colours = deepcopy(self._first_colours)
        grey, chroma = _grey_and_chroma(first)
        self._first = halved((grey - grey.mean()) / _contrast(grey)), *chroma
        self.first_contrast = self.colour_contrast(first)
        self._first_outline = self._outline(first, EDGES, _LOOSE)

    def colour_contrast(self, crop: Array) -> float:
        """Return how much likelier the first frame's colours are in the box than around it."""
        return float(np.vdot(self._first_colours.likelihood(crop), _INSIDE_LESS_AROUND))

    def correlation(self, crop: Array) -> float:
        """Return the correlation of the box's brightness with the first frame's."""
        grey = halved(cv2.cvtColor(crop, cv2.COLOR_RGB2GRAY).astype(np.float32))
        return cv2.matchTemplate(grey[_BOX], self._first[0][_BOX], cv2.TM_CCOEFF_NORMED).item()

    def learn(self, crop: Array, rate: float) -> None:
        self._colours.learn(crop, (0, 0), rate)

    def find(self, now: Array, before: Array) -> _SideEstimate:
        planes = self.planes(now, before)
        # A slight lean to one side would add up, so every other run is on the mirror image.
        self._is_mirrored = not self._is_mirrored
        found = _in_mirror(planes) if self._is_mirrored else NETWORK.run(planes)[0]
        maps = np.exp(found[:4], dtype=np.float64)
        shares = np.array([maps[side].sum(axis=side % 2) for side in range(4)])
        shares /= shares.sum(axis=1, keepdims=True)
        means = shares @ POSITIONS
        variance = float(np.mean(shares @ POSITIONS**2 - means**2))
        shifts = means - EDGES
        if (first := self._first_outline) is not None:
            outline = self._outline(now, first, _GRADUAL)
            shifts = shifts if outline is None else outline - first
        return _SideEstimate(shifts, max(variance, 0) ** 0.5, float(found[5].mean()))

    def _outline(self, crop: Array, expected: Array, reach: float) -> Array | None:
        """Return the sides of the target's colours, if those are one component where expected."""
        is_own = cv2.blur(self._first_colours.likelihood(crop), (3, 3)) > 0.5
        components = cv2.connectedComponentsWithStats(is_own.view(np.uint8))[2][1:]
        if not len(components):
            return None
        x, y, width, height, area = components[components[:, -1].argmax()]
        sides = np.array([x, y, x + width, y + height]) / SIDE * 2 - 1
        is_plain = area > _ONE_COMPONENT * is_own.sum() and abs(sides - expected).max() < reach
        return sides if is_plain else None

    def planes(self, now: Array, before: Array) -> Array:
        """Return the network's input. `before` is the last frame's crop, around its own box."""
        grey, chroma = _grey_and_chroma(now)
        earlier = cv2.cvtColor(before, cv2.COLOR_RGB2GRAY).astype(np.float32)
        mean, contrast = grey.mean(), _contrast(grey)
        # What moves with the box is still in the first, and the background in the second.
        changes = (cv2.absdiff(grey, one) for one in (earlier, _aligned(earlier, grey)))
        colours = (model.likelihood(now) for model in (self._first_colours, self._colours))
        return np.array(
            [
                *space_to_depth((grey - mean) / contrast),
                *chroma,
                *self._first,
                (halved(earlier) - mean) / contrast,
                *(np.log1p(halved(one) / _CHANGE_UNIT) for one in changes),
                *(4 * halved(one) - 2 for one in colours),
                *_RAMPS,
            ],
            np.float32,
        )


def _in_mirror(planes: Array) -> Array:
    """Run the network on the mirrored crop, and turn its answer back."""
    planes[:-2] = mirrored(planes[:-2], groups_at=(0,))  # the two ramps stay
    (found,) = NETWORK.run(planes)
    return found[[2, 1, 0, 3, 4, 5], :, ::-1]  # left for right


def _grey_and_chroma(crop: Array) -> tuple[Array, list[Array]]:
    grey, *chroma = cv2.split(cv2.cvtColor(crop, cv2.COLOR_RGB2YCrCb).astype(np.float32))
    return grey, [(halved(one) - 128) / _CHROMA_UNIT for one in chroma]


def _contrast(grey: Array) -> float:
    return float(grey.std()) + _LEAST_CONTRAST


def _aligned(earlier: Array, grey: Array) -> Array:
    """Return the earlier crop, shifted as the surroundings moved."""
    (x, y), _ = cv2.phaseCorrelate(*((one - one.mean()) * _SURROUNDINGS for one in (earlier, grey)))
    matrix = np.array([[1, 0, x], [0, 1, y]])
    return cv2.warpAffine(earlier, matrix, (SIDE, SIDE), borderMode=cv2.BORDER_REPLICATE)


def _ramp(value: float, zero: float, one: float) -> float:
    return min(max((value - zero) / (one - zero), 0), 1)


def _sizes(corners: Array) -> Array:
    """Return, for each side, the width or height that it is measured in."""
    left, top, right, bottom = corners.tolist()
    return np.array([right - left, bottom - top] * 2)


def _crop(frame: LazyFrame, corners: Array) -> Array:
    window = window_of(widened(corners, 0.55), frame.image.shape)
    return crop_around(frame.crop(*window), corners - window.corner[::-1] * 2)
