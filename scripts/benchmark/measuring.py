"""Timing calls, commands and processes."""

import contextlib
import io
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from segshift.cli._app import run

ROOT = Path(__file__).resolve().parents[2]
# A process reports its own peak: that in its resource usage starts from its parent's size.
REPORT_PEAK = (
    "import atexit, os; "
    "atexit.register(lambda: os.write(1, open('/proc/self/status', 'rb').read()))\n"
)
SEGSHIFT = REPORT_PEAK + "from segshift.cli import main; main()"


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def median_seconds(rivals: Sequence[Callable[[], object]], rounds: int) -> list[float]:
    """Each rival's median time, after one round to warm up."""
    times = [[seconds(work) for work in rivals] for _ in range(rounds + 1)]
    return list(np.median(times[1:], axis=0))


def process(
    folder: str, *arguments: object, **variables: str
) -> Callable[[], subprocess.CompletedProcess]:
    options = {"cwd": folder, "env": os.environ | variables, "check": True, "capture_output": True}
    return partial(subprocess.run, [sys.executable, *map(str, arguments)], **options)


def quiet_run(*arguments: object) -> None:
    """A command, in this process."""
    with (
        contextlib.redirect_stdout(io.StringIO()),
        contextlib.redirect_stderr(io.StringIO()),
        contextlib.suppress(SystemExit),
    ):
        run([*map(str, arguments)])


def measured_run(*arguments: object) -> tuple[float, int]:
    """A command's seconds and peak resident bytes. Needs Linux."""
    return measured(process(os.curdir, "-c", SEGSHIFT, *arguments))


def measured(run: Callable[[], subprocess.CompletedProcess]) -> tuple[float, int]:
    """The seconds and peak resident bytes of a process that begins with `REPORT_PEAK`."""
    start = time.perf_counter()
    status = run().stdout
    return time.perf_counter() - start, 1024 * int(status.split(b"VmHWM:")[1].split()[0])


@contextlib.contextmanager
def source_of(commit: str) -> Iterator[str]:
    """A folder with the package of an earlier commit, for PYTHONPATH."""
    with tempfile.TemporaryDirectory() as folder:
        archive = Path(folder, "release.tar")
        subprocess.run(
            ["git", "-C", ROOT, "archive", "-o", archive, commit, "segshift"], check=True
        )
        with tarfile.open(archive) as packed:
            packed.extractall(folder, filter="data")
        yield folder
