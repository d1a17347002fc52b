"""The cache of compiled code, tried on a copy of the package with two small kernels added."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import small_jobs
from helpers import python

import segshift

OUTER = """
from segshift._runtime._jit import kernel
from segshift._inner import inner

@kernel
def outer(value):
    return inner(value)
"""
INNER = """
from segshift._runtime._jit import kernel
from segshift._factor import FACTOR

@kernel
def inner(value):
    return FACTOR * value
"""
ANNOUNCE = """
import sys
from segshift._runtime._jit import on_numba_event
said = []
on_numba_event("numba:compile", lambda: said or said.append(sys.stderr.write("compiling")), int)
"""
CALL = "from segshift._outer import outer; print(outer({}), len(outer.dispatcher.stats.cache_hits))"


@pytest.fixture
def package(tmp_path, monkeypatch):
    folder = tmp_path / "segshift"
    shutil.copytree(
        Path(segshift.__file__).parent, folder, ignore=shutil.ignore_patterns("__pycache__")
    )
    for name, text in ("_outer", OUTER), ("_inner", INNER), ("_factor", "FACTOR = 2"):
        (folder / f"{name}.py").write_text(text)
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    monkeypatch.setenv("PYTHONDONTWRITEBYTECODE", "1")
    return folder


def result_and_hits():
    """Checks too that compiling is announced, once."""
    outcome = python("-c", ANNOUNCE + CALL.format(5))
    result, hits = outcome.stdout.split()
    assert outcome.stderr == ("compiling" if hits == "0" else "")
    return [result, hits]


def test_an_edit_two_imports_away_renews_a_kernel_and_removes_the_old_code(package):
    assert result_and_hits() == ["10", "0"]
    source = package / "_factor.py"
    before = source.stat()
    source.write_text("FACTOR = 3")
    os.utime(source, ns=(before.st_atime_ns, before.st_mtime_ns))  # as some installers do
    assert result_and_hits() == ["15", "0"]
    assert len(list(package.rglob("_outer.*.nbc"))) == 1


def test_processes_that_start_together_keep_each_others_code(package):
    values = "5", "0.25", "1j"
    started = [subprocess.Popen([sys.executable, "-c", CALL.format(one)]) for one in values]
    assert [process.wait() for process in started] == [0, 0, 0]
    outcome = python("-c", "; ".join(map(CALL.format, values)))
    assert outcome.stdout.splitlines() == ["10 1", "0.5 2", "2j 3"]

    for entry in package.rglob("*.nbc"):
        os.truncate(entry, 100)
    assert result_and_hits() == ["10", "0"]


@pytest.mark.skipif(sys.platform != "linux", reason="the folders are Linux's")
def test_a_read_only_install_without_a_home_uses_a_private_folder(package, tmp_path, monkeypatch):
    (package / "__pycache__").touch()  # a file stops even root
    monkeypatch.setenv("HOME", os.devnull)
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    monkeypatch.delenv("XDG_CACHE_HOME", raising=False)
    assert [result_and_hits(), result_and_hits()] == [["10", "0"], ["10", "1"]]
    (tmp_path / f"segshift-{os.getuid()}").chmod(0o777)
    assert result_and_hits() == ["10", "0"]


@pytest.mark.parametrize("is_named", [False, True])
def test_prepared_code_is_used_where_nothing_is_writable(package, monkeypatch, is_named):
    if is_named:
        monkeypatch.setenv("NUMBA_CACHE_DIR", "prepared")
    assert result_and_hits() == ["10", "0"]
    # numba tries each folder with this; permissions would not stop root.
    refusal = "import tempfile; tempfile.TemporaryFile = lambda dir: open(dir + '/no/file'); "
    assert python("-c", refusal + CALL.format(5)).stdout.split() == ["10", "1"]


def test_code_loads_without_the_compiler_on_any_numba_unless_it_needs_a_symbol_of_that(package):
    newer = "import numba; numba.version_info = numba.version_info._replace(short=(9, 0)); "
    unknown = "import llvmlite.binding as llvm; llvm.address_of_symbol = lambda name: None; "
    loaded = "; import sys; print('numba.np.linalg' in sys.modules)"
    assert result_and_hits() == ["10", "0"]
    assert python("-c", newer + CALL.format(5) + loaded).stdout.split() == ["10", "1", "False"]
    assert python("-c", unknown + CALL.format(5) + loaded).stdout.split() == ["10", "1", "True"]


@pytest.mark.parametrize(
    ("part", "changed"),
    [
        ("caching.InTreeCacheLocator", "caching.Gone"),
        ("super().__init__(function)", "super().__init__(function, 'another argument')"),
        ("self._load_overload(", "self._gone("),
        ("serialize.dumps(", "serialize.gone("),
    ],
)
def test_numbas_own_cache_takes_over_if_a_private_part_has_changed(package, part, changed):
    source = package / "_runtime/_kernel_cache.py"
    assert part in source.read_text()
    source.write_text(source.read_text().replace(part, changed))
    assert result_and_hits() == ["10", "0"]
    assert len(list(package.rglob("_outer.*.nbi"))) == 1  # the index, which only numba's has
    if "load" in part:  # the only one with which our cache is tried again
        assert result_and_hits() == ["10", "1"]


def test_without_the_compiler_the_results_are_the_same():
    plain = python(small_jobs.__file__, env={**os.environ, "NUMBA_DISABLE_JIT": "1"})
    assert plain.stderr == ""
    found = json.loads(plain.stdout)
    for name, values in small_jobs.results():
        np.testing.assert_allclose(found[name], values, atol=1e-5, err_msg=name)
