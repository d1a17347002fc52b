"""Run mean shift with a bandwidth for each point (Bugeau and Pérez, INRIA report, 2007).

A scale is the inverse of a bandwidth along one axis. The sums run in tiles, as in `_density`.
"""

from typing import NamedTuple

import numpy as np

from segshift._errors import InputError
from segshift._runtime._jit import inner_kernel, kernel
from segshift._runtime._parallel import in_parallel, spans
from segshift._types import Array, Labels, u32
from segshift.modes._cells import bin_points
from segshift.modes._density import LANES, TILE, add_moments, in_threes, link_modes, summarise
from segshift.modes._kernels import TIE, Found, Profile, Samples, Space, weigh
from segshift.modes._meanshift import climb
from segshift.modes._options import SeekerOptions
from segshift.modes._tree import END, START, Tree, build_tree, leaves_of, nearest, next_leaf

_TAG_SPACING = 2  # no cell is this wide
_WIDEST_RATIO = 1e9

# The balloon approximates more boldly than the other seekers, since a selection runs it 45 times.
_FEW_CELLS = 8000
_NEAR_REACH = 3.5

_LEAVES_AT_ONCE = 8


class Widths(NamedTuple):
    """Widths are the samples' bandwidths in their `Space`, where the least on each axis is 1."""

    kind_of_row: Labels
    kinds: Array  # (k, d) the distinct ones

    @classmethod
    def of(cls, bandwidths: Array, space: Space) -> "Widths":
        kind_of_row, (kinds, _, _) = bin_points(bandwidths, np.ones(len(bandwidths)), 0)
        if (kinds / _WIDEST_RATIO > space.bandwidth).any():
            raise InputError(f"`bandwidths` may differ by a factor of at most {_WIDEST_RATIO:g}.")
        return cls(kind_of_row, kinds / space.bandwidth)

    def tag(self, points: Array) -> Array:
        """Return each point in its own bandwidths, with a last axis that keeps the kinds apart."""
        return np.column_stack(
            [points / self.kinds[self.kind_of_row], _TAG_SPACING * self.kind_of_row]
        )

    def untag(self, tagged: Array) -> tuple[Array, Array]:
        """Undo `tag`, and return the positions and their bandwidths."""
        widths = self.kinds[np.rint(tagged[:, -1] / _TAG_SPACING).astype(np.intp)]
        return tagged[:, :-1] * widths, widths


def balloon(samples: Samples, widths: Widths, options: SeekerOptions) -> Found:
    """Run Algorithm 3, in which each point climbs with its own bandwidth all the way."""
    points, weights, profile, exact, _ = samples
    variance = 0.0
    if not exact:
        points, weights, hidden = summarise(points, weights, profile, _FEW_CELLS)
        variance = hidden / points.shape[1]
        profile = profile._replace(reach=min(profile.reach, _NEAR_REACH))
    density = _BalloonDensity(points, weights, profile)

    def shift(tagged: Array) -> tuple[Array, Array]:
        positions, own = widths.untag(tagged)
        heights, means = density.shift(positions, (own**2 + variance) ** -0.5)
        return heights, np.column_stack([means / own, tagged[:, -1]])

    ends = climb(shift, widths.tag(samples.points), samples, options)
    positions, own = widths.untag(ends.positions)
    loads = np.bincount(ends.end_of_start, samples.weights)
    mode_of_end, kept = link_modes(positions, own, loads, options.merge_distance or 1.0)
    return Found(mode_of_end[ends.end_of_start], positions[kept], ends.steps)


def sample_point(samples: Samples, widths: Widths, options: SeekerOptions) -> Found:
    """Climb one density, to which each sample adds a kernel of its own width (section 3.3.1)."""
    points, weights, profile, exact, _ = samples
    own = widths.kinds[widths.kind_of_row]
    if not exact:
        tagged, weights, hidden = summarise(widths.tag(points), weights, profile)
        points, own = widths.untag(tagged)
        own, profile = own * (1 + hidden / points.shape[1]) ** 0.5, profile.shortened()
    density = _SamplePointDensity(points, weights, 1 / own, profile)

    ends = climb(density.shift, samples.points, samples, options)
    local = own[nearest(build_tree(points), ends.positions)]
    mode_of_end, kept = link_modes(
        ends.positions, local, ends.heights, options.merge_distance or 1.0
    )
    return Found(mode_of_end[ends.end_of_start], ends.positions[kept], ends.steps)


class _Sources(NamedTuple):
    tree: Tree
    # In the tree's order: the values to be averaged, the position and any scales, each padded to
    # threes; then the weight. Without scales, the position is the value.
    table: Array
    profile: Profile


class _BalloonDensity:
    """The balloon estimator gives each query its own scales."""

    def __init__(self, points: Array, weights: Array, profile: Profile) -> None:
        tree = build_tree(points)
        table = np.column_stack([_padded(tree.points), weights[tree.rows]])
        self._sources = _Sources(tree, table, profile)

    def shift(self, positions: Array, scales: Array) -> tuple[Array, Array]:
        """Return each position's total of kernel times weight, and its mean."""
        sums = _kernel_sums(self._sources, positions, scales)
        return sums[:, -1], _ratio(sums[:, : positions.shape[1]], sums[:, -1:], positions)


