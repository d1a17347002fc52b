"""`segment` with regions, and its hierarchy."""

from itertools import pairwise

import cv2
import numpy as np
import pytest
from helpers import same_partition
from skimage.measure import label

import segshift
from segshift.io._images import load_image
from segshift.io._labels import read_label_maps
from segshift.metrics._partitions import pool_regions, score_regions


@pytest.fixture(scope="module")
def tree(coffee):
    return segshift.hierarchy(coffee)


def graphic(scale=1):
    """Labels of a disc, a bar and a slanted quadrilateral on a background; and their colours."""
    truth = np.zeros((round(300 * scale), round(440 * scale)), np.uint8)
    cv2.circle(truth, (round(110 * scale), round(100 * scale)), round(61 * scale), 1, -1)
    for number, corners in enumerate(
        [
            [(33, 211), (301, 211), (301, 262), (33, 262)],
            [(250, 31), (401, 66), (380, 190), (231, 140)],
        ],
        2,
    ):
        cv2.fillConvexPoly(truth, (np.array(corners) * scale).astype(np.int32), number)
    return truth, np.uint8([(235, 235, 230), (200, 40, 40), (30, 60, 160), (90, 190, 90)])


@pytest.mark.parametrize("scale", [0.2, 1, 1.3, 4])
@pytest.mark.parametrize("grey", [False, True])
def test_borders_follow_a_graphic_to_the_pixel(scale, grey):
    truth, colours = graphic(scale)
    image = (colours[:, 1] if grey else colours)[truth]
    assert same_partition(segshift.segment(image).labels, truth)


def test_noise_and_shading_do_not_split_regions():
    truth, colours = graphic()
    shading = np.linspace(-25, 25, truth.shape[1])[:, None]
    image = colours[truth] + shading + np.random.default_rng(0).normal(0, 12, (*truth.shape, 3))
    labels = segshift.segment(image).labels
    assert labels.max() == 4
    assert score_regions(labels, [truth]).covering > 0.99


def test_shapes_that_differ_only_in_late_bands_are_found():
    truth, colours = graphic()
    image = np.dstack([np.full((*truth.shape, 4), 900), colours[truth] * 10.0])
    assert same_partition(segshift.segment(image).labels, truth)


def test_cuts_are_nested(tree):
    cuts = [tree.cut(bandwidth=h).labels for h in (0.01, 0.05, 0.2, 1, 1e9)]
    for fine, coarse in pairwise(cuts):
        assert fine.max() > coarse.max()
        assert len(np.unique(fine.astype(np.int64) << 32 | coarse)) == fine.max()


@pytest.mark.parametrize("min_size", [None, 400])
@pytest.mark.parametrize("segments", [1, 2, 7, 60])
def test_an_exact_number_of_segments(tree, segments, min_size):
    result = tree.cut(segments=segments, min_size=min_size)
    assert len(result.counts) == label(result.labels, connectivity=1).max() == segments
    assert result.counts.min() >= (min_size or 1)


def test_a_cut_is_what_segment_gives(tree, coffee):
    for options in {}, {"bandwidth": 0.07}, {"segments": 12}:
        expected = segshift.segment(coffee, **options).labels
        np.testing.assert_array_equal(tree.cut(**options).labels, expected)
    assert len(tree.cut().counts) == tree.max_segments - (tree.bandwidths <= 0.2).sum()
    assert len(tree.cut(segments=tree.max_segments).counts) == tree.max_segments


def test_impossible_numbers_of_segments_name_the_limit(tree, coffee):
    with pytest.raises(segshift.InputError, match=f"at most {tree.max_segments} segments"):
        tree.cut(segments=tree.max_segments + 1)
    mask = np.ones(coffee.shape[:2], bool)
    mask[:, 300] = False
    with pytest.raises(segshift.InputError, match="2 separate areas"):
        segshift.segment(coffee, segments=1, mask=mask)


def test_depth_type_and_contrast_do_not_matter(tree, coffee):
    for copy in coffee * np.uint16(257), coffee * np.uint16(16), coffee / 255, coffee / 9 - 1000:
        np.testing.assert_array_equal(segshift.segment(copy).labels, tree.cut().labels)


def test_a_hot_pixel_does_not_hide_the_picture(tree, coffee):
    image = coffee * np.uint16(4)
    image[0, 0] = 65535
    assert score_regions(segshift.segment(image).labels, [tree.cut().labels]).pri > 0.93


def test_ten_times_the_pixels_give_much_the_same_regions(tree, coffee):
    large = cv2.resize(coffee, None, fx=10**0.5, fy=10**0.5, interpolation=cv2.INTER_CUBIC)
    labels = segshift.segment(large).labels
    shrunk = cv2.resize(labels, coffee.shape[1::-1], interpolation=cv2.INTER_NEAREST_EXACT)
    assert score_regions(shrunk, [tree.cut().labels]).covering > 0.93


def test_accuracy_on_bsds_val(data):
    scores = pool_regions(
        [
            score_regions(
                segshift.segment(load_image(path).pixels).labels,
                read_label_maps(data / f"bsds500/groundTruth/val/{path.stem}.mat"),
            )
            for path in (data / "bsds500/images/val").glob("*.jpg")
        ]
    )
    assert scores.covering >= 0.652
    assert scores.pri >= 0.825
    assert scores.vi <= 1.42
