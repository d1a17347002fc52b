"""Progress bars, which show only in a terminal."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from threading import Lock
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rich.progress import Progress


class Bars:
    """Several can be shown at once, from any threads."""

    def __init__(self) -> None:
        self._display: Progress | None = None
        self._changing = Lock()

    @contextmanager
    def shown(
        self, description: str, total: int | None, done: int = 0
    ) -> Iterator[Callable[[], None]]:
        """A function that advances the bar."""
        if total == 1 or not sys.stderr.isatty():
            yield lambda: None
            return
        with self._changing:
            self._display = display = self._display or _new_display()
            task = display.add_task(description, total=total, completed=done)
            display.start()
        try:
            yield lambda: display.advance(task)
        finally:
            with self._changing:
                if len(display.tasks) == 1:
                    display.stop()
                    self._display = None
                display.remove_task(task)


def _new_display() -> "Progress":
    import rich.console
    from rich.progress import MofNCompleteColumn, Progress

    columns = *Progress.get_default_columns(), MofNCompleteColumn()
    console = rich.console.Console(
        stderr=True, soft_wrap=True, markup=False, highlight=False, emoji=False
    )
    # Results must reach stdout itself, unless that is the terminal that the bar is drawn on.
    return Progress(*columns, console=console, transient=True, redirect_stdout=sys.stdout.isatty())
