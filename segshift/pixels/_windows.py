"""Rectangular parts of an image."""

from itertools import pairwise
from typing import NamedTuple

from segshift._runtime._threads import spans
from segshift._types import Corner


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
        """The same pixels, counted from the corner of `outer`."""
        pairs = zip(self, outer.corner, strict=True)
        return Window(*(slice(span.start - first, span.stop - first) for span, first in pairs))

    def moved(self, down: int, across: int) -> "Window":
        return self.inside(Window(slice(-down, 0), slice(-across, 0)))

    def grown(self, margin: int) -> "Window":
        return Window(*(slice(span.start - margin, span.stop + margin) for span in self))

    def around(self, margin: int, shape: tuple[int, ...]) -> "Window":
        """With a margin, as far as an image of this shape reaches."""
        return self.grown(margin).overlap(Window.whole(shape))

    def split(self, side: int) -> list["Window"]:
        """Into the fewest equal parts that are no longer than `side`, row by row."""

        def parts(span: slice) -> list[slice]:
            length = span.stop - span.start
            count = -(-length // side)
            ends = (span.start + length * n // count for n in range(count + 1))
            return [slice(*pair) for pair in pairwise(ends)]

        return [Window(rows, one) for rows in parts(self.rows) for one in parts(self.columns)]


def cover(size: tuple[int, ...], part_size: tuple[int, int]) -> list[Window]:
    """Parts of this size, row by row. Those at the far edges may be smaller."""
    all_columns = spans(size[1], part_size[1])
    return [Window(rows, one) for rows in spans(size[0], part_size[0]) for one in all_columns]
