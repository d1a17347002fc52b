"""Find a function's maxima by multistart blurring mean shift (Cheng, TPAMI 1995, section VI).

Each sample is weighted by the function over the samples' density (equation 43). We start from a
scrambled Halton sequence and weigh by the rise above the lowest value, so the function may be
negative. Blurring stops only near a top, and Nelder-Mead goes the rest.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import minimize
from scipy.stats import qmc

from segshift._errors import InputError, OptionError
from segshift._options import require_positive, require_whole
from segshift._types import Array
from segshift.modes._cells import bin_points
from segshift.modes._density import Density
from segshift.modes._kernels import PROFILES
from segshift.modes._meanshift import has_converged

_PROFILE = PROFILES["truncated-gaussian"]
_MOST_STEPS = 100
# In bandwidths:
_BLUR_SIDE = 1e-3
_SAME_MAXIMUM = 0.05
_PRECISION = 1e-4


@dataclass(frozen=True, eq=False)
class Maxima:
    """The result of `find_maxima` holds k maxima in d dimensions, the highest first.

    Attributes:
        places: (k, d) where they are.
        values: (k,) the function's values there.
        evaluations: How often the function was called.

    Examples:
        >>> import segshift
        >>> found = segshift.find_maxima(lambda x: 5 - (x[0] - 1) ** 2, [(-3, 3)])
        >>> found.places.round(2).tolist(), found.values.round(2).tolist()
        ([[1.0]], [5.0])
    """

    places: Array
    values: Array
    evaluations: int


def find_maxima(
    function: Callable[[Array], float],
    bounds: ArrayLike,
    *,
    bandwidth: float = 0.1,
    samples: int | None = None,
    seed: int = 0,
) -> Maxima:
    """Find the global and the local maxima of a function of a few variables.

    Scattered samples gather on the hills by blurring. Nelder-Mead then takes each group to its top.
    That follows section VI of Cheng (TPAMI 1995). A hill is found only if samples fall on all its
    sides, so a narrow one needs a smaller `bandwidth` and more `samples`.

    Args:
        function: From a (d,) array to a finite number. It is called only within the bounds.
        bounds: (d, 2) the lowest and the highest value of each variable.
        bandwidth: As a share of each variable's range. Of maxima that are closer than about twice
            this, one may be missed.
        samples: How many to start from. By default 100 times d squared.
        seed: For their positions. The same seed gives the same result.

    Returns:
        The positions and values of the maxima, the highest first.

    Examples:
        >>> import numpy as np, segshift
        >>> found = segshift.find_maxima(lambda x: x * np.sin(x), bounds=[(0, 16)], seed=0)
        >>> found.places.round(1).ravel().tolist()
        [14.2, 8.0, 2.0]
    """
    require_positive("bandwidth", bandwidth)
    require_whole("seed", seed, least=0)
    low, high = _checked_bounds(bounds)
    samples = 100 * len(low) ** 2 if samples is None else samples
    require_whole("samples", samples, least=1)
    evaluations = 0

    def position_of(point: Array) -> Array:
        return np.asarray((low + point * bandwidth * (high - low)).clip(low, high))

    def height(point: Array) -> float:
        nonlocal evaluations
        evaluations += 1
        value = np.asarray(function(position_of(point)), np.float64)
        if value.size != 1 or not np.isfinite(value).all():
            position = position_of(point).tolist()
            raise InputError(
                f"The function must give one finite number, not {value} at {position}."
            )
        return float(value.item())

    starts = qmc.Halton(len(low), seed=seed).random(samples) / bandwidth
    tops = [_climb(height, point, 1 / bandwidth) for point in _blur(height, starts)]
    kept: list[tuple[float, Array]] = []
    for value, point in sorted(tops, key=lambda top: -top[0]):
        if all(np.linalg.norm(point - other) > _SAME_MAXIMUM for _, other in kept):
            kept.append((value, point))
    values, points = map(np.array, zip(*kept, strict=True))
    return Maxima(position_of(points), values, evaluations)


def _checked_bounds(bounds: ArrayLike) -> tuple[Array, Array]:
    pairs = np.atleast_2d(np.asarray(bounds, np.float64))
    if pairs.shape[1:] != (2,) or pairs.size == 0:
        raise OptionError("`bounds` must have a pair (low, high) for each variable.")
    if not (np.isfinite(pairs).all() and (pairs[:, 0] < pairs[:, 1]).all()):
        raise OptionError("`bounds` must be finite, with each low below its high.")
    return pairs[:, 0], pairs[:, 1]


def _blur(height: Callable[[Array], float], points: Array) -> Array:
    """Return where the points come to rest. Dividing by density offsets crowding (equation 43)."""
    counts, lowest = np.ones(len(points)), np.inf
    for _ in range(_MOST_STEPS):
        heights = np.array([height(point) for point in points])
        lowest = min(lowest, heights.min())  # weights cannot be negative
        rises = (heights - lowest) / (heights.max() - lowest or 1) + 1e-12
        weights = counts * rises / Density(points, counts, _PROFILE).at(points)
        means = Density(points, weights, _PROFILE).shift(points)[1]
        if has_converged(points, means).all():
            break
        met = bin_points(means, counts, _BLUR_SIDE)[1]
        points, counts = met.centroids(), met.weights
    return points


def _climb(height: Callable[[Array], float], start: Array, side: float) -> tuple[float, Array]:
    """Return the value and position of the nearest maximum. Blurring stops only near it."""

    def point_at(angles: Array) -> Array:
        """Map angles into the bounds. Clipping would flatten the simplex against them."""
        return np.asarray(side * (1 - np.cos(angles)) / 2)

    first, step = np.arccos((1 - 2 * start / side).clip(-1, 1)), 0.5 / max(side, 1)
    options = {
        "initial_simplex": [first, *(first + step * np.eye(len(first)))],
        "xatol": _PRECISION * step,
        "fatol": np.inf,
        "maxfev": 2000 * len(first),
    }
    top = minimize(lambda at: -height(point_at(at)), first, method="Nelder-Mead", options=options)
    return -top.fun, point_at(top.x)
