"""Do the work of `evaluate identities`: score many tracks, as boxes or label maps."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from segshift._errors import InputError, OptionError, blaming_truth, counted
from segshift._types import Array
from segshift.io._boxes import BoxTable, read_box_table
from segshift.io._detections import LabelMaps, label_files
from segshift.io._labels import require_alike
from segshift.io._lineages import CTC_RESULT, CTC_TRUTH, read_parents
from segshift.jobs._files import Listener
from segshift.jobs._pairing import (
    Pair,
    Pairing,
    Totals,
    require_existing,
    result_files,
    score_all,
    sequence_of,
    sequence_truths,
)
from segshift.metrics._identities import (
    Identities,
    Lineages,
    Overlaps,
    score_identities,
    score_lineages,
)

# MOT16's: a person on a vehicle, a static one, a look-alike and a reflection.
_DISTRACTORS, _CLASSES = (2, 7, 8, 12), range(1, 14)

Scores = tuple[Identities] | tuple[Identities, Lineages]


class IdentityOptions(NamedTuple):
    result: Path
    truth: Path
    tracks: Path | None
    formats: tuple[str | None, str | None]
    max_pixels: int | None

    @property
    def has_labels(self) -> bool:
        return self.result.exists() and bool(label_files(self.result))


def evaluate_identities(
    options: IdentityOptions,
    on_scored: Callable[[str, dict[str, object], Scores], None],
    listener: Listener,
) -> Totals[Scores]:
    if options.tracks and options.result.exists() and not options.has_labels:
        raise OptionError("`tracks` is for label maps, and this result holds boxes.")
    score = _score_labels if options.has_labels else _score_boxes
    return score_all(
        partial(_pair, options), partial(score, options, listener), on_scored, listener
    )


def pooled(sequences: Sequence[Scores]) -> dict[str, float]:
    """Return the scores of all the sequences' objects together, as the challenges give them."""
    values: dict[str, float] = {}
    for alike in zip(*sequences, strict=True):
        values |= type(alike[0])(*map(sum, zip(*alike, strict=True))).values()
    return values


def _pair(options: IdentityOptions) -> Pairing[Path]:
    def pair(result: Path, truth: Path) -> Pair[Path]:
        return Pair(str(result), {"input": result, "truth": truth}, result, truth)

    def refusal(path: Path, cause: str) -> Pairing[Path]:
        return Pairing([], [(path, InputError(cause))])

    result, truth = options.result, options.truth
    require_existing(result, truth)
    maps = truth / "TRA" if (truth / "TRA").is_dir() else truth
    if options.has_labels != bool(label_files(maps)):
        kinds = ("boxes", "label maps")[:: -1 if options.has_labels else 1]
        return refusal(result, f"It holds {kinds[0]}, but {truth} holds {kinds[1]}.")
    if options.has_labels:
        return Pairing([pair(result, maps)], [])
    found, true = result_files(result), sequence_truths(truth)
    if not (found and true):
        return refusal(truth if found else result, "The folder has no box files.")
    if len(true) == 1 and not result.is_dir():
        return Pairing([pair(result, next(iter(true.values()))[0])], [])
    pairing, names = Pairing[Path]([], []), {name.casefold(): name for name in true}
    sequences = {path: sequence_of(path, names) for path in found}
    for path, name in sequences.items():
        if name is None:
            pairing.problems.append((path, InputError(f"It has no truth of its name in {truth}.")))
        else:
            pairing.pairs.append(pair(path, true[name][0]))
    for name in true if result.is_dir() else ():
        if name not in sequences.values():
            pairing.problems.append((true[name][0], InputError(f"It has no result in {result}.")))
    return pairing


def _score_boxes(options: IdentityOptions, listener: Listener, result: Path, truth: Path) -> Scores:
    def read(path: Path, format: str | None, option: str) -> BoxTable:
        table = read_box_table(path, format, option, lambda note: listener.note(path, [note]))
        keys, counts = np.unique(np.column_stack(table[:2]), axis=0, return_counts=True)
        for frame, own in keys[counts > 1][:1].tolist():
            hint = " An id of -1 marks detections; link them first." * (own == -1)
            raise InputError(f"The id {own} has several boxes in frame {frame}, from 0.{hint}")
        return table.part(np.argsort(table.frames, kind="stable"))

    found = read(result, options.formats[0], "box_format")
    with blaming_truth(truth):
        true = read(truth, options.formats[1], "truth_format")
    has_classes = np.isin(true.classes, _CLASSES).all()
    true = true.part(~true.is_ignored | (has_classes & np.isin(true.classes, _DISTRACTORS)))
    if true.is_ignored.all():
        raise InputError(f"Its ground truth {truth} has no box that counts.")
    if len(found.frames) and found.frames[-1] > 1.5 * true.frames[-1] + 10:
        listener.note(result, [f"goes on long after {truth} ends. Those boxes count as false."])
    frames, excused = [], 0
    for number in np.union1d(true.frames, found.frames).tolist():
        theirs, ours = true.in_frame(number), found.in_frame(number)
        if theirs.is_ignored.any():
            both = Overlaps.of_boxes(theirs.ids, theirs.boxes, ours.ids, ours.boxes)
            pairs = both.matched()
            dropped = both.columns[pairs][theirs.is_ignored[both.rows[pairs]]]
            ours = ours.part(np.delete(np.arange(len(ours.ids)), dropped))
            theirs, excused = theirs.part(~theirs.is_ignored), excused + len(dropped)
        frames.append(Overlaps.of_boxes(theirs.ids, theirs.boxes, ours.ids, ours.boxes))
    if excused:
        rows = counted(excused, "row")
        listener.note(result, [f"has {rows} on the truth's distractors, left out as in MOT16."])
    return (score_identities(frames),)


def _score_labels(
    options: IdentityOptions, listener: Listener, result: Path, truth: Path
) -> Scores:
    def lineage(maps: Path, given: Path | None) -> dict[int, int]:
        beside = [maps / name for name in (CTC_RESULT, CTC_TRUTH)]
        if path := given or next(filter(Path.is_file, beside), None):
            return read_parents(path)
        hint = " Give `tracks`." * (maps == result)
        listener.note(
            maps, [f"has no lineage beside it, so it is taken to have no divisions.{hint}"]
        )
        return {}

    def true_maps() -> Iterator[Array]:
        with blaming_truth(truth):
            yield from true.maps()

    found, parents = LabelMaps(result, options.max_pixels), lineage(result, options.tracks)
    with blaming_truth(truth):
        true, true_parents = LabelMaps(truth, options.max_pixels), lineage(truth, None)
    require_alike(found.size, true.size, truth)
    if found.length != true.length:
        raise InputError(f"It has {counted(found.length, 'frame')}, but {truth} has {true.length}.")
    frames = [*map(Overlaps.of_labels, true_maps(), found.maps())]
    if not any(len(one.true) for one in frames):
        raise InputError(f"Its ground truth {truth} has no object.")
    return score_identities(frames), score_lineages(frames, true_parents, parents)
