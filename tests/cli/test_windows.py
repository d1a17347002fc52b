"""The picker and the player, in real windows on a virtual screen."""

import os
import shlex
import shutil
import subprocess
import sys
import time

import numpy as np
import pytest
from helpers import SAMPLES, scene
from PIL import Image, ImageGrab

pytest.importorskip("tkinter")
pytestmark = pytest.mark.skipif(
    not (shutil.which("Xvfb") and shutil.which("xdotool")), reason="needs Xvfb and xdotool"
)


@pytest.fixture
def screen():
    """The environment of a program on a new 800x600 screen."""
    command = [
        "Xvfb",
        "-displayfd",
        "1",
        "-screen",
        "0",
        "800x600x24",
        "-nolisten",
        "tcp",
        "-noreset",
    ]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        yield {**os.environ, "DISPLAY": f":{server.stdout.readline().strip()}"}
        server.terminate()


@pytest.fixture
def start(screen, tmp_path):
    """Starts a command."""
    processes = []

    def run(*arguments):
        command = [sys.executable, "-m", "segshift", *arguments]
        options = {"env": screen, "cwd": tmp_path, "stderr": subprocess.PIPE, "text": True}
        processes.append(subprocess.Popen(command, **options))
        return processes[-1]

    yield run
    for process in processes:
        process.kill()


@pytest.fixture
def track(start):
    return lambda *arguments: start("track", *arguments, "--boxes", "boxes.csv")


def operate(process, screen, title, actions):
    """Waits for the process's window, then sends it xdotool's actions."""
    search = ["xdotool", "search", "--onlyvisible", "--name", title]
    deadline = time.monotonic() + 200
    while not (found := subprocess.run(search, env=screen, capture_output=True, text=True)).stdout:
        assert process.poll() is None, process.stderr.read()
        assert time.monotonic() < deadline
        time.sleep(0.1)
    script = f"sleep 0.3 mousemove --window WINDOW 5 5 {actions}"
    script = script.replace("WINDOW", found.stdout.split()[0])
    subprocess.run(["xdotool", *script.split()], env=screen, check=True, timeout=60)


def drag(x1, y1, x2, y2):
    move = "mousemove --window WINDOW"
    return f"{move} {x1} {y1} mousedown 1 {move} {x2} {y2} mouseup 1 sleep 0.1"


def click(button, x, y):
    return f"mousemove --window WINDOW {x} {y} click {button} sleep 0.1"


def boxes_in(folder):
    return np.loadtxt(folder / "boxes.csv", delimiter=",", skiprows=1, usecols=range(3, 7), ndmin=2)


def test_boxes_are_drawn_and_undone(track, screen, tmp_path):
    process = track(SAMPLES / "clip.mp4", "--bbox", "--end", "2")
    drags = drag(160, 140, 120, 80), drag(10, 10, 50, 50), "key BackSpace", drag(300, 200, 600, 250)
    operate(process, screen, "draw boxes", " ".join([*drags, drag(7, 7, 7, 7), "key Return"]))
    assert "--bbox 120,80,40,60" in process.communicate(timeout=200)[1]
    assert boxes_in(tmp_path)[:2].tolist() == [[120, 80, 40, 60], [300, 200, 180, 50]]


def test_a_large_frame_is_fitted_to_the_screen(track, screen, tmp_path):
    Image.fromarray(scene(size=(1000, 2040))).save(tmp_path / "1.png")  # shown at a third
    process = track(".")
    operate(process, screen, "draw boxes", drag(100, 50, 200, 150) + " key Return")
    assert process.wait(200) == 0
    np.testing.assert_allclose(boxes_in(tmp_path), [[300, 150, 300, 300]], atol=1)


def test_escape_cancels_the_picker(track, screen, tmp_path):
    process = track(SAMPLES / "clip.mp4", "--bbox")
    operate(process, screen, "draw boxes", drag(10, 10, 50, 50) + " key Escape")
    assert process.wait(200) == 2
    assert not list(tmp_path.iterdir())


def test_a_cut_on_screen_is_repeated_by_the_command_that_it_prints(start, screen, cli, tmp_path):
    process = start("cut", SAMPLES / "coffee.png", "--crop", "-o", "my cup.png")
    clicks = click(1, 290, 150), click(3, 20, 20), "key BackSpace", click(3, 400, 290)
    operate(process, screen, "cut", " ".join([drag(170, 15, 415, 305), *clicks, "key Return"]))
    command = process.communicate(timeout=200)[1].partition("To repeat it: segshift")[2].strip()
    assert command.endswith("--bbox 170,15,245,290 --keep 290,150 --drop 400,290")
    drawn = (tmp_path / "my cup.png").read_bytes()
    (tmp_path / "my cup.png").unlink()
    assert cli(*shlex.split(command)).status == 0
    assert (tmp_path / "my cup.png").read_bytes() == drawn


def test_the_cut_is_shown_before_it_is_saved(start, screen, coffee, tmp_path):
    process = start("cut", SAMPLES / "coffee.png")
    operate(process, screen, "cut", drag(170, 15, 415, 305))
    deadline = time.monotonic() + 200
    while (shown := np.array(ImageGrab.grab(xdisplay=screen["DISPLAY"])))[150, 290, 1] == coffee[
        150, 290, 1
    ]:
        assert time.monotonic() < deadline
        time.sleep(0.1)
    assert shown[150, 290, 1] > coffee[150, 290, 1]  # tinted green
    np.testing.assert_array_equal(shown[330:400, :600], coffee[330:])
    operate(process, screen, "cut", "key Escape")
    assert (process.wait(200), list(tmp_path.iterdir())) == (2, [])


def test_closing_the_player_keeps_the_boxes_so_far(track, screen, tmp_path):
    frames = 1800  # a minute of playing
    Image.fromarray(scene((10, 10, (200, 0, 0)))).save(tmp_path / "0.png")
    for number in range(1, frames):
        os.link(tmp_path / "0.png", tmp_path / f"{number}.png")
    process = track(".", "--bbox", "10,10,20,20", "--show")
    operate(process, screen, "tracking", "key Escape")
    assert process.wait(200) == 0
    assert 0 < len(boxes_in(tmp_path)) < frames


def test_show_without_a_display_says_so(track, screen):
    screen["DISPLAY"] = ""
    process = track(SAMPLES / "clip.mp4", "--bbox", "120,80,40,60", "--show")
    assert "there is no display" in process.communicate(timeout=200)[1]
    assert process.returncode == 2
