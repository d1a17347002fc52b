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

    def in_strips(self, labels: Array, most: int) -> tuple[Self, Array]:
        """Cut these labels along rows, so that about `most` corners at most lie in each strip.

        Returns the corners under new labels, which keep their order, and the old label of each.
        """
        ys, is_cut = self.points[:, 1], np.isin(np.arange(self.around.max() + 1), labels)
        cuts = np.unique(ys[is_cut[self.around].any(axis=1)][most::most])
        counts = np.where(is_cut, len(cuts) + 1, 1)
        firsts = np.cumsum(counts) - counts

        # Each border that runs down through a cut gains a corner there.
        below = self.links()[:, DOWN]
        tops = np.flatnonzero(below >= 0)
        tops = tops[is_cut[self.around[tops, 2:]].any(axis=1)]
        points, around = [self.points], [self.around]
        for y in cuts:
            crossing = tops[(ys[tops] < y) & (y < ys[below[tops]])]
            points.append(np.column_stack([self.points[crossing, 0], np.full(len(crossing), y)]))
            around.append(self.around[crossing][:, [3, 2, 2, 3]])
        every, old = np.concatenate(points).astype(np.int32), np.concatenate(around)
        strips = np.searchsorted(cuts, every[:, 1:] - [1, 1, 0, 0], side="right")
        new, order = firsts[old] + strips * is_cut[old], np.lexsort(every.T)
        cut = type(self)(every[order], new[order].astype(np.int32))
        return cut, np.repeat(np.arange(len(counts)), counts)

    def links(self) -> Array:
        """(n, 4) the next corner along the border that leaves each way, or -1."""
        links = np.full(self.around.shape, -1, np.int32)
        by_columns = np.argsort(self.points[:, 0], kind="stable")
        for order, way, back in (np.arange(len(links)), RIGHT, LEFT), (by_columns, DOWN, UP):
            leaving = np.flatnonzero((self.around[:, way] != self.around[:, way + 1])[order])
            here, there = order[leaving], order[leaving + 1]
            links[here, way], links[there, back] = there, here
        return links
