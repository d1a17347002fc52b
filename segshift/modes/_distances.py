"""The matrix of distances between points, for the metrics that need one."""

from collections.abc import Callable, Iterator

import numpy as np

from segshift._errors import InputError, OptionError
from segshift._runtime._parallel import interruptibly, spans
from segshift._types import Array
from segshift.modes._options import DEFAULT_NEIGHBORS

# These estimate their scales from the points, so that repeated rows count.
_STANDARDIZED, _MAHALANOBIS = ("seuclidean", "se", "s"), ("mahalanobis", "mahal", "mah")
FITTED_METRICS = *_STANDARDIZED, *_MAHALANOBIS
_SOURCES_AT_ONCE = 32  # SciPy holds the GIL, and so Ctrl-C, while it finds their paths


def distance_matrix(points: Array, metric: str, neighbors: int | None) -> Array:
    """A new (n, n) array. Points that no path joins are infinitely far apart."""
    if metric == "precomputed":
        return points.astype(np.float64)
    if metric == "geodesic":
        return _geodesic(points, neighbors or DEFAULT_NEIGHBORS)
    from scipy.spatial.distance import pdist, squareform

    return _measured(
        lambda: squareform(interruptibly(lambda: pdist(points, metric))), points, metric
    )


def distances_between(points: Array, others: Array, metric: str) -> Array:
    """By one of SciPy's metrics: a row for each of `points`."""
    from scipy.spatial.distance import cdist

    return _measured(lambda: cdist(points, others, metric), points, metric)


def scale_of(points: Array, metric: str) -> dict[str, Array]:
    """The options that give `cdist` the scale which `pdist` would estimate from these points."""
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
    """The shortest paths on the graph that joins each point to its nearest ones, as in Isomap."""
    from scipy.spatial import KDTree

    count, links = len(points), min(neighbors + 1, len(points))  # each finds itself too
    paths = np.empty((count, count))
    for rows, lengths in shortest_paths(*KDTree(points).query(points, range(1, links + 1))):
        paths[rows] = lengths
    return paths


def shortest_paths(lengths: Array, ends: Array) -> Iterator[tuple[slice, Array]]:
    """The rows of their (n, n) matrix, a few at a time. Point i is joined to those in `ends[i]`."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import dijkstra

    count, links = ends.shape
    starts = np.arange(count + 1, dtype=np.int32) * links
    graph = csr_array((lengths.ravel(), ends.ravel().astype(np.int32), starts), (count, count))
    for rows in spans(count, _SOURCES_AT_ONCE):
        yield rows, dijkstra(graph, directed=False, indices=np.arange(count)[rows])
