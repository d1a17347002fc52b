"""The silhouette score, by which the GridShift paper chooses its bandwidth (section 4.1)."""

import numpy as np
from scipy.sparse import csr_array

from segshift._types import Array, Labels
from segshift.bandwidth._sample import Sample


def silhouettes(sample: Sample, outcomes: Array, step: float) -> Array:
    return np.array([silhouette(sample, labels) for labels in outcomes])


def silhouette(sample: Sample, labels: Labels) -> float:
    """The weighted mean score of clusters numbered from 0. One cluster, or a lone point, has 0."""
    if not labels.any():
        return 0.0
    points, sizes = np.arange(len(labels)), np.bincount(labels, sample.weights)
    totals = csr_array((sample.weights, (labels, points))) @ sample.distances
    others = sizes[labels] - sample.own
    within = totals[labels, points] / np.where(others > 0, others, np.inf)
    totals[labels, points] = np.inf
    between = (totals / sizes[:, None]).min(axis=0)
    larger = np.maximum(within, between)
    scores = (between - within) / np.where((others > 0) & (larger > 0), larger, np.inf)
    return float(np.average(scores, weights=sample.weights))
