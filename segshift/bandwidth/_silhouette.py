"""The bandwidth whose clusters have the best silhouette score (GridShift paper, section 4.1)."""

from dataclasses import replace

import numpy as np

from segshift._errors import InputError
from segshift._types import Array, Labels
from segshift.modes._cells import gather
from segshift.modes._distances import distance_matrix
from segshift.modes._options import SeekerOptions
from segshift.modes._seek import require_matrix_room, seek

_SAMPLE = 1500  # points that are scored; the seekers with a kernel also run on these alone
_CANDIDATES = 2.0 ** -(np.arange(65) / 8)  # times the mean distance; with a kernel, every other
_LARGEST_SHARE = 0.95  # beyond this, a few outliers have merely split off
_SMALLEST_MEAN_SIZE = 4


def choose_bandwidth(points: Array, weights: Array, options: SeekerOptions) -> float:
    """Of three digits, so that it can be printed. Without any clusters, it is the largest tried."""
    if options.needs_matrix:  # refuse now what could not be run afterwards
        require_matrix_room(len(gather(points, weights, 0)[1].weights), options)
    sample, sample_weights = _draw(points, weights, options)
    drawn = options.rows_of(points, sample)
    distances = distance_matrix(drawn, options.metric or "euclidean", options.neighbors)
    joined = np.isfinite(distances)
    scale = distances.mean(where=joined) or 1.0
    scored = np.where(joined, distances, 2 * distances.max(where=joined, initial=scale))
    if options.needs_matrix:
        drawn, options = distances, replace(options, metric="precomputed", neighbors=None)

    def labels_at(bandwidth: float) -> Labels:
        sides = np.full(points.shape[1], bandwidth)
        if options.seeker.cell_side:  # quick; and a sample would lack the points that link cells
            return seek(points, weights, sides, options).mode_of_row[sample]
        return seek(drawn, sample_weights, sides, options).mode_of_row

    scores: dict[float, float] = {}
    for share in _CANDIDATES[:: 1 if options.seeker.cell_side else 2]:
        bandwidth = float(f"{scale * share:.3g}")
        try:
            labels = np.unique(labels_at(bandwidth), return_inverse=True)[1]
        except InputError:  # no seed is in reach any more
            if not scores:
                raise
            break
        sizes = np.bincount(labels, sample_weights)
        is_split = sizes.max() <= _LARGEST_SHARE * sizes.sum()
        scores[bandwidth] = silhouette(scored, labels, sample_weights) if is_split else -1.0
        if is_split and len(sizes) * _SMALLEST_MEAN_SIZE > len(labels):
            break
    top = max(scores.values())
    best = [bandwidth for bandwidth, score in scores.items() if score == top]
    return best[len(best) // 2 if top > -1 else 0]


def silhouette(distances: Array, labels: Array, weights: Array) -> float:
    """The weighted mean score of clusters numbered from 0. A point alone in its cluster has 0."""
    rows = np.arange(len(labels))
    members = np.zeros((len(labels), labels.max() + 1))
    members[rows, labels] = weights
    totals, sizes = distances @ members, members.sum(axis=0)
    others = sizes[labels] - weights
    within = totals[rows, labels] / np.where(others > 0, others, np.inf)
    totals[rows, labels] = np.inf
    between = (totals / sizes).min(axis=1)
    larger = np.maximum(within, between)
    scores = (between - within) / np.where((others > 0) & (larger > 0), larger, np.inf)
    return float(np.average(scores, weights=weights))


def _draw(points: Array, weights: Array, options: SeekerOptions) -> tuple[Array, Array]:
    """The rows of a seeded sample of distinct points, and their weights."""
    rows = np.arange(min(len(points), _SAMPLE))
    if len(points) > _SAMPLE:
        drawn = np.random.default_rng(0).choice(len(points), _SAMPLE, p=weights / weights.sum())
        rows, repeats = np.unique(drawn, return_counts=True)
        weights = repeats / _SAMPLE
    if options.metric == "precomputed":
        return rows, weights
    place, cells = gather(points[rows], weights, 0)
    return rows[np.unique(place, return_index=True)[1]], cells.weights
