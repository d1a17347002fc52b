"""Other processes that fill the cache of compiled code. One process compiles on one core only."""

import json
import os
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

# With our own search path, they find this very copy of the package.
_PROGRAM = (
    "import json, sys; sys.path[:] = json.loads(sys.argv[1]); "
    "import segshift.cli.compile._rehearsing as child; child.main(sys.argv[2:])"
)


@contextmanager
def rehearsing(names: Sequence[str]) -> Iterator["subprocess.Popen[bytes]"]:
    """A process that goes through these rehearsals or stages, and says on stderr why one failed.

    It ends when its stdin is closed: with this block, or with our process however that ends.
    """
    # It works in a folder of its own, so no path may be relative.
    search = json.dumps([str(Path(one).absolute()) for one in sys.path])
    variables = dict(os.environ)
    if folder := variables.get("NUMBA_CACHE_DIR"):
        variables["NUMBA_CACHE_DIR"] = str(Path(folder).absolute())
    command, pipe = (sys.executable, "-P", "-c", _PROGRAM, search, *names), subprocess.PIPE
    with subprocess.Popen(
        command, stdin=pipe, stdout=subprocess.DEVNULL, stderr=pipe, env=variables
    ) as process:
        yield process
