"""`segshift.Tracker`: one interface to every tracking method."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np
from numpy.typing import ArrayLike

from segshift._errors import InputError
from segshift._types import Array, Box, Mask
from segshift.pixels._arrays import checked_image, require_mask_shape, with_mask
from segshift.pixels._stretch import Stretch
from segshift.segmentation.cutting._patch import joined
from segshift.tracking._boxes import box_around, checked_box, clip
from segshift.tracking._camshift import CamShift
from segshift.tracking._cell_shift import CellShift
from segshift.tracking._frame import LazyFrame
from segshift.tracking._options import DEFAULT_BANDWIDTHS, resolve_options
from segshift.tracking._step import Method, Step, Steps
from segshift.tracking._target import TargetClusters, describe_target, first_view

if TYPE_CHECKING:
    from segshift.tracking.masks._follower import Follower


class Tracker:
    """Follows one target through frames.

    Args:
        first_frame: (height, width, 3) RGB or (height, width) grey, of any real type.
        box: The target's (x, y, w, h) in it. A part outside the frame is cut off.
        algo: "fused" (colour cells and a correlation filter; by far the most accurate),
            "gridshift" (Algorithm 2 of Kumar, Ajani, Das and Mallipeddi, CVPR 2022),
            "meanshift++" (the same with a window of fixed size) or "camshift" (OpenCV's).
            If left out, "fused", or "gridshift" when `clusters` is given.
        bandwidth: The side of a colour cell, in colour spreads of the box and its surroundings.
            Larger tolerates more change in the target, and tells it less well from the rest.
        clusters: For gridshift and meanshift++, which colour clusters of the box are the target,
            numbered as in `target.labels`. If left out, those that are concentrated in the box.
        masks: Follow the target's outline, beginning with what `cut` finds in the box. For fused.

    Attributes:
        algo: The algorithm in use.
        bandwidth: The bandwidth in use; None for an algorithm without one.
        box: The latest box.
        mask: The latest mask, at first that of the first frame; None without masks.
    """

    # For pickles from before there were masks, too.
    mask: Mask | None = None
    _follower: "Follower | None" = None

    def __init__(
        self,
        first_frame: ArrayLike,
        box: Iterable[float],
        *,
        algo: str | None = None,
        bandwidth: float | None = None,
        clusters: Sequence[int] | None = None,
        masks: bool = False,
    ) -> None:
        self.algo, self.bandwidth = resolve_options(algo, bandwidth, clusters, masks=masks or None)
        frame = self._begin(first_frame, box, bandwidth)
        self._method: Method
        if self.bandwidth is None:
            self._method, self.target = CamShift(frame, self.box), None
        elif self.algo != "fused":
            self.target, cells = describe_target(self._first_view, self.bandwidth, clusters)
            self._method = CellShift(frame, self.box, cells, resizes=self.algo == "gridshift")
        elif masks:
            self._follow(frame, None)
        else:
            from segshift.tracking.fused._fused import Fused  # spares the others SciPy's FFT

            self._method = Fused(frame, self.box, self.bandwidth)

    @classmethod
    def from_mask(
        cls, first_frame: ArrayLike, mask: ArrayLike, *, bandwidth: float | None = None
    ) -> Self:
        """A tracker with masks, for all that is not 0 in a (height, width) mask."""
        inside = np.asarray(mask, bool)
        inside = np.asarray(inside.any(axis=2)) if inside.ndim == 3 else inside
        require_mask_shape(inside.shape, checked_image(first_frame).shape)
        if not inside.any():
            raise InputError("The mask is empty, so there is nothing to follow.")
        tracker = cls.__new__(cls)
        tracker.algo, tracker.bandwidth = resolve_options(None, bandwidth, None)
        tracker._follow(tracker._begin(first_frame, box_around(inside), bandwidth), inside)
        return tracker

    def _begin(self, image: ArrayLike, box: Iterable[float], bandwidth: float | None) -> LazyFrame:
        pixels, usable = with_mask(image, None)
        self._height, self._width = pixels.shape[:2]
        self._range = Stretch.of(pixels, usable)
        frame = LazyFrame(pixels, self._range)
        self.box: Box = checked_box(box, self._width, self._height)
        self._first_view = first_view(frame, self.box)
        self._cluster_bandwidth = bandwidth or DEFAULT_BANDWIDTHS["gridshift"]
        return frame

    def _follow(self, frame: LazyFrame, mask: Mask | None) -> None:
        from segshift.tracking.masks._follower import Follower

        assert self.bandwidth is not None
        self._follower = Follower(frame, self.box, mask, self.bandwidth)
        first_steps([self])

    @cached_property
    def target(self) -> TargetClusters | None:
        """The colour clusters of the first box, for `clusters` to choose from; None for camshift.

        fused does not use them, and gives those that gridshift would find.
        """
        return describe_target(self._first_view, self._cluster_bandwidth, None)[0]

    def update(self, frame: ArrayLike) -> Step:
        """Find the target in the next frame, which has the size and type of the first."""
        return next_steps([self], frame).steps[0]

    @staticmethod
    def update_all(trackers: Sequence["Tracker"], frame: ArrayLike) -> list[Step]:
        """`update` for several targets in one video. No two masks share a pixel."""
        return next_steps(trackers, frame).steps

    def _lazy(self, image: Array) -> LazyFrame:
        if image.shape[:2] != (self._height, self._width):
            raise InputError(
                f"This frame is {image.shape[1]}x{image.shape[0]} pixels, but the first was "
                f"{self._width}x{self._height}."
            )
        return LazyFrame(image, Stretch(*self._range))  # old pickles hold a tuple

    def _step(self, found: tuple[Box, float] | None, mask: Mask | None = None) -> Step:
        self.mask = mask
        if found is None:
            return Step(self.box, 0.0, True, mask)
        self.box = clip(found[0], self._width, self._height)
        return Step(self.box, found[1], False, mask)


def first_steps(trackers: Sequence[Tracker]) -> Steps:
    """What new trackers say of their first frame."""
    if not (patches := [one._follower.first for one in trackers if one._follower]):
        return Steps([Step(one.box, 1.0, lost=False) for one in trackers])
    labels, opacity = joined(patches, (trackers[0]._height, trackers[0]._width))
    masks = (labels == place for place in range(1, len(trackers) + 1))
    steps = [
        one._step((box_around(mask), 1.0) if mask.any() else None, mask)
        for one, mask in zip(trackers, masks, strict=True)
    ]
    return Steps(steps, labels, opacity)


def next_steps(trackers: Sequence[Tracker], frame: ArrayLike) -> Steps:
    image = checked_image(frame)
    frames = {one: one._lazy(image) for one in trackers}
    steps = {one: one._step(one._method.locate(frames[one])) for one in frames if not one._follower}
    labels = opacity = None
    if followers := {one: one._follower for one in trackers if one._follower}:
        patches = [follower.propose(frames[one]) for one, follower in followers.items()]
        labels, opacity = joined(patches, image.shape)
        for place, (one, follower) in enumerate(followers.items(), 1):
            mask, confidence = labels == place, follower.accept(frames[one], labels, place)
            steps[one] = one._step((box_around(mask), confidence) if mask.any() else None, mask)
    return Steps([steps[one] for one in trackers], labels, opacity)
