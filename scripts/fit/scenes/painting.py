"""Painting a scene, and photographing it."""

from itertools import islice

import cv2
import numpy as np
from numpy.random import Generator

from scenes import clutter
from scenes.layouts import LAYOUTS, Patch, patches
from scenes.specimens import packed_labels, paint_specimen
from scenes.textures import backdrop, surface, tint
from segshift._types import Array
from segshift.training._random import between, blurred, smooth_noise, sometimes

_SKIES, _EMPTY, _SPECIMENS = 0.05, 0.1, 0.42  # of the scenes
_SMALLEST_PACKED = 9  # smaller things side by side look like noise


def draw_scene(
    side: int, diameter: float, rng: Generator, labels: Array | None = None
) -> tuple[Array, Array]:
    """An 8-bit grey or colour image, and its labels, which may be given."""
    channels, kind = rng.choice([1, 3], p=[0.6, 0.4]), rng.random()
    if labels is None and kind > 1 - _SPECIMENS and diameter > _SMALLEST_PACKED:
        labels = packed_labels(side, diameter, rng)
    if labels is not None:
        image, contrast = paint_specimen(labels, diameter, channels, rng)
        return _cluttered(_lit(image, contrast, rng), labels, contrast, diameter, 0.4, rng), labels
    if kind < _EMPTY:
        return _nothing(side, channels, rng), np.zeros((side, side), np.uint16)
    if kind < _EMPTY + _SKIES * (3 if diameter < 14 else 0.3):
        image, labels = _sky(side, diameter, channels, rng)
        return _photographed(image, 0.25, 1, rng), labels
    image, labels, contrast = _things(side, diameter, channels, rng)
    share = 2 if (labels > 0).mean() < 0.15 else 0.7
    return _cluttered(_lit(image, contrast, rng), labels, contrast, diameter, share, rng), labels


def draw_plate(side: int, diameter: float, rng: Generator) -> tuple[Array, Array]:
    """A few plain things on a clean ground, where the clutter stands out more than they do."""
    channels, contrast = rng.choice([1, 3]), between(0.12, 0.7, rng)
    ground = rng.uniform(0.05, 0.95 - contrast) + tint(channels, 0.15, rng)
    colour = np.float32(contrast * (1 + tint(channels, 0.4, rng)))
    image = np.full((side, side, channels), ground, np.float32)
    labels, most = np.zeros((side, side), np.uint16), int(between(4, 70, rng))
    for label, patch in enumerate(islice(patches("apart", side, diameter, rng), most), 1):
        image[patch.place] += patch.cover[..., None] * colour
        labels[patch.place][patch.cover > 0.5] = label
    image = 1 - image if rng.random() < 0.4 else image
    return _cluttered(image, labels, contrast / 3, diameter / 2, 2.8, rng), labels


def draw_strands(side: int, width: float, rng: Generator) -> tuple[Array, Array]:
    """Plain rods and worms, so long that from their middles they look like endless lines."""
    labels, length = np.zeros((side, side), np.uint16), width * between(7, 32, rng)
    heading, disorder = rng.uniform(0, 7), rng.choice([0.02, 9, 9])
    bend, along = sometimes(0.55, 0.1, 0.9, rng), np.linspace(0, 1, 40)
    for label in range(1, int(between(5, 40, rng))):
        waves = np.sin(along * length / width / rng.uniform(1.5, 5) + rng.uniform(0, 7))
        angles = heading + rng.normal(0, disorder) + bend * waves
        spine = np.cumsum(np.column_stack([np.cos(angles), np.sin(angles)]), axis=0) * length / 40
        spine = np.int32(16 * (spine - spine[20] + rng.uniform(0, side, 2)))
        own = cv2.polylines(
            np.zeros((side, side), np.uint8), [spine], False, 1, round(width), shift=4
        )
        if not labels[cv2.dilate(own, np.ones((5, 5))) > 0].any():
            labels[own > 0] = label
    contrast = between(0.2, 0.7, rng)
    image = rng.uniform(0.05, 0.95 - contrast) + contrast * blurred(np.float32(labels > 0), 0.7)
    image = np.float32(1 - image if rng.random() < 0.5 else image)[..., None]
    return _photographed(image, contrast / 2, 2 * width, rng), labels


