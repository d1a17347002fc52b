"""`segshift evaluate`: its subcommands and their options."""

from pathlib import Path
from typing import Annotated

import typer

from segshift._errors import require_whole
from segshift.cli._shared_options import JsonFlag, MaxPixels, Threads

evaluate = typer.Typer(no_args_is_help=True)


@evaluate.callback()
def _root() -> None:
    """Score results against ground truth.

    \b
    Examples:
      segshift evaluate segmentation labels/ groundTruth/val
      segshift evaluate tracking results/ OTB/
    """


@evaluate.command()
def segmentation(
    labels: Annotated[
        Path, typer.Argument(metavar="LABELS", help="A label map, or a folder of them.")
    ],
    truth: Annotated[
        Path, typer.Argument(metavar="TRUTH", help="BSDS .mat files or label maps, named alike.")
    ],
    level: Annotated[
        int | None,
        typer.Option(
            metavar="N", help="Which of a .mat file's `segs` to score, from 1. [default: 1]"
        ),
    ] = None,
    max_pixels: MaxPixels = None,
    threads: Threads = None,
    as_json: JsonFlag = False,
) -> None:
    """Score label maps as the BSDS500 benchmark does.

    Prints covering, the probabilistic Rand index (PRI), variation of information (VI, in bits;
    lower is better), the adjusted Rand index (ARI) and the Fowlkes-Mallows index (FM).

    \b
    Example:
      segshift evaluate segmentation labels/ BSDS500/data/groundTruth/val
    """
    if level is not None:
        require_whole("level", level, least=1)

    from segshift.cli._evaluate_segmentation import run

    raise typer.Exit(run(labels, truth, level, max_pixels, as_json))


@evaluate.command()
def tracking(
    boxes: Annotated[
        Path, typer.Argument(metavar="BOXES", help="A box file, or a folder of them.")
    ],
    truth: Annotated[
        Path,
        typer.Argument(
            metavar="TRUTH", help="A box file, an OTB or VOT sequence, or a folder of either."
        ),
    ],
    plot: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Draw both curves into a .png, .svg, .pdf or .jpg."),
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
    from segshift.cli._evaluate_tracking import run

    raise typer.Exit(run(boxes, truth, plot, as_json))
