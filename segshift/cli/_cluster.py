"""Declare the options of `cluster`, and summarise the clusters."""

import math
import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import numpy as np

from segshift._errors import UsageError, counted
from segshift._options import fields_in, require_positive, require_whole
from segshift._types import Array
from segshift.cli._console import Console, as_setting, emit, escaped, print_columns, running, say
from segshift.cli._options import (
    Alpha,
    BandwidthsFile,
    Columns,
    Decimal,
    ExactFlag,
    HeaderFlag,
    JsonFlag,
    MaxDimensions,
    MaxDistance,
    MaxMemory,
    MaxPoints,
    MergeDistance,
    Metric,
    Neighbors,
    StandardizeFlag,
    Threads,
    Truth,
    Weights,
    bandwidth_option,
    kernel_option,
    listed,
)
from segshift.cli._parsing import Argument, Option, sections
from segshift.io._files import STANDARD_STREAM, writing_stdout
from segshift.io._tables import Table, write_rows
from segshift.modes._options import (
    AUTO,
    DEFAULT_MAX_STEPS,
    DEFAULT_SEEKER,
    SEEKERS,
    VARYING_SEEKERS,
    SeekerOptions,
)

if TYPE_CHECKING:
    from segshift.jobs._cluster import Clustered, ClusterOptions
    from segshift.modes._points import Clustering

_MODE_TOLERANCE = 1e-14  # a smaller relative difference between two modes
_SHOWN_CLUSTERS = 30
_SHOWN_COLUMNS = 8


@sections(
    {
        "Common options": "--algo --bandwidth --standardize --min-size --truth --output --plot",
        "Seekers": "--metric --neighbors --seeds --adaptive-weights --max-steps --bandwidths "
        "--kernel --exact --alpha --merge-distance --max-distance --max-memory",
    }
)
def cluster(
    table: Annotated[
        Path | None,
        Argument(metavar="TABLE", help="CSV, TSV, whitespace-separated text or .npy; - for stdin."),
    ] = None,
    algo: Annotated[str, listed(SEEKERS, "A", "")] = DEFAULT_SEEKER,
    bandwidth: Annotated[
        str | None,
        bandwidth_option(
            "Larger is coarser. In the data's units: one number, or one for each column as in "
            "0.5,20. auto chooses it by the silhouette score.",
            "auto",
        ),
    ] = None,
    bandwidths: BandwidthsFile = None,
    columns: Columns = None,
    weights: Weights = None,
    truth: Truth = None,
    standardize: StandardizeFlag = False,
    min_size: Annotated[
        int | None, Option(metavar="N", help="The rows of smaller clusters get -1.")
    ] = None,
    kernel: Annotated[str | None, kernel_option("flat for meanshift, else gaussian")] = None,
    metric: Metric = None,
    neighbors: Neighbors = None,
    seeds: Annotated[
        Path | None, Option(metavar="TABLE", help="meanshift: the starting points.")
    ] = None,
    adaptive_weights: Annotated[
        bool,
        Option(
            "--adaptive-weights", help="meanshift: share each point among the climbers near it."
        ),
    ] = False,
    max_steps: Annotated[
        int | None,
        Option(
            metavar="N",
            help=f"The most steps of a climb, or of blurring. [default: {DEFAULT_MAX_STEPS}]",
        ),
    ] = None,
    exact: ExactFlag = False,
    alpha: Alpha = None,
    merge_distance: MergeDistance = None,
    max_distance: MaxDistance = None,
    max_memory: MaxMemory = None,
    header: HeaderFlag = None,
    decimal: Decimal = None,
    max_points: MaxPoints = None,
    max_dimensions: MaxDimensions = None,
    output: Annotated[
        Path | None,
        Option(
            "-o",
            "--output",
            metavar="FILE",
            help="The rows with their cluster; - for stdout. "
            "[default: NAME_clusters.csv, if no output is named]",
        ),
    ] = None,
    plot: Annotated[
        Path | None, Option(metavar="FILE", help="A picture of the points and modes.")
    ] = None,
    threads: Threads = None,
    as_json: JsonFlag = False,
) -> None:
    """Cluster the rows of a table.

    \b
    Examples:
      segshift cluster points.csv
      segshift cluster points.csv --algo meanshift -h 0.5 --plot points.png
    """
    from segshift.jobs._cluster import ClusterOptions, TableSource

    # The files that these two name are read along with the table.
    unread: dict[str, object] = {"seeds": seeds and [], "bandwidths": bandwidths and []}
    seeker = SeekerOptions(**fields_in(SeekerOptions, locals() | unread))
    seeker.require_one_of_bandwidths(bandwidth is not None)
    if min_size is not None:
        require_whole("min_size", min_size, least=0)
    source = TableSource(
        table or STANDARD_STREAM,
        columns or [],
        weights,
        truth,
        standardize,
        header,
        decimal,
        max_points,
        max_dimensions,
    )
    source.check(metric)
    if table is None and sys.stdin.isatty():
        raise UsageError("Name a table, or pipe one in. For help, use --help.")
    if output is None and plot is None:
        output = Path(f"{source.name.stem}_clusters.csv")
    chosen = _parse_bandwidth(bandwidth)
    options = ClusterOptions(source, chosen, min_size, seeds, bandwidths, output, plot)

    from segshift.jobs._cluster import cluster_file

    with running(source.name, as_json, algo=algo, is_piping=output == STANDARD_STREAM) as console:
        _summarise(console, options, seeker, cluster_file(options, seeker, console))


