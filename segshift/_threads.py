"""Working through the parts of a job on every core.

The parts depend on the data alone, so the number of threads never changes a result. Plain threads
around GIL-free kernels, unlike numba's own pool, are safe after a fork and when nested.
"""

import os
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache
from typing import TypeVar

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")


def spans(count: int, step: int) -> list[slice]:
    """`range(count)` in parts of `step`."""
    return [slice(start, min(start + step, count)) for start in range(0, count, step)]


def in_parallel(work: Callable[[_Item], _Result], items: Sequence[_Item]) -> list[_Result]:
    """`work` applied to each item, in order.

    The caller works too, and helpers join in as they wake, so a short job never waits for one.
    """
    if len(items) == 1:
        return [work(items[0])]
    waiting = deque(range(len(items)))
    results: dict[int, _Result] = {}

    def drain() -> None:
        try:
            while (place := _take(waiting)) is not None:
                results[place] = work(items[place])
        finally:
            waiting.clear()  # an error or Ctrl-C stops the other threads too

    helpers = [_pool(os.getpid()).submit(drain) for _ in range(min(_cores(), len(items)) - 1)]
    drain()
    for helper in helpers:
        if not helper.cancel():
            helper.result()
    return [results[place] for place in range(len(items))]


def _take(waiting: deque[int]) -> int | None:
    try:
        return waiting.popleft()
    except IndexError:
        return None


@lru_cache(maxsize=1)
def _pool(process: int) -> ThreadPoolExecutor:
    """Kept between calls; made anew in a forked process, which inherits no threads."""
    return ThreadPoolExecutor(_cores(), thread_name_prefix="segshift")


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
