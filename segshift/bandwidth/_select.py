"""`segshift.select_bandwidth` chooses a bandwidth for points, or hands an image to `_images`."""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from segshift._errors import OptionError
from segshift._options import fields_in, require_choice
from segshift._runtime._dask_arrays import in_memory
from segshift._runtime._parallel import Progress, no_progress
from segshift._types import Array, Labels
from segshift.bandwidth._adaptive import (
    JOINT,
    TINY_CLUSTER,
    Adaptation,
    PointCloud,
    adapt,
    make_domains,
    smallest_candidates,
)
from segshift.bandwidth._options import BandwidthChoice, Domains, SelectionOptions, refuse_options
from segshift.bandwidth._sweep import Sample, draw_weighted, printable, rounded, sweep
from segshift.modes._cells import bin_points
from segshift.modes._options import AUTO, CommonSeekerOptions, SeekerOptions
from segshift.modes._points import Problem, checked_problem, distance_matrix
from segshift.modes._seek import require_matrix_room, seek, seek_varying
from segshift.pixels._image import BandChoice, as_image_data, unwrapped
from segshift.segmentation._options import SegmentOptions

if TYPE_CHECKING:
    from segshift.bandwidth._images import ImageSelector

_MOST_COLUMNS = 32  # of a 2-D array that is taken for points without being told

_ADAPTIVE_STEPS = 17
_ADAPTIVE_EXACT = 2000  # points; fewer than for a single run


def select_bandwidth(
    data: ArrayLike,
    *,
    method: str | None = None,
    algo: str | None = None,
    range: ArrayLike | None = None,
    steps: int | None = None,
    domains: Domains | None = None,
    kind: str | None = None,
    weights: ArrayLike | None = None,
    metric: str | None = None,
    neighbors: int | None = None,
    mask: ArrayLike | None = None,
    units: str | None = None,
    features: str | None = None,
    spatial_bandwidth: float | None = None,
    kernel: str | None = None,
    exact: bool = False,
    alpha: float | None = None,
    merge_distance: float | None = None,
    max_distance: float | None = None,
    max_memory: float | None = None,
    bands: Sequence[int] | None = None,
    nodata: float | None = None,
    standardize: bool = False,
) -> BandwidthChoice:
    """Choose a bandwidth by running an algorithm over a range of them.

    Args:
        data: Points as for `cluster`, or an image as for `segment`.
        method: "regions", the default for an image, takes the result that best covers the parts
            that `segment` finds by default. "silhouette", the default for points, takes the
            clusters with the best score (Kumar, Ajani, Das and Mallipeddi, CVPR 2022), and
            "stability" those that last over a wide range (Cheng, TPAMI 1995). "adaptive" gives
            each point its own bandwidths (Bugeau and Pérez, 2007).
        algo: "gridshift" if left out. For "adaptive", "balloon" (the default) or "sample-point".
        range: (low, high), in the units of `bandwidth`; from the data if left out. "adaptive" also
            takes one pair for each domain; for an image they count pixels and 8-bit levels, and
            are (10, 30) if left out.
        steps: The number of bandwidths to try: 14 to 32 if left out, or for "adaptive" 9 for an
            image and 17 for points.
        domains: For "adaptive", the groups of axes that take turns, in order: "x+y,r+g+b",
            [(0, 1), 2], or "joint" for a single one. That is the default for points; an image's is
            "x,y,r,g,b".
        kind: "points" or "image". Only a 2-D array can need it: up to 32 columns it is taken for
            points, and beyond that for an image if it holds unsigned integers of up to 16 bits.
        weights, metric, neighbors: For points, as in `cluster`.
        mask, units, features, spatial_bandwidth, bands, nodata, standardize: For an image, as in
            `segment`.
        kernel, exact, alpha, merge_distance, max_distance, max_memory: As in both.

    Returns:
        The chosen bandwidth, with the candidates that were tried and their scores.

    Examples:
        >>> import segshift
        >>> points = [0, 0.1, 0.2, 5, 5.1, 5.2]
        >>> choice = segshift.select_bandwidth(points)
        >>> segshift.cluster(points, bandwidth=choice.bandwidth).counts.tolist()
        [3, 3]
    """
    selection = SelectionOptions(method=method, range=range, steps=steps, domains=domains)
    shared = {"algo": selection.algo_for(algo), **fields_in(CommonSeekerOptions, locals())}
    of_points = {"weights": weights, "metric": metric, "neighbors": neighbors}
    of_images: dict[str, Any] = {
        "units": units,
        "features": features,
        "spatial_bandwidth": spatial_bandwidth,
        "standardize": standardize or None,
    }
    of_pixels = {"mask": mask, "bands": bands, "nodata": nodata}
    data = np.asanyarray(in_memory(unwrapped(data)))
    if kind is None:
        hints = {"points": of_points, "image": of_pixels | of_images}
        named = [one for one in hints if any(value is not None for value in hints[one].values())]
        kind = _kind_of(data, named)
    require_choice("kind", kind, ("points", "image"))
    if kind == "points":
        refuse_options("points", **of_pixels, **of_images)
        options = SeekerOptions(metric=metric, neighbors=neighbors, **shared)
        return choose(PointSelector(checked_problem(options, data, weights)), selection)

    from segshift.bandwidth._images import ImageSelector
    from segshift.segmentation._features import describe

    refuse_options("an image", **of_points)
    bandwidth = None if selection.is_adaptive else AUTO
    segmenting = SegmentOptions(bandwidth=bandwidth, **of_images, **shared)
    image = as_image_data(data, mask, BandChoice.checked(bands, nodata))
    return choose(ImageSelector(segmenting, describe(segmenting, image)), selection)


