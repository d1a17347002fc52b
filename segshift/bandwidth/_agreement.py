"""Choosing an image's bandwidth by how well its result covers the parts that `regions` finds."""

from collections.abc import Callable, Sequence
from itertools import groupby

import numpy as np

from segshift._runtime._parallel import Progress
from segshift._types import Array, Labels, Mask
from segshift.bandwidth._choice import BandwidthChoice
from segshift.bandwidth._sweep import best_run, printable
from segshift.metrics._partitions import covering
from segshift.segmentation._options import DEFAULT_BANDWIDTH

# People divide one image more or less finely, so several cuts stand for them.
CUTS = 0.07, 0.13, 0.22, 0.38, 0.7
_CLEARLY_BETTER = 0.03  # in covering; `regions` learns little from itself, so it keeps its default
_LEAST_SHARE = 0.002  # of the pixels; smaller segments count as outliers
_DISTINCT = 2.5  # a factor in bandwidth; colours that stay apart for so long are flat ones


def agree(
    algo: str,
    run: Callable[[float], tuple[Labels, int]],
    references: Sequence[Labels],
    candidates: Array,
    progress: Progress,
) -> BandwidthChoice:
    """`run` gives the labels of the pixels that the references have, and the number of segments."""
    candidates, results = printable(candidates), []
    with progress("Trying bandwidths", len(candidates)) as advance:
        for bandwidth in candidates.tolist():
            results.append(run(bandwidth))
            advance()
    outcomes, counts = map(np.array, zip(*results, strict=True))
    scores = np.array([np.mean([covering(one, true) for true in references]) for one in outcomes])
    parts = np.array([(np.bincount(one) > _LEAST_SHARE * len(one)).sum() for one in outcomes])
    eligible = (parts > 1) & ~_loses_flat_colours(candidates, parts)
    is_usual = (candidates == DEFAULT_BANDWIDTH) & (algo == "regions")
    best = best_run(scores + _CLEARLY_BETTER * is_usual, [eligible, counts > 1, counts > 0])
    chosen = best[len(best) // 2]
    return BandwidthChoice(
        bandwidth=float(candidates[chosen]),
        clusters=int(counts[chosen]),
        method="regions",
        algo=algo,
        candidates=candidates,
        cluster_counts=counts,
        scores=scores,
        eligible=eligible,
        one_cluster=not eligible.any(),
        at_range_end=bool(eligible.any() and len(best) == 1 and chosen in (0, len(scores) - 1)),
        sample_labels=outcomes,
    )


def _loses_flat_colours(candidates: Array, parts: Array) -> Mask:
    """`regions` overlooks a chart's lines and a page's letters, but their colours must stay."""
    for count, run in groupby(range(len(parts)), parts.__getitem__):
        steps = [*run]
        if candidates[steps[-1]] >= _DISTINCT * candidates[steps[0]]:
            return np.asarray(parts < count)
    return np.zeros(len(parts), bool)
