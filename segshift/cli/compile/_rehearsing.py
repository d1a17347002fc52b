"""What one of the other processes does."""

import gc
import os
import shutil
import tempfile
import threading
from collections.abc import Sequence
from contextlib import chdir
from functools import partial

from segshift._runtime._parallel import with_share
from segshift.cli.compile._stages import STAGES


def main(names: Sequence[str]) -> None:
    gc.disable()  # the compiler makes many objects, and the process is short
    folder = tempfile.mkdtemp(prefix="segshift-compile-")
    # On Windows, loading SciPy's BLAS looks at stdin, and hangs while a thread is reading that.
    lifeline = os.dup(0)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)

    def end_with_parent() -> None:
        os.read(lifeline, 1)
        shutil.rmtree(folder, ignore_errors=True)
        os._exit(1)

    threading.Thread(target=end_with_parent, daemon=True).start()
    try:
        with chdir(folder):
            for name in names:
                with_share(1, STAGES.get(name) or partial(_rehearse, name))
    finally:
        shutil.rmtree(folder, ignore_errors=True)
    os._exit(0)  # spares freeing all that the compiler made


def _rehearse(name: str) -> None:
    from segshift.cli._app import run
    from segshift.cli.compile._inputs import write_inputs
    from segshift.cli.compile._rehearsals import REHEARSALS

    write_inputs()
    for command in REHEARSALS[name]:
        try:
            run(command.split())
        except SystemExit as stop:
            if stop.code:
                raise
