"""`cut` beside OpenCV's GrabCut, on photographs and frames that it was not fitted on."""

import subprocess
import sys
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import redirect_stdout
from functools import partial
from itertools import islice
from pathlib import Path
from tempfile import TemporaryDirectory

import cv2
import numpy as np
import skimage.data
from common import KEPT_OUT, davis, enlarged, one_thread, print_header, print_row
from matplotlib import get_data_path
from measuring import seconds
from PIL import Image, ImageDraw, ImageFont
from pycocotools.coco import COCO
from scipy.stats import spearmanr

import segshift
from segshift._types import Array, Mask
from segshift.pixels._windows import window

SAM = "facebook/sam2.1-hiera-tiny"
CLICKS = 5
FRAME_STRIDE = 10

Example = tuple[Array, Mask]


def photographs(data: Path, name: str = "ecssd") -> Iterator[Example]:
    for path in sorted((data / name / "val/images").glob("*.jpg")):
        truth = cv2.imread(str(data / name / f"val/truth/{path.stem}.png"), cv2.IMREAD_GRAYSCALE)
        yield segshift.read_image(path).pixels, truth > 127


def frames(data: Path) -> Iterator[Example]:
    for name in KEPT_OUT:
        shown = list(zip(*davis(data / "davis", name), strict=True))[::FRAME_STRIDE]
        yield from ((frame, truth > 0) for frame, truth in shown if truth.any())


def open_things(data: Path) -> Iterator[Example]:
    """Rings, frames and letters, drawn otherwise than for the fit, on plain and real grounds."""
    rng, side = np.random.default_rng(0), 320
    grounds = [skimage.data.brick(), skimage.data.grass(), skimage.data.gravel()]
    grounds = [np.dstack([one[:side, :side]] * 3) for one in grounds]
    grounds += [cv2.resize(image, (side, side)) for image, _ in islice(photographs(data), 3)]
    for number in range(60):
        shape, width = np.zeros((side, side), np.uint8), int(rng.integers(8, 36))
        across, down = rng.integers(70, 130, 2).tolist()
        if number % 3 == 0:
            cv2.ellipse(shape, (160, 160), (across, down), 20, 0, 360, 255, width, cv2.LINE_AA)
        elif number % 3 == 1:
            cv2.rectangle(shape, (160 - across, 160 - down), (160 + across, 160 + down), 255, width)
        else:
            font = ImageFont.truetype(Path(get_data_path(), "fonts/ttf/DejaVuSans.ttf"), 280)
            ImageDraw.Draw(page := Image.fromarray(shape).copy()).text(
                (50, 0), "OADBQ"[number % 5], 255, font
            )
            shape = np.array(page)
        plain = np.full((side, side, 3), rng.uniform(0, 255, 3) if number % 4 else 245)
        ground = plain if number % 2 == 0 else grounds[rng.integers(len(grounds))]
        light = 0.8 + 0.2 * np.sin(np.arange(side) / rng.uniform(15, 60))[:, None, None]
        cover = cv2.GaussianBlur(shape, (0, 0), 0.7)[..., None] / 255
        image = ground + cover * (light * rng.uniform(0, 255, 3) - ground)
        yield np.clip(image + rng.normal(0, 2, image.shape), 0, 255).astype(np.uint8), shape > 127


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


def clicking(
    image: Array, truth: Mask, box: list[int] | None, model: str | None = None
) -> Iterator[Mask]:
    """The mask after each click, which goes to the middle of the largest error."""
    mask = ours(image, box) if box else np.zeros_like(truth)
    points: dict[str, list[tuple[int, int]]] = {"keep": [], "drop": []}
    for _ in range(CLICKS):
        errors = (np.pad(one, 1).view(np.uint8) for one in (truth & ~mask, mask & ~truth))
        depths = np.array([cv2.distanceTransform(one, cv2.DIST_L2, 5) for one in errors])
        if depths.any():
            kind, y, x = np.unravel_index(depths.argmax(), depths.shape)
            points["drop" if kind else "keep"].append((x - 1, y - 1))
            mask = segshift.cut(image, box, **points, model=model).mask
        yield mask


