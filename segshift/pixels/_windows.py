"""Divide an image into windows and strips of rows, and check and clip users' boxes."""

import math
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from segshift._errors import OptionError
from segshift._runtime._parallel import spans
from segshift._types import Box, Corner, Mask

_STRIP_VALUES = 3 << 18
_WORTH_HALVING = 1 << 19  # pixels


class Window(NamedTuple):
    rows: slice
    columns: slice

    @classmethod
    def whole(cls, shape: tuple[int, ...]) -> "Window":
        return cls(slice(0, shape[0]), slice(0, shape[1]))

    @classmethod
    def middle(cls, shape: tuple[int, ...], side: int) -> "Window":
        square = cls(*(slice((one - side) // 2, (one + side) // 2) for one in shape[:2]))
        return square.overlap(cls.whole(shape))

    @property
    def corner(self) -> Corner:
        return self.rows.start, self.columns.start

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows.stop - self.rows.start, self.columns.stop - self.columns.start

    def overlap(self, other: "Window") -> "Window":
        pairs = zip(self, other, strict=True)
        return Window(*(slice(max(a.start, b.start), min(a.stop, b.stop)) for a, b in pairs))

    def inside(self, outer: "Window") -> "Window":
        """Return the same pixels, counted from the corner of `outer`."""
        pairs = zip(self, outer.corner, strict=True)
        return Window(*(slice(span.start - first, span.stop - first) for span, first in pairs))

    def moved(self, down: int, across: int) -> "Window":
        return self.inside(Window(slice(-down, 0), slice(-across, 0)))

    def grown(self, margin: int) -> "Window":
        return Window(*(slice(span.start - margin, span.stop + margin) for span in self))

    def around(self, margin: int, shape: tuple[int, ...]) -> "Window":
        """Return the window with a margin, as far as an image of this shape reaches."""
        return self.grown(margin).overlap(Window.whole(shape))

    def split(self, side: int) -> list["Window"]:
        """Split the window into the fewest equal parts no longer than `side`, row by row."""

        def parts(span: slice) -> list[slice]:
            length = span.stop - span.start
            count = -(-length // side)
            ends = (span.start + length * n // count for n in range(count + 1))
            return [slice(*pair) for pair in pairwise(ends)]

        return [Window(rows, one) for rows in parts(self.rows) for one in parts(self.columns)]


def cover(size: tuple[int, ...], part_size: tuple[int, int]) -> list[Window]:
    """Return windows of `part_size` that tile an image, row by row. Edge ones may be smaller."""
    all_columns = spans(size[1], part_size[1])
    return [Window(rows, one) for rows in spans(size[0], part_size[0]) for one in all_columns]


def strips(shape: tuple[int, ...]) -> list[slice]:
    """Return the rows of each strip of a (height, width, channels) image."""
    height, width, channels = shape
    return spans(height, max(1, _STRIP_VALUES // (width * max(channels, 3))))


def halves(shape: tuple[int, ...]) -> list[slice]:
    """Return the rows of two halves, or of all of a small image, for work with large results."""
    height, width = shape[:2]
    return spans(height, -(-height // 2) if height * width > _WORTH_HALVING else height)


def four_numbers(box: Any) -> Box:
    try:
        x, y, w, h = map(float, box)
    except (TypeError, ValueError):
        raise OptionError(f"A box is four numbers (x, y, w, h), not {box!r}.") from None
    return x, y, w, h


def checked_box(box: Iterable[float], width: int, height: int, noun: str = "frame") -> Box:
    """Return the part of a user's box that lies in the frame, or raise OptionError."""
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
    import cv2

    x, y, w, h = map(float, cv2.boundingRect(np.ascontiguousarray(mask).view(np.uint8)))
    return x, y, w, h


def clip(box: Box, width: int, height: int) -> Box:
    """Return the part of the box that lies in the frame, at least one pixel each way."""
    x, w = _clip_span(box[0], box[2], width)
    y, h = _clip_span(box[1], box[3], height)
    return x, y, w, h


def _clip_span(start: float, length: float, limit: int) -> tuple[float, float]:
    if start < 0 or start + length > limit:
        end = min(start + length, limit)
        start = min(max(start, 0), limit - 1)
        length = end - start
    return float(min(start, limit - 1)), float(max(length, 1))


def around_turned(box: Sequence[float], rotation: float) -> Box:
    """Return the upright box around one that is turned about its middle by so many degrees."""
    x, y, w, h = box
    cosine, sine = (abs(one(math.radians(rotation))) for one in (math.cos, math.sin))
    width, height = w * cosine + h * sine, w * sine + h * cosine
    return x + (w - width) / 2, y + (h - height) / 2, width, height


def window(box: Box, margin: float = 0) -> tuple[slice, slice]:
    """Return the rows and columns of a box, widened on each side by `margin` times its size."""
    x, y, w, h = box

    def span(start: float, length: float) -> slice:
        first, last = start - margin * length, start + (1 + margin) * length
        return slice(max(math.floor(first + 0.5), 0), math.floor(last + 0.5))

    return span(y, h), span(x, w)
