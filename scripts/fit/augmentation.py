"""From labelled images to the rows that the network of `objects` learns from.

Nothing here knows where an image comes from.
"""

from collections.abc import Callable
from typing import NamedTuple

import cv2
import numba
import numpy as np
from numpy.random import Generator
from scenes.textures import between, blurred, smooth_noise, sometimes

from segshift._types import Array
from segshift.pixels._ranges import sample_pixels
from segshift.segmentation._features import Conditioning
from segshift.segmentation._views import View, network_input
from segshift.segmentation._votes import OFFSET_UNIT

CROP = 112
_REACH = 5.0  # of the window in which a pixel seeks its object's middle, in the object's radii
_AT_CONTACTS = 3  # times the weight, where objects meet
# Typical diameters in working pixels. The size is found by looking at the others too.
_USUAL = 9, 26
_DIAMETERS = {_USUAL: 0.75, (26, 56): 0.09, (4, 9): 0.11, (1.2, 4): 0.05}
_MOST_ZOOM, _LEAST_STRIP = 2.5, 32


class Example(NamedTuple):
    rendered: Array  # (height, width, components) float16
    labels: Array
    diameter: float
    centres: Array  # (objects, 2) rows and columns of a pixel in each
    is_drawn: bool  # and so has all the noise and uneven light that it can bear

    @classmethod
    def of(cls, pixels: Array, labels: Array, *, is_drawn: bool = False) -> "Example":
        rendered = View.of(sample_pixels(pixels, None), Conditioning()).render(pixels, None)
        lasts = np.zeros(int(labels.max()) + 1, int)
        lasts[labels.ravel()] = np.arange(labels.size)
        present = np.flatnonzero(np.bincount(labels.ravel())[1:]) + 1
        centres = np.column_stack(np.divmod(lasts[present], labels.shape[1]))
        rendered = np.float16(rendered[: labels.shape[0], : labels.shape[1]])
        return cls(rendered, np.uint16(labels), typical_diameter(labels), centres, is_drawn)


def typical_diameter(labels: Array) -> float:
    """The geometric mean, in which each object counts by its own diameter; 0 if there is none."""
    areas = np.bincount(labels.ravel())[1:]
    sizes = 2 * np.sqrt(areas[areas > 0] / np.pi)
    return float(np.exp(np.average(np.log(sizes), weights=sizes))) if len(sizes) else 0.0


def new_row(pick: Callable[[], Example], rng: Generator) -> tuple[Array, Array]:
    """The network's input and its targets. Further views fill what room a small image leaves."""
    image = np.zeros((CROP, CROP, 3), np.float32)
    labels, cover = np.zeros((CROP, CROP), np.int32), np.zeros((CROP, CROP), np.float32)
    rooms = [(0, 0, CROP, CROP)]
    for top, left, height, width in rooms:
        example = pick()
        seen, own, share = _random_view(example, (height, width), _zoom(example, rng), rng)
        rows, columns = own.shape
        place, gap = np.s_[top : top + rows, left : left + columns], int(rng.integers(2, 9))
        seen = _altered(seen, rng, is_drawn=example.is_drawn)
        image[place][..., : seen.shape[2]], cover[place] = seen, share
        labels[place] = (own + labels.max()) * (own > 0)
        beside = top, left + columns + gap, height, width - columns - gap
        below = top + rows + gap, left, height - rows - gap, columns
        rooms += [one for one in (beside, below) if min(one[2:]) >= _LEAST_STRIP]
    _hide_some(rng, image, labels, cover)
    turns, step = rng.integers(4), rng.choice([-1, 1])
    image, labels, cover = (np.rot90(one, turns)[::step].copy() for one in (image, labels, cover))
    return network_input(image), _targets(labels, cover)


def _zoom(example: Example, rng: Generator) -> float:
    diameter = example.diameter or between(8, 40, rng)
    span = list(_DIAMETERS)[rng.choice(len(_DIAMETERS), p=list(_DIAMETERS.values()))]
    if span == _USUAL and diameter < span[1] and rng.random() < 0.35:
        return 1
    return max(min(between(*span, rng) / diameter, _MOST_ZOOM), 12 / min(example.labels.shape))


