"""`segshift evaluate tracking`: doing the work, and saying what came of it."""

from pathlib import Path

from segshift._errors import InputError
from segshift.cli._console import counted, overall, report, report_failure, say
from segshift.cli._paths import check_outputs, require_suffix
from segshift.cli._startup import finish_startup
from segshift.cli._track_pairing import Target, pair_tracks
from segshift.io._plots import PLOT_SUFFIXES, plot_tracking
from segshift.metrics._otb import Curves, curves, is_box, mean_curves, overlaps

_SAME_BOX = 0.5  # the overlap below which the first box cannot have been the true one


def run(boxes: Path, truth: Path, plot: Path | None, as_json: bool) -> int:
    """Score every pair, past any that fail. Returns the exit status."""
    finish_startup()
    if plot:
        require_suffix("--plot", plot, PLOT_SUFFIXES)
        check_outputs([plot], [boxes, truth])
    try:
        pairs, problems = pair_tracks(boxes, truth)
    except OSError as error:
        report_failure(Path(error.filename), error, as_json)
        return 1
    for path, problem in problems:
        report_failure(path, problem, as_json)

    if pairs and not as_json:
        print("     auc  precision  sequence")
    scored = []
    for name, found, true in pairs:
        try:
            scored.append(_score(found, true))
        except InputError as error:
            report_failure(found.path, error, as_json)
        else:
            frames = int(is_box(true.track.boxes).sum())
            about = {"input": found.path, "truth": true.path, "sequence": name, "frames": frames}
            _report(about, scored[-1], name, as_json)

    failed = len(problems) + len(pairs) - len(scored)
    if scored:
        about = {"sequences": len(scored), "failed": failed}
        _report(about, mean_curves(scored), overall(len(scored), "sequence", failed), as_json)
    if scored and plot:
        try:
            plot_tracking(plot, scored)
        except OSError as error:
            report_failure(plot, error, as_json)
            return 1
    return 1 if failed else 0


def _score(found: Target, true: Target) -> Curves:
    boxes, truth = found.track.boxes, true.track.boxes
    start = found.track.first_frame - true.track.first_frame
    # Equal lengths match whatever the frames' numbers: the rows of OTB's David start at 300.
    if len(boxes) < len(truth) or (start and len(boxes) > len(truth)):
        raise InputError(
            f"It covers {counted(len(boxes), 'frame')} from frame {found.track.first_frame}, but "
            f"{true.path} covers {len(truth)}. Track the whole sequence."
        )
    is_known = is_box(truth)
    if not is_known.any():
        raise InputError(f"Every box of {true.path} is empty.")
    if len(boxes) > len(truth):
        say(f"Note: {found.path} has {len(boxes)} frames; the {len(truth)} with truth are scored.")
    if absent := int((~is_known).sum()):
        say(f"Note: {true.path} has no box in {counted(absent, 'frame')}; those are left out.")
    if is_known[0] and overlaps(boxes[:1], truth[:1])[0] < _SAME_BOX:
        say(f"Warning: {found.path} does not start on the first box of {true.path}.")
    return curves(boxes[: len(truth)], truth)


def _report(about: dict[str, object], scores: Curves, name: str, as_json: bool) -> None:
    record = about | {"auc": scores.auc, "precision": scores.precision}
    report(record, f"{scores.auc:8.5f}  {scores.precision:9.5f}  {name}", as_json)
