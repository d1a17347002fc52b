"""What every evaluation does: score each result against its truth, past any that fail."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Generic, NamedTuple, TypeVar

from segshift._errors import FAILURES, bare
from segshift._runtime._parallel import Threads
from segshift.io._image_writer import write_plot
from segshift.jobs._listener import Listener

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_AHEAD = 8  # pairs for each thread
_Side = TypeVar("_Side")
_Score = TypeVar("_Score")


class Pair(NamedTuple, Generic[_Side]):
    name: str
    about: dict[str, object]  # for its record, beginning with `input` and `truth`
    found: _Side
    true: _Side


class Pairing(NamedTuple, Generic[_Side]):
    pairs: list[Pair[_Side]]
    problems: list[tuple[Path, Exception]]  # a file that is left over, and why


class Totals(NamedTuple, Generic[_Score]):
    scores: Sequence[_Score]
    failed: int


def score_all(
    pair_up: Callable[[], Pairing[_Side]],
    score: Callable[[_Side, _Side], _Score],
    on_scored: Callable[[str, dict[str, object], _Score], None],
    listener: Listener,
    threads: int = 1,
) -> Totals[_Score]:
    """`on_scored` hears of the pairs in order, and may still refuse one."""

    def attempt(pair: Pair[_Side]) -> _Score | Exception:
        try:
            return score(pair.found, pair.true)
        except FAILURES as error:
            return bare(error)

    listener.ready()
    try:
        pairs, problems = pair_up()
    except OSError as error:
        pairs, problems = [], [(Path(error.filename), error)]
    for problem in problems:
        listener.failed(*problem)
    scores = []
    with listener.progress("Scoring", len(pairs)) as advance:
        outcomes = Threads(threads).map(attempt, pairs, _AHEAD)
        for (name, about, *_), outcome in zip(pairs, outcomes, strict=True):
            try:
                if isinstance(outcome, Exception):
                    raise outcome
                on_scored(name, about, outcome)
                scores.append(outcome)
            except FAILURES as error:
                listener.failed(Path(str(about["input"])), error)
            advance()
    return Totals(scores, len(problems) + len(pairs) - len(scores))


def save_plot(path: Path, figure: "Figure", listener: Listener) -> None:
    """The scores are still worth having if it fails."""
    try:
        write_plot(path, figure)
    except OSError as error:
        listener.failed(path, error)
