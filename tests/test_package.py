"""Start-up, caching and the public names."""

import os
import pkgutil
import re
from importlib import import_module
from importlib.metadata import version
from pathlib import Path

import pytest
from helpers import SAMPLES, python
from numba.extending import is_jitted

import segshift


def test_version():
    assert python("-m", "segshift", "--version").stdout == f"segshift {version('segshift')}\n"


@pytest.mark.parametrize(
    "command",
    [
        [],
        ["segment"],
        ["track"],
        ["cluster"],
        ["select-bandwidth"],
        ["keyframes"],
        ["group"],
        ["evaluate", "segmentation"],
        ["evaluate", "tracking"],
    ],
)
def test_help_has_an_example_and_imports_nothing_heavy(command):
    outcome = python("-X", "importtime", "-m", "segshift", *command, "--help")
    imported = {line.split("|")[-1].strip() for line in outcome.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"numba", "cv2", "matplotlib"}
    assert "Example" in outcome.stdout


def test_the_first_run_says_that_it_compiles_and_only_what_it_needs(tmp_path):
    command = "-m", "segshift", "segment", SAMPLES / "rocket.jpg", "--algo", "gridshift"
    options = {"cwd": tmp_path, "env": {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path)}}
    assert python(*command, **options).stderr.count("Compiling") == 1
    assert python(*command, **options).stderr == ""
    compiled = {path.name.split(".")[0] for path in tmp_path.rglob("*.nbc")}
    assert "_dense" in compiled
    assert not compiled & {"_sparse", "_lab", "_cell_shift", "_cues", "_tree"}


def test_public_names_resolve():
    for name in segshift.__all__:
        assert getattr(segshift, name).__name__ == name
    assert not hasattr(segshift, "no_such_name")


def test_kernels_release_the_gil_and_are_cached():
    kernels = [
        value
        for module in pkgutil.walk_packages(segshift.__path__, "segshift.")
        if not module.name.endswith("__main__")
        for value in vars(import_module(module.name)).values()
        if is_jitted(value)
    ]
    assert kernels
    for kernel in kernels:
        assert kernel.targetoptions["nogil"]
        assert kernel.stats.cache_path


def test_imports_run_one_way():
    layers = "modes metrics segmentation bandwidth tracking api applications io batch cli".split()
    root = Path(segshift.__file__).parent
    assert {path.parent.name for path in root.glob("*/__init__.py")} == set(layers)
    for path in root.glob("[_a-z]*/**/*.py"):
        allowed = layers[: layers.index(path.relative_to(root).parts[0]) + 1]
        imported = re.findall(r"from segshift\.([a-z]\w*)", path.read_text("utf-8"))
        assert set(imported) <= set(allowed), path
