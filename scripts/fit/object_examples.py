"""What the shipped network of `objects` learns from: nuclei, other kinds, and drawn scenes."""

from collections.abc import Callable, Collection
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np
from numpy.random import Generator
from scenes.painting import draw_figure, draw_plate, draw_scene, draw_strands, retaken

from segshift._types import Array
from segshift.io._images import load_image
from segshift.pixels._ranges import sample_pixels
from segshift.segmentation._features import Conditioning
from segshift.segmentation._views import View
from segshift.training._augmentation import Example
from segshift.training._random import between

_SHARES = {"nuclei": 0.22, "kinds": 0.32, "retaken": 0.12, "drawn": 0.34}
_STOCK, _PICKS_OF_A_SCENE = 300, 12
_FIGURES, _STRANDS, _PLATES = 0.2, 0.07, 0.18  # of the drawn scenes
_EVENING = 0.3  # at 1, nuclei of every microscope would be equally likely
_BY_IMAGES = 0.25  # a kind's share goes with this power of its number of images


class Labelled(NamedTuple):
    pixels: Array
    labels: Array


def load_split(folder: Path) -> list[Labelled]:
    """The images in `images/` with their label maps in `truth/`."""
    return [
        Labelled(
            load_image(path).pixels, load_image(folder / f"truth/{path.stem}.png").pixels[..., 0]
        )
        for path in sorted((folder / "images").iterdir())
    ]


def example_of(pixels: Array, labels: Array, *, is_drawn: bool = False) -> Example:
    rendered = View.of(sample_pixels(pixels, None), Conditioning()).render(pixels, None)
    return Example.of(rendered, labels)._replace(is_drawn=is_drawn)


class _Stock:
    """Scenes that take long to make, and so are renewed as they are used."""

    def __init__(self, make: Callable[[], Example], rng: Generator) -> None:
        self._make, self._rng, self._scenes = make, rng, [make()]

    def pick(self) -> Example:
        if len(self._scenes) < _STOCK:
            self._scenes.append(self._make())
        index = self._rng.integers(len(self._scenes))
        if self._rng.random() < 1 / _PICKS_OF_A_SCENE:
            self._scenes[index] = self._make()
        return self._scenes[index]


class Examples:
    """The train splits, sampled by kind rather than by image, and the scenes."""

    def __init__(self, data: Path, without: Collection[str], rng: Generator) -> None:
        self._rng = rng
        folders = [one.parent for one in sorted(data.glob("kinds/*/train"))]
        kinds = [load_split(one / "train") for one in folders if one.name not in without]
        nuclei: dict[tuple[int, ...], list[Labelled]] = {}  # a size stands for a microscope
        for one in load_split(data / "nuclei/train"):
            nuclei.setdefault(one.pixels.shape, []).append(one)
        self._images = [one for kind in [*kinds, *nuclei.values()] for one in kind]
        self._examples = [example_of(*one) for one in self._images]
        of_kinds = [len(kind) ** (_BY_IMAGES - 1) for kind in kinds for _ in kind]
        of_nuclei = [
            (1 if shape[2] == 1 else 2) / len(kind) ** _EVENING
            for shape, kind in nuclei.items()
            for _ in kind
        ]
        shares = [
            np.divide(weights, sum(weights)) * _SHARES[name]
            for name, weights in [("kinds", of_kinds), ("nuclei", of_nuclei)]
        ]
        self._ends = np.cumsum(np.concatenate(shares))
        self._retaken, self._drawn = _Stock(self._retake, rng), _Stock(self._draw, rng)

    def pick(self) -> Example:
        if (chance := self._rng.random()) < self._ends[-1]:
            return self._examples[np.searchsorted(self._ends, chance)]
        return (self._drawn if chance > 1 - _SHARES["drawn"] else self._retaken).pick()

    def _part(self, diameter: float, side: int) -> tuple[Array, Array, float]:
        """A square of a real image and of its labels, reduced to about this diameter at most."""
        rng = self._rng
        index = np.searchsorted(self._ends, rng.random() * self._ends[-1])
        (pixels, labels), own = self._images[index], self._examples[index].diameter or diameter
        zoom = min(diameter / own, 1)
        span = min(int(side / zoom), *labels.shape)
        top, left = (rng.integers(one - span + 1) for one in labels.shape)
        part, size = np.s_[top : top + span, left : left + span], [max(int(span * zoom), 48)] * 2
        pixels = np.atleast_3d(cv2.resize(pixels[part], size, interpolation=cv2.INTER_AREA))
        labels = cv2.resize(np.uint16(labels[part]), size, interpolation=cv2.INTER_NEAREST_EXACT)
        return pixels, labels, own * size[0] / span

    def _retake(self) -> Example:
        pixels, labels, diameter = self._part(between(12, 30, self._rng), 224)
        return example_of(retaken(pixels, labels, diameter, self._rng), labels)

    def _draw(self) -> Example:
        rng, layout = self._rng, None
        if rng.random() < _FIGURES:
            return example_of(*draw_figure(between(7, 36, rng), rng), is_drawn=True)
        if rng.random() < _STRANDS:
            strands = example_of(
                *draw_strands(320, width := between(5, 13, rng), rng), is_drawn=True
            )
            return strands._replace(diameter=width * between(2, 5, rng))
        if rng.random() < _PLATES:
            return example_of(*draw_plate(256, between(6, 22, rng), rng), is_drawn=True)
        diameter = between(4, 42, rng) if rng.random() < 0.25 else between(12, 36, rng)
        side = int(np.clip(diameter * between(7, 16, rng), 128, 256))
        if diameter > 12 and rng.random() < 0.13:  # real outlines in a drawn look
            _, layout, diameter = self._part(diameter, side)
            side = len(layout)
        return example_of(*draw_scene(side, diameter, rng, layout), is_drawn=True)
