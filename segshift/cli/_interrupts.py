"""Answering Ctrl-C at once, whatever the main thread is doing.

Python raises KeyboardInterrupt only between bytecodes, so not during a kernel, a decoder or the
compiler. Those release the GIL, which lets a thread of its own wait for the signal.
"""

import os
import signal
import sys
import threading
from contextlib import suppress

from segshift.io._writing import abandon_unfinished

_RESTORE_TERMINAL = b"\r\x1b[2K\x1b[?25h"  # clears a progress bar's line, and shows the cursor


def stop_promptly_on_signals() -> None:
    """Call it before any other thread starts: they inherit which signals are blocked."""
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
        received = signal.sigwait(watched)
        signal.pthread_sigmask(signal.SIG_UNBLOCK, watched)
        abandon_unfinished()
        with suppress(OSError):
            os.write(2, _RESTORE_TERMINAL * os.isatty(2) + b"Interrupted.\n")
        signal.raise_signal(received)  # unlike an exit status, this stops a shell's loop too

    threading.Thread(target=watch, daemon=True).start()
