"""Decide in one place how kernels are compiled.

numba is imported when a kernel is first called, so importing a module of kernels costs little.
For one small image even that import costs more than it saves: see `without_numba`.
Wherever this leans on numba's private parts it can do without them: a new numba costs speed at
worst.

Users wait for the compiler, whose time grows with the code that numba generates. So a kernel on a
first run's path is `lean`: a Python function beside it makes the arrays, and NumPy does what is not
hot. Unsigned indices and views of rows generate less, and each level of calls compiles its callees
again.

Kernels must also run as plain Python, where NumPy's scalars keep their narrow types: write
`int(key) - 1` for an unsigned `key`.

Within `without_numba`, a kernel runs its *stand-in*, which must give the same bits. For a pass over
pixels that is a few lines of NumPy (`stands_in_for`), and for one over cells the kernel's own
source (`or_python`). The first kernel that has none ends this, so a missing stand-in costs only
time.
"""

import os
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cache, partial, update_wrapper
from pathlib import Path
from threading import Lock
from types import FunctionType, ModuleType
from typing import Any, TypeVar, cast

import numpy as np

from segshift._runtime._timing import one_off

_Function = TypeVar("_Function", bound=Callable[..., Any])
_VECTOR_MATH = {"reassoc", "contract", "nsz", "arcp"}  # NaN and infinity keep their meaning

# Each tells `numba.extending` of a function that kernels may call.
_unregistered: set[Callable[[ModuleType], object]] = set()
_listeners: dict[str, list[tuple[Callable[[], None], Callable[[], None]]]] = {
    kind: [] for kind in ("numba:compiler_lock", "numba:compile", "segshift:missing")
}
_first_call = Lock()
_is_without_numba = False


def kernel(function: _Function) -> _Function:
    """Compile a function on first use, cache it on disk and let it release the GIL."""
    return cast(_Function, Kernel(function))


def vector_kernel(function: _Function) -> _Function:
    """Make a kernel whose floating-point sums may be reordered and fused, so they vectorise."""
    return cast(_Function, Kernel(function, fastmath=_VECTOR_MATH))


def lean_kernel(function: _Function) -> _Function:
    """Make a `kernel` that can neither make arrays nor return them: its caller does that.

    It has no reference counting, so it is quicker to call and to compile.
    """
    return cast(_Function, Kernel(function, is_lean=True))


def lean_vector_kernel(function: _Function) -> _Function:
    """Make a kernel that is both a `lean_kernel` and a `vector_kernel`."""
    return cast(_Function, Kernel(function, fastmath=_VECTOR_MATH, is_lean=True))


def inner_kernel(function: _Function) -> _Function:
    """Make a `lean_vector_kernel` for other kernels alone. No way in from Python is compiled."""
    _unregistered.add(
        lambda numba: numba.register_jitable(**_options(True), fastmath=_VECTOR_MATH)(function)
    )
    return function


def by_first_argument(kernels: Mapping[type, Any]) -> Callable[..., Any]:
    """Return a function, for Python and kernels alike, that picks a kernel by a tuple's class."""

    def dispatch(*arguments: Any) -> Any:
        return kernels[type(arguments[0])](*arguments)

    def choose(*arguments: Any) -> Callable[..., Any]:
        chosen = kernels[arguments[0].instance_class]
        return lambda *arguments: chosen(*arguments)

    _unregistered.add(lambda numba: numba.overload(dispatch, strict=False)(choose))
    return dispatch


@contextmanager
def without_numba() -> Iterator[None]:
    """Let kernels run their stand-ins, until one is called that has none or `need_numba` is.

    Once numba has been imported there is nothing to gain, and this does nothing.
    """
    global _is_without_numba
    _is_without_numba = "numba" not in sys.modules
    try:
        yield
    finally:
        _is_without_numba = False


def is_without_numba() -> bool:
    """Tell whether kernels run their stand-ins now."""
    return _is_without_numba


def need_numba() -> None:
    """Go back to compiled code, for work that is too much for the stand-ins."""
    global _is_without_numba
    _is_without_numba = False


def stands_in_for(kernel: Callable[..., Any]) -> Callable[[_Function], _Function]:
    """Make a function of NumPy's arrays the stand-in of a kernel. It must give the same bits."""

    def register(function: _Function) -> _Function:
        def call(*arguments: Any) -> Any:
            return function(*(_viewed(one, np.asarray) for one in arguments))

        cast(Kernel, kernel).stand_in = call
        return function

    return register


def or_python(kernel: _Function) -> _Function:
    """Let a kernel on cells be its own stand-in, as plain Python. It must divide by no zero."""
    own = cast(Kernel, kernel)
    own.stand_in = partial(in_python, kernel)
    return kernel


