"""Cutting one object: choosing where to look, a coarse mask there, and then its exact edge."""

from collections.abc import Callable
from typing import NamedTuple

import cv2
import numpy as np

from segshift._types import Array
from segshift.pixels._windows import Window
from segshift.segmentation.cutting._clicks import obey
from segshift.segmentation.cutting._edges import pyramid, snapped, to_opacity
from segshift.segmentation.cutting._hints import Hints, enclosing, extent, widened, window_of
from segshift.segmentation.cutting._outline import decided, outline
from segshift.segmentation.cutting._patch import Patch
from segshift.segmentation.cutting._view import SIDE, View, squared

MARGIN = 0.12  # around a box, in its size
_MARGIN_WITHOUT_BOX = 0.25
_SLACK = 0.08  # around a first mask, for the box of a closer look
_WORTH_A_LOOK = 0.5  # a window with less than this share of the last one's area
_SPECK = 0.01  # of the largest piece
_HALO = 7  # in the view: around a piece, doubt is left for the edges to settle
_NEAR = 0.125  # around points without a box, in the image's size
_RIM, _DISTINCT = 3, 0.8  # a small object keeps so many pixels from its view's edge, with such odds
_LEAST_WINDOW = 48  # pixels

Pictures = Callable[[Window], Array]  # gives a part of the image as 8-bit RGB


class _Look(NamedTuple):
    window: Window
    levels: list[Array]
    view: View
    coarse: Array  # each of the view's pixels' probability


def cut_object(pictures: Pictures, shape: tuple[int, ...], hints: Hints) -> Patch:
    whole = Window.whole(shape)
    if hints.corners is None and not len(hints.keep):
        hints = hints._replace(corners=np.array([0.0, 0, shape[1], shape[0]]))
    limits = whole if hints.corners is None else window_of(hints.corners, shape)
    window = whole if hints.corners is None else window_of(widened(hints.corners, MARGIN), shape)
    small = _small_object(pictures, shape, hints) if hints.corners is None else None
    look = small or _look(pictures, window, hints)
    if closer := _closer(look, hints, shape):
        look = _look(pictures, *closer)

    window = look.window.overlap(limits)
    alpha = _enlarged(look, hints)[window.inside(look.window)]
    exact = hints.seen_in(window, alpha.shape)
    for points, opacity in (exact.keep, 255), (exact.drop, 0):
        columns, rows = points.astype(int).T
        alpha[rows, columns] = opacity
    return Patch(window, alpha)


def _look(pictures: Pictures, window: Window, hints: Hints) -> _Look:
    levels = pyramid(pictures(window))
    corners, keep, drop = hints.seen_in(window, (SIDE, SIDE))
    view = View(squared(levels[0]), corners)
    # Clicks are corrections of what the box alone gives, so the network sees that first.
    odds = None if corners is None else outline(view)
    if odds is None or len(keep) or len(drop):
        odds = outline(view, keep, drop, odds)
    return _Look(window, levels, view, _without_specks(decided(odds), keep, corners is None))


def _small_object(pictures: Pictures, shape: tuple[int, ...], hints: Hints) -> _Look | None:
    """What the points are on, if it is too small for the whole view, and of colours of its own."""
    shape = shape[:2]
    reach = max(_NEAR * np.sqrt(np.prod(shape)), _LEAST_WINDOW / 2)
    ends = hints.keep.min(axis=0) - reach, hints.keep.max(axis=0) + reach
    window = window_of(np.hstack(ends), shape)
    if np.prod(window.shape) > _WORTH_A_LOOK / 2 * np.prod(shape):
        return None
    look = _look(pictures, window, hints)
    is_inside = look.coarse > 0.5
    is_enclosed = 0 < is_inside[_RIM:-_RIM, _RIM:-_RIM].sum() == is_inside.sum()
    return look if is_enclosed and look.view.distinctness(look.coarse) > _DISTINCT else None


def _without_specks(inside: Array, keep: Array, only_kept: bool) -> Array:
    _, pieces = cv2.connectedComponents((inside > 0.5).view(np.uint8))
    areas = np.bincount(pieces.ravel())
    is_wanted = (areas >= _SPECK * areas[1:].max(initial=0)) & (not only_kept)
    columns, rows = keep.astype(int).T
    is_wanted[pieces[rows, columns]], is_wanted[0] = True, False
    near: Array = cv2.dilate(is_wanted[pieces].view(np.uint8), np.ones((_HALO, _HALO), np.uint8))
    return inside * (near > 0)


def _closer(look: _Look, hints: Hints, shape: tuple[int, ...]) -> tuple[Window, Hints] | None:
    """For an object that fills little of the window."""
    if (found := extent(look.coarse > 0.5, look.window)) is None:
        return None
    found = enclosing(found, hints.keep)
    if hints.corners is None:
        window = window_of(widened(found, _MARGIN_WITHOUT_BOX), shape)
    else:
        found = np.clip(widened(found, _SLACK).reshape(2, 2), *hints.corners.reshape(2, 2)).ravel()
        window, hints = window_of(widened(found, MARGIN), shape), hints._replace(corners=found)
    window = window.around(max(_LEAST_WINDOW - min(window.shape), 0) // 2, shape)
    is_closer = np.prod(window.shape) < _WORTH_A_LOOK * np.prod(look.window.shape)
    return (window, hints) if is_closer else None


def _enlarged(look: _Look, hints: Hints) -> Array:
    window, levels, view, coarse = look
    odds, alpha = view.odds(coarse), to_opacity(coarse)
    obey(alpha, view.picture, view, hints.seen_in(window, alpha.shape))
    for picture in levels:
        alpha = snapped(picture, alpha, view, odds)
        obey(alpha, picture, view, hints.seen_in(window, alpha.shape))
    return cv2.resize(alpha, window.shape[::-1], interpolation=cv2.INTER_AREA)
