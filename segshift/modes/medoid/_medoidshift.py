"""Medoid shift: Sheikh, Khan and Kanade, ICCV 2007."""

from collections.abc import Callable

import numpy as np

from segshift._runtime._parallel import spans
from segshift._types import Array, Labels
from segshift.modes._kernels import TIE, Profile, weigh
from segshift.modes._options import SeekerOptions
from segshift.modes._samples import Found, Samples
from segshift.modes.kernel._merging import follow_to_roots
from segshift.modes.kernel._modified import shift_to_samples

ROWS_AT_ONCE = 256
_FARTHEST = 1e100  # in bandwidths; an infinite distance times a weight of 0 would be NaN


def medoidshift(samples: Samples, options: SeekerOptions) -> Found:
    """The Euclidean medoid is the sample nearest to the mean, so no matrix is needed."""

    def successors(rows: Array, weights: Array) -> Array:
        return shift_to_samples(samples._replace(points=samples.points[rows], weights=weights))[1]

    mode_of_row, medoids, rounds = iterate(successors, samples.weights)
    return Found(mode_of_row, samples.points[medoids], rounds, medoids)


def medoidshift_by_distances(
    distances: Array, bandwidth: float, weights: Array, profile: Profile
) -> tuple[Labels, Array, int]:
    """Each row's mode, the modes' rows, and the number of rounds. Overwrites `distances`."""
    squares = as_squares(distances, bandwidth)

    def successors(rows: Array, weights: Array) -> Array:
        among = squares if len(rows) == len(squares) else squares[np.ix_(rows, rows)]
        return best_medoids(among, weights, profile)

    return iterate(successors, weights)


def as_squares(distances: Array, bandwidth: float) -> Array:
    """Squared and in bandwidths, in the same memory."""
    with np.errstate(over="ignore"):
        squares = np.divide(distances, bandwidth, out=distances)
    return np.asarray(np.square(np.minimum(squares, _FARTHEST, out=squares), out=squares))


def pulls_of(squares: Array, weights: Array, profile: Profile) -> Array:
    """The kernel's value for each square, times its column's weight."""
    pulls = np.array(squares, order="C")
    for pull in pulls:
        weigh(profile, pull, weights, len(pull))
    return pulls


def best_medoids(squares: Array, weights: Array, profile: Profile) -> Array:
    """For each row, the first with the least score (equation 14)."""
    best = []
    for block in spans(len(squares), ROWS_AT_ONCE):
        scores = pulls_of(squares[block], weights, profile) @ squares
        best.append((scores <= scores.min(axis=1, keepdims=True) * TIE).argmax(axis=1))
    return np.concatenate(best)


def iterate(
    successors: Callable[[Array, Array], Array], weights: Array
) -> tuple[Labels, Array, int]:
    """Move all weight to the modes, and seek again among those, until none moves (Figure 3)."""
    rows, mode_of_row = np.arange(len(weights)), np.arange(len(weights), dtype=np.int32)
    rounds = 1
    while True:
        root_of_mode, roots = follow_to_roots(successors(rows, weights))
        if len(roots) == len(rows):
            return mode_of_row, rows, rounds
        mode_of_row, rows = root_of_mode[mode_of_row], rows[roots]
        weights, rounds = np.bincount(root_of_mode, weights), rounds + 1
