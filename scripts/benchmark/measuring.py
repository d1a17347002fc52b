"""Timing calls, commands and processes."""

import contextlib
import io
import os
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from segshift.cli._app import run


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
    # The process reports its own peak: that in its resource usage starts from this one's size.
    script = (
        "import atexit, os, sys; "
        "atexit.register(lambda: os.write(1, open('/proc/self/status', 'rb').read())); "
        "import segshift.__main__"
    )
    start = time.perf_counter()
    command = [sys.executable, "-c", script, *map(str, arguments)]
    status = subprocess.run(command, check=True, capture_output=True, text=True).stdout
    return time.perf_counter() - start, 1024 * int(status.split("VmHWM:")[1].split()[0])
