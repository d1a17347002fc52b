"""Declare the options that `segment`, `count` and `measure` share, run them and sum them up."""

import time
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from segshift._errors import OptionError, UsageError, counted
from segshift._options import require_choice
from segshift.cli._console import Console, as_flags, as_setting, running, say, sum_up
from segshift.cli._options import (
    ALL,
    SHAPES_HELP,
    choice,
    count_option,
    form_of,
    jobs_of,
    parse_page,
    pipes_any,
    reading_of,
    with_bands_of_model,
)
from segshift.cli._parsing import Option
from segshift.io._files import name_of
from segshift.jobs._files import expand_globs
from segshift.modes._options import GRID_SEEKERS
from segshift.pictures._segments import STYLES, usual_style
from segshift.segmentation._options import (
    DEFAULT_TILE,
    SegmentOptions,
)

if TYPE_CHECKING:
    from segshift.jobs._inputs import Settings
    from segshift.jobs._segment import Job, Outcome

_DONE = {"segment": "Segmented", "count": "Counted", "measure": "Measured"}
_LABEL_FORMATS = ("png", "tif", "npy", "mat", "zarr")
_FINE_DETAIL_ADVICE = (
    " For fine detail use --segment-area 500, or --algo objects for many small things."
)

Pages = Annotated[
    str | None,
    Option(
        metavar="N|all",
        help="Of a multi-page file, counting from 1. all takes each by itself. [default: 1]",
    ),
]
VolumeFlag = Annotated[
    bool,
    Option(
        "--volume", help="The pages are one 3-D image. Not for regions, or seekers with a kernel."
    ),
]
Spacing = Annotated[
    str | None,
    Option(metavar="Z,Y,X", help="Between a volume's voxels. [default: the file's]"),
]
PicturePath = Annotated[
    str | None,
    Option(
        "-o",
        "--output",
        metavar="PATH",
        help="The picture. [default: NAME_segments.png, if no output is named]",
    ),
]
Style = Annotated[
    str | None,
    choice(
        STYLES,
        "The picture: mean colours, outlines or false colours. "
        "[default: mean; boundaries for objects]",
    ),
]
LabelsPath = Annotated[
    str | None, Option(metavar="PATH", help="The label map: .png, .tif, .npy, .mat or .zarr.")
]
LabelFormat = Annotated[
    str | None, choice(_LABEL_FORMATS, "For label maps written into a folder. [default: png]")
]
TablePath = Annotated[
    str | None,
    Option(metavar="PATH", help="A .csv of each segment's colour, place and shape."),
]
ShapesPath = Annotated[str | None, Option(metavar="PATH", help=SHAPES_HELP)]
SkipExistingFlag = Annotated[
    bool, Option("--skip-existing", help="Pass over images whose results all exist.")
]
TileSide = Annotated[
    int | None,
    count_option(
        "Read a large image in parts of about PX by PX pixels, where the algorithm can. "
        f"[default: {DEFAULT_TILE}, above 50 megapixels]",
        "[PX]",
    ),
]
Jobs = Annotated[
    int | None, count_option("The most images or tiles at once. [default: one for each core]")
]


