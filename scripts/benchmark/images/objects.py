"""`objects` beside scikit-image's watershed recipe, and on a slide."""

import os
import tempfile
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import cv2
import numpy as np
import tifffile
from common import one_thread, print_header, print_row
from costs.scale import TILE
from measuring import measured_run, median_seconds
from sklearn.metrics import roc_auc_score

import segshift
from segshift._runtime._parallel import with_share
from segshift._runtime._timing import timed
from segshift._types import Array
from segshift.comparison._segmenters import split_objects
from segshift.metrics._partitions import ObjectScores, best_ious, pool_objects, score_objects
from segshift.networks._model import shipped_voter
from segshift.networks._network import Network

SLIDE = 10_000


def labelled_images(folder: Path) -> list[tuple[Array, Array]]:
    """The validation images and their labels."""
    pairs = [
        (path, folder / f"val/truth/{path.stem}.png")
        for path in sorted((folder / "val/images").iterdir())
    ]
    return [tuple(segshift.read_image(one).pixels.squeeze() for one in pair) for pair in pairs]


def nuclei(data: Path) -> list[tuple[Array, Array]]:
    return labelled_images(data / "nuclei")


def ours(image: Array) -> Array:
    return segshift.segment(image, algo="objects").labels


RIVALS = {
    "watershed": split_objects,
    "bare watershed": partial(split_objects, sigma=0, fill_holes=False),
}


def accuracy(data: Path) -> None:
    def kind(image: Array) -> str:
        return (
            "stained"
            if image.ndim == 3
            else "bright-field"
            if image.mean() > 100
            else "fluorescent"
        )

    def report(name: str, scores: list[ObjectScores]) -> None:
        print_row(name, str(len(scores)), *(f"{one:.3f}" for one in pool_objects(scores)[:3]))

    def thrice(method: int) -> Callable[[Array], Array]:
        return partial(cv2.resize, dsize=None, fx=3, fy=3, interpolation=method)

    pairs, by_kind = nuclei(data), defaultdict(list)
    print_header("Method", "Images", "`ap50`", "`ap`", "`count_error`")
    for image, truth in pairs:
        by_kind[kind(image)].append(score_objects(ours(image), truth))
    report("objects", [one for scores in by_kind.values() for one in scores])
    for name, scores in by_kind.items():
        report(f"objects, {name}", scores)
    smooth, exact = thrice(cv2.INTER_CUBIC), thrice(cv2.INTER_NEAREST)
    report(
        "objects, enlarged 3 times", [score_objects(ours(smooth(a)), exact(b)) for a, b in pairs]
    )
    for name, rival in RIVALS.items():
        report(name, [score_objects(rival(image), truth) for image, truth in pairs])


def kinds(data: Path) -> None:
    """Every kind, with confidence, warnings and speed. VOTES may name another fit to score."""
    if other := os.environ.get("VOTES"):
        shipped_voter().network = Network(Path(other), ["votes"])
    folders = [*(one.parent for one in sorted(data.glob("kinds/*/val"))), data / "nuclei"]
    scored, warned, confidence, ious, rows = [], [], [], [], []
    print_header(
        "Kind",
        "Images",
        "`ap50`",
        "`ap`",
        "`count_error`",
        "AUC",
        "Warned",
        "watershed's `ap50`",
        "Times as fast",
    )
    for folder in folders:
        scores, theirs, own, right, seconds = [], [], [], [], np.zeros(2)
        for image, truth in labelled_images(folder):
            with one_thread():
                result, mine = timed(partial(segshift.segment, image, algo="objects"))
                labels, rivals = timed(partial(split_objects, image))
            seconds += mine, rivals
            scores.append(score_objects(result.labels, truth))
            theirs.append(score_objects(labels, truth))
            warned.append(result.doubt is not None)
            own += result.confidence.tolist()
            right += best_ious(result.labels, truth, len(result.counts)).tolist()
        auc = roc_auc_score(np.array(right) >= 0.5, own)
        rows.append(
            [*pool_objects(scores)[:3], auc, pool_objects(theirs).ap50, seconds[1] / seconds[0]]
        )
        cells = [f"{one:.2f}" for one in rows[-1]]
        print_row(
            folder.name, str(len(scores)), *cells[:4], str(sum(warned[len(scored) :])), *cells[4:]
        )
        scored, confidence, ious = (
            scored + [one.ap50 for one in scores],
            confidence + own,
            ious + right,
        )
    cells = [f"{one:.3f}" for one in np.nanmean(rows, axis=0)]
    print_row("Mean", "", *cells[:4], "", *cells[4:])
    scored, warned, confidence, ious = map(np.array, (scored, warned, confidence, ious))
    print(f"\nAUC of all {len(ious)} objects: {roc_auc_score(ious >= 0.5, confidence):.3f}")
    for low, high in (0, 0.5), (0.5, 0.7), (0.7, 1.01):
        chosen = (low <= confidence) & (confidence < high)
        print(f"Confidence {confidence[chosen].mean():.2f}: IoU {ious[chosen].mean():.2f}")
    for name, chosen in ("under 0.3", scored < 0.3), ("over 0.7", scored > 0.7):
        print(f"Warned: {warned[chosen].sum()} of {chosen.sum()} images with an ap50 {name}")


