"""The one place that decides how kernels are compiled and cached.

numba renews a cached kernel only when the kernel's own file changes. A kernel therefore uses
kernels and constants of its own file alone, unless it is a `composite_kernel`.
"""

import time
import zlib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.extending import overload

_Function = TypeVar("_Function", bound=Callable[..., Any])
_Result = TypeVar("_Result")

_VECTOR_MATH = {"reassoc", "contract", "nsz", "arcp"}  # NaN and infinity keep their meaning


def kernel(function: _Function) -> _Function:
    """Compile on first use, cache on disk and release the GIL."""
    return _compile(function)


def vector_kernel(function: _Function) -> _Function:
    """A kernel whose floating-point sums may be reordered and fused, so that they vectorise."""
    return _compile(function, fastmath=_VECTOR_MATH)


def inner_kernel(function: _Function) -> _Function:
    """A `vector_kernel` for other kernels' hot loops. It can neither make arrays nor return them.

    It is compiled without reference counting, which would cost two atomic operations for every
    array in every call.
    """
    return _compile(function, fastmath=_VECTOR_MATH, _nrt=False)


def composite_kernel(function: _Function) -> _Function:
    """A kernel that calls kernels from other files of its folder, and is renewed with them."""
    sources = sorted(Path(function.__code__.co_filename).parent.glob("*.py"))
    checksum = zlib.crc32(b"".join(source.read_bytes() for source in sources))
    function.__qualname__ += f"_{checksum:08x}"  # numba names the cache file after this
    return kernel(function)


def by_first_argument(kernels: Mapping[type, Any]) -> Callable[..., Any]:
    """A function, for Python and kernels alike, that picks a kernel by a named tuple's class."""

    def dispatch(*arguments: Any) -> Any:
        return kernels[type(arguments[0])](*arguments)

    def choose(*arguments: Any) -> Callable[..., Any]:
        chosen = kernels[arguments[0].instance_class]
        return lambda *arguments: chosen(*arguments)

    overload(dispatch, strict=False)(choose)
    return dispatch


def _compile(function: _Function, **options: object) -> _Function:
    options |= {"nogil": True, "error_model": "numpy"}
    try:
        return cast(_Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # numba found no writable folder for its cache
        return cast(_Function, numba.njit(**options)(function))


def on_first_compilation(notify: Callable[[], None]) -> None:
    """Call `notify` once, when a kernel first turns out to be missing from the cache."""
    pending = [notify]

    class Listener(event.Listener):  # type: ignore[misc]
        def on_start(self, _: object) -> None:
            if pending:
                pending.pop()()

        def on_end(self, _: object) -> None:
            pass

    event.register("numba:compile", Listener())


def timed(
    work: Callable[[], _Result], clock: Callable[[], float] = time.perf_counter
) -> tuple[_Result, float]:
    """What `work` returns, and its seconds apart from compiling and loading kernels."""
    waits: list[float] = []
    with event.install_timer("numba:compiler_lock", waits.append):
        start = clock()
        result = work()
        seconds = clock() - start
    return result, max(seconds - sum(waits), 0.0)
