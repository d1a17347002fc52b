"""`segshift.track`, `track_several` and `Tracker.reset`."""

import csv
from itertools import count, islice
from pathlib import Path

import numpy as np
import pytest
from helpers import SAMPLES, mask_overlap, overlap

import segshift
from segshift import InputError, OptionError, Tracker

CLIP, BOX, OTHER = SAMPLES / "clip.mp4", (120, 80, 40, 60), (10, 20, 50, 40)
FRAMES = [frame.pixels for frame in islice(segshift.read_frames(CLIP), 10)]


def by_hand(frames, box, **options):
    tracker = Tracker(frames[0], box, **options)
    return [segshift.Step(box, 1, False), *map(tracker.update, frames[1:])]


@pytest.mark.parametrize("source", [CLIP, str(CLIP), FRAMES, np.array(FRAMES), iter(FRAMES)])
def test_paths_and_frames_give_the_steps_of_a_loop(source):
    assert [*segshift.track(source, box=BOX, start=2, end=8)] == by_hand(FRAMES[2:9], BOX)


def test_frames_are_taken_only_as_steps_are_asked_for():
    numbers = count()
    steps = segshift.track((FRAMES[0] for _ in numbers), BOX, algo="camshift")
    assert len([*islice(steps, 3)]) == next(numbers) == 3


@pytest.mark.parametrize("source", [CLIP, FRAMES])
def test_backward_and_corrections(source):
    steps = segshift.track(source, BOX, start=4, end=9, backward=True, at={2: OTHER, 7: OTHER})
    parts = by_hand(FRAMES[2::-1], OTHER)[::-1], by_hand(FRAMES[4:2:-1], BOX)[1:]
    parts += by_hand(FRAMES[4:7], BOX), by_hand(FRAMES[7:], OTHER)
    assert [*steps] == [step for part in parts for step in part]


def test_a_mask_anywhere_gives_masks_everywhere():
    mask = segshift.cut(FRAMES[3], BOX).mask
    steps = [*segshift.track(FRAMES[:5], BOX, at={3: mask})]
    assert all(one.mask.any() for one in steps)
    np.testing.assert_array_equal(steps[3].mask, mask)
    np.testing.assert_array_equal(next(segshift.track(FRAMES, mask=mask)).mask, mask)


@pytest.mark.parametrize("algo", ["fused", "gridshift", "meanshift++", "camshift"])
def test_reset_is_a_new_beginning(algo):
    tracker = Tracker(FRAMES[0], OTHER, algo=algo)
    former = tracker.target
    tracker.update(FRAMES[1])
    steps = [tracker.reset(FRAMES[2], BOX), *map(tracker.update, FRAMES[3:])]
    assert steps == by_hand(FRAMES[2:], BOX, algo=algo)
    assert former is None or tracker.target.labels.shape == (60, 40)


def test_reset_by_a_mask_gives_masks_and_a_box_then_keeps_them():
    tracker, mask = Tracker(FRAMES[0], OTHER), segshift.cut(FRAMES[0], BOX).mask
    np.testing.assert_array_equal(tracker.reset(FRAMES[0], mask=mask).mask, mask)
    assert overlap(tracker.update(FRAMES[1]).box, BOX) > 0.82
    assert mask_overlap(tracker.reset(FRAMES[0], BOX).mask, mask) > 0.94


@pytest.mark.parametrize(
    ("arguments", "error", "cause"),
    [
        ({}, OptionError, "either"),
        ({"box": BOX, "mask": FRAMES[0]}, OptionError, "either"),
        ({"box": (900, 0, 5, 5)}, OptionError, "outside"),
        ({"mask": 0 * FRAMES[0]}, InputError, "empty"),
        ({"frame": FRAMES[0][1:], "box": BOX}, InputError, "the first was"),
    ],
)
def test_a_refused_reset_changes_nothing(arguments, error, cause):
    tracker = Tracker(FRAMES[0], BOX)
    with pytest.raises(error, match=cause):
        tracker.reset(**{"frame": FRAMES[0]} | arguments)
    assert tracker.update(FRAMES[1]) == by_hand(FRAMES[:2], BOX)[1]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"box": None}, "either"),
        ({"box": (1, 2, 3)}, "four numbers"),
        ({"backward": True, "start": 2}, "twice"),
        ({"at": {1: BOX}, "start": 2}, "Add `backward`"),
        ({"at": {1: FRAMES[0]}, "algo": "camshift"}, "camshift"),
    ],
)
def test_bad_options_are_refused_at_the_call(options, cause):
    with pytest.raises(OptionError, match=cause):
        segshift.track(iter(FRAMES), **{"box": BOX} | options)


@pytest.mark.parametrize("masks", [False, True])
def test_several_targets_take_the_steps_of_the_command(cli, masks):
    words = "--bbox 120,80,40,60 --bbox 128,86,40,60 --at 1:5:10,20,50,40 --at 5:9:10,20,50,40"
    words += " --start 3 --end 7 --backward --boxes b.csv" + " --masks m" * masks
    assert cli("track", CLIP, *words.split()).status == 0
    at, boxes = {1: {5: OTHER}, 5: {9: OTHER}}, [BOX, (128, 86, 40, 60)]
    frames = [
        *segshift.track_several(CLIP, boxes, at=at, start=3, end=7, backward=True, masks=masks)
    ]
    assert [list(one) for one in frames] == [[1, 2, 5]] * 2 + [[1, 2]] * 3 + [[1, 2, 9]] * 3
    with Path("b.csv").open() as file:
        stored = [
            [float(row[key]) for key in ("frame", "id", *"xywh")] for row in csv.DictReader(file)
        ]
    rows = [[n, id, *step.box] for n, one in enumerate(frames) for id, step in one.items()]
    np.testing.assert_allclose(rows, stored, atol=0.01)
    if masks:
        assert all(sum(step.mask for step in one.values()).max() == 1 for one in frames)


def test_several_targets_by_their_masks_and_their_own_ids():
    labels = segshift.cut(FRAMES[0], [BOX, OTHER]).labels
    first = next(segshift.track_several(FRAMES, {8: labels == 1, 3: labels == 2}))
    np.testing.assert_array_equal(first[8].mask + 2 * first[3].mask, labels)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"targets": []}, "what to follow"),
        ({"targets": BOX}, "four numbers"),
        ({"targets": {0: BOX}}, "at least 1"),
        ({"at": {1: BOX}}, "needs ids"),
        ({"clusters": [1]}, "by the targets' ids"),
        ({"clusters": {3: [1]}}, "by the targets' ids"),
        ({"clusters": {1: [1], 2: []}}, "at least one cluster"),
    ],
)
def test_bad_options_for_several_targets(options, cause):
    with pytest.raises(OptionError, match=cause):
        segshift.track_several(FRAMES, **{"targets": [BOX, OTHER]} | options)


def test_frames_that_are_not_there():
    with pytest.raises(InputError, match="no frame 10"):
        next(segshift.track(FRAMES, BOX, start=10))
    with pytest.warns(UserWarning, match="frame 12, but the last is 9"):
        assert len([*segshift.track(FRAMES, BOX, at={12: BOX})]) == 10