def speed(data: Path) -> None:
    cv2.setNumThreads(1)
    images = [image for image, _ in nuclei(data)]

    def times(image: Array, rounds: int) -> list[float]:
        rivals = [partial(with_share, 1, one, image) for one in (ours, *RIVALS.values())]
        return median_seconds(rivals, rounds)

    def report(name: str, mine: float, *theirs: float) -> None:
        print_row(name, f"{1000 * mine:.1f}", *(f"{one / mine:.2f}" for one in theirs))

    print_header("One thread", "objects, ms", *(f"Times as fast as {name}" for name in RIVALS))
    each = [times(image, 3) for image in images]
    report("Mean image", *np.mean(each, axis=0))
    report("Median image", *np.median(each, axis=0))
    for side in 1024, 2048:
        report(f"Mosaic of {side**2 / 1e6:.1f} MP", *times(_mosaic(images, side), 3))
    cv2.setNumThreads(-1)


def slide(data: Path) -> None:
    part = _mosaic([image for image, _ in nuclei(data)], 8 * TILE)

    def tiles() -> Iterator[Array]:
        for row, column in np.ndindex(-(-SLIDE // TILE), -(-SLIDE // TILE)):
            grey = part[row % 8 * TILE :, column % 8 * TILE :][:TILE, :TILE]
            yield np.dstack([grey // 3, grey // 2, grey])

    with tempfile.TemporaryDirectory() as name:
        folder, options = Path(name), ("--algo=objects", f"--table={name}/table.csv")
        layout = {"tile": (TILE, TILE), "compression": "zlib"}
        tifffile.imwrite(folder / "part.tif", part, **layout)
        measured_run(
            "segment", folder / "part.tif", *options, "--tile=1024", f"--labels={name}/a.npy"
        )
        agreement = score_objects(np.load(folder / "a.npy"), ours(part))
        shape = SLIDE, SLIDE, 3
        tifffile.imwrite(folder / "slide.tif", tiles(), shape=shape, dtype=np.uint8, **layout)
        seconds, peak = measured_run(
            "segment", folder / "slide.tif", *options, f"--labels={name}/a.tif"
        )
        count = (folder / "table.csv").read_text().count("\n") - 1
    print_header("Objects", "Seconds", "Peak memory, MB", "`ap50` of tiles against one piece")
    print_row(str(count), f"{seconds:.0f}", f"{peak / 1e6:.0f}", f"{agreement.ap50:.4f}")


def _mosaic(images: list[Array], side: int) -> Array:
    """Of the fluorescent images of the commonest size, in turn."""
    parts, across = [one for one in images if one.shape == (256, 256)], side // 256
    rows = np.arange(across**2).reshape(across, across) % len(parts)
    return np.block([[parts[place] for place in row] for row in rows])
