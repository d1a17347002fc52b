"""Track an object's mask, with the last frame's mask, motion and colours as a network's hints.

Each frame takes one run of a smaller outline network than `cut`'s, of 417,000 weights, in a view
around the last mask. The edge network follows only in frames of over 0.6 megapixels.

- The earlier mask is the last one, warped by DIS optical flow (Kroeger et al., ECCV 2016). The
  network also sees how far each pixel's motion departs from the object's and from the background's.
- Colour cells remember the object and its surroundings: three parts from the first frame, and one
  from recent ones.
- The filter runs alongside, and keeps the mask's mean shape within its box as a prior. That pulls a
  mask back which would creep onto a neighbour. Where the two part for more than three frames, the
  colours decide.
- The object is lost when the filter is unsure and the mask's colours are unlike the remembered
  ones. The filter then goes back to what it knew when last trusted, and the mask is taken up where
  it finds that.
"""

from copy import deepcopy
from typing import NamedTuple

import cv2
import numpy as np

from segshift._moved import renaming
from segshift._types import Array, Box, Labels, Mask
from segshift.networks._network import FITTED, Network, probability
from segshift.pixels._windows import Window
from segshift.segmentation._cutter import Cutter, Patch
from segshift.segmentation._cutting import NOTHING
from segshift.segmentation._edges import pyramid, snapped, to_opacity
from segshift.segmentation._outline import (
    NO_POINTS,
    ODDS_UNIT,
    SIDE,
    Hints,
    View,
    box_of,
    colour_cells,
    corners_of,
    density,
    extent,
    halved,
    logits,
    squared,
    widened,
    window_of,
)
from segshift.tracking._fused import Fused
from segshift.tracking._methods import LazyFrame, Neighbours

PROPAGATION_NETWORK = Network(FITTED / "propagation.onnx", ["inside"])

_MARGIN = 0.22  # around the last mask, in its size
_LEAST_MARGIN = 10  # pixels
_SHRINKING = 0.04  # of a side of the searched box, at most, in a frame
_AGREEING_IOU = 0.3  # the least IoU of the mask's box and the prior's
_CONFIDENT = 0.5  # of the prior's confidence
_SHAPE_SHARE, _SHAPE_WEIGHT, _COLOUR_WEIGHT = 0.2, 0.9, 0.3  # in the hint; and in the log odds
_STRAY_SHARE = 0.03  # a component is dropped below this share of the best one's support
_FAINT, _CLEAR = 0.3, 0.6  # of the usual evidence of the colours
_EVIDENCE_RATE = 0.05
_PATIENCE = 3  # frames for which mask and prior may disagree
_SAVED_EVERY = 6  # frames
_LARGE_FRAME = 600_000  # pixels; in a smaller one the view is fine enough, and edges cost too much

_SHAPE_SIDE = 64  # pixels, for twice the box
_SHAPE_RATE = 0.03

