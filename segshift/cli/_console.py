"""Print results to stdout, and messages and progress bars to stderr."""

import io
import json
import logging
import os
import re
import shlex
import sys
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from threading import Lock
from typing import TYPE_CHECKING, TextIO

from segshift._errors import FAILURES, counted
from segshift._runtime._jit import cache_folder, on_numba_event
from segshift._runtime._parallel import ClusterError, thread_count
from segshift._runtime._process import finish_startup
from segshift._runtime._timing import imports_as_one_off
from segshift.cli._interrupts import finishing
from segshift.io._files import StdoutError, name_of, writing_stdout
from segshift.jobs._files import Listener, PathOrAddress

if TYPE_CHECKING:
    from rich.progress import Progress

_SHOWN_FAILURES = 20
_CLOSED_PIPE_STATUS = 141  # the status that shells show for it


class Console(Listener):
    """The console prints what a job reports, and remembers whether anything failed."""

    def __init__(self, source: PathOrAddress, as_json: bool, is_piping: bool) -> None:
        self.current_file, self.as_json, self.has_failed = source, as_json, False
        self.bars, self._is_piping = _Bars(), is_piping

    @property
    def results(self) -> TextIO:
        """Return the stream for results: stdout, or stderr if an output file goes to stdout."""
        return sys.stderr if self._is_piping else sys.stdout

    def report(self, record: Mapping[str, object], sentence: str) -> None:
        """Print a result: the record with --json, or else the sentence."""
        line = json.dumps(record, default=str) if self.as_json else escaped(sentence)
        emit(line, self.results)

    def say(self, message: str) -> None:
        say(message)

    def advise(self, message: str) -> None:
        say(as_flags(message))

    def note(self, path: PathOrAddress, notes: Sequence[str]) -> None:
        for one in notes:
            say(f"Note: {name_of(path)} {as_flags(one)}")

    def failed(self, path: PathOrAddress, error: Exception) -> None:
        if isinstance(error, BrokenPipeError):
            raise error
        path, cause = name_of(path), as_flags(str(error))
        if isinstance(error, MemoryError):
            cause = "There is not enough memory for it. Try a smaller copy."
        elif isinstance(error, OSError) and error.strerror:
            other = "" if error.filename in (None, str(path)) else f" ({error.filename})"
            cause = f"{error.strerror}{other}."
        self.error(f"{path}: {cause}")
        if self.as_json:
            self.report({"input": path, "error": cause}, "")

    def error(self, message: str) -> None:
        """Print an error. The command goes on, but its exit status will be 1."""
        self.has_failed = True
        say(f"Error: {message}")

    def ready(self) -> None:
        finish_startup()

    def finishing(self, stop: Callable[[], None]) -> AbstractContextManager[None]:
        return finishing(stop)

    def progress(
        self, description: str, total: int | None
    ) -> AbstractContextManager[Callable[[], None]]:
        return self.bars.shown(description, total)


@contextmanager
def running(
    source: PathOrAddress,
    as_json: bool,
    *,
    algo: str | None = None,
    has_kernels: bool = True,
    is_piping: bool = False,
) -> Iterator[Console]:
    """Yield the console for a job and its summary, then report any failure and exit.

    The `algo` tells what other cores can compile on a first run.
    """
    console = Console(source, as_json, is_piping)
    with handling_stdout_errors():
        try:
            with imports_as_one_off(), ExitStack() as stack:
                if has_kernels:
                    stack.enter_context(_announcing_compilation(algo, console.bars))
                yield console
        except FAILURES as error:
            console.failed(console.current_file, error)
        except ClusterError as error:
            console.error(str(error))
    raise SystemExit(int(console.has_failed))


class _Bars:
    """Progress bars show only in a terminal. Several can be shown at once, from any threads."""

    def __init__(self) -> None:
        self._display: Progress | None = None
        self._changing = Lock()

    @contextmanager
    def shown(
        self, description: str, total: int | None, done: int = 0
    ) -> Iterator[Callable[[], None]]:
        """Show a bar, and yield the function that advances it."""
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


