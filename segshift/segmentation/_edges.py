"""Find a cut-out's exact edge: enlarge a coarse mask along the image's edges.

The mask grows in steps of two, and at each a network moves its edge onto the image's. The work is
done in small tiles along the edge, so it grows with length and not with area.
"""

import math

import cv2
import numpy as np

from segshift._runtime._parallel import in_parallel, spans
from segshift._types import Array
from segshift.networks._network import FITTED, Network, probability
from segshift.pixels._colour_spaces import lab_planes
from segshift.pixels._windows import Window
from segshift.segmentation._outline import (
    View,
    colour_cells,
    depth_to_space,
    halved,
    space_to_depth,
)

_CORE, MARGIN = 32, 8
TILE = _CORE + 2 * MARGIN
_TILES_IN_A_STACK = 12

EDGE_NETWORK = Network(FITTED / "edges.onnx", ["inside"])
FIRST_SIDES = 176, 352  # the root of the first level's area lies between these
_NEARLY = 0.03  # an opacity this near to 0 or 1 is taken for it
_SOFT_REACH = 1.0  # pixels
_LEEWAY = 2  # pixels beyond the soft part of an edge, which is as far as it moves at one level
_FAINT_CONTRAST = 0.01  # a squared contrast, in colour spreads, that tells little


def pyramid(picture: Array) -> list[Array]:
    """Return the picture at each level, smallest first. A small picture is enlarged."""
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
    """Return a level's 8-bit opacity, from the coarser level's and each colour cell's odds."""
    earlier = cv2.resize(coarser, picture.shape[1::-1])
    alpha = earlier.copy()

    def snap(cores: list[Window]) -> None:
        hint = stacked(earlier, cores)
        (odds_found,) = EDGE_NETWORK.run(planes(stacked(picture, cores), hint, view, odds))
        found = depth_to_space(to_opacity(probability(odds_found)))
        is_near = cv2.dilate(cv2.inRange(hint, 1, 254), np.ones((2 * _LEEWAY + 1,) * 2, np.uint8))
        unstack(_narrowed(np.where(is_near, found, hint)), cores, alpha)

    in_parallel(snap, edge_tiles(earlier))
    return alpha


def _narrowed(alpha: Array) -> Array:
    """Return the opacity, soft only near the edge. Further off, partial opacity is mere doubt."""
    inside = cv2.inRange(alpha, 128, 255)
    share = cv2.GaussianBlur(inside, (0, 0), _SOFT_REACH)
    # Each pixel keeps its side, so the mask and its thin parts stay as they are.
    rest = 255 - share
    least, most = np.maximum(255 - cv2.add(rest, rest), 128), np.minimum(cv2.add(share, share), 127)
    return np.where(inside, np.maximum(alpha, least), np.minimum(alpha, most))


def planes(picture: Array, earlier: Array, view: View, odds: Array) -> Array:
    """Return the network's half-size input, from 8-bit RGB and opacity and the cells' odds."""
    colours = view.centred(lab_planes(picture))
    fine, coarse = space_to_depth(colours), np.array([halved(plane) for plane in colours])
    alpha = halved(earlier) / np.float32(255)
    inside, outside = side_colours(coarse, alpha, MARGIN // 2)
    # Where each pixel lies on the line from the background's colour to the object's.
    line = inside - outside
    contrast = np.einsum("cyx,cyx->yx", line, line)
    along = np.einsum("pcyx,cyx->pyx", fine - (inside + outside) / 2, line)
    mixture = np.clip(along * (2 / (contrast + _FAINT_CONTRAST)), -2, 2)
    local = 2 * alpha - 1, np.sqrt(contrast), *coarse[1:]
    return np.concatenate([fine[:, 0], mixture, space_to_depth(odds[colour_cells(colours)]), local])


def to_opacity(shares: Array) -> Array:
    levels = (shares - _NEARLY) * (255 / (1 - 2 * _NEARLY)) + 0.5
    opacity: Array = np.clip(levels, 0, 255).astype(np.uint8)
    return opacity


def edge_tiles(alpha: Array) -> list[list[Window]]:
    """Return the cores of the tiles with partial 8-bit opacity, in groups that fill a stack."""
    height, width = alpha.shape
    is_soft = np.pad(cv2.inRange(alpha, 1, 254), [(0, -height % _CORE), (0, -width % _CORE)])
    rows = is_soft.reshape(-1, _CORE, is_soft.shape[1]).max(axis=1)
    corners = np.argwhere(rows.reshape(len(rows), -1, _CORE).max(axis=2)) * _CORE
    cores = [Window(slice(y, y + _CORE), slice(x, x + _CORE)) for y, x in corners.tolist()]
    return [cores[span] for span in spans(len(cores), _TILES_IN_A_STACK)]


def stacked(image: Array, cores: list[Window]) -> Array:
    """Return the tiles below one another. Stacks have one size, for which a network is set up."""
    stack = np.zeros((_TILES_IN_A_STACK, TILE, TILE, *image.shape[2:]), image.dtype)
    for tile, core in zip(stack, cores, strict=False):
        part = image[core.around(MARGIN, image.shape)]
        top, left = (max(MARGIN - start, 0) for start in core.corner)
        missing = top, TILE - top - part.shape[0], left, TILE - left - part.shape[1]
        tile[:] = cv2.copyMakeBorder(part, *missing, cv2.BORDER_REPLICATE)
    return stack.reshape(-1, *stack.shape[2:])


def unstack(stack: Array, cores: list[Window], image: Array) -> None:
    """Write the cores back into an image."""
    for tile, core in zip(stack.reshape(-1, TILE, *stack.shape[1:]), cores, strict=False):
        height, width = image[core].shape[:2]
        image[core] = tile[MARGIN : MARGIN + height, MARGIN : MARGIN + width]


def side_colours(colours: Array, alpha: Array, reach: int) -> tuple[Array, Array]:
    """Return the local mean colours of object and background, for 3 planes and alpha up to 1.

    Mixed pixels count only where there are no pure ones.
    """

    def mean(share: Array) -> Array:
        weights = np.square(np.square(share * share)) + np.float32(1e-4)
        size = 2 * reach + 1, 2 * reach + 1
        sums = np.array([cv2.blur(plane * weights, size) for plane in colours])
        means: Array = sums / cv2.blur(weights, size)
        return means

    return mean(alpha), mean(1 - alpha)
