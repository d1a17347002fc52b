"""Cut the rows that the network of `objects` learns from out of labelled images, and vary them.

Nothing here knows where an image comes from.

There are no elastic warps and no objects pasted together, since they gain little or nothing.
"""

from collections.abc import Callable, Mapping
from functools import partial
from typing import NamedTuple

import cv2
import numpy as np
from numpy.random import Generator

from segshift._types import Array, Mask
from segshift.networks._model import Lesson
from segshift.segmentation._views import by_fours, network_input
from segshift.training._random import between, blurred, smooth_noise, sometimes
from segshift.training._targets import vote_targets

CROP = 112
_MOST_ZOOM, _LEAST_STRIP = 2.5, 32
_TAUGHT_SIZES = {(0.75, 1.33): 0.86, (1.33, 2.5): 0.06, (0.35, 0.75): 0.08}  # in working diameters


class Example(NamedTuple):
    rendered: Array  # (height, width, components) float16
    labels: Array
    known: Mask | None  # where the labels may be learnt from; None for everywhere
    diameter: float
    centres: Array  # (objects, 2) rows and columns of a pixel in each known one
    is_drawn: bool = False  # and so has all the noise and uneven light that it can bear

    @classmethod
    def of(cls, rendered: Array, labels: Array, known: Mask | None = None) -> "Example":
        shown = labels if known is None else labels * known
        lasts = np.zeros(int(labels.max()) + 1, int)
        lasts[shown.ravel()] = np.arange(labels.size)
        present = np.flatnonzero(np.bincount(shown.ravel())[1:]) + 1
        centres = np.column_stack(np.divmod(lasts[present], labels.shape[1]))
        halves = rendered[: labels.shape[0], : labels.shape[1]].astype(np.float16)
        return cls(halves, labels.astype(np.uint16), known, typical_diameter(labels), centres)


class Variety(NamedTuple):
    """A variety says how far rows may stray from their examples."""

    # Ranges of the typical diameter in working pixels, the usual one first, with their shares.
    # The size is found by looking at the others too.
    diameters: Mapping[tuple[float, float], float]
    components: int = 3
    greyed: float = 0.15  # the share of coloured examples that lose their colour
    keeps_colours: bool = False
    inverted: float = 0.27  # the share of negatives

    @classmethod
    def around(cls, lesson: Lesson) -> "Variety":
        size = lesson.working_diameter
        diameters = {
            (low * size, high * size): share for (low, high), share in _TAUGHT_SIZES.items()
        }
        return cls(diameters, max(lesson.axes.shape[1], 3), 0.15 * lesson.takes_grey, True)


def typical_diameter(labels: Array) -> float:
    """Return the geometric mean, in which each object counts by its own diameter, or else 0."""
    areas = np.bincount(labels.ravel())[1:]
    sizes = 2 * np.sqrt(areas[areas > 0] / np.pi)
    return float(np.exp(np.average(np.log(sizes), weights=sizes))) if len(sizes) else 0.0


def new_row(pick: Callable[[], Example], variety: Variety, rng: Generator) -> tuple[Array, Array]:
    """Return the network's input and its targets. Further views fill what a small image leaves."""
    image = np.zeros((CROP, CROP, variety.components), np.float32)
    labels = np.zeros((CROP, CROP), np.int32)
    cover, unknown = np.zeros((2, CROP, CROP), np.float32)
    rooms = [(0, 0, CROP, CROP)]
    for top, left, height, width in rooms:
        example = pick()
        zoom = _zoom(example, variety, rng)
        seen, own, shares = _random_view(example, (height, width), zoom, rng)
        rows, columns = own.shape
        place, gap = np.s_[top : top + rows, left : left + columns], int(rng.integers(2, 9))
        seen = _altered(
            _recoloured(seen, variety, rng, example.is_drawn), variety, rng, example.is_drawn
        )
        image[place][..., : seen.shape[2]] = seen
        cover[place], unknown[place] = np.moveaxis(shares, 2, 0)
        labels[place] = (own + labels.max()) * (own > 0)
        beside = top, left + columns + gap, height, width - columns - gap
        below = top + rows + gap, left, height - rows - gap, columns
        rooms += [one for one in (beside, below) if min(one[2:]) >= _LEAST_STRIP]
    _hide_some(rng, image, labels, cover)
    turns, step = int(rng.integers(4)), rng.choice([-1, 1])
    arrays: list[Array] = [image, labels, cover, 1 - unknown]
    image, *truth = (np.rot90(one, turns)[::step].copy() for one in arrays)
    return network_input(image), vote_targets(*truth)


def _zoom(example: Example, variety: Variety, rng: Generator) -> float:
    diameter = example.diameter or between(8, 40, rng)
    spans, shares = zip(*variety.diameters.items(), strict=True)
    low, high = spans[chosen := rng.choice(len(spans), p=shares)]
    if chosen == 0 and low < diameter < high and rng.random() < 0.35:
        return 1
    return max(min(between(low, high, rng) / diameter, _MOST_ZOOM), 12 / min(example.labels.shape))


