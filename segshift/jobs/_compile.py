"""Do the work of `compile`: define the warm-ups, and run them in other processes.

A warm-up calls the library on small made-up arrays, so that its kernels are compiled and cached.
`compile` runs the `FULL` ones. On a first run, spare cores take the algorithm's `LATE_STAGES` while
the command compiles the early ones; and a live video is not opened before its tracker is warm.
"""

import gc
import json
import os
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

import segshift
from segshift._runtime._parallel import in_parallel, with_share
from segshift._types import Array
from segshift.modes._options import GRID_SEEKERS, SEEKERS
from segshift.segmentation._options import FEATURES

# Each has a process to itself. Those that start together share few kernels.
FULL = "regions", "seekers", "colours", "tracking", "objects", "bandwidths"
LATE_STAGES = {
    "regions": ["shifting", "merging", "enlarging"],
    "fused": ["filtering"],
    "objects": ["shifting"],
    "gridshift": ["shifting", "neighbours"],
    "meanshift++": ["shifting", "neighbours"],
}

# With our own search path, the other processes find this very copy of the package.
_CHILD_PROGRAM = (
    "import json, sys; sys.path[:] = json.loads(sys.argv[1]); "
    "import segshift.jobs._compile as child; child.main(sys.argv[2:])"
)
_PHOTO_SHAPE = 48, 60
_PHOTO_MASK = np.indices(_PHOTO_SHAPE)[0] > 3


def compile_all(on_done: Callable[[str, str | None], None]) -> None:
    """Run the `FULL` warm-ups. `on_done` gets each one's name, and its cause if it failed."""

    def run(name: str) -> None:
        with warming_up([name]) as process:
            assert process.stderr
            stderr = process.stderr.read().decode(errors="replace").strip()
            status = process.wait()
        on_done(name, (stderr.rpartition("\n")[2] or f"status {status}") if status else None)

    in_parallel(run, FULL)


@contextmanager
def warming_up(names: Sequence[str]) -> Iterator[subprocess.Popen[bytes]]:
    """Yield a process that runs these warm-ups, since one process compiles on one core only.

    It says on stderr why one failed. It ends when its stdin is closed: with this block, or with our
    process however that ends.
    """
    search = json.dumps([str(Path(one).absolute()) for one in sys.path])
    command, pipe = (sys.executable, "-P", "-c", _CHILD_PROGRAM, search, *names), subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=subprocess.DEVNULL, stderr=pipe) as process:
        yield process


def main(names: Sequence[str]) -> None:
    """Run warm-ups as the process of `warming_up`, and end it."""
    gc.disable()  # the compiler makes many objects, and the process is short
    # On Windows, loading SciPy's BLAS looks at stdin, and hangs while a thread is reading that.
    lifeline = os.dup(0)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)

    def end_with_parent() -> None:
        os.read(lifeline, 1)
        os._exit(1)

    threading.Thread(target=end_with_parent, daemon=True).start()
    for name in names:
        with_share(1, WARM_UPS[name])
    os._exit(0)  # spares freeing all that the compiler made


def warm_up_tracker(algo: str, masks: bool) -> None:
    """Track a target that moves and then vanishes, so that the search is compiled too."""
    empty = np.random.default_rng(0).integers(40, 80, (120, 160, 3), np.uint8)
    frames = [empty.copy() for _ in range(3)]
    for step, frame in enumerate(frames):
        frame[40:80, 50 + step : 80 + step, 0] += 150
    tracker = segshift.Tracker(frames[0], (50, 40, 30, 40), algo=algo, masks=masks)
    for frame in *frames[1:], empty, empty:
        tracker.update(frame)


def warm_up_linker(algo: str) -> None:
    labels = segshift.segment(_photo(), algo="objects").labels if algo == "objects" else _PHOTO_MASK
    segshift.link([labels] * 2, [_photo()] * 2).table()


def _photo(scale: int = 1) -> Array:
    """Return 8-bit RGB discs on a noisy ground."""
    rows, columns = np.indices(_PHOTO_SHAPE)
    discs = np.hypot(rows % 24 - 12, columns % 15 - 7) < 7
    noise = np.random.default_rng(0).integers(30, 60, (*_PHOTO_SHAPE, 3))
    photo: Array = (discs[..., None] * [150, 90, 20] + noise).astype(np.uint8)
    return photo.repeat(scale, axis=0).repeat(scale, axis=1)


def _as_decoded(photo: Array) -> list[Array]:
    """Return the photo writable, and read-only as Pillow gives it: numba tells the two apart."""
    return [photo, np.frombuffer(photo.tobytes(), photo.dtype).reshape(photo.shape)]


def _photos() -> list[Array]:
    return [*_as_decoded(_photo()), *_as_decoded(_photo()[..., 0].copy())]


def _deep_images() -> list[Array]:
    """Return the photo in the common deep types and numbers of bands."""
    photo = _photo()
    measured = photo * 50.0 + np.random.default_rng(0).random(photo.shape) * 50
    kinds = product(("uint16", "float32"), (1, 3, 4, 6))
    return [
        *(measured.take(np.arange(bands) % 3, axis=2).astype(kind) for kind, bands in kinds),
        photo * np.uint16(257),
        photo / np.float32(255),
        measured[..., 0].astype(np.int16) - 999,
        measured[..., 0].copy(),
    ]


def _points() -> Array:
    rng = np.random.default_rng(0)
    return rng.normal(size=(60, 5)) + 9 * rng.integers(0, 2, (60, 1))


