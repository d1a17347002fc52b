"""One object's mask from frame to frame: where to look, what to believe, and when it is lost."""

from copy import deepcopy
from typing import NamedTuple

import cv2
import numpy as np

from segshift._types import Array, Box, Labels, Mask
from segshift.networks._network import probability
from segshift.pixels._windows import Window
from segshift.segmentation._cutting import NOTHING, Patch, cut_object
from segshift.segmentation._edges import pyramid, snapped, to_opacity
from segshift.segmentation._outline import (
    NO_POINTS,
    Hints,
    View,
    box_of,
    corners_of,
    extent,
    logits,
    squared,
    widened,
    window_of,
)
from segshift.tracking._frame import LazyFrame
from segshift.tracking._neighbours import Neighbours
from segshift.tracking.masks._anchor import Anchor
from segshift.tracking.masks._history import ColourMemory, Motion

MARGIN = 0.22  # around the last mask, in its size
_LEAST_MARGIN = 10  # pixels
_SHRINKING = 0.04  # of a side of the searched box, at most, in a frame
_AGREEING = 0.3  # the least IoU of the mask's box and the anchor's
_SURE = 0.5  # of the anchor's confidence
_SHAPE_SHARE, _SHAPE_WEIGHT, _COLOUR_WEIGHT = 0.2, 0.9, 0.3  # in the hint; and in the log odds
_STRAY = 0.03  # a piece with less of the last mask than this share of the best piece's
_FAINT, _CLEAR = 0.3, 0.6  # of the usual evidence of the colours
_USUAL_RATE = 0.05
_PATIENCE = 3  # frames for which mask and anchor may disagree
_SAVED_EVERY = 6  # frames
_LARGE_FRAME = 600_000  # pixels; in a smaller one the view is fine enough, and edges cost too much


class _Sighting(NamedTuple):
    window: Window
    view: View
    inside: Array  # each of the view's pixels' probability
    evidence: float  # the mean of the remembered colours' odds in the mask
    shift: Array  # since the last frame, in its pixels


