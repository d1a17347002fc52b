"""Choose a video's key frames online (Sheikh, Khan and Kanade, ICCV 2007, section 5).

Successive frames that look alike form a run, which is one weighted item of an incremental medoid
shift. A run always belongs to one item; an item may stand for many runs.

A run's frames lie within h/3 of its first. Distances within a shot count 0.4 times, so that a pan
stays one scene. A cut is a jump in colour at which the outlines change too. A last round on the
plain distances joins key frames that look alike. When the window is full, the medoids take over the
oldest items' weight. A key frame is the middle of a medoid's run, fetched afterwards by seeking.
"""

from array import array
from collections import defaultdict
from dataclasses import dataclass, replace
from itertools import groupby
from typing import NamedTuple

import numpy as np

from segshift._types import Array
from segshift.applications._groups import (
    SIGNATURE_LENGTH,
    THUMBNAIL_SIZE,
    bhattacharyya,
    signature,
    without_bars,
)
from segshift.pixels._image import sampled

_RUN_RADIUS = 1 / 3  # in bandwidths
_CUT_DISTANCE = 0.3  # the distance between two successive frames from which a new shot begins
_WITHIN_SHOT = 0.4  # the factor on distances between frames with no cut between them
_SAME_VIEW = 0.6  # a correlation of gradients
_DARK = 16  # of 255; a frame with nothing brighter is blank
# These quantiles, of a frame's levels and of the frames, show how bright a video is.
_HIGHLIGHT_QUANTILE, _FRAME_QUANTILE = 0.99, 0.9
_NOISE, _DIM, _BRIGHT = 8, 128, 230  # such levels: of black frames, dark videos and usual ones

_BLANK = -1  # the key of black frames
_FLASH = 3  # frames; a scene lasts longer
_TRANSITION = 12  # frames; a longer series of flashes is a slide show

KEYFRAME_BANDWIDTH = 0.4
DEFAULT_WINDOW = 500
LEAST_WINDOW = 4


class KeyFrame(NamedTuple):
    """A key frame stands for one scene. `segshift.keyframes` makes it.

    Attributes:
        number: Its index, from 0.
        spans: The first and the last frame of each stretch that it stands for.

    Examples:
        >>> import segshift
        >>> from skimage import data
        >>> segshift.keyframes([data.coffee()] * 9)[0].spans
        [(0, 8)]
    """

    number: int
    spans: list[tuple[int, int]]


class _Span(NamedTuple):
    key: int
    start: int
    end: int  # the frame after its last


@dataclass
class _Item:
    signature: Array
    shot: int
    frames: int
    run: int  # its own
    last_run: int  # the latest that it stands for


