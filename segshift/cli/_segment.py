"""`segshift segment`: its options."""

from pathlib import Path
from typing import Annotated

import typer

from segshift._errors import require_choice
from segshift.cli._console import UsageError
from segshift.cli._shared_options import (
    Alpha,
    BandwidthsFile,
    ExactFlag,
    Features,
    JsonFlag,
    MaskFile,
    MaxDistance,
    MaxMemory,
    MaxPixels,
    MergeDistance,
    Page,
    SpatialBandwidth,
    Threads,
    Units,
    bandwidth_option,
    choice,
    kernel_option,
    listed,
)
from segshift.io._decoded import Reading
from segshift.modes._options import AUTO
from segshift.segmentation._options import (
    ALGORITHMS,
    DEFAULT_ALGORITHM,
    DEFAULT_BANDWIDTH,
    DEFAULT_KERNEL,
    SegmentOptions,
)

_STYLES = ("mean", "boundaries", "labels")
_LABEL_FORMATS = ("png", "tif", "npy", "mat")


def segment(
    inputs: Annotated[
        list[Path], typer.Argument(metavar="INPUT", help="Images, or folders of images.")
    ],
    algo: Annotated[
        str,
        listed(ALGORITHMS, "A", "regions finds objects; the others, the seekers, cluster colours."),
    ] = DEFAULT_ALGORITHM,
    bandwidth: Annotated[
        str | None,
        bandwidth_option(
            "Larger is coarser. For a seeker, a cell's side or the kernel's width, in --units. "
            "auto chooses it for each image by the silhouette score.",
            DEFAULT_BANDWIDTH,
        ),
    ] = None,
    bandwidths: BandwidthsFile = None,
    segments: Annotated[
        int | None, typer.Option(metavar="N", help="regions: exactly N segments, in place of -h.")
    ] = None,
    min_size: Annotated[
        int | None,
        typer.Option(metavar="PX", help="Absorb every part with fewer pixels than this."),
    ] = None,
    connected: Annotated[
        bool, typer.Option("--connected", help="Make each label one 4-connected region.")
    ] = False,
    units: Units = None,
    features: Features = None,
    spatial_bandwidth: SpatialBandwidth = None,
    kernel: Annotated[str | None, kernel_option(DEFAULT_KERNEL)] = None,
    exact: ExactFlag = False,
    alpha: Alpha = None,
    merge_distance: MergeDistance = None,
    max_distance: MaxDistance = None,
    max_memory: MaxMemory = None,
    mask: MaskFile = None,
    page: Page = None,
    max_pixels: MaxPixels = None,
    output: Annotated[
        str | None,
        typer.Option(
            "-o",
            "--output",
            metavar="PATH",
            help="The picture. [default: NAME_segments.png, if no output is named]",
        ),
    ] = None,
    style: Annotated[
        str | None,
        choice(_STYLES, "The picture: mean colours, outlines or false colours. [default: mean]"),
    ] = None,
    labels: Annotated[
        str | None, typer.Option(metavar="PATH", help="The label map: .png, .tif, .npy or .mat.")
    ] = None,
    label_format: Annotated[
        str | None, choice(_LABEL_FORMATS, "For label maps written into a folder. [default: png]")
    ] = None,
    table: Annotated[
        str | None,
        typer.Option(metavar="PATH", help="A .csv of each segment's area, colour, centre and box."),
    ] = None,
    threads: Threads = None,
    as_json: JsonFlag = False,
) -> None:
    """Segment images.

    With several inputs or a folder, -o, --labels and --table name folders.

    \b
    Examples:
      segshift segment photo.jpg
      segshift segment img.png --algo gridshift -h 0.2
      segshift segment photos/ -o pictures/ --style boundaries --labels labels/
    """
    options = SegmentOptions(
        algo=algo,
        bandwidth=_parse_bandwidth(bandwidth),
        auto=bandwidth == AUTO,
        bandwidths=None if bandwidths is None else [],  # read along with the mask
        units=units,
        features=features,
        spatial_bandwidth=spatial_bandwidth,
        segments=segments,
        min_size=min_size,
        connected=connected,
        kernel=kernel,
        exact=exact,
        alpha=alpha,
        merge_distance=merge_distance,
        max_distance=max_distance,
        max_memory=max_memory,
    )
    if style is not None:
        require_choice("style", style, _STYLES)
    if label_format is not None:
        require_choice("label_format", label_format, _LABEL_FORMATS)

    from segshift.cli._segment_plan import Outputs, plan
    from segshift.cli._segment_run import run

    jobs = plan(inputs, Outputs(output, style, labels, label_format, table), [mask, bandwidths])
    raise typer.Exit(
        run(jobs, options, Reading(page, max_pixels), mask, bandwidths, style or "mean", as_json)
    )


def _parse_bandwidth(text: str | None) -> float | None:
    try:
        return None if text is None or text == AUTO else float(text)
    except ValueError:
        raise UsageError(f"-h must be auto or a number, not {text!r}.") from None
