"""What lies around and over objects, and is none: vessels, rulings, captions and surrounds.

Each function changes an image of values from 0 to 1 and its labels, in place.
"""

import string

import cv2
import numpy as np
from numpy.random import Generator

from scenes.textures import tint
from segshift._types import Array
from segshift.training._random import between, blurred, sometimes

_UNITS = "um", "nm", "mm", "kV", "x", "px"


def vessel(image: Array, labels: Array, rng: Generator) -> None:
    """A Petri dish, a well or an eyepiece's field, with the rings of its wall."""
    beyond, channels = _beyond_a_border(labels.shape, rng), image.shape[2]
    labels[beyond > 0] = 0
    table = rng.choice([rng.uniform(0, 0.12), rng.random(), rng.uniform(0.85, 1)])
    softness = 1 + sometimes(0.25, 1, 10, rng)
    _lay(image, np.clip(beyond / softness + 0.5, 0, 1), table + tint(channels, 0.04, rng))
    start = 0.0
    for _ in range(rng.integers(5)):
        width = between(1, max(2, len(image) / 40), rng)
        ring = np.clip(width / 2 + 0.5 - np.abs(beyond - start - width / 2), 0, 1)
        glare = np.linspace(rng.uniform(0.3, 1.6), rng.uniform(0.3, 1.6), len(image))[:, None]
        _lay(image, ring * np.minimum(glare, 1), rng.random() + tint(channels, 0.08, rng))
        start += width * rng.uniform(1, 2)


def surround(image: Array, labels: Array, rng: Generator) -> None:
    """One value outside a region, as cropping, turning or stitching leaves."""
    is_outside = _beyond_a_border(labels.shape, rng) > 0
    image[is_outside], labels[is_outside] = rng.random() < 0.25, 0


def ruling(image: Array, labels: Array, diameter: float, rng: Generator) -> None:
    """The lines of a counting chamber or of squared paper, behind the objects."""
    y, x = np.indices(labels.shape, np.float32)
    angle = rng.normal(0, 0.03) * rng.integers(2) if rng.random() < 0.7 else rng.uniform(0, 7)
    pitch = max(10.0, diameter * between(1.5, 8, rng))
    width = max(0.8, min(pitch / 8, diameter * between(0.04, 0.35, rng)))
    lines, is_triple = np.zeros(labels.shape, np.float32), rng.random() < 0.25
    for turn in (angle, angle + np.pi / 2)[: 1 + (rng.random() < 0.9)]:
        across = x * np.float32(np.cos(turn)) + y * np.float32(np.sin(turn)) + rng.uniform(0, 999)
        distance = np.abs(across % pitch - pitch / 2)
        if is_triple:
            beside = np.abs(np.abs(across % (3 * pitch) - pitch / 2) - 2.2 * width)
            distance = np.minimum(distance, beside)
        lines = np.maximum(lines, np.clip(width / 2 + 0.5 - distance, 0, 1))
    lines *= 1 - min(rng.uniform(0.5, 1.5), 1) * (labels > 0)
    strength = max(float(np.ptp(image[::4, ::4])), 0.15) * between(0.12, 0.9, rng)
    image += blurred(lines, 0.5)[..., None] * np.float32(strength * rng.choice([-1, 1, 1]))


def caption(image: Array, labels: Array, rng: Generator) -> None:
    """Scale bars, arrows and words, on the image or on a strip along its foot."""
    (height, width), ink = labels.shape, np.zeros(labels.shape, np.uint8)
    size, top = between(8, 36, rng), 0
    is_white = (np.median(image[::4, ::4]) < 0.6) ^ (rng.random() < 0.15)
    if rng.random() < 0.55:
        top, is_white = max(int(height - size * rng.uniform(2, 4)), 0), rng.random() < 0.75
        image[top:], labels[top:] = abs(sometimes(0.3, 0.02, 0.3, rng) - (not is_white)), 0
    font, stroke = int(rng.choice([0, 0, 2, 3])), int(rng.integers(1, 2 + size // 10))
    for _ in range(rng.integers(2, 5)):
        x, y = int(rng.uniform(0, 0.7 * width)), int(rng.uniform(min(top + size, height), height))
        letters = "".join(rng.choice(list(string.ascii_letters + "0.:= "), rng.integers(12)))
        words = f"{rng.choice([1, 2, 5, 10, 50, 100, rng.integers(999)])} {rng.choice(_UNITS)} "
        cv2.putText(ink, words + letters, (x, y), font, size / 24, 255, stroke, cv2.LINE_AA)
        end, below = x + int(size * rng.uniform(2, 8)), y + int(size / 2)
        if rng.random() < 0.7:
            cv2.rectangle(
                ink, (x, below), (end, below + int(size * between(0.1, 0.6, rng))), 255, -1
            )
        elif rng.random() < 0.5:
            tip = end, below + int(rng.normal(0, 2 * size))
            cv2.arrowedLine(ink, (x, below), tip, 255, stroke + 1, cv2.LINE_AA, tipLength=0.25)
    _lay(image, ink / np.float32(255), float(is_white))


def _beyond_a_border(shape: tuple[int, ...], rng: Generator) -> Array:
    """About how many pixels each lies outside a disc, an ellipse or a box with round corners."""
    half = np.divide(shape, 2)
    radius = half.min() * rng.uniform(0.6, 1.1)
    y, x = np.indices(shape) - (half + rng.normal(0, radius / 14, 2))[:, None, None]
    angle, power = rng.uniform(0, 7) * rng.integers(2), rng.choice([2, 2, 2, 6, 30])
    along, across = np.cos(angle) * x + np.sin(angle) * y, np.cos(angle) * y - np.sin(angle) * x
    along *= 1 + sometimes(0.25, 0.05, 0.4, rng)
    reach = (np.abs(along / radius) ** power + np.abs(across / radius) ** power) ** (1 / power)
    return np.float32((reach - 1) * radius)


def _lay(image: Array, cover: Array, colour: Array | float) -> None:
    image += np.float32(cover)[..., None] * (np.float32(colour) - image)
