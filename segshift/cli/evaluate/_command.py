"""`segshift evaluate`: its subcommands."""

from pathlib import Path
from typing import Annotated

import typer

from segshift._errors import UsageError, require_choice, require_whole
from segshift.cli._console import running
from segshift.cli._options import JsonFlag, MaxPixels, Threads, choice
from segshift.cli.evaluate._table import ScoreTable
from segshift.io.results._box_formats import BOX_FORMATS, ONE_TARGET_FORMATS

evaluate = typer.Typer(no_args_is_help=True)
_Labels = Annotated[
    Path, typer.Argument(metavar="LABELS", help="A label map, or a folder of them.")
]


@evaluate.callback()
def _root() -> None:
    """Score results against ground truth.

    \b
    Examples:
      segshift evaluate segmentation labels/ groundTruth/val
      segshift evaluate objects labels/ truth/
      segshift evaluate tracking results/ OTB/
      segshift evaluate masks masks/ Annotations/480p/
    """


@evaluate.command()
def segmentation(
    labels: _Labels,
    truth: Annotated[
        Path, typer.Argument(metavar="TRUTH", help="BSDS .mat files or label maps, named alike.")
    ],
    level: Annotated[
        str | None,
        typer.Option(
            metavar="N|all",
            help="Of a .mat file's `segs`, counting from 1. all adds ODS and OIS. [default: 1]",
        ),
    ] = None,
    boundaries: Annotated[
        bool, typer.Option("--boundaries", help="Also the boundaries' F, precision and recall.")
    ] = False,
    plot: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Draw the boundaries' precision against their recall."),
    ] = None,
    max_pixels: MaxPixels = None,
    threads: Threads = None,
    as_json: JsonFlag = False,
) -> None:
    """Score label maps as the BSDS500 benchmark does.

    Prints covering, the probabilistic Rand index (PRI), variation of information (VI, in bits;
    lower is better), the adjusted Rand index (ARI) and the Fowlkes-Mallows index (FM).

    \b
    Examples:
      segshift evaluate segmentation labels/ BSDS500/data/groundTruth/val
      segshift evaluate segmentation levels/ groundTruth/val --boundaries --level all --plot pr.png
    """
    try:
        number = None if level is None or level == "all" else int(level)
    except ValueError:
        raise UsageError(f"--level must be all or a whole number, not {level!r}.") from None
    if number is not None:
        require_whole("level", number, least=1)

    from segshift.cli.evaluate._levels import score_and_summarise
    from segshift.jobs.evaluate._segmentation import Request

    boundaries |= plot is not None
    request = Request(labels, truth, number, level == "all", boundaries, plot, max_pixels)
    with running(labels, as_json, has_kernels=boundaries) as console:
        score_and_summarise(console, request)


@evaluate.command()
def objects(
    labels: _Labels,
    truth: Annotated[
        Path, typer.Argument(metavar="TRUTH", help="Label maps of the true objects, named alike.")
    ],
    max_pixels: MaxPixels = None,
    threads: Threads = None,
    as_json: JsonFlag = False,
) -> None:
    """Score objects as the 2018 Data Science Bowl does.

    0 is the background, and every other value one object. Prints matched / (matched + missed +
    false) at an IoU of 0.5 (ap50), its mean over IoUs from 0.5 to 0.95 (ap), and |found - true| /
    true (count_error). Overall, these are means over the images.

    \b
    Example:
      segshift evaluate objects labels/ truth/
    """
    from segshift.jobs.evaluate._segmentation import evaluate_objects
    from segshift.metrics._objects import pool

    with running(labels, as_json, has_kernels=False) as console:
        widths = {"ap50": 8, "ap": 8, "count_error": 11, "found": 7, "true": 7}
        table = ScoreTable(console, widths, "file")
        table.close("image", pool, *evaluate_objects(labels, truth, max_pixels, table.add, console))


@evaluate.command()
def tracking(
    boxes: Annotated[
        Path, typer.Argument(metavar="BOXES", help="A box file, or a folder of them.")
    ],
    truth: Annotated[
        Path,
        typer.Argument(
            metavar="TRUTH", help="A box file, a data set's sequence, or a folder of either."
        ),
    ],
    plot: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Draw both curves into a .png, .svg, .pdf or .jpg."),
    ] = None,
    box_format: Annotated[
        str | None,
        choice(
            BOX_FORMATS,
            "For rows of four numbers: otb counts pixels from 1, and vot from 0. [default: told "
            "from the truth]",
        ),
    ] = None,
    threads: Threads = None,
    as_json: JsonFlag = False,
) -> None:
    """Score boxes by OTB's one-pass protocol.

    Prints the area under the success curve (AUC), and the share of frames whose centre is within
    20 pixels of the true one (precision).

    \b
    Examples:
      segshift evaluate tracking Biker_boxes.csv OTB/Biker
      segshift evaluate tracking results/ OTB/ --plot curves.png
    """
    if box_format is not None:
        require_choice("box_format", box_format, BOX_FORMATS)
    rectangles = box_format if box_format in ONE_TARGET_FORMATS else None

    from segshift.jobs.evaluate._tracking import evaluate_tracking
    from segshift.metrics._otb import mean_curves

    with running(boxes, as_json, has_kernels=False) as console:
        table = ScoreTable(console, {"auc": 8, "precision": 9}, "sequence")
        totals = evaluate_tracking(boxes, truth, plot, rectangles, table.add, console)
        table.close("sequence", mean_curves, *totals)


@evaluate.command()
def masks(
    found: Annotated[
        Path,
        typer.Argument(metavar="MASKS", help="A folder of a video's masks, or a folder of those."),
    ],
    truth: Annotated[Path, typer.Argument(metavar="TRUTH", help="The true masks, named alike.")],
    max_pixels: MaxPixels = None,
    threads: Threads = None,
    as_json: JsonFlag = False,
) -> None:
    """Score masks as the DAVIS benchmark does.

    Prints intersection over union (j) and the boundary's F-measure (f). Each is a mean over an
    object's frames but the first and last, and overall a mean over the objects.

    \b
    Example:
      segshift evaluate masks masks/ DAVIS/Annotations/480p/bear
    """
    from segshift.jobs.evaluate._masks import evaluate_masks
    from segshift.metrics._davis import pool

    with running(found, as_json, has_kernels=False) as console:
        table = ScoreTable(console, {"j": 8, "f": 8}, "sequence")
        table.close("object", pool, *evaluate_masks(found, truth, max_pixels, table.add, console))
