"""`segment` with `volume=True`."""

import pickle

import numpy as np
import pytest
import tifffile
from helpers import balls, same_partition
from hypothesis import given
from hypothesis import strategies as st
from skimage.measure import label, regionprops_table

import segshift


def matched(labels, truth):
    """How many true objects have one with an IoU above a half."""
    common = np.zeros((labels.max() + 1, truth.max() + 1))
    np.add.at(common, (labels, truth), 1)
    union = common.sum(axis=0) + common.sum(axis=1)[:, None] - common
    return np.count_nonzero(2 * common[1:, 1:] > union[1:, 1:])


def grid_segment(voxels, **options):
    return segshift.segment(voxels, algo="gridshift", volume=True, **options)


@pytest.mark.parametrize("step", [1, 3])
def test_each_object_has_one_label_through_its_slices(step):
    image, truth = (one[::step] for one in balls())
    result = segshift.segment(image, algo="objects", volume=True, spacing=(step / 2, 0.5, 0.5))
    assert len(result.counts) == matched(result.labels, truth) == truth.max()
    assert np.array_equal(result.counts, np.bincount(result.labels.ravel())[1:])


@pytest.mark.parametrize("depth", [1, 4, 30])
def test_objects_that_pass_through_the_whole_stack(depth):
    image, truth = (np.array([one[12]] * depth) for one in balls())
    labels = segshift.segment(image, algo="objects", volume=True).labels
    assert labels.max() == matched(labels, truth) == len(np.unique(truth)) - 1


def test_objects_keep_to_a_mask_and_a_least_size():
    image, _ = balls()
    mask = np.tri(*image.shape[1:], dtype=bool)
    result = segshift.segment(image, algo="objects", volume=True, mask=mask, min_size=700)
    assert not result.labels[:, ~mask].any()
    assert result.counts.min() >= 700


@pytest.mark.parametrize("value", [0, np.nan])
@pytest.mark.parametrize("algo", ["objects", "gridshift"])
def test_a_blank_volume(value, algo):
    result = segshift.segment(np.full((5, 30, 40), value), algo=algo, volume=True)
    assert (result.labels == (algo == "gridshift" and value == 0)).all()
    assert result.picture().shape == (5, 30, 40, 3)
    assert len(result.table()["z"]) == result.labels.max()


@given(st.tuples(*[st.integers(1, 7)] * 3), st.integers(0, 99), st.booleans())
def test_connected_is_by_faces(shape, seed, masked):
    rng = np.random.default_rng(seed)
    voxels = rng.integers(0, 3, shape) * 100
    mask = rng.random(shape) > 0.3 * masked
    plain = grid_segment(voxels, mask=mask).labels
    labels = grid_segment(voxels, mask=mask, connected=True).labels
    assert same_partition(labels, label(plain, connectivity=1))


@pytest.mark.parametrize("connected", [False, True])
def test_min_size_counts_voxels(connected):
    voxels = np.zeros((12, 20, 20), np.uint8)
    voxels[1:11, 3:5, 3:5] = voxels[5, 10:15, 10:15] = 200  # 40 voxels, and 25
    result = grid_segment(voxels, min_size=30, connected=connected)
    assert result.counts.tolist() == [voxels.size - 40, 40]
    assert result.colors[1] == 200


@pytest.mark.parametrize("algo", ["gridshift", "meanshift++", "alpha-meanshift++"])
def test_position_includes_depth_by_its_spacing(algo):
    voxels = np.zeros((9, 8, 8))
    voxels[[0, 8]] = 1
    options = {"algo": algo, "features": "rgbxy", "spatial_bandwidth": 20, "volume": True}
    for step, are_one in (1, True), (30, False):
        labels = segshift.segment(voxels, spacing=(step, 1, 1), **options).labels
        assert (labels[0, 0, 0] == labels[8, 0, 0]) == are_one


def test_colours_bands_and_pictures(coffee):
    voxels = coffee.reshape(4, 100, 600, 3)
    result = grid_segment(voxels, bands=[3, 1])
    tall = segshift.segment(coffee, algo="gridshift", bands=[3, 1])
    assert same_partition(result.labels, tall.labels)
    restored = pickle.loads(pickle.dumps(result))
    assert np.array_equal(restored.picture().reshape(coffee.shape), tall.picture())


def test_the_table_is_scikit_images():
    image, _ = balls()
    result = segshift.segment(image, algo="objects", volume=True, spacing=(2, 1, 1))
    names = "area", "centroid", "bbox", "intensity_mean"
    table, theirs = result.table(), regionprops_table(result.labels, image, properties=names)
    sized = regionprops_table(
        result.labels, properties=["equivalent_diameter_area"], spacing=(2, 1, 1)
    )
    for axis, (start, length) in enumerate(["zd", "yh", "xw"]):
        np.testing.assert_allclose(table[f"centroid_{start}"], theirs[f"centroid-{axis}"])
        assert np.array_equal(table[start], theirs[f"bbox-{axis}"])
        assert np.array_equal(table[start] + table[length], theirs[f"bbox-{axis + 3}"])
    np.testing.assert_allclose(table["volume"], 2 * theirs["area"])
    np.testing.assert_allclose(table["mean_grey"], theirs["intensity_mean"], rtol=1e-5)
    np.testing.assert_allclose(table["equivalent_diameter"], sized["equivalent_diameter_area"])


@pytest.mark.parametrize(
    ("shape", "options", "cause"),
    [
        ((9, 9), {}, "depth, height, width"),
        ((3, 9, 9), {"algo": "regions"}, "needs `algo` objects"),
        ((3, 9, 9), {"bandwidth": "auto"}, "a number"),
        ((3, 9, 9), {"spacing": (1, 1)}, "three numbers"),
        ((3, 9, 9), {"spacing": (0, 1, 1)}, "spacing"),
        ((3, 9, 9), {"mask": np.ones((2, 9, 9))}, "mask has shape"),
        ((9, 9, 3), {"volume": False, "spacing": (1, 1, 1)}, "needs `volume`"),
    ],
)
def test_wrong_arguments(shape, options, cause):
    with pytest.raises(ValueError, match=cause):
        segshift.segment(np.zeros(shape), **{"algo": "gridshift", "volume": True} | options)


def test_accuracy_on_crowded_nuclei(data):
    image, truth = (tifffile.imread(data / f"volume/{name}.tif") for name in ("images", "truth"))
    labels = segshift.segment(image, algo="objects", volume=True).labels
    assert 46 <= labels.max() <= 56
    assert matched(labels, truth) >= 38