class _SamplePointDensity:
    """The sample-point estimator gives each sample its own scales, whose squares weigh its pull."""

    def __init__(self, points: Array, weights: Array, scales: Array, profile: Profile) -> None:
        tree, volumes = build_tree(points), -np.log(scales).sum(axis=1)
        parts = points * scales**2, scales**2, points, scales
        table = np.column_stack([*map(_padded, parts), weights * np.exp(volumes.min() - volumes)])
        self._sources, self._least = _Sources(tree, table[tree.rows], profile), scales.min(axis=0)

    def shift(self, positions: Array) -> tuple[Array, Array]:
        sums = _kernel_sums(self._sources, positions, np.broadcast_to(self._least, positions.shape))
        moments, pulls = (
            part[:, : positions.shape[1]] for part in np.split(sums[:, :-1], 2, axis=1)
        )
        return sums[:, -1], _ratio(moments, pulls, positions)


def _padded(rows: Array) -> Array:
    padded = np.zeros((len(rows), in_threes(rows.shape[1])))
    padded[:, : rows.shape[1]] = rows
    return padded


def _ratio(moments: Array, totals: Array, positions: Array) -> Array:
    """Return the means. A position that nothing pulls stays where it is."""
    means: Array = np.divide(moments, totals, positions.copy(), where=totals > 0)
    return means


def _kernel_sums(sources: _Sources, positions: Array, scales: Array) -> Array:
    """Return for each position the weighted sums of the values, and then the total weight."""
    queries, padded = build_tree(positions), (_padded(positions), _padded(scales))
    values = min(sources.table.shape[1] - 1, 2 * in_threes(positions.shape[1]))
    sums, leaves = np.zeros((len(positions), values + 1)), leaves_of(queries)
    in_parallel(
        lambda part: _sum_leaves(sources, queries, leaves[part], *padded, sums),
        spans(len(leaves), _LEAVES_AT_ONCE),
    )
    return sums


@kernel
def _sum_leaves(
    sources: _Sources, queries: Tree, leaves: Array, positions: Array, scales: Array, sums: Array
) -> None:
    tree, table, profile = sources
    tile, squares = np.zeros((table.shape[1], TILE)), np.empty(TILE)
    near, least = np.empty(len(table) + 1, np.int32), np.empty(tree.points.shape[1])
    values = tile[: sums.shape[1]]  # and one more row, as `add_moments` expects
    for leaf in leaves:
        rows = queries.rows[queries.nodes[leaf, START] : queries.nodes[leaf, END]]
        least[:] = np.inf
        for row in rows:
            for axis in range(len(least)):
                least[axis] = min(least[axis], scales[row, axis])
        found = _find_near(tree, queries.boxes[leaf], least, profile.reach**2 * TIE, near)
        for start in range(0, found, TILE):
            count = _load(table, near[start : min(start + TILE, found)], tile)
            for row in rows:
                if len(values) == len(tile):
                    _balloon_distances(tile, count, positions, scales, row, squares)
                else:
                    _sample_point_distances(tile, count, positions, row, squares)
                sums[row, -1] += weigh(profile, squares, tile[-1], count)
                add_moments(values, count, squares, sums, row)


@kernel
def _find_near(tree: Tree, box: Array, scales: Array, limit: float, near: Labels) -> int:
    """List the samples within a scaled, squared distance of the box, and return their number."""
    low, high, widest = box[0], box[1], 0.0
    for scale in scales:
        widest = max(widest, limit / scale**2)
    found, node = 0, next_leaf(tree, 0, low, high, widest)
    while node < len(tree.nodes):
        for sample in range(tree.nodes[node, START], tree.nodes[node, END]):
            gap = 0.0
            for axis in range(len(scales)):
                value = tree.points[u32(sample), axis]
                gap += (max(low[axis] - value, value - high[axis], 0.0) * scales[axis]) ** 2
            near[u32(found)] = sample
            found += gap <= limit
        node = next_leaf(tree, node + 1, low, high, widest)
    return found


@inner_kernel
def _load(table: Array, rows: Labels, tile: Array) -> int:
    """Copy rows into the tile's columns, pad them with weights of 0, and return that count."""
    for i in range(len(rows)):
        for column in range(len(tile)):
            tile[column, i] = table[u32(rows[i]), column]
    padded = (len(rows) + LANES - 1) // LANES * LANES
    for i in range(len(rows), padded):
        tile[-1, i] = 0
    return padded


@inner_kernel
def _balloon_distances(
    tile: Array, count: int, positions: Array, scales: Array, row: int, squares: Array
) -> None:
    for axis in range(0, positions.shape[1], 3):
        xs, ys, zs = tile[axis], tile[axis + 1], tile[axis + 2]
        x, y, z = positions[row, axis], positions[row, axis + 1], positions[row, axis + 2]
        p, q, r = scales[row, axis], scales[row, axis + 1], scales[row, axis + 2]
        for i in range(count):
            square = ((xs[i] - x) * p) ** 2 + ((ys[i] - y) * q) ** 2 + ((zs[i] - z) * r) ** 2
            squares[i] = square + (squares[i] if axis else 0.0)


@inner_kernel
def _sample_point_distances(
    tile: Array, count: int, positions: Array, row: int, squares: Array
) -> None:
    axes = positions.shape[1]
    for axis in range(axes):
        values, scales = tile[2 * axes + axis], tile[3 * axes + axis]
        position = positions[row, axis]
        for i in range(count):
            squares[i] = ((values[i] - position) * scales[i]) ** 2 + (squares[i] if axis else 0.0)
