"""`segshift cluster`: from a table's columns to points, saying what is left out."""

import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np

from segshift._errors import InputError
from segshift._types import Array, Mask
from segshift.cli._cluster_request import STANDARD_STREAM, Request
from segshift.cli._console import UsageError, counted, say
from segshift.io._table_columns import (
    abridged,
    classes_in,
    ends_in_total,
    find_column,
    holds_numbers,
    is_row_index,
    numbers_in,
    share_of_numbers,
)
from segshift.io._table_reader import Table, parse_table

_SELDOM_MEASURED = {"class", "cluster", "id", "index", "label", "target"}


class Points(NamedTuple):
    """The rows of a table that have no missing value."""

    table: Table
    names: list[str]  # of the columns that are clustered
    complete: Mask  # which rows of the table these are
    values: Array
    weights: Array | None
    truth: Array | None  # -1 where it is missing


def read_points(request: Request, is_matrix: bool) -> Points:
    is_piped = request.table == STANDARD_STREAM
    data = sys.stdin.buffer.read() if is_piped else request.table.read_bytes()
    table = parse_table(data, has_header=request.has_header, mark=request.decimal)
    if is_matrix and request.has_header is None and table.header is None and _has_spare_row(table):
        table = parse_table(data, has_header=True, mark=request.decimal)
    if table.skipped:
        say(f"Note: {counted(table.skipped, 'line')} of titles or comments passed over.")
    if ends_in_total(table):
        say(f"Warning: line {table.lines[-1]} looks like a total, and is clustered like the rest.")

    weights, truth = (
        None if name is None else find_column(table, name)
        for name in (request.weights, request.truth)
    )
    places = _choose_columns(table, request.columns, {weights, truth})
    numbers = numbers_in(table, places + ([] if weights is None else [weights]), request.decimal)
    complete = np.asarray(np.isfinite(numbers).all(axis=1))
    if not complete.all():
        missing = np.flatnonzero(~complete)
        where = f"first on line {table.lines[missing[0]]}"
        if is_matrix or not complete.any():
            what = "Distances are" if is_matrix else "In every row a value is"
            raise InputError(f"{what} missing or infinite, {where}.")
        say(
            f"Warning: cluster -1 for {counted(len(missing), 'row')} with a missing or infinite "
            f"value, {where}."
        )
        numbers = numbers[complete]
    if weights is not None and not (numbers[:, -1].min() >= 0 < numbers[:, -1].max()):
        raise InputError(
            f"The weights in {table.names[weights]} must be at least 0, and not all 0."
        )
    return Points(
        table,
        [table.names[place] for place in places],
        complete,
        numbers[:, : len(places)],
        None if weights is None else numbers[:, -1],
        None if truth is None else classes_in(table, truth)[complete],
    )


def read_seeds(path: Path, names: list[str], decimal: str | None) -> Array:
    """Its columns with these names or, if it lacks one, all its columns of numbers."""
    table = parse_table(path.read_bytes(), mark=decimal)
    if table.header and set(names) <= set(table.names):
        places = [table.names.index(name) for name in names]
    else:
        places = _numeric_columns(table)
    if len(places) != len(names):
        raise InputError(f"It must have the columns {abridged(names)}.")
    seeds = numbers_in(table, places, decimal)
    if not np.isfinite(seeds).all():
        raise InputError("A seed has a missing or infinite value.")
    return seeds


def _has_spare_row(table: Table) -> bool:
    """Whether a matrix has a row too many, so that its first names the columns by number."""
    return len(table.lines) == len(_numeric_columns(table)) + 1


def _numeric_columns(table: Table) -> list[int]:
    places = range(len(table.columns))
    return [
        place for place in places if holds_numbers(table, place) and not is_row_index(table, place)
    ]


def _choose_columns(table: Table, wanted: list[str], reserved: set[int | None]) -> list[int]:
    names = table.names
    if wanted:
        parts = [part for one in wanted for part in ([one] if one in names else one.split(","))]
        places = list(dict.fromkeys(find_column(table, part) for part in parts))
        if both := reserved.intersection(places):
            name = names[both.pop() or 0]
            raise UsageError(f"--columns cannot include {name}, which is the truth or the weights.")
        return places

    places = [place for place in _numeric_columns(table) if place not in reserved]
    if not places:
        raise InputError(f"It has no column of numbers to cluster among {abridged(names)}.")
    if unused := sorted(set(range(len(names))) - set(places) - reserved):
        listing = abridged([names[place] for place in unused])
        say(f"Note: unused, as text or row numbers: {listing}.")
    for place in unused:
        if 0 < share_of_numbers(table, place) <= 0.5:
            say(f"Warning: the column {names[place]} has some numbers, but mostly other text.")
    for name in (names[place] for place in places):
        if name.casefold() in _SELDOM_MEASURED:
            say(f"Warning: the column {name} is clustered too. --columns or --truth leaves it out.")
    return places
