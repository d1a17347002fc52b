import shutil
import threading
from pathlib import Path

import cv2
import numpy as np
import pytest
from helpers import contents, pairs_of_discs, rows_of, write_data_set, write_sequence
from PIL import Image

from segshift.comparison import _segmenters

SCORES = "covering", "pri", "vi", "ari", "fm", "boundary_f", "boundary_precision", "boundary_recall"
IMAGES = "compare", "images", "truth"


def picked(record, names=SCORES, ending=""):
    return [float(record[name + ending]) for name in names]


def without_times(records):
    return [{**one, "seconds": None} for one in records]


def test_scores_are_those_of_segment_and_evaluate(cli):
    write_data_set(4)
    evaluated = {}
    for h in "0.1", "0.3", "3":
        cli("segment", "images", "--algo=gridshift", "-h", h, "--labels", h)
        evaluated[h] = cli("evaluate", "segmentation", h, "truth", "--boundaries", "--json").records
    specs = "--algo=gridshift:h=0.1,0.3,3", "--algo=3"
    outcome = cli(*IMAGES, *specs, "--boundaries", "--json", "--table=t.csv", "--per-image=p.csv")
    assert outcome.status == 0
    assert "flatters" in outcome.err
    assert "best at an end" in cli(*IMAGES, "--algo=gridshift:h=1,4,5").err
    assert "best at an end" not in cli(*IMAGES, "--algo=gridshift:h=0.01,0.5,5").err
    ours, stored = outcome.records
    best = max(evaluated, key=lambda h: evaluated[h][-1]["covering"])
    assert (ours["setting"], ours["images"], ours["failed"]) == (f"h={best}", 4, 0)
    assert picked(ours) == pytest.approx(picked(evaluated[best][-1]))
    each_best = np.max([[one["pri"] for one in its[:-1]] for its in evaluated.values()], axis=0)
    assert ours["pri_ois"] == pytest.approx(each_best.mean())
    assert picked(stored) == picked(stored, ending="_ois") == picked(evaluated["3"][-1])
    assert (ours["seconds"] > 0, stored["seconds"]) == (True, None)

    table, each = rows_of("t.csv"), rows_of("p.csv")
    columns = ["algo", "setting", *SCORES, *(f"{one}_ois" for one in SCORES), "seconds"]
    assert [*table[0]] == [*columns, "covering_low", "covering_high", "tied"]
    assert picked(table[0]) == pytest.approx(picked(ours))
    assert [*each[0]] == ["input", *columns, "best_setting"]
    assert [(Path(one["input"]).name, one["algo"]) for one in each[:3]] == [
        ("0.png", "gridshift"),
        ("0.png", "3"),
        ("1.png", "gridshift"),
    ]
    assert picked(each[4]) == pytest.approx(picked(evaluated[best][2]))


def test_levels_give_evaluates_ods_and_ois(cli):
    write_data_set(3)
    cli("segment", "images", "--labels", "levels", "--levels", 5)
    command = "evaluate", "segmentation", "levels", "truth", "--boundaries", "--level=all"
    expected = cli(*command, "--json").records[-1]
    specs = "--algo=regions:levels=5", "--algo=levels"
    rows = cli(*IMAGES, *specs, "--boundaries", "--score=each", "--json").records
    assert rows[1]["setting"].startswith("level=")
    for row in rows:
        assert picked(row) == pytest.approx(picked(expected["ods"]))
        assert picked(row, ending="_ois") == pytest.approx(picked(expected["ois"]))


def test_objects(cli):
    for folder, picture in zip(["images", "truth"], pairs_of_discs((120, 120), 18), strict=True):
        Path(folder).mkdir()
        Image.fromarray(picture.astype(np.uint8)).save(f"{folder}/a.png")
    cli("segment", "images", "--algo=objects", "--labels", "found")
    names = "ap50", "ap", "count_error", "found", "true"
    expected = picked(cli("evaluate", "objects", "found", "truth", "--json").records[-1], names)
    for options in ["--algo=objects"], ["--algo=found", "--objects"], ["--objects"]:
        assert picked(cli(*IMAGES, *options, "--json").records[0], names) == expected


def test_the_usual_methods_as_a_table_and_a_plot(cli):
    write_data_set(2)
    for _ in range(2):  # our own files may be replaced
        outcome = cli(*IMAGES, "--table=t.tex", "--per-image=p.md", "--plot=t.png")
        assert outcome.status == 0
    lines = outcome.out.splitlines()
    assert lines[0].split()[:5] == ["algo", "setting", "covering", "95%", "interval"]
    names = [line.split()[0] for line in lines[1:8]]
    assert names == ["regions", "gridshift", "OIS", "meanshift++", "OIS", "slic", "felzenszwalb"]
    assert "2 images" in lines
    assert "too narrow" in outcome.err
    assert Image.open("t.png").size == (1200, 600)
    piped = cli(*IMAGES, "--algo=gridshift", "--table", "-")
    assert (piped.out.count("\n"), piped.out[:13], "95%" in piped.err) == (2, "algo,setting,", True)


def test_a_file_that_fails_is_left_out_of_every_row(cli):
    write_data_set(7)
    shutil.copytree("truth", "theirs")
    Path("images/2.png").write_bytes(b"\x89PNG")
    Path("truth/3.png").unlink()
    Image.new("L", (5, 5)).save("truth/4.png")
    Path("theirs/5.png").unlink()
    Image.new("L", (5, 5)).save("theirs/6.png")
    specs = "--algo=gridshift", "--algo=theirs", "--json"
    outcome = cli(*IMAGES, *specs)
    *errors, ours, theirs = outcome.records
    assert (outcome.status, ours["images"], ours["failed"]) == (1, 2, 5)
    assert sorted(Path(one["input"]).stem for one in errors) == [*"23456"]
    for number in range(2, 7):
        Path(f"images/{number}.png").unlink()
    rest = cli(*IMAGES, *specs)
    assert (rest.status, "4 truths with no image" in rest.err) == (0, True)
    assert [*map(picked, rest.records, [SCORES[:5]] * 2)] == [
        picked(ours, SCORES[:5]),
        [1, 1, 0, 1, 1],
    ]
    assert theirs["covering"] == 1