def _random_view(
    example: Example, room: tuple[int, int], zoom: float, rng: Generator
) -> tuple[Array, Array, Array]:
    """Return a part that fits the room: its image, its labels, and its cover and unknown share."""
    zooms = zoom * (between(0.85, 1.18, rng) if zoom != 1 else 1.0) ** np.array([1, -1])
    angle = rng.uniform(0, np.pi / 2)
    cos, sin = np.cos(angle), np.sin(angle)
    needed = np.ceil(np.array([[cos, sin], [sin, cos]]) @ room) + 2
    is_turned = zoom != 1 and rng.random() < 0.5 and (needed < zooms * example.labels.shape).all()
    size = np.clip(zooms * example.labels.shape, 2, needed if is_turned else room).astype(int)
    spans = np.clip(np.round(size / zooms).astype(int), 1, example.labels.shape)
    limits = example.labels.shape - spans
    starts = rng.uniform(0, 1, 2) * limits
    if len(example.centres) and rng.random() < (0.4 if example.is_drawn else 0.75):
        starts = rng.choice(example.centres) - rng.uniform(0.1, 1, 2) * spans
    top, left = np.clip(starts, 0, limits).astype(int)
    part = np.s_[top : top + spans[0], left : left + spans[1]]
    image, labels = _in_single_precision(example.rendered[part]), example.labels[part]
    unknown = np.zeros(labels.shape, bool) if example.known is None else ~example.known[part]
    cover: Array = np.dstack([labels > 0, unknown]).astype(np.float32)
    size = size[::-1].tolist()
    if zoom != 1:
        sharp, smooth = [cv2.INTER_AREA] * 2 if zoom < 1 else [cv2.INTER_CUBIC, cv2.INTER_LINEAR]
        image = by_fours(partial(cv2.resize, dsize=size, interpolation=sharp), image)
        cover = cv2.resize(cover, size, interpolation=smooth)
        labels = cv2.resize(labels, size, interpolation=cv2.INTER_NEAREST_EXACT)
    if is_turned:
        matrix = cv2.getRotationMatrix2D(np.subtract(size, 1) / 2, np.degrees(angle), 1)
        matrix[:, 2] += np.subtract(room[::-1], size) / 2
        turned = partial(cv2.warpAffine, M=matrix, dsize=room[::-1])
        image = by_fours(partial(turned, flags=cv2.INTER_CUBIC), image)
        cover, labels = turned(cover), turned(labels, flags=cv2.INTER_NEAREST)
    return image, labels.astype(np.int32), cover


def _in_single_precision(halves: Array) -> Array:
    """Convert them several times as fast as NumPy does."""
    return cv2.add(halves.reshape(len(halves), -1), 0.0, dtype=cv2.CV_32F).reshape(halves.shape)


def _recoloured(image: Array, variety: Variety, rng: Generator, is_drawn: bool) -> Array:
    height, width, components = image.shape
    if components == 1:
        if rng.random() >= 0.1 or variety.keeps_colours:
            return image
        speckle = smooth_noise(CROP, 2, rng)[:height, :width]  # as of grey data in a colour file
        return np.dstack([image, speckle * between(0.002, 0.04, rng)])
    if not is_drawn and rng.random() < variety.greyed:
        return image[..., :1]
    if variety.keeps_colours:
        mixing = np.diag(np.exp(rng.normal(0, 0.25, components)))
        mixing += rng.normal(0, 0.08, mixing.shape)
    else:
        angle, gain = rng.uniform(0, 7), between(0.5, 1.6, rng)
        cos, sin = gain * np.cos(angle), gain * np.sin(angle)
        mixing = np.array([[1, 0, 0], [rng.normal(0, 0.05), cos, sin], [0, -sin, cos]])
    return cv2.transform(image, mixing.astype(np.float32))


def _altered(image: Array, variety: Variety, rng: Generator, is_drawn: bool) -> Array:
    """Return it in other light, perhaps blurred or noisy, and now and then inverted."""
    if not is_drawn and rng.random() < 0.35:
        if sigma := sometimes(0.3, 0.4, 1.1, rng):
            image = blurred(image, sigma)
        if noise := sometimes(0.6, 0.01, 0.18, rng):
            image = image + noise * rng.standard_normal(image.shape, np.float32)
        if light := sometimes(0.6, 0.03, 0.6, rng):
            image[..., 0] += light * smooth_noise(CROP, CROP, rng)[: len(image), : image.shape[1]]
            image /= 1.3
    gain = between(0.75, 1.33, rng) if rng.random() < 0.75 else between(0.3, 2.5, rng)
    return image * np.float32(-gain if rng.random() < variety.inverted else gain)


def _hide_some(rng: Generator, *arrays: Array) -> None:
    """Blank a part now and then, as a mask would."""
    if rng.random() < 0.04:
        x = np.arange(CROP) - rng.uniform(0, CROP)
        y = np.arange(CROP)[:, None] - rng.uniform(0, CROP)
        hidden = [x < 0, (x < 0) & (y > 0), np.hypot(x, y) > CROP * rng.uniform(0.4, 1)]
        chosen = np.broadcast_to(hidden[rng.integers(3)], (CROP, CROP))
        for array in arrays:
            array[chosen] = 0
