"""`segshift cluster`: saying what came of it."""

import math
import sys
from contextlib import redirect_stdout

import numpy as np

from segshift._errors import counted
from segshift._types import Array
from segshift.cli._console import Console, as_setting, emit, inert, print_columns, say
from segshift.io._files import STANDARD_STREAM, writing_stdout
from segshift.io._tables import Table, write_rows
from segshift.jobs._cluster import Clustered, ClusterOptions, labelled_rows
from segshift.modes._options import VARYING_SEEKERS, SeekerOptions
from segshift.modes._points import Clustering

_ROUNDING = 1e-14  # a smaller relative difference between two modes
_MOST_CLUSTERS = 30
_MOST_COLUMNS = 8


def summarise(
    console: Console, request: ClusterOptions, options: SeekerOptions, clustered: Clustered
) -> None:
    points, result, scores, seconds = clustered
    if request.output == STANDARD_STREAM:
        _print_rows(labelled_rows(points, result, console))
    count, rows = len(result.counts), len(points.complete)
    is_matrix = options.metric == "precomputed"
    medoids = None if result.medoids is None else np.flatnonzero(points.complete)[result.medoids]
    unassigned = rows - int(result.counts.sum())
    record = {
        "input": request.table.name,
        "algo": options.algo,
        "kernel": options.kernel_name or None,
        "bandwidth": result.bandwidth,
        "clusters": count,
        "seconds": round(seconds, 6),
        "rows": rows,
        "unassigned": unassigned,
        "columns": points.names,
        "sizes": result.counts.tolist(),
        "modes": None if is_matrix else result.modes.tolist(),
        "medoids": None if medoids is None else medoids.tolist(),
        **scores,
        "output": request.output,
        "plot": request.plot,
    }
    is_varying = request.bandwidth is None and options.algo in VARYING_SEEKERS
    chosen_by = None if isinstance(request.bandwidth, list) else "silhouette"
    setting = as_setting(result.bandwidth or 0, chosen_by, is_varying)
    files = [
        str(path) for path in (request.output, request.plot) if path not in (None, STANDARD_STREAM)
    ]
    sentence = (
        f"{request.table.name}: {counted(count, 'cluster')} in {counted(rows, 'row')}"
        + f", {unassigned} unassigned" * bool(unassigned)
        + f" ({options.algo}, {setting}) in {seconds * 1000:.1f} ms"
        + "".join(f"; {name.upper()} {value:.3f}" for name, value in scores.items())
        + f"; wrote {', '.join(files)}" * bool(files)
    )
    with redirect_stdout(console.results):
        console.report(record, sentence)
        if not console.as_json and count:
            if is_matrix and medoids is not None:
                _print_clusters(result, ["medoid row"], [[str(row + 1)] for row in medoids])
            else:
                columns = map(_told_apart, result.modes[:_MOST_CLUSTERS, :_MOST_COLUMNS].T)
                _print_clusters(result, points.names, [*map(list, zip(*columns, strict=True))])
    _warn(request, options, result)


def _print_rows(table: Table) -> None:
    if sys.stdout.isatty():
        header = table.header and [inert(name) for name in table.header]
        columns = [[inert(str(cell)) for cell in column] for column in table.columns]
        table = table._replace(header=header, columns=columns)
    with writing_stdout():
        write_rows(sys.stdout, table.header, table.columns, table.separator)
        sys.stdout.flush()


def _told_apart(values: Array) -> list[str]:
    """Seven digits, or what it takes to show the differences between values with a large offset."""
    largest, gaps = np.abs(values).max(), np.diff(np.unique(values))
    gaps = gaps[gaps > _ROUNDING * largest]
    whole = len(f"{largest:.0f}") if largest < 1e15 else 0  # a timestamp is not 1.7e+09
    telling = math.ceil(math.log10(largest / gaps.min())) + 2 if len(gaps) else 0
    return [f"{value:.{max(7, whole, telling)}g}" for value in values]


def _print_clusters(result: Clustering, names: list[str], modes: list[list[str]]) -> None:
    more = ["..."] * (len(names) > _MOST_COLUMNS)
    lines = [["cluster", "size", *map(inert, names[:_MOST_COLUMNS]), *more]]
    for number, mode in enumerate(modes[:_MOST_CLUSTERS]):
        lines.append([str(number), str(result.counts[number]), *mode[:_MOST_COLUMNS], *more])
    print_columns(lines)
    if rest := result.counts[_MOST_CLUSTERS:].tolist():
        emit(f"and {len(rest)} more, with {counted(sum(rest), 'row')}; --json lists them all")


def _warn(request: ClusterOptions, options: SeekerOptions, result: Clustering) -> None:
    count, assigned = len(result.counts), result.counts.sum()
    if count == 0:
        say("Warning: no cluster reaches --min-size. Try a larger bandwidth.")
    elif count == 1 and assigned > 1:
        advice = (
            "Try a smaller bandwidth"
            if isinstance(request.bandwidth, list) or request.bandwidths
            else "No bandwidth split them"
        )
        say(f"Warning: the rows form one cluster. {advice}.")
    elif assigned >= 20 and 2 * count > assigned:
        say("Warning: most rows are alone in their cluster. Try a larger bandwidth.")
    if result.steps == options.step_limit:
        say(
            f"Warning: it stopped at the limit of {counted(result.steps, 'step')}. See --max-steps."
        )
