"""What the tracker sees of a patch."""

from typing import NamedTuple

import cv2
import numpy as np
from scipy import fft

from segshift._runtime._jit import lean_vector_kernel
from segshift._types import Array, f32, u32
from segshift.networks._network import FITTED, Network
from segshift.tracking.fused._colour import SAMPLES, ColourModel
from segshift.tracking.fused._gradients import DIRECTIONS, describe_gradients
from segshift.tracking.fused._window import BLOCKS

NETWORK = Network(FITTED / "features.onnx", ["features"])
_REFINEMENT = 0.7  # of what the network adds; in full, it blurs a target with its like
CHANNELS = DIRECTIONS + 4  # then brightness, two of chroma, and last the colour cells' likelihood
LIKELIHOOD_WEIGHT = 1.5
_CHROMA_WEIGHT = 4.0
_DARK = 60.0  # a sum of R, G and B below which chroma is mostly noise

_BELL = np.sin(np.pi * (np.arange(BLOCKS) + 0.5) / BLOCKS)
TAPER = np.outer(_BELL, _BELL).astype(np.float32)  # hides the seam where the transform wraps


class Features(NamedTuple):
    grey: Array
    colours: Array
    spectra: Array  # (channel, frequency), the frequencies as `rfft2` orders them


def reduce_colours(patch: Array) -> Array:
    return cv2.resize(patch, (BLOCKS * SAMPLES,) * 2, interpolation=cv2.INTER_AREA)


def plain_features(patch: Array, model: ColourModel) -> tuple[Array, Array, Array]:
    """Return a patch in grey, its reduced colours, and its (channel, row, column) features."""
    grey, colours = cv2.cvtColor(patch, cv2.COLOR_RGB2GRAY), reduce_colours(patch)
    planes = np.empty((CHANNELS, BLOCKS, BLOCKS), np.float32)
    describe_gradients(grey, planes)
    _describe_colours(colours, model.likelihood(colours), planes[DIRECTIONS:])
    return grey, colours, planes


def describe(patch: Array, model: ColourModel, *, refines: bool) -> Features:
    grey, colours, planes = plain_features(patch, model)
    if refines:
        planes += _REFINEMENT * NETWORK.run(planes)[0]
    _centre_and_taper(planes.reshape(CHANNELS, -1), TAPER.reshape(-1))
    return Features(grey, colours, fft.rfft2(planes).reshape(CHANNELS, -1))


@lean_vector_kernel
def _describe_colours(colours: Array, likelihood: Array, planes: Array) -> None:
    mean = f32(1 / SAMPLES**2)
    for row in range(planes.shape[1]):
        for column in range(planes.shape[2]):
            red = green = blue = likely = f32(0)
            for down in range(SAMPLES):
                for across in range(SAMPLES):
                    y, x = u32(SAMPLES * row + down), u32(SAMPLES * column + across)
                    red += f32(colours[y, x, 0])
                    green += f32(colours[y, x, 1])
                    blue += f32(colours[y, x, 2])
                    likely += likelihood[y, x]
            brightness = (red + green + blue) * mean
            gain = f32(_CHROMA_WEIGHT) * mean / (brightness + f32(_DARK))
            planes[0, row, column] = brightness / f32(3 * 255)
            planes[1, row, column] = gain * (red - green)
            planes[2, row, column] = gain * (red + green - blue - blue) * f32(3**-0.5)
            planes[3, row, column] = likely * mean * f32(LIKELIHOOD_WEIGHT)


@lean_vector_kernel
def _centre_and_taper(planes: Array, taper: Array) -> None:
    for channel in range(len(planes)):
        total = weight = f32(0)
        for index in range(len(taper)):
            total += planes[channel, index] * taper[index]
            weight += taper[index]
        for index in range(len(taper)):
            planes[channel, index] = (planes[channel, index] - total / weight) * taper[index]
