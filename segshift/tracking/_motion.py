"""Predict where tracks go next, learn how far such predictions miss, and find a common drift."""

from typing import NamedTuple

import numpy as np

from segshift._runtime._jit import lean_kernel
from segshift._types import Array, Mask

# Every track runs all of these alpha-beta filters, and the one that has missed least is believed.
# Each has the shares of a miss that correct position and velocity, and the velocity that is kept.
_FILTERS = np.array(
    [
        (1.0, 0.0, 0.0),  # diffusion
        (0.5, 0.0, 0.0),  # rest, under a detector's noise
        (1.0, 0.15, 0.9),  # crawling, ever more straight
        (1.0, 0.4, 0.85),
        (1.0, 0.9, 1.0),  # flight
        (0.75, 0.25, 1.0),  # walking, under ever more noise
        (0.55, 0.08, 1.0),
    ]
)
_KEPT = _FILTERS[:, 2:]
FILTERS = len(_FILTERS)

_LEAST_MISS, _LEAST_MISS_BY_SIZE = 0.3, 0.03  # pixels, and sizes: nothing is placed more exactly
_FIRST_VELOCITY = 0.8  # the share that is believed, of the velocity that a few detections give
_UNREST_RATE = 0.16
_FEW_PAIRS = 2000
_VOTERS, _VOTES_EACH = 24, 200
_LEAST_FIRST_VOTERS, _FIRST_DRIFT_GAIN = 4, 0.5  # the gain is in the logarithm of the misses
_AROUND = np.add.outer([-1, 0, 1], [-1j, 0, 1j]).ravel()
_THUMBNAIL_SIDE = 320


class RunningMean:
    """A running mean forgets slowly, and begins from a guess that counts as a few values."""

    def __init__(self, guess: Array | float, weight: float, memory: float) -> None:
        self.value, self._weight, self._memory = np.array(guess, float), weight, memory

    def add(self, values: Array) -> None:
        if len(values):
            self._weight = min(self._weight, self._memory) + len(values)
            self.value = self.value + (values - self.value).sum(axis=0) / self._weight


class Motion:
    """The motion model runs the filters of some tracks, and knows the typical miss of each filter.

    That is a geometric mean, along x and y, in units of a track's size to the power `by_size`.
    """

    def __init__(self, by_size: float) -> None:
        self._by_size, self.has_scale = by_size, False
        self._misses, self._best = RunningMean(np.zeros((FILTERS, 2)), 3, 300), 0

    def predict(self, tracks: Array) -> None:
        tracks["velocities"] *= _KEPT
        tracks["positions"] += tracks["velocities"]

    def places(self, tracks: Array) -> Array:
        return np.asarray(tracks["positions"][:, self._best])

    def scales(self, tracks: Array, temper: float) -> tuple[Array, Array]:
        """Return the typical miss for each track's size, and its own. A new one has no velocity."""
        best, at_rest = self._misses.value[[self._best, 0]]
        own = (at_rest - best) / tracks["hits"][:, None] ** 2 + temper * tracks["unrest"][:, None]
        usual = np.exp(best + self._by_size * tracks["shape"][:, 2:])
        return usual, usual * np.exp(own)

    def guess_scale(self, tracks: Array, centres: Array, spacing: float) -> None:
        """Take the first scale from the distances to the nearest detections, after any drift."""

        def typical(drift: Array) -> float:
            misses = centres[nearest(places + drift, centres, 1)[:, 0]] - places - drift
            along_axes = 0.6 * np.hypot(*misses.T)
            return float(self._logarithms(tracks, along_axes[:, None, None]).mean())

        places = self.places(tracks)
        if min(len(places), len(centres)) >= _LEAST_FIRST_VOTERS:
            drift = voted_drift(places, centres, spacing / 8)
            if typical(drift) < typical(np.zeros(2)) - _FIRST_DRIFT_GAIN:
                tracks["positions"] += drift
        places = self.places(tracks)
        self._misses.value[:], self.has_scale = typical(np.zeros(2)), True

    def correct(self, tracks: Array, centres: Array, tells: Mask) -> None:
        """Take each track to its detection, and learn the scales from those of which it `tells`."""
        misses = centres[:, None] - tracks["positions"]
        logarithms, hits, steps = self._logarithms(tracks, misses), tracks["hits"], tracks["steps"]
        unrest = (logarithms[:, self._best] - self._misses.value[self._best]).mean(axis=1)
        rates = (steps == 1) * np.maximum(1 / (hits + 2), _UNREST_RATE)
        tracks["unrest"] += rates * (unrest - tracks["unrest"])
        self._misses.add(logarithms[tells])
        self._best = int(self._misses.value.sum(axis=1).argmin())
        state = tracks["positions"].copy(), tracks["velocities"].copy()
        correct_filters(_FILTERS, misses, hits.copy(), steps.copy(), *state)
        tracks["positions"], tracks["velocities"] = state

    def _logarithms(self, tracks: Array, misses: Array) -> Array:
        sizes = tracks["shape"][:, 2, None, None]
        least = _LEAST_MISS + _LEAST_MISS_BY_SIZE * np.exp(sizes)
        return np.asarray(np.log(np.abs(misses) + least) - self._by_size * sizes)


