"""Find one object's coarse mask from the user's hints, colour cues and the outline network."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import cv2
import numpy as np

from segshift._runtime._jit import kernel
from segshift._types import Array, Box, Mask, f32
from segshift.networks._network import FITTED, Network, probability
from segshift.pixels._colour_spaces import lab_planes
from segshift.pixels._windows import Window

_BEYOND_A_POINT = 0.05  # of its size, a box grows past a kept point outside it

_MARGIN, _PADDING = 0.11, np.array([-2.5, -2.5, 2.5, 2.5])  # around a box: in its size, and pixels

_CELLS, _CELL_SIDE = 26, 0.25  # along each axis, and in units of the colours' spread
_UNSEEN_DENSITY = 2e-4  # the density that is assumed of a colour that was not seen
_LEAST_STEP = 0.02  # what a path pays for a pixel of even colour

SIDE = 128  # of a window, whatever its shape in the image
_HALF = SIDE // 2
_SHARP_SIDE = 96  # from here on, a window's size tells nothing about its view
_LEAST_SPREAD = 3.0  # in CIELAB; less is noise, which is not blown up
_LEAST_SURROUNDINGS = 0.03  # of the window; below that, its rim stands in
_CLICK_RADIUS = 1.5  # at half size
ODDS_UNIT, _CHROMA_UNIT = 3, 25
NO_POINTS = np.zeros((0, 2))
_GROUPS_AT = 0, 9  # among the planes
_BLANK = np.zeros((_HALF, _HALF), np.float32)
_RIM = np.pad(np.zeros((SIDE - 6, SIDE - 6), np.float32), 3, constant_values=1)

_CLICK_ODDS = 4  # log odds
_CLICK_STEP = 0.005  # what a path from a doubted click pays for a pixel of even colour
_PATCH_RADIUS = 16  # pixels; a path across even colour ends before that
_PATCH_DISTANCE = 0.3  # the cost of the paths that end at the patch's edge

OUTLINE_NETWORK = Network(FITTED / "outline.onnx", ["inside"])
_SHARPENING = 3


class Hints(NamedTuple):
    """Hints are a box and clicks on and off an object, as rows of x and y at pixel centres."""

    corners: Array | None  # of the box: left, top, right and bottom
    keep: Array
    drop: Array
    rotation: float = 0  # of the box about its middle, clockwise in degrees

    def seen_in(self, window: Window, shape: tuple[int, ...]) -> "Hints":
        """Return the hints in a picture of the window with this shape, less the points outside."""
        origin, size = window.corner[::-1], np.array(shape[1::-1])
        scale = size / window.shape[::-1]

        def inside(points: Array) -> Array:
            points = (points - origin) * scale
            return np.asarray(points[((points >= 0) & (points < size)).all(axis=1)])

        if (corners := self.corners) is not None:
            corners = ((corners.reshape(2, 2) - origin) * scale).ravel()
        return Hints(corners, inside(self.keep), inside(self.drop), self.rotation)


def hints_by_box(boxes: Sequence[Box], keep: Array, drop: Array) -> list[Hints]:
    """Return each box's hints. A kept point goes to the nearest box, or the smallest around it."""
    keep, drop = keep + 0.5, drop + 0.5
    if not boxes:
        return [Hints(None, keep, drop)]
    starts, sizes = np.array(boxes).reshape(-1, 2, 2).swapaxes(0, 1)
    gaps = np.maximum(np.maximum(starts - keep[:, None], keep[:, None] - starts - sizes), 0)
    owners = np.array([np.lexsort([sizes.prod(axis=1), np.hypot(*one.T)])[0] for one in gaps])
    shares = []
    for number, box in enumerate(boxes):
        own, others = keep[owners == number], keep[owners != number]
        shares.append(Hints(enclosing(corners_of(box), own), own, np.vstack([drop, others])))
    return shares


def corners_of(box: Sequence[float]) -> Array:
    x, y, width, height = box
    return np.array([x, y, x + width, y + height], float)


def box_of(corners: Array) -> Box:
    left, top, right, bottom = corners.tolist()
    return left, top, right - left, bottom - top


def enclosing(corners: Array, points: Array) -> Array:
    """Return a box's corners, grown to hold the points with some slack."""
    start, end = corners.reshape(2, 2)
    slack = _BEYOND_A_POINT * (end - start) + 0.5
    firsts = np.where(points - 0.5 < start, points - slack, start)
    lasts = np.where(points + 0.5 > end, points + slack, end)
    return np.hstack([np.vstack([start, firsts]).min(axis=0), np.vstack([end, lasts]).max(axis=0)])


