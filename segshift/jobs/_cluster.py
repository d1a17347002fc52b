"""Do the work of `cluster`: turn the columns of a table file into points, clusters and a plot."""

import sys
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from segshift._errors import InputError, OptionError, UsageError, abridged, counted
from segshift._options import require_choice
from segshift._runtime._parallel import Progress
from segshift._runtime._timing import timed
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
from segshift.jobs._files import Listener, NamedOutput, check_named
from segshift.metrics._partitions import adjusted_scores
from segshift.modes._options import SeekerOptions
from segshift.modes._points import Clustering, checked_bandwidths

_LABEL_COLUMN_NAMES = {"class", "cluster", "id", "index", "label", "target"}


@dataclass(frozen=True)
class TableSource:
    """A source names a table and how to make points of it. Its fields are named like the flags."""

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
        """Return what messages and default outputs call the table."""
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
    """The points are those rows of a table that have no missing value."""

    table: Table
    names: list[str]  # of the columns that are clustered
    complete: Mask  # which rows of the table these are
    values: Array
    weights: Array | None
    truth: Array | None  # -1 where it is missing

    def moments(self) -> tuple[Array, Array]:
        """Return each column's weighted mean and standard deviation (1 if it is constant)."""
        centre = np.average(self.values, axis=0, weights=self.weights)
        variance = np.average((self.values - centre) ** 2, axis=0, weights=self.weights)
        return centre, np.where(np.ptp(self.values, axis=0) * variance > 0, np.sqrt(variance), 1)

    def standardized(self, values: Array) -> Array:
        centre, spread = self.moments()
        scaled: Array = (values - centre) / spread
        return scaled

    def scores(self, labels: Array, listener: Listener) -> dict[str, float]:
        """Return the ARI and AMI of the rows with a known class; -1 counts as a cluster."""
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


class Clustered(NamedTuple):
    points: Points
    result: Clustering
    scores: dict[str, float]
    seconds: float


def cluster_file(options: ClusterOptions, seeker: SeekerOptions, listener: Listener) -> Clustered:
    """Cluster a table file and write the outputs. For stdout, the caller writes `labelled_rows`."""
    source, output = options.table, None if options.output == STANDARD_STREAM else options.output
    named = (
        NamedOutput("-o", output, ROW_SUFFIXES),
        NamedOutput("--plot", options.plot, PLOT_SUFFIXES),
    )
    check_named(named, [source.path, options.seeds, options.bandwidths])
    points = read_points(source, seeker.metric == "precomputed", listener)
    if options.seeds is not None:
        listener.current_file = options.seeds
        seeker = replace(seeker, seeds=_read_seeds(options.seeds, points.names, source.decimal))
    if options.bandwidths is not None:
        listener.current_file = options.bandwidths
        own = _read_row_bandwidths(options.bandwidths, points, source.standardize)
        seeker = replace(seeker, bandwidths=own)
    listener.current_file = source.name
    is_array = output is not None and output.suffix.lower() == ".npy"
    if is_array:
        _require_numbers(points.table)
    result, seconds = timed(lambda: _cluster(options, seeker, points, listener.progress))
    if output is not None and is_array:
        numbers = numbers_in(points.table, range(len(points.table.columns)), source.decimal)
        write_array(output, np.column_stack([numbers, _row_labels(points, result)]))
    elif output is not None:
        save_rows(output, labelled_rows(points, result, listener))
    if options.plot is not None:
        _plot(options.plot, options, seeker, points, result)
    return Clustered(points, result, points.scores(result.labels, listener), seconds)


def labelled_rows(points: Points, result: Clustering, listener: Listener) -> Table:
    labels = _row_labels(points, result)
    table, formulas = without_formulas(with_column(points.table, "cluster", labels))
    if formulas:
        cells = counted(formulas, "cell")
        listener.say(f"Note: an apostrophe keeps {cells} from running as a formula.")
    return table


def read_points(source: TableSource, is_matrix: bool, listener: Listener) -> Points:
    """Return the points of a table file, and tell the listener what is left out."""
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
    indices = _choose_columns(table, source.columns, {weights, truth}, listener)
    numbers = numbers_in(table, indices + ([] if weights is None else [weights]), source.decimal)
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
        [names[index] for index in indices],
        complete,
        numbers[:, : len(indices)],
        None if weights is None else numbers[:, -1],
        None if truth is None else classes_in(table, truth)[complete],
    )


