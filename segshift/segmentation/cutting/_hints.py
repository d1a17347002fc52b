"""What the user says of an object: a box around it, and points on and off it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from segshift._types import Array, Box
from segshift.pixels._windows import Window

_BEYOND_A_POINT = 0.05  # of its size, a box grows past a kept point outside it


class Hints(NamedTuple):
    """Points are rows of x and y, at the middle of their pixels."""

    corners: Array | None  # of the box: left, top, right and bottom
    keep: Array
    drop: Array

    def seen_in(self, window: Window, shape: tuple[int, ...]) -> "Hints":
        """In a picture of the window that has this shape. Points outside it are left out."""
        origin, size = window.corner[::-1], np.array(shape[1::-1])
        scale = size / window.shape[::-1]

        def inside(points: Array) -> Array:
            points = (points - origin) * scale
            return np.asarray(points[((points >= 0) & (points < size)).all(axis=1)])

        if (corners := self.corners) is not None:
            corners = ((corners.reshape(2, 2) - origin) * scale).ravel()
        return Hints(corners, inside(self.keep), inside(self.drop))


def shared_out(boxes: Sequence[Box], keep: Array, drop: Array) -> list[Hints]:
    """For each box. A kept point goes to the nearest, or the smallest of those around it."""
    keep, drop = keep + 0.5, drop + 0.5
    if not boxes:
        return [Hints(None, keep, drop)]
    starts, sizes = np.array(boxes).reshape(-1, 2, 2).swapaxes(0, 1)
    gaps = np.maximum(np.maximum(starts - keep[:, None], keep[:, None] - starts - sizes), 0)
    owners = np.array([np.lexsort([sizes.prod(axis=1), np.hypot(*one.T)])[0] for one in gaps])
    shares = []
    for number, box in enumerate(boxes):
        own, others = keep[owners == number], keep[owners != number]
        shares.append(Hints(enclosing(corners_of(box), own), own, np.vstack([drop, others])))
    return shares


def corners_of(box: Sequence[float]) -> Array:
    x, y, width, height = box
    return np.array([x, y, x + width, y + height], float)


def box_of(corners: Array) -> Box:
    left, top, right, bottom = corners.tolist()
    return left, top, right - left, bottom - top


def enclosing(corners: Array, points: Array) -> Array:
    start, end = corners.reshape(2, 2)
    slack = _BEYOND_A_POINT * (end - start) + 0.5
    firsts = np.where(points - 0.5 < start, points - slack, start)
    lasts = np.where(points + 0.5 > end, points + slack, end)
    return np.hstack([np.vstack([start, firsts]).min(axis=0), np.vstack([end, lasts]).max(axis=0)])


def widened(corners: Array, shares: Array | float) -> Array:
    """Each side moves out by its share of the box's width or height."""
    start, end = corners.reshape(2, 2)
    wider: Array = corners + shares * np.hstack([start - end, end - start])
    return wider


def window_of(corners: Array, shape: tuple[int, ...]) -> Window:
    """The pixels of an image that a box touches: at least one."""
    size = np.array(shape[1::-1])
    start = np.clip(np.floor(corners[:2]), 0, size - 1)
    end = np.clip(np.ceil(corners[2:]), start + 1, size)
    return Window(*(slice(int(start[axis]), int(end[axis])) for axis in (1, 0)))


def extent(inside: Array, window: Window) -> Array | None:
    """The corners around what is True in a picture of the window; None if nothing is."""
    columns, rows = (np.flatnonzero(inside.any(axis=axis)) for axis in range(2))
    if not len(rows):
        return None
    corners = np.array([[columns[0], rows[0]], [columns[-1] + 1, rows[-1] + 1]])
    scale = np.divide(window.shape, inside.shape)[::-1]
    return np.ravel(corners * scale + window.corner[::-1])
