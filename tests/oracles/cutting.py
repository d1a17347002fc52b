"""Slow, obvious versions of what `cut` and `evaluate masks` compute."""

import heapq
import math

import numpy as np


def geodesic_distances(costs, seeds):
    """Dijkstra's algorithm. `costs` lead down, and to the right."""
    best = np.full(seeds.shape, np.inf)
    waiting = [(0.0, y, x) for y, x in np.argwhere(seeds).tolist()]
    while waiting:
        cost, y, x = heapq.heappop(waiting)
        if cost < best[y, x]:
            best[y, x] = cost
            for v, u in (y + 1, x), (y - 1, x), (y, x + 1), (y, x - 1):
                if 0 <= v < seeds.shape[0] and 0 <= u < seeds.shape[1]:
                    step = costs[int(v == y), min(y, v), min(x, u)]
                    heapq.heappush(waiting, (cost + float(step), v, u))
    return best


def boundary_f(mask, truth):
    """Each boundary pixel looks at every one of the other boundary."""
    height, width = mask.shape
    reach = math.ceil(0.008 * math.hypot(height, width))

    def boundary(inside):
        return [
            (y, x)
            for y, x in np.ndindex(height, width)
            if len({*inside[y : y + 2, x : x + 2].flat}) == 2
        ]

    def share(ours, theirs):
        hits = [any(math.dist(one, other) <= reach for other in theirs) for one in ours]
        return np.mean(hits) if hits else 1

    precision, recall = (
        share(boundary(mask), boundary(truth)),
        share(boundary(truth), boundary(mask)),
    )
    return 2 * precision * recall / (precision + recall) if precision + recall else 0
