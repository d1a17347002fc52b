"""`segshift evaluate`: its table of scores."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from segshift._errors import counted
from segshift.cli._console import Console, emit


class ScoreTable:
    """Printed a row at a time. `widths` has each measure's, under its name among the scores."""

    def __init__(self, console: Console, widths: Mapping[str, int], last_column: str) -> None:
        self._console, self._widths = console, widths
        header = "".join(f"{name:>{width}}  " for name, width in widths.items()) + last_column
        self._unprinted = [] if console.as_json else [header]

    def add(self, name: str, about: dict[str, object], scores: object) -> None:
        """The scores are attributes or a dict, whose other items go into the JSON too."""
        if self._unprinted:
            emit(self._unprinted.pop())
        values = (
            scores
            if isinstance(scores, dict)
            else {one: getattr(scores, one) for one in self._widths}
        )
        cells = "".join(
            f"{values[one]:{width}{'d' if type(values[one]) is int else '.5f'}}  "
            for one, width in self._widths.items()
        )
        self._console.report(about | values, cells + name)

    def close(
        self,
        noun: str,
        pool: Callable[[Any], object],
        scores: Sequence[object],
        failed: int,
        title: str = "overall",
    ) -> None:
        if scores:
            name = f"{title} ({counted(len(scores), noun)}" + f", {failed} left out" * bool(failed)
            self.add(f"{name})", {f"{noun}s": len(scores), "failed": failed}, pool(scores))
