"""The fused tracker on clips composed from the sample photographs."""

import pickle
import tracemalloc

import cv2
import numpy as np
import pytest
from helpers import SAMPLES, laid_over, overlap, scene
from PIL import Image

import segshift
from segshift.io._boxes import read_tracks, truth_files
from segshift.io._video import open_video
from segshift.metrics._tracking import curves, mean_curves
from segshift.pixels._ranges import Stretch
from segshift.tracking._appearance import Gallery
from segshift.tracking._box_network import SideFinder, crop_around
from segshift.tracking._methods import LazyFrame

GROUND = np.array(Image.open(SAMPLES / "coffee.png").resize((480, 320)))
FACE = np.array(Image.open(SAMPLES / "astronaut.jpg").resize((512, 512)))[50:190, 160:290]
WALL = np.array(Image.open(SAMPLES / "rocket.jpg").resize((480, 320)))[:, 180:300]
in_colour_and_grey = pytest.mark.parametrize("grey", [False, True], ids=["colour", "grey"])


def compose(box, angle=0.0):
    x, y, w, h = box
    face = cv2.resize(FACE, (round(w), round(h)), interpolation=cv2.INTER_AREA)
    matrix = cv2.getRotationMatrix2D((w / 2, h / 2), angle, 1)
    matrix[:, 2] += x, y
    return cv2.warpAffine(
        face, matrix, (480, 320), GROUND.copy(), borderMode=cv2.BORDER_TRANSPARENT
    )


def follow(frames, box, grey=False, **options):
    frames = [cv2.cvtColor(frame, cv2.COLOR_RGB2GRAY) if grey else frame for frame in frames]
    tracker = segshift.Tracker(frames[0], box, **options)
    return [segshift.Step(box, 1, False), *map(tracker.update, frames[1:])]


def overlaps(steps, boxes):
    return np.array([overlap(step.box, box) for step, box in zip(steps, boxes, strict=True)])


def behind_a_wall(boxes):
    frames = [compose(box) for box in boxes]
    for frame in frames:
        frame[:, 180:300] = WALL
    return frames


@in_colour_and_grey
@pytest.mark.parametrize(
    ("first", "last", "frames"),
    [
        ((60, 60, 40, 44), (200, 120, 110, 121), 50),
        ((200, 120, 110, 121), (60, 60, 40, 44), 50),
        ((100, 100, 50, 60), (160, 120, 85, 50), 70),
        ((20, 40, 14, 15), (440, 250, 14, 15), 30),
    ],
    ids=["nearing", "receding", "widening", "small and fast"],
)
def test_follows_place_and_size(first, last, frames, grey):
    boxes = np.linspace(first, last, frames)
    steps = follow(map(compose, boxes), first, grey)
    assert overlaps(steps, boxes).min() > 0.65
    assert not any(step.lost for step in steps)


@pytest.mark.parametrize(
    ("box", "least"),
    [((100, 140, 130, 140), 0.97), ((130, 170, 50, 60), 0.97), ((300, 150, 150, 150), 0.87)],
    ids=["whole", "part", "background"],
)
def test_a_still_target_keeps_its_box_in_noise(box, least):
    noise = np.random.default_rng(0).normal(0, 6, (10, *GROUND.shape))
    frames = np.clip(compose((100, 140, 130, 140)) + noise, 0, 255).astype(np.uint8)
    assert overlaps(follow([*frames] * 8, box), [box] * 80).min() > least


def test_the_box_takes_the_shape_of_a_body_that_turns_and_stretches():
    frames, boxes = [], []
    for along, turn in np.linspace((60, 0), (120, 90), 45):
        cover = cv2.ellipse(np.zeros((320, 480)), ((240, 160), (2 * along, 90), turn), 1, -1)
        frames.append(laid_over(GROUND, cover, (40, 170, 90)))
        boxes.append(cv2.boundingRect(np.uint8(cover)))
    assert overlaps(follow(frames, boxes[0]), boxes)[-10:].min() > 0.82


def test_follows_a_full_turn():
    box = 200, 120, 60, 60
    steps = follow([compose(box, angle) for angle in range(0, 361, 4)], box)
    assert overlaps(steps, [box] * len(steps)).min() > 0.7


