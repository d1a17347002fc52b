"""Accuracy on BSDS500 val, where `segshift compare` does not give it."""

from pathlib import Path

import cv2
import numpy as np
from common import enlarged, print_header, print_row, val_images
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

import segshift
from segshift._types import Array
from segshift.io._images import load_image
from segshift.io._labels import read_label_maps
from segshift.metrics._boundaries import (
    REGION_MEASURES,
)
from segshift.metrics._partitions import pool_regions, score_regions


def val_examples(data: Path) -> list[tuple[Array, list[Array]]]:
    truth = data / "bsds500/groundTruth/val"
    return [
        (load_image(path).pixels, read_label_maps(truth / f"{path.stem}.mat"))
        for path in val_images(data)
    ]


def mean_shift_filter(data: Path) -> None:
    """OpenCV's filter is no method of `segshift compare`, as it gives no labels."""
    (row,) = segshift.compare(*zip(*val_examples(data), strict=True), [_filtered_areas])
    print_header(*REGION_MEASURES, "seconds")
    print_row(*(f"{row[one]:.3f}" for one in (*REGION_MEASURES, "seconds")))


def _filtered_areas(image: Array) -> Array:
    """The areas in which neighbours differ by at most two levels."""
    colours = cv2.pyrMeanShiftFiltering(image, 16, 32).astype(int)
    pixels = np.arange(colours[..., 0].size).reshape(colours.shape[:2])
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
