"""Model the appearance of the `fused` tracker's target, and re-detect a target in doubt.

Stricter limits for `lost` catch more occlusions, but give up more targets that only changed their
appearance. Away from the border they lean to tracking on, and after a target has left, to staying
lost.

The further and the longer a target is away, the more it must resemble itself to be taken up again.
One that has left the frame must also have its own colours, from top to bottom. A look-alike that is
seen well inside the frame just as the target leaves is known to be another; the three likest are
kept off while they stay in view.
"""

import math
from copy import deepcopy
from typing import NamedTuple

import cv2
import numpy as np
from scipy import fft

from segshift._moved import renaming
from segshift._types import Array, Box
from segshift.pixels._windows import clip, window
from segshift.tracking._features import (
    BLOCKS,
    CENTRE,
    LIKELIHOOD_WEIGHT,
    ColourModel,
    Features,
    Pose,
    Window,
    describe,
    patch_weights,
    reduce_colours,
)
from segshift.tracking._filter import CorrelationFilter, ShapeFilter, clear_around, strongest_mode
from segshift.tracking._methods import NO_NEIGHBOURS, LazyFrame, Neighbours

_COLOUR_WEIGHT = 0.4  # in the response, against the filter's 1
_RIVAL_WEIGHT = 0.2  # in clutter every place answers a little, and none stands out
_BACKGROUND = 0.15  # about what mere background reaches
_MODES_TRIED = 3  # that are tried, where neighbours hold the strongest
_FILTER_RATE = 0.025
_COLOUR_RATE = 0.05
_RELEARNING_RATE = 0.15  # the filter's, for a target that it no longer recognises

_SNAPSHOT_SIDE = 32  # pixels along a side
_MOST_SNAPSHOTS = 16
_STRIPES, _BINS = 4, 8  # of a histogram: from top to bottom, and in each of Y, Cr and Cb
_CHROMA_UNIT = 7  # 8-bit levels; cells grow from about this size, since most colours are pale
_LEAST_SPREAD, _MOST_SPREAD = 0.07, 0.17  # of a target's own snapshots; see `similarity`
_FROM_MIDDLE = (np.arange(_SNAPSHOT_SIDE) + 0.5) * 2 / _SNAPSHOT_SIDE - 1
_SNAPSHOT_WEIGHTS = np.outer(1 - _FROM_MIDDLE**4, 1 - _FROM_MIDDLE**2) ** 2
_BIN_SMOOTHING = np.exp(-2.0 * np.subtract.outer(range(_BINS), range(_BINS)) ** 2)

FAIR_STRENGTH = 0.52  # against less, mere background would pass for a faint target
_FIRST_REACH = 3.0  # of the region that is searched, in target sizes
_ZOOMS = 1.0, 1.25, 1.0, 0.8
_SCATTER = 0.7548776662, 0.5698402910  # steps whose multiples fill a square evenly
_SAME_PLACE = 3.0  # blocks, within which a memory agrees on the place
_LEAST_CONFIDENCE = 0.25  # a confidence that earns a second try
_SWITCH_RATIO = 1.4  # how much likelier than the tracked place another must be
_EAGER_FRAMES, _LATER_EVERY = 30, 3  # after so many, a tracked target is checked in every third
_MOST_DISTRACTORS = 3
_MOST_AVERAGED = 6  # earlier candidates, over which evidence is averaged
_MOST_MISSES = 8  # frames, after which a distractor counts as gone
_RESIZING = 1.2  # a lost target's likely place is tried this much larger and smaller


class Detection(NamedTuple):
    """A detection is the best place for the target in one search window."""

    pose: Pose
    strength: float
    shift: tuple[float, float]  # of the pose from the window's centre, in blocks
    features: Features


