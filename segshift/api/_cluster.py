"""Cluster points for `segshift.cluster`: in memory, or chunk by chunk if they are in Dask."""

from dataclasses import dataclass
from functools import partial
from itertools import accumulate
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from segshift._errors import InputError
from segshift._options import keywords_from, require_whole
from segshift._runtime._dask_arrays import (
    blocks_of,
    chunked_as,
    each,
    is_dask_array,
    total,
    with_known_shape,
    without_empty_chunks,
)
from segshift._runtime._jit import kernel
from segshift._runtime._parallel import Progress, no_progress
from segshift._types import Array, Labels
from segshift.modes._cells import CellLabels, Cells, add_cells, add_up, bin_points, relabel
from segshift.modes._kernels import Found
from segshift.modes._options import SeekerOptions, is_auto
from segshift.modes._points import (
    Clustering,
    Problem,
    as_setting,
    checked_bandwidth,
    checked_points,
    checked_problem,
    labels_from_order,
    require_points,
    require_weight_each,
    weight_scale,
)
from segshift.modes._seek import seek, seek_varying

_MOST_FOR_CHOOSING = 1_000_000  # points from which a bandwidth is chosen


@dataclass(kw_only=True, slots=True, eq=False)
class _Keywords(SeekerOptions):
    bandwidth: ArrayLike | None = None
    weights: ArrayLike | None = None
    min_size: int | None = None


@keywords_from(_Keywords)
def cluster(points: ArrayLike, options: _Keywords) -> Clustering:
    """Cluster points by the modes of their density.

    Args:
        points: (n, d) finite numbers, or (n,) for one dimension. A Dask array gives lazy labels
            with a seeker on a grid; the others load it whole.
        algo: On a grid: "gridshift" (Kumar, Ajani, Das and Mallipeddi, CVPR 2022), "meanshift++"
            and "alpha-meanshift++". With a kernel: "meanshift" and "blurring" (Cheng, TPAMI 1995),
            "modified" (Aliyari Ghassabeh and Rudzicz, 2018), "medoidshift" (Sheikh, Khan and
            Kanade, ICCV 2007) and "quickshift" (Vedaldi and Soatto, ECCV 2008). With a bandwidth
            for each point: "balloon" and "sample-point" (Bugeau and Pérez, 2007).
        bandwidth: A cell's side or the kernel's width in the data's units, or one for each axis.
            Larger gives fewer clusters. If "auto" or left out, the silhouette score chooses it.
        bandwidths: (n,) or (n, d), for balloon and sample-point in place of `bandwidth`. With
            neither, they are chosen as by `select_bandwidth` with `method="adaptive"`.
        weights: (n,) weights of at least 0. A weight of 3 acts as three copies of the point.
        min_size: Clusters with fewer points than this, or less weight, get the label -1.
        kernel: "flat" (meanshift's default), "gaussian" (the others'), "truncated-gaussian",
            "epanechnikov" or "biweight".
        exact: Never approximate. Up to 6,000 distinct points, and on a grid, nothing does.
        alpha: alpha-meanshift++ lengthens its steps by this factor, from 1 to below 2 (1.5).
        seeds: (m, d) starting points for meanshift. Only the modes that they reach are clusters.
        adaptive_weights: For meanshift, share each point among the iterates (Cheng's equation 9).
            With seeds and the Gaussian this is maximum-entropy clustering, which tends to k-means
            as the bandwidth shrinks.
        merge_distance: meanshift, modified, balloon and sample-point merge modes within this many
            bandwidths (1, or 0.1 for meanshift with the Gaussian).
        max_distance: quickshift's longest link, in bandwidths (2 with the Gaussian, or else 1).
        max_steps: The most that meanshift, blurring, balloon and sample-point take (1000).
        metric: For medoidshift: "euclidean", the name of another of SciPy's, "geodesic" (shortest
            paths between neighbours), or "precomputed" if `points` is a matrix of distances.
        neighbors: How many each point is joined to for geodesic distances (10).
        max_memory: A seeker with a kernel refuses a job that needs more gigabytes than this (4).

    Returns:
        A `Clustering` with each point's label, and the clusters' modes and sizes, largest first.

    Examples:
        >>> import segshift
        >>> points = [(0, 0), (0.2, 0.1), (5, 5)]
        >>> segshift.cluster(points, algo="meanshift", bandwidth=1).labels.tolist()
        [0, 0, 1]
    """
    return cluster_with(options, points, options.bandwidth, options.weights, options.min_size)


