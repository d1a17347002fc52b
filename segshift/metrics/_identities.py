"""Score the tracks of many objects: by MOTA, IDF1 and HOTA, and cells by TRA, DET and divisions.

MOTA is by Bernardin and Stiefelhagen (2008), IDF1 by Ristani and others (2016), HOTA by Luiten and
others (2021), and TRA and DET by Matula and others (2015).
"""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from segshift._types import Array, Mask
from segshift.metrics._matching import best_matching
from segshift.metrics._tracking import overlaps

_LEAST_IOU = 0.5 - 1e-12
_HOTA_THRESHOLDS = np.arange(1, 20) / 20 - 1e-12
_BEFORE_ALL = 1000  # a gain by which the number of matches counts before their overlaps
# The challenge's costs of correcting a graph.
_SPLIT, _ADD_OBJECT, _DELETE_OBJECT, _DELETE_LINK, _ADD_LINK, _ALTER_LINK = 5, 10, 1, 1, 1.5, 1

_Node = tuple[int, int]  # a frame and an id


class Overlaps(NamedTuple):
    """These are one frame's true and found ids, and the pairs of them that overlap."""

    true: Array
    found: Array
    rows: Array  # of each pair, in `true`
    columns: Array  # in `found`
    similarity: Array

    @classmethod
    def of_boxes(cls, true: Array, true_boxes: Array, found: Array, boxes: Array) -> "Overlaps":
        lefts, true_lefts = boxes[:, 0], true_boxes[:, :1]
        may_meet = (lefts < true_lefts + true_boxes[:, 2:3]) & (true_lefts < lefts + boxes[:, 2])
        rows, columns = np.nonzero(may_meet)
        ious = overlaps(true_boxes[rows], boxes[columns])
        return cls(true, found, rows[ious > 0], columns[ious > 0], ious[ious > 0])

    @classmethod
    def of_labels(cls, truth: Array, labels: Array) -> "Overlaps":
        """Pair each true object with any that covers over half of it: it may be only a marker."""
        true, rows, areas = np.unique(truth[truth != 0], return_inverse=True, return_counts=True)
        found, under = np.unique(labels[labels != 0]), labels[truth != 0]
        keys = rows[under != 0] * len(found) + np.searchsorted(found, under[under != 0])
        keys, shared = np.unique(keys, return_counts=True)
        rows, columns = np.divmod(keys, max(len(found), 1))
        covers = 2 * shared > areas[rows]
        ids = true.astype(np.int64), found.astype(np.int64)
        return cls(*ids, rows[covers], columns[covers], np.ones(covers.sum()))

    def matched(self, among: Mask | bool = True) -> Array:
        """Return the most pairs that overlap enough and share nothing, and of those the closest."""
        is_close = (self.similarity >= _LEAST_IOU) & among
        return best_matching(self.rows, self.columns, (_BEFORE_ALL + self.similarity) * is_close)


class Identities(NamedTuple):
    """These counts give MOTA, IDF1 and HOTA. Those of several sequences add up."""

    true: int
    found: int
    matches: int
    switches: int
    identified: int  # the matches under the best pairing of whole tracks
    hits: Array  # at each of HOTA's thresholds
    association: Array  # the sum over those hits

    def values(self) -> dict[str, float]:
        errors = self.true + self.found - 2 * self.matches + self.switches
        hota = np.sqrt(self.association / np.maximum(self.true + self.found - self.hits, 1))
        return {
            "mota": 1 - errors / max(self.true, 1),
            "idf1": 2 * self.identified / max(self.true + self.found, 1),
            "hota": float(hota.mean()),
            "switches": self.switches,
            "missed": self.true - self.matches,
            "false": self.found - self.matches,
        }


def score_identities(frames: Sequence[Overlaps]) -> Identities:
    true, found, pairs = [], [], []
    for one in frames:
        true.append(one.true)
        found.append(one.found)
        pairs.append(np.column_stack([one.true[one.rows], one.found[one.columns]]))
    true_ids, true_lengths = np.unique(np.concatenate(true), return_counts=True)
    found_ids, found_lengths = np.unique(np.concatenate(found), return_counts=True)
    # A couple is a true and a found track that overlap in some frame.
    couples, which = np.unique(np.vstack(pairs), axis=0, return_inverse=True)
    rows, columns = true_ids.searchsorted(couples[:, 0]), found_ids.searchsorted(couples[:, 1])
    which, similarity = which.ravel(), np.concatenate([one.similarity for one in frames])
    shared = np.bincount(which[similarity >= _LEAST_IOU], minlength=len(couples))
    return Identities(
        int(true_lengths.sum()),
        int(found_lengths.sum()),
        *_matches_and_switches(frames),
        int(shared[best_matching(rows, columns, shared)].sum()),
        *_hota_counts(frames, which, true_lengths[rows] + found_lengths[columns]),
    )


