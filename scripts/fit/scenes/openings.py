"""The shapes of things with an open middle: rings, frames, wheels, handles and grilles."""

import cv2
import numpy as np
from numpy.random import Generator

from scenes.textures import fractal
from segshift._types import Array, Mask
from segshift.training._random import between


def silhouette(side: int, rng: Generator) -> Array:
    """An ellipse, a rectangle, a polygon or a blob, as 0 and 255."""
    cover = np.zeros((side, side), np.uint8)
    extent = 0.68 * side * np.array([1, min(rng.uniform(0.4, 1.3), 1)])
    outline = (side / 2, side / 2), extent, rng.choice([0, 90, rng.uniform(0, 180)])
    match rng.choice(4, p=[0.4, 0.25, 0.15, 0.2]):
        case 0:
            cv2.ellipse(cover, outline, 255, cv2.FILLED)
        case 1:
            cv2.fillConvexPoly(cover, cv2.boxPoints(outline).astype(np.int32), 255)
        case 2:
            count = rng.integers(3, 9)
            angles = (np.arange(count) + rng.normal(0, 0.1, count)) * 2 * np.pi / count
            corners = side * (0.5 + 0.45 * np.column_stack([np.sin(angles), -np.cos(angles)]))
            cv2.fillConvexPoly(cover, corners.astype(np.int32), 255)
        case _:
            y, x = np.ogrid[-1 : 1 : side * 1j, -1 : 1 : side * 1j]
            cover[np.hypot(y, x) + fractal(side, 70, rng) * between(0.02, 0.12, rng) < 0.7] = 255
    return cover


def openings(cover: Array, rng: Generator) -> Mask:
    """What to take out of a shape: all but a rim, perhaps with bars across; or a few holes."""
    depth = cv2.distanceTransform(np.pad(cover >> 7, 1), cv2.DIST_L2, 5)[1:-1, 1:-1]
    if not depth.any():
        return depth > 0
    holes = (depth > max(between(0.07, 0.7, rng) * depth.max(), 2.5)).astype(np.uint8)
    side, kind = len(cover), rng.random()
    middle = np.array(np.unravel_index(depth.argmax(), depth.shape)[::-1])
    if kind < 0.2:
        count, width, turn = rng.integers(2, 9), int(between(2, 12, rng)), rng.uniform(0, 7)
        for angle in turn + np.arange(count) * 2 * np.pi / count:
            end = middle + side * np.array([np.cos(angle), np.sin(angle)])
            cv2.line(holes, middle.tolist(), end.astype(int).tolist(), 0, width)
    elif kind < 0.4:
        bores = np.zeros_like(holes)
        for y, x in rng.choice(np.argwhere(depth >= depth.max() / 2), rng.integers(1, 4)):
            extent = depth[y, x] * rng.uniform(0.7, 1.8, 2)
            cv2.ellipse(bores, ((float(x), float(y)), extent, rng.uniform(0, 180)), 1, cv2.FILLED)
        holes = bores
    return holes > 0
