"""The work of `cluster`: from the columns of a table file to points, clusters and a plot."""

import sys
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from segshift._errors import InputError, OptionError, UsageError, abridged, counted
from segshift._options import require_choice
from segshift._runtime._jit import timed
from segshift._runtime._parallel import Progress
from segshift._types import Array, Mask
from segshift.api._cluster import cluster_with
from segshift.io._files import STANDARD_STREAM, name_of, on_disk
from segshift.io._image_writer import PLOT_SUFFIXES, write_plot
from segshift.io._npy import read_bandwidths, write_array
from segshift.io._tables import (
    DECIMAL_MARKS,
    ROW_SUFFIXES,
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
    save_rows,
    share_of_numbers,
    with_column,
    without_formulas,
)
from segshift.jobs._files import Listener, Named, check_named
from segshift.metrics._partitions import adjusted_scores
from segshift.modes._options import SeekerOptions
from segshift.modes._points import Clustering, checked_bandwidths

_SELDOM_MEASURED = {"class", "cluster", "id", "index", "label", "target"}


@dataclass(frozen=True)
class TableSource:
    """A table, and how to make points of it. The options are named like their flags."""

    path: Path
    columns: list[str]
    weights: str | None
    truth: str | None
    standardize: bool
    header: bool | None
    decimal: str | None
    max_points: int | None
    max_dimensions: int | None

    def check(self, metric: str | None) -> None:
        if self.decimal is not None:
            require_choice("decimal", self.decimal, DECIMAL_MARKS)
        if self.standardize and metric == "precomputed":
            raise OptionError("`standardize` does not apply to `metric` precomputed.")

    @property
    def name(self) -> Path:
        """What to call the table."""
        return name_of(self.path)


class ClusterOptions(NamedTuple):
    table: TableSource
    bandwidth: list[float] | str | None
    min_size: int | None
    seeds: Path | None
    bandwidths: Path | None
    output: Path | None
    plot: Path | None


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


class Clustered(NamedTuple):
    points: Points
    result: Clustering
    scores: dict[str, float]
    seconds: float


def cluster_file(request: ClusterOptions, options: SeekerOptions, listener: Listener) -> Clustered:
    """For the standard output, the caller writes the `labelled_rows`."""
    source, output = request.table, None if request.output == STANDARD_STREAM else request.output
    named = Named("-o", output, ROW_SUFFIXES), Named("--plot", request.plot, PLOT_SUFFIXES)
    check_named(named, [source.path, request.seeds, request.bandwidths])
    points = read_points(source, options.metric == "precomputed", listener)
    if request.seeds is not None:
        listener.subject = request.seeds
        options = replace(options, seeds=read_seeds(request.seeds, points.names, source.decimal))
    if request.bandwidths is not None:
        listener.subject = request.bandwidths
        own = read_row_bandwidths(request.bandwidths, points, source.standardize)
        options = replace(options, bandwidths=own)
    listener.subject = source.name
    is_array = output is not None and output.suffix.lower() == ".npy"
    if is_array:
        _require_numbers(points.table)
    result, seconds = timed(lambda: _cluster(request, options, points, listener.progress))
    if output is not None and is_array:
        numbers = numbers_in(points.table, range(len(points.table.columns)), source.decimal)
        write_array(output, np.column_stack([numbers, _row_labels(points, result)]))
    elif output is not None:
        save_rows(output, labelled_rows(points, result, listener))
    if request.plot is not None:
        _plot(request.plot, request, options, points, result)
    return Clustered(points, result, points.scores(result.labels, listener), seconds)


def labelled_rows(points: Points, result: Clustering, listener: Listener) -> Table:
    labels = _row_labels(points, result)
    table, formulas = without_formulas(with_column(points.table, "cluster", labels))
    if formulas:
        cells = counted(formulas, "cell")
        listener.say(f"Note: an apostrophe keeps {cells} from running as a formula.")
    return table


def _row_labels(points: Points, result: Clustering) -> Array:
    labels = np.full(len(points.complete), -1)
    labels[points.complete] = result.labels
    return labels


def _require_numbers(table: Table) -> None:
    for place, name in enumerate(table.names):
        if not holds_numbers(table, place):
            raise InputError(f"A .npy file cannot hold the text in its column {name}. Use .csv.")


def _cluster(
    request: ClusterOptions, options: SeekerOptions, points: Points, progress: Progress
) -> Clustering:
    """With the modes in the table's units, standardized or not."""
    values = points.values
    settings = request.bandwidth, points.weights, request.min_size, progress
    if not request.table.standardize:
        return cluster_with(options, values, *settings)
    if options.seeds is not None:
        options = replace(options, seeds=points.standardized(np.asarray(options.seeds)))
    result = cluster_with(options, points.standardized(values), *settings)
    centre, spread = points.moments()
    modes = result.modes * spread + centre if result.medoids is None else values[result.medoids]
    return replace(result, modes=modes)


def _plot(
    path: Path, request: ClusterOptions, options: SeekerOptions, points: Points, result: Clustering
) -> None:
    from segshift.pictures._plots import (  # matplotlib is slow to import
        plot_blocks,
        plot_points,
    )

    title = f"{request.table.name.name}: {counted(len(result.counts), 'cluster')} ({options.algo})"
    values, modes = points.values, result.modes
    if options.metric == "precomputed":
        write_plot(path, plot_blocks(values, result.labels, title))
        return
    if request.table.standardize and len(points.names) > 2:  # project what was clustered
        spread = points.moments()[1]
        values, modes = values / spread, modes / spread
    write_plot(path, plot_points(values, result.labels, modes, points.names, title))
