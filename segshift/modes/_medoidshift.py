"""Run medoid shift (Sheikh, Khan and Kanade, ICCV 2007), also on items that come and go.

Items that come and go follow its section 4: a change adds or takes back only its own terms of the
matrix of scores. Subtraction would build up rounding until it decided ties, so the two kinds of
terms are summed apart, and a row whose medoid is in doubt is computed afresh.
"""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from segshift._errors import InputError, OptionError
from segshift._options import require_choice, require_positive
from segshift._runtime._jit import kernel, vector_kernel
from segshift._runtime._parallel import in_parallel, spans
from segshift._types import Array, Labels, u32
from segshift.modes._density import follow_to_roots
from segshift.modes._kernels import PROFILES, TIE, Found, Profile, Samples, weigh
from segshift.modes._meanshift import shift_to_samples
from segshift.modes._options import KERNELS, SeekerOptions
from segshift.modes._points import (
    FITTED_METRICS,
    Clustering,
    checked_points,
    distances_between,
    labels_from_order,
    require_distances,
    require_metric,
    require_weight_each,
)

ROWS_AT_ONCE = 256
_FARTHEST = 1e100  # in bandwidths; an infinite distance times a weight of 0 would be NaN

_WEIGHT_RANGE = 1e-50, 1e50  # so that no score overflows or vanishes

_MOST_UPDATES = 4000  # before the sums start afresh
_ROUNDING = 2e-12  # bounds the relative error of a sum of so many
_GROWTH_FACTOR = 1.25  # room for more items, since growing copies everything
_FEW_ITEMS = 32  # items; the terms of more are added up by BLAS
_IN_DOUBT = -1


def medoidshift(samples: Samples, options: SeekerOptions) -> Found:
    """Run Euclidean medoid shift. The medoid is the sample nearest the mean: it needs no matrix."""

    def successors(rows: Array, weights: Array) -> Array:
        return shift_to_samples(samples._replace(points=samples.points[rows], weights=weights))[1]

    mode_of_row, medoids, rounds = _iterate(successors, samples.weights)
    return Found(mode_of_row, samples.points[medoids], rounds, medoids)


def medoidshift_by_distances(
    distances: Array, bandwidth: float, weights: Array, profile: Profile
) -> tuple[Labels, Array, int]:
    """Return each row's mode, the modes' rows and the number of rounds. Overwrite `distances`."""
    squares = _as_squares(distances, bandwidth)

    def successors(rows: Array, weights: Array) -> Array:
        among = squares if len(rows) == len(squares) else squares[np.ix_(rows, rows)]
        return _best_medoids(among, weights, profile)

    return _iterate(successors, weights)


def _as_squares(distances: Array, bandwidth: float) -> Array:
    """Return the squared distances in bandwidths, in the same memory."""
    with np.errstate(over="ignore"):
        squares = np.divide(distances, bandwidth, out=distances)
    return np.asarray(np.square(np.minimum(squares, _FARTHEST, out=squares), out=squares))


def _pulls_of(squares: Array, weights: Array, profile: Profile) -> Array:
    """Return the pulls: the kernel's value for each square, times its column's weight."""
    pulls = np.array(squares, order="C")
    for pull in pulls:
        weigh(profile, pull, weights, len(pull))
    return pulls


def _best_medoids(squares: Array, weights: Array, profile: Profile) -> Array:
    """Return for each row the first medoid with the least score (equation 14)."""
    best = []
    for block in spans(len(squares), ROWS_AT_ONCE):
        scores = _pulls_of(squares[block], weights, profile) @ squares
        best.append((scores <= scores.min(axis=1, keepdims=True) * TIE).argmax(axis=1))
    return np.concatenate(best)


