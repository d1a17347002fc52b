"""Matching found tracks with true ones, by the sequence's name and the target's number."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import NamedTuple

from segshift._errors import FAILURES, InputError, abridged, counted
from segshift.io._boxes import BOX_SUFFIXES, TRUTH_STEM, Track, read_tracks
from segshift.io._files import files_in
from segshift.jobs._earlier import numbered_like
from segshift.jobs._listener import Listener
from segshift.jobs.evaluate._pairing import require_existing
from segshift.jobs.evaluate._scoring import Pair, Pairing
from segshift.metrics._tracking import is_box

_NUMBERED = re.compile(r"(.*)[._-](\d+)")


class Target(NamedTuple):
    path: Path
    number: int | None  # from the file's name or its ids; None if there is nothing to tell
    track: Track


class BoxReader:
    """Reads both sides' files, and counts the true targets that are passed over."""

    def __init__(self, formats: tuple[str | None, str | None], listener: Listener) -> None:
        self._formats, self._listener, self.untracked = formats, listener, 0

    def read(self, path: Path, is_truth: bool) -> dict[int, Track]:
        def note(sentence: str) -> None:
            self._listener.note(path, [sentence])

        return read_tracks(path, self._formats[is_truth], is_truth=is_truth, on_guess=note)

    def pass_over(self, name: str, numbers: list[int | None], total: int) -> None:
        self.untracked += len(numbers)
        self._listener.say(
            f"Warning: {len(numbers)} of {name}'s {total} true targets "
            f"{'has' if len(numbers) == 1 else 'have'} no result, and the scores leave them out: "
            f"{abridged([str(one) for one in numbers])}."
        )


def pair_tracks(results: Path, truths: Path, reader: BoxReader) -> Pairing[Target]:
    """Either path is a file or a folder. A lone file asks for its own partner alone."""
    require_existing(truths)
    found_files, sequences = _result_files(results), _truth_files(truths)
    if not (sequences and found_files):
        empty = results if sequences else truths
        return Pairing[Target]([], [(empty, InputError("The folder has no box files."))])

    pairing = Pairing[Target]([], [])
    by_sequence: dict[str | None, list[Path]] = defaultdict(list)
    names = {name.casefold(): name for name in sequences}
    is_one_sequence = len(sequences) == 1
    for path in found_files:
        is_meant = is_one_sequence and not results.is_dir()
        by_sequence[next(iter(sequences)) if is_meant else _sequence_of(path, names)].append(path)
    if not is_one_sequence:
        stray = InputError(f"It has no ground truth of its name in {truths}.")
        pairing.problems.extend((path, stray) for path in by_sequence[None])

    for name, paths in sequences.items():
        if by_sequence[name]:
            wants_all = results.is_dir() and truths.is_dir()
            problems = len(pairing.problems)
            found = _read(pairing, name, by_sequence[name], partial(reader.read, is_truth=False))
            true = _read(pairing, name, paths, partial(reader.read, is_truth=True))
            is_read = len(pairing.problems) == problems
            if is_read and (missed := _pair_targets(pairing, name, found, true, wants_all)):
                reader.pass_over(name, missed, len(true))
        elif results.is_dir():
            pairing.problems.append((paths[0], InputError(f"{name} has no result in {results}.")))
    return pairing


def _result_files(results: Path) -> list[Path]:
    if results.is_dir():
        files = files_in(results, frozenset(BOX_SUFFIXES), recursive=True)
        return [path for path in files if not TRUTH_STEM.fullmatch(path.stem)] or files
    # For several targets, `track --boxes a.txt` writes a.1.txt, a.2.txt and so on.
    if not results.exists() and (numbered := numbered_like(results)):
        return numbered
    require_existing(results)
    return [results]


def _truth_files(truths: Path) -> dict[str, list[Path]]:
    """Each sequence's files. Where some are named as in a data set, the others are not boxes."""
    files = [truths]
    if truths.is_dir():
        files = files_in(truths, frozenset(BOX_SUFFIXES), recursive=True)
    sequences = defaultdict(list)
    for path in files:
        folder = path.absolute().parent
        if TRUTH_STEM.fullmatch(path.stem):
            sequences[folder.name].append(path)
        elif path.stem == folder.name == "gt":  # as in MOTChallenge
            sequences[folder.parent.name].append(path)
    if not sequences:
        for path in files:
            sequences[re.sub(r"\.\d+$", "", path.stem)].append(path)
    return dict(sequences)


def _sequence_of(path: Path, names: dict[str, str]) -> str | None:
    """The sequence that a result file, or else its folder, is named after."""
    unnumbered = _NUMBERED.sub(r"\1", path.stem)
    for name in path.stem, unnumbered, path.absolute().parent.name:
        for key in name.casefold(), name.casefold().removesuffix("_boxes"):
            if key in names:
                return names[key]
    return None


def _pair_targets(
    pairing: Pairing[Target], name: str, found: list[Target], true: list[Target], wants_all: bool
) -> list[int | None]:
    """Return the numbers of the true targets that have no result."""
    if len(found) == len(true) == 1:
        pairing.pairs.append(_pair(name, found[0], true[0]))
        return []

    found_by_number = {one.number: one for one in found}
    true_by_number = {one.number: one for one in true}
    is_ambiguous = len(found_by_number) < len(found) or len(true_by_number) < len(true)
    if is_ambiguous or None in found_by_number | true_by_number:
        files = " and ".join(dict.fromkeys(one.path.name for one in found))
        cause = (
            f"{name} has {counted(len(true), 'true target')} and {len(found)} found, in {files}. "
            f"Give one result for each, numbered as in {name}.1.txt or by id."
        )
        pairing.problems.append((found[0].path, InputError(cause)))
        return []

    for number, truth in true_by_number.items():
        if number in found_by_number:
            pairing.pairs.append(_pair(f"{name}.{number}", found_by_number[number], truth))
        elif wants_all or len(true) == 1:
            pairing.problems.append((truth.path, InputError(f"{name}.{number} has no result.")))
    for number, one in found_by_number.items():
        if number not in true_by_number and len(true) > 1:
            pairing.problems.append((one.path, InputError(f"{name} has no target {number}.")))
    return [number for number in true_by_number if number not in found_by_number]


def _pair(name: str, found: Target, true: Target) -> Pair[Target]:
    frames = int(is_box(true.track.boxes).sum())
    about = {"input": found.path, "truth": true.path, "sequence": name, "frames": frames}
    return Pair(name, about, found, true)


def _read(
    pairing: Pairing[Target],
    name: str,
    paths: Iterable[Path],
    read: Callable[[Path], dict[int, Track]],
) -> list[Target]:
    """Passes over an empty file beside a full one, as in OTB's Human4."""
    targets, empty = [], []
    for path in paths:
        try:
            tracks = read(path)
        except FAILURES as error:
            pairing.problems.append((path, error))
            continue
        numbered = path.stem.casefold() != name.casefold() and _NUMBERED.fullmatch(path.stem)
        for target, track in tracks.items():
            has_id = len(tracks) > 1 or track.format == "mot"
            number = target if has_id else int(numbered[2]) if numbered else None
            targets.append(Target(path, number, track))
        empty += [] if tracks else [path]
    if empty and not targets:
        pairing.problems.append((empty[0], InputError("It has no boxes.")))
    return targets
