"""Choosing one bandwidth, by silhouette or stability."""

import numpy as np
import pytest
from helpers import blobs, labelled_points, same_partition
from sklearn.metrics import adjusted_rand_score, silhouette_score

import segshift
from segshift import select_bandwidth
from segshift.bandwidth._options import METHODS
from segshift.bandwidth._sweep import _agreement

either_method = pytest.mark.parametrize("method", ["silhouette", "stability"])


def test_the_scores_are_scikit_learns_also_with_weights_for_copies():
    rng = np.random.default_rng(0)
    points, copies = rng.normal(size=(150, 2)), rng.integers(1, 4, 150)
    repeated = points.repeat(copies, axis=0)
    weighted, plain = select_bandwidth(points, weights=copies), select_bandwidth(repeated)
    np.testing.assert_allclose(weighted.scores, plain.scores)
    split = plain.cluster_counts > 1
    assert split.sum() > 10
    for bandwidth, score in zip(plain.candidates[split], plain.scores[split], strict=True):
        labels = segshift.cluster(repeated, bandwidth=bandwidth).labels
        assert score == pytest.approx(silhouette_score(repeated, labels), abs=1e-6)


def test_a_sample_estimates_the_score_of_all_if_no_cluster_is_too_small_for_it():
    rng = np.random.default_rng(0)
    points = rng.uniform(0, 3, (5000, 2)) + 6 * rng.integers(0, 3, (5000, 2))
    choice = select_bandwidth(points)
    labels = segshift.cluster(points, bandwidth=choice.bandwidth).labels
    assert choice.sample_labels.shape[1] < 2000
    assert choice.scores.max() == pytest.approx(silhouette_score(points, labels), abs=0.02)


def test_outcomes_are_compared_by_the_adjusted_rand_index():
    rng = np.random.default_rng(0)
    first, copies = rng.integers(0, 4, 60), rng.integers(100, 900, 60)
    second = np.where(rng.random(60) < 0.3, 4, first)
    expected = adjusted_rand_score(first.repeat(copies), second.repeat(copies))
    assert _agreement(first, second, copies / 7) == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("name", ["s1", "r15"])
def test_the_default_finds_the_fifteen_clusters(data, name):
    points, truth = labelled_points(data, name)
    labels = segshift.cluster(points, bandwidth=select_bandwidth(points).bandwidth).labels
    assert adjusted_rand_score(truth, labels) >= 0.95


def test_the_galaxies_three_clusters_last_longest(data):
    velocities = np.loadtxt(data / "points/galaxies.csv", skiprows=1)
    options = {"algo": "blurring", "kernel": "truncated-gaussian"}
    choice = select_bandwidth(velocities, method="stability", **options)
    result = segshift.cluster(velocities, bandwidth=choice.bandwidth, **options)
    assert result.counts.tolist() == [72, 7, 3]


def test_an_outcome_lasts_from_the_clusters_width_to_their_distance():
    points = np.concatenate([np.linspace(0, 1, 20), np.linspace(100, 101, 20)])
    options = {"method": "stability", "algo": "blurring", "kernel": "flat"}
    choice = select_bandwidth(points, range=(0.1, 1000), steps=81, **options)
    two = choice.candidates[choice.cluster_counts == 2]
    assert 100 < choice.scores[choice.eligible].max() == pytest.approx(two[-1] / two[0], rel=0.15)
    assert choice.bandwidth == two[len(two) // 2]


@either_method
def test_a_few_outliers_do_not_win(method):
    points, truth = blobs()
    with_outliers = np.vstack([points, points[:4] + 1e4])
    choice = select_bandwidth(with_outliers, method=method, range=(0.05, 4000))
    assert choice.scores[~choice.eligible].max() > choice.scores[choice.eligible].max()
    for bandwidth in choice.bandwidth, select_bandwidth(with_outliers, method=method).bandwidth:
        labels = segshift.cluster(with_outliers, bandwidth=bandwidth).labels
        assert same_partition(labels[:-4], truth)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("scale", [1e-30, 1, 1e30])
def test_the_range_follows_the_data(method, scale):
    choice = select_bandwidth(blobs()[0] * scale, method=method)
    assert choice.clusters == 3
    assert 0.01 < choice.bandwidth / scale < 10
    assert not choice.one_cluster
    assert not choice.at_range_end


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "data", [[[2.5, 1]], np.zeros((40, 2)), np.full((20, 30, 3), 7, np.uint8), np.ones((1, 1, 3))]
)
def test_constant_data_has_one_cluster_at_every_scale(method, data):
    choice = select_bandwidth(data, method=method)
    assert choice.one_cluster
    assert choice.clusters == 1
    assert 0 < choice.bandwidth < np.inf
    assert np.isfinite(choice.scores).all()


