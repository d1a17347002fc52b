"""Check the points that a user gives, measure their distances, and hold their clustering."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from segshift._errors import InputError, OptionError
from segshift._options import require_positive
from segshift._runtime._dask_arrays import in_memory
from segshift._runtime._parallel import interruptibly, spans
from segshift._types import Array, Labels
from segshift.modes._options import DEFAULT_NEIGHBORS, SeekerOptions

# These estimate their scales from the points, so that repeated rows count.
_STANDARDIZED, _MAHALANOBIS = ("seuclidean", "se", "s"), ("mahalanobis", "mahal", "mah")
FITTED_METRICS = *_STANDARDIZED, *_MAHALANOBIS
_SOURCES_AT_ONCE = 32  # SciPy holds the GIL, and so Ctrl-C, while it finds their paths


@dataclass(frozen=True, eq=False)
class Clustering:
    """A clustering divides n points into k clusters, numbered from 0, heaviest first.

    Attributes:
        labels: (n,) each point's cluster. -1 marks a point of weight 0, one in a cluster below
            `min_size`, and one whose mode no seed reached.
        modes: (k, d) where each cluster came to rest; for gridshift, its points' mean.
        counts: (k,) the number of points in each cluster.
        bandwidth: As given or chosen: a number, or a tuple with one for each axis. Of bandwidths
            that vary, the median.
        medoids: (k,) for modified, medoidshift and quickshift, the point that each mode is.
        steps: The longest climb, or the rounds of blurring and medoidshift.

    Examples:
        >>> import segshift
        >>> result = segshift.cluster([1, 2, 3, 20], bandwidth=4)
        >>> result.modes.tolist(), result.counts.tolist()
        ([[2.0], [20.0]], [3, 1])
    """

    labels: Labels
    modes: Array
    counts: Array
    bandwidth: float | tuple[float, ...] | None = None
    medoids: Array | None = None
    steps: int | None = None


class Problem(NamedTuple):
    """A problem holds the checked options and the points whose weight is above 0."""

    points: Array
    weights: Array
    unit: float  # what a weight of 1 has become
    options: SeekerOptions
    given: Array  # all the points
    used: Array | None  # the rows of these that count; None if all do

    def of_used(self, values: Array) -> Array:
        return values if self.used is None else values[self.used]

    def for_all(self, values: Array, filler: float | Array) -> Array:
        """Return the values with a row for every point given, and `filler` in the unused ones."""
        if self.used is None:
            return values
        rows = np.full((len(self.given), *values.shape[1:]), filler, values.dtype)
        rows[self.used] = values
        return rows


def checked_problem(
    options: SeekerOptions, points: ArrayLike, weights: ArrayLike | None
) -> Problem:
    """Check the points, the weights and the options against each other."""
    points, weights = without_masked(in_memory(points), weights)
    points = checked_points(points)
    weights, unit = checked_weights(weights, len(points))
    used = None if weights.all() else np.flatnonzero(weights)
    if options.seeds is not None:
        options = replace(options, seeds=checked_positions("seeds", options.seeds, points.shape[1]))
    if options.bandwidths is not None:
        bandwidths = checked_bandwidths(options.bandwidths, points.shape).astype(np.float64)
        options = replace(options, bandwidths=bandwidths)
    if options.metric == "precomputed":
        require_distances(points)
    if used is None:
        return Problem(points, weights, unit, options, points, None)
    return Problem(options.rows_of(points, used), weights[used], unit, options, points, used)


def as_setting(sides: Array, given: ArrayLike) -> float | tuple[float, ...]:
    """Return the bandwidth in the form in which it was given: a number, or one for each axis."""
    return tuple(sides.tolist()) if np.size(given) > 1 else float(sides[0])


def labels_from_order(order: Array, modes: int) -> Labels:
    """Return each mode's index in `order`, or -1, and a last -1 for the points with no mode."""
    numbers = np.full(modes + 1, -1, np.int32)
    numbers[order] = np.arange(len(order))
    return numbers


