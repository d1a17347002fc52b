"""Many images at once."""

import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest
from helpers import contents, write_photos

from segshift._runtime._parallel import Threads, thread_count
from segshift.io._files import _prefix

GRIDSHIFT = "--algo", "gridshift"


def outputs(folder):
    return "-o", f"{folder}/pictures/", "--labels", f"{folder}/labels/", "--table", f"{folder}/csv/"


@pytest.mark.parametrize("algo", ["gridshift", "regions"])
def test_any_number_of_jobs_writes_what_single_runs_do(cli, algo):
    photos = write_photos("in", 7)
    for photo in photos:
        cli("segment", photo, "--algo", algo, *outputs("single"))
    assert len(contents("single")) == 21
    for jobs in 1, 3:
        outcome = cli("segment", "in", "--algo", algo, *outputs(jobs), "--jobs", jobs, "--json")
        assert [record["input"] for record in outcome.records] == list(map(str, photos))
        assert contents(jobs) == contents("single")


def test_bad_files_are_listed_and_the_rest_go_on(cli):
    photos = write_photos("in", 5)
    photos[1].write_bytes(photos[1].read_bytes()[:900])
    photos[3].write_text("no image")
    outcome = cli("segment", "in", *GRIDSHIFT, "--labels", "out", "--jobs", 2)
    assert outcome.status == 1
    assert "Segmented 3 of 5 images." in outcome.err
    assert outcome.err.endswith(f"Failed: {photos[1]}, {photos[3]}\n")
    assert sorted(contents("out")) == ["0.png", "2.png", "4.png"]


def test_a_bandwidth_that_is_wrong_for_one_image_fails_that_one(cli):
    np.save("a.npy", np.eye(4) * 1e100)
    np.save("b.npy", np.eye(4))
    outcome = cli("segment", "a.npy", "b.npy", *GRIDSHIFT, "--units", "range", "-h", 1e-250)
    assert (outcome.status, "Segmented 1 of 2" in outcome.err) == (1, True)


def test_skip_existing_does_only_what_is_missing(cli):
    write_photos("in", 4)
    arguments = "segment", "in", *GRIDSHIFT, *outputs("out"), "--label-format", "mat"
    cli(*arguments)
    complete = contents("out")
    missing = Path("out/labels/2.mat")
    missing.rename(missing.with_name(f"{_prefix(missing)}-0123.mat"))
    outcome = cli(*arguments, "--skip-existing", "--json")
    assert [one["input"] for one in outcome.records if "skipped" not in one] == [
        str(Path("in/2.jpg"))
    ]
    assert (len(outcome.records), "3 had results already" in outcome.err) == (4, True)
    assert contents("out") == complete
    assert cli(*arguments, "--skip-existing").out.count("skipped") == 4


def test_skip_existing_finishes_a_killed_run(cli):
    write_photos("in", 60)
    cli("segment", "in", *outputs("whole"))
    command = sys.executable, "-m", "segshift", "segment", "in", *outputs("killed")
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        process.stdout.readline()
        process.kill()
    assert 0 < len(contents("killed")) < len(contents("whole"))
    assert cli("segment", "in", *outputs("killed"), "--skip-existing").status == 0
    assert contents("killed") == contents("whole")


def test_threads_work_side_by_side_and_share_the_cores():
    together = threading.Barrier(3, timeout=60)

    def work(item):
        together.wait()
        return item, thread_count()

    share = max(thread_count() // 3, 1)
    assert list(Threads(3).map(work, range(9), 2)) == [(item, share) for item in range(9)]


def test_threads_run_only_so_far_ahead():
    started = []
    for done in Threads(2).map(lambda item: started.append(item) or item, range(200), 3):
        threading.Event().wait(0.001)
        assert len(started) <= done + 1 + 2 * 3
    assert len(started) == 200
