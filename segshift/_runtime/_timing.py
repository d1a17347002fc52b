"""Time an algorithm without its one-off costs: compiling, importing and loading networks."""

import builtins
import time
from collections.abc import Callable, Iterator
from contextlib import ContextDecorator, contextmanager
from threading import local
from typing import Any, TypeVar

_Result = TypeVar("_Result")


class _OneOffClock(ContextDecorator):
    """This clock runs while any thread pays a one-off cost, for which the others may be waiting."""

    def __init__(self) -> None:
        self._holders: list[None] = []  # a list counts atomically; a lock could hang after a fork
        self._since = self._earlier = 0.0

    def seconds(self) -> float:
        return self._earlier + (time.perf_counter() - self._since if self._holders else 0)

    def __enter__(self) -> None:
        if not self._holders:
            self._since = time.perf_counter()
        self._holders.append(None)

    def __exit__(self, *_: object) -> None:
        if len(self._holders) == 1:
            self._earlier = self.seconds()
        del self._holders[-1:]


class _ThisThread(local):
    is_timed = False


one_off = _OneOffClock()  # for a `with` block or as a decorator
_this_thread = _ThisThread()


def timed(
    work: Callable[[], _Result], clock: Callable[[], float] = time.perf_counter
) -> tuple[_Result, float]:
    """Return what `work` returns, and its seconds apart from those that are `one_off`."""
    before, _this_thread.is_timed = _this_thread.is_timed, True
    try:
        start = clock() - one_off.seconds()
        result = work()
        return result, max(clock() - one_off.seconds() - start, 0.0)
    finally:
        _this_thread.is_timed = before


@contextmanager
def imports_as_one_off() -> Iterator[None]:
    """Leave the imports within timed work out of its time. Only the command's process does this."""
    usual = builtins.__import__

    def untimed_import(*arguments: Any, **named: Any) -> Any:
        if not _this_thread.is_timed:
            return usual(*arguments, **named)
        _this_thread.is_timed = False  # so the imports within this one go straight through
        try:
            with one_off:
                return usual(*arguments, **named)
        finally:
            _this_thread.is_timed = True

    builtins.__import__ = untimed_import
    try:
        yield
    finally:
        builtins.__import__ = usual
