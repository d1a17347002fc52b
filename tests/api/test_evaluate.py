"""`segshift.evaluate` gives the command's scores."""

from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image

import segshift
from segshift import InputError, OptionError

TRUTH = np.zeros((4, 40, 60), np.uint8)
TRUTH[:, 5:20, 5:25], TRUTH[:2, 25:35, 30:50] = 1, 2
TRUTH[2:, 25:35, 30:39], TRUTH[2:, 25:35, 41:50] = 3, 4
FOUND = np.roll(np.minimum(TRUTH, 3), 2, axis=2)
BOXES = np.array([[10.0 + 3 * n, 10, 20, 30] for n in range(5)])


def assert_same(scores, record):
    assert scores == pytest.approx({key: record[key] for key in scores})
    assert len({*scores.values()} - {0, 1}) > 0


@pytest.mark.parametrize(("kind", "flags"), [("segmentation", ["--boundaries"]), ("objects", [])])
def test_label_maps(cli, kind, flags):
    np.save("found.npy", FOUND[3])
    np.save("true.npy", TRUTH[3])
    record = cli("evaluate", kind, "found.npy", "true.npy", "--json", *flags).records[0]
    assert_same(segshift.evaluate(kind, FOUND[3], TRUTH[3], boundaries=bool(flags)), record)


def test_several_truths_are_averaged_and_masked_pixels_do_not_count():
    each = [segshift.evaluate("segmentation", FOUND[3], one)["pri"] for one in TRUTH[1:3]]
    both = segshift.evaluate("segmentation", FOUND[3], [*TRUTH[1:3]])
    assert both["pri"] == pytest.approx(np.mean(each))
    partly = np.ma.array(TRUTH[0], mask=TRUTH[0] != FOUND[0])
    assert segshift.evaluate("segmentation", FOUND[0], partly)["covering"] == 1


def test_one_track(cli):
    found = BOXES + np.arange(5)[:, None] * [6, 0, 0, 0]
    for name, boxes in ("found.txt", found), ("true.txt", BOXES):
        np.savetxt(name, boxes, "%g", ",")
    record = cli("evaluate", "tracking", "found.txt", "true.txt", "--json").records[0]
    assert_same(segshift.evaluate("tracking", found, BOXES), record)


def test_masks(cli):
    for name, maps in ("found", FOUND), ("true", TRUTH):
        Path(name).mkdir()
        for number, one in enumerate(maps):
            Image.fromarray(one).save(f"{name}/{number}.png")
    record = cli("evaluate", "masks", "found", "true", "--json").records[-1]
    assert_same(segshift.evaluate("masks", FOUND, iter(TRUTH)), record)


def test_identities_of_label_maps(cli):
    for name, maps in ("found.tif", FOUND), ("true.tif", TRUTH):
        tifffile.imwrite(name, maps, photometric="minisblack")
    record = cli("evaluate", "identities", "found.tif", "true.tif", "--json").records[0]
    assert_same(segshift.evaluate("identities", FOUND, TRUTH), record)
    lineage = {3: 2, 4: 2}
    for parents, f1 in (lineage, 1), (None, 0):
        scores = segshift.evaluate(
            "identities", TRUTH, TRUTH, parents=parents, true_parents=lineage
        )
        assert scores["division_f1"] == f1


def test_identities_of_boxes():
    truth = [([1], [box]) for box in BOXES]
    found = [([7], BOXES[:1]), ([7], BOXES[1:2]), ([], []), ([8], BOXES[3:4]), ([8], BOXES[4:])]
    scores = segshift.evaluate("identities", found, truth)
    assert (scores["switches"], scores["missed"], scores["mota"]) == (1, 1, 0.6)


@pytest.mark.parametrize(
    ("kind", "result", "truth", "message"),
    [
        ("objects", FOUND[0], TRUTH[0].T, "but the truth has"),
        ("objects", FOUND[0] / 2, TRUTH[0], "whole numbers"),
        ("segmentation", FOUND[0], [], "whole numbers"),
        ("tracking", BOXES[1:], BOXES, "has 4 boxes"),
        ("tracking", BOXES[:, :3], BOXES, "four numbers"),
        ("tracking", BOXES, 0 * BOXES, "is empty"),
        ("masks", FOUND[1:], TRUTH, "result lacks frame 3"),
        ("masks", FOUND, 0 * TRUTH, "no object"),
        ("identities", [([1, 1], BOXES[:2])], [([1], BOXES[:1])], "id of its own"),
        ("identities", [], [], "no object"),
    ],
)
def test_bad_input(kind, result, truth, message):
    with pytest.raises(InputError, match=message):
        segshift.evaluate(kind, result, truth)


def test_an_option_that_does_not_apply_is_refused():
    for option in {"boundaries": True}, {"parents": {2: 1}}:
        with pytest.raises(OptionError, match="does not apply"):
            segshift.evaluate("objects", FOUND[0], TRUTH[0], **option)
