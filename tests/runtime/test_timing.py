import builtins
import sys
import time
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import SAMPLES, python

from segshift._runtime import _timing
from segshift._runtime._jit import kernel
from segshift._runtime._timing import imports_as_one_off, one_off, timed


@pytest.fixture
def clock(monkeypatch):
    """It stands still unless its `now` is set."""
    clock = SimpleNamespace(now=0)
    clock.perf_counter = lambda: clock.now
    monkeypatch.setattr(_timing, "time", clock)
    monkeypatch.setattr(one_off, "_earlier", 0)
    return clock


def test_one_off_costs_and_imports_are_left_out(clock, tmp_path, monkeypatch):
    (tmp_path / "slow_to_import.py").write_text("import the_clock; the_clock.now += 100")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setitem(sys.modules, "the_clock", clock)

    @one_off
    def load():
        with one_off:
            clock.now += 10

    def work():
        import slow_to_import  # noqa: F401

        load()
        clock.now += 1

    usual = builtins.__import__
    with imports_as_one_off():
        assert timed(work, clock.perf_counter) == (None, 1)
    assert (clock.now, builtins.__import__) == (111, usual)


def test_only_a_kernels_first_call_is_one_off():
    first = kernel(lambda values: values[0])
    before = one_off.seconds()
    start = time.perf_counter()
    seconds = timed(lambda: first(np.ones(1)))[1]
    assert seconds + one_off.seconds() - before <= time.perf_counter() - start
    assert (after := one_off.seconds()) > before
    first(np.ones(2))
    assert one_off.seconds() == after


def test_the_json_says_if_compiled_code_was_skipped(tmp_path):
    command = "-m", "segshift", "segment", SAMPLES / "rocket.jpg", "--algo=gridshift", "--json"
    assert '"compiled": false,' in python(*command, cwd=tmp_path).stdout
    assert '"compiled": true,' in python(*command, "--connected", cwd=tmp_path).stdout
