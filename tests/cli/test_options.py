"""Extreme options and sizes end in a result or a message, never in a traceback or a warning."""

from pathlib import Path

import numpy as np
import pytest
from helpers import SAMPLES, blobs
from PIL import Image

from segshift.modes._options import SEEKERS

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
TRACK = "track", SAMPLES / "clip.mp4", "--bbox", "120,80,40,60", "--boxes", "b.csv"


@pytest.fixture(autouse=True)
def _inputs(cli, coffee):
    Image.fromarray(coffee[::20, ::20]).save("a.png")
    np.savetxt("t.csv", blobs(30)[0], delimiter=",")
    np.save("t.npy", blobs(30)[0])


@pytest.mark.parametrize(
    "command",
    [
        *(f"segment a.png --algo {algo} --bandwidth" for algo in ("regions", *SEEKERS)),
        *(f"cluster t.csv --algo {algo} --bandwidth" for algo in SEEKERS),
        "segment a.png --algo gridshift --features rgbxy --spatial-bandwidth",
        "segment a.png --algo objects --diameter",
        "cluster t.csv --algo meanshift -h 1 --merge-distance",
        "cluster t.csv --algo quickshift -h 1 --max-distance",
    ],
)
def test_extreme_numbers(cli, command):
    *words, flag = command.split()
    for value in "0", "-1", "nan", "inf":
        outcome = cli(*words, f"{flag}={value}")
        assert (outcome.status, flag in outcome.err) == (2, True)
    for value in "5e-324", "1e-30", "1e30", "1.7e308":
        outcome = cli(*words, f"{flag}={value}")
        assert outcome.status == 0 or "too small" in outcome.err


@pytest.mark.parametrize("flag", ["--page", "--max-pixels", "--threads"])
def test_a_count_starts_at_1(cli, flag):
    outcome = cli("segment", "a.png", flag, 0)
    assert (outcome.status, f"{flag} must be" in outcome.err) == (2, True)


@pytest.mark.parametrize(
    ("command", "flag", "size"),
    [
        (["segment", "a.png"], "--max-pixels", 600),
        (["select-bandwidth", "a.png"], "--max-pixels", 600),
        (["evaluate", "segmentation", "a.png", "a.png"], "--max-pixels", 600),
        ([*TRACK, "--end", 1, "--algo", "camshift"], "--max-pixels", 480 * 320),
        (["cluster", "t.csv"], "--max-points", 30),
        (["cluster", "t.npy"], "--max-points", 30),
        (["select-bandwidth", "t.csv"], "--max-dimensions", 2),
    ],
)
def test_a_refusal_names_the_option_that_lifts_it(cli, command, flag, size):
    outcome = cli(*command, flag, size - 1)
    assert (outcome.status, f"raise {flag}" in outcome.err) == (1, True)
    assert cli(*command, flag, size).status == 0


@pytest.mark.parametrize(("shape", "cause"), [((10**9, 2), "rows"), ((2, 10**9), "columns")])
def test_an_array_is_refused_from_its_header(cli, shape, cause):
    with Path("huge.npy").open("wb") as file:
        header = {"descr": "<f8", "fortran_order": False, "shape": shape}
        np.lib.format.write_array_header_1_0(file, header)
    assert f"1,000,000,000 {cause}, and the limit" in cli("cluster", "huge.npy").err


def test_one_column_too_many_is_refused_before_any_is_looked_at(cli, monkeypatch):
    monkeypatch.setattr("segshift.io._tables._first_data_row", None)
    Path("wide.csv").write_text(("1," * 100_000 + "1\n") * 3)
    assert "100,001 columns, and the limit" in cli("cluster", "wide.csv").err


def test_long_text_is_refused_before_it_is_parsed(cli):
    Path("long.csv").write_text("no number\n" * 5000)
    assert "raise --max-points" in cli("cluster", "long.csv", "--max-points", 100).err
