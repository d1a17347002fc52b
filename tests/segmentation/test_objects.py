"""`objects` from Python: what it finds."""

import pickle
from functools import partial

import cv2
import dask.array as da
import numpy as np
import pytest
from helpers import SAMPLES, pairs_of_discs, same_partition
from skimage import data as samples

import segshift
from segshift._runtime._parallel import with_share
from segshift.metrics._partitions import pool_objects, score_objects
from segshift.segmentation import _finder

find = partial(segshift.segment, algo="objects")
pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


@pytest.fixture(scope="module")
def discs():
    return pairs_of_discs((200, 260), 20)


@pytest.mark.parametrize("diameter", [6, 12, 30, 80, 200])
def test_touching_objects_of_any_size_come_apart(diameter):
    image, truth = pairs_of_discs((max(6 * diameter, 120), max(9 * diameter, 160)), diameter)
    result = find(image)
    assert result.diameter == pytest.approx(diameter, rel=0.25)
    assert score_objects(result.labels, truth).ap50 >= 0.95


def lit_unevenly(image):
    return image * np.linspace(0.4, 1, image.shape[1]) + np.linspace(0, 90, len(image))[:, None]


def in_hue_alone(image):
    return np.dstack([image, 255 - image, np.full_like(image, 90)])


def with_hot_pixels(image):
    deep = image * np.uint16(4) + 3000
    deep[::67, ::59] = 65535
    return deep


@pytest.mark.parametrize(
    "change", [np.invert, lit_unevenly, in_hue_alone, with_hot_pixels, lambda one: one * -1e-30]
)
def test_light_colour_and_type_do_not_matter(discs, change):
    assert score_objects(find(change(discs[0])).labels, discs[1]).ap50 == 1


def test_long_and_angular_objects_stay_whole():
    truth, rng = np.zeros((240, 320), np.uint8), np.random.default_rng(0)
    for label, (row, column) in enumerate(np.ndindex(3, 4), 1):
        box = (80 * column + 40, 80 * row + 40), (rng.uniform(30, 64), 14), rng.uniform(0, 180)
        cv2.fillPoly(truth, [np.int32(cv2.boxPoints(box))], label)
    image = cv2.GaussianBlur(200 - 120.0 * (truth > 0), (0, 0), 1) + rng.normal(0, 5, truth.shape)
    assert score_objects(find(image).labels, truth).ap50 == 1


@pytest.mark.parametrize("is_square", [False, True])
@pytest.mark.parametrize(("across", "size"), [(1, 10), (1, 20), (4, 8), (4, 14), (4, 24)])
def test_the_shapes_of_a_mask_are_no_caption(across, size, is_square):
    places = np.abs(np.indices((50 * across, 50 * across)) % 50 - 24.5)
    mask = (places.max(axis=0) if is_square else np.hypot(*places)) < size / 2
    assert score_objects(find(mask).labels, cv2.connectedComponents(np.uint8(mask))[1]).ap50 == 1


def test_worms_stay_whole():
    truth, rng, along = np.zeros((330, 440), np.uint8), np.random.default_rng(0), np.arange(-45, 45)
    for label, (row, column) in enumerate(np.ndindex(3, 4), 1):
        wave = along + 10j * np.sin(along / 14 + rng.uniform(0, 7))
        spine = wave * np.exp(1j * rng.uniform(0, 7)) + 110 * (column + 1j * row) + 55 + 55j
        cv2.polylines(truth, [np.int32(np.column_stack([spine.real, spine.imag]))], False, label, 8)
    image = cv2.GaussianBlur(200 - 120.0 * (truth > 0), (0, 0), 1) + rng.normal(0, 5, truth.shape)
    assert score_objects(find(image).labels, truth).ap50 == 1


def test_cells_with_only_walls_between_them_come_apart():
    rng = np.random.default_rng(0)
    seeds = 30 * (np.argwhere(np.ones((8, 8))) + rng.uniform(0.2, 0.8, (64, 2)))
    distances = np.linalg.norm(np.indices((240, 240)) - seeds[..., None, None], axis=1)
    nearest, second = np.sort(distances, axis=0)[:2]
    image = 60 + 120 * np.exp(-(((second - nearest) / 3) ** 2)) + rng.normal(0, 10, (240, 240))
    assert score_objects(find(image).labels, distances.argmin(axis=0) + 1).ap50 > 0.9


def test_the_coins_and_the_deep_field():
    assert len(find(segshift.read_image(SAMPLES / "coins.png")).counts) == 24
    assert 200 <= len(find(samples.hubble_deep_field()).counts) < 1000


