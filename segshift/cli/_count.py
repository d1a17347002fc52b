"""Declare the options of `count`, which runs the job of `segment --algo objects`."""

from pathlib import Path
from typing import Annotated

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
    Diameter,
    JsonFlag,
    MaskFile,
    MaxPixels,
    MinConfidence,
    ModelFile,
    NoData,
    PixelSizeText,
    PolygonsFlag,
    Scene,
    Scheduler,
    ShapeFormat,
    Simplify,
    StandardizeFlag,
    Threads,
    read_model,
)
from segshift.cli._parsing import Argument, Option, sections
from segshift.segmentation._options import SegmentOptions


@sections(
    {
        "Common options": "--bands --counts --table --contact-sheet --output --labels",
        "Finding objects": "--diameter --model --min-size --min-confidence",
        "Pictures and label maps": "--style --label-format",
    }
)
def count(
    inputs: Annotated[
        list[Path], Argument(metavar="INPUT...", help="Images, folders of images, or - for stdin.")
    ],
    bands: Annotated[
        str | None,
        Option(
            metavar="N,N",
            help="Find the objects in these bands, from 1. All are measured. [default: all]",
        ),
    ] = None,
    diameter: Diameter = None,
    model: ModelFile = None,
    min_size: Annotated[
        int | None, Option(metavar="PX", help="Drop objects with a smaller area.")
    ] = None,
    min_confidence: MinConfidence = None,
    pixel_size: PixelSizeText = None,
    counts: Annotated[
        Path | None, Option(metavar="FILE", help="A .csv with a row for each image or page.")
    ] = None,
    table: TablePath = None,
    contact_sheet: Annotated[
        Path | None,
        Option(metavar="FILE", help="A .jpg or .png of all images, the least confident first."),
    ] = None,
    output: PicturePath = None,
    style: Style = None,
    labels: LabelsPath = None,
    label_format: LabelFormat = None,
    shapes: ShapesPath = None,
    shape_format: ShapeFormat = None,
    polygons: PolygonsFlag = False,
    simplify: Simplify = None,
    mask: MaskFile = None,
    page: Pages = None,
    scene: Scene = None,
    volume: VolumeFlag = False,
    spacing: Spacing = None,
    standardize: StandardizeFlag = False,
    nodata: NoData = None,
    max_pixels: MaxPixels = None,
    skip_existing: SkipExistingFlag = False,
    tile: TileSide = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    threads: Threads = None,
    as_json: JsonFlag = False,
) -> None:
    """Count and measure cells or other objects.

    With several inputs or a folder, -o and --labels name folders. If --table or --shapes names a
    file, it holds all the images.

    \b
    Examples:
      segshift count coins.png
      segshift count plate/ --bands 1 --counts counts.csv --contact-sheet check.jpg
    """
    arguments = dict(locals())
    parsed = {"spacing": parse_spacing(spacing), "model": model and read_model(model, as_json)}
    options = SegmentOptions(algo="objects", **fields_in(SegmentOptions, arguments | parsed))
    run_batch(inputs, options, arguments, command="count")