def draw_figure(diameter: float, rng: Generator) -> tuple[Array, Array]:
    """Shapes with hard edges and little or no noise, as in a mask or a drawing."""
    side = int(np.clip(diameter * between(2.2, 14, rng), 24, 224))
    labels, kind = (
        np.zeros((side, side), np.uint16),
        rng.choice(["box", "disc", "any"], p=[0.45, 0.3, 0.25]),
    )
    most, longest = int(between(1, 40, rng)), 1 + sometimes(0.4, 0.2, 1.3, rng)
    if kind == "any":
        for label, patch in enumerate(islice(patches("apart", side, diameter, rng), most), 1):
            labels[patch.place][patch.cover > 0.5] = label
    y, x = np.indices((side, side))
    for label in range(1, 1 + most * (kind != "any")):
        half = (
            diameter
            / 2
            * between(0.8, 1.2, rng)
            * longest ** (rng.uniform(-0.5, 0.5) * np.array([1, -1]))
        )
        middle = rng.uniform(0.4 * diameter, side - 0.4 * diameter, 2)
        down, across = np.abs(y - middle[0]) / half[0], np.abs(x - middle[1]) / half[1]
        reach = np.maximum(down, across) if kind == "box" else np.hypot(down, across)
        if not labels[reach < 1 + 2 / half.min()].any():
            labels[reach < 1] = label
    shades = np.append(0, 170 - sometimes(0.3, 10, 100, rng) * rng.random(labels.max()))
    noise = rng.normal(0, sometimes(0.4, 0.5, 8, rng), (side, side, rng.choice([1, 1, 3])))
    return np.uint8(np.clip(40 + shades[labels][..., None] + noise, 0, 255)), labels


def retaken(pixels: Array, labels: Array, diameter: float, rng: Generator) -> Array:
    """A real square image as another camera would show it. Clutter may change its labels."""
    image = (pixels / np.float32(max(pixels.max(), 1))) ** between(0.55, 1.8, rng)
    if image.shape[2] == 3:
        image = image ** np.float32(np.exp(rng.normal(0, 0.3, 3)))
        if rng.random() < 0.25:
            image = image @ np.float32(rng.dirichlet([2, 2, 2]))[:, None]
    contrast = min(float(image.std(axis=(0, 1)).max()), 0.2)
    image = _lit(image, contrast, rng)
    return _cluttered(image, labels, contrast, 0.7 * diameter, 0.6, rng)


def _cluttered(
    image: Array, labels: Array, contrast: float, diameter: float, share: float, rng: Generator
) -> Array:
    """Photographed, with each kind of clutter in about a tenth of this `share` of the scenes."""
    ruled, held, framed, captioned = rng.random(4) < share * np.array([0.09, 0.16, 0.06, 0.2])
    image = np.float32(image)
    if ruled:
        clutter.ruling(image, labels, diameter, rng)
    if held:
        clutter.vessel(image, labels, rng)
    image = _exposed(image, contrast, diameter, rng)
    if framed:
        clutter.surround(image, labels, rng)
    if captioned:
        clutter.caption(image, labels, rng)
    return _stored(image, 0.3, rng)


class _Look:
    """What the objects of one scene have in common. Shades count in units of their contrast."""

    def __init__(self, diameter: float, is_heap: bool, rng: Generator) -> None:
        richness = 1 if is_heap or rng.random() < 0.8 else 0.15

        def signed(chance: float, low: float, high: float) -> float:
            return sometimes(chance * richness, low, high, rng) * rng.choice([-1, 1])

        # Flat things in a heap could not be told apart.
        self.dome = rng.uniform(0.4, 1) if is_heap else abs(signed(0.4, 0.15, 0.9))
        self.slope = signed(0.4, 0.08, 0.5)
        self.light = rng.uniform(0, 7)
        self.rim, self.rim_width = (
            signed(0.35, 0.2, 1.1),
            max(between(0.06, 0.3, rng), 2 / diameter),
        )
        self.core, self.core_depth = signed(0.15, 0.2, 0.8), rng.uniform(0.25, 0.7)
        self.glint = signed(0.15, 0.4, 1.5)
        self.texture = signed(0.7, 0.04, 0.5)
        self.variety = between(0.02, 0.5, rng)
        self.is_hollow = self.rim > 0.5 and rng.random() < 0.35
        # A bead or a bubble is a lens: its middle has the opposite shade of its rim.
        self.lens, self.lens_depth = sometimes(0.12, 0.8, 2.6, rng), rng.uniform(0.1, 0.45)

    def shade(self, patch: Patch, texture: Array, rng: Generator) -> Array:
        angle, depth = self.light + rng.normal(0, 0.6), patch.depth
        along = patch.x * np.float32(np.cos(angle)) + patch.y * np.float32(np.sin(angle))
        shade = 1 - self.dome * (1 - depth) ** 2 + self.slope * along + self.texture * texture
        if self.is_hollow:
            shade *= 0.2
        if self.lens:
            shade -= self.lens * np.clip((depth - self.lens_depth) / 0.45, 0, 1)
        if self.rim:
            shade += self.rim * np.exp(-((depth / self.rim_width) ** 2))
        if self.core:
            shade += self.core * np.clip((depth - self.core_depth) * 8, 0, 1)
        if self.glint:
            distance = (patch.x - 0.35 * np.cos(angle)) ** 2 + (patch.y - 0.35 * np.sin(angle)) ** 2
            shade += self.glint * np.exp(-distance * 25)
        return shade * np.exp(self.variety * np.clip(rng.normal(), -2.2, 1.5))


