"""The values in a table's columns."""

from collections.abc import Sequence

import numpy as np

from segshift._errors import InputError, abridged
from segshift._types import Array
from segshift.io.tables._numbers import MARKS, is_number, number_share, read_numbers
from segshift.io.tables._reader import Table

_INSPECTED_CELLS = 1000


def find_column(table: Table, wanted: str) -> int:
    """The place of the column with this name, in any letter case, or this number from 1."""
    names, wanted = table.names, wanted.strip()
    for spelling in str, str.casefold:
        places = [place for place, name in enumerate(names) if spelling(name) == spelling(wanted)]
        if len(places) > 1:
            raise InputError(f"It has {len(places)} columns named {wanted}. Give one's number.")
        if places:
            return places[0]
    if wanted.isdecimal() and 1 <= int(wanted) <= len(names):
        return int(wanted) - 1
    raise InputError(f"It has no column {wanted!r}, only {abridged(names)}.")


def share_of_numbers(table: Table, place: int) -> float:
    column = table.columns[place]
    if isinstance(column, np.ndarray):
        return 1.0
    filled = list(filter(None, column))
    return number_share(filled[:: len(filled) // _INSPECTED_CELLS + 1])


def holds_numbers(table: Table, place: int) -> bool:
    return share_of_numbers(table, place) > 0.5


def ends_in_total(table: Table) -> bool:
    last = (str(column[-1]).strip(" :").casefold() for column in table.columns[:2])
    return any(cell in ("total", "totals", "grand total", "sum") for cell in last)


def is_row_index(table: Table, place: int) -> bool:
    """Whether it is a first column without a name, in which pandas and R number the rows."""
    return place == 0 and table.header is not None and not table.header[0].strip()


def numbers_in(table: Table, places: Sequence[int], mark: str | None) -> Array:
    """(rows, columns) values, with NaN for the missing. All columns have one decimal mark."""
    readings, faults = {}, []
    for one in mark or MARKS:
        columns: list[Array] = []
        for place in places:
            cells = table.columns[place]
            values = cells if isinstance(cells, np.ndarray) else read_numbers(cells, one)
            if isinstance(values, int):
                faults.append((len(columns), values, one))
                break
            columns.append(values)
        else:
            readings[one] = np.column_stack(columns).astype(np.float64, copy=False)
            if not _has_commas(table, places):
                break
    if not readings:
        column, row, tried = max(faults)
        cell = _describe(table, places[column], row)
        if is_number(str(table.columns[places[column]][row])):
            raise InputError(f"{cell} is no number with the decimal mark '{tried}' of the others.")
        raise InputError(f"{cell} is not a number. Correct it, or choose other `columns`.")
    if len(readings) == 1:
        return readings.popitem()[1]
    if table.separator == ";":  # chosen because the comma is taken
        return readings[","]
    row, column = np.argwhere(np.nan_to_num(readings["."]) != np.nan_to_num(readings[","]))[0]
    cell = _describe(table, places[column], row)
    raise InputError(f"{cell} can be read in two ways. Give `decimal` . or `decimal` ,")


def classes_in(table: Table, place: int) -> Array:
    """A number from 0 for each distinct value, and -1 for a missing one."""
    column = table.columns[place]
    if isinstance(column, np.ndarray):
        return np.where(np.isnan(column), -1, np.unique(column, return_inverse=True)[1])
    numbers: dict[str, int] = {"": -1, "NA": -1, "NaN": -1, "nan": -1}  # "none" may name a class
    return np.array([numbers.setdefault(cell.strip(), len(numbers)) for cell in column])


def _has_commas(table: Table, places: Sequence[int]) -> bool:
    """Whether any number has a comma, which leaves the decimal mark in doubt."""
    texts = (table.columns[place] for place in places)
    return any("," in "".join(cells) for cells in texts if not isinstance(cells, np.ndarray))


def _describe(table: Table, place: int, row: int) -> str:
    cell = str(table.columns[place][row])[:40]
    return f"Line {table.lines[row]}, column {table.names[place]}: {cell!r}"
