"""Write rows of scores for a spreadsheet, or for a paper as Markdown or LaTeX."""

import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from segshift._errors import on_one_line
from segshift.io._files import text_output
from segshift.io._tables import TABLE_SUFFIXES, without_formula, write_table

SCORE_TABLE_SUFFIXES = *TABLE_SUFFIXES, ".md", ".tex"
_LATEX_WORDS = {
    "\\": "textbackslash",
    "~": "textasciitilde",
    "^": "textasciicircum",
    "<": "textless",
    ">": "textgreater",
    "|": "textbar",
}


def write_scores(path: Path, records: Sequence[Mapping[str, Any]]) -> None:
    """Write a row for each record, in the format of the suffix. Lists in them are left out."""
    names = [name for name, value in records[0].items() if not isinstance(value, list)]
    if (suffix := path.suffix.lower()) not in (".md", ".tex"):
        columns = {name: [_exact(one[name]) for one in records] for name in names}
        write_table(path, {name: np.array(cells, object) for name, cells in columns.items()})
        return
    rows = [names, *([as_cell(name, one[name]) for name in names] for one in records)]
    is_text = [isinstance(records[0][name], str) for name in names]
    with text_output(path) as file:
        lines = _as_markdown(rows, is_text) if suffix == ".md" else _as_latex(rows, is_text)
        file.writelines(f"{line}\n" for line in lines)


def as_cell(name: str, value: object) -> str:
    """Return a value for reading: a score with three decimals, and a time with three digits."""
    if value is None or isinstance(value, bool):
        return "yes" if value else ""
    if not isinstance(value, float):
        return on_one_line(str(value))
    if name == "seconds":
        return np.format_float_positional(value, 3, fractional=False, trim="-")
    return f"{value:.3f}"


def _exact(value: object) -> object:
    if isinstance(value, str):
        return without_formula(value)
    if isinstance(value, float):
        return f"{value:.7g}"
    return int(value) if isinstance(value, bool) else value


def _as_markdown(rows: Sequence[Sequence[str]], is_text: Sequence[bool]) -> Iterator[str]:
    # An underscore within a word means nothing in Markdown.
    special = re.compile(r"[\\`*|<>\[\]&~$]|(?<![^\W_])_|_(?![^\W_])")
    header, *body = ([special.sub(r"\\\g<0>", cell) for cell in row] for row in rows)
    for row in header, ["---" if one else "---:" for one in is_text], *body:
        yield f"| {' | '.join(row)} |"


def _as_latex(rows: Sequence[Sequence[str]], is_text: Sequence[bool]) -> Iterator[str]:
    def escaped(match: re.Match[str]) -> str:
        sign = match[0]
        if sign in "[*":  # at a row's start, these would belong to the line break before
            return f"{{{sign}}}"
        return f"\\{_LATEX_WORDS[sign]}{{}}" if sign in _LATEX_WORDS else f"\\{sign}"

    header, *body = (
        " & ".join(re.sub(r"[\\~^<>|&%$#_{}\[*]", escaped, cell) for cell in row) + r" \\"
        for row in rows
    )
    yield f"% {', '.join(rows[0])}"  # by this line, a later run knows that it may replace the file
    yield rf"\begin{{tabular}}{{{''.join('l' if one else 'r' for one in is_text)}}}"
    yield from (r"\hline", header, r"\hline", *body, r"\hline", r"\end{tabular}")
