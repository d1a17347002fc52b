"""Writing the contact sheets of `keyframes` and `group`, and saying what is in their folder."""

import re
from collections.abc import Collection, Iterable, Sequence
from pathlib import Path

from segshift.cli._console import counted, say
from segshift.cli._paths import check_outputs
from segshift.io._contact_sheets import Row, paginate, write_sheet
from segshift.io._table_columns import abridged

_RESULT = re.compile(r"(frame_\d{6,}|contact_sheet_\d+)\.jpg")


def write_sheets(
    folder: Path, sections: Iterable[Row], inputs: Collection[Path], written: Iterable[Path] = ()
) -> list[Path]:
    """Returns their files. `written` are this run's other results in the folder."""
    sheets = paginate(folder, sections)
    check_outputs(sheets, inputs)
    for path, rows in sheets.items():
        write_sheet(path, rows)
    _note_earlier_results(folder, [*written, *sheets, *inputs])
    return list(sheets)


def sheets_in_words(sheets: Sequence[Path]) -> str:
    more = f" with {counted(len(sheets) - 1, 'more page')}" if len(sheets) > 1 else ""
    return f"{sheets[0]}{more}"


def _note_earlier_results(folder: Path, known: Iterable[Path]) -> None:
    """They are never removed, but could be taken for this run's."""
    names = {path.name for path in folder.iterdir() if _RESULT.fullmatch(path.name)}
    names -= {path.name for path in known if path.name in names and path.parent.samefile(folder)}
    if earlier := sorted(names):
        say(f"Note: {folder} also holds files that are not from this run: {abridged(earlier)}.")
