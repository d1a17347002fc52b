"""Score a model on what was held out, calibrate its confidence there, and spot missing labels."""

from collections.abc import Sequence
from typing import NamedTuple

import cv2
import numpy as np

from segshift._types import Array, Labels, Mask
from segshift.metrics._partitions import best_ious
from segshift.networks._model import Voter
from segshift.networks._network import probability
from segshift.pixels._windows import Window
from segshift.segmentation._confidence import confidence_from, hidden_layer
from segshift.segmentation._finder import Finder
from segshift.segmentation._options import DEFAULT_MIN_CONFIDENCE
from segshift.segmentation._sizes import find_sizes
from segshift.segmentation._tiles import Windows
from segshift.training._examples import Labelled

_MOST_SIDE = 40  # diameters, of the part of an image that is scored
_THRESHOLDS = np.linspace(0.5, 0.8, 4)  # of the IoU, over which weights are compared
_ASTRAY = 0.7, 1.4  # times the right size, where the model errs more, as it will on new images
_MOST_INSPECTED = 6  # images
_LIKE_THE_LABELS = 0.6, 1.7  # times their diameter
_LEAST_UNLABELLED, _MANY_UNLABELLED = 5, 0.3  # objects, and times the labelled ones
_RARE = 0.1  # of the labelled objects
_PRIORS = 12.0, 3.0  # the belief in the earlier confidence: in each weight, and in the bias


class Trial(NamedTuple):
    """A trial has a row for each object that a model found in the held-out parts."""

    cues: Array
    ious: Array  # with the best-matching true object
    true: int

    def ap(self, perceptron: Sequence[Array], thresholds: Array | float = 0.5) -> float:
        """Return the share of matches among the matched, missed and false, as `evaluate` does."""
        confidence = confidence_from(perceptron, self.cues)
        ious = self.ious[confidence.round(2) >= DEFAULT_MIN_CONFIDENCE]
        matched = (ious[:, None] >= np.atleast_1d(thresholds)).sum(axis=0).clip(max=self.true)
        return float(np.mean(matched / (len(ious) + self.true - matched)))

    def merit(self, perceptron: Sequence[Array]) -> float:
        """Return a finer score than ap50, by which to choose among weights."""
        return self.ap(perceptron, _THRESHOLDS)


class HeldOut:
    """The held-out parts of the images are never learnt from."""

    def __init__(self, images: Sequence[Labelled], parts: Sequence[Mask], is_partial: bool) -> None:
        self._is_partial = is_partial
        self._parts = [
            (one, *_framed(one, part & one.known))
            for one, part in zip(images, parts, strict=True)
            if one.labels[part & one.known].any()
        ]
        self.count = sum(
            int(_is_mostly_in(one.labels[window], part).sum()) for one, window, part in self._parts
        )

    def ap50(self, voter: Voter) -> float:
        """Return the score of a model that finds the objects' size by itself, as in use."""
        return round(self.trial(voter, [None]).ap(voter.perceptron), 3)

    def calibrated(self, voter: Voter) -> list[Array]:
        """Return the perceptron with its last layer fitted again, as far as the evidence goes."""
        cues, ious, _ = self.trial(voter, [1, *_ASTRAY])
        hidden, hidden_bias, output, output_bias = voter.perceptron
        inputs = np.column_stack([hidden_layer(voter.perceptron, cues), np.ones(len(cues))])
        weights = earlier = np.append(output, output_bias)
        prior = np.diag(np.repeat(_PRIORS, [len(output), 1]))
        for _ in range(100):  # Newton's steps with the steepest curvature, which cannot overshoot
            slope = inputs.T @ (probability(inputs @ weights) - ious) + prior @ (weights - earlier)
            weights = weights - np.linalg.solve(inputs.T @ inputs / 4 + prior, slope)
        return [hidden, hidden_bias, weights[:-1], weights[-1:]]

    def trial(self, voter: Voter, factors: Sequence[float | None] = (1,)) -> Trial:
        """Find objects at each of these multiples of their true size. At None, it is sought."""

        def look(one: Labelled, window: Window, part: Mask, factor: float | None) -> list[Array]:
            finder = finder_for(voter, one, factor and factor * one.diameter)
            labels, evidence, _ = finder.look(one.image, window)
            truth, count = one.labels[window], len(evidence.totals)
            is_scored = _is_mostly_in(labels, part, count)
            if self._is_partial:  # what lies elsewhere may be right
                is_scored &= _is_mostly_in(labels, truth > 0, count)
            cues = evidence.cues(finder.working_diameter)
            return [cues[is_scored], best_ious(labels, truth, count)[is_scored]]

        # One after another, since each running network takes much memory.
        rows = [look(*part, factor) for part in self._parts for factor in factors]
        cues, ious = map(np.concatenate, zip(*rows, strict=True))
        return Trial(cues, ious, self.count * len(factors))


