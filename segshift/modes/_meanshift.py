"""Run mean shift and its variants, and show the density that they climb.

Mean shift (Definition 2, with the data fixed) and blurring are from Cheng, TPAMI 1995. The modified
mean shift is from Aliyari Ghassabeh and Rudzicz, IET Image Processing 2018.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from segshift._errors import InputError
from segshift._options import require_choice, require_whole
from segshift._runtime._jit import kernel
from segshift._runtime._parallel import in_parallel, spans
from segshift._types import Array, Labels
from segshift.modes._cells import bin_points
from segshift.modes._density import (
    Density,
    follow_to_roots,
    in_threes,
    merge_modes,
    squared_distances,
)
from segshift.modes._kernels import PROFILES, Found, Profile, Samples, Space, weigh
from segshift.modes._options import DEFAULT_MAX_STEPS, KERNELS, SeekerOptions
from segshift.modes._points import (
    checked_bandwidth,
    checked_points,
    checked_positions,
    checked_weights,
    without_masked,
)
from segshift.modes._tree import build_tree, nearest, nearest_before

# In bandwidths:
_TOLERANCE = 1e-5  # a shorter step ends a climb
_COINCIDENT = 1e-9
_ROUGH_TOLERANCE = 1e-3

# In kernel widths:
_SHARED_PATH_SIDE = 1 / 2
_MOST_VELOCITY = 0.1

_MOMENTUM = 0.9

_Shift = Callable[[Array], tuple[Array, Array]]  # positions to their densities and means

_PAIRS_AT_ONCE = 1 << 22
_FEWEST_POINTS_AT_ONCE = 1024  # each part has sums of its own for every centre

_BLUR_SIDE = 1e-6  # in bandwidths
_ROUGH_BLUR_SIDE = 1 / 4  # in kernel widths
# Two equal Gaussians fewer bandwidths apart than this have one mode (Cheng, Example 4).
_UNIMODAL_DISTANCE = 2.0
_UNCONVERGED_SHARE = 0.01  # of the weight; in a large set some outlier is always on its way


class _Ends(NamedTuple):
    end_of_start: Labels
    positions: Array
    heights: Array
    steps: int


def density(
    points: ArrayLike,
    at: ArrayLike | None = None,
    *,
    bandwidth: ArrayLike,
    kernel: str = "flat",
    weights: ArrayLike | None = None,
    shadow: bool = False,
) -> Array:
    """Evaluate the kernel density estimate, which integrates to 1.

    Args:
        points: (n, d) the data.
        at: (m, d) the positions at which to evaluate it; the points if left out.
        bandwidth, kernel, weights: As for `cluster`.
        shadow: Use the kernel's shadow, whose density is the one that mean shift with this kernel
            climbs (Cheng, TPAMI 1995, Theorem 1). The Gaussian is its own shadow.

    Returns:
        (m,) the density at each position.

    Examples:
        >>> import segshift
        >>> segshift.density([0, 10], [0, 5], bandwidth=1, kernel="flat").round(3).tolist()
        [0.25, 0.0]
    """
    samples, space, positions = _prepare(points, "at", at, bandwidth, kernel, weights)
    profile = samples.profile.shadow() if shadow else samples.profile
    totals = Density(samples.points, samples.weights, profile).at(positions)
    log_volume = _log_volume(profile, len(space.bandwidth)) + np.log(space.bandwidth).sum()
    with np.errstate(divide="ignore"):
        values: Array = np.exp(np.log(np.maximum(totals, 0) / samples.weights.sum()) - log_volume)
    return values


def trajectories(
    points: ArrayLike,
    starts: ArrayLike | None = None,
    *,
    bandwidth: ArrayLike,
    kernel: str = "flat",
    weights: ArrayLike | None = None,
    max_steps: int = DEFAULT_MAX_STEPS,
) -> list[Array]:
    """Trace the path of exact mean shift from each start.

    Args:
        points: (n, d) the data.
        starts: (m, d) the starting points; the points if left out.
        bandwidth, kernel, weights, max_steps: As for `cluster`.

    Returns:
        For each start, a (steps + 1, d) array that begins with it.

    Examples:
        >>> import segshift
        >>> (path,) = segshift.trajectories([0, 1, 2], [2.4], bandwidth=1.5)
        >>> path.ravel().tolist()[:3]
        [2.4, 1.5, 1.0]
    """
    require_whole("max_steps", max_steps, least=1)
    samples, space, positions = _prepare(points, "starts", starts, bandwidth, kernel, weights)
    surface = Density(samples.points, samples.weights, samples.profile)
    climbing = np.arange(len(positions))
    climbers, visited = [climbing], [positions]
    while len(positions) and len(visited) <= max_steps:
        means = _shift_from_anywhere(surface, samples, positions)[1]
        climbers.append(climbing)
        visited.append(means)
        moving = ~has_converged(positions, means)
        climbing, positions = climbing[moving], means[moving]
    climber = np.concatenate(climbers)
    paths = space.leave(np.concatenate(visited)[np.argsort(climber, kind="stable")])
    return np.split(paths, np.cumsum(np.bincount(climber))[:-1])


def meanshift(samples: Samples, options: SeekerOptions) -> Found:
    """Shift every point to its mode. With seeds, only the modes that a seed reaches count."""
    points, weights, profile, exact, seeds = samples
    distance = options.merge_distance or _merge_distance(profile)
    if options.adaptive_weights:
        return _with_adaptive_weights(samples, options.step_limit, distance)

    shift = partial(_shift_from_anywhere, Density(points, weights, profile, exact), samples)
    starts = points if seeds is None else np.concatenate([points, seeds])
    ends = climb(shift, starts, samples, options)
    mode_of_end, kept = merge_modes(ends.positions, ends.heights, distance)
    mode_of_start = mode_of_end[ends.end_of_start]
    mode_of_row = mode_of_start[: len(points)]
    if seeds is not None:
        mode_of_row[~np.isin(mode_of_row, mode_of_start[len(points) :])] = -1
        _require_reached(mode_of_row.max() >= 0)
    return Found(mode_of_row, ends.positions[kept], ends.steps)


def blurring(samples: Samples, options: SeekerOptions) -> Found:
    """Blur until the points stand still or, with the Gaussian, until nearly all stand apart.

    The Gaussian would go on to draw the clusters into one (Theorem 3).
    """
    points, weights, profile, exact, _ = samples
    side = _BLUR_SIDE if exact else _ROUGH_BLUR_SIDE * profile.width
    mode_of_row, steps, settled = np.arange(len(points), dtype=np.int32), 0, False
    while True:
        cell_of_row, cells = bin_points(points, weights, side)
        mode_of_row, points, weights = cell_of_row[mode_of_row], cells.centroids(), cells.weights
        density = Density(points, weights, profile, exact)
        tree, is_last = density.tree_of(points), settled or steps == options.step_limit
        if is_last or profile.is_gaussian:
            # With other kernels this joins only points that met on the border between two cells.
            reach = _UNIMODAL_DISTANCE if profile.is_gaussian else 100 * _BLUR_SIDE
            parents = nearest_before(tree, np.argsort(-weights, kind="stable"), reach)
            unconverged = weights[parents != np.arange(len(parents))].sum()
            if is_last or unconverged <= _UNCONVERGED_SHARE * weights.sum():
                mode_of_point, kept = follow_to_roots(parents)
                return Found(mode_of_point[mode_of_row], points[kept], steps)
        means = density.shift(tree)[1]
        points, settled, steps = means, bool(has_converged(points, means).all()), steps + 1


def modified(samples: Samples, options: SeekerOptions) -> Found:
    """Run the modified mean shift. Steps end on samples, so each successor is computed once."""
    heights, successors = shift_to_samples(samples)
    root_of_row, roots = follow_to_roots(successors)
    distance = options.merge_distance or 1.0
    mode_of_root, kept = merge_modes(samples.points[roots], heights[roots], distance)
    return Found(mode_of_root[root_of_row], samples.points[roots[kept]], medoids=roots[kept])


def shift_to_samples(samples: Samples) -> tuple[Array, Labels]:
    """Return the density at each sample, and the sample nearest to where its mean shift ends."""
    density = Density(samples.points, samples.weights, samples.profile, samples.exact)
    tree = density.tree_of(samples.points)
    heights, means = density.shift(tree)
    successors = tree.rows.copy()
    successors[tree.rows] = nearest(tree, means[tree.rows])  # in this order the cache stays warm
    return heights, successors


def climb(shift: _Shift, starts: Array, samples: Samples, options: SeekerOptions) -> _Ends:
    """Shift all starts in step until they converge. Those that share a cell go on as one."""
    side = _COINCIDENT if samples.exact else _SHARED_PATH_SIDE * samples.profile.width
    tolerance, max_steps = _TOLERANCE if samples.exact else _ROUGH_TOLERANCE, options.step_limit
    history: list[tuple[Labels, Array]] = []
    has_momentum = samples.profile.is_gaussian and not samples.exact
    positions, velocities, end_places, end_heights = starts, None, [], []
    while len(positions):
        climber, cells = bin_points(positions, np.ones(len(positions)), side)
        positions = cells.centroids()
        heights, means = shift(positions)
        converged = has_converged(positions, means, tolerance) | (len(history) + 1 == max_steps)
        history.append((climber, converged))
        end_places.append(means[converged])
        end_heights.append(heights[converged])
        if has_momentum:
            means, velocities = _momentum_step(positions, means, climber, velocities)
            velocities = velocities[~converged]
        positions = means[~converged]

    first_end, later_ends = sum(map(len, end_heights)), np.empty(0, np.int32)
    for climber, converged in reversed(history):
        first_end -= converged.sum()
        ends = np.cumsum(converged, dtype=np.int32) + np.int32(first_end - 1)
        ends[~converged] = later_ends
        later_ends = ends[climber]
    return _Ends(later_ends, np.concatenate(end_places), np.concatenate(end_heights), len(history))


def _shift_from_anywhere(
    density: Density, samples: Samples, positions: Array
) -> tuple[Array, Array]:
    """Take one step. Where the Gaussian underflows, its mean is all but the nearest sample."""
    heights, means = density.shift(positions)
    if samples.profile.is_gaussian and not heights.all():
        far = heights == 0
        means[far] = samples.points[nearest(density.tree_of(samples.points), positions[far])]
    return heights, means


def has_converged(positions: Array, means: Array, tolerance: float = _TOLERANCE) -> Array:
    """Return for each position whether the step to its mean is shorter than `tolerance`."""
    steps = means - positions
    converged: Array = np.einsum("ij,ij->i", steps, steps) < tolerance**2
    return converged


def _merge_distance(profile: Profile) -> float:
    """Return the default, which is larger for a truncated kernel: that stops short of the mode."""
    return 0.1 if profile.is_gaussian else 1.0


def _momentum_step(
    positions: Array, means: Array, climber: Labels, velocities: Array | None
) -> tuple[Array, Array]:
    """Return the next positions and the velocities, with momentum while it leads uphill.

    On the almost level density of a flat area, plain steps would number in the thousands.
    """
    steps, carried = means - positions, np.zeros_like(positions)
    if velocities is not None:
        carried[climber] = velocities
    lengths = np.sqrt(np.einsum("ij,ij->i", carried, carried))
    factors = _MOST_VELOCITY / np.maximum(lengths, _MOST_VELOCITY / _MOMENTUM)
    carried *= (factors * (np.einsum("ij,ij->i", carried, steps) > 0))[:, None]
    return means + carried, steps + carried


def _with_adaptive_weights(samples: Samples, max_steps: int, distance: float) -> Found:
    """Run mean shift with Cheng's equation 9, which shares each sample among the centres.

    Each point has a centre of its own (Example 5), or goes to the nearest seed's (Example 2).
    """
    points, weights, profile, _, seeds = samples
    centres, copies = (points, weights) if seeds is None else (seeds, np.ones(len(seeds)))
    centre_of_start, steps, settled = np.arange(len(centres), dtype=np.int32), 0, False
    while not settled and steps < max_steps:
        cell_of_row, cells = bin_points(centres, copies, _COINCIDENT)
        centre_of_start = cell_of_row[centre_of_start]
        positions, copies = cells.centroids(), cells.weights
        heights, centres = _adaptive_shift(points, weights, profile, positions, copies)
        steps, settled = steps + 1, bool(has_converged(positions, centres).all())

    if seeds is not None:
        _require_reached(bool(heights.any()))
        centres, heights = centres[heights > 0], heights[heights > 0]
    mode_of_centre, kept = merge_modes(centres, heights, distance)
    if seeds is None:
        return Found(mode_of_centre[centre_of_start], centres[kept], steps)
    return Found(nearest(build_tree(centres[kept]), points), centres[kept], steps)


def _require_reached(reached: bool) -> None:
    if not reached:
        raise InputError("No seed is within `bandwidth` of a point. Use a larger one.")


def _adaptive_shift(
    points: Array, weights: Array, profile: Profile, centres: Array, copies: Array
) -> tuple[Array, Array]:
    """Return each centre's total weight and its mean. A centre stands for `copies` equal ones."""
    dimensions = points.shape[1]
    padding = (0, 0), (0, in_threes(dimensions) - dimensions)
    padded, columns = np.pad(points, padding), np.pad(centres, padding).T.copy()

    def share(part: slice) -> Array:
        return _soft_assign(
            padded[part], weights[part], profile, profile.is_gaussian, columns, copies
        )

    step = max(_PAIRS_AT_ONCE // len(centres), _FEWEST_POINTS_AT_ONCE, len(points) // 64)
    sums = np.sum(in_parallel(share, spans(len(points), step)), axis=0)
    totals = sums[-1]
    means = np.divide(
        sums[:dimensions].T, totals[:, None], centres.copy(), where=totals[:, None] > 0
    )
    return totals, means


@kernel
def _soft_assign(
    points: Array, weights: Array, profile: Profile, relative: bool, columns: Array, copies: Array
) -> Array:
    """Share the points among the centres, and return their (axes + 1, k) sums, the weights last.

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


def _prepare(
    points: ArrayLike,
    name: str,
    positions: ArrayLike | None,
    bandwidth: ArrayLike,
    kernel: str,
    weights: ArrayLike | None,
) -> tuple[Samples, Space, Array]:
    require_choice("kernel", kernel, KERNELS)
    points, weights = without_masked(points, weights)
    points = checked_points(points)
    count, dimensions = points.shape
    weights = checked_weights(weights, count)[0]
    space = Space.around(points, checked_bandwidth(bandwidth, dimensions))
    positions = points if positions is None else checked_positions(name, positions, dimensions)
    used = weights > 0
    samples = Samples(space.enter(points[used]), weights[used], PROFILES[kernel], exact=True)
    return samples, space, space.enter(positions)


def _log_volume(profile: Profile, dimensions: int) -> float:
    """Return the logarithm of the kernel's integral."""
    half = dimensions / 2
    if profile.is_gaussian:
        return half * math.log(math.pi / profile.decay)

    def of_power(power: int) -> float:  # of (1 - r²)^power over the unit ball
        return half * math.log(math.pi) + math.lgamma(power + 1) - math.lgamma(half + power + 1)

    if not profile.decay:
        return of_power(profile.power)
    # exp(-r²) is the sum of (1 - r²)^p / (e p!), and the shadow's floor is its first term.
    terms = [of_power(p) - 1 - math.lgamma(p + 1) for p in range(profile.floor > 0, 20)]
    return float(np.logaddexp.reduce(terms))
