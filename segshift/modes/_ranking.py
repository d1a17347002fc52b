"""Numbering clusters and segments, largest first."""

import numpy as np

from segshift._types import Array, Labels
from segshift.modes.grid._cells import add_up


def largest_first(
    groups: Labels, count: int, weights: Array, sums: Array, start: int
) -> tuple[Labels, Array, Array]:
    """Number groups of rows from `start`, heaviest first, ties as they come; empty ones drop out.

    Returns each row's number, and the groups' total weights and sums in that order.
    """
    group_weights, group_sums = add_up(groups, count, weights, sums)
    order = (-group_weights).argsort(kind="stable")
    number_of = np.empty(count, np.int32)
    number_of[order] = np.arange(start, start + count, dtype=np.int32)
    used = order[: np.count_nonzero(group_weights)]
    return number_of.take(groups), group_weights.take(used), group_sums.take(used, axis=0)
