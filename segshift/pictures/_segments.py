"""Draw pictures of a segmentation, in colours that are easy to tell apart."""

from typing import NamedTuple

import numpy as np

from segshift._runtime._parallel import in_parallel
from segshift._types import Array, Corner, Labels, Mask
from segshift.pixels._ranges import Stretch
from segshift.pixels._windows import strips

_GOLDEN_RATIO = (5**0.5 - 1) / 2

STYLES = ("mean", "boundaries", "labels")
_BOUNDARY_COLOUR = (255, 230, 0)
# So that lines stay visible when a large picture is fitted to a screen.
_PIXELS_PER_LINE_WIDTH = 1000
_DIAMETER_PER_LINE_WIDTH = 10  # at least, so that they do not hide small objects
_DASH = 3  # line widths


def distinct_colours(count: int) -> Array:
    """Return (count, 3) 8-bit RGB. Hues step by the golden ratio, so that neighbours differ."""
    return colours_at(np.arange(count))


def colours_at(indices: Array) -> Array:
    """Return some of the `distinct_colours`."""
    numbers = indices[:, None]
    hue = (0.33 + numbers * _GOLDEN_RATIO) % 1
    pure = np.clip(np.abs((hue * 6 + [0, 4, 2]) % 6 - 3) - 1, 0, 1)
    saturation = np.array([0.8, 0.5])[numbers // 5 % 2]
    value = np.array([245, 205, 160])[numbers // 3 % 3]
    colours: Array = (value * (1 - saturation + saturation * pure)).astype(np.uint8)
    return colours


def usual_style(has_background: bool) -> str:
    return "boundaries" if has_background else "mean"


class Painter(NamedTuple):
    """A painter draws every tile of an image alike."""

    style: str
    colours: Array | None  # each segment's, in 8 bits; None for outlines of one colour
    stretch: Stretch
    line_width: int
    has_background: bool  # or else label 0 marks ignored pixels alone
    is_doubtful: Mask | None = None  # of each object

    @classmethod
    def of(
        cls,
        style: str,
        means: Array,
        stretch: Stretch,
        shape: tuple[int, ...],
        object_size: float | None = None,
    ) -> "Painter":
        """Return a painter for one of `STYLES`. An `object_size` implies a background."""
        width = round(min(shape[:2]) / _PIXELS_PER_LINE_WIDTH)
        if has_background := object_size is not None:
            width = min(width, int((object_size or 0) / _DIAMETER_PER_LINE_WIDTH))
        colours = None
        if style != "boundaries" or has_background:
            is_mean = style == "mean" and means.shape[1]
            colours = stretch.to_rgb8(means) if is_mean else distinct_colours(len(means))
        return cls(style, colours, stretch, max(1, width) * (style == "boundaries"), has_background)

    def picture(
        self, labels: Labels, pixels: Array, usable: Mask | None = None, corner: Corner = (0, 0)
    ) -> Array:
        """Return 8-bit RGB, black where ignored. A pixel depends on those within `line_width`."""
        shows_image = self.style == "boundaries" or (self.style == "mean" and self.has_background)
        if self.colours is not None and not shows_image:
            return paint(self._chequered(labels, corner), self.colours)
        picture = self.stretch.to_rgb8(pixels).copy()
        if (seen := usable if self.has_background else labels > 0) is not None:
            picture[~seen] = 0
        if self.colours is None:
            picture[_boundaries(labels, self.line_width) > 0] = _BOUNDARY_COLOUR
        else:
            drawn = labels if self.style == "mean" else rings(labels, self.line_width)
            is_drawn = self._chequered(drawn, corner) > 0
            picture[is_drawn] = self.colours[drawn[is_drawn] - 1]
        return picture

    def _chequered(self, drawn: Labels, corner: Corner) -> Labels:
        """Return the labels without every other square of the doubtful, which dashes a ring."""
        if self.is_doubtful is None or not self.is_doubtful.any():
            return drawn
        side, spans = _DASH * max(self.line_width, 1), zip(corner, drawn.shape, strict=True)
        ys, xs = (np.arange(start, start + length) // side % 2 == 1 for start, length in spans)
        is_gap = (ys[:, None] ^ xs) & np.append(False, self.is_doubtful)[drawn]
        return np.where(is_gap, np.int32(0), drawn)


def paint(labels: Labels, colours: Array) -> Array:
    """Return 8-bit RGB with label i + 1 in colour i, and label 0 in black."""
    import cv2  # `--help` needs the styles, and no more

    words, picture = np.zeros(len(colours) + 1, np.uint32), np.empty((*labels.shape, 3), np.uint8)
    words.view(np.uint8).reshape(-1, 4)[1:, :3] = colours  # whole words are quicker to look up

    def fill(rows: slice) -> None:
        padded = words.take(labels[rows])[..., None].view(np.uint8)
        cv2.cvtColor(padded, cv2.COLOR_RGBA2RGB, picture[rows])

    in_parallel(fill, strips(picture.shape))
    return picture


def _boundaries(labels: Labels, width: int) -> Array:
    import cv2

    lines = np.zeros(labels.shape, np.uint8)
    lines[:, :-1] = labels[:, 1:] != labels[:, :-1]
    lines[:-1] |= labels[1:] != labels[:-1]
    return cv2.dilate(lines, np.ones((width, width), np.uint8))


def rings(labels: Labels, width: int) -> Labels:
    """Return a ring of each label just outside its object. Where two meet, the higher wins."""
    import cv2

    exact: Array = labels.astype(np.float32 if labels.max() < 2**24 else np.float64)
    disc = cv2.getStructuringElement(cv2.MORPH_ELLIPSE, (2 * width + 1, 2 * width + 1))
    grown = cv2.dilate(exact, disc).astype(np.int32)
    outside: Labels = grown * (grown != labels)
    return outside