def widened(corners: Array, shares: Array | float) -> Array:
    """Return the corners with each side moved out by its share of the box's width or height."""
    start, end = corners.reshape(2, 2)
    wider: Array = corners + shares * np.hstack([start - end, end - start])
    return wider


def with_margin(corners: Array, scales: Array | float = 1) -> Array:
    """Return the corners of the view of a box. A small one needs more of its surroundings."""
    around: Array = widened(corners, _MARGIN * scales) + np.multiply(scales, _PADDING)
    return around


def window_of(corners: Array, shape: tuple[int, ...]) -> Window:
    """Return the window of an image's pixels that a box touches, which has at least one."""
    size = np.array(shape[1::-1])
    start = np.clip(np.floor(corners[:2]), 0, size - 1)
    end = np.clip(np.ceil(corners[2:]), start + 1, size)
    return Window(*(slice(int(start[axis]), int(end[axis])) for axis in (1, 0)))


def extent(inside: Array, window: Window) -> Array | None:
    """Return the image's corners around what is True in a picture of the window, or None."""
    columns, rows = (np.flatnonzero(inside.any(axis=axis)) for axis in range(2))
    if not len(rows):
        return None
    corners = np.array([[columns[0], rows[0]], [columns[-1] + 1, rows[-1] + 1]])
    scale = np.divide(window.shape, inside.shape)[::-1]
    return np.ravel(corners * scale + window.corner[::-1])


def colour_cells(colours: Array) -> Array:
    """Return each pixel's cell id, from three centred planes. The outermost cells stay empty."""
    indices = np.clip(colours / _CELL_SIDE + _CELLS / 2, 1, _CELLS - 2).astype(np.int16)
    cells: Array = ((indices[0] * _CELLS + indices[1]) * _CELLS + indices[2]).astype(np.intp)
    return cells


def density(cells: Array, weights: Array) -> Array:
    """Return each colour cell's share of the pixels' weight, smoothed over its neighbours."""
    counts = np.bincount(cells.ravel(), weights.ravel(), _CELLS**3).astype(np.float32)
    counts /= max(counts.sum(), 1)
    for step in 1, _CELLS, _CELLS**2:  # as in GridShift, a cell counts with its neighbours
        counts[step:-step] += (counts[: -2 * step] + counts[2 * step :]) / 2
    return counts + f32(_UNSEEN_DENSITY)


def _step_costs(colours: Array) -> Array:
    """Return the (2, height, width) costs of a step down and of a step right from each pixel.

    A change of colour counts as far as it exceeds the usual one, so texture is cheap to cross.
    """
    changes = np.zeros((2, *colours.shape[1:]), np.float32)
    changes[0, :-1] = np.sqrt(np.square(np.diff(colours, axis=1)).sum(axis=0))
    changes[1, :, :-1] = np.sqrt(np.square(np.diff(colours, axis=2)).sum(axis=0))
    costs: Array = np.maximum(changes - changes.mean() / 2, 0) + f32(_LEAST_STEP)
    return costs


@kernel
def geodesic_distances(costs: Array, seeds: Mask) -> Array:
    """Return the cost of the cheapest path from any seed to each pixel; infinite with no seed."""
    height, width = seeds.shape
    best = np.empty((height, width), np.float32)
    for y in range(height):
        for x in range(width):
            best[y, x] = 0 if seeds[y, x] else np.inf
    improved = True
    while improved:
        improved = False
        for y in range(height):
            for x in range(width):
                above = best[y - 1, x] + costs[0, y - 1, x] if y else best[y, x]
                left = best[y, x - 1] + costs[1, y, x - 1] if x else best[y, x]
                best[y, x] = min(best[y, x], above, left)
        for y in range(height - 1, -1, -1):
            for x in range(width - 1, -1, -1):
                below = best[y + 1, x] + costs[0, y, x] if y + 1 < height else best[y, x]
                right = best[y, x + 1] + costs[1, y, x] if x + 1 < width else best[y, x]
                if min(below, right) < best[y, x]:
                    best[y, x], improved = min(below, right), True
    return best


