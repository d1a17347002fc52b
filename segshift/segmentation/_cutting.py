"""Cut objects out of an image: choose a view, find a coarse mask, and then its exact edge."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import cv2
import numpy as np
from numpy.typing import ArrayLike

from segshift._errors import OptionError
from segshift._types import Array, Box, Labels, Mask
from segshift.pixels._image import ImageData, as_image_data
from segshift.pixels._ranges import Stretch
from segshift.pixels._windows import Window, checked_box
from segshift.segmentation._edges import (
    MARGIN,
    no_more_opaque,
    pyramid,
    snapped,
    to_opacity,
    without_background,
)
from segshift.segmentation._given import object_table
from segshift.segmentation._outline import (
    SIDE,
    Hints,
    View,
    enclosing,
    enforce_clicks,
    extent,
    hints_by_box,
    outline,
    sharpened,
    squared,
    widened,
    window_of,
)
from segshift.shapes._documents import Layer, ShapeOptions, document

BOX_MARGIN = 0.12  # around a box, in its size
_MARGIN_WITHOUT_BOX = 0.25
_SLACK = 0.08  # around a first mask, for the box of a closer view
_ZOOM_SHARE = 0.5  # a closer view must have less than this share of the last one's area
_SPECK = 0.01  # of the largest component
_HALO = 7  # in the view: around a component, doubt is left for the edges to settle
_NEAR = 0.125  # around points without a box, in the image's size
_RIM, _DISTINCT = 3, 0.8  # a small object keeps so many pixels from its view's edge, with such odds
_LEAST_WINDOW = 48  # pixels

_Pictures = Callable[[Window], Array]  # gives a part of the image as 8-bit RGB


class Cutout:
    """A cut-out is what `cut` keeps. It refers to the image's array, so draw before that changes.

    Attributes:
        labels: (height, width) int32: 0 for the background, and 1, 2, ... for the boxes' objects.
    """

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
        return no_more_opaque(self._opacity, self._image.opacity) / np.float32(255)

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
        x, y, width, height = cv2.boundingRect(self._opacity)
        tight = Window(slice(y, y + height), slice(x, x + width))
        rgba = np.zeros((*self.labels.shape, 4), np.uint8)
        if not width:
            return rgba
        window = tight.around(MARGIN, rgba.shape)
        colours = self._stretch.to_rgb8(self._image.pixels[window])
        own = None if self._image.opacity is None else self._image.opacity[window]
        rgba[window] = without_background(colours, self._opacity[window], own)
        return rgba[tight].copy() if crop else rgba

    def table(self) -> dict[str, Array]:
        """Return the columns of `segment --table`, with a row for each object that was found."""
        return object_table(self.labels, self._image)

    def shapes(
        self, format: str = "geojson", *, polygons: bool = False, simplify: float | None = None
    ) -> dict[str, Any]:
        """Return the content of `cut --shapes`. The options are those of `Segmentation.shapes`."""
        form = ShapeOptions.checked(format, polygons, simplify)
        layer = Layer.of(self.labels, form, self.table, self._image.placement)
        return document([layer], form, "object")


def cut(
    image: ArrayLike, box: ArrayLike | None = None, *, keep: ArrayLike = (), drop: ArrayLike = ()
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

    Returns:
        A `Cutout`, with the objects' labels, mask, opacity and picture.

    Raises:
        OptionError: There is no hint, one lies outside the image, or two contradict each other.
    """
    image = as_image_data(image)
    height, width = image.pixels.shape[:2]
    boxes = _checked_boxes(box, width, height)
    kept, dropped = _points("keep", keep, width, height), _points("drop", drop, width, height)
    if not (boxes or len(kept) or len(dropped)):
        raise OptionError("Say what to cut out, with a box or a point to `keep`.")
    for x, y in kept.tolist():
        if [x, y] in dropped.tolist():
            raise OptionError(f"The point {x},{y} is given to both `keep` and `drop`. Choose one.")
        if image.mask is not None and not image.mask[y, x]:
            raise OptionError(f"The `keep` point {x},{y} is transparent or has no data.")
    return _cut_out(image, boxes, kept, dropped)


class Patch(NamedTuple):
    """A patch holds an object's 8-bit opacity in a window of the image. It is 0 elsewhere."""

    window: Window
    alpha: Array


NOTHING = Patch(Window.whole((1, 1)), np.zeros((1, 1), np.uint8))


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


def _cut_out(image: ImageData, boxes: Sequence[Box], keep: Array, drop: Array) -> Cutout:
    """Return the cut-out for checked boxes and points, which are rows of x and y."""
    pixels, usable = image.pixels, image.mask
    stretch = Stretch.of(pixels, usable).inverted(image.inverted)

    def picture(window: Window) -> Array:
        rgb = stretch.to_rgb8(pixels[window])
        return rgb if usable is None else _with_plain_gaps(rgb, usable[window])

    patches = [cut_object(picture, pixels.shape, one) for one in hints_by_box(boxes, keep, drop)]
    if usable is not None:
        patches = [Patch(window, alpha * usable[window]) for window, alpha in patches]
    return Cutout(*joined(patches, pixels.shape), image, stretch)


def _with_plain_gaps(rgb: Array, usable: Mask) -> Array:
    """Return the picture with ignored pixels in black or white, whichever is less usual in it."""
    is_dark = sum(cv2.mean(rgb, usable.astype(np.uint8))) < 3 * 128
    return np.where(usable[..., None], rgb, np.uint8(255 * is_dark))


