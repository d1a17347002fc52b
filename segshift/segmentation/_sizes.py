"""Find the size of an image's objects: look at several scales, and let the confident ones vote.

Objects are first sought in the image at a half, a quarter and so on. Each object votes for its
diameter with the fifth power of its confidence, and a large one counts only a little more than a
small one. One that holds several likely objects has no vote, so a dish does not outvote its
colonies. With no object at all, 24 pixels are assumed.

What follows depends on the voters' mean confidence:

- Above 0.62: the image is scaled until its objects are 10 to 18 pixels across (14 if one spans a
  third of it), and the network looks once.
- Less, or they are thin: the objects at full size vote too. They are brought to 14 to 20 pixels
  (large ones to 26), and the votes on the image and on its transpose are averaged.

Objects that are three times as large or as small, and lie beside the typical ones rather than on or
around them, get a pass at their own scale. Large ones from the coarser pass then replace what the
finer one found there.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from segshift._types import Array, Mask
from segshift.networks._model import Lesson, Voter
from segshift.pixels._ranges import PixelSample
from segshift.pixels._windows import Window
from segshift.segmentation._tiles import Tile, Windows
from segshift.segmentation._views import BLOCK, View, mirrored_up_to, rescaled, scale_for
from segshift.segmentation._votes import STRIDE, objects_in, votes_of

_MOST_WINDOWS = 2  # that are sampled, of a large image
_WINDOW_BLOCKS = 64  # along the side of each, at the scale of its first look
_UNKNOWN_DIAMETER = 24.0  # where nothing is seen

# In the pixels of a level of the pyramid.
_MOST_LEVELS, _SMALLEST_LEVEL, _GAP = 5, 12, 6
_TYPICAL, _LEAST_AREA = 8.0, 3
_BEST_SEEN = 7, 20  # an object shows at several levels, and votes where it has such a diameter
_TAUGHT_SEEN = 0.65, 1.5  # the same for a trained model, in its working diameters

_STANDING = 2 ** np.arange(1.5, 9.5, 1 / 6)  # the diameters that can be elected
_SPREAD = 0.35  # of a vote, in the logarithm of the diameter
_BY_CONFIDENCE, _BY_SIZE = 5, 0.35  # the powers with which they weigh in a vote
_TAUGHT_SPREAD = 0.8  # likewise: this far from a trained model's size, a vote counts half
_CLEAR = 0.62  # the mean confidence of objects that need no closer look
_THIN = 0.5  # the roundness of those that always do
_LIKELY, _SURE = 0.53, 0.72  # confidences
_APART = 3.0  # times as large or as small is another size
_LEAST_LARGE, _LEAST_SMALL = 1, 4  # objects, that make a second size
_LEAST_HELD = 3.5  # objects, on what is none itself
_MOST_COMPARED = 200  # large objects


class Size(NamedTuple):
    diameter: float
    is_clear: bool  # whether such objects are plain to see even at half the image's size


class _Candidates(NamedTuple):
    """Candidates are the objects at every level, measured in the image's pixels."""

    x: Array
    y: Array
    diameters: Array
    confidence: Array
    roundness: Array
    pixels: Array  # the side of a pixel of each one's level
    shares: Array  # of a whole vote

    def part(self, chosen: Mask | Array) -> "_Candidates":
        return _Candidates(*(column[chosen] for column in self))

    def near(self, diameter: float | Array) -> Array:
        """Return from 0 to 1 how much each counts as an object of this size."""
        gaps = (np.log(self.diameters) - np.log(diameter)) / _SPREAD
        counts: Array = self.shares * np.exp(-gaps * gaps / 2)
        return counts

    def elected(self, expected: float | None = None) -> float:
        """Return the mean diameter around the peak of the votes, rounded as it is printed."""
        if not len(self.diameters):
            return expected or _UNKNOWN_DIAMETER
        weights = self.confidence**_BY_CONFIDENCE * self.diameters**_BY_SIZE
        if expected:
            weights /= 1 + (np.log(self.diameters / expected) / _TAUGHT_SPREAD) ** 4
        votes = self.near(_STANDING[:, None]) * weights
        mean = np.average(np.log(self.diameters), weights=votes[votes.sum(axis=1).argmax()])
        return round(float(np.exp(mean)), 1)

    def size(self, diameter: float) -> Size:
        near, clearness = self.near(diameter), self.confidence * (self.roundness > _THIN)
        return Size(diameter, bool(near @ clearness > _CLEAR * near.sum() > 1e-3))