def _random_view(
    example: Example, room: tuple[int, int], zoom: float, rng: Generator
) -> tuple[Array, Array, Array]:
    """A part of the example that is no larger than the room: its image, labels and cover."""
    zooms = zoom * (between(0.85, 1.18, rng) if zoom != 1 else 1.0) ** np.array([1, -1])
    angle = rng.uniform(0, np.pi / 2)
    cos, sin = np.cos(angle), np.sin(angle)
    needed = np.ceil(np.array([[cos, sin], [sin, cos]]) @ room) + 2
    is_turned = zoom != 1 and rng.random() < 0.5 and (needed < zooms * example.labels.shape).all()
    size = np.int32(np.clip(zooms * example.labels.shape, 2, needed if is_turned else room))
    spans = np.clip(np.int32(np.round(size / zooms)), 1, example.labels.shape)
    limits = example.labels.shape - spans
    starts = rng.uniform(0, 1, 2) * limits
    if len(example.centres) and rng.random() < (0.4 if example.is_drawn else 0.75):
        starts = rng.choice(example.centres) - rng.uniform(0.1, 1, 2) * spans
    top, left = np.int32(np.clip(starts, 0, limits))
    part = np.s_[top : top + spans[0], left : left + spans[1]]
    image, labels = _in_single_precision(example.rendered[part]), example.labels[part]
    cover, size = np.float32(labels > 0), size[::-1].tolist()
    if zoom != 1:
        image = cv2.resize(
            image, size, interpolation=cv2.INTER_AREA if zoom < 1 else cv2.INTER_CUBIC
        )
        cover = cv2.resize(
            cover, size, interpolation=cv2.INTER_AREA if zoom < 1 else cv2.INTER_LINEAR
        )
        labels = cv2.resize(labels, size, interpolation=cv2.INTER_NEAREST_EXACT)
    if is_turned:
        matrix = cv2.getRotationMatrix2D(np.subtract(size, 1) / 2, np.degrees(angle), 1)
        matrix[:, 2] += np.subtract(room[::-1], size) / 2
        ways = (image, cv2.INTER_CUBIC), (cover, cv2.INTER_LINEAR), (labels, cv2.INTER_NEAREST)
        image, cover, labels = (cv2.warpAffine(a, matrix, room[::-1], flags=b) for a, b in ways)
    return np.atleast_3d(image), np.int32(labels), cover


def _in_single_precision(halves: Array) -> Array:
    """Several times as fast as NumPy's conversion."""
    return cv2.add(halves.reshape(len(halves), -1), 0.0, dtype=cv2.CV_32F).reshape(halves.shape)


def _altered(image: Array, rng: Generator, *, is_drawn: bool) -> Array:
    """In other light and colours, blurred or noisy, and now and then inverted."""
    height, width, components = image.shape

    def field(grain: float) -> Array:
        return smooth_noise(CROP, grain, rng)[:height, :width]

    if components > 1:
        if not is_drawn and rng.random() < 0.15:
            image = image[..., :1]
        else:
            angle, gain = rng.uniform(0, 7), between(0.5, 1.6, rng)
            cos, sin = gain * np.cos(angle), gain * np.sin(angle)
            mixing = [[1, 0, 0], [rng.normal(0, 0.05), cos, sin], [0, -sin, cos]]
            image = cv2.transform(image, np.float32(mixing))
    elif rng.random() < 0.1:  # grey data in a colour file
        image = np.dstack([image, field(2) * between(0.002, 0.04, rng)])
    if not is_drawn and rng.random() < 0.35:
        if sigma := sometimes(0.3, 0.4, 1.1, rng):
            image = blurred(image, sigma)
        if noise := sometimes(0.6, 0.01, 0.18, rng):
            image = image + noise * rng.standard_normal(image.shape, np.float32)
        if light := sometimes(0.6, 0.03, 0.6, rng):
            image[..., 0] += light * field(CROP)
            image /= 1.3
    gain = between(0.75, 1.33, rng) if rng.random() < 0.75 else between(0.3, 2.5, rng)
    return image * np.float32(gain * (-1 if rng.random() < 0.27 else 1))


