import gc
import json
import os
import re
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from helpers import SAMPLES
from hypothesis import settings
from PIL import Image

from segshift._runtime import _parallel
from segshift.cli._app import run

settings.register_profile("thorough", derandomize=True, deadline=None, database=None)
settings.register_profile("quick", settings.get_profile("thorough"), max_examples=35)
settings.load_profile("quick")


def pytest_configure():
    """For speed. The workers and their subprocesses inherit the variables."""
    gc.set_threshold(100_000)  # compiling makes many objects
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    # With every core at work, a library's idle threads would spin in the others' way.
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    os.environ.update({f"OPENCV_THREAD_POOL_ACTIVE_WAIT_{one}": "0" for one in ("MAIN", "WORKER")})


@pytest.fixture(autouse=True)
def uncapped_threads():
    """`--threads` holds for the whole process, and so for the tests that follow."""
    yield
    if _parallel._cap is not None:
        _parallel._cap = None
        os.environ.pop("OPENCV_FOR_THREADS_NUM", None)
        if "cv2" in sys.modules:
            sys.modules["cv2"].setNumThreads(os.cpu_count())


@pytest.fixture(scope="session")
def data():
    """The folder of public benchmark data."""
    folder = os.environ.get("SEGSHIFT_DATA")
    if not folder:
        pytest.skip("needs the public data: set SEGSHIFT_DATA (see docs/reference/development.md)")
    if not Path(folder).is_dir():
        pytest.skip(f"needs the public data, but SEGSHIFT_DATA={folder} is not a folder")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def coffee():
    return np.array(Image.open(SAMPLES / "coffee.png"))


@pytest.fixture(scope="session")
def photo(coffee):
    """Small, and of odd sides."""
    return np.ascontiguousarray(coffee[::2, ::2][:197, :283])


@dataclass
class Outcome:
    status: int
    out: str
    err: str

    @property
    def records(self):
        return [json.loads(line) for line in self.out.splitlines()]


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """Runs a command line in an empty folder, with no display."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("DISPLAY", "")

    def call(*arguments):
        with pytest.raises(SystemExit) as stop:
            run([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        return Outcome(stop.value.code, out, re.sub("Compiling .*\n", "", err))

    return call
