"""Declare the options of `cut`, take prompts from its window, and summarise the result."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import numpy as np

from segshift._errors import OptionError, UsageError, counted
from segshift._options import require_choice
from segshift._types import Array
from segshift.cli._console import Console, as_flags, command_line, running, say
from segshift.cli._options import (
    DETECTION_FORMATS,
    DRAW_BOX,
    Bands,
    DetectionFormat,
    JsonFlag,
    MaxPixels,
    NoData,
    Page,
    PolygonsFlag,
    ShapeFormat,
    ShapesFile,
    Simplify,
    Threads,
    count_option,
    form_of,
    jobs_of,
    numbers_of,
    pipes_any,
    reading_of,
)
from segshift.cli._parsing import Argument, Option, sections
from segshift.io._files import name_of
from segshift.jobs._files import stem_of
from segshift.segmentation._options import DOUBTFUL

if TYPE_CHECKING:
    from segshift.cli._windows import Prompt
    from segshift.jobs._cut import CutOptions, Outcome, Prompts
    from segshift.jobs._cut_data_set import DataSetOptions, Tally
    from segshift.pixels._image import ImageData

_PROMPT_OPTIONS = "bbox", "keep", "drop"  # in the order of the fields of `Prompts`
_HINT = (
    "Drag a box. Left click: keep, right click: drop.\nEnter: save, Backspace: undo, Esc: cancel"
)


@sections(
    {
        "Common options": "--bbox --keep --drop --output --crop --model",
        "Masks": "--labels --masks --table",
        "A data set of boxes": "--detections --detection-format --contact-sheet",
    }
)
def cut(
    source: Annotated[
        Path,
        Argument(
            metavar="IMAGE",
            help="The image or - for stdin; with --detections, a folder or a video.",
        ),
    ],
    bbox: Annotated[
        list[str] | None,
        Option(
            metavar="[X,Y,W,H]",
            help="A box around the object, in pixels from 0; repeat it for more objects. With no "
            "value, open the window.",
        ),
    ] = None,
    keep: Annotated[
        list[str] | None, Option(metavar="X,Y", help="A point on the object; repeatable.")
    ] = None,
    drop: Annotated[
        list[str] | None, Option(metavar="X,Y", help="A point off it; repeatable.")
    ] = None,
    output: Annotated[
        Path | None,
        Option(
            "-o",
            "--output",
            metavar="FILE",
            help="The cut-out: .png, .webp or .tif. [default: NAME_cut.png, if no output is named]",
        ),
    ] = None,
    crop: Annotated[bool, Option("--crop", help="Crop the cut-out to the object.")] = False,
    labels: Annotated[
        Path | None,
        Option(
            metavar="FILE", help="The mask, with a label for each box: .png, .tif, .npy or .mat."
        ),
    ] = None,
    masks: Annotated[
        Path | None,
        Option(
            metavar="PATH",
            help="The mask as an indexed PNG: a .png, or a folder that gets one for each image.",
        ),
    ] = None,
    table: Annotated[
        Path | None,
        Option(metavar="FILE", help="A .csv of each object's colour, place, shape and confidence."),
    ] = None,
    shapes: ShapesFile = None,
    shape_format: ShapeFormat = None,
    polygons: PolygonsFlag = False,
    simplify: Simplify = None,
    model: Annotated[
        str | None,
        Option(
            metavar="NAME",
            help="Use SAM 2, which is slower and better: a folder, or a name on the Hugging Face "
            "hub to download, such as facebook/sam2.1-hiera-tiny. [default: shipped]",
        ),
    ] = None,
    detections: Annotated[
        Path | None,
        Option(
            "--detections",
            "--boxes",
            metavar="PATH",
            help="Give each of these boxes a mask: COCO, a folder of YOLO files, MOT or CSV.",
        ),
    ] = None,
    detection_format: DetectionFormat = None,
    contact_sheet: Annotated[
        Path | None,
        Option(
            metavar="FILE",
            help="--detections: a .jpg or .png of the masks, the least confident first.",
        ),
    ] = None,
    jobs: Annotated[
        int | None,
        count_option("--detections: the most images at once. [default: one for each core]"),
    ] = None,
    page: Page = None,
    bands: Bands = None,
    nodata: NoData = None,
    max_pixels: MaxPixels = None,
    threads: Threads = None,
    as_json: JsonFlag = False,
) -> None:
    """Cut an object out of an image.

    With no box or point, a window opens: drag a box, left click to keep, right click to drop.

    \b
    Examples:
      segshift cut photo.jpg --bbox 170,15,245,290 --crop -o cup.webp
      segshift cut images/ --detections boxes.json --shapes masks.json
    """
    boxes = [numbers_of("--bbox", text) for text in bbox or [] if text != DRAW_BOX]
    kept = [numbers_of("--keep", text) for text in keep or []]
    dropped = [numbers_of("--drop", text) for text in drop or []]
    if crop and not output and (labels or masks or table or shapes):
        raise UsageError("--crop is for the cut-out. Name one with -o.")
    reading = reading_of(page, max_pixels, bands, nodata)
    form = form_of(shapes, shape_format, polygons, simplify)
    if detections:
        if any([bbox, keep, drop, output, crop, labels]) or not (
            shapes or masks or table or contact_sheet
        ):
            raise UsageError(
                "--detections takes no other boxes or points, and writes --shapes, --masks, "
                "--table or --contact-sheet."
            )
        if form and shape_format and not form.names_images:
            raise UsageError(
                "--detections gives its data set back as COCO or YOLO, not as another."
            )
        if not source.exists():
            raise UsageError(f"--detections needs a folder or a video, and there is no {source}.")
        if detection_format is not None:
            require_choice("detection_format", detection_format, DETECTION_FORMATS)
        from segshift.jobs._cut_data_set import DataSetOptions, cut_data_set

        written = shapes, form, masks, table, contact_sheet
        data_set = DataSetOptions(
            source, detections, detection_format, *written, model, reading, jobs_of(jobs, threads)
        )
        with running(source, as_json) as console:
            _summarise_data_set(console, data_set, cut_data_set(data_set, console))
    for_many = {"jobs": jobs, "contact-sheet": contact_sheet, "detection-format": detection_format}
    for name in (name for name, value in for_many.items() if value is not None):
        raise UsageError(f"--{name} is for many images, with --detections or --boxes.")
    is_piping = pipes_any(output=output, labels=labels, table=table)

    from segshift.jobs._cut import CutOptions, Prompts, cut_file
    from segshift.pixels._image import ImageData

    def choose(image: ImageData) -> Prompts:
        given = Prompts(boxes, kept, dropped)
        if any(given) and DRAW_BOX not in (bbox or []):
            return given
        writes = {"-o": output, "--labels": labels, "--masks": masks, "--table": table}
        reads = {"--page": page, "--bands": bands, "--nodata": nodata, "--max-pixels": max_pixels}
        traces = {"--shapes": shapes, "--shape-format": shape_format, "--simplify": simplify}
        named = [
            one
            for one in {**writes, **reads, **traces, "--model": model}.items()
            if one[1] is not None
        ]
        words = [str(word) for pair in named for word in pair]
        words += ["--crop"] * crop + ["--polygons"] * polygons
        return _prompts_from_window(source, image, given, model, words)

    is_named = any([output, labels, masks, table, shapes])
    picture = output if is_named else Path(f"{stem_of(source)}_cut.png")
    is_folder = masks is not None and (masks.is_dir() or not (masks.suffix or str(masks) == "-"))
    mask = masks / f"{stem_of(source)}.png" if masks and is_folder else masks
    options = CutOptions(source, reading, picture, crop, labels, table, shapes, form, mask, model)
    with running(source, as_json, is_piping=is_piping) as console:
        _summarise(console, options, cut_file(options, choose, console))


def _prompts_from_window(
    source: Path, image: "ImageData", given: "Prompts", model: str | None, words: Sequence[str]
) -> "Prompts":
    """Return the `given` prompts as edited in a window. `words` are the command's other options."""
    import cv2

    from segshift.cli._windows import NoDisplayError, Prompt, pick, with_grid_instead
    from segshift.pictures._targets import tinted
    from segshift.pixels._colour_spaces import to_srgb
    from segshift.pixels._image import sampled
    from segshift.segmentation._cutting import stretch_of

    shown = to_srgb(stretch_of(image).to_rgb8(image.pixels), image.profile)
    if image.mask is not None:
        shown = shown * image.mask[..., None]

    def preview(prompts: Sequence[Prompt], size: tuple[int, int]) -> Array:
        fitted = cv2.resize(shown, size, interpolation=cv2.INTER_AREA)
        try:
            return tinted(fitted, sampled(_grouped(prompts).cut_from(image, model).labels, size))
        except OptionError as error:
            if prompts:
                say(f"Warning: {as_flags(str(error))}")
            return fitted

    command = ["segshift", "cut", str(source), *words]
    prompts = [
        Prompt(name, one) for name, rows in zip(_PROMPT_OPTIONS, given, strict=True) for one in rows
    ]
    try:
        prompts = pick(shown, "segshift: cut", _HINT, preview, prompts)
    except NoDisplayError as error:
        grid = Path(f"{stem_of(source)}_grid.png")
        raise with_grid_instead(error, shown, grid, [source], command) from None
    if not prompts:
        raise UsageError("Nothing was chosen. Drag a box and press Enter, or give --bbox X,Y,W,H.")
    command += [word for prompt in prompts for word in prompt.as_words()]
    say(f"To repeat it: {command_line(command)}")
    return _grouped(prompts)


