"""`cut` beside OpenCV's GrabCut, on photographs and frames that it was not fitted on."""

import time
from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import cv2
import numpy as np
from common import KEPT_OUT, davis, enlarged, one_thread, print_header, print_row
from measuring import seconds

import segshift
from segshift._types import Array, Mask

CLICKS = 5
FRAME_STRIDE = 10

Example = tuple[Array, Mask]


def photographs(data: Path) -> Iterator[Example]:
    for path in sorted((data / "ecssd/val/images").glob("*.jpg")):
        truth = cv2.imread(str(data / f"ecssd/val/truth/{path.stem}.png"), cv2.IMREAD_GRAYSCALE)
        yield segshift.read_image(path).pixels, truth > 127


def frames(data: Path) -> Iterator[Example]:
    for name in KEPT_OUT:
        shown = list(zip(*davis(data / "davis", name), strict=True))[::FRAME_STRIDE]
        yield from ((frame, truth > 0) for frame, truth in shown if truth.any())


def overlap(mask: Mask, truth: Mask) -> float:
    return np.count_nonzero(mask & truth) / np.count_nonzero(mask | truth)


def box_of(truth: Mask, looseness: float = 0) -> list[int]:
    x, y, width, height = cv2.boundingRect(truth.view(np.uint8))
    across, down = round(looseness * width), round(looseness * height)
    left, top = max(x - across, 0), max(y - down, 0)
    right, bottom = np.minimum([x + width + across, y + height + down], truth.shape[::-1])
    return [left, top, int(right) - left, int(bottom) - top]


def ours(image: Array, box: list[int]) -> Mask:
    return segshift.cut(image, box).mask


def grabcut(image: Array, box: list[int]) -> Mask:
    """It needs some background, so the image's outermost pixels are left out of a full box."""
    if box[2:] == [*image.shape[1::-1]]:
        box = [1, 1, box[2] - 2, box[3] - 2]
    cv2.setRNGSeed(0)
    marks = np.zeros(image.shape[:2], np.uint8)
    cv2.grabCut(image, marks, box, np.zeros((1, 65)), np.zeros((1, 65)), 5, cv2.GC_INIT_WITH_RECT)
    return marks % 2 == 1


def clicking(image: Array, truth: Mask, box: list[int] | None) -> Iterator[Mask]:
    """The mask after each click, which goes to the middle of the largest error."""
    mask = ours(image, box) if box else np.zeros_like(truth)
    points: dict[str, list[tuple[int, int]]] = {"keep": [], "drop": []}
    for _ in range(CLICKS):
        errors = (np.pad(one, 1).view(np.uint8) for one in (truth & ~mask, mask & ~truth))
        depths = np.array([cv2.distanceTransform(one, cv2.DIST_L2, 5) for one in errors])
        if depths.any():
            kind, y, x = np.unravel_index(depths.argmax(), depths.shape)
            points["drop" if kind else "keep"].append((x - 1, y - 1))
            mask = segshift.cut(image, box, **points).mask
        yield mask


@one_thread()
def accuracy(data: Path) -> None:
    sets = {"ECSSD val": list(photographs(data)), "DAVIS frames": list(frames(data))}
    ours(sets["ECSSD val"][0][0], [9, 9, 99, 99])  # compiles
    scores: dict[str, dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
    for name, examples in sets.items():
        for image, truth in examples:
            tight = box_of(truth)
            for method, cut in {"cv2.grabCut": grabcut, "cut": ours}.items():
                start = time.perf_counter()
                mask = cut(image, tight)
                scores[f"{method}, ms"][name].append(1000 * (time.perf_counter() - start))
                scores[f"{method}, tight box"][name].append(overlap(mask, truth))
            for kind, looseness in {"a box 10% too large": 0.1, "the whole image": 1e3}.items():
                mask = ours(image, box_of(truth, looseness))
                scores[f"cut, {kind}"][name].append(overlap(mask, truth))
            for kind, box in {"tight box": tight, "no box": None}.items():
                for count, mask in enumerate(clicking(image, truth, box), 1):
                    if count % 2:
                        scores[f"cut, {kind}, clicks: {count}"][name].append(overlap(mask, truth))
    print_header("Mean IoU", *(f"{name} ({len(examples)})" for name, examples in sets.items()))
    for row, columns in scores.items():
        digits = 1 if row.endswith("ms") else 3
        print_row(row, *(f"{np.mean(values):.{digits}f}" for values in columns.values()))


@one_thread()
def large(data: Path) -> None:
    """Every tenth photograph, enlarged."""
    print_header("Megapixels", "cut, median s", "Slowest", "With the RGBA picture, median s")
    for megapixels in 1, 12, 48:
        times = []
        for image, truth in list(photographs(data))[::10]:
            image = enlarged(image, megapixels * 1e6)
            box = np.multiply(box_of(truth), len(image) / len(truth))
            cut = partial(segshift.cut, image, box)
            picture = cut().picture
            times.append([seconds(cut), seconds(picture)])
        alone, both = np.cumsum(times, axis=1).T
        figures = np.median(alone), alone.max(), np.median(both)
        print_row(str(megapixels), *(f"{one:.2f}" for one in figures))
