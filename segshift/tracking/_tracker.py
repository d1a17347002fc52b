"""`segshift.Tracker` is the one interface to every tracking method."""

from collections.abc import Collection, Iterable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np
from numpy.typing import ArrayLike

from segshift._errors import InputError, OptionError
from segshift._moved import renaming
from segshift._types import Array, Box, Labels, Mask
from segshift.pixels._image import checked_image, require_mask_shape, with_mask
from segshift.pixels._ranges import Stretch
from segshift.pixels._windows import box_around, checked_box, clip
from segshift.segmentation._cutting import NOTHING, joined
from segshift.tracking._cell_shift import (
    CamShift,
    CellShift,
    TargetClusters,
    describe_target,
    first_view,
)
from segshift.tracking._methods import (
    DEFAULT_BANDWIDTHS,
    LazyFrame,
    Method,
    Occupancy,
    Step,
    Steps,
    resolve_options,
)

if TYPE_CHECKING:
    from segshift.tracking._masks import MaskTracker


class Tracker:
    """A tracker follows one target through frames.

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

    Examples:
        >>> import numpy as np, segshift
        >>> frame = np.zeros((80, 120, 3), np.uint8)
        >>> frame[30:50, 20:40] = 250, 40, 40
        >>> tracker = segshift.Tracker(frame, (20, 30, 20, 20))
        >>> round(tracker.update(np.roll(frame, 4, axis=1)).box[0])
        24
    """

    # For pickles of earlier releases, too.
    _confidence: float | None = 1.0  # the latest; None if lost
    mask: Mask | None = None
    _mask_tracker: "MaskTracker | None" = None
    __setstate__ = renaming(_follower="_mask_tracker")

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
        self._calibrate(first_frame, bandwidth)
        self._begin(first_frame, box, None, clusters, masks=masks)

    @classmethod
    def from_mask(
        cls, first_frame: ArrayLike, mask: ArrayLike, *, bandwidth: float | None = None
    ) -> Self:
        """Return a tracker with masks, for all that is not 0 in a (height, width) mask."""
        tracker = cls.__new__(cls)
        tracker.algo, tracker.bandwidth = resolve_options(None, bandwidth, None)
        tracker._calibrate(first_frame, bandwidth)
        tracker.reset(first_frame, mask=mask)
        return tracker

    def reset(
        self, frame: ArrayLike, box: Iterable[float] | None = None, mask: ArrayLike | None = None
    ) -> Step:
        """Set the target anew in a frame, by a box or by a mask, and return that frame's step.

        All that was learnt of its appearance is dropped, and colour clusters are chosen again. The
        next `update` takes the following frame. Given a mask, a tracker has masks from then on.
        """
        if (box is None) == (mask is None):
            raise OptionError("Give either `box` or `mask`, to say where the target is.")
        inside = None
        if mask is not None:
            resolve_options(self.algo, None, None, mask=mask)
            inside = np.asarray(mask, bool)
            inside = np.asarray(inside.any(axis=2)) if inside.ndim == 3 else inside
            require_mask_shape(inside.shape, checked_image(frame).shape)
            if not inside.any():
                raise InputError("The mask is empty, so there is nothing to follow.")
            box = box_around(inside)
        assert box is not None
        return self._begin(
            frame, box, inside, None, masks=bool(self._mask_tracker) or mask is not None
        )

    def _calibrate(self, image: ArrayLike, bandwidth: float | None) -> None:
        """Take the size and the range of all frames from the first."""
        pixels, usable = with_mask(image, None)
        self._height, self._width = pixels.shape[:2]
        self._range = Stretch.of(pixels, usable)
        self._cluster_bandwidth = bandwidth or DEFAULT_BANDWIDTHS["gridshift"]

    def _begin(
        self,
        image: ArrayLike,
        box: Iterable[float],
        mask: Mask | None,
        clusters: Sequence[int] | None,
        *,
        masks: bool,
    ) -> Step:
        frame = self._lazy(checked_image(image))
        self.box: Box = checked_box(box, self._width, self._height)
        self._first_view = first_view(frame, self.box)
        vars(self).pop("target", None)
        self._method: Method
        if self.bandwidth is None:
            self._method, self.target = CamShift(frame, self.box), None
        elif self.algo != "fused":
            self.target, cells = describe_target(self._first_view, self.bandwidth, clusters)
            self._method = CellShift(frame, self.box, cells, resizes=self.algo == "gridshift")
        elif masks:
            from segshift.tracking._masks import MaskTracker

            self._mask_tracker = MaskTracker(frame, self.box, mask, self.bandwidth)
        else:
            from segshift.tracking._fused import Fused  # spares the others SciPy's FFT

            self._method = Fused(frame, self.box, self.bandwidth)
        return next_steps([self], frame.image, given=[self]).present[0]

    @cached_property
    def target(self) -> TargetClusters | None:
        """Return the first box's colour clusters, for `clusters` to name; None for camshift.

        fused does not use them, and gives those that gridshift would find.
        """
        return describe_target(self._first_view, self._cluster_bandwidth, None)[0]

    def update(self, frame: ArrayLike) -> Step:
        """Return the target's step in the next frame, which has the first's size and type."""
        return next_steps([self], frame).present[0]

    @staticmethod
    def update_all(trackers: Sequence["Tracker"], frame: ArrayLike) -> list[Step]:
        """Update several trackers of one video together, and return their steps in order.

        No two settle on one object, and no two masks share a pixel.
        """
        return next_steps(trackers, frame).present

    def _lazy(self, image: Array) -> LazyFrame:
        if image.shape[:2] != (self._height, self._width):
            raise InputError(
                f"This frame is {image.shape[1]}x{image.shape[0]} pixels, but the first was "
                f"{self._width}x{self._height}."
            )
        return LazyFrame(image, Stretch(*self._range))  # old pickles hold a tuple

    def _claim(self) -> tuple[Box, float] | None:
        """Return the box that the other targets keep clear of and how sure it is; None if lost."""
        if self._mask_tracker:
            return self._mask_tracker.claim
        return None if self._confidence is None else (self.box, self._confidence)

    def _step(self, found: tuple[Box, float] | None, mask: Mask | None = None) -> Step:
        self.mask, self._confidence = mask, found[1] if found else None
        if found is None:
            return Step(self.box, 0.0, True, mask)
        self.box = clip(found[0], self._width, self._height)
        return Step(self.box, found[1], False, mask)


