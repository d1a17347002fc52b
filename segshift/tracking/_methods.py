"""The tracking methods share these options, the frame they see and the step they report."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np

from segshift._errors import OptionError
from segshift._options import require_choice, require_positive, require_unset, require_whole
from segshift._types import Array, Box, Labels, Mask
from segshift.metrics._tracking import overlaps
from segshift.pixels._image import as_pixels
from segshift.pixels._ranges import Stretch

ALGORITHMS = ("fused", "gridshift", "meanshift++", "camshift")
DETECTORS = ("objects", "moving")  # these find their own targets, for the linker
CLUSTERING_ALGORITHMS = ("gridshift", "meanshift++")  # those that follow chosen colour clusters
DEFAULT_ALGORITHM = "fused"
DEFAULT_BANDWIDTHS = {"fused": 0.4, "gridshift": 0.2, "meanshift++": 0.2}

_ALL = slice(None)

_SAME_IOU = 0.5  # the IoU above which two boxes hold one object
_TAKEOVER_IOU = 0.3  # the same, for a box that is nearer to the other's last than to its own


def resolve_options(
    algo: str | None, bandwidth: float | None, clusters: Sequence[int] | None, **for_masks: object
) -> tuple[str, float | None]:
    """Return the algorithm and bandwidth, as in `Tracker`. `for_masks` are None unless given."""
    if algo is None:
        algo = DEFAULT_ALGORITHM if clusters is None else "gridshift"
    require_choice("algo", algo, ALGORITHMS)
    if algo != "fused":
        require_unset(algo, **for_masks)
    if algo not in CLUSTERING_ALGORITHMS:
        require_unset(algo, clusters=clusters)
    if algo not in DEFAULT_BANDWIDTHS:
        require_unset(algo, bandwidth=bandwidth)
        return algo, None
    if clusters is not None:
        if len(clusters) == 0:
            raise OptionError("`clusters` must name at least one cluster.")
        for number in clusters:
            require_whole("clusters", number, least=1)
    if bandwidth is None:
        return algo, DEFAULT_BANDWIDTHS[algo]
    require_positive("bandwidth", bandwidth)
    return algo, float(bandwidth)


def require_limits(max_distance: float | None, max_gap: int | None) -> None:
    """Check the options of linking."""
    if max_distance is not None:
        require_positive("max_distance", max_distance)
    if max_gap is not None:
        require_whole("max_gap", max_gap, least=0)


def require_in_run(number: int, start: int, end: int | None, backward: bool) -> None:
    """Refuse a correction for a frame that the run would not reach."""
    require_whole("at", number, least=0)
    if number < start and not backward:
        raise OptionError(f"`at` names frame {number}, before `start` {start}. Add `backward`.")
    if end is not None and number > end:
        raise OptionError(f"`at` names frame {number}, after `end` {end}.")


class LazyFrame(NamedTuple):
    """A lazy frame converts a user's frame only where a method reads it."""

    image: Array  # as the user gave it
    stretch: Stretch

    @property
    def width(self) -> int:
        return int(self.image.shape[1])

    @property
    def height(self) -> int:
        return int(self.image.shape[0])

    def crop(self, rows: slice, columns: slice) -> Array:
        """Return a part as 8-bit RGB. It is a view, if the frame is that already."""
        return self.stretch.to_rgb8(as_pixels(self.image[rows, columns]))

    def whole(self) -> Array:
        """Return the whole frame as contiguous 8-bit RGB."""
        return np.ascontiguousarray(self.crop(_ALL, _ALL))


class Neighbours(NamedTuple):
    """A target's neighbours are the other targets in view, whose places it must keep off."""

    boxes: Array  # (n, 4)
    are_settled: Array  # whether each has been found in this frame already, or is as it last was
    own: Box | None  # the target's last box; None if it was lost

    def bar(self, box: Box) -> bool:
        """Tell whether another target has the better right to this box."""
        if not len(self.boxes):
            return False
        shared = overlaps(self.boxes, np.array([box]))
        kept = overlaps(np.array([self.own]), np.array([box]))[0] if self.own else 0
        is_takeover = shared > max(kept, _TAKEOVER_IOU)
        return bool((is_takeover | (self.are_settled & (shared > _SAME_IOU))).any())

    def joined_by(self, box: Box) -> "Neighbours":
        boxes, are_settled = np.vstack([self.boxes, box]), np.append(self.are_settled, True)
        return Neighbours(boxes, are_settled, self.own)


NO_NEIGHBOURS = Neighbours(np.zeros((0, 4)), np.zeros(0, bool), None)


class Occupancy:
    """The occupancy holds all targets' boxes, as they are found one after another in a frame."""

    def __init__(self, last: list[Box | None]) -> None:
        self._last = last
        self._before = np.array([box or (0, 0, 0, 0) for box in last], float).reshape(-1, 4)
        self._boxes, self._are_settled = self._before.copy(), np.zeros(len(last), bool)

    def neighbours_of(self, index: int) -> Neighbours:
        if len(self._last) == 1:
            return NO_NEIGHBOURS
        # This leaves out the target itself, and any that the user has put on top of it.
        is_other = overlaps(self._before, self._before[[index]]) <= _SAME_IOU
        return Neighbours(self._boxes[is_other], self._are_settled[is_other], self._last[index])

    def settle(self, index: int, box: Box | None) -> None:
        self._boxes[index], self._are_settled[index] = box or (0, 0, 0, 0), True


@dataclass(frozen=True)
class Step:
    """A step says where the target is in one frame.

    Attributes:
        box: (x, y, w, h) in pixels from the top left corner; finite, and within the frame.
        confidence: From 0 to 1: how well the box matches the target, against recent frames
            (fused) or the first one (the others), or how sure the mask is; 0 if lost.
        lost: True if the target was not found. The box is then the last one known.
        mask: (height, width) bool, from a tracker with masks, and else None. The box is then the
            mask's, and a lost target's mask is empty.

    Examples:
        >>> import numpy as np, segshift
        >>> frame = np.zeros((80, 120, 3), np.uint8)
        >>> frame[30:50, 20:40] = 250, 40, 40
        >>> step = segshift.Tracker(frame, (20, 30, 20, 20)).update(frame)
        >>> step.lost, step.mask
        (False, None)
    """

    box: Box
    confidence: float
    lost: bool
    mask: Mask | None = field(default=None, repr=False, compare=False)


class Steps(NamedTuple):
    """Several targets take these steps in one frame. Masks add labels from 1 and 8-bit opacity.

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
        """Return the target's box and the confidence in it, or None if it is lost."""
