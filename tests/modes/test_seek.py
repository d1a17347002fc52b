"""The seekers with a kernel against their literal versions, and their shared parts."""

import numpy as np
import pytest
from helpers import blobs, same_partition, small_integers
from hypothesis import given
from hypothesis import strategies as st
from oracles import seekers as oracle
from scipy.spatial.distance import cdist
from sklearn.neighbors import KernelDensity

import segshift
from segshift.modes._density import Density, follow_to_roots, merge_modes
from segshift.modes._kernels import PROFILES
from segshift.modes._options import KERNELS
from segshift.modes._tree import build_tree, nearest, nearest_before

kernels = pytest.mark.parametrize("kernel", KERNELS)
# Quarters give duplicates, equal distances, and distances of exactly one bandwidth.
quarters = small_integers(st.tuples(st.integers(1, 150), st.integers(1, 5)), 17).map(
    lambda n: n / 4 - 2
)


def weighted_cloud(dimensions, count=120):
    rng = np.random.default_rng(dimensions)
    width = {1: 25, 2: 4, 4: 1}[dimensions]
    return rng.normal(size=(count, dimensions)) * width, rng.uniform(0.5, 3, count)


@kernels
@pytest.mark.parametrize("algo", ["meanshift", "blurring", "modified", "medoidshift", "quickshift"])
@pytest.mark.parametrize("dimensions", [1, 2, 4])
def test_matches_the_literal_algorithm(algo, kernel, dimensions):
    points, weights = weighted_cloud(dimensions)
    points *= 2 if kernel == "gaussian" else 1
    result = segshift.cluster(3 * points, algo=algo, kernel=kernel, bandwidth=3, weights=weights)
    expected = getattr(oracle, algo)(points, weights, kernel)
    assert 1 < len(result.modes) < len(points)
    assert same_partition(result.labels, np.unique(expected, axis=0, return_inverse=True)[1])
    # Points that meet across a cell's border can cost blurring one more step of drift.
    drift = 0.05 if (algo, kernel) == ("blurring", "gaussian") else 1e-3
    np.testing.assert_allclose(result.modes[result.labels] / 3, expected, atol=drift)


@kernels
@pytest.mark.parametrize("metric", ["cityblock", "seuclidean", "precomputed"])
def test_medoidshift_matches_the_literal_algorithm_under_other_metrics(metric, kernel):
    points, weights = weighted_cloud(2, count=300)
    points[:20] = points[20:40]
    if metric == "seuclidean":
        distances, h = cdist(points, points, metric, V=points.var(axis=0, ddof=1)), 0.3
    else:
        distances, h = cdist(points, points, "cityblock"), 1.5
    given = distances.copy() if metric == "precomputed" else points
    options = {"metric": metric, "kernel": kernel, "bandwidth": h, "weights": weights}
    result = segshift.cluster(given, algo="medoidshift", **options)
    expected = oracle.medoids(distances / h, weights, kernel)
    np.testing.assert_array_equal(result.medoids[result.labels], expected)
    np.testing.assert_array_equal(result.modes, given[result.medoids])


@pytest.mark.parametrize(
    ("matrix", "cause"), [([[1, 0], [0, 1]], "diagonal"), ([[0, 1], [2, 0]], "symmetric")]
)
def test_a_precomputed_matrix_must_hold_distances(matrix, cause):
    with pytest.raises(segshift.InputError, match=cause):
        segshift.cluster(matrix, algo="medoidshift", metric="precomputed", bandwidth=1)


@kernels
@pytest.mark.parametrize("seeded", [False, True])
def test_adaptive_weights_follow_equation_9(kernel, seeded):
    points, weights = np.random.default_rng(0).uniform(0, 2, (60, 2)), np.ones(60)
    seeds = np.array([[0.5, 0.5], [0.5, 1.5], [1.5, 0.5], [1.5, 1.5]]) if seeded else None
    options = {"kernel": kernel, "bandwidth": 1, "max_steps": 3, "merge_distance": 1e-9}
    result = segshift.cluster(
        points, algo="meanshift", seeds=seeds, adaptive_weights=True, **options
    )
    centres = oracle.adaptive_centres(points, weights, kernel, seeds if seeded else points, 3)
    expected = centres[cdist(points, centres).argmin(axis=1)] if seeded else centres
    np.testing.assert_allclose(result.modes[result.labels], expected, atol=1e-9)


