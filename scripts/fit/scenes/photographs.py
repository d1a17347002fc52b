"""Photographs with one object marked: as they are, rearranged, or with a drawn shape in them."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np
from numpy.random import Generator

import segshift
from scenes.openings import openings, silhouette
from scenes.textures import fractal, strokes, surface
from segshift._types import Array
from segshift.segmentation._outline import widened
from segshift.training._random import between, smooth_noise

KEPT_OUT = "bmx-bumps", "dog-agility", "drift-turn", "flamingo", "lucia", "scooter-gray"
TUNING_STRIDE = 15  # every such photograph is kept out too, to choose settings on
_LEAST_AREA = 300
_SHARES = 0.43, 0.46, 0.11  # of COCO, ECSSD and DAVIS
_DRAWN_SIDE = 176
_CARD_SHARE = 0.012


class Masked(NamedTuple):
    image: Array  # (height, width, 3) uint8
    cover: Array  # (height, width) uint8: 255 on the object

    @property
    def box(self) -> Array:
        """Left, top, right and bottom."""
        x, y, width, height = cv2.boundingRect(self.cover >> 7)
        return np.array([x, y, x + width, y + height], float)

    def warped(self, matrix: Array, size: tuple[int, int], border: int) -> "Masked":
        return Masked(*(cv2.warpAffine(one, matrix, size, borderMode=border) for one in self))

    def cropped(self, window: Array) -> "Masked":
        left, top, right, bottom = np.maximum(window, 0).astype(int)
        return Masked(*(one[top:bottom, left:right] for one in self))

    def resized(self, size: tuple[int, int]) -> "Masked":
        return Masked(*(cv2.resize(one, size, interpolation=cv2.INTER_AREA) for one in self))

    def within(self, area: int) -> "Masked":
        height, width = self.cover.shape
        scale = min(1, np.sqrt(area / (height * width)))
        return self.resized((round(width * scale), round(height * scale)))


class Photographs:
    """The training photographs of ECSSD and COCO and frames of DAVIS, from their common folder.

    None is kept at more than `area` pixels: small ones are quicker to rearrange.
    """

    def __init__(self, data: Path, area: int, rng: Generator) -> None:
        self._rng = rng
        self._stills = stills(data / "ecssd", area)
        self._objects = stills(data / "coco", area)
        self._videos = [
            [one.cropped(widened(one.box, 0.5)).within(area) for one in frames_of(path, 3)]
            for path in training_videos(data)
        ]

    def turned_scene(self) -> Masked:
        if self._rng.random() < _CARD_SHARE:
            return self._card()
        while not (scene := turned(self._scene(), self._rng)).cover.max(initial=0) >> 7:
            pass
        return scene

    def _scene(self) -> Masked:
        """Half are real. In the others, what the object is can be told only from the hints."""
        rng = self._rng
        while True:
            scene, kind = self._real(), rng.random()
            if kind < 0.13:
                scene = _pasted(self._real(), self._backdrop(scene, 0.1), rng, is_wanted=True)
            elif kind < 0.25:
                shape = drawn_shape(self._stills, rng)
                if rng.random() < 0.4:  # of any colour, not only those of photographs
                    shape = Masked(self._material(len(shape.cover)), shape.cover)
                scene = _pasted(shape, self._backdrop(scene, 0.1), rng, is_wanted=True)
            elif kind < 0.33:
                scene = _pasted(self._holed(), self._backdrop(scene, 0.6), rng, is_wanted=True)
            while rng.random() < 0.18:
                other = [scene, self._real(), self._real(), drawn_shape(self._stills, rng)][
                    rng.integers(4)
                ]
                scene = _pasted(other, scene, rng, is_wanted=False)
            if cv2.countNonZero(scene.cover >> 7) >= _LEAST_AREA:
                return scene

    def _card(self) -> Masked:
        """An upright rectangle, such as a sign or a screen, which fills its box."""
        rng = self._rng
        ground = self._backdrop(self._real(), 0.5).image
        size = np.array(ground.shape[:2])
        extent = np.ceil(size * rng.uniform(0.2, 0.7, 2)).astype(int)
        top, left = rng.integers(size - extent + 1)
        card = np.s_[top : top + extent[0], left : left + extent[1]]
        scene = Masked(ground.copy(), np.zeros(size, np.uint8))
        scene.image[card] = cv2.resize(self._material(_DRAWN_SIDE), extent[::-1])
        scene.cover[card] = 255
        return scene

    def _backdrop(self, scene: Masked, chance: float) -> Masked:
        """The scene; or by this chance an empty one, as behind the goods in a catalogue."""
        if self._rng.random() > chance:
            return scene
        return Masked(self._material(_DRAWN_SIDE), np.zeros((_DRAWN_SIDE,) * 2, np.uint8))

    def _material(self, side: int) -> Array:
        """A piece of a photograph; or one colour, plain or shaded or grained."""
        rng = self._rng
        if rng.random() < 0.4:
            return self.surface(side)
        colour = rng.uniform(0, 255, 3) if rng.random() < 0.6 else np.full(3, rng.uniform(0, 290))
        pattern = surface(side, side, rng) if rng.random() < 0.5 else smooth_noise(side, 70, rng)
        shade = 1 + between(0.003, 0.3, rng) * pattern
        return np.clip(shade[..., None] * np.float32(colour), 0, 255).astype(np.uint8)

    def _holed(self) -> Masked:
        """A ring, a frame, a wheel or a real object with holes; or one with an inlay there."""
        rng = self._rng
        if rng.random() < 0.2:
            image, cover = self._real().resized((_DRAWN_SIDE,) * 2)
        else:
            image, cover = self._material(_DRAWN_SIDE), silhouette(_DRAWN_SIDE, rng)
        holes = openings(cover, rng)
        if rng.random() < 0.33:  # a plate or a clock, whose middle is not the background
            return Masked(np.where(holes[..., None], self._material(_DRAWN_SIDE), image), cover)
        return Masked(image, cover * ~holes)

    def close_up(self, side: int) -> Masked:
        """A piece of an edge as a large photograph shows it: sharp or blurred, smooth or hairy."""
        rng = self._rng
        front, back = (retouched(self.surface(side), rng) for _ in range(2))
        if rng.random() < 0.25:  # of little contrast
            share = rng.uniform(0.5, 1)
            front = cv2.addWeighted(back, share, front, 1 - share, 0)
        cover = cv2.GaussianBlur(_edge(side, rng), (0, 0), between(0.25, 2.5, rng))
        shade = 1 + rng.normal(0, 0.25) * (1 - cv2.GaussianBlur(cover, (0, 0), between(1, 8, rng)))
        front = np.clip(front * shade[..., None], 0, 255).astype(np.uint8)
        image = cv2.blendLinear(front, back, cover, 1 - cover)
        noise = rng.standard_normal((side, side, 1), np.float32) * between(0.3, 6, rng)
        image = np.clip(image + noise + 0.5, 0, 255).astype(np.uint8)
        if rng.random() < 0.5:
            quality = cv2.IMWRITE_JPEG_QUALITY, int(rng.integers(70, 98))
            image = cv2.imdecode(cv2.imencode(".jpg", image, quality)[1], cv2.IMREAD_COLOR)
        return Masked(image, np.uint8(cover * 255 + 0.5))

    def surface(self, side: int, least: int = 4) -> Array:
        rng = self._rng
        image = self._stills[rng.integers(len(self._stills))].image
        extent = min(int(between(least, side, rng)), *image.shape[:2])
        top, left = (rng.integers(one - extent + 1) for one in image.shape[:2])
        part = image[top : top + extent, left : left + extent]
        return cv2.resize(part, (side, side), interpolation=cv2.INTER_CUBIC)

    def _real(self) -> Masked:
        rng = self._rng
        video = self._videos[rng.integers(len(self._videos))]
        source = [self._objects, self._stills, video][rng.choice(3, p=_SHARES)]
        scene = source[rng.integers(len(source))]
        if source is self._stills and rng.random() < 0.4:
            scene = _one_component(scene, rng)
        return scene


def drawn_shape(photographs: Sequence[Masked], rng: Generator) -> Masked:
    """Return a blob or a polygon, perhaps with limbs, of one colour or a piece of a photograph."""
    side = 160
    if rng.random() < 0.5:
        y, x = np.ogrid[-1 : 1 : side * 1j, -1 : 1 : side * 1j]
        ripples = fractal(side, between(25, 90, rng), rng) * between(0.01, 0.25, rng)
        inside = (np.hypot(y, x) + ripples < 0.7).astype(np.uint8)
    else:
        inside = np.zeros((side, side), np.uint8)
        for _ in range(rng.integers(1, 4)):
            outline = rng.uniform(60, 100, 2), rng.uniform(15, 100, 2), rng.uniform(0, 180)
            cv2.fillConvexPoly(inside, cv2.boxPoints(outline).astype(np.int32), 1)
    if rng.random() < 0.4:
        inside |= strokes(side, rng.integers(2, 9), 60, between(1.5, 7, rng), rng) > 0.2
    corner = rng.uniform(0, 90, 2)
    window = np.concatenate([corner, corner + between(6, 160, rng)])
    surface = photographs[rng.integers(len(photographs))].cropped(window).image
    return _one_component(Masked(cv2.resize(surface, (side, side)), inside * np.uint8(255)), rng)


def stills(folder: Path, area: int, *, for_tuning: bool = False) -> list[Masked]:
    """Return a set's training photographs, or those kept out, at no more than `area` pixels."""
    paths = sorted((folder / "train/images").glob("*.jpg"))
    if not paths:
        raise SystemExit(f"No images in {folder / 'train/images'}.")
    paths = [one for index, one in enumerate(paths) if (index % TUNING_STRIDE == 0) == for_tuning]
    truths = [folder / f"train/truth/{path.stem}.png" for path in paths]
    return [
        _masked(segshift.read_image(path).pixels, truth).within(area)
        for path, truth in zip(paths, truths, strict=True)
    ]


