"""What colours alone say of each pixel: how typical it is of the object, and how far from seeds."""

import numpy as np

from segshift._runtime._jit import kernel
from segshift._types import Array, Mask, f32

_CELLS, _CELL_SIDE = 26, 0.25  # along each axis, and in units of the colours' spread
_UNSEEN = 2e-4  # the density that is assumed of a colour that was not seen
LEAST_STEP = 0.02  # what a path pays for a pixel of even colour


def colour_cells(colours: Array) -> Array:
    """The cell of each pixel of three centred planes. The grid's outermost cells stay empty."""
    places = np.clip(colours / _CELL_SIDE + _CELLS / 2, 1, _CELLS - 2).astype(np.int16)
    cells: Array = ((places[0] * _CELLS + places[1]) * _CELLS + places[2]).astype(np.intp)
    return cells


def density(cells: Array, weights: Array) -> Array:
    """Each cell's share of the pixels' weight."""
    counts = np.bincount(cells.ravel(), weights.ravel(), _CELLS**3).astype(np.float32)
    counts /= max(counts.sum(), 1)
    for step in 1, _CELLS, _CELLS**2:  # as in GridShift, a cell counts with its neighbours
        counts[step:-step] += (counts[: -2 * step] + counts[2 * step :]) / 2
    return counts + f32(_UNSEEN)


def step_costs(colours: Array) -> Array:
    """What a path pays from each pixel to the one below, and to the one on its right.

    A change of colour counts as far as it exceeds the usual one, so texture is cheap to cross.
    """
    changes = np.zeros((2, *colours.shape[1:]), np.float32)
    changes[0, :-1] = np.sqrt(np.square(np.diff(colours, axis=1)).sum(axis=0))
    changes[1, :, :-1] = np.sqrt(np.square(np.diff(colours, axis=2)).sum(axis=0))
    costs: Array = np.maximum(changes - changes.mean() / 2, 0) + f32(LEAST_STEP)
    return costs


@kernel
def path_costs(costs: Array, seeds: Mask) -> Array:
    """The cost of the cheapest path from any seed to each pixel: infinite if there is no seed."""
    height, width = seeds.shape
    best = np.empty((height, width), np.float32)
    for y in range(height):
        for x in range(width):
            best[y, x] = 0 if seeds[y, x] else np.inf
    improved = True
    while improved:
        improved = False
        for y in range(height):
            for x in range(width):
                above = best[y - 1, x] + costs[0, y - 1, x] if y else best[y, x]
                left = best[y, x - 1] + costs[1, y, x - 1] if x else best[y, x]
                best[y, x] = min(best[y, x], above, left)
        for y in range(height - 1, -1, -1):
            for x in range(width - 1, -1, -1):
                below = best[y + 1, x] + costs[0, y, x] if y + 1 < height else best[y, x]
                right = best[y, x + 1] + costs[1, y, x] if x + 1 < width else best[y, x]
                if min(below, right) < best[y, x]:
                    best[y, x], improved = min(below, right), True
    return best
