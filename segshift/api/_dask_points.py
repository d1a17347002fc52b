"""Clustering a Dask array on a grid, chunk by chunk."""

from functools import partial
from itertools import accumulate
from typing import Any

import dask.array
import numpy as np

from segshift._errors import InputError
from segshift._runtime._dask_arrays import (
    blocks_of,
    chunked_as,
    each,
    total,
    with_known_shape,
    without_empty_chunks,
)
from segshift._runtime._parallel import unseen
from segshift._types import Array, Labels
from segshift.modes._cells import CellLabels, Cells, add_cells, add_up, gather
from segshift.modes._options import SeekerOptions, is_auto
from segshift.modes._points import (
    Clustering,
    as_setting,
    checked_bandwidth,
    checked_points,
    numbers_of,
    pose,
    require_points,
    require_weight_each,
    weight_scale,
)

_MOST_FOR_CHOOSING = 1_000_000  # points from which a bandwidth is chosen


def cluster_lazily(
    options: SeekerOptions, points: Any, bandwidth: Any, weights: Any, min_size: int | None
) -> Clustering:
    """The clusters are found now, and the points' labels when they are computed."""
    points = with_known_shape(points)
    require_points(points.shape, points.dtype)
    heights = without_empty_chunks(points.chunks[0])
    points = chunked_as(points, [heights, *points.shape[1:]])
    weights, unit = _scaled_weights(weights, heights)
    weights = dask.array.where(_is_masked(points), 0, weights)
    first_rows = [0, *accumulate(heights[:-1])]
    parts = list(zip(blocks_of(points), blocks_of(weights), first_rows, strict=True))
    if bandwidth is None or is_auto(bandwidth):
        bandwidth = _choose(options, points, weights, unit)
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
    table = CellLabels.of(indices, numbers_of(order, len(modes))[mode_of_cell])

    pending = zip(each(partial(_labels, sides, table), parts), heights, strict=True)
    blocks = [dask.array.from_delayed(one, (height,), np.int32) for one, height in pending]
    counts = sums[order, -1].astype(np.int64)
    return Clustering(
        dask.array.concatenate(blocks), modes[order], counts, as_setting(widths, bandwidth)
    )


def _scaled_weights(weights: Any, heights: tuple[int, ...]) -> tuple[Any, float]:
    """As `checked_weights` gives them."""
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
    hidden = dask.array.ma.getmaskarray(points)
    return hidden.any(axis=1) if hidden.ndim == 2 else hidden


def _choose(options: SeekerOptions, points: Any, weights: Any, unit: float) -> float:
    from segshift.bandwidth._points import choose_for_points

    if len(points) > _MOST_FOR_CHOOSING:
        # At random: rows at equal intervals could keep step with a pattern in the data.
        rows = np.unique(np.random.default_rng(0).integers(len(points), size=_MOST_FOR_CHOOSING))
        points, weights = points[rows], weights[rows]
    points, weights = dask.compute(points, weights)
    return choose_for_points(pose(options, points, weights / unit), unseen)


def _gather(sides: Array, points: Array, weights: Array, first_row: int) -> tuple[Labels, Cells]:
    """Of the points that have weight."""
    points, used = checked_points(np.ma.filled(points, 0), first_row), weights > 0
    return gather(points if used.all() else points[used], weights[used], sides)


def _cells(sides: Array, points: Array, weights: Array, first_row: int) -> Cells:
    """The sums are followed by the number of points."""
    cell_of_point, cells = _gather(sides, points, weights, first_row)
    counts = np.bincount(cell_of_point, minlength=len(cells.weights))
    return cells._replace(sums=np.column_stack([cells.sums, counts]))


def _labels(
    sides: Array, table: CellLabels, points: Array, weights: Array, first_row: int
) -> Labels:
    cell_of_point, cells = _gather(sides, points, weights, first_row)
    labels = np.full(len(points), -1, np.int32)
    labels[weights > 0] = table.find(cells.indices)[cell_of_point]
    return labels