def lessons(folder: Path, area: int) -> list[Masked]:
    """Return the things that teach_outline.py marked, each with its surroundings."""
    things = []
    for path in sorted(folder.glob("*.npz")):
        with np.load(path) as lesson:
            image, masks = lesson["image"], lesson["masks"]
        for mask in masks:
            scene = Masked(image, mask * np.uint8(255))
            # What meets two borders is mostly the ground or a wall, which nobody asks for.
            if sum(one.any() for one in (mask[0], mask[-1], mask[:, 0], mask[:, -1])) < 2:
                around = widened(scene.box, 0.45) + np.array([-6, -6, 6, 6])
                things.append(scene.cropped(around).within(area))
    if not things:
        raise SystemExit(f"No lessons in {folder}. Run teach_outline.py first.")
    return things


def _masked(pixels: Array, truth: Path) -> Masked:
    return Masked(np.ascontiguousarray(pixels), cv2.imread(str(truth), cv2.IMREAD_GRAYSCALE))


def training_videos(data: Path) -> list[Path]:
    return [
        one for one in sorted((data / "davis/videos").glob("*.mp4")) if one.stem not in KEPT_OUT
    ]


def frames_of(video: Path, stride: int) -> list[Masked]:
    """Those in which the object is in view."""
    truths = video.parents[1] / "truth" / video.stem
    chosen = (one for one in segshift.read_frames(video) if one.number % stride == 0)
    frames = (_masked(one.pixels, truths / f"{one.number:05}.png") for one in chosen)
    return [one for one in frames if cv2.countNonZero(one.cover) >= _LEAST_AREA]


