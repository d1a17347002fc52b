"""Finding how large an image's objects are, with a network fitted by scripts/fit/fit_sizes.py.

It looks at the image at half its size, a quarter and so on, and each place votes for a diameter.
"""

from typing import NamedTuple

import numpy as np

from segshift._types import Array
from segshift.networks._network import FITTED, Network
from segshift.pixels._ranges import Survey
from segshift.pixels._windows import Window
from segshift.segmentation.objects._view import BLOCK, View, mirrored_up_to, network_input, rescaled

NETWORK = Network(FITTED / "sizes.onnx", ["size"])
HALF = 2 * BLOCK  # the scale of the first level
CELL = 8  # of a level's pixels along the side of a place
STEPS_IN_OCTAVE = 3
SIZES = 13  # that a place can vote for, from 2 to 32 of its level's pixels; or it votes for none
SMALLEST = 4.0  # of the image's pixels
_SMALLEST_LEVEL = 12  # pixels along the shorter side
_MOST_LEVELS = 5
_LEVEL_WEIGHT = 1.5  # of a place's vote, against one at the level before
_LEAST_VOTES, _UNKNOWN_DIAMETER = 0.5, 24.0  # noise wins fewer, and at this size shows no objects
_WINDOWS, _WINDOW_SIDE = 2, 2048  # that are looked at, of a large image


class Pyramid(NamedTuple):
    """All levels in one image, so that the network runs once."""

    mosaic: Array
    places: list[tuple[slice, slice]]  # of each level, in cells

    @classmethod
    def of(cls, half: Array) -> "Pyramid":
        """The first level is on the left, and the others one below the other beside it."""
        levels = [half]
        while len(levels) < _MOST_LEVELS and min(levels[-1].shape[:2]) >= 2 * _SMALLEST_LEVEL:
            levels.append(rescaled(mirrored_up_to(2, levels[-1]), 1, 2))
        levels = [mirrored_up_to(CELL, level) for level in levels]
        heights, widths = np.array([level.shape[:2] for level in levels]).T
        shape = max(heights[0], heights[1:].sum()), widths[:2].sum(), half.shape[2]
        corners = [(0, 0), *((top, widths[0]) for top in np.cumsum([0, *heights[1:]])[:-1])]
        mosaic, places = np.zeros(shape, np.float32), []
        for level, (top, left) in zip(levels, corners, strict=True):
            bottom, right = top + level.shape[0], left + level.shape[1]
            mosaic[top:bottom, left:right] = level
            places.append((slice(top // CELL, bottom // CELL), slice(left // CELL, right // CELL)))
        return cls(mosaic, places)


def busiest_windows(whole: Window, surveyed: Survey, view: View) -> list[Window]:
    """Those in which neighbouring pixels differ most. Much of a slide may be empty."""
    windows = whole.split(_WINDOW_SIDE)
    if len(windows) <= _WINDOWS:
        return windows
    ys, xs = surveyed.positions(whole.shape)
    first = view.components(surveyed.values[None], None)[0, :, 0]
    steps = np.abs(np.diff(first, append=0)) * (np.diff(xs, append=0) == 1)

    def calm(window: Window) -> float:
        rows, columns = window
        inside = (rows.start <= ys) & (ys < rows.stop) & (columns.start <= xs) & (xs < columns.stop)
        return -float(steps[inside].sum())

    return sorted(windows, key=calm)[:_WINDOWS]


def size_votes(half: Array) -> Array:
    """For each diameter from `SMALLEST` up, given an image shown at the scale `HALF`.

    A level has a quarter of the places of the one before, and each counts more. So a large object
    outweighs a small one, but by less than its area: neither dust nor one large stain decides.
    """
    pyramid = Pyramid.of(half)
    (logits,) = NETWORK.run(network_input(pyramid.mosaic))
    shares = np.exp(logits - logits.max(axis=0))
    shares /= shares.sum(axis=0)
    shares = shares[:SIZES] * (1 - shares[SIZES]) ** 2  # places in doubt count little
    votes = np.zeros(SIZES + STEPS_IN_OCTAVE * (_MOST_LEVELS - 1))
    for level, place in enumerate(pyramid.places):
        first = STEPS_IN_OCTAVE * level
        votes[first : first + SIZES] += _LEVEL_WEIGHT**level * shares[:, *place].sum(axis=(1, 2))
    return votes


def elected_diameter(votes: Array) -> float:
    """The mean of the votes around their peak, as it is printed."""
    if votes.max() < _LEAST_VOTES:
        return _UNKNOWN_DIAMETER
    peak = int(np.convolve(votes, [1, 2, 3, 2, 1], "same").argmax())
    near = np.arange(max(peak - 2, 0), min(peak + 3, len(votes)))
    step = np.average(near, weights=votes[near])
    return round(float(SMALLEST * 2 ** (step / STEPS_IN_OCTAVE)), 1)