def test_a_point_belongs_to_the_mode_that_it_climbs_to():
    wide = np.random.default_rng(0).normal(0, 3, 2000)
    points = np.concatenate([[5.5], wide[wide < 6], np.full(50, 10.0)])
    result = segshift.cluster(points, algo="meanshift", kernel="gaussian", bandwidth=1)
    assert result.labels[0] == 0
    assert np.abs(result.modes - 5.5).argmin() != 0


@pytest.mark.parametrize(("kernel", "seed"), [("flat", [3.5, 3.5]), ("gaussian", [-500, 506.5])])
def test_only_the_modes_that_seeds_reach_are_clusters(kernel, seed):
    points, truth = blobs()
    result = segshift.cluster(points, algo="meanshift", kernel=kernel, bandwidth=1.5, seeds=seed)
    np.testing.assert_array_equal(result.labels, np.where(truth == 1, 0, -1))


@kernels
@given(quarters)
def test_sums_match_a_matrix_product(kernel, points):
    weights = np.linspace(1, 2, len(points))
    found = Density(points, weights, PROFILES[kernel]).shift(points)
    for one, other in zip(found, oracle.sample_means(points, points, weights, kernel), strict=True):
        np.testing.assert_allclose(one, other, atol=1e-10)


def test_sums_over_many_tiles_and_axes_match_a_matrix_product():
    rng = np.random.default_rng(0)
    points, places, weights = rng.normal(size=(3000, 8)), rng.normal(size=(90, 8)), rng.random(3000)
    found = Density(points, weights, PROFILES["gaussian"]).shift(places)
    for one, other in zip(
        found, oracle.sample_means(places, points, weights, "gaussian"), strict=True
    ):
        np.testing.assert_allclose(one, other, atol=1e-10)


@given(quarters)
def test_the_tree_finds_the_first_of_the_nearest(points):
    tree, places = build_tree(points), points[::-1] * 1.5
    np.testing.assert_array_equal(nearest(tree, places), cdist(places, points).argmin(axis=1))
    rows = np.arange(len(points))
    earlier = np.where(rows[:, None] > rows, cdist(points, points), np.inf)
    expected = np.where(earlier.min(axis=1) <= 1, earlier.argmin(axis=1), rows)
    np.testing.assert_array_equal(nearest_before(tree, rows, 1), expected)


@given(quarters)
def test_modes_merge_highest_first(modes):
    heights = np.arange(len(modes)) % 5.0
    place, kept = merge_modes(modes, heights, 1)
    np.testing.assert_array_equal(modes[kept][place], oracle.merged(modes, heights, 1))


def test_following_successors_ends_even_in_a_cycle():
    place, roots = follow_to_roots(np.array([1, 2, 2, 4, 5, 4, 3]))
    assert roots[place].tolist() == [2, 2, 2, 4, 4, 4, 4]


@pytest.mark.parametrize(
    ("kernel", "theirs"),
    [("flat", "tophat"), ("gaussian", "gaussian"), ("epanechnikov", "epanechnikov")],
)
def test_the_density_matches_scikit_learn(kernel, theirs):
    points, weights = weighted_cloud(4)
    estimate = KernelDensity(bandwidth=1.3, kernel=theirs).fit(points, sample_weight=weights)
    found = segshift.density(points, kernel=kernel, bandwidth=1.3, weights=weights)
    np.testing.assert_allclose(found, np.exp(estimate.score_samples(points)), rtol=1e-6)


@kernels
@pytest.mark.parametrize("shadow", [False, True])
def test_the_density_integrates_to_one(kernel, shadow):
    places = np.mgrid[-12:12:0.04, -6:6:0.02].reshape(2, -1).T
    values = segshift.density(
        [[0, 0], [1, 0.3]], places, bandwidth=[2, 1], kernel=kernel, shadow=shadow
    )
    assert values.sum() * 0.04 * 0.02 == pytest.approx(1, abs=3e-3)


def test_outliers_do_not_decide_the_bandwidth():
    points, truth = blobs(count=3000)
    points[:20] += 300
    assert same_partition(segshift.cluster(points).labels[20:], truth[20:])
