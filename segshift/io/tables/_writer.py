"""Writing tables."""

import csv
import os
from collections.abc import Iterable, Mapping, Sequence
from itertools import chain, count, repeat
from pathlib import Path
from types import SimpleNamespace
from typing import TextIO

import numpy as np

from segshift._runtime._parallel import spans
from segshift._types import Array
from segshift.io._streams import text_output
from segshift.io._writing import replacing
from segshift.io.tables._numbers import is_missing, is_number
from segshift.io.tables._reader import Table

_SEPARATORS = {".csv": ",", ".tsv": "\t"}
_FORMULA_STARTS = ("=", "+", "-", "@")
_AT_ONCE = 4096  # rows

TABLE_SUFFIXES = tuple(_SEPARATORS)
ROW_SUFFIXES = (*TABLE_SUFFIXES, ".txt", ".dat", ".npy")


def write_table(path: Path, *parts: Mapping[str, Array]) -> None:
    """Write columns under their names, one part below another. What a part lacks stays empty."""
    names, separator = column_names(parts), _SEPARATORS.get(path.suffix.lower(), ",")
    with text_output(path) as file:
        write_rows(file, names, [], separator)
        for part in parts:
            rows = len(next(iter(part.values())))
            cells = [_spelled(part[name]) if name in part else repeat("", rows) for name in names]
            write_rows(file, None, cells, separator)


def column_names(parts: Sequence[Mapping[str, Array]]) -> list[str]:
    """A name that only later parts have goes before the one that follows it there."""
    names: list[str] = []
    for own in dict.fromkeys(map(tuple, parts)):
        place = len(names)
        for name in reversed(own):
            if name not in names:
                names.insert(place, name)
            place = names.index(name)
    return names


def _spelled(column: Array) -> Iterable[object]:
    """Fractions get seven digits, and more where a large offset would use those up."""
    values = chain.from_iterable(column[rows].tolist() for rows in spans(len(column), _AT_ONCE))
    if column.dtype.kind != "f":
        return values
    finite = column[np.isfinite(column)].astype(np.float64)
    spread = float(np.ptp(finite)) if finite.size else 0
    shared = int(np.log10(np.abs(finite).max()) - np.log10(spread)) if 0 < spread < np.inf else 0
    return map(f"{{:.{min(max(7, shared + 4), 17)}g}}".format, values)


def path_column(path: Path, rows: int) -> Array:
    """The same file, named so that no spreadsheet takes it for a formula."""
    name = f"{os.curdir}{os.sep}" * str(path).lstrip().startswith(_FORMULA_STARTS) + str(path)
    return np.broadcast_to(np.array(name, object), rows)


def write_rows(
    file: TextIO, header: list[str] | None, columns: Sequence[Iterable[object]], separator: str
) -> None:
    # Before Python 3.13, a cell is quoted only for those line ends that the writer itself uses.
    lines = SimpleNamespace(write=lambda line: file.write(line[:-2] + "\n"))
    writer = csv.writer(lines, delimiter=separator, lineterminator="\r\n")
    if header is not None:
        writer.writerow(header)
    writer.writerows(zip(*columns, strict=True))


def with_column(table: Table, name: str, values: Array) -> Table:
    """The name gets a number if it is taken."""
    names = (name if number == 1 else f"{name}_{number}" for number in count(1))
    free = next(one for one in names if one not in table.names)
    header = None if table.header is None else [*table.header, free]
    return table._replace(header=header, columns=[*table.columns, values])


def without_formulas(table: Table) -> tuple[Table, int]:
    """With an apostrophe before text that a spreadsheet would run; and how often that was."""
    changed = 0

    def guard(cells: Sequence[str]) -> list[str]:
        nonlocal changed
        guarded = list(cells)
        for row, cell in enumerate(cells):
            if cell.lstrip().startswith(_FORMULA_STARTS) and not (
                is_number(cell) or is_missing(cell)
            ):
                guarded[row], changed = "'" + cell, changed + 1
        return guarded

    header = None if table.header is None else guard(table.header)
    columns = [cells if isinstance(cells, np.ndarray) else guard(cells) for cells in table.columns]
    return table._replace(header=header, columns=columns), changed


def save_rows(path: Path, table: Table) -> None:
    """Write a table back in its own encoding, and with its own separator if the suffix allows."""
    separator = _SEPARATORS.get(path.suffix.lower(), table.separator)
    if separator == "," and table.separator in ";|":
        separator = table.separator
    with (
        replacing(path) as temporary,
        temporary.open("w", newline="", encoding=table.encoding, errors="surrogateescape") as file,
    ):
        write_rows(file, table.header, table.columns, separator)
