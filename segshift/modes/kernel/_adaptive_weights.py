"""Mean shift with the weights of Cheng's equation 9: each sample is shared among the centres."""

import numpy as np

from segshift._runtime._jit import kernel
from segshift._runtime._parallel import in_parallel, spans
from segshift._types import Array
from segshift.modes._kernels import Profile, weigh
from segshift.modes.kernel._sums import in_threes, squared_distances

_PAIRS_AT_ONCE = 1 << 22
_FEWEST_AT_ONCE = 1024  # each part has sums of its own for every centre


def adaptive_shift(
    points: Array, weights: Array, profile: Profile, centres: Array, copies: Array
) -> tuple[Array, Array]:
    """The weight that each centre is given, and its mean. A centre stands for `copies` alike."""
    dimensions = points.shape[1]
    padding = (0, 0), (0, in_threes(dimensions) - dimensions)
    padded, columns = np.pad(points, padding), np.pad(centres, padding).T.copy()

    def share(part: slice) -> Array:
        return _share(padded[part], weights[part], profile, profile.is_gaussian, columns, copies)

    step = max(_PAIRS_AT_ONCE // len(centres), _FEWEST_AT_ONCE, len(points) // 64)
    sums = np.sum(in_parallel(share, spans(len(points), step)), axis=0)
    totals = sums[-1]
    means = np.divide(
        sums[:dimensions].T, totals[:, None], centres.copy(), where=totals[:, None] > 0
    )
    return totals, means


@kernel
def _share(
    points: Array, weights: Array, profile: Profile, relative: bool, columns: Array, copies: Array
) -> Array:
    """For each centre, the sums along each axis and then the total weight.

    If `relative`, squared distances count from the nearest centre's. That leaves the Gaussian's
    shares as they are, and keeps them from vanishing on the way to the k-means limit.
    """
    axes, count = columns.shape
    sums, shares = np.zeros((axes + 1, count)), np.empty(count)
    for row in range(len(points)):
        squared_distances(columns, count, points, row, shares)
        if relative:
            least = np.inf
            for i in range(count):
                least = min(least, shares[i])
            for i in range(count):
                shares[i] -= least
        total = weigh(profile, shares, copies, count)
        for axis in range(axes + 1 if total else 0):
            amount = weights[row] / total * (points[row, axis] if axis < axes else 1.0)
            for i in range(count):
                sums[axis, i] += amount * shares[i]
    return sums
