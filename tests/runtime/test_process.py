"""Signals, full disks, threads and forks."""

import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from helpers import SAMPLES, python

import segshift
from segshift.io._files import replacing

posix_only = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX")


def test_an_interrupted_write_leaves_the_earlier_file(tmp_path):
    def interrupted_write():
        with replacing(path) as temporary:
            temporary.write_text("half")
            raise KeyboardInterrupt

    path = tmp_path / "a.csv"
    path.write_text("earlier")
    with pytest.raises(KeyboardInterrupt):
        interrupted_write()
    assert [(one, one.read_text()) for one in tmp_path.iterdir()] == [(path, "earlier")]


ENDLESS_COMMAND = """
import pathlib, signal, sys, types
from segshift.cli import main
from segshift.io._files import replacing

def spin(x):
    while x > 0:
        x = 3.9 * x * (1 - x)
    return x

def run(arguments):
    import numba

    endless = numba.njit("f8(f8)", nogil=True)(spin)
    with replacing(pathlib.Path(*arguments)):
        print(flush=True)
        endless(0.3)

sys.modules["segshift.cli._app"] = types.SimpleNamespace(run=run)
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job would ignore it
main()
"""


@posix_only
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM"])
def test_a_signal_ends_a_kernel_and_leaves_the_earlier_file(tmp_path, name):
    (tmp_path / "a.png").write_text("earlier")
    command = sys.executable, "-c", ENDLESS_COMMAND, tmp_path / "a.png"
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, **pipes) as process:
        try:
            process.stdout.readline()
            time.sleep(0.1)
            process.send_signal(getattr(signal, name))
            assert process.wait(60) == -getattr(signal, name)
        finally:
            process.kill()
        assert process.stderr.read().endswith("Interrupted.\n")
    assert [(one.name, one.read_text()) for one in tmp_path.iterdir()] == [("a.png", "earlier")]


@posix_only
@pytest.mark.parametrize(
    "arguments",
    [
        *(["segment", "coffee.png", "--labels", f"a.{one}"] for one in "png tif npy mat".split()),
        ["track", "clip.mp4", "--bbox", "120,80,40,60", "--algo", "camshift", "-o", "a.mp4"],
        ["track", "clip.mp4", "--bbox", "120,80,40,60", "--algo", "camshift", "--boxes", "a.csv"],
        ["cluster", "points.csv", "-h", "1", "-o", "a.csv"],
        *(["cluster", "points.csv", "-h", "1", "--plot", f"a.{one}"] for one in ("pdf", "jpg")),
    ],
    ids=lambda arguments: f"{arguments[0]} {arguments[-1]}",
)
def test_a_full_disk_is_named_and_leaves_the_earlier_file(cli, arguments):
    command, source, *options = arguments
    Path(options[-1]).write_text("earlier")
    outcome = on_a_full_disk(cli, command, SAMPLES / source, *options)
    assert outcome.status == 1
    assert f"File too large ({options[-1]})" in outcome.err
    assert [one.read_text() for one in Path().iterdir()] == ["earlier"]


@posix_only
def test_a_contact_sheet_that_is_cut_short_is_not_kept(cli):
    outcome = on_a_full_disk(cli, "group", SAMPLES / "coins.png", SAMPLES / "rocket.jpg", "-o", ".")
    assert (outcome.status, "File too large" in outcome.err, list(Path().iterdir())) == (
        1,
        True,
        [],
    )


def on_a_full_disk(cli, *arguments):
    import resource

    usual = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (2000, usual[1]))
    try:
        # The limit would also cut the bytecode of a first import short, and break later runs.
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(sys, "dont_write_bytecode", True)
            return cli(*arguments)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, usual)


def test_python_threads_get_the_results_of_one(coffee):
    def labels(algo):
        return segshift.segment(np.tile(coffee, (2, 1, 1)), algo=algo).labels

    algos = ["regions", "gridshift", "meanshift"]
    with ThreadPoolExecutor(6) as pool:
        together = list(pool.map(labels, algos * 2))
    np.testing.assert_array_equal(together, [*map(labels, algos)] * 2)


FORK = """
import multiprocessing, threading, time
import numpy as np, segshift
from numba.core.compiler_lock import global_compiler_lock
from PIL import Image

image = np.tile(Image.open("coffee.png"), (2, 2, 1))

def counts(algo):
    return segshift.segment(image, algo=algo).counts.tolist()

def compile_slowly():
    with global_compiler_lock:
        compiling.set()
        time.sleep(0.3)

before, compiling = counts("regions"), threading.Event()
threading.Thread(target=compile_slowly).start()
compiling.wait()
with multiprocessing.get_context("fork").Pool(1) as pool:
    forked = pool.map_async(counts, ["regions", "meanshift"]).get(200)
print(forked == [before, counts("meanshift")])
"""


@pytest.mark.skipif(sys.platform != "linux", reason="forking is safe on Linux alone")
def test_a_forked_process_works_even_if_its_parent_was_compiling():
    assert python("-c", FORK, cwd=SAMPLES).stdout == "True\n"


CAPS = """
import contextlib, sys, threading
from segshift.cli._app import run

with contextlib.suppress(SystemExit):
    run(sys.argv[1:])
import cv2, scipy.linalg, threadpoolctl
blas = {pool["num_threads"] for pool in threadpoolctl.threadpool_info()}
print(threading.active_count(), cv2.getNumThreads(), *blas | {1})
"""


def test_one_option_caps_every_pool(tmp_path):
    arguments = "segment", SAMPLES / "rocket.jpg", "--algo", "meanshift", "--threads", 1
    assert python("-c", CAPS, *arguments, cwd=tmp_path).stdout.splitlines()[1] == "1 1 1"