def in_python(kernel: Callable[..., Any], *arguments: Any) -> Any:
    """Run a kernel's source on memory views, whose Python numbers are far quicker than NumPy's."""
    source = cast(Kernel, kernel).function
    names = source.__globals__ | dict.fromkeys(["i32", "i64", "u32", "u64"], int)
    return FunctionType(source.__code__, names)(*(_viewed(one, memoryview) for one in arguments))


def _viewed(value: Any, view: Callable[[Any], Any]) -> Any:
    if isinstance(value, np.ndarray | memoryview):
        return view(value)
    return value._make(_viewed(one, view) for one in value) if hasattr(value, "_make") else value


class Kernel:
    """A kernel hands its function to numba when Python or another kernel first calls it."""

    _dispatcher: Any = None

    def __init__(self, function: Callable[..., Any], **options: Any) -> None:
        self.function, self._options = function, options
        self.stand_in: Callable[..., Any] | None = None
        update_wrapper(self, function)

    @property
    def dispatcher(self) -> Any:
        """Return numba's dispatcher for the function, which is made on first use."""
        if self._dispatcher is None:
            with one_off:
                # Two threads may both make one. A lock instead could hang after a fork.
                vars(self).setdefault("_dispatcher", _jit(self.function, **self._options))
            # numba calls these only for arguments of a new type, before it takes its lock.
            for name in "typeof_pyval", "_compile_for_args":
                with suppress(AttributeError):
                    setattr(self._dispatcher, name, one_off(getattr(self._dispatcher, name)))
        return self._dispatcher

    @property
    def __call__(self) -> Any:
        if _is_without_numba:
            if self.stand_in:
                return self.stand_in
            need_numba()
        return self.dispatcher

    def __reduce__(self) -> str:
        return self.function.__qualname__


def _jit(function: Callable[..., Any], is_lean: bool = False, **options: object) -> Any:
    numba = _numba()
    for register in list(_unregistered):
        register(numba.extending)
        _unregistered.discard(register)  # only now, or another thread might compile without it
    if numba.config.DISABLE_JIT:  # compiled code wraps around and divides by 0 without a word
        return np.errstate(all="ignore")(function)
    options |= {"nogil": True, **_options(is_lean)}
    compiled = numba.njit(**options)(function)
    with suppress(Exception):
        from segshift._runtime._kernel_cache import KernelCache

        if hasattr(compiled, "_cache"):
            compiled._cache = _Fallible(KernelCache(function), compiled)
            return compiled
    with suppress(RuntimeError):  # no folder is writable
        compiled = numba.njit(cache=True, **options)(function)
    return compiled


@cache
def _numba() -> ModuleType:
    """Import numba, and tell it of our kernels and our clock."""
    import numba.extending

    numba.extending.typeof_impl.register(Kernel, lambda one, _: numba.typeof(one.dispatcher))
    if _first_call.acquire(blocking=False):  # two threads may get here at once
        _hook_into_compiler()
    return cast(ModuleType, numba)


def _hook_into_compiler() -> None:
    with suppress(Exception):  # Windows has no fork either
        from numba.core.compiler_lock import global_compiler_lock

        # A process forked while another thread compiles would wait for that thread for ever.
        os.register_at_fork(
            before=global_compiler_lock.acquire,
            after_in_parent=global_compiler_lock.release,
            after_in_child=global_compiler_lock.release,
        )
    with suppress(Exception):
        from numba.core import event

        class Listener(event.Listener):  # type: ignore[misc]
            def on_start(self, happening: Any) -> None:
                for on_start, _ in _listeners[happening.kind]:
                    on_start()

            def on_end(self, happening: Any) -> None:
                for _, on_end in _listeners[happening.kind]:
                    on_end()

        for kind in _listeners:
            event.register(kind, Listener())


def _options(is_lean: bool) -> dict[str, object]:
    options: dict[str, object] = {"error_model": "numpy"}
    with suppress(Exception):
        from numba.core.cpu import CPUTargetOptions

        if hasattr(CPUTargetOptions, "_nrt"):
            options["_nrt"] = not is_lean
    return options


class _Fallible:
    """A fallible cache wraps our kernel cache, and falls back to numba's as soon as ours fails."""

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
    """Return the folder below which compiled code is kept, or None if it cannot be kept."""
    path: str | None = getattr(getattr(_jit(cache_folder), "stats", None), "cache_path", None)
    if not (path and Path(path).is_dir() and os.access(path, os.W_OK)):
        return None
    return Path(path).absolute().parents[path.endswith("__pycache__")]


def on_numba_event(
    kind: str, on_start: Callable[[], None], on_end: Callable[[], None]
) -> Callable[[], None]:
    """Follow one kind of numba's events, if this numba has it. Return the function that stops."""
    _listeners[kind].append((on_start, on_end))
    return partial(_listeners[kind].remove, (on_start, on_end))


on_numba_event("numba:compiler_lock", one_off.__enter__, one_off.__exit__)