def _read_seeds(path: Path, names: list[str], decimal: str | None) -> Array:
    """Return the file's columns with these names or, if it lacks one, all its numeric columns."""
    table = parse_table(path.read_bytes(), mark=decimal, max_dimensions=sys.maxsize)
    if table.header and set(names) <= set(table.names):
        by_name = {name: index for index, name in reversed(list(enumerate(table.names)))}
        indices = [by_name[name] for name in names]
    else:
        indices = _numeric_columns(table)
    if len(indices) != len(names):
        raise InputError(f"It must have the columns {abridged(names)}.")
    seeds = numbers_in(table, indices, decimal)
    if not np.isfinite(seeds).all():
        raise InputError("A seed has a missing or infinite value.")
    return seeds


def _read_row_bandwidths(path: Path, points: Points, standardize: bool) -> Array:
    """Return the saved bandwidths of the complete rows, if they were chosen for these points."""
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
    """Return whether a matrix has a row too many, so that its first must number the columns."""
    return len(table.lines) == len(_numeric_columns(table)) + 1


def _numeric_columns(table: Table) -> list[int]:
    indices = range(len(table.columns))
    return [
        index for index in indices if holds_numbers(table, index) and not is_row_index(table, index)
    ]


def _choose_columns(
    table: Table, wanted: list[str], reserved: set[int | None], listener: Listener
) -> list[int]:
    names = table.names
    if wanted:
        parts = [part for one in wanted for part in ([one] if one in names else one.split(","))]
        indices = list(dict.fromkeys(find_column(table, part) for part in parts))
        if both := reserved.intersection(indices):
            name = names[both.pop() or 0]
            raise UsageError(f"--columns cannot include {name}, which is the truth or the weights.")
        return indices

    indices = [index for index in _numeric_columns(table) if index not in reserved]
    if not indices:
        raise InputError(f"It has no column of numbers to cluster among {abridged(names)}.")
    if unused := sorted(set(range(len(names))) - set(indices) - reserved):
        listing = abridged([names[index] for index in unused])
        listener.say(f"Note: unused, as text or row numbers: {listing}.")
    for index in unused:
        if 0 < share_of_numbers(table, index) <= 0.5:
            listener.say(
                f"Warning: the column {names[index]} has some numbers, but mostly other text."
            )
    for name in (names[index] for index in indices):
        if name.casefold() in _LABEL_COLUMN_NAMES:
            listener.say(
                f"Warning: the column {name} is clustered too. --columns or --truth leaves it out."
            )
    return indices


def _row_labels(points: Points, result: Clustering) -> Array:
    labels = np.full(len(points.complete), -1)
    labels[points.complete] = result.labels
    return labels


def _require_numbers(table: Table) -> None:
    for index, name in enumerate(table.names):
        if not holds_numbers(table, index):
            raise InputError(f"A .npy file cannot hold the text in its column {name}. Use .csv.")


def _cluster(
    options: ClusterOptions, seeker: SeekerOptions, points: Points, progress: Progress
) -> Clustering:
    """Return the clustering, with its modes in the table's units even if it was standardized."""
    values = points.values
    settings = options.bandwidth, points.weights, options.min_size, progress
    if not options.table.standardize:
        return cluster_with(seeker, values, *settings)
    if seeker.seeds is not None:
        seeker = replace(seeker, seeds=points.standardized(np.asarray(seeker.seeds)))
    result = cluster_with(seeker, points.standardized(values), *settings)
    centre, spread = points.moments()
    modes = result.modes * spread + centre if result.medoids is None else values[result.medoids]
    return replace(result, modes=modes)


def _plot(
    path: Path, options: ClusterOptions, seeker: SeekerOptions, points: Points, result: Clustering
) -> None:
    from segshift.pictures._plots import (  # matplotlib is slow to import
        plot_blocks,
        plot_points,
    )

    title = f"{options.table.name.name}: {counted(len(result.counts), 'cluster')} ({seeker.algo})"
    values, modes = points.values, result.modes
    if seeker.metric == "precomputed":
        write_plot(path, plot_blocks(values, result.labels, title))
        return
    if options.table.standardize and len(points.names) > 2:  # project what was clustered
        spread = points.moments()[1]
        values, modes = values / spread, modes / spread
    write_plot(path, plot_points(values, result.labels, modes, points.names, title))
