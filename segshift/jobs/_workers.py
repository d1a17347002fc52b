"""Deal many inputs out to threads or to a Dask cluster, and go on past those that fail."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TypeVar

from segshift._errors import InputError, UsageError, naming_extra
from segshift._runtime._parallel import Progress, Threads, Workers, attempt, thread_count
from segshift.io._files import remove_leftovers
from segshift.jobs._files import Listener, PathOrAddress

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")

_MOST_JOBS = 1024
_OUTCOMES_AHEAD = 64  # for each worker, so that one slow input does not hold up the others


def threads_for(jobs: int | None) -> Threads:
    """Return the workers for `--jobs`: by default, one for each core."""
    return Threads(min(jobs or thread_count(), _MOST_JOBS))


@contextmanager
def workers_for(
    jobs: int | None,
    scheduler: str | None,
    inputs: Sequence[Path],
    outputs: Sequence[Path],
    listener: Listener,
) -> Iterator[Workers]:
    """Yield threads, or a cluster whose workers can see the inputs and the outputs' folders."""
    if scheduler is None:
        yield threads_for(jobs)
        return
    try:
        from segshift.jobs._dask import connect
    except ImportError:
        raise UsageError(f"--scheduler needs {naming_extra('dask')}") from None

    listener.ready()
    with connect(scheduler) as cluster:
        cluster.require_visible(inputs, outputs)
        yield cluster
    remove_leftovers(outputs)  # of workers that were killed


def outcomes_of(
    description: str,
    work: Callable[[_Item], _Result],
    items: Sequence[_Item],
    workers: Workers,
    progress: Progress,
) -> Iterator[_Result | Exception]:
    """Yield what came of each item, in order: its result, or why it failed."""
    guarded, done = partial(attempt, work), 0
    with progress(description, len(items)) as advance:
        while done < len(items):
            try:
                for outcome in workers.map(guarded, items[done:], _OUTCOMES_AHEAD):
                    yield outcome
                    done += 1
                    advance()
            except InputError as error:  # the next item killed its workers
                yield error
                done += 1
                advance()


class Remarks(Listener):
    """Remarks are kept while an input is worked beside others, and passed on in its turn."""

    def __init__(self) -> None:
        self._kept: list[tuple[PathOrAddress | None, Sequence[str]]] = []

    def say(self, message: str) -> None:
        self._kept.append((None, [message]))

    def note(self, path: PathOrAddress, notes: Sequence[str]) -> None:
        self._kept.append((path, notes))

    def pass_on(self, listener: Listener) -> None:
        for path, remarks in self._kept:
            if path is None:
                listener.say(*remarks)
            else:
                listener.note(path, remarks)
