"""`segshift evaluate`: its subcommands and their options."""

from pathlib import Path
from typing import Annotated

import typer

from segshift._errors import require_whole
from segshift.cli._shared_options import JsonFlag

evaluate = typer.Typer(no_args_is_help=True)


@evaluate.callback()
def _root() -> None:
    """Score results against ground truth.

    \b
    Example:
      segshift evaluate segmentation labels/ groundTruth/val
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

    raise typer.Exit(run(labels, truth, level, as_json))
