from pathlib import Path

import pytest
from helpers import contents, rows_of, write_sequence

from segshift.jobs import _sequences

QUICK = "--algo", "gridshift"


@pytest.fixture
def data_set(cli):
    write_sequence("set/A")
    write_sequence("set/G", layout="got", step=2)
    write_sequence("set/Two", targets=2)
    write_sequence("set/kind/V", layout="vot")
    Path("set/list.txt").write_text("A\n")
    Path("set/plots").mkdir()
    Path("set/plots/success.png").touch()


@pytest.mark.parametrize("form", ["csv", "otb", "mot"])
def test_a_set_gives_the_files_of_a_loop(cli, data_set, form):
    options, suffix = (*QUICK, "--box-format", form), ".csv" if form == "csv" else ".txt"
    for one in "A", "G", "Two", "kind/V":
        cli("track", f"set/{one}", *options, "--boxes", f"loop/{Path(one).name}{suffix}")
    for jobs in 1, 3:
        outcome = cli("track", "set", *options, "--boxes", f"by{jobs}/", "--jobs", jobs, "--json")
        assert (outcome.status, "Tracked 4 of 4 sequences" in outcome.err) == (0, True)
        assert [one["targets"] for one in outcome.records] == [1, 1, 2, 1]
        assert contents(f"by{jobs}") == contents("loop")
    overall = cli("evaluate", "tracking", "by3", "set", "--json").records[-1]
    assert (overall["sequences"], overall["precision"]) == (5, 1)


def test_the_default_folder_videos_and_masks(cli):
    write_sequence("set/A", 3)
    cli("track", "set", *QUICK)
    assert [*contents("set_boxes")] == ["A.csv"]
    for _ in range(2):  # the masks inside the set are no sequence without a truth
        assert cli("track", "set", "--masks", "set/masks", "-o", "videos").status == 0
    assert ([*contents("videos")], len(contents("set/masks/A"))) == (["A.mp4"], 3)
    assert cli("track", "set/A", *QUICK, "--boxes", "one", "--skip-existing").status == 0
    assert contents("one") == contents("set_boxes")


def test_a_failed_sequence_writes_nothing_and_is_taken_up_again(cli, data_set):
    frame = Path("set/A/img/0006.png")
    whole = frame.read_bytes()
    frame.write_bytes(b"")
    Path("set/G/groundtruth.txt").unlink()
    command = "track", "set", *QUICK, "--boxes", "results", "--skip-existing", "--json"
    outcome = cli(*command)
    assert (outcome.status, sorted(contents("results"))) == (1, ["Two.csv", "V.csv"])
    assert "Tracked 2 of 4" in outcome.err
    frame.write_bytes(whole)
    done = {Path(one["input"]).name: [*one][1] for one in cli(*command).records}
    assert done == {"G": "error", "Two": "skipped", "V": "skipped", "A": "algo"}
    assert len(rows_of("results/A.csv")) == 8


def test_davids_truth_begins_late(cli, monkeypatch):
    write_sequence("set/David", 8, step=12)
    truth = Path("set/David/groundtruth_rect.txt")
    truth.write_text("".join(truth.read_text().splitlines(True)[3:]))
    assert "taken to begin together" in cli("track", "set", *QUICK).err
    monkeypatch.setattr(_sequences, "_DAVID", ("david", 8, 5))
    assert "from frame 3" in cli("track", "set", *QUICK).err
    evaluated = cli("evaluate", "tracking", "set_boxes", "set", "--json").records[-1]
    assert evaluated["auc"] == cli("compare", "set", *QUICK, "--json").records[0]["auc"] > 0.6


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("set --bbox 1,1,9,9", "--bbox is for one video"),
        ("set --start 2", "--start is for one video"),
        ("set --boxes all.csv", "an output is a folder"),
        ("set --masks masks --skip-existing", "Add --boxes"),
        ("set --boxes theirs", "not a result of segshift"),
        ("twins", "have one name"),
        ("set/A --jobs 2", "for a folder of sequences"),
    ],
)
def test_wrong_usage_writes_nothing(cli, data_set, arguments, message):
    for one in "twins/train/A", "twins/val/a":
        write_sequence(one, 2)
    Path("theirs").mkdir()
    Path("theirs/V.csv").write_text("my,own,notes\n1,2,3\n")
    before, outcome = contents("."), cli("track", *arguments.split())
    assert (outcome.status, contents(".")) == (2, before)
    assert message in outcome.err
