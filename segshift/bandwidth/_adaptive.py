"""Choose a bandwidth for each point and domain (Bugeau and Pérez, INRIA report, 2007)."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from itertools import cycle
from typing import NamedTuple

import numpy as np

from segshift._errors import OptionError
from segshift._runtime._parallel import Progress
from segshift._types import Array, Labels
from segshift.bandwidth._options import Axis, Domains, SelectionOptions
from segshift.modes._cells import add_up, bin_points
from segshift.modes._kernels import Space
from segshift.modes._options import SeekerOptions
from segshift.modes._seek import seek_varying

JOINT = "joint"

TINY_CLUSTER = 9.5  # points; so small a cluster is stable by chance

# Added to each variance, in squared smallest candidates: that of a cell with this side.
_LEAST_VARIANCE = 1 / 12
_FARTHEST = 1e12  # in smallest candidates; beyond it, rounding would swamp the variances
_CLOSE_SCALES = 3  # as a factor
_DIVERGENCE_DIGITS = 9  # divergences that differ only beyond these are equal


class _Domain(NamedTuple):
    """A domain is a group of axes whose bandwidths are chosen together."""

    axes: list[int]
    candidates: Array  # ascending standard deviations


def make_domains(
    options: SelectionOptions,
    names: Sequence[str],
    default: Domains,
    candidates: Callable[[list[int], tuple[float, float] | None], Array],
) -> list[_Domain]:
    """Return the domains. `candidates` spaces out each one's range, which is None if left open."""
    groups = _parse_domains(default if options.domains is None else options.domains, names)
    if len(options.ranges) not in (0, 1, len(groups)):
        raise OptionError(
            f"Give one `range`, or one for each of the {len(groups)} domains, "
            f"not {len(options.ranges)}."
        )
    ranges: Iterable[tuple[float, float] | None] = cycle(options.ranges or [None])
    return [_Domain(axes, candidates(axes, one)) for axes, one in zip(groups, ranges, strict=False)]


def smallest_candidates(domains: list[_Domain]) -> Array:
    """Return the (d,) smallest candidate bandwidth along each axis."""
    smallest = {axis: domain.candidates[0] for domain in domains for axis in domain.axes}
    return np.array([smallest[axis] for axis in sorted(smallest)])


def _parse_domains(domains: Domains, names: Sequence[str]) -> list[list[int]]:
    if isinstance(domains, str):
        if domains == JOINT:
            return [list(range(len(names)))]
        domains = [one if one in names else one.split("+") for one in domains.split(",")]
    listed = [
        one if isinstance(one, Iterable) and not isinstance(one, str) else [one] for one in domains
    ]
    groups = [[_axis_index(axis, names) for axis in axes] for axes in listed]
    used = sorted(axis for group in groups for axis in group)
    if used != list(range(len(names))) or not all(groups):
        raise OptionError(f"`domains` must name each of these once: {', '.join(names)}.")
    return groups


def _axis_index(axis: Axis, names: Sequence[str]) -> int:
    if not isinstance(axis, str):
        return axis
    for spelling in str, str.casefold:
        if spelling(axis.strip()) in (spelt := list(map(spelling, names))):
            return spelt.index(spelling(axis.strip()))
    raise OptionError(f"`domains` names {axis!r}, but the axes are {', '.join(names)}.")


class PointCloud(NamedTuple):
    """A point cloud holds the weighted points, or the cells that stand for them."""

    points: Array
    weights: Array
    rough: bool  # whether they are cells
    least_weight: float  # of a cluster whose stability means something


class Adaptation(NamedTuple):
    bandwidths: Array  # with the axes last
    domains: list[_Domain]
    cluster_counts: Array  # (domains, steps)
    shares: Array  # (domains, steps) of the weight that chose each candidate


class _Gaussians(NamedTuple):
    """One Gaussian models each cluster of a partition, within one domain."""

    labels: Labels
    means: Array  # (k, d)
    covariances: Array  # (k, d, d)
    trivial: Array  # (k,) whether it is a handful of points, or nearly all