class Inspection(NamedTuple):
    """An inspection counts what a model finds beside the labels, at the labelled objects' size."""

    labelled: int
    unlabelled: int
    opposite: int  # further ones, which are dark where the labelled are bright, or the reverse

    @classmethod
    def of(cls, voter: Voter, images: Sequence[Labelled]) -> "Inspection":
        filled = [one for one in images if one.objects][:_MOST_INSPECTED]
        return cls(*np.sum([_inspect(voter, one) for one in filled], axis=0).tolist())

    def is_many(self, count: int) -> bool:
        return count >= max(_LEAST_UNLABELLED, _MANY_UNLABELLED * self.labelled)


def _inspect(voter: Voter, image: Labelled) -> Inspection:
    window, known = _framed(image, image.known)
    truth, finder = image.labels[window], finder_for(voter, image, image.diameter)
    labels, _, diameters, _ = finder.detect(image.image, window)
    is_free = _is_mostly_in(labels, known & (truth == 0), len(diameters))
    is_free &= np.digitize(diameters / image.diameter, _LIKE_THE_LABELS) == 1

    part = image.image.part(window)
    first = np.ascontiguousarray(finder.view.components(part.pixels, part.usable)[..., 0])
    relief = (first - cv2.blur(first, [2 * int(image.diameter) + 1] * 2)).ravel()
    own = np.bincount(truth.ravel(), relief)[np.unique(truth[truth > 0])]
    found = np.bincount(labels.ravel(), relief, len(diameters) + 1)[1:]
    is_opposite = np.mean(np.sign(found)[:, None] == np.sign(own), axis=1) < _RARE
    return Inspection(
        len(own), *(int((is_free & one).sum()) for one in (~is_opposite, is_opposite))
    )


def finder_for(voter: Voter, image: Labelled, diameter: float | None) -> Finder:
    view = image.view(voter.lesson)
    if diameter is not None:
        return Finder(voter, view, diameter, is_clear=False)
    typical, *_ = find_sizes(voter, Windows.in_memory(image.image), image.sample, view, None)
    return Finder(voter, view, *typical)


def _framed(image: Labelled, part: Mask) -> tuple[Window, Mask]:
    """Return the window of a part, and the part in it. A large one is cut around its objects."""
    places = np.nonzero(part & (image.labels > 0))
    reach, spans = int(_MOST_SIDE * image.diameter / 2), []
    for axis, of_objects in enumerate(places):
        lines, middle = np.flatnonzero(part.any(axis=1 - axis)), of_objects[len(of_objects) // 2]
        first = max(lines[0], min(middle - reach, lines[-1] + 1 - 2 * reach))
        spans.append(slice(int(first), int(min(lines[-1] + 1, first + 2 * reach))))
    window = Window(*spans)
    return window, part[window]


def _is_mostly_in(labels: Labels, part: Mask, count: int = 0) -> Mask:
    """Return for each label from 1 whether over half of its pixels lie in a part."""
    is_in: Mask = np.bincount(labels.ravel(), part.ravel() - 0.5, count + 1)[1:] > 0
    return is_in