def next_steps(
    trackers: Sequence[Tracker | None], frame: ArrayLike, given: Collection[Tracker] = ()
) -> Steps:
    """Find all targets in a frame. Those that were `given` in this very frame stay where they are.

    None stands for a target that has not entered yet.
    """
    image = checked_image(frame)
    frames = {one: one._lazy(image) for one in trackers if one}
    steps = {one: one._step((one.box, 1.0)) for one in given}
    patches = {one: one._mask_tracker.first for one in given if one._mask_tracker}
    claims = [one._claim() for one in frames]
    occupancy = Occupancy([claim and claim[0] for claim in claims])
    # The surest go first: of two that meet, the one behind is the less like itself.
    ranks = [claim[1] if claim else -1 for claim in claims]
    turns = sorted(enumerate(frames), key=lambda pair: (pair[1] not in given, -ranks[pair[0]]))
    for index, one in turns:
        if one not in given and one._mask_tracker:
            patches[one] = one._mask_tracker.propose(frames[one], occupancy.neighbours_of(index))
        elif one not in given:
            steps[one] = one._step(one._method.locate(frames[one], occupancy.neighbours_of(index)))
        occupancy.settle(index, (claim := one._claim()) and claim[0])

    def labelled(chosen: Collection[Tracker]) -> tuple[Labels, Array]:
        own = [patches.get(one, NOTHING) if one and one in chosen else NOTHING for one in trackers]
        return joined(own, image.shape)

    labels = opacity = None
    if patches:
        labels, opacity = labelled(frames)
        if 0 < len(given) < len(frames):  # the user's word goes before any tracker's
            labels = np.where(firm := labelled(given)[0], firm, labels)
        for label, its in enumerate(trackers, 1):
            if its and its._mask_tracker:
                mask = labels == label
                sure = 1.0 if its in given else its._mask_tracker.accept(frames[its], labels, label)
                steps[its] = its._step((box_around(mask), sure) if mask.any() else None, mask)
    return Steps([steps[one] if one else None for one in trackers], labels, opacity)
