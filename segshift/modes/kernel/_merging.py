"""From the ends of the climbs to clusters."""

import numpy as np

from segshift._runtime._jit import kernel, lean_vector_kernel
from segshift._types import Array, Labels
from segshift.modes._kernels import TIE
from segshift.modes.kernel._tree import END, START, Tree, build_tree, next_leaf, squared_distance


def merge_modes(modes: Array, heights: Array, distance: float) -> tuple[Labels, Array]:
    """Each mode in turn, highest first, absorbs the free ones within `distance`.

    Returns the rows that remain, after each mode's place among them. Equal heights are ordered by
    their coordinates, as in scikit-learn, so that the order of the points does not matter.
    """
    order = _by_height(modes, heights)
    return _numbered(_absorb(build_tree(modes), modes, order, distance * distance * TIE))


def link_modes(
    modes: Array, widths: Array, heights: Array, distance: float
) -> tuple[Labels, Array]:
    """Like `merge_modes`, for modes with (k, d) bandwidths of their own.

    Two are linked within `distance` under the smaller bandwidth along each axis, and the highest
    absorbs all that links lead to.
    """
    return _numbered(
        _flood(build_tree(modes), modes, widths * distance, _by_height(modes, heights))
    )


def follow_to_roots(successors: Array) -> tuple[Labels, Array]:
    """The rows that are their own successors, after the place among them that each row leads to."""
    return _numbered(_roots(successors.astype(np.int32)))


def _by_height(modes: Array, heights: Array) -> Labels:
    return np.lexsort((*modes.T[::-1], heights))[::-1].astype(np.int32)


def _numbered(leaders: Labels) -> tuple[Labels, Array]:
    leads = leaders == np.arange(len(leaders))
    return (np.cumsum(leads, dtype=np.int32) - np.int32(1))[leaders], np.flatnonzero(leads)


@kernel
def _absorb(tree: Tree, modes: Array, order: Labels, limit: float) -> Labels:
    owners = np.full(len(modes), -1, np.int32)
    for mode in order:
        if owners[mode] >= 0:
            continue
        place = modes[mode]
        node = next_leaf(tree, 0, place, place, limit)
        while node < len(tree.nodes):
            for i in range(tree.nodes[node, START], tree.nodes[node, END]):
                if owners[tree.rows[i]] < 0 and squared_distance(tree.points, i, place) <= limit:
                    owners[tree.rows[i]] = mode
            node = next_leaf(tree, node + 1, place, place, limit)
    return owners


@kernel
def _flood(tree: Tree, modes: Array, reaches: Array, order: Labels) -> Labels:
    owners, waiting = np.full(len(modes), -1, np.int32), np.empty(len(modes), np.int32)
    for first in order:
        if owners[first] >= 0:
            continue
        owners[first], waiting[0], count = first, first, 1
        while count:
            count -= 1
            mode = waiting[count]
            place, limit = modes[mode], reaches[mode].max() ** 2 * TIE
            node = next_leaf(tree, 0, place, place, limit)
            while node < len(tree.nodes):
                for other in tree.rows[tree.nodes[node, START] : tree.nodes[node, END]]:
                    if owners[other] < 0 and _are_linked(modes, reaches, mode, other):
                        owners[other], waiting[count], count = first, other, count + 1
                node = next_leaf(tree, node + 1, place, place, limit)
    return owners


@lean_vector_kernel
def _are_linked(modes: Array, reaches: Array, one: int, other: int) -> bool:
    square = 0.0
    for axis in range(modes.shape[1]):
        reach = min(reaches[one, axis], reaches[other, axis])
        square += ((modes[one, axis] - modes[other, axis]) / reach) ** 2
    return square <= TIE


@kernel
def _roots(successors: Labels) -> Labels:
    """A cycle, which only rounding can make, has its root where it is first entered."""
    unseen, on_path = -1, -2
    roots = np.full(len(successors), unseen, np.int32)
    for start in range(len(successors)):
        row = start
        while roots[row] == unseen:
            roots[row], row = on_path, successors[row]
        root = row if roots[row] == on_path else roots[row]
        row = start
        while roots[row] == on_path:
            roots[row], row = root, successors[row]
    return roots
