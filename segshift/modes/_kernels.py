"""Define the kernel profiles, the samples that a seeker is given, and what it returns.

On large inputs the seekers take these short cuts:

- The density comes from weighted cells: the finest, from 1/4 to 3/2 of the kernel's width, of which
  there are at most 16,000. The Gaussian is cut off at 4h. For `balloon` these are 8,000 and 3.5h.
- Climbers that come within half a kernel's width go on as one, and under the Gaussian they gather
  momentum. The points of `blurring` merge at a quarter.
- More than 300,000 pixels, or points with one bandwidth, are themselves replaced by cells of 1/8 to
  1/2 of a bandwidth.
- `quickshift` with a window of up to 32 pixels' radius runs on the pixel lattice, where only the
  Gaussian's cut approximates.
"""

import math
from typing import NamedTuple

import numpy as np

from segshift._errors import too_small_bandwidth
from segshift._runtime._jit import inner_kernel, lean_vector_kernel
from segshift._types import Array, Labels

# Squared distances within this factor count as equal, so that rounding decides no tie.
TIE = 1 + 1e-9

_GAUSSIAN_REACH = 8.6  # its weight is below 1e-16 from here on
_NEAR_REACH = 4.0  # and here 1/3000


class Profile(NamedTuple):
    """A kernel profile weighs a sample by its distance r, in bandwidths.

    Up to `reach` it is exp(-decay r²) - floor if there is a decay, or else (1 - r²)^power.
    """

    power: int = 0
    decay: float = 0.0
    floor: float = 0.0
    reach: float = 1.0

    @property
    def is_gaussian(self) -> bool:
        return self.reach > 1

    @property
    def width(self) -> float:
        """Return the kernel's rough standard deviation, in bandwidths."""
        return 1.0 if self.is_gaussian else 0.5

    def shortened(self) -> "Profile":
        """Return the profile without the Gaussian's far tail, which is an approximation."""
        return self._replace(reach=min(self.reach, _NEAR_REACH))

    def shadow(self) -> "Profile":
        """Return the kernel of the density that this one's mean shift climbs (Cheng, Theorem 1)."""
        if not self.decay:
            return self._replace(power=self.power + 1)
        return self if self.is_gaussian else self._replace(floor=math.exp(-self.decay))


PROFILES = {
    "flat": Profile(),
    "gaussian": Profile(decay=0.5, reach=_GAUSSIAN_REACH),
    "truncated-gaussian": Profile(decay=1.0),
    "epanechnikov": Profile(power=1),
    "biweight": Profile(power=2),
}


@lean_vector_kernel
def weigh(profile: Profile, squares: Array, weights: Array, count: int) -> float:
    """Replace the first `count` squared distances by kernel times weight, and return their sum."""
    power, decay, floor, reach = profile
    limit, total = reach * reach * TIE, 0.0
    if decay:
        for i in range(count):
            value = (_falling_exponential(decay * squares[i]) - floor) * weights[i]
            squares[i] = value = value if squares[i] <= limit else 0.0
            total += value
    else:
        for i in range(count):
            base = max(1 - squares[i], 0.0)
            value = (base if power > 0 else 1.0) * (base if power > 1 else 1.0)
            value *= (base if power > 2 else 1.0) * weights[i]
            squares[i] = value = value if squares[i] <= limit else 0.0
            total += value
    return total


@inner_kernel
def _falling_exponential(x: float) -> float:
    """Return exp(-x) within 1e-13, as the 64th power of a Taylor series, which vectorises."""
    y = min(x, 40.0) * (-1 / 64)
    high = 1 / 24 + y * (1 / 120 + y * (1 / 720 + y * (1 / 5040 + y * (1 / 40320))))
    value = 1 + y * (1 + y * (1 / 2 + y * (1 / 6 + y * high)))
    for _ in range(6):
        value *= value
    return value


class Space(NamedTuple):
    """A space scales coordinates so that the bandwidth is 1 along every axis."""

    origin: Array
    bandwidth: Array

    @classmethod
    def around(cls, points: Array, bandwidth: Array) -> "Space":
        """Return a space centred amid the points, which keeps the digits of, say, time stamps."""
        some = np.sort(points[:: len(points) // 32 + 1], axis=0)
        return cls(some[len(some) // 2].astype(np.float64), bandwidth)

    def enter(self, points: Array) -> Array:
        with np.errstate(over="ignore"):
            scaled: Array = (points - self.origin) / self.bandwidth
        if not np.isfinite(scaled).all():
            raise too_small_bandwidth()
        return scaled

    def leave(self, scaled: Array) -> Array:
        points: Array = scaled * self.bandwidth + self.origin
        return points


class Samples(NamedTuple):
    """Samples are distinct weighted points in a `Space`, with the kernel that weighs them."""

    points: Array  # (n, d)
    weights: Array  # (n,) above 0, with a sum of at most 1
    profile: Profile
    exact: bool  # whether speed-ups that approximate are ruled out
    seeds: Array | None = None


class Found(NamedTuple):
    mode_of_row: Labels  # -1 for none
    modes: Array  # (k, d)
    steps: int | None = None
    medoids: Array | None = None  # (k,) the row that each mode is, if modes are samples
