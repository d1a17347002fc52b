"""Run quick shift (Vedaldi and Soatto, ECCV 2008) on any samples or on a square lattice."""

import numpy as np

from segshift._runtime._jit import inner_kernel, kernel
from segshift._runtime._parallel import in_parallel, spans
from segshift._types import Array, Labels, Mask
from segshift.modes._density import Density, follow_to_roots, in_threes
from segshift.modes._kernels import TIE, Found, Profile, Samples, weigh
from segshift.modes._options import SeekerOptions
from segshift.modes._tree import nearest_before

_ROWS_AT_ONCE = 16


def quickshift(samples: Samples, options: SeekerOptions) -> Found:
    """Link each sample to the nearest one of higher density, if that is near enough."""
    density = Density(samples.points, samples.weights, samples.profile, samples.exact)
    tree = density.tree_of(samples.points)
    order = _highest_first(density.at(tree))
    parents = nearest_before(tree, order, longest_link(samples.profile, options))
    mode_of_row, roots = follow_to_roots(parents)
    return Found(mode_of_row, samples.points[roots], medoids=roots)


def _highest_first(densities: Array) -> Array:
    """Return the rows by falling density. Those that differ only in the last digits go by row."""
    return np.argsort(-np.round(np.log(densities), 10), kind="stable")


def longest_link(profile: Profile, options: SeekerOptions) -> float:
    return float(options.max_distance or 2 * profile.width)


def lattice_quickshift(
    values: Array, used: Mask, spacing: float, profile: Profile, max_distance: float
) -> tuple[Labels, int]:
    """Run quick shift on a lattice, and return each used site's mode and the number of modes.

    `values` is (height, width, channels) and finite. It, the sites' `spacing` and `max_distance`
    are in bandwidths. The two lattice coordinates count as features. A small window needs no
    search: each row is compared with shifted copies of the rows around it, in vector loops.
    """
    height, width, channels = values.shape
    planes = np.zeros((height, in_threes(channels), width))
    planes[:, :channels] = values.transpose(0, 2, 1)
    weights, totals = used.astype(np.float64), np.zeros((height, width))
    parts, window = spans(height, _ROWS_AT_ONCE), _window(spacing, profile.reach)
    in_parallel(
        lambda rows: _sum_kernels(planes, weights, profile, *window, rows.start, totals[rows]),
        parts,
    )

    order = _highest_first(totals[used])
    ranks = np.full((height, width), len(order), np.int32)  # an unused site ranks last
    ranks[used] = np.argsort(order)
    parents, window = ranks.copy(), _window(spacing, max_distance)
    in_parallel(
        lambda rows: _link(planes, ranks, max_distance, *window, rows.start, parents[rows]), parts
    )
    mode_of_site, roots = follow_to_roots(order[parents[used]])
    return mode_of_site, len(roots)


def _window(spacing: float, reach: float) -> tuple[Array, Array]:
    """Return the (dy, dx) offsets within reach, and their squared lengths."""
    steps = int(reach * TIE / spacing)
    offsets = np.mgrid[-steps : steps + 1, -steps : steps + 1].reshape(2, -1).T
    lengths = np.square(offsets * spacing).sum(axis=1)
    inside = lengths <= reach * reach * TIE
    return np.ascontiguousarray(offsets[inside]), lengths[inside]


@kernel
def _sum_kernels(
    planes: Array,
    weights: Array,
    profile: Profile,
    offsets: Array,
    lengths: Array,
    top: int,
    totals: Array,
) -> None:
    squares = np.empty(planes.shape[2])
    for y in range(top, top + len(totals)):
        for k in range(len(offsets)):
            dy, dx = offsets[k, 0], offsets[k, 1]
            start, count = _offset_distances(planes, y, dy, dx, lengths[k], squares)
            if count:
                weigh(profile, squares, weights[y + dy, start + dx :], count)
                row = totals[y - top, start:]
                for i in range(count):
                    row[i] += squares[i]


@kernel
def _link(
    planes: Array,
    ranks: Labels,
    reach: float,
    offsets: Array,
    lengths: Array,
    top: int,
    parents: Labels,
) -> None:
    """Replace each site's rank in `parents` by that of the nearest site that ranks before it."""
    squares = np.empty(planes.shape[2])
    for y in range(top, top + len(parents)):
        nearest = np.full(len(squares), reach * reach)
        for k in range(len(offsets)):
            dy, dx = offsets[k, 0], offsets[k, 1]
            start, count = _offset_distances(planes, y, dy, dx, lengths[k], squares)
            if count:
                own, others = ranks[y, start:], ranks[y + dy, start + dx :]
                best, best_ranks = nearest[start:], parents[y - top, start:]
                for i in range(count):
                    limit = own[i] if squares[i] * TIE < best[i] else best_ranks[i]
                    if (squares[i] <= best[i] * TIE) & (others[i] < limit):
                        best[i], best_ranks[i] = squares[i], others[i]


@inner_kernel
def _offset_distances(
    planes: Array, y: int, dy: int, dx: int, length: float, squares: Array
) -> tuple[int, int]:
    """Fill `squares` with the squared distances from the sites of row `y` to those at an offset.

    Return the first site that has a site at this offset, and how many have one.
    """
    height, channels, width = planes.shape
    start, count = max(-dx, 0), max(width - abs(dx), 0) if 0 <= y + dy < height else 0
    for c in range(0, channels if count else 0, 3):
        here, there = planes[y, c:], planes[y + dy, c:]
        a, b, d = here[0, start:], here[1, start:], here[2, start:]
        p, q, r = there[0, start + dx :], there[1, start + dx :], there[2, start + dx :]
        for i in range(count):
            so_far = squares[i] if c else length
            squares[i] = so_far + (a[i] - p[i]) ** 2 + (b[i] - q[i]) ** 2 + (d[i] - r[i]) ** 2
    return start, count
