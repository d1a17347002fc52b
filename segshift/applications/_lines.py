"""Find straight lines by mean shift in a Hough parameter space (Cheng, TPAMI 1995, Example 8).

Each pair of points votes for the line through them. A line is coded by its two crossings of a
circle around the points, as arc lengths.

Where there are more than 200,000 pairs, so many are drawn. The modes are taken from the highest,
fitted by least squares, and kept if enough pixels support them.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import ArrayLike
from scipy.stats import binom

from segshift._errors import InputError
from segshift._options import require_positive, require_whole
from segshift._types import Array, Labels
from segshift.api._cluster import cluster
from segshift.modes._cells import bin_points
from segshift.modes._meanshift import density
from segshift.modes._points import checked_points, labels_from_order

_MOST_PAIRS = 200_000
_VOTE_CELL = 0.1  # in bandwidths
_MOST_CANDIDATES = 500
_OUTLIER_REACH = 2.5  # in tolerances
_FALSE_ALARM_RATE = 1e-3  # that scattered points give a line


@dataclass(frozen=True, eq=False)
class Lines:
    """The result of `find_lines` holds k lines among n points, numbered from 0, most points first.

    Attributes:
        ends: (k, 2, 2) the two ends of the stretch that each line's points cover, as (x, y).
        labels: (n,) each point's line, or -1.
        counts: (k,) the number of points on each line.

    Examples:
        >>> import segshift
        >>> lines = segshift.find_lines([(x, 7) for x in range(40)])
        >>> lines.ends.shape, lines.counts.tolist()
        ((1, 2, 2), [40])
    """

    ends: Array
    labels: Labels
    counts: Array


def find_lines(
    points: ArrayLike,
    *,
    bandwidth: float = 10,
    tolerance: float = 1.5,
    min_points: int | None = None,
) -> Lines:
    """Find the straight lines among noisy edge pixels (Cheng, TPAMI 1995, Example 8).

    Args:
        points: (n, 2) the pixels' x and y. Of an edge map, `np.argwhere(edges)[:, ::-1]`.
        bandwidth: In pixels. Lines that run closer than about this count as one.
        tolerance: How many pixels a point may lie from its line.
        min_points: The fewest on a line. By default, more than scattered points would put there.
            A photograph's edges are not scattered, so there set it, or take the first few lines.

    Returns:
        The ends of each line, and the line that each point lies on.

    Examples:
        >>> import segshift
        >>> cross = [(x, 20) for x in range(60)] + [(30, y) for y in range(60)]
        >>> len(segshift.find_lines(cross).counts)
        2
    """
    require_positive("bandwidth", bandwidth)
    require_positive("tolerance", tolerance)
    if min_points is not None:
        require_whole("min_points", min_points, least=2)
    given = checked_points(points) if np.size(points) else np.empty((0, 2))
    if given.shape[1] != 2:
        raise InputError(f"Points must have two columns, x and y, not {given.shape[1]}.")

    @cache
    def needed(count: int) -> float:
        return min_points or _beyond_chance(count, np.ptp(given, axis=0), tolerance)

    labels, ends = np.full(len(given), -1, np.int32), list[Array]()
    is_clear = np.ones(len(given), bool)  # of every line so far, whose strays must not form another
    for candidate in _candidates(given, bandwidth):
        position, normal = _fit(given[is_clear], *candidate, tolerance)
        gaps = np.abs((given - position) @ normal)
        is_near = gaps <= tolerance
        if np.count_nonzero(is_near & is_clear) >= needed(np.count_nonzero(is_clear)):
            is_near &= labels < 0
            labels[is_near] = len(ends)
            ends.append(_ends(given[is_near], position, normal))
            is_clear &= gaps > _OUTLIER_REACH * tolerance
    counts = np.bincount(labels[labels >= 0])
    order = np.argsort(-counts, kind="stable")
    numbers = labels_from_order(order, len(order))
    return Lines(np.reshape(ends, (-1, 2, 2))[order], numbers[labels], counts[order])


def _candidates(points: Array, bandwidth: float) -> list[tuple[Array, Array]]:
    """Return a point on the line and its normal for each mode of the votes, the highest first."""
    if len(points) < 2 or not np.ptp(points, axis=0).any():
        return []
    centre = (points.min(axis=0) + points.max(axis=0)) / 2
    radius = np.hypot(*(points - centre).T).max() + bandwidth
    votes = _wrapped(radius * _crossings((points - centre) / radius), 2 * np.pi * radius, bandwidth)
    cells = bin_points(votes, np.ones(len(votes)), _VOTE_CELL * bandwidth)[1]
    positions, weights, kernel = cells.centroids(), cells.weights, "truncated-gaussian"
    modes = cluster(
        positions, algo="meanshift", bandwidth=bandwidth, weights=weights, kernel=kernel
    ).modes
    heights = density(positions, modes, bandwidth=bandwidth, weights=weights, kernel=kernel)
    first, second = modes[np.argsort(-heights, kind="stable")[:_MOST_CANDIDATES]].T / radius
    normals = np.column_stack([np.cos((first + second) / 2), np.sin((first + second) / 2)])
    feet = centre + radius * np.cos((second - first) / 2)[:, None] * normals
    return list(zip(feet, normals, strict=True))


def _crossings(points: Array) -> Array:
    """Return for pairs of points the (m, 2) angles at which their line crosses the unit circle."""
    if len(points) * (len(points) - 1) <= 2 * _MOST_PAIRS:
        first, second = points[np.array(np.triu_indices(len(points), 1))]
    else:
        first, second = points[
            np.random.default_rng(0).integers(len(points), size=(2, _MOST_PAIRS))
        ]
    is_pair = (first != second).any(axis=1)
    (x, y), (dx, dy) = first[is_pair].T, (second - first)[is_pair].T
    normal = np.arctan2(dx, -dy)
    half = np.arccos((x * np.cos(normal) + y * np.sin(normal)).clip(-1, 1))
    return np.sort(np.column_stack([normal - half, normal + half]) % (2 * np.pi), axis=1)


def _wrapped(votes: Array, circumference: float, bandwidth: float) -> Array:
    """Return the votes with copies beyond the circle's seam, so that no mode is cut in two."""
    early = votes[votes[:, 0] < 2 * bandwidth, ::-1] + np.array([0, circumference])
    late = votes[votes[:, 1] > circumference - 2 * bandwidth, ::-1] - np.array([circumference, 0])
    return np.vstack([votes, early, late])