def _hide_some(rng: Generator, *arrays: Array) -> None:
    """Now and then, as a mask would."""
    if rng.random() < 0.04:
        x = np.arange(CROP) - rng.uniform(0, CROP)
        y = np.arange(CROP)[:, None] - rng.uniform(0, CROP)
        hidden = [x < 0, (x < 0) & (y > 0), np.hypot(x, y) > CROP * rng.uniform(0.4, 1)]
        chosen = np.broadcast_to(hidden[rng.integers(3)], (CROP, CROP))
        for array in arrays:
            array[chosen] = 0


def _targets(labels: Array, cover: Array) -> Array:
    """Planes of the cover, its weight, the steps in x and y, the contacts, their weight, and
    how far a step may miss. Each is in the network's form, with 2x2 pixels along the last axis.
    """
    areas = np.bincount(labels.ravel())
    labels = (np.cumsum(areas > 0, dtype=np.int32) - (areas[0] > 0))[labels]
    steps, radii = _steps(labels, _REACH)
    # Scores count objects, not pixels, so a small one's pixels weigh more, until it is a speck.
    areas = np.maximum(np.bincount(labels.ravel()), 1)
    smallness = np.float32(
        np.clip((200 / areas) ** 0.5, 0.45, 1.8) * np.minimum(areas / 30, 1) ** 0.5
    )
    smallness[0] = 0
    near, weights = np.ones((5, 5), np.uint8), smallness[labels]
    highest = cv2.dilate(np.uint16(labels), near)
    lowest = cv2.erode(np.uint16(labels - 1), near)  # the background wraps round
    contact = highest > np.int32(lowest) + 1
    stress = np.where(contact, np.float32(_AT_CONTACTS), np.float32(1))
    around = cv2.dilate(weights, near)
    cover_weight = np.where(around > 0, around, 0.9) * np.sqrt(stress)
    weight, slack = stress * (smallness**1.25)[labels], (0.4 * radii[labels] + 0.4) / OFFSET_UNIT
    evening = (0.6 / (weight.mean() + 0.2)) ** 0.4  # or crowded kinds would drown the sparse
    maps = cover, evening * cover_weight, *steps / OFFSET_UNIT, contact, evening * weight, slack
    corners = [np.float32([one[n >> 1 :: 2, n & 1 :: 2] for one in maps]) for n in range(4)]
    return np.stack(corners, axis=-1)


@numba.njit
def _steps(labels: Array, reach: float) -> tuple[Array, Array]:
    """Each pixel's step of mean shift, in x and y, among the pixels of its own object.

    In a compact object that leads to the centre. In a worm it leads to the spine, and from the
    ends inwards. Also returns the objects' radii: twice the area over the perimeter.
    """
    (height, width), count = labels.shape, labels.max() + 1
    areas, edges = np.zeros(count), np.ones(count)
    for y, x in np.ndindex(height, width):
        areas[labels[y, x]] += 1
        for other in labels[max(y - 1, 0), x], labels[y, max(x - 1, 0)]:
            if other != labels[y, x]:
                edges[other] += np.pi / 4
                edges[labels[y, x]] += np.pi / 4
    radii = np.minimum(2 * areas / edges, np.sqrt(areas)).astype(np.float32)

    steps = np.zeros((2, height, width), np.float32)
    order, ends = np.argsort(labels.ravel()), np.cumsum(areas).astype(np.int64)
    for label in range(1, count):
        ys, xs = np.divmod(order[ends[label - 1] : ends[label]], width)
        side, window = max(int(0.8 * radii[label]), 2), max(reach * radii[label], 4.0) ** 2
        rows, columns = (ys - ys.min()) // side, (xs - xs.min()) // side
        cells = rows * (columns.max() + 1) + columns  # each stands in for its pixels
        sizes = np.bincount(cells)
        used = np.flatnonzero(sizes)
        sizes = sizes[used]
        cell_xs, cell_ys = (
            np.bincount(cells, xs)[used] / sizes,
            np.bincount(cells, ys)[used] / sizes,
        )
        for y, x in zip(ys, xs):  # noqa: B905 (numba has no strict)
            total, right, down = 1e-9, 0.0, 0.0
            for cell in range(len(used)):
                dx, dy = cell_xs[cell] - x, cell_ys[cell] - y
                weight = sizes[cell] * max(window - dx * dx - dy * dy, 0.0)
                total, right, down = total + weight, right + weight * dx, down + weight * dy
            steps[0, y, x], steps[1, y, x] = right / total, down / total
    return steps, radii
