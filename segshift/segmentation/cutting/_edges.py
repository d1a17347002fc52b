"""Enlarging a coarse mask in steps of two. At each, a network moves its edge onto the image's."""

import math

import cv2
import numpy as np

from segshift._runtime._parallel import in_parallel
from segshift._types import Array
from segshift.networks._network import FITTED, Network, probability
from segshift.pixels._colour_spaces import lab_planes
from segshift.pixels._windows import Window
from segshift.segmentation.cutting._band import MARGIN, band, side_colours, stacked, unstack
from segshift.segmentation.cutting._cues import colour_cells
from segshift.segmentation.cutting._view import View, folded, halved, unfolded

NETWORK = Network(FITTED / "edges.onnx", ["inside"])
FIRST_SIDES = 176, 352  # the root of the first level's area lies between these
_NEARLY = 0.03  # an opacity this near to 0 or 1 is taken for it
_SOFT_REACH = 1.0  # pixels
_STRIDE = 2  # pixels beyond the soft part of an edge, which is as far as it moves at one level
_FAINT = 0.01  # a squared contrast, in colour spreads, that tells little


def pyramid(picture: Array) -> list[Array]:
    """The picture at each level, from the first and smallest. A small one is enlarged."""
    levels = [picture]
    while (side := math.sqrt(levels[0].size / 3)) > FIRST_SIDES[1]:
        levels.insert(0, _scaled(levels[0], 0.5, cv2.INTER_LINEAR))
    if side < FIRST_SIDES[0]:
        return [_scaled(picture, FIRST_SIDES[0] / side, cv2.INTER_CUBIC)]
    return levels


def _scaled(picture: Array, scale: float, method: int) -> Array:
    size = [math.ceil(scale * side) for side in picture.shape[1::-1]]
    return cv2.resize(picture, size, interpolation=method)


def snapped(picture: Array, coarser: Array, view: View, odds: Array) -> Array:
    """A level's 8-bit opacity, from that of the level before and each colour cell's odds."""
    earlier = cv2.resize(coarser, picture.shape[1::-1])
    alpha = earlier.copy()

    def snap(cores: list[Window]) -> None:
        hint = stacked(earlier, cores)
        (odds_found,) = NETWORK.run(planes(stacked(picture, cores), hint, view, odds))
        found = unfolded(to_opacity(probability(odds_found)))
        is_near = cv2.dilate(cv2.inRange(hint, 1, 254), np.ones((2 * _STRIDE + 1,) * 2, np.uint8))
        unstack(_narrowed(np.where(is_near, found, hint)), cores, alpha)

    in_parallel(snap, band(earlier))
    return alpha


def _narrowed(alpha: Array) -> Array:
    """Soft only near the edge. Further from it, partial opacity is mere doubt."""
    inside = cv2.inRange(alpha, 128, 255)
    share = cv2.GaussianBlur(inside, (0, 0), _SOFT_REACH)
    # Each pixel keeps its side, so the mask and its thin parts stay as they are.
    rest = 255 - share
    least, most = np.maximum(255 - cv2.add(rest, rest), 128), np.minimum(cv2.add(share, share), 127)
    return np.where(inside, np.maximum(alpha, least), np.minimum(alpha, most))


def planes(picture: Array, earlier: Array, view: View, odds: Array) -> Array:
    """The network's input, at half size, from 8-bit RGB and opacity and each colour cell's odds."""
    colours = view.centred(lab_planes(picture))
    fine, coarse = folded(colours), np.array([halved(plane) for plane in colours])
    alpha = halved(earlier) / np.float32(255)
    inside, outside = side_colours(coarse, alpha, MARGIN // 2)
    # Where each pixel lies on the line from the background's colour to the object's.
    line = inside - outside
    contrast = np.einsum("cyx,cyx->yx", line, line)
    along = np.einsum("pcyx,cyx->pyx", fine - (inside + outside) / 2, line)
    mixture = np.clip(along * (2 / (contrast + _FAINT)), -2, 2)
    local = 2 * alpha - 1, np.sqrt(contrast), *coarse[1:]
    return np.concatenate([fine[:, 0], mixture, folded(odds[colour_cells(colours)]), local])


def to_opacity(shares: Array) -> Array:
    levels = (shares - _NEARLY) * (255 / (1 - 2 * _NEARLY)) + 0.5
    opacity: Array = np.clip(levels, 0, 255).astype(np.uint8)
    return opacity