class Follower:
    """For each frame, `propose` gives a mask, and `accept` takes what other objects left of it."""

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
        self._anchor = Anchor(frame, self._corners, window, inside, bandwidth)
        self._trusted = deepcopy(self._anchor)
        self._usual = _mean(self._memory.odds(view), inside)
        self._last: _Sighting | None = _Sighting(window, view, inside, self._usual, np.zeros(2))
        self._remember(frame)
        self._frames = self._quarrels = 0

    @property
    def claim(self) -> tuple[Box, float] | None:
        """The anchor's box and its confidence, which other targets keep clear of; None if lost."""
        anchor = self._anchor
        if self._last is None:
            return None
        return box_of(anchor.corners if anchor.confidence else self._corners), anchor.confidence

    def propose(self, frame: LazyFrame, neighbours: Neighbours) -> Patch:
        self._frames += 1
        anchor, last = self._anchor, self._last
        anchor.follow(frame, neighbours)
        if last is None or self._has_strayed(frame, last):
            self._last, self._corners = None, anchor.corners
            self._last = self._look(frame, np.zeros(2), 1) if anchor.confidence else None
        else:
            hold = anchor.confidence * self._agrees(anchor.shift)
            self._last = self._look(frame, anchor.shift if hold > _SURE else last.shift, hold)
        least = _CLEAR if self._quarrels > _PATIENCE else _FAINT
        if (seen := self._last) is None or (
            anchor.confidence < _SURE and seen.evidence < least * self._usual
        ):
            self._last = None
            if last:  # what the anchor has learnt of late may be what hides the object
                self._anchor = deepcopy(self._trusted)
            return NOTHING
        return Patch(seen.window, _enlarged(frame, seen))

    def accept(self, frame: LazyFrame, labels: Labels, own: int) -> float:
        """Returns the confidence in the mask."""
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
        if self._anchor.confidence and self._agrees(np.zeros(2)):
            self._quarrels = 0
            self._anchor.learn(window, inside)
            self._usual += _USUAL_RATE * (evidence - self._usual)
            if self._anchor.confidence > _SURE and not self._frames % _SAVED_EVERY:
                self._trusted = deepcopy(self._anchor)
        else:
            self._quarrels += 1
            if self._quarrels > _PATIENCE and evidence > _CLEAR * self._usual:
                self._anchor.move_to(frame, self._corners, window, inside)
        return _mean(2 * inside - 1, inside > 0.5)

    def _look(self, frame: LazyFrame, shift: Array, hold: float) -> _Sighting:
        """`hold` says how far the anchor's shape counts."""
        x, y = shift = np.round(shift).astype(int)
        window = self._window(self._corners + np.tile(shift, 2))
        view = View(squared(frame.crop(*window)), None)
        expected = self._anchor.expected(window)
        if self._last is None:
            motion, carried = Motion(view.picture, view), expected
        else:
            then = window.moved(-y, -x)
            motion = Motion(squared(_part(*self._picture, then, cv2.BORDER_REPLICATE)), view)
            whole = cv2.resize(self._last.inside, self._last.window.shape[::-1])
            carried = motion.carried(
                squared(_part(whole, self._last.window, then, cv2.BORDER_CONSTANT))
            )
        earlier = carried + _SHAPE_SHARE * hold * (expected - carried)
        odds = self._memory.odds(view)
        planes = view.planes(NO_POINTS, NO_POINTS, earlier, motion.history(earlier, odds))
        found = logits(planes, in_mirror=self._frames % 2 == 1) + _COLOUR_WEIGHT * odds
        found += _SHAPE_WEIGHT * hold * (2 * cv2.blur(expected, (7, 7)) - 1)
        inside = _without_strays(probability(found), carried)
        moved = motion.of(inside) * window.shape[::-1]
        return _Sighting(window, view, inside, _mean(odds, inside), shift + moved)

    def _agrees(self, shift: Array) -> bool:
        own, other = self._corners + np.tile(shift, 2), self._anchor.corners
        shared = np.maximum(np.minimum(own, other)[2:] - np.maximum(own, other)[:2], 0).prod()
        areas = sum(np.prod(one[2:] - one[:2]) for one in (own, other))
        return bool(shared > _AGREEING * (areas - shared))

    def _has_strayed(self, frame: LazyFrame, last: _Sighting) -> bool:
        """Whether the anchor is elsewhere, and the colours there are more like the object's."""
        if self._quarrels < _PATIENCE or self._anchor.confidence < _SURE:
            return False
        window = self._window(self._anchor.corners)
        odds = self._memory.odds(View(squared(frame.crop(*window)), None))
        return _mean(odds, self._anchor.expected(window)) > min(last.evidence, _CLEAR * self._usual)

    def _window(self, corners: Array) -> Window:
        size = corners[2:] - corners[:2]
        margins = np.maximum(MARGIN * size, max(MARGIN / 2 * size.prod() ** 0.5, _LEAST_MARGIN))
        return window_of(corners + np.hstack([-margins, margins]), self._shape)

    def _remember(self, frame: LazyFrame) -> None:
        """A copy, since the caller may read the next frame into the same array."""
        window = self._window(self._corners)
        self._picture = frame.crop(*window).copy(), window


def _first_cut(frame: LazyFrame, corners: Array, window: Window) -> Array:
    """Where `cut` finds nothing, the user's word holds, and the whole box is followed."""
    hints = Hints(corners, NO_POINTS, NO_POINTS)
    box, alpha = cut_object(lambda part: frame.crop(*part), frame.image.shape, hints)
    if np.mean(alpha > 127) < _STRAY:
        alpha = np.full_like(alpha, 255)
    return _part(alpha, box, window, cv2.BORDER_CONSTANT)


def _part(values: Array, own: Window, wanted: Window, border: int) -> Array:
    """Of values that cover one window, those in another."""
    matrix = np.column_stack([np.eye(2), np.subtract(own.corner, wanted.corner)[::-1]])
    return cv2.warpAffine(
        values, matrix, wanted.shape[::-1], flags=cv2.INTER_NEAREST, borderMode=border
    )


def _mean(values: Array, weights: Array) -> float:
    return float((values * weights).sum() / (weights.sum() + 1e-6))


def _without_strays(inside: Array, carried: Array) -> Array:
    _, pieces = cv2.connectedComponents((inside > 0.4).view(np.uint8))
    support = np.bincount(pieces.ravel(), (inside * carried).ravel())
    support[0] = support[1:].max(initial=0)
    kept: Array = inside * (support >= _STRAY * support[0])[pieces]
    return kept


def _enlarged(frame: LazyFrame, seen: _Sighting) -> Array:
    alpha = to_opacity(seen.inside)
    if frame.width * frame.height > _LARGE_FRAME:
        odds = seen.view.odds(seen.inside)
        first, *finer = pyramid(frame.crop(*seen.window))
        for picture in first, *finer[:-1]:
            alpha = snapped(picture, alpha, seen.view, odds)
    return cv2.resize(alpha, seen.window.shape[::-1])
