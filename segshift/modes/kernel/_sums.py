"""Kernel-weighted sums of samples: where the seekers that work on samples spend their time.

Queries are taken a leaf at a time. The samples near that leaf are copied into a tile that fits the
processor's first cache, one row for each axis, and every query then runs along it in vector loops.
"""

import numpy as np

from segshift._runtime._jit import kernel, lean_vector_kernel
from segshift._runtime._parallel import in_parallel, spans
from segshift._types import Array, u32
from segshift.modes._kernels import TIE, Profile, weigh
from segshift.modes.kernel._tree import END, START, Tree, leaves_of, next_leaf

TILE = 384
LANES = 32  # tiles are padded to a multiple of this, which spares the loops their scalar ends
_LEAF_SAMPLES_AT_ONCE = 1 << 22  # keeps a part short enough for Ctrl-C
_LEAVES_AT_ONCE = 64


def kernel_sums(
    samples: Tree, weights: Array, profile: Profile, queries: Tree, *, with_means: bool
) -> tuple[Array, Array]:
    """Each query's total of kernel times weight, and its mean shift's end (Cheng, equation 8).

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
    """The loops take three axes at a time; spare ones hold zeros."""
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
        places, sums = np.zeros((size, axes)), np.zeros((size, axes + 1))
        for query in range(size):
            for axis in range(dimensions):
                places[query, axis] = queries.points[first + query, axis]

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
                    _add_tile(tile, filled, profile, places, sums, scratch, means.size > 0)
                    filled = 0
            node = next_leaf(samples, node + 1, low, high, limit)
        _add_tile(tile, filled, profile, places, sums, scratch, means.size > 0)

        for query in range(size):
            row = queries.rows[first + query]
            totals[row] = total = sums[query, axes]
            for axis in range(means.shape[1]):
                means[row, axis] = sums[query, axis] / total if total else places[query, axis]


@kernel
def _add_tile(
    tile: Array,
    filled: int,
    profile: Profile,
    places: Array,
    sums: Array,
    scratch: Array,
    with_means: bool,
) -> None:
    axes, padded = places.shape[1], (filled + LANES - 1) // LANES * LANES
    weights = tile[axes]
    for i in range(filled, padded):
        weights[i] = 0
    for query in range(len(places)):
        squared_distances(tile, padded, places, query, scratch)
        sums[query, axes] += weigh(profile, scratch, weights, padded)
        if with_means:
            add_moments(tile, padded, scratch, sums, query)


@lean_vector_kernel
def squared_distances(tile: Array, count: int, places: Array, row: int, squares: Array) -> None:
    """From `places[row]` to the tile's first `count` columns."""
    for axis in range(0, places.shape[1], 3):
        xs, ys, zs = tile[axis], tile[axis + 1], tile[axis + 2]
        x, y, z = places[row, axis], places[row, axis + 1], places[row, axis + 2]
        if axis == 0:
            for i in range(count):
                squares[i] = (xs[i] - x) ** 2 + (ys[i] - y) ** 2 + (zs[i] - z) ** 2
        else:
            for i in range(count):
                squares[i] += (xs[i] - x) ** 2 + (ys[i] - y) ** 2 + (zs[i] - z) ** 2


@lean_vector_kernel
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
