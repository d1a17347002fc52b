"""Merge connected components across tiles, and enforce `connected` and `min_size`.

A part is a block of a raster or a slice of a volume. Its view is the labelling that it got, with
its margin. Components are merged across a seam where the views from both sides say they continue.
"""

import zlib
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from segshift._types import Array, Labels, Mask
from segshift.modes._cells import add_up
from segshift.pixels._ranges import PixelSample
from segshift.pixels._windows import Window
from segshift.segmentation._labels import (
    Partition,
    absorb_small,
    connected_components,
    distinct_pairs,
    join,
    join_pairs,
    label_components,
    measure,
    numbered,
    touching_pairs,
)
from segshift.segmentation._options import SegmentOptions
from segshift.segmentation._tiles import Tile

_SHORT_CONTACT = 1 / 6  # of the length that the lesser of two components has on a seam


class Packed(NamedTuple):
    """A packed label map takes a fraction of a byte for each pixel."""

    data: bytes
    shape: tuple[int, ...]
    dtype: np.dtype[Any]

    @classmethod
    def of(cls, labels: Array) -> "Packed":
        narrow = labels.astype(np.min_scalar_type(labels.max()))
        return cls(zlib.compress(narrow.data, 1), narrow.shape, narrow.dtype)

    def unpacked(self) -> Array:
        return np.frombuffer(zlib.decompress(self.data), self.dtype).reshape(self.shape)


class SeamSide(NamedTuple):
    """Each side of a seam holds one part's pixels along it."""

    labels: Labels
    continues: Mask  # whether its own view has the same segment across the seam


class Seam(NamedTuple):
    parts: tuple[int, int]
    sides: tuple[SeamSide, SeamSide]


class Part(NamedTuple):
    """A part holds the connected components of one block or slice. Row i describes label i + 1."""

    labels: Labels | Packed
    segments: Labels  # the label that each had in the view
    firsts: Array  # the number in the image of each one's first pixel
    counts: Array
    sums: Array
    pairs: Array  # the rows of those that touch, if one may have to be absorbed

    @classmethod
    def of(
        cls, view: Labels, values: Sequence[Array], start: int, width: int, least: float
    ) -> "Part":
        """Return the components of a view whose first pixel is number `start` in the image.

        The sums are of all the `values`, side by side.
        """
        labels, count = label_components(np.ascontiguousarray(view))
        totals = [measure(labels, count, one) for one in values]
        firsts = np.searchsorted(np.maximum.accumulate(labels.ravel()), numbered(count).view("i4"))
        ys, xs = np.divmod(firsts, labels.shape[1])
        sums = np.hstack([one.sums for one in totals])
        pairs, is_small = touching_pairs(labels), totals[0].counts < least
        pairs = distinct_pairs(np.sort(pairs[is_small[pairs].any(axis=1)], axis=1))[0]
        return cls(labels, view[ys, xs], start + ys * width + xs, totals[0].counts, sums, pairs)


class Block(NamedTuple):
    window: Window
    part: Part
    sides: list[SeamSide]  # top, bottom, left and right

    @classmethod
    def of(
        cls,
        view: Labels,
        seen: Window,
        window: Window,
        width: int,
        values: Sequence[Array],
        least: float,
    ) -> "Block":
        """Return the block in `window`. `view` labels `seen`, which is that plus a margin."""
        (top, left), inside = window.corner, window.inside(seen)
        part = Part.of(view[inside], values, top * width + left, width, least)
        return cls.with_sides(part, view, seen, window)

    @classmethod
    def with_sides(cls, part: Part, view: Labels, seen: Window, window: Window) -> "Block":
        labels, sides, inside = np.asarray(part.labels), [], window.inside(seen)
        ways = (labels, view, inside), (labels.T, view.T, inside[::-1])
        for own, lines, (across, along) in ways:
            beyond = max(across.start - 1, 0), min(across.stop, len(lines) - 1)
            for end, other in zip((0, -1), beyond, strict=True):
                continues = lines[across][end, along] == lines[other, along]
                sides.append(SeamSide(np.array(own[end]), continues))
        return cls(window, part, sides)

    def packed(self) -> "Block":
        return self._replace(
            part=self.part._replace(labels=Packed.of(np.asarray(self.part.labels)))
        )


def seams_of(blocks: Sequence[Block]) -> Iterator[Seam]:
    """Yield the seams between blocks that form a grid."""
    at = {block.window.corner: index for index, block in enumerate(blocks)}
    for index, ((rows, columns), _, sides) in enumerate(blocks):
        for corner, side in ((rows.stop, columns.start), 1), ((rows.start, columns.stop), 3):
            if (other := at.get(corner)) is not None:
                yield Seam((index, other), (sides[side], blocks[other].sides[side - 1]))


class _Components(NamedTuple):
    """The whole image's components are numbered as `connected_components` would number them."""

    partition: Partition  # one line of labels, with a pixel for each component of each part
    segments: Labels
    pairs: Array


