"""The one place that decides how kernels are compiled.

Wherever it leans on numba's private parts it can do without them, so that a new numba costs speed
at worst.
"""

import os
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import overload, register_jitable

_Function = TypeVar("_Function", bound=Callable[..., Any])
_VECTOR_MATH = {"reassoc", "contract", "nsz", "arcp"}  # NaN and infinity keep their meaning
_HAS_COUNTING_OPTION = False
_OwnCache: Callable[..., object] | None = None

with suppress(Exception):
    from segshift._runtime._kernel_cache import KernelCache

    _OwnCache = KernelCache

with suppress(Exception):
    from numba.core.cpu import CPUTargetOptions

    _HAS_COUNTING_OPTION = hasattr(CPUTargetOptions, "_nrt")

with suppress(Exception):  # Windows has no fork either
    from numba.core.compiler_lock import global_compiler_lock

    # A process forked while another thread compiles would wait for that thread for ever.
    os.register_at_fork(
        before=global_compiler_lock.acquire,
        after_in_parent=global_compiler_lock.release,
        after_in_child=global_compiler_lock.release,
    )


def kernel(function: _Function) -> _Function:
    """Compile on first use, cache on disk and release the GIL."""
    return _compile(function)


def vector_kernel(function: _Function) -> _Function:
    """A kernel whose floating-point sums may be reordered and fused, so that they vectorise."""
    return _compile(function, fastmath=_VECTOR_MATH)


def lean_kernel(function: _Function) -> _Function:
    """A `kernel` that can neither make arrays nor return them: its caller does that.

    It has no reference counting, so it is quicker to call and to compile.
    """
    return _compile(function, is_lean=True)


def lean_vector_kernel(function: _Function) -> _Function:
    return _compile(function, fastmath=_VECTOR_MATH, is_lean=True)


def inner_kernel(function: _Function) -> _Function:
    """A `lean_vector_kernel` for other kernels alone. No way in from Python is compiled."""
    return cast(_Function, register_jitable(**_options(True), fastmath=_VECTOR_MATH)(function))


def by_first_argument(kernels: Mapping[type, Any]) -> Callable[..., Any]:
    """A function, for Python and kernels alike, that picks a kernel by a named tuple's class."""

    def dispatch(*arguments: Any) -> Any:
        return kernels[type(arguments[0])](*arguments)

    def choose(*arguments: Any) -> Callable[..., Any]:
        chosen = kernels[arguments[0].instance_class]
        return lambda *arguments: chosen(*arguments)

    overload(dispatch, strict=False)(choose)
    return dispatch


def _options(is_lean: bool) -> dict[str, object]:
    return {"error_model": "numpy"} | ({"_nrt": not is_lean} if _HAS_COUNTING_OPTION else {})


def _compile(function: _Function, is_lean: bool = False, **options: object) -> _Function:
    if numba.config.DISABLE_JIT:  # compiled code wraps around and divides by 0 without a word
        return np.errstate(all="ignore")(function)
    options |= {"nogil": True, **_options(is_lean)}
    compiled = numba.njit(**options)(function)
    if _OwnCache is not None and hasattr(compiled, "_cache"):
        with suppress(Exception):
            compiled._cache = _Fallible(_OwnCache(function), compiled)
            return cast(_Function, compiled)
    with suppress(RuntimeError):  # no folder is writable
        compiled = numba.njit(cache=True, **options)(function)
    return cast(_Function, compiled)


class _Fallible:
    """Stands for a kernel's cache, and gives way to numba's own as soon as that one fails."""

    def __init__(self, cache: object, compiled: Any) -> None:
        self._cache, self._compiled = cache, compiled

    def __getattr__(self, name: str) -> object:
        member = getattr(self._cache, name)

        def call(*arguments: object, **options: object) -> object:
            with suppress(Exception):
                return member(*arguments, **options)
            with suppress(Exception):  # with no cache at all, the kernel is compiled
                self._compiled.enable_caching()
                return getattr(self._compiled._cache, name)(*arguments, **options)
            return None

        return call if callable(member) else member


def cache_folder() -> Path | None:
    """The folder below which compiled code is kept; None if it cannot be."""
    path: str | None = getattr(getattr(kernel(cache_folder), "stats", None), "cache_path", None)
    if not (path and Path(path).is_dir() and os.access(path, os.W_OK)):
        return None
    return Path(path).absolute().parents[path.endswith("__pycache__")]


def listen(
    kind: str, on_start: Callable[[], None], on_end: Callable[[], None]
) -> Callable[[], None]:
    """Follow one kind of numba's events, if this numba has it. Returns the way to stop."""
    with suppress(Exception):
        from numba.core import event

        class Listener(event.Listener):  # type: ignore[misc]
            def on_start(self, _: object) -> None:
                on_start()

            def on_end(self, _: object) -> None:
                on_end()

        event.register(kind, listener := Listener())
        return partial(event.unregister, kind, listener)
    return lambda: None
