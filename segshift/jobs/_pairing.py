"""Pair results with their ground truth: files by name, tracks by target, and stacks by page."""

import errno
import math
import os
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Generic, NamedTuple, TypeVar

import numpy as np

from segshift._errors import FAILURES, InputError, abridged, blaming_truth, counted
from segshift._runtime._parallel import Each, Threads, attempt
from segshift._types import Array, Mask
from segshift.io._boxes import BOX_SUFFIXES, TRUTH_STEM, Track, read_tracks
from segshift.io._files import files_in, images_in, is_folder, require_within
from segshift.io._image_writer import write_plot
from segshift.io._labels import READABLE_LABEL_SUFFIXES, LabelFile, LabelPage, require_alike
from segshift.jobs._files import Listener, numbered_like
from segshift.metrics._tracking import is_box

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_Side = TypeVar("_Side")
_Score = TypeVar("_Score")
_Named = dict[str, list[Path]]  # files by their stems

_PAIRS_AHEAD = 8  # for each thread
_NUMBERED_STEM = re.compile(r"(.*)[._-](\d+)")
# An image's own suffix, as in cells.tif.geojson, and what tools add to its name.
_LABEL_ENDING = re.compile(
    r"(\.(tiff?|png|jpe?g))?([-_. ](cp_masks|masks?|labels?|seg|rois?|roiset))?$", re.IGNORECASE
)
_BY_PRODUCT = re.compile(r"_(seg\.npy|rois\.zip)$")
_VOXEL_WEIGHT = 4  # against the limit on pixels: scoring takes some 40 bytes for each


class Pair(NamedTuple, Generic[_Side]):
    name: str
    about: dict[str, object]  # for its record, beginning with `input` and `truth`
    found: _Side
    true: _Side


class Pairing(NamedTuple, Generic[_Side]):
    pairs: list[Pair[_Side]]
    problems: list[tuple[Path, Exception]]  # a file that is left over, and why


class Totals(NamedTuple, Generic[_Score]):
    scores: Sequence[_Score]
    failed: int


def score_all(
    pair_up: Callable[[], Pairing[_Side]],
    score: Callable[[_Side, _Side], _Score],
    on_scored: Callable[[str, dict[str, object], _Score], None],
    listener: Listener,
    threads: int = 1,
) -> Totals[_Score]:
    """Return the scores of all pairs, going on past any that fail.

    `on_scored` is called for the pairs in order, and may still refuse one.
    """
    listener.ready()
    try:
        pairs, problems = pair_up()
    except OSError as error:
        pairs, problems = [], [(Path(error.filename), error)]
    for problem in problems:
        listener.failed(*problem)
    scores, each = [], Each(Threads(threads), listener.progress, _PAIRS_AHEAD)
    outcomes = each("Scoring", partial(attempt, lambda pair: score(pair.found, pair.true)), pairs)
    for (name, about, *_), outcome in zip(pairs, outcomes, strict=True):
        try:
            if isinstance(outcome, Exception):
                raise outcome
            on_scored(name, about, outcome)
            scores.append(outcome)
        except FAILURES as error:
            listener.failed(Path(str(about["input"])), error)
    return Totals(scores, len(problems) + len(pairs) - len(scores))


def save_plot(path: Path, figure: "Figure", listener: Listener) -> None:
    """Write a plot, and only report a failure, since the scores are still worth having."""
    try:
        write_plot(path, figure)
    except OSError as error:
        listener.failed(path, error)


def pair_files(results: Path, truths: Path, suffixes: frozenset[str]) -> Pairing[Path]:
    """Pair two files, or the files of folders by their names without suffixes.

    Equal names are told apart by their subfolders. A single file is looked up in the other folder.
    """
    require_existing(results, truths)
    if not is_folder(results) and not is_folder(truths):
        return Pairing([_file_pair(results, truths)], [])
    listing = partial(files_in, suffixes=suffixes, recursive=True)
    found, true = _by_name(results, listing), _by_name(truths, listing)
    # A single file asks for its own partner alone.
    names = found if not is_folder(results) else true if not is_folder(truths) else found | true
    if not names:
        return Pairing([], [(results, InputError("The folder has no label maps."))])
    return _pair_by_name(names, found, results, true, truths, "result")


