"""`segshift cluster`: its options."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from segshift._errors import OptionError, require_choice, require_positive, require_whole
from segshift.cli._cluster_request import STANDARD_STREAM, Request
from segshift.cli._console import UsageError
from segshift.cli._shared_options import (
    Alpha,
    ExactFlag,
    JsonFlag,
    MaxDistance,
    MaxMemory,
    MergeDistance,
    bandwidth_option,
    choice,
    kernel_option,
    listed,
)
from segshift.modes._options import (
    DEFAULT_MAX_STEPS,
    DEFAULT_NEIGHBORS,
    DEFAULT_SEEKER,
    SEEKERS,
    SeekerOptions,
)

_MARKS = (".", ",")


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
    columns: Annotated[
        list[str] | None,
        typer.Option(
            metavar="A,B,...",
            help="The columns to cluster, by name or number from 1. [default: all with numbers]",
        ),
    ] = None,
    weights: Annotated[
        str | None, typer.Option(metavar="COL", help="A column that says how often a row counts.")
    ] = None,
    truth: Annotated[
        str | None,
        typer.Option(
            metavar="COL", help="A column of known classes, to score ARI and AMI against."
        ),
    ] = None,
    standardize: Annotated[
        bool,
        typer.Option("--standardize", help="Measure each column, and -h, in standard deviations."),
    ] = False,
    min_size: Annotated[
        int | None, typer.Option(metavar="N", help="The rows of smaller clusters get -1.")
    ] = None,
    kernel: Annotated[str | None, kernel_option("flat for meanshift, else gaussian")] = None,
    metric: Annotated[
        str | None,
        typer.Option(
            metavar="M",
            help="medoidshift: one of SciPy's metrics, geodesic, or precomputed for a table of "
            "distances. [default: euclidean]",
        ),
    ] = None,
    neighbors: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            help=f"geodesic: how many each point is joined to. [default: {DEFAULT_NEIGHBORS}]",
        ),
    ] = None,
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
            metavar="N", help=f"meanshift, blurring: the most steps. [default: {DEFAULT_MAX_STEPS}]"
        ),
    ] = None,
    exact: ExactFlag = False,
    alpha: Alpha = None,
    merge_distance: MergeDistance = None,
    max_distance: MaxDistance = None,
    max_memory: MaxMemory = None,
    header: Annotated[
        bool | None,
        typer.Option(
            "--header/--no-header",
            help="Whether a row names the columns. [default: told from the content]",
        ),
    ] = None,
    decimal: Annotated[
        str | None, choice(_MARKS, "The decimal mark. [default: told from the content]")
    ] = None,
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
    )
    if min_size is not None:
        require_whole("min_size", min_size, least=0)
    if decimal is not None:
        require_choice("decimal", decimal, _MARKS)
    if standardize and metric == "precomputed":
        raise OptionError("`standardize` does not apply to `metric` precomputed.")
    if table is None and sys.stdin.isatty():
        raise UsageError("Name a table, or pipe one in. For help, use --help.")
    if as_json and output == STANDARD_STREAM:
        raise UsageError("--json and -o - both write to stdout. Name a file for -o.")
    request = Request(
        table=table or STANDARD_STREAM,
        bandwidth=_parse_bandwidth(bandwidth),
        columns=columns or [],
        weights=weights,
        truth=truth,
        standardize=standardize,
        min_size=min_size,
        seeds=seeds,
        has_header=header,
        decimal=decimal,
        output=output,
        plot=plot,
        as_json=as_json,
    )

    from segshift.cli._cluster_run import run

    raise typer.Exit(run(request, options))


def _parse_bandwidth(text: str | None) -> list[float] | None:
    if text is None or text == "auto":
        return None
    try:
        values = [float(part) for part in text.split(",")]
    except ValueError:
        raise UsageError(
            f"-h must be auto, a number or a list like 0.5,20, not {text!r}."
        ) from None
    for value in values:
        require_positive("bandwidth", value)
    return values
