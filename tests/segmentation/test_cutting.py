"""`segshift.cut`, on stars laid over a photograph, whose true opacity is known."""

import pickle

import cv2
import numpy as np
import pytest
from helpers import SAMPLES, laid_over, mask_overlap, small_integers, star
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import cutting as oracle
from PIL import Image
from scipy.stats import spearmanr

import segshift
from segshift import OptionError
from segshift.pixels._windows import Window
from segshift.segmentation._cutter import Cut, Patch
from segshift.segmentation._cutting import _after_competing
from segshift.segmentation._outline import SIDE, View, geodesic_distances, mirrored

GROUND = np.array(Image.open(SAMPLES / "coffee.png").resize((360, 240)))
GREEN, BLUE = (40, 170, 90), (60, 90, 220)
COVER = star((120, 120), 70, GROUND.shape[:2])
IMAGE, TRUTH = laid_over(GROUND, COVER, GREEN), COVER > 0.5
BOX = cv2.boundingRect(TRUTH.view(np.uint8))
OTHER = star((270, 130), 50, GROUND.shape[:2])
PAIR, OTHER_BOX = laid_over(IMAGE, OTHER, BLUE), cv2.boundingRect(np.uint8(OTHER > 0.5))


@given(small_integers(st.tuples(st.just(3), st.integers(1, 9), st.integers(1, 9)), 12))
def test_path_costs_are_the_cheapest(numbers):
    costs, seeds = np.float32(numbers[:2] ** 2) / 8, numbers[2] == 0
    np.testing.assert_array_equal(
        geodesic_distances(costs, seeds), oracle.geodesic_distances(costs, seeds)
    )


def test_mirrored_planes_are_those_of_the_mirror_image():
    picture, earlier = cv2.resize(IMAGE, (SIDE, SIDE)), np.float32(cv2.resize(COVER, (SIDE, SIDE)))
    keep, drop = np.array([[40.5, 60.5]]), np.array([[100.5, 20.5]])
    view = View(picture, np.array([10.0, 20, 70, 110]))
    planes = view.planes(keep, drop, earlier, context := view.context((50, 70)))
    view = View(picture[:, ::-1], np.array([SIDE - 70.0, 20, SIDE - 10, 110]))
    points = (one * (-1, 1) + np.array([SIDE, 0]) for one in (keep, drop))
    np.testing.assert_allclose(
        mirrored(planes), view.planes(*points, earlier[:, ::-1], context), atol=0.01
    )


@pytest.mark.parametrize(
    "hints",
    [
        {"box": BOX},
        {"box": (40, 35, 170, 170)},
        {"box": (-30, -30, 260, 300)},
        {"keep": [(120, 120)]},
        {"keep": (120, 120), "drop": [(250, 100)]},
    ],
    ids=["tight", "loose", "over the edge", "a click", "clicks"],
)
def test_finds_the_object(hints):
    cutout = segshift.cut(IMAGE, **hints)
    assert mask_overlap(cutout.mask, TRUTH) > 0.97
    assert (cutout.mask.dtype, cutout.alpha.dtype) == (bool, np.float32)
    np.testing.assert_array_equal(cutout.mask, cutout.alpha > 0.5)
    np.testing.assert_allclose(cutout.box, BOX, atol=2)


@pytest.mark.parametrize("ground", [GROUND, np.full_like(GROUND, 245)], ids=["photograph", "white"])
@pytest.mark.parametrize("width", [8, 25])
def test_an_open_middle_is_left_open(ground, width):
    ring = cv2.circle(np.zeros(GROUND.shape[:2], np.uint8), (150, 120), 80, 1, width)
    cutout = segshift.cut(laid_over(ground, ring, BLUE), cv2.boundingRect(ring))
    assert mask_overlap(cutout.mask, ring > 0) > 0.9


def test_a_middle_of_another_colour_than_the_ground_is_kept():
    disc, face = (cv2.circle(np.zeros_like(COVER), (150, 120), one, 1, -1) for one in (80, 60))
    clock = laid_over(laid_over(GROUND, disc, BLUE), face, (240, 240, 230))
    assert mask_overlap(segshift.cut(clock, (70, 40, 161, 161)).mask, disc > 0) > 0.95


@pytest.mark.parametrize("radius", [5, 9, 16])
def test_a_small_object_is_better_than_its_box(radius):
    cover = star((60, 150), radius, GROUND.shape[:2])
    box = cv2.boundingRect(np.uint8(cover > 0.5))
    assert mask_overlap(segshift.cut(laid_over(GROUND, cover, BLUE), box).mask, cover > 0.5) > 0.8


