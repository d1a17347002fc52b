"""Following outlines, on stars that move over a photograph."""

import pickle
import tracemalloc

import cv2
import numpy as np
import pytest
from helpers import SAMPLES, laid_over, mask_overlap, star
from PIL import Image

import segshift
from segshift import InputError, OptionError, Tracker

GROUND = np.array(Image.open(SAMPLES / "coffee.png").resize((360, 240)))
WALL = np.array(Image.open(SAMPLES / "rocket.jpg").resize((360, 240)))
SHAPE = GROUND.shape[:2]
GREEN, BLUE = (40, 170, 90), (60, 90, 220)


def moving_star(first, last, count, colour=GREEN):
    """Frames and true masks, between two rows of x, y, radius and turn."""
    poses = np.linspace(first, last, count)
    covers = [star((x, y), radius, SHAPE, turn) for x, y, radius, turn in poses]
    return [laid_over(GROUND, one, colour) for one in covers], [one > 0.5 for one in covers]


def box_of(mask):
    return cv2.boundingRect(mask.view(np.uint8))


def overlaps(steps, truths):
    return np.array([mask_overlap(one.mask, its) for one, its in zip(steps, truths, strict=True)])


FRAMES, TRUTHS = moving_star((70, 90, 30, 0), (250, 140, 55, 2), 30)


@pytest.mark.parametrize("start", ["mask", "box"])
def test_follows_an_outline_that_turns_and_grows(start):
    if start == "mask":
        tracker = Tracker.from_mask(FRAMES[0], TRUTHS[0])
        np.testing.assert_array_equal(tracker.mask, TRUTHS[0])
    else:
        tracker = Tracker(FRAMES[0], box_of(TRUTHS[0]), masks=True)
        assert mask_overlap(tracker.mask, TRUTHS[0]) > 0.95
    steps = [tracker.update(frame) for frame in FRAMES[1:]]
    assert overlaps(steps, TRUTHS[1:]).min() > 0.94
    assert all(one.box == box_of(one.mask) and 0.5 < one.confidence <= 1 for one in steps)
    assert tracker.mask is steps[-1].mask


def test_a_still_outline_stays():
    tracker = Tracker.from_mask(FRAMES[15], TRUTHS[15])
    steps = [tracker.update(FRAMES[15]) for _ in range(40)]
    assert overlaps(steps, [TRUTHS[15]] * 40).min() > 0.93


def test_a_hidden_object_has_no_mask_and_is_taken_up_again():
    frames, truths = moving_star((50, 120, 25, 0), (320, 120, 25, 0), 55)
    for frame, truth in zip(frames, truths, strict=True):
        frame[:, 130:230], truth[:, 130:230] = WALL[:, 130:230], False
    tracker = Tracker.from_mask(frames[0], truths[0])
    steps = [tracker.update(frame) for frame in frames[1:]]
    hidden = [one for one, truth in zip(steps, truths[1:], strict=True) if not truth.any()]
    assert len(hidden) > 8
    assert all(one.lost and not one.mask.any() and one.confidence == 0 for one in hidden[1:])
    assert overlaps(steps[-6:], truths[-6:]).min() > 0.94


def test_objects_that_cross_never_share_a_pixel():
    frames, behind = moving_star((80, 100, 40, 0), (280, 100, 40, 0), 40)
    _, before = moving_star((280, 135, 40, 0), (80, 135, 40, 1), 40)
    frames = [laid_over(*pair, BLUE) for pair in zip(frames, np.float64(before), strict=True)]
    trackers = [Tracker.from_mask(frames[0], one[0]) for one in (behind, before)]
    green, blue = zip(*(Tracker.update_all(trackers, frame) for frame in frames[1:]), strict=True)
    assert not any((one.mask & other.mask).any() for one, other in zip(green, blue, strict=True))
    assert overlaps(green, (np.array(behind) & ~np.array(before))[1:]).min() > 0.94
    assert overlaps(blue, before[1:]).min() > 0.95


def test_one_buffer_for_all_frames_and_a_pickle_change_nothing():
    buffer = FRAMES[0].copy()
    plain, reusing = (Tracker.from_mask(one, TRUTHS[0]) for one in (FRAMES[0], buffer))
    for number, frame in enumerate(FRAMES[1:6]):
        buffer[:] = frame
        if number == 3:
            reusing = pickle.loads(pickle.dumps(reusing))
        np.testing.assert_array_equal(reusing.update(buffer).mask, plain.update(frame).mask)


def test_memory_does_not_grow():
    tracker, used = Tracker.from_mask(FRAMES[0], TRUTHS[0]), []
    tracemalloc.start()
    for _ in range(3):
        for frame in [*FRAMES[1:6], *FRAMES[4::-1]]:
            tracker.update(frame)
        used.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert used[2] - used[1] < 5 * TRUTHS[0].nbytes


@pytest.mark.parametrize(
    "convert", [lambda rgb: rgb[..., 1], lambda rgb: rgb / 255], ids=["grey", "float"]
)
def test_any_type_of_frame(convert):
    tracker = Tracker.from_mask(convert(FRAMES[0]), TRUTHS[0] * np.uint8(255))
    steps = [tracker.update(convert(frame)) for frame in FRAMES[1:8]]
    assert overlaps(steps, TRUTHS[1:8]).min() > 0.93


@pytest.mark.parametrize("box", [(0, 50, 160, 2), (159, 0, 1, 120), (3, 3, 1, 1), (0, 0, 160, 120)])
def test_odd_objects_in_noise(box):
    frames = np.random.default_rng(0).integers(0, 256, (8, 120, 160, 3), np.uint8)
    frames[:3], frames[5] = frames[0], 0
    mask = cv2.rectangle(np.zeros((120, 160), np.uint8), box, 1, cv2.FILLED)
    for tracker in Tracker(frames[0], box, masks=True), Tracker.from_mask(frames[0], mask):
        assert tracker.mask.any()
        for step in map(tracker.update, frames[1:]):
            assert step.lost != step.mask.any()
            assert step.lost or step.box == box_of(step.mask)
            assert 0 <= step.confidence <= 1


def test_without_masks_there_are_none():
    tracker = Tracker(FRAMES[0], box_of(TRUTHS[0]))
    assert tracker.mask is None
    assert tracker.update(FRAMES[1]).mask is None


def test_bad_beginnings():
    with pytest.raises(InputError, match="mask is empty"):
        Tracker.from_mask(FRAMES[0], np.zeros(SHAPE))
    with pytest.raises(ValueError, match="mask"):
        Tracker.from_mask(FRAMES[0], TRUTHS[0][1:])
    with pytest.raises(OptionError, match=r"masks.* camshift"):
        Tracker(FRAMES[0], box_of(TRUTHS[0]), algo="camshift", masks=True)


def test_accuracy_on_davis(data):
    scores = []
    for name in "dog-agility", "drift-turn", "flamingo", "lucia":
        paths = sorted((data / "davis/truth" / name).glob("*.png"))
        first, *truths = (np.array(Image.open(path), bool) for path in paths)
        frames = segshift.read_frames(data / f"davis/videos/{name}.mp4")
        tracker = Tracker.from_mask(next(frames), first)
        scores.append(overlaps(map(tracker.update, frames), truths).mean())
    assert np.mean(scores) >= 0.77
