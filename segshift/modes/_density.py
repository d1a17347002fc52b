"""Compute the kernel density of samples and its mean shift, and merge the modes found on it.

The seekers that work on samples spend their time in the weighted sums here. Queries are taken a
leaf at a time. The samples near that leaf are copied into a tile that fits the L1 cache, one row
for each axis, and every query then runs along it in vector loops.
"""

import numpy as np

from segshift._runtime._jit import inner_kernel, kernel, lean_vector_kernel
from segshift._runtime._parallel import in_parallel, spans
from segshift._types import Array, Labels, u32
from segshift.modes._cells import bin_points
from segshift.modes._kernels import TIE, Profile, weigh
from segshift.modes._tree import (
    END,
    START,
    Tree,
    build_tree,
    leaves_of,
    next_leaf,
    squared_distance,
)

_FEW_CELLS = 16_000
_CELL_SIDES = 1 / 4, 1 / 2, 3 / 4, 1, 5 / 4, 3 / 2  # in kernel widths

TILE = 384
LANES = 32  # tiles are padded to a multiple of this, which spares the loops their scalar ends
_LEAF_SAMPLES_AT_ONCE = 1 << 22  # keeps a part short enough for Ctrl-C
_LEAVES_AT_ONCE = 64


class Density:
    """A density sums kernels on samples. Unless `exact`, it bins them and cuts the tails."""

    def __init__(self, points: Array, weights: Array, profile: Profile, exact: bool = True) -> None:
        if not exact:
            points, weights, variance = summarise(points, weights, profile)
            decay = profile.decay / (1 + variance / points.shape[1])
            profile = profile.shortened()._replace(decay=decay)
        self._points, self._profile = points, profile
        self._tree = build_tree(points)
        self._weights = weights[self._tree.rows]

    def at(self, positions: Array | Tree) -> Array:
        """Return the total of kernel times weight at each position."""
        return self._sums(positions, with_means=False)[0]

    def shift(self, positions: Array | Tree) -> tuple[Array, Array]:
        """Return the total at each position, and where one mean shift step takes it."""
        return self._sums(positions, with_means=True)

    def tree_of(self, positions: Array) -> Tree:
        return self._tree if positions is self._points else build_tree(positions)

    def _sums(self, positions: Array | Tree, with_means: bool) -> tuple[Array, Array]:
        queries = positions if isinstance(positions, Tree) else self.tree_of(positions)
        return _kernel_sums(
            self._tree, self._weights, self._profile, queries, with_means=with_means
        )


def summarise(
    points: Array, weights: Array, profile: Profile, few: int = _FEW_CELLS
) -> tuple[Array, Array, float]:
    """Return the centroids and weights of the finest cells that are few enough, and a variance.

    That is the variance within cells, summed over the axes, by which the Gaussian is to widen. It
    is 0 for other kernels.
    """
    for side in _CELL_SIDES:
        cell_of_point, cells = bin_points(points, weights, side * profile.width)
        if len(cells.weights) <= few:
            break
    centroids, variance = cells.centroids(), 0.0
    if profile.is_gaussian:
        squares = np.square(points - centroids[cell_of_point])
        variance = np.einsum("i,ij->", weights, squares) / weights.sum()
    return centroids, cells.weights, variance