def _edge(side: int, rng: Generator) -> Array:
    """An opacity to 1, drawn at twice the size. Hairs grow outwards from it."""
    large = 2 * side
    field = smooth_noise(large, between(90, 300, rng), rng)
    field += between(0.002, 0.12, rng) * fractal(large, between(6, 50, rng), rng)
    if rng.random() < 0.3:  # with corners
        field = np.maximum(field, smooth_noise(large, 200, rng))
    cover = (field > np.quantile(field[::8, ::8], rng.uniform(0.3, 0.7))) * np.uint8(255)
    roots = np.argwhere(cover > cv2.erode(cover, None))
    if rng.random() < 0.4 and len(roots):
        length, width, slant = between(8, 80, rng), int(between(1, 6, rng)), rng.normal(0, 0.6)
        down, across = np.gradient(cv2.blur(field, (15, 15)))
        for y, x in rng.choice(roots, int(between(10, 500, rng) / width)):
            start = np.arctan2(-down[y, x], -across[y, x]) + rng.normal(slant, 0.3)
            angles = start + np.cumsum(rng.normal(0, 0.15, 6))
            steps = np.column_stack([np.cos(angles), np.sin(angles)]) * length * rng.random() / 6
            path = np.int32(np.cumsum(steps, axis=0) - steps[0] + np.array([x, y]))
            cv2.polylines(cover, [path], False, 255, width, cv2.LINE_AA)
    return cv2.resize(cover, (side, side), interpolation=cv2.INTER_AREA) / np.float32(255)


def _one_component(scene: Masked, rng: Generator) -> Masked:
    count, components, statistics, _ = cv2.connectedComponentsWithStats(scene.cover >> 7)
    if count < 3:
        return scene
    weights = statistics[1:, cv2.CC_STAT_AREA].astype(float) ** 2
    chosen = 1 + rng.choice(count - 1, p=weights / weights.sum())
    return Masked(scene.image, scene.cover * (components == chosen))


