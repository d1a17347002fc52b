import pickle
import tracemalloc
from pathlib import Path

import cv2
import numpy as np
import pytest
from crowds import CELLS, dividing, label_map, shuffled, walking, wandering
from helpers import same_partition
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from oracles import linking
from skimage.measure import regionprops

import segshift
from segshift.tracking._detections import Detections, count_colours
from segshift.tracking._links import add_place_gains
from segshift.tracking._motion import _FILTERS, correct_filters, nearest


def maps_of(course, size=(128, 128)):
    return np.array([label_map(one, size) for one in course])


def ids_along(tracks):
    return np.array(tracks.labels).T


@pytest.mark.parametrize("zoom", [0.5, 1, 5])
def test_cells_keep_their_ids_at_any_scale(zoom):
    course = [{own: zoom * disc for own, disc in one.items()} for one in wandering(step=2.5)]
    truth = maps_of(course, (round(128 * zoom),) * 2)
    tracks = segshift.link(shuffled(truth))
    assert same_partition(tracks.labels, truth)
    assert (tracks.labels.max(), tracks.parents) == (4, {})


def test_a_division_ends_one_track_and_begins_two():
    truth = dividing()
    tracks = segshift.link(shuffled(truth))
    mother = tracks.labels[truth == 1][0]
    assert same_partition(tracks.labels, truth)
    assert tracks.parents == {5: mother, 6: mother}
    summary = tracks.summary()
    assert (summary["last_frame"][mother - 1], *summary["first_frame"][4:]) == (5, 6, 6)
    assert summary["parent"].tolist() == [0, 0, 0, 0, mother, mother]
    assert segshift.link(truth, divisions=False).parents == {}


def test_what_enters_is_no_daughter_and_takes_no_id_of_what_left():
    course = wandering(14)
    for number, discs in enumerate(course):
        if number >= 5:
            del discs[4]
        if number >= 6:
            discs[7] = (56, 30, 9)
    tracks = segshift.link(shuffled(maps_of(course)))
    assert same_partition(tracks.labels, maps_of(course))
    assert tracks.parents == {}


@pytest.mark.parametrize("length", [1, 2])
@pytest.mark.parametrize("fault", ["vanishes", "splits", "sheds", "merges"])
def test_brief_faults_of_detection_are_mended(fault, length):
    cells = CELLS | {5: (48, 30, 8)}
    truth = maps_of(wandering(14, cells, step=0.4))
    maps, xs = truth.copy(), np.arange(128)
    for one in maps[6 : 6 + length]:
        if fault in ("splits", "sheds"):
            one[(one == 4) & (xs > np.nonzero(one == 4)[1].mean() + 5 * (fault == "sheds"))] = 9
        else:
            one[one == 5] = fault == "merges"
    tracks = segshift.link(shuffled(maps))
    assert (tracks.labels.max(), tracks.parents) == (5, {})
    for own in cells:
        found = tracks.labels == tracks.labels[0][truth[0] == own][0]
        shared = (found & (truth == own)).sum(axis=(1, 2)) / (found | (truth == own)).sum((1, 2))
        assert shared.min() > 0.75
    table = tracks.table()
    assert len(table["id"]) == 70
    assert ",touches_border,confidence,filled," in ",".join(table)
    assert table["filled"].sum() == length * (fault in ("vanishes", "merges"))


def test_the_limits_override_what_is_learnt():
    boxes = walking(20, 1)
    gap = [one if not 8 <= number < 11 else [] for number, one in enumerate(boxes)]
    assert [len(segshift.link(gap, max_gap=n).summary()["id"]) for n in (None, 3, 2)] == [1, 1, 2]
    assert len(segshift.link(boxes, max_distance=1).summary()["id"]) == 20
    boxes[10:, :, 1] += 300
    counts = [len(segshift.link(boxes, max_distance=one).summary()["id"]) for one in (None, 400)]
    assert counts == [2, 1]


