"""The one place that decides how kernels are compiled."""

import os
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.core.compiler_lock import global_compiler_lock
from numba.extending import overload

from segshift._kernel_cache import KernelCache

_Function = TypeVar("_Function", bound=Callable[..., Any])

_VECTOR_MATH = {"reassoc", "contract", "nsz", "arcp"}  # NaN and infinity keep their meaning

if hasattr(os, "register_at_fork"):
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


def inner_kernel(function: _Function) -> _Function:
    """A `vector_kernel` for other kernels' hot loops. It can neither make arrays nor return them.

    It is compiled without reference counting, which would cost two atomic operations for every
    array in every call.
    """
    return _compile(function, fastmath=_VECTOR_MATH, _nrt=False)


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
    compiled = numba.njit(nogil=True, error_model="numpy", **options)(function)
    with suppress(RuntimeError):  # no folder is writable
        compiled._cache = KernelCache(function)
    return cast(_Function, compiled)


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
