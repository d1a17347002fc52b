"""What `segment` promises, whichever the algorithm."""

from functools import partial

import numpy as np
import pytest
from helpers import same_partition

import segshift

SETTINGS = {
    "gridshift": {"algo": "gridshift"},
    "gridshift labxy": {"algo": "gridshift", "features": "labxy"},
}


@pytest.fixture(params=SETTINGS.values(), ids=SETTINGS.keys())
def segment(request):
    return partial(segshift.segment, **request.param)


def test_labels_count_from_one_largest_first_with_their_colours(segment, coffee):
    result = segment(coffee)
    assert result.labels.shape == coffee.shape[:2]
    assert np.bincount(result.labels.ravel()).tolist() == [0, *result.counts]
    assert result.counts.tolist() == sorted(result.counts, reverse=True)
    assert result.counts.min() > 0
    for label in 1, 2, len(result.counts):
        mean = coffee[result.labels == label].mean(axis=0)
        np.testing.assert_allclose(result.colors[label - 1], mean)


def test_a_larger_bandwidth_is_coarser(segment, coffee):
    counts = [len(segment(coffee, bandwidth=h).counts) for h in (0.1, 0.2, 0.4, 1e300)]
    assert counts[0] > counts[1] > counts[2] >= counts[3]


@pytest.mark.parametrize("shape", [(1, 1), (1, 50, 3), (50, 1, 3), (300, 400, 3)])
@pytest.mark.parametrize("value", [np.uint8(0), np.uint16(777), -0.1, True])
def test_a_flat_image_is_one_segment(segment, shape, value):
    assert (segment(np.full(shape, value)).labels == 1).all()


def test_masked_and_missing_pixels_take_no_part(segment, coffee):
    image, mask = coffee / 255, np.ones(coffee.shape[:2], bool)
    mask[100:200, 200:450] = False
    expected = segment(image, mask=mask).labels
    np.testing.assert_array_equal(expected > 0, mask)
    image[~mask] = 1e6
    np.testing.assert_array_equal(segment(image, mask=mask).labels, expected)
    image[~mask] = np.nan, 0, np.inf
    np.testing.assert_array_equal(segment(image).labels, expected)


def test_a_wholly_masked_image_has_no_segments(segment):
    result = segment(np.full((4, 5, 3), np.nan))
    assert result.labels.tolist() == [[0] * 5] * 4
    assert result.colors.shape == (0, 3)


def test_layout_and_opaque_alpha_do_not_matter(segment, coffee):
    expected = segment(coffee).labels
    with_alpha = np.dstack([coffee, np.full(expected.shape, 255, np.uint8)])
    for copy in np.asfortranarray(coffee), coffee[::-1].copy()[::-1], with_alpha:
        assert same_partition(segment(copy).labels, expected)


@pytest.mark.parametrize(
    ("image", "options", "cause"),
    [
        (np.zeros((0, 3)), {}, "non-empty"),
        ("photo.jpg", {}, "array"),
        (np.eye(3), {"mask": np.eye(2)}, "mask has shape"),
        (np.eye(3) * 1e200, {}, "span more"),
        (np.eye(3), {"bandwidth": 0}, "above 0"),
        (np.eye(3), {"bandwidth": np.inf}, "finite"),
        (np.eye(3), {"algo": "slic"}, "must be one of"),
        (np.eye(3), {"algo": "gridshift", "features": ""}, "must be one of"),
        (np.eye(3), {"algo": "gridshift", "spatial_bandwidth": 5}, "rgbxy"),
        (np.zeros((3, 3, 5)), {"algo": "gridshift", "features": "lab"}, "5 channels"),
    ],
)
def test_bad_input_names_its_cause(image, options, cause):
    with pytest.raises(ValueError, match=cause):
        segshift.segment(image, **options)