def _regions() -> None:
    from segshift.metrics._boundaries import score_levels

    for image in *_photos(), *_deep_images():
        segshift.segment(image).table()
        segshift.segment(image, mask=_PHOTO_MASK, segment_area=100)
    for large in _as_decoded(_photo(10)):
        result = segshift.segment(large, segments=3, min_size=9)
        result.shapes(simplify=1)
        segshift.segment(large, segment_area=500).shapes("coco")
    for image in _photos():
        segshift.segment(image, bandwidth="auto")
    for kind in np.uint8, np.uint16:
        labels = result.labels.astype(kind)
        score_levels([labels], [np.roll(labels, 1, axis=1)], boundaries=True)


def _seekers() -> None:
    points = _points()
    for algo, axes in product([one for one in SEEKERS if one not in GRID_SEEKERS], (2, 5)):
        segshift.cluster(points[:, :axes], algo=algo, bandwidth=2)
    segshift.cluster(points, algo="meanshift", bandwidth=2, adaptive_weights=True)
    segshift.cluster(points, algo="medoidshift", bandwidth=2, metric="cityblock")
    segshift.cluster(points, algo="balloon")
    for axes in 2, 3:
        segshift.cluster(np.random.default_rng(0).normal(size=(2**19, axes)), bandwidth=1)


def _colours() -> None:
    tidied: dict[str, Any] = {"mask": _PHOTO_MASK, "connected": True, "min_size": 9}
    for image, features in [
        *product(_photos(), FEATURES),
        *product(_deep_images(), ("rgb", "rgbxy")),
    ]:
        segshift.segment(image, algo="gridshift", features=features)
        segshift.segment(image, algo="gridshift", features=features, **tidied)


def _tracking() -> None:
    from segshift.applications._groups import GROUP_BANDWIDTH, find_groups, signature
    from segshift.applications._keyframes import DEFAULT_WINDOW, KeyFrameSelector
    from segshift.tracking._methods import ALGORITHMS

    for algo in ALGORITHMS:
        warm_up_tracker(algo, masks=False)
    warm_up_tracker("fused", masks=True)
    warm_up_linker("moving")
    for large in _as_decoded(_photo(10)):
        segshift.cut(large, (140, 40, 170, 160), keep=[(220, 120)]).shapes()
    frames, selector = [_photo(), ~_photo(), _photo() // 2], KeyFrameSelector(0.4, DEFAULT_WINDOW)
    for frame in frames:
        selector.update(frame)
    selector.finish()
    find_groups(np.array([signature(frame) for frame in frames * 2]), GROUP_BANDWIDTH)


def _objects() -> None:
    for image in *_photos(), *_deep_images():
        segshift.segment(image, algo="objects").table()
        segshift.segment(image, algo="objects", diameter=40)
    for algo in "objects", "gridshift":
        segshift.segment(np.array(_deep_images()[:1] * 8), algo=algo, volume=True).table()
    from segshift.training._targets import vote_targets

    vote_targets(_PHOTO_MASK.astype(np.int32), _PHOTO_MASK, _PHOTO_MASK)


def _bandwidths() -> None:
    points = _points()
    for axes in range(1, 5):
        segshift.cluster(points[:, :axes])
    for algo in GRID_SEEKERS:
        segshift.cluster(points, algo=algo)
    segshift.select_bandwidth(points, method="stability")
    for photo in _as_decoded(_photo()):
        for algo in SEEKERS:
            segshift.segment(photo, algo=algo, bandwidth=0.5)
        segshift.segment(photo, algo="quickshift", features="labxy", spatial_bandwidth=2)
        segshift.segment(photo, algo="balloon")
    segshift.segment(_photo(10), algo="meanshift")


def _shifting() -> None:
    from segshift.modes._gridshift import warm_up_shifts

    warm_up_shifts()


def _neighbours() -> None:
    from segshift.modes._cell_table import DenseTable, dense_neighbours

    table = DenseTable.of([0.0] * 3, [5] * 3, 1)
    dense_neighbours(table, np.zeros((0, 3)), 0, *np.zeros((2, 1), np.uint32))


def _merging() -> None:
    from segshift.segmentation._merging import build_graph, fitted_model, merge
    from segshift.segmentation._superpixels import Cues

    cues = Cues(np.zeros((4, 4), np.float32), np.zeros((1, 1, 8), np.float32))
    superpixels = np.arange(1, 17, dtype=np.int32).reshape(4, 4)
    merge(build_graph(superpixels, np.zeros((3, 4, 4), np.float32), cues), fitted_model())


def _enlarging() -> None:
    from segshift.segmentation._labels import Partition
    from segshift.segmentation._superpixels import enlarge

    small = Partition(np.array([[1, 2]], np.int32), np.ones(2), np.zeros((2, 3)))
    enlarge(small, np.zeros((2, 4, 3), np.uint8), None, 5)


def _filtering() -> None:
    from segshift.tracking._features import BLOCKS, CHANNELS, Pose, Window
    from segshift.tracking._filter import CorrelationFilter, strongest_mode

    spectra = np.ones((CHANNELS, BLOCKS * (BLOCKS // 2 + 1)), np.complex64)
    CorrelationFilter(Window(Pose(0, 0, 9, 9)), spectra).respond(spectra)
    strongest_mode(np.ones((BLOCKS, BLOCKS), np.float32))


WARM_UPS = {
    one.__name__.removeprefix("_"): one
    for one in (
        *(_regions, _seekers, _colours, _tracking, _objects, _bandwidths),
        *(_shifting, _neighbours, _merging, _enlarging, _filtering),
    )
}