def run_batch(
    inputs: Sequence[Path],
    options: SegmentOptions,
    arguments: Mapping[str, Any],
    cuts: Sequence[float] = (),
    command: str = "segment",
) -> None:
    """Run a command by its `arguments`. One that it lacks counts as not given."""
    given, inputs = defaultdict(lambda: None, arguments), expand_globs(inputs)
    style, tile, model = given["style"], given["tile"], given["model"]
    for name, choices in ("style", STYLES), ("label_format", _LABEL_FORMATS):
        if given[name] is not None:
            require_choice(name, given[name], choices)
    is_stack, number = options.volume or given["page"] == ALL, parse_page(given["page"])
    if options.volume and number is not None:
        raise UsageError("--volume takes all the pages. Leave --page out.")
    if tile and is_stack:
        raise UsageError("--tile is for one page, and does not go with --page all or --volume.")
    if tile and (obstacle := options.needs_whole_image):
        raise OptionError(
            f"`tile` does not go with {obstacle}, which needs the whole image. In tiles work "
            f"regions with --segment-area, objects, and {', '.join(GRID_SEEKERS)} with a number "
            "for -h."
        )
    jobs = jobs_of(given["jobs"], given["threads"], given["scheduler"])
    form = form_of(*(given[name] for name in ("shapes", "shape_format", "polygons", "simplify")))
    is_piping = pipes_any(**{name: given[name] for name in ("output", "labels", "table", "counts")})
    reading = reading_of(
        number, *(given[name] for name in ("max_pixels", "bands", "nodata", "scene", "pixel_size"))
    )
    reading = with_bands_of_model(reading, options, model)

    from segshift.jobs._batch import BatchOptions, Outputs, plan_jobs, segment_files
    from segshift.jobs._inputs import Settings
    from segshift.jobs._segment import run_job

    summaries = given["counts"], given["contact_sheet"]
    named = (
        given[name] for name in ("output", "style", "labels", "label_format", "table", "shapes")
    )
    outputs, others = Outputs(*named, form, *summaries), [given["mask"], given["bandwidths"], model]  # type: ignore[call-arg]
    style = style or usual_style(options.has_background)
    settings = Settings(
        options, reading, style, tile, is_stack, form, cuts, None, bool(summaries[1])
    )
    batch = BatchOptions(
        given["mask"],
        given["bandwidths"],
        jobs,
        given["scheduler"],
        given["skip_existing"],
        *summaries,
    )
    run: Callable[..., Outcome] = run_job
    if command != "measure":
        planned = plan_jobs(inputs, outputs, others, stacks=is_stack, levels=bool(cuts))
    with running(inputs[0], given["as_json"], algo=options.algo, is_piping=is_piping) as console:
        if command == "measure":
            from segshift.jobs._measure import measure_job, plan_measuring

            (planned, settings), run = (
                plan_measuring(inputs[0], given["image"], outputs, settings, console),
                measure_job,
            )
        summary = _Summary(console, settings, command)
        failed = segment_files(planned, settings, batch, console, summary.of_one, run)
        if len(planned) > 1:
            summary.of_all(len(planned), failed)


def parse_spacing(text: str | None) -> tuple[float, float, float] | None:
    if text is None:
        return None
    try:
        z, y, x = map(float, text.split(","))
    except ValueError:
        raise UsageError(f"--spacing takes Z,Y,X, as in 2,0.5,0.5, not {text!r}.") from None
    return z, y, x


class _Summary:
    def __init__(self, console: Console, settings: "Settings", command: str) -> None:
        self._console, self._settings, self._command = console, settings, command
        self._start, self._skipped = time.perf_counter(), 0

    def of_one(self, job: "Job", outcome: "Outcome | None") -> None:
        if outcome is not None:
            _summarise(
                self._console,
                job._replace(image=name_of(job.image)),
                self._settings,
                outcome,
                self._command,
            )
            return
        self._skipped += 1
        record = {"input": job.image, "skipped": True, **_outputs(job), "shapes": job.shapes}
        self._console.report(record, f"{job.image}: skipped, since its results exist")

    def of_all(self, images: int, failed: Sequence[Path]) -> None:
        sum_up(
            _DONE[self._command],
            "image",
            images,
            self._skipped,
            failed,
            time.perf_counter() - self._start,
        )


def _summarise(
    console: Console, job: "Job", settings: "Settings", outcome: "Outcome", command: str
) -> None:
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
    if command == "measure":
        about = {
            name: record[name]
            for name in ("width", "height", "tiles", "pages", "output", "table", "shapes")
        }
        record = {"input": job.image, "labels": job.given, "count": count, **about}
        sentence = f"{job.image}: {_found(options, outcome._replace(diameter=None))}"
    record |= {"count": count} if command == "count" else {}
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
        say(
            f"Note: {job.image} was read whole. Only upright TIFF, .npy and microscopes' own "
            "files can be read in tiles."
        )
