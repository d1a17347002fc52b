"""The results and theorems of the papers."""

import numpy as np
import pytest
from helpers import labelled_points, same_partition
from sklearn.cluster import KMeans
from sklearn.metrics import adjusted_rand_score

import segshift
from segshift.modes._options import KERNELS


@pytest.mark.parametrize(
    ("name", "bandwidth", "algo", "least_ari"),
    [
        ("s1", 50_000, "meanshift", 0.985),
        ("s1", 50_000, "blurring", 0.985),
        ("s1", 50_000, "modified", 0.985),
        ("s1", 50_000, "medoidshift", 0.985),
        ("r15", 0.4, "meanshift", 0.99),
        ("r15", 0.4, "blurring", 0.99),
        ("r15", 0.4, "modified", 0.98),
        ("r15", 0.4, "medoidshift", 0.96),
    ],
)
def test_the_fifteen_clusters(data, name, bandwidth, algo, least_ari):
    points, truth = labelled_points(data, name)
    result = segshift.cluster(points, algo=algo, kernel="gaussian", bandwidth=bandwidth)
    assert adjusted_rand_score(truth, result.labels) >= least_ari
    if algo != "medoidshift":
        assert (result.counts > (10 if algo == "modified" else 0)).sum() == 15


@pytest.mark.parametrize("bandwidth", [2750, 5000, 7500])
def test_the_galaxies_form_three_clusters(data, bandwidth):
    velocities = np.loadtxt(data / "points/galaxies.csv", skiprows=1)
    options = {"algo": "blurring", "kernel": "truncated-gaussian", "bandwidth": bandwidth}
    assert segshift.cluster(velocities, **options).counts.tolist() == [72, 7, 3]


@pytest.mark.parametrize(("factor", "modes"), [(0.8, 2), (0.995, 2), (1.005, 1), (1.5, 1)])
def test_two_points_have_one_mode_above_the_critical_bandwidth(factor, modes):
    # Cheng's lambda of 1 / sqrt(2) is our h of 1 / 2.
    result = segshift.cluster([0, 1], algo="meanshift", kernel="gaussian", bandwidth=factor / 2)
    assert len(result.modes) == modes


@pytest.mark.parametrize("kernel", KERNELS)
def test_the_density_rises_along_every_trajectory(kernel):
    rng = np.random.default_rng(0)
    points, starts = rng.normal(size=(300, 2)), rng.uniform(-1, 1, (20, 2))
    options = {"bandwidth": [0.5, 0.7], "kernel": kernel, "weights": rng.uniform(1, 5, 300)}
    for start, path in zip(starts, segshift.trajectories(points, starts, **options), strict=True):
        heights = segshift.density(points, path, shadow=True, **options)
        np.testing.assert_allclose(path[0], start)
        assert np.diff(heights).min() > -1e-12
        assert heights[-1] > heights[0]


def test_trajectories_end_at_their_points_modes():
    points = np.random.default_rng(0).uniform(0, 8, (80, 2))
    options = {"bandwidth": 0.7, "kernel": "gaussian"}
    result = segshift.cluster(points, algo="meanshift", **options)
    ends = [path[-1] for path in segshift.trajectories(points, **options)]
    np.testing.assert_allclose(ends, result.modes[result.labels], atol=1e-3)


def test_gaussian_blurring_stops_before_clusters_drift_together():
    rng = np.random.default_rng(0)
    pair = rng.normal(0, 0.3, (4000, 2)) + np.repeat([[0, 0], [4, 0]], 2000, axis=0)
    outliers = rng.uniform(20, 60, (100, 2))  # these go on meeting for hundreds of steps
    result = segshift.cluster(np.vstack([pair, outliers]), algo="blurring", bandwidth=1)
    assert result.counts[:2].tolist() == [2000, 2000]
    assert np.linalg.norm(result.modes[0] - result.modes[1]) > 3.8


def test_maximum_entropy_clustering_runs_from_one_centre_to_k_means():
    points = np.random.default_rng(0).normal(size=(3000, 2))
    options = {"algo": "meanshift", "kernel": "gaussian", "adaptive_weights": True}
    broad = segshift.cluster(points, bandwidth=3, seeds=points[:5], **options)
    np.testing.assert_allclose(broad.modes, [points.mean(axis=0)], atol=1e-3)
    narrow = segshift.cluster(points, bandwidth=1e-5, seeds=points[:5], **options)
    kmeans = KMeans(5, init=points[:5], tol=0).fit(points)
    assert same_partition(narrow.labels, kmeans.labels_)
    np.testing.assert_allclose(narrow.modes[narrow.labels], kmeans.cluster_centers_[kmeans.labels_])


@pytest.mark.parametrize(("kernel", "scale"), [("truncated-gaussian", 1), ("gaussian", 0.5**0.5)])
def test_adaptive_weights_give_more_clusters_as_in_example_5(kernel, scale):
    points = np.random.default_rng(0).random((100, 2))
    options = {"kernel": kernel, "bandwidth": scale / 30**0.5, "merge_distance": 0.01}
    plain, adaptive = (
        len(segshift.cluster(points, algo="meanshift", adaptive_weights=one, **options).modes)
        for one in (False, True)
    )
    assert adaptive > plain


def test_medoid_shift_follows_spirals_by_geodesic_distance():
    rng = np.random.default_rng(0)
    arm, along = np.repeat(np.arange(4), 500), rng.triangular(-0.3, 0.5, 1.3, 2000)
    arm, along = arm[abs(along - 0.5) < 0.5], along[abs(along - 0.5) < 0.5]
    places = (3 + 9 * along) * np.exp(1j * (1.5 * np.pi * along + arm * np.pi / 2))
    points = np.column_stack([places.real, places.imag]) + rng.normal(0, 0.15, (len(arm), 2))
    geodesic = segshift.cluster(points, algo="medoidshift", metric="geodesic", bandwidth=10)
    assert adjusted_rand_score(arm, geodesic.labels) > 0.98
    for bandwidth in 0.5, 1, 2, 6:
        euclidean = segshift.cluster(points, algo="medoidshift", bandwidth=bandwidth)
        assert adjusted_rand_score(arm, euclidean.labels) < 0.5
