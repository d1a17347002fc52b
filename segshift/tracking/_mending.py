"""Mend single frames with those around them: fill gaps, join what split, and part what merged."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from segshift._types import Array, Labels, Mask
from segshift.segmentation._labels import numbered, replace_labels
from segshift.tracking._association import Assigned, Association
from segshift.tracking._detections import Detections

_BRIEF = 2  # frames, for which a split may last and be an error
_LEAST_DELAY = 12  # frames, in which a doubtful track can prove itself
_COVERED = 0.5  # the share of a mask that must lie on another to be part of it
_KEPT_AREA = 0.8  # of its earlier area, that an object keeps when another is parted from it
_SHIFTS, _MOST_SAMPLES = 6, 3000  # of `parted`


@dataclass(frozen=True, eq=False)
class LinkedFrame:
    """A linked frame holds the objects of one frame with their tracks' ids, a row for each.

    Attributes:
        ids: (n,) from 1.
        boxes: (n, 4) x, y, w and h.
        confidence: (n,) from 0 to 1, by the detector's score; 1 without one, and 0 if filled in.
        indices: (n,) each one's place among the frame's detections, which in a label map go by
            rising label; -1 if it was not detected, but filled in from the frames around.
        is_confirmed: (n,) whether its track has had good enough scores to be taken as real.
        parents: The mother's id, by the id of each daughter that is new in this frame.
        labels: (height, width) int32 in which each pixel holds its track's id; None for boxes.

    Examples:
        >>> import segshift
        >>> linked = segshift.Linker().update([[10, 10, 20, 40]])
        >>> linked.ids.tolist(), linked.boxes.tolist()
        ([1], [[10.0, 10.0, 20.0, 40.0]])
    """

    ids: Array
    boxes: Array
    confidence: Array
    indices: Array
    is_confirmed: Mask
    parents: dict[int, int]
    labels: Labels | None = field(default=None, repr=False)


class _Row(NamedTuple):
    track: "_Life"
    box: Array
    area: float
    confidence: float
    detection: int = -1  # among the detections


@dataclass
class _Draft:
    """A draft is a frame that can still be changed. Its label i + 1 belongs to row i."""

    rows: list[_Row]
    labels: Labels | None

    def pixels_of(self, index: int) -> Array:
        """Return the x and y of a row's pixels."""
        assert self.labels is not None
        box = self.rows[index].box
        x, y, right, bottom = np.append(box[:2], box[:2] + box[2:]).round().clip(0).astype(int)
        return np.argwhere(self.labels[y:bottom, x:right] == index + 1)[:, ::-1] + (x, y)

    def under(self, pixels: Array) -> tuple[Array, Array]:
        """Return those of some pixels that lie in the frame, and the labels there."""
        assert self.labels is not None
        pixels = pixels[((pixels >= 0) & (pixels < self.labels.shape[::-1])).all(axis=1)]
        return pixels, self.labels[pixels[:, 1], pixels[:, 0]]

    def host_of(self, pixels: Array) -> int | None:
        """Return the row on which most of these pixels lie, if any."""
        counts = np.bincount(self.under(pixels)[1], minlength=2)[1:]
        return int(counts.argmax()) if counts.max() > _COVERED * len(pixels) else None

    def area_of(self, track: "_Life") -> float:
        return sum(row.area for row in self.rows if row.track.root is track)


@dataclass(eq=False, slots=True)
class _Life:
    """A life is what the mender knows of a track."""

    key: int  # the association's id
    first: int
    mother: "_Life | None"
    last: int = -1  # the frame in which it was last detected, and its row there
    row: int = 0
    confirmed: int = -1  # the last frame in which it was. Its later rows are left out
    has_divided: bool = False
    joined: "_Life | None" = None  # the track that it turned out to be a part of
    id: int = 0  # in the results, once it is in them

    @property
    def root(self) -> "_Life":
        return self.joined.root if self.joined else self

    def join(self, other: "_Life") -> None:
        self.joined = other.root
        self.joined.confirmed = max(self.joined.confirmed, self.confirmed)