def _things(
    side: int, diameter: float, channels: int, rng: Generator
) -> tuple[Array, Array, float]:
    contrast, sign = between(0.12, 0.7, rng), rng.choice([-1, 1])
    level = rng.uniform(0.03, 0.9 - contrast)
    ground = np.clip((level if sign > 0 else 1 - level) + tint(channels, 0.1, rng), 0, 1)
    colour = sign + tint(channels, between(0.1, 1.2, rng), rng)
    colour *= contrast / np.sqrt(np.mean(colour**2))
    image = np.full((side, side, channels), ground, np.float32)
    for _ in range(2):
        if strength := sometimes(0.4, 0.02, 0.17, rng):
            hue = np.float32(contrast * strength * (1 + tint(channels, 0.3, rng)))
            image += backdrop(side, diameter, rng)[..., None] * hue

    layout = rng.choice(list(LAYOUTS), p=list(LAYOUTS.values()))
    is_packed = layout in ("heap", "tissue")
    if is_packed and diameter < _SMALLEST_PACKED:
        layout, is_packed = "apart", False
    look, texture = _Look(diameter, layout == "heap", rng), surface(side, diameter, rng)
    texture += sometimes(0.5, 0.2, 0.8, rng) * surface(side, diameter, rng)
    hues, both_ways = sometimes(0.5, 0.05, 1.0, rng), rng.random() < 0.05
    shadow = sometimes(0.8 if layout == "heap" else 0.25, 0.15, 0.7, rng)
    halo = sometimes(0.2, 0.1, 0.5, rng)
    reach = max(0.6, diameter * between(0.03, 0.15, rng))
    offset = np.int32(rng.normal(0, reach, 2)) * (shadow > 0)
    halo *= contrast * rng.choice([-1, 1])
    labels = np.zeros((side, side), np.uint16)
    for label, patch in enumerate(patches(layout, side, diameter, rng), 1):
        if shadow or halo:
            place, soft = _spread(patch, reach, offset, side)
            image[place] += soft[..., None] * (halo - shadow * image[place])
        own = colour + contrast * tint(channels, hues, rng)
        own *= rng.choice([-1, 1]) if both_ways and 0.25 < level < 0.75 else 1
        turn = rng.choice([-1, 1], 2)  # so that the texture does not run on into a neighbour
        shade = look.shade(patch, texture[:: turn[0], :: turn[1]][patch.place], rng)
        paint = ground + shade[..., None] * own
        image[patch.place] += patch.cover[..., None] * (paint - image[patch.place])
        labels[patch.place][patch.cover > 0.5] = label
    return image, labels, contrast / (2 if is_packed else 1)  # neighbours differ less


def _spread(
    patch: Patch, reach: float, offset: Array, side: int
) -> tuple[tuple[slice, ...], Array]:
    """A blurred and shifted copy of its cover, and where that lies."""
    margin = int(2.5 * reach) + 1 + np.abs(offset).max()
    soft = np.roll(blurred(np.pad(patch.cover, margin), reach), offset, (0, 1))
    place = [slice(max(one.start - margin, 0), min(one.stop + margin, side)) for one in patch.place]
    seen = [
        slice(wide.start - one.start + margin, wide.stop - one.start + margin)
        for wide, one in zip(place, patch.place, strict=True)
    ]
    return tuple(place), soft[*seen]


def _sky(side: int, diameter: float, channels: int, rng: Generator) -> tuple[Array, Array]:
    """Stars, galaxies or beads: spots with no edge, which end at a third of their height."""
    image = np.full((side, side, channels), rng.uniform(0.02, 0.15), np.float32)
    labels, highest = np.zeros((side, side), np.uint16), np.zeros((side, side))
    spread, longest = between(0.03, 0.5, rng), 1 + sometimes(0.5, 0.3, 2.5, rng)
    dimmest, tail = between(0.16, 0.9, rng), rng.uniform(0.6, 1.1)
    for label in range(1, 2 + int(between(0.01, 0.25, rng) * (side / diameter) ** 2)):
        radius = max(1.5, diameter / 2 * np.exp(spread * np.clip(rng.normal(), -1.5, 3)))
        (x, y), reach = rng.uniform(0, side, 2), int(4 * radius)
        place = tuple(slice(max(int(c) - reach, 0), min(int(c) + reach, side)) for c in (y, x))
        rows, columns = np.ogrid[place]
        turned = (columns - x + 1j * (rows - y)) * np.exp(1j * rng.uniform(0, 7)) / radius
        aspect = longest ** rng.random()
        profile = 3.0 ** -((turned.real**2 / aspect + turned.imag**2 * aspect) ** tail)
        inside, height = profile > 1 / 3, between(dimmest, 1, rng)
        if not inside.any() or (labels[place][inside] > 0).mean() > 0.15:
            continue
        image[place] += (height * profile)[..., None] * (1 + tint(channels, 0.15, rng))
        labels[place][inside & (profile > highest[place])] = label
        highest[place] = np.maximum(highest[place], profile)
    if rng.random() < 0.6:  # a dust of far fainter ones, which do not count
        specks = (rng.random((side, side)) < between(0.03, 0.6, rng) / diameter**2) * np.float32(1)
        sigma = max(0.6, diameter * between(0.1, 0.3, rng))
        specks *= rng.uniform(0.2, 1, specks.shape) * 2 * np.pi * sigma**2
        image += min(0.12, dimmest / 2.5) * blurred(specks, sigma)[..., None]
    return image, labels


