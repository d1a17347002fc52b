"""A run replaces no one else's file, and its results do not mix with an earlier run's."""

import json
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from helpers import SAMPLES, contents, python, rows_of, scene
from PIL import Image
from PIL.PngImagePlugin import PngInfo

from segshift.io._labels import VOC_PALETTE, write_mask
from segshift.tracking._masks import MaskTracker

TRACK = "track", SAMPLES / "clip.mp4", "--bbox", "120,80,40,60"
SEGMENT = "segment", SAMPLES / "coins.png", "--algo", "gridshift"
DATA_SET = json.dumps({"images": [{"id": 1}], "annotations": [{"id": 1, "bbox": [1, 2, 3, 4]}]})


@pytest.mark.parametrize(
    ("option", "name", "text"),
    [
        ("--boxes", "det.txt", "1,-1,281.93,187.46,79.93,209.53,0.99,-1,-1,-1\n"),
        ("--boxes", "gt.txt", "1,1,399,182,121,229,1,-1,-1,-1\n"),
        ("--boxes", "truth.txt", "1\t2\t3\t4\n"),
        ("--boxes", "notes.txt", "To do:\nbuy milk\n"),
        ("--table", "weights.csv", "mouse,grams\n1,20.5\n"),
        ("--shapes", "instances.json", DATA_SET),
        ("--shapes", "fields.geojson", '{"type": "FeatureCollection", "features": [{"id": 1}]}'),
    ],
)
def test_someone_elses_file_is_not_replaced(cli, option, name, text):
    Path(name).write_text(text)
    outcome = cli(*(TRACK if option == "--boxes" else SEGMENT), option, name)
    assert (outcome.status, "not a result of segshift" in outcome.err) == (2, True)
    assert contents(".") == {name: text.encode()}


@pytest.mark.parametrize(
    "command",
    [
        *((*TRACK, "--end", 3, "--box-format", one, "--boxes", "a.txt") for one in ("mot", "otb")),
        (*TRACK, "--end", 3, "--boxes", "a.csv"),
        (*SEGMENT, "--table", "a.tsv"),
        (*SEGMENT, "--shapes", "a.geojson"),
        (*SEGMENT, "--shapes", "a.json"),
        (*SEGMENT, "--labels", "a.png"),
    ],
)
def test_our_own_is_replaced_unless_it_is_read_only(cli, command):
    assert [cli(*command).status for _ in range(2)] == [0, 0]
    Path(command[-1]).chmod(0o444)
    outcome = cli(*command)
    assert (outcome.status, "is read-only" in outcome.err) == (2, True)


@pytest.mark.parametrize("option", ["--masks", "--cutout"])
def test_a_shorter_run_leaves_only_its_own_frames_and_the_users_files(cli, option):
    assert cli(*TRACK, option, "m", "--end", 5).status == 0
    shutil.copy("m/00004.png", "m/best.png")
    Image.new("L", (4, 4)).save("m/00099.png")
    with Image.open("m/00005.png") as corrected:  # in an editor that keeps comments
        (comment := PngInfo()).add_text("Comment", corrected.info["Comment"])
        corrected.rotate(180).save("m/00005.png", pnginfo=comment)
    Path("m/notes.txt").write_text("mine")
    outcome = cli(*TRACK, option, "m", "--start", 1, "--end", 2)
    assert [
        Path(one).stem for one in sorted(contents("m"))
    ] == "00001 00002 00005 00099 best notes".split()
    assert "removed 3 earlier results" in outcome.err
    assert "taken for its results: 00005.png, 00099.png, best.png" in outcome.err


def test_an_interrupted_run_does_not_mix_with_the_last(cli, monkeypatch):
    def interrupted(*arguments):
        raise MemoryError

    cli(*TRACK, "--masks", "m", "--end", 5)
    monkeypatch.setattr(MaskTracker, "propose", interrupted)
    assert cli(*TRACK, "--masks", "m", "--end", 5).status == 1
    assert {*contents("m")} <= {"00000.png"}


