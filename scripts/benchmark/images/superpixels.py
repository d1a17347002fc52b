"""`regions` at full detail, beside scikit-image's superpixels."""

import math
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path

import cv2
import numpy as np
import tifffile
from common import one_thread, print_header, print_row, val_images
from costs.scale import TILE
from measuring import measured_run
from skimage.segmentation import felzenszwalb, quickshift, slic

import segshift
from segshift._types import Array, Mask
from segshift.io._labels import read_label_maps
from segshift.metrics._partitions import score_objects as score_objects
from segshift.segmentation._regions import Detail, block_grid

AREA = 500
TOLERANCE = 2  # pixels between a true border and one that recalls it

Example = tuple[Array, list[Array]]
Method = Callable[[Array, float], Array]  # given the mean area to aim for

RIVALS: dict[str, Method] = {
    "slic": lambda image, area: slic(image, max(round(image[..., 0].size / area), 1)),
    "felzenszwalb": lambda image, area: felzenszwalb(image, area / 7.7, 0.8, round(area / 5.1)),
    "quickshift": lambda image, area: quickshift(image, 0.5, max(area**0.5 / 5, 1), area**0.5 / 2),
}


def purity(labels: Array, truth: Array) -> float:
    classes = int(truth.max()) + 1
    pairs = labels.astype(np.int64) * classes + truth
    counts = np.bincount(pairs.ravel(), minlength=(labels.max() + 1) * classes)
    return counts.reshape(-1, classes).max(axis=1).sum() / labels.size


def borders(labels: Array) -> Mask:
    found = np.zeros(labels.shape, bool)
    found[:, :-1] = labels[:, 1:] != labels[:, :-1]
    found[:-1] |= labels[1:] != labels[:-1]
    return found


def recall(labels: Array, truth: Array) -> float:
    near = cv2.dilate(borders(labels).view(np.uint8), np.ones((2 * TOLERANCE + 1,) * 2, np.uint8))
    return near[borders(truth)].mean()


def calibrated(method: Method, images: Sequence[Array], area: float) -> Callable[[Array], Array]:
    """With the one setting that gives these images about so many segments in all."""
    asked, wanted = area, sum(image[..., 0].size for image in images) / area
    for _ in range(3):
        asked *= sum(len(np.unique(method(image, asked))) for image in images) / wanted
    return lambda image: method(image, asked)


def compare(methods: dict[str, Callable[[Array], Array]], examples: Sequence[Example]) -> None:
    """The methods take turns on each image."""
    scores: dict[str, list[list[float]]] = {name: [] for name in methods}
    for image, truths in examples:
        for name, method in methods.items():
            start = time.perf_counter()
            labels = method(image)
            seconds = time.perf_counter() - start
            means = (np.mean([one(labels, truth) for truth in truths]) for one in (purity, recall))
            scores[name].append([len(np.unique(labels)), *means, seconds])
    unit = np.mean(scores["slic"], axis=0)[3]
    for name, rows in scores.items():
        count, right, recalled, seconds = np.mean(rows, axis=0)
        print_row(name, f"{count:.0f}", f"{right:.3f}", f"{recalled:.3f}", f"{seconds / unit:.2f}")


def ours(image: Array, **options: float) -> Array:
    return segshift.segment(image, **options).labels


def aerial_examples(data: Path) -> Iterator[Example]:
    for path in sorted((data / "aerial/images").glob("*.jpg")):
        truths = read_label_maps(data / f"aerial/truth/{path.stem}.png")
        yield segshift.read_image(path).pixels, truths


@one_thread()
def on_aerial(data: Path) -> None:
    """Every other image. The rest served to choose the settings."""
    examples = list(aerial_examples(data))[1::2]
    images = [image for image, _ in examples]
    methods = {"regions": partial(ours, segment_area=AREA)}
    methods["regions"](images[0])  # compiles
    rivals = {name: calibrated(RIVALS[name], images, AREA) for name in ("slic", "felzenszwalb")}
    print_header("Method", "Segments", "Accuracy", "Boundary recall", "Time against slic")
    compare(methods | rivals, examples)


@one_thread()
def on_bsds(data: Path) -> None:
    truths = data / "bsds500/groundTruth/val"
    examples = [
        (segshift.read_image(path).pixels, read_label_maps(truths / f"{path.stem}.mat"))
        for path in val_images(data)[::4]
    ]
    some = [image for image, _ in examples[::6]]
    print_header("Method", "Segments", "Accuracy", "Boundary recall", "Time against slic")
    for count in 200, 1200:
        methods = {"regions": partial(ours, segments=count)}
        methods["regions"](some[0])  # compiles
        area = some[0][..., 0].size / count
        compare(methods | {n: calibrated(one, some, area) for n, one in RIVALS.items()}, examples)


def raster(data: Path) -> None:
    """Mosaics of the aerial images."""
    photos = [image[-TILE:, :TILE] for image, _ in aerial_examples(data) if image.shape[1] >= TILE]
    print_header(
        "Megapixels",
        "Seconds",
        "Peak memory, MB",
        "Segments, against the request",
        "Borders on seams, against nearby",
    )
    with tempfile.TemporaryDirectory() as folder:
        path, labels = Path(folder, "in.tif"), Path(folder, "labels.tif")
        for across in 3, 40:  # the first compiles
            side, tiles = across * TILE, (photos[n % len(photos)] for n in range(across**2))
            layout = {"shape": (side, side, 3), "dtype": np.uint8, "tile": (TILE, TILE)}
            tifffile.imwrite(
                path, tiles, **layout, compression="zlib", compressionargs={"level": 1}
            )
            options = f"--segment-area={AREA}", "--tile=2048", f"--labels={labels}"
            seconds, peak = measured_run("segment", path, *options)
            if across > 3:
                found = tifffile.imread(labels)
                ratios = found.max() * AREA / found.size, seam_ratio(found)
                cells = (f"{one:.0f}" for one in (side**2 / 1e6, seconds, peak / 1e6))
                print_row(*cells, *(f"{one:.2f}" for one in ratios))


def seam_ratio(labels: Array) -> float:
    """Between rows, away from the mosaic's own edges; against the 32 rows on each side."""
    blocks, _ = block_grid(labels.shape, Detail.of(AREA, labels.shape))
    rows = {one.corner[0] for one in blocks if abs(math.remainder(one.corner[0], TILE)) > 40}
    bands = (labels[row - 33 : row + 33] for row in rows)
    shares = np.mean([(one[1:] != one[:-1]).mean(axis=1) for one in bands], axis=0)
    return shares[32] / shares.mean()


def volume(data: Path) -> None:
    image, truth = (tifffile.imread(data / f"volume/{name}.tif") for name in ("images", "truth"))
    labels = segshift.segment(image, algo="objects", volume=True).labels
    scores = score_objects(np.vstack(labels), np.vstack(truth))
    print(f"{labels.max()} objects of {len(np.unique(truth)) - 1}: {scores}")
