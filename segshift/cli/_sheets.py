"""What `keyframes` and `group` say of the folder that they write to."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from segshift.cli._console import counted, say
from segshift.io._table_columns import abridged

_RESULT = re.compile(r"(frame_\d{6,}|contact_sheet_\d+)\.jpg")


def sheets_in_words(sheets: Sequence[Path]) -> str:
    more = f" with {counted(len(sheets) - 1, 'more page')}" if len(sheets) > 1 else ""
    return f"{sheets[0]}{more}"


def note_earlier_results(folder: Path, known: Iterable[Path]) -> None:
    """They are never removed, but could be taken for this run's."""
    names = {path.name for path in folder.iterdir() if _RESULT.fullmatch(path.name)}
    names -= {path.name for path in known if path.name in names and path.parent.samefile(folder)}
    if earlier := sorted(names):
        say(f"Note: {folder} also holds files that are not from this run: {abridged(earlier)}.")
