"""`segshift.cluster`: checked points in, a Clustering out."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from segshift._errors import InputError, OptionError, require_choice, require_positive
from segshift._types import Array, Labels
from segshift.modes._cells import locate
from segshift.modes._gridshift import gridshift
from segshift.modes._ranking import largest_first

SEEKERS = {"gridshift": gridshift}


@dataclass(frozen=True, eq=False)
class Clustering:
    """The clusters of n points, numbered from 0, heaviest first.

    Attributes:
        labels: (n,) each point's cluster; -1 for a point of weight 0.
        modes: (k, d) the place where each cluster came to rest.
        counts: (k,) the number of points in each cluster.
    """

    labels: Labels
    modes: Array
    counts: Array


def cluster(
    points: ArrayLike,
    *,
    algo: str = "gridshift",
    bandwidth: ArrayLike,
    weights: ArrayLike | None = None,
) -> Clustering:
    """Cluster points by the modes of their density.

    Args:
        points: (n, d) finite numbers, or (n,) for one dimension.
        algo: "gridshift" (Kumar, Ajani, Das and Mallipeddi, CVPR 2022).
        bandwidth: The side of a grid cell in the data's units, or one side for each axis.
            Larger gives fewer clusters.
        weights: (n,) weights of at least 0. A weight of 3 acts as three copies of the point.
    """
    require_choice("algo", algo, SEEKERS)
    points = _checked_points(points)
    sides = _checked_sides(bandwidth, points.shape[1])
    weights = _checked_weights(weights, len(points))
    used = slice(None) if weights.all() else weights > 0

    cells = locate(points[used], weights[used], sides)
    mode_of_point, modes = SEEKERS[algo](cells, sides)
    labels = np.full(len(points), -1, np.int32)
    labels[used] = largest_first(mode_of_point, len(modes), cells.weights, cells.sums, start=0)[0]
    ranked_modes = np.empty_like(modes)
    ranked_modes[labels[used]] = modes[mode_of_point]
    return Clustering(labels, ranked_modes, np.bincount(labels[used]))


def _checked_points(points: ArrayLike) -> Array:
    array = np.asarray(points)
    if array.dtype.kind not in "buif" or array.ndim not in (1, 2) or array.size == 0:
        raise InputError(
            f"Points must be a non-empty (n, d) array of real numbers, not {array.dtype} "
            f"of shape {array.shape}."
        )
    array = np.ascontiguousarray(array.reshape(len(array), -1), np.float64)
    if not np.isfinite(array).all():
        row = np.argwhere(~np.isfinite(array))[0, 0]
        raise InputError(f"Point {row} has a missing or infinite value. Remove such points first.")
    return array


def _checked_sides(bandwidth: ArrayLike, dimensions: int) -> Array:
    sides = np.ravel(bandwidth).tolist()
    for side in sides:
        require_positive("bandwidth", side)
    if len(sides) not in (1, dimensions):
        raise OptionError(f"`bandwidth` has {len(sides)} values for {dimensions} dimensions.")
    return np.full(dimensions, sides, np.float64)


def _checked_weights(weights: ArrayLike | None, count: int) -> Array:
    """The weights, scaled exactly (by a power of two) so that no weighted sum can overflow."""
    array = np.ones(count) if weights is None else np.asarray(weights, np.float64)
    if array.shape != (count,):
        raise OptionError(f"`weights` must have shape ({count},), not {array.shape}.")
    if not (np.isfinite(array).all() and array.min() >= 0 and array.max() > 0):
        raise OptionError("`weights` must be finite and at least 0, and not all 0.")
    scaled: Array = np.ldexp(array, -np.frexp(array.max())[1] - count.bit_length())
    return scaled