class View:
    """A view turns a window of the image, and the hints in it, into the outline network's input.

    `picture` is 8-bit RGB, SIDE pixels square, and `box` is left, top, right and bottom in it.

    The network works at half that size. Lightness and colour odds keep their detail: each 2x2 of
    their pixels becomes four planes.
    """

    def __init__(self, picture: Array, box: Array | None) -> None:
        self.picture = picture
        self.lab = lab = lab_planes(picture)
        self._mean = lab.mean(axis=(1, 2), keepdims=True)
        self._spread = np.hypot(np.sqrt(3 * np.square(lab - self._mean).mean()), _LEAST_SPREAD)
        self._box, self._colours = box, self.centred(lab)
        self._cells = colour_cells(self._colours)

    @cached_property
    def _around(self) -> Array:
        """Return each pixel's share of sure background, as far as the box tells."""
        around = np.zeros((SIDE, SIDE), np.float32) if self._box is None else 1 - _cover(self._box)
        return np.maximum(around, _RIM) if around.mean() < _LEAST_SURROUNDINGS else around

    @cached_property
    def _first_odds(self) -> Array:
        odds: Array = self.odds(1 - self._around)[self._cells]
        return odds

    @cached_property
    def _costs(self) -> Array:
        return _step_costs(np.array([halved(plane) for plane in self._colours]))

    @cached_property
    def _fixed(self) -> list[Array]:
        """Return the planes that no click or earlier mask changes."""
        return [
            *space_to_depth(self._colours[0]),
            *(halved(plane) / _CHROMA_UNIT for plane in self.lab[1:]),
            _BLANK if self._box is None else halved(2 * _cover(self._box) - 1),
            halved(self._first_odds),
            np.log1p(geodesic_distances(self._costs, halved(self._around) >= 0.5)),
        ]

    def planes(self, keep: Array, drop: Array, earlier: Array | None, more: Array) -> Array:
        """Return the network's input. Clicks are rows of x and y; `earlier` has probabilities.

        `more` has four planes: a photograph's `context`, or in a video what earlier frames add.
        """
        if earlier is None:
            odds, earlier = self._first_odds, np.full((SIDE, SIDE), 0.5, np.float32)
        else:
            odds = self.odds(earlier)[self._cells]
        clicks = [2 * (encode(keep) - encode(drop)) for encode in (_click_map, self.reach)]
        hints = *space_to_depth(odds), halved(2 * earlier - 1), *clicks, *more
        return np.array([*self._fixed, *hints], np.float32)

    def context(self, shape: tuple[int, ...]) -> Array:
        """Return even planes that tell what the view of a window with this shape leaves out.

        They are how far it is enlarged and stretched, and its lightness and contrast.
        """
        height, width = shape[:2]
        enlargement = max(np.log(_SHARP_SIDE / np.sqrt(height * width)), 0)
        stretch = np.clip(np.log(height / width), -2, 2)
        facts = enlargement, stretch, self._mean[0, 0, 0] / 50 - 1, np.log(self._spread / 25) / 2
        return _BLANK + np.array(facts, np.float32)[:, None, None]

    def centred(self, lab: Array) -> Array:
        """Return planes of CIELAB, measured from this view's mean colour and in its spread."""
        colours: Array = (lab - self._mean) / self._spread
        return colours

    def odds(self, inside: Array) -> Array:
        """Return each colour cell's scaled log odds of being the object, given a soft mask."""
        ratio: Array = density(self._cells, inside) / density(self._cells, 1 - inside)
        return np.log(ratio) / ODDS_UNIT

    def distinctness(self, inside: Array) -> float:
        """Return the mean log odds of a mask's own colours."""
        return float(np.average(self.odds(inside)[self._cells], weights=inside))

    def reach(self, points: Array, even_step: float = _LEAST_STEP) -> Array:
        """Return a half-size map that is 1 at the points and fades with geodesic distance."""
        if not len(points):
            return _BLANK
        seeds: Mask = np.zeros((_HALF, _HALF), bool)
        columns, rows = np.clip(points // 2, 0, _HALF - 1).astype(int).T
        seeds[rows, columns] = True
        reach: Array = np.exp(
            -geodesic_distances(self._costs + f32(even_step - _LEAST_STEP), seeds)
        )
        return reach


def squared(picture: Array) -> Array:
    """Return the picture resized to a view's square."""
    while min(picture.shape[:2]) > 2 * SIDE:  # many times quicker than in one step
        picture = cv2.resize(picture, None, fx=0.5, fy=0.5)
    return cv2.resize(picture, (SIDE, SIDE), interpolation=cv2.INTER_AREA)


def mirrored(planes: Array, groups_at: tuple[int, ...] = _GROUPS_AT) -> Array:
    """Return the mirror image's planes. `groups_at` is where each `space_to_depth` four begins."""
    order = np.arange(len(planes))
    for first in groups_at:
        order[first : first + 4] = np.add(first, [1, 0, 3, 2])
    return np.ascontiguousarray(planes[order, :, ::-1])


def halved(plane: Array) -> Array:
    return cv2.resize(plane, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)


def space_to_depth(plane: Array) -> Array:
    """Return four planes of half the size on a new first axis, one for each pixel of a 2x2."""
    return np.array([plane[..., y::2, x::2] for y in range(2) for x in range(2)])


def depth_to_space(planes: Array) -> Array:
    _, height, width = planes.shape
    return planes.reshape(2, 2, height, width).transpose(2, 0, 3, 1).reshape(2 * height, 2 * width)


def _cover(box: Array) -> Array:
    starts = np.arange(SIDE)[:, None]
    across, down = np.clip(np.minimum(starts + 1 - box[:2], box[2:] - starts), 0, 1).T
    return np.outer(down, across).astype(np.float32)


def _click_map(points: Array) -> Array:
    offsets = (np.arange(_HALF) + 0.5 - points[..., None] / 2) / _CLICK_RADIUS
    bells = np.exp(-np.minimum(np.square(offsets) / 2, 20))
    spots: Array = np.minimum(bells[:, 1].T @ bells[:, 0], 1)
    return spots


def _biased_by_clicks(odds: Array, view: View, keep: Array, drop: Array) -> Array:
    """Return a view's log odds, shifted over the whole surface that a doubted click lies on."""
    for points, sign in (keep, 1), (drop, -1):
        for point in points:
            agreement = sign * odds[int(point[1]), int(point[0])]
            if agreement < _CLICK_ODDS / 2:
                surface = cv2.resize(view.reach(point[None], _CLICK_STEP), odds.shape)
                odds = odds + sign * (_CLICK_ODDS - agreement) * surface
    return odds


def enforce_clicks(alpha: Array, picture: Array, view: View, hints: Hints) -> None:
    """Change 8-bit opacity where it contradicts a click, over the patch of like colour there."""
    for points, is_kept in (hints.keep, True), (hints.drop, False):
        for x, y in points.astype(int).tolist():
            if (alpha[y, x] > 127) != is_kept:
                window = Window(slice(y, y + 1), slice(x, x + 1)).around(_PATCH_RADIUS, alpha.shape)
                seed = np.zeros(window.shape, bool)
                seed[y - window.rows.start, x - window.columns.start] = True
                colours = view.centred(lab_planes(picture[window]))
                costs = geodesic_distances(_step_costs(colours), seed)
                patch = np.clip(128 + 2000 * (_PATCH_DISTANCE - costs), 0, 255).astype(np.uint8)
                alpha[window] = (
                    cv2.max(alpha[window], patch) if is_kept else cv2.min(alpha[window], ~patch)
                )


def logits(network: Network, planes: Array, *, in_mirror: bool = False) -> Array:
    """Run a network once, and return its log odds. On the mirror image it errs differently."""
    found = depth_to_space(network.run(mirrored(planes) if in_mirror else planes)[0])
    return found[:, ::-1] if in_mirror else found


def outline(
    view: View,
    context: Array,
    keep: Array = NO_POINTS,
    drop: Array = NO_POINTS,
    earlier: Array | None = None,
) -> tuple[Array, float]:
    """Return each pixel's log odds of being the object. `earlier` has those from fewer clicks.

    The network runs twice, the second time with its own answer and the colours in that. The IoU of
    its two answers is returned too.
    """
    hint = None if earlier is None else probability(_biased_by_clicks(earlier, view, keep, drop))
    first = logits(OUTLINE_NETWORK, view.planes(keep, drop, hint, context))
    first = _biased_by_clicks(first, view, keep, drop)
    planes = view.planes(keep, drop, probability(first), context)
    second = logits(OUTLINE_NETWORK, planes, in_mirror=True)
    shared, either = (np.count_nonzero(one(first, second) > 0) for one in (np.minimum, np.maximum))
    return _biased_by_clicks((first + second) / 2, view, keep, drop), shared / (either + 1)


def sharpened(odds: Array) -> Array:
    """Return probabilities near 0 or 1, since the edge network takes doubt for transparency."""
    return probability(_SHARPENING * odds)
