"""Fit the logistic regression with which `cut` estimates a mask's IoU.

python scripts/fit/fit_mask_confidence.py DATA_FOLDER

It learns from the outline network's answers on the photographs that were kept out of its fit.
"""

import argparse
from collections.abc import Iterator
from pathlib import Path

import cv2
import numpy as np
from numpy.random import Generator
from scenes.photographs import Masked, distant, stills, turned
from scipy.optimize import minimize
from shipping import origin

from segshift._types import Array
from segshift.networks._network import probability
from segshift.segmentation._cutter import CONFIDENCE_WEIGHTS, Cutter
from segshift.segmentation._outline import NO_POINTS, Hints, widened
from segshift.training._random import between

VARIANTS = 12  # of each photograph
PENALTY = 0.2  # on the squared weights


def attempt(scene: Masked, rng: Generator) -> tuple[Array, float]:
    """The cues and the IoU, for an object that may be small, loosely boxed or only clicked."""
    kind = rng.choice(["tight", "small", "loose", "clicked"], p=[0.35, 0.35, 0.2, 0.1])
    scene = distant(scene, between(8, 56, rng), rng) if kind == "small" else scene
    size = np.array(scene.image.shape[1::-1])
    detail = scene.cover.shape[::-1] / size
    box = widened(scene.box / np.tile(detail, 2), between(0.03, 0.6, rng) * (kind == "loose"))
    hints = Hints(np.clip(box, 0, np.tile(size, 2)), NO_POINTS, NO_POINTS)
    if kind == "clicked":
        points = rng.choice(np.argwhere(scene.cover > 127), rng.integers(1, 4))
        hints = Hints(None, points[:, ::-1] + 0.5, NO_POINTS)
    mask = Cutter(scene.image.__getitem__, scene.image.shape).coarse_mask(hints)
    step = detail * mask.window.shape[::-1] / len(mask.coarse)
    matrix = np.column_stack([np.diag(step), detail * mask.window.corner[::-1] + step / 2 - 0.5])
    found, truth = (
        cv2.warpAffine(mask.coarse, matrix, scene.cover.shape[::-1]) > 0.5,
        scene.cover > 127,
    )
    return mask.cues, np.count_nonzero(found & truth) / np.count_nonzero(found | truth)


def attempts(data: Path, rng: Generator) -> Iterator[tuple[Array, float]]:
    for name in "coco", "ecssd":
        for scene in stills(data / name, 400**2, for_tuning=True) * VARIANTS:
            if (scene := turned(scene, rng)).cover.max(initial=0) > 127:
                yield attempt(scene, rng)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    rows = attempts(parser.parse_args().data, np.random.default_rng(0))
    cues, ious = map(np.array, zip(*rows, strict=True))

    def loss(weights: Array) -> float:
        odds = cues @ weights
        return np.sum(np.logaddexp(0, odds) - ious * odds) + PENALTY * weights[1:] @ weights[1:]

    weights = minimize(loss, np.zeros(cues.shape[1])).x
    error = np.abs(probability(cues @ weights) - ious).mean()
    print(f"{len(ious)} masks; mean error {error:.3f}; weights {weights.round(2)}")
    np.savez(CONFIDENCE_WEIGHTS, weights=weights, **origin())


if __name__ == "__main__":
    main()