@pytest.mark.parametrize("shift", [(9, 4), None], ids=["drift", "jumps"])
def test_a_moving_stage_is_allowed_for(shift):
    rng = np.random.default_rng(0)
    places = np.mgrid[:8, :8].reshape(2, -1).T * 22 + rng.uniform(0, 9, (64, 2)) + 120
    stage = np.cumsum([shift] * 10 if shift else rng.normal(0, 14, (10, 2)), axis=0)
    course = [dict(enumerate(np.insert(places + one, 2, 5, axis=1), 1)) for one in stage]
    truth = maps_of(course, (420, 420))
    assert same_partition(segshift.link(shuffled(truth)).labels, truth)


def test_a_jerk_of_the_camera_is_seen_in_the_images(coffee):
    boxes, lefts = walking(20, 1), np.where(np.arange(20) < 10, 100, 30)
    frames = [coffee[:200, left : left + 320].copy() for left in lefts]
    boxes[..., 0] += 100 - lefts[:, None]
    for frame, box in zip(frames, boxes[:, 0].astype(int), strict=True):
        cv2.rectangle(frame, box, (20, 40, 200), -1)
    assert (ids_along(segshift.link(boxes, frames)) == 1).all()
    assert ids_along(segshift.link(boxes)).max() == 2


def test_colours_tell_apart_two_that_meet_and_turn_back():
    away = 4.0 * np.abs(np.arange(-12, 13))
    boxes = np.array([[[100 - one, 20, 20, 40], [100 + one, 20, 20, 40]] for one in away])
    frames = np.zeros((25, 80, 220, 3), np.uint8)
    for frame, (red, blue) in zip(frames, boxes.astype(int), strict=True):
        cv2.rectangle(frame, red, (200, 30, 30), -1), cv2.rectangle(frame, blue, (30, 30, 200), -1)
    seen = [one if far > 10 else [] for one, far in zip(boxes, away, strict=True)]
    assert segshift.link(seen, frames).labels[-1].tolist() == [1, 2]
    assert segshift.link(seen).labels[-1].tolist() == [2, 1]  # as if they had passed


def test_small_boxes_that_fly_further_than_their_size_are_linked():
    rng = np.random.default_rng(0)
    places = rng.uniform(0, 900, (12, 2)) + np.arange(20)[:, None, None] * rng.normal(
        0, 12, (12, 2)
    )
    ids = ids_along(segshift.link(np.concatenate([places, np.full_like(places, 8)], axis=2)))
    assert (ids == ids[:, :1]).all()


@pytest.mark.parametrize(
    "scale",
    [lambda p: p, lambda p: 100 * p, lambda p: np.log(p / (1 - p)), lambda p: 3 * p - 1],
    ids=["probability", "percent", "log odds", "margin"],
)
def test_clutter_is_dropped_whatever_the_scores_scale(scale):
    rng, frames = np.random.default_rng(0), []
    for boxes in walking():
        clutter = np.hstack([rng.uniform(0, 300, (3, 2)), np.tile([20, 45], (3, 1))])
        scores = np.append(rng.uniform(0.6, 0.97, 4), rng.uniform(0.05, 0.45, 3))
        frames.append(np.column_stack([np.vstack([boxes, clutter]), scale(scores)]))
    frames[20][0, 4] = scale(0.2)  # a weak detection still carries a track on
    tracks = segshift.link(frames)
    assert (ids_along(tracks) == [[1], [2], [3], [4], [0], [0], [0]]).all()
    assert 0 <= tracks.table()["confidence"].min() < tracks.table()["confidence"].max() <= 1


def test_a_gap_is_filled_along_a_line():
    boxes = walking(20, 2)
    tracks = segshift.link([one[: 1 if 5 <= n < 12 else 2] for n, one in enumerate(boxes)])
    np.testing.assert_allclose([one.boxes for one in tracks.frames], boxes, atol=2)
    assert tracks.frames[7].indices.tolist() == [0, -1]
    assert tracks.summary()["speed"] == pytest.approx([3, 4], abs=0.15)


