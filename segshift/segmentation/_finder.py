"""Detect the objects in a block at the scale that suits them, and outline them at full size."""

from typing import NamedTuple

import numpy as np

from segshift._errors import InputError, counted
from segshift._runtime._jit import kernel
from segshift._types import Array, Labels
from segshift.networks._model import Lesson, Voter, voter_of
from segshift.pixels._ranges import PixelSample
from segshift.pixels._windows import Window
from segshift.segmentation._confidence import Evidence
from segshift.segmentation._features import Conditioning
from segshift.segmentation._options import SegmentOptions
from segshift.segmentation._sizes import find_sizes
from segshift.segmentation._tiles import Tile, Windows
from segshift.segmentation._views import BLOCK, View, is_grey, scale_for
from segshift.segmentation._votes import CELL_SIDE, STRIDE, objects_in, votes_of, votes_of_two_looks

# In working pixels.
_CLEAR_DIAMETERS = 10.0, 18.0  # objects of other sizes are brought to the nearer one
_UNCLEAR_DIAMETERS, _LARGEST_DIAMETER = (14.0, 20.0), 26.0
_CHEAP_PIXEL = 2.5  # from this reduction on, unclear objects may be seen as large as that
# Seen any larger, a plain disc that spans this share of its image looks like an empty dish.
_LONE_DIAMETERS, _LONE_SHARE = (10.0, 14.0), 1 / 3
_MARGIN = 128  # that is seen around a block: as far as the network sees
_BLOCK_SIDE = 1280  # at most, which bounds the network's memory
_LEAST_AREA = 6  # and as many of the image's own pixels


class Detections(NamedTuple):
    """Detections are the objects in and around a window. Row i describes label i + 1."""

    labels: Labels
    centres: Array  # (objects, 2) x and y in the image
    diameters: Array
    confidence: Array


def finders_of(options: SegmentOptions, sample: PixelSample, image: Windows) -> list["Finder"]:
    """Return a finder for each size of object, the typical one first."""
    voter = voter_of(options.trained)
    view = view_for(voter.lesson, sample, Conditioning.of(options, {}, sample))
    given = None if options.diameter is None else float(options.diameter)
    sizes, lone = find_sizes(voter, image, sample, view, given), _LONE_SHARE * min(image.size)
    return [Finder(voter, view, *size, is_lone=size.diameter > lone) for size in sizes]


def view_for(lesson: Lesson | None, sample: PixelSample, conditioning: Conditioning) -> View:
    """Return an image's view for a model, or refuse it if the model has learnt other bands."""
    if lesson is None:
        return View.of(sample, conditioning)
    axes, bands = lesson.axes, len(sample.lowest)
    if bands == 1 and lesson.takes_grey:
        axes = np.array([[np.copysign(1, axes[:, 0].sum())]])
    elif len(axes) == 1 and is_grey(sample):
        axes = axes.repeat(bands, axis=0) / bands
    elif bands != len(axes):
        remedy = "Choose them with `bands`" if bands > len(axes) else "Give `bands` that many"
        raise InputError(
            f"It has {counted(bands, 'band')} in use, but the model was trained on {len(axes)}. "
            f"{remedy}, or train a model on such images."
        )
    return View.of(sample, conditioning, axes)


