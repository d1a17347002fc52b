"""The steps of `objects` and of its score, pixel by pixel and pair by pair."""

import math
from collections import Counter
from itertools import combinations

import numpy as np


def endpoints(votes, hops, unit):
    """For each (row, column) that is inside, the x and y at which it ends up."""
    inside = set(map(tuple, np.argwhere(votes[0] > 0).tolist()))

    def follow(place, left):
        x, y = np.add(place[::-1], unit * votes[1:3, *place].astype(float))
        reached = math.floor(y + 0.5), math.floor(x + 0.5)
        return follow(reached, left - 1) if left > 1 and reached in inside else (x, y)

    return {place: follow(place, hops) for place in sorted(inside)}


def seams(labels, contact):
    """For every two pixels side by side in different components: their rows, and the mean."""
    found = []
    for here, there in combinations(np.ndindex(labels.shape), 2):
        low, high = sorted([labels[here], labels[there]])
        if math.dist(here, there) == 1 and 0 < low < high:
            found.append((low - 1, high - 1, (contact[here] + contact[there]) / 2))
    return found


def best_labels(labels, cover, y, x):
    """Those that a point between the pixels may take: more than one if they tie."""
    y, x = (np.clip(one, 0, side - 1) for one, side in zip((y, x), labels.shape, strict=True))
    weights, covered = Counter(), 0
    for (row, column), label in np.ndenumerate(labels):
        weight = max(0, 1 - abs(row - y)) * max(0, 1 - abs(column - x))
        covered += weight * cover[row, column]
        if label and weight:
            weights[label] += weight
    best = {one for one in weights if weights[one] > max(weights.values()) - 1e-9} or {0}
    return best | {0} if abs(covered - 0.5) < 1e-6 else best if covered > 0.5 else {0}


def average_precision(labels, truth, percent):
    ours, theirs = ([one == n for n in np.unique(one) if n] for one in (labels, truth))
    total, matched = len(ours) + len(theirs), 0
    for found in ours:
        for place, true in enumerate(theirs):
            if 100 * (found & true).sum() >= percent * (found | true).sum():
                matched += 1
                del theirs[place]
                break
    return matched / (total - matched) if total else 1
