"""Start-up, caching and the public names."""

import ast
import inspect
import pkgutil
import re
from graphlib import TopologicalSorter
from importlib import import_module
from importlib.metadata import version
from itertools import product
from pathlib import Path

import pytest
from helpers import SAMPLES, python

import segshift
from segshift._runtime._jit import Kernel
from segshift.cli._app import COMMANDS


def test_version():
    assert python("-m", "segshift", "--version").stdout == f"segshift {version('segshift')}\n"


@pytest.mark.parametrize(
    "command",
    [
        [],
        ["segment"],
        ["count"],
        ["measure"],
        ["train"],
        ["cut"],
        ["track"],
        ["cluster"],
        ["select-bandwidth"],
        ["keyframes"],
        ["group"],
        ["compile"],
        ["compare"],
        ["evaluate", "segmentation"],
        ["evaluate", "objects"],
        ["evaluate", "tracking"],
        ["evaluate", "masks"],
        ["evaluate", "identities"],
    ],
)
def test_help_ends_with_two_examples_and_imports_nothing_heavy(command):
    outcome = python("-X", "importtime", "-m", "segshift", *command, "--help")
    imported = {line.split("|")[-1].strip() for line in outcome.stderr.splitlines()}
    assert "click" in imported
    assert not imported & {"numba", "cv2", "matplotlib", "torch"}
    examples = outcome.stdout.partition("\nExamples:\n")[2].splitlines()
    assert ["segshift " + " ".join(command) in one for one in examples] == [True, True]


def test_public_names_resolve():
    for name in segshift.__all__:
        assert getattr(segshift, name).__name__ == name
    assert not hasattr(segshift, "no_such_name")


def test_the_signatures_list_the_options():
    parameters = inspect.signature(segshift.segment).parameters
    assert next(iter(parameters)) == "image"
    assert (parameters["algo"].default, parameters["mask"].default) == ("regions", None)
    for function in segshift.segment, segshift.cluster:
        for name in inspect.signature(function).parameters:
            assert re.search(rf"^ +(\w+, )*{name}(, \w+)*: ", function.__doc__, re.M), name
    assert len(segshift.cluster(points=[1.0, 9.0], bandwidth=1).counts) == 2
    with pytest.raises(TypeError, match=r"segment\(\) got an unexpected keyword argument 'auto'"):
        segshift.segment([[0]], auto=True)


def test_every_class_that_a_release_pickled_is_found():
    """Pickles of `fused` are too large to keep, so the list stands in for them."""
    for line in Path(__file__).with_name("released").joinpath("classes.txt").read_text().split():
        module, name = line.rsplit(".", 1)
        assert isinstance(getattr(import_module(module), name), type), line
    with pytest.raises(ModuleNotFoundError):
        import_module("segshift.tracking.fused._never_there")


def test_a_plain_segment_imports_little(tmp_path):
    command = "segment", SAMPLES / "rocket.jpg", "--algo", "gridshift"
    for _ in range(2):  # the first run may compile
        outcome = python("-X", "importtime", "-m", "segshift", *command, cwd=tmp_path)
    imported = {line.split("|")[-1].strip() for line in outcome.stderr.splitlines()}
    assert "segshift.segmentation._binning" in imported
    assert not imported & {"av", "tifffile", "dask", "matplotlib", "scipy.sparse"}
    others = "tracking", "bandwidth", "applications", "metrics", "networks"
    assert not imported & {f"segshift.{one}" for one in others}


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
    "_runtime pixels io metrics pictures shapes networks modes segmentation bandwidth tracking "
    "training api applications comparison jobs cli"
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


def test_the_tests_mirror_the_tree():
    """`io/test_video.py` and `io/test_video_stacks.py` both test `io/_video.py`."""
    for path in Path(__file__).parent.glob("*/test_*.py"):
        package = next(ROOT.glob(f"*{path.parent.name}"))
        names = [f"test{one.stem}_" for one in package.glob("_*.py")]
        assert f"{path.stem}_".startswith(tuple(names)), path


def test_each_command_has_a_module_in_jobs_and_in_cli():
    for command, package in product(COMMANDS, ["jobs", "cli"]):
        assert (ROOT / package / f"_{command.replace('-', '_')}.py").is_file()


PREPOSITIONS = (
    "About Across After Against Along Among Around As At Before Below Beside Between By For From "
    "In Into Like Of On Over Per To Under Until Up With Within Without"
).split()
NOT_VERBS = "A An The Each One Its Their Those That This These What Which Where Whether How".split()


def test_docstrings_are_sentences():
    """As far as their ends tell: a function's begins with a verb, and none with a preposition."""
    fragments = []
    for path in ROOT.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, (ast.Module, ast.ClassDef, ast.FunctionDef)):
                text = (ast.get_docstring(node) or "Do.").split("\n\n")[0]
                refused = PREPOSITIONS + NOT_VERBS * isinstance(node, ast.FunctionDef)
                if text.split()[0].strip(",:") in refused or not text.endswith("."):
                    fragments.append(f"{path.relative_to(ROOT)}: {text}")
    assert not fragments, "\n".join(fragments)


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