def _pasted(item: Masked, scene: Masked, rng: Generator, *, is_wanted: bool) -> Masked:
    """The item as the scene's new object, or beside its object and before or behind it."""
    (height, width), box, item_box = scene.cover.shape, scene.box, item.box
    extent, centre = box[2:] - box[:2], (box[:2] + box[2:]) / 2
    if is_wanted:
        size = min(height, width) * rng.uniform(0.35, 0.9)
        centre = rng.uniform(0.25, 0.75, 2) * (width, height)
    else:
        size, angle = extent.max() * between(0.4, 1.1, rng), rng.uniform(0, 2 * np.pi)
        centre += (extent / 2 + size * rng.uniform(0.05, 0.4)) * (np.cos(angle), np.sin(angle))
    item_centre = (item_box[:2] + item_box[2:]) / 2
    scale = size / max(1, *(item_box[2:] - item_box[:2]))
    matrix = cv2.getRotationMatrix2D(item_centre, rng.normal(0, 20), scale)
    matrix[:, 2] += centre - item_centre
    image, cover = item.warped(matrix, (width, height), cv2.BORDER_CONSTANT)
    cover = cv2.GaussianBlur(cover, (0, 0), rng.uniform(0.3, 0.9))
    if not is_wanted and rng.random() < 0.65:
        cover = cv2.subtract(cover, scene.cover)
    share = cover / np.float32(255)
    image = cv2.blendLinear(image, scene.image, share, 1 - share)
    return Masked(image, cover if is_wanted else cv2.subtract(scene.cover, cover))


def turned(scene: Masked, rng: Generator) -> Masked:
    """Tilted, mirrored, now and then on its side, and at times with the object cut off."""
    if rng.random() < 0.7:
        height, width = scene.cover.shape
        matrix = cv2.getRotationMatrix2D((width / 2, height / 2), rng.normal(0, 12), 1.05)
        scene = scene.warped(matrix, (width, height), cv2.BORDER_REFLECT)
    if rng.random() < 0.5:
        scene = Masked(*(cv2.flip(one, 1) for one in scene))
    if rng.random() < 0.12:
        way = int(rng.integers(3))
        scene = Masked(*(cv2.rotate(one, way) for one in scene))
    if rng.random() < 0.2:
        scene = scene.cropped(widened(scene.box, rng.uniform(-0.3, 0.6, 4)))
    return scene


def distant(scene: Masked, side: float, rng: Generator) -> Masked:
    """With the image reduced until the object is this small. The cover keeps its detail.

    At that size, people draw an outline some of a pixel off, and a little wide.
    """
    box = scene.box
    extent = box[2:] - box[:2]
    if (scale := side / np.sqrt(extent.prod())) > 0.8:
        return scene
    size = np.ceil(np.multiply(scene.cover.shape[::-1], scale)).astype(int)
    image = cv2.resize(scene.image, size, interpolation=cv2.INTER_AREA)
    image = cv2.GaussianBlur(image, (0, 0), between(0.2, 0.8, rng))
    if rng.random() < 0.5:
        quality = cv2.IMWRITE_JPEG_QUALITY, int(rng.integers(70, 98))
        image = cv2.imdecode(cv2.imencode(".jpg", image, quality)[1], cv2.IMREAD_COLOR)
    drawn = widened(box, np.clip(rng.normal(0.1, 0.45, 4) / scale / np.tile(extent, 2), -0.2, 0.2))
    stretch = (drawn[2:] - drawn[:2]) / extent
    matrix = np.column_stack([np.diag(stretch), drawn[:2] - box[:2] * stretch])
    cover = cv2.warpAffine(scene.cover, matrix, scene.cover.shape[::-1])
    return Masked(image, cover if cover.max() > 127 else scene.cover)


def retouched(image: Array, rng: Generator) -> Array:
    """With other hues and tones: at times grey, blurred or noisy."""
    to_grey = np.tile([0.3, 0.59, 0.11], (3, 1))
    saturation = 0 if rng.random() < 0.08 else between(0.55, 1.4, rng)
    mix = to_grey + saturation * (np.eye(3) - to_grey + rng.normal(0, 0.04, (3, 3)))
    if rng.random() < 0.25:
        mix = mix[rng.permutation(3)]
    levels = (np.arange(256) / 255 * between(0.7, 1.2, rng)) ** between(0.65, 1.5, rng) * 255
    levels = 255 - levels if rng.random() < 0.03 else levels
    image = cv2.LUT(cv2.transform(image, mix), np.clip(levels, 0, 255).astype(np.uint8))
    if rng.random() < 0.12:
        image = cv2.GaussianBlur(image, (0, 0), rng.uniform(0.5, 1.5))
    if rng.random() < 0.1:
        noise = rng.standard_normal(image.shape, np.float32) * rng.uniform(0, 10)
        image = cv2.add(image, noise, dtype=cv2.CV_8U)
    return image


def displaced(plane: Array, distance: float, grain: float, rng: Generator) -> Array:
    """A square plane whose parts have each moved about this far, in their own direction."""
    side = len(plane)
    y, x = np.indices(plane.shape[:2], np.float32)
    x, y = (axis + smooth_noise(side, grain, rng) * np.float32(distance) for axis in (x, y))
    return cv2.remap(plane, x, y, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)
