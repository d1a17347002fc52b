"""Check a user's labelled images, hold some of their objects out, and choose how to see them."""

from collections.abc import Sequence
from typing import NamedTuple

import cv2
import numpy as np
from numpy.random import Generator

from segshift._errors import InputError, counted
from segshift._types import Array, Labels, Mask
from segshift.networks._model import Lesson
from segshift.pixels._image import ImageData
from segshift.pixels._ranges import PixelSample, sample_pixels
from segshift.segmentation._features import Conditioning
from segshift.segmentation._finder import view_for
from segshift.segmentation._labels import label_components
from segshift.segmentation._options import SegmentOptions
from segshift.segmentation._tiles import Tile
from segshift.segmentation._views import BLOCK, View, by_fours, is_grey, scale_for
from segshift.training._augmentation import Example, typical_diameter
from segshift.training._random import blurred
from segshift.training._targets import radii_of

_HELD_OUT = 1 / 6
_MANY_IMAGES, _MOST_HELD_IMAGES = 8, 12  # from which on whole ones are held out
_FEWEST_OBJECTS = 4  # in an image that can spare one
_LEAST_SIDE, _MOST_OBJECTS = 16, 60_000
_PARTS_OF_A_CLASS, _LEAST_PART = 3, 12  # on average, and their pixels: such labels are not objects
_WHITES = 255, 65535, 255 * 0x1_0001_0001  # the last as `checked_labels` numbers a colour
_MANY_GREYS = 16  # beside white, which are then soft edges
_MOST_COMPONENTS = 16
_FAINTEST_BAND = 0.25  # of the strongest, in 8 bits: in a fainter one, compression would show
# In working pixels.
_DIAMETERS, _LEAST_RADIUS, _MOST_DIAMETER = (18.0, 22.0), 7.0, 44.0