def pair_images(images: Path, truths: Path, listener: Listener) -> Pairing[Path]:
    """Pair images with their truths as `pair_files` does. Some of a data set's images will do."""
    require_existing(images, truths)
    if not is_folder(images) and not is_folder(truths):
        return Pairing([_file_pair(images, truths)], [])
    true = _by_name(truths, partial(files_in, suffixes=READABLE_LABEL_SUFFIXES, recursive=True))
    labels = {one.resolve() for its in true.values() for one in its}

    def listing(root: Path) -> list[Path]:  # the truths may lie among the images
        return [one for one in images_in(root, recursive=True) if one.resolve() not in labels]

    if not (found := _by_name(images, listing)):
        cause = "The folder has no images, apart from any truths."
        return Pairing([], [(images, InputError(cause))])
    unused = [one for one in true if one not in found]
    if unused and is_folder(images) and is_folder(truths):
        note = f"has {counted(len(unused), 'truth')} with no image: {abridged(unused)}."
        listener.note(truths, [note])
    return _pair_by_name(found if is_folder(truths) else true, found, images, true, truths, "image")


def pair_labels(
    images: list[Path], image_root: Path, labels: list[Path], label_root: Path
) -> tuple[dict[Path, Path], list[Path], list[Path]]:
    """Pair images with labels by name, as `pair_files` does, or under a usual suffix.

    Both may lie in one folder. Also return the images and the labels that are left over.
    """
    if not is_folder(image_root) and not is_folder(label_root):
        return {image_root: label_root}, [], []
    stems = {one.stem for one in images}
    either = {one.resolve() for one in images} & {one.resolve() for one in labels}

    def image_stem(path: Path) -> str:
        short = _LABEL_ENDING.sub("", path.stem)
        names = [short, path.stem] if path.resolve() in either else [path.stem, short]
        return next((one for one in (*names, f"{short}.ome") if one in stems), short)

    if image_root.resolve().is_relative_to(label_root.resolve()):
        # A file that could be either is told by its name, or as the exact twin of a JPEG.
        twinned = {one.stem for one in images if one.suffix.lower() not in READABLE_LABEL_SUFFIXES}
        labels = [
            one
            for one in labels
            if one.resolve() not in either
            or image_stem(one) != one.stem
            or (one.stem in twinned and one.suffix.lower() in READABLE_LABEL_SUFFIXES)
        ]
    taken = {one.resolve() for one in labels}
    found, true = defaultdict[str, list[Path]](list), defaultdict[str, list[Path]](list)
    for path in images:
        found[path.stem] += [path] * (path.resolve() not in taken)
    for path in labels:
        true[image_stem(path)].append(path)
    pairs, bare = dict[Path, Path](), list[Path]()
    for name, alike in found.items():
        # Cellpose leaves a pickle and ROIs beside its label map.
        own = [one for one in true[name] if not _BY_PRODUCT.search(one.name)] or true[name][:1]
        for ours, theirs in _by_subfolder(alike, image_root, own, label_root):
            if ours and theirs and len(ours + theirs) > 2:
                twins = " and ".join(map(str, ours if len(ours) > 1 else theirs))
                raise InputError(f"{twins} have one name. Keep only one of them.")
            pairs |= dict(zip(ours, theirs, strict=False))
            bare += [] if theirs else ours
    return pairs, bare, [one for one in labels if one not in pairs.values()]


def _pair_by_name(
    names: Iterable[str], found: _Named, results: Path, true: _Named, truths: Path, noun: str
) -> Pairing[Path]:
    pairs, problems = [], list[tuple[Path, str]]()
    for name in names:
        for ours, theirs in _by_subfolder(found.get(name, []), results, true.get(name, []), truths):
            if len(ours) == len(theirs) == 1:
                pairs.append(_file_pair(ours[0], theirs[0]))
            elif not theirs:
                problems += [(one, f"It has no ground truth in {truths}.") for one in ours]
            elif not ours:
                problems += [(one, f"It has no {noun} in {results}.") for one in theirs]
            else:
                twins = " and ".join(map(str, ours if len(ours) > 1 else theirs))
                problems.append((ours[0], f"{twins} have one name. Keep only one of them."))
    return Pairing(pairs, [(path, InputError(cause)) for path, cause in problems])


def _file_pair(result: Path, truth: Path) -> Pair[Path]:
    return Pair(str(result), {"input": result, "truth": truth}, result, truth)


def require_existing(*paths: Path) -> None:
    for path in paths:
        if not path.exists():
            raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), str(path))


def _by_name(root: Path, listing: Callable[[Path], list[Path]]) -> _Named:
    named = defaultdict(list)
    for path in listing(root) if is_folder(root) else [root]:
        named[path.stem].append(path)
    return dict(named)


def _by_subfolder(
    ours: list[Path], results: Path, theirs: list[Path], truths: Path
) -> list[tuple[list[Path], list[Path]]]:
    """Return the files of one name, grouped by subfolder if either side has several."""
    if len(ours) <= 1 and len(theirs) <= 1:
        return [(ours, theirs)]
    groups: dict[Path, tuple[list[Path], list[Path]]] = defaultdict(lambda: ([], []))
    for side, (paths, root) in enumerate([(ours, results), (theirs, truths)]):
        for path in paths:
            groups[path.relative_to(root).parent][side].append(path)
    return list(groups.values())


