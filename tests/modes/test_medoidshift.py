import numpy as np
import pytest
from helpers import blobs
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.distance import cdist

import segshift
from segshift import IncrementalMedoidShift, InputError, OptionError
from segshift.modes import _medoidshift
from segshift.modes._kernels import TIE
from segshift.modes._options import KERNELS


def assert_as_from_scratch(model, points, weights=None, metric="cityblock", **options):
    found = model.cluster()
    expected = segshift.cluster(
        cdist(points, points, metric),
        algo="medoidshift",
        metric="precomputed",
        weights=weights,
        **options,
    )
    medoids = points[found.medoids[found.labels]]
    np.testing.assert_array_equal(medoids, points[expected.medoids[expected.labels]])
    np.testing.assert_array_equal(found.counts, np.bincount(found.labels))


@settings(max_examples=2 * settings.default.max_examples)
@given(
    seed=st.integers(0, 10**6),
    changes=st.lists(st.integers(-40, 40).filter(bool), min_size=2, max_size=12),
    kernel=st.sampled_from(KERNELS),
    metric=st.sampled_from(["euclidean", "cityblock", "chebyshev"]),
    bandwidth=st.sampled_from([0.35, 1.1, 2.7]),
    has_ties=st.booleans(),
)
def test_any_changes_give_the_clusters_from_scratch(
    seed, changes, kernel, metric, bandwidth, has_ties
):
    rng, options = np.random.default_rng(seed), {"bandwidth": bandwidth, "kernel": kernel}
    model = IncrementalMedoidShift(metric=metric, **options)
    points, weights = np.empty((0, 2)), np.empty(0)
    for change in changes:
        if change > 0:
            new = rng.uniform(0, 8, 2) + rng.normal(size=(change, 2))
            new = new.round() if has_ties else new
            heavy = np.ones(change) if has_ties else 10 ** rng.uniform(-3, 3, change)
            model.add(new, weights=heavy)
            points, weights = np.vstack([points, new]), np.append(weights, heavy)
        else:  # those around one place, so that clusters split and vanish
            gone = np.argsort(cdist(rng.uniform(0, 8, (1, 2)), points)[0])[:-change]
            model.remove(model.ids[gone])
            points, weights = np.delete(points, gone, 0), np.delete(weights, gone)
        assert len(model) == len(points)
        if len(points):
            assert_as_from_scratch(model, points, weights, metric, **options)


def test_clusters_appear_merge_split_and_vanish():
    model, counts = IncrementalMedoidShift(bandwidth=1), []
    near = np.linspace(-0.2, 0.2, 9)
    model.add(near)
    counts.append(len(model.cluster().counts))
    second = model.add(near + 4)
    counts.append(len(model.cluster().counts))
    bridge = model.add(near + 2, weights=np.full(9, 5))
    counts.append(len(model.cluster().counts))
    for ids in bridge, second, model.ids[:9]:
        model.remove(ids)
        counts.append(len(model.cluster().counts))
    assert counts == [1, 2, 1, 2, 1, 0]


def test_a_sliding_window_gathers_no_error():
    rng, options = np.random.default_rng(0), {"bandwidth": 1.5, "kernel": "flat"}
    stream = rng.integers(0, 7, (2400, 2)).astype(float)
    weights = np.where(rng.random(2400) < 0.05, 1e12, 1)
    model = IncrementalMedoidShift(metric="cityblock", **options)
    model.add(stream[:30], weights=weights[:30])
    for end in range(31, 2400):
        model.add(stream[end - 1 : end], weights=weights[end - 1 : end])
        model.remove(end - 31)
        if end % 20 == 0:
            window = slice(end - 30, end)
            assert_as_from_scratch(model, stream[window], weights[window], **options)


def test_a_function_measures_each_pair_once():
    pairs = []

    def differing_letters(first, second):
        pairs.append(frozenset([first, second]))
        return sum(a != b for a, b in zip(first, second, strict=True))

    model = IncrementalMedoidShift(bandwidth=1, metric=differing_letters)
    model.add(["mean", "moan", "bean", "grid"])
    assert model.add(["grit", "meat", "arid"]).tolist() == [4, 5, 6]
    found = model.cluster()
    assert found.modes.tolist() == ["mean", "grid"]
    assert found.labels.tolist() == [0, 0, 0, 1, 1, 0, 1]
    assert len(pairs) == len(set(pairs)) == 21


def test_precomputed_distances_give_the_medoids_ids():
    points = blobs(60)[0]
    distances = cdist(points, points, "cityblock")
    model = IncrementalMedoidShift(bandwidth=1, metric="precomputed")
    model.add(distances[:50, :50])
    model.remove(range(10))
    model.add(distances[50:, 10:])
    assert_as_from_scratch(model, points[10:], bandwidth=1)
    np.testing.assert_array_equal(model.cluster().modes, model.cluster().medoids + 10)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda model: model.add([[1, 2, 3]]), "2 columns"),
        (lambda model: model.add([[1, np.nan]]), "missing"),
        (lambda model: model.add([[1, 2]], weights=[0]), "weights"),
        (lambda model: model.add([[1, 2]], weights=[1, 1]), "weights"),
        (lambda model: model.remove([3, 99]), "id 99"),
    ],
)
def test_a_refused_change_changes_nothing(change, cause):
    points = blobs(30)[0]
    model = IncrementalMedoidShift(bandwidth=1, metric="cityblock")
    model.add(points)
    with pytest.raises((InputError, OptionError), match=cause):
        change(model)
    assert model.ids.tolist() == list(range(30))
    assert_as_from_scratch(model, points, bandwidth=1)


@pytest.mark.parametrize("metric", ["geodesic", "mahalanobis", "nearby"])
def test_a_metric_must_be_known_and_fixed(metric):
    with pytest.raises(OptionError, match=metric):
        IncrementalMedoidShift(bandwidth=1, metric=metric)


def test_the_kernels_agree_with_numpy():
    rng = np.random.default_rng(0)
    sums, pulls, squares = rng.random((9, 9)), rng.random((4, 3)).round(1), rng.random((3, 9))
    rows, slots, expected = np.array([7, 0, 3, 4]), rng.permutation(9)[:7], sums.copy()
    expected[rows] += pulls @ squares
    _medoidshift._add_product(sums, rows, pulls, squares)
    np.testing.assert_allclose(sums, expected)

    added, taken = rng.integers(4, 7, (9, 9)) * 1.0, rng.integers(0, 2, (9, 9)) * 1.0
    has_taken = rng.random(9) < 0.5
    scores = (added - taken * has_taken[:, None])[np.ix_(rows, slots)]
    is_least = scores <= scores.min(axis=1, keepdims=True) * TIE
    exact = _medoidshift._first_least(added, taken, has_taken, rows, slots, 0.0)
    assert exact.tolist() == is_least.argmax(axis=1).tolist()
    rough = _medoidshift._first_least(added, taken, has_taken, rows, slots, 1e-3)
    assert rough.tolist() == np.where(is_least.sum(axis=1) > 1, -1, exact).tolist()
