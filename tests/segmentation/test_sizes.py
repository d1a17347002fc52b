"""The size of objects is found amid clutter, and where there are two."""

from functools import partial

import cv2
import numpy as np
import pytest
from scipy.ndimage import binary_fill_holes

import segshift
from segshift.metrics._partitions import score_objects
from segshift.segmentation import _finder

find = partial(segshift.segment, algo="objects")
SIDE = 420
RADII = np.hypot(*np.indices((SIDE, SIDE)) - SIDE / 2)


def scattered(diameters, seed=0, within=0.4 * SIDE):
    """The labels of discs that lie apart, and no further than this from the middle."""
    rng, labels = np.random.default_rng(seed), np.zeros((SIDE, SIDE), np.uint8)
    for label, diameter in enumerate(diameters, 1):
        room = cv2.distanceTransform(np.uint8((labels == 0) & (within > RADII)), cv2.DIST_L2, 5)
        y, x = rng.choice(np.argwhere(room > diameter / 2 + 4)).tolist()
        cv2.circle(labels, (x, y), diameter // 2, label, -1)
    return labels


def photographed(image, quality=85, noise=3):
    grain = np.random.default_rng(0).normal(0, noise, image.shape)
    levels = np.uint8(np.clip(cv2.GaussianBlur(np.float32(image), (0, 0), 0.8) + grain, 0, 255))
    coded = cv2.imencode(".jpg", levels, [cv2.IMWRITE_JPEG_QUALITY, quality])[1]
    return cv2.imdecode(coded, cv2.IMREAD_UNCHANGED)


def in_a_dish(is_object, table=(235, 235, 230), agar=(120, 20, 25)):
    image = np.where(RADII[..., None] < 200, agar, table)
    image[(abs(RADII - 200) < 1.5) | (abs(RADII - 190) < 1.5)] = 190
    image[is_object] = 240, 225, 200
    return photographed(image)


def in_a_dish_on_black(is_object):
    return in_a_dish(is_object, (15, 15, 18), (165, 135, 60))


def in_a_chamber(is_object):
    is_line = (np.indices(is_object.shape) % 45 < 2).any(axis=0)
    return photographed(np.where(is_object, 215, 120 + 55 * is_line))


def with_a_caption(is_object):
    image = photographed(70 + 90 * is_object)
    image[-40:], image[-14:-9, 310:400] = 0, 255
    return cv2.putText(
        image, "20.0kV x800 SE2   50 um", (8, SIDE - 14), 0, 0.6, 255, 1, cv2.LINE_AA
    )


def in_a_black_surround(is_object):
    return photographed(110 + 55 * is_object) * (RADII < 180)


def as_beads(is_object):
    depth = cv2.distanceTransform(np.uint8(is_object), cv2.DIST_L2, 5)
    return photographed(np.where(is_object, np.clip(45 * depth - 60, 45, 220), 140))


@pytest.mark.parametrize(("count", "diameter"), [(9, 12), (30, 18)])
@pytest.mark.parametrize(
    "scene",
    [in_a_dish, in_a_dish_on_black, in_a_chamber, with_a_caption, in_a_black_surround, as_beads],
)
def test_clutter_is_not_counted(scene, count, diameter):
    truth = scattered([diameter] * count)
    result = find(scene(truth > 0))
    assert score_objects(result.labels, truth).ap50 > 0.96  # one speck among 30
    assert result.doubt is None
    assert result.diameter == pytest.approx(diameter, rel=0.3)
    assert np.count_nonzero(binary_fill_holes(result.labels) & (result.labels == 0)) < 5


@pytest.mark.parametrize("quality", [50, 75, 90])
@pytest.mark.parametrize("glass", [(244, 241, 246), (128,)])
def test_empty_glass_holds_nothing_after_jpeg(glass, quality):
    image = photographed(np.full((300, 340, len(glass)), glass).squeeze(), quality, noise=1.5)
    assert len(find(image).counts) == 0


@pytest.mark.parametrize("diameters", [[110] * 2 + [8] * 40, [70] * 6 + [8] * 8])
def test_neither_of_two_sizes_is_lost_whole_or_in_blocks(diameters, monkeypatch):
    truth = scattered(diameters, within=SIDE / 2)
    whole = find(image := photographed(60 + 120 * (truth > 0)))
    assert score_objects(whole.labels, truth).ap50 == 1
    monkeypatch.setattr(_finder, "_BLOCK_SIDE", 200)
    np.testing.assert_array_equal(find(image).labels, whole.labels)


@pytest.mark.parametrize("diameter", [150, 220])
@pytest.mark.parametrize("seed", range(3))
def test_a_lone_disc_is_no_empty_dish(diameter, seed):
    truth = scattered([diameter], seed, within=SIDE / 2)
    assert score_objects(find(photographed(60 + 120 * (truth > 0))).labels, truth).ap50 == 1


@pytest.mark.parametrize(
    ("name", "count"),
    [
        ("blank_jpeg.jpg", 0),
        ("zeroed_surround.png", 22),
        ("beads.png", 16),
        ("dish_rim.jpg", 40),
        ("dish_few.jpg", 12),
        ("chamber.jpg", 25),
        ("caption.jpg", 30),
    ],
)
def test_the_known_faults(data, name, count):
    result = find(segshift.read_image(data / "faults/objects" / name))
    assert (len(result.counts), result.doubt) == (count, None)