def adapt(
    cloud: PointCloud, domains: list[_Domain], options: SeekerOptions, progress: Progress
) -> Adaptation:
    """Give each point its most stable bandwidth, one domain after another (Algorithm 4)."""
    points, weights, rough, _ = cloud
    options = replace(options, algo="balloon", merge_distance=options.merge_distance or 1)
    widest = max(len(domain.axes) for domain in domains)
    options.require_memory(64 * len(points) * widest**2, "smaller `domains`")
    bandwidths, counts, shares = np.empty(points.shape), [], []
    for axes, candidates in domains:  # until its turn, a domain has the mean matrix (equation 29)
        bandwidths[:, axes] = candidates[0] * np.sqrt(np.mean((candidates / candidates[0]) ** 2))

    with progress("Trying bandwidths", sum(len(one.candidates) for one in domains)) as advance:
        for axes, candidates in domains:
            space = Space.around(points[:, axes], candidates[:1])
            values = space.enter(points[:, axes]).clip(-_FARTHEST, _FARTHEST)
            gaussians: list[_Gaussians] = []
            divergences, trivial = [], []
            for candidate in candidates:
                bandwidths[:, axes] = candidate
                labels = seek_varying(points, weights, bandwidths, options, rough).mode_of_row
                gaussians = [*gaussians[-2:], _fit_gaussians(values, labels, cloud)]
                counts.append(len(gaussians[-1].means))
                if len(gaussians) == 3:
                    divergences.append(_divergences(gaussians))
                    trivial.append(gaussians[1].trivial[gaussians[1].labels])
                advance()
            best = 1 + _most_stable(np.array(divergences), np.array(trivial), candidates)
            bandwidths[:, axes] = candidates[best, None]
            shares.append(np.bincount(best, weights, len(candidates)) / weights.sum())
    return Adaptation(bandwidths, domains, np.reshape(counts, (len(domains), -1)), np.array(shares))


def _most_stable(divergences: Array, trivial: Array, candidates: Array) -> Array:
    """Return the index of each point's best inner scale, or of the finest among equals.

    Three close scales can agree by chance, so among those the neighbours' divergences come first.
    """
    padded = np.pad(divergences.round(_DIVERGENCE_DIGITS), [(1, 1), (0, 0)], "edge")
    around = (padded[:-2] + padded[2:]) * (candidates[2] < _CLOSE_SCALES * candidates[0])
    best: Array = np.lexsort((around, padded[1:-1], trivial), axis=0)[0]
    return best


def _fit_gaussians(values: Array, labels: Labels, cloud: PointCloud) -> _Gaussians:
    """Fit a Gaussian to each cluster (equations 30 and 31)."""
    weights, count, dimensions = cloud.weights, labels.max() + 1, values.shape[1]
    totals, sums = add_up(labels, count, weights, np.ascontiguousarray(values * weights[:, None]))
    means = sums / totals[:, None]
    products = _outer(values - means[labels]).reshape(len(values), -1) * weights[:, None]
    covariances = add_up(labels, count, weights, products)[1] / totals[:, None]
    covariances = covariances.reshape(count, dimensions, dimensions)
    trivial = np.minimum(totals, totals.sum() - totals) < cloud.least_weight
    return _Gaussians(labels, means, covariances + _LEAST_VARIANCE * np.eye(dimensions), trivial)


def _divergences(gaussians: list[_Gaussians]) -> Array:
    """Return each point's Jensen-Shannon divergence of its clusters' Gaussians (equation 26)."""
    clusters = np.column_stack([one.labels for one in gaussians]).astype(np.float64)
    history_of_point, cells = bin_points(clusters, np.ones(len(clusters)), 0)
    pairs = list(zip(gaussians, cells.indices.T.astype(np.intp), strict=True))
    means = np.array([one.means[rows] for one, rows in pairs])
    covariances = np.array([one.covariances[rows] for one, rows in pairs])

    spreads = np.linalg.slogdet(covariances.mean(axis=0))[1]
    spreads -= np.linalg.slogdet(covariances)[1].mean(axis=0)
    scatter = _outer(means - means.mean(axis=0)).sum(axis=0)
    shifts = np.linalg.solve(covariances.sum(axis=0), scatter).trace(axis1=1, axis2=2)
    divergences: Array = ((spreads + shifts) / 2)[history_of_point]
    return divergences


def _outer(vectors: Array) -> Array:
    products: Array = vectors[..., None] * vectors[..., None, :]
    return products