def find_sizes(
    voter: Voter, image: Windows, sample: PixelSample, view: View, given: float | None
) -> list[Size]:
    """Return the objects' typical size, and a second if some are far larger or smaller.

    A `given` diameter is the only one. It gets the same care as if it had been found. A trained
    model starts from the size of its labels, and seeks no second one.
    """
    lesson, first_scale = voter.lesson, 2 * BLOCK
    if lesson is not None:
        first_scale = scale_for(lesson.diameter, lesson.working_diameter)
        if given is not None:
            return [Size(given, is_clear=False)]

    def survey(scale: int, levels: int) -> tuple[Array, int]:
        parts = Window.whole(image.size).split(_WINDOW_BLOCKS * scale)
        windows = _busiest_windows(parts, image.size, sample, view)
        work = partial(_candidates, voter, view, scale, levels)
        rows = image._replace(windows=windows).total("Finding the size", work, np.vstack)
        return rows, sum(one.shape[0] * one.shape[1] for one in windows)

    rows, area = survey(first_scale, _MOST_LEVELS)
    found = pyramid = _voters(rows, first_scale, lesson)
    if given is not None:
        return [pyramid.size(given)]
    if lesson or not pyramid.size(pyramid.elected()).is_clear:  # thin things run together
        close, close_area = survey(first_scale // 2, 1)
        close[:, -1] *= area / close_area
        found = _voters(np.vstack([close, rows]), first_scale, lesson)
    if lesson is not None:
        return [Size(found.elected(lesson.diameter), is_clear=False)]
    typical = found.elected()
    return [pyramid.size(one) for one in (typical, *_other_diameter(found, typical))]


def _voters(table: Array, first_scale: int, lesson: Lesson | None) -> _Candidates:
    """Return the candidates, with each object's vote shared among the levels that show it."""
    found = _Candidates(*table.T)
    least, most = (
        _BEST_SEEN if lesson is None else np.multiply(_TAUGHT_SEEN, lesson.working_diameter)
    )
    seen = found.diameters / found.pixels
    is_finest = found.pixels == found.pixels.min(initial=first_scale / BLOCK)
    too_small, too_large = (least / seen) ** 4 * ~is_finest, (seen / most) ** 4
    found = found._replace(shares=found.shares / (1 + too_small) / (1 + too_large))
    # What holds several likely objects is a dish or a clump.
    rows = np.argsort(-found.diameters)[:_MOST_COMPARED]
    large, small = found.part(rows), found.part(found.confidence >= _LIKELY)
    is_held = _holds(large, small) & (small.diameters < large.diameters[:, None] / _APART)
    return found.part(np.delete(np.arange(len(seen)), rows[is_held @ small.shares >= _LEAST_HELD]))


def _other_diameter(found: _Candidates, typical: float) -> list[float]:
    """Return the size of objects that lie beside the typical ones, not on or around them."""
    likely = found.part(found.confidence >= _LIKELY)
    usual, ratios = likely.part(likely.near(typical) > 0.1), likely.diameters / typical
    large = likely.part((ratios > _APART) & (likely.confidence >= _SURE))
    small = likely.part(ratios < 1 / _APART)  # too small at half size for more confidence
    large = large.part(np.argsort(-large.confidence)[:_MOST_COMPARED])
    is_free = _holds(large, usual).sum(axis=1) == 0
    if is_free.sum() >= max(_LEAST_LARGE, len(is_free) / 2):
        return [large.part(is_free).elected()]
    small = small.part(np.argsort(-small.confidence)[:_MOST_COMPARED])
    is_free = _holds(usual, small).sum(axis=0) == 0
    if small.shares[is_free].sum() >= max(_LEAST_SMALL, small.shares.sum() / 2):
        return [small.part(is_free).elected()]
    return []


def _holds(large: _Candidates, small: _Candidates) -> Mask:
    """Return a row for each large one, of whether each small one lies on it."""
    distances = np.hypot(large.x[:, None] - small.x, large.y[:, None] - small.y)
    holds: Mask = distances < large.diameters[:, None] / 2
    return holds


def _busiest_windows(
    windows: list[Window], size: tuple[int, int], sample: PixelSample, view: View
) -> list[Window]:
    """Return those whose neighbouring pixels differ most. Much of a slide may be empty."""
    if len(windows) <= _MOST_WINDOWS:
        return windows
    ys, xs = sample.positions(size)
    first = view.components(sample.values[None], None)[0, :, 0]
    steps = np.abs(np.diff(first, append=0)) * (np.diff(xs, append=0) == 1)
    tops, lefts = map(np.unique, zip(*(one.corner for one in windows), strict=True))
    places = len(lefts) * np.digitize(ys, tops[1:]) + np.digitize(xs, lefts[1:])
    totals = np.bincount(places, steps, len(windows))
    return [windows[one] for one in np.argsort(-totals, kind="stable")[:_MOST_WINDOWS]]


def _candidates(voter: Voter, view: View, scale: int, levels: int, tile: Tile) -> Array:
    """Return a row of `_Candidates` for each object in a pyramid that starts at this scale."""
    mosaic, corners = _pyramid(view.render(tile.pixels, tile.usable, scale), levels)
    typical = voter.lesson.working_diameter * 0.7 if voter.lesson else _TYPICAL
    evidence = objects_in(votes_of(voter.network, mosaic), typical, _LEAST_AREA).evidence
    centres, diameters = evidence.centres, evidence.diameters
    level = (centres[:, None] + _GAP / 2 >= corners[1:, ::-1]).all(axis=2).sum(axis=1)
    pixels = scale / BLOCK * 2.0**level
    x, y = ((centres - corners[level, ::-1]) * pixels[:, None] + tile.corner[::-1]).T
    looks = evidence.confidence(voter.perceptron, diameters), evidence.roundness
    return np.column_stack([x, y, diameters * pixels, *looks, pixels, np.ones(len(x))])


def _pyramid(first: Array, most: int) -> tuple[Array, Array]:
    """Return ever smaller copies in one mosaic, so that the network runs once, and their corners.

    The first is on the left, and the others are stacked beside it.
    """
    levels = [first]
    while len(levels) < most and min(levels[-1].shape[:2]) >= 2 * _SMALLEST_LEVEL:
        levels.append(rescaled(mirrored_up_to(2, levels[-1]), 1, 2))
    sizes = np.array([level.shape[:2] for level in levels])
    corners = np.zeros_like(sizes)
    corners[2:, 0], corners[1:, 1] = np.cumsum(sizes[1:-1, 0] + _GAP), sizes[0, 1] + _GAP
    shape = -(-(corners + sizes).max(axis=0) // STRIDE) * STRIDE
    mosaic = np.zeros((*shape, first.shape[2]), np.float32)
    for level, (top, left) in zip(levels, corners, strict=True):
        mosaic[top : top + level.shape[0], left : left + level.shape[1]] = level
    return mosaic, corners
