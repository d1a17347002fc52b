"""Time this process, find its memory limit, and pause its garbage collector during start-up.

Loading numba makes many objects that live to the end, so searching them for cycles is wasted time.
"""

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
    """Resume garbage collection, exempting the objects that exist now. Later calls do nothing."""
    if not gc.isenabled():
        gc.freeze()
        gc.enable()


def memory_limit() -> float:
    """Return the least of the machine's bytes, its container's and `ulimit -v`, or infinity."""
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
