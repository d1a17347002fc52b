"""Cells, rods, worms and tissue that press against each other, as microscopes show them."""

import cv2
import numpy as np
from numpy.random import Generator

from scenes.textures import backdrop, surface, tint
from segshift._types import Array
from segshift.training._random import between, blurred, smooth_noise, sometimes

# For each body: its share of the scenes, and the least and most of its length over its width.
_BODIES = {
    "round": (0.3, 1.05, 1.9),
    "rod": (0.22, 2, 7),
    "worm": (0.1, 7, 22),
    "spindle": (0.12, 2, 6),
    "mosaic": (0.26, 1.05, 3),
}
_OPTICS = {"stain": 0.23, "walls": 0.16, "phase": 0.22, "defocus": 0.17, "dic": 0.09, "lit": 0.13}
_ALONG = -np.cos(np.linspace(0, np.pi, 17))  # from one end of a body to the other
_COURSES = 0.05  # of the scenes
_LEAST_WIDTH, _MOST_TRIES = 3.5, 2500


def packed_labels(side: int, diameter: float, rng: Generator) -> Array:
    """Bodies that are flattened where they meet: each pixel goes to the nearest core."""
    if rng.random() < _COURSES:
        return _bent(_courses(side, diameter, rng), diameter, 0.6, rng)
    body = rng.choice(list(_BODIES), p=[one[0] for one in _BODIES.values()])
    is_mosaic = body == "mosaic"
    tries = (6 if is_mosaic else between(0.15, 14, rng)) * (side / diameter) ** 2
    centres = rng.uniform(0, side, (min(int(tries) + 3, _MOST_TRIES), 2))
    room = np.ones((side, side), bool)
    if rng.random() < (0.3 if is_mosaic else 0.6):  # in colonies
        room = smooth_noise(side, diameter * between(2, 7, rng), rng) > rng.uniform(-0.7, 0.7)
        centres = centres[room[*np.int32(centres).T[::-1]]]
    spines, flanks = _bodies(body, centres, side, diameter, rng)

    def outlines(width: float) -> Array:
        return np.hstack([spines + width * flanks, (spines - width * flanks)[:, ::-1]])

    probes = np.hstack([outlines(rng.uniform(0.3, 0.75))[:, 2::2], spines[:, 3:-3:2]])
    probes = np.int32(probes.clip(0, side - 1)) @ [1, side]
    covered, cores = np.zeros((side, side), np.uint8), np.zeros((side, side), np.uint16)
    shapes = zip(probes, np.int32(16 * outlines(1)), np.int32(16 * outlines(0.5)), strict=True)
    for label, (probe, outline, core) in enumerate(shapes, 1):
        if not covered.take(probe).any():
            cv2.fillPoly(covered, [outline], 1, shift=4)
            cv2.fillPoly(cores, [core], label, shift=4)
    if not cores.any():
        return cores
    distance, nearest = cv2.distanceTransformWithLabels(
        np.uint8(cores == 0), cv2.DIST_L2, 5, labelType=cv2.DIST_LABEL_PIXEL
    )
    is_inside = (covered > 0) | (is_mosaic & room & (distance < diameter))
    labels = cores[cores > 0][nearest - 1] * is_inside
    return _bent(labels, diameter, 0.4 if body in ("rod", "worm") else 0.7, rng)


def _courses(side: int, diameter: float, rng: Generator) -> Array:
    """Oblongs in rows whose joints do not line up, as in a root, cork or paving."""
    aspect, angle = between(1, 5, rng), rng.uniform(0, 7) * rng.integers(2)
    y, x = np.indices((side, side))
    along = np.cos(angle) * x + np.sin(angle) * y + 2 * side
    across = np.cos(angle) * y - np.sin(angle) * x + 2 * side
    height = max(0.89 * diameter / np.sqrt(aspect), 5)
    rows = np.int32(across / height + 0.25 * rng.random() * np.sin(2 * across / height))
    lengths = aspect * height * np.exp(rng.normal(0, between(0.02, 0.25, rng), rows.max() + 1))
    places = along / lengths[rows] + rows / 2 + rng.normal(0, 0.1, len(lengths))[rows]
    _, labels = np.unique(rows * 4096 + np.int32(places), return_inverse=True)
    return np.uint16(labels.reshape(side, side) + 1)


def _bent(labels: Array, diameter: float, chance: float, rng: Generator) -> Array:
    side = len(labels)
    if bending := sometimes(chance, 0.015, 0.08, rng):
        grain = diameter * between(0.4, 1.2, rng)
        y, x = (
            one + np.float32(bending * diameter) * smooth_noise(side, grain, rng)
            for one in np.indices((side, side), np.float32)
        )
        labels = cv2.remap(labels, x, y, cv2.INTER_NEAREST, borderMode=cv2.BORDER_REPLICATE)
    return cv2.medianBlur(labels, 3) if diameter > 14 else labels


