"""All that is known of the target's looks: finding it in one window, and learning from that."""

from typing import NamedTuple

import numpy as np
from scipy import fft

from segshift._types import Array
from segshift.pixels._windows import clip
from segshift.tracking._frame import LazyFrame
from segshift.tracking._neighbours import Neighbours
from segshift.tracking.fused._colour import ColourModel, patch_weights
from segshift.tracking.fused._features import (
    LIKELIHOOD_WEIGHT,
    Features,
    describe,
    reduce_colours,
)
from segshift.tracking.fused._filter import CorrelationFilter
from segshift.tracking.fused._mode import clear_around, strongest_mode
from segshift.tracking.fused._shape import ShapeFilter
from segshift.tracking.fused._window import BLOCKS, CENTRE, Pose, Window

_COLOUR_WEIGHT = 0.4  # in the response, against the filter's 1
_RIVAL_WEIGHT = 0.2  # in clutter every place answers a little, and none stands out
_FLOOR = 0.15  # about what mere background reaches
_MODES = 3  # that are tried, where neighbours hold the strongest
_FILTER_RATE = 0.025
_COLOUR_RATE = 0.05
_QUICK_RATE = 0.15  # the filter's, for a target that it no longer recognises


class Sighting(NamedTuple):
    """The best place for the target in one window."""

    pose: Pose
    strength: float
    shift: tuple[float, float]  # of the pose from the window's centre, in blocks
    features: Features


class Appearance:
    _is_refined = False  # an old pickle's filter knows only the plain features

    def __init__(self, frame: LazyFrame, pose: Pose, bandwidth: float) -> None:
        self._window, self._is_refined = Window(pose), True
        patch = self._window.cut(frame, pose)
        self.colours = ColourModel(patch_weights(self._window), reduce_colours(patch), bandwidth)
        features = self._describe(patch)
        self._filter = CorrelationFilter(self._window, features.spectra)
        self._shape = ShapeFilter(self._window, features.grey, pose)
        self._colour_kernel = colour_kernel(self._window)
        self._samples = 1

    def look(self, frame: LazyFrame, around: Pose, neighbours: Neighbours) -> Sighting:
        """Return the strongest mode in the window around a pose that no neighbour holds."""
        features = self._describe(self._window.cut(frame, around))
        spectrum = self._filter.respond(features.spectra)
        spectrum += self._colour_kernel * features.spectra[-1]
        response = fft.irfft2(spectrum.reshape(BLOCKS, -1))
        for _ in range(_MODES):
            x, y, height, rival = strongest_mode(response)
            shift = x - CENTRE, y - CENTRE
            pose = self._window.moved(around, shift, frame)
            if not neighbours.bar(clip(pose.box(), frame.width, frame.height)):
                strength = max(height - _RIVAL_WEIGHT * rival - _FLOOR * self._is_refined, 0)
                return Sighting(pose, strength, shift, features)
            clear_around(response, round(y), round(x))
        return Sighting(around, 0.0, (0, 0), features)

    def learn(self, sighting: Sighting, haste: float) -> None:
        """Blend a sighting in; into the filter `haste` times as fast as usual."""
        shift, features = sighting.shift, sighting.features
        self._samples += 1
        early_rate = 0.5 / self._samples  # a few samples tell target from background; one does not
        self.colours.learn(features.colours, shift, max(_COLOUR_RATE, early_rate))
        self._filter.learn(features.spectra, shift, max(_FILTER_RATE * haste, early_rate))

    def reshaped(self, frame: LazyFrame, sighting: Sighting) -> Pose:
        """The sighting's pose with its size and turn corrected."""
        return self._shape.adapt(sighting.features.grey, sighting.shift, sighting.pose, frame)

    def relearn(self, frame: LazyFrame, pose: Pose) -> None:
        """Quickly, for a target that is known to be there but no longer recognised."""
        features = self._describe(self._window.cut(frame, pose))
        self.colours.learn(features.colours, (0, 0), _COLOUR_RATE)
        self._filter.learn(features.spectra, (0, 0), _QUICK_RATE)

    def _describe(self, patch: Array) -> Features:
        return describe(patch, self.colours, refines=self._is_refined)


def colour_kernel(window: Window) -> Array:
    """The spectrum of an Epanechnikov kernel over the target."""
    kernel = window.ellipse(np.arange(BLOCKS) - CENTRE)
    kernel /= kernel.sum()
    spectrum: Array = fft.rfft2(fft.ifftshift(kernel)).real * (_COLOUR_WEIGHT / LIKELIHOOD_WEIGHT)
    return spectrum.astype(np.float32).ravel()