def _kernel_sums(
    samples: Tree, weights: Array, profile: Profile, queries: Tree, *, with_means: bool
) -> tuple[Array, Array]:
    """Return each query's total of kernel times weight, and its sample mean (Cheng, equation 8).

    `weights` are in the tree's order. A query with a total of 0 stays where it is.
    """
    count, dimensions = queries.points.shape
    totals, means = np.empty(count), np.empty((count, dimensions * with_means))
    leaves = leaves_of(queries)
    step = min(_LEAVES_AT_ONCE, _LEAF_SAMPLES_AT_ONCE // len(weights) + 1)
    in_parallel(
        lambda part: _sum_leaves(samples, weights, profile, queries, leaves[part], totals, means),
        spans(len(leaves), step),
    )
    return totals, means


@lean_vector_kernel
def in_threes(dimensions: int) -> int:
    """Round up to a multiple of 3. The loops take three axes at a time; spare ones hold zeros."""
    return (dimensions + 2) // 3 * 3


@kernel
def _sum_leaves(
    samples: Tree,
    weights: Array,
    profile: Profile,
    queries: Tree,
    leaves: Array,
    totals: Array,
    means: Array,
) -> None:
    dimensions, limit = queries.points.shape[1], profile.reach**2 * TIE
    axes = in_threes(dimensions)
    tile, scratch = np.zeros((axes + 1, TILE)), np.empty(TILE)  # the last row holds the weights
    for leaf in leaves:
        first = queries.nodes[leaf, START]
        size = queries.nodes[leaf, END] - first
        low, high = queries.boxes[leaf, 0], queries.boxes[leaf, 1]
        positions, sums = np.zeros((size, axes)), np.zeros((size, axes + 1))
        for query in range(size):
            for axis in range(dimensions):
                positions[query, axis] = queries.points[first + query, axis]

        filled, node = 0, next_leaf(samples, 0, low, high, limit)
        while node < len(samples.nodes):
            for sample in range(samples.nodes[node, START], samples.nodes[node, END]):
                gap = 0.0
                for axis in range(dimensions):
                    tile[axis, u32(filled)] = value = samples.points[u32(sample), axis]
                    gap += max(low[axis] - value, value - high[axis], 0.0) ** 2
                tile[axes, u32(filled)] = weights[u32(sample)]
                filled += gap <= limit
                if filled == TILE:
                    _add_tile(tile, filled, profile, positions, sums, scratch, means.size > 0)
                    filled = 0
            node = next_leaf(samples, node + 1, low, high, limit)
        _add_tile(tile, filled, profile, positions, sums, scratch, means.size > 0)

        for query in range(size):
            row = queries.rows[first + query]
            totals[row] = total = sums[query, axes]
            for axis in range(means.shape[1]):
                means[row, axis] = sums[query, axis] / total if total else positions[query, axis]


@kernel
def _add_tile(
    tile: Array,
    filled: int,
    profile: Profile,
    positions: Array,
    sums: Array,
    scratch: Array,
    with_means: bool,
) -> None:
    axes, padded = positions.shape[1], (filled + LANES - 1) // LANES * LANES
    weights = tile[axes]
    for i in range(filled, padded):
        weights[i] = 0
    for query in range(len(positions)):
        squared_distances(tile, padded, positions, query, scratch)
        sums[query, axes] += weigh(profile, scratch, weights, padded)
        if with_means:
            add_moments(tile, padded, scratch, sums, query)


@inner_kernel
def squared_distances(tile: Array, count: int, positions: Array, row: int, squares: Array) -> None:
    """Fill `squares` with those from `positions[row]` to the tile's first `count` columns."""
    for axis in range(0, positions.shape[1], 3):
        xs, ys, zs = tile[axis], tile[axis + 1], tile[axis + 2]
        x, y, z = positions[row, axis], positions[row, axis + 1], positions[row, axis + 2]
        if axis == 0:
            for i in range(count):
                squares[i] = (xs[i] - x) ** 2 + (ys[i] - y) ** 2 + (zs[i] - z) ** 2
        else:
            for i in range(count):
                squares[i] += (xs[i] - x) ** 2 + (ys[i] - y) ** 2 + (zs[i] - z) ** 2


@inner_kernel
def add_moments(tile: Array, count: int, weights: Array, sums: Array, row: int) -> None:
    """Add the weighted sum of each of the tile's rows but the last to `sums[row]`."""
    for axis in range(0, len(tile) - 1, 3):
        xs, ys, zs = tile[axis], tile[axis + 1], tile[axis + 2]
        x = y = z = 0.0
        for i in range(count):
            x, y, z = x + weights[i] * xs[i], y + weights[i] * ys[i], z + weights[i] * zs[i]
        sums[row, axis] += x
        sums[row, axis + 1] += y
        sums[row, axis + 2] += z


def merge_modes(modes: Array, heights: Array, distance: float) -> tuple[Labels, Array]:
    """Let each mode in turn, highest first, absorb the free ones within `distance`.

    Return each mode's label, and the row that remains for each label. Equal heights are ordered by
    their coordinates, as in scikit-learn, so that the order of the points does not matter.
    """
    order = _by_height(modes, heights)
    return _numbered(_absorb(build_tree(modes), modes, order, distance * distance * TIE))


def link_modes(
    modes: Array, widths: Array, heights: Array, distance: float
) -> tuple[Labels, Array]:
    """Merge modes that have (k, d) bandwidths of their own, and return as `merge_modes` does.

    Two are linked within `distance` under the smaller bandwidth along each axis, and the highest
    absorbs all that links lead to.
    """
    return _numbered(
        _flood_fill(build_tree(modes), modes, widths * distance, _by_height(modes, heights))
    )


def follow_to_roots(successors: Array) -> tuple[Labels, Array]:
    """Return the label of each row's root, and the roots: rows that are their own successors."""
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
        position = modes[mode]
        node = next_leaf(tree, 0, position, position, limit)
        while node < len(tree.nodes):
            for i in range(tree.nodes[node, START], tree.nodes[node, END]):
                if owners[tree.rows[i]] < 0 and squared_distance(tree.points, i, position) <= limit:
                    owners[tree.rows[i]] = mode
            node = next_leaf(tree, node + 1, position, position, limit)
    return owners


@kernel
def _flood_fill(tree: Tree, modes: Array, reaches: Array, order: Labels) -> Labels:
    owners, waiting = np.full(len(modes), -1, np.int32), np.empty(len(modes), np.int32)
    for first in order:
        if owners[first] >= 0:
            continue
        owners[first], waiting[0], count = first, first, 1
        while count:
            count -= 1
            mode = waiting[count]
            position, limit = modes[mode], reaches[mode].max() ** 2 * TIE
            node = next_leaf(tree, 0, position, position, limit)
            while node < len(tree.nodes):
                for other in tree.rows[tree.nodes[node, START] : tree.nodes[node, END]]:
                    if owners[other] < 0 and _are_linked(modes, reaches, mode, other):
                        owners[other], waiting[count], count = first, other, count + 1
                node = next_leaf(tree, node + 1, position, position, limit)
    return owners


@inner_kernel
def _are_linked(modes: Array, reaches: Array, one: int, other: int) -> bool:
    square = 0.0
    for axis in range(modes.shape[1]):
        reach = min(reaches[one, axis], reaches[other, axis])
        square += ((modes[one, axis] - modes[other, axis]) / reach) ** 2
    return square <= TIE


@kernel
def _roots(successors: Labels) -> Labels:
    """Return each row's root. A cycle, which only rounding makes, has it where first entered."""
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
