"""Where the target's four sides are: a very small network's look around the box."""

from copy import deepcopy
from typing import NamedTuple

import cv2
import numpy as np

from segshift._types import Array
from segshift.networks._network import FITTED, Network
from segshift.segmentation._outline import folded, halved, mirrored
from segshift.tracking.fused._colour import ColourModel

NETWORK = Network(FITTED / "sides.onnx", ["sides"])
SIDE = 64  # of a glance; the box is its middle half
_LEAST_CONTRAST, _CHROMA_UNIT, _CHANGE_UNIT = 6, 20, 4  # in 8-bit levels
_ONE_PATCH = 0.97  # of the pixels that have the target's colours
_LOOSE, _GRADUAL = 0.13, 0.2  # how far off a patch's sides may be: at first, and later

# From the box's middle, in its size.
_OFFSETS = (np.arange(SIDE, dtype=np.float32) + 0.5) / SIDE * 2 - 1
EDGES = np.array([-0.5, -0.5, 0.5, 0.5])  # the box's own left, top, right and bottom
PLACES = _OFFSETS.reshape(-1, 2).mean(axis=1)
_RAMPS = np.array(np.meshgrid(2 * PLACES, 2 * PLACES))
_FROM_MIDDLE = np.maximum(abs(_OFFSETS), abs(_OFFSETS[:, None]))
_ELLIPSE = np.maximum(1 - 4 * (_OFFSETS**2 + _OFFSETS[:, None] ** 2), 0)
_WEIGHTS = np.array([_ELLIPSE, _FROM_MIDDLE > 0.55])
_INSIDE_LESS_AROUND = _WEIGHTS[0] / _WEIGHTS[0].sum() - _WEIGHTS[1] / _WEIGHTS[1].sum()
_BOX = (slice(SIDE // 8, 3 * SIDE // 8),) * 2  # at half size
_SURROUNDINGS = np.interp(_FROM_MIDDLE, [0.3, 0.6, 0.75, 1], [0, 1, 1, 0]).astype(np.float32)


def glance(image: Array, corners: Array) -> Array:
    """The 8-bit RGB around a box, given as left, top, right and bottom."""
    start, end = corners.reshape(2, 2)
    step = (end - start) / SIDE  # for twice the size, against aliasing
    matrix = np.column_stack([np.diag(step), start - (end - start) / 2 + step / 2 - 0.5])
    way, edge = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP, cv2.BORDER_REPLICATE
    return halved(cv2.warpAffine(image, matrix, (2 * SIDE, 2 * SIDE), flags=way, borderMode=edge))


class Finding(NamedTuple):
    shifts: Array  # how far left, top, right and bottom are off, in the box's size
    deviation: float  # of those
    log_odds: float  # that the box holds the first frame's target at all


class SideFinder:
    """All its pictures are glances. That of the first frame shows what the box should hold."""

    _is_mirrored = False
    _first_outline: Array | None = None

    def __init__(self, first: Array, bandwidth: float) -> None:
        self._first_colours = ColourModel(_WEIGHTS, first, bandwidth)
        self._colours = deepcopy(self._first_colours)
        grey, chroma = _grey_and_chroma(first)
        self._first = halved((grey - grey.mean()) / _contrast(grey)), *chroma
        self.first_contrast = self.colour_contrast(first)
        self._first_outline = self._outline(first, EDGES, _LOOSE)

    def colour_contrast(self, picture: Array) -> float:
        """How much likelier the first frame's colours are in the box than around it."""
        return float(np.vdot(self._first_colours.likelihood(picture), _INSIDE_LESS_AROUND))

    def likeness(self, picture: Array) -> float:
        """The correlation of the box's brightness with the first frame's."""
        grey = halved(cv2.cvtColor(picture, cv2.COLOR_RGB2GRAY).astype(np.float32))
        return cv2.matchTemplate(grey[_BOX], self._first[0][_BOX], cv2.TM_CCOEFF_NORMED).item()

    def learn(self, picture: Array, rate: float) -> None:
        self._colours.learn(picture, (0, 0), rate)

    def find(self, now: Array, before: Array) -> Finding:
        planes = self.planes(now, before)
        # A slight lean to one side would add up, so every other look is in a mirror.
        self._is_mirrored = not self._is_mirrored
        found = _in_mirror(planes) if self._is_mirrored else NETWORK.run(planes)[0]
        maps = np.exp(found[:4], dtype=np.float64)
        shares = np.array([maps[side].sum(axis=side % 2) for side in range(4)])
        shares /= shares.sum(axis=1, keepdims=True)
        means = shares @ PLACES
        variance = float(np.mean(shares @ PLACES**2 - means**2))
        shifts = means - EDGES
        if (first := self._first_outline) is not None:
            outline = self._outline(now, first, _GRADUAL)
            shifts = shifts if outline is None else outline - first
        return Finding(shifts, max(variance, 0) ** 0.5, float(found[5].mean()))

    def _outline(self, picture: Array, expected: Array, reach: float) -> Array | None:
        """Return the sides of the target's colours, if those form one patch where expected."""
        is_own = cv2.blur(self._first_colours.likelihood(picture), (3, 3)) > 0.5
        patches = cv2.connectedComponentsWithStats(is_own.view(np.uint8))[2][1:]
        if not len(patches):
            return None
        x, y, width, height, area = patches[patches[:, -1].argmax()]
        sides = np.array([x, y, x + width, y + height]) / SIDE * 2 - 1
        is_plain = area > _ONE_PATCH * is_own.sum() and abs(sides - expected).max() < reach
        return sides if is_plain else None

    def planes(self, now: Array, before: Array) -> Array:
        """`before` is of the last frame, around its own box."""
        grey, chroma = _grey_and_chroma(now)
        earlier = cv2.cvtColor(before, cv2.COLOR_RGB2GRAY).astype(np.float32)
        mean, contrast = grey.mean(), _contrast(grey)
        # What moves with the box is still in the first, and the background in the second.
        changes = (cv2.absdiff(grey, one) for one in (earlier, _aligned(earlier, grey)))
        colours = (model.likelihood(now) for model in (self._first_colours, self._colours))
        return np.array(
            [
                *folded((grey - mean) / contrast),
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
    """Run the network on the mirrored glance, and turn its answer back."""
    planes[:-2] = mirrored(planes[:-2], folded_at=(0,))  # the two ramps stay
    (found,) = NETWORK.run(planes)
    return found[[2, 1, 0, 3, 4, 5], :, ::-1]  # left for right


def _grey_and_chroma(picture: Array) -> tuple[Array, list[Array]]:
    grey, *chroma = cv2.split(cv2.cvtColor(picture, cv2.COLOR_RGB2YCrCb).astype(np.float32))
    return grey, [(halved(one) - 128) / _CHROMA_UNIT for one in chroma]


def _contrast(grey: Array) -> float:
    return float(grey.std()) + _LEAST_CONTRAST


def _aligned(earlier: Array, grey: Array) -> Array:
    """Shifted as the surroundings moved."""
    (x, y), _ = cv2.phaseCorrelate(*((one - one.mean()) * _SURROUNDINGS for one in (earlier, grey)))
    matrix = np.array([[1, 0, x], [0, 1, y]])
    return cv2.warpAffine(earlier, matrix, (SIDE, SIDE), borderMode=cv2.BORDER_REPLICATE)
