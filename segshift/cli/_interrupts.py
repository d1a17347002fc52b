"""Answer Ctrl-C at once, whatever the main thread is doing.

Python raises KeyboardInterrupt only between bytecodes, so not during a kernel, a decoder or the
compiler. Those release the GIL, which lets a thread of its own wait for the signal.
"""

import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from segshift.io._files import abandon_unfinished

_RESTORE_TERMINAL = b"\r\x1b[2K\x1b[?25h"  # clears a progress bar's line, and shows the cursor
_stops: list[Callable[[], None]] = []  # what the next signal calls, rather than end the process
_deferred: list[int] = []


def stop_promptly_on_signals() -> None:
    """Watch for signals. Call this before other threads start, as they inherit the signal mask."""
    if sys.platform == "win32":
        signal.signal(signal.SIGINT, signal.SIG_DFL)
        return
    # nohup and background jobs ask for some to be ignored.
    endings = signal.SIGINT, signal.SIGTERM, signal.SIGHUP
    watched = {one for one in endings if signal.getsignal(one) != signal.SIG_IGN}
    for one in watched:
        signal.signal(one, signal.SIG_DFL)
    signal.pthread_sigmask(signal.SIG_BLOCK, watched)

    def watch() -> None:
        while _defer(received := signal.sigwait(watched)):
            pass
        signal.pthread_sigmask(signal.SIG_UNBLOCK, watched)
        abandon_unfinished()
        with suppress(OSError):
            os.write(2, _RESTORE_TERMINAL * os.isatty(2) + b"Interrupted.\n")
        signal.raise_signal(received)  # unlike an exit status, this stops a shell's loop too

    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def finishing(stop: Callable[[], None]) -> Iterator[None]:
    """Let an endless job finish: the first signal calls `stop`, and a second ends the process."""
    _stops.append(stop)
    if sys.platform == "win32":

        def on_ctrl_c(received: int, _: object) -> None:
            signal.signal(received, signal.SIG_DFL)
            _defer(received)

        signal.signal(signal.SIGINT, on_ctrl_c)
    try:
        yield
    finally:
        _stops.clear()


def _defer(received: int) -> bool:
    with suppress(IndexError):
        stop = _stops.pop()
        _deferred.append(received)
        stop()
        return True
    return False


def pass_on_signal() -> None:
    """End the process as a deferred signal would have, if there was one."""
    for received in _deferred:
        abandon_unfinished()
        if sys.platform != "win32":
            signal.pthread_sigmask(signal.SIG_UNBLOCK, [received])
        signal.raise_signal(received)
