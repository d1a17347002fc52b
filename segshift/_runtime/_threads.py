"""Working through the parts of a job on every core.

The parts depend on the data alone, so the number of threads never changes a result. Plain threads
around GIL-free kernels, unlike numba's own pool, are safe after a fork and when nested.
"""

import os
import sys
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from functools import lru_cache
from threading import Thread, local
from typing import TypeVar

from segshift._errors import require_whole

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")

_THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "OPENCV_FOR_THREADS_NUM",
)
_cap: int | None = None
_this_thread = local()


def set_threads(threads: int) -> None:
    """Use at most this many threads at once in this process, BLAS and OpenCV included.

    The default is one for each core. Results do not depend on it.
    """
    from threadpoolctl import threadpool_limits

    global _cap
    require_whole("threads", threads, least=1)
    _cap = min(int(threads), _cores())
    if cv2 := sys.modules.get("cv2"):  # not loaded for this alone: on macOS it clashes with PyAV
        cv2.setNumThreads(_cap)
    threadpool_limits(_cap)
    os.environ.update(dict.fromkeys(_THREAD_VARIABLES, str(_cap)))  # for what loads later


def thread_count() -> int:
    """How many threads the calling one may put to work, itself included."""
    return getattr(_this_thread, "share", None) or _cap or _cores()


def with_share(threads: int, work: Callable[..., _Result], *arguments: object) -> _Result:
    """Call `work` as one of several jobs that run at once, each with a share of the threads."""
    before, _this_thread.share = getattr(_this_thread, "share", None), threads
    try:
        return work(*arguments)
    finally:
        _this_thread.share = before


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

    threads = min(thread_count(), len(items))
    helpers = [_pool(os.getpid()).submit(drain) for _ in range(threads - 1)]
    drain()
    for helper in helpers:
        if not helper.cancel():
            helper.result()
    return [results[place] for place in range(len(items))]


def interruptibly(work: Callable[[], _Result]) -> _Result:
    """For one long call into compiled code: Ctrl-C returns at once, and leaves it to run out."""
    outcome: Future[_Result] = Future()

    def run() -> None:
        try:
            outcome.set_result(work())
        except Exception as error:
            outcome.set_exception(error)

    Thread(target=run, daemon=True).start()
    return outcome.result()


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