def test_empty_frames():
    nothing = segshift.link([[], np.empty((0, 5)), []])
    assert [len(nothing.table()["id"]), len(nothing.summary()["id"]), nothing.parents] == [0, 0, {}]
    assert not segshift.link(np.zeros((3, 20, 20), int)).labels.any()
    late = segshift.link([[], label_map(CELLS), [], label_map(CELLS), np.zeros((128, 128))])
    assert late.labels.max(axis=(1, 2)).tolist() == [0, 4, 4, 4, 0]


def test_masks_and_huge_labels_are_label_maps_too():
    truth = maps_of(wandering(4))
    for maps in (
        truth > 0,
        (truth > 0) * np.uint8(255),
        truth * np.int64(10**15),
        truth.astype(float),
    ):
        before = maps.copy()
        assert same_partition(segshift.link(maps).labels, truth)
        np.testing.assert_array_equal(maps, before)


@pytest.mark.parametrize(
    ("detections", "frames", "cause"),
    [
        ([], None, "no frame"),
        ("det.txt", None, "each frame's detections"),
        ([[[1, 2, 3]]], None, "Frame 0: .* shape \\(1, 3\\)"),
        ([np.ones((3, 6))], None, "x, y, w, h and a score"),
        ([[[1, 2, 3, 4], [1, 2]]], None, "same four or five"),
        ([[[1, 2, 0, 4]]], None, "above 0"),
        ([[[1, 2, 3, 4, np.nan]]], None, "finite number"),
        ([np.full((9, 9), 0.5)], None, "fractions"),
        ([np.full((9, 9), -1)], None, "no number below"),
        ([np.ones((9, 9)), np.ones((9, 8))], None, "Frame 1: .* earlier frames"),
        ([np.ones((9, 9)), [[1, 2, 3, 4]]], None, "It has boxes"),
        ([np.ones((9, 9))], np.zeros((1, 9, 12)), "The image has shape"),
        ([np.ones((9, 9))], np.zeros((2, 9, 9)), "detections end after 1"),
        ([np.ones((9, 9))] * 2, np.zeros((1, 9, 9)), "images end after 1"),
    ],
)
def test_bad_detections_are_refused(detections, frames, cause):
    with pytest.raises(segshift.InputError, match=cause):
        segshift.link(detections, frames)


def test_a_linker_answers_at_once_and_can_be_pickled():
    truth, linker = dividing(), segshift.Linker()
    frames = [linker.update(one) for one in truth[:4]]
    linker = pickle.loads(pickle.dumps(linker))
    frames += [linker.update(one) for one in shuffled(truth)[4:]]
    assert same_partition([one.labels for one in frames], truth)
    assert [len(one.parents) for one in frames] == [0] * 6 + [2] + [0] * 5


def test_released_tracks_still_open():
    stored = pickle.loads((Path(__file__).parents[1] / "released/tracks.pickle").read_bytes())
    assert (stored.labels.shape, stored.parents) == ((3, 40, 60), {2: 1, 3: 1})
    assert stored.table()["area"].tolist() == [144, 64, 64, 64, 64]
    assert stored.summary()["parent"].tolist() == [0, 1, 1]


def test_a_linkers_memory_does_not_grow():
    rng, linker, sizes = np.random.default_rng(0), segshift.Linker(), []
    for number in range(500):
        if number == 200:
            tracemalloc.start()
        linker.update(np.hstack([rng.uniform(0, 5000, (20, 2)), rng.uniform(5, 9, (20, 3))]))
        sizes.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert max(sizes[400:]) < 1.3 * max(sizes[:300])


def test_thousands_are_linked_rightly():
    rng = np.random.default_rng(0)
    places = np.mgrid[:70, :70].reshape(2, -1).T * 25 + rng.normal(0, 1.5, (4, 4900, 2)).cumsum(0)
    ids = ids_along(segshift.link(np.concatenate([places, np.full_like(places, 12)], axis=2)))
    assert (ids == np.arange(1, 4901)[:, None]).all()


