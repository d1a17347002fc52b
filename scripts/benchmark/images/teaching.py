"""`train`, on the kinds that the first stage of the shipped fit left out. VOTES names that fit."""

import os
import shutil
import sys
import tempfile
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
from common import one_thread, print_header, print_row
from measuring import measured_run, median_seconds

import segshift
from images.objects import labelled_images
from segshift.metrics._partitions import best_ious, score_objects
from segshift.networks._model import shipped_voter
from segshift.networks._network import Network

LEFT_OUT = "bacteria-phase", "cornea", "particles", "stained-brain", "worms"


def drawn(kind: Path, count: int) -> list[tuple[Path, Path]]:
    """The first of the training images in a seeded order, with their labels."""
    paths = sorted((kind / "train/images").iterdir())
    chosen = (paths[one] for one in np.random.default_rng(0).permutation(len(paths))[:count])
    return [(one, kind / f"train/truth/{one.stem}.png") for one in chosen]


def taught(kind: Path, count: int) -> tuple[float, float, float]:
    """The ap50 on the validation images, and their objects' mean confidence and IoU."""
    segshift.set_threads(1)
    shipped_voter().network, model = Network(Path(os.environ["VOTES"]), ["votes"]), None
    if count:
        pairs = [[segshift.read_image(one).pixels for one in pair] for pair in drawn(kind, count)]
        with warnings.catch_warnings(action="ignore"):
            model = segshift.train(*zip(*pairs, strict=True))
    scores, confidence, ious = [], [], []
    for image, truth in labelled_images(kind):
        result = segshift.segment(image, algo="objects", model=model)
        scores.append(score_objects(result.labels, truth).ap50)
        confidence += result.confidence.tolist()
        ious += best_ious(result.labels, truth, len(result.counts)).tolist()
    means = tuple(float(np.mean(one or [np.nan])) for one in (scores, confidence, ious))
    print(
        kind.name,
        count,
        means,
        model and (model.scores, model.settings, model.notes),
        file=sys.stderr,
        flush=True,
    )
    return means


def curve(data: Path) -> None:
    """A kind with too few images for a column keeps its score from the one before."""
    kinds, counts = [data / "kinds" / name for name in LEFT_OUT], (0, 1, 3, 10)
    cells = [[(kind, len(drawn(kind, count))) for count in counts] for kind in kinds]
    tasks = sorted({one for row in cells for one in row}, key=lambda one: abs(one[1] - 3))
    with ProcessPoolExecutor() as pool:
        results = dict(zip(tasks, pool.map(taught, *zip(*tasks, strict=True)), strict=True))
    table = np.array([[results[one] for one in row] for row in cells])
    print_header("Kind", "Untaught", "1 image", "3", "10", "With 3: confidence", "and IoU")
    for name, row in zip([*LEFT_OUT, "Mean"], [*table, table.mean(axis=0)], strict=True):
        print_row(name, *(f"{one:.2f}" for one in (*row[:, 0], *row[2, 1:])))


def cost(data: Path) -> None:
    """The whole command, on the three largest images of those kinds; and the model's use."""
    kind = data / "kinds/bacteria-phase"
    with tempfile.TemporaryDirectory() as folder:
        for image, _ in drawn(kind, 3):
            shutil.copy(image, folder)
        output = Path(folder, "model.onnx")
        seconds, peak = measured_run("train", folder, kind / "train/truth", "-o", output)
        print(f"train: {seconds:.0f} s, {peak / 1e6:.0f} MB")
        image, model = segshift.read_image(drawn(kind, 1)[0][0]), segshift.load_model(output)
    with one_thread():
        rivals = [
            partial(segshift.segment, image, algo="objects", model=one) for one in (model, None)
        ]
        own, shipped = median_seconds(rivals, 5)
    print(f"A count with the model takes {own / shipped:.1f} times as long as with the shipped one")
