"""`segshift.Tracker`: one interface to every tracking method."""

from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from segshift._errors import InputError
from segshift._pixels import as_pixels, display_range, to_rgb8
from segshift.tracking._boxes import checked_box, clip
from segshift.tracking._camshift import CamShift
from segshift.tracking._cell_shift import CellShift
from segshift.tracking._options import resolve_options
from segshift.tracking._step import Box, Method, Step
from segshift.tracking._target import TargetClusters, describe_target


class Tracker:
    """Follows one target through frames.

    Args:
        first_frame: (height, width, 3) RGB or (height, width) grey, of any real type.
        box: The target's (x, y, w, h) in it. A part outside the frame is cut off.
        algo: "gridshift" (Algorithm 2 of Kumar, Ajani, Das and Mallipeddi, CVPR 2022),
            "meanshift++" (the same with a window of fixed size) or "camshift" (OpenCV's).
            If left out, "gridshift"; name one to be safe from a change of default.
        bandwidth: The side of a colour cell, in colour spreads of the box and its surroundings.
            Larger tolerates more change in the target, and tells it less well from the rest.
        clusters: Which colour clusters of the box are the target, numbered as in
            `target.labels`. If left out, those that are concentrated in the box.

    Attributes:
        algo: The algorithm in use.
        bandwidth: The bandwidth in use; None for an algorithm without one.
        box: The latest box.
        target: The clusters of the first box; None for an algorithm without them.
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
        pixels = as_pixels(first_frame)
        self._height, self._width = pixels.shape[:2]
        self._range = display_range(pixels)
        frame = np.ascontiguousarray(to_rgb8(pixels, self._range))
        self.box: Box = checked_box(box, self._width, self._height)
        self.target: TargetClusters | None = None
        self._method: Method
        if self.bandwidth is None:
            self._method = CamShift(frame, self.box)
        else:
            self.target, cells = describe_target(frame, self.box, self.bandwidth, clusters)
            self._method = CellShift(frame, self.box, cells, resizes=self.algo == "gridshift")

    def update(self, frame: ArrayLike) -> Step:
        """Find the target in the next frame, which has the size and type of the first."""
        pixels = as_pixels(frame)
        if pixels.shape[:2] != (self._height, self._width):
            raise InputError(
                f"This frame is {pixels.shape[1]}x{pixels.shape[0]} pixels, but the first was "
                f"{self._width}x{self._height}."
            )
        found = self._method.locate(np.ascontiguousarray(to_rgb8(pixels, self._range)))
        if found is None:
            return Step(self.box, 0.0, lost=True)
        box, confidence = found
        self.box = clip(box, self._width, self._height)
        return Step(self.box, confidence, lost=False)
