"""Associate each frame's detections with the tracks so far, by optimal assignment.

A link's gain is about its log odds against the track's ending and the detection's being new.
Misses follow Student's distribution, with scales that are learnt from the links so far.

- Motion. Every track runs seven alpha-beta filters, from diffusion to flight, and the one that has
  missed least over all tracks predicts. Misses follow Student's distribution, with a scale that is
  learnt from the links: in pixels for cells, and in an object's size for boxes. A track's own
  misses temper it. At a cost, a link may ignore the velocity.
- Likeness is the overlap of boxes, the change of width, height and area, and the Bhattacharyya
  coefficient of colour cells in three stripes. The usual change of each is learnt too.
- Drift. When a frame links poorly, all tracks are shifted by the mode of their offsets to the
  detections, or by the images' phase correlation, if that gains enough. Zoom and turn are left to
  the filters.
- Divisions. Each track keeps its detection and bids for a second in a new assignment. Daughters lie
  on a ring around the prediction, and share the mother's area unless all objects are of one size.
  The ring's radius and the length of the cycle are learnt. Where many objects appear from nowhere,
  a division needs more evidence.
- Scores. A score is as reliable as detections of about its rank are persistent from frame to frame.
  Reliable detections confirm a track, and unreliable ones can carry it on for a while.
- Mending works on the last `--max-gap` frames, and at least 12. A gap's mask is the last one,
  shifted; if that lies on an object which has grown, the two are parted by mean shift with kernels
  that share the pixels.
"""

from typing import NamedTuple

import numpy as np

from segshift._types import Array, Mask
from segshift.tracking._detections import COLOUR_CELLS, Detections, ScoreScale
from segshift.tracking._links import Divider, Links, Prior, add_place_gains
from segshift.tracking._motion import FILTERS, Motion, RunningMean, Thumbnail, nearest, voted_drift

_CANDIDATES = 8  # the nearest detections, that a track may take
_ROOM_BY_SIZE = 0.7  # how far the room of an object that steps by its size goes by that too
_USUAL_BIRTHS = 0.01  # the share of a frame's objects that appear away from its border
_COLOUR_RATE, _COLOUR_WIDTH, _ALIKE_GAIN, _LEAST_UNLIKE = 0.3, 1.3, 1.15, 0.005
_PERSISTENT = 10.0  # squared scales, within which a detection counts as following another
NEUTRAL = 0.42  # the reliability that is no evidence for a track, and none against it
_MOST_DEBT, _MOST_CREDIT = 1.5, 5.0  # of evidence: below 0, and above what confirms a track
_TRIAL_GAP = 2  # frames, that a track which is not confirmed may miss
_POOR, _DRIFT_COST = 1.0, 8.0  # a fall in the mean gain that hints at a drift; what it must gain
_LEAST_VOTERS = 3

_TRACK = np.dtype(
    [
        ("id", int),
        ("hits", int),  # frames in which it was detected
        ("steps", int),  # frames since the last of those
        ("age", float),  # frames since its mother divided; infinite if that was not seen
        ("evidence", float),
        ("centre", float, 2),  # as last detected
        ("positions", float, (FILTERS, 2)),
        ("velocities", float, (FILTERS, 2)),
        ("unrest", float),  # the logarithm of its misses, against those of all tracks
        ("shape", float, 3),
        ("colours", np.float32, COLOUR_CELLS),
    ]
)


class Assigned(NamedTuple):
    """These columns say what became of each detection of a frame."""

    ids: Array
    parents: Array  # 0, but for a daughter in her first frame
    is_confirmed: Mask  # whether its track has enough evidence to be real
    confidence: Array


class _Observed(NamedTuple):
    centres: Array
    shapes: Array
    sides: Array
    reliability: Array
    colours: Array | None