def _fit(points: Array, position: Array, normal: Array, tolerance: float) -> tuple[Array, Array]:
    """Refit the line to its inliers by total least squares; return a point on it and its normal."""
    for reach in 2, 1.5, 1, 1:
        near = points[np.abs((points - position) @ normal) <= reach * tolerance]
        if len(near) >= 2:
            position, normal = near.mean(axis=0), np.linalg.eigh(np.cov(near.T))[1][:, 0]
    return position, normal


def _ends(points: Array, position: Array, normal: Array) -> Array:
    """Return the line's (2, 2) ends: the left one first, or of a steep line the upper one."""
    direction = np.array([normal[1], -normal[0]])
    direction *= np.sign(direction[np.abs(direction).argmax()])
    along = (points - position) @ direction
    return np.asarray(position + np.outer([along.min(), along.max()], direction))


def _beyond_chance(count: int, sides: Array, tolerance: float) -> float:
    """Return how many of `count` points, scattered over a box, are unlikely to be collinear."""
    sides = sides + 20 * tolerance  # or the box around a single level line would be all line
    share = 2 * tolerance * np.hypot(*sides) / sides.prod()
    distinct_lines = (sides.sum() / tolerance) ** 2
    return float(binom.isf(max(_FALSE_ALARM_RATE / distinct_lines, 1e-15), count, share) + 1)
