"""Other processes that fill the cache of compiled code. One process compiles on one core only."""

import json
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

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
    command = sys.executable, "-P", "-c", _PROGRAM, json.dumps([*map(str, sys.path)]), *names
    pipe = subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=subprocess.DEVNULL, stderr=pipe) as process:
        yield process