@in_colour_and_grey
def test_follows_through_blur_and_changes_of_light(grey):
    boxes = np.linspace((40, 60, 44, 48), (380, 200, 44, 48), 60)
    gains = np.interp(range(60), [0, 15, 25, 26, 40], [1, 0.25, 0.25, 1.4, 1])
    frames = [
        cv2.convertScaleAbs(cv2.blur(compose(box), (13 if n > 40 else 1, 1)), alpha=gain)
        for n, (box, gain) in enumerate(zip(boxes, gains, strict=True))
    ]
    assert overlaps(follow(frames, boxes[0], grey), boxes).min() > 0.81


@in_colour_and_grey
def test_a_hidden_target_is_usually_lost_and_then_found(grey):
    """From about one start in four the box sticks at the wall. Rounding decides from which."""

    def is_right(row, start):
        boxes = np.array([(x, row, 44, 48) for x in range(start, 400, 4)])
        steps = follow(behind_a_wall(boxes), boxes[0], grey)
        lost, left = np.array([step.lost for step in steps]), boxes[:, 0]
        in_view = (left + 44 <= 180) | (left >= 330)
        return (
            lost[(left >= 180) & (left + 44 <= 300)].all()
            and not lost[in_view].any()
            and overlaps(steps, boxes)[in_view].min() > 0.88
        )

    assert sum(is_right(row, start) for row in (139, 140, 141) for start in (60, 61, 62)) >= 6


def test_a_long_absence_changes_nothing():
    """Had the tracker learnt while the target was away, it would not see it the same again."""
    box = 100, 140, 44, 48
    short, long = (
        follow([compose(box)] * 10 + [GROUND] * away + [compose(box)], box) for away in (4, 148)
    )
    assert all(step.lost and step.box == long[9].box for step in long[10:-1])
    assert long[-1] == short[-1]
    assert not long[-1].lost


@in_colour_and_grey
def test_a_target_that_leaves_is_found_where_it_returns(grey):
    leaving = [(x, 60, 44, 48) for x in range(380, 600, 5)]
    returning = [(x, 230, 44, 48) for x in range(-44, 200, 4)]
    boxes = np.array(leaving + returning)
    steps = follow(map(compose, boxes), boxes[0], grey)
    assert all(step.lost for step, box in zip(steps, boxes, strict=True) if box[0] >= 480)
    assert overlaps(steps, boxes)[-15:].min() > 0.86


@pytest.mark.parametrize("zoom", [0.7, 1.4])
def test_a_target_that_returns_at_another_size_is_found(zoom):
    first, later = (100, 140, 44, 48), (300, 60, 44 * zoom, 48 * zoom)
    steps = follow([compose(first)] * 10 + [GROUND] * 20 + [compose(later)] * 40, first)
    assert overlap(steps[-1].box, later) > 0.83


def test_a_look_alike_is_not_taken_for_a_target_that_has_left():
    other = cv2.resize(FACE[:, ::-1, [0, 2, 1]], (44, 48), interpolation=cv2.INTER_AREA)
    boxes = [(x, 140, 44, 48) for x in range(380, 800, 5)]
    frames = [*map(compose, boxes)]
    for frame in frames:
        frame[60:108, 300:344] = other
    steps = follow(frames, boxes[0])
    assert all(step.lost for step, box in zip(steps, boxes, strict=True) if box[0] >= 480)


def test_the_box_network_pushes_no_way_where_it_cannot_see():
    """A guess that leans outwards adds up, look by look, until the box has swollen."""
    rng = np.random.default_rng(0)
    growths = []
    for _ in range(80):
        start = rng.uniform(40, 230, 2)
        first, now = (crop_around(GROUND, np.hstack([at, at + 50])) for at in (start, start[::-1]))
        shifts = SideFinder(first, 0.4).find(now, now).shifts
        growths.append(np.mean(shifts * (-1, -1, 1, 1)))
    assert abs(np.mean(growths)) < 0.025


@pytest.mark.parametrize("margin", [-25, 12], ids=["part", "loose"])
def test_a_box_keeps_its_relation_to_an_object_in_changing_light(margin):
    wholes = np.linspace((60, 90, 110, 120), (260, 110, 110, 120), 90)
    boxes = wholes + np.multiply(margin, (-1, -1, 2, 2))
    shade = 0.65 + 0.35 * np.sin(np.arange(480) / 25)[:, None]
    frames = [np.uint8(compose(one) * shade) for one in wholes]
    assert overlaps(follow(frames, boxes[0]), boxes)[-20:].min() > 0.81


def test_a_jump_out_of_the_window_is_followed_at_once():
    boxes = [(60, 100, 30, 33)] * 10 + [(140, 110, 30, 33)] * 3
    assert overlaps(follow(map(compose, boxes), boxes[0]), boxes).min() > 0.92