class Mender:
    """A mender holds the latest frames back, until no later one can change them."""

    def __init__(self, association: Association) -> None:
        self._association, self._delay = association, max(association.max_gap, _LEAST_DELAY)
        self._drafts: deque[_Draft] = deque()
        self._lives: dict[int, _Life] = {}
        self._young: list[_Life] = []
        self._now, self._last_id = -1, 0

    def add(self, found: Detections, assigned: Assigned) -> Iterator[LinkedFrame]:
        """Take the next frame, and yield any that is then final."""
        self._now += 1
        self._drafts.append(draft := _Draft([], found.labels))
        gaps: dict[_Life, tuple[int, int, list[Array]]] = {}
        columns = found.boxes, *(one.tolist() for one in (*assigned, found.areas))
        for box, key, parent, is_confirmed, confidence, area in zip(*columns, strict=True):
            life = self._lives.get(key) or self._begin(key, parent)
            earlier = life if life.last >= 0 else life.mother
            if earlier and earlier.last < self._now - 1:
                gaps.setdefault(earlier, (earlier.last, earlier.row, []))[2].append(box)
            life.last, life.row = self._now, len(draft.rows)
            if is_confirmed:
                life.root.confirmed = self._now
            draft.rows.append(_Row(life, box, area, confidence, life.row))
        for last, row, boxes in gaps.values():
            self._fill(last, row, sum(boxes[1:], boxes[0]) / len(boxes))
        self._young = [one for one in self._young if one.first >= max(self._now - _BRIEF, 1)]
        if found.labels is not None:
            self._join_splits()
        if len(self._drafts) > self._delay + 1:
            yield self._finished(self._drafts.popleft())

    def finish(self) -> Iterator[LinkedFrame]:
        """Yield the frames that were held back."""
        for key in self._association.promising():
            self._lives[key].root.confirmed = self._now
        while self._drafts:
            yield self._finished(self._drafts.popleft())

    def _begin(self, key: int, parent: int) -> _Life:
        life = self._lives[key] = _Life(key, self._now, self._lives.get(parent))
        if life.mother:
            life.mother.root.confirmed, life.mother.has_divided = self._now, True
        self._young.append(life)
        return life

    def _draft(self, number: int) -> _Draft:
        return self._drafts[number - self._now - 1]

    def _fill(self, last: int, index: int, box: Array) -> None:
        """Carry a row of frame `last` through the frames since, on its way to a box in this one."""
        start = self._draft(last)
        row = start.rows[index]
        if start.labels is not None and all(_is_cut(one, start.labels) for one in (row.box, box)):
            return  # it was out of view
        step = (box - row.box) / (self._now - last)
        for number in range(last + 1, self._now):
            change, draft = step * (number - last), self._draft(number)
            if start.labels is None:
                draft.rows.append(_Row(row.track, row.box + change, 0, 0))
            else:
                shift = (change[:2] + change[2:] / 2).round().astype(int)
                _paint(draft, row.track, start.pixels_of(index) + shift, start)

    def _join_splits(self) -> None:
        """Give each track that has just ended, after a brief life as part of another, to that."""
        for life in self._young:
            has_ended = life.last == self._now - 1 and not (life.joined or life.has_divided)
            if has_ended and (host := self._host_of_split(life)):
                if life.mother:  # so the division was none
                    host.join(life.mother)
                life.join(host)
                self._association.forget(life.key)

    def _host_of_split(self, life: _Life) -> _Life | None:
        before, split, now = map(self._draft, (life.first - 1, self._now - 1, self._now))
        pixels = split.pixels_of(life.row)
        if life.mother:
            for sister, _, area, *_ in now.rows:
                # She may have moved on, so her size tells too: that of both, or her own.
                if sister.mother is life.mother and not sister.joined:
                    own = split.area_of(sister)
                    if area**2 > own * (own + len(pixels)) or now.host_of(pixels) == sister.row:
                        return sister
            return None
        if (was := before.host_of(pixels)) is None or (is_now := now.host_of(pixels)) is None:
            return None
        host = now.rows[is_now].track
        return host if before.rows[was].track.root is host.root else None

    def _finished(self, draft: _Draft) -> LinkedFrame:
        parents, ids, number = {}, [], self._now - len(self._drafts)
        for row in draft.rows:
            if row.track.last <= number:
                self._lives.pop(row.track.key, None)
            life = row.track.root
            if life.confirmed >= number and not life.id:
                life.id = self._last_id = self._last_id + 1
                if life.mother and life.mother.root.id:
                    parents[life.id] = life.mother.root.id
                life.mother = None
            ids.append(life.id * (life.confirmed >= number))
        if draft.labels is not None:
            replace_labels(draft.labels, numbered(len(ids)), np.array(ids, np.int32))
        kept: dict[int, _Row] = {}
        for own, row in zip(ids, draft.rows, strict=True):
            if own and (first := kept.setdefault(own, row)) is not row:  # the parts of a split
                corners = [[one[:2], one[:2] + one[2:] - 1] for one in (first.box, row.box)]
                kept[own] = first._replace(box=_box_of(np.reshape(corners, (-1, 2))))
        rows = [kept[own] for own in sorted(kept)]
        return LinkedFrame(
            np.array(sorted(kept), int),
            np.array([row.box for row in rows]).reshape(-1, 4),
            np.array([row.confidence for row in rows], float),
            np.array([row.detection for row in rows], int),
            np.ones(len(rows), bool),
            parents,
            draft.labels,
        )


