"""A bandwidth for each point and domain: Algorithm 4 of Bugeau and Pérez, INRIA report, 2007."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from segshift._runtime._parallel import Progress
from segshift._types import Array, Labels
from segshift.bandwidth._domains import Domain
from segshift.modes._cells import add_up, gather
from segshift.modes._kernels import Space
from segshift.modes._options import SeekerOptions
from segshift.modes._seek import seek_varying

HANDFUL = 9.5  # points; so small a cluster is stable by chance

# Added to each variance, in squared smallest candidates: that of a cell with this side.
_LEAST_VARIANCE = 1 / 12
_FARTHEST = 1e12  # in smallest candidates; beyond it, rounding would swamp the variances
_CLOSE_SCALES = 3  # as a factor
_DIGITS = 9  # divergences that differ only beyond these are equal


class Cloud(NamedTuple):
    """The points, or the cells that stand for them."""

    points: Array
    weights: Array
    rough: bool  # whether they are cells
    least_weight: float  # of a cluster whose stability means something


class Adaptation(NamedTuple):
    bandwidths: Array  # with the axes last
    domains: list[Domain]
    cluster_counts: Array  # (domains, steps)
    shares: Array  # (domains, steps) of the weight that chose each candidate


class _Laws(NamedTuple):
    """The normal laws of a partition's clusters, within one domain."""

    labels: Labels
    means: Array  # (k, d)
    covariances: Array  # (k, d, d)
    trivial: Array  # (k,) whether it is a handful of points, or nearly all


def adapt(
    cloud: Cloud, domains: list[Domain], options: SeekerOptions, progress: Progress
) -> Adaptation:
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
            laws: list[_Laws] = []
            divergences, trivial = [], []
            for candidate in candidates:
                bandwidths[:, axes] = candidate
                labels = seek_varying(points, weights, bandwidths, options, rough).mode_of_row
                laws = [*laws[-2:], _fit(values, labels, cloud)]
                counts.append(len(laws[-1].means))
                if len(laws) == 3:
                    divergences.append(_divergences(laws))
                    trivial.append(laws[1].trivial[laws[1].labels])
                advance()
            best = 1 + _most_stable(np.array(divergences), np.array(trivial), candidates)
            bandwidths[:, axes] = candidates[best, None]
            shares.append(np.bincount(best, weights, len(candidates)) / weights.sum())
    return Adaptation(bandwidths, domains, np.reshape(counts, (len(domains), -1)), np.array(shares))


def _most_stable(divergences: Array, trivial: Array, candidates: Array) -> Array:
    """Each point's best inner scale; of equals, the finest.

    Three close scales can agree by chance, so among those the neighbours' divergences come first.
    """
    padded = np.pad(divergences.round(_DIGITS), [(1, 1), (0, 0)], "edge")
    around = (padded[:-2] + padded[2:]) * (candidates[2] < _CLOSE_SCALES * candidates[0])
    best: Array = np.lexsort((around, padded[1:-1], trivial), axis=0)[0]
    return best


def _fit(values: Array, labels: Labels, cloud: Cloud) -> _Laws:
    """Equations 30 and 31."""
    weights, count, dimensions = cloud.weights, labels.max() + 1, values.shape[1]
    totals, sums = add_up(labels, count, weights, np.ascontiguousarray(values * weights[:, None]))
    means = sums / totals[:, None]
    products = _outer(values - means[labels]).reshape(len(values), -1) * weights[:, None]
    covariances = add_up(labels, count, weights, products)[1] / totals[:, None]
    covariances = covariances.reshape(count, dimensions, dimensions)
    trivial = np.minimum(totals, totals.sum() - totals) < cloud.least_weight
    return _Laws(labels, means, covariances + _LEAST_VARIANCE * np.eye(dimensions), trivial)


def _divergences(laws: list[_Laws]) -> Array:
    """For each point, the Jensen-Shannon divergence of its clusters' laws (equation 26)."""
    clusters = np.column_stack([law.labels for law in laws]).astype(np.float64)
    history_of_point, cells = gather(clusters, np.ones(len(clusters)), 0)
    pairs = list(zip(laws, cells.indices.T.astype(np.intp), strict=True))
    means = np.array([law.means[rows] for law, rows in pairs])
    covariances = np.array([law.covariances[rows] for law, rows in pairs])

    spreads = np.linalg.slogdet(covariances.mean(axis=0))[1]
    spreads -= np.linalg.slogdet(covariances)[1].mean(axis=0)
    scatter = _outer(means - means.mean(axis=0)).sum(axis=0)
    shifts = np.linalg.solve(covariances.sum(axis=0), scatter).trace(axis1=1, axis2=2)
    divergences: Array = ((spreads + shifts) / 2)[history_of_point]
    return divergences


def _outer(vectors: Array) -> Array:
    products: Array = vectors[..., None] * vectors[..., None, :]
    return products
