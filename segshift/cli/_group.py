"""Declare the options of `group`, and list the groups."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from segshift._errors import counted
from segshift._options import require_positive
from segshift.applications._groups import GROUP_BANDWIDTH
from segshift.cli._console import Console, emit, escaped, running, sheets_in_words
from segshift.cli._options import (
    Bands,
    JsonFlag,
    MaxPixels,
    NoData,
    Threads,
    likeness_option,
    reading_of,
)
from segshift.cli._parsing import Argument, Option
from segshift.jobs._files import expand_globs, stem_of

if TYPE_CHECKING:
    from segshift.jobs._group import Grouped


def group(
    inputs: Annotated[
        list[Path], Argument(metavar="IMAGES...", help="Images, or folders of them.")
    ],
    bandwidth: Annotated[float | None, likeness_option("groups", GROUP_BANDWIDTH)] = None,
    output: Annotated[
        Path | None,
        Option(
            "-o", "--output", metavar="FOLDER", help="For the contact sheet. [default: NAME_groups]"
        ),
    ] = None,
    bands: Bands = None,
    nodata: NoData = None,
    max_pixels: MaxPixels = None,
    threads: Threads = None,
    as_json: JsonFlag = False,
) -> None:
    """Group photographs that show the same scene.

    Lists the groups with a representative of each. The originals are never moved or changed.

    \b
    Examples:
      segshift group holiday
      segshift group *.jpg -h 0.3 --json
    """
    bandwidth = GROUP_BANDWIDTH if bandwidth is None else bandwidth
    require_positive("bandwidth", bandwidth)
    inputs = expand_globs(inputs)
    home = inputs[0] if inputs[0].is_dir() else inputs[0].parent
    folder = output or Path(f"{stem_of(home)}_groups")
    reading = reading_of(None, max_pixels, bands, nodata)

    from segshift.jobs._group import group_files

    with running(inputs[0], as_json) as console:
        grouped = group_files(inputs, bandwidth, folder, reading, console)
        if grouped and as_json:
            _report_each(console, grouped, bandwidth)
        elif grouped:
            _list_groups(grouped, bandwidth)


def _report_each(console: Console, grouped: "Grouped", bandwidth: float) -> None:
    paths, groups, sheets, seconds = grouped
    number_of = {row: number for number, group in enumerate(groups) for row in group.members}
    for row, path in enumerate(paths):
        members, representative = groups[number_of[row]]
        record = {
            "input": path,
            "bandwidth": bandwidth,
            "group": number_of[row],
            "representative": paths[representative],
            "size": len(members),
            "groups": len(groups),
            "seconds": round(seconds / len(paths), 6),
            "contact_sheets": sheets,
        }
        console.report(record, "")


def _list_groups(grouped: "Grouped", bandwidth: float) -> None:
    paths, groups, sheets, _ = grouped
    for number, (members, representative) in enumerate(groups):
        size = counted(len(members), "image")
        emit(escaped(f"Group {number}: {size}, represented by {paths[representative]}"))
        for row in members if len(members) > 1 else []:
            emit(escaped(f"  {paths[row]}"))
    totals = f"{counted(len(paths), 'image')} in {counted(len(groups), 'group')}"
    emit(escaped(f"{totals} (-h {bandwidth:g}); wrote {sheets_in_words(sheets)}"))
