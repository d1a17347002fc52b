"""Run any seeker on checked, weighted points."""

import numpy as np

from segshift._errors import OptionError
from segshift._types import Array, Labels
from segshift.modes._cells import bin_points, relabel
from segshift.modes._kernels import PROFILES, Found, Samples, Space
from segshift.modes._options import SeekerOptions
from segshift.modes._points import FITTED_METRICS, distance_matrix

_ALWAYS_EXACT = 6_000  # up to this many distinct points, nothing is approximated
MOST_SAMPLES = 300_000  # more points than this are replaced by weighted cells
_SAMPLE_SIDES = 1 / 8, 1 / 4, 1 / 2  # in bandwidths


def seek(points: Array, weights: Array, bandwidth: Array, options: SeekerOptions) -> Found:
    """Run the seeker, and return each point's mode and the modes, in the points' own units."""
    seeker = options.seeker
    if seeker.cell_side:
        sides = bandwidth * seeker.cell_side
        row_of_point, cells = bin_points(points, weights, sides)
        found = Found(*seeker.load()(cells, sides, options))
        relabel(row_of_point, found.mode_of_row)
        return found._replace(mode_of_row=row_of_point)

    if options.metric in ("precomputed", *FITTED_METRICS):
        return _by_distances(points, weights, bandwidth, options)
    rough = len(points) > MOST_SAMPLES and not (options.exact or options.needs_matrix)
    if rough:
        row_of_point, rows, row_weights = _coarsen(points, weights, bandwidth)
    else:
        require_room(len(points), len(bandwidth), options)
        row_of_point, (rows, row_weights, _) = bin_points(points, weights, 0)
    if options.needs_matrix:
        found = _by_distances(rows, row_weights, bandwidth, options)
    else:
        exact = options.exact or (len(rows) <= _ALWAYS_EXACT and not rough)
        found = seek_on_samples(rows, row_weights, bandwidth, options, exact)
    if found.medoids is not None:
        medoids = _first_points(row_of_point, len(rows))[found.medoids]
        found = found._replace(modes=points[medoids].astype(np.float64), medoids=medoids)
    return found._replace(mode_of_row=found.mode_of_row[row_of_point])


def seek_varying(
    points: Array, weights: Array, bandwidths: Array, options: SeekerOptions, rough: bool = False
) -> Found:
    """Run `seek` with (n, d) bandwidths. If `rough`, even few points need not be exact."""
    from segshift.modes._varying import Widths

    require_room(len(points), 3 * points.shape[1], options)
    row_of_point, (rows, row_weights, _) = bin_points(np.hstack([points, bandwidths]), weights, 0)
    positions, own = map(np.ascontiguousarray, np.hsplit(rows, 2))
    exact = options.exact or (len(rows) <= _ALWAYS_EXACT and not rough)
    if (own == own[0]).all() and options.merge_distance is None:
        found = seek_on_samples(positions, row_weights, own[0], options, exact)
    else:
        space = Space.around(positions, own.min(axis=0))
        samples = Samples(space.enter(positions), row_weights, PROFILES[options.kernel_name], exact)
        found = options.seeker.load(varying=True)(samples, Widths.of(own, space), options)
        found = found._replace(modes=space.leave(found.modes))
    return found._replace(mode_of_row=found.mode_of_row[row_of_point])


def require_room(count: int, dimensions: int, options: SeekerOptions) -> None:
    """Refuse a job on this many samples if it would pass the limit on memory."""
    remedy = "`algo` gridshift" + (", leave out `exact`" if options.exact else "")
    options.require_memory(count * (256 + 96 * dimensions), remedy)  # measured peaks


def require_matrix_room(count: int, options: SeekerOptions) -> None:
    options.require_memory(16 * count**2, "`metric` euclidean, which needs no matrix")


def _coarsen(points: Array, weights: Array, bandwidth: Array) -> tuple[Labels, Array, Array]:
    """Bin the points into the finest cells that are few enough; return ids, centroids, weights."""
    for side in _SAMPLE_SIDES:
        cell_of_point, cells = bin_points(points, weights, bandwidth * side)
        if len(cells.weights) <= MOST_SAMPLES:
            break
    return cell_of_point, cells.centroids(), cells.weights


def seek_on_samples(
    points: Array, weights: Array, bandwidth: Array, options: SeekerOptions, exact: bool
) -> Found:
    """Run a seeker with a kernel on points that are distinct already."""
    require_room(len(points), len(bandwidth), options)
    space = Space.around(points, bandwidth)
    seeds = None if options.seeds is None else space.enter(np.asarray(options.seeds))
    samples = Samples(space.enter(points), weights, PROFILES[options.kernel_name], exact, seeds)
    found: Found = options.seeker.load()(samples, options)
    return found._replace(modes=space.leave(found.modes))


def _by_distances(points: Array, weights: Array, bandwidth: Array, options: SeekerOptions) -> Found:
    from segshift.modes._medoidshift import medoidshift_by_distances

    metric, stretched = str(options.metric), points
    if np.ptp(bandwidth):
        if metric == "precomputed":
            raise OptionError("With `metric` precomputed, `bandwidth` is one number.")
        stretched = points * (bandwidth[0] / bandwidth)
    require_matrix_room(len(points), options)
    distances = distance_matrix(stretched, metric, options.neighbors)
    mode_of_row, medoids, rounds = medoidshift_by_distances(
        distances, bandwidth[0], weights, PROFILES[options.kernel_name]
    )
    return Found(mode_of_row, points[medoids].astype(np.float64), rounds, medoids)


def _first_points(row_of_point: Labels, rows: int) -> Array:
    first = np.full(rows, len(row_of_point))
    np.minimum.at(first, row_of_point, np.arange(len(row_of_point)))
    return first
