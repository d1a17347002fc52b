"""`segshift.Tracker`: one interface to every tracking method."""

from collections.abc import Iterable, Sequence
from functools import cached_property

from numpy.typing import ArrayLike

from segshift._errors import InputError
from segshift._types import Box
from segshift.pixels._arrays import checked_image, with_mask
from segshift.pixels._stretch import Stretch
from segshift.tracking._boxes import checked_box, clip
from segshift.tracking._camshift import CamShift
from segshift.tracking._cell_shift import CellShift
from segshift.tracking._frame import LazyFrame
from segshift.tracking._options import DEFAULT_BANDWIDTHS, resolve_options
from segshift.tracking._step import Method, Step
from segshift.tracking._target import TargetClusters, describe_target, first_view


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

    Attributes:
        algo: The algorithm in use.
        bandwidth: The bandwidth in use; None for an algorithm without one.
        box: The latest box.
    """

    def __init__(
        self,
        first_frame: ArrayLike,
        box: Iterable[float],
        *,
        algo: str | None = None,
        bandwidth: float | None = None,
        clusters: Sequence[int] | None = None,
    ) -> None:
        self.algo, self.bandwidth = resolve_options(algo, bandwidth, clusters)
        pixels, usable = with_mask(first_frame, None)
        self._height, self._width = pixels.shape[:2]
        self._range = Stretch.of(pixels, usable)
        frame = LazyFrame(pixels, self._range)
        self.box: Box = checked_box(box, self._width, self._height)
        self._first_view = first_view(frame, self.box)
        self._cluster_bandwidth = bandwidth or DEFAULT_BANDWIDTHS["gridshift"]
        self._method: Method
        if self.bandwidth is None:
            self._method, self.target = CamShift(frame, self.box), None
        elif self.algo == "fused":
            from segshift.tracking.fused._fused import Fused  # spares the others SciPy's FFT

            self._method = Fused(frame, self.box, self.bandwidth)
        else:
            self.target, cells = describe_target(self._first_view, self.bandwidth, clusters)
            self._method = CellShift(frame, self.box, cells, resizes=self.algo == "gridshift")

    @cached_property
    def target(self) -> TargetClusters | None:
        """The colour clusters of the first box, for `clusters` to choose from; None for camshift.

        fused does not use them, and gives those that gridshift would find.
        """
        return describe_target(self._first_view, self._cluster_bandwidth, None)[0]

    def update(self, frame: ArrayLike) -> Step:
        """Find the target in the next frame, which has the size and type of the first."""
        image = checked_image(frame)
        if image.shape[:2] != (self._height, self._width):
            raise InputError(
                f"This frame is {image.shape[1]}x{image.shape[0]} pixels, but the first was "
                f"{self._width}x{self._height}."
            )
        found = self._method.locate(LazyFrame(image, Stretch(*self._range)))  # old pickles: a tuple
        if found is None:
            return Step(self.box, 0.0, lost=True)
        box, confidence = found
        self.box = clip(box, self._width, self._height)
        return Step(self.box, confidence, lost=False)
