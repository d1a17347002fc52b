"""Runs of equal labels down the columns, which is how COCO holds a mask."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple, Self

import numpy as np

from segshift._runtime._jit import kernel
from segshift._types import Array, Corner, Labels
from segshift.pixels._windows import Window

_LONGEST_NUMBER = 9  # characters, for 45 bits


class Extent(NamedTuple):
    label: int
    area: int
    box: list[int]  # x, y, w, h


class Runs(NamedTuple):
    starts: Array  # as x * height + y
    labels: Array

    @classmethod
    def of(cls, labels: Labels, corner: Corner, window: Window, size: tuple[int, ...]) -> Self:
        """In a window of an image. The labels begin at `corner`."""
        part = labels[window.moved(-corner[0], -corner[1])]
        is_first = np.ones(part.shape, bool)
        is_first[1:] = part[1:] != part[:-1]
        y, x = np.divmod(np.flatnonzero(is_first), part.shape[1])
        return cls((x + window.corner[1]) * size[0] + y + window.corner[0], part[y, x])

    @classmethod
    def joined(cls, parts: Iterable[Self]) -> Self:
        starts, labels = map(np.concatenate, zip(*parts, strict=True))
        order = starts.argsort()
        return cls(starts[order], labels[order])

    def masks(self, size: tuple[int, ...]) -> Iterator[tuple[Extent, str]]:
        """By label, with COCO's compressed `counts`."""
        height, total = size[0], size[0] * size[1]
        order = np.flatnonzero(self.labels)
        if len(order) == 0:
            return
        order = order[np.argsort(self.labels[order], kind="stable")]
        starts, stops = self.starts[order], np.append(self.starts[1:], total)[order]
        labels, firsts = np.unique(self.labels[order], return_index=True)
        x, y = np.divmod(starts, height)
        near = np.minimum.reduceat(np.stack([x, y], axis=1), firsts)
        far = np.maximum.reduceat(np.stack([x + 1, y + stops - starts], axis=1), firsts)
        areas, boxes = np.add.reduceat(stops - starts, firsts), np.hstack([near, far - near])
        bounds = [*firsts.tolist(), len(order)]
        text = np.empty(_LONGEST_NUMBER * (2 * np.diff(bounds).max() + 1), np.uint8)
        extents = map(Extent, labels.tolist(), areas.tolist(), boxes.tolist())
        for extent, first, last in zip(extents, bounds, bounds[1:], strict=False):
            length = _spell(starts[first:last], stops[first:last], total, text)
            yield extent, text[:length].tobytes().decode()


@kernel
def _spell(starts: Array, stops: Array, total: int, text: Array) -> int:
    """The lengths off and on the mask in turn, five bits to a character. Returns how many.

    From the fourth on, a length is given as its difference from the last of its kind.
    """
    written = count = place = last = before_last = 0
    for step in range(2 * len(starts) + 1):
        run, is_on = step // 2, step % 2 == 1
        end = total if run == len(starts) else stops[run] if is_on else starts[run]
        goes_on = is_on and run + 1 < len(starts) and starts[run + 1] == end
        if goes_on or (step > 0 and not is_on and end == stops[run - 1]):
            continue
        value = end - place - (before_last if count > 2 else 0)
        count, place, last, before_last = count + 1, end, end - place, last
        has_more = True
        while has_more:
            bits, value = value & 31, value >> 5
            has_more = value != (-1 if bits & 16 else 0)
            text[written] = 48 + bits + 32 * has_more
            written += 1
    return written