@lean_kernel
def correct_filters(
    filters: Array, misses: Array, hits: Array, steps: Array, positions: Array, velocities: Array
) -> None:
    """Move each filter towards its detection. Straight ones fit a line through the first few."""
    for track in range(len(misses)):
        count = hits[track] + 1.0
        for one in range(len(filters)):
            fitted = (filters[one, 2] == 1) / (count * (count + 1))
            alpha = 1 - (1 - max(filters[one, 0], (4 * count - 2) * fitted)) ** steps[track]
            beta = max(filters[one, 1], 6 * _FIRST_VELOCITY * fitted) / steps[track]
            for axis in range(2):
                positions[track, one, axis] += alpha * misses[track, one, axis]
                velocities[track, one, axis] += beta * misses[track, one, axis]


def nearest(places: Array, centres: Array, count: int) -> Array:
    """Return for each place the indices of the nearest centres, up to so many."""
    if len(places) * len(centres) <= _FEW_PAIRS:
        offsets = places[:, None] - centres
        distances: Array = np.hypot(offsets[..., 0], offsets[..., 1])
        return distances.argsort(kind="stable")[:, :count]
    from scipy.spatial import KDTree  # slow to import, and most videos have too few objects

    tree = KDTree(centres, balanced_tree=False)
    return np.asarray(tree.query(places, range(1, min(count, len(centres)) + 1))[1])


def voted_drift(places: Array, centres: Array, bandwidth: float) -> Array:
    """Return the mode of the offsets from some predicted places to the detections around them."""
    voters = places[:: -(-len(places) // _VOTERS)]
    offsets = (centres[nearest(voters, centres, _VOTES_EACH)] - voters[:, None]).reshape(-1, 2)
    offsets = offsets[np.argsort(np.hypot(*offsets.T), kind="stable")]  # of equals, the shortest
    # Each offset counts those in the 3x3 cells around its own, as in a step of GridShift.
    cells = np.floor(offsets / (bandwidth / 1.5)) @ [1, 1j]
    occupied, counts = np.unique(cells, return_counts=True)
    around = cells[:, None] + _AROUND
    found = occupied.searchsorted(around).clip(max=len(occupied) - 1)
    mode = offsets[(counts[found] * (occupied[found] == around)).sum(axis=1).argmax()]
    for _ in range(3):
        mode = offsets[np.hypot(*(offsets - mode).T) <= bandwidth].mean(axis=0)
    return np.asarray(mode)


class Thumbnail(NamedTuple):
    """A thumbnail is enough of a frame to tell how the camera has moved."""

    green: Array
    step: int

    @classmethod
    def of(cls, rgb: Array) -> "Thumbnail":
        step = max(max(rgb.shape) // _THUMBNAIL_SIDE, 1)
        return cls(rgb[::step, ::step, 1].copy(), step)

    def drift_since(self, earlier: "Thumbnail") -> Array:
        import cv2

        if min(self.green.shape) < 8 or self.green.shape != earlier.green.shape:
            return np.zeros(2)
        greys = (cv2.blur(one.green.astype(np.float32), (2, 2)) for one in (earlier, self))
        window = cv2.createHanningWindow(self.green.shape[::-1], cv2.CV_32F)
        return np.multiply(cv2.phaseCorrelate(next(greys), next(greys), window)[0], self.step)