class Appearance:
    """The appearance model joins a correlation filter, a colour model and a shape filter."""

    _is_refined = False  # an old pickle's filter knows only the plain features

    def __init__(self, frame: LazyFrame, pose: Pose, bandwidth: float) -> None:
        self._window, self._is_refined = Window(pose), True
        patch = self._window.cut(frame, pose)
        self.colours = ColourModel(patch_weights(self._window), reduce_colours(patch), bandwidth)
        features = self._describe(patch)
        self._filter = CorrelationFilter(self._window, features.spectra)
        self._shape = ShapeFilter(self._window, features.grey, pose)
        self._colour_kernel = colour_kernel(self._window)
        self._samples = 1

    def detect(self, frame: LazyFrame, around: Pose, neighbours: Neighbours) -> Detection:
        """Return the strongest mode in the window around a pose that no neighbour holds."""
        features = self._describe(self._window.cut(frame, around))
        spectrum = self._filter.respond(features.spectra)
        spectrum += self._colour_kernel * features.spectra[-1]
        response = fft.irfft2(spectrum.reshape(BLOCKS, -1))
        for _ in range(_MODES_TRIED):
            x, y, height, rival = strongest_mode(response)
            shift = x - CENTRE, y - CENTRE
            pose = self._window.moved(around, shift, frame)
            if not neighbours.bar(clip(pose.box(), frame.width, frame.height)):
                strength = max(height - _RIVAL_WEIGHT * rival - _BACKGROUND * self._is_refined, 0)
                return Detection(pose, strength, shift, features)
            clear_around(response, round(y), round(x))
        return Detection(around, 0.0, (0, 0), features)

    def learn(self, detection: Detection, rate_factor: float) -> None:
        """Blend a detection into the model. The filter's rate is multiplied by `rate_factor`."""
        shift, features = detection.shift, detection.features
        self._samples += 1
        early_rate = 0.5 / self._samples  # a few samples tell target from background; one does not
        self.colours.learn(features.colours, shift, max(_COLOUR_RATE, early_rate))
        self._filter.learn(features.spectra, shift, max(_FILTER_RATE * rate_factor, early_rate))

    def reshaped(self, frame: LazyFrame, detection: Detection) -> Pose:
        """Return the detection's pose with its scale, aspect and rotation corrected."""
        return self._shape.adapt(detection.features.grey, detection.shift, detection.pose, frame)

    def relearn(self, frame: LazyFrame, pose: Pose) -> None:
        """Adapt quickly to a target that is known to be at a pose but is no longer recognised."""
        features = self._describe(self._window.cut(frame, pose))
        self.colours.learn(features.colours, (0, 0), _COLOUR_RATE)
        self._filter.learn(features.spectra, (0, 0), _RELEARNING_RATE)

    def _describe(self, patch: Array) -> Features:
        return describe(patch, self.colours, refines=self._is_refined)


def colour_kernel(window: Window) -> Array:
    """Return the spectrum of an Epanechnikov kernel over the target."""
    kernel = window.ellipse(np.arange(BLOCKS) - CENTRE)
    kernel /= kernel.sum()
    spectrum: Array = fft.rfft2(fft.ifftshift(kernel)).real * (_COLOUR_WEIGHT / LIKELIHOOD_WEIGHT)
    return spectrum.astype(np.float32).ravel()


