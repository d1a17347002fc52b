import shlex
from pathlib import Path

import numpy as np
import pytest
from helpers import write_data_set
from PIL import Image

from segshift.io._labels import write_levels


def test_the_truth_chooses_the_best_covering_of_the_set(cli):
    write_data_set(3)
    # A larger image weighs more, and a .mat holds several people's.
    Image.open("images/2.png").resize((128, 96)).save("images/2.png")
    truth = np.array(Image.open("truth/2.png")).repeat(2, 0).repeat(2, 1)
    Path("truth/2.png").unlink()
    write_levels(Path("truth/2.mat"), [truth, truth // 2])
    command = "select-bandwidth", "images", "--truth", "truth", "--range=0.1:3", "--steps=5"
    (chosen,) = cli(*command, "--json", "--plot=s.png", "-o", "s.csv").records
    sweep = "gridshift:h=" + ",".join(map(str, chosen["candidates"]))
    (row,) = cli("compare", "images", "truth", "--algo", sweep, "--json").records
    assert chosen["scores"] == pytest.approx([one["covering"] for one in row["sweep"]])
    assert (chosen["method"], chosen["images"]) == ("truth", 3)
    assert chosen["covering"] == pytest.approx(row["covering"])
    assert cli(*shlex.split(chosen["command"])[1:], "--labels", "labels").status == 0
    overall = cli("evaluate", "segmentation", "labels", "truth", "--json").records[-1]
    assert overall["covering"] == pytest.approx(chosen["covering"])
    assert "Next: segshift segment images --algo gridshift -h " in cli(*command).out

    (one,) = cli(command[0], "images/2.png", "--truth=truth/2.mat", "--json").records
    assert (one["method"], "images" in one, 0.7 < one["covering"] < 1) == ("truth", False, True)


@pytest.mark.parametrize("method", ["regions", "silhouette", "stability"])
@pytest.mark.parametrize("units", ["spread", "range"])
def test_a_folder_is_chosen_for_by_its_own_criterion(cli, method, units):
    write_data_set(3)
    command = "select-bandwidth", "images", "--method", method, "--units", units, "--json"
    (chosen,) = cli(*command, *["--plot=s.png"] * (units == "range")).records
    assert (chosen["method"], chosen["images"], chosen["failed"]) == (method, 3, 0)
    cli(*shlex.split(chosen["command"])[1:], "--labels", "labels")
    overall = cli("evaluate", "segmentation", "labels", "truth", "--json").records[-1]
    assert overall["covering"] > 0.95


def test_an_image_that_fails_is_left_out(cli):
    write_data_set(4)
    Path("images/0.png").write_bytes(b"")
    Path("truth/1.png").unlink()
    outcome = cli("select-bandwidth", "images", "--truth=truth", "--json")
    assert (outcome.status, len(outcome.records)) == (1, 3)
    assert (outcome.records[-1]["images"], outcome.records[-1]["failed"]) == (2, 2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--method adaptive", "for one image"),
        ("--truth truth --method silhouette", "Give only one"),
        ("--truth label", "There is no label"),
        ("--features hsv", "--features must be"),
        ("--columns 1", "does not apply"),
        ("--truth truth --plot truth/0.png", "is an input"),
    ],
)
def test_wrong_usage(cli, options, message):
    write_data_set(1)
    outcome = cli("select-bandwidth", "images", *options.split())
    assert (outcome.status, message in outcome.err) == (2, True)