class Target(NamedTuple):
    path: Path
    number: int | None  # from the file's name or its ids; None if there is nothing to tell
    track: Track


class BoxReader:
    """A box reader reads both sides' files, and counts the true targets that are passed over."""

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
    """Pair found tracks with true ones, by the sequence's name and the target's number.

    Either path is a file or a folder. A lone file asks for its own partner alone.
    """
    require_existing(truths)
    found_files, sequences = result_files(results), sequence_truths(truths)
    if not (sequences and found_files):
        empty = results if sequences else truths
        return Pairing[Target]([], [(empty, InputError("The folder has no box files."))])

    pairing = Pairing[Target]([], [])
    by_sequence: dict[str | None, list[Path]] = defaultdict(list)
    names = {name.casefold(): name for name in sequences}
    is_one_sequence = len(sequences) == 1
    for path in found_files:
        is_meant = is_one_sequence and not is_folder(results)
        by_sequence[next(iter(sequences)) if is_meant else sequence_of(path, names)].append(path)
    if not is_one_sequence:
        stray = InputError(f"It has no ground truth of its name in {truths}.")
        pairing.problems.extend((path, stray) for path in by_sequence[None])

    for name, paths in sequences.items():
        if by_sequence[name]:
            wants_all = is_folder(results) and is_folder(truths)
            problems = len(pairing.problems)
            found = _read_targets(
                pairing, name, by_sequence[name], partial(reader.read, is_truth=False)
            )
            true = _read_targets(pairing, name, paths, partial(reader.read, is_truth=True))
            is_read = len(pairing.problems) == problems
            if is_read and (missed := _pair_targets(pairing, name, found, true, wants_all)):
                reader.pass_over(name, missed, len(true))
        elif is_folder(results):
            pairing.problems.append((paths[0], InputError(f"{name} has no result in {results}.")))
    return pairing


def result_files(results: Path) -> list[Path]:
    if is_folder(results):
        files = files_in(results, frozenset(BOX_SUFFIXES), recursive=True)
        return [path for path in files if not TRUTH_STEM.fullmatch(path.stem)] or files
    # For several targets, `track --boxes a.txt` writes a.1.txt, a.2.txt and so on.
    if not results.exists() and (numbered := numbered_like(results)):
        return numbered
    require_existing(results)
    return [results]


def sequence_truths(truths: Path) -> dict[str, list[Path]]:
    """Return each sequence's files. If some are named as in a data set, the rest are ignored."""
    files = [truths]
    if is_folder(truths):
        files = files_in(truths, frozenset(BOX_SUFFIXES), recursive=True)
    sequences = defaultdict(list)
    for path in files:
        folder = path.absolute().parent
        if TRUTH_STEM.fullmatch(path.stem):
            sequences[folder.name].append(path)
        elif path.stem == folder.name == "gt":  # as in MOTChallenge
            sequences[folder.parent.name].append(path)
        elif path.stem == "gt" and (
            len(path.relative_to(truths).parts) > 1 or path.with_name("det.txt") in files
        ):
            sequences[folder.name].append(path)
    if not sequences:
        for path in files:
            sequences[re.sub(r"\.\d+$", "", path.stem)].append(path)
    return dict(sequences)


def sequence_of(path: Path, names: dict[str, str]) -> str | None:
    """Return the sequence that a result file, or else its folder, is named after."""
    unnumbered = _NUMBERED_STEM.sub(r"\1", path.stem)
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
        pairing.pairs.append(_target_pair(name, found[0], true[0]))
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
            pairing.pairs.append(_target_pair(f"{name}.{number}", found_by_number[number], truth))
        elif wants_all or len(true) == 1:
            pairing.problems.append((truth.path, InputError(f"{name}.{number} has no result.")))
    for number, one in found_by_number.items():
        if number not in true_by_number and len(true) > 1:
            pairing.problems.append((one.path, InputError(f"{name} has no target {number}.")))
    return [number for number in true_by_number if number not in found_by_number]


def _target_pair(name: str, found: Target, true: Target) -> Pair[Target]:
    frames = int(is_box(true.track.boxes).sum())
    about = {"input": found.path, "truth": true.path, "sequence": name, "frames": frames}
    return Pair(name, about, found, true)


