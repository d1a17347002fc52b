"""What differs on Windows and macOS, as far as it can be tried elsewhere."""

import errno
import io
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path, PureWindowsPath

import pytest
import servers
from helpers import SAMPLES, contents, python, write_photos

import segshift
from segshift._runtime._jit import cache_folder
from segshift.cli._console import command_line
from segshift.jobs._files import below_common


@pytest.mark.parametrize(
    ("images", "names"),
    [
        (["C:/in/a/1.png", "c:/IN/b/1.png"], ["a/1.png", "b/1.png"]),
        (["C:/in/1.png", "D:/in/1.png"], ["C/in/1.png", "D/in/1.png"]),
        (["C:/1.png", "//host/share/1.png"], ["C/1.png", "host/share/1.png"]),
    ],
)
def test_inputs_on_two_drives_get_names_of_their_own(images, names):
    paths = list(map(PureWindowsPath, images))
    assert [one.as_posix() for one in below_common([one.parent for one in paths], paths)] == names


@pytest.mark.parametrize(
    ("platform", "line"),
    [
        ("linux", r"""track 'C:\my clips\' 'a&b' 1,2 'say "x"' -h"""),
        ("win32", r"""track "C:\my clips\\" "a&b" "1,2" "say \"x\"" -h"""),
    ],
)
def test_a_suggested_command_is_quoted_for_the_systems_shell(monkeypatch, platform, line):
    monkeypatch.setattr("sys.platform", platform)
    assert command_line(["track", "C:\\my clips\\", "a&b", "1,2", 'say "x"', "-h"]) == line


def test_a_pattern_that_the_shell_left_alone_is_expanded(cli):
    write_photos("in [1]", 2)
    outcome = cli("segment", "in [1]/*.jpg", "--algo", "gridshift", "--labels", "out")
    assert (outcome.status, sorted(contents("out"))) == (0, ["0.png", "1.png"])
    assert len(cli("group", "in*/?.jpg", "--json").records) == 2
    assert "*.png: No such file" in cli("segment", "*.png", "-o", "a.png").err


def test_no_folder_is_tried_with_a_temporary_file(cli, monkeypatch):
    """Where Windows refuses one, `tempfile` takes that for a clash of names and tries again."""
    monkeypatch.setattr(tempfile, "TemporaryFile", None)
    assert cache_folder().is_dir()
    assert cli("segment", SAMPLES / "coins.png", "--shapes", "a.geojson").status == 0

    def refuse(path):
        raise PermissionError(errno.EACCES, "Access is denied")

    monkeypatch.setattr(Path, "touch", refuse)
    assert "not a writable folder" in cli("segment", SAMPLES / "coins.png").err


def test_a_closed_pipe_on_windows_keeps_the_video(cli, monkeypatch):
    class Pipe(io.BytesIO):
        def write(self, data):
            if self.tell() > 200:
                raise OSError(errno.EINVAL, "Invalid argument")
            return super().write(data)

    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(Pipe()))
    monkeypatch.setattr(os, "dup2", lambda *descriptors: None)
    options = "--bbox", "120,80,40,60", "--boxes", "-", "-o", "a.mp4"
    outcome = cli("track", SAMPLES / "clip.mp4", *options)
    assert (outcome.status, outcome.err) == (141, "")
    assert 3 < len(list(segshift.read_frames("a.mp4"))) < 9


def test_a_camera_may_take_longer_to_open_than_the_timeout(cli, monkeypatch):
    def slow(number):
        time.sleep(1.2)
        return servers.Camera(number)

    monkeypatch.setattr("cv2.VideoCapture", slow)
    options = "--bbox", "20,40,20,20", "--timeout", 1, "--end", 1, "--boxes", "b.csv"
    assert cli("track", "camera:0", *options).status == 0


HELPER = """
import os, segshift.jobs._compile as helper
nothing = os.stat(os.devnull)
helper.WARM_UPS["look"] = lambda: print(os.path.samestat(os.fstat(0), nothing), flush=True)
helper.main(["look"])
"""


def test_a_helper_does_not_wait_on_its_stdin_while_libraries_load():
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", HELPER], **pipes) as helper:
        assert helper.stdout.read().strip() == b"True"


@pytest.mark.parametrize(
    ("arguments", "needed"),
    [
        (["keyframes", SAMPLES / "clip.mp4", "--threads", 2], "av"),
        (["track", "in", "--bbox", "9,9,40,40", "--masks", "m", "--boxes", "b.csv"], "cv2"),
        (["keyframes", "in"], None),
    ],
)
def test_pyav_and_opencv_are_loaded_only_where_needed(tmp_path, arguments, needed):
    """On macOS each brings an FFmpeg of its own, and the system warns if both are loaded."""
    write_photos(tmp_path / "in", 3)
    outcome = python("-X", "importtime", "-m", "segshift", *arguments, cwd=tmp_path)
    imported = {line.split("|")[-1].strip() for line in outcome.stderr.splitlines()}
    assert imported & {"av", "cv2"} == {needed} - {None}
