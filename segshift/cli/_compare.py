"""Declare the options of `compare`, and print its table."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from segshift._errors import counted
from segshift.cli._console import Console, emit, escaped, print_columns, running, say
from segshift.cli._options import (
    Bands,
    JsonFlag,
    MaxPixels,
    NoData,
    Scheduler,
    Threads,
    count_option,
    jobs_of,
    pipes_any,
    reading_of,
)
from segshift.cli._parsing import Argument, Option, sections
from segshift.io._score_tables import as_cell
from segshift.segmentation._options import ALGORITHMS
from segshift.tracking._methods import ALGORITHMS as TRACKERS

if TYPE_CHECKING:
    from segshift.jobs._compare import Comparison

_FEW_INPUTS = 10  # below, a bootstrap's interval is much too narrow
_TEXT_COLUMNS = 2


@sections(
    {
        "Common options": "--algo --table --per-image --plot",
        "Scores": "--boundaries --objects --score",
    }
)
def compare(
    inputs: Annotated[
        Path,
        Argument(metavar="INPUTS", help="A folder of images, or of sequences with their truth."),
    ],
    truth: Annotated[
        Path | None,
        Argument(metavar="TRUTH", help="For images: BSDS .mat files or label maps, named alike."),
    ] = None,
    algo: Annotated[
        list[str] | None,
        Option(
            metavar="SPEC",
            help="NAME:OPTION=VALUE,VALUE:..., or a folder of results; once for each row. For "
            f"images: {', '.join(ALGORITHMS)}, and scikit-image's slic, felzenszwalb, "
            f"skimage-quickshift and watershed. For sequences: {', '.join(TRACKERS)}, and "
            "OpenCV's csrt, kcf, mil and others. [default: a usual set]",
        ),
    ] = None,
    boundaries: Annotated[
        bool, Option("--boundaries", help="Also the boundaries' F, precision and recall.")
    ] = False,
    objects: Annotated[
        bool, Option("--objects", help="Score objects, not partitions. --algo objects implies it.")
    ] = False,
    score: Annotated[
        str | None,
        Option(
            metavar="KEY|each",
            help="The score that chooses a setting and ranks the rows. each gives every score at "
            "its own best setting. [default: covering, ap50 or auc]",
        ),
    ] = None,
    table: Annotated[
        Path | None, Option(metavar="FILE", help="The rows: .csv, .md, .tex, or - for stdout.")
    ] = None,
    per_image: Annotated[
        Path | None, Option(metavar="FILE", help="The same rows for each image or sequence.")
    ] = None,
    plot: Annotated[
        Path | None,
        Option(metavar="FILE", help="Draw the score against the time, or the success curves."),
    ] = None,
    bands: Bands = None,
    nodata: NoData = None,
    max_pixels: MaxPixels = None,
    jobs: Annotated[
        int | None,
        count_option("Inputs at once. The times are then taken again, alone. [default: 1]"),
    ] = None,
    scheduler: Scheduler = None,
    threads: Threads = None,
    as_json: JsonFlag = False,
) -> None:
    """Score and time several methods on a data set.

    A list of values is a sweep. A row then has the scores at the best single setting (ODS), and at
    each input's own best (OIS).

    \b
    Examples:
      segshift compare images/ truth/ --algo regions --algo gridshift:h=0.2,0.3
      segshift compare OTB/ --algo fused --algo camshift --plot success.png
    """
    jobs, is_piping = jobs_of(jobs, threads, scheduler), pipes_any(table=table, per_image=per_image)
    reading = reading_of(None, max_pixels, bands, nodata)

    from segshift.jobs._compare import CompareOptions, compare_files

    scoring, outputs = (boundaries, objects, score), (table, per_image, plot)
    options = CompareOptions(
        inputs, truth, algo or [], *scoring, *outputs, reading, jobs or 1, scheduler
    )
    with running(inputs, as_json, is_piping=is_piping) as console:
        _summarise(console, compare_files(options, console))


def _summarise(console: Console, comparison: "Comparison") -> None:
    rows, noun, count, failed = comparison
    if not rows:
        return
    records, lead = [one.record() for one in rows], rows[0].lead
    if console.as_json:
        for record in records:
            console.report(record | {f"{noun}s": count, "failed": failed}, "")
    else:
        _print_table(console, records, lead, noun)
        emit(f"\n{counted(count, noun)}" + f", {failed} left out" * bool(failed), console.results)
        if rows[0].is_each:
            emit(
                f"Each score is at its own best setting. The one named is for {lead}.",
                console.results,
            )
        if any(one["tied"] for one in records):
            tie = (
                f"* Tied for the best {lead}: the lead lies within the interval of the difference."
            )
            emit(tie, console.results)
    if any(len(one["sweep"]) > 1 for one in records):
        say(
            f"Note: settings were chosen on the {noun}s that are scored, which flatters their "
            f"methods, and OIS more so. For a fair figure, choose on other {noun}s."
        )
    for row, record in zip(rows, records, strict=True):
        if row.is_at_sweeps_end:
            say(
                "Note: {algo} is best at an end of its sweep, {setting}. Try beyond.".format_map(
                    record
                )
            )
    if count < _FEW_INPUTS:
        say(f"Note: with fewer than {_FEW_INPUTS} {noun}s, the intervals are too narrow to trust.")


def _print_table(console: Console, records: list[dict[str, Any]], lead: str, noun: str) -> None:
    """Print each row, and below a sweep's its OIS. The score that ranks comes first."""
    others = [one for one in records[0]["sweep"][0] if one not in ("setting", lead)]
    titles = [
        one.replace("boundary_precision", "P").replace("boundary_recall", "R") for one in others
    ]
    unit = "ms/image" if noun == "image" else "ms/frame"
    lines = [["algo", "setting", lead, "", "95% interval", *titles, unit]]
    for one in records:
        first, *rest = (as_cell(name, one[name]) for name in (lead, *others))
        interval = f"{one[f'{lead}_low']:.3f} to {one[f'{lead}_high']:.3f}"
        time = as_cell("seconds", one["seconds"] and 1000 * one["seconds"])
        lines.append([one["algo"], one["setting"], first, "*" * one["tied"], interval, *rest, time])
        if (settings := len(one["sweep"])) > 1:
            first, *rest = (as_cell(name, one[f"{name}_ois"]) for name in (lead, *others))
            lines.append(["", f"OIS of {settings}", first, "", "", *rest, ""])
    print_columns([[*map(escaped, line)] for line in lines], _TEXT_COLUMNS, console.results)