_RECENT_SHARE, _COLOUR_RATE = 0.25, 0.1  # of the memory; and of each frame in that share
_FLOW_NOISE = 0.15  # pixels of the view; flow is not more exact than that
_FLOW_SAMPLE = np.s_[1::3, 1::3]
_GRID = np.dstack(np.meshgrid(*[np.arange(SIDE, dtype=np.float32)] * 2))
_AFFINE_TERMS = np.dstack([_GRID[::2, ::2] / SIDE - 0.5, np.ones((SIDE // 2,) * 2, np.float32)])


class _Detection(NamedTuple):
    window: Window
    view: View
    inside: Array  # each of the view's pixels' probability
    evidence: float  # the mean of the remembered colours' odds in the mask
    shift: Array  # since the last frame, in its pixels


class MaskTracker:
    """A mask tracker proposes a mask in each frame, and accepts what other objects left of it."""

    __setstate__ = renaming(_anchor="_prior", _quarrels="_disagreements")

    def __init__(self, frame: LazyFrame, box: Box, mask: Mask | None, bandwidth: float) -> None:
        self._shape = frame.image.shape
        self._corners = corners_of(box)
        window = self._window(self._corners)
        alpha = (
            _first_cut(frame, self._corners, window)
            if mask is None
            else mask[window] * np.uint8(255)
        )
        self.first = Patch(window, alpha)
        view, inside = View(squared(frame.crop(*window)), None), squared(alpha) / np.float32(255)
        self._memory = ColourMemory(view, inside)
        self._prior = ShapePrior(frame, self._corners, window, inside, bandwidth)
        self._trusted = deepcopy(self._prior)
        self._usual = _mean(self._memory.odds(view), inside)
        self._last: _Detection | None = _Detection(window, view, inside, self._usual, np.zeros(2))
        self._remember(frame)
        self._frames = self._disagreements = 0  # frames in a row in which mask and prior differ

    @property
    def claim(self) -> tuple[Box, float] | None:
        """Return the box that other targets keep clear of and its confidence, or None if lost."""
        prior = self._prior
        if self._last is None:
            return None
        return box_of(prior.corners if prior.confidence else self._corners), prior.confidence

    def propose(self, frame: LazyFrame, neighbours: Neighbours) -> Patch:
        self._frames += 1
        prior, last = self._prior, self._last
        prior.update(frame, neighbours)
        if last is None or self._has_strayed(frame, last):
            self._last, self._corners = None, prior.corners
            self._last = self._segment(frame, np.zeros(2), 1) if prior.confidence else None
        else:
            prior_weight = prior.confidence * self._agrees(prior.shift)
            shift = prior.shift if prior_weight > _CONFIDENT else last.shift
            self._last = self._segment(frame, shift, prior_weight)
        least = _CLEAR if self._disagreements > _PATIENCE else _FAINT
        if (seen := self._last) is None or (
            prior.confidence < _CONFIDENT and seen.evidence < least * self._usual
        ):
            self._last = None
            if last:  # what the prior has learnt of late may be what hides the object
                self._prior = deepcopy(self._trusted)
            return NOTHING
        return Patch(seen.window, _enlarged(frame, seen))

    def accept(self, frame: LazyFrame, labels: Labels, own: int) -> float:
        """Learn from the pixels of `labels` that are `own`, and return the mask's confidence."""
        seen, self._last = self._last, None
        if seen is None or not (labels[seen.window] == own).any():
            return 0.0
        window, view, inside, evidence, shift = seen
        is_taken = (labels[window] > 0) & (labels[window] != own)
        inside = inside * (1 - squared(is_taken.view(np.uint8)))
        if (found := extent(inside > 0.5, window)) is None:
            return 0.0
        held = widened(self._corners + np.tile(shift, 2), -_SHRINKING)
        self._corners = np.hstack([np.minimum(found, held)[:2], np.maximum(found, held)[2:]])
        self._last = seen._replace(inside=inside)
        self._remember(frame)
        self._memory.learn(view, inside)
        if self._prior.confidence and self._agrees(np.zeros(2)):
            self._disagreements = 0
            self._prior.learn(window, inside)
            self._usual += _EVIDENCE_RATE * (evidence - self._usual)
            if self._prior.confidence > _CONFIDENT and not self._frames % _SAVED_EVERY:
                self._trusted = deepcopy(self._prior)
        else:
            self._disagreements += 1
            if self._disagreements > _PATIENCE and evidence > _CLEAR * self._usual:
                self._prior.move_to(frame, self._corners, window, inside)
        return _mean(2 * inside - 1, inside > 0.5)

    def _segment(self, frame: LazyFrame, shift: Array, prior_weight: float) -> _Detection:
        """Return the detection after a shift. `prior_weight` is that of the prior's shape."""
        x, y = shift = np.round(shift).astype(int)
        window = self._window(self._corners + np.tile(shift, 2))
        view = View(squared(frame.crop(*window)), None)
        expected = self._prior.expected(window)
        if self._last is None:
            motion, carried = Motion(view.picture, view), expected
        else:
            then = window.moved(-y, -x)
            motion = Motion(squared(_part(*self._picture, then, cv2.BORDER_REPLICATE)), view)
            whole = cv2.resize(self._last.inside, self._last.window.shape[::-1])
            carried = motion.carried(
                squared(_part(whole, self._last.window, then, cv2.BORDER_CONSTANT))
            )
        earlier = carried + _SHAPE_SHARE * prior_weight * (expected - carried)
        odds = self._memory.odds(view)
        planes = view.planes(NO_POINTS, NO_POINTS, earlier, motion.history(earlier, odds))
        found = logits(PROPAGATION_NETWORK, planes, in_mirror=self._frames % 2 == 1)
        found += _COLOUR_WEIGHT * odds
        found += _SHAPE_WEIGHT * prior_weight * (2 * cv2.blur(expected, (7, 7)) - 1)
        inside = _without_strays(probability(found), carried)
        moved = motion.of(inside) * window.shape[::-1]
        return _Detection(window, view, inside, _mean(odds, inside), shift + moved)

    def _agrees(self, shift: Array) -> bool:
        own, other = self._corners + np.tile(shift, 2), self._prior.corners
        shared = np.maximum(np.minimum(own, other)[2:] - np.maximum(own, other)[:2], 0).prod()
        areas = sum(np.prod(one[2:] - one[:2]) for one in (own, other))
        return bool(shared > _AGREEING_IOU * (areas - shared))

    def _has_strayed(self, frame: LazyFrame, last: _Detection) -> bool:
        """Tell whether the prior is elsewhere, on colours that are more like the object's."""
        if self._disagreements < _PATIENCE or self._prior.confidence < _CONFIDENT:
            return False
        window = self._window(self._prior.corners)
        odds = self._memory.odds(View(squared(frame.crop(*window)), None))
        return _mean(odds, self._prior.expected(window)) > min(last.evidence, _CLEAR * self._usual)

    def _window(self, corners: Array) -> Window:
        size = corners[2:] - corners[:2]
        margins = np.maximum(_MARGIN * size, max(_MARGIN / 2 * size.prod() ** 0.5, _LEAST_MARGIN))
        return window_of(corners + np.hstack([-margins, margins]), self._shape)

    def _remember(self, frame: LazyFrame) -> None:
        """Keep a copy of the object's window: the caller may reuse the frame's array."""
        window = self._window(self._corners)
        self._picture = frame.crop(*window).copy(), window


def _first_cut(frame: LazyFrame, corners: Array, window: Window) -> Array:
    """Return the opacity that `cut` finds in a box, or the whole box if that is only a speck."""
    hints = Hints(corners, NO_POINTS, NO_POINTS)
    box, alpha = Cutter(lambda part: frame.crop(*part), frame.image.shape).cut(hints).patch
    if np.mean(alpha > 127) < _STRAY_SHARE:
        alpha = np.full_like(alpha, 255)
    return _part(alpha, box, window, cv2.BORDER_CONSTANT)


def _part(values: Array, own: Window, wanted: Window, border: int) -> Array:
    """Return the values in the `wanted` window, given those that cover their `own`."""
    matrix = np.column_stack([np.eye(2), np.subtract(own.corner, wanted.corner)[::-1]])
    return cv2.warpAffine(
        values, matrix, wanted.shape[::-1], flags=cv2.INTER_NEAREST, borderMode=border
    )


def _mean(values: Array, weights: Array) -> float:
    return float((values * weights).sum() / (weights.sum() + 1e-6))


def _without_strays(inside: Array, carried: Array) -> Array:
    _, components = cv2.connectedComponents((inside > 0.4).view(np.uint8))
    support = np.bincount(components.ravel(), (inside * carried).ravel())
    support[0] = support[1:].max(initial=0)
    kept: Array = inside * (support >= _STRAY_SHARE * support[0])[components]
    return kept


def _enlarged(frame: LazyFrame, seen: _Detection) -> Array:
    alpha = to_opacity(seen.inside)
    if frame.width * frame.height > _LARGE_FRAME:
        odds = seen.view.odds(seen.inside)
        first, *finer = pyramid(frame.crop(*seen.window))
        for picture in first, *finer[:-1]:
            alpha = snapped(picture, alpha, seen.view, odds)
    return cv2.resize(alpha, seen.window.shape[::-1])


class ShapePrior:
    """A shape prior holds a mask to its object, by the `fused` box and the usual shape in it.

    The prior is the mask's running mean in that box. Masks are probabilities in a window's view.
    """

    def __init__(
        self, frame: LazyFrame, corners: Array, window: Window, inside: Array, bandwidth: float
    ) -> None:
        self._filter = Fused(frame, box_of(corners), bandwidth)
        self.corners, self.confidence, self.shift = corners, 1.0, np.zeros(2)
        self._shape = self._in_box(window, inside)

    def update(self, frame: LazyFrame, neighbours: Neighbours) -> None:
        self.confidence = 0.0
        if found := self._filter.locate(frame, neighbours):
            before, self.corners, self.confidence = self.corners, corners_of(found[0]), found[1]
            self.shift = (self.corners - before).reshape(2, 2).mean(axis=0)

    def move_to(self, frame: LazyFrame, corners: Array, window: Window, inside: Array) -> None:
        self._filter.move_to(frame, corners)
        self.corners = corners
        self._shape = self._in_box(window, inside)

    def learn(self, window: Window, inside: Array) -> None:
        self._shape += _SHAPE_RATE * (self._in_box(window, inside) - self._shape)

    def expected(self, window: Window) -> Array:
        way = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
        return cv2.warpAffine(self._shape, self._to_box(window), (SIDE, SIDE), flags=way)

    def _in_box(self, window: Window, inside: Array) -> Array:
        return cv2.warpAffine(inside, self._to_box(window), (_SHAPE_SIDE, _SHAPE_SIDE))

    def _to_box(self, window: Window) -> Array:
        start, end = widened(self.corners, 0.5).reshape(2, 2)
        pixel = (end - start) / _SHAPE_SIDE
        scale = np.divide(window.shape[::-1], SIDE) / pixel
        return np.column_stack(
            [np.diag(scale), (window.corner[::-1] - start) / pixel + scale / 2 - 0.5]
        )


class ColourMemory:
    """A colour memory has histograms of the object and its surroundings, at first and of late."""

    def __init__(self, view: View, inside: Array) -> None:
        self._first_view = view
        self._first = self._recent = self._densities(view, inside)

    def learn(self, view: View, inside: Array) -> None:
        self._recent = self._recent + _COLOUR_RATE * (self._densities(view, inside) - self._recent)

    def odds(self, view: View) -> Array:
        """Return each pixel's scaled log odds of being the object, by its colour."""
        inside, outside = self._first + _RECENT_SHARE * (self._recent - self._first)
        odds: Array = np.log(inside / outside)[self._cells(view)] / ODDS_UNIT
        return odds

    def _cells(self, view: View) -> Array:
        return colour_cells(self._first_view.centred(view.lab))

    def _densities(self, view: View, inside: Array) -> Array:
        cells = self._cells(view)
        return np.array([density(cells, inside), density(cells, 1 - inside)])


class Motion:
    """A motion is the optical flow from an earlier picture of about the same place to a view."""

    def __init__(self, before: Array, view: View) -> None:
        then, now = (cv2.cvtColor(one, cv2.COLOR_RGB2GRAY) for one in (before, view.picture))
        flow = _flow(now, then)
        self._origins, self._flow = cv2.split(_GRID + flow), halved(flow)
        self._surprise = np.log1p(halved(cv2.absdiff(now, self.carried(then))) / np.float32(4))

    def carried(self, plane: Array) -> Array:
        """Return a plane of the earlier picture, warped along the flow."""
        x, y = self._origins
        return cv2.remap(plane, x, y, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)

    def of(self, inside: Array) -> Array:
        """Return how far a mask has moved across and down, in the view's size."""
        share = halved(inside)
        return np.asarray(np.tensordot(share, self._flow) / -(SIDE * share.sum() + 1))

    def history(self, earlier: Array, odds: Array) -> Array:
        """Return the `history` for `View.planes`, given the warped mask and the memory's odds."""
        share = halved(earlier)
        own, other = (_flow_residual(self._flow, one) for one in (share, np.square(1 - share) ** 2))
        usual = (other * share).sum() / (share.sum() + 1) + 2 * _FLOW_NOISE
        ratio = (other + _FLOW_NOISE) / (own + _FLOW_NOISE)
        motion = np.log1p(other / usual) * 2, np.log(ratio) / 2
        return np.array([halved(odds), *motion, 1 + self._surprise], np.float32)


def _flow(start: Array, end: Array) -> Array:
    """Return the flow by dense inverse search (Kroeger, Timofte, Dai and Van Gool, ECCV 2016)."""
    search = cv2.DISOpticalFlow.create(cv2.DISOPTICAL_FLOW_PRESET_FAST)
    search.setFinestScale(1)
    search.setPatchSize(4)
    search.setPatchStride(2)
    search.setGradientDescentIterations(6)
    search.setVariationalRefinementIterations(0)
    flow: Array = search.calc(start, end, None)  # type: ignore[call-overload]
    return flow


def _flow_residual(flow: Array, weights: Array) -> Array:
    """Return each pixel's distance from a robust affine fit to the weighted pixels' flow."""
    terms, moves = (one[_FLOW_SAMPLE].reshape(-1, one.shape[2]) for one in (_AFFINE_TERMS, flow))
    weights = trust = weights[_FLOW_SAMPLE].ravel()
    for _ in range(3):
        weighted = terms.T * trust
        motion = np.linalg.solve(weighted @ terms + np.eye(3, dtype=np.float32), weighted @ moves)
        trust = weights / (_lengths(moves - terms @ motion) + _FLOW_NOISE)
    return _lengths(flow - (_AFFINE_TERMS.reshape(-1, 3) @ motion).reshape(flow.shape))


def _lengths(vectors: Array) -> Array:
    lengths: Array = np.sqrt(np.square(vectors[..., 0]) + np.square(vectors[..., 1]))
    return lengths
