"""The points between pixels at which borders turn or meet. They say all about a label map."""

from collections.abc import Iterable
from typing import NamedTuple, Self

import numpy as np

from segshift._types import Array, Corner, Labels
from segshift.pixels._windows import Window

UP, RIGHT, DOWN, LEFT = range(4)


class Corners(NamedTuple):
    """Row by row. Outside the image, the label is 0."""

    points: Array  # (n, 2) x and y, where a pixel reaches from its own x to x + 1
    around: Array  # (n, 4) labels, clockwise from the upper left. Way k lies between k and k + 1

    @classmethod
    def of(cls, labels: Labels, corner: Corner, window: Window, size: tuple[int, ...]) -> Self:
        """In a window of an image. The labels begin at `corner`, and include a pixel around it."""
        # A window has the points on its upper and left sides, and those on the image's far sides.
        pairs = zip(window, size, strict=False)
        own = Window(*(slice(one.start - 1, one.stop + (one.stop == end)) for one, end in pairs))
        known, framed = own.overlap(Window.whole(size)), np.zeros(own.shape, np.int32)
        framed[known.inside(own)] = labels[known.moved(-corner[0], -corner[1])]
        quarters = a, b, c, d = framed[:-1, :-1], framed[:-1, 1:], framed[1:, 1:], framed[1:, :-1]
        is_straight = (a == b) & (c == d) | (a == d) & (b == c)
        places = np.divmod(np.flatnonzero(~is_straight), a.shape[1])
        points = np.stack(places[::-1], axis=1) + window.corner[::-1]
        return cls(points.astype(np.int32), np.stack([one[places] for one in quarters], axis=1))

    @classmethod
    def joined(cls, parts: Iterable[Self]) -> Self:
        """Of windows that come row by row."""
        points, around = map(np.concatenate, zip(*parts, strict=True))
        order = np.argsort(points[:, 1], kind="stable")
        return cls(points[order], around[order])

    def links(self) -> Array:
        """(n, 4) the next corner along the border that leaves each way, or -1."""
        links = np.full(self.around.shape, -1, np.int32)
        by_columns = np.argsort(self.points[:, 0], kind="stable")
        for order, way, back in (np.arange(len(links)), RIGHT, LEFT), (by_columns, DOWN, UP):
            leaving = np.flatnonzero((self.around[:, way] != self.around[:, way + 1])[order])
            here, there = order[leaving], order[leaving + 1]
            links[here, way], links[there, back] = there, here
        return links
