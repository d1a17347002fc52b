"""Declare and parse the options that several commands share."""

import sys
from collections.abc import Collection
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from segshift._errors import FAILURES, UsageError
from segshift._options import require_choice, require_whole
from segshift._runtime._parallel import set_threads
from segshift.cli._console import Console, say
from segshift.cli._parsing import Option
from segshift.io._decoding import ReadOptions
from segshift.io._files import LIMITS
from segshift.io._tables import DECIMAL_MARKS
from segshift.modes._options import DEFAULT_ALPHA, DEFAULT_MAX_MEMORY, DEFAULT_NEIGHBORS, KERNELS
from segshift.segmentation._options import DEFAULT_MIN_CONFIDENCE, FEATURES, UNITS, SegmentOptions
from segshift.shapes._documents import FORMATS, SUFFIXES, ShapeOptions

if TYPE_CHECKING:
    from segshift.networks._model import Model

DRAW_BOX = "draw"  # stands for a --bbox without a value
ALL = "all"


def choice(choices: Collection[str], description: str) -> Any:
    return Option(metavar="|".join(choices), help=description, choices=choices)


def listed(choices: Collection[str], metavar: str, description: str) -> Any:
    """Return an option for a choice among more names than fit beside the flag."""
    text = f"One of {', '.join(choices)}. {description}".strip()
    return Option(metavar=metavar, help=text, choices=choices)


def kernel_option(default: str) -> Any:
    return listed(KERNELS, "K", f"For the seekers from meanshift on. [default: {default}]")


def bandwidth_option(description: str, default: float | str) -> Any:
    return Option("-h", "--bandwidth", metavar="H", help=f"{description} [default: {default}]")


def likeness_option(results: str, default: float) -> Any:
    scale = "from 0 (the same) to 1 (no colour in common)"
    return bandwidth_option(f"A distance, {scale}. Larger gives fewer {results}.", default)


def count_option(description: str, metavar: str = "N") -> Any:
    """Return an option that takes a whole number from 1."""

    return Option(metavar=metavar, callback=partial(require_whole, least=1), help=description)


def reading_of(
    page: int | None,
    max_pixels: int | None,
    bands: str | None,
    nodata: float | None,
    scene: int | None = None,
    pixel_size: str | None = None,
) -> ReadOptions:
    try:
        numbers = None if bands is None else [int(number) for number in bands.split(",")]
    except ValueError:
        raise UsageError(f"--bands takes numbers, as in --bands 4,3,2, not {bands!r}.") from None
    return ReadOptions.checked(page, max_pixels, numbers, nodata, scene).with_pixel_size(pixel_size)


def read_model(path: Path, as_json: bool) -> "Model":
    from segshift.networks._model import load_model

    try:
        return load_model(path)
    except FAILURES as error:
        Console(path, as_json, is_piping=False).failed(path, error)
        raise SystemExit(1) from None


def with_bands_of_model(
    reading: ReadOptions, options: SegmentOptions, model: Path | None
) -> ReadOptions:
    if reading.bands is None and (chosen := options.bands_or(None)):
        say(f"Note: using --bands {','.join(map(str, chosen))}, on which {model} was trained.")
        return reading._replace(bands=chosen)
    return reading


def jobs_of(jobs: int | None, threads: int | None, scheduler: str | None = None) -> int | None:
    """Return `--jobs`, which `--threads` caps."""
    if jobs and scheduler is not None:
        raise UsageError(
            "--jobs is for this machine. With --scheduler, the workers' threads count."
        )
    return min(jobs, threads) if jobs and threads else jobs


def parse_page(text: str | None) -> int | None:
    try:
        return None if text is None or text == ALL else int(text)
    except ValueError:
        raise UsageError(f"--page must be all or a whole number, not {text!r}.") from None


