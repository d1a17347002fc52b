"""Outlines of objects at the image's own size."""

import numpy as np
import pytest
from helpers import small_integers
from hypothesis import given
from hypothesis import strategies as st
from oracles import objects as oracle
from skimage.measure import perimeter

import segshift
from segshift.segmentation._finder import resample


@given(small_integers(st.tuples(st.integers(2, 5), st.integers(2, 5)), 4), st.integers(0, 999))
def test_labels_are_resampled_by_their_weight_and_cover(labels, seed):
    rng = np.random.default_rng(seed)
    cover, (ys, xs) = rng.random(labels.shape, np.float32), rng.uniform(-1, 5, (2, 6))
    for (row, column), label in np.ndenumerate(resample(labels, cover, ys, xs)):
        assert label in oracle.best_labels(labels, cover, ys[row], xs[column])


@pytest.mark.parametrize("diameter", [60, 180])
def test_large_objects_have_the_perimeter_of_their_shape(diameter):
    places = np.indices((3 * diameter, 4 * diameter)) / diameter
    centres = np.array([(0.8, 0.9), (1.1, 2.9), (2.1, 1.7)])[..., None, None]
    distances = np.linalg.norm(places - centres, axis=1)
    noise = np.random.default_rng(0).normal(0, 4, places.shape[1:])
    result = segshift.segment(50 + 120 * (distances.min(axis=0) < 0.5) + noise, algo="objects")
    table, of_a_disc = result.table(), perimeter(distances[0] < 0.5) / diameter
    assert table["equivalent_diameter"] == pytest.approx([diameter] * 3, 0.04)
    assert table["perimeter"] / table["equivalent_diameter"] == pytest.approx(of_a_disc, 0.015)
    for label in 1, 2, 3:
        ys, xs = np.nonzero(result.labels == label)
        assert np.hypot(ys - ys.mean(), xs - xs.mean()).max() < 0.53 * diameter


def test_the_seam_between_two_enlarged_objects_is_no_staircase():
    labels, places = np.int32(1 + np.tri(12)), np.arange(2, 9, 1 / 10)
    seam = (resample(labels, np.ones((12, 12), np.float32), places, places) == 2).sum(axis=1)
    assert np.ptp(seam[:60] - np.arange(60)) <= 1
