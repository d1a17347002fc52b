"""balloon and sample-point, and the adaptive choice of their bandwidths."""

from functools import partial

import numpy as np
import pytest
from helpers import same_partition
from oracles import varying as oracles
from sklearn.metrics import adjusted_rand_score

import segshift
from segshift._runtime import _parallel
from segshift.modes._options import VARYING_SEEKERS
from segshift.segmentation import _pixel_samples

ORACLES = {"balloon": oracles.balloon, "sample-point": oracles.sample_point}
either_seeker = pytest.mark.parametrize("algo", VARYING_SEEKERS)
adapt = partial(segshift.select_bandwidth, method="adaptive")


def narrow_and_wide(count=80):
    truth = np.repeat(np.arange(4), count)
    centres, widths = np.array([[0, 0], [0.8, 0], [25, 0], [25, 30]]), np.array([0.1, 0.1, 4, 4])
    noise = np.random.default_rng(0).normal(size=(len(truth), 2))
    return centres[truth] + noise * widths[truth, None], truth


@either_seeker
@pytest.mark.parametrize("kernel", ["gaussian", "biweight"])
@pytest.mark.parametrize(("count", "dimensions", "side"), [(60, 1, 60), (300, 2, 19), (150, 4, 8)])
def test_against_the_literal_version(algo, kernel, count, dimensions, side):
    rng = np.random.default_rng(dimensions)
    points, weights = rng.uniform(0, side, (count, dimensions)), rng.uniform(1, 3, count)
    own = rng.uniform(0.5, 1.5, points.shape) * (1 if kernel == "gaussian" else 2.5)
    result = segshift.cluster(points, algo=algo, bandwidths=own, weights=weights, kernel=kernel)
    assert 3 < len(result.counts) < count / 2
    assert same_partition(result.labels, ORACLES[algo](points, weights, own, kernel))


@either_seeker
def test_equal_bandwidths_give_gaussian_mean_shift(algo):
    points = np.random.default_rng(0).uniform(0, 20, (300, 2))
    expected = segshift.cluster(points, algo="meanshift", kernel="gaussian", bandwidth=[1, 1.5])
    equal = np.tile([1, 1.5], (300, 1))
    # A merge distance of its own keeps the seeker from handing the job to meanshift.
    general = {"bandwidths": equal, "merge_distance": 0.1}
    for setting in {"bandwidth": [1, 1.5]}, {"bandwidths": equal}, general:
        result = segshift.cluster(points, algo=algo, **setting)
        np.testing.assert_array_equal(result.labels, expected.labels)
        np.testing.assert_allclose(result.modes, expected.modes, atol=0.01)


@either_seeker
def test_weights_equal_repeated_rows(algo):
    rng = np.random.default_rng(0)
    points, own, copies = rng.uniform(0, 20, (200, 2)), rng.uniform(0.5, 2, 200), rng.choice(4, 200)
    weighted = segshift.cluster(points, algo=algo, bandwidths=own, weights=copies)
    repeated = segshift.cluster(points.repeat(copies, 0), algo=algo, bandwidths=own.repeat(copies))
    np.testing.assert_array_equal(weighted.labels.repeat(copies), repeated.labels)


@either_seeker
def test_the_approximation_agrees_with_the_exact_result_on_any_threads(algo, monkeypatch):
    rng = np.random.default_rng(0)
    places = rng.integers(0, 5, (6500, 2))
    points, own = rng.normal(size=places.shape) + 7 * places, 0.8 + 0.1 * places
    run = partial(segshift.cluster, points, algo=algo, bandwidths=own)
    rough, exact = run(), run(exact=True)
    assert not np.array_equal(rough.modes, exact.modes)
    assert adjusted_rand_score(rough.labels, exact.labels) > 0.98
    monkeypatch.setattr(_parallel, "_cores", lambda: 1)
    np.testing.assert_array_equal(run().modes, rough.modes)


def test_adaptive_separates_widths_that_defeat_every_fixed_bandwidth():
    points, truth = narrow_and_wide()
    fixed = partial(segshift.cluster, points, algo="meanshift", kernel="gaussian")
    sweep = [fixed(bandwidth=one).labels for one in np.geomspace(0.02, 20, 40)]
    assert max(adjusted_rand_score(truth, labels) for labels in sweep) < 0.75
    choice = adapt(points)
    assert np.median(choice.bandwidths[truth > 1]) > 8 * np.median(choice.bandwidths[truth < 2])
    for algo in VARYING_SEEKERS:
        result = segshift.cluster(points, algo=algo, bandwidths=choice.bandwidths)
        assert adjusted_rand_score(truth, result.labels) > 0.97
        np.testing.assert_array_equal(segshift.cluster(points, algo=algo).labels, result.labels)


