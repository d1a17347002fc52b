"""Work out from labels what the network of `objects` should say of each pixel."""

import cv2
import numpy as np

from segshift._runtime._jit import kernel
from segshift._types import Array, Labels
from segshift.segmentation._votes import OFFSET_UNIT

_REACH = 5.0  # of the window in which a pixel seeks its object's middle, in the object's radii
_AT_CONTACTS = 3  # times the weight, where objects meet


def vote_targets(labels: Labels, cover: Array, known: Array) -> Array:
    """Return eight planes in the network's form, with 2x2 pixels along the last axis.

    They are the cover, its weight, the steps in x and y, the contacts, the weight of these three,
    how far a step may miss, and the rim on both sides of each outline.
    """
    areas = np.bincount(labels.ravel())
    labels = (np.cumsum(areas > 0, dtype=np.int32) - (areas[0] > 0))[labels]
    radii = radii_of(labels)
    steps = mean_shift_steps(labels, radii * _REACH, radii * 0.8)
    # Scores count objects, not pixels, so a small one's pixels weigh more, until it is a speck.
    areas = np.maximum(np.bincount(labels.ravel()), 1)
    smallness = np.clip((200 / areas) ** 0.5, 0.45, 1.8) * np.minimum(areas / 30, 1) ** 0.5
    smallness = smallness.astype(np.float32)
    smallness[0] = 0
    near, weights = np.ones((5, 5), np.uint8), smallness[labels]
    short = labels.astype(np.uint16)
    highest = cv2.dilate(short, near)
    lowest = cv2.erode(short - 1, near)  # the background wraps round
    contact = highest > lowest.astype(np.int32) + 1
    stress = np.where(contact, np.float32(_AT_CONTACTS), np.float32(1))
    around = cv2.dilate(weights, near)
    cover_weight = np.where(around > 0, around, 0.9) * np.sqrt(stress)
    weight, slack = stress * (smallness**1.25)[labels], (0.4 * radii[labels] + 0.4) / OFFSET_UNIT
    evening = (0.6 / (weight.mean() + 0.2)) ** 0.4  # or crowded kinds would drown the sparse
    rim = highest != cv2.erode(short, near)
    cover_weight, weight = (evening * known * one for one in (cover_weight, weight))
    maps = cover, cover_weight, *steps / OFFSET_UNIT, contact, weight, slack, rim
    corners = [
        np.array([one[n >> 1 :: 2, n & 1 :: 2] for one in maps], np.float32) for n in range(4)
    ]
    return np.stack(corners, axis=-1)


def radii_of(labels: Labels) -> Array:
    """Return for each label from 0 twice its area over its perimeter. A worm's is its width."""
    areas = np.bincount(labels.ravel())
    edges = np.ones(len(areas))
    for one, other in (labels[1:], labels[:-1]), (labels[:, 1:], labels[:, :-1]):
        differ = one != other
        edges += np.pi / 4 * np.bincount(np.append(one[differ], other[differ]), None, len(areas))
    radii: Array = np.minimum(2 * areas / edges, np.sqrt(areas)).astype(np.float32)
    return radii


@kernel
def mean_shift_steps(labels: Labels, reaches: Array, cell_sides: Array) -> Array:
    """Return each pixel's step of mean shift, in x and y, among the pixels of its own object.

    In a compact object that leads to the centre. In a worm it leads to the spine, and from the
    ends inwards. Labels have no gaps, and each has its own reach and its own side of a cell.
    """
    (height, width), count, areas = labels.shape, len(reaches), np.bincount(labels.ravel())
    steps = np.zeros((2, height, width), np.float32)
    order, ends = np.argsort(labels.ravel()), np.cumsum(areas).astype(np.int64)
    for label in range(1, count):
        ys, xs = np.divmod(order[ends[label - 1] : ends[label]], width)
        side, window = max(int(cell_sides[label]), 2), max(reaches[label], 4.0) ** 2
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
    return steps
