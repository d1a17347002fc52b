"""Taking frames from their source as they come, whether or not the work keeps up."""

import time
from collections import deque
from collections.abc import Generator
from contextlib import closing
from threading import Condition, Thread
from typing import Generic, TypeVar

from segshift._errors import InputError

_Item = TypeVar("_Item")
_ROOM = 4  # frames
_SLACK = 0.25  # seconds after its time at which a frame is late
_GLANCE = 0.05  # seconds


def timed_out(seconds: float) -> InputError:
    return InputError(
        f"It timed out: no frame came for {seconds:g} s. For longer, raise `timeout`."
    )


class Relay(Generic[_Item]):
    """Runs a source of (time, item) on a thread, which may be stuck in a read at the exit.

    A live source waits for room only until the oldest item is late by the clock, and then takes
    its place. So a burst loses nothing, and slow work does not fall behind.
    """

    def __init__(
        self,
        source: Generator[tuple[float, _Item], None, None],
        is_live: bool,
        timeout: float | None,
    ) -> None:
        self._is_live, self._timeout = is_live, timeout
        self._waiting: deque[tuple[float, _Item]] = deque(maxlen=_ROOM)
        self._changed = Condition()
        self._clock_offset: float | None = None
        self._error: Exception | None = None
        self._has_ended = self._is_stopped = False
        self._thread = Thread(target=self._fill, args=[source], daemon=True)
        self._thread.start()

    def take(self) -> tuple[float, _Item] | None:
        """None at the end. The source's error comes in its place."""
        start = time.monotonic()
        with self._changed:
            while not (self._waiting or self._has_ended or self._is_stopped):
                if self._timeout and time.monotonic() > start + self._timeout:
                    raise timed_out(self._timeout)
                self._changed.wait(_GLANCE)
            if self._error and not (self._waiting or self._is_stopped):
                raise self._error
            if self._is_stopped or not self._waiting:
                return None
            if self._clock_offset is None:
                self._clock_offset = time.monotonic() - self._waiting[0][0]
            self._changed.notify_all()
            return self._waiting.popleft()

    def stop(self) -> None:
        """Safe in a signal's handler."""
        self._is_stopped = True

    def close(self) -> None:
        self.stop()
        self._thread.join(10 * _GLANCE)

    def _fill(self, source: Generator[tuple[float, _Item], None, None]) -> None:
        try:
            with closing(source):
                for item in source:
                    with self._changed:
                        while len(self._waiting) == _ROOM and not self._may_drop():
                            self._changed.wait(_GLANCE)
                        if self._is_stopped:
                            return
                        self._waiting.append(item)
                        self._changed.notify_all()
        except Exception as error:
            self._error = error
        finally:
            with self._changed:
                self._has_ended = True
                self._changed.notify_all()

    def _may_drop(self) -> bool:
        if not self._is_live or self._clock_offset is None or self._is_stopped:
            return self._is_stopped
        return time.monotonic() > self._clock_offset + self._waiting[0][0] + _SLACK