def _bodies(
    body: str, centres: Array, side: int, diameter: float, rng: Generator
) -> tuple[Array, Array]:
    """The points along each one's spine, and the way from each of them to its flank."""
    count, typical = len(centres), between(*_BODIES[body][1:], rng)
    is_tube = body in ("rod", "worm")
    sizes = np.exp(
        between(0.04, 0.15 if is_tube else 0.5, rng) * rng.normal(size=count).clip(-2, 2)
    )
    sizes[: count // 8] = np.sort(sizes[: count // 8])[::-1]  # large ones find no room later
    aspects = np.maximum(typical * np.exp(rng.normal(0, 0.25, count)), 1)[:, None]
    radii = np.maximum(diameter * sizes / np.sqrt(typical), _LEAST_WIDTH)[:, None] / 2
    headings = smooth_noise(side, diameter * between(3, 12, rng), rng)[*np.int32(centres).T[::-1]]
    headings = headings + rng.uniform(0, 7) + rng.normal(0, between(0.04, 2, rng), count)
    bend = {"worm": between(0.25, 1.1, rng), "spindle": 0.4}.get(body, between(0.02, 0.3, rng))
    curve, wave = rng.normal(0, bend, (2, count, 1))
    angles = headings[:, None] + curve * _ALONG + wave * np.cos(4 * _ALONG) * (body == "worm")
    ways = np.dstack([np.cos(angles), np.sin(angles)])
    spines = np.cumsum(ways * (np.diff(_ALONG, prepend=-1) * radii * aspects)[..., None], axis=1)
    spines += centres[:, None] - spines[:, len(_ALONG) // 2, None]
    if body == "spindle":
        nucleus = rng.uniform(-0.4, 0.4, (count, 1))
        profile = 1.3 * np.exp(-(((_ALONG - nucleus) * 2.4) ** 2)) + 0.22
        profile *= np.exp(rng.normal(0, 0.18, profile.shape))
    elif is_tube:
        cap = np.maximum(np.abs(_ALONG) * aspects - aspects + 1, 0)
        profile = np.sqrt(np.maximum(1 - cap**2, 0)) * (1 - 0.6 * (body == "worm") * _ALONG**4)
    else:
        profile = np.sqrt(1 - _ALONG**2)
    return spines, ways[..., ::-1] * [-1, 1] * (radii * profile)[..., None]


def paint_specimen(
    labels: Array, diameter: float, channels: int, rng: Generator
) -> tuple[Array, float]:
    """An image from 0 to 1 of the objects in a square label map, and their contrast."""
    side, inside = len(labels), np.float32(labels > 0)
    beside = cv2.getStructuringElement(cv2.MORPH_CROSS, (3, 3))
    is_edge = cv2.dilate(labels, beside) != cv2.erode(labels, beside)
    distance = np.minimum(cv2.distanceTransform(np.uint8(~is_edge), cv2.DIST_L2, 5), side) + 0.5
    deepest = np.ones(int(labels.max()) + 1, np.float32)
    np.maximum.at(deepest, labels.ravel(), distance.ravel())
    depth, radius = inside * distance / deepest[labels], float(np.median(deepest[labels]))
    radius = min(radius, diameter / 2)
    dome = np.sqrt(depth * (2 - depth))

    def varied(spread: float) -> Array:
        return np.exp(spread * rng.standard_normal(len(deepest), np.float32).clip(-2, 1.6))[labels]

    flatness, texture = rng.random() ** 2, surface(side, diameter, rng) * inside
    body = (flatness * inside + (1 - flatness) * dome) * varied(between(0.03, 0.45, rng))
    body *= 1 + sometimes(0.8, 0.04, 0.4, rng) * texture
    wall = np.exp(-((distance / max(0.9, radius * between(0.06, 0.35, rng))) ** 2))
    wall *= np.exp(between(0.05, 0.5, rng) * smooth_noise(side, diameter / 2, rng))
    body *= 1 - flatness * rng.uniform(0.3, 0.8) * np.minimum(wall, 1)  # or no seam would show
    sign, light = rng.choice([-1, 1]), rng.uniform(0, 7)
    match rng.choice(list(_OPTICS), p=list(_OPTICS.values())):
        case "stain":
            layers = [body, wall * sometimes(0.3 + flatness, 0.15, 0.9, rng) * rng.choice([-1, 1])]
        case "walls":
            layers = [wall, body * rng.uniform(-0.6, 0.4), texture * between(0.02, 0.2, rng)]
        case "phase":  # a halo around each, and a middle that fades to the background
            halo = blurred(body, max(1.2, radius * between(0.25, 1.2, rng)))
            layers, sign = [body - rng.uniform(0.5, 1.05) * halo - rng.uniform(0, 0.6) * wall], -1
        case "defocus":
            sigma = max(0.7, radius * between(0.06, 0.25, rng))
            fringes = blurred(body, sigma) - blurred(body, 1.8 * sigma)
            layers = [4 * fringes, body * rng.normal(0, 0.25), wall * -sign * rng.uniform(0, 0.7)]
        case "dic":
            slope = _slope(blurred(body, max(0.7, radius / 8)), light)
            layers = [slope * radius, body * rng.normal(0, 0.15), wall * rng.normal(0, 0.15)]
        case _:
            relief = np.tanh(_slope(blurred(dome, 0.8), light) * radius) * inside
            layers = [body, relief * between(0.15, 0.7, rng), wall * rng.normal(0, 0.3)]
    if strength := sometimes(0.3 * (radius > 5), 0.2, 0.8, rng):  # a nucleus or vacuole in each
        middle = depth + 0.13 * smooth_noise(side, radius, rng) - rng.uniform(0.5, 0.75)
        layers.append(np.clip(8 * middle, 0, 1) * varied(0.3) * strength * rng.choice([-1, -1, 1]))
    if strength := sometimes(0.5, 0.02, 0.15, rng):
        layers.append(strength * backdrop(side, diameter, rng))
    hues = between(0.05, 0.8, rng)
    colours = np.float32([sign * (1 + tint(channels, hues, rng)) for _ in layers])
    image = np.float32(np.dstack(layers)) @ colours
    low, high = np.quantile(image[::3, ::3], [0.005, 0.995])
    contrast = between(0.15, 0.9, rng)
    image = (image - low) * (contrast / max(high - low, 0.3)) + rng.uniform(0.02, 0.97 - contrast)
    return np.float32(image + tint(channels, 0.04, rng)), contrast / 2.5


def _slope(height: Array, angle: float) -> Array:
    down, across = np.gradient(height)
    return np.float32(np.sin(angle) * down + np.cos(angle) * across)
