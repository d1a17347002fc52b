"""Estimate how well each object matches the truth, and say when a count is in doubt.

scripts/fit/fit_confidence.py fits the estimate, on kinds that the network had not seen too.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from segshift._runtime._jit import kernel
from segshift._types import Array, Labels
from segshift.networks._network import probability
from segshift.segmentation._options import DEFAULT_MIN_CONFIDENCE, SegmentOptions

_USUAL_DIAMETERS = 4.0, 250.0  # that can be found, in the image's pixels
_TAUGHT_DIAMETERS = 0.4, 2.5  # times a trained model's: beyond them, they may be other things
_LEAST_MEAN = 0.55  # of the confidence in an image
_FEW = 5  # doubtful specks, which an empty image may show
_REMEDIES = (
    "Look at the picture. `diameter` sets the objects' size, `mask` leaves clutter out, `bands` "
    "chooses their stain, and segshift train teaches it your own objects."
)

# An object's totals. Over its pixels: their endpoints, and what the network says of them.
_AREA, _X, _Y, _SQUARES, _COVER, _CONTACT, _SURENESS = range(7)
# Over its pixels' sides: how many face the background or another object, and what is seen there.
_FREE, _SHARED, _DROP, _SEAM_CONTACT, _EDGE_SURENESS = range(7, 12)
_TOTALS = 12


class Evidence(NamedTuple):
    """The evidence has a row of totals for each object. Lengths are in working pixels."""

    totals: Array

    @classmethod
    def of(
        cls, labels: Labels, count: int, votes: Array, cover: Array, indices: Array, ends: Array
    ) -> "Evidence":
        """Return the evidence of the pixels at the flat `indices`, whose votes led to `ends`."""
        totals = np.zeros((count, _TOTALS))
        contact, sureness = (probability(one.take(indices)) for one in votes[3:])
        add_evidence(labels, cover, indices, ends, contact, sureness, totals)
        return cls(totals)

    @property
    def centres(self) -> Array:
        """Return each object's x and y."""
        return self.totals[:, [_X, _Y]] / self.totals[:, [_AREA]]

    @property
    def diameters(self) -> Array:
        """Return the diameters of discs with the objects' areas."""
        diameters: Array = np.sqrt(4 / np.pi * self.totals[:, _AREA])
        return diameters

    @property
    def roundness(self) -> Array:
        """Return the perimeters of those discs over the objects' own. A worm's is about a half."""
        roundness: Array = 4 * self.diameters / (self.totals[:, _FREE] + self.totals[:, _SHARED])
        return roundness

    def cues(self, typical: float | Array) -> Array:
        """Return what the confidence is estimated from, among objects of a `typical` diameter."""
        totals, diameters = self.totals.T, self.diameters
        means, sides = totals / totals[_AREA], totals[_FREE] + totals[_SHARED]
        scatter = np.sqrt(np.maximum(means[_SQUARES] - means[_X] ** 2 - means[_Y] ** 2, 0))
        columns = [
            np.log(diameters / 16),
            np.log(diameters / typical),
            self.roundness,
            np.log(scatter / diameters + 0.02),
            np.log(1.01 - means[_COVER]),
            np.log(1.01 - means[_SURENESS]),
            means[_CONTACT],
            totals[_SHARED] / sides,
            (totals[_DROP] + 0.5) / (totals[_FREE] + 1),
            (totals[_SEAM_CONTACT] + 1) / (totals[_SHARED] + 1),
            totals[_EDGE_SURENESS] / sides,
        ]
        return np.column_stack(columns)

    def confidence(self, perceptron: Sequence[Array], typical: float | Array) -> Array:
        """Return each object's expected IoU with the truth."""
        return confidence_from(perceptron, self.cues(typical))


def confidence_from(perceptron: Sequence[Array], cues: Array) -> Array:
    return probability(hidden_layer(perceptron, cues) @ perceptron[2] + perceptron[3])


def hidden_layer(perceptron: Sequence[Array], cues: Array) -> Array:
    activations: Array = np.tanh(cues @ perceptron[0] + perceptron[1])
    return activations


def verdict(
    options: SegmentOptions, diameter: float, areas: Array, confidence: Array
) -> tuple[float | None, str | None]:
    """Return the diameter to report, and any reason for doubt. Dropped objects count too."""
    is_empty = not (confidence >= DEFAULT_MIN_CONFIDENCE).any()
    stated = options.diameter if is_empty else diameter  # without objects there is no size to find
    if is_empty and np.count_nonzero(confidence >= DEFAULT_MIN_CONFIDENCE / 2) < _FEW:
        return stated, None
    weights = np.sqrt(areas) * (areas >= (options.min_size or 0))
    if weights @ confidence < _LEAST_MEAN * weights.sum():
        return stated, f"Most objects are doubtful, so the count may be far off. {_REMEDIES}"
    least, most = _USUAL_DIAMETERS
    if options.trained:
        least, most = (round(options.trained.diameter * one, 1) for one in _TAUGHT_DIAMETERS)
    if options.diameter is None and not least <= diameter <= most:
        return (
            stated,
            f"The size found, {diameter:g} px, is outside {least:g} to {most:g}. {_REMEDIES}",
        )
    return stated, None


@kernel
def add_evidence(
    labels: Labels,
    cover: Array,
    indices: Array,
    ends: Array,
    contact: Array,
    sureness: Array,
    totals: Array,
) -> None:
    """Add up the labelled ones of these pixels. Beyond the map's edge is clear background."""
    height, width = labels.shape
    for pixel in range(len(indices)):
        y, x = indices[pixel] // width, indices[pixel] % width
        label, row = labels[y, x], labels[y, x] - 1
        if not label:
            continue
        totals[row, _AREA] += 1
        totals[row, _X] += ends[pixel, 0]
        totals[row, _Y] += ends[pixel, 1]
        totals[row, _SQUARES] += ends[pixel, 0] ** 2 + ends[pixel, 1] ** 2
        totals[row, _COVER] += cover[y, x]
        totals[row, _CONTACT] += contact[pixel]
        totals[row, _SURENESS] += sureness[pixel]
        for down, across in (y - 1, x), (y + 1, x), (y, x - 1), (y, x + 1):
            other, beyond = 0, 0.0
            if 0 <= down < height and 0 <= across < width:
                other, beyond = labels[down, across], cover[down, across]
            if other == label:
                continue
            totals[row, _EDGE_SURENESS] += sureness[pixel]
            if other:
                totals[row, _SHARED] += 1
                totals[row, _SEAM_CONTACT] += contact[pixel]
            else:
                totals[row, _FREE] += 1
                totals[row, _DROP] += cover[y, x] - beyond