def choose(
    selector: "PointSelector | ImageSelector",
    selection: SelectionOptions,
    progress: Progress = no_progress,
) -> BandwidthChoice:
    if not selection.is_adaptive:
        return selector.choose(selection, progress)
    bandwidths, domains, counts, shares = selector.adapt(selection, progress)
    clusters, inner = selector.count(bandwidths), np.zeros(shares.shape, bool)
    inner[:, 1:-1] = True
    return BandwidthChoice(
        bandwidth=float(np.median(bandwidths)),
        clusters=clusters,
        method="adaptive",
        algo=selector.algo,
        candidates=np.array([domain.candidates for domain in domains]),
        cluster_counts=counts,
        scores=shares,
        eligible=inner,
        one_cluster=bool(clusters == 1 == counts.max()),
        # With fewer steps, every choice lies beside an end.
        at_range_end=bool(clusters > 1 and inner[0].sum() > 2 and (shares[:, [1, -2]] > 0.5).any()),
        bandwidths=bandwidths,
        axes=tuple(selector.axes),
        domains=tuple(tuple(selector.axes[axis] for axis in domain.axes) for domain in domains),
    )


def _kind_of(data: Array, named_by_options: list[str]) -> str:
    if data.ndim != 2:
        return "image" if data.ndim > 2 else "points"
    if named_by_options:
        return named_by_options[0]
    if data.shape[1] <= _MOST_COLUMNS:
        return "points"
    if data.dtype.kind in "bu" and data.itemsize <= 2:
        return "image"
    raise OptionError(
        f"An array of shape {data.shape} may be points or a grey image. Say which with `kind`."
    )