def numbers_of(option: str, text: str) -> tuple[float, ...]:
    """Return the four numbers of a --bbox, or the two of a point."""
    form, example = ("X,Y,W,H", "120,80,40,60") if option == "--bbox" else ("X,Y", "120,80")
    with suppress(ValueError):
        numbers = tuple(map(float, text.replace(",", " ").split()))
        if len(numbers) == len(form.split(",")):
            return numbers
    raise UsageError(f"{option} takes {form}, as in {option} {example}, not {text!r}.")


def form_of(
    shapes: str | Path | None, shape_format: str | None, polygons: bool, simplify: float | None
) -> ShapeOptions | None:
    """Return the form of the shapes, if any. It defaults by the suffix, and else to GeoJSON."""
    if shapes is None:
        given = {"shape-format": shape_format, "polygons": polygons or None, "simplify": simplify}
        if names := [name for name, value in given.items() if value is not None]:
            raise UsageError(f"--{names[0]} needs --shapes.")
        return None
    if shape_format is None:
        shape_format = FORMATS.get(Path(shapes).suffix.lower(), "geojson")
    require_choice("shape_format", shape_format, SUFFIXES)
    return ShapeOptions.checked(shape_format, polygons, simplify, SUFFIXES)


def pipes_any(**outputs: str | Path | None) -> bool:
    """Return whether an output goes to stdout. Refuse two that do, or a PNG for a terminal."""
    piped = [name.replace("_", "-") for name, given in outputs.items() if str(given) == "-"]
    if len(piped) > 1:
        raise UsageError(f"--{piped[0]} and --{piped[1]} cannot both write to stdout.")
    if {"output", "labels"} & {*piped} and sys.stdout.isatty():
        raise UsageError(f"--{piped[0]} - would write a PNG to the terminal. Redirect it.")
    return bool(piped)


def _limit_option(name: str, what: str) -> Any:
    return count_option(f"Refuse a file with more {what}. [default: {LIMITS[name]}]")


Threads = Annotated[
    int | None,
    Option(
        metavar="N",
        callback=lambda _, threads: set_threads(threads),
        help="The most threads at work, BLAS and OpenCV included. [default: one for each core]",
    ),
]
Scheduler = Annotated[
    str | None, Option(metavar="ADDRESS", help="Work on this Dask cluster, as in tcp://host:8786.")
]
JsonFlag = Annotated[bool, Option("--json", help="Print one JSON object a line, and no other.")]
ExactFlag = Annotated[
    bool, Option("--exact", help="Never approximate, however long the seeker then takes.")
]
Alpha = Annotated[
    float | None,
    Option(
        metavar="A",
        help=f"alpha-meanshift++: the factor that lengthens a step. [default: {DEFAULT_ALPHA}]",
    ),
]
MergeDistance = Annotated[
    float | None,
    Option(
        metavar="D",
        help="meanshift, modified, balloon, sample-point: merge modes within D bandwidths. "
        "[default: 1; 0.1 for Gaussian meanshift]",
    ),
]
MaxDistance = Annotated[
    float | None,
    Option(
        metavar="D",
        help="quickshift: the longest link, in bandwidths. [default: 2 with the Gaussian, else 1]",
    ),
]
MaxMemory = Annotated[
    float | None,
    Option(
        metavar="GB",
        help=f"A seeker with a kernel refuses a larger job. [default: {DEFAULT_MAX_MEMORY:g}]",
    ),
]
BandwidthsFile = Annotated[
    Path | None,
    Option(
        metavar="FILE",
        help="balloon, sample-point: from select-bandwidth --method adaptive. "
        "[default: chosen in that way, unless -h is given]",
    ),
]

