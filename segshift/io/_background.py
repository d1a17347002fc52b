"""Reading and writing on threads of their own, a few items apart from the work between them."""

from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import ParamSpec, TypeVar

from segshift._runtime._threads import thread_count

_Item = TypeVar("_Item")
_Given = ParamSpec("_Given")
_DEPTH = 4  # items in flight: enough to even out the pace, and a bound on memory


@contextmanager
def read_ahead(items: Iterator[_Item]) -> Iterator[Iterator[_Item]]:
    """The same items, and any error in its place among them. None of them may be None."""
    if thread_count() == 1:
        yield items
        return

    def in_order() -> Iterator[_Item]:
        pending = deque(worker.submit(next, items, None) for _ in range(_DEPTH))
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
    """A `write` that returns at once. Its error is raised by a later call, or at the end."""
    if thread_count() == 1:
        yield write
        return
    pending: deque[Future[None]] = deque()

    def submit(*items: _Given.args, **named: _Given.kwargs) -> None:
        if len(pending) == _DEPTH:
            pending.popleft().result()
        pending.append(worker.submit(write, *items, **named))

    with ThreadPoolExecutor(1) as worker:  # it finishes the queue even if the block fails
        yield submit
        for future in pending:
            future.result()
