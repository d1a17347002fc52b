"""From a table's columns to points, saying what is left out."""

import sys
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from segshift._errors import InputError, UsageError, abridged, counted
from segshift._types import Array, Mask
from segshift.io._files import on_disk
from segshift.io._npy import read_bandwidths
from segshift.io._tables import (
    Table,
    classes_in,
    ends_in_total,
    find_column,
    holds_numbers,
    is_row_index,
    load_table,
    numbers_in,
    parse_table,
    require_table_size,
    share_of_numbers,
)
from segshift.jobs._listener import Listener
from segshift.jobs.points._requests import TableSource
from segshift.metrics._partitions import adjusted_scores
from segshift.modes._points import checked_bandwidths

_SELDOM_MEASURED = {"class", "cluster", "id", "index", "label", "target"}


class Points(NamedTuple):
    """The rows of a table that have no missing value."""

    table: Table
    names: list[str]  # of the columns that are clustered
    complete: Mask  # which rows of the table these are
    values: Array
    weights: Array | None
    truth: Array | None  # -1 where it is missing

    def moments(self) -> tuple[Array, Array]:
        """Each column's mean and standard deviation; 1 for that of a constant column."""
        centre = np.average(self.values, axis=0, weights=self.weights)
        variance = np.average((self.values - centre) ** 2, axis=0, weights=self.weights)
        return centre, np.where(np.ptp(self.values, axis=0) * variance > 0, np.sqrt(variance), 1)

    def standardized(self, places: Array) -> Array:
        centre, spread = self.moments()
        scaled: Array = (places - centre) / spread
        return scaled

    def scores(self, labels: Array, listener: Listener) -> dict[str, float]:
        """Over the rows with a known class. The unassigned among them count as a cluster."""
        if self.truth is None:
            return {}
        known = self.truth >= 0
        if self.weights is not None:
            known &= self.weights > 0
        if not known.any():
            listener.say(
                "Warning: there is nothing to score, since no clustered row has a --truth."
            )
            return {}
        ari, ami = adjusted_scores(labels[known], self.truth[known])
        return {"ari": ari, "ami": ami}


def read_points(source: TableSource, is_matrix: bool, listener: Listener) -> Points:
    limits = source.max_points, source.max_dimensions
    with on_disk(source.path).open("rb") as file:
        data = load_table(file, *limits)
    parse = partial(parse_table, data, mark=source.decimal, max_dimensions=source.max_dimensions)
    table = parse(has_header=source.header)
    require_table_size(len(table.lines), len(table.columns), *limits)
    if is_matrix and source.header is None and table.header is None and _has_spare_row(table):
        table = parse(has_header=True)
    if table.skipped:
        skipped = f"{counted(table.skipped, 'line')} of titles or comments passed over"
        listener.say(f"Note: {skipped}; the first row is on line {table.lines[0]}.")
    if ends_in_total(table):
        listener.say(
            f"Warning: line {table.lines[-1]} looks like a total, and is clustered like the rest."
        )

    weights, truth = (
        None if name is None else find_column(table, name)
        for name in (source.weights, source.truth)
    )
    places = _choose_columns(table, source.columns, {weights, truth}, listener)
    numbers = numbers_in(table, places + ([] if weights is None else [weights]), source.decimal)
    complete = np.asarray(np.isfinite(numbers).all(axis=1))
    if not complete.all():
        missing = np.flatnonzero(~complete)
        where = f"first on line {table.lines[missing[0]]}"
        if is_matrix or not complete.any():
            what = "Distances are" if is_matrix else "In every row a value is"
            raise InputError(f"{what} missing or infinite, {where}.")
        listener.say(
            f"Warning: cluster -1 for {counted(len(missing), 'row')} with a missing or infinite "
            f"value, {where}."
        )
        numbers = numbers[complete]
    if weights is not None and not (numbers[:, -1].min() >= 0 < numbers[:, -1].max()):
        raise InputError(
            f"The weights in {table.names[weights]} must be at least 0, and not all 0."
        )
    names = table.names
    return Points(
        table,
        [names[place] for place in places],
        complete,
        numbers[:, : len(places)],
        None if weights is None else numbers[:, -1],
        None if truth is None else classes_in(table, truth)[complete],
    )


def read_seeds(path: Path, names: list[str], decimal: str | None) -> Array:
    """Its columns with these names or, if it lacks one, all its columns of numbers."""
    table = parse_table(path.read_bytes(), mark=decimal, max_dimensions=sys.maxsize)
    if table.header and set(names) <= set(table.names):
        by_name = {name: place for place, name in reversed(list(enumerate(table.names)))}
        places = [by_name[name] for name in names]
    else:
        places = _numeric_columns(table)
    if len(places) != len(names):
        raise InputError(f"It must have the columns {abridged(names)}.")
    seeds = numbers_in(table, places, decimal)
    if not np.isfinite(seeds).all():
        raise InputError("A seed has a missing or infinite value.")
    return seeds


def read_row_bandwidths(path: Path, points: Points, standardize: bool) -> Array:
    """Those of the complete rows."""
    bandwidths, axes, features, standardized = read_bandwidths(path)
    if features:
        raise InputError("These bandwidths are for an image, not a table.")
    if axes is not None and axes != points.names:
        raise InputError(
            f"They are for the columns {abridged(axes)}, not {abridged(points.names)}."
        )
    if standardized not in (None, standardize):
        raise InputError(f"They were chosen {'with' if standardized else 'without'} `standardize`.")
    return checked_bandwidths(bandwidths, (len(points.complete), len(points.names)))[
        points.complete
    ]


def _has_spare_row(table: Table) -> bool:
    """Whether a matrix has a row too many, so that its first names the columns by number."""
    return len(table.lines) == len(_numeric_columns(table)) + 1


def _numeric_columns(table: Table) -> list[int]:
    places = range(len(table.columns))
    return [
        place for place in places if holds_numbers(table, place) and not is_row_index(table, place)
    ]


def _choose_columns(
    table: Table, wanted: list[str], reserved: set[int | None], listener: Listener
) -> list[int]:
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
        listener.say(f"Note: unused, as text or row numbers: {listing}.")
    for place in unused:
        if 0 < share_of_numbers(table, place) <= 0.5:
            listener.say(
                f"Warning: the column {names[place]} has some numbers, but mostly other text."
            )
    for name in (names[place] for place in places):
        if name.casefold() in _SELDOM_MEASURED:
            listener.say(
                f"Warning: the column {name} is clustered too. --columns or --truth leaves it out."
            )
    return places
