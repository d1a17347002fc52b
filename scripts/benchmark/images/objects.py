"""`objects` beside scikit-image's watershed recipe, and on a slide."""

import tempfile
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import cv2
import numpy as np
import tifffile
from common import print_header, print_row
from costs.scale import TILE
from measuring import measured_run, median_seconds

import segshift
from segshift._runtime._parallel import with_share
from segshift._types import Array
from segshift.comparison._segmenters import split_objects
from segshift.metrics._partitions import ObjectScores, pool_objects, score_objects

SLIDE = 10_000


def nuclei(data: Path) -> list[tuple[Array, Array]]:
    """The validation images and their labels."""
    pairs = [
        (path, data / f"nuclei/val/truth/{path.stem}.png")
        for path in sorted((data / "nuclei/val/images").iterdir())
    ]
    return [tuple(segshift.read_image(one).pixels.squeeze() for one in pair) for pair in pairs]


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
