"""Weigh a frame's possible links, choose among them, and let a track take two: a division."""

from typing import NamedTuple, Self

import numpy as np

from segshift._runtime._jit import lean_kernel
from segshift._types import Array
from segshift.metrics._matching import best_matching
from segshift.tracking._motion import RunningMean


class Prior(NamedTuple):
    """A prior holds what is assumed of a kind of object. Gains and costs are log odds."""

    max_gap: int  # frames
    by_size: float  # the power of an object's size to which its steps are proportional
    gain: float  # of a link, besides what the room around it gives
    least_gain: float  # of a link that is just as predicted, however crowded the frame is
    width: float  # of the distribution of misses, in typical ones
    freedom: float  # its degrees of freedom; fewer give longer tails
    temper: float  # how far a track's own misses set its scale, against all tracks'
    gap_growth: float  # the power of the frames since a detection, by which misses grow
    gap_costs: tuple[float, float]  # of a gap, and of each e-fold of its length
    border_cost: float  # where objects come and go
    clutter_cost: float  # for each e-fold by which more objects appear from nowhere
    shape_weights: tuple[float, float, float]  # of changes in width, height and area
    shape_width: float  # in typical changes
    shape_rate: float  # at which a track takes a detection's shape
    overlap_gain: float
    colour_weight: float
    trial_cost: float  # of a link to a track that is not confirmed
    evidence: float  # that confirms one, in sure detections


CELLS = Prior(
    max_gap=5,
    by_size=0,
    gain=7.6,
    least_gain=3.5,
    width=1.65,
    freedom=5,
    temper=0.35,
    gap_growth=0.5,
    gap_costs=(5.5, 2),
    border_cost=1,
    clutter_cost=0.5,
    shape_weights=(0.7, 0.7, 1),
    shape_width=4,
    shape_rate=1,
    overlap_gain=0.9,
    colour_weight=1.5,
    trial_cost=0.5,
    evidence=0.5,
)
BODIES = Prior(
    max_gap=30,
    by_size=1,
    gain=0.7,
    least_gain=5.5,
    width=2.1,
    freedom=2.3,
    temper=0.2,
    gap_growth=0.35,
    gap_costs=(0.2, 0.3),
    border_cost=0.3,
    clutter_cost=0,
    shape_weights=(0.7, 0.7, 1.5),
    shape_width=4.5,
    shape_rate=0.25,
    overlap_gain=3.2,
    colour_weight=5.5,
    trial_cost=2,
    evidence=2.5,
)

_TURN_COST = 3.0  # of a link that ignores the velocity

_DIVISION_GAIN = 10.7
_CLUTTER_COST = 2.2  # where many objects appear from nowhere, one beside another says little
_FREEDOM = 3.0
# The daughters' midpoint misses the mother's place by so many of her scales, and of her sizes.
_MISS_BY_SCALE, _MISS_BY_SIZE = 0.8, 0.13
# They lie on a ring around it. Its radius is learnt, and begins as this share of her size.
_RADIUS, _RADIUS_BY_SCALE, _RING_WIDTH, _BEYOND_COST = 0.6, 0.5, 0.45, 3.8
# Together they have about her area, and each about the other's. Widths are of logarithms.
_SIZES_GAIN, _SUM_WEIGHT, _SUM_WIDTH, _EVEN_WEIGHT, _EVEN_WIDTH = -1.8, 2.5, 0.8, 0.7, 0.3
_MARKERS = 0.02  # objects that differ less than this in size are markers, whose sizes say nothing
_CYCLE, _YOUTH_COST = 15.0, 2.0  # frames between divisions, until learnt; for each e-fold fewer
_ROUNDS = 3


def _student(squares: Array, freedom: float, axes: int) -> Array:
    """Return the logarithm of Student's density at these squared distances, against its peak."""
    return np.asarray(-(freedom + axes) / 2 * np.log1p(squares / freedom))


@lean_kernel
def add_place_gains(
    misses: Array,
    ahead: Array,
    scales: Array,
    sides: Array,
    others: Array,
    freedom: float,
    overlap_gain: float,
    gains: Array,
) -> None:
    """Add to each link's gain by its miss, and by the overlap of boxes with these sides.

    An object goes on as predicted, or else it turns, and is within a step of where it last was.
    """
    for track in range(gains.shape[0]):
        step = np.hypot(ahead[track, 0], ahead[track, 1])
        for other in range(gains.shape[1]):
            best = -np.inf
            for turns in range(2):
                squares, widening, common, own, their = 0.0, 1.0, 1.0, 1.0, 1.0
                for axis in range(2):
                    miss = abs(misses[track, other, axis] + turns * ahead[track, axis])
                    variance = scales[track, axis] ** 2 + turns * step**2
                    squares += miss**2 / variance
                    widening *= variance / scales[track, axis] ** 2
                    one, two = sides[track, axis], others[track, other, axis]
                    common *= max(min((one + two) / 2 - miss, min(one, two)), 0.0)
                    own, their = own * one, their * two
                gain = overlap_gain * common / (own + their - common)
                gain -= (freedom / 2 + 1) * np.log1p(squares / freedom)
                best = max(best, gain - turns * (_TURN_COST + np.log(widening) / 4))
            gains[track, other] += best


