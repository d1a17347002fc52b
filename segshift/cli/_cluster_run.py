"""`segshift cluster`: doing the work, and writing the results."""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

from segshift._errors import InputError
from segshift._jit import timed
from segshift._types import Array
from segshift.cli._cluster_input import Points, read_points, read_seeds
from segshift.cli._cluster_request import STANDARD_STREAM, Request
from segshift.cli._cluster_summary import summarise
from segshift.cli._console import (
    FAILURES,
    announce_compilation,
    counted,
    inert,
    report_failure,
    say,
)
from segshift.cli._paths import check_outputs, require_suffix
from segshift.io._plots import PLOT_SUFFIXES
from segshift.io._table_columns import holds_numbers, numbers_in
from segshift.io._table_reader import Table
from segshift.io._tables import (
    ROW_SUFFIXES,
    save_array,
    save_rows,
    with_column,
    without_formulas,
    write_rows,
)
from segshift.modes._cluster import Clustering, cluster_with
from segshift.modes._options import SeekerOptions


def run(request: Request, options: SeekerOptions) -> int:
    """Returns the exit status."""
    request = _with_checked_outputs(request)
    announce_compilation()
    current = request.source
    try:
        points = read_points(request, options.metric == "precomputed")
        seeds = None
        if request.seeds is not None:
            current = request.seeds
            seeds = read_seeds(request.seeds, points.names, request.decimal)
            current = request.source
        if request.output is not None and request.output.suffix.lower() == ".npy":
            _require_numbers(points.table)
        result, seconds = timed(lambda: _cluster(request, replace(options, seeds=seeds), points))
        if request.output is not None:
            _write(request.output, points, result, request.decimal)
        if request.plot is not None:
            _plot(request.plot, request, options, points, result)
    except BrokenPipeError:  # as from `| head`; typer ends quietly
        raise
    except FAILURES as error:
        report_failure(current, error, request.as_json)
        return 1
    summarise(request, options, points, result, seconds)
    return 0


def _with_checked_outputs(request: Request) -> Request:
    if request.output is None and request.plot is None:
        request = request._replace(output=Path(f"{request.source.stem}_clusters.csv"))
    outputs = []
    for option, path, suffixes in (
        ("-o", None if request.output == STANDARD_STREAM else request.output, ROW_SUFFIXES),
        ("--plot", request.plot, PLOT_SUFFIXES),
    ):
        if path is not None:
            require_suffix(option, path, suffixes)
            outputs.append(path)
    check_outputs(outputs, filter(None, [request.table, request.seeds]))
    return request


def _require_numbers(table: Table) -> None:
    for place, name in enumerate(table.names):
        if not holds_numbers(table, place):
            raise InputError(f"A .npy file cannot hold the text in its column {name}. Use .csv.")


def _cluster(request: Request, options: SeekerOptions, points: Points) -> Clustering:
    """With the modes in the table's units, standardized or not."""
    values, weights = points.values, points.weights
    if not request.standardize:
        return cluster_with(options, values, request.bandwidth, weights, request.min_size)
    centre, spread = _moments(points)
    if options.seeds is not None:
        options = replace(options, seeds=(options.seeds - centre) / spread)
    result = cluster_with(
        options, (values - centre) / spread, request.bandwidth, weights, request.min_size
    )
    modes = result.modes * spread + centre if result.medoids is None else values[result.medoids]
    return replace(result, modes=modes)


def _moments(points: Points) -> tuple[Array, Array]:
    """Each column's mean and standard deviation; 1 for that of a constant column."""
    centre = np.average(points.values, axis=0, weights=points.weights)
    variance = np.average((points.values - centre) ** 2, axis=0, weights=points.weights)
    return centre, np.where(np.ptp(points.values, axis=0) * variance > 0, np.sqrt(variance), 1)


def _write(path: Path, points: Points, result: Clustering, decimal: str | None) -> None:
    labels = np.full(len(points.complete), -1)
    labels[points.complete] = result.labels
    if path.suffix.lower() == ".npy":
        places = range(len(points.table.columns))
        save_array(path, [numbers_in(points.table, places, decimal), labels])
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
    path: Path, request: Request, options: SeekerOptions, points: Points, result: Clustering
) -> None:
    from segshift.io._cluster_plots import plot_blocks, plot_points  # matplotlib is slow to import

    title = f"{request.source.name}: {counted(len(result.counts), 'cluster')} ({options.algo})"
    values, modes = points.values, result.modes
    if options.metric == "precomputed":
        plot_blocks(path, values, result.labels, title)
        return
    if request.standardize and len(points.names) > 2:  # project what was clustered
        spread = _moments(points)[1]
        values, modes = values / spread, modes / spread
    plot_points(path, values, result.labels, modes, points.names, title)
