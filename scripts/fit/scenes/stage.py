"""A photograph's object, a part of one or a drawn shape, that turns and bends before another."""

from collections.abc import Callable

import cv2
import numpy as np
from numpy.random import Generator

from scenes.footage import Shot, random_part
from scenes.photographs import Masked, drawn_shape
from segshift._types import Array
from segshift.training._random import between

_KNOTS = 20  # along a side of the grid on which motion is kept


class Stage:
    """A square canvas of `side` pixels, with a target of about `size` pixels in its middle."""

    def __init__(self, pick: Callable[[], Masked], side: int, size: float, rng: Generator) -> None:
        self._rng, self._side, self._size = rng, side, size
        knots = (np.arange(_KNOTS) + 0.5) * side / _KNOTS - 0.5
        self._knots = np.dstack(np.meshgrid(knots, knots))
        self._offsets = self._knots - side / 2
        self._bump = np.exp(-np.square(self._offsets / (0.4 * size)).sum(axis=2, keepdims=True))

        self._pick, self._bending = pick, between(0.15, 1.2, rng)
        is_drawn = rng.random() < 0.2
        scene = self._drawn() if is_drawn else pick()
        self._is_plain = is_drawn and rng.random() < 0.4
        self._is_part = is_part = not is_drawn and rng.random() < 0.35
        corners = _part_of(scene, rng) if is_part else scene.box
        self._actor = self._centred(scene, corners)
        self._marker = self._actor.cover
        if is_part:
            # A part has no outline of its own: one would tell the network that it is a part.
            outline = (side / 2, side / 2), (corners[2:] - corners[:2]) * self._zoom(corners), 0
            self._marker = cv2.ellipse(np.zeros((side, side), np.uint8), outline, 255, cv2.FILLED)
        self._backdrop = self._new_backdrop(with_own=not is_drawn and rng.random() < 0.5)
        self._neighbour = None
        if rng.random() < 0.45:
            other = self._actor if rng.random() < 0.4 and not is_part else None
            self._neighbour = self._beside(other or self._centred(one := pick(), one.box))
        # For each of backdrop, neighbour and actor: from where each knot takes its colour.
        self._flows = np.zeros((3, _KNOTS, _KNOTS, 2))
        self._turn = np.zeros(2)

    def advance(self, change: float) -> None:
        """Move everything on. A change of 1 leaves the target hard to recognise."""
        rng, size = self._rng, self._size
        if rng.random() < change / 2:
            self._backdrop = self._new_backdrop(with_own=False)
        if rng.random() < change / 8:
            self._actor = Masked(*(cv2.flip(one, 1) for one in self._actor))
            self._marker = cv2.flip(self._marker, 1)
        if not self._is_part and rng.random() < 0.4 * change:
            self._tumble()
        own = self._motion(0.05 * change, change, change * self._bending)
        passing = min(change * between(0.05, 1, rng), 0.5)
        behind = own if rng.random() < 0.15 else self._motion(passing, change / 3, 0)
        self._flows += [behind, self._motion(passing / 2, change, change / 2), own]
        self._turn += rng.normal(0, 0.1 * size * change, 2) * (1, 0.5)

    def shot(self) -> Shot:
        behind, beside, own = self._flows
        (image,) = self._moved(behind, cv2.BORDER_REFLECT, self._backdrop)
        if self._neighbour:
            image = laid_over(image, *self._moved(beside, cv2.BORDER_CONSTANT, *self._neighbour))
        cover, marker = self._moved(own, cv2.BORDER_CONSTANT, self._actor.cover, self._marker)
        # The surface slides within the outline, as when a head turns.
        (front,) = self._moved(own + self._turn * self._bump, cv2.BORDER_REFLECT, self._actor.image)
        box = Masked(front, marker).box
        return Shot(laid_over(image, front, cover), box, np.minimum(marker, cover))

    def _drawn(self) -> Masked:
        """Return a shape of one colour or with a photograph's surface; often a ball or a rod."""
        rng = self._rng
        image, cover = drawn_shape([self._pick().resized((170, 170))], rng)
        if rng.random() < 0.4:
            outline = (len(cover) / 2,) * 2, (140, 140 * between(0.25, 1, rng)), rng.uniform(0, 180)
            cover = cv2.ellipse(np.zeros_like(cover), outline, 255, cv2.FILLED, cv2.LINE_AA)
        return Masked(_faded(image, rng) if rng.random() < 0.5 else image, cover)

    def _tumble(self) -> None:
        """Turn and stretch the whole target by far more than its flow could."""
        rng, middle = self._rng, (self._side / 2,) * 2
        angle = rng.uniform(-180, 180) * between(0.15, 1, rng)
        axis, turn = (
            cv2.getRotationMatrix2D(middle, one, 1) for one in (rng.uniform(0, 180), angle)
        )
        stretch = np.exp(rng.normal(0, 0.15) * np.array([1, -1]))
        linear = turn[:, :2] @ axis[:, :2].T * stretch @ axis[:, :2]
        matrix = np.column_stack([linear, middle - linear @ middle])
        self._actor = self._actor.warped(matrix, self._marker.shape, cv2.BORDER_REPLICATE)
        self._marker = self._actor.cover

    def _zoom(self, corners: Array) -> float:
        size = np.maximum(corners[2:] - corners[:2], 1)
        return float(min(self._size / np.sqrt(size.prod()), 0.55 * self._side / size.max()))

    def _centred(self, scene: Masked, corners: Array) -> Masked:
        zoom, centre = self._zoom(corners), corners.reshape(2, 2).mean(axis=0)
        if zoom < 0.6:  # against aliasing
            scene, centre, zoom = scene.within(scene.cover.size // 4), centre / 2, zoom * 2
        matrix = np.column_stack([zoom * np.eye(2), self._side / 2 - zoom * centre])
        size = self._side, self._side
        image = cv2.warpAffine(scene.image, matrix, size, borderMode=cv2.BORDER_REPLICATE)
        return Masked(image, cv2.warpAffine(scene.cover, matrix, size))

    def _new_backdrop(self, *, with_own: bool) -> Array:
        """Return a piece of a photograph, perhaps with the actor's own surroundings set into it."""
        rng, side, image = self._rng, self._side, self._pick().image
        extent = int(min(image.shape[:2]) * rng.uniform(0.45, 1))
        top, left = (rng.integers(one - extent + 1) for one in image.shape[:2])
        image = cv2.resize(image[top : top + extent, left : left + extent], (side, side))
        if not with_own:
            return _faded(image, rng) if self._is_plain else image
        reach = np.abs(self._offsets).max(axis=2) / self._size
        share = np.uint8(255 * np.clip(4 * (rng.uniform(0.9, 1.6) - reach), 0, 1))
        return laid_over(image, self._actor.image, cv2.resize(share, (side, side)))

    def _beside(self, other: Masked) -> Masked:
        """Return a mirrored neighbour, with other colours than it had."""
        rng, angle = self._rng, self._rng.uniform(0, 2 * np.pi)
        x, y = self._size * rng.uniform(0.6, 1.6) * np.array([np.cos(angle), np.sin(angle)])
        matrix = np.array([[-1, 0, self._side + x], [0, 1, y]])
        image, cover = other.warped(matrix, (self._side,) * 2, cv2.BORDER_CONSTANT)
        mix = np.eye(3) * between(0.6, 1.5, rng) + rng.normal(0, 0.1, (3, 3))
        return Masked(cv2.transform(image, mix), cover)

    def _motion(self, shift: float, turn: float, bending: float) -> Array:
        rng = self._rng
        angle = rng.laplace(0, 0.17 * turn)
        linear = np.array([[np.cos(angle) - 1, np.sin(angle)], [-np.sin(angle), np.cos(angle) - 1]])
        linear += rng.normal(0, 0.07 * turn, (2, 2))
        grain = rng.integers(5, 12)
        bends = cv2.resize(rng.normal(0, 0.1, (grain, grain, 2)), (_KNOTS, _KNOTS))
        return self._offsets @ linear + self._size * (rng.normal(0, shift, 2) + bending * bends)

    def _moved(self, flow: Array, border: int, *planes: Array) -> list[Array]:
        origins = cv2.resize(np.float32(self._knots + flow), (self._side, self._side))
        return [cv2.remap(one, origins, None, cv2.INTER_LINEAR, None, border) for one in planes]


def _part_of(scene: Masked, rng: Generator) -> Array:
    """Return the fullest of a few boxes on an object."""
    parts = [random_part(scene.box, rng) for _ in range(4)]
    return max(parts, key=lambda one: scene.cropped(one).cover.sum() / np.prod(one[2:] - one[:2]))


def _faded(image: Array, rng: Generator) -> Array:
    """Return an image that is nearly of one colour."""
    colour = rng.uniform(0, 255, rng.choice([1, 3]))
    return np.uint8(colour + rng.uniform(0, 0.2) * (image - colour))


def laid_over(image: Array, front: Array, cover: Array) -> Array:
    share = cover / np.float32(255)
    return cv2.blendLinear(front, image, share, 1 - share)
