"""This process: when it began, its garbage collector at the start, and its limit on memory."""

import gc
import math
import os
import sys
import time
from contextlib import suppress
from pathlib import Path

_BEGAN = time.perf_counter()  # the command imports this module first

_CONTAINER_LIMITS = "/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"


def seconds_running() -> float:
    return time.perf_counter() - _BEGAN


def pause_collection() -> None:
    gc.disable()


def finish_startup() -> None:
    """Exempt what exists by now, and collect the rest as usual. Later calls do nothing."""
    if not gc.isenabled():
        gc.freeze()
        gc.enable()


def memory_limit() -> float:
    """The least of the machine's bytes, its container's and `ulimit -v`; infinite if unknown."""
    if sys.platform == "win32":
        return math.inf
    import resource

    limits = [
        os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"),
        resource.getrlimit(resource.RLIMIT_AS)[0],
    ]
    for name in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):  # there is none, or it says "max"
            limits.append(int(Path(name).read_text()))
    return min((limit for limit in limits if limit > 0), default=math.inf)
