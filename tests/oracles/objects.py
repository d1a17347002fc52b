"""The steps of `objects` and of its score, pixel by pixel and pair by pair."""

import math
from collections import Counter
from itertools import combinations, product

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


def evidence(labels, label, cover, ends, contact, sureness):
    """The totals of one object, in the order of their columns."""
    own, framed, beyond = labels == label, np.pad(labels, 1), np.pad(cover, 1)
    maps = own, *ends.transpose(2, 0, 1), (ends**2).sum(axis=2), cover, contact, sureness
    sides = np.zeros(5)
    for shift in (0, 1), (0, -1), (1, 0), (-1, 0):
        other, outside = (np.roll(one, shift, (0, 1))[1:-1, 1:-1] for one in (framed, beyond))
        free, shared = own & (other == 0), own & (other > 0) & (other != label)
        seen = free, shared, (cover - outside)[free], contact[shared], sureness[free | shared]
        sides += [one.sum() for one in seen]
    return [*(one[own].sum() for one in maps), *sides]


def best_labels(labels, cover, y, x):
    """Those that a point between the pixels may take: more than one if they tie."""

    def spline(gap):
        return 2 / 3 - gap**2 + gap**3 / 2 if gap < 1 else max(2 - gap, 0) ** 3 / 6

    weights, covered, nearest = Counter(), 0, set()
    for row, column in product(range(-4, 9), repeat=2):
        place = tuple(np.clip((row, column), 0, np.subtract(labels.shape, 1)))
        weight = spline(abs(row - y)) * spline(abs(column - x))
        covered += weight * cover[place]
        weights[labels[place]] += weight
        if -1 < row - y <= 1 and -1 < column - x <= 1:
            nearest.add(labels[place])
    if len(nearest) == 1:
        return nearest
    most = max(weights[one] for one in nearest - {0})
    best = {one for one in nearest - {0} if weights[one] > most - 1e-9}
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