class Association:
    """An association keeps the tracks that may go on, and what has been learnt of the video."""

    def __init__(
        self, prior: Prior, max_distance: float | None, max_gap: int | None, divides: bool
    ) -> None:
        self.max_gap = prior.max_gap if max_gap is None else max_gap
        self._prior, self._max_distance = prior, max_distance
        self._tracks, self._last_id = np.zeros(0, _TRACK), 0
        self._motion, self._scores = Motion(prior.by_size), ScoreScale()
        self._divider = Divider() if divides else None
        self._reshaping = RunningMean(np.log([0.05] * 3), 3, 300)
        self._recolouring = RunningMean(np.log(0.01), 3, 300)
        self._births = RunningMean(_USUAL_BIRTHS, 100, 1000)
        self._mean_gain = RunningMean(0, 0, 10)
        self._size = np.ones(2)  # of the frames, or as far as boxes have reached
        self._thumbnails: tuple[Thumbnail | None, Thumbnail | None] = None, None

    def advance(self, found: Detections, rgb: Array | None) -> Assigned:
        """Link the next frame's detections, and learn from them."""
        self._motion.predict(self._tracks)
        self._tracks["steps"] += 1
        self._tracks["age"] += 1
        seen, confidence = self._observe(found, rgb)
        owners, mothers = np.full((2, len(confidence)), -1)  # as rows of the tracks
        if len(confidence) and len(self._tracks):
            links = self._links_after_drift(seen)
            if self._divider:
                links, mothers = self._divider.divide(links, self._tracks, seen.shapes[:, 2])
            owners[links.taken(links.near)] = links.tracks
            scores = found.scores if found.labels is None else None
            self._learn(seen, scores, links, (owners < 0) & (mothers < 0))
        owners[owners < 0] = self._begin(seen, owners < 0, mothers >= 0)
        tracks, enough = self._tracks, self._prior.evidence
        evidence = tracks["evidence"][owners] + (seen.reliability - NEUTRAL) / (1 - NEUTRAL)
        evidence[(mothers >= 0) | (found.scores is None)] = np.inf
        tracks["evidence"][owners] = evidence.clip(-_MOST_DEBT, enough + _MOST_CREDIT)
        patience = np.where(tracks["evidence"] >= enough, self.max_gap, _TRIAL_GAP)
        goes_on = tracks["steps"] <= np.minimum(patience, self.max_gap)
        goes_on[mothers[mothers >= 0]] = False
        self._tracks = tracks if goes_on.all() else tracks[goes_on]
        ids = tracks["id"]
        return Assigned(ids[owners], ids[mothers] * (mothers >= 0), evidence >= enough, confidence)

    def forget(self, key: int) -> None:
        self._tracks = self._tracks[self._tracks["id"] != key]

    def promising(self) -> list[int]:
        """Return the ids of the tracks that a few more frames would probably confirm."""
        tracks = self._tracks[self._tracks["steps"] == 0]
        return [*tracks["id"][2 * tracks["evidence"] > tracks["hits"]].tolist()]

    def expected(self, least_hits: int) -> tuple[Array, Array]:
        """Return the next centres and the shapes of the last frame's tracks, the oldest first."""
        tracks = self._tracks[(self._tracks["steps"] == 0) & (self._tracks["hits"] >= least_hits)]
        self._motion.predict(tracks)
        return self._motion.places(tracks), tracks["shape"]

    def _observe(self, found: Detections, rgb: Array | None) -> tuple[_Observed, Array]:
        if (image := found.labels if rgb is None else rgb) is not None:
            self._size = np.array(image.shape[1::-1], float)
        elif len(found.boxes):
            self._size = np.maximum(self._size, (found.boxes[:, :2] + found.boxes[:, 2:]).max(0))
        self._thumbnails = self._thumbnails[1], None if rgb is None else Thumbnail.of(rgb)
        confidence = reliability = np.ones(len(found.areas))
        if found.scores is not None and found.labels is not None:  # our own, which are calibrated
            confidence, reliability = found.scores, np.sqrt(found.scores)
        elif found.scores is not None and len(found.scores):
            confidence, reliability = self._scores.judge(found.scores)
        colours = None if rgb is None else found.colours(rgb)
        sides = np.ascontiguousarray(found.boxes[:, 2:])
        return _Observed(found.centres, found.shapes, sides, reliability, colours), confidence

    def _links_after_drift(self, seen: _Observed) -> Links:
        """Return the best links. If they are poor, try shifting all tracks as one."""
        tracks, motion = self._tracks, self._motion
        if not motion.has_scale:
            motion.guess_scale(tracks, seen.centres, np.sqrt(self._size.prod() / len(tracks)))
        places, is_latest = motion.places(tracks), tracks["steps"] == tracks["steps"].min()
        links, count = self._links(seen, np.zeros(2)), int(is_latest.sum())
        if links.total / count < self._mean_gain.value - _POOR:
            drifts, (earlier, now) = [], self._thumbnails
            if min(count, len(seen.centres)) >= _LEAST_VOTERS:
                bandwidth = 1.5 * float(np.median(links.scales))
                drifts.append(voted_drift(places[is_latest], seen.centres, bandwidth))
            if earlier and now:
                drifts.append(now.drift_since(earlier))
            least, best = links.total + _DRIFT_COST, np.zeros(2)
            for drift in drifts:
                if np.hypot(*drift) > 1 and (other := self._links(seen, drift)).total > least:
                    links, least, best = other, other.total, drift
            tracks["positions"] += best
        self._mean_gain.add(np.array([links.total / count]))
        return links

    def _links(self, seen: _Observed, drift: Array) -> Links:
        prior, tracks = self._prior, self._tracks
        places = self._motion.places(tracks) + drift
        steps, sides = tracks["steps"], np.exp(tracks["shape"][:, :2])
        usual, own = self._motion.scales(tracks, prior.temper)
        usual, scales = prior.width * usual, prior.width * own * steps[:, None] ** prior.gap_growth
        near = nearest(places, seen.centres, _CANDIDATES)
        misses = seen.centres[near] - places[:, None]

        # The area for each object is that in which a stranger would be found by chance.
        room = np.log(self._size.prod() / max(np.count_nonzero(steps == 1), 1))
        rooms = room + _ROOM_BY_SIZE * prior.by_size * (2 * tracks["shape"][:, 2] - room)
        clutter = float(np.log(self._births.value / _USUAL_BIRTHS + 0.3))
        peaks = np.maximum(prior.gain + rooms - np.log(2 * np.pi * usual.prod(1)), prior.least_gain)
        peaks -= np.log((scales / usual).prod(axis=1)) + prior.clutter_cost * clutter
        staying = -np.dot(prior.gap_costs, [steps > 1, np.log(np.maximum(steps - 1, 1))])
        staying -= prior.trial_cost * (tracks["evidence"] < prior.evidence)
        staying -= prior.border_cost * self._is_at_border(places, sides / 2 + scales)
        is_entering = self._is_at_border(seen.centres, seen.sides / 2 + usual.mean())
        known = (np.log(seen.reliability + 0.05) - prior.border_cost * is_entering)[near]
        if self._max_distance is not None:
            distances = np.linalg.norm(seen.centres[near] - tracks["centre"][:, None], axis=2)
            known[distances > self._max_distance * steps[:, None]] = -np.inf

        gains = (peaks + staying)[:, None] + known + self._likeness(seen, near)
        ahead, weights = (
            places - drift - tracks["positions"][:, 0],
            (float(prior.freedom), float(prior.overlap_gain)),
        )
        add_place_gains(misses, ahead, scales, sides, seen.sides[near], *weights, gains)
        if self._max_distance is not None:  # within it, any link is better than none
            gains[steps == 1] = np.logaddexp(gains[steps == 1], 0)
        return Links(near, misses, scales, rooms, staying, known, clutter, gains).assigned()

    def _likeness(self, seen: _Observed, near: Array) -> Array:
        """Return what their shapes and colours add to the gains of links."""
        prior, tracks = self._prior, self._tracks
        widths = prior.shape_width * np.exp(self._reshaping.value)
        changes = (seen.shapes[near] - tracks["shape"][:, None]) / widths
        gains = (
            1 - np.log1p(changes**2 / tracks["steps"][:, None, None] ** 0.3) @ prior.shape_weights
        )
        if seen.colours is not None:
            unlike = 1 - (seen.colours[near] @ tracks["colours"][..., None])[..., 0]
            misfit = np.log1p(unlike.clip(0) / (_COLOUR_WIDTH * np.exp(self._recolouring.value)))
            has_colours = tracks["colours"][:, :1] > 0
            gains += prior.colour_weight * (_ALIKE_GAIN - misfit) * has_colours
        return np.asarray(gains)

    def _is_at_border(self, centres: Array, reach: Array) -> Mask:
        is_out = np.abs(centres - self._size / 2) + reach >= self._size / 2 - 1
        return np.asarray(is_out[:, 0] | is_out[:, 1])

    def _learn(self, seen: _Observed, scores: Array | None, links: Links, is_new: Mask) -> None:
        """Update the tracks that go on, and the scales of all."""
        rows, columns = links.tracks, links.taken(links.near)
        tracks, prior = self._tracks[rows], self._prior
        is_next, first_rate = tracks["steps"] == 1, 1 / (tracks["hits"] + 1)
        tells = is_next & (seen.reliability[columns] >= NEUTRAL)
        if scores is not None:
            squares = ((links.taken(links.misses) / links.scales[rows]) ** 2).sum(axis=1)
            self._scores.learn(scores, columns[is_next & (squares < _PERSISTENT)])
        self._births.add(is_new[~self._is_at_border(seen.centres, seen.sides / 2)])
        self._motion.correct(tracks, seen.centres[columns], tells)
        changes = seen.shapes[columns] - tracks["shape"]
        self._reshaping.add(np.log(np.abs(changes) + 0.01 + 0.3 / np.exp(tracks["shape"]))[tells])
        rates = np.maximum(1 - (1 - prior.shape_rate) ** tracks["steps"], first_rate)
        tracks["shape"] += rates[:, None] * changes
        if seen.colours is not None:
            old, new = tracks["colours"], seen.colours[columns]
            self._recolouring.add(np.log(1 + _LEAST_UNLIKE - (old * new).sum(axis=1))[tells])
            rates = np.maximum(_COLOUR_RATE * seen.reliability[columns], first_rate)
            old += rates[:, None] * (new - old)
            old /= np.linalg.norm(old, axis=1, keepdims=True)
        tracks["hits"] += 1
        tracks["centre"], tracks["steps"] = seen.centres[columns], 0
        self._tracks[rows] = tracks

    def _begin(self, seen: _Observed, is_new: Mask, is_daughter: Mask) -> Array:
        """Begin a track for each of these detections, and return their rows."""
        new = np.zeros(np.count_nonzero(is_new), _TRACK)
        if len(new):
            new["id"], new["hits"] = self._last_id + 1 + np.arange(len(new)), 1
            new["age"] = np.where(is_daughter[is_new], 0, np.inf)
            new["centre"], new["shape"] = seen.centres[is_new], seen.shapes[is_new]
            new["positions"] = new["centre"][:, None]
            new["colours"] = 0 if seen.colours is None else seen.colours[is_new]
            self._tracks = np.concatenate([self._tracks, new], dtype=_TRACK)
            self._last_id += len(new)
        return np.arange(len(self._tracks) - len(new), len(self._tracks))