def require_points(shape: tuple[int, ...], dtype: np.dtype[np.generic]) -> None:
    if dtype.kind not in "buif" or len(shape) not in (1, 2) or 0 in shape:
        raise InputError(
            f"Points must be a non-empty (n, d) array of real numbers, not {dtype} "
            f"of shape {shape}."
        )


def checked_points(points: ArrayLike, first_row: int = 0) -> Array:
    """Check the points, and return them as a contiguous (n, d) float64 array."""
    array = np.asarray(points)
    require_points(array.shape, array.dtype)
    array = np.require(array.reshape(len(array), -1), np.float64, ["C", "A", "W"])
    with np.errstate(over="ignore", invalid="ignore"):
        is_finite = np.isfinite(array.sum()) or np.isfinite(array).all()  # the sum is quicker
    if not is_finite:
        row = first_row + np.argwhere(~np.isfinite(array))[0, 0]
        raise InputError(f"Point {row} has a missing or infinite value. Remove such points first.")
    return array


def without_masked(
    points: ArrayLike, weights: ArrayLike | None
) -> tuple[ArrayLike, ArrayLike | None]:
    """Return points and weights, with a weight of 0 for each row that has a masked value."""
    weights = None if weights is None else np.ma.filled(weights, 0)
    if not np.ma.is_masked(points) or np.ndim(points) == 0:
        return points, weights
    hidden = np.ma.getmaskarray(np.asanyarray(points))
    is_shown = ~hidden.reshape(len(hidden), -1).any(axis=1)
    if not is_shown.any():
        raise InputError("Every point is masked.")
    weights = np.ones(len(hidden)) if weights is None else np.asarray(weights)
    require_weight_each(weights.shape, len(hidden))
    return np.ma.filled(points, 0), np.where(is_shown, weights, 0)


def checked_positions(name: str, positions: ArrayLike, dimensions: int) -> Array:
    """Return further points in the data's space as (m, d). One point may be given flat."""
    array = np.asarray(positions)
    array = checked_points(array[None] if array.shape == (dimensions,) else np.atleast_1d(array))
    if array.shape[1] != dimensions:
        raise OptionError(f"`{name}` has {array.shape[1]} columns for {dimensions} dimensions.")
    return array


def checked_bandwidth(bandwidth: ArrayLike, dimensions: int) -> Array:
    """Check the bandwidth, and return it as (d,), with one value for each axis."""
    values = np.ravel(bandwidth).tolist()
    for value in values:
        require_positive("bandwidth", value)
    if len(values) not in (1, dimensions):
        raise OptionError(f"`bandwidth` has {len(values)} values for {dimensions} dimensions.")
    return np.full(dimensions, values, np.float64)


def checked_bandwidths(bandwidths: ArrayLike, shape: tuple[int, ...]) -> Array:
    """Return the bandwidths in `shape`, axes last. One value for a point serves all its axes."""
    array = np.asarray(bandwidths)
    if array.shape not in (shape, shape[:-1], (*shape[:-1], 1)):
        raise InputError(f"`bandwidths` has shape {array.shape}, but this input needs {shape}.")
    if array.dtype.kind not in "uif" or not 0 < array.min() <= array.max() < np.inf:
        raise InputError("`bandwidths` must be finite numbers above 0.")
    return np.broadcast_to(array.reshape(*shape[:-1], -1), shape)


def checked_weights(weights: ArrayLike | None, count: int) -> tuple[Array, float]:
    """Return the weights and what 1 becomes, scaled exactly so that no weighted sum overflows."""
    if weights is None:
        unit = 0.5 ** count.bit_length()
        return np.full(count, unit), unit
    array = np.asarray(weights, np.float64)
    require_weight_each(array.shape, count)
    exponent, unit = weight_scale(array.min(), array.max(), count)
    return np.ldexp(array, exponent), unit


def require_weight_each(shape: tuple[int, ...], count: int) -> None:
    if shape != (count,):
        raise OptionError(f"`weights` must have shape ({count},), not {shape}.")


