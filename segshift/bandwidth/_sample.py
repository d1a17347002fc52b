"""The few points on which an outcome is judged, so that no score is quadratic in the data."""

from typing import NamedTuple

import numpy as np

from segshift._types import Array, Labels

_SIZE = 1500
_LEAST_RUNNER_UP = 1 / 15  # of the largest cluster; anything smaller counts as outliers
_FEW_CLUSTERS = 20


class Sample(NamedTuple):
    rows: Array  # (m,) their places in the data
    weights: Array  # (m,)
    own: Array  # (m,) the part of a weight that is the point itself; the rest is its copies
    distances: Array  # (m, m) finite

    def is_split(self, labels: Labels) -> bool:
        """Whether there is more than one cluster and a few outliers."""
        sizes = np.sort(np.bincount(labels, self.weights))
        return len(sizes) > 1 and bool(sizes[-2] >= _LEAST_RUNNER_UP * sizes[-1])

    def is_divisible(self, labels: Labels) -> bool:
        """Whether some cluster holds points that differ, so that a finer result is possible."""
        return bool(self.distances.any(where=labels[:, None] == labels))

    def is_shattered(self, labels: Labels) -> bool:
        """Whether the clusters are little more than single points."""
        points = (self.weights / self.own).sum()
        most = min(max(len(labels) / 4, _FEW_CLUSTERS), max(points * 3 / 4, 1))
        return bool(labels.max() + 1 > most)


def draw_evenly(count: int, size: int = _SIZE) -> Array:
    """A seeded choice of rows, ascending."""
    return np.sort(np.random.default_rng(0).choice(count, min(count, size), replace=False))


def draw_weighted(weights: Array) -> tuple[Array, Array]:
    """Rows, and the weights with which they stand for all."""
    if len(weights) <= _SIZE or not np.ptp(weights):
        rows = draw_evenly(len(weights))
        return rows, weights[rows]
    drawn = np.random.default_rng(0).choice(len(weights), _SIZE, p=weights / weights.sum())
    rows, repeats = np.unique(drawn, return_counts=True)
    return rows, repeats / _SIZE


def draw_heavy(weights: Array, size: int) -> tuple[Array, Array]:
    """All the heavy rows, and light ones at even steps of weight, which stand for the rest."""
    falling = np.sort(weights)[::-1]
    steps = falling[::-1].cumsum()[::-1][:size] / np.arange(size, 0, -1)
    step = steps[np.argmax(falling[:size] <= steps)]
    marks = np.floor(np.minimum(weights / step, 1).cumsum() + 0.5)
    rows = np.flatnonzero(np.diff(marks, prepend=0))
    return rows, np.maximum(weights[rows], step)