class Links(NamedTuple):
    """Links join each track to its nearest detections. Arrays have a row for each track."""

    near: Array  # (tracks, candidates) the detections
    misses: Array  # (tracks, candidates, 2) from the prediction to each
    scales: Array  # (tracks, 2) of the misses
    rooms: Array  # the logarithm of the area that a track has to itself
    staying: Array  # the part of a gain that depends on the track alone
    known: Array  # (tracks, candidates) and the part for the detection's not being new
    clutter: float  # the logarithm of how many objects appear from nowhere, against the usual
    gains: Array  # (tracks, candidates)
    choices: Array = np.empty(0)  # the candidate that each track takes, or -1

    def assigned(self) -> Self:
        return self._replace(choices=_choices(self.near, self.gains))

    @property
    def tracks(self) -> Array:
        """Return the rows of the tracks that take a detection."""
        return np.flatnonzero(self.choices >= 0)

    @property
    def total(self) -> float:
        return float(self.taken(self.gains).sum())

    def taken(self, values: Array) -> Array:
        tracks = self.tracks
        return np.asarray(values[tracks, self.choices[tracks]])


def _choices(near: Array, gains: Array) -> Array:
    choices, rows = np.full(len(near), -1), np.arange(len(near)).repeat(near.shape[1])
    taken = best_matching(rows, near.ravel(), gains.ravel())
    choices[rows[taken]] = taken % near.shape[1]
    return choices


class Divider:
    """A divider finds divisions, and learns how far apart daughters lie and when they divide."""

    def __init__(self) -> None:
        self._radius = RunningMean(np.log(_RADIUS), 3, 50)
        self._cycle = RunningMean(np.log(_CYCLE), 3, 50)

    def divide(self, links: Links, tracks: Array, sizes: Array) -> tuple[Links, Array]:
        """Return the links that remain, and each detection's mother or -1. Sizes are logarithms.

        A division's gain depends on both daughters, which no assignment can express. So each track
        keeps its detection as the first, and bids for a second in a new assignment of them all.
        """
        near, gains, choices = links.near, links.gains, links.choices
        mothers, rows = np.full(len(sizes), -1), np.arange(len(near))
        if len(links.tracks) == len(sizes):
            return links, mothers
        for _ in range(_ROUNDS):
            is_free = ~np.isin(near, near[rows, choices][choices >= 0], kind="table")
            first = np.where(choices >= 0, choices, np.where(is_free, gains, -np.inf).argmax(1))
            pairs, radii = self._gains(links, tracks, sizes, first)
            # Where both daughters are too far for a link, the mother has none to keep.
            is_lone = (choices < 0) & is_free[rows, first] & (pairs.max(axis=1) > 0)
            firsts = gains.copy()
            firsts[is_lone, first[is_lone]] = np.maximum(gains[is_lone, first[is_lone]], 1e-3)
            seconds = pairs - np.maximum(firsts[rows, first], 0)[:, None]
            seconds[(choices < 0) & ~is_lone] = 0
            both = _choices(np.vstack([near, near]), np.vstack([firsts, seconds]))
            choices, second = both.reshape(2, -1)
            if ((choices == first) | (second < 0)).all():
                break
        divides = (second >= 0) & (choices == first)
        mothers[near[rows, first][divides]] = mothers[near[rows, second][divides]] = rows[divides]
        self._radius.add(np.log(radii[rows, second][divides]))
        self._cycle.add(np.log(tracks["age"][divides & (tracks["age"] < np.inf)]))
        choices[divides | (gains[rows, choices] <= 0)] = -1
        return links._replace(choices=choices), mothers

    def _gains(
        self, links: Links, tracks: Array, sizes: Array, first: Array
    ) -> tuple[Array, Array]:
        """Return the gains of dividing into the `first` candidate and each other, and the radii."""
        sister, own = (np.arange(len(first))[:, None], first[:, None]), tracks["shape"][:, 2:]
        scale, typical = np.sqrt(links.scales.prod(axis=1, keepdims=True)), np.median(own)
        unit = np.exp((own + typical) / 2)
        width = np.hypot(_MISS_BY_SCALE * scale, _MISS_BY_SIZE * np.exp(own))
        ring = np.hypot(_RADIUS_BY_SCALE * scale, np.exp(self._radius.value) * unit)
        youth = np.maximum(self._cycle.value - np.log(tracks["age"]), 0)
        peaks = _DIVISION_GAIN + 2 * links.rooms - 2 * np.log(2 * np.pi * width * ring)[:, 0]
        peaks += links.staying - _CLUTTER_COST * links.clutter - _YOUTH_COST * youth

        middles = (links.misses + links.misses[sister]) / 2
        radii = np.linalg.norm(links.misses - middles, axis=2) + 1e-9
        beyond = np.log(radii / ring)
        gains = peaks[:, None] + links.known + links.known[sister]
        gains += _student((middles**2).sum(axis=2) / width**2, _FREEDOM, 2)
        gains += _student((beyond / _RING_WIDTH) ** 2, _FREEDOM, 1) - _BEYOND_COST * beyond.clip(0)

        areas = 2 * (sizes[links.near] - own)
        costs = _SUM_WEIGHT * np.log1p((np.logaddexp(areas, areas[sister]) / _SUM_WIDTH) ** 2)
        costs += _EVEN_WEIGHT * np.log1p(((areas - areas[sister]) / _EVEN_WIDTH) ** 2)
        are_markers = np.median(np.abs(sizes - np.median(sizes))) < _MARKERS
        gains += 0 if are_markers else _SIZES_GAIN - costs
        gains[sister] = -np.inf
        return gains, radii / unit
