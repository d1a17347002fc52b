"""Cut objects out of an image: check the hints, find each object, and share out the pixels."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from os import PathLike
from typing import Any

import cv2
import numpy as np
from numpy.typing import ArrayLike

from segshift._errors import OptionError
from segshift._runtime._parallel import in_parallel
from segshift._types import Array, Labels, Mask
from segshift.networks._sam import load_sam
from segshift.pixels._image import ImageData, as_image_data
from segshift.pixels._ranges import Stretch
from segshift.pixels._windows import Window, around_turned, checked_box, four_numbers
from segshift.segmentation._cutter import Cut, Cutter, Patch, SamCutter
from segshift.segmentation._given import object_table
from segshift.segmentation._matting import REACH, matted
from segshift.segmentation._outline import NO_POINTS, Hints, corners_of, hints_by_box
from segshift.shapes._documents import Layer, ShapeOptions, document

_WITHIN = 0.9  # the share of a mask from which it lies within another
_SURER = 25  # of 255

ModelName = str | PathLike[str]
NOTHING = Patch(Window.whole((1, 1)), np.zeros((1, 1), np.uint8))


class Cutout:
    """A cut-out is what `cut` keeps. It refers to the image's array, so draw before that changes.

    Attributes:
        labels: (height, width) int32: 0 for the background, and 1, 2, ... for the boxes' objects.
        confidence: (objects,) from 0 to 1: an estimate of each one's IoU with the truth. It is None
            in a cut-out that an earlier release pickled.

    Examples:
        >>> import numpy as np, segshift
        >>> frame = np.zeros((80, 120, 3), np.uint8)
        >>> frame[30:50, 20:40] = 250, 40, 40
        >>> cutout = segshift.cut(frame, (15, 25, 30, 30))
        >>> cutout.picture().shape, cutout.table()["label"].tolist()
        ((80, 120, 4), [1])
    """

    confidence: Array | None = None
    _windows: Sequence[Window] = ()  # over which a soft edge may spread
    _own: Sequence[tuple[Array, float]] = ()  # in those: each object's opacity and confidence

    def __init__(self, labels: Labels, opacity: Array, image: ImageData, stretch: Stretch) -> None:
        self.labels = labels
        self._opacity, self._image, self._stretch = opacity, image, stretch

    def __repr__(self) -> str:
        return f"Cutout(box={self.box})"

    @cached_property
    def mask(self) -> Mask:
        """Return a (height, width) mask, True where over half of a pixel belongs to an object."""
        return self.labels > 0

    @cached_property
    def alpha(self) -> Array:
        """Return the (height, width) float32 opacity, from 0 to 1 and at most the image's own."""
        return self.picture()[..., 3] / np.float32(255)

    @cached_property
    def box(self) -> tuple[int, int, int, int] | None:
        """Return the (x, y, w, h) around the mask, or None if that is empty."""
        x, y, width, height = cv2.boundingRect(self.mask.view(np.uint8))
        return (x, y, width, height) if width else None

    def picture(self, *, crop: bool = False) -> Array:
        """Return the (height, width, 4) 8-bit RGBA of `cut -o`, free of the background's colour.

        Args:
            crop: Leave out the transparent rows and columns around the object.
        """
        rgba = np.zeros((*self.labels.shape, 4), np.uint8)
        if (tight := _around(self._opacity)) is None:
            return rgba
        window, image = tight.around(max(tight.shape) // 8 + REACH, rgba.shape), self._image
        limit = np.zeros(self.labels.shape, np.uint8)
        for one in self._windows:
            limit[one] = 255 if image.mask is None else image.mask[one] * np.uint8(255)
        limit = np.maximum(limit[window], self._opacity[window])
        limit = limit if image.opacity is None else np.minimum(limit, image.opacity[window])
        rgba[window] = matted(
            self._stretch.to_rgb8(image.pixels[window]), self._opacity[window], limit
        )
        return rgba[_around(rgba[..., 3]) or tight].copy() if crop else rgba

    def separate(self) -> Iterator["Cutout"]:
        """Yield a cut-out for each box by itself, as `cut --detections` gives them.

        Unlike the labels, these may overlap: a shirt keeps the pixels of its tie. A cut-out that an
        earlier release pickled has only its labels, and yields those.
        """
        for window, (alpha, confidence) in zip(self._windows, self._own, strict=False):
            yield _cutout_of([Cut(Patch(window, alpha), confidence)], self._image, self._stretch)
        for label in () if self._own else range(1, self.labels.max() + 1):
            inside = self.labels == label
            one = Cutout(
                inside.astype(np.int32), self._opacity * inside, self._image, self._stretch
            )
            one.confidence = None if self.confidence is None else self.confidence[label - 1 : label]
            yield one

    def table(self) -> dict[str, Array]:
        """Return the columns of `cut --table`, with a row for each object that was found."""
        table = object_table(self.labels, self._image)
        if self.confidence is not None:
            table["confidence"] = self.confidence[table["label"] - 1]
        return table

    def shapes(
        self, format: str = "geojson", *, polygons: bool = False, simplify: float | None = None
    ) -> dict[str, Any]:
        """Return the content of `cut --shapes`. The options are those of `Segmentation.shapes`."""
        form = ShapeOptions.checked(format, polygons, simplify)
        return document([layer_of(self, form)], form, "object")


def layer_of(cutout: Cutout, form: ShapeOptions) -> Layer:
    layer = Layer.of(cutout.labels, form, cutout.table, cutout._image.placement)
    return layer._replace(scores=cutout.confidence)


def _around(opacity: Array) -> Window | None:
    x, y, width, height = cv2.boundingRect(np.ascontiguousarray(opacity))
    return Window(slice(y, y + height), slice(x, x + width)) if width else None


def cut(
    image: ArrayLike,
    box: ArrayLike | None = None,
    *,
    keep: ArrayLike = (),
    drop: ArrayLike = (),
    model: ModelName | None = None,
    rotation: ArrayLike = 0,
) -> Cutout:
    """Cut an object out of an image, given a box around it, points on it, or both.

    Args:
        image: (height, width) or (height, width, channels), RGB, of any real type; or what
            `read_image` gives. Transparent, masked and NaN pixels are never part of the object.
        box: (x, y, w, h) in pixels from 0, or a list of boxes for as many objects. Nothing outside
            it is kept, unless a `keep` point lies there. A part outside the image is cut off.
        keep: Points (x, y) that are the object. Each belongs to the nearest box, or to the smallest
            of those around it.
        drop: Points that are background. The order of the points makes no difference.
        model: A SAM 2 checkpoint to use in place of the shipped network, by its name on the Hugging
            Face hub or as a folder. It needs the extra `sam`, and a name is downloaded once. The
            last model stays loaded, and does not encode the same image twice in a row.
        rotation: Degrees by which the boxes are turned clockwise about their middles, as in CVAT:
            one number, or one for each box. Turned boxes take no points.

    Returns:
        A `Cutout`, with the objects' labels, confidence, mask, opacity and picture. Its
        `separate` gives each object whole, where they overlap.

    Raises:
        OptionError: There is no hint, one lies outside the image, or two contradict each other.
        InputError: The model cannot be loaded.

    Examples:
        >>> import segshift
        >>> from skimage import data
        >>> cutout = segshift.cut(data.coffee(), (170, 15, 245, 290))
        >>> bool(cutout.mask[150, 290]), bool(cutout.mask[380, 20])
        (True, False)
    """
    image = as_image_data(image)
    height, width = image.pixels.shape[:2]
    boxes = _rows(() if box is None else box, 4, "A box is four numbers (x, y, w, h)")
    rotations = _rotations(rotation, len(boxes))
    kept, dropped = _points("keep", keep, width, height), _points("drop", drop, width, height)
    if not (len(boxes) or len(kept) or len(dropped)):
        raise OptionError("Say what to cut out, with a box or a point to `keep`.")
    for x, y in kept.tolist():
        if [x, y] in dropped.tolist():
            raise OptionError(f"The point {x},{y} is given to both `keep` and `drop`. Choose one.")
        if image.mask is not None and not image.mask[y, x]:
            raise OptionError(f"The `keep` point {x},{y} is transparent or has no data.")
    if not rotations.any():
        objects = hints_by_box(
            [checked_box(one, width, height, "image") for one in boxes], kept, dropped
        )
    elif len(kept) or len(dropped):
        raise OptionError("`keep` and `drop` do not apply to boxes with a `rotation`.")
    else:
        objects = [box_hints(*one, (height, width)) for one in zip(boxes, rotations, strict=True)]
    stretch = stretch_of(image)
    return _cutout_of(cut_each(image, stretch, objects, model), image, stretch)


def box_hints(box: Any, rotation: float, size: tuple[int, ...]) -> Hints:
    """Return the hints of a user's box, turned by so many degrees, in an image of this size."""
    (height, width), box = size, four_numbers(box)
    if not (rotation % 180 and min(box[2:]) >= 1):
        return Hints(corners_of(checked_box(box, width, height, "image")), NO_POINTS, NO_POINTS)
    checked_box(around_turned(box, rotation), width, height, "image")
    if max(box[2:]) > 2 * np.hypot(height, width):
        raise OptionError("The box {:g},{:g},{:g},{:g} is far larger than the image.".format(*box))
    return Hints(corners_of(box), NO_POINTS, NO_POINTS, rotation % 180)


def _cutout_of(cuts: Sequence[Cut], image: ImageData, stretch: Stretch) -> Cutout:
    patches = [one.patch for one in cuts]
    cutout = Cutout(*joined(patches, image.pixels.shape), image, stretch)
    cutout._windows = [one.window for one in patches]
    cutout._own = [(one.patch.alpha, one.confidence) for one in cuts]
    # What an object had to leave to another may have been its own.
    shares = [
        np.count_nonzero(cutout.labels[window] == label) / (np.count_nonzero(alpha > 127) or 1)
        for label, (window, alpha) in enumerate(patches, 1)
    ]
    cutout.confidence = np.round(np.minimum(shares, 1) * [one.confidence for one in cuts], 3)
    return cutout


def stretch_of(image: ImageData) -> Stretch:
    return Stretch.of(image.pixels, image.mask).inverted(image.inverted)


def cut_each(
    image: ImageData, stretch: Stretch, objects: Sequence[Hints], model: ModelName | None
) -> list[Cut]:
    """Return each object's mask, given hints that have been checked. The masks may overlap."""
    pixels, usable = image.pixels, image.mask

    def picture(window: Window) -> Array:
        rgb = stretch.to_rgb8(pixels[window])
        return rgb if usable is None else _with_plain_gaps(rgb, usable[window])

    if model is None:
        cuts = in_parallel(Cutter(picture, pixels.shape).cut, objects)
    else:
        cuts = list(map(SamCutter(picture, pixels.shape, load_sam(model)).cut, objects))
    if usable is not None:
        for window, alpha in (one.patch for one in cuts):
            alpha *= usable[window]
    return _after_competing(cuts)


def _after_competing(cuts: Sequence[Cut]) -> list[Cut]:
    """Return the masks, each without the pixels that another box is clearly surer of.

    One that lies within another keeps all: a tie on a shirt belongs to both.
    """
    windows = [one.patch.window for one in cuts]
    starts = np.reshape([one.corner for one in windows], (-1, 2))
    ends, kept = starts + np.reshape([one.shape for one in windows], (-1, 2)), []
    for cut, start, end in zip(cuts, starts, ends, strict=True):
        (window, alpha), _, sureness = cut
        left, area = alpha.copy(), np.count_nonzero(alpha > 127)
        for index in np.flatnonzero(((starts < end) & (start < ends)).all(axis=1)).tolist():
            (other, opacity), _, rival = cuts[index]
            if sureness is None or rival is None or cuts[index] is cut:
                continue
            here, there = (window.overlap(other).inside(one) for one in (window, other))
            if np.count_nonzero(np.minimum(alpha[here], opacity[there]) > 127) <= _WITHIN * area:
                is_lost = rival[there] > sureness[here].astype(np.int16) + _SURER
                np.minimum(left[here], 255 - opacity[there] * is_lost, out=left[here])
        kept.append(cut._replace(patch=Patch(window, left)) if left.max() > 127 else cut)
    return kept


def joined(patches: Sequence[Patch], shape: tuple[int, ...]) -> tuple[Labels, Array]:
    """Return labels from 1 and the total opacity. The most opaque wins, then the smallest."""
    labels = np.zeros(shape[:2], np.int32)
    best, total = (np.zeros(shape[:2], np.uint8) for _ in range(2))
    for index in np.argsort([-one.alpha.size for one in patches], kind="stable").tolist():
        window, alpha = patches[index]
        np.copyto(labels[window], index + 1, where=(alpha > 0) & (alpha >= best[window]))
        best[window], total[window] = cv2.max(best[window], alpha), cv2.add(total[window], alpha)
    for window, _ in patches:
        labels[window] *= total[window] > 127
    return labels, total


def _with_plain_gaps(rgb: Array, usable: Mask) -> Array:
    """Return the picture with ignored pixels in black or white, whichever is less usual in it."""
    is_dark = sum(cv2.mean(rgb, usable.astype(np.uint8))) < 3 * 128
    return np.where(usable[..., None], rgb, np.uint8(255 * is_dark))


def _rotations(rotation: ArrayLike, boxes: int) -> Array:
    """Return each box's degrees, from 0 to 180."""
    try:
        degrees = np.broadcast_to(np.asarray(rotation, float), boxes or 1)
    except (TypeError, ValueError):
        degrees = np.array([np.nan])
    if not np.isfinite(degrees).all():
        raise OptionError(f"`rotation` is one number or one for each box, not {rotation!r}.")
    if degrees.any() and not boxes:
        raise OptionError("`rotation` turns a box. Give one.")
    return np.asarray(degrees % 180)


def _points(name: str, points: ArrayLike, width: int, height: int) -> Array:
    """Return the x and y of the pixels that the points lie in, sorted and each once."""
    rows = _rows(points, 2, f"`{name}` takes points (x, y)")
    for x, y in rows:
        if not (0 <= x < width and 0 <= y < height):
            raise OptionError(
                f"The `{name}` point {x:g},{y:g} lies outside the image, which is {width}x{height} "
                "pixels. Give x,y from the top left corner, counting from 0."
            )
    return np.unique(rows.astype(np.int64), axis=0)


def _rows(values: ArrayLike, length: int, rule: str) -> Array:
    """Return one row of `length` numbers, several or none, as an (n, length) array."""
    try:
        rows = np.array(values, float, ndmin=2)
    except (TypeError, ValueError):
        rows = None
    if rows is None or (rows.size and rows.shape[1:] != (length,)):
        raise OptionError(f"{rule}, not {values!r}.")
    return rows.reshape(-1, length)
