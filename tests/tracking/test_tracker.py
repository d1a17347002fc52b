import numpy as np
import pytest
from helpers import overlap, scene

import segshift
from segshift.tracking._cell_shift import _match
from segshift.tracking._methods import ALGORITHMS

RED, GREEN = (220, 40, 40), (40, 200, 60)
every_tracker = pytest.mark.parametrize("algo", ALGORITHMS)


@every_tracker
@pytest.mark.parametrize("kind", ["rgb", "grey", "float", "16-bit"])
def test_follows_a_moving_square(algo, kind):
    def frame(step):
        rgb = scene((10 + 4 * step, 20 + 2 * step, RED))
        return {
            "rgb": rgb,
            "grey": rgb[..., 0],
            "float": rgb / 255,
            "16-bit": rgb * np.uint16(257),
        }[kind]

    tracker = segshift.Tracker(frame(0), (10, 20, 20, 20), algo=algo)
    for step in range(1, 30):
        found = tracker.update(frame(step))
        assert overlap(found.box, (10 + 4 * step, 20 + 2 * step, 20, 20)) > 0.6
        assert not found.lost
        assert 0.5 < found.confidence <= 1


@every_tracker
def test_a_target_that_leaves_is_lost_with_a_box_in_the_frame(algo):
    tracker = segshift.Tracker(scene((100, 50, RED)), (100, 50, 20, 20), algo=algo)
    for left in range(105, 400, 5):
        step = tracker.update(scene((left, 50, RED)))
        x, y, w, h = step.box
        assert 0 <= x < x + w <= 160
        assert 0 <= y < y + h <= 120
    assert (step.lost, step.confidence) == (True, 0)


def test_only_gridshift_widens_its_window_after_a_jump():
    steps = {
        algo: segshift.Tracker(scene((10, 10, RED)), (10, 10, 20, 20), algo=algo).update(
            scene((45, 10, RED))
        )
        for algo in ("gridshift", "meanshift++")
    }
    x, _, w, _ = steps["gridshift"].box
    assert x + w / 2 == pytest.approx(55, abs=1)
    assert steps["meanshift++"] == segshift.Step((10, 10, 20, 20), 0, lost=True)


@pytest.mark.parametrize("final_side", [10, 30])
def test_gridshift_follows_the_size(final_side):
    tracker = segshift.Tracker(scene((50, 50, RED)), (50, 50, 20, 20), algo="gridshift")
    for side in np.linspace(20, final_side, 100).round().astype(int):
        frame = scene()
        frame[50 : 50 + side, 50 : 50 + side] = RED
        box = tracker.update(frame).box
    assert overlap(box, (50, 50, side, side)) > 0.84


def test_the_background_in_a_loose_box_is_not_chosen():
    target = segshift.Tracker(scene((50, 50, RED)), (40, 40, 40, 40), algo="gridshift").target
    chosen = np.isin(target.labels, target.chosen)
    assert chosen[10:30, 10:30].all()
    assert chosen.sum() == 400


@pytest.mark.parametrize(("column", "end"), [(5, 20), (35, 100)])
def test_chosen_clusters_decide_what_is_followed(column, end):
    def frame(step):
        return scene((50 - 3 * step, 50, RED), (70 + 3 * step, 50, GREEN))

    box = 50, 50, 40, 20
    cluster = segshift.Tracker(frame(0), box, algo="gridshift").target.labels[10, column]
    tracker = segshift.Tracker(frame(0), box, clusters=[cluster])
    for step in range(1, 11):
        x, _, w, _ = tracker.update(frame(step)).box
    assert x + w / 2 == pytest.approx(end + 10, abs=2)


def test_matching_agrees_with_numpy():
    rng = np.random.default_rng(0)
    frame = rng.integers(0, 256, (30, 40, 3), np.uint8)
    keys = (np.arange(256) // 64 * np.array([[16], [4], [1]])).astype(np.uint32)
    members = (rng.random(64) < 0.03).astype(np.uint8)
    ys, xs = np.nonzero(members[(frame[5:15, 8:30] // 64) @ [16, 4, 1]])
    expected = len(xs) / 220, xs.mean() + 8.5, ys.mean() + 5.5, np.ptp(xs) + 1, np.ptp(ys) + 1
    assert _match(frame, keys, members, 5, 15, 8, 30) == pytest.approx(expected)


@every_tracker
@pytest.mark.parametrize(
    ("box", "clipped"),
    [((-5, 110, 20, 20), (0, 110, 15, 10)), ((159, 119, 1, 1),) * 2, ((0, 0, 160, 120),) * 2],
)
def test_boxes_at_the_edges_work_even_on_flat_frames(algo, box, clipped):
    flat = np.zeros((120, 160, 3), np.uint8)
    tracker = segshift.Tracker(flat, box, algo=algo)
    assert tracker.box == clipped
    assert np.isfinite(tracker.update(flat).box).all()


@pytest.mark.parametrize(
    ("box", "options", "cause"),
    [
        ((200, 0, 5, 5), {}, "outside the frame, which is 160x120"),
        ((5, 5, 0, 5), {}, "empty"),
        ((5, np.nan, 5, 5), {}, "finite"),
        ((5, 5), {}, "four numbers"),
        ((5, 5, 5, 5), {"algo": "camshift", "bandwidth": 0.2}, "does not apply"),
        ((5, 5, 5, 5), {"algo": "fused", "clusters": [1]}, "does not apply"),
        ((5, 5, 5, 5), {"clusters": [99]}, "only"),
        ((5, 5, 5, 5), {"clusters": [0]}, "at least 1"),
    ],
)
def test_bad_input_names_its_cause(box, options, cause):
    with pytest.raises(segshift.OptionError, match=cause):
        segshift.Tracker(scene(), box, **options)


def test_a_frame_of_another_size_is_refused():
    with pytest.raises(segshift.InputError, match="50x40 pixels, but the first was 160x120"):
        segshift.Tracker(scene(), (5, 5, 9, 9)).update(scene(size=(40, 50)))