# For images.
Units = Annotated[
    str | None,
    choice(
        UNITS,
        "Seekers: -h counts colour spreads, or the type's whole range. [default: spread]",
    ),
]
Features = Annotated[
    str | None,
    choice(
        FEATURES,
        "Seekers: what to cluster; xy adds position. "
        "[default: rgb; rgbxy with a bandwidth for each pixel]",
    ),
]
SpatialBandwidth = Annotated[
    float | None,
    Option(
        metavar="PX",
        help="Seekers with xy: the bandwidth in pixels. [default: sqrt(image area) / 8]",
    ),
]
MaskFile = Annotated[
    Path | None,
    Option(metavar="FILE", help="An image that is black where pixels are to be ignored."),
]
Page = Annotated[
    int | None, count_option("Of a multi-page or animated file, counting from 1. [default: 1]")
]
Scene = Annotated[
    int | None, count_option("Of a microscope's scenes or stage positions, counting from 1.")
]
Bands = Annotated[
    str | None,
    Option(metavar="N,N", help="The bands to use, in order, counting from 1. [default: all]"),
]
NoData = Annotated[
    float | None, Option(metavar="V", help="Ignore the pixels that have this value.")
]
PixelSizeText = Annotated[
    str | None,
    Option(
        metavar="0.5um",
        help="A pixel's side, or 0.5x0.25um; a third number is the step in depth. "
        "[default: the file's]",
    ),
]
MaxPixels = Annotated[int | None, _limit_option("max_pixels", "pixels in an image")]

# For objects.
Diameter = Annotated[
    float | None, Option(metavar="PX", help="objects: their typical size. [default: found]")
]
ModelFile = Annotated[
    Path | None,
    Option(metavar="FILE", help="objects: a model from segshift train. [default: shipped]"),
]
MinConfidence = Annotated[
    float | None,
    Option(
        metavar="C",
        help=f"objects: drop those less confident, 0 to 1. [default: {DEFAULT_MIN_CONFIDENCE}]",
    ),
]

# For detections.
DETECTION_FORMATS = "csv", "mot"
DetectionFormat = Annotated[
    str | None,
    choice(DETECTION_FORMATS, "Whether a table of detections counts from 0 or 1. [default: told]"),
]

# For shapes.
SHAPES_HELP = "The outlines: .geojson; .json for COCO, .zip for ImageJ or .txt for YOLO."
ShapesFile = Annotated[Path | None, Option(metavar="FILE", help=SHAPES_HELP)]
ShapeFormat = Annotated[
    str | None,
    listed(
        SUFFIXES,
        "F",
        "plain-coco is for training, as with torchvision or DETR. [default: by the suffix]",
    ),
]
PolygonsFlag = Annotated[
    bool, Option("--polygons", help="COCO: polygons in place of run-length masks.")
]
Simplify = Annotated[
    float | None,
    Option(metavar="PX", help="Polygons with fewer corners, which stray by this at most."),
]

# For tables.
MaxPoints = Annotated[int | None, _limit_option("max_points", "rows")]
MaxDimensions = Annotated[int | None, _limit_option("max_dimensions", "columns")]
Columns = Annotated[
    list[str] | None,
    Option(
        metavar="A,B,...",
        help="The columns to cluster, by name or number from 1. [default: all with numbers]",
    ),
]
Weights = Annotated[
    str | None, Option(metavar="COL", help="A column that says how often a row counts.")
]
Truth = Annotated[
    str | None,
    Option(metavar="COL", help="A column of known classes, to score ARI and AMI against."),
]
StandardizeFlag = Annotated[
    bool,
    Option("--standardize", help="Measure each band or column in its standard deviations."),
]
Metric = Annotated[
    str | None,
    Option(
        metavar="M",
        help="medoidshift: one of SciPy's metrics, geodesic, or precomputed for a table of "
        "distances. [default: euclidean]",
    ),
]
Neighbors = Annotated[
    int | None,
    Option(
        metavar="N",
        help=f"geodesic: how many each point is joined to. [default: {DEFAULT_NEIGHBORS}]",
    ),
]
HeaderFlag = Annotated[
    bool | None,
    Option(
        "--header/--no-header",
        help="Whether a row names the columns. [default: told from the content]",
    ),
]
Decimal = Annotated[
    str | None, choice(DECIMAL_MARKS, "The decimal mark. [default: told from the content]")
]
