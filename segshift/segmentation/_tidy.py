"""The guarantees `connected` and `min_size`, for the result of any algorithm."""

import numpy as np

from segshift._types import Array
from segshift.segmentation._components import absorb_small, connected_pieces
from segshift.segmentation._labels import Partition, join


def tidy(partition: Partition, pixels: Array, *, connected: bool, min_size: int) -> Partition:
    """Absorb connected pieces below `min_size`; if `connected`, label the rest one by one."""
    pieces = connected_pieces(partition.labels, pixels)
    if connected:
        pieces, _ = absorb_small(pieces, min_size)
        return join(pieces, np.arange(len(pieces.counts)))
    label_of_piece = np.zeros(len(pieces.counts) + 1, np.int32)
    label_of_piece[pieces.labels] = partition.labels
    pieces, cores = absorb_small(pieces, min_size)
    return _join_small_islands(join(pieces, label_of_piece[cores + 1]), min_size)


def _join_small_islands(partition: Partition, min_size: int) -> Partition:
    """Segments that a mask cuts off have no neighbour; they join the nearest colour instead."""
    large = max(int((partition.counts >= min_size).sum()), 1)  # these come first
    if large == len(partition.counts):
        return partition
    means = partition.means()
    nearest = [np.square(means[:large] - mean).sum(axis=1).argmin() for mean in means[large:]]
    return join(partition, np.concatenate([np.arange(large), nearest]))
