"""`segshift compile`, and a first run. `.ci/run` tries both at full length, on the wheel."""

import json
import os
import subprocess
import sys
from contextlib import suppress

import pytest
from helpers import SAMPLES, python

from segshift.jobs._compile import FULL, LATE_STAGES, WARM_UPS, warming_up

ONLY = """
import sys
from segshift.cli import main
from segshift.jobs import _compile
_compile.FULL = sys.argv.pop(1).split()
main()
"""
CUT = "-m", "segshift", "cut", SAMPLES / "coins.png", "--bbox", "15,235,65,58"


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("NUMBA_CACHE_DIR", "cache")
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    return tmp_path / "cache"


def test_other_processes_fill_the_named_cache_and_leave_nothing_else(cache):
    record = json.loads(python("-c", ONLY, "shifting neighbours", "compile", "--json").stdout)
    assert record["cache"] == str(cache)
    assert {one.name.split(".")[1] for one in cache.rglob("*.nbc")} == {
        "_sweep",
        "_merge",
        "dense_neighbours",
    }
    assert list(cache.parent.iterdir()) == [cache]


def test_a_failure_is_named(cache):
    outcome = python("-c", ONLY, "unknown", "compile", check=False)
    assert (outcome.returncode, outcome.stdout) == (1, "")
    assert "Compiling for unknown failed: KeyError" in outcome.stderr


def test_without_a_cache_it_says_what_to_set(cache, monkeypatch):
    monkeypatch.setenv("NUMBA_DISABLE_JIT", "1")
    outcome = python("-m", "segshift", "compile", check=False)
    assert (outcome.returncode, "NUMBA_CACHE_DIR" in outcome.stderr) == (1, True)


def test_a_helper_ends_with_its_command(cache):
    with warming_up(["regions"]) as helper:
        pass
    assert (helper.returncode, list(cache.rglob("_merging.*"))) == (1, [])


def test_every_warm_up_is_used_and_exists():
    assert {*FULL}.union(*LATE_STAGES.values()) == {*WARM_UPS}


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_a_terminal_shows_progress_on_the_first_run_alone(cache):
    def shown():
        ours, theirs = os.openpty()
        options = {
            "stderr": theirs,
            "stdout": subprocess.PIPE,
            "env": os.environ | {"TERM": "xterm"},
        }
        with subprocess.Popen([sys.executable, *CUT], **options) as process:
            os.close(theirs)
            text = b""
            with suppress(OSError), os.fdopen(ours, "rb", buffering=0) as terminal:
                while more := terminal.read(4096):
                    text += more
            assert b"1 object" in process.stdout.read()
        return text

    first = shown()
    assert (first.count(b"for this machine"), b"Compiling kernels" in first) == (1, True)
    assert shown() == b""
