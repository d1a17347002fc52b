"""What each second way of doing one thing gains over the general way, which could replace it."""

import sys
import tempfile
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import patch

import numpy as np
from common import enlarged, print_header, print_row, val_images
from measuring import median_seconds, process, seconds

import segshift
from segshift._runtime._parallel import Threads, in_parallel, thread_count

WITHOUT_HELPERS = (
    "from segshift.jobs._compile import LATE_STAGES; LATE_STAGES.clear(); "
    "from segshift.cli import main; main()"
)
WITHOUT_STAND_INS = (
    "from segshift._runtime import _jit; import contextlib; "
    "_jit.without_numba = contextlib.nullcontext; from segshift.cli import main; main()"
)


def gains(data: Path) -> None:
    images = [segshift.read_image(path).pixels for path in val_images(data)[:20]]
    large, points = enlarged(images[0], 1e6), np.random.default_rng(0).normal(size=(5 * 10**6, 3))

    def gridshift(features: str) -> None:
        for image in images:
            segshift.segment(image, algo="gridshift", features=features)

    rgb, rgbxy = partial(gridshift, "rgb"), partial(gridshift, "rgbxy")
    megapixel = partial(segshift.segment, large, algo="gridshift")
    cluster = partial(segshift.cluster, points, bandwidth=0.2)
    megapixel()
    as_workers = {
        f"{name.removeprefix('segshift.')}.in_parallel": _by_workers
        for name, module in sys.modules.items()
        if name.startswith("segshift.") and vars(module).get("in_parallel") is in_parallel
    }
    print_header("Second version", "In place of", "Job", "Times as fast")
    for second, first, job, work, changes in [
        (
            "Binning 8-bit pixels in packed words",
            "an array of cells",
            "gridshift, BSDS500",
            rgb,
            {"segmentation._binning._MOST_PACKED_CHANNELS": 0},
        ),
        (
            "Binning pixels in an array of cells",
            "hashing them as points",
            "The same, rgbxy",
            rgbxy,
            {"segmentation._binning._LOOKUP_CELLS": 0},
        ),
        (
            "Binning many points in an array of cells",
            "hashing",
            "5 million points",
            cluster,
            {"modes._cells._DENSE_POINTS": 2**62},
        ),
        (
            "The dense cell table",
            "the sparse one",
            "gridshift, BSDS500",
            rgb,
            {"modes._cell_table._DENSE_ENTRIES": 0},
        ),
        (
            "The nested cell table",
            "the sparse one",
            "The same, rgbxy",
            rgbxy,
            {"modes._cell_table._NESTED_ENTRIES": 0},
        ),
        (
            "Sweeping its blocks",
            "lists of neighbours",
            "The same, rgbxy",
            rgbxy,
            {"modes._gridshift._Blocks": SimpleNamespace(of=lambda table, cells: None)},
        ),
        ("`in_parallel`", "`Threads.map`", "gridshift, 1 megapixel", megapixel, as_workers),
    ]:
        ours, general = median_seconds([work, partial(_changed, changes, work)], 15)
        print_row(second, first, job, f"{general / ours:.2f}")
    ways = ("-m", "segshift"), ("-c", WITHOUT_HELPERS)
    ours, general = np.median([[_first_run(data, *way) for way in ways] for _ in range(3)], axis=0)
    row = "Warming up late stages on spare cores", "compiling in turn", "A first `segment`"
    print_row(*row, f"{general / ours:.2f}")
    with tempfile.TemporaryDirectory() as folder:
        command = "segment", val_images(data)[1], "--algo=gridshift"
        ways = ("-m", "segshift"), ("-c", WITHOUT_STAND_INS)
        ours, general = median_seconds([process(folder, *way, *command) for way in ways], 15)
    row = (
        "Stand-ins in NumPy and Python",
        "loading compiled kernels",
        "A later `segment --algo gridshift`",
    )
    print_row(*row, f"{general / ours:.2f}")


def _by_workers(work: Callable, items: list) -> list:
    return list(Threads(thread_count()).map(work, items, len(items)))


def _changed(changes: dict[str, object], work: Callable[[], object]) -> None:
    with ExitStack() as stack:
        for name, value in changes.items():
            module, attribute = f"segshift.{name}".rsplit(".", 1)
            stack.enter_context(patch.object(sys.modules[module], attribute, value))
        work()


def _first_run(data: Path, *way: str) -> float:
    with tempfile.TemporaryDirectory() as folder:
        return seconds(
            process(folder, *way, "segment", val_images(data)[0], NUMBA_CACHE_DIR=folder)
        )