def _iterate(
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


class IncrementalMedoidShift:
    """Incremental medoid shift reuses its work (Sheikh, Khan and Kanade, ICCV 2007, section 4).

    After any additions and removals, the clusters are those that `cluster` with
    `algo="medoidshift"` finds among the items present. With n items, changing one takes time in
    proportion to n², not n³. It holds four (n, n) matrices, which take 32 n² bytes.

    Args:
        bandwidth: The kernel's width, in the metric's units. Larger gives fewer clusters.
        metric: The name of one of SciPy's, for rows of numbers; a symmetric function of two items
            of any kind; or "precomputed". Those that depend on all the items, such as
            "seuclidean", are refused.
        kernel: One of `cluster`'s.

    Examples:
        >>> import segshift
        >>> model = segshift.IncrementalMedoidShift(bandwidth=1, metric="cityblock")
        >>> ids = model.add([(0, 0), (0.2, 0.1), (0.4, 0.2), (5, 5)])
        >>> model.remove(ids[3:])
        >>> model.cluster().counts.tolist()
        [3]
    """

    def __init__(
        self,
        *,
        bandwidth: float,
        metric: str | Callable[[Any, Any], float] = "euclidean",
        kernel: str = "gaussian",
    ) -> None:
        require_positive("bandwidth", bandwidth)
        require_choice("kernel", kernel, KERNELS)
        if metric in ("geodesic", *FITTED_METRICS):
            raise OptionError(
                f"`metric` {metric} changes with the items, so no work can be reused."
            )
        if not callable(metric) and metric != "precomputed":
            require_metric(str(metric), "a function, precomputed")
        self._bandwidth, self._metric, self._profile = float(bandwidth), metric, PROFILES[kernel]
        self._scores = MedoidScores(self._profile)
        self._items: Array = np.empty(0)
        self._ids, self._next_id = np.empty(0, np.int64), 0

    def __len__(self) -> int:
        return len(self._ids)

    @property
    def ids(self) -> Array:
        """Return the ids of the items present, oldest first."""
        return self._ids.copy()

    def add(self, items: Any, *, weights: ArrayLike | None = None) -> Array:
        """Add p items, and return their ids. Ids count up from 0 and are never used again.

        Args:
            items: (p, d) numbers for a named metric, or a sequence of anything for a function.
                For "precomputed", (p, n + p) distances to the n present and then to each other.
            weights: (p,) above 0. A weight of 3 acts as three copies of the item.
        """
        if len(items) == 0:
            return np.empty(0, np.int64)
        ids = np.arange(self._next_id, self._next_id + len(items))
        weights = _checked_weights(weights, len(items))
        every, distances = self._measure(items, ids)
        distances[np.arange(len(ids)), np.arange(len(self), len(every))] = 0
        self._scores.add(_as_squares(distances, self._bandwidth), weights)
        self._items, self._ids = every, np.concatenate([self._ids, ids])
        self._next_id += len(ids)
        return ids

    def remove(self, ids: int | Iterable[int]) -> None:
        """Remove the items with these ids, as `add` returned them."""
        wanted = np.unique(list(ids) if isinstance(ids, Iterable) else [ids])
        if len(absent := np.setdiff1d(wanted, self._ids)):
            raise InputError(f"No item has the id {absent[0]}. It may have been removed already.")
        indices = np.searchsorted(self._ids, wanted)
        self._scores.remove(indices)
        self._items, self._ids = np.delete(self._items, indices, 0), np.delete(self._ids, indices)

    def cluster(self) -> Clustering:
        """Return the `Clustering` of the items present.

        `labels` is in the order of `ids`, and `medoids` holds indices in that order. `modes` holds
        the medoids' items, or their ids for "precomputed".
        """
        if len(self) == 0:
            none = np.empty(0, np.int64)
            return Clustering(none.astype(np.int32), self._items, none, self._bandwidth, none, 0)

        def successors(rows: Array, weights: Array) -> Array:
            if len(rows) == len(self):
                return self._scores.medoids()
            return _best_medoids(self._scores.squares_among(rows), weights, self._profile)

        mode_of_item, medoids, rounds = _iterate(successors, self._scores.weights)
        modes, totals = self._items[medoids], np.bincount(mode_of_item, self._scores.weights)
        order = np.lexsort((*(modes.T[::-1] if modes.ndim == 2 else []), -totals))
        labels = labels_from_order(order, len(modes))[mode_of_item]
        counts = np.bincount(labels)
        return Clustering(labels, modes[order], counts, self._bandwidth, medoids[order], rounds)

    def _measure(self, items: Any, ids: Array) -> tuple[Array, Array]:
        """Return all items, the new ones last, and the distances from the new ones to all."""
        old = len(self)
        if self._metric == "precomputed":
            new, distances = ids, np.array(items, np.float64)
            if distances.shape != (len(ids), old + len(ids)):
                needed = len(ids), old + len(ids)
                raise InputError(f"The distances must have shape {needed}, not {distances.shape}.")
        elif callable(self._metric):
            new = np.fromiter(items, object, len(ids))
            distances = _by_function(self._metric, new, [*self._items, *new])
        else:
            new = checked_points(items)
            if old and new.shape[1] != self._items.shape[1]:
                raise InputError(
                    f"The items must have {self._items.shape[1]} columns, not {new.shape[1]}. "
                    "Give even one item as a row: [item]."
                )
            every = np.vstack([self._items, new]) if old else new.copy()
            return every, distances_between(new, every, self._metric)
        if not (distances >= 0).all():
            raise InputError("Distances must be numbers of at least 0.")
        require_distances(np.nan_to_num(distances[:, old:]))
        return np.concatenate([self._items, new]) if old else new, distances


def _checked_weights(weights: ArrayLike | None, count: int) -> Array:
    array = np.ones(count) if weights is None else np.asarray(weights, np.float64)
    require_weight_each(array.shape, count)
    if not _WEIGHT_RANGE[0] <= array.min() <= array.max() <= _WEIGHT_RANGE[1]:
        raise OptionError("`weights` must lie between {:g} and {:g}.".format(*_WEIGHT_RANGE))
    return array


def _by_function(metric: Callable[[Any, Any], float], new: Array, every: list[Any]) -> Array:
    """Return the distances from the new items to all, measuring each pair once."""
    old, distances = len(every) - len(new), np.zeros((len(new), len(every)))
    for row, item in enumerate(new):
        distances[row, : old + row] = [metric(item, other) for other in every[: old + row]]
    distances[:, old:] += distances[:, old:].T.copy()
    return distances


class MedoidScores:
    """The scores of medoid shift stay up to date as items come and go (section 4).

    Each item has a slot: a row and a column of every matrix. A free slot pulls on nothing. The
    score of medoid j for item i is the sum over k of pulls[i, k] times squares[k, j]. Subtracting
    the terms of an item that leaves would build up rounding until it decided ties. So the terms
    added and those taken back are summed apart. Both sums are accurate, which bounds the error of
    their difference; a row whose medoid is in doubt within that bound is computed afresh.
    """

    def __init__(self, profile: Profile) -> None:
        self._profile = profile
        self.slots = np.empty(0, np.intp)  # in the order in which the items came
        self._weights = np.empty(0)
        self._squares, self._pulls, self._added, self._taken = np.empty((4, 0, 0))
        self._has_taken = np.empty(0, bool)  # whether a row of `_taken` counts
        self._extent = 0  # no slot from here on has been used
        self._updates = 0

    @property
    def weights(self) -> Array:
        return self._weights[self.slots]

    def squares_among(self, indices: Array) -> Array:
        return self._squares[np.ix_(self.slots[indices], self.slots[indices])]

    def add(self, squares: Array, weights: Array) -> None:
        """Add items. `squares` has a row for each, and columns for the old and then the new."""
        old, new = self.slots, self._free_slots(len(weights))
        self.slots, self._weights[new] = np.concatenate([old, new]), weights
        used = slice(self._extent)
        rows = np.zeros((len(new), self._extent))
        rows[:, self.slots] = squares
        self._squares[new, used], self._squares[used, new] = rows, rows.T
        kernels = _pulls_of(rows, np.ones(self._extent), self._profile)
        self._pulls[new, used] = kernels * self._weights[used]
        self._pulls[used, new] = kernels.T * weights
        if len(new) >= len(old):
            self._compute(self.slots)
            return
        self._add_terms(self._added, old, new)
        self._added[used, new] = self._pulls[used, used] @ rows.T
        self._taken[np.ix_(np.flatnonzero(self._has_taken), new)] = 0
        self._compute(new)

    def remove(self, indices: Array) -> None:
        gone, self.slots = self.slots[indices], np.delete(self.slots, indices)
        pulled = self.slots[self._pulls[np.ix_(self.slots, gone)].any(axis=1)]
        is_cheaper_afresh = len(gone) >= len(self.slots)  # inequality 21
        if not is_cheaper_afresh:
            self._taken[pulled[~self._has_taken[pulled]]] = 0
            self._has_taken[pulled] = True
            self._add_terms(self._taken, pulled, gone)
        self._weights[gone], self._pulls[: self._extent, gone] = 0, 0
        if is_cheaper_afresh:
            self._compute(pulled)

    def medoids(self) -> Array:
        """Return for each item the index of the first item with the least score."""
        if self._updates > _MOST_UPDATES:
            self._compute(self.slots)
            self._updates = 0
        best = self._decide(self.slots, _ROUNDING)
        doubtful = best == _IN_DOUBT
        if doubtful.any():
            self._compute(self.slots[doubtful])
            best[doubtful] = self._decide(self.slots[doubtful], 0.0)
        return best

    def _decide(self, rows: Array, rounding: float) -> Array:
        sums = self._added, self._taken, self._has_taken
        blocks = [rows[block] for block in spans(len(rows), ROWS_AT_ONCE)]
        return np.concatenate(
            in_parallel(lambda block: _first_least(*sums, block, self.slots, rounding), blocks)
        )

    def _compute(self, rows: Array) -> None:
        used = slice(self._extent)
        for block in spans(len(rows), ROWS_AT_ONCE):
            self._added[rows[block], used] = (
                self._pulls[rows[block], used] @ self._squares[used, used]
            )
        self._has_taken[rows] = False

    def _add_terms(self, sums: Array, rows: Array, items: Array) -> None:
        self._updates += 1
        squares = self._squares[items, : self._extent]
        for block in spans(len(rows), ROWS_AT_ONCE):
            pulls = self._pulls[np.ix_(rows[block], items)]
            if len(items) > _FEW_ITEMS:
                sums[rows[block], : self._extent] += pulls @ squares
            else:
                _add_product(sums, rows[block], pulls, squares)

    def _free_slots(self, count: int) -> Array:
        needed = len(self.slots) + count
        if needed > len(self._weights):
            more = int(needed * _GROWTH_FACTOR) - len(self._weights)
            self._weights, self._has_taken = (
                np.pad(self._weights, (0, more)),
                np.pad(self._has_taken, (0, more)),
            )
            for name in "_squares", "_pulls", "_added", "_taken":
                setattr(self, name, _grown(getattr(self, name), more))
        self._extent = max(self._extent, needed)
        return np.setdiff1d(np.arange(self._extent), self.slots)[:count]


def _grown(matrix: Array, more: int) -> Array:
    """Return a larger copy. Unlike `np.pad`'s, the new part takes no memory until it is written."""
    grown = np.zeros((len(matrix) + more,) * 2)
    grown[: len(matrix), : len(matrix)] = matrix
    return grown


@vector_kernel
def _add_product(sums: Array, rows: Array, pulls: Array, squares: Array) -> None:
    for i in range(len(rows)):
        row = sums[rows[i]]
        for item in range(len(squares)):
            pull = pulls[i, item]
            if pull > 0:
                for column in range(squares.shape[1]):
                    row[column] += pull * squares[item, column]


@kernel
def _first_least(
    added: Array, taken: Array, has_taken: Array, rows: Array, slots: Array, rounding: float
) -> Array:
    """Return each row's first index that ties for the least score, or else `_IN_DOUBT`.

    A row is in doubt if its rounding errors could change the answer.
    """
    best, lows, highs = np.empty(len(rows), np.intp), np.empty(len(slots)), np.empty(len(slots))
    for i in range(len(rows)):
        row, least_low, least_high = rows[i], np.inf, np.inf
        is_reduced = has_taken[row]
        for index in range(len(slots)):
            total = added[row, u32(slots[index])]
            score = total - taken[row, u32(slots[index])] if is_reduced else total
            lows[index], highs[index] = score - rounding * total, score + rounding * total
            least_low, least_high = min(least_low, lows[index]), min(least_high, highs[index])
        first, candidates = 0, 0
        while first < len(slots) - 1 and lows[first] > least_high * TIE:
            first += 1
        if highs[first] > least_low * TIE:
            for index in range(first, len(slots)):
                candidates += lows[index] <= least_high * TIE
        best[i] = first if candidates <= 1 else _IN_DOUBT
    return best
