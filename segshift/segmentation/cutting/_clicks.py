"""Obeying a click that the networks did not."""

import cv2
import numpy as np

from segshift._types import Array
from segshift.pixels._colour_spaces import lab_planes
from segshift.pixels._windows import Window
from segshift.segmentation.cutting._cues import path_costs, step_costs
from segshift.segmentation.cutting._hints import Hints
from segshift.segmentation.cutting._view import View

_CONVINCED = 4  # log odds
_EVEN_STEP = 0.005  # what a path pays for a pixel of even colour
_RADIUS = 16  # pixels; a path across even colour ends before that
_REACH = 0.3  # the cost of the paths that end at the patch's edge


def persuaded(odds: Array, view: View, keep: Array, drop: Array) -> Array:
    """A view's log odds, moved over the whole surface that a doubted point lies on."""
    for points, sign in (keep, 1), (drop, -1):
        for point in points:
            agreement = sign * odds[int(point[1]), int(point[0])]
            if agreement < _CONVINCED / 2:
                surface = cv2.resize(view.reach(point[None], _EVEN_STEP), odds.shape)
                odds = odds + sign * (_CONVINCED - agreement) * surface
    return odds


def obey(alpha: Array, picture: Array, view: View, hints: Hints) -> None:
    """Where 8-bit opacity contradicts a point, change the patch of like colour around it."""
    for points, is_kept in (hints.keep, True), (hints.drop, False):
        for x, y in points.astype(int).tolist():
            if (alpha[y, x] > 127) != is_kept:
                window = Window(slice(y, y + 1), slice(x, x + 1)).around(_RADIUS, alpha.shape)
                seed = np.zeros(window.shape, bool)
                seed[y - window.rows.start, x - window.columns.start] = True
                costs = path_costs(step_costs(view.centred(lab_planes(picture[window]))), seed)
                patch = np.clip(128 + 2000 * (_REACH - costs), 0, 255).astype(np.uint8)
                alpha[window] = (
                    cv2.max(alpha[window], patch) if is_kept else cv2.min(alpha[window], ~patch)
                )