class _CoarseMask(NamedTuple):
    window: Window
    levels: list[Array]
    view: View
    coarse: Array  # each of the view's pixels' probability


def cut_object(pictures: _Pictures, shape: tuple[int, ...], hints: Hints) -> Patch:
    """Return one object's opacity, in an image of this shape whose parts `pictures` gives."""
    whole = Window.whole(shape)
    if hints.corners is None and not len(hints.keep):
        hints = hints._replace(corners=np.array([0.0, 0, shape[1], shape[0]]))
    limits = whole if hints.corners is None else window_of(hints.corners, shape)
    window = (
        whole if hints.corners is None else window_of(widened(hints.corners, BOX_MARGIN), shape)
    )
    small = _small_object(pictures, shape, hints) if hints.corners is None else None
    mask = small or _coarse_mask(pictures, window, hints)
    if closer := _zoomed_in(mask, hints, shape):
        mask = _coarse_mask(pictures, *closer)

    window = mask.window.overlap(limits)
    alpha = _enlarged(mask, hints)[window.inside(mask.window)]
    exact = hints.seen_in(window, alpha.shape)
    for points, opacity in (exact.keep, 255), (exact.drop, 0):
        columns, rows = points.astype(int).T
        alpha[rows, columns] = opacity
    return Patch(window, alpha)


def _coarse_mask(pictures: _Pictures, window: Window, hints: Hints) -> _CoarseMask:
    levels = pyramid(pictures(window))
    corners, keep, drop = hints.seen_in(window, (SIDE, SIDE))
    view = View(squared(levels[0]), corners)
    # Clicks are corrections of what the box alone gives, so the network sees that first.
    odds = None if corners is None else outline(view)
    if odds is None or len(keep) or len(drop):
        odds = outline(view, keep, drop, odds)
    coarse = _without_specks(sharpened(odds), keep, corners is None)
    return _CoarseMask(window, levels, view, coarse)


def _small_object(pictures: _Pictures, shape: tuple[int, ...], hints: Hints) -> _CoarseMask | None:
    """Return the mask of a clicked object too small for the whole view, if it is distinct."""
    shape = shape[:2]
    reach = max(_NEAR * np.sqrt(np.prod(shape)), _LEAST_WINDOW / 2)
    ends = hints.keep.min(axis=0) - reach, hints.keep.max(axis=0) + reach
    window = window_of(np.hstack(ends), shape)
    if np.prod(window.shape) > _ZOOM_SHARE / 2 * np.prod(shape):
        return None
    mask = _coarse_mask(pictures, window, hints)
    is_inside = mask.coarse > 0.5
    is_enclosed = 0 < is_inside[_RIM:-_RIM, _RIM:-_RIM].sum() == is_inside.sum()
    return mask if is_enclosed and mask.view.distinctness(mask.coarse) > _DISTINCT else None


def _without_specks(inside: Array, keep: Array, only_kept: bool) -> Array:
    _, components = cv2.connectedComponents((inside > 0.5).view(np.uint8))
    areas = np.bincount(components.ravel())
    is_wanted = (areas >= _SPECK * areas[1:].max(initial=0)) & (not only_kept)
    columns, rows = keep.astype(int).T
    is_wanted[components[rows, columns]], is_wanted[0] = True, False
    near: Array = cv2.dilate(
        is_wanted[components].view(np.uint8), np.ones((_HALO, _HALO), np.uint8)
    )
    return inside * (near > 0)


def _zoomed_in(
    mask: _CoarseMask, hints: Hints, shape: tuple[int, ...]
) -> tuple[Window, Hints] | None:
    """Return a closer window and its hints, if the object fills little of the present one."""
    if (found := extent(mask.coarse > 0.5, mask.window)) is None:
        return None
    found = enclosing(found, hints.keep)
    if hints.corners is None:
        window = window_of(widened(found, _MARGIN_WITHOUT_BOX), shape)
    else:
        found = np.clip(widened(found, _SLACK).reshape(2, 2), *hints.corners.reshape(2, 2)).ravel()
        window, hints = window_of(widened(found, BOX_MARGIN), shape), hints._replace(corners=found)
    window = window.around(max(_LEAST_WINDOW - min(window.shape), 0) // 2, shape)
    is_closer = np.prod(window.shape) < _ZOOM_SHARE * np.prod(mask.window.shape)
    return (window, hints) if is_closer else None


def _enlarged(mask: _CoarseMask, hints: Hints) -> Array:
    window, levels, view, coarse = mask
    odds, alpha = view.odds(coarse), to_opacity(coarse)
    enforce_clicks(alpha, view.picture, view, hints.seen_in(window, alpha.shape))
    for picture in levels:
        alpha = snapped(picture, alpha, view, odds)
        enforce_clicks(alpha, picture, view, hints.seen_in(window, alpha.shape))
    return cv2.resize(alpha, window.shape[::-1], interpolation=cv2.INTER_AREA)


def _checked_boxes(box: ArrayLike | None, width: int, height: int) -> list[Box]:
    rows = _rows(() if box is None else box, 4, "A box is four numbers (x, y, w, h)")
    return [checked_box(row, width, height, "image") for row in rows]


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
