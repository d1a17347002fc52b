"""Training examples for `objects`: nuclei and drawn scenes, as its networks see them."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np
from numpy.random import Generator
from scenes.painting import draw_scene
from scenes.textures import between, blurred, smooth_noise

from segshift._types import Array
from segshift.io._images import load_image
from segshift.pixels._ranges import sample_pixels
from segshift.segmentation._features import Conditioning
from segshift.segmentation._votes import View


class Example(NamedTuple):
    rendered: Array  # (height, width, components) float16
    labels: Array
    diameter: float  # typical of its objects, each counting by its own; 0 if it has none
    centres: Array  # (objects, 2) rows and columns of a pixel in each

    @classmethod
    def of(cls, pixels: Array, labels: Array) -> "Example":
        rendered = View.of(sample_pixels(pixels, None), Conditioning()).render(pixels, None)
        _, firsts, areas = np.unique(labels, return_index=True, return_counts=True)
        is_object = labels.flat[firsts] > 0
        sizes = 2 * np.sqrt(areas[is_object] / np.pi)
        typical = np.exp(np.average(np.log(sizes), weights=sizes)) if len(sizes) else 0.0
        centres = np.column_stack(np.divmod(firsts[is_object], labels.shape[1]))
        rendered = np.float16(rendered[: labels.shape[0], : labels.shape[1]])
        return cls(rendered, np.uint16(labels), typical, centres)


class Examples:
    """The nuclei, and a stock of scenes that is renewed as it is used."""

    _STOCK, _PICKS_OF_A_SCENE = 600, 12

    def __init__(
        self,
        nuclei: list[Example],
        real_share: float,
        draw: Callable[[Generator], Example],
        rng: Generator,
    ) -> None:
        self._nuclei, self._real_share, self._draw = nuclei, real_share, draw
        self._scenes = [draw(rng) for _ in range(self._STOCK)]

    def pick(self, rng: Generator) -> tuple[Example, bool]:
        """One, and whether it is real."""
        if rng.random() < self._real_share:
            return self._nuclei[rng.integers(len(self._nuclei))], True
        index = rng.integers(self._STOCK)
        if rng.random() < 1 / self._PICKS_OF_A_SCENE:
            self._scenes[index] = self._draw(rng)
        return self._scenes[index], False


def load_nuclei(nuclei: Path, evening: float) -> list[Example]:
    """The train split. Stained images, and kinds of a rare size, are listed more often.

    With an `evening` of 1 the kinds would be equally likely.
    """
    kinds: dict[tuple[int, ...], list[Example]] = {}
    for path in sorted((nuclei / "train/images").iterdir()):
        pixels = load_image(path).pixels
        labels = load_image(nuclei / f"train/truth/{path.stem}.png").pixels[..., 0]
        kinds.setdefault(pixels.shape, []).append(Example.of(pixels, labels))
    return [
        example
        for (_, _, channels), kind in kinds.items()
        for example in kind * round((2 if channels == 1 else 4) * (200 / len(kind)) ** evening)
    ]


def drawn(diameters: tuple[float, float], sides: tuple[int, int], rng: Generator) -> Example:
    diameter = between(*diameters, rng)
    return Example.of(*draw_scene(int(np.clip(10 * diameter, *sides)), diameter, rng))


def random_view(example: Example, side: int, zoom: float, rng: Generator) -> tuple[Array, ...]:
    """A square of the example, mirrored beyond its edges: the image, its labels and their cover."""
    stretch = between(0.85, 1.18, rng) if zoom != 1 else 1
    spans = np.int32(np.round(side / zoom * np.array([stretch, 1 / stretch])))
    limits = np.subtract(example.labels.shape, spans)
    starts = rng.uniform(0, 1, 2) * limits
    if len(example.centres) and rng.random() < 0.8:
        starts = rng.choice(example.centres) - rng.uniform(0, 1, 2) * spans
    top, left = np.int32(np.clip(starts, 0, np.maximum(limits, 0)))
    below, right = np.maximum(-limits, 0).tolist()

    def cut(array: Array) -> Array:
        part = array[top : top + spans[0], left : left + spans[1]]
        return cv2.copyMakeBorder(part, 0, below, 0, right, cv2.BORDER_REFLECT)

    image, labels = cut(example.rendered.view(np.uint16)), cut(example.labels)
    image, cover = np.float32(image.view(np.float16)), np.float32(labels > 0)
    if zoom != 1:
        size, shrinks = (side, side), zoom < 1
        image = cv2.resize(
            image, size, interpolation=cv2.INTER_AREA if shrinks else cv2.INTER_CUBIC
        )
        cover = cv2.resize(
            cover, size, interpolation=cv2.INTER_AREA if shrinks else cv2.INTER_LINEAR
        )
        labels = cv2.resize(labels, size, interpolation=cv2.INTER_NEAREST_EXACT)
    turns, step = rng.integers(4), rng.choice([-1, 1])
    arrays = np.atleast_3d(image), labels, cover
    return tuple(np.ascontiguousarray(np.rot90(one, turns)[::step]) for one in arrays)


def altered(image: Array, rng: Generator, *, is_real: bool) -> Array:
    """In other light and colours. Drawn scenes have their own noise."""
    side, _, components = image.shape
    if components > 1:
        if rng.random() < 0.15 * is_real:
            image = image[..., :1]
        else:
            angle, gain = rng.uniform(0, 7), between(0.5, 1.6, rng)
            cos, sin = gain * np.cos(angle), gain * np.sin(angle)
            mixing = [[1, 0, 0], [rng.normal(0, 0.05), cos, sin], [0, -sin, cos]]
            image = cv2.transform(image, np.float32(mixing))
    elif rng.random() < 0.1:  # grey data in a colour file
        others = smooth_noise(side, 2, rng) * between(0.002, 0.04, rng), np.zeros_like(image)
        image = np.dstack([image, *others])
    if is_real and rng.random() < 0.35:
        if rng.random() < 0.3:
            image = blurred(image, rng.uniform(0.4, 1))
        if rng.random() < 0.6:
            image = image + between(0.01, 0.18, rng) * rng.standard_normal(image.shape, np.float32)
        if rng.random() < 0.6:
            image[..., 0] += between(0.03, 0.6, rng) * smooth_noise(side, side, rng)
            image /= 1.3
    gain = between(0.75, 1.33, rng) if rng.random() < 0.75 else between(0.3, 2.5, rng)
    return image * np.float32(gain * (-1 if rng.random() < 0.06 else 1))


def hide_some(rng: Generator, *arrays: Array) -> None:
    """Now and then, as a mask would."""
    if rng.random() < 0.05:
        side = len(arrays[0])
        x = np.arange(side) - rng.uniform(0, side)
        y = np.arange(side)[:, None] - rng.uniform(0, side)
        hidden = [x < 0, (x < 0) & (y > 0), np.hypot(x, y) > side * rng.uniform(0.4, 1)]
        chosen = np.broadcast_to(hidden[rng.integers(3)], (side, side))
        for array in arrays:
            array[chosen] = 0
