"""Numbering clusters and segments, largest first."""

import numpy as np

from segshift._types import Array, Labels


def largest_first(sizes: Array) -> tuple[Array, Labels]:
    """The order that sorts `sizes` downwards, ties as they come, and each one's place in it."""
    order = (-sizes).argsort(kind="stable")
    places = np.empty(len(order), np.int32)
    places[order] = np.arange(len(order), dtype=np.int32)
    return order, places
