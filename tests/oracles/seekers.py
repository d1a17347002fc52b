"""The seekers with a kernel, as their papers print them. Each returns every point's mode."""

import numpy as np
from scipy.spatial.distance import cdist


def kernel_weights(kernel, distances):
    """For distances in bandwidths."""
    inside, squares = distances <= 1, np.minimum(distances, 1e9) ** 2
    return {
        "flat": inside * 1.0,
        "gaussian": np.exp(-squares / 2),
        "truncated-gaussian": inside * np.exp(-squares),
        "epanechnikov": inside * (1 - squares),
        "biweight": inside * (1 - squares) ** 2,
    }[kernel]


def sample_means(places, points, weights, kernel):
    pulls = kernel_weights(kernel, cdist(places, points)) * weights
    return pulls.sum(axis=1), pulls @ points / pulls.sum(axis=1, keepdims=True)


def merged(ends, heights, distance):
    """Each end replaced by the first within `distance`, highest first, that is not replaced."""
    kept, modes = [], np.empty_like(ends)
    for row in sorted(range(len(ends)), key=lambda i: (heights[i], *ends[i]), reverse=True):
        near = [mode for mode in kept if np.linalg.norm(mode - ends[row]) <= distance]
        modes[row] = near[0] if near else ends[row]
        kept += [] if near else [ends[row]]
    return modes


def first_least(scores):
    return (scores <= scores.min(axis=1, keepdims=True) * (1 + 1e-9)).argmax(axis=1)


def last_of(successors):
    rows = np.arange(len(successors))
    for _ in range(len(successors) - 1):
        rows = successors[rows]
    assert (successors[rows] == rows).all()  # n - 1 steps suffice
    return rows


def meanshift(points, weights, kernel):
    ends, heights = points.copy(), np.empty(len(points))
    for row in range(len(points)):
        for _ in range(1000):
            before = ends[row].copy()
            (heights[row],), (ends[row],) = sample_means([before], points, weights, kernel)
            if np.linalg.norm(ends[row] - before) < 1e-5:
                break
    return merged(ends, heights, 0.1 if kernel == "gaussian" else 1)


def adaptive_centres(points, weights, kernel, centres, steps):
    """Cheng's equations 8 and 9."""
    for _ in range(steps):
        shared = weights / kernel_weights(kernel, cdist(points, centres)).sum(axis=1)
        centres = sample_means(centres, points, shared, kernel)[1]
    return centres


def blurring(points, weights, kernel):
    for _ in range(1000):
        if kernel == "gaussian":
            places, place = np.unique(merged(points, weights, 1e-6), axis=0, return_inverse=True)
            loads = np.bincount(place, weights)
            heavier = np.where(loads[:, None] < loads, cdist(places, places), np.inf)
            is_near = heavier.min(axis=1) <= 2
            if loads[is_near].sum() <= 0.01 * loads.sum():
                hosts = np.where(is_near, heavier.argmin(axis=1), range(len(places)))
                return places[last_of(hosts)][place]
        before, points = points, sample_means(points, points, weights, kernel)[1]
        if np.linalg.norm(points - before, axis=1).max() < 1e-5:
            break
    return merged(points, weights, 1e-4)


def modified(points, weights, kernel):
    heights, means = sample_means(points, points, weights, kernel)
    ends = last_of(first_least(cdist(means, points, "sqeuclidean")))
    return merged(points[ends], heights[ends], 1)


def medoids(distances, weights, kernel):
    """Figure 3, without the short cut of weighted modes. Returns each point's medoid's row."""
    rows = np.arange(len(distances))
    while True:
        present = np.unique(rows)
        scores = kernel_weights(kernel, distances[np.ix_(present, rows)]) * weights
        scores = scores @ np.minimum(distances[np.ix_(rows, present)], 1e9) ** 2
        moved = present[last_of(first_least(scores))][np.searchsorted(present, rows)]
        if (moved == rows).all():
            return rows
        rows = moved


def medoidshift(points, weights, kernel):
    return points[medoids(cdist(points, points), weights, kernel)]


def quickshift(points, weights, kernel):
    heights = np.round(sample_means(points, points, weights, kernel)[0], 9)
    rank = np.argsort(np.argsort(-heights, kind="stable"))
    distances = np.where(rank[:, None] > rank, cdist(points, points), np.inf)
    has_parent = distances.min(axis=1) <= (2 if kernel == "gaussian" else 1)
    return points[last_of(np.where(has_parent, distances.argmin(axis=1), range(len(points))))]
