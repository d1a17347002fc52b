"""Choosing the bandwidth: what it gains, and what it costs."""

from functools import partial
from pathlib import Path

import numpy as np
from common import labelled, print_header, print_row
from images.accuracy import val_examples
from measuring import median_seconds, seconds
from skimage.segmentation import quickshift

import segshift
from clustering.seekers import ari
from segshift._runtime._parallel import in_parallel
from segshift._types import Array
from segshift.metrics._partitions import RegionScores, pool_regions, score_regions

BANDWIDTHS = np.geomspace(0.08, 1, 23)
SWEEPS = "silhouette", "stability"
STRIDES = {"gridshift": 1, "regions": 1, "meanshift++": 2, "meanshift": 5}
Examples = list[tuple[Array, list[Array]]]


def accuracy(data: Path) -> None:
    all_examples = val_examples(data)
    print_header("Algorithm", "-h", "Segments", "Covering", "PRI", "VI", "ARI")
    for algo, stride in STRIDES.items():
        examples = all_examples[::stride]
        for method in ("regions", *SWEEPS * (algo in ("gridshift", "regions"))):
            choose = partial(segshift.select_bandwidth, algo=algo, method=method)
            chosen = [choose(image).bandwidth for image, _ in examples]
            _print_scores(algo, method, examples, [{"bandwidth": h} for h in chosen])
        fixed = _best_fixed(algo, examples)
        _print_scores(algo, f"{fixed:.2g}", examples, [{"bandwidth": fixed}] * len(examples))

    print()
    print_header("Set", "Seeker", *(f"ARI, {method}" for method in SWEEPS))
    for name in "s1", "r15":
        points, truth = labelled(data, name)
        for algo in "gridshift", "meanshift":
            choose = partial(segshift.select_bandwidth, points, algo=algo)
            run = partial(segshift.cluster, points, algo=algo)
            results = [run(bandwidth=choose(method=method).bandwidth) for method in SWEEPS]
            print_row(name, algo, *(f"{ari(one.labels, truth):.3f}" for one in results))


def _best_fixed(algo: str, examples: Examples) -> float:
    """By covering."""

    def sweep(example: tuple[Array, list[Array]]) -> list[RegionScores]:
        image, truths = example
        run = partial(segshift.segment, image, algo=algo)
        cut = segshift.hierarchy(image).cut if algo == "regions" else run
        return [score_regions(cut(bandwidth=h).labels, truths) for h in BANDWIDTHS]

    columns = zip(*in_parallel(sweep, examples), strict=True)
    return float(BANDWIDTHS[np.argmax([pool_regions(column).covering for column in columns])])


def _print_scores(algo: str, name: str, examples: Examples, settings: list[dict]) -> None:
    scores, counts = [], []
    for (image, truths), setting in zip(examples, settings, strict=True):
        result = segshift.segment(image, algo=algo, **setting)
        scores.append(score_regions(result.labels, truths))
        counts.append(len(result.counts))
    print_row(
        algo, name, f"{np.median(counts):.0f}", *(f"{one:.3f}" for one in pool_regions(scores)[:4])
    )


def speed(data: Path) -> None:
    examples = val_examples(data)
    print_header("Method", "s", "Rival", "s", "Ratio", "At worst")
    for method in "regions", *SWEEPS:
        choose = partial(segshift.select_bandwidth, method=method)
        times = [
            median_seconds([partial(choose, image), partial(segshift.segment, image)], 3)
            for image, _ in examples[::4]
        ]
        _print_times(method, "One run of regions", np.array(times))

    few, chosen = examples[::10], []

    def adapt(image: Array) -> None:
        chosen.append(
            {"bandwidths": segshift.select_bandwidth(image, method="adaptive").bandwidths}
        )

    segshift.select_bandwidth(few[0][0][::8, ::8], method="adaptive")  # compiles
    times = [[seconds(partial(one, image)) for one in (adapt, quickshift)] for image, _ in few]
    _print_times("adaptive", "quickshift", np.array(times))

    print()
    print_header("Seeker", "Bandwidths", "Segments", "Covering", "PRI", "VI", "ARI")
    _print_scores("balloon", "adaptive", few, chosen)
    _print_scores("sample-point", "adaptive", few, chosen)
    equal = [{"bandwidths": np.full(image.shape[:2], 20), "merge_distance": 1} for image, _ in few]
    _print_scores("balloon", "20 everywhere", few, equal)


def _print_times(method: str, rival: str, times: Array) -> None:
    (ours, theirs), ratios = np.median(times, axis=0), times[:, 0] / times[:, 1]
    figures = f"{np.median(ratios):.2f}", f"{ratios.max():.2f}"
    print_row(method, f"{ours:.3g}", rival, f"{theirs:.3g}", *figures)