def _matches_and_switches(frames: Sequence[Overlaps]) -> tuple[int, int]:
    """Count as motmetrics does: a true object keeps its last partner while that is close enough."""
    partners, matches, switches = dict[int, int](), 0, 0
    for one in frames:
        pairs = [*zip(one.true[one.rows].tolist(), one.found[one.columns].tolist(), strict=True)]
        is_close = one.similarity >= _LEAST_IOU
        is_old = is_close & np.array([partners.get(true) == own for true, own in pairs], bool)
        kept = np.flatnonzero(is_old)[np.unique(one.columns[is_old], return_index=True)[1]]
        is_free = ~np.isin(one.rows, one.rows[kept]) & ~np.isin(one.columns, one.columns[kept])
        for true, own in (pairs[index] for index in (*kept, *one.matched(is_free))):
            matches, switches = matches + 1, switches + (partners.get(true, own) != own)
            partners[true] = own
    return matches, switches


def _hota_counts(frames: Sequence[Overlaps], which: Array, lengths: Array) -> tuple[Array, Array]:
    """Return the hits and their association, given each pair's couple and each couple's lengths."""
    shares = []
    for *_, rows, columns, similarity in frames:
        rivals = np.bincount(rows, similarity)[rows] + np.bincount(columns, similarity)[columns]
        shares.append(similarity / (rivals - similarity))
    together = np.bincount(which, np.concatenate(shares), len(lengths))
    alignment, counts = together / (lengths - together), np.zeros((len(lengths), 19))
    ends = np.cumsum([len(one.rows) for one in frames])
    for one, couples in zip(frames, np.split(which, ends[:-1]), strict=True):
        chosen = best_matching(one.rows, one.columns, alignment[couples] * one.similarity)
        counts[couples[chosen]] += one.similarity[chosen, None] >= _HOTA_THRESHOLDS
    return counts.sum(axis=0), (counts**2 / (lengths[:, None] - counts)).sum(axis=0)


class Lineages(NamedTuple):
    """These counts give TRA, DET and the F1 of divisions. Those of several sequences add up."""

    objects: int  # in the truth, as are the links
    links: int
    object_cost: float
    false_links: int
    missed_links: int
    altered_links: int  # a division's for a track's, or the reverse
    divisions: int  # true and found together
    right_divisions: int

    def values(self) -> dict[str, float]:
        link_cost = _DELETE_LINK * self.false_links + _ADD_LINK * self.missed_links
        cost = self.object_cost + link_cost + _ALTER_LINK * self.altered_links
        from_nothing = _ADD_OBJECT * max(self.objects, 1)
        return {
            "tra": max(1 - cost / (from_nothing + _ADD_LINK * self.links), 0.0),
            "det": max(1 - self.object_cost / from_nothing, 0.0),
            "division_f1": 2 * self.right_divisions / self.divisions if self.divisions else 1.0,
        }


def score_lineages(
    frames: Sequence[Overlaps], true_parents: Mapping[int, int], parents: Mapping[int, int]
) -> Lineages:
    """Compare two lineages. A division is right if mother, daughters and frame all are."""
    twins, cost = dict[_Node, _Node](), 0
    for number, one in enumerate(frames):
        covered = np.bincount(one.columns, minlength=len(one.found))
        cost += _ADD_OBJECT * (len(one.true) - len(one.rows))
        cost += _DELETE_OBJECT * int(np.sum(covered == 0))
        cost += _SPLIT * int(np.maximum(covered - 1, 0).sum())
        is_sole = covered[one.columns] == 1
        ids = one.found[one.columns[is_sole]].tolist(), one.true[one.rows[is_sole]].tolist()
        twins |= {(number, own): (number, true) for own, true in zip(*ids, strict=True)}
    true_links = _links([one.true for one in frames], true_parents)
    links = _links([one.found for one in frames], parents)
    comparable = {
        (twins[start], twins[end]): is_plain
        for (start, end), is_plain in links.items()
        if start in twins and end in twins
    }
    right = comparable.keys() & true_links.keys()
    true_divisions, divisions = _divisions(true_links), _divisions(links)
    return Lineages(
        sum(len(one.true) for one in frames),
        len(true_links),
        cost,
        len(comparable) - len(right),
        len(true_links) - len(right),
        sum(comparable[one] != true_links[one] for one in right),
        len(true_divisions) + len(divisions),
        sum(
            mother in twins and true_divisions.get(twins[mother]) == {*map(twins.get, daughters)}
            for mother, daughters in divisions.items()
        ),
    )


def _links(frames: Sequence[Array], parents: Mapping[int, int]) -> dict[tuple[_Node, _Node], bool]:
    """Return each link, and whether it is plain: neither to a daughter nor over a gap."""
    links, last = {}, dict[int, int]()
    for number, ids in enumerate(one.tolist() for one in frames):
        for own in ids:
            if (before := own if own in last else parents.get(own, 0)) in last:
                start = last[before], before
                links[start, (number, own)] = start == (number - 1, own)
        last |= dict.fromkeys(ids, number)
    return links


def _divisions(links: Mapping[tuple[_Node, _Node], bool]) -> dict[_Node, set[_Node]]:
    counts, daughters = Counter(start for start, _ in links), defaultdict(set)
    for start, end in links:
        if counts[start] > 1:
            daughters[start].add(end)
    return dict(daughters)