class Finder(NamedTuple):
    """A finder detects objects of about one size."""

    voter: Voter
    view: View
    diameter: float
    is_clear: bool  # or else it looks more closely, and twice
    is_lone: bool = False

    @property
    def scale(self) -> int:
        least, most = _LONE_DIAMETERS if self.is_lone else _CLEAR_DIAMETERS
        if lesson := self.voter.lesson:
            least = most = lesson.working_diameter
        elif not self.is_clear:
            least, most = _UNCLEAR_DIAMETERS
            most = min(max(most, self.diameter / _CHEAP_PIXEL), _LARGEST_DIAMETER)
        return scale_for(self.diameter, min(max(self.diameter, least), most))

    @property
    def pixel(self) -> float:
        """Return the side of a working pixel, in the image's pixels."""
        return self.scale / BLOCK

    @property
    def working_diameter(self) -> float:
        """Return the diameter in working pixels, within what the network has seen."""
        return min(max(self.diameter / self.pixel, 1.0), float(_MARGIN))

    @property
    def bandwidth(self) -> float:
        return CELL_SIDE * self.pixel

    @property
    def margin(self) -> int:
        """Return the pixels that a tile must hold around a window, where the image has them."""
        return int((_MARGIN + STRIDE) * self.pixel)

    def blocks(self, window: Window) -> list[Window]:
        return window.split(int(_BLOCK_SIDE * self.pixel))

    def detect(self, tile: Tile, wanted: Window) -> Detections:
        """Return the objects in and around a window, with their labels in it."""
        labels, evidence, seen = self.look(tile, wanted)
        centres = evidence.centres * self.pixel + seen.corner[::-1]
        confidence = evidence.confidence(self.voter.perceptron, self.working_diameter)
        return Detections(labels, centres, evidence.diameters * self.pixel, confidence)

    def look(self, tile: Tile, wanted: Window) -> tuple[Labels, Evidence, Window]:
        """Return the labels in a window, their evidence, and the larger window that was seen."""
        stride = int(STRIDE * self.pixel)
        around = wanted.grown(int(_MARGIN * self.pixel))
        aligned = Window(*(slice(one.start - one.start % stride, one.stop) for one in around))
        seen = tile.part(aligned.overlap(tile.window))
        rendered = self.view.render(seen.pixels, seen.usable, self.scale)
        votes = (votes_of if self.is_clear else votes_of_two_looks)(self.voter.network, rendered)
        found = objects_in(votes, self.working_diameter, _LEAST_AREA / min(self.pixel, 1) ** 2)
        inside = wanted.inside(seen.window)
        if self.scale == BLOCK:
            labels = found.labels[inside].copy()
        else:
            ys, xs = ((np.arange(one.start, one.stop) + 0.5) / self.pixel - 0.5 for one in inside)
            labels = resample(found.labels, found.cover, ys, xs)
        if seen.usable is not None:
            labels *= seen.usable[inside]
        return labels, found.evidence, seen.window


def resample(labels: Labels, cover: Array, ys: Array, xs: Array) -> Labels:
    """Return the labels at `ys` and `xs`, with outlines that are smooth at any enlargement.

    A cubic B-spline weighs the 4x4 pixels around each point. Where their cover is above a half,
    the heaviest of the nearest four labels wins. Between four equal ones, that one does anyway.
    """
    result = np.zeros((len(ys), len(xs)), np.int32)
    _weigh(labels, cover, *_taps(ys, len(labels)), *_taps(xs, labels.shape[1]), result)
    return result


def _taps(places: Array, length: int) -> tuple[Array, Array]:
    """Return the four pixels around each place on an axis, and their weights."""
    taps = np.floor(places)[:, None] + np.arange(-1, 3)
    gaps = np.abs(taps - places[:, None])
    weights = ((2 - gaps) ** 3 - 4 * np.maximum(1 - gaps, 0) ** 3) / 6
    return taps.clip(0, length - 1).astype(np.uint32), weights


@kernel
def _weigh(
    labels: Labels,
    cover: Array,
    rows: Array,
    row_weights: Array,
    columns: Array,
    column_weights: Array,
    result: Labels,
) -> None:
    near, weights = np.empty(16, np.int32), np.empty(16)
    for y in range(len(rows)):
        above, below = rows[y, 1], rows[y, 2]
        for x in range(len(columns)):
            left, right = columns[x, 1], columns[x, 2]
            four = (
                labels[above, left],
                labels[above, right],
                labels[below, left],
                labels[below, right],
            )
            if four[0] == four[1] == four[2] == four[3]:
                result[y, x] = four[0]
                continue
            covered = 0.0
            for tap in range(16):
                row, column = rows[y, tap >> 2], columns[x, tap & 3]
                near[tap] = labels[row, column]
                weights[tap] = row_weights[y, tap >> 2] * column_weights[x, tap & 3]
                covered += weights[tap] * cover[row, column]
            if covered <= 0.5:
                continue
            most = 0.0
            for label in four:
                if label and label != result[y, x]:
                    weight = 0.0
                    for tap in range(16):
                        weight += weights[tap] * (near[tap] == label)
                    if weight > most:
                        result[y, x], most = label, weight
