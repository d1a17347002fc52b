"""The target's colours: how much denser each of GridShift's cells is in it than around it."""

import cv2
import numpy as np

from segshift._runtime._jit import lean_vector_kernel
from segshift._types import Array, Box, f32, u32
from segshift.pixels._windows import window as box_window
from segshift.tracking._frame import LazyFrame
from segshift.tracking._target import cell_keys
from segshift.tracking.fused._window import BLOCKS, CENTRE, Pose, Window

SAMPLES = 2  # colours along a block's side
_FINEST_SIDE = 8.0  # levels; finer cells split a surface by its noise
_RING = 0.5  # the thickness of the surroundings, in target sizes
_UNSEEN_LIKELIHOOD, _UNSEEN_DENSITY = 0.3, 1e-4  # the prior for a colour that neither has shown
_SURVEY = 128  # samples along a side of the region that `likeliest_place` looks over


def patch_weights(window: Window) -> Array:
    """For a patch that is reduced to SAMPLES pixels a block."""
    offsets = (np.arange(BLOCKS * SAMPLES) + 0.5) / SAMPLES - (CENTRE + 0.5)
    return np.array([window.ellipse(offsets), window.ring(offsets, _RING)])


class ColourModel:
    """Takes `colours`, small 8-bit RGB pictures. `weights` say which of their pixels are the
    target, and which its surroundings."""

    def __init__(self, weights: Array, colours: Array, bandwidth: float) -> None:
        used = weights.any(axis=0)
        self._places = np.argwhere(used)
        self._weights = (weights[:, used] / weights.sum(axis=(1, 2))[:, None]).astype(np.float32)
        spread = float(np.sqrt(colours[used].var(axis=0).mean()))
        self._keys, cells = cell_keys(max(bandwidth * spread, _FINEST_SIDE))
        self._densities = np.zeros((2, cells), np.float32)  # in the target, and around it
        self.learn(colours, (0, 0), 1.0)

    def learn(self, colours: Array, shift: tuple[float, float], rate: float) -> None:
        """Blend in a patch whose target lies `shift` blocks from the centre."""
        places = self._places + np.array([round(SAMPLES * shift[1]), round(SAMPLES * shift[0])])
        _blend_in(self._densities, self._keys, colours, places, self._weights, rate)

    def likelihood(self, colours: Array) -> Array:
        """For each pixel, from 0 to 1: whether its colour is the target's."""
        likelihood = np.empty(colours.shape[:2], np.float32)
        _look_up(self._densities, self._keys, colours, likelihood)
        return likelihood

    def likeliest_place(self, frame: LazyFrame, region: Box, like: Pose) -> Pose:
        """Where in a region the target's colours gather in a spot of its size."""
        rows, columns = box_window(region)
        down, across = (-(-(span.stop - span.start) // _SURVEY) for span in (rows, columns))
        samples = frame.crop(
            slice(rows.start, rows.stop, down), slice(columns.start, columns.stop, across)
        )
        likelihood = self.likelihood(np.ascontiguousarray(samples))
        w, h = (2 * int(side / 2) + 1 for side in (like.width / across, like.height / down))
        inside = cv2.blur(likelihood, (w, h), borderType=cv2.BORDER_CONSTANT)
        around = cv2.blur(likelihood, (2 * w + 1, 2 * h + 1))  # or any wide surface would win
        column, row = cv2.minMaxLoc(inside - around)[3]
        return like._replace(x=columns.start + column * across, y=rows.start + row * down)


@lean_vector_kernel
def _blend_in(
    densities: Array, keys: Array, colours: Array, places: Array, weights: Array, rate: float
) -> None:
    for side in range(len(densities)):
        for index in range(densities.shape[1]):
            # Faded cells go to 0, not through the slow subnormal numbers.
            density = densities[side, index]
            densities[side, index] = density * f32(1 - rate) if density > f32(1e-20) else f32(0)
    for index in range(len(places)):
        row, column = places[index, 0], places[index, 1]
        if 0 <= row < colours.shape[0] and 0 <= column < colours.shape[1]:
            y, x = u32(row), u32(column)
            cell = keys[0, colours[y, x, 0]] + keys[1, colours[y, x, 1]] + keys[2, colours[y, x, 2]]
            densities[0, cell] += f32(rate) * weights[0, index]
            densities[1, cell] += f32(rate) * weights[1, index]


@lean_vector_kernel
def _look_up(densities: Array, keys: Array, colours: Array, likelihood: Array) -> None:
    for y in range(colours.shape[0]):
        for x in range(colours.shape[1]):
            cell = keys[0, colours[y, x, 0]] + keys[1, colours[y, x, 1]] + keys[2, colours[y, x, 2]]
            inside = densities[0, cell] + f32(_UNSEEN_LIKELIHOOD * _UNSEEN_DENSITY)
            total = densities[0, cell] + densities[1, cell] + f32(_UNSEEN_DENSITY)
            likelihood[y, x] = inside / total
