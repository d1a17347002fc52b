"""The guarantees `connected` and `min_size`, for the result of any algorithm."""

from collections.abc import Iterable, Sequence

import numpy as np

from segshift._types import Array, Labels
from segshift.modes._cells import add_up
from segshift.segmentation._components import absorb_small, connected_pieces
from segshift.segmentation._labels import Partition, join
from segshift.segmentation._options import SegmentOptions
from segshift.segmentation._stitching import Part, Seam, stitched


def tidy(partition: Partition, pixels: Array, *, connected: bool, min_size: int) -> Partition:
    """Absorb connected pieces below `min_size`; if `connected`, label the rest one by one."""
    pieces = connected_pieces(partition.labels, pixels)
    if connected:
        return tidy_pieces(pieces, None, min_size)
    segments = np.zeros(len(pieces.counts) + 1, np.int32)
    segments[pieces.labels] = partition.labels
    return tidy_pieces(pieces, segments[1:], min_size)


def tidy_pieces(
    pieces: Partition, segments: Labels | None, min_size: float, pairs: Array | None = None
) -> Partition:
    """Those that are left are joined by their `segments`, if they have any."""
    pieces, cores = absorb_small(pieces, min_size, pairs=pairs)
    if segments is None:
        return join(pieces, np.arange(len(pieces.counts)))
    return _join_small_islands(join(pieces, segments[cores]), min_size)


def tidy_parts(
    parts: Sequence[Part], seams: Iterable[Seam], options: SegmentOptions, channels: int
) -> Partition:
    """`tidy` for an image in parts, with the label map of `Pieces`.

    The parts' sums are of the levels, and then of the stored values if these differ.
    """
    (line, counts, sums), segments, pairs = stitched(parts, seams)
    rows, levels = line[0] - 1, Partition(line, counts, np.ascontiguousarray(sums[:, :channels]))
    tidied = tidy_pieces(
        levels, None if options.connected else segments, options.min_size or 1, pairs
    )
    groups = np.empty(len(counts), np.int32)
    groups[rows] = line[0] - 1
    stored = np.ascontiguousarray(sums[:, -channels:])
    return Partition(line, *add_up(groups, len(tidied.counts), counts, stored))


def _join_small_islands(partition: Partition, min_size: float) -> Partition:
    """Segments that a mask cuts off have no neighbour; they join the nearest colour instead."""
    large = max(int((partition.counts >= min_size).sum()), 1)  # these come first
    if large == len(partition.counts):
        return partition
    means = partition.means()
    nearest = [np.square(means[:large] - mean).sum(axis=1).argmin() for mean in means[large:]]
    return join(partition, np.concatenate([np.arange(large), nearest]))