@one_thread()
def accuracy(data: Path) -> None:
    sets = {"ECSSD val": list(photographs(data)), "DAVIS frames": list(frames(data))}
    sets |= {"COCO val": list(photographs(data, "coco")), "Open middles": list(open_things(data))}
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
            scores["confidence"][name].append(segshift.cut(image, tight).confidence[0])
            for kind, looseness in {"a box 10% too large": 0.1, "the whole image": 1e3}.items():
                mask = ours(image, box_of(truth, looseness))
                scores[f"cut, {kind}"][name].append(overlap(mask, truth))
            for kind, box in {"tight box": tight, "no box": None}.items():
                for count, mask in enumerate(clicking(image, truth, box), 1):
                    if count % 2:
                        scores[f"cut, {kind}, clicks: {count}"][name].append(overlap(mask, truth))
    print_header("Mean IoU", *(f"{name} ({len(examples)})" for name, examples in sets.items()))
    for name, own in scores["confidence"].items():
        scores["Its rank correlation"][name] = [spearmanr(own, scores["cut, tight box"][name])[0]]
    for row, columns in scores.items():
        digits = 1 if row.endswith("ms") else 3
        print_row(row, *(f"{np.mean(values):.{digits}f}" for values in columns.values()))


def scene_masks(data: Path, *options: str) -> Iterator[tuple[float, float, float, float]]:
    """For each object of COCO's scenes: its area, the IoU of its box and mask, and the score."""
    given = data / "coco/scenes/instances.json"
    with TemporaryDirectory() as folder:
        command = "cut", given.with_name("images"), "--boxes", given, "--shapes", f"{folder}/m.json"
        subprocess.run(
            [sys.executable, "-m", "segshift", *command, *options], check=True, capture_output=True
        )
        with redirect_stdout(None):
            truth, found = COCO(given), COCO(f"{folder}/m.json")
    for number, one in truth.anns.items():
        if not one["iscrowd"]:
            true, own = truth.annToMask(one) > 0, found.anns[number]
            filled = np.zeros_like(true)
            filled[window(one["bbox"])] = True
            scores = overlap(filled, true), overlap(found.annToMask(own) > 0, true)
            yield one["area"], *scores, own.get("score", np.nan)


def scenes(data: Path) -> None:
    """The whole command, on all cores."""
    start = time.perf_counter()
    rows = np.array(list(scene_masks(data)))
    print(f"{time.perf_counter() - start:.1f} s, scoring included\n")
    print_header("Objects", "The filled box", "cut", "Mean confidence", "Rank correlation")
    is_small = rows[:, 0] < 32**2
    for name, own in {
        "All": rows,
        "Under 32x32": rows[is_small],
        "Others": rows[~is_small],
    }.items():
        figures = *own[:, 1:].mean(axis=0), spearmanr(*own[:, 2:].T)[0]
        print_row(f"{name} ({len(own)})", *(f"{one:.3f}" for one in figures))


def with_sam(data: Path) -> None:
    """COCO's single objects with `model`, which is downloaded, on all cores."""
    rows, clicked = [], []
    for image, truth in photographs(data, "coco"):
        start, cutout = time.perf_counter(), segshift.cut(image, box_of(truth), model=SAM)
        rows.append([overlap(cutout.mask, truth), *cutout.confidence, time.perf_counter() - start])
        clicked.append([overlap(one, truth) for one in clicking(image, truth, None, SAM)][::2])
    overlaps, confidence, times = np.transpose(rows)
    print_header("Model", "Mean IoU", "Rank correlation", "Median s")
    figures = overlaps.mean(), spearmanr(overlaps, confidence)[0], np.median(times)
    print_row(SAM, *(f"{one:.3f}" for one in figures))
    print_row(
        "1, 3, 5 clicks alone", ", ".join(f"{one:.2f}" for one in np.mean(clicked, 0)), "", ""
    )
    _, _, overlaps, confidence = np.transpose(list(scene_masks(data, "--model", SAM)))
    figures = overlaps.mean(), spearmanr(overlaps, confidence)[0]
    print_row("The same, on scenes", *(f"{one:.3f}" for one in figures), "")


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