def _read_targets(
    pairing: Pairing[Target],
    name: str,
    paths: Iterable[Path],
    read: Callable[[Path], dict[int, Track]],
) -> list[Target]:
    """Return the files' targets, passing over an empty file beside a full one (OTB's Human4)."""
    targets, empty = [], []
    for path in paths:
        try:
            tracks = read(path)
        except FAILURES as error:
            pairing.problems.append((path, error))
            continue
        numbered = path.stem.casefold() != name.casefold() and _NUMBERED_STEM.fullmatch(path.stem)
        for target, track in tracks.items():
            has_id = len(tracks) > 1 or track.format == "mot"
            number = target if has_id else int(numbered[2]) if numbered else None
            targets.append(Target(path, number, track))
        empty += [] if tracks else [path]
    if empty and not targets:
        pairing.problems.append((empty[0], InputError("It has no boxes.")))
    return targets


class Paging(NamedTuple):
    """These options say how stacks are scored. By default the files' axes decide."""

    max_pixels: int | None = None
    page: int | None = None  # that one alone
    is_by_page: bool = False
    is_volume: bool = False


class ScoringUnit(NamedTuple):
    """A scoring unit is an image or a volume that is scored as a whole."""

    found: list[Array]
    true: list[Array]
    void: Mask | None


def scoring_units(
    found: Path, true: Path, paging: Paging, listener: Listener
) -> Iterator[ScoringUnit]:
    """Yield a volume as one, a time series page by page, and both as a volume for each time."""
    ours = LabelFile(found, paging.max_pixels)
    with blaming_truth(true):
        theirs = LabelFile(true, paging.max_pixels)
    require_alike(ours.size, theirs.size, true)
    if paging.page is not None:
        pages = _one_page(ours, paging.page), _blamed(_one_page(theirs, paging.page), true)
        count = depth = 1
    else:
        count = ours.axes.pages
        if count != theirs.axes.pages:
            raise InputError(
                f"It has {counted(count, 'page')}, but {true} has {theirs.axes.pages}. To score "
                "one, give `page`."
            )
        pages = ours.pages(), _blamed(theirs.pages(), true)
        depth = _depth(ours, theirs, paging, listener)
    if depth > 1:
        sides = "x".join(map(str, [*ours.size[::-1], depth]))
        described = f"{sides} voxels, which count {_VOXEL_WEIGHT} times when scored as a volume"
        voxels = depth * math.prod(ours.size)
        require_within("max_pixels", paging.max_pixels, _VOXEL_WEIGHT * voxels, described)
    is_all_void = True
    for _ in range(count // depth):
        one, other = (_stacked(list(islice(side, depth))) for side in pages)
        for truth in other.maps:
            require_alike(one.maps[0].shape, truth.shape, true)
        if other.void is None or not other.void.all():
            is_all_void = False
            yield ScoringUnit(one.maps, other.maps, other.void)
    if is_all_void:
        raise InputError(f"Every pixel of its ground truth {true} is void.")


def _depth(ours: LabelFile, theirs: LabelFile, paging: Paging, listener: Listener) -> int:
    """Return how many pages are scored together."""
    count, both = ours.axes.pages, (theirs.axes, ours.axes)
    if count == 1 or paging.is_by_page:
        return 1
    volumes = (axes for axes in both if axes.names == "TZ" or (axes.names and axes.scenes > 1))
    depth = next((axes.depth for axes in volumes if count % axes.depth == 0), None)
    if paging.is_volume:
        return depth or count
    if any(axes.is_numbered_by_page or axes.names == "T" for axes in both):
        return 1
    if depth is None and any(axes.scenes == count for axes in both):
        return 1
    if depth is None and not any(axes.names for axes in both):
        note = "does not name its axes, and is scored as a volume. For time, give `page` all."
        listener.note(ours.path, [note])
    return depth or count


def _one_page(file: LabelFile, page: int) -> Iterator[LabelPage]:
    """Yield the page with this number, from 1. A file's only page stands for any number."""
    if 1 < file.axes.pages < page:
        raise InputError(f"It has no page {page}; the last is {file.axes.pages}.")
    yield next(islice(file.pages(), min(page, file.axes.pages) - 1, None))


def _stacked(pages: list[LabelPage]) -> LabelPage:
    if len(pages) == 1:
        return pages[0]
    maps = [page.maps[0] for page in pages]
    if len({one.shape for one in maps}) > 1:
        raise InputError("Its pages differ in size, so they make no volume. Give `page` all.")
    if all(page.void is None for page in pages):
        return LabelPage([np.stack(maps)])
    nothing = np.zeros(maps[0].shape, bool)
    voids = [nothing if page.void is None else page.void for page in pages]
    return LabelPage([np.stack(maps)], np.stack(voids))


def _blamed(pages: Iterator[LabelPage], true: Path) -> Iterator[LabelPage]:
    with blaming_truth(true):
        yield from pages
