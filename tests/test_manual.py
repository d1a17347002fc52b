"""Every command and program in the README and the manual runs, and every link leads somewhere."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from contextlib import ExitStack
from importlib.util import find_spec
from pathlib import Path

import pytest
import stand_ins
from helpers import SAMPLES, YEAST

import segshift

ROOT = SAMPLES.parent
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```", re.DOTALL | re.MULTILINE)


def blocks(page, *languages):
    return [text for kind, text in BLOCK.findall(page.read_text("utf-8")) if kind in languages]


def commands(page):
    lines = "".join(blocks(page, "sh")).replace("\\\n", "").splitlines()
    return [line for line in lines if re.search(r"(^|; do )segshift ", line)]


def pages_with(find):
    return pytest.mark.parametrize("page", list(filter(find, PAGES)), ids=lambda page: page.name)


@pages_with(commands)
def test_commands_succeed(cli, page, monkeypatch):
    shutil.copytree(SAMPLES, "sample_images")
    shutil.copytree(YEAST, YEAST.name)
    for name in "sample_cells", "sample_plate":
        shutil.copytree(ROOT / name, name)
    stand_ins.write_files()
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    for line in commands(page):
        command = line.partition("  #")[0]
        with ExitStack() as stack:
            command = stand_ins.with_devices(command, stack, monkeypatch)
            if not re.search("[<>|;{]", command):
                outcome = cli(*shlex.split(command)[1:])
                # test_windows.py works the mouse. Here there is no display, or even no Tk.
                is_refused = outcome.status == 2 and "cannot be drawn" in outcome.err
                is_right = is_refused if "mouse" in line else outcome.status == 0
                assert is_right, (command, outcome.err)
            elif sys.platform != "win32":
                done = subprocess.run(["bash", "-ec", command], capture_output=True, timeout=300)
                assert (done.returncode, b"Error" in done.stderr) == (0, False), done.stderr


@pages_with(lambda page: blocks(page, "python"))
def test_programs_reach_a_result(page, monkeypatch):
    monkeypatch.chdir(ROOT)
    for program in blocks(page, "python"):
        if "segshift.train(" in program:
            if not find_spec("torch"):
                continue
            monkeypatch.setattr("segshift.api._train.DEFAULT_STEPS", 2)
        names = {}
        exec(program, names)
        assert any(type(value).__module__.startswith("segshift.") for value in names.values())


def anchors(page):
    titles = re.findall(r"^#+ (.*)", BLOCK.sub("", page.read_text("utf-8")), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles}


@pages_with(Path.exists)
def test_links_lead_somewhere_and_no_block_escapes_these_tests(page):
    text = page.read_text("utf-8")
    assert {kind for kind, _ in BLOCK.findall(text)} <= {"sh", "python"}
    for name, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", BLOCK.sub("", text)):
        target = page.parent / name if name else page
        assert target.exists(), name
        assert not anchor or anchor in anchors(target), (name, anchor)


def test_the_modules_that_it_names_exist():
    names = {path.name for path in ROOT.glob("s*/**/*.py")}
    for page in PAGES:
        for folder, name in re.findall(r"`(\w+/)?(_\w+\.py)`", page.read_text("utf-8")):
            assert (ROOT / "segshift" / folder / name).is_file() if folder else name in names


def test_the_changelog_begins_with_this_version():
    assert re.findall(r"^## (.*)", PAGES[1].read_text("utf-8"), re.M)[0] == segshift.__version__
