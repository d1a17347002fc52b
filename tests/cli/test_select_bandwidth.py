"""`segshift select-bandwidth`, and the commands that take its results."""

import csv
import shlex
from pathlib import Path

import numpy as np
import pytest
from helpers import blobs
from PIL import Image

from segshift.bandwidth._options import METHODS


@pytest.fixture
def inputs(cli, coffee):
    Image.fromarray(coffee[::12, ::12]).save("my cup.png")
    Image.fromarray(np.tri(34, 50, 30) > 0).save("mask.png")
    points, truth = blobs()
    rows = [f"{x};{1000 * y};{kind};2" for (x, y), kind in zip(points, truth, strict=True)]
    Path("t.csv").write_text("\n".join(["x;y;kind;n", ";1;0;1", *rows]))


def run_next(cli, outcome):
    assert outcome.status == 0, outcome.err
    (record,) = outcome.records
    again = cli(*shlex.split(record["command"])[1:], "--json")
    assert again.status == 0, again.err
    return record, again.records[0]


@pytest.mark.parametrize("method", METHODS)
def test_the_printed_command_reproduces_an_images_result(cli, inputs, method):
    options = "--method", method, "--features", "lab", "--mask", "mask.png", "--plot", "p.png"
    chosen, result = run_next(cli, cli("select-bandwidth", "my cup.png", *options, "--json"))
    assert result["segments"] == chosen["clusters"] > 1
    assert result["bandwidth"] == chosen["bandwidth"]
    assert np.ptp(np.array(Image.open("p.png"))) == 255


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("columns", ["x", "x,y"])
def test_the_printed_command_reproduces_a_tables_result(cli, inputs, method, columns):
    options = "--columns", columns, "--truth", "kind", "--weights", "n", "--standardize"
    outcome = cli(
        "select-bandwidth", "t.csv", "--method", method, *options, "--plot=p.svg", "--json"
    )
    chosen, result = run_next(cli, outcome)
    assert result["clusters"] == chosen["clusters"] == 3
    assert result["ari"] == chosen["ari"] == 1
    assert result["unassigned"] == 1
    assert Path("p.svg").stat().st_size


def test_the_table_marks_the_choice_that_auto_makes(cli, inputs):
    outcome = cli("select-bandwidth", "my cup.png", "-o", "sweep.csv")
    (marked,) = [line.split() for line in outcome.out.splitlines() if "<- chosen" in line]
    assert outcome.out.endswith(f"segment 'my cup.png' --algo gridshift -h {marked[0]}\n")
    (auto,) = cli("segment", "my cup.png", "--algo", "gridshift", "-h", "auto", "--json").records
    assert [auto["bandwidth"], auto["segments"]] == [float(marked[0]), int(marked[1])]
    rows = list(csv.DictReader(Path("sweep.csv").read_text().splitlines()))
    assert [row["bandwidth"] for row in rows if row["chosen"] == "1"] == marked[:1]


def test_an_image_is_known_by_its_content(cli, inputs):
    Path("my cup.png").rename("cup.dat")
    assert "Next: segshift segment" in cli("select-bandwidth", "cup.dat").out


def test_a_seeker_without_bandwidths_selects_the_same_ones(cli, coffee):
    Image.fromarray(coffee[::20, ::20]).save("my cup.png")
    cli("select-bandwidth", "my cup.png", "--method", "adaptive", "-o", "b.npz")
    command = "segment", "my cup.png", "--algo", "sample-point", "--labels"
    assert cli(*command, "own.npy").status == 0
    assert cli(*command, "saved.npy", "--bandwidths", "b.npz").status == 0
    np.testing.assert_array_equal(np.load("own.npy"), np.load("saved.npy"))


@pytest.mark.parametrize(
    ("points", "options", "warning"),
    [
        (np.ones((30, 2)), [], "one cluster at every scale"),
        (np.random.default_rng(0).normal(size=(400, 2)), [], "may be one cluster"),
        (blobs()[0], ["--range", "0.01:0.3"], "end of the range"),
        (blobs()[0], [], ""),
    ],
)
def test_doubtful_choices_come_with_a_warning(cli, points, options, warning):
    np.save("p.npy", points)
    outcome = cli("select-bandwidth", "p.npy", *options)
    assert outcome.status == 0
    assert warning in outcome.err
    assert ("Warning" in outcome.err) == bool(warning)


def test_version_1_of_the_file_and_bare_arrays_are_read(cli):
    np.save("p.npy", [0, 1, 50, 60])
    own = np.array([[0.1], [0.1], [9], [9]])
    np.savez("b.npz", version=1, bandwidths=own, axes=["1"], features="", standardized=False)
    np.save("b.npy", own[:, 0])
    for name in "b.npz", "b.npy":
        outcome = cli("cluster", "p.npy", "--algo", "balloon", "--bandwidths", name, "--json")
        assert outcome.records[0]["sizes"] == [2, 1, 1]


@pytest.mark.parametrize(
    ("command", "status", "cause"),
    [
        ("select-bandwidth t.csv --range 1-2", 2, "LO:HI"),
        ("select-bandwidth t.csv --features lab", 2, "--features does not apply to a table"),
        ("select-bandwidth t.csv --algo regions", 2, "--algo must be one of"),
        ("select-bandwidth t.csv -o t.csv", 2, "overwritten"),
        ("select-bandwidth t.csv --method adaptive -o b.csv", 2, ".npz"),
        ("select-bandwidth t.csv --method adaptive --domains x,y", 2, "x, y, kind, n"),
        ("select-bandwidth mask.png --no-header", 2, "--header does not apply to an image"),
        ("select-bandwidth mask.png --method adaptive --units range", 2, "--units does not"),
        ("select-bandwidth mask.png --method adaptive --range 1e40:1e41", 2, "8-bit levels"),
        ("select-bandwidth mask.png --mask gone.png", 1, "gone.png"),
        ("select-bandwidth gone.csv", 1, "gone.csv"),
        ("select-bandwidth . --method adaptive", 2, "folder"),
        ("segment mask.png -h wide", 2, "auto or a number"),
        ("segment mask.png -h auto --segments 3", 2, "only one"),
        ("segment mask.png --bandwidths image.npz", 2, "does not apply to regions"),
        ("segment mask.png --algo balloon --bandwidths image.npz -h 1", 2, "not both"),
        ("segment mask.png --algo balloon --bandwidths image.npz", 1, "needs (34, 50, 3)"),
        ("segment mask.png --algo balloon --bandwidths image.npz --features lab", 1, "rgbxy"),
        ("segment mask.png --algo balloon --bandwidths table.npz", 1, "for a table"),
        ("segment mask.png --algo balloon --bandwidths t.csv", 1, "not a file of bandwidths"),
        ("segment mask.png --algo balloon --bandwidths later.npz", 1, "later segshift"),
        ("cluster t.csv --algo balloon --bandwidths image.npz", 1, "for an image"),
        ("cluster t.csv --algo balloon --bandwidths table.npz", 1, "for the columns x, y, not"),
        ("cluster t.csv --algo balloon --bandwidths table.npz --columns x,y", 1, "--standardize"),
    ],
)
def test_errors_name_their_cause(cli, inputs, command, status, cause):
    np.savez("image.npz", bandwidths=np.ones((2, 2, 5)), features="rgbxy")
    np.savez("table.npz", bandwidths=np.ones(151), axes=["x", "y"], features="", standardized=True)
    np.savez("later.npz", version=2)
    outcome = cli(*command.split())
    assert outcome.status == status
    assert cause in outcome.err
