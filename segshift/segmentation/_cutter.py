"""Find one object's mask from its hints: choose a view, find a coarse mask, and then its edge.

1. View. The box and a margin are resampled to 128x128 pixels, so a small object is enlarged, and a
   turned box is set upright. Without a box, the view is the whole image, unless one near the points
   shows a whole object with colours of its own. If the object turns out to fill little of the view,
   a closer one is taken.
2. Cues. Each pixel gets the log ratio of its colour cell's density inside the box to that outside,
   and its geodesic distance, the cost of the cheapest path to it, from outside the box and from the
   clicks.
3. Outline. A U-Net of 1.1 million weights turns the colours, the cues, the view's scale and an
   earlier mask into a mask. It then runs again on the mirror image, with its own answer as that
   mask and the colour cells counted from it. Where it doubts a click, the odds are moved over the
   surface that the click lies on.
4. Edge. The mask is enlarged in steps of two. At each, a network of 31,000 weights moves its edge
   onto the image's and gives it an opacity. It runs only on tiles along the edge, so the work grows
   with the outline's length rather than the area. A view of up to 96 pixels is finer than the image
   already, and skips this.
5. Competition. A mask loses the pixels of which another box's network is surer by 0.1, unless nine
   tenths of it lie within that one's mask.
6. Confidence. A logistic regression reads the IoU that the network's probabilities lead one to
   expect, the agreement of its two runs, how much of the view and the box the mask fills, and the
   enlargement.
7. Matte, only for the RGBA picture. Where the colours on the two sides of an edge are even and
   distinct, a pixel's opacity is its place between them, along Fisher's direction. That is tried at
   every halving of the image, each for edges of one range of blur. The background's share is then
   taken out of the colour. No pixel crosses half opacity, so the mask stays.

With `--model`, SAM 2 sees the whole image and takes the place of steps 1 to 3, 5 and 6. Its log
odds are raised by 1, and for a box alone are the mean of its four masks; both were chosen on
training photographs. Step 4 follows only where the image is finer than the 1024 pixels that SAM
saw. A box too small for its view goes through all the steps. So do clicks without a box, and SAM
then gets them with the box around that mask.
"""

from collections.abc import Callable
from functools import cache, cached_property, partial
from typing import TYPE_CHECKING, Any, NamedTuple

import cv2
import numpy as np

from segshift._types import Array
from segshift.networks._network import FITTED, probability
from segshift.pixels._windows import Window, around_turned
from segshift.segmentation._edges import pyramid, snapped, to_opacity
from segshift.segmentation._outline import (
    NO_POINTS,
    SIDE,
    Hints,
    View,
    box_of,
    corners_of,
    enclosing,
    enforce_clicks,
    extent,
    outline,
    sharpened,
    squared,
    widened,
    window_of,
    with_margin,
)

if TYPE_CHECKING:
    from segshift.networks._sam import Sam

CONFIDENCE_WEIGHTS = FITTED / "mask_confidence.npz"

_MARGIN_WITHOUT_BOX = 0.25
_SLACK = 0.08  # around a first mask, for the box of a closer view
_ZOOM_SHARE = 0.5  # a closer view must have less than this share of the last one's area
_SPECK = 0.01  # of the largest component
_HALO = 7  # in the view: around a component, doubt is left for the edges to settle
_NEAR = 0.125  # around points without a box, in the image's size
_RIM, _DISTINCT = 3, 0.8  # a small object keeps so many pixels from its view's edge, with such odds
_LEAST_WINDOW = 48  # pixels
_FINE_VIEW = 96  # pixels: the longest side of a window that needs no search for its edge
_GUESSED = 0.1  # the confidence of a mask that is only its box's ellipse
_SAM_LEAST = 1 / 256  # of the image's area, at which a box has 16x16 cells of SAM's mask
_SAM_BIAS = 1  # log odds; without it, SAM leaves out what lies on an object, such as a print

_Pictures = Callable[[Window], Array]  # gives a part of the image as 8-bit RGB


class Patch(NamedTuple):
    """A patch holds an object's 8-bit opacity in a window of the image. It is 0 elsewhere."""

    window: Window
    alpha: Array


class Cut(NamedTuple):
    """A cut is one object's mask, with an estimate of its IoU with the truth."""

    patch: Patch
    confidence: float
    sureness: Array | None = None  # in the patch's window: the network's probability, up to 255