class KeyFrameSelector:
    """A selector takes the frames' thumbnails in order, and holds at most `window` items."""

    def __init__(self, bandwidth: float, window: int, gain: float = 1) -> None:
        from segshift.modes._medoidshift import IncrementalMedoidShift

        self._bandwidth, self._window, self._gain = bandwidth, window, float(gain)
        self._highlights = np.zeros(256, np.int64)  # how many frames have each level as theirs
        self._clusters = IncrementalMedoidShift(
            bandwidth=bandwidth, metric="precomputed", kernel="flat"
        )
        self._items: dict[int, _Item] = {}  # by id, in the same order
        self._waiting: list[_Item] = []  # adding several at once is quicker
        self._starts = array("q")  # of the runs
        self._parents = array("q")  # for each run, one that stands for it, or itself, or _BLANK
        self._frames = self._shot = 0
        self._first: Array | None = None  # the signatures of the open run
        self._previous: Array | None = None
        self._sum: Array = np.empty(0)
        self._previous_thumbnail: Array = np.empty(0)

    def update(self, thumbnail: Array) -> None:
        if self._gain > 1:
            thumbnail = np.minimum(thumbnail * self._gain + 0.5, 255).astype(np.uint8)
        else:
            levels = np.bincount(thumbnail[::4].ravel()).cumsum()
            self._highlights[levels.searchsorted(_HIGHLIGHT_QUANTILE * levels[-1])] += 1
        current = None if thumbnail.max() <= _DARK else signature(thumbnail)
        is_cut = self._frames == 0 or self._is_cut(thumbnail, current)
        if is_cut or _distance(current, self._first) > _RUN_RADIUS * self._bandwidth:
            self._close_run()
            self._shot += is_cut
            self._starts.append(self._frames)
            self._first, self._sum = current, np.zeros(SIGNATURE_LENGTH)
        if current is not None:
            self._sum += current
        self._previous, self._previous_thumbnail = current, thumbnail
        self._frames += 1

    def needed_gain(self) -> float:
        """Return the gain that makes a video that is dark throughout as bright as others, or 1."""
        frames = self._highlights[_NOISE + 1 :].cumsum()
        level = _NOISE + 1 + int(frames.searchsorted(_FRAME_QUANTILE * frames[-1]))
        return _BRIGHT / level if frames[-1] and level < _DIM else 1

    def finish(self) -> list[KeyFrame]:
        """Return the key frames in the order of their scenes. There must have been a frame."""
        self._close_run()
        self._fold(self._window)
        # Two showings of one pan can each hold on to their own medoids, though these look alike.
        self._waiting = [replace(item, shot=-one - 1) for one, item in self._items.items()]
        self._remove(list(self._items))
        self._fold(self._window)
        ends = [*self._starts[1:], self._frames]
        runs = [_Span(self._key_run(n), self._starts[n], end) for n, end in enumerate(ends)]
        spans_of = defaultdict(list)
        for run, start, end in _scene_spans(runs):
            spans_of[run].append((start, end - 1))
        return [
            KeyFrame((self._starts[run] + ends[run] - 1) // 2, its) for run, its in spans_of.items()
        ]

    def _is_cut(self, thumbnail: Array, current: Array | None) -> bool:
        """Return whether the colours jump, and not just with the light or the white balance."""
        jumps = _distance(current, self._previous) > _CUT_DISTANCE
        return jumps and _gradient_correlation(thumbnail, self._previous_thumbnail) < _SAME_VIEW

    def _close_run(self) -> None:
        if self._first is None:
            self._parents.extend([_BLANK] if self._frames else [])
            return
        run, mean = len(self._parents), self._sum / np.linalg.norm(self._sum)
        self._parents.append(run)
        self._waiting.append(_Item(mean, self._shot, self._frames - self._starts[-1], run, run))
        if len(self._items) + len(self._waiting) >= self._window:
            self._fold(self._window // 2)
            # With more scenes than fit, those seen longest ago are settled for good.
            by_age = sorted(self._items, key=lambda one: self._items[one].last_run)
            self._remove(by_age[: -(self._window * 3 // 4)])

    def _fold(self, count: int) -> None:
        """Let the medoids stand for the items seen longest ago, and take on their weight."""
        self._add(self._waiting)
        self._waiting = []
        found, ids = self._clusters.cluster(), list(self._items)
        medoid_of = dict(zip(ids, found.modes[found.labels].tolist(), strict=True))
        others = [one for one in ids if medoid_of[one] != one]
        folded = sorted(others, key=lambda one: self._items[one].last_run)[:count]
        for one in folded:
            item, medoid = self._items[one], self._items[medoid_of[one]]
            self._parents[item.run] = medoid.run
            medoid.frames += item.frames
            medoid.last_run = max(medoid.last_run, item.last_run)
        heavier = sorted({medoid_of[one] for one in folded})
        again = [self._items[one] for one in heavier]
        self._remove([*folded, *heavier])
        self._add(again)

    def _add(self, new: list[_Item]) -> None:
        if not new:
            return
        every = [*self._items.values(), *new]
        signatures = np.array([item.signature for item in every])
        shots, old = np.array([item.shot for item in every]), len(self._items)
        distances = bhattacharyya(signatures[old:], signatures)
        distances[shots[old:, None] == shots] *= _WITHIN_SHOT
        among = np.triu(distances[:, old:], 1)  # rounding leaves it neither symmetric nor 0 there
        distances[:, old:] = among + among.T
        ids = self._clusters.add(distances, weights=[item.frames for item in new])
        self._items.update(zip(ids.tolist(), new, strict=True))

    def _remove(self, ids: list[int]) -> None:
        self._clusters.remove(ids)
        for one in ids:
            del self._items[one]

    def _key_run(self, run: int) -> int:
        while run != _BLANK and (parent := self._parents[run]) != run:
            self._parents[run] = self._parents[parent]  # shortens later searches
            run = parent
        return run


def _distance(first: Array | None, second: Array | None) -> float:
    """Return the distance between two signatures. None is that of a blank frame."""
    if first is None or second is None:
        return float(first is not second)
    return float(bhattacharyya(first, second))


def _gradient_correlation(first: Array, second: Array) -> float:
    """Return the cosine similarity, from -1 to 1, of two thumbnails' brightness gradients."""
    ours, theirs = _gradients(first), _gradients(second)
    return float(ours @ theirs / (np.linalg.norm(ours) * np.linalg.norm(theirs) or 1))


def _gradients(thumbnail: Array) -> Array:
    """Return the brightness differences between 4 by 4 blocks, which a little motion spares."""
    inside = thumbnail[without_bars(thumbnail)]
    blocks = sampled(inside, THUMBNAIL_SIZE).reshape(THUMBNAIL_SIZE[1] // 4, 4, -1, 4 * 3)
    light = blocks.sum(axis=(1, 3), dtype=np.float64)
    return np.concatenate([np.diff(light, axis=0).ravel(), np.diff(light, axis=1).ravel()])


def _scene_spans(runs: list[_Span]) -> list[_Span]:
    """Join blank frames, flashes and the steps of a fade to the next scene, or else the last."""
    spans = _joined(runs)
    scenes = {span.key for span in spans if span.end - span.start > _FLASH} - {_BLANK}
    brief = (
        series
        for is_scene, series in groupby(spans, lambda span: span.key in scenes)
        if not is_scene
    )
    for flashes in [[span for span in series if span.key != _BLANK] for series in brief]:
        if sum(span.end - span.start for span in flashes) > _TRANSITION:
            scenes.update(span.key for span in flashes)
    scenes = scenes or {span.key for span in spans} - {_BLANK}
    if not scenes:
        return [_Span(0, 0, spans[-1].end)]
    kept = [span for span in spans if span.key in scenes]
    starts, ends = [0, *(span.end for span in kept[:-1])], [span.end for span in kept]
    ends[-1] = spans[-1].end
    return _joined(list(map(_Span, (span.key for span in kept), starts, ends)))


def _joined(spans: list[_Span]) -> list[_Span]:
    joined = []
    for key, group in groupby(spans, lambda span: span.key):
        series = list(group)
        joined.append(_Span(key, series[0].start, series[-1].end))
    return joined
