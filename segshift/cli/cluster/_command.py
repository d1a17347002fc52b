"""`segshift cluster`: its options."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from segshift._errors import UsageError, require_positive, require_whole
from segshift.cli._console import running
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
from segshift.io._files import STANDARD_STREAM
from segshift.jobs._cluster import ClusterOptions, TableSource
from segshift.modes._options import (
    AUTO,
    DEFAULT_MAX_STEPS,
    DEFAULT_SEEKER,
    SEEKERS,
    SeekerOptions,
)


def cluster(
    table: Annotated[
        Path | None,
        typer.Argument(
            metavar="TABLE", help="CSV, TSV, whitespace-separated text or .npy; - for stdin."
        ),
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
        int | None, typer.Option(metavar="N", help="The rows of smaller clusters get -1.")
    ] = None,
    kernel: Annotated[str | None, kernel_option("flat for meanshift, else gaussian")] = None,
    metric: Metric = None,
    neighbors: Neighbors = None,
    seeds: Annotated[
        Path | None, typer.Option(metavar="TABLE", help="meanshift: the starting points.")
    ] = None,
    adaptive_weights: Annotated[
        bool,
        typer.Option(
            "--adaptive-weights", help="meanshift: share each point among the climbers near it."
        ),
    ] = False,
    max_steps: Annotated[
        int | None,
        typer.Option(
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
        typer.Option(
            "-o",
            "--output",
            metavar="FILE",
            help="The rows with their cluster; - for stdout. "
            "[default: NAME_clusters.csv, if no output is named]",
        ),
    ] = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A picture of the points and modes.")
    ] = None,
    threads: Threads = None,
    as_json: JsonFlag = False,
) -> None:
    """Cluster the rows of a table.

    \b
    Examples:
      segshift cluster points.csv
      segshift cluster points.csv --algo meanshift -h 0.5 --truth label --plot points.png
      segshift cluster distances.npy --algo medoidshift --metric precomputed
    """
    options = SeekerOptions(
        algo=algo,
        exact=exact,
        kernel=kernel,
        alpha=alpha,
        seeds=None if seeds is None else [],  # read along with the table
        adaptive_weights=adaptive_weights or None,
        merge_distance=merge_distance,
        max_distance=max_distance,
        max_steps=max_steps,
        metric=metric,
        neighbors=neighbors,
        max_memory=max_memory,
        bandwidths=None if bandwidths is None else [],
    )
    options.require_one_of_bandwidths(bandwidth is not None)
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
    request = ClusterOptions(source, chosen, min_size, seeds, bandwidths, output, plot)

    from segshift.cli.cluster._summary import summarise
    from segshift.jobs._cluster import cluster_file

    with running(source.name, as_json, algo=algo, is_piping=output == STANDARD_STREAM) as console:
        summarise(console, request, options, cluster_file(request, options, console))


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
