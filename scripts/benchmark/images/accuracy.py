"""Accuracy on BSDS500 val."""

from functools import partial
from pathlib import Path

import cv2
import numpy as np
from common import enlarged, print_header, print_row, val_images
from costs.peers import SEGMENTERS, Method
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

import segshift
from segshift._runtime._parallel import in_parallel
from segshift._types import Array
from segshift.cli._segment import parse_levels
from segshift.io._images import load_image
from segshift.io._labels import read_label_maps
from segshift.metrics._boundaries import (
    Level,
    average_precision,
    best_for_all,
    best_of,
    pooled_levels,
    score_levels,
)
from segshift.metrics._partitions import pool_regions, score_regions


def val_examples(data: Path) -> list[tuple[Array, list[Array]]]:
    truth = data / "bsds500/groundTruth/val"
    return [
        (load_image(path).pixels, read_label_maps(truth / f"{path.stem}.mat"))
        for path in val_images(data)
    ]


def segmentation(data: Path) -> None:
    examples = val_examples(data)
    print_header("Method", "Covering", "PRI", "VI", "ARI", "FM", "Boundary F")
    for name, method in SEGMENTERS.items():
        has_boundaries = name != "pyrMeanShiftFiltering"  # its specks would take long to match
        scored = in_parallel(partial(_scored, method, has_boundaries), examples)
        values = [*Level.pooled(scored).values().values()]
        print_row(name, *(f"{value:.3f}" for value in values[:6]), *[""] * (not has_boundaries))


def _scored(method: Method, with_boundaries: bool, example: tuple[Array, list[Array]]) -> Level:
    return score_levels([labels_by(method, example[0])], example[1], with_boundaries)[0]


def levels(data: Path) -> None:
    """As scripts/score_bsds.sh has them."""

    def sweep(example: tuple[Array, list[Array]]) -> list[Level]:
        tree = segshift.hierarchy(example[0])
        cuts = [tree.cut(bandwidth=h).labels for h in parse_levels("31")]
        return score_levels(cuts, example[1], True)

    sweeps = in_parallel(sweep, val_examples(data))
    overall, measures = pooled_levels(sweeps), ("boundary_f", "covering", "pri", "vi")
    ods, ois = best_for_all(overall), Level.pooled([*map(best_of, sweeps)]).values()
    print_header("regions", "Boundary F", "Covering", "PRI", "VI")
    for name, values in ("ODS", ods), ("OIS", ois):
        print_row(name, *(f"{values[one]:.3f}" for one in measures))
    f = [one.values()["boundary_f"] for one in overall]
    print(f"\nAP {average_precision(overall):.3f}; the best F, {max(f):.3f}, is at -h", end=" ")
    print(f"{parse_levels('31')[np.argmax(f)]:.2g}")


def labels_by(method: Method, image: Array) -> Array:
    """Of a filtered image, the areas in which neighbours differ by at most two levels."""
    result = method.on(image)()
    if result.ndim == 2:
        return result
    pixels, colours = np.arange(result[..., 0].size).reshape(result.shape[:2]), result.astype(int)
    down, across = (np.abs(np.diff(colours, axis=axis)).max(axis=2) <= 2 for axis in (0, 1))
    links = np.hstack(
        [[pixels[:-1][down], pixels[1:][down]], [pixels[:, :-1][across], pixels[:, 1:][across]]]
    )
    graph = coo_array((np.ones(links.shape[1]), tuple(links)), (pixels.size, pixels.size))
    return connected_components(graph, directed=False)[1].reshape(pixels.shape)


def invariance(data: Path) -> None:
    agreement, accuracy = [], []
    for image, truths in val_examples(data):
        labels = segshift.segment(image).labels
        large = segshift.segment(enlarged(image, 10 * labels.size)).labels
        shrunk = cv2.resize(large, labels.shape[::-1], interpolation=cv2.INTER_NEAREST_EXACT)
        agreement.append(score_regions(shrunk, [labels]))
        accuracy.append(score_regions(shrunk, truths))
    print_header("regions at ten times the pixels, against", "Covering", "PRI", "VI")
    for name, scores in ("its result at the original size", agreement), ("the truth", accuracy):
        print_row(name, *(f"{value:.3f}" for value in pool_regions(scores)[:3]))