def test_jobs_change_no_score_and_no_time(cli, monkeypatch):
    """Here a run takes 1 second on the main thread, and 5 on any other."""
    write_data_set(6)
    monkeypatch.setattr("segshift.jobs._compare._RETIMING_SECONDS", 4)  # so some times are scaled

    def timed(work):
        return work(), 1.0 if threading.current_thread() is threading.main_thread() else 5.0

    monkeypatch.setattr(_segmenters, "timed", timed)
    command = *IMAGES, "--algo=gridshift:h=0.1,0.3", "--algo=slic", "--algo=truth", "--json"
    alone, together = (cli(*command, f"--jobs={n}", f"--per-image={n}.csv").records for n in (1, 2))
    assert alone == together
    assert [one["seconds"] for one in alone] == [2, 1, None]
    assert rows_of("1.csv") == rows_of("2.csv")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("images truth --algo gridshfit", "methods are regions, objects"),
        ("images truth --algo fused", "method for images"),
        ("images truth --algo slic:n_segment=5", "It takes n_segments"),
        ("images truth --algo gridshift:h=0", "gridshift:h=0: bandwidth must"),
        ("images truth --algo OTB", "no label map that is named like"),
        ("images truth --score auc", "one of covering"),
        ("images truth --score boundary_f", "needs --boundaries"),
        ("images truth --objects --boundaries", "scored as objects"),
        ("images truth --table t.xlsx", "must end in"),
        ("images truth --table paper.tex", "not a result of segshift"),
        ("images truth --plot truth/0.png", "is an input"),
        ("images truth --table t.csv --per-image t.csv", "Two results"),
        ("images truth --jobs 2 --scheduler tcp://127.0.0.1:1", "--jobs is for this machine"),
        ("images", "name their truth too"),
        ("OTB --algo regions", "methods are fused"),
        ("OTB --algo camshift:h=1", "does not apply"),
        ("OTB --algo mil:h=1", "no option 'h'"),
        ("OTB --boundaries", "for images"),
    ],
)
def test_wrong_usage_is_refused_before_any_work(cli, monkeypatch, arguments, message):
    write_data_set(1)
    write_sequence("OTB/A", 2)
    Path("paper.tex").write_text("\\documentclass{article}\n% 10 years of work\n")
    before = contents(".")
    monkeypatch.setattr("segshift.jobs._compare.workers_for", pytest.fail)
    outcome = cli("compare", *arguments.split())
    assert (outcome.status, outcome.out, contents(".")) == (2, "", before)
    assert message in outcome.err


def test_sequences_score_as_with_track_and_evaluate(cli):
    write_sequence("set/A", step=5)
    write_sequence("set/Two", targets=2)
    write_sequence("set/deeper/V", layout="vot")
    names, expected = ("auc", "precision"), []
    for algo in "fused", "camshift":
        cli("track", "set", "--algo", algo, "--boxes", f"by_{algo}")
        expected.append(cli("evaluate", "tracking", f"by_{algo}", "set", "--json").records[-1])
    specs = "--algo=by_camshift", "--algo=fused", "--algo=camshift", "--algo=gridshift:h=0.2,9"
    outcome = cli("compare", "set", *specs, "--json", "--plot=s.png", "--per-image=p.csv")
    stored, fused, camshift, grid = outcome.records
    assert (outcome.status, fused["sequences"], Path("s.png").exists()) == (0, 4, True)
    assert picked(fused, names) == picked(expected[0], names)
    assert picked(camshift, names) == picked(stored, names) == picked(expected[1], names)
    assert fused["auc"] > 0.8
    assert (grid["setting"], stored["seconds"]) == ("h=0.2", None)
    assert [one["input"] for one in rows_of("p.csv")[::4]] == ["A", "Two.1", "Two.2", "V"]
    together = cli("compare", "set", *specs, "--json", "--jobs=2").records
    assert without_times(together) == without_times(outcome.records)
    assert all(one["seconds"] > 0 for one in together[1:])


def test_a_sequence_that_fails_is_left_out(cli):
    for name in "ABCDE":
        write_sequence(f"set/{name}", 4)
    Path("set/B/img/0003.png").write_bytes(b"")
    Path("set/C/img/0004.png").unlink()
    Path("set/D/groundtruth_rect.txt").unlink()
    Path("set/E/groundtruth_rect.txt").write_text("21,21,20,20\n")
    outcome = cli("compare", "set", "--algo=gridshift")
    assert (outcome.status, "1 sequence, 4 left out" in outcome.out) == (1, True)
    for cause in "0003.png", "4 true boxes, but 3 frames", "no true box", "only the first box":
        assert cause in outcome.err


def test_opencvs_trackers_where_the_build_has_them(cli):
    write_sequence("A", step=2)
    (row,) = cli("compare", "A", "--algo=mil:samplerSearchWinSize=12", "--json").records
    assert row["auc"] > 0.55
    outcome = cli("compare", "A", "--algo=csrt")
    assert outcome.status == (0 if hasattr(cv2, "TrackerCSRT") else 2)
    assert "csrt" in outcome.out or "opencv-contrib-python-headless" in outcome.err
