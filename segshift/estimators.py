"""Use the seekers as scikit-learn estimators. They need `pip install "segshift[sklearn]"`.

Their options are those of `segshift.cluster`. After `fit` they have `labels_`, `cluster_centers_`
(largest cluster first) and `bandwidth_`. `predict` gives a point the label of the nearest fitted
one, so that it follows the modes' basins. All pass `check_estimator`, and take `sample_weight`.
"""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.distance import cdist

from segshift._errors import naming_extra
from segshift._options import require_whole
from segshift._types import Array
from segshift.api._cluster import cluster
from segshift.modes._kernels import Space
from segshift.modes._options import is_auto
from segshift.modes._points import Clustering, checked_bandwidth, checked_weights, scale_of
from segshift.modes._tree import build_tree, nearest

try:
    from sklearn.base import BaseEstimator, ClusterMixin
    from sklearn.cluster import estimate_bandwidth, get_bin_seeds
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise ImportError(
        f"segshift.estimators needs scikit-learn 1.6 or later. Install {naming_extra('sklearn')}"
    ) from error

__all__ = [
    "BlurringMeanShift",
    "GridShift",
    "MeanShift",
    "MedoidShift",
    "ModifiedMeanShift",
    "QuickShift",
]

_MOST_REPEATED_ROWS = 10_000


class _Seeker(ClusterMixin, BaseEstimator):  # type: ignore[misc]
    _algo: str

    def fit(self, X: ArrayLike, y: object = None, sample_weight: ArrayLike | None = None) -> Self:
        """Cluster the (n, d) points `X`, and return the estimator.

        A weight of 3 acts as three copies of a point. `y` is ignored.
        """
        points = validate_data(self, X, dtype=np.float64, copy=True)
        result = self._cluster(points, sample_weight)
        self.labels_, self.cluster_centers_ = result.labels.astype(np.intp), result.modes
        self.bandwidth_: Any = result.bandwidth
        used = slice(None) if sample_weight is None else np.asarray(sample_weight) > 0
        self._points, self._labels, self._used = points[used], self.labels_[used], used
        return self

    def predict(self, X: ArrayLike) -> Array:
        """Return for each of the (m, d) points `X` the label of the nearest fitted point."""
        check_is_fitted(self)
        points = validate_data(self, X, dtype=np.float64, reset=False)
        labels: Array = self._labels[self._nearest_fitted(points)]
        return labels

    def _cluster(self, points: Array, weights: ArrayLike | None) -> Clustering:
        return cluster(points, weights=weights, **{"algo": self._algo, **self.get_params()})

    def _nearest_fitted(self, points: Array) -> Array:
        return _nearest(self._points, points, self.bandwidth_)


def _nearest(targets: Array, points: Array, bandwidth: Any) -> Array:
    space = Space.around(targets, np.asarray(bandwidth, np.float64))
    return nearest(build_tree(space.enter(targets)), np.ascontiguousarray(space.enter(points)))


def _repeated(points: Array, weights: ArrayLike | None) -> Array:
    """Return the points repeated by weight, for scikit-learn's helpers, which take no weights."""
    scaled, unit = checked_weights(weights, len(points))
    copy = max(unit, scaled.sum() / max(len(points), _MOST_REPEATED_ROWS))
    return np.repeat(points, np.ceil(scaled / copy).astype(int), axis=0)


class GridShift(_Seeker):
    """GridShift merges grid cells. `algo` may also be "meanshift++" or "alpha-meanshift++".

    It follows Kumar, Ajani, Das and Mallipeddi (CVPR 2022).

    Examples:
        >>> from segshift.estimators import GridShift
        >>> GridShift(bandwidth=1).fit_predict([[0], [0.2], [0.4], [9]]).tolist()
        [0, 0, 0, 1]
    """

    _algo = "gridshift"

    def __init__(
        self,
        *,
        bandwidth: ArrayLike | None = None,
        algo: str = "gridshift",
        alpha: float | None = None,
        min_size: int | None = None,
    ) -> None:
        self.bandwidth = bandwidth
        self.algo = algo
        self.alpha = alpha
        self.min_size = min_size