def test_true_masks_are_not_replaced_and_a_first_mask_is_not_removed(cli):
    labels = np.pad(np.ones((60, 40), np.uint8), [(80, 180), (120, 320)])
    Path("truth").mkdir()
    (true := Image.fromarray(labels)).putpalette(VOC_PALETTE.tobytes())
    true.save("truth/00003.png")
    assert "not a result of segshift" in cli(*TRACK, "--masks", "truth").err
    write_mask(Path("m/first.png"), labels)
    options = "--first-mask", "m/first.png", "--start", 1, "--end", 1, "--masks", "m"
    assert cli(*TRACK[:2], *options).status == 0
    assert sorted(contents("m")) == ["00001.png", "first.png"]


def test_numbered_box_files_are_those_of_one_run(cli):
    Path("b.7.txt").write_text("1,2,3,4\n")
    for more, names in (0, "b"), (2, "b.1 b.2 b.3"), (1, "b.1 b.2"), (0, "b"):
        outcome = cli(*TRACK, *["--bbox", "9,9,30,30"] * more, "--end", 1, "--boxes", "b.txt")
        assert (outcome.status, "its results: b.7.txt" in outcome.err) == (0, True)
        assert {one.stem for one in Path().glob("b*")} == {*names.split(), "b.7"}
    assert sorted(contents(".")) == ["b.7.txt", "b.txt"]


def test_key_frames_are_those_of_one_run(cli):
    Path("in").mkdir()
    for number in range(30):
        Image.new("RGB", (64, 48), ["red", "blue"][number // 15]).save(f"in/{number}.png")
    for bandwidth, count in (0.3, 2), (5, 1):
        (record,) = cli("keyframes", "in", "-h", bandwidth, "--json").records
        assert len(record["outputs"]) == len(list(Path("in_keyframes").glob("frame*"))) == count


def test_a_carriage_return_stays_in_its_cell(cli):
    Path("p.csv").write_bytes(b'x,y,note\n1,1,"a\rb"\n9,9,c\n')
    assert cli("cluster", "p.csv", "-h", 1, "-o", "c.csv").status == 0
    assert [row["note"] for row in rows_of("c.csv")] == ["a\rb", "c"]
    assert b"\r\n" not in Path("c.csv").read_bytes()
    if sys.platform != "win32":
        for name in "a\rb.png", "c.png":
            Image.new("L", (4, 4)).save(name)
        cli("segment", "a\rb.png", "c.png", "--algo", "gridshift", "--table", "t.csv")
        assert [row["input"] for row in rows_of("t.csv")] == ["a\rb.png", "c.png"]


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
@pytest.mark.parametrize(
    "arguments",
    [
        (*SEGMENT, "--table", "-"),
        ("cluster", SAMPLES / "points.csv", "-h", 1, "-o", "-"),
        ("evaluate", "tracking", *[SAMPLES / "clip_boxes.txt"] * 2, "--json"),
    ],
    ids=lambda arguments: arguments[0],
)
def test_a_full_stdout_is_one_error(arguments):
    program = (
        "import os, segshift.cli as c; os.dup2(os.open('/dev/full', os.O_WRONLY), 1); c.main()"
    )
    outcome = python("-c", program, *arguments, check=False)
    assert outcome.returncode == 1
    assert outcome.stderr.endswith("Error: stdout: No space left on device.\n")
    assert outcome.stderr.count("Error") == 1


def test_no_pixel_comes_out_more_opaque_than_it_was(cli):
    alpha = np.tile(np.linspace(0, 255, 160).astype(np.uint8), (120, 1))
    Path("in").mkdir()
    for name in "in/0.png", "in/1.png", "a.tif":
        Image.fromarray(np.dstack([scene((70, 40, (250, 40, 40))), alpha])).save(name)
    cli("cut", "in/0.png", "--bbox", "68,38,24,24", "-o", "cut.png")
    cli("track", "in", "--bbox", "68,38,24,24", "--cutout", "out")
    cli("segment", "a.tif", "--algo", "gridshift", "-o", "whole.png")
    cli("segment", "a.tif", "--algo", "gridshift", "-o", "tiled.png", "--tile", 32)
    for name in "cut.png", "out/1.png", "whole.png", "tiled.png":
        written = np.array(Image.open(name))[..., 3]
        assert (written <= alpha).all()
        assert np.array_equal(written[45:55, 75:85], alpha[45:55, 75:85])
