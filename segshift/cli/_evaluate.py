"""`segshift evaluate`: its subcommands, and their table of scores."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from segshift._errors import require_choice, require_whole
from segshift._words import counted
from segshift.cli._console import Console, running
from segshift.cli._options import JsonFlag, MaxPixels, Threads, choice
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

    from segshift.jobs.evaluate._segmentation import evaluate_segmentation
    from segshift.metrics._partition import pool

    with running(labels, as_json, has_kernels=False) as console:
        table = _ScoreTable(
            console, dict.fromkeys(["covering", "pri", "vi", "ari", "fm"], 8), "file"
        )
        totals = evaluate_segmentation(labels, truth, level, max_pixels, table.add, console)
        table.close("image", pool, *totals)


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
        table = _ScoreTable(console, widths, "file")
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
        table = _ScoreTable(console, {"auc": 8, "precision": 9}, "sequence")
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
        table = _ScoreTable(console, {"j": 8, "f": 8}, "sequence")
        table.close("object", pool, *evaluate_masks(found, truth, max_pixels, table.add, console))


class _ScoreTable:
    """Printed a row at a time. `widths` has each measure's, under its name among the scores."""

    def __init__(self, console: Console, widths: Mapping[str, int], last_column: str) -> None:
        self._console, self._widths = console, widths
        header = "".join(f"{name:>{width}}  " for name, width in widths.items()) + last_column
        self._unprinted = [] if console.as_json else [header]

    def add(self, name: str, about: dict[str, object], scores: object) -> None:
        if self._unprinted:
            print(self._unprinted.pop())
        values = {measure: getattr(scores, measure) for measure in self._widths}
        cells = "".join(
            f"{values[one]:{width}{'d' if type(values[one]) is int else '.5f'}}  "
            for one, width in self._widths.items()
        )
        self._console.report(about | values, cells + name)

    def close(
        self, noun: str, pool: Callable[[Any], object], scores: Sequence[object], failed: int
    ) -> None:
        if scores:
            name = f"overall ({counted(len(scores), noun)}" + f", {failed} left out" * bool(failed)
            self.add(f"{name})", {f"{noun}s": len(scores), "failed": failed}, pool(scores))
