"""Each object's confidence, and the doubt about a count."""

import pickle
from functools import partial

import cv2
import numpy as np
import pytest
from helpers import balls, pairs_of_discs, small_integers
from hypothesis import given
from hypothesis import strategies as st
from oracles import objects as oracle
from skimage import data as samples

import segshift
from segshift.metrics._partitions import best_ious
from segshift.segmentation._confidence import add_evidence, verdict
from segshift.segmentation._options import SegmentOptions

find = partial(segshift.segment, algo="objects")
maps = small_integers(st.tuples(st.integers(1, 5), st.integers(1, 5)), 4)


@pytest.fixture(scope="module")
def gravel():
    return find(samples.gravel()[:256, :256], min_confidence=0)


@given(maps, st.integers(0, 999))
def test_evidence_is_added_up_pixel_by_pixel(labels, seed):
    rng, indices, totals = np.random.default_rng(seed), np.arange(labels.size), np.zeros((4, 12))
    cover, contact, sureness = rng.random((3, *labels.shape), np.float32)
    ends = rng.random((labels.size, 2))
    add_evidence(labels, cover, indices, ends, contact.ravel(), sureness.ravel(), totals)
    ends = ends.reshape(*labels.shape, 2)
    expected = [oracle.evidence(labels, n, cover, ends, contact, sureness) for n in range(1, 5)]
    np.testing.assert_allclose(totals, expected, atol=1e-5)


@given(small_integers(st.tuples(st.just(2), st.integers(1, 3), st.integers(1, 5)), 4))
def test_the_iou_that_it_estimates_is_that_with_the_best_true_object(both):
    labels, truth = both
    ious = [
        [
            ((labels == a) & (truth == b)).sum() / max(((labels == a) | (truth == b)).sum(), 1)
            for b in range(1, 5)
        ]
        for a in range(1, 5)
    ]
    assert best_ious(labels, truth, 4) == pytest.approx(np.max(ious, axis=1))


def test_it_estimates_the_iou_and_falls_as_objects_fade():
    image, truth = pairs_of_discs((200, 260), 20)
    clear = find(image)
    ious = best_ious(clear.labels, truth, len(clear.counts))
    assert clear.confidence == pytest.approx(ious, abs=0.15)
    assert clear.doubt is None
    noise = np.random.default_rng(0).normal(0, 330, image.shape)
    faded = find(image + cv2.GaussianBlur(noise, (0, 0), 1), diameter=20, min_confidence=0)
    assert faded.confidence.mean() < clear.confidence.mean() - 0.15


def test_a_least_confidence_only_drops_objects(gravel):
    for given_least, least in (None, 0.4), (0.7, 0.7), (1, 1):
        kept = find(samples.gravel()[:256, :256], min_confidence=given_least)
        is_kept = gravel.confidence >= least
        assert not is_kept.all()
        np.testing.assert_array_equal(kept.confidence, gravel.confidence[is_kept])
        numbers = np.append(0, np.cumsum(is_kept) * is_kept)
        np.testing.assert_array_equal(kept.labels, numbers[gravel.labels])
        assert (kept.diameter, kept.doubt) == (gravel.diameter, gravel.doubt)


def test_it_is_in_the_table_the_shapes_and_a_pickle(gravel):
    result, expected = pickle.loads(pickle.dumps(gravel)), gravel.confidence.tolist()
    assert ",touches_border,confidence," in ",".join(result.table())
    assert result.table()["confidence"].tolist() == expected
    assert [one["score"] for one in result.shapes("coco")["annotations"]] == expected
    assert [one["properties"]["confidence"] for one in result.shapes()["features"]] == expected
    assert "score" not in result.shapes("plain-coco")["annotations"][0]


@pytest.mark.parametrize("style", ["boundaries", "mean", "labels"])
def test_doubtful_objects_alone_are_drawn_with_gaps(style):
    sure = find(pairs_of_discs((60, 110), 20)[0])
    unsure = segshift.Segmentation(**vars(sure) | {"confidence": np.array([0.9, 0.49, 0.9, 0.5])})
    differs = (sure.picture(style) != unsure.picture(style)).any(axis=2)
    assert differs.sum() > 15
    assert not differs[cv2.dilate(np.uint8(sure.labels == 2), np.ones((3, 3))) == 0].any()


def test_objects_in_a_volume_have_one_too():
    image, truth = balls()
    result = find(image, volume=True)
    assert result.table()["confidence"] == pytest.approx([0.8] * truth.max(), abs=0.2)
    least = np.median(result.confidence)
    kept = find(image, volume=True, min_confidence=least)
    assert kept.confidence.tolist() == [one for one in result.confidence if one >= least]


def test_a_portrait_is_doubted_and_the_remedies_are_named():
    doubt = find(samples.astronaut()).doubt
    assert all(word in doubt for word in ("doubtful", "`diameter`", "`mask`", "`bands`"))


@pytest.mark.parametrize(
    ("found", "given", "is_doubted"), [(398, None, True), (3, None, True), (398, 398, False)]
)
def test_a_size_that_is_found_out_of_range_is_doubted(found, given, is_doubted):
    options = SegmentOptions(algo="objects", diameter=given)
    _, doubt = verdict(options, found, np.array([500.0]), np.array([0.9]))
    assert (f"{found} px" in (doubt or "")) == is_doubted


def test_other_algorithms_have_none():
    result = segshift.segment(np.eye(9), algo="gridshift")
    assert (result.confidence, result.doubt, "confidence" in result.table()) == (None, None, False)
