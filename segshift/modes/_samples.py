"""What a seeker that works on samples is given, and what every seeker returns."""

from typing import NamedTuple

import numpy as np

from segshift._errors import too_small_bandwidth
from segshift._types import Array, Labels
from segshift.modes._kernels import Profile


class Space(NamedTuple):
    """Coordinates in which the bandwidth is 1 along every axis."""

    origin: Array
    bandwidth: Array

    @classmethod
    def around(cls, points: Array, bandwidth: Array) -> "Space":
        """An origin amid the points keeps the digits of values such as time stamps."""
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
    """Distinct weighted points in a `Space`."""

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
