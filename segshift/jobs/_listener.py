"""How a job says what it notices on its way, without printing."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path

from segshift.io._files import Address

Subject = Path | Address


class Listener:
    """This one hears nothing; the command line's prints.

    Attributes:
        subject: The file that an error raised now would be about. The job keeps it up to date.
    """

    subject: Subject = Path()

    def say(self, message: str) -> None:
        """A note or a warning."""

    def note(self, path: Subject, notes: Sequence[str]) -> None:
        """Sentences that follow the name of a file."""

    def failed(self, path: Subject, error: Exception) -> None:
        """One input failed, and the job goes on with the others."""

    def ready(self) -> None:
        """The start-up is over, and the long part begins."""

    def finishing(self, stop: Callable[[], None]) -> AbstractContextManager[None]:
        """Meanwhile a first Ctrl-C calls `stop`, and lets the job finish its files."""
        return nullcontext()

    def progress(
        self, description: str, total: int | None
    ) -> AbstractContextManager[Callable[[], None]]:
        """Yields the function to call after each step."""
        return nullcontext(lambda: None)
