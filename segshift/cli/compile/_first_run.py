"""When a command meets kernels that are not compiled yet: saying so, and getting help."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache

from segshift._runtime._jit import cache_folder, listen
from segshift._runtime._parallel import thread_count
from segshift.cli._console import Bars
from segshift.cli.compile._processes import rehearsing
from segshift.cli.compile._stages import STAGES_OF


@contextmanager
def attending(algo: str | None, say: Callable[[str], None], bars: Bars) -> Iterator[None]:
    """A helper that fails or comes late costs nothing: the command compiles whatever it misses."""
    compiled, depth, spare_cores = 0, 0, thread_count() - 1

    @cache
    def begin() -> None:
        say("Compiling for this machine; later runs start at once.")
        stages = STAGES_OF.get(algo or "", []) if cache_folder() else []
        count = min(spare_cores, len(stages))
        with suppress(OSError):
            for number in range(count):
                stack.enter_context(rehearsing(stages[number::count]))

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
        stack.callback(listen("segshift:missing", begin, lambda: None))
        stack.callback(listen("numba:compile", on_start, on_end))
        yield
