"""Cache compiled kernels on disk, so that none is stale and many processes can write at once.

numba's own cache watches only the kernel's file, and keeps an index that processes overwrite for
each other. Here each entry is one file, named after everything that its code depends on.

It follows a module's top-level `from segshift… import` lines, so a kernel must get other kernels
and constants that way. It also loads kernels without importing numba's compiler. Both lean on
numba's internals, and `_jit.py` falls back to numba's own cache if either fails. An entry lists the
symbols that its code needs, and the compiler is imported after all if one is unknown.
"""

import hashlib
import os
import pickle
import re
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, ClassVar

import numba
from llvmlite.binding import address_of_symbol
from numba.core import caching, config, event, serialize
from numba.core.runtime import rtsys

_ROOT = Path(__file__).parents[2]
_IMPORT = re.compile(rb"^from (segshift[\w.]*) import (\([^)]*|.*)", re.MULTILINE)


def _fingerprint(source: Path) -> str:
    """Return a hash of a module, of all of ours that it depends on, and of numba's version."""
    checksums, waiting = {}, [source]
    while waiting:
        if (path := waiting.pop()) not in checksums:
            status = path.stat()
            checksums[path], imports = _scan(path, status.st_ctime_ns, status.st_mtime_ns)
            waiting += imports
    return _digest(sorted(checksums.values()), numba.__version__)


@cache
def _scan(source: Path, *times: int) -> tuple[bytes, list[Path]]:
    """Return a module's checksum and the files it imports. The `times` expose a later edit."""
    text, imports = source.read_bytes(), []
    for module, names in _IMPORT.findall(text):
        target = _ROOT.joinpath(*module.decode().split("."))
        files = [target / name for name in re.findall(r"\w+", names.decode())]
        imports += [one.with_suffix(".py") for one in (files if target.is_dir() else [target])]
    return hashlib.sha256(text).digest(), [one for one in imports if one.exists()]


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


class _Entries:
    """The entries are one kernel's compiled versions. They replace `IndexDataCacheFile`.

    Attributes:
        symbols: What the code that is about to be saved needs from outside itself.
        provide: It is called with an entry's symbols before its code is loaded.
    """

    symbols: list[str]
    provide: Callable[[list[str]], None]

    def __init__(self, folder: Path, function: Callable[..., Any]) -> None:
        source = Path(function.__code__.co_filename)
        self._folder = folder
        self._name = f"{source.stem}.{function.__name__}.{sys.implementation.cache_tag}"
        self._current = f"{self._name}.{_fingerprint(source)}"
        # Where `segshift compile` put them, which this user may be unable to write to.
        self._prepared = source.with_name("__pycache__")
        if config.CACHE_DIR:
            subfolder = _ReadOnly.get_suitable_cache_subpath(str(source))
            self._prepared = Path(config.CACHE_DIR, subfolder)

    def load(self, key: object) -> object:
        for folder in self._folder, self._prepared:
            with suppress(OSError, EOFError, pickle.UnpicklingError):  # missing, or cut short
                symbols, compiled = pickle.loads((folder / self._path(key).name).read_bytes())
                self.provide(symbols)
                return compiled
        return None

    def save(self, key: object, compiled: object) -> None:
        for entry in self._folder.glob(f"{self._name}.*.nbc"):
            if not entry.name.startswith(self._current):
                entry.unlink(missing_ok=True)
        temporary = self._folder / f"{os.urandom(8).hex()}.tmp"
        try:
            temporary.write_bytes(serialize.dumps((self.symbols, compiled)))
            temporary.replace(self._path(key))
        finally:
            temporary.unlink(missing_ok=True)

    def _path(self, key: object) -> Path:
        settings = getattr(config, "BOUNDSCHECK", None), getattr(config, "OPT", None)
        return self._folder / f"{self._current}.{_digest(key, settings)}.nbc"


class _TemporaryFolder(caching.InTreeCacheLocator):  # type: ignore[misc]
    """This locator serves a read-only install whose user has no home folder."""

    def get_cache_path(self) -> str:
        return str(_private_folder() / self.get_suitable_cache_subpath(self._py_file))


@cache
def _private_folder() -> Path:
    """Return a temporary folder that is this user's alone, since code is loaded from it."""
    if sys.platform == "win32":  # each user has a temporary folder
        return Path(tempfile.gettempdir(), "segshift")
    folder = Path(tempfile.gettempdir(), f"segshift-{os.getuid()}")
    folder.mkdir(mode=0o700, exist_ok=True)
    status = folder.lstat()
    if status.st_uid != os.getuid() or status.st_mode & 0o077:
        raise PermissionError(f"{folder} is open to other users")
    return folder


class _ReadOnly(caching.InTreeCacheLocator):  # type: ignore[misc]
    """This locator loads precompiled code where nothing is writable."""

    def ensure_cache_path(self) -> None:
        pass


def _try_writing(locator: Any) -> None:
    """Raise OSError unless the locator's folder is writable.

    numba tries with `TemporaryFile`, which on Windows retries a refusal almost without end.
    """
    folder = Path(locator.get_cache_path())
    folder.mkdir(parents=True, exist_ok=True)
    (probe := folder / f"{os.urandom(8).hex()}.tmp").touch()
    probe.unlink()


class _Locations(caching.CompileResultCacheImpl):  # type: ignore[misc]
    _locator_classes: ClassVar = [
        *(
            type(one.__name__, (one,), {"ensure_cache_path": _try_writing})
            for one in (*caching.CacheImpl._locator_classes, _TemporaryFolder)
        ),
        _ReadOnly,
    ]


class KernelCache(caching.FunctionCache):  # type: ignore[misc]
    _impl_class = _Locations

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file = _Entries(Path(self.cache_path), function)

    def load_overload(self, signature: object, context: Any) -> object:
        """Load as numba does, but import neither its whole compiler nor SciPy: both are unused."""

        def provide(symbols: list[str]) -> None:
            # Code with an unknown symbol would crash, which no fallback would catch.
            if not all(map(address_of_symbol, symbols)):
                context.refresh()

        rtsys.initialize(context)
        self._cache_file.provide = provide
        loaded = self._load_overload(signature, context)
        if loaded is None:
            with event.trigger_event("segshift:missing"):  # half a second before "numba:compile"
                context.refresh()  # type inference counts on it
        return loaded

    def save_overload(self, signature: object, compiled: Any) -> None:
        module = compiled.library._final_module
        declared = [
            one for one in (*module.functions, *module.global_variables) if one.is_declaration
        ]
        self._cache_file.symbols = [
            one.name for one in declared if not one.name.startswith("llvm.")
        ]
        with suppress(OSError):  # a full disk costs only the next run's time
            super().save_overload(signature, compiled)