@contextmanager
def _announcing_compilation(algo: str | None, bars: _Bars) -> Iterator[None]:
    """Say so when kernels have to be compiled, and let spare cores warm up the late stages.

    A helper that fails or comes late costs nothing: the command compiles whatever it misses.
    """
    compiled, depth, spare_cores = 0, 0, thread_count() - 1

    @cache
    def begin() -> None:
        from segshift.jobs._compile import LATE_STAGES, warming_up

        say("Compiling what this run needs, once for this machine.")
        stages = LATE_STAGES.get(algo or "", []) if cache_folder() else []
        count = min(spare_cores, len(stages))
        with suppress(OSError):
            for number in range(count):
                stack.enter_context(warming_up(stages[number::count]))

    def on_start() -> None:
        nonlocal depth
        begin()
        if (depth := depth + 1) == 1:  # a kernel's callees are compiled within it
            bar.enter_context(bars.shown("Compiling kernels", None, compiled))

    def on_end() -> None:
        nonlocal compiled, depth
        if (depth := depth - 1) == 0:
            compiled += 1
            bar.close()

    with ExitStack() as stack, ExitStack() as bar:
        stack.callback(on_numba_event("segshift:missing", begin, lambda: None))
        stack.callback(on_numba_event("numba:compile", on_start, on_end))
        yield


@contextmanager
def handling_stdout_errors() -> Iterator[None]:
    """Exit quietly if stdout's reader has gone, as `head` does, and with an error if it is full."""
    try:
        yield
    except (BrokenPipeError, StdoutError) as error:
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # or the flush at the exit would complain
        if isinstance(error, BrokenPipeError):
            raise SystemExit(_CLOSED_PIPE_STATUS) from None
        say(f"Error: stdout: {error}.")
        raise SystemExit(1) from None


def quieten_decoders() -> None:
    """Silence the decoders' remarks on unused metadata. The library leaves that to its user."""
    warnings.filterwarnings("ignore", module=r"PIL\.")
    for name in "imagecodecs", "tifffile":
        if not (logger := logging.getLogger(name)).handlers:
            logger.addHandler(logging.NullHandler())


def escape_unprintable_names() -> None:
    """Escape characters that the terminal's encoding lacks, rather than fail on them."""
    for stream in sys.stdout, sys.stderr:
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")


def emit(line: str = "", file: TextIO | None = None) -> None:
    """Print a line of results."""
    with writing_stdout():
        print(line, file=file, flush=True)


def say(message: str) -> None:
    print(escaped(message), file=sys.stderr)


def as_flags(message: str) -> str:
    """Rewrite the option names that the library's messages put in backticks."""
    return re.sub(r"`(\w+)`", lambda name: "--" + name[1].replace("_", "-"), message)


def command_line(words: Sequence[str]) -> str:
    """Return the words quoted for this system's shell. On Windows a comma needs quotes too."""
    if sys.platform != "win32":
        return shlex.join(words)
    return " ".join(
        word if re.fullmatch(r"[-\w.:+/\\]+", word) else _quoted(word) for word in words
    )


def _quoted(word: str) -> str:
    return '"' + re.sub(r'(\\*)("|$)', lambda end: 2 * end[1] + '\\"' * bool(end[2]), word) + '"'


def as_setting(
    bandwidth: float | tuple[float, ...], chosen_by: str | None, is_varying: bool
) -> str:
    values = bandwidth if isinstance(bandwidth, tuple) else [bandwidth]
    text = ",".join(f"{value:.12g}" for value in values)
    if is_varying:
        return f"bandwidths with a median of {values[0]:g}"
    return f"-h {text}" + f", chosen by {chosen_by}" * bool(chosen_by)


def sheets_in_words(sheets: Sequence[Path]) -> str:
    more = f" with {counted(len(sheets) - 1, 'more page')}" if len(sheets) > 1 else ""
    return f"{sheets[0]}{more}"


def sum_up(
    verb: str, noun: str, total: int, skipped: int, failed: Sequence[Path], seconds: float
) -> None:
    """Say how a run over many inputs went, and list those that failed."""
    done, others = total - skipped - len(failed), f" {skipped} had results already." * bool(skipped)
    say(f"{verb} {done} of {counted(total, noun)}.{others} It took {seconds:.1f} s.")
    if failed:
        more = f" and {len(failed) - _SHOWN_FAILURES} more" * (len(failed) > _SHOWN_FAILURES)
        say(f"Failed: {', '.join(map(str, failed[:_SHOWN_FAILURES]))}{more}")


def print_columns(rows: Sequence[Sequence[str]], left: int = 0, file: TextIO | None = None) -> None:
    """Print the columns that are not empty. The first `left` align left, and the rest right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        cells = [
            cell.ljust(width) if place < left else cell.rjust(width)
            for place, (cell, width) in enumerate(zip(row, widths, strict=True))
            if width
        ]
        emit("  ".join(cells).rstrip(), file)


def escaped(text: str) -> str:
    """Return the text with control characters spelt out, so it cannot command the terminal."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", lambda match: repr(match[0])[1:-1], text)
