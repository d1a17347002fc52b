"""`segshift evaluate segmentation`: saying what came of one level, or of them all."""

from segshift.cli._console import Console, emit
from segshift.cli.evaluate._table import ScoreTable
from segshift.jobs._evaluate import EvaluateOptions, evaluate_segmentation
from segshift.metrics._boundaries import (
    BOUNDARY_MEASURES,
    REGION_MEASURES,
    Level,
    average_precision,
    best_for_all,
    best_of,
    pooled_levels,
)

_PAPERS = {"boundary_f": "boundary F", "covering": "covering", "pri": "PRI", "vi": "VI"}


def score_and_summarise(console: Console, request: EvaluateOptions) -> None:
    """Of several levels, an image's row has its best scores."""
    measures = REGION_MEASURES + BOUNDARY_MEASURES * request.boundaries
    table = ScoreTable(console, {name: max(len(name), 8) for name in measures}, "file")
    images, failed = evaluate_segmentation(
        request, lambda name, about, its: table.add(name, about, best_of(its).values()), console
    )
    if not images:
        return
    ois = Level.pooled([best_of(one) for one in images]).values()
    if not request.has_all_levels:
        table.close("image", lambda _: ois, images, failed)
        return
    levels = pooled_levels(images)
    ods, by_level = best_for_all(levels), [one.values() for one in levels]
    if not console.as_json:
        for number, values in enumerate(by_level, 1):
            table.add(f"level {number}", {}, values)
        table.add("OIS: the best level for each image", {}, ois)
    summary: dict[str, object] = {**ods, "ods": ods, "ois": ois, "levels": by_level}
    if request.boundaries:
        summary["boundary_ap"] = average_precision(levels)
    table.close("image", lambda _: summary, images, failed, "ODS: the best level for all")
    if request.boundaries and not console.as_json:
        cells = [f"{title} {ods[name]:.3f} / {ois[name]:.3f}" for name, title in _PAPERS.items()]
        emit(f"ODS / OIS: {', '.join(cells)}; boundary AP {summary['boundary_ap']:.3f}")