def weight_scale(lightest: float, heaviest: float, count: int) -> tuple[int, float]:
    """Return the power of two by which `checked_weights` scales, and what 1 becomes."""
    if not (lightest >= 0 and 0 < heaviest < np.inf):
        raise OptionError("`weights` must be finite and at least 0, and not all zero.")
    exponent = -int(np.frexp(heaviest)[1]) - count.bit_length()
    return exponent, float(np.ldexp(1.0, min(exponent, 1023)))


def distance_matrix(points: Array, metric: str, neighbors: int | None) -> Array:
    """Return a new (n, n) array of distances. Points that no path joins are infinitely apart."""
    if metric == "precomputed":
        return points.astype(np.float64)
    if metric == "geodesic":
        return _geodesic(points, neighbors or DEFAULT_NEIGHBORS)
    from scipy.spatial.distance import pdist, squareform

    return _measured(
        lambda: squareform(interruptibly(lambda: pdist(points, metric))), points, metric
    )


def distances_between(points: Array, others: Array, metric: str) -> Array:
    """Return the distances by one of SciPy's metrics, with a row for each of `points`."""
    from scipy.spatial.distance import cdist

    return _measured(lambda: cdist(points, others, metric), points, metric)


def scale_of(points: Array, metric: str) -> dict[str, Array]:
    """Return the options that give `cdist` the scale which `pdist` would find in these points."""
    if metric in _STANDARDIZED:
        return {"V": points.var(axis=0, ddof=1)}
    if metric in _MAHALANOBIS:
        return {"VI": np.linalg.inv(np.atleast_2d(np.cov(points.T))).T}
    return {}


def require_metric(metric: str, others: str = "geodesic, precomputed") -> None:
    from scipy.spatial.distance import cdist

    try:
        cdist(np.eye(3, 2), np.eye(3, 2), metric)
    except ValueError:
        raise OptionError(
            f"`metric` must be {others} or one of SciPy's, such as cityblock, "
            f"chebyshev or cosine, not {metric!r}."
        ) from None


def _measured(measure: Callable[[], Array], points: Array, metric: str) -> Array:
    require_metric(metric)
    try:
        with np.errstate(invalid="ignore", divide="ignore"):
            distances = measure()
    except ValueError as error:
        raise InputError(f"These points have no {metric} distances: {error}") from None
    undefined = np.isnan(distances).sum(axis=1)
    if undefined.any():
        point = points[undefined.argmax()].tolist()
        raise InputError(f"The {metric} distance from the point {point} is undefined.")
    return distances


def require_distances(matrix: Array) -> None:
    """Refuse a precomputed matrix that is something else, such as points or similarities."""
    if matrix.shape != (len(matrix), len(matrix)):
        rows, columns = matrix.shape
        raise InputError(f"A distance matrix must be square, not {rows} by {columns}.")
    rounding = 1e-5 * matrix.max()
    if matrix.min() < -rounding or matrix.diagonal().max() > rounding:
        raise InputError("Distances must be at least 0, and 0 on the diagonal.")
    if any(
        np.abs(row - column).max() > rounding for row, column in zip(matrix, matrix.T, strict=True)
    ):
        raise InputError("A distance matrix must be symmetric.")


def _geodesic(points: Array, neighbors: int) -> Array:
    """Return the (n, n) shortest paths on the nearest-neighbour graph, as in Isomap."""
    from scipy.spatial import KDTree

    count, links = len(points), min(neighbors + 1, len(points))  # each finds itself too
    paths = np.empty((count, count))
    for rows, lengths in shortest_paths(*KDTree(points).query(points, range(1, links + 1))):
        paths[rows] = lengths
    return paths


def shortest_paths(lengths: Array, ends: Array) -> Iterator[tuple[slice, Array]]:
    """Yield the (n, n) path lengths a few rows at a time. Point i has edges to `ends[i]`."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import dijkstra

    count, links = ends.shape
    starts = np.arange(count + 1, dtype=np.int32) * links
    graph = csr_array((lengths.ravel(), ends.ravel().astype(np.int32), starts), (count, count))
    for rows in spans(count, _SOURCES_AT_ONCE):
        yield rows, dijkstra(graph, directed=False, indices=np.arange(count)[rows])