@settings(max_examples=25)
@given(
    st.tuples(*[st.floats(0, 200)] * 2, *[st.floats(1, 150)] * 2),
    st.sampled_from([IMAGE, 0 * IMAGE]),
)
def test_a_box_never_gives_an_empty_mask(box, image):
    cutout = segshift.cut(image, box)
    assert cutout.mask.any()
    assert 0 < cutout.confidence[0] <= 1


def test_the_confidence_falls_as_an_object_fades():
    faint = laid_over(GROUND, 0.06 * COVER, GREEN)
    clear, unclear = (segshift.cut(one, BOX) for one in (IMAGE, faint))
    assert clear.confidence[0] > 0.9
    assert unclear.confidence[0] < 0.8
    assert (
        clear.table()["confidence"]
        == clear.shapes("coco")["annotations"][0]["score"]
        == clear.confidence
    )


def test_a_box_that_is_the_whole_image():
    part = np.s_[40:200, 40:205]
    assert mask_overlap(segshift.cut(IMAGE[part], (0, 0, 165, 160)).mask, TRUTH[part]) > 0.97


def test_the_edge_of_a_large_image_is_as_sharp_as_the_images():
    cover = star((900, 800), 600, (1600, 2400))
    image = laid_over(cv2.resize(GROUND, (2400, 1600)), cover, GREEN)
    cutout = segshift.cut(image, cv2.boundingRect(np.uint8(cover > 0.5)))
    outline = np.count_nonzero((cover > 0) & (cover < 1))  # about one pixel wide
    assert np.abs(cutout.alpha - cover).sum() < 0.5 * outline
    assert (
        0.5 * outline
        < np.count_nonzero((cutout.alpha > 0.05) & (cutout.alpha < 0.95))
        < 3 * outline
    )


def test_a_small_object_in_a_large_image_is_found_from_a_click():
    cover = star((900, 800), 40, (1600, 2400))
    image = laid_over(cv2.resize(GROUND, (2400, 1600)), cover, GREEN)
    assert mask_overlap(segshift.cut(image, keep=[(900, 800)]).mask, cover > 0.5) > 0.95


def test_a_click_takes_one_coin_of_many():
    coins = segshift.read_image(SAMPLES / "coins.png").pixels
    for point, area in ((45, 55), 1400), ((347, 187), 3100):
        assert segshift.cut(coins, keep=[point]).mask.sum() == pytest.approx(area, rel=0.1)


points = st.lists(st.tuples(st.integers(0, 359), st.integers(0, 239)), unique=True, max_size=8)


@settings(max_examples=15)
@given(points, st.integers(0, 8), st.sampled_from([None, BOX, [BOX, OTHER_BOX]]))
def test_every_click_is_obeyed(clicks, kept, box):
    keep, drop = (
        [*clicks[:kept], (121.5, 300 / 7)],
        [one for one in clicks[kept:] if one != (121, 42)],
    )
    mask = segshift.cut(PAIR, box, keep=keep, drop=drop).mask
    assert all(mask[int(y), int(x)] for x, y in keep)
    assert not any(mask[y, x] for x, y in drop)


def test_a_click_settles_the_whole_part_that_it_is_on():
    both = 50, 50, 272, 140
    for options, is_kept in (
        ({"keep": [(120, 120), (270, 130)]}, True),
        ({"drop": [(270, 130)]}, False),
    ):
        mask = segshift.cut(PAIR, both, **options).mask
        assert mask[TRUTH].mean() > 0.95
        assert mask[OTHER > 0.5].mean() == pytest.approx(float(is_kept), abs=0.05)


def test_nothing_outside_the_box_is_kept_unless_a_point_is():
    half = 50, 50, 70, 140
    assert not segshift.cut(IMAGE, half).alpha[:, 120:].any()
    assert mask_overlap(segshift.cut(IMAGE, half, keep=[(185, 120)]).mask, TRUTH) > 0.95


def test_several_boxes_give_several_labels_and_rows():
    cutout = segshift.cut(PAIR, [OTHER_BOX, BOX])
    assert mask_overlap(cutout.labels == 1, OTHER > 0.5) > 0.95
    assert mask_overlap(cutout.labels == 2, TRUTH) > 0.95
    table = cutout.table()
    assert list(table) == [*segshift.segment(PAIR, algo="gridshift").table(), "confidence"]
    assert table["area"].tolist() == np.bincount(cutout.labels.ravel())[1:].tolist()
    np.testing.assert_allclose(table["centroid_x"], [270, 120], atol=1)
    np.testing.assert_allclose(table["mean_b"][0], PAIR[cutout.labels == 1, 2].mean())