class CoarseMask(NamedTuple):
    window: Window
    levels: list[Array]  # of the window's picture, at which the edge is yet to be found
    view: View
    coarse: Array  # the probabilities in a picture of the window
    sureness: Array | None = None  # the same before they were sharpened, in 8 bits
    cues: Array = NO_POINTS  # from which its confidence is estimated


class Cutter:
    """A cutter cuts objects out of one image, whose parts `pictures` gives."""

    def __init__(self, pictures: _Pictures, shape: tuple[int, ...]) -> None:
        self._pictures, self._shape = pictures, shape[:2]

    def cut(self, hints: Hints) -> Cut:
        """Return the object's mask. That of a box is empty only if a click makes it so."""
        if hints.corners is None and not len(hints.keep):
            hints = hints._replace(corners=np.array([0.0, 0, *self._shape[::-1]]))
        if hints.rotation % 180 and hints.corners is not None:
            cut = self._cut_turned(hints, hints.corners, hints.rotation)
        else:
            cut = self._cut_upright(hints)
        window, alpha = cut.patch
        exact = hints.seen_in(window, alpha.shape)
        for points, opacity in (exact.keep, 255), (exact.drop, 0):
            columns, rows = points.astype(int).T
            alpha[rows, columns] = opacity
            if cut.sureness is not None:
                cut.sureness[rows, columns] = opacity
        return cut

    def _cut_upright(self, hints: Hints) -> Cut:
        mask, confidence = self._estimate(hints)
        window = mask.window
        if hints.corners is not None:
            window = window.overlap(window_of(hints.corners, self._shape))
        own = window.inside(mask.window)
        alpha, sureness = _enlarged(mask, hints)[own], mask.sureness
        if not len(hints.keep) and alpha.max() < 128:
            return _guessed(window_of(np.asarray(hints.corners), self._shape))
        if sureness is not None:
            sureness = cv2.resize(sureness, mask.window.shape[::-1])[own]
        return Cut(Patch(window, alpha), confidence, sureness)

    def _cut_turned(self, hints: Hints, corners: Array, rotation: float) -> Cut:
        """Cut in a picture in which the box is upright, and turn the mask back."""
        around = with_margin(corners)
        size = np.ceil(around[2:] - around[:2]).astype(int)
        source = window_of(_turned_corners(around, rotation), self._shape)
        middle = corners.reshape(2, 2).mean(axis=0)
        turn = cv2.getRotationMatrix2D((0, 0), rotation, 1)[:, :2]
        # From the middles of the source's pixels to those of the upright picture's.
        shift = turn @ (np.add(source.corner[::-1], 0.5) - middle) + size / 2 - 0.5
        matrix = np.column_stack([turn, shift])
        upright = cv2.warpAffine(
            self._pictures(source), matrix, size, None, cv2.INTER_CUBIC, cv2.BORDER_REPLICATE
        )
        keep, drop = ((points - middle) @ turn.T + size / 2 for points in (hints.keep, hints.drop))
        own = Hints(corners + np.tile(size / 2 - middle, 2), keep, drop)
        (window, alpha), confidence, _ = Cutter(upright.__getitem__, upright.shape).cut(own)
        matrix[:, 2] -= window.corner[::-1]
        back = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
        alpha = cv2.warpAffine(alpha, matrix, source.shape[::-1], None, back)
        return Cut(Patch(source, alpha), confidence)

    def _estimate(self, hints: Hints) -> tuple[CoarseMask, float]:
        mask = self.coarse_mask(hints)
        return mask, float(probability(mask.cues @ _confidence_weights()))

    def coarse_mask(self, hints: Hints) -> CoarseMask:
        """Return the outline network's mask, in the closest view that holds the object."""
        if hints.corners is None:
            mask = self._small_object(hints) or self._seen_in(Window.whole(self._shape), hints)
        else:
            mask = self._seen_in(window_of(with_margin(hints.corners), self._shape), hints)
        closer = _zoomed_in(mask, hints, self._shape)
        return self._seen_in(*closer) if closer else mask

    def _seen_in(self, window: Window, hints: Hints) -> CoarseMask:
        levels = pyramid(self._pictures(window))
        corners, keep, drop, _ = hints.seen_in(window, (SIDE, SIDE))
        view = View(squared(levels[0]), corners)
        context = view.context(window.shape)
        # Clicks are corrections of what the box alone gives, so the network sees that first.
        odds, agreement = (None, 0.0) if corners is None else outline(view, context)
        if odds is None or len(keep) or len(drop):
            odds, agreement = outline(view, context, keep, drop, odds)
        coarse = _without_specks(sharpened(odds), keep, corners is None)
        shares = probability(odds)
        cues = _cues(shares, agreement, corners, context)
        # An enlarged view is finer than the image already.
        levels = levels if max(window.shape) > _FINE_VIEW else []
        return CoarseMask(window, levels, view, coarse, to_opacity(shares), cues)

    def _small_object(self, hints: Hints) -> CoarseMask | None:
        """Return the mask of a clicked object too small for the whole view, if it is distinct."""
        reach = max(_NEAR * np.sqrt(np.prod(self._shape)), _LEAST_WINDOW / 2)
        ends = hints.keep.min(axis=0) - reach, hints.keep.max(axis=0) + reach
        window = window_of(np.hstack(ends), self._shape)
        if np.prod(window.shape) > _ZOOM_SHARE / 2 * np.prod(self._shape):
            return None
        mask = self._seen_in(window, hints)
        is_inside = mask.coarse > 0.5
        is_enclosed = 0 < is_inside[_RIM:-_RIM, _RIM:-_RIM].sum() == is_inside.sum()
        return mask if is_enclosed and mask.view.distinctness(mask.coarse) > _DISTINCT else None


