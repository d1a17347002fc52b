"""Start-up, caching and the public names."""

import pkgutil
import re
from graphlib import TopologicalSorter
from importlib import import_module
from importlib.metadata import version
from pathlib import Path

import pytest
from helpers import python

import segshift
from segshift._runtime._jit import Kernel


def test_version():
    assert python("-m", "segshift", "--version").stdout == f"segshift {version('segshift')}\n"


@pytest.mark.parametrize(
    "command",
    [
        [],
        ["segment"],
        ["cut"],
        ["track"],
        ["cluster"],
        ["select-bandwidth"],
        ["keyframes"],
        ["group"],
        ["compile"],
        ["evaluate", "segmentation"],
        ["evaluate", "objects"],
        ["evaluate", "tracking"],
        ["evaluate", "masks"],
    ],
)
def test_help_has_an_example_and_imports_nothing_heavy(command):
    outcome = python("-X", "importtime", "-m", "segshift", *command, "--help")
    imported = {line.split("|")[-1].strip() for line in outcome.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"numba", "cv2", "matplotlib"}
    assert "Example" in outcome.stdout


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
        if isinstance(value, Kernel)
    ]
    assert kernels
    for kernel in kernels:
        assert kernel.dispatcher.targetoptions["nogil"]
        assert kernel.dispatcher.stats.cache_path


ROOT = Path(segshift.__file__).parent
LAYERS = (
    "_runtime pixels io metrics pictures shapes networks modes segmentation bandwidth tracking api "
    "applications jobs cli"
).split()


def imports_of(path):
    """The packages that a module imports, and the modules."""
    names = re.findall(r"^ *from segshift\.([\w.]+) import (\w*)", path.read_text("utf-8"), re.M)
    modules = {
        f"{home}.{name}" if ROOT.joinpath(*home.split(".")).is_dir() else home
        for home, name in names
    }
    return {module.partition(".")[0] for module in modules} & set(LAYERS), modules


def test_imports_run_one_way():
    assert {path.parent.name for path in ROOT.glob("*/__init__.py")} == set(LAYERS)
    for place, layer in enumerate(LAYERS):
        for path in (ROOT / layer).rglob("*.py"):
            assert imports_of(path)[0] <= set(LAYERS[: place + 1]), path
    for path in (ROOT / "modes").rglob("*.py"):
        assert imports_of(path)[0] <= {"_runtime", "modes"}, path


def test_no_modules_import_each_other_in_a_circle():
    names = {
        path: ".".join(path.relative_to(ROOT).with_suffix("").parts) for path in ROOT.rglob("*.py")
    }
    graph = {name: imports_of(path)[1] for path, name in names.items()}
    assert set(TopologicalSorter(graph).static_order()) >= set(graph)  # raises at a circle


def test_only_the_command_line_prints():
    for path in set(ROOT.rglob("*.py")) - {*(ROOT / "cli").rglob("*.py"), ROOT / "io/_files.py"}:
        assert not re.search(r"\bprint\(|sys\.std(out|err)", path.read_text("utf-8")), path


def test_each_folder_says_what_it_holds():
    for folder in {path.parent for path in ROOT.rglob("*.py")}:
        assert (folder / "__init__.py").read_text("utf-8").startswith('"""'), folder


HOST = """
import logging, warnings
import pillow_heif
from PIL import AvifImagePlugin, Image
for kind in "PNG", "JPEG", "GIF", "WEBP", "AVIF", "TIFF":
    Image.new("RGB", (40, 40)).save(kind, kind)
pillow_heif.from_pillow(Image.new("RGB", (40, 40))).save("HEIF")
Image.MAX_IMAGE_PIXELS = 100

def settings():
    ours = [one for one in warnings.filters if "PIL" in str(one)]
    handlers = [logging.getLogger(name).handlers[:] for name in ("tifffile", "imagecodecs")]
    threads = AvifImagePlugin.DEFAULT_MAX_THREADS, pillow_heif.options.DECODE_THREADS
    return Image.MAX_IMAGE_PIXELS, "HEIF" in Image.OPEN, ours, handlers, threads

before = settings()
import segshift
from segshift._runtime._jit import Kernel
for kind in "PNG", "JPEG", "GIF", "WEBP", "AVIF", "TIFF", "HEIF":
    assert segshift.read_image(kind).pixels.shape[:2] == (40, 40)
assert settings() == before
"""


def test_reading_changes_no_setting_of_another_library(tmp_path):
    assert python("-c", HOST, cwd=tmp_path).stderr == ""
