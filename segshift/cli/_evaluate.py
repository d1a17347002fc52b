"""Declare the subcommands of `evaluate`, and print their table of scores."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from segshift._errors import UsageError, counted
from segshift._options import require_choice, require_whole
from segshift.cli._console import Console, emit, running
from segshift.cli._options import ALL, JsonFlag, MaxPixels, Threads, choice, parse_page
from segshift.cli._parsing import Argument, Option, group_of
from segshift.io._boxes import BOX_FORMATS

if TYPE_CHECKING:
    from segshift.jobs._evaluate import EvaluateOptions
    from segshift.jobs._pairing import Paging

_Labels = Annotated[Path, Argument(metavar="LABELS", help="A label map, or a folder of them.")]
_Page = Annotated[
    str | None,
    Option(
        metavar="N|all",
        help="Of stacks: score this page, from 1, or each by itself. [default: as their axes say]",
    ),
]
_VolumeFlag = Annotated[
    bool, Option("--volume", help="Score stacks as 3-D images, whatever their axes say.")
]

_DESCRIPTION = """Score results against ground truth.

\b
Examples:
  segshift evaluate segmentation labels/ groundTruth/val
  segshift evaluate tracking results/ OTB/
"""
_MANY_FORMATS = "csv", "mot"
_PAPER_TITLES = {"boundary_f": "boundary F", "covering": "covering", "pri": "PRI", "vi": "VI"}


def segmentation(
    labels: _Labels,
    truth: Annotated[
        Path, Argument(metavar="TRUTH", help="BSDS .mat files or label maps, named alike.")
    ],
    level: Annotated[
        str | None,
        Option(
            metavar="N|all",
            help="Of a .mat file's `segs`, counting from 1. all adds ODS and OIS. [default: 1]",
        ),
    ] = None,
    boundaries: Annotated[
        bool, Option("--boundaries", help="Also the boundaries' F, precision and recall.")
    ] = False,
    plot: Annotated[
        Path | None,
        Option(metavar="FILE", help="Draw the boundaries' precision against their recall."),
    ] = None,
    page: _Page = None,
    volume: _VolumeFlag = False,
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
      segshift evaluate segmentation levels/ truth/ --boundaries --level all
    """
    try:
        number = None if level is None or level == "all" else int(level)
    except ValueError:
        raise UsageError(f"--level must be all or a whole number, not {level!r}.") from None
    if number is not None:
        require_whole("level", number, least=1)

    from segshift.jobs._evaluate import EvaluateOptions

    boundaries |= plot is not None
    paging = _paging_of(page, volume, max_pixels)
    options = EvaluateOptions(labels, truth, number, level == "all", boundaries, plot, paging)
    with running(labels, as_json, has_kernels=boundaries) as console:
        _score_and_summarise(console, options)


def objects(
    labels: _Labels,
    truth: Annotated[
        Path, Argument(metavar="TRUTH", help="Label maps of the true objects, named alike.")
    ],
    page: _Page = None,
    volume: _VolumeFlag = False,
    max_pixels: MaxPixels = None,
    threads: Threads = None,
    as_json: JsonFlag = False,
) -> None:
    """Score objects as the 2018 Data Science Bowl does.

    0 is the background, and every other value one object. Prints matched / (matched + missed +
    false) at an IoU of 0.5 (ap50), its mean over IoUs from 0.5 to 0.95 (ap), and |found - true| /
    true (count_error). Overall, these are means over the images.

    \b
    Examples:
      segshift evaluate objects labels/ truth/
      segshift evaluate objects found.tif true.tif --volume
    """
    from segshift.jobs._evaluate import evaluate_objects
    from segshift.metrics._partitions import pool_objects

    paging = _paging_of(page, volume, max_pixels)
    with running(labels, as_json, has_kernels=False) as console:
        widths = {"ap50": 8, "ap": 8, "count_error": 11, "found": 7, "true": 7}
        table = _ScoreTable(console, widths, "file")
        table.close(
            "image", pool_objects, *evaluate_objects(labels, truth, paging, table.add, console)
        )