def _grouped(prompts: "Sequence[Prompt]") -> "Prompts":
    from segshift.jobs._cut import Prompts

    return Prompts(
        *([one.numbers for one in prompts if one.option == name] for name in _PROMPT_OPTIONS)
    )


def _summarise(console: Console, options: "CutOptions", outcome: "Outcome") -> None:
    prompts, cutout, seconds = outcome
    wanted = max(len(prompts.boxes), 1)
    areas = np.bincount(cutout.labels[cutout.mask], minlength=wanted + 1)[1:]
    objects, (height, width) = int(np.count_nonzero(areas)), cutout.labels.shape
    outputs = {
        "output": options.picture,
        "labels": options.labels,
        "table": options.table,
        "shapes": options.shapes,
        "masks": options.masks,
    }
    confidence = [] if cutout.confidence is None else cutout.confidence.tolist()
    record = {
        "input": (source := name_of(options.source)),
        "objects": objects,
        "area": int(areas.sum()),
        "box": cutout.box,
        "seconds": round(seconds, 6),
        "width": width,
        "height": height,
        **outputs,
        "confidence": confidence,
    }
    position = " at {},{},{},{}".format(*cutout.box) if cutout.box else ""
    found = f"{counted(objects, 'object')} of {counted(int(areas.sum()), 'pixel')}{position}"
    written = ", ".join(str(path) for path in outputs.values() if path)
    sure = f"{'least ' * (wanted > 1)}confidence {min(confidence):.2f}"
    console.report(record, f"{source}: {found} in {seconds * 1000:.0f} ms, {sure}; wrote {written}")
    for number, (area, own) in enumerate(zip(areas, confidence, strict=True), 1):
        where = f" in box {number}" if wanted > 1 else ""
        if not area:
            console.say(f"Warning: no object was found{where}. Mark a point on it with --keep X,Y.")
        elif own < DOUBTFUL:
            console.say(
                f"Warning: the mask{where} is doubtful. Look at it, and correct it with --keep X,Y "
                "or --drop X,Y."
            )


