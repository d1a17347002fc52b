from pathlib import Path

import numpy as np
import pytest
from helpers import SAMPLES
from PIL import Image

from segshift.metrics._tracking import curves

TRUTH = np.tile([0.0, 0, 40, 40], (3, 1))
BOXES = np.array([[0.0, 0, 40, 40], [0, 0, 40, 80], [50, 50, 40, 40]])  # IoU 1, 1/2 and 0
PERFECT = 20 / 21
LEFT, RIGHT = "1,1,10,10\n", "101,1,10,10\n"
HEADER = "frame,time,id,x,y,w,h,confidence,state\n"


def write(files):
    for name, text in files.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text)


def table(frames, *lefts):
    rows = (f"{n},0,{i},{x},0,10,10,1,tracked\n" for n in frames for i, x in enumerate(lefts, 1))
    return HEADER + "".join(rows)


def test_success_needs_an_overlap_strictly_above_each_threshold():
    assert curves(BOXES, TRUTH).auc == pytest.approx((20 + 10 + 0) / 63)
    fractions = np.random.default_rng(0).uniform(1, 99, (100, 4))
    assert curves(fractions, fractions).auc == pytest.approx(PERFECT)


def test_precision_includes_an_error_of_exactly_20_pixels():
    assert curves(BOXES, TRUTH).precision == pytest.approx(2 / 3)


def test_an_absent_truth_is_left_out_and_an_absent_result_is_a_miss():
    box, empty, nan = [0, 0, 9, 9], [0, 0, 0, 0], [np.nan] * 4
    scores = curves(np.array([box, box, box, empty, nan]), np.array([box, empty, nan, box, box]))
    assert (scores.auc, scores.precision) == pytest.approx((PERFECT / 3, 1 / 3))


def test_both_formats_of_track_score_alike(cli):
    summaries = []
    for name in "b.csv", "b.txt":
        cli("track", SAMPLES / "clip.mp4", "--bbox", "120,80,40,60", "--boxes", name)
        outcome = cli("evaluate", "tracking", name, SAMPLES / "clip_boxes.txt", "--json")
        assert (outcome.status, outcome.err) == (0, "")
        summaries.append(outcome.records[-1])
    assert summaries[0] == pytest.approx(summaries[1])
    assert summaries[0]["auc"] > 0.85


def test_sequences_weigh_equally_and_are_plotted(cli):
    write({"r/A.txt": LEFT * 9, "r/B.txt": LEFT + RIGHT, "t/A.txt": LEFT * 9, "t/B.txt": LEFT * 2})
    outcome = cli("evaluate", "tracking", "r", "t", "--plot", "p.png")
    assert outcome.out.splitlines()[-1].split()[:2] == [f"{0.75 * PERFECT:.5f}", "0.75000"]
    red, _, blue = np.array(Image.open("p.png").convert("RGB"), int).transpose(2, 0, 1)
    assert all(half.sum() > 500 for half in np.array_split(blue > red + 100, 2, axis=1))


TWO = {"otb/Jog/groundtruth_rect.1.txt": LEFT * 2, "otb/Jog/groundtruth_rect.2.txt": RIGHT * 2}
ONE = {"otb/Bolt2/groundtruth_rect.txt": LEFT * 2, "otb/notes.txt": "Not boxes"}
HUMAN4 = {"otb/H4/groundtruth_rect.1.txt": "", "otb/H4/groundtruth_rect.2.txt": RIGHT * 2}
POLYGON = {"vot/ball/groundtruth.txt": "5,0,10,5,5,10,0,5\n" * 2, "vot/list.txt": "ball"}


@pytest.mark.parametrize(
    ("files", "arguments", "names"),
    [
        (TWO | {"r/Jog.1.txt": LEFT * 2, "r/jog-2.txt": RIGHT * 2}, "r otb", "Jog.1 Jog.2"),
        (TWO | ONE | {"r/Jog_boxes.csv": table([0, 1], 0, 100), "r/Bolt2/b.txt": LEFT * 5},
         "r otb", "Bolt2 Jog.1 Jog.2"),
        (TWO | {"b.1.txt": LEFT * 2, "b.2.txt": RIGHT * 2}, "b.txt otb/Jog", "Jog.1 Jog.2"),
        (TWO | {"b.2.txt": RIGHT * 2}, "b.2.txt otb/Jog", "Jog.2"),
        (TWO | {"b.csv": table([0, 1], 0, 100)}, "b.csv otb/Jog/groundtruth_rect.2.txt", "Jog.2"),
        (TWO | ONE | {"Bolt2.txt": LEFT * 2}, "Bolt2.txt otb", "Bolt2"),
        (ONE | {"r/Bolt2.txt": LEFT * 2, "r/Other.txt": RIGHT}, "r otb/Bolt2", "Bolt2"),
        (ONE | {"b.csv": table([299, 300], 0)}, "b.csv otb/Bolt2", "Bolt2"),
        (HUMAN4 | {"r/H4.txt": RIGHT * 2}, "r otb", "H4"),
        (POLYGON | {"r/ball.csv": table([0, 1], 0)}, "r vot", "ball"),
    ],
)  # fmt: skip
def test_results_find_their_truth(cli, files, arguments, names):
    write(files)
    outcome = cli("evaluate", "tracking", *arguments.split(), "--json")
    assert outcome.status == 0, outcome.err
    assert [record["sequence"] for record in outcome.records[:-1]] == names.split()
    assert outcome.records[-1]["auc"] == pytest.approx(PERFECT)


@pytest.mark.parametrize(
    ("files", "arguments", "status", "cause"),
    [
        (ONE | {"b.txt": LEFT}, "b.txt otb", 1, "covers 1 frame from frame 0"),
        (ONE | {"b.csv": table([1, 2, 3], 0)}, "b.csv otb", 1, "from frame 1"),
        (ONE | {"b.txt": RIGHT * 2}, "b.txt otb", 0, "does not start on the first box"),
        (ONE | {"b.txt": ""}, "b.txt otb", 1, "no boxes"),
        (ONE | {"b.csv": table([0, 1], 0, 100)}, "b.csv otb", 1, "1 true target and 2 found"),
        (ONE | TWO | {"r/Bolt2.txt": LEFT * 2}, "r otb", 1, "Jog has no result"),
        (ONE | TWO | {"b.txt": LEFT * 2}, "b.txt otb", 1, "no ground truth"),
        (TWO | {"b.txt": LEFT * 2}, "b.txt otb/Jog", 1, "2 true targets and 1 found"),
        (TWO | {"r/Jog.1.txt": LEFT * 2}, "r otb", 1, "Jog.2 has no result"),
        (TWO | {"b.3.txt": LEFT * 2}, "b.3.txt otb", 1, "no target 3"),
        ({"b.txt": LEFT, "t.txt": "0,0,0,0"}, "b.txt t.txt", 1, "is empty"),
        (ONE, "gone.txt otb", 1, "No such file"),
        (ONE | {"r/a.png": ""}, "r otb", 1, "no box files"),
        (ONE, "otb otb --plot p.gif", 2, "must end in"),
    ],
)
def test_mismatches_name_their_cause(cli, files, arguments, status, cause):
    write(files)
    outcome = cli("evaluate", "tracking", *arguments.split())
    assert outcome.status == status
    assert cause in outcome.err