def stitched(parts: Sequence[Part], seams: Iterable[Seam]) -> _Components:
    """Merge the parts' components across the seams, and return those of the whole image."""
    starts = np.cumsum([0, *(len(part.counts) for part in parts)])
    none = np.empty((0, 2), np.uint32)
    joined, pairs = [none], [p.pairs + np.uint32(n) for p, n in zip(parts, starts, strict=False)]
    for indices, sides in seams:
        facing, is_joined = _facing(*sides)
        facing += starts[list(indices)].astype(np.uint32)
        joined.append(facing[is_joined])
        pairs.append(facing[~is_joined])
    groups, roots = join_pairs(int(starts[-1]), np.concatenate(joined))

    segments, firsts, counts, sums = (np.concatenate([p[n] for p in parts]) for n in range(1, 5))
    earliest = np.full(len(roots), np.iinfo(np.int64).max)
    np.minimum.at(earliest, groups, firsts)
    order = np.argsort(earliest)
    groups = np.argsort(order).astype(np.int32)[groups]
    touching = groups.view(np.uint32)[np.concatenate(pairs)]
    return _Components(
        Partition(groups[None] + 1, *add_up(groups, len(roots), counts, sums)),
        segments[roots[order]],
        touching[touching[:, 0] != touching[:, 1]],
    )


def _facing(one: SeamSide, other: SeamSide) -> tuple[Array, Mask]:
    """Return the (n, 2) rows of the components that meet at a seam, and which pairs to merge.

    Where the views differ, they are merged, which leaves no straight border. But a short contact
    is merely a border that the two drew a little apart.
    """
    is_used = (one.labels > 0) & (other.labels > 0)
    rows = np.column_stack([one.labels[is_used], other.labels[is_used]]) - 1
    pairs, pair_of = distinct_pairs(rows.view(np.uint32))
    lengths = np.bincount(pair_of)
    votes = np.bincount(pair_of, one.continues[is_used] + 1.0 * other.continues[is_used])
    shorter = np.minimum(*(np.bincount(rows[:, n])[pairs[:, n]] for n in range(2)))
    is_long = lengths > _SHORT_CONTACT * shorter
    return pairs, (votes == 2 * lengths) | ((votes >= lengths) & is_long)


def lookups(parts: Sequence[Part], line: Labels) -> list[Labels]:
    """Return for each part a table from its own labels to those in the `line` of `_Components`."""
    ends = np.cumsum([len(part.counts) for part in parts])
    return [np.append(np.int32(0), one) for one in np.split(line[0], ends[:-1])]


class Stitched(NamedTuple):
    """A stitched result is like a `Segmentation`, but gives the labels of one window at a time."""

    colors: Array
    counts: Array
    bandwidth: float
    sample: PixelSample | None
    blocks: list[tuple[Window, Labels | Packed, Labels]]  # each with its lookup
    extents: Array  # (blocks, 2, 2) where their rows and columns start and stop
    diameter: float | None = None
    confidence: Array | None = None
    doubt: str | None = None

    @classmethod
    def of(
        cls, blocks: Sequence[Block], final: Partition, bandwidth: float, sample: PixelSample | None
    ) -> "Stitched":
        tables = lookups([block.part for block in blocks], final.labels)
        kept = [(b.window, b.part.labels, one) for b, one in zip(blocks, tables, strict=True)]
        extents = np.array([[(span.start, span.stop) for span in one.window] for one in blocks])
        return cls(final.means(), final.counts.astype(np.int64), bandwidth, sample, kept, extents)

    def labels_of(self, tile: Tile) -> Labels:
        wanted = tile.window
        labels, start = np.empty(wanted.shape, np.int32), np.array(wanted.corner)
        is_met = (self.extents[..., 0] < start + wanted.shape) & (self.extents[..., 1] > start)
        for index in np.flatnonzero(is_met.all(axis=1)):
            block, own, lookup = self.blocks[index]
            shared = block.overlap(wanted)
            values = own.unpacked() if isinstance(own, Packed) else own
            labels[shared.inside(wanted)] = lookup.take(values[shared.inside(block)])
        return labels


def tidy(partition: Partition, pixels: Array, *, connected: bool, min_size: int) -> Partition:
    """Absorb connected components below `min_size`. If `connected`, label the rest one by one."""
    components = connected_components(partition.labels, pixels)
    if connected:
        return tidy_components(components, None, min_size)
    segments = np.zeros(len(components.counts) + 1, np.int32)
    segments[components.labels] = partition.labels
    return tidy_components(components, segments[1:], min_size)


def tidy_components(
    components: Partition, segments: Labels | None, min_size: float, pairs: Array | None = None
) -> Partition:
    """Absorb components below `min_size`, and join the rest by their `segments`, if given."""
    components, cores = absorb_small(components, min_size, pairs=pairs)
    if segments is None:
        return join(components, np.arange(len(components.counts)))
    return _join_small_islands(join(components, segments[cores]), min_size)


def tidy_parts(
    parts: Sequence[Part], seams: Iterable[Seam], options: SegmentOptions, channels: int
) -> Partition:
    """Return `tidy` of an image in parts, with a label map of one line, as in `_Components`.

    The parts' sums are of the levels, and then of the stored values if these differ.
    """
    (line, counts, sums), segments, pairs = stitched(parts, seams)
    rows, levels = line[0] - 1, Partition(line, counts, np.ascontiguousarray(sums[:, :channels]))
    tidied = tidy_components(
        levels, None if options.connected else segments, options.min_size or 1, pairs
    )
    groups = np.empty(len(counts), np.int32)
    groups[rows] = line[0] - 1
    stored = np.ascontiguousarray(sums[:, -channels:])
    return Partition(line, *add_up(groups, len(tidied.counts), counts, stored))


def _join_small_islands(partition: Partition, min_size: float) -> Partition:
    """Join small segments that a mask cuts off from all neighbours to the nearest in colour."""
    large = max(int((partition.counts >= min_size).sum()), 1)  # these come first
    if large == len(partition.counts):
        return partition
    means = partition.means()
    nearest = [np.square(means[:large] - mean).sum(axis=1).argmin() for mean in means[large:]]
    return join(partition, np.concatenate([np.arange(large), nearest]))
