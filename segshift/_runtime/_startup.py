"""The start of a command: when it was, and keeping the garbage collector out of its way.

Loading numba makes many objects that live to the end, so searching them for cycles is wasted time.
"""

import gc
import time

_BEGAN = time.perf_counter()  # the command imports this module first


def seconds_running() -> float:
    return time.perf_counter() - _BEGAN


def pause_collection() -> None:
    gc.disable()


def finish_startup() -> None:
    """Exempt what exists by now, and collect the rest as usual. Later calls do nothing."""
    if not gc.isenabled():
        gc.freeze()
        gc.enable()
