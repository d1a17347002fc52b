"""Scoring files of label maps."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

from segshift._errors import InputError, counted
from segshift._runtime._parallel import thread_count
from segshift._types import Array, Mask
from segshift.io._image_writer import PLOT_SUFFIXES
from segshift.io._labels import READABLE_LABEL_SUFFIXES
from segshift.jobs._listener import Listener
from segshift.jobs._outputs import Named, check_named
from segshift.jobs.evaluate._pairing import pair_files
from segshift.jobs.evaluate._scoring import Pairing, Totals, save_plot, score_all
from segshift.jobs.evaluate._stacks import Paging, units
from segshift.metrics._boundaries import Level, pooled_levels, score_levels
from segshift.metrics._partitions import ObjectScores, pool_pages, score_objects


class Request(NamedTuple):
    labels: Path
    truth: Path
    level: int | None
    has_all_levels: bool
    boundaries: bool
    plot: Path | None
    paging: Paging


def evaluate_segmentation(
    request: Request,
    on_scored: Callable[[str, dict[str, object], list[Level]], None],
    listener: Listener,
) -> Totals[list[Level]]:
    stored, scored = set(), list[int]()

    def score_one(found: Path, true: Path) -> list[Level]:
        parts = units(found, true, request.paging, listener)
        return pooled_levels([score_unit(*one) for one in parts])

    def score_unit(maps: list[Array], truths: list[Array], void: Mask | None) -> list[Level]:
        stored.add(len(maps))
        if (level := request.level or 1) > len(maps):
            raise InputError(f"It has {counted(len(maps), 'segmentation')}, so no level {level}.")
        maps = maps if request.has_all_levels else [maps[level - 1]]
        if len({one.shape for one in maps}) > 1:
            raise InputError("Its segmentations differ in size.")
        return score_levels(maps, truths, request.boundaries, void)

    def accept(name: str, about: dict[str, object], levels: list[Level]) -> None:
        if scored and len(levels) != scored[0]:
            raise InputError(f"It has {counted(len(levels), 'level')}, and the first {scored[0]}.")
        scored.append(len(levels))
        on_scored(name, about, levels)

    def pair_up() -> Pairing[Path]:
        pairing = pair_files(request.labels, request.truth, READABLE_LABEL_SUFFIXES)
        inputs = [path for pair in pairing.pairs for path in (pair.found, pair.true)]
        check_named([Named("--plot", request.plot, PLOT_SUFFIXES)], inputs)
        return pairing

    totals = score_all(pair_up, score_one, accept, listener, thread_count())
    if not (request.level or request.has_all_levels) and max(stored, default=1) > 1:
        listener.say(
            "Note: of several segmentations in a file, the first was scored. Choose with --level."
        )
    if request.plot and totals.scores:
        from segshift.pictures._plots import plot_boundaries  # matplotlib is slow to import

        save_plot(request.plot, plot_boundaries(pooled_levels(totals.scores)), listener)
    return totals


def evaluate_objects(
    labels: Path,
    truth: Path,
    paging: Paging,
    on_scored: Callable[[str, dict[str, object], ObjectScores], None],
    listener: Listener,
) -> Totals[ObjectScores]:
    def score_one(found: Path, true: Path) -> ObjectScores:
        pages = []
        for ours, theirs, void in units(found, true, paging, listener):
            if len(ours) + len(theirs) > 2:
                holder = "It" if len(ours) > 1 else f"Its ground truth {true}"
                raise InputError(
                    f"{holder} holds several label maps. Objects are scored one to one."
                )
            pages.append(score_objects(ours[0], theirs[0], void))
        return pool_pages(pages)

    pair_up = partial(pair_files, labels, truth, READABLE_LABEL_SUFFIXES)
    return score_all(pair_up, score_one, on_scored, listener, thread_count())
