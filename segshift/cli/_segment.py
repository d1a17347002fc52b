"""Declare the options of `segment`, and summarise each image and the whole run."""

import math
from contextlib import suppress
from pathlib import Path
from typing import Annotated

from segshift._errors import UsageError
from segshift._options import fields_in
from segshift.cli._batch import (
    Jobs,
    LabelFormat,
    LabelsPath,
    Pages,
    PicturePath,
    ShapesPath,
    SkipExistingFlag,
    Spacing,
    Style,
    TablePath,
    TileSide,
    VolumeFlag,
    parse_spacing,
    run_batch,
)
from segshift.cli._options import (
    ALL,
    Alpha,
    Bands,
    BandwidthsFile,
    Diameter,
    ExactFlag,
    Features,
    JsonFlag,
    MaskFile,
    MaxDistance,
    MaxMemory,
    MaxPixels,
    MergeDistance,
    MinConfidence,
    ModelFile,
    NoData,
    PixelSizeText,
    PolygonsFlag,
    Scene,
    Scheduler,
    ShapeFormat,
    Simplify,
    SpatialBandwidth,
    StandardizeFlag,
    Threads,
    Units,
    bandwidth_option,
    kernel_option,
    listed,
    read_model,
)
from segshift.cli._parsing import Argument, Option, sections
from segshift.modes._options import AUTO
from segshift.segmentation._options import (
    ALGORITHMS,
    DEFAULT_ALGORITHM,
    DEFAULT_BANDWIDTH,
    DEFAULT_KERNEL,
    LEVEL_RANGE,
    MOST_LEVELS,
    SegmentOptions,
    level_bandwidths,
)


@sections(
    {
        "Common options": "--algo --bandwidth --output --style --labels --table",
        "Regions": "--segments --segment-area --levels",
        "Objects": "--diameter --model --min-confidence",
        "Seekers": "--units --features --spatial-bandwidth --bandwidths --kernel --exact "
        "--alpha --merge-distance --max-distance --max-memory",
        "Label maps": "--min-size --connected --label-format",
    }
)
def segment(
    inputs: Annotated[
        list[Path],
        Argument(metavar="INPUT...", help="Images, folders of images, or - for stdin."),
    ],
    algo: Annotated[
        str,
        listed(
            ALGORITHMS,
            "A",
            "regions divides a scene into its parts; objects separates and counts many small "
            "things, as count does; the others, the seekers, cluster colours.",
        ),
    ] = DEFAULT_ALGORITHM,
    bandwidth: Annotated[
        str | None,
        bandwidth_option(
            "Larger is coarser. For a seeker, a cell's side or the kernel's width, in --units. "
            "auto chooses it for each image, as select-bandwidth does.",
            DEFAULT_BANDWIDTH,
        ),
    ] = None,
    bandwidths: BandwidthsFile = None,
    segments: Annotated[
        int | None, Option(metavar="N", help="regions: exactly N segments, in place of -h.")
    ] = None,
    segment_area: Annotated[
        float | None,
        Option(metavar="PX", help="regions: superpixels of this mean area, in place of -h."),
    ] = None,
    diameter: Diameter = None,
    model: ModelFile = None,
    min_size: Annotated[
        int | None,
        Option(metavar="PX", help="Absorb smaller parts, or drop smaller objects."),
    ] = None,
    min_confidence: MinConfidence = None,
    connected: Annotated[
        bool, Option("--connected", help="Make each label one 4-connected region.")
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
    page: Pages = None,
    scene: Scene = None,
    volume: VolumeFlag = False,
    spacing: Spacing = None,
    bands: Bands = None,
    standardize: StandardizeFlag = False,
    nodata: NoData = None,
    pixel_size: PixelSizeText = None,
    max_pixels: MaxPixels = None,
    output: PicturePath = None,
    style: Style = None,
    labels: LabelsPath = None,
    label_format: LabelFormat = None,
    levels: Annotated[
        str | None,
        Option(
            metavar="N|H,H",
            help="regions: several cuts of one hierarchy as the --labels, in a .mat. N of them, "
            "from -h {:g} to {:g}, or those listed.".format(*LEVEL_RANGE),
        ),
    ] = None,
    table: TablePath = None,
    shapes: ShapesPath = None,
    shape_format: ShapeFormat = None,
    polygons: PolygonsFlag = False,
    simplify: Simplify = None,
    skip_existing: SkipExistingFlag = False,
    tile: TileSide = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    threads: Threads = None,
    as_json: JsonFlag = False,
) -> None:
    """Segment images.

    With several inputs or a folder, the outputs name folders. If --table or --shapes
    names a file, it holds all the images. For one image, - as -o, --labels or --table is stdout.

    \b
    Examples:
      segshift segment img.png --algo gridshift -h 0.2
      segshift segment photos/ -o pictures/ --style boundaries --labels labels/
    """
    arguments = dict(locals())
    parsed: dict[str, object] = {
        "bandwidth": _parse_bandwidth(bandwidth),
        "bandwidths": bandwidths and [],  # the file is read along with the mask
        "spacing": parse_spacing(spacing),
        "model": read_model(model, as_json) if model and algo == "objects" else model,
    }
    options = SegmentOptions(**fields_in(SegmentOptions, arguments | parsed))
    is_stack = volume or page == ALL
    if levels is not None and (algo != "regions" or segment_area or is_stack or not labels):
        raise UsageError("--levels needs --labels, of regions on one page without --segment-area.")
    run_batch(inputs, options, arguments, parse_levels(levels))


def _parse_bandwidth(text: str | None) -> float | str | None:
    try:
        return text if text is None or text == AUTO else float(text)
    except ValueError:
        raise UsageError(f"-h must be auto or a number, not {text!r}.") from None


def parse_levels(text: str | None) -> list[float]:
    if text is None:
        return []
    with suppress(ValueError):
        if text.isdecimal():
            return level_bandwidths(int(text))
        cuts = [float(one) for one in text.split(",")]
        if all(0 < one < math.inf for one in cuts):
            return cuts
    raise UsageError(
        f"--levels takes a count from 2 to {MOST_LEVELS}, or a list like 0.05,0.2, not {text!r}."
    )