def test_a_cell_that_seemed_to_divide_just_before_it_ends_keeps_its_last_frame():
    blocks = np.zeros((9, 4, 5), np.uint8)
    blocks[1, 3, 1], blocks[6, 1, 2], blocks[6, 2, 1], blocks[7, 1, :2] = 1, 1, 2, 1
    maps = np.pad(blocks.repeat(3, axis=1).repeat(3, axis=2), [(0, 0), (2, 2), (2, 2)])
    np.testing.assert_array_equal(segshift.link(maps).labels[6:], maps[6:] > 0)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@given(arrays(np.uint8, (9, 4, 5), elements=st.integers(0, 4)), st.sampled_from([None, 0, 2]))
def test_any_maps_give_tracks_that_agree_with_their_labels(blocks, max_gap):
    maps = np.pad(blocks.repeat(3, axis=1).repeat(3, axis=2), [(0, 0), (2, 2), (2, 2)])
    tracks = segshift.link(maps, max_gap=max_gap)
    assert (tracks.labels > 0)[maps > 0].all()
    for labels, frame in zip(tracks.labels, tracks.frames, strict=True):
        assert np.unique(labels)[1:].tolist() == frame.ids.tolist()
    summary = tracks.summary()
    assert np.unique(tracks.table()["id"]).tolist() == summary["id"].tolist()
    for own, mother in tracks.parents.items():
        assert summary["last_frame"][mother - 1] < summary["first_frame"][own - 1]
        assert [*tracks.parents.values()].count(mother) == 2


@given(arrays(np.int32, (7, 9), elements=st.sampled_from([0, 2, 3, 9])))
def test_places_are_those_of_regionprops(labels):
    found, regions = Detections.of_labels(labels), regionprops(labels)
    assert same_partition(found.labels, labels)
    assert found.areas.tolist() == [one.area for one in regions]
    for centre, (x, y, w, h), one in zip(found.centres, found.boxes, regions, strict=True):
        assert (*centre[::-1] - 0.5, y, x, y + h, x + w) == pytest.approx(one.centroid + one.bbox)


@given(st.integers(0, 999), st.booleans())
def test_colours_are_counted_as_by_the_oracle(seed, has_labels):
    rng = np.random.default_rng(seed)
    rgb, labels = rng.integers(60, 140, (20, 30, 3), np.uint8), rng.integers(0, 2, (20, 30), "i4")
    boxes, counts = rng.uniform([-8, -8, 1, 1], 25, (1, 4)), np.zeros((1, 3, 3, 8), np.float32)
    count_colours(rgb, labels if has_labels else labels[:0, :0], boxes, counts)
    expected = linking.colour_counts(rgb, labels | (not has_labels), boxes[0])
    np.testing.assert_allclose(counts[0], expected, atol=1e-3)


@given(st.integers(0, 999))
def test_gains_and_filters_are_the_oracles(seed):
    rng = np.random.default_rng(seed)
    (miss, ahead), (scale, sides, other) = rng.normal(0, 6, (2, 2)), rng.uniform(1, 15, (3, 2))
    gains, rows = np.zeros((1, 1)), (ahead[None], scale[None], sides[None])
    add_place_gains(miss[None, None], *rows, other[None, None], 2.5, 3.0, gains)
    assert gains[0, 0] == pytest.approx(
        linking.place_gain(miss, ahead, scale, sides, other, 2.5, 3)
    )

    hits, steps = rng.integers(1, 12, (2, 1))
    positions, velocities = np.zeros((2, 1, len(_FILTERS), 2))
    correct_filters(
        _FILTERS, np.tile(miss, (1, len(_FILTERS), 1)), hits, steps, positions, velocities
    )
    shares = np.array([linking.filter_gains(*one, hits[0], steps[0]) for one in _FILTERS])
    np.testing.assert_allclose([positions[0], velocities[0]], shares.T[..., None] * miss, atol=1e-9)


def test_few_and_many_places_get_the_same_neighbours():
    places, centres = np.random.default_rng(0).random((2, 100, 2))
    np.testing.assert_array_equal(nearest(places, centres, 8)[:5], nearest(places[:5], centres, 8))
