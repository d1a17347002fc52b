"""Declare the options of `compile`, and report where the compiled code is kept."""

import time
from pathlib import Path

from segshift._errors import InputError
from segshift._runtime._jit import cache_folder
from segshift.cli._console import running
from segshift.cli._options import JsonFlag, Threads


def compile(threads: Threads = None, as_json: JsonFlag = False) -> None:
    """Compile everything now, so that no later run has to.

    For a container image or a cluster's workers. The code is for this kind of processor.

    \b
    Examples:
      segshift compile
      NUMBA_CACHE_DIR=/opt/kernels segshift compile
    """
    from segshift.jobs._compile import FULL, compile_all

    start, folder = time.perf_counter(), cache_folder()
    with running(Path("compile"), as_json, has_kernels=False) as console:
        if folder is None:
            raise InputError(
                "Compiled code cannot be kept. Set NUMBA_CACHE_DIR to a folder that is writable, "
                "and leave NUMBA_DISABLE_JIT unset."
            )

        def report(name: str, failure: str | None) -> None:
            if failure:
                console.error(f"Compiling for {name} failed: {failure}")
            advance()

        with console.progress("Compiling", len(FULL)) as advance:
            compile_all(report)
        if not console.has_failed:
            seconds = time.perf_counter() - start
            record = {"cache": folder, "seconds": round(seconds, 3)}
            console.report(record, f"Compiled in {seconds:.0f} s; the code is kept in {folder}")