@either_method
def test_the_best_at_the_ranges_end_is_flagged(method):
    choice = select_bandwidth(blobs()[0], method=method, range=(0.01, 0.3), steps=12)
    assert choice.candidates[[0, -1]].tolist() == [0.01, 0.3]
    assert len(choice.candidates) == 12
    assert choice.at_range_end


def test_a_narrow_range_gets_enough_digits():
    candidates = select_bandwidth(blobs()[0], range=(1.0001, 1.0002)).candidates
    assert len({float(f"{one:.12g}") for one in candidates} & set(candidates)) == 32


@pytest.mark.parametrize(
    "options",
    [
        {"algo": "gridshift"},
        {"algo": "gridshift", "units": "range", "features": "labxy"},
        {"algo": "blurring", "kernel": "flat"},
        {"algo": "regions"},
    ],
)
def test_an_images_choice_is_what_auto_and_the_number_give(options, coffee):
    image, mask = coffee[::8, ::8], np.tri(50, 75, 40)
    choice = select_bandwidth(image, mask=mask, **options)
    auto = segshift.segment(image, bandwidth="auto", mask=mask, **options)
    given = segshift.segment(image, bandwidth=choice.bandwidth, mask=mask, **options)
    assert auto.bandwidth == choice.bandwidth
    assert len(given.counts) == choice.clusters > 1
    np.testing.assert_array_equal(auto.labels, given.labels)


@either_method
def test_flat_colours_are_all_kept(method):
    image = np.array([[0, 0, 0], [250, 0, 0], [0, 250, 0], [0, 0, 250]], np.uint8)
    choice = select_bandwidth(image[np.indices((40, 40))[1] // 10], method=method)
    assert choice.clusters == 4
    assert not choice.at_range_end


def test_a_2d_array_is_points_or_an_image_by_its_shape_and_type(coffee):
    grey = coffee[::8, ::8, 0]
    as_image = select_bandwidth(grey[..., None]).candidates
    np.testing.assert_array_equal(select_bandwidth(grey).candidates, as_image)
    assert select_bandwidth(grey / 1.0, kind="image").sample_labels.shape[1] > len(grey)
    assert select_bandwidth(grey, kind="points").sample_labels.shape[1] == len(grey)
    with pytest.raises(segshift.OptionError, match="`kind`"):
        select_bandwidth(grey / 1.0)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"method": "guess"}, "must be one of"),
        ({"range": (2, 1)}, "from low to high"),
        ({"range": (0, 1)}, "above 0"),
        ({"range": 3}, "a low and a high"),
        ({"range": (1e-9, 1)}, "at most"),
        ({"steps": 1}, "at least 2"),
        ({"domains": "joint"}, "needs `method` adaptive"),
        ({"features": "lab", "kind": "points"}, "does not apply to points"),
        ({"weights": [1] * 150, "kind": "image"}, "does not apply to an image"),
        ({"method": "adaptive", "algo": "gridshift"}, "balloon or sample-point"),
        ({"method": "adaptive", "steps": 2}, "at least 3"),
        ({"method": "adaptive", "domains": [0, 0]}, "each of these once"),
        ({"method": "adaptive", "domains": "0,z"}, "names 'z'"),
        ({"method": "adaptive", "range": [(1, 2)] * 3}, "not 3"),
    ],
)
def test_bad_options_name_their_cause(options, cause):
    with pytest.raises(segshift.OptionError, match=cause):
        select_bandwidth(blobs()[0], **options)
