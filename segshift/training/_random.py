"""Draw the random numbers and fields with which examples are varied."""

import cv2
import numpy as np
from numpy.random import Generator

from segshift._types import Array


def between(low: float, high: float, rng: Generator) -> float:
    """Return a number that is uniform in the logarithm."""
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def sometimes(chance: float, low: float, high: float, rng: Generator) -> float:
    return between(low, high, rng) if rng.random() < chance else 0.0


def blurred(image: Array, sigma: float) -> Array:
    return cv2.GaussianBlur(image, (0, 0), sigma).reshape(image.shape)


def smooth_noise(side: int, grain: float, rng: Generator, stretch: float = 1) -> Array:
    """Return a square with features about `grain` pixels high, and `stretch` times as wide."""
    rows, columns = (int(side / max(one, 1)) + 3 for one in (grain, grain * stretch))
    coarse = rng.standard_normal((rows, columns), np.float32)
    return cv2.resize(coarse, (side, side), interpolation=cv2.INTER_CUBIC)
