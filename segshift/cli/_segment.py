"""Declare the options of `segment`, and summarise each image and the whole run."""

import math
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from segshift._errors import OptionError, UsageError, counted
from segshift._options import fields_in, require_choice
from segshift.cli._console import Console, as_flags, as_setting, running, say, sum_up
from segshift.cli._options import (
    ALL,
    SHAPES_HELP,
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
    choice,
    count_option,
    form_of,
    jobs_of,
    kernel_option,
    listed,
    parse_page,
    pipes_any,
    read_model,
    reading_of,
    with_bands_of_model,
)
from segshift.cli._parsing import Argument, Option
from segshift.io._files import name_of
from segshift.jobs._files import expand_globs
from segshift.modes._options import AUTO, GRID_SEEKERS
from segshift.pictures._segments import STYLES, usual_style
from segshift.segmentation._options import (
    ALGORITHMS,
    DEFAULT_ALGORITHM,
    DEFAULT_BANDWIDTH,
    DEFAULT_KERNEL,
    DEFAULT_TILE,
    LEVEL_RANGE,
    MOST_LEVELS,
    SegmentOptions,
    level_bandwidths,
)

if TYPE_CHECKING:
    from segshift.jobs._inputs import Settings
    from segshift.jobs._segment import Job, Outcome

_LABEL_FORMATS = ("png", "tif", "npy", "mat")
_FINE_DETAIL_ADVICE = (
    " For fine detail use --segment-area 500, or --algo objects for many small things."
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
            "things; the others, the seekers, cluster colours.",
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
    page: Annotated[
        str | None,
        Option(
            metavar="N|all",
            help="Of a multi-page file, counting from 1. all segments each by itself. [default: 1]",
        ),
    ] = None,
    scene: Scene = None,
    volume: Annotated[
        bool,
        Option("--volume", help="objects and grid seekers: the pages are one 3-D image."),
    ] = False,
    spacing: Annotated[
        str | None,
        Option(metavar="Z,Y,X", help="Between a volume's voxels. [default: the file's]"),
    ] = None,
    bands: Bands = None,
    standardize: StandardizeFlag = False,
    nodata: NoData = None,
    max_pixels: MaxPixels = None,
    output: Annotated[
        str | None,
        Option(
            "-o",
            "--output",
            metavar="PATH",
            help="The picture. [default: NAME_segments.png, if no output is named]",
        ),
    ] = None,
    style: Annotated[
        str | None,
        choice(
            STYLES,
            "The picture: mean colours, outlines or false colours. "
            "[default: mean; boundaries for objects]",
        ),
    ] = None,
    labels: Annotated[
        str | None, Option(metavar="PATH", help="The label map: .png, .tif, .npy or .mat.")
    ] = None,
    label_format: Annotated[
        str | None, choice(_LABEL_FORMATS, "For label maps written into a folder. [default: png]")
    ] = None,
    levels: Annotated[
        str | None,
        Option(
            metavar="N|H,H",
            help="regions: several cuts of one hierarchy as the --labels, in a .mat. N of them, "
            "from -h {:g} to {:g}, or those listed.".format(*LEVEL_RANGE),
        ),
    ] = None,
    table: Annotated[
        str | None,
        Option(metavar="PATH", help="A .csv of each segment's colour, place and shape."),
    ] = None,
    shapes: Annotated[str | None, Option(metavar="PATH", help=SHAPES_HELP)] = None,
    shape_format: ShapeFormat = None,
    polygons: PolygonsFlag = False,
    simplify: Simplify = None,
    skip_existing: Annotated[
        bool, Option("--skip-existing", help="Pass over images whose results all exist.")
    ] = False,
    tile: Annotated[
        int | None,
        count_option(
            "With --segment-area, objects or a grid seeker: read a TIFF or .npy in parts of about "
            "PX by PX pixels. "
            f"[default: {DEFAULT_TILE}, above 50 megapixels]",
            "[PX]",
        ),
    ] = None,
    jobs: Annotated[
        int | None, count_option("The most images or tiles at once. [default: one for each core]")
    ] = None,
    scheduler: Scheduler = None,
    threads: Threads = None,
    as_json: JsonFlag = False,
) -> None:
    """Segment images.

    With several inputs or a folder, the outputs name folders. If --table or --shapes
    names a file, it holds all the images. For one image, - as -o, --labels or --table is stdout.

    \b
    Examples:
      segshift segment photo.jpg
      segshift segment img.png --algo gridshift -h 0.2
      segshift segment photos/ -o pictures/ --style boundaries --labels labels/
      segshift segment cells/ --algo objects --table cells.csv
      segshift segment huge.tif --segment-area 500 --labels labels.tif
      segshift segment map.tif --segment-area 500 --shapes fields.geojson
      segshift segment stack.tif --algo objects --volume --labels labels.tif
    """
    inputs = expand_globs(inputs)
    parsed: dict[str, object] = {
        "bandwidth": _parse_bandwidth(bandwidth),
        "bandwidths": bandwidths and [],  # the file is read along with the mask
        "spacing": _parse_spacing(spacing),
        "model": read_model(model, as_json) if model and algo == "objects" else model,
    }
    options = SegmentOptions(**fields_in(SegmentOptions, locals() | parsed))
    if style is not None:
        require_choice("style", style, STYLES)
    if label_format is not None:
        require_choice("label_format", label_format, _LABEL_FORMATS)
    is_stack, number = volume or page == ALL, parse_page(page)
    if volume and number is not None:
        raise UsageError("--volume takes all the pages. Leave --page out.")
    if tile and is_stack:
        raise UsageError("--tile is for one page, and does not go with --page all or --volume.")
    if tile and (obstacle := options.needs_whole_image):
        raise OptionError(
            f"`tile` does not go with {obstacle}, which needs the whole image. In tiles work "
            f"regions with --segment-area, objects, and {', '.join(GRID_SEEKERS)} with a number "
            "for -h."
        )
    jobs = jobs_of(jobs, threads, scheduler)
    if levels is not None and (algo != "regions" or segment_area or is_stack or not labels):
        raise UsageError("--levels needs --labels, of regions on one page without --segment-area.")
    cuts = parse_levels(levels)
    form = form_of(shapes, shape_format, polygons, simplify)
    is_piping = pipes_any(output=output, labels=labels, table=table)

    from segshift.jobs._batch import BatchOptions, Outputs, plan_jobs, segment_files
    from segshift.jobs._inputs import Settings

    outputs = Outputs(output, style, labels, label_format, table, shapes, form)
    planned = plan_jobs(
        inputs, outputs, [mask, bandwidths, model], stacks=is_stack, levels=bool(cuts)
    )
    style = style or usual_style(options.has_background)
    reading = with_bands_of_model(
        reading_of(number, max_pixels, bands, nodata, scene), options, model
    )
    settings = Settings(options, reading, style, tile, is_stack, form, cuts)
    batch_options = BatchOptions(mask, bandwidths, jobs, scheduler, skip_existing)
    with running(inputs[0], as_json, algo=algo, is_piping=is_piping) as console:
        summary = _Summary(console, settings)
        failed = segment_files(planned, settings, batch_options, console, summary.of_one)
        if len(planned) > 1:
            summary.of_all(len(planned), failed)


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