@pytest.mark.parametrize(
    "convert",
    [
        lambda rgb: rgb / np.float32(255),
        lambda rgb: np.ascontiguousarray(rgb[..., ::-1])[..., ::-1],
        lambda rgb: np.dstack([rgb, np.full(rgb.shape[:2], 255, np.uint8)]),
    ],
    ids=["float", "reversed view", "rgba"],
)
def test_any_frame_type_gives_the_same_steps_without_converting_the_whole_frame(convert):
    boxes = [(100 + 3 * n, 100, 30, 33) for n in range(3)]
    frames = [np.pad(compose(box), ((0, 1840), (0, 3360), (0, 0))) for box in boxes]
    expected = follow(frames, boxes[0])[1:]
    first, *rest = map(convert, frames)
    tracker = segshift.Tracker(first, boxes[0])
    tracemalloc.start()
    steps = [tracker.update(frame) for frame in rest]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert steps == expected
    assert peak < 3840 * 2160 / 4


@pytest.mark.parametrize("box", [(0, 50, 160, 2), (80, 0, 1, 120), (3, 3, 2, 2), (0, 0, 160, 120)])
@pytest.mark.parametrize("bandwidth", [1e-9, 1e300])
def test_odd_boxes_in_noise_stay_in_the_frame(box, bandwidth):
    frames = np.random.default_rng(0).integers(0, 256, (12, 120, 160, 3), np.uint8)
    frames[:4] = frames[0]
    for step in follow(frames, box, bandwidth=bandwidth):
        x, y, w, h = step.box
        assert 0 <= x < x + w <= 160
        assert 0 <= y < y + h <= 120
        assert 0 <= step.confidence <= 1


def test_fused_is_the_default_and_still_offers_the_clusters():
    frame, box = scene((50, 50, (220, 40, 40))), (40, 40, 40, 40)
    default, paper = segshift.Tracker(frame, box), segshift.Tracker(frame, box, algo="gridshift")
    assert default.algo == "fused"
    assert np.array_equal(default.target.labels, paper.target.labels)
    assert segshift.Tracker(frame, box, clusters=default.target.chosen).algo == "gridshift"


def test_accuracy_on_otb(data):
    scores = []
    for folder in sorted((data / "otb").iterdir()):
        frames = [frame.pixels for frame in open_video(folder).frames(0)]
        for path in truth_files(folder):
            truth = read_tracks(path)[1].boxes
            steps = follow(frames[: len(truth)], truth[0])
            scores.append(curves(np.array([step.box for step in steps]), truth))
    assert mean_curves(scores).auc >= 0.645
    assert mean_curves(scores).precision >= 0.85


@pytest.mark.parametrize("off", [0, 1, -2])
def test_a_person_who_has_left_stays_lost(data, off):
    steps = [*segshift.track(data / "mot/TUD-Campus/video.mp4", (398 + off, 181, 121, 229 + off))]
    assert not any(step.lost for step in steps[:19])
    assert all(step.lost for step in steps[25:])


@pytest.mark.parametrize("masks", [False, True])
def test_a_twin_that_was_there_all_along_is_not_taken_for_a_target_that_has_left(masks):
    boxes = [(x, 140, 44, 48) for x in (*range(380, 700, 5), *range(700, 380, -5))]
    frames = [*map(compose, boxes)]
    twin = compose((250, 200, 44, 48))
    for frame in frames:
        frame[200:248, 250:294] = twin[200:248, 250:294]
    steps = follow(frames, boxes[0], masks=masks)
    assert all(step.lost for step, box in zip(steps, boxes, strict=True) if box[0] >= 485)
    assert overlaps(steps, boxes)[-5:].min() > 0.91


def test_the_album_tells_the_order_of_colours_and_stays_small():
    def figure(top, bottom):
        pixels = GROUND.copy()
        pixels[100:140, 200:230], pixels[140:180, 200:230] = top, bottom
        return LazyFrame(pixels, Stretch.of(pixels, None))

    red, blue, box, gallery = (200, 40, 40), (40, 40, 200), (200, 100, 30, 80), Gallery()
    assert gallery.similarity(figure(red, blue), box) == 0
    for _ in range(100):
        gallery.add(figure(red, blue), box)
    assert gallery.similarity(figure(red, blue), (202, 103, 30, 80)) > 0.5
    assert gallery.similarity(figure(blue, red), box) < -1
    assert len(pickle.dumps(gallery)) < 200_000
