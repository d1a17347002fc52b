"""`segshift select-bandwidth`: its options."""

from pathlib import Path
from typing import Annotated

import typer

from segshift._errors import UsageError
from segshift.bandwidth._options import IMAGE_METHODS, SelectionOptions
from segshift.cli._console import running
from segshift.cli._options import (
    Alpha,
    Bands,
    Columns,
    Decimal,
    ExactFlag,
    Features,
    HeaderFlag,
    JsonFlag,
    MaskFile,
    MaxDimensions,
    MaxDistance,
    MaxMemory,
    MaxPixels,
    MaxPoints,
    MergeDistance,
    Metric,
    Neighbors,
    NoData,
    Page,
    SpatialBandwidth,
    StandardizeFlag,
    Threads,
    Truth,
    Units,
    Weights,
    choice,
    kernel_option,
    listed,
    reading_of,
)
from segshift.jobs._cluster import SelectOptions, TableSource
from segshift.segmentation._options import WITH_BANDWIDTH


def select_bandwidth(
    source: Annotated[
        Path, typer.Argument(metavar="INPUT", help="An image or a table; - for stdin.")
    ],
    method: Annotated[
        str | None,
        choice(
            IMAGE_METHODS,
            "The result most like that of regions, the best separated clusters, those that last, "
            "or a bandwidth for each point. [default: regions for an image, else silhouette]",
        ),
    ] = None,
    algo: Annotated[
        str | None, listed(WITH_BANDWIDTH, "A", "[default: gridshift; balloon for adaptive]")
    ] = None,
    ranges: Annotated[
        str | None,
        typer.Option(
            "--range",
            metavar="LO:HI",
            help="The bandwidths to try. adaptive takes one for all domains, or a list. "
            "[default: from the data; 10:30 pixels and levels for adaptive on an image]",
        ),
    ] = None,
    steps: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            help="How many to try. [default: 14 to 32; adaptive 9 for an image, 17 for a table]",
        ),
    ] = None,
    domains: Annotated[
        str | None,
        typer.Option(
            metavar="A,B+C",
            help="adaptive: the axes or groups of axes that take turns, or joint for one group. "
            "[default: x,y,r,g,b for an image; joint for a table]",
        ),
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option(
            "-o",
            "--output",
            metavar="FILE",
            help="The sweep as .csv; for adaptive, the bandwidths. [default: NAME_bandwidths.npz]",
        ),
    ] = None,
    plot: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A picture of the sweep, or maps of the bandwidths."),
    ] = None,
    kernel: Annotated[str | None, kernel_option("as in segment and cluster")] = None,
    exact: ExactFlag = False,
    alpha: Alpha = None,
    merge_distance: MergeDistance = None,
    max_distance: MaxDistance = None,
    max_memory: MaxMemory = None,
    standardize: StandardizeFlag = False,
    units: Units = None,
    features: Features = None,
    spatial_bandwidth: SpatialBandwidth = None,
    mask: MaskFile = None,
    page: Page = None,
    bands: Bands = None,
    nodata: NoData = None,
    max_pixels: MaxPixels = None,
    columns: Columns = None,
    weights: Weights = None,
    truth: Truth = None,
    metric: Metric = None,
    neighbors: Neighbors = None,
    header: HeaderFlag = None,
    decimal: Decimal = None,
    max_points: MaxPoints = None,
    max_dimensions: MaxDimensions = None,
    threads: Threads = None,
    as_json: JsonFlag = False,
) -> None:
    """Choose -h for an image or a table, and print the command to run next.

    The options from --units to --max-pixels are for images, and from there to --max-dimensions
    for tables.

    \b
    Examples:
      segshift select-bandwidth photo.jpg --plot sweep.png
      segshift select-bandwidth points.csv --method stability --algo blurring
      segshift select-bandwidth photo.jpg --method adaptive -o bandwidths.npz
    """
    selection = SelectionOptions(
        method=method, range=_parse_ranges(ranges), steps=steps, domains=domains
    )
    request = SelectOptions(
        table=TableSource(
            source,
            columns or [],
            weights,
            truth,
            standardize,
            header,
            decimal,
            max_points,
            max_dimensions,
        ),
        of_both={
            "algo": selection.algo_for(algo),
            "kernel": kernel,
            "exact": exact,
            "alpha": alpha,
            "merge_distance": merge_distance,
            "max_distance": max_distance,
            "max_memory": max_memory,
        },
        of_images={"units": units, "features": features, "spatial_bandwidth": spatial_bandwidth},
        of_tables={"metric": metric, "neighbors": neighbors},
        mask=mask,
        reading=reading_of(page, max_pixels, bands, nodata),
        output=output,
        plot=plot,
    )
    if output is None and selection.is_adaptive:
        request = request._replace(output=Path(f"{request.table.name.stem}_bandwidths.npz"))

    from segshift.cli.select._summary import summarise
    from segshift.jobs._select_bandwidth import select_for_file

    with running(request.table.name, as_json) as console:
        summarise(console, request, select_for_file(request, selection, console))


def _parse_ranges(text: str | None) -> list[tuple[float, float]] | None:
    if text is None:
        return None
    try:
        pairs = (one.split(":") for one in text.split(","))
        return [(float(low), float(high)) for low, high in pairs]
    except ValueError:
        raise UsageError(f"--range must be LO:HI, as in 0.1:2, not {text!r}.") from None
