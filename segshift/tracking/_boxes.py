"""Checking boxes, and fitting them to a frame."""

import math
from collections.abc import Iterable
from typing import Any

import cv2
import numpy as np

from segshift._errors import OptionError
from segshift._types import Box, Mask


def four_numbers(box: Any) -> Box:
    try:
        x, y, w, h = map(float, box)
    except (TypeError, ValueError):
        raise OptionError(f"A box is four numbers (x, y, w, h), not {box!r}.") from None
    return x, y, w, h


def checked_box(box: Iterable[float], width: int, height: int, noun: str = "frame") -> Box:
    """The part of a user's box that lies in the frame."""
    x, y, w, h = four_numbers(box)
    named = f"The box {x:g},{y:g},{w:g},{h:g}"
    frame = f"the {noun}, which is {width}x{height} pixels"
    if not all(map(math.isfinite, (x, y, w, h))):
        raise OptionError(f"{named} is not four finite numbers.")
    if w < 1 or h < 1:
        raise OptionError(f"{named} is empty. Give x,y,w,h in pixels of {frame}.")
    if x + w < 1 or y + h < 1 or x > width - 1 or y > height - 1:
        raise OptionError(f"{named} lies outside {frame}. Give x,y,w,h from the top left corner.")
    return clip((x, y, w, h), width, height)


def box_around(mask: Mask) -> Box:
    x, y, w, h = map(float, cv2.boundingRect(np.ascontiguousarray(mask).view(np.uint8)))
    return x, y, w, h


def clip(box: Box, width: int, height: int) -> Box:
    """The part of the box in the frame, at least one pixel each way."""
    x, w = _clip_span(box[0], box[2], width)
    y, h = _clip_span(box[1], box[3], height)
    return x, y, w, h


def _clip_span(start: float, length: float, limit: int) -> tuple[float, float]:
    if start < 0 or start + length > limit:
        end = min(start + length, limit)
        start = min(max(start, 0), limit - 1)
        length = end - start
    return float(min(start, limit - 1)), float(max(length, 1))


def window(box: Box, margin: float = 0) -> tuple[slice, slice]:
    """The rows and columns of a box, widened on each side by `margin` times its size."""
    x, y, w, h = box

    def span(start: float, length: float) -> slice:
        first, last = start - margin * length, start + (1 + margin) * length
        return slice(max(math.floor(first + 0.5), 0), math.floor(last + 0.5))

    return span(y, h), span(x, w)