def tracking(
    boxes: Annotated[Path, Argument(metavar="BOXES", help="A box file, or a folder of them.")],
    truth: Annotated[
        Path,
        Argument(metavar="TRUTH", help="A box file, a data set's sequence, or a folder of either."),
    ],
    plot: Annotated[
        Path | None,
        Option(metavar="FILE", help="Draw both curves into a .png, .svg, .pdf or .jpg."),
    ] = None,
    box_format: Annotated[
        str | None,
        choice(
            BOX_FORMATS,
            "For a file that could be in either of two. otb and mot count pixels from 1, and vot "
            "and csv from 0. [default: told from the content]",
        ),
    ] = None,
    truth_format: Annotated[
        str | None, choice(BOX_FORMATS, "The same for the truth. [default: as --box-format]")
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
    for name, given in ("box_format", box_format), ("truth_format", truth_format):
        if given is not None:
            require_choice(name, given, BOX_FORMATS)
    formats = box_format, truth_format or box_format

    from segshift.jobs._evaluate import evaluate_tracking
    from segshift.metrics._tracking import Curves, mean_curves

    with running(boxes, as_json, has_kernels=False) as console:
        table = _ScoreTable(console, {"auc": 8, "precision": 9}, "sequence")
        totals, untracked = evaluate_tracking(boxes, truth, plot, formats, table.add, console)

        def overall(scores: list[Curves]) -> dict[str, float]:
            means = mean_curves(scores)
            return {"auc": means.auc, "precision": means.precision, "untracked": untracked}

        table.close("sequence", overall, *totals)


def masks(
    found: Annotated[
        Path,
        Argument(metavar="MASKS", help="A folder of a video's masks, or a folder of those."),
    ],
    truth: Annotated[Path, Argument(metavar="TRUTH", help="The true masks, named alike.")],
    max_pixels: MaxPixels = None,
    threads: Threads = None,
    as_json: JsonFlag = False,
) -> None:
    """Score masks as the DAVIS benchmark does.

    Prints intersection over union (j) and the boundary's F-measure (f). Each is a mean over an
    object's frames but the first and last, and overall a mean over the objects.

    \b
    Examples:
      segshift evaluate masks masks/ DAVIS/Annotations/480p/bear
      segshift evaluate masks results/ DAVIS/Annotations/480p --json
    """
    from segshift.jobs._evaluate import evaluate_masks
    from segshift.metrics._tracking import pool_masks

    with running(found, as_json, has_kernels=False) as console:
        table = _ScoreTable(console, {"j": 8, "f": 8}, "sequence")
        table.close(
            "object", pool_masks, *evaluate_masks(found, truth, max_pixels, table.add, console)
        )


def identities(
    result: Annotated[
        Path,
        Argument(
            metavar="RESULT",
            help="A box file or a folder of them; or track ids as a stack or a folder of maps.",
        ),
    ],
    truth: Annotated[
        Path,
        Argument(
            metavar="TRUTH",
            help="A gt.txt, a sequence or a folder of those; a challenge's 01_GT; or a stack.",
        ),
    ],
    tracks: Annotated[
        Path | None,
        Option(
            metavar="FILE",
            help="The result's lineage, from track --tracks. [default: a res_track.txt beside it]",
        ),
    ] = None,
    box_format: Annotated[
        str | None,
        choice(_MANY_FORMATS, "Whether a table counts from 0 or from 1. [default: told]"),
    ] = None,
    truth_format: Annotated[
        str | None, choice(_MANY_FORMATS, "The same for the truth. [default: as --box-format]")
    ] = None,
    max_pixels: MaxPixels = None,
    threads: Threads = None,
    as_json: JsonFlag = False,
) -> None:
    """Score many tracks as MOTChallenge and the Cell Tracking Challenge do.

    Prints MOTA, IDF1 and HOTA, and the identity switches, missed and false objects. For label
    maps it adds TRA, DET and the F1 of divisions. Ids need not be the truth's.

    \b
    Examples:
      segshift evaluate identities result.txt MOT17/train/MOT17-09-SDP
      segshift evaluate identities 01_RES/ 01_GT/
    """
    for name, given in ("box_format", box_format), ("truth_format", truth_format):
        if given is not None:
            require_choice(name, given, _MANY_FORMATS)

    from segshift.jobs._identities import IdentityOptions, evaluate_identities, pooled

    formats = box_format, truth_format or box_format
    options = IdentityOptions(result, truth, tracks, formats, max_pixels)
    with running(result, as_json) as console:
        widths = dict.fromkeys(["mota", "idf1", "hota", "switches", "missed", "false"], 8)
        widths |= {"tra": 8, "det": 8, "division_f1": 11} if options.has_labels else {}
        table = _ScoreTable(console, widths, "sequence")
        totals = evaluate_identities(
            options, lambda name, about, own: table.add(name, about, pooled([own])), console
        )
        table.close("sequence", pooled, *totals)


def _paging_of(page: str | None, volume: bool, max_pixels: int | None) -> "Paging":
    from segshift.jobs._pairing import Paging

    if volume and page is not None:
        raise UsageError("--volume takes all the pages together. Leave --page out.")
    if (number := parse_page(page)) is not None:
        require_whole("page", number, least=1)
    return Paging(max_pixels, number, page == ALL, volume)


def _score_and_summarise(console: Console, options: "EvaluateOptions") -> None:
    """Score label maps and print the table. Of several levels, an image's row has its best."""
    from segshift.jobs._evaluate import evaluate_segmentation
    from segshift.metrics._boundaries import (
        BOUNDARY_MEASURES,
        REGION_MEASURES,
        Level,
        average_precision,
        best_for_all,
        best_of,
        pooled_levels,
    )

    measures = REGION_MEASURES + BOUNDARY_MEASURES * options.boundaries
    table = _ScoreTable(console, {name: max(len(name), 8) for name in measures}, "file")
    images, failed = evaluate_segmentation(
        options, lambda name, about, its: table.add(name, about, best_of(its).values()), console
    )
    if not images:
        return
    ois = Level.pooled([best_of(one) for one in images]).values()
    if not options.has_all_levels:
        table.close("image", lambda _: ois, images, failed)
        return
    levels = pooled_levels(images)
    ods, by_level = best_for_all(levels), [one.values() for one in levels]
    if not console.as_json:
        for number, values in enumerate(by_level, 1):
            table.add(f"level {number}", {}, values)
        table.add("OIS: the best level for each image", {}, ois)
    summary: dict[str, object] = {**ods, "ods": ods, "ois": ois, "levels": by_level}
    if options.boundaries:
        summary["boundary_ap"] = average_precision(levels)
    table.close("image", lambda _: summary, images, failed, "ODS: the best level for all")
    if options.boundaries and not console.as_json:
        cells = [
            f"{title} {ods[name]:.3f} / {ois[name]:.3f}" for name, title in _PAPER_TITLES.items()
        ]
        emit(f"ODS / OIS: {', '.join(cells)}; boundary AP {summary['boundary_ap']:.3f}")


class _ScoreTable:
    """A score table is printed a row at a time. `widths` has the width of each measure's column."""

    def __init__(self, console: Console, widths: Mapping[str, int], last_column: str) -> None:
        self._console, self._widths = console, widths
        header = "".join(f"{name:>{width}}  " for name, width in widths.items()) + last_column
        self._unprinted = [] if console.as_json else [header]

    def add(self, name: str, about: dict[str, object], scores: object) -> None:
        """Print a row. The scores are attributes, or a dict whose other items go into the JSON."""
        if self._unprinted:
            emit(self._unprinted.pop())
        values = (
            scores
            if isinstance(scores, dict)
            else {one: getattr(scores, one) for one in self._widths}
        )
        cells = "".join(
            f"{values[one]:{width}{'d' if type(values[one]) is int else '.5f'}}  "
            for one, width in self._widths.items()
        )
        self._console.report(about | values, cells + name)

    def close(
        self,
        noun: str,
        pool: Callable[[Any], object],
        scores: Sequence[object],
        failed: int,
        title: str = "overall",
    ) -> None:
        if scores:
            name = f"{title} ({counted(len(scores), noun)}" + f", {failed} left out" * bool(failed)
            self.add(f"{name})", {f"{noun}s": len(scores), "failed": failed}, pool(scores))


evaluate = group_of(
    _DESCRIPTION,
    {one.__name__: one for one in (segmentation, objects, tracking, masks, identities)},
)