def cluster_with(
    options: SeekerOptions,
    points: ArrayLike,
    bandwidth: ArrayLike | None,
    weights: ArrayLike | None,
    min_size: int | None,
    progress: Progress = no_progress,
) -> Clustering:
    """Cluster points as `cluster` does, given options that are checked already."""
    if min_size is not None:
        require_whole("min_size", min_size, least=0)
    options.require_one_of_bandwidths(bandwidth is not None)
    if is_dask_array(points) and options.seeker.cell_side:
        return _cluster_lazily(options, points, bandwidth, weights, min_size)
    problem = checked_problem(options, points, weights)
    setting: float | tuple[float, ...]
    if bandwidth is None and options.seeker.varying_home:
        found, setting = _seek_with_own_bandwidths(problem, progress)
    else:
        found, setting = _seek_with_one_bandwidth(problem, bandwidth, progress)
    labels, modes, steps, medoids = found

    totals, counts = _sizes(labels, problem.weights, len(modes))
    # Equal clusters go by their modes' positions, not the points' order. A grid's do already.
    is_ordered = options.seeker.cell_side or options.metric == "precomputed"
    order = np.lexsort((*([] if is_ordered else modes.T[::-1]), -totals[:-1]))
    order = order[(counts[order] > 0) & (totals[order] >= (min_size or 0) * problem.unit)]
    relabel(labels, labels_from_order(order, len(modes)))
    if medoids is not None:
        medoids = medoids[order] if problem.used is None else problem.used[medoids[order]]
    modes = modes[order] if medoids is None else problem.given[medoids]
    return Clustering(problem.for_all(labels, -1), modes, counts[order], setting, medoids, steps)


def _seek_with_one_bandwidth(
    problem: Problem, bandwidth: ArrayLike | None, progress: Progress
) -> tuple[Found, float | tuple[float, ...]]:
    if bandwidth is None or is_auto(bandwidth):
        from segshift.bandwidth._select import choose_for_points

        bandwidth = choose_for_points(problem, progress)
    sides = checked_bandwidth(bandwidth, problem.points.shape[1])
    found = seek(problem.points, problem.weights, sides, problem.options)
    return found, as_setting(sides, bandwidth)


def _seek_with_own_bandwidths(problem: Problem, progress: Progress) -> tuple[Found, float]:
    bandwidths = problem.options.bandwidths
    if bandwidths is None:
        from segshift.bandwidth._select import adapt_to_points

        bandwidths = adapt_to_points(problem, progress)
    own = problem.of_used(np.asarray(bandwidths))
    found = seek_varying(problem.points, problem.weights, own, problem.options)
    return found, float(np.median(own))


@kernel
def _sizes(labels: Labels, weights: Array, count: int) -> tuple[Array, Array]:
    """Return each mode's weight and count. Points without one are relabelled to an extra row."""
    totals, counts = np.zeros(count + 1), np.zeros(count + 1, np.int64)
    for row in range(len(labels)):
        if labels[row] < 0:
            labels[row] = count
        totals[labels[row]] += weights[row]
        counts[labels[row]] += 1
    return totals, counts