def _parse_spacing(text: str | None) -> tuple[float, float, float] | None:
    if text is None:
        return None
    try:
        z, y, x = map(float, text.split(","))
    except ValueError:
        raise UsageError(f"--spacing takes Z,Y,X, as in 2,0.5,0.5, not {text!r}.") from None
    return z, y, x


class _Summary:
    def __init__(self, console: Console, settings: "Settings") -> None:
        self._console, self._settings = console, settings
        self._start, self._skipped = time.perf_counter(), 0

    def of_one(self, job: "Job", outcome: "Outcome | None") -> None:
        if outcome is not None:
            _summarise(
                self._console, job._replace(image=name_of(job.image)), self._settings, outcome
            )
            return
        self._skipped += 1
        record = {"input": job.image, "skipped": True, **_outputs(job), "shapes": job.shapes}
        self._console.report(record, f"{job.image}: skipped, since its results exist")

    def of_all(self, images: int, failed: Sequence[Path]) -> None:
        sum_up(
            "Segmented", "image", images, self._skipped, failed, time.perf_counter() - self._start
        )


def _summarise(console: Console, job: "Job", settings: "Settings", outcome: "Outcome") -> None:
    options, count = settings.options, outcome.segments
    record = {
        "input": job.image,
        "algo": options.algo,
        "bandwidth": outcome.bandwidth,
        "segments": count,
        "seconds": round(outcome.seconds, 6),
        "width": outcome.size[1],
        "height": outcome.size[0],
        "tiles": outcome.tiles,
        **_outputs(job),
        "diameter": outcome.diameter,
        "pages": outcome.pages,
        "shapes": job.shapes,
        "compiled": outcome.is_compiled,
        "confidence": outcome.confidence,
        "doubt": outcome.doubt and as_flags(outcome.doubt),
    }
    sentence = f"{job.image}: {_found(options, outcome)} in {outcome.seconds * 1000:.1f} ms"
    if job.outputs():
        sentence += f"; wrote {', '.join(map(str, job.outputs()))}"
    console.note(job.image, outcome.notes)
    _note_files(job, settings, outcome)
    console.report(record, sentence)
    if outcome.doubt:
        say(f"Warning: {job.image}: {as_flags(outcome.doubt)}")
    if options.has_background:
        return
    if count == 0:
        say(f"Warning: every pixel of {job.image} is masked, transparent or missing.")
    elif count == 1 and not (options.segments or options.segment_area):
        also = ", or a smaller --min-size" if options.min_size else ""
        example = "" if options.is_varying else f", such as -h {outcome.bandwidth / 2:g}"
        say(
            f"Warning: {job.image} became one segment. Unless it is one flat colour, try a "
            f"smaller bandwidth{example}{also}.{_FINE_DETAIL_ADVICE * (options.algo == 'regions')}"
        )


def _found(options: SegmentOptions, outcome: "Outcome") -> str:
    from segshift.segmentation._result import noun_for

    how = [] if options.has_background else [options.algo]
    if outcome.diameter is not None:
        how.append(f"diameter {outcome.diameter:g} px" + ", found" * (options.diameter is None))
    elif options.segment_area:
        how.append(f"area {options.segment_area:g} px")
    elif not (options.segments or options.has_background):
        how.append(as_setting(outcome.bandwidth, "regions" * options.auto, options.is_varying))
    if outcome.pages:
        how.append(counted(outcome.pages, "slice" if options.volume else "page"))
    if outcome.tiles:
        how.append(counted(outcome.tiles, "tile"))
    count = counted(outcome.segments, noun_for(options.has_background))
    return f"{count} ({', '.join(how)})" if how else count


def _outputs(job: "Job") -> dict[str, Path | None]:
    return {"output": job.picture, "labels": job.labels, "table": job.table}


def _note_files(job: "Job", settings: "Settings", outcome: "Outcome") -> None:
    from segshift.io._image_writer import TIFF_SUFFIXES

    if outcome.is_georeferenced and job.labels and job.labels.suffix.lower() not in TIFF_SUFFIXES:
        say(f"Note: only a .tif label map keeps the georeferencing of {job.image}.")
    if settings.tile and not outcome.tiles:
        say(f"Note: {job.image} was read whole. Only upright TIFF and .npy can be read in tiles.")