class SamCutter(Cutter):
    """A SAM cutter takes the coarse mask from SAM 2, which sees the whole image once."""

    def __init__(self, pictures: _Pictures, shape: tuple[int, ...], sam: "Sam") -> None:
        super().__init__(pictures, shape)
        self._sam = sam

    def cut(self, hints: Hints) -> Cut:
        """Return the mask; of a box too small for SAM's view, that of the outline network."""
        shipped, first = Cutter(self._pictures, self._shape), None
        if hints.corners is None and len(hints.keep):
            # From clicks alone SAM often takes a part, so the outline network draws it a box.
            window, alpha = (first := shipped.cut(hints)).patch
            around = np.asarray(extent(alpha > 127, window))
            hints = hints._replace(corners=enclosing(around, hints.keep))
        corners = hints.corners
        if corners is None or np.prod(box_of(corners)[2:]) >= _SAM_LEAST * np.prod(self._shape):
            return super().cut(hints)
        return first or shipped.cut(hints)

    @cached_property
    def _embedding(self) -> Any:
        return self._sam.encode(self._pictures(Window.whole(self._shape)))

    def _odds(self, hints: Hints) -> tuple[Array, float]:
        """Return SAM's log odds over the whole image, and the IoU that it expects."""
        corners = np.asarray(hints.corners).reshape(2, 2)
        points = np.vstack([corners, hints.keep, hints.drop]) / self._shape[::-1]
        kinds = [2, 3] + [1] * len(hints.keep) + [0] * len(hints.drop)
        decode = partial(self._sam.decode, self._embedding, points[None], np.array([kinds]))
        ((odds,),), ((score,),) = decode(several=False)
        if len(points) == len(corners):  # a box alone is steadier by all four readings of it
            odds = np.mean([odds, *decode(several=True)[0][0]], axis=0)
        return odds + _SAM_BIAS, float(np.clip(score, 0, 1))

    def _estimate(self, hints: Hints) -> tuple[CoarseMask, float]:
        odds, confidence = self._odds(hints)
        window = window_of(with_margin(np.asarray(hints.corners)), self._shape)
        # SAM's own edge is the better one, down to the pixels that it saw.
        levels = pyramid(self._pictures(window))
        seen = min(self._sam.side / np.sqrt(np.prod(self._shape)), 1)
        width = window.shape[1]
        finer = [one for one in levels if 1.5 * seen < one.shape[1] / width <= 1]
        size = np.ceil(np.multiply(window.shape[::-1], seen if finer else 1)).astype(int)
        step = np.divide(odds.shape, self._shape)[::-1]
        scale = step * window.shape[::-1] / size
        matrix = np.column_stack([np.diag(scale), step * window.corner[::-1] + scale / 2 - 0.5])
        way = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
        odds = cv2.warpAffine(odds, matrix, size.tolist(), None, way, cv2.BORDER_REPLICATE)
        # The odds rise slowly across an edge, and would make it wider than a pixel.
        slopes = np.hypot(*(cv2.Sobel(odds, -1, *one, scale=1 / 8) for one in ((1, 0), (0, 1))))
        coarse = np.clip(0.5 + odds / (slopes + np.float32(1e-3)), 0, 1)
        mask = CoarseMask(window, finer, View(squared(levels[0]), None), coarse)
        return mask, confidence

    def _cut_turned(self, hints: Hints, corners: Array, rotation: float) -> Cut:
        """Cut in the upright box around the turned one, so that the image is encoded only once."""
        around = _turned_corners(corners, rotation).reshape(2, 2).clip(0, self._shape[::-1]).ravel()
        (window, alpha), confidence, _ = self._cut_upright(hints._replace(corners=around))
        start, end = corners.reshape(2, 2)
        vertices = cv2.boxPoints(
            ((start + end) / 2 - window.corner[::-1], end - start + 1, rotation)
        )
        inside = np.zeros_like(alpha)
        cv2.fillConvexPoly(inside, np.round(vertices - 0.5).astype(np.int32), 255)
        alpha = np.minimum(alpha, inside)
        found = alpha.max() > 127
        return Cut(Patch(window, alpha if found else inside), confidence if found else _GUESSED)