def _summarise_data_set(console: Console, options: "DataSetOptions", tally: "Tally") -> None:
    if tally.replaced:
        console.say(f"Note: {counted(tally.replaced, 'mask')} took the place of earlier ones.")
    if tally.doubtful:
        console.say(
            f"Note: {counted(tally.doubtful, 'mask')} had a confidence under {DOUBTFUL}. "
            f"{options.sheet or '--contact-sheet FILE'} shows the least confident first."
        )
    if tally.crowds:
        console.say(
            f"Note: {counted(tally.crowds, 'crowd')} got no new mask. COCO's output keeps the "
            "given one, and the other outputs leave a crowd out."
        )
    counts = dict(vars(tally))
    outputs = {"mask_folder": options.masks, "table": options.table, "contact_sheet": options.sheet}
    later = {"shapes": options.shapes, "doubtful": counts.pop("doubtful"), **outputs}
    later["crowds"] = counts.pop("crowds")
    written = ", ".join(str(one) for one in (options.shapes, *outputs.values()) if one)
    console.report(
        {"input": options.source, "boxes": options.detections, **counts, **later},
        f"{options.source}: masks for {tally.masks} of {counted(tally.annotations, 'annotation')} "
        f"in {counted(tally.images, 'image')}; wrote {written}",
    )