@pytest.mark.parametrize(
    ("domains", "ranges"),
    [([[2], [0], [1]], (0.5, 2)), ([[0, 2], [1]], [(0.5, 2), (0.7, 3)]), ([[0, 1, 2]], (0.5, 2))],
)
def test_adaptive_against_the_literal_version(domains, ranges):
    rng = np.random.default_rng(0)
    points = rng.normal(size=(70, 3)) * [1.5, 1, 0.7] + 5 * rng.integers(0, 2, (70, 3)) * [1, 0, 1]
    weights = rng.uniform(1, 2, 70)
    choice = adapt(points, domains=domains, range=ranges, steps=6, weights=weights)
    assert len(np.unique(choice.bandwidths, axis=0)) > 2
    expected = oracles.adaptive(points, weights, domains, choice.candidates)
    np.testing.assert_array_equal(choice.bandwidths, expected)


def test_an_image_has_the_papers_domains_and_candidates(coffee):
    image = coffee[::6, ::6]
    choice = adapt(image)
    assert choice.domains == (("x",), ("y",), ("r",), ("g",), ("b",))
    np.testing.assert_array_equal(choice.candidates, [np.arange(10, 31, 2.5)] * 5)
    assert choice.bandwidths.shape == (*image.shape[:2], 5)
    assert set(np.unique(choice.bandwidths)) <= set(choice.candidates[0, 1:-1])
    result = segshift.segment(image, algo="balloon", bandwidths=choice.bandwidths)
    assert len(result.counts) == choice.clusters > 1
    deep = segshift.segment(image * np.uint16(257), algo="balloon")
    np.testing.assert_array_equal(deep.labels, result.labels)


def test_a_joint_domain_gives_a_pixel_one_bandwidth(coffee):
    choice = adapt(coffee[::6, ::6], domains="joint", features="labxy", steps=5)
    assert choice.domains == (("l", "a", "b", "x", "y"),)
    assert not np.ptp(choice.bandwidths, axis=2).any()


@either_seeker
def test_segmenting_is_clustering_the_unmasked_pixels(algo, coffee):
    image, rng = coffee[100:340:8, 200:440:8], np.random.default_rng(0)
    own, mask = rng.uniform(0.8, 1.2, (30, 30, 5)) * [15, 15, 15, 4, 6], rng.random((30, 30)) > 0.1
    points = np.dstack([image, *np.indices((30, 30))[::-1]])
    expected = segshift.cluster(points[mask], algo=algo, bandwidths=own[mask]).labels
    labels = segshift.segment(image, algo=algo, bandwidths=own, mask=mask).labels
    assert expected.max() > 3
    assert same_partition(labels[mask], expected)
    assert not labels[~mask].any()


@either_seeker
def test_a_large_image_is_sought_on_cells_across_its_bands(algo):
    truth = np.broadcast_to(np.arange(520) // 260, (600, 520))
    noise = np.random.default_rng(0).integers(0, 9, (*truth.shape, 3))
    assert truth.size > _pixel_samples.MOST_SAMPLES
    own = (1 + truth[..., None]) * [10, 10, 10, 300, 300]
    image = (150 * truth[..., None] + noise).astype(np.uint8)
    assert same_partition(segshift.segment(image, algo=algo, bandwidths=own).labels, truth)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"bandwidths": [1, 2]}, r"needs \(3, 2\)"),
        ({"bandwidths": [1, 0, 1]}, "above 0"),
        ({"bandwidths": [1, np.nan, 1]}, "finite"),
        ({"bandwidths": [1e-9, 1, 1e9]}, "differ by a factor"),
        ({"bandwidths": [1, 1, 2], "bandwidth": 1}, "not both"),
        ({"bandwidths": [1, 1, 2], "algo": "meanshift"}, "does not apply"),
    ],
)
def test_bad_bandwidths_name_their_cause(options, cause):
    with pytest.raises(ValueError, match=cause):
        segshift.cluster([[0, 0], [1, 2], [3, 1]], **{"algo": "balloon", **options})
