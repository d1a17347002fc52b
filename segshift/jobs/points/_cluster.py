"""Clustering the rows of a table file, into a table and a plot."""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from segshift._errors import InputError, counted
from segshift._runtime._jit import timed
from segshift._runtime._parallel import Progress
from segshift._types import Array
from segshift.api._cluster import cluster_with
from segshift.io._files import STANDARD_STREAM
from segshift.io._image_writer import PLOT_SUFFIXES, write_plot
from segshift.io._npy import write_array
from segshift.io._tables import (
    ROW_SUFFIXES,
    Table,
    holds_numbers,
    numbers_in,
    save_rows,
    with_column,
    without_formulas,
)
from segshift.jobs._listener import Listener
from segshift.jobs._outputs import Named, check_named
from segshift.jobs.points._input import Points, read_points, read_row_bandwidths, read_seeds
from segshift.jobs.points._requests import ClusterRequest
from segshift.modes._options import SeekerOptions
from segshift.modes._points import Clustering


class Clustered(NamedTuple):
    points: Points
    result: Clustering
    scores: dict[str, float]
    seconds: float


def cluster_file(request: ClusterRequest, options: SeekerOptions, listener: Listener) -> Clustered:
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
    request: ClusterRequest, options: SeekerOptions, points: Points, progress: Progress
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
    path: Path, request: ClusterRequest, options: SeekerOptions, points: Points, result: Clustering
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
