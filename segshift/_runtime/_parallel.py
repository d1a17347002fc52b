"""Work on every core: map over items, read ahead and write behind, and report progress.

The parts of a job depend on the data alone, so the number of threads never changes a result. Plain
threads around GIL-free kernels, unlike numba's own pool, are safe after a fork and when nested.

The kernels keep an image of BSDS500's size on one thread, since waking a second costs about what it
saves.
"""

import os
import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import lru_cache, partial
from itertools import islice
from operator import length_hint
from threading import Thread, local
from typing import Any, NamedTuple, ParamSpec, Protocol, TypeVar

from segshift._errors import FAILURES, OptionError
from segshift._options import require_whole

# Given a description and a number of steps, it yields the function to call after each.
Progress = Callable[[str, int], AbstractContextManager[Callable[[], None]]]

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
_Given = ParamSpec("_Given")

_THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "OPENCV_FOR_THREADS_NUM",
)
_cap: int | None = None
_this_thread = local()

_QUEUE_DEPTH = 4  # items in flight: enough to even out the pace, and a bound on memory


def no_progress(description: str, total: int) -> AbstractContextManager[Callable[[], None]]:
    """Report no progress. It is the `Progress` of callers that show none."""
    return nullcontext(lambda: None)


def set_threads(threads: int) -> None:
    """Use at most this many threads at once in this process, BLAS and OpenCV included.

    The default is one for each core. Results do not depend on it.

    Examples:
        >>> import os, segshift
        >>> segshift.set_threads(os.cpu_count())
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
    """Return how many threads the calling one may put to work, itself included."""
    return getattr(_this_thread, "share", None) or _cap or _cores()


def with_share(threads: int, work: Callable[..., _Result], *arguments: object) -> _Result:
    """Call `work` as one of several jobs that run at once, each with a share of the threads."""
    before, _this_thread.share = getattr(_this_thread, "share", None), threads
    try:
        return work(*arguments)
    finally:
        _this_thread.share = before


def spans(count: int, step: int) -> list[slice]:
    """Return the slices that divide `range(count)` into parts of `step`."""
    return [slice(start, min(start + step, count)) for start in range(0, count, step)]


def in_parallel(work: Callable[[_Item], _Result], items: Sequence[_Item]) -> list[_Result]:
    """Return the result of `work` for each item, in order.

    The caller works too, and helpers join in as they wake, so a short job never waits for one.
    """
    if len(items) == 1:
        return [work(items[0])]
    waiting = deque(range(len(items)))
    results: dict[int, _Result] = {}

    def drain() -> None:
        try:
            while (index := _take(waiting)) is not None:
                results[index] = work(items[index])
        finally:
            waiting.clear()  # an error or Ctrl-C stops the other threads too

    threads = min(thread_count(), len(items))
    helpers = [_pool(os.getpid()).submit(drain) for _ in range(threads - 1)]
    drain()
    for helper in helpers:
        if not helper.cancel():
            helper.result()
    return [results[index] for index in range(len(items))]


def interruptibly(work: Callable[[], _Result]) -> _Result:
    """Return the result of a long compiled call. Ctrl-C raises at once, while the call runs on."""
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
    """Return the process's thread pool. A forked one inherits no threads, so it gets a new pool."""
    return ThreadPoolExecutor(_cores(), thread_name_prefix="segshift")


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class ClusterError(Exception):
    """The cluster cannot be used, whatever the input. The message says why."""


class Workers(Protocol):
    def map(
        self, work: Callable[[_Item], _Result], items: Sequence[_Item], ahead: int
    ) -> Iterator[_Result]:
        """Yield `work` of each item, in order. Each worker holds up to `ahead` results."""


class Threads(NamedTuple):
    jobs: int

    def map(
        self, work: Callable[[_Item], _Result], items: Iterable[_Item], ahead: int
    ) -> Iterator[_Result]:
        jobs = min(self.jobs, length_hint(items, self.jobs))
        if jobs <= 1:
            yield from map(work, items)
            return
        pool = ThreadPoolExecutor(jobs)
        start = partial(pool.submit, with_share, max(thread_count() // jobs, 1), work)
        try:
            for future in started_ahead(start, items, jobs * ahead):
                yield future.result()
        finally:
            pool.shutdown(cancel_futures=True)


class Each(NamedTuple):
    """A mapper applies work to images, pages or tiles, with a progress bar for each pass."""

    workers: Workers
    progress: Progress = no_progress
    ahead: int = 2  # results that each worker may hold before their turn

    def __call__(
        self, description: str, work: Callable[[_Item], _Result], items: Sequence[_Item]
    ) -> Iterator[_Result]:
        with self.progress(description, len(items)) as advance:
            for result in self.workers.map(work, items, self.ahead):
                advance()
                yield result


def attempt(work: Callable[[_Item], _Result], item: _Item) -> _Result | Exception:
    """Return what `work` gives for the item, or an error that need not stop the other items."""
    try:
        return work(item)
    except (*FAILURES, OptionError) as error:  # an option can be wrong for one image alone
        # Its frames would keep an image in memory until the error is reported.
        error.__cause__ = error.__context__ = None
        return error.with_traceback(None)


def started_ahead(
    start: Callable[[_Item], Any], items: Iterable[_Item], most: int
) -> Iterator[Any]:
    """Yield each item's future, in order, with at most `most` others started."""
    futures = map(start, items)
    pending = deque(islice(futures, most))
    while pending:
        pending.extend(islice(futures, 1))
        yield pending.popleft()


@contextmanager
def read_ahead(items: Iterator[_Item]) -> Iterator[Iterator[_Item]]:
    """Yield an iterator that prefetches the items, none of which may be None, on another thread.

    An error is raised in its place among them.
    """
    if thread_count() == 1:
        yield items
        return

    def in_order() -> Iterator[_Item]:
        pending = deque(worker.submit(next, items, None) for _ in range(_QUEUE_DEPTH))
        while (item := pending.popleft().result()) is not None:
            pending.append(worker.submit(next, items, None))
            yield item

    worker = ThreadPoolExecutor(1)
    try:
        yield in_order()
    finally:
        worker.shutdown(cancel_futures=True)


@contextmanager
def write_behind(write: Callable[_Given, None]) -> Iterator[Callable[_Given, None]]:
    """Yield a `write` that returns at once. Its error is raised by a later call, or at the end."""
    if thread_count() == 1:
        yield write
        return
    pending: deque[Future[None]] = deque()

    def submit(*items: _Given.args, **named: _Given.kwargs) -> None:
        if len(pending) == _QUEUE_DEPTH:
            pending.popleft().result()
        pending.append(worker.submit(write, *items, **named))

    with ThreadPoolExecutor(1) as worker:  # it finishes the queue even if the block fails
        yield submit
        for future in pending:
            future.result()
