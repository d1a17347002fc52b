"""Training examples: altered BSDS500 train photographs, and drawn graphics."""

from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np
import skimage.measure

from segshift._types import Array
from segshift.io._images import load_image
from segshift.io._labels import read_label_maps


class Example(NamedTuple):
    image: Array  # (height, width, 3) uint8
    truths: Array  # (segmentations, height, width) uint8


def load_train_split(bsds: Path) -> list[Example]:
    examples = []
    for path in sorted((bsds / "images/train").glob("*.jpg")):
        truths = read_label_maps(bsds / f"groundTruth/train/{path.stem}.mat")
        examples.append(Example(load_image(path).pixels, np.array(truths, np.uint8)))
    if not examples:
        raise SystemExit(f"No images in {bsds / 'images/train'}.")
    return examples


def warp(example: Example, matrix: Array, size: tuple[int, int]) -> Example:
    """The example under an affine map, mirrored beyond its edges."""

    def apply(array: Array, interpolation: int) -> Array:
        mode = cv2.BORDER_REFLECT
        return cv2.warpAffine(array, matrix, size, flags=interpolation, borderMode=mode)

    truths = np.array([apply(truth, cv2.INTER_NEAREST) for truth in example.truths])
    return Example(apply(example.image, cv2.INTER_CUBIC), truths)


def random_view(example: Example, side: int, rng: np.random.Generator) -> Array:
    """For `warp`: a square at a random place, scale and angle, mirrored half of the time."""
    height, width = example.image.shape[:2]
    scale = np.exp(rng.uniform(np.log(0.68), np.log(1.4)))
    margin = min(0.42 * side / scale, min(height, width) / 2)
    centre = rng.uniform(margin, width - margin), rng.uniform(margin, height - margin)
    angle = rng.normal(0, 8) + (rng.choice([90, 180, 270]) if rng.random() < 0.4 else 0)
    matrix = cv2.getRotationMatrix2D(centre, angle, scale)
    matrix[:, 2] += side / 2 - np.array(centre)
    if rng.random() < 0.5:
        matrix[0] = [0, 0, side - 1] - matrix[0]
    return matrix


def recolour(example: Example, rng: np.random.Generator) -> Example:
    """The example with other tones: sometimes grey, noisy or with its channels swapped."""
    image = example.image.astype(np.float32) / 255
    grey = (image @ np.float32([0.3, 0.59, 0.11]))[..., None]
    if rng.random() < 0.12:
        image = np.repeat(grey, 3, axis=2)
    else:
        image = grey + (image - grey) * np.float32(rng.uniform(0.6, 1.4))
        image *= rng.uniform(0.88, 1.12, 3).astype(np.float32)
    if rng.random() < 0.25:
        image = image[..., rng.permutation(3)]
    image = np.clip(image * np.float32(rng.uniform(0.75, 1.2)), 0, 1)
    image **= np.float32(np.exp(rng.normal(0, 0.2)))
    if rng.random() < 0.1:
        image += rng.standard_normal(grey.shape, np.float32) * np.float32(rng.uniform(0, 0.03))
    return Example(_to_bytes(image * 255), example.truths)


def draw_graphic(height: int, width: int, rng: np.random.Generator) -> Example:
    """Flat and shaded shapes, clean or noisy: what charts and scans have and BSDS500 lacks."""
    truth = np.zeros((height, width), np.uint8)
    shapes = int(rng.integers(1, 12))
    for label in range(1, shapes + 1):
        centre = rng.uniform(0, [width, height])
        extent = np.exp(rng.uniform(np.log(20), np.log(max(height, width)), 2))
        outline = (tuple(centre), tuple(extent), rng.choice([0, rng.uniform(0, 180)]))
        if rng.random() < 0.5:
            cv2.ellipse(truth, outline, label, cv2.FILLED)
        else:
            cv2.fillConvexPoly(truth, cv2.boxPoints(outline).astype(np.int32), label)

    colours = _distinct_colours(shapes + 1, rng)
    image = colours[truth]
    if rng.random() < 0.4:
        ys, xs = np.mgrid[-0.5 : 0.5 : height * 1j, -0.5 : 0.5 : width * 1j]
        slopes = rng.normal(0, 30, (2, shapes + 1, 1))
        image = image + slopes[0][truth] * ys[..., None] + slopes[1][truth] * xs[..., None]
    if rng.random() < 0.5:
        image = cv2.GaussianBlur(image, (0, 0), rng.uniform(0.4, 1.5))
    if rng.random() < 0.6:
        channels = 3 if np.ptp(colours, axis=1).any() else 1
        image = image + rng.normal(0, rng.uniform(0, 20), (height, width, channels))
    components = skimage.measure.label(truth, background=-1, connectivity=1)
    return Example(_to_bytes(image), np.minimum(components, 255).astype(np.uint8)[None])


def _distinct_colours(count: int, rng: np.random.Generator) -> Array:
    if rng.random() < 0.25:
        greys = rng.permutation(np.linspace(20, 235, count))
        return np.repeat(greys[:, None], 3, axis=1)
    return rng.uniform(0, 255, (count, 3))


def _to_bytes(image: Array) -> Array:
    return np.ascontiguousarray(np.clip(image + 0.5, 0, 255), np.uint8)