def _parse_bandwidth(text: str | None) -> list[float] | str | None:
    if text is None or text == AUTO:
        return text
    try:
        values = [float(part) for part in text.split(",")]
    except ValueError:
        raise UsageError(
            f"-h must be auto, a number or a list like 0.5,20, not {text!r}."
        ) from None
    for value in values:
        require_positive("bandwidth", value)
    return values


def _summarise(
    console: Console, options: "ClusterOptions", seeker: SeekerOptions, clustered: "Clustered"
) -> None:
    from segshift.jobs._cluster import labelled_rows

    points, result, scores, seconds = clustered
    if options.output == STANDARD_STREAM:
        _print_rows(labelled_rows(points, result, console))
    count, rows = len(result.counts), len(points.complete)
    is_matrix = seeker.metric == "precomputed"
    medoids = None if result.medoids is None else np.flatnonzero(points.complete)[result.medoids]
    unassigned = rows - int(result.counts.sum())
    record = {
        "input": options.table.name,
        "algo": seeker.algo,
        "kernel": seeker.kernel_name or None,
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
        "output": options.output,
        "plot": options.plot,
    }
    is_varying = options.bandwidth is None and seeker.algo in VARYING_SEEKERS
    chosen_by = None if isinstance(options.bandwidth, list) else "silhouette"
    setting = as_setting(result.bandwidth or 0, chosen_by, is_varying)
    files = [
        str(path) for path in (options.output, options.plot) if path not in (None, STANDARD_STREAM)
    ]
    sentence = (
        f"{options.table.name}: {counted(count, 'cluster')} in {counted(rows, 'row')}"
        + f", {unassigned} unassigned" * bool(unassigned)
        + f" ({seeker.algo}, {setting}) in {seconds * 1000:.1f} ms"
        + "".join(f"; {name.upper()} {value:.3f}" for name, value in scores.items())
        + f"; wrote {', '.join(files)}" * bool(files)
    )
    with redirect_stdout(console.results):
        console.report(record, sentence)
        if not console.as_json and count:
            if is_matrix and medoids is not None:
                _print_clusters(result, ["medoid row"], [[str(row + 1)] for row in medoids])
            else:
                columns = map(_format_distinctly, result.modes[:_SHOWN_CLUSTERS, :_SHOWN_COLUMNS].T)
                _print_clusters(result, points.names, [*map(list, zip(*columns, strict=True))])
    _warn(options, seeker, result)


def _print_rows(table: Table) -> None:
    if sys.stdout.isatty():
        header = table.header and [escaped(name) for name in table.header]
        columns = [[escaped(str(cell)) for cell in column] for column in table.columns]
        table = table._replace(header=header, columns=columns)
    with writing_stdout():
        write_rows(sys.stdout, table.header, table.columns, table.separator)
        sys.stdout.flush()


def _format_distinctly(values: Array) -> list[str]:
    """Return the values with seven digits, or as many as tell them apart despite a large offset."""
    largest, gaps = np.abs(values).max(), np.diff(np.unique(values))
    gaps = gaps[gaps > _MODE_TOLERANCE * largest]
    whole = len(f"{largest:.0f}") if largest < 1e15 else 0  # a timestamp is not 1.7e+09
    telling = math.ceil(math.log10(largest / gaps.min())) + 2 if len(gaps) else 0
    return [f"{value:.{max(7, whole, telling)}g}" for value in values]


def _print_clusters(result: "Clustering", names: list[str], modes: list[list[str]]) -> None:
    more = ["..."] * (len(names) > _SHOWN_COLUMNS)
    lines = [["cluster", "size", *map(escaped, names[:_SHOWN_COLUMNS]), *more]]
    for number, mode in enumerate(modes[:_SHOWN_CLUSTERS]):
        lines.append([str(number), str(result.counts[number]), *mode[:_SHOWN_COLUMNS], *more])
    print_columns(lines)
    if rest := result.counts[_SHOWN_CLUSTERS:].tolist():
        emit(f"and {len(rest)} more, with {counted(sum(rest), 'row')}; --json lists them all")


def _warn(options: "ClusterOptions", seeker: SeekerOptions, result: "Clustering") -> None:
    count, assigned = len(result.counts), result.counts.sum()
    if count == 0:
        say("Warning: no cluster reaches --min-size. Try a larger bandwidth.")
    elif count == 1 and assigned > 1:
        advice = (
            "Try a smaller bandwidth"
            if isinstance(options.bandwidth, list) or options.bandwidths
            else "No bandwidth split them"
        )
        say(f"Warning: the rows form one cluster. {advice}.")
    elif assigned >= 20 and 2 * count > assigned:
        say("Warning: most rows are alone in their cluster. Try a larger bandwidth.")
    if result.steps == seeker.step_limit:
        say(
            f"Warning: it stopped at the limit of {counted(result.steps, 'step')}. See --max-steps."
        )
