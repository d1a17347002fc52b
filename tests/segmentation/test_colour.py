"""`segment` with gridshift."""

import multiprocessing
import os
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest
from helpers import same_partition
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from oracles.gridshift import gridshift
from PIL import Image
from skimage.color import rgb2lab

import segshift
from segshift._runtime import _parallel
from segshift.pixels import _windows
from segshift.pixels._colour_spaces import lab_planes
from segshift.pixels._statistics import colour_statistics

segment = partial(segshift.segment, algo="gridshift")


def literal(colours, bandwidth, spatial=None, mask=None, finest=0):
    """The oracle's labels for the pixels in the mask."""
    colours = np.atleast_3d(colours).astype(float)
    mask = np.ones(colours.shape[:2], bool) if mask is None else mask
    points = colours[mask]
    sides = [max(bandwidth * np.sqrt(points.var(axis=0).mean()), finest)] * points.shape[1]
    if spatial:
        points = np.column_stack([points, np.argwhere(mask)[:, ::-1]])
        sides += [spatial, spatial]
    return gridshift(points, sides)[0]


@pytest.fixture
def crop(coffee):
    return coffee[230:278, 320:384]


@pytest.fixture(params=[3 << 18, 2000], ids=["one band", "many bands"])
def _bands_of_any_size(request, monkeypatch, crop):
    monkeypatch.setattr(_windows, "_STRIP_VALUES", request.param)
    assert (len(_windows.strips(crop.shape)) > 1) == (request.param < crop.size)


@pytest.mark.usefixtures("_bands_of_any_size")
@pytest.mark.parametrize("spatial", [None, 13])
@pytest.mark.parametrize("masked", [False, True])
@pytest.mark.parametrize("kind", ["rgb", "grey", "16-bit", "float", "signed", "six bands"])
def test_a_real_crop_matches_the_literal_algorithm(crop, kind, masked, spatial):
    image = {
        "rgb": crop,
        "grey": crop[..., 1],
        "16-bit": crop * np.uint16(200) + 999,
        "float": crop / 255 - 0.4,
        "signed": crop.astype(np.int16) - 100,
        "six bands": np.dstack([crop, crop[::-1]]),
    }[kind]
    mask = np.ones(crop.shape[:2], bool)
    if masked:
        mask[:15] = mask[:, 30:35] = False
    options = {"features": "rgbxy", "spatial_bandwidth": spatial} if spatial else {}
    result = segment(image, bandwidth=0.25, mask=mask, **options)
    assert len(result.counts) > 1
    assert same_partition(result.labels[mask], literal(image, 0.25, spatial, mask))
    assert not result.labels[~mask].any()


def test_bsds_crops_match_the_literal_algorithm(data):
    for path in sorted((data / "bsds500/images/train").glob("*.jpg"))[:10]:
        image = np.array(Image.open(path))[100:164, 100:164]
        assert same_partition(segment(image).labels, literal(image, 0.2, finest=2)), path


@given(
    arrays(np.uint8, st.tuples(st.integers(1, 9), st.integers(1, 9), st.sampled_from([1, 3]))),
    st.sampled_from([0.02, 0.04, 0.1, 0.2, 1 / 3, 1, 7]),
)
def test_range_units_are_literal(image, bandwidth):
    labels = segment(image, bandwidth=bandwidth, units="range").labels
    assert same_partition(labels, gridshift(image.reshape(labels.size, -1), bandwidth * 255)[0])


@pytest.mark.parametrize("features", ["lab", "labxy"])
def test_lab_features_match_the_literal_algorithm(crop, features):
    spatial = 13 if features == "labxy" else None
    result = segment(crop, features=features, spatial_bandwidth=spatial)
    assert same_partition(result.labels, literal(lab_planes(crop).transpose(1, 2, 0), 0.2, spatial))


@pytest.mark.parametrize(("dtype", "white"), [(np.uint8, 255), (np.uint16, 4095), (float, 1)])
def test_lab_agrees_with_scikit_image(dtype, white):
    image = (np.random.default_rng(0).random((60, 70, 3)) ** 2 * white).astype(dtype)
    lab = lab_planes(image, white).transpose(1, 2, 0)
    np.testing.assert_allclose(lab, rgb2lab(image / white), atol=0.01)


@pytest.mark.usefixtures("_bands_of_any_size")
@pytest.mark.parametrize("offset", [np.uint8(0), 1e9])
def test_statistics_agree_with_numpy(coffee, offset):
    image = coffee + offset
    statistics = colour_statistics(image, None)
    assert statistics.spread == pytest.approx(np.sqrt(coffee.var(axis=(0, 1)).mean()))
    assert statistics.means == pytest.approx(image.mean(axis=(0, 1)))
    assert (statistics.lowest, statistics.highest) == (image.min(), image.max())


@pytest.mark.parametrize("features", ["rgb", "lab"])
def test_depth_and_type_do_not_matter(coffee, features):
    expected = segment(coffee, features=features).labels
    for copy in coffee * np.uint16(257), coffee / 255, coffee.astype(">u2"), coffee.astype(float):
        assert same_partition(segment(copy, features=features).labels, expected)


def test_sides_that_rounding_makes_uneven():
    ramp = np.repeat(np.arange(256, dtype=np.uint8), 1 + np.arange(256) % 7)[None]
    for bandwidth in np.arange(22, 90) / 2550:
        labels = segment(ramp, bandwidth=bandwidth, units="range").labels
        assert same_partition(labels, gridshift(ramp.T, bandwidth * 255)[0])


def test_full_cells_do_not_overflow():
    image = np.full((700, 700, 3), 255, np.uint8)
    image[:100] = 254, 0, 1
    result = segment(image)
    assert result.counts.tolist() == [420_000, 70_000]
    assert result.colors.tolist() == [[255, 255, 255], [254, 0, 1]]


def test_a_cell_is_never_finer_than_two_levels():
    ramp = np.arange(256, dtype=np.uint8)[None]
    assert same_partition(segment(ramp, bandwidth=1e-9).labels, gridshift(ramp.T, 2)[0])


@pytest.mark.parametrize("features", ["rgb", "labxy"])
def test_threads_do_not_change_the_result(coffee, monkeypatch, features):
    monkeypatch.setattr(_windows, "_STRIP_VALUES", 30_000)
    assert len(_windows.strips(coffee.shape)) > 5
    results = []
    for cores in 1, 5:
        monkeypatch.setattr(_parallel, "_cores", lambda cores=cores: cores)
        results.append(segment(coffee / 255, features=features))
    np.testing.assert_array_equal(results[0].labels, results[1].labels)
    np.testing.assert_array_equal(results[0].colors, results[1].colors)


def test_integer_images_are_not_copied(coffee):
    image = np.tile(coffee, (4, 3, 1))
    segment(image)
    tracemalloc.start()
    result = segment(image)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.5 * result.labels.nbytes


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_large_images_work_from_threads_and_after_a_fork(coffee):
    image = np.tile(coffee, (3, 2, 1))
    expected = count_segments(image)
    with ThreadPoolExecutor(4) as threads:
        assert list(threads.map(count_segments, [image] * 8)) == [expected] * 8
    with multiprocessing.get_context("fork").Pool(1) as processes:
        assert processes.apply_async(count_segments, [image]).get(60) == expected


def count_segments(image):
    return segment(image).counts.tolist()


def test_a_failure_in_one_band_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        _parallel.in_parallel(lambda band: 1 / (band - 30), range(50))