def _turned_corners(corners: Array, rotation: float) -> Array:
    return corners_of(around_turned(box_of(corners), rotation))


def _guessed(window: Window) -> Cut:
    """Return the ellipse in a box, which is the best guess where nothing stands out."""
    y, x = ((2 * np.arange(side) + 1) / side - 1 for side in window.shape)
    return Cut(Patch(window, (np.hypot(y[:, None], x) <= 1) * np.uint8(255)), _GUESSED)


def _cues(shares: Array, agreement: float, corners: Array | None, context: Array) -> Array:
    """Return what tells of a mask's IoU, given the network's probabilities."""
    is_inside = shares > 0.5
    expected = shares[is_inside].sum() / (is_inside.sum() + shares[~is_inside].sum() + 1)
    found = extent(is_inside, Window.whole(shares.shape))
    slack = 0.0
    if corners is not None and found is not None:
        slack = max(1 - np.prod(found[2:] - found[:2]) / np.prod(corners[2:] - corners[:2]), 0)
    doubts = np.log(1.01 - expected), np.log(1.01 - agreement)
    return np.array([1, *doubts, is_inside.mean(), slack, context[0, 0, 0], corners is None])


@cache
def _confidence_weights() -> Array:
    with np.load(CONFIDENCE_WEIGHTS) as fitted:
        return np.asarray(fitted["weights"])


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
    mask: CoarseMask, hints: Hints, shape: tuple[int, ...]
) -> tuple[Window, Hints] | None:
    """Return a closer window and its hints, if the object fills little of the present one."""
    if (found := extent(mask.coarse > 0.5, mask.window)) is None:
        return None
    found = enclosing(found, hints.keep)
    if hints.corners is None:
        window = window_of(widened(found, _MARGIN_WITHOUT_BOX), shape)
    else:
        found = np.clip(widened(found, _SLACK).reshape(2, 2), *hints.corners.reshape(2, 2)).ravel()
        window, hints = window_of(with_margin(found), shape), hints._replace(corners=found)
    window = window.around(max(_LEAST_WINDOW - min(window.shape), 0) // 2, shape)
    is_closer = np.prod(window.shape) < _ZOOM_SHARE * np.prod(mask.window.shape)
    return (window, hints) if is_closer else None


def _enlarged(mask: CoarseMask, hints: Hints) -> Array:
    window, levels, view, coarse, *_ = mask
    odds, alpha = view.odds(squared(coarse)), to_opacity(coarse)
    first = cv2.resize(view.picture, alpha.shape[::-1])
    enforce_clicks(alpha, first, view, hints.seen_in(window, alpha.shape))
    for picture in levels:
        alpha = snapped(picture, alpha, view, odds)
        enforce_clicks(alpha, picture, view, hints.seen_in(window, alpha.shape))
    return cv2.resize(alpha, window.shape[::-1], interpolation=cv2.INTER_AREA)