class Labelled(NamedTuple):
    """A labelled image has its objects numbered from 1 without gaps."""

    name: str
    image: Tile
    sample: PixelSample
    labels: Labels
    known: Mask  # where the labels say what is there
    diameter: float  # 0 if it has no objects
    reading: str  # how its labels were taken, if not as they stand

    @classmethod
    def of(cls, name: str, image: ImageData, labels: Array, void: Mask | None = None) -> "Labelled":
        """Return an image from `as_image_data` with its labels. Errors follow its name."""
        pixels, usable = image.pixels, image.mask
        size, theirs = ("x".join(map(str, one.shape[1::-1])) for one in (pixels, labels))
        if size != theirs:
            raise InputError(f"It is {size} pixels, but its labels are {theirs}.")
        if min(labels.shape) < _LEAST_SIDE:
            raise InputError(f"It is {size} pixels. Training needs {_LEAST_SIDE} along each side.")
        if (sample := sample_pixels(pixels, usable)) is None:
            raise InputError("Every pixel of it is masked, transparent or missing.")
        if labels.min() < 0:
            raise InputError("Its labels have negative numbers. The background must be 0.")
        if labels.min() > 0 and labels.min() == labels.max():
            raise InputError("Its labels are one number throughout. The background must be 0.")
        numbers, reading = _objects_in(labels)
        if usable is not None:
            numbers = _renumbered(numbers * usable)
        if numbers.max() > _MOST_OBJECTS:
            raise InputError(f"It has over {_MOST_OBJECTS:,} objects. Train on a part of it.")
        known = np.ones(labels.shape, bool) if void is None else ~void
        tile = Tile(pixels, usable, (0, 0))
        return cls(name, tile, sample, numbers, known, typical_diameter(numbers), reading)

    @property
    def objects(self) -> int:
        return int(self.labels.max())

    def view(self, lesson: Lesson | None) -> View:
        conditioning = Conditioning.of(SegmentOptions(algo="objects"), {}, self.sample)
        try:
            return view_for(lesson, self.sample, conditioning)
        except InputError as error:
            raise InputError(f"{self.name}: {error}") from None

    def example(self, lesson: Lesson, held_out: Mask) -> Example:
        """Return it for learning from, at no more than twice the working size."""
        diameter = self.diameter or lesson.diameter
        step = max(scale_for(diameter, lesson.working_diameter) // (2 * BLOCK), 1)
        rendered = self.view(lesson).render(self.image.pixels, self.image.usable, BLOCK * step)
        middles = np.s_[step // 2 :: step, step // 2 :: step]
        example = Example.of(rendered, self.labels[middles], (self.known & ~held_out)[middles])
        return example._replace(diameter=diameter / step)


def _renumbered(labels: Array) -> Labels:
    numbers = np.zeros(labels.shape, np.int32)
    numbers[labels > 0] = np.unique(labels[labels > 0], return_inverse=True)[1] + 1
    return numbers


def _objects_in(labels: Array) -> tuple[Labels, str]:
    """Return a number for each object, and how they were told apart if that needs saying."""
    highest = labels.max()
    is_white = highest in _WHITES and 4 * (labels == highest).sum() > np.count_nonzero(labels)
    if is_white and len(np.unique(labels)) > _MANY_GREYS:
        labels = labels > highest / 2
    numbers = _renumbered(labels)
    # By sides only, since a drawn line between two objects may be one pixel thin.
    parts, count = label_components(numbers)
    areas = np.bincount(parts.ravel(), minlength=2)[1:]
    largest = parts == areas.argmax() + 1
    is_all_round = all(side.any() for side in (largest[0], largest[-1], *largest.T[[0, -1]]))
    if numbers.max() == 1:
        holes, hole_count = label_components((numbers == 0).astype(np.int32))
        if is_all_round and hole_count > 2 * count:
            return holes, "black on white, so each connected black part counts as an object"
        reading = "black and white, so each connected white part counts as an object"
        return parts, reading if count > 1 else ""
    if is_all_round and 2 * areas.max() > labels.size and numbers.all():
        raise InputError(f"Its labels have {labels[largest][0]} for a background. That must be 0.")
    if np.count_nonzero(areas >= _LEAST_PART) >= _PARTS_OF_A_CLASS * numbers.max() > 0:
        return parts, "a few numbers in many places, so each connected part counts as an object"
    return numbers, ""


def hold_out(images: Sequence[Labelled], rng: Generator) -> list[Mask]:
    """Return the part of each image that is kept for scoring: whole ones, or of few, one end."""
    filled = [place for place, one in enumerate(images) if one.objects]
    if len(filled) < _MANY_IMAGES:
        return [_end_of(one.labels, rng) for one in images]
    count = min(int(len(filled) * _HELD_OUT), _MOST_HELD_IMAGES)
    chosen = rng.choice(filled, count, replace=False)
    return [np.broadcast_to(place in chosen, one.labels.shape) for place, one in enumerate(images)]


def _end_of(labels: Labels, rng: Generator) -> Mask:
    """Return a strip across the image with a share of its objects, which are all kept whole."""
    count = int(labels.max())
    if count < _FEWEST_OBJECTS:
        return np.broadcast_to(False, labels.shape)
    places = np.indices(labels.shape, sparse=True)[np.argmax(labels.shape)] * rng.choice([-1, 1])
    places = np.broadcast_to(places, labels.shape)
    is_inside = labels > 0
    rows = labels[is_inside] - 1
    centres = np.bincount(rows, places[is_inside]) / np.bincount(rows)
    order, held = np.argsort(centres, kind="stable"), max(round(count * _HELD_OUT), 1)
    is_held = np.isin(np.arange(count + 1), order[:held] + 1)
    return np.where(is_inside, is_held[labels], places < centres[order[held - 1 : held + 1]].mean())


def lesson_for(
    images: Sequence[Labelled], bands: tuple[int, ...] | None, earlier: Lesson | None
) -> Lesson:
    """Return the objects' size, and the size and axes in which the network is to see them."""
    filled = [one for one in images if one.objects]
    diameter = round(float(np.exp(np.mean(np.log([one.diameter for one in filled])))), 1)
    if earlier is not None:
        for one in images:
            one.view(earlier)
        return earlier._replace(diameter=diameter, bands=bands)
    # Thin objects are seen larger, so that the network can part those that lie side by side.
    thinness = np.mean([one.diameter / np.median(radii_of(one.labels)[1:]) for one in filled])
    working = max(float(np.clip(diameter, *_DIAMETERS)), _LEAST_RADIUS * float(thinness))
    working = round(min(working, _MOST_DIAMETER, 2 * diameter), 1)

    counts = {len(one.sample.lowest): one for one in images}
    if len(counts) > 1 and set(counts) != {1, 3}:
        some = (f"{one.name} has {counted(count, 'band')}" for count, one in counts.items())
        raise InputError(f"{', and '.join(some)}. Choose the same ones in all with `bands`.")
    coloured = [one for one in filled if not is_grey(one.sample, tint=0.01)]
    axes = _contrast_axes(coloured, working) if coloured else np.ones((1, 1))
    takes_grey = len(axes) == 3 and any(is_grey(one.sample) for one in images)
    lesson = Lesson(diameter, working, axes, bands, takes_grey)
    # The shipped network has mostly seen the longer tail point up.
    firsts = (one.view(lesson).components(one.sample.values[None], None)[..., 0] for one in filled)
    axes[:, 0] *= -1 if sum(np.mean(one.clip(-1, 1) ** 3) for one in firsts) < 0 else 1
    return lesson


def _contrast_axes(images: Sequence[Labelled], working_diameter: float) -> Array:
    """Return the mixture of bands that best shows the outlines, then the rest's principal axes.

    The network sees the first at twice the resolution, and has learnt the most about it.
    """
    all_units = [_band_units(one.sample) for one in images]
    units = np.mean([one / one.max() for one in all_units], axis=0)
    if images[0].image.pixels.itemsize == 1:
        units = units.clip(_FAINTEST_BAND)
    bands = len(units)
    contrast, covariance = np.zeros((2, bands, bands))
    for one, own in zip(images, all_units, strict=True):
        view = View(Conditioning(), np.median(one.sample.values, 0), np.diag(1 / own.max() / units))
        scale = max(scale_for(one.diameter, working_diameter), BLOCK)
        rendered = view.render(one.image.pixels, one.image.usable, scale)
        seen = by_fours(lambda part: blurred(part, 1), rendered)
        size, near = seen.shape[1::-1], np.ones((3, 3), np.uint8)
        labels = cv2.resize(
            one.labels.astype(np.uint16), size, interpolation=cv2.INTER_NEAREST_EXACT
        )
        is_outline = cv2.morphologyEx(labels, cv2.MORPH_GRADIENT, near).ravel() > 0
        for axis in range(2):
            slopes = np.diff(seen, axis=axis, append=seen.take([-1], axis)).reshape(-1, bands)
            at_outlines = slopes[is_outline]
            contrast += at_outlines.T @ at_outlines / max(len(at_outlines), 1)
            contrast -= slopes.T @ slopes / len(slopes)
        covariance += np.cov(view.components(one.sample.values[None], None)[0].T)
    first, others = np.hsplit(np.linalg.eigh(contrast).eigenvectors[:, ::-1], [1])
    others = others @ np.linalg.eigh(others.T @ covariance @ others).eigenvectors[:, ::-1]
    axes: Array = np.hstack([first, others])[:, :_MOST_COMPONENTS] / units[:, None]
    return axes


def _band_units(sample: PixelSample) -> Array:
    """Return the difference from its median that each band would show as 1, if seen alone."""
    bands = (sample.of_channels(slice(n, n + 1)) for n in range(len(sample.lowest)))
    views = (View.of(one, Conditioning(), np.ones((1, 1))) for one in bands)
    return np.array([1 / one.axes.item() for one in views])
