"""Scoring folders of masks, one for each frame."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

from segshift._errors import InputError
from segshift._types import Array
from segshift.io._files import files_in
from segshift.io._labels import READABLE_LABEL_SUFFIXES, LabelPage, read_mask_with_void
from segshift.jobs._inputs import stem_of
from segshift.jobs._listener import Listener
from segshift.jobs.evaluate._pairing import require_existing
from segshift.jobs.evaluate._scoring import Pair, Pairing, Totals, score_all
from segshift.metrics._tracking import MaskScores, score_sequence

_SUFFIXES = READABLE_LABEL_SUFFIXES - {".mat"}


def evaluate_masks(
    masks: Path,
    truth: Path,
    max_pixels: int | None,
    on_scored: Callable[[str, dict[str, object], MaskScores], None],
    listener: Listener,
) -> Totals[MaskScores]:
    """The scores are the objects'."""

    def score_one(found: Path, true: Path) -> dict[int, MaskScores]:
        if scores := score_sequence(_frames(found, true, max_pixels)):
            return scores
        raise InputError(f"Its ground truth {true} shows no object before its last frame.")

    def report(name: str, about: dict[str, object], objects: dict[int, MaskScores]) -> None:
        for number, scores in objects.items():
            on_scored(name + f" #{number}" * (len(objects) > 1), about | {"id": number}, scores)

    sequences, failed = score_all(partial(_pair_up, masks, truth), score_one, report, listener)
    return Totals([scores for objects in sequences for scores in objects.values()], failed)


def _pair_up(masks: Path, truth: Path) -> Pairing[Path]:
    """By the folders' names. A single sequence asks for its own partner alone."""
    require_existing(masks, truth)
    found, true = _sequences(masks), _sequences(truth)
    if empty := [root for root, its in [(masks, found), (truth, true)] if not its]:
        cause = "It is not a folder of masks, or of such folders."
        return Pairing([], [(root, InputError(cause)) for root in empty])
    is_one, is_one_truth = masks in found.values(), truth in true.values()
    if is_one and is_one_truth:
        found = dict.fromkeys(true, masks)
    pairs, problems = [], list[tuple[Path, Exception]]()
    for name in found if is_one else true if is_one_truth else found | true:
        if name not in true:
            problems.append((found[name], InputError(f"It has no ground truth in {truth}.")))
        elif name not in found:
            problems.append((true[name], InputError(f"It has no result in {masks}.")))
        else:
            about: dict[str, object] = {"input": found[name], "truth": true[name]}
            pairs.append(Pair(str(found[name]), about, found[name], true[name]))
    return Pairing(pairs, problems)


def _sequences(root: Path) -> dict[str, Path]:
    if not root.is_dir():
        return {}
    inner = [one for one in sorted(root.iterdir()) if one.is_dir() and not one.name.startswith(".")]
    folders = [one for one in inner if _files(one)] or ([root] if _files(root) else [])
    return {stem_of(one) if one == root else one.name: one for one in folders}


def _files(folder: Path) -> dict[str, Path]:
    return {path.stem: path for path in files_in(folder, _SUFFIXES, recursive=False)}


def _frames(found: Path, true: Path, max_pixels: int | None) -> Iterator[tuple[Array, Array]]:
    ours, theirs = _files(found), _files(true)
    if len(theirs) < 3:
        raise InputError(f"{true} has no frame between its first and last, which are not scored.")
    if missing := [name for name in [*theirs][1:-1] if name not in ours]:
        more = f" or {len(missing) - 1} more" if len(missing) > 1 else ""
        raise InputError(f"It has no mask for the frame {missing[0]}{more}.")
    for name, path in theirs.items():
        (truth,), void = _read(path, max_pixels)
        labels = _read(ours[name], max_pixels).maps[0] if name in ours else truth
        if labels.shape != truth.shape:
            size, true_size = ("x".join(map(str, one.shape[::-1])) for one in (labels, truth))
            raise InputError(f"{ours[name].name} is {size} pixels, but {path} is {true_size}.")
        yield labels if void is None else labels * ~void, truth


def _read(path: Path, max_pixels: int | None) -> LabelPage:
    try:
        return read_mask_with_void(path, max_pixels)
    except InputError as error:
        raise InputError(f"{path} cannot be read. {error}") from error
