"""Accuracy on BSDS500 val."""

from collections.abc import Sequence
from pathlib import Path

import cv2
import numpy as np
from common import enlarged, print_header, print_row, val_images
from skimage.segmentation import felzenszwalb

import segshift
from segshift._types import Array
from segshift.io._images import read_image
from segshift.io._label_maps import read_label_maps
from segshift.metrics._partition import Scores, pool, score

BANDWIDTHS = np.geomspace(0.02, 2, 41)


def val_examples(data: Path) -> list[tuple[Array, list[Array]]]:
    truth = data / "bsds500/groundTruth/val"
    return [
        (read_image(path).pixels, read_label_maps(truth / f"{path.stem}.mat"))
        for path in val_images(data)
    ]


def segmentation(data: Path) -> None:
    examples = val_examples(data)
    methods = {
        "regions": lambda image: segshift.segment(image).labels,
        "gridshift": lambda image: segshift.segment(image, algo="gridshift").labels,
        "gridshift rgbxy": lambda image: (
            segshift.segment(image, algo="gridshift", features="rgbxy").labels
        ),
        "felzenszwalb": lambda image: felzenszwalb(image, scale=500, sigma=0.8, min_size=500),
    }
    print_header("Method", "Covering", "PRI", "VI", "ARI", "FM")
    for name, method in methods.items():
        overall = pool([score(method(image), truths) for image, truths in examples])
        print_row(name, *(f"{value:.3f}" for value in overall[:5]))

    sweeps = []
    for image, truths in examples:
        tree = segshift.hierarchy(image)
        sweeps.append([score(tree.cut(bandwidth=h).labels, truths) for h in BANDWIDTHS])
    by_bandwidth = [pool(column) for column in zip(*sweeps, strict=True)]
    measures = "covering", "pri", "vi"
    ods = [getattr(best(by_bandwidth, one), one) for one in measures]
    ois = [getattr(pool([best(sweep, one) for sweep in sweeps]), one) for one in measures]
    for name, values in ("regions, ODS", ods), ("regions, OIS", ois):
        print_row(name, *(f"{value:.3f}" for value in values), "", "")


def best(candidates: Sequence[Scores], measure: str) -> Scores:
    return (min if measure == "vi" else max)(candidates, key=lambda one: getattr(one, measure))


def invariance(data: Path) -> None:
    agreement, accuracy = [], []
    for image, truths in val_examples(data):
        labels = segshift.segment(image).labels
        large = segshift.segment(enlarged(image, 10 * labels.size)).labels
        shrunk = cv2.resize(large, labels.shape[::-1], interpolation=cv2.INTER_NEAREST_EXACT)
        agreement.append(score(shrunk, [labels]))
        accuracy.append(score(shrunk, truths))
    print_header("regions at ten times the pixels, against", "Covering", "PRI", "VI")
    for name, scores in ("its result at the original size", agreement), ("the truth", accuracy):
        print_row(name, *(f"{value:.3f}" for value in pool(scores)[:3]))
