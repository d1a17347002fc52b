"""This internal package holds the command line, and is the only one that prints.

Each command's file declares its options and imports the heavy libraries only when it runs.
"""

import sys

from segshift._runtime._process import finish_startup, pause_collection
from segshift.cli._interrupts import pass_on_signal, stop_promptly_on_signals


def main() -> None:
    stop_promptly_on_signals()
    pause_collection()
    from segshift.cli._app import run

    try:
        run(sys.argv[1:])
    finally:
        finish_startup()
        pass_on_signal()
