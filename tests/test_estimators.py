import inspect

import numpy as np
import pytest
from helpers import blobs, labelled_points
from scipy.spatial.distance import cdist
from sklearn import cluster as theirs
from sklearn.metrics import adjusted_rand_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

from segshift import estimators

every_estimator = pytest.mark.parametrize("name", estimators.__all__)


@every_estimator
def test_passes_the_checks_of_scikit_learn(name):
    outcomes = check_estimator(getattr(estimators, name)(), on_skip=None, on_fail=None)
    assert len(outcomes) > 40
    assert [
        (one["check_name"], one["exception"]) for one in outcomes if one["status"] == "failed"
    ] == []


@every_estimator
def test_works_in_a_pipeline_and_predicts_new_points(name):
    (points, truth), (new_points, new_truth) = blobs(), blobs(seed=1)
    pipeline = make_pipeline(StandardScaler(), getattr(estimators, name)(bandwidth=0.3))
    np.testing.assert_array_equal(pipeline.fit_predict(points * [1, 500]), truth)
    np.testing.assert_array_equal(pipeline.predict(new_points * [1, 500]), new_truth)


@pytest.mark.parametrize("metric", ["precomputed", "chebyshev", "geodesic"])
def test_medoid_shift_predicts_under_its_metric(metric):
    (points, truth), (new_points, new_truth) = blobs(), blobs(count=40, seed=1)
    if metric == "precomputed":
        points, new_points = cdist(points, points), cdist(new_points, points)
    fitted = estimators.MedoidShift(bandwidth=2, metric=metric).fit(points)
    assert truth[fitted.medoid_indices_].tolist() == [0, 1, 2]
    np.testing.assert_array_equal(fitted.predict(new_points), new_truth)


def test_mean_shift_has_the_parameters_and_defaults_of_scikit_learn():
    ours = inspect.signature(estimators.MeanShift).parameters
    for name, parameter in inspect.signature(theirs.MeanShift).parameters.items():
        assert ours[name].default == parameter.default


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"bandwidth": 2},
        {"bandwidth": 2, "bin_seeding": True, "min_bin_freq": 5},
        {"bandwidth": 2, "seeds": [[0, 0], [7, 7], [90, 90]]},
        {"bandwidth": 2, "cluster_all": False, "n_jobs": 1},
        {"bandwidth": 2, "max_iter": 0},
    ],
)
def test_mean_shift_replaces_that_of_scikit_learn(options):
    rng = np.random.default_rng(0)
    points = rng.normal(size=(200, 2)) * 0.8 + 7 * rng.integers(0, 3, (200, 1))
    ours, original = (home.MeanShift(**options).fit(points) for home in (estimators, theirs))
    assert adjusted_rand_score(ours.labels_, original.labels_) == 1
    np.testing.assert_array_equal(ours.labels_ < 0, original.labels_ < 0)
    assert ours.cluster_centers_.shape == original.cluster_centers_.shape
    assert cdist(ours.cluster_centers_, original.cluster_centers_).min(axis=1).max() < 0.1


def test_mean_shift_agrees_with_scikit_learn_on_s1(data):
    points, _ = labelled_points(data, "s1")
    original = theirs.MeanShift(bandwidth=50_000, bin_seeding=True).fit(points)
    ours = estimators.MeanShift(bandwidth=50_000).fit(points)
    assert adjusted_rand_score(ours.labels_, original.labels_) >= 0.98


@pytest.mark.parametrize("metric", ["mahalanobis", "seuclidean"])
def test_a_prediction_does_not_depend_on_the_rest_of_its_batch(metric):
    rng = np.random.default_rng(0)
    points = rng.normal(size=(200, 2)) * 0.3 + 3 * rng.integers(0, 2, (200, 2))
    fitted = estimators.MedoidShift(bandwidth=0.4, metric=metric).fit(points)
    new = rng.uniform(-1, 4, (200, 2))
    alone = fitted.predict(new)
    assert len(set(alone)) == 4
    np.testing.assert_array_equal(fitted.predict([*new, (1e4, 0)])[:-1], alone)
    assert fitted.predict(new[:1]) == alone[0]


@pytest.mark.parametrize("bandwidth", ["auto", (2, 3)])
def test_bins_are_seeded_at_any_kind_of_bandwidth(bandwidth):
    points, truth = blobs()
    fitted = estimators.MeanShift(bandwidth=bandwidth, bin_seeding=True).fit(points)
    np.testing.assert_array_equal(fitted.labels_, truth)