def _nothing(side: int, channels: int, rng: Generator) -> Array:
    shape = side, side, channels
    if (kind := rng.random()) < 0.25:
        blank, labels = np.full(shape, 0.4, np.float32), np.zeros(shape[:2], np.uint16)
        return _cluttered(_lit(blank, 0.3, rng), labels, 0.3, 20, 3, rng)
    if kind < 0.75:  # empty glass, of which JPEG keeps a few levels in blocks
        glass = rng.uniform(0.05, 0.95) + tint(channels, 0.01, rng)
        light = sometimes(0.5, 0.001, 0.02, rng) * smooth_noise(side, side, rng)[..., None]
        return _stored(glass + light + rng.normal(0, between(0.002, 0.02, rng), shape), 1, rng)
    noises = [
        rng.uniform(0, 255, shape),
        rng.normal(rng.uniform(0, 200), between(0.3, 50, rng), shape),
        rng.poisson(between(0.02, 10, rng), shape) * 10.0,
        255.0 * (rng.random(shape) < between(0.002, 0.5, rng)),
    ]
    noise = blurred(noises[rng.integers(len(noises))], 0.01 + sometimes(0.3, 0.4, 0.9, rng))
    return np.uint8(np.clip(noise + 0.5, 0, 255))


def _lit(image: Array, contrast: float, rng: Generator) -> Array:
    side = len(image)
    y, x = np.ogrid[-1 : 1 : side * 1j, -1 : 1 : side * 1j]

    def uneven() -> Array:
        a, b, c = rng.normal(0, 0.5, 3)
        field = a * x + b * y + c * (x * x + y * y - 0.7)
        return np.float32(field + 0.3 * smooth_noise(side, side / 1.5, rng))[..., None]

    if strength := sometimes(0.5, 0.05, 0.6, rng):
        image = image * np.exp(strength * uneven())
    if strength := sometimes(0.35, 0.1, 1.3, rng):
        image = image + strength * contrast * uneven()
    if rng.random() < 0.8:  # exposed so that nothing is cut off
        image = image - min(image.min(), 0)
        image /= max(image.max(), 1)
    return image


def _photographed(image: Array, contrast: float, diameter: float, rng: Generator) -> Array:
    return _stored(_exposed(image, contrast, diameter, rng), 0.25, rng)


def _exposed(image: Array, contrast: float, diameter: float, rng: Generator) -> Array:
    if sigma := sometimes(0.75, 0.4, max(0.7, diameter / 14), rng):
        image = blurred(image, sigma)
    if strength := sometimes(0.9, 0.01, min(0.6, 0.08 + diameter / 70), rng):
        noise = rng.standard_normal(image.shape, np.float32)
        if grain := sometimes(0.3, 0.5, max(0.7, diameter / 25), rng):
            noise = blurred(noise, grain)
            noise *= 0.6 / noise.std()
        if rng.random() < 0.3:
            noise *= np.sqrt(np.abs(image) / (np.abs(image).mean() + contrast / 2))
        image = image + strength * contrast * noise
    if share := sometimes(0.08, 1e-4, 1e-2, rng):  # hot and dead pixels
        hit = rng.random(image.shape[:2]) < share
        image[hit] = rng.integers(0, 2, (hit.sum(), 1))
    return np.float32(image)


def _stored(image: Array, jpeg_share: float, rng: Generator) -> Array:
    levels = np.uint8(np.clip(image, 0, 1) ** between(0.75, 1.3, rng) * 255 + 0.5)
    if rng.random() < jpeg_share:
        _, coded = cv2.imencode(".jpg", levels, [cv2.IMWRITE_JPEG_QUALITY, rng.integers(35, 95)])
        levels = cv2.imdecode(coded, cv2.IMREAD_UNCHANGED).reshape(levels.shape)
    return levels