@pytest.mark.parametrize("shape", [(64, 64), (700, 900), (256, 256, 3)])
def test_noise_holds_nothing(shape):
    rng = np.random.default_rng(0)
    noises = rng.normal(size=shape), rng.integers(0, 256, shape, np.uint8), rng.poisson(2, shape)
    for image in noises:
        result = find(image)
        assert (len(result.counts), result.diameter, result.labels.any()) == (0, None, False)


@pytest.mark.parametrize("shape", [(1, 1), (1, 50, 3), (50, 1, 2), (3, 3, 7), (200, 300)])
@pytest.mark.parametrize("diameter", [None, 1e-300, 30, 1e300])
def test_flat_and_missing_images_hold_nothing(shape, diameter):
    for value in np.uint8(0), -0.1, True, np.nan:
        result = find(np.full(shape, value), diameter=diameter)
        assert (result.labels.shape, result.labels.any()) == (shape[:2], False)
        assert result.diameter == diameter
        assert {len(column) for column in result.table().values()} == {0}
        assert result.picture().shape == (*shape[:2], 3)


def test_labels_count_from_one_largest_first_with_their_colours(discs):
    result = find(image := in_hue_alone(discs[0]))
    assert np.bincount(result.labels.ravel())[1:].tolist() == result.counts.tolist()
    assert result.counts.tolist() == sorted(result.counts, reverse=True)
    np.testing.assert_allclose(result.colors[2], image[result.labels == 3].mean(axis=0))


def test_the_printed_diameter_repeats_the_result_and_another_changes_it():
    coins = samples.coins()
    found = find(coins)
    np.testing.assert_array_equal(find(coins, diameter=found.diameter).labels, found.labels)
    assert score_objects(find(coins, diameter=5).labels, found.labels).ap50 < 0.5


def test_min_size_drops_the_smaller_ones():
    every = find(samples.coins())
    kept = find(samples.coins(), min_size=int(every.counts[9]))
    np.testing.assert_array_equal(kept.labels, every.labels * (every.labels <= 10))


def test_masked_pixels_take_no_part_and_are_black(discs):
    (image, truth), mask = discs, np.ones((200, 260), bool)
    mask[:, 108:162] = False
    result = find(image, mask=mask)
    assert score_objects(result.labels, truth * mask).ap50 == 1
    np.testing.assert_array_equal(find(np.where(mask, image, 255), mask=mask).labels, result.labels)
    picture = pickle.loads(pickle.dumps(result)).picture()
    np.testing.assert_array_equal(picture.any(axis=2), mask)


def test_pictures_keep_the_background_and_tell_neighbours_apart(discs):
    result, grey = find(discs[0]), discs[0][..., None]
    is_drawn = (result.picture() != grey).any(axis=2)
    assert is_drawn.sum() == pytest.approx(len(result.counts) * np.pi * 20, rel=0.25)  # thin rings
    assert len(np.unique(result.picture()[is_drawn], axis=0)) == len(result.counts)
    assert (result.picture("mean") == grey)[result.labels == 0].all()
    np.testing.assert_array_equal(result.picture("labels").any(axis=2), result.labels > 0)


def test_blocks_threads_and_dask_arrays_change_nothing(discs, monkeypatch):
    whole = find(discs[0])
    np.testing.assert_array_equal(find(da.from_array(discs[0], 90)).labels, whole.labels)
    monkeypatch.setattr(_finder, "_BLOCK_SIDE", 50)
    one, two = (with_share(threads, find, discs[0]) for threads in (1, 2))
    np.testing.assert_array_equal(one.labels, two.labels)
    assert same_partition(one.labels, whole.labels)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"bandwidth": 0.2}, "`bandwidth` does not apply to objects"),
        ({"bandwidth": "auto"}, "`bandwidth` does not apply"),
        ({"segments": 3}, "`segments` does not apply"),
        ({"features": "lab"}, "`features` does not apply"),
        ({"diameter": 0}, "above 0"),
        ({"min_confidence": 1.5}, "from 0 to 1"),
        ({"min_confidence": np.nan}, "from 0 to 1"),
        ({"min_confidence": 0, "algo": "regions"}, "`min_confidence` does not apply to regions"),
        ({"diameter": 9, "algo": "regions"}, "`diameter` does not apply to regions"),
    ],
)
def test_options_that_do_not_apply(options, cause):
    with pytest.raises(segshift.OptionError, match=cause):
        find(np.eye(9), **options)


def test_accuracy_on_held_out_nuclei(data):
    scores = []
    for path in sorted((data / "nuclei/val/images").iterdir()):
        truth = segshift.read_image(data / f"nuclei/val/truth/{path.stem}.png").pixels[..., 0]
        scores.append(score_objects(find(segshift.read_image(path)).labels, truth))
    assert pool_objects(scores).ap50 > 0.805
    assert pool_objects(scores).ap > 0.58