class PointSelector:
    """Points are clustered at each candidate bandwidth, and scored on a sample of them."""

    steps = 32

    def __init__(self, problem: Problem, names: Sequence[str] = ()) -> None:
        self._problem = problem
        self.points, self.weights, self.options = problem.points, problem.weights, problem.options
        self.algo = self.options.algo
        self.axes = names or [str(axis) for axis in range(self.points.shape[1])]

    @cached_property
    def sample(self) -> Sample:
        options = self.options
        if options.needs_matrix:  # refuse now what could not be run afterwards
            require_matrix_room(len(bin_points(self.points, self.weights, 0)[1].weights), options)
        rows, weights = draw_weighted(self.weights)
        own = weights * (np.minimum(self._problem.unit, self.weights[rows]) / self.weights[rows])
        if options.metric != "precomputed":
            cell_of_row, (_, weights, _) = bin_points(self.points[rows], weights, 0)
            first = np.unique(cell_of_row, return_index=True)[1]
            rows, own = rows[first], own[first]
        drawn = options.rows_of(self.points, rows)
        distances = distance_matrix(drawn, options.metric or "euclidean", options.neighbors)
        if not (joined := np.isfinite(distances)).all():
            distances[~joined] = 2 * distances.max(where=joined, initial=0) or 1
        return Sample(rows, weights, own, distances)

    def limits(self) -> tuple[float, float]:
        apart = _positive_distances(self.sample.distances)
        return float(apart.min()) / 8, 2 * float(np.quantile(apart, 0.95))

    def partition(self, bandwidth: float) -> tuple[Labels, int]:
        sides = np.full(self.points.shape[1], bandwidth)
        labels = seek(self.points, self.weights, sides, self.options).mode_of_row
        return labels[self.sample.rows], int(np.count_nonzero(np.bincount(labels + 1)[1:]))

    def choose(self, selection: SelectionOptions, progress: Progress) -> BandwidthChoice:
        if selection.method == "regions":
            raise OptionError("`method` regions is for an image. Use silhouette or stability.")
        return sweep(self, selection, progress)

    def adapt(self, selection: SelectionOptions, progress: Progress) -> Adaptation:
        def candidates(axes: list[int], given: tuple[float, float] | None) -> Array:
            low, high = given or self._adaptive_range(axes)
            return printable(np.geomspace(low, high, selection.steps or _ADAPTIVE_STEPS))

        domains = make_domains(selection, self.axes, JOINT, candidates)
        rough = len(self.points) > _ADAPTIVE_EXACT and not self.options.exact
        row_of_point, cells = bin_points(
            self.points, self.weights, smallest_candidates(domains) * rough
        )
        positions = cells.centroids() if rough else cells.indices
        cloud = PointCloud(positions, cells.weights, rough, TINY_CLUSTER * self.weights.mean())
        found = adapt(cloud, domains, self.options, progress)
        bandwidths, usual = found.bandwidths[row_of_point], np.median(found.bandwidths, axis=0)
        return found._replace(bandwidths=self._problem.for_all(bandwidths, usual))

    def count(self, bandwidths: Array) -> int:
        own = self._problem.of_used(bandwidths)
        return len(seek_varying(self.points, self.weights, own, self.options).modes)

    def _adaptive_range(self, axes: list[int]) -> tuple[float, float]:
        """Return a range from half the distance between close points to half that of far ones."""
        distances = distance_matrix(self.points[self.sample.rows][:, axes], "euclidean", None)
        close, far = np.quantile(_positive_distances(distances), [0.01, 0.75]) / 2
        low = np.clip(close, far / 10_000, far / 8)
        return rounded(low, 2), rounded(far, 2)


def choose_for_points(problem: Problem, progress: Progress) -> float:
    return sweep(PointSelector(problem), SelectionOptions(), progress).bandwidth


def adapt_to_points(problem: Problem, progress: Progress) -> Array:
    return PointSelector(problem).adapt(SelectionOptions(method="adaptive"), progress).bandwidths


def _positive_distances(distances: Array) -> Array:
    """Return some of the finite distances above 0, or a single 1 if there is none."""
    some = distances[:: len(distances) // 200 + 1]
    apart: Array = some[(some > 0) & (some < np.inf)]
    return apart if len(apart) else np.ones(1)