class Gallery:
    """An album is a gallery of the target's snapshots, for re-identification.

    It tells the target from others of its shape by its colours from top to bottom. The older
    snapshots are thinned out.
    """

    def __init__(self) -> None:
        self._snapshots: list[Array] = []
        self._histograms: Array | None = None

    def add(self, frame: LazyFrame, box: Box) -> None:
        if len(self._snapshots) == _MOST_SNAPSHOTS:
            del self._snapshots[1 : _MOST_SNAPSHOTS // 2 : 2]
        self._snapshots.append(_snapshot(frame, box))
        self._histograms = None

    def similarity(self, frame: LazyFrame, box: Box) -> float:
        """Return the log ratio of the snapshots' spread to a box's distance from the nearest.

        The distance of two is 1 less the Bhattacharyya coefficient of their histograms.
        """
        if not self._snapshots:
            return 0.0
        if self._histograms is None:
            self._histograms = np.array([*map(_root_histogram, self._snapshots)])
        own = self._histograms
        spread = min(1 - np.square(own.mean(axis=0)).sum() + _LEAST_SPREAD, _MOST_SPREAD)
        distance = 1 - (own @ _root_histogram(_snapshot(frame, box))).max()
        return math.log(spread / (distance + 0.01))


def _snapshot(frame: LazyFrame, box: Box) -> Array:
    rows, columns = (
        slice(one.start, one.stop, max((one.stop - one.start) // (2 * _SNAPSHOT_SIDE), 1))
        for one in window(clip(box, frame.width, frame.height))
    )
    return cv2.resize(frame.crop(rows, columns), (_SNAPSHOT_SIDE, _SNAPSHOT_SIDE))


def _root_histogram(snapshot: Array) -> Array:
    colours = cv2.cvtColor(snapshot, cv2.COLOR_RGB2YCrCb).transpose(2, 0, 1)
    chroma = (colours[1:] - 128.0) / _CHROMA_UNIT
    chroma = _BINS / 2 + 1.5 * np.sign(chroma) * np.log1p(abs(chroma))
    levels = np.array([np.sqrt(colours[0] / 256) * _BINS, *chroma]).astype(int)
    stripes = np.arange(_SNAPSHOT_SIDE)[:, None] * _STRIPES // _SNAPSHOT_SIDE
    shape = _STRIPES, _BINS, _BINS, _BINS
    cells = np.ravel_multi_index((stripes, *levels), shape, mode="clip")
    counts = np.bincount(cells.ravel(), _SNAPSHOT_WEIGHTS.ravel(), math.prod(shape)).reshape(shape)
    for _ in range(3):
        counts = np.moveaxis(counts @ _BIN_SMOOTHING, 3, 1)
    roots: Array = np.sqrt(counts / counts.sum(), dtype=np.float32).ravel()
    return roots


class Memory(NamedTuple):
    """A memory is a checkpoint of the appearance model, the pose and the usual strength."""

    appearance: Appearance
    pose: Pose
    usual_strength: float

    def copy(self) -> "Memory":
        return self._replace(appearance=deepcopy(self.appearance))

    def confidence(self, detection: Detection) -> float:
        """Return a detection's strength against the usual one. It can exceed 1."""
        return detection.strength / max(self.usual_strength, FAIR_STRENGTH)


class _Distractor(NamedTuple):
    """A stranger is a distractor: a look-alike that is known not to be the target."""

    confidence: float  # the most that it has had
    pose: Pose
    misses: int  # frames since it was last seen


class Search:
    """A search re-detects a target in a few windows a frame, with its last or first memory.

    Attributes:
        frames: The number of frames for which it has gone on.
        here: The memories' latest confidence in the place that is being tracked.
        inset: The least distance from the frame's border that the target has had, in its size.
        rival: The most confidence that anything has had which is known not to be the target.
    """

    __setstate__ = renaming(_strangers="_distractors")

    def __init__(self, last: Memory, first: Memory | None, here: float) -> None:
        self.last, self._first = last, first or last
        self.frames, self.here, self.inset, self.rival = 0, here, math.inf, 0.0
        self._distractors: list[_Distractor] = []
        self._weighed: list[tuple[Pose, float]] = []  # the latest candidates, with their evidence

    def averaged(self, pose: Pose, evidence: float) -> float:
        """Return a candidate's evidence over time: a look-alike would pass on its best frame."""
        if evidence < _LEAST_CONFIDENCE:
            return evidence
        near = [one for one in self._weighed if math.dist(pose[:2], one[0][:2]) < pose.size / 2]
        self._weighed = [*self._weighed, (pose, evidence)][-_MOST_AVERAGED:]
        return (evidence + sum(one[1] for one in near)) / (1 + len(near))

    def avoid(self, pose: Pose, confidence: float) -> None:
        """Record a distractor. The few that are most like the target are kept."""
        self._distractors.append(_Distractor(confidence, pose, 0))
        self._distractors = sorted(self._distractors, reverse=True)[:_MOST_DISTRACTORS]

    def with_distractors(self, frame: LazyFrame, neighbours: Neighbours) -> Neighbours:
        """Track the distractors while they are in view, and return them among the neighbours."""
        memory = self._first if self.frames % 2 else self.last
        before, self._distractors = self._distractors, []
        for highest, pose, misses in before:
            found = memory.appearance.detect(frame, pose, NO_NEIGHBOURS)
            if (
                math.hypot(*found.shift) < _SAME_PLACE
                and memory.confidence(found) > _LEAST_CONFIDENCE
            ):
                highest, pose, misses = max(highest, memory.confidence(found)), found.pose, -1
            self.rival = max(self.rival, highest)
            if misses < _MOST_MISSES:
                self._distractors.append(_Distractor(highest, pose, misses + 1))
                neighbours = neighbours.joined_by(clip(pose.box(), frame.width, frame.height))
        return neighbours

    def zoomed(self, pose: Pose) -> Pose:
        """Return this frame's variant of a pose: a target may return nearer, further or upright."""
        zoom = _ZOOMS[self.frames % len(_ZOOMS)]
        return pose if zoom == 1 else pose.zoomed(zoom)._replace(angle=0.0)

    def candidate(
        self, frame: LazyFrame, tracked: Pose, neighbours: Neighbours, *, is_lost: bool
    ) -> tuple[Memory, Detection] | None:
        """Return a memory and a detection that it clearly prefers to the tracked pose, or None."""
        self.frames = tries = self.frames + 1
        if tries > _EAGER_FRAMES and not is_lost:
            tries, rest = divmod(tries, _LATER_EVERY)
            if rest:
                return None
        memory = self._first if tries > 6 and tries // 3 % 2 else self.last  # three tries each

        def best_of(*poses: Pose) -> Detection:
            detections = (memory.appearance.detect(frame, one, neighbours) for one in poses)
            return max(detections, key=memory.confidence)

        if is_lost:
            last = self.zoomed(self.last.pose)
            found = best_of(self._by_colour(frame, memory, last), self._anywhere(frame, last))
        elif tries % 3 == 0:
            found = best_of(tracked)
            is_here = math.hypot(*found.shift) < _SAME_PLACE
            self.here = memory.confidence(found) * is_here
            if is_here:
                return None
        elif tries % 3 == 1:
            found = best_of(self._by_colour(frame, memory, self.last.pose))
        elif tries % 12 == 2:
            found = best_of(self._anywhere(frame, self.last.pose))
        else:  # the box may have shrunk to a part of the target, or swollen
            found = best_of(self.last.pose._replace(x=tracked.x, y=tracked.y))
        rival = 0 if is_lost else self.here
        if memory.confidence(found) < max(rival, _LEAST_CONFIDENCE):
            return None
        found = best_of(found.pose)
        if is_lost and memory.confidence(found) > _LEAST_CONFIDENCE:
            resized = best_of(found.pose.zoomed(_RESIZING), found.pose.zoomed(1 / _RESIZING))
            if resized.strength > found.strength:
                further = best_of(resized.pose.zoomed(resized.pose.size / found.pose.size))
                found = max(resized, further, key=memory.confidence)
        return (memory, found) if memory.confidence(found) > _SWITCH_RATIO * rival else None

    def _by_colour(self, frame: LazyFrame, memory: Memory, like: Pose) -> Pose:
        return memory.appearance.colours.likeliest_place(frame, self._region(frame, like), like)

    def _anywhere(self, frame: LazyFrame, like: Pose) -> Pose:
        x, y, w, h = self._region(frame, like)
        across, down = (self.frames * step % 1 for step in _SCATTER)
        return like._replace(x=x + across * w, y=y + down * h)

    def _region(self, frame: LazyFrame, last: Pose) -> Box:
        reach = _FIRST_REACH * last.size * math.sqrt(1 + self.frames / 4)
        region = last.x - reach, last.y - reach, 2 * reach, 2 * reach
        return clip(region, frame.width, frame.height)