class MeanShift(_Seeker):
    """Mean shift takes the parameters of `sklearn.cluster.MeanShift` and a choice of `kernel`.

    Unlike there, a point belongs to the mode that it climbs to. Only if no seed reaches that mode
    does it get the nearest. `n_jobs` changes nothing, since every core is used.

    It follows Cheng (TPAMI 1995).

    Examples:
        >>> from segshift.estimators import MeanShift
        >>> MeanShift(bandwidth=1).fit_predict([[0], [0.2], [0.4], [9]]).tolist()
        [0, 0, 0, 1]
    """

    def __init__(
        self,
        *,
        bandwidth: ArrayLike | None = None,
        seeds: ArrayLike | None = None,
        bin_seeding: bool = False,
        min_bin_freq: int = 1,
        cluster_all: bool = True,
        n_jobs: int | None = None,
        max_iter: int = 300,
        kernel: str = "flat",
        exact: bool = False,
    ) -> None:
        self.bandwidth = bandwidth
        self.seeds = seeds
        self.bin_seeding = bin_seeding
        self.min_bin_freq = min_bin_freq
        self.cluster_all = cluster_all
        self.n_jobs = n_jobs
        self.max_iter = max_iter
        self.kernel = kernel
        self.exact = exact

    def _cluster(self, points: Array, weights: ArrayLike | None) -> Clustering:
        require_whole("max_iter", self.max_iter, least=0)
        bandwidth, seeds = self.bandwidth, self.seeds
        if bandwidth is None:
            bandwidth = estimate_bandwidth(_repeated(points, weights)) or None
        if seeds is None and self.bin_seeding and bandwidth is not None:
            if is_auto(bandwidth):
                shared: dict[str, Any] = {
                    "weights": weights,
                    "kernel": self.kernel,
                    "exact": self.exact,
                }
                bandwidth = cluster(points, algo="meanshift", **shared).bandwidth
            sides = checked_bandwidth(np.asarray(bandwidth), points.shape[1])
            seeds = get_bin_seeds(_repeated(points, weights) / sides, 1, self.min_bin_freq) * sides
        result = cluster(
            points,
            algo="meanshift",
            bandwidth=bandwidth,
            weights=weights,
            kernel=self.kernel,
            exact=self.exact,
            seeds=seeds,
            max_steps=self.max_iter + 1,  # scikit-learn counts the steps after the first
        )
        self.n_iter_ = max((result.steps or 0) - 1, min(self.max_iter, 1))
        labels, orphans = result.labels, result.labels < 0
        if orphans.any():
            labels[orphans] = _nearest(result.modes, points[orphans], result.bandwidth)
        if not self.cluster_all:
            offsets = (points - result.modes[labels]) / np.asarray(result.bandwidth)
            labels[np.linalg.norm(offsets, axis=1) > 1] = -1
        return result


class _KernelSeeker(_Seeker):
    def __init__(
        self,
        *,
        bandwidth: ArrayLike | None = None,
        kernel: str = "gaussian",
        min_size: int | None = None,
        exact: bool = False,
    ) -> None:
        self.bandwidth = bandwidth
        self.kernel = kernel
        self.min_size = min_size
        self.exact = exact


class BlurringMeanShift(_KernelSeeker):
    """Blurring mean shift moves the points themselves, and the density with them.

    It follows Cheng (TPAMI 1995).

    Examples:
        >>> from segshift.estimators import BlurringMeanShift
        >>> BlurringMeanShift(bandwidth=1).fit_predict([[0], [0.2], [0.4], [9]]).tolist()
        [0, 0, 0, 1]
    """

    _algo = "blurring"


class ModifiedMeanShift(_KernelSeeker):
    """Modified mean shift ends every step on a sample.

    It follows Aliyari Ghassabeh and Rudzicz (2018).

    Examples:
        >>> from segshift.estimators import ModifiedMeanShift
        >>> ModifiedMeanShift(bandwidth=1).fit_predict([[0], [0.2], [0.4], [9]]).tolist()
        [0, 0, 0, 1]
    """

    _algo = "modified"


class QuickShift(_KernelSeeker):
    """Quick shift links each point to the nearest one of higher density.

    It follows Vedaldi and Soatto (ECCV 2008).

    Examples:
        >>> from segshift.estimators import QuickShift
        >>> QuickShift(bandwidth=1).fit_predict([[0], [0.2], [0.4], [9]]).tolist()
        [0, 0, 0, 1]
    """

    _algo = "quickshift"

    def __init__(
        self,
        *,
        bandwidth: ArrayLike | None = None,
        kernel: str = "gaussian",
        max_distance: float | None = None,
        min_size: int | None = None,
        exact: bool = False,
    ) -> None:
        super().__init__(bandwidth=bandwidth, kernel=kernel, min_size=min_size, exact=exact)
        self.max_distance = max_distance


class MedoidShift(_KernelSeeker):
    """Medoid shift works under any `metric`. `medoid_indices_` are the rows of the modes.

    It follows Sheikh, Khan and Kanade (ICCV 2007).

    Examples:
        >>> from segshift.estimators import MedoidShift
        >>> MedoidShift(bandwidth=1).fit_predict([[0], [0.2], [0.4], [9]]).tolist()
        [0, 0, 0, 1]
    """

    _algo = "medoidshift"

    def __init__(
        self,
        *,
        bandwidth: ArrayLike | None = None,
        kernel: str = "gaussian",
        metric: str = "euclidean",
        neighbors: int | None = None,
        min_size: int | None = None,
        exact: bool = False,
        max_memory: float | None = None,
    ) -> None:
        super().__init__(bandwidth=bandwidth, kernel=kernel, min_size=min_size, exact=exact)
        self.metric = metric
        self.neighbors = neighbors
        self.max_memory = max_memory

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.pairwise = self.metric == "precomputed"
        return tags

    def _cluster(self, points: Array, weights: ArrayLike | None) -> Clustering:
        result = super()._cluster(points, weights)
        self.medoid_indices_ = result.medoids
        return result

    def _nearest_fitted(self, points: Array) -> Array:
        if self.metric in ("euclidean", "geodesic"):
            return super()._nearest_fitted(points)
        if self.metric == "precomputed":
            distances = points[:, self._used]
        else:
            stretch = np.max(self.bandwidth_) / np.asarray(self.bandwidth_)
            fitted = self._points * stretch
            distances = cdist(
                points * stretch, fitted, self.metric, **scale_of(fitted, self.metric)
            )
        closest: Array = distances.argmin(axis=1)
        return closest
