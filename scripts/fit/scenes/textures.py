"""Random fields, for backgrounds and for the surfaces of objects."""

import cv2
import numpy as np
from numpy.random import Generator

from segshift._types import Array
from segshift.training._random import between, blurred, smooth_noise


def tint(channels: int, strength: float, rng: Generator) -> Array:
    return rng.normal(0, strength, channels) * (channels > 1)


def fractal(side: int, coarsest: float, rng: Generator, stretch: float = 1) -> Array:
    field, weight, fall = np.zeros((side, side), np.float32), 1.0, rng.uniform(0.35, 1.1)
    for octave in range(min(4, int(np.log2(max(coarsest, 1))) + 1)):
        field += weight * smooth_noise(side, coarsest / 2**octave, rng, stretch)
        weight *= fall
    return field / field.std()


def turned(field: Array, rng: Generator) -> Array:
    side = len(field)
    matrix = cv2.getRotationMatrix2D((side / 2, side / 2), rng.uniform(0, 360), 1)
    return cv2.warpAffine(field, matrix, (side, side), borderMode=cv2.BORDER_REFLECT)


def strokes(side: int, count: int, length: float, width: float, rng: Generator) -> Array:
    """Curved lines from 0 to 1: fibres, scratches or an engraving."""
    canvas = np.zeros((side, side), np.uint8)
    for _ in range(count):
        angles = rng.uniform(0, 7) + np.cumsum(rng.normal(0, rng.uniform(0, 0.6), 8))
        steps = np.column_stack([np.cos(angles), np.sin(angles)]) * length / 8
        path = np.int32(rng.uniform(0, side, 2) + np.cumsum(steps, axis=0))
        cv2.polylines(canvas, [path], False, rng.uniform(100, 255), round(width + 0.5), cv2.LINE_AA)
    return canvas / np.float32(255)


def surface(side: int, diameter: float, rng: Generator) -> Array:
    """What may cover objects of this size, with a deviation of about 1."""
    grain = max(1.0, diameter * between(0.03, 0.35, rng))
    field = fractal(side, grain, rng)
    match rng.integers(6):
        case 0:  # spots
            return np.clip(smooth_noise(side, min(grain, diameter / 5), rng) - 1, 0, 0.6) * 5
        case 1:  # a relief, lit from one side
            relief = blurred(np.tanh(3 * field), 0.4 + grain / 8)
            field = turned(np.gradient(relief, axis=0), rng) + 0.1 * field * relief.std()
        case 2:  # streaks
            field = turned(fractal(side, grain / 2, rng, stretch=rng.uniform(3, 12)), rng)
        case 3:  # patches
            field = np.tanh(2 * field)
    return field / (field.std() + 1e-6)


def backdrop(side: int, diameter: float, rng: Generator) -> Array:
    """What may lie behind them: clouds, grain, wood, cloth or fibres."""
    match rng.integers(6):
        case 0:
            return fractal(side, diameter * between(1.5, 8, rng), rng)
        case 1:
            return fractal(side, max(1, diameter * between(0.02, 0.2, rng)), rng)
        case 2:
            grain = diameter * between(0.05, 1, rng)
            return turned(fractal(side, grain, rng, stretch=rng.uniform(8, 40)), rng)
        case 3:
            wave = np.sin(np.arange(side, dtype=np.float32) / between(0.6, 1 + diameter / 15, rng))
            return turned(np.add.outer(wave, wave * rng.integers(2)), rng)
        case 4:
            width = diameter * between(0.02, 0.12, rng)
            lines = strokes(side, rng.integers(2, 25), diameter * rng.uniform(5, 12), width, rng)
            return blurred(lines, 0.5 + width / 3) * rng.choice([-3, 3])
    return fractal(side, diameter * between(0.3, 2, rng), rng) / 2
