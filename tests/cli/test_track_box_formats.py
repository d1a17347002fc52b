"""`--box-format`, and the folders of VOT, GOT-10k and MOTChallenge."""

from pathlib import Path

import motmetrics
import numpy as np
import pytest
from helpers import scene
from PIL import Image

TRUTH = np.array([[20 + 2 * number, 40, 20, 20] for number in range(6)])


def write_sequence(frames, truth, first=0):
    Path(frames).mkdir(parents=True)
    for number, (x, y, _, _) in enumerate(TRUTH, 1):
        squares = (x, y, (250, 40, 40)), (100, 80, (40, 250, 40))
        Image.fromarray(scene(*squares)).save(f"{frames}/{number:08}.png")
    np.savetxt(truth, np.add(TRUTH, [first, first, 0, 0]), "%.4f", ",")


def auc(cli, *arguments):
    outcome = cli("evaluate", "tracking", *arguments, "--json")
    assert outcome.status == 0, outcome.err
    return [one["auc"] for one in outcome.records[:-1]]


@pytest.mark.parametrize(
    ("frames", "first"), [("a/color", 0), ("a", 0), ("a/img", 1)], ids=["VOT", "GOT-10k", "LaSOT"]
)
def test_every_format_of_one_run_scores_alike(cli, frames, first):
    write_sequence(frames, "a/groundtruth.txt", first)
    starts = {"csv": "0,0.0000,1,20,40,20,20,1,tracked", "otb": "21,41,20,20", "vot": "20,40,20,20"}
    scores = []
    for name, row in (starts | {"mot": "1,1,21,41,20,20,1,-1,-1,-1"}).items():
        assert cli("track", "a", "--boxes", "r.txt", "--box-format", name).status == 0
        assert Path("r.txt").read_text().splitlines()[name == "csv"] == row
        scores += auc(cli, "r.txt", "a", "--box-format", name)
        scores += [] if first else auc(cli, "r.txt", "a")
    assert min(scores) == max(scores) > 0.89


def test_vots_own_results_and_masks_are_read(cli):
    Path("groundtruth.txt").write_text("m20,40,20,20,0,400\n" * 3 + "20,40,20,20\n")
    Path("r.txt").write_text("1\n20,40,20,20\n2\n20,40,40,40,40,60,20,60\n")
    assert auc(cli, "r.txt", "groundtruth.txt") == [pytest.approx(0.75 * 20 / 21)]


def test_motmetrics_reads_several_targets(cli):
    write_sequence("a", "unused.txt")
    cli("track", "a", "--bbox", "20,40,20,20", "--bbox", "100,80,20,20", "--box-format", "mot")
    rows = motmetrics.io.loadtxt("a_boxes.txt", "mot15-2D")  # which counts pixels from 0
    assert rows.index.tolist() == [(frame, id) for frame in range(1, 7) for id in (1, 2)]
    boxes = rows[["X", "Y", "Width", "Height"]].to_numpy()
    assert boxes[:2].tolist() == [[20, 40, 20, 20], [100, 80, 20, 20]]
    np.testing.assert_allclose(boxes[::2], TRUTH, atol=2)


def test_mot_targets_come_and_go(cli):
    Path("set/a/gt").mkdir(parents=True)
    Path("out").mkdir()
    true = [(1, 5, 1), (2, 5, 1), (4, 5, 1), (5, 5, 1), (3, 7, 1), (4, 7, 1), (1, 9, 0)]
    rows = (f"{frame},{id},{frame * 30},9,20,20,{flag},1,1\n" for frame, id, flag in true)
    Path("set/a/gt/gt.txt").write_text("".join(rows))
    found = [(1, 5), (4, 5), (2, 7), (3, 7), (4, 7)]
    rows = (f"{frame},{id},{frame * 30},9,20,20,0,-1,-1,-1\n" for frame, id in found)
    Path("out/a.txt").write_text("".join(rows))
    assert auc(cli, "out", "set") == pytest.approx([10 / 21, 20 / 21])


def mot_rows(ending, header="", frames=(1, 2, 3), left=21):
    return header + "".join(f"{frame},1,{left},41,5,5{ending}\n" for frame in frames)


@pytest.mark.parametrize(
    ("text", "note"),
    [
        (mot_rows(""), ""),
        (mot_rows(",0.9"), ""),
        (mot_rows(",0.9,1"), "--box-format vot"),
        (mot_rows(",1,7,8,9", "frame,id,x,y,w,h,conf,a,b,c\n"), "--box-format csv"),
        (mot_rows(",1,7,8,9", "frame,id,left,top,w,h,conf,x,y,z\n"), "--box-format csv"),
        (mot_rows(",1,7,8,9", "Frame,ID,X,Y,W,H,Conf,X,Y,Z\n"), "--box-format csv"),
        (mot_rows(",1", "<frame>, <id>, <bb_left>, <bb_top>, <bb_width>, <bb_height>, c\n"), "csv"),
        ("id,frame,x,y,w,h\n" + "".join(f"1,{n},21,41,5,5\n" for n in (1, 2, 3)), "csv"),
        (mot_rows(",1", "a,b,c,d,e,f,g\n"), "header that is not known"),
    ],
)
def test_mot_is_known_in_any_width_and_under_any_header(cli, text, note):
    Path("r.txt").write_text(text)
    Path("t.txt").write_text("21,41,5,5\n" * 3)
    for options in [], ["--box-format", "mot"]:
        assert auc(cli, "r.txt", "t.txt", *options) == [pytest.approx(20 / 21)]
        err = cli("evaluate", "tracking", "r.txt", "t.txt", *options).err
        assert note in err if note and not options else err == ""


def test_the_user_settles_what_could_be_either(cli):
    Path("r.txt").write_text(mot_rows("", "frame,id,x,y,w,h\n", left=20).replace("41", "40"))
    Path("t.txt").write_text(mot_rows("", "frame,id,x,y,w,h\n", frames=(2, 3, 4)))
    formats = "--box-format", "csv", "--truth-format", "mot"
    assert auc(cli, "r.txt", "t.txt", *formats) == [pytest.approx(20 / 21)]


@pytest.mark.parametrize("ending", [",1,1", ",-1,-1,-1"], ids=["MOT16", "MOT15"])
def test_true_targets_are_ignored_by_their_flag_or_else_counted(cli, ending):
    rows = [(1, 1, 1), (2, 1, 0), (1, 2, 1), (1, 3, -1), (1, 4, 0)]
    Path("gt.txt").write_text("".join(f"{f},{n},21,41,5,5,{flag}{ending}\n" for f, n, flag in rows))
    Path("r.txt").write_text(mot_rows(f",0{ending}", frames=[1]))
    outcome = cli("evaluate", "tracking", "r.txt", "gt.txt", "--json")
    assert "2 of gt's 3 true targets have no result" in outcome.err
    assert (outcome.records[-1]["precision"], outcome.records[-1]["untracked"]) == (1, 2)


def test_a_lost_target_has_no_row_for_motmetrics_to_count(cli):
    write_sequence("a", "unused.txt")
    for number in 5, 6:
        Image.fromarray(scene()).save(f"a/{number:08}.png")
    cli("track", "a", "--bbox", "20,40,20,20", "--algo", "gridshift", "--box-format", "mot")
    rows = motmetrics.io.loadtxt("a_boxes.txt", "mot15-2D")
    assert rows.index.tolist() == [(frame, 1) for frame in range(1, 5)]
