"""Choosing a bandwidth for points."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from segshift._errors import OptionError
from segshift._runtime._parallel import Progress
from segshift._types import Array, Labels
from segshift.bandwidth._adaptive import HANDFUL, Adaptation, Cloud, adapt
from segshift.bandwidth._choice import BandwidthChoice
from segshift.bandwidth._domains import JOINT, lay_domains, smallest_candidates
from segshift.bandwidth._options import SelectionOptions
from segshift.bandwidth._sample import Sample, draw_weighted
from segshift.bandwidth._sweep import printable, rounded, sweep
from segshift.modes._cells import gather
from segshift.modes._points import Problem, distance_matrix
from segshift.modes._seek import require_matrix_room, seek, seek_varying

_ADAPTIVE_STEPS = 17
_ADAPTIVE_EXACT = 2000  # points; fewer than for a single run


class PointSubject:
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
            require_matrix_room(len(gather(self.points, self.weights, 0)[1].weights), options)
        rows, weights = draw_weighted(self.weights)
        own = weights * (np.minimum(self._problem.unit, self.weights[rows]) / self.weights[rows])
        if options.metric != "precomputed":
            place, (_, weights, _) = gather(self.points[rows], weights, 0)
            first = np.unique(place, return_index=True)[1]
            rows, own = rows[first], own[first]
        drawn = options.rows_of(self.points, rows)
        distances = distance_matrix(drawn, options.metric or "euclidean", options.neighbors)
        if not (joined := np.isfinite(distances)).all():
            distances[~joined] = 2 * distances.max(where=joined, initial=0) or 1
        return Sample(rows, weights, own, distances)

    def limits(self) -> tuple[float, float]:
        apart = _apart(self.sample.distances)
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

        domains = lay_domains(selection, self.axes, JOINT, candidates)
        rough = len(self.points) > _ADAPTIVE_EXACT and not self.options.exact
        row_of_point, cells = gather(
            self.points, self.weights, smallest_candidates(domains) * rough
        )
        places = cells.centroids() if rough else cells.indices
        cloud = Cloud(places, cells.weights, rough, HANDFUL * self.weights.mean())
        found = adapt(cloud, domains, self.options, progress)
        bandwidths, usual = found.bandwidths[row_of_point], np.median(found.bandwidths, axis=0)
        return found._replace(bandwidths=self._problem.for_all(bandwidths, usual))

    def count(self, bandwidths: Array) -> int:
        own = self._problem.of_used(bandwidths)
        return len(seek_varying(self.points, self.weights, own, self.options).modes)

    def _adaptive_range(self, axes: list[int]) -> tuple[float, float]:
        """From half the distance between close points to half that between far ones."""
        distances = distance_matrix(self.points[self.sample.rows][:, axes], "euclidean", None)
        close, far = np.quantile(_apart(distances), [0.01, 0.75]) / 2
        low = np.clip(close, far / 10_000, far / 8)
        return rounded(low, 2), rounded(far, 2)


def choose_for_points(problem: Problem, progress: Progress) -> float:
    return sweep(PointSubject(problem), SelectionOptions(), progress).bandwidth


def adapt_to_points(problem: Problem, progress: Progress) -> Array:
    return PointSubject(problem).adapt(SelectionOptions(method="adaptive"), progress).bandwidths


def _apart(distances: Array) -> Array:
    """Some of the distances above 0; or 1, if there is none."""
    some = distances[:: len(distances) // 200 + 1]
    apart: Array = some[(some > 0) & (some < np.inf)]
    return apart if len(apart) else np.ones(1)
