"""All that is known of the target's looks: finding it in one window, and learning from that."""

from typing import NamedTuple

import numpy as np
from scipy import fft

from segshift._types import Array
from segshift.tracking._frame import LazyFrame
from segshift.tracking.fused._colour import ColourModel, patch_weights
from segshift.tracking.fused._features import (
    LIKELIHOOD_WEIGHT,
    Features,
    describe,
    reduce_colours,
)
from segshift.tracking.fused._filter import CorrelationFilter
from segshift.tracking.fused._mode import strongest_mode
from segshift.tracking.fused._shape import ShapeFilter
from segshift.tracking.fused._window import BLOCKS, CENTRE, Pose, Window

_COLOUR_WEIGHT = 0.33  # in the response, against the filter's 1
_RIVAL_WEIGHT = 0.5  # in clutter every place answers a little, and none stands out
_FILTER_RATE, _COLOUR_RATE = 0.02, 0.04
_QUICK_RATE = 0.15  # the filter's, for a target that it no longer recognises


class Sighting(NamedTuple):
    """The best place for the target in one window."""

    pose: Pose
    strength: float
    shift: tuple[float, float]  # of the pose from the window's centre, in blocks
    features: Features


class Appearance:
    def __init__(self, frame: LazyFrame, pose: Pose, bandwidth: float) -> None:
        self._window = Window(pose)
        patch = self._window.cut(frame, pose)
        self.colours = ColourModel(patch_weights(self._window), reduce_colours(patch), bandwidth)
        features = describe(patch, self.colours)
        self._filter = CorrelationFilter(self._window, features.spectra)
        self._shape = ShapeFilter(self._window, features.grey, pose)
        self._colour_kernel = colour_kernel(self._window)
        self._samples = 1

    def look(self, frame: LazyFrame, around: Pose) -> Sighting:
        features = describe(self._window.cut(frame, around), self.colours)
        spectrum = self._filter.respond(features.spectra)
        spectrum += self._colour_kernel * features.spectra[-1]
        x, y, height, rival = strongest_mode(fft.irfft2(spectrum.reshape(BLOCKS, -1)))
        shift = x - CENTRE, y - CENTRE
        pose = self._window.moved(around, shift, frame)
        return Sighting(pose, height - _RIVAL_WEIGHT * rival, shift, features)

    def learn(self, sighting: Sighting) -> None:
        shift, features = sighting.shift, sighting.features
        self._samples += 1
        early_rate = 0.5 / self._samples  # a few samples tell target from background; one does not
        self.colours.learn(features.colours, shift, max(_COLOUR_RATE, early_rate))
        self._filter.learn(features.spectra, shift, max(_FILTER_RATE, early_rate))

    def reshaped(self, frame: LazyFrame, sighting: Sighting) -> Pose:
        """The sighting's pose with its size and turn corrected."""
        return self._shape.adapt(sighting.features.grey, sighting.shift, sighting.pose, frame)

    def relearn(self, frame: LazyFrame, pose: Pose) -> None:
        """Quickly, for a target that is known to be there but no longer recognised."""
        features = describe(self._window.cut(frame, pose), self.colours)
        self.colours.learn(features.colours, (0, 0), _COLOUR_RATE)
        self._filter.learn(features.spectra, (0, 0), _QUICK_RATE)


def colour_kernel(window: Window) -> Array:
    """The spectrum of an Epanechnikov kernel over the target."""
    kernel = window.ellipse(np.arange(BLOCKS) - CENTRE)
    kernel /= kernel.sum()
    spectrum: Array = fft.rfft2(fft.ifftshift(kernel)).real * (_COLOUR_WEIGHT / LIKELIHOOD_WEIGHT)
    return spectrum.astype(np.float32).ravel()
