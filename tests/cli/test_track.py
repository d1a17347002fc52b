import csv
import sys
from pathlib import Path

import numpy as np
import pytest
from helpers import SAMPLES, overlap, scene
from PIL import Image

from segshift.io._video import open_video

CLIP, BOX = SAMPLES / "clip.mp4", "120,80,40,60"


def rows_of(path):
    return list(csv.DictReader(Path(path).read_text().splitlines()))


def box_in(row):
    return [float(row[key]) for key in "xywh"]


@pytest.fixture
def sequence(tmp_path):
    """An OTB folder in which a red square moves right and a green one left."""
    folder = tmp_path / "Squares"
    (folder / "img").mkdir(parents=True)
    for n in range(12):
        frame = scene((10 + 3 * n, 10, (220, 40, 40)), (120 - 3 * n, 80, (40, 200, 60)))
        Image.fromarray(frame).save(folder / f"img/{n + 1}.png")
    for target, (x, y, speed) in enumerate([(11, 11, 3), (121, 81, -3)], start=1):
        rows = "".join(f"{x + speed * n}\t{y}\t20\t20\n" for n in range(12))
        (folder / f"groundtruth_rect.{target}.txt").write_text(rows)
    return folder


def test_the_sample_clip_is_tracked_into_boxes_and_a_video(cli):
    outcome = cli("track", CLIP, "--bbox", BOX, "--algo", "gridshift", "--json")
    assert outcome.status == 0
    assert outcome.records[0]["frames"] == 90
    assert outcome.records[0]["fps"] > 0
    lines = Path("clip_boxes.csv").read_text().splitlines()
    assert lines[:2] == ["frame,time,id,x,y,w,h,confidence,state", f"0,0.0000,1,{BOX},1,tracked"]
    truth = np.loadtxt(SAMPLES / "clip_boxes.txt", delimiter=",") - [1, 1, 0, 0]
    for row, box in zip(rows_of("clip_boxes.csv"), truth, strict=True):
        assert overlap(box_in(row), box) > 0.6

    video = open_video(Path("clip_tracked.mp4"))
    frames = list(video.frames(0))
    assert (len(frames), video.rate) == (90, 30)
    red, green, _ = frames[0].pixels[80, 125:155].mean(axis=0)
    assert green > 150 > red


def test_an_otb_folder_brings_its_own_targets(cli, sequence):
    assert cli("track", sequence, "--boxes", "b.txt").status == 0
    for target in 1, 2:
        found = np.loadtxt(f"b.{target}.txt", delimiter=",")
        truth = np.loadtxt(sequence / f"groundtruth_rect.{target}.txt")
        assert found[0].tolist() == truth[0].tolist()
        assert min(map(overlap, found, truth)) > 0.9


def test_several_boxes_between_start_and_end(cli, sequence):
    boxes = "--bbox", "19,10,20,20", "--bbox", "111,80,20,20"
    cli("track", sequence / "img", *boxes, "--start", 3, "--end", 5, "--boxes", "b.csv")
    rows = rows_of("b.csv")
    assert [(row["frame"], row["id"]) for row in rows] == [(f, i) for f in "345" for i in "12"]
    assert overlap(box_in(rows[-1]), (105, 80, 20, 20)) > 0.93


def test_the_picture_of_clusters_shows_the_choice(cli):
    pictures = []
    for clusters in "1", "1,2":
        options = "--end", 0, "--clusters", clusters, "--clusters-picture", "c.png"
        assert cli("track", CLIP, "--bbox", BOX, *options).status == 0
        pictures.append(np.array(Image.open("c.png"), int))
    assert pictures[1].sum() > pictures[0].sum()
    outcome = cli("track", CLIP, "--bbox", BOX, "--end", 0, "--clusters-picture", "c.png", "--json")
    assert outcome.records[0]["algo"] == "gridshift"


def test_one_frame_has_no_speed(cli):
    said = [cli("track", CLIP, "--bbox", BOX, "--end", end, "--boxes", "b.csv") for end in (0, 1)]
    assert [" fps" in one.out for one in said] == [False, True]


@pytest.mark.parametrize("arguments", [[CLIP], [CLIP, "--bbox"], ["--bbox", CLIP, "--json"]])
def test_without_a_display_a_grid_helps_to_give_the_box(cli, monkeypatch, arguments):
    monkeypatch.setitem(sys.modules, "tkinter", None)  # macOS always has a display
    outcome = cli("track", *arguments)
    assert outcome.status == 2
    assert "--bbox X,Y,W,H" in outcome.err
    assert "clip_first_frame.png" in outcome.err
    grid = np.array(Image.open("clip_first_frame.png"), int)
    assert grid[200:240, 100, 1].mean() > grid[200:240, 103, 1].mean() + 50


def test_a_video_that_breaks_off_keeps_its_boxes(cli, sequence):
    (sequence / "img/8.png").write_text("damaged")
    outcome = cli("track", sequence, "--bbox", "10,10,20,20", "--boxes", "b.csv")
    assert outcome.status == 1
    assert "8.png" in outcome.err
    assert len(rows_of("b.csv")) == 7


@pytest.mark.parametrize("name", ["a.webm", "a.avi"])
def test_a_cut_file_that_ends_without_an_error_gets_a_warning(cli, name):
    cli("track", CLIP, "--bbox", BOX, "-o", name)
    assert "cut short" not in cli("track", name, "--bbox", BOX, "--boxes", "b.csv").err
    whole = Path(name).read_bytes()
    Path(name).write_bytes(whole[: len(whole) // 2])
    assert "cut short" in cli("track", name, "--bbox", BOX, "--boxes", "b.csv").err
    assert 0 < len(rows_of("b.csv")) < 90


@pytest.mark.parametrize(
    ("arguments", "status", "cause"),
    [
        ([CLIP, "--bbox", "1,2,3"], 2, "X,Y,W,H"),
        ([CLIP, "--bbox", "-90,2,30,40"], 2, "480x320"),
        ([CLIP, "--bbox", BOX, "--algo", "camshift", "-h", "0.1"], 2, "does not apply"),
        ([CLIP, "--bbox", BOX, "--algo", "fused", "--clusters-picture", "c.png"], 2, "not apply"),
        ([CLIP, "--bbox", BOX, "--clusters", "1", "--clusters", "2"], 2, "once for each box"),
        ([CLIP, "--bbox", BOX, "--start", "5", "--end", "4"], 2, "--end"),
        ([CLIP, "--bbox", BOX, "-o", "a.gif"], 2, "must end in"),
        ([CLIP, "--bbox", BOX, "-o", CLIP], 2, "is an input"),
        ([CLIP, "--bbox", BOX, "--start", "90"], 1, "no frame 90"),
        (["gone.mp4", "--bbox", BOX], 1, "No such file"),
        ([SAMPLES / "clip_boxes.txt", "--bbox", BOX], 1, "video"),
        ([".", "--bbox", BOX], 1, "no images"),
    ],
)
def test_errors_name_their_cause_and_write_nothing(cli, arguments, status, cause):
    outcome = cli("track", *arguments)
    assert outcome.status == status
    assert cause in outcome.err
    assert not list(Path().iterdir())
