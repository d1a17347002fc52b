"""The outlines of objects, and where they lie."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import cv2
import numpy as np
from numpy.random import Generator
from scipy.spatial import Voronoi

from segshift._types import Array
from segshift.training._random import between, sometimes

LAYOUTS = {"apart": 0.3, "touching": 0.44, "rows": 0.09, "heap": 0.11, "tissue": 0.06}  # shares
_ANGLES = np.linspace(0, 2 * np.pi, 48, endpoint=False)
_MOST_OBJECTS = 350


class Patch(NamedTuple):
    place: tuple[slice, slice]  # in the scene
    cover: Array  # from 0 to 1
    depth: Array  # from 0 at the outline to 1 at the innermost point
    x: Array  # from the centre, in radii
    y: Array


def patches(kind: str, side: int, diameter: float, rng: Generator) -> Iterator[Patch]:
    """One of the `LAYOUTS`, from the lowest object to the highest."""
    if kind == "tissue":
        yield from filter(None, (_drawn(one, side) for one in _cells(side, diameter, rng)))
        return
    outline = _family(rng)
    room = (side / diameter) ** 2
    count = rng.uniform(1.2, 3) * room if kind == "heap" else 1 + between(0.02, 1.1, rng) * room
    overlap = {"heap": rng.uniform(0.25, 0.6), "touching": between(0.02, 0.25, rng)}.get(kind, 0)
    spread = between(0.03, 0.35, rng) if rng.random() < 0.75 else rng.uniform(0.35, 0.7)
    giants = sometimes(0.1, 2, 4.5, rng)  # times the size, of a few among the others
    spots = _rows(side, diameter, rng) if kind == "rows" else None
    keeps_inside = kind != "heap" and rng.random() < 0.3
    taken, placed = np.zeros((side, side), bool), []
    for attempt in range(min(int(4 * count), 4 * _MOST_OBJECTS) if spots is None else len(spots)):
        size = max(3.0, diameter * np.exp(spread * np.clip(rng.normal(), -2, 2)))
        size *= giants if giants and spots is None and attempt < 3 else 1
        centre = rng.uniform(0, side, 2) if spots is None else spots[attempt]
        if kind == "touching" and placed and rng.random() < 0.6:
            other, other_size = placed[rng.integers(len(placed))]
            reach = (size + other_size) / 2 * rng.uniform(0.75, 1.02)
            centre = other + reach * _rotation(rng.uniform(0, 7))[0]
        points = centre + size * outline()
        if keeps_inside and (points.min() < 1 or points.max() > side - 1):
            continue
        spot = np.clip(centre, 0, side - 1).astype(int)
        if taken[spot[1], spot[0]] or (patch := _drawn(points, side)) is None:
            continue
        inside = patch.cover > 0.5
        if taken[patch.place][inside].mean() <= overlap:
            taken[patch.place] |= inside
            placed.append((centre, size))
            yield patch
            if spots is None and len(placed) >= count:
                return


def _family(rng: Generator) -> Callable[[], Array]:
    """Makes outlines of one kind, each with the area of a circle of diameter 1."""
    kinds = ["disc", "ellipse", "blob", "rod", "polygon", "shard", "box", "seed"]
    kind = rng.choice(kinds, p=[0.2, 0.2, 0.15, 0.1, 0.1, 0.12, 0.06, 0.07])
    is_mixed, roughness = rng.random() < 0.1, between(0.03, 0.2, rng)
    longest = between(1.2, 4.5, rng)
    angle, disorder = rng.uniform(0, 7), 9 if rng.random() < 0.85 else 0.15

    def outline() -> Array:
        aspect, angles, radii = longest ** rng.uniform(0.4, 1), _ANGLES, np.ones(len(_ANGLES))
        chosen = rng.choice(kinds) if is_mixed else kind
        if chosen == "blob":
            waves = np.arange(2, 8)[:, None]
            phases, heights = rng.uniform(0, 7, waves.shape), rng.normal(0, 1, waves.shape)
            radii = np.exp(
                roughness * (2 * heights / waves * np.cos(waves * angles + phases)).sum(0)
            )
        elif chosen in ("polygon", "shard", "box"):
            corners = 4 if chosen == "box" else rng.integers(3, 7) + 2 * (chosen == "shard")
            jitter = {"box": 0, "polygon": 1.5 * roughness, "shard": 0.4}[chosen]
            angles = (np.arange(corners) + 0.5 + rng.uniform(-jitter, jitter, corners)) / corners
            angles, radii = 2 * np.pi * angles, 1 + rng.uniform(-0.6, 0.6, corners) * jitter
        x, y = radii * np.cos(angles), radii * np.sin(angles)
        if chosen == "rod":
            x = x + np.sign(x) * (0.3 + 1.3 * (aspect - 1)) * np.minimum(3 * np.abs(x), 1)
            y = y + rng.normal(0, roughness) * x * x / aspect
        elif chosen == "seed":
            x, y = x * aspect, y * (1 - rng.uniform(0, 0.5) * x) * np.abs(y) ** 0.3
        elif chosen != "disc":
            x = x * (aspect if chosen in ("ellipse", "box") else aspect**0.4)
        points = np.column_stack([x, y]) @ _rotation(angle + rng.normal(0, disorder))
        return points * np.sqrt(np.pi / 4 / cv2.contourArea(np.float32(points)))

    return outline


def _rows(side: int, diameter: float, rng: Generator) -> Array:
    pitch = diameter * between(1.0, 2.4, rng)
    steps = np.arange(-side // pitch, side // pitch + 1)
    x, y = np.meshgrid(steps, steps)
    if rng.random() < 0.4:
        x, y = x + y % 2 / 2, y * 0.87
    spots = np.column_stack([x.ravel(), y.ravel()]) + rng.uniform(0, 1, 2)
    spots += rng.normal(0, between(0.005, 0.12, rng), spots.shape)
    spots = spots @ _rotation(rng.uniform(0, 7) * rng.integers(2)) * pitch + side / 2
    return spots[(np.abs(spots - side / 2) < (side + diameter) / 2).all(axis=1)]


def _cells(side: int, diameter: float, rng: Generator) -> Iterator[Array]:
    """Polygons that fill the plane, but for the walls between them."""
    steps = np.arange(-2, side / diameter / 0.9 + 3)
    seeds = np.stack(np.meshgrid(steps, steps), axis=-1).reshape(-1, 2)
    seeds += rng.normal(0, rng.uniform(0.15, 0.4), seeds.shape)
    diagram = Voronoi(seeds * 0.9 * diameter)
    wall = max(between(0.015, 0.08, rng), 0.5 / diameter) * diameter
    for region in diagram.regions:
        if region and -1 not in region:
            corners = diagram.vertices[region]
            arms = corners - corners.mean(axis=0)
            lengths = np.linalg.norm(arms, axis=1, keepdims=True)
            if lengths.max() < 2 * diameter:
                yield corners - arms * np.minimum(1.2 * wall / lengths, 0.5)


def _rotation(angle: float) -> Array:
    return np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])


def _drawn(points: Array, side: int) -> Patch | None:
    start, end = np.floor(points.min(axis=0)).astype(int) - 1, points.max(axis=0).astype(int) + 2
    (left, top), (right, bottom) = np.maximum(start, 0), np.minimum(end, side)
    if left >= right or top >= bottom:
        return None
    width, height = end - start
    fine = 4 if width < 40 else 2
    canvas = np.zeros((height * fine, width * fine), np.uint8)
    cv2.fillPoly(canvas, [np.int32(((points - start) * fine - 0.5) * 16)], 255, shift=4)
    cover = cv2.resize(canvas, (width, height), interpolation=cv2.INTER_AREA) / np.float32(255)
    depth = cv2.distanceTransform(np.uint8(cover > 0.5), cv2.DIST_L2, 5)
    depth = cv2.blur(np.maximum(depth - 0.5, 0), (3, 3))
    seen = np.s_[top - start[1] : bottom - start[1], left - start[0] : right - start[0]]
    if not (cover[seen] > 0.5).any():
        return None
    centre, radius = points.mean(axis=0), np.sqrt(cover.sum() / np.pi)
    y, x = np.ogrid[top:bottom, left:right]
    across = (
        np.float32((one - middle) / radius) for one, middle in zip((x, y), centre, strict=True)
    )
    return Patch(np.s_[top:bottom, left:right], cover[seen], depth[seen] / depth.max(), *across)
