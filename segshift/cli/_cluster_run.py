"""`segshift cluster`: doing the work, and writing the results."""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

from segshift._errors import FAILURES, InputError
from segshift._timing import timed
from segshift.api._cluster import cluster_with
from segshift.cli._cluster_summary import summarise
from segshift.cli._console import (
    announce_compilation,
    counted,
    inert,
    progress,
    report_failure,
    say,
)
from segshift.cli._paths import check_outputs, require_suffix
from segshift.cli._requests import STANDARD_STREAM, ClusterRequest
from segshift.cli._table_input import Points, read_points, read_row_bandwidths, read_seeds
from segshift.io._arrays import write_array
from segshift.io._plots import PLOT_SUFFIXES
from segshift.io._table_columns import holds_numbers, numbers_in
from segshift.io._table_reader import Table
from segshift.io._tables import (
    ROW_SUFFIXES,
    save_rows,
    with_column,
    without_formulas,
    write_rows,
)
from segshift.modes._options import SeekerOptions
from segshift.modes._result import Clustering


def run(request: ClusterRequest, options: SeekerOptions) -> int:
    """Returns the exit status."""
    request = _with_checked_outputs(request)
    announce_compilation()
    current = request.table.name
    try:
        points = read_points(request.table, options.metric == "precomputed")
        if request.seeds is not None:
            current = request.seeds
            options = replace(
                options, seeds=read_seeds(current, points.names, request.table.decimal)
            )
        if request.bandwidths is not None:
            current = request.bandwidths
            own = read_row_bandwidths(current, points, request.table.standardize)
            options = replace(options, bandwidths=own)
        current = request.table.name
        if request.output is not None and request.output.suffix.lower() == ".npy":
            _require_numbers(points.table)
        result, seconds = timed(lambda: _cluster(request, options, points))
        if request.output is not None:
            _write(request.output, points, result, request.table.decimal)
        if request.plot is not None:
            _plot(request.plot, request, options, points, result)
    except BrokenPipeError:  # as from `| head`; typer ends quietly
        raise
    except FAILURES as error:
        report_failure(current, error, request.as_json)
        return 1
    summarise(request, options, points, result, seconds)
    return 0


def _with_checked_outputs(request: ClusterRequest) -> ClusterRequest:
    if request.output is None and request.plot is None:
        request = request._replace(output=Path(f"{request.table.name.stem}_clusters.csv"))
    outputs = []
    for option, path, suffixes in (
        ("-o", None if request.output == STANDARD_STREAM else request.output, ROW_SUFFIXES),
        ("--plot", request.plot, PLOT_SUFFIXES),
    ):
        if path is not None:
            require_suffix(option, path, suffixes)
            outputs.append(path)
    check_outputs(outputs, filter(None, [request.table.path, request.seeds, request.bandwidths]))
    return request


def _require_numbers(table: Table) -> None:
    for place, name in enumerate(table.names):
        if not holds_numbers(table, place):
            raise InputError(f"A .npy file cannot hold the text in its column {name}. Use .csv.")


def _cluster(request: ClusterRequest, options: SeekerOptions, points: Points) -> Clustering:
    """With the modes in the table's units, standardized or not."""
    values, settings = (
        points.values,
        (request.bandwidth, points.weights, request.min_size, progress),
    )
    if not request.table.standardize:
        return cluster_with(options, values, *settings)
    if options.seeds is not None:
        options = replace(options, seeds=points.standardized(np.asarray(options.seeds)))
    result = cluster_with(options, points.standardized(values), *settings)
    centre, spread = points.moments()
    modes = result.modes * spread + centre if result.medoids is None else values[result.medoids]
    return replace(result, modes=modes)


def _write(path: Path, points: Points, result: Clustering, decimal: str | None) -> None:
    labels = np.full(len(points.complete), -1)
    labels[points.complete] = result.labels
    if path.suffix.lower() == ".npy":
        places = range(len(points.table.columns))
        write_array(path, np.column_stack([numbers_in(points.table, places, decimal), labels]))
        return
    table, formulas = without_formulas(with_column(points.table, "cluster", labels))
    if formulas:
        say(f"Note: an apostrophe keeps {counted(formulas, 'cell')} from running as a formula.")
    if path != STANDARD_STREAM:
        save_rows(path, table)
    elif sys.stdout.isatty():
        header = table.header and [inert(name) for name in table.header]
        columns = [[inert(str(cell)) for cell in column] for column in table.columns]
        write_rows(sys.stdout, header, columns, table.separator)
    else:
        write_rows(sys.stdout, table.header, table.columns, table.separator)


def _plot(
    path: Path, request: ClusterRequest, options: SeekerOptions, points: Points, result: Clustering
) -> None:
    from segshift.io._cluster_plots import plot_blocks, plot_points  # matplotlib is slow to import

    title = f"{request.table.name.name}: {counted(len(result.counts), 'cluster')} ({options.algo})"
    values, modes = points.values, result.modes
    if options.metric == "precomputed":
        plot_blocks(path, values, result.labels, title)
        return
    if request.table.standardize and len(points.names) > 2:  # project what was clustered
        spread = points.moments()[1]
        values, modes = values / spread, modes / spread
    plot_points(path, values, result.labels, modes, points.names, title)
