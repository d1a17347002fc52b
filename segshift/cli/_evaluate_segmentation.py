"""`segshift evaluate segmentation`: doing the work, and saying what came of it."""

from pathlib import Path

from segshift._errors import FAILURES, InputError
from segshift._types import Array
from segshift.cli._console import counted, overall, progress, report, report_failure, say
from segshift.cli._pairing import pair_files
from segshift.cli._startup import finish_startup
from segshift.io._label_maps import READABLE_LABEL_SUFFIXES, read_label_maps
from segshift.metrics._partition import Scores, pool, score

_MEASURES = ("covering", "pri", "vi", "ari", "fm")


def run(labels: Path, truth: Path, level: int | None, max_pixels: int | None, as_json: bool) -> int:
    """Score every pair, past any that fail. Returns the exit status."""
    finish_startup()
    try:
        pairs, problems = pair_files(labels, truth, READABLE_LABEL_SUFFIXES)
    except OSError as error:
        report_failure(Path(error.filename), error, as_json)
        return 1
    if not pairs and not problems:
        problems = [(labels, "The folder has no label maps.")]
    for path, cause in problems:
        report_failure(path, InputError(cause), as_json)

    if pairs and not as_json:
        print("".join(f"{measure:>8}  " for measure in _MEASURES) + "file")
    scored, has_levels = [], False
    with progress("Scoring", len(pairs)) as advance:
        for found_path, truth_path in pairs:
            try:
                levels = read_label_maps(found_path, max_pixels)
                has_levels |= len(levels) > 1
                scored.append(_score(levels, level or 1, truth_path, max_pixels))
            except FAILURES as error:
                report_failure(found_path, error, as_json)
            else:
                _report(
                    {"input": found_path, "truth": truth_path}, scored[-1], str(found_path), as_json
                )
            advance()

    failed = len(problems) + len(pairs) - len(scored)
    if has_levels and level is None:
        say("Note: of several segmentations in a file, the first was scored. Choose with --level.")
    if scored:
        name = overall(len(scored), "image", failed)
        _report({"images": len(scored), "failed": failed}, pool(scored), name, as_json)
    return 1 if failed else 0


def _score(levels: list[Array], level: int, truth_path: Path, max_pixels: int | None) -> Scores:
    if level > len(levels):
        raise InputError(f"It has {counted(len(levels), 'segmentation')}, so no level {level}.")
    found = levels[level - 1]
    try:
        truths = read_label_maps(truth_path, max_pixels)
    except InputError as error:
        raise InputError(f"Its ground truth {truth_path} cannot be read. {error}") from error
    for truth in truths:
        if truth.shape != found.shape:
            ours, theirs = ("x".join(map(str, one.shape[::-1])) for one in (found, truth))
            raise InputError(f"It is {ours} pixels, but {truth_path} is {theirs}.")
    return score(found, truths)


def _report(about: dict[str, object], scores: Scores, name: str, as_json: bool) -> None:
    values = {measure: getattr(scores, measure) for measure in _MEASURES}
    report(about | values, "".join(f"{value:8.5f}  " for value in values.values()) + name, as_json)