def _cluster_lazily(
    options: SeekerOptions, points: Any, bandwidth: Any, weights: Any, min_size: int | None
) -> Clustering:
    """Cluster a Dask array on a grid. The modes are found now, and the labels stay lazy."""
    import dask.array

    points = with_known_shape(points)
    require_points(points.shape, points.dtype)
    heights = without_empty_chunks(points.chunks[0])
    points = chunked_as(points, [heights, *points.shape[1:]])
    weights, unit = _scaled_weights(weights, heights)
    weights = dask.array.where(_is_masked(points), 0, weights)
    first_rows = [0, *accumulate(heights[:-1])]
    parts = list(zip(blocks_of(points), blocks_of(weights), first_rows, strict=True))
    if bandwidth is None or is_auto(bandwidth):
        bandwidth = _choose_bandwidth(options, points, weights, unit)
    widths = checked_bandwidth(bandwidth, (*points.shape, 1)[1])
    sides = widths * (options.seeker.cell_side or 1)

    indices, cell_weights, sums = total(each(partial(_cells, sides), parts), add_cells)
    if not len(indices):
        raise InputError("Every point is masked.")
    cells = Cells(indices, cell_weights, np.ascontiguousarray(sums[:, :-1]))
    mode_of_cell, modes = options.seeker.load()(cells, sides, options)
    totals, sums = add_up(mode_of_cell, len(modes), cell_weights, sums)
    order = np.argsort(-totals, kind="stable")
    order = order[totals[order] >= (min_size or 0) * unit]
    table = CellLabels.of(indices, labels_from_order(order, len(modes))[mode_of_cell])

    pending = zip(each(partial(_labels, sides, table), parts), heights, strict=True)
    blocks = [dask.array.from_delayed(one, (height,), np.int32) for one, height in pending]
    counts = sums[order, -1].astype(np.int64)
    return Clustering(
        dask.array.concatenate(blocks), modes[order], counts, as_setting(widths, bandwidth)
    )


def _scaled_weights(weights: Any, heights: tuple[int, ...]) -> tuple[Any, float]:
    """Return lazy weights and what 1 becomes, scaled as by `checked_weights`."""
    import dask.array

    count = sum(heights)
    if weights is None:
        _, unit = weight_scale(1, 1, count)
        return dask.array.full(count, unit, chunks=(heights,)), unit
    weights = with_known_shape(dask.array.asarray(weights))
    require_weight_each(weights.shape, count)
    weights = chunked_as(weights.astype(np.float64), [heights])
    lightest, heaviest = dask.compute(weights.min(), weights.max())
    exponent, unit = weight_scale(lightest, heaviest, count)
    return dask.array.ldexp(weights, exponent), unit


def _is_masked(points: Any) -> Any:
    import dask.array

    hidden = dask.array.ma.getmaskarray(points)
    return hidden.any(axis=1) if hidden.ndim == 2 else hidden


def _choose_bandwidth(options: SeekerOptions, points: Any, weights: Any, unit: float) -> float:
    import dask.array

    from segshift.bandwidth._select import choose_for_points

    if len(points) > _MOST_FOR_CHOOSING:
        # At random: rows at equal intervals could keep step with a pattern in the data.
        rows = np.unique(np.random.default_rng(0).integers(len(points), size=_MOST_FOR_CHOOSING))
        points, weights = points[rows], weights[rows]
    points, weights = dask.compute(points, weights)
    return choose_for_points(checked_problem(options, points, weights / unit), no_progress)


def _bin_chunk(sides: Array, points: Array, weights: Array, first_row: int) -> tuple[Labels, Cells]:
    """Bin a chunk's points that have weight. Return the cell of each, and the cells."""
    points, used = checked_points(np.ma.filled(points, 0), first_row), weights > 0
    return bin_points(points if used.all() else points[used], weights[used], sides)


def _cells(sides: Array, points: Array, weights: Array, first_row: int) -> Cells:
    """Return a chunk's cells, with the number of points as a last column of the sums."""
    cell_of_point, cells = _bin_chunk(sides, points, weights, first_row)
    counts = np.bincount(cell_of_point, minlength=len(cells.weights))
    return cells._replace(sums=np.column_stack([cells.sums, counts]))


def _labels(
    sides: Array, table: CellLabels, points: Array, weights: Array, first_row: int
) -> Labels:
    cell_of_point, cells = _bin_chunk(sides, points, weights, first_row)
    labels = np.full(len(points), -1, np.int32)
    labels[weights > 0] = table.find(cells.indices)[cell_of_point]
    return labels