def _is_cut(box: Array, labels: Labels) -> bool:
    return bool((box[:2] <= 0).any() or (box[:2] + box[2:] >= labels.shape[::-1]).any())


def _paint(draft: _Draft, track: _Life, pixels: Array, start: _Draft) -> None:
    """Add a missed object: on the free ones of its pixels, or as a part of what it merged with."""
    assert draft.labels is not None
    area, host = len(pixels), draft.host_of(pixels)
    pixels, under = draft.under(pixels)
    if host is None:
        own = pixels[under == 0]
    else:
        blob, row = draft.pixels_of(host), draft.rows[host]
        if len(blob) < start.area_of(row.track.root) * _KEPT_AREA + area / 3:
            return  # the other has not grown, so this one is hidden
        rest = (blob.sum(axis=0) - pixels[under == host + 1].sum(axis=0)) / max(
            len(blob) - np.count_nonzero(under == host + 1), 1
        )
        spreads = pixels.std(axis=0) * np.sqrt([1.0, max(len(blob) / area - 1, 0.25)])[:, None]
        is_own = parted(blob, np.array([pixels.mean(axis=0), rest]), spreads) == 0
        if len(own := blob[is_own]) == len(blob):
            return
        draft.rows[host] = row._replace(box=_box_of(blob[~is_own]), area=len(blob) - len(own))
    if len(own):
        draft.rows.append(_Row(track, _box_of(own), len(own), 0))
        draft.labels[own[:, 1], own[:, 0]] = len(draft.rows)


def _box_of(pixels: Array) -> Array:
    return np.append(pixels.min(axis=0), np.ptp(pixels, axis=0) + 1).astype(float)


def parted(pixels: Array, places: Array, spreads: Array) -> Array:
    """Return to which of several objects each pixel of their blob belongs.

    Mean shift starts from each one's predicted place, with a Gaussian kernel of its own spread in
    x and y. The kernels share each pixel, or they would all climb to the blob's one mode.
    """

    def closeness(points: Array) -> Array:
        return np.asarray(-(((points[:, None] - modes) / widths) ** 2).sum(axis=2) / 2)

    modes, widths = places, spreads + 0.5
    sample = pixels[:: len(pixels) // _MOST_SAMPLES + 1]
    for _ in range(_SHIFTS):
        weights = np.exp(closeness(sample)) + 1e-12
        shares = weights / weights.sum(axis=1, keepdims=True) * weights**0.1
        modes = shares.T @ sample / shares.sum(axis=0)[:, None]
    return np.asarray(closeness(pixels).argmax(axis=1))
