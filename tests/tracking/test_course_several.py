"""Targets of one run know of each other."""

import cv2
import numpy as np
import pytest
from helpers import mask_overlap, overlap

from segshift import Tracker, read_frames
from segshift.tracking._methods import Occupancy


def flies(rows):
    """Return a frame of dark ellipses, and their masks, from rows of x, y and degrees."""
    masks = [
        cv2.ellipse(np.zeros((200, 260)), ((x, y), (22, 9), turn), 1, -1) for x, y, turn in rows
    ]
    frame = np.repeat(200 - 160 * np.max(masks, axis=0)[..., None], 3, axis=2).astype(np.uint8)
    return frame, [one > 0 for one in masks]


def box_of(mask):
    return cv2.boundingRect(mask.view(np.uint8))


def run(scenes, **options):
    first, masks = flies(scenes[0])
    trackers = [Tracker(first, box_of(one), **options) for one in masks]
    return [Tracker.update_all(trackers, flies(rows)[0]) for rows in scenes[1:]]


@pytest.mark.parametrize("options", [{}, {"masks": True}, {"algo": "gridshift"}], ids=str)
@pytest.mark.parametrize("vanishing", [0, 1])
def test_a_target_that_vanishes_does_not_take_its_twin(options, vanishing):
    pair = [(100, 100, 20), (135, 100, 20)]
    scenes = [pair] * 8 + [[pair[1 - vanishing]]] * 25
    for steps in run(scenes, **options)[9:]:
        assert steps[vanishing].lost
        assert overlap(steps[1 - vanishing].box, box_of(flies(pair)[1][1 - vanishing])) > 0.92


@pytest.mark.parametrize("masks", [False, True])
def test_twins_that_turn_quickly_keep_their_ids(masks):
    def circling(x, y, angle):
        return x + 25 * np.cos(angle), y + 25 * np.sin(angle), np.degrees(angle) + 90

    centres = (60, 55), (150, 60), (80, 145), (180, 140)
    scenes = [[circling(*one, 0.2 * n + k) for k, one in enumerate(centres)] for n in range(40)]
    for steps, rows in zip(run(scenes, masks=masks), scenes[1:], strict=True):
        for step, truth in zip(steps, flies(rows)[1], strict=True):
            assert (
                mask_overlap(step.mask, truth) > 0.5
                if masks
                else overlap(step.box, box_of(truth)) > 0.2
            )


def test_one_of_several_people_who_has_left_is_not_taken_for_a_later_one(data):
    first, *frames = (one.pixels for one in read_frames(data / "mot/TUD-Campus/video.mp4"))
    rows = np.loadtxt(data / "mot/TUD-Campus/gt.txt", delimiter=",")
    trackers = [Tracker(first, box - (1, 1, 0, 0)) for box in rows[rows[:, 0] == 1, 2:6]]
    lost = [Tracker.update_all(trackers, frame)[0].lost for frame in frames]
    assert not any(lost[:18])
    assert np.mean(lost[24:]) >= 0.8


def test_twins_that_merge_are_one_tracked_and_one_lost():
    scenes = [[(100, 100, 0), (100, max(160 - 3 * n, 100), 0)] for n in range(40)]
    assert [sum(one.lost for one in steps) for steps in run(scenes)[-15:]] == [1] * 15


def test_boxes_that_the_user_laid_on_each_other_are_both_followed():
    scenes = [[(100 + 2 * n, 100, 0)] * 2 for n in range(10)]
    assert not any(one.lost for steps in run(scenes) for one in steps)


def test_who_has_the_better_right_to_a_place():
    occupancy = Occupancy([(0, 0, 10, 10), (6, 0, 10, 10), None])
    assert occupancy.neighbours_of(0).bar((5, 0, 10, 10))  # nearer to where the other was
    assert not occupancy.neighbours_of(0).bar((2.9, 0, 10, 10))
    assert not occupancy.neighbours_of(2).bar((7, 1, 3, 3))  # a part of another is not that other
    occupancy.settle(1, (4, 0, 10, 10))
    assert occupancy.neighbours_of(0).bar((1, 0, 10, 10))
    occupancy.settle(1, None)
    assert not occupancy.neighbours_of(0).bar((6, 0, 10, 10))
