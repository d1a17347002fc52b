"""Declare the options of `measure`."""

from pathlib import Path
from typing import Annotated

from segshift._errors import UsageError
from segshift.cli._batch import (
    Jobs,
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
    JsonFlag,
    MaxPixels,
    NoData,
    PixelSizeText,
    PolygonsFlag,
    Scene,
    Scheduler,
    ShapeFormat,
    Simplify,
    Threads,
)
from segshift.cli._parsing import Argument, Option, sections
from segshift.jobs._files import stem_of
from segshift.segmentation._options import SegmentOptions


@sections({"Common options": "--table --pixel-size --output --style"})
def measure(
    label_maps: Annotated[
        Path, Argument(metavar="LABELS", help="A label map or a stack of them, or a folder.")
    ],
    image: Annotated[
        Path | None,
        Argument(metavar="IMAGE", help="Its image, or a folder of images named like the labels."),
    ] = None,
    table: TablePath = None,
    pixel_size: PixelSizeText = None,
    output: Annotated[
        str | None, Option("-o", "--output", metavar="PATH", help="The picture.")
    ] = None,
    style: Style = None,
    shapes: ShapesPath = None,
    shape_format: ShapeFormat = None,
    polygons: PolygonsFlag = False,
    simplify: Simplify = None,
    page: Annotated[
        str | None,
        Option(
            metavar="N|all",
            help="Measure this page, from 1, or each by itself. [default: as the labels' axes say]",
        ),
    ] = None,
    scene: Scene = None,
    volume: VolumeFlag = False,
    spacing: Spacing = None,
    bands: Annotated[
        str | None, Option(metavar="N,N", help="The bands to show, from 1. All are measured.")
    ] = None,
    nodata: NoData = None,
    max_pixels: MaxPixels = None,
    skip_existing: SkipExistingFlag = False,
    tile: TileSide = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    threads: Threads = None,
    as_json: JsonFlag = False,
) -> None:
    """Measure labels from anywhere, and keep their numbers.

    Gives the table, shapes and picture that count does. Without an image, only shapes are measured.
    With no output named, writes NAME_table.csv in the current folder.

    \b
    Examples:
      segshift measure corrected.tif cells.tif --table cells.csv
      segshift measure cellpose/ images/ --pixel-size 0.5um --table all.csv
    """
    if not (table or output or shapes):
        table = f"{stem_of(label_maps)}_table.csv"
    arguments = dict(locals())
    if image is None and (bands or scene or nodata is not None):
        raise UsageError("--bands, --scene and --nodata are for the image. Give that after LABELS.")
    is_volume = volume or spacing is not None
    options = SegmentOptions(algo="objects", volume=is_volume, spacing=parse_spacing(spacing))
    run_batch([label_maps], options, arguments, command="measure")
