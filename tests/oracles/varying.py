"""Bugeau and Pérez's seekers and Algorithm 4, one point at a time. Each seeker returns labels."""

import numpy as np
from scipy.sparse.csgraph import connected_components

from oracles.seekers import kernel_weights


def climb(start, step, unit):
    place = start
    for _ in range(1000):
        before, place = place, step(place)
        if np.linalg.norm((place - before) / unit) < 1e-5:
            break
    return place


def linked(ends, bandwidths):
    smaller = np.minimum(bandwidths[:, None], bandwidths)
    is_close = np.linalg.norm((ends[:, None] - ends) / smaller, axis=2) <= 1
    return connected_components(is_close)[1]


def balloon(points, weights, bandwidths, kernel="gaussian"):
    def end(start, own):
        def step(place):
            pulls = weights * kernel_weights(kernel, np.linalg.norm((points - place) / own, axis=1))
            return pulls @ points / pulls.sum()

        return climb(start, step, own)

    return linked(np.array(list(map(end, points, bandwidths))), bandwidths)


def sample_point(points, weights, bandwidths, kernel="gaussian"):
    def step(place):
        heights = kernel_weights(kernel, np.linalg.norm((points - place) / bandwidths, axis=1))
        pulls = (weights * heights / bandwidths.prod(axis=1))[:, None] / bandwidths**2
        return (pulls * points).sum(axis=0) / pulls.sum(axis=0)

    unit = bandwidths.min(axis=0)
    ends = np.array([climb(start, step, unit) for start in points])
    nearest = np.linalg.norm((ends[:, None] - points) / unit, axis=2).argmin(axis=1)
    return linked(ends, bandwidths[nearest])


def jensen_shannon(laws):
    means, covariances = zip(*laws, strict=True)
    determinants = [np.linalg.det(one) for one in covariances]
    spread = np.log(np.linalg.det(sum(covariances) / 3) / np.prod(determinants) ** (1 / 3))
    centre, inverse = sum(means) / 3, np.linalg.inv(sum(covariances))
    return spread / 2 + sum((mean - centre) @ inverse @ (mean - centre) for mean in means) / 2


def adaptive(points, weights, domains, candidates):
    chosen = np.empty(points.shape)
    for axes, values in zip(domains, candidates, strict=True):
        chosen[:, axes] = np.sqrt(np.mean(values**2))
    for axes, values in zip(domains, candidates, strict=True):
        partitions = []
        for value in values:
            chosen[:, axes] = value
            partitions.append(balloon(points, weights, chosen))
        for row in range(len(points)):
            laws, trivial = [], []
            for labels in partitions:
                inside = labels == labels[row]
                members, loads = points[inside][:, axes], weights[inside]
                covariance = np.cov(members.T, aweights=loads, bias=True)
                floor = np.eye(len(axes)) * values[0] ** 2 / 12
                laws.append((np.average(members, axis=0, weights=loads), covariance + floor))
                trivial.append(min(loads.sum(), weights[~inside].sum()) < 9.5 * weights.mean())
            inner = range(1, len(values) - 1)
            scores = {b: round(jensen_shannon(laws[b - 1 : b + 2]), 9) for b in inner}
            around = {b: scores.get(b - 1, scores[b]) + scores.get(b + 1, scores[b]) for b in inner}
            is_close = values[2] < 3 * values[0]
            ranking = [(trivial[b], scores[b], around[b] * is_close, b) for b in inner]
            chosen[row, axes] = values[min(ranking)[-1]]
    return chosen