def test_boxes_compete_for_pixels_unless_one_mask_lies_within_the_other():
    def cut_of(left, right, sureness):
        window = Window(slice(0, 4), slice(left, right))
        return Cut(
            Patch(window, np.full(window.shape, 255, np.uint8)),
            1,
            np.full(window.shape, sureness, np.uint8),
        )

    cuts = cut_of(0, 10, 150), cut_of(6, 20, 250), cut_of(12, 15, 140), cut_of(18, 30, 240)
    widths = [np.count_nonzero(one.patch.alpha[0]) for one in _after_competing(cuts)]
    assert widths == [6, 14, 3, 12]


def test_the_order_of_clicks_and_the_threads_change_nothing():
    keep = [(120, 120), (270, 130), (10, 200)]
    first = segshift.cut(PAIR, keep=keep)
    segshift.set_threads(1)
    second = pickle.loads(pickle.dumps(segshift.cut(PAIR, keep=keep[::-1])))
    np.testing.assert_array_equal(first.picture(), second.picture())


@pytest.mark.parametrize(
    "image",
    [
        IMAGE / 255,
        IMAGE * np.uint16(16),
        IMAGE[..., 1],
        np.dstack([IMAGE, IMAGE]),
        np.asfortranarray(IMAGE),
    ],
    ids=["float", "12 bits", "grey", "six bands", "by columns"],
)
def test_any_type_of_image(image):
    cutout = segshift.cut(image, BOX)
    assert mask_overlap(cutout.mask, TRUTH) > 0.93
    assert cutout.picture().shape == (240, 360, 4)


def test_missing_pixels_are_never_kept():
    image = IMAGE / 255
    image[100:110, 100:140] = np.nan
    cutout = segshift.cut(image, BOX)
    assert not cutout.alpha[100:110, 100:140].any()
    assert mask_overlap(cutout.mask, TRUTH & ~np.isnan(image[..., 0])) > 0.95
    with pytest.raises(OptionError, match="has no data"):
        segshift.cut(image, keep=[(105, 105)])


@pytest.mark.parametrize("shape", [(1, 1), (1, 700), (3000, 2), (9, 9)])
@pytest.mark.parametrize("level", [0, 255])
def test_odd_and_flat_images(shape, level):
    image = np.full(shape, level, np.uint8)
    assert segshift.cut(image, keep=[(0, 0)]).mask[0, 0]
    cutout = segshift.cut(image, (0, 0, 1, 1), drop=[(0, 0)])
    assert (cutout.box, len(cutout.table()["area"])) == (None, 0)
    assert not cutout.picture(crop=True).any()


@pytest.mark.parametrize(
    ("hints", "message"),
    [
        ({}, "Say what to cut out"),
        ({"box": (400, 0, 10, 10)}, "outside the image, which is 360x240"),
        ({"box": (0, 0, 0, 10)}, "is empty"),
        ({"box": (0, 0, 10)}, "four numbers"),
        ({"keep": [(360, 0)]}, "360,0 lies outside the image"),
        ({"drop": [(0, -1)]}, "outside the image"),
        ({"keep": [(np.nan, 1)]}, "outside the image"),
        ({"keep": "here"}, "takes points"),
        ({"keep": [(5, 5.2)], "drop": [(5.7, 5)]}, "5,5 is given to both"),
        ({"box": BOX, "rotation": [10, 20]}, "one for each box"),
        ({"box": BOX, "rotation": np.nan}, "one for each box"),
        ({"box": BOX, "rotation": 10, "keep": (120, 120)}, "do not apply"),
        ({"keep": (120, 120), "rotation": 10}, "turns a box"),
        ({"box": (500, 0, 40, 10), "rotation": 10}, "outside the image"),
        ({"box": (0, 0, 1e6, 10), "rotation": 1e-3}, "far larger"),
    ],
)
def test_bad_hints(hints, message):
    with pytest.raises(OptionError, match=message):
        segshift.cut(IMAGE, **hints)


@pytest.mark.parametrize(("name", "least"), [("ecssd", 0.889), ("coco", 0.87)])
def test_accuracy(data, name, least):
    scores = []
    for path in sorted((data / name / "val/images").glob("*.jpg")):
        truth = np.array(Image.open(data / name / f"val/truth/{path.stem}.png").convert("L")) > 127
        cutout = segshift.cut(segshift.read_image(path), cv2.boundingRect(truth.view(np.uint8)))
        scores.append((mask_overlap(cutout.mask, truth), cutout.confidence[0]))
    assert np.mean(scores, axis=0)[0] >= least
    assert spearmanr(scores)[0] > 0.6
