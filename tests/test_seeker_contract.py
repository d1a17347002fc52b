"""What `cluster` and `segment` promise, whichever the seeker."""

from functools import partial

import numpy as np
import pytest
from helpers import blobs, same_partition
from sklearn.metrics import adjusted_rand_score

import segshift
from segshift._runtime import _parallel
from segshift.modes import _kernels, _seek
from segshift.modes._options import SEEKERS
from segshift.pixels._windows import strips
from segshift.segmentation import _pixel_samples

SETTINGS = {name: {"algo": name} for name in SEEKERS} | {
    "gaussian meanshift": {"algo": "meanshift", "kernel": "gaussian"},
    "flat blurring": {"algo": "blurring", "kernel": "flat"},
    "cityblock medoidshift": {"algo": "medoidshift", "metric": "cityblock"},
}
WITH_KERNEL = [name for name, seeker in SEEKERS.items() if seeker.kernel]


@pytest.fixture(params=SETTINGS.values(), ids=SETTINGS.keys())
def cluster(request):
    return partial(segshift.cluster, **{"bandwidth": 1.5, **request.param})


@pytest.fixture
def cloud():
    return np.random.default_rng(1).normal(size=(300, 2)) * 8


@pytest.mark.parametrize("dimensions", [1, 2, 7])
def test_groups_are_found_and_numbered_largest_first(cluster, dimensions):
    points, truth = blobs(dimensions=dimensions)
    result = cluster(points, bandwidth=2.5)
    np.testing.assert_array_equal(result.labels, truth)
    np.testing.assert_array_equal(result.counts, np.bincount(truth))
    assert np.abs(result.modes[truth] - points).max() < 1
    if result.medoids is not None:
        np.testing.assert_array_equal(result.modes, points[result.medoids])


@pytest.mark.parametrize("copies", [1, 2, 100])
@pytest.mark.parametrize("bandwidth", [1.5, None])
def test_one_point_or_constant_data_is_one_cluster(cluster, copies, bandwidth):
    result = cluster(np.tile([-3.25, 1e9], (copies, 1)), bandwidth=bandwidth)
    assert result.labels.tolist() == [0] * copies
    assert result.modes.tolist() == [[-3.25, 1e9]]


def test_weights_equal_repeated_rows(cluster, cloud):
    weights = np.random.default_rng(0).integers(0, 4, len(cloud))
    weighted = cluster(cloud, weights=weights, min_size=3)
    repeated = cluster(np.repeat(cloud, weights, axis=0), min_size=3)
    assert len(weighted.modes) > 3
    np.testing.assert_array_equal(np.repeat(weighted.labels, weights), repeated.labels)
    np.testing.assert_allclose(weighted.modes, repeated.modes, atol=1e-9)
    assert (weighted.labels[weights == 0] == -1).all()


def test_duplicates_share_their_cluster(cluster, cloud):
    first, second = np.split(cluster(np.tile(cloud, (2, 1))).labels, 2)
    np.testing.assert_array_equal(first, second)
    np.testing.assert_array_equal(first, cluster(cloud).labels)


def test_layout_and_type_do_not_matter_and_the_input_is_kept(cluster, cloud):
    cloud = cloud.astype(np.float32).astype(float)
    expected, original, frozen = cluster(cloud).labels, cloud.copy(), cloud.copy()
    frozen.flags.writeable = False
    strided = np.repeat(cloud, 2, axis=1)[:, ::2]
    for copy in frozen, strided, np.asfortranarray(cloud), cloud.astype(">f4"), cloud.tolist():
        np.testing.assert_array_equal(cluster(copy).labels, expected)
    np.testing.assert_array_equal(cloud, original)


def test_a_bandwidth_for_each_axis_acts_as_scaling(cluster, cloud):
    stretched = cluster(cloud * [1, 1024], bandwidth=[1.5, 1536])
    assert same_partition(stretched.labels, cluster(cloud).labels)
    assert stretched.bandwidth == (1.5, 1536)


def test_huge_offsets_and_outliers_cost_no_accuracy(cluster):
    points, truth = blobs()
    points = np.vstack([points * 1000 + 1.7e15, [[1e150, -1e150]]])
    assert same_partition(cluster(points, bandwidth=2500).labels, [*truth, 3])


def test_small_clusters_are_left_unassigned(cluster):
    points, truth = blobs()
    result = cluster(points, bandwidth=2.5, min_size=(truth == 1).sum())
    np.testing.assert_array_equal(result.labels, np.where(truth == 2, -1, truth))
    assert len(result.modes) == len(result.counts) == 2
    assert cluster(points, min_size=1000).modes.shape == (0, 2)


def test_the_chosen_bandwidth_finds_the_groups_and_reproduces_them(cluster):
    points, truth = blobs()
    result = cluster(points, bandwidth="auto")
    np.testing.assert_array_equal(result.labels, truth)
    again = cluster(points, bandwidth=float(f"{result.bandwidth:g}"))
    np.testing.assert_array_equal(again.modes, result.modes)


@pytest.mark.parametrize("algo", SEEKERS)
@pytest.mark.parametrize("count", [5000, 9000], ids=["exact", "approximate"])
def test_one_and_two_threads_give_the_same_bits(algo, count, monkeypatch):
    points, results = np.random.default_rng(0).uniform(0, 100, (count, 2)), []
    for cores in 1, 2:
        monkeypatch.setattr(_parallel, "_cores", lambda cores=cores: cores)
        results.append(segshift.cluster(points, algo=algo, bandwidth=1.5))
    np.testing.assert_array_equal(results[0].labels, results[1].labels)
    np.testing.assert_array_equal(results[0].modes, results[1].modes)


@pytest.mark.parametrize("algo", WITH_KERNEL)
@pytest.mark.parametrize("most_samples", [10**6, 2500], ids=["points", "cells"])
def test_approximations_agree_with_the_exact_result(algo, most_samples, monkeypatch):
    monkeypatch.setattr(_seek, "MOST_SAMPLES", most_samples)
    monkeypatch.setattr(_seek, "_ALWAYS_EXACT", 2000)
    rng = np.random.default_rng(0)
    points = rng.normal(size=(4000, 2)) + 6 * rng.integers(0, 3, (4000, 2))
    run = partial(segshift.cluster, points, algo=algo, bandwidth=0.9, kernel="gaussian")
    rough, exact = run(), run(exact=True)
    monkeypatch.setattr(_kernels, "_NEAR_REACH", 1.01)  # spoils the approximation alone
    assert not same_partition(run().labels, rough.labels)
    np.testing.assert_array_equal(run(exact=True).modes, exact.modes)
    assert adjusted_rand_score(rough.labels, exact.labels) > 0.97


def test_the_flat_kernel_is_exact_on_a_photographs_colours(coffee):
    run = partial(segshift.segment, coffee[::4, ::4], algo="meanshift", kernel="flat")
    np.testing.assert_array_equal(run().labels, run(exact=True).labels)


@pytest.mark.parametrize("algo", SEEKERS)
@pytest.mark.parametrize("features", ["rgb", "rgbxy"])
def test_segmenting_is_clustering_the_pixels(algo, features, coffee):
    image = coffee[100:340:8, 200:440:8] + np.random.default_rng(0).uniform(0, 1, (30, 30, 3))
    ys, xs = np.indices(image.shape[:2])
    points, options = image.reshape(-1, 3), {"bandwidth": 15, "units": "range"}
    if features == "rgbxy":
        points = np.column_stack([points, xs.ravel(), ys.ravel()])
        options["spatial_bandwidth"] = 6
    kernel = "gaussian" if algo in WITH_KERNEL else None
    bandwidth = [15, 15, 15, 6, 6][: points.shape[1]]
    expected = segshift.cluster(points, algo=algo, bandwidth=bandwidth, kernel=kernel).labels
    assert expected.max() > 1
    labels = segshift.segment(image, algo=algo, features=features, **options).labels
    assert same_partition(labels, expected)


@pytest.mark.parametrize("algo", WITH_KERNEL)
@pytest.mark.parametrize("features", ["rgb", "labxy"])
def test_a_large_image_is_sought_on_cells_across_its_bands(algo, features):
    truth = np.broadcast_to(np.arange(520) // 260, (600, 520))
    noise = np.random.default_rng(0).exponential(2, (*truth.shape, 3))
    image = (150 * truth[..., None] + 40 + noise).astype(np.uint8)
    assert truth.size > _seek.MOST_SAMPLES
    assert len(strips(image.shape)) > 1
    spatial = {"spatial_bandwidth": 500} if features == "labxy" else {}
    labels = segshift.segment(image, algo=algo, bandwidth=0.2, features=features, **spatial).labels
    assert same_partition(labels, truth)


@pytest.mark.parametrize("kernel", ["gaussian", "flat", "biweight"])
@pytest.mark.parametrize("channels", [1, 3, 4])
def test_quickshift_on_the_lattice_equals_the_search(kernel, channels, coffee, monkeypatch):
    image = np.dstack([coffee, coffee[::-1]])[100:220:2, 200:340:2, :channels]
    mask = np.random.default_rng(0).random(image.shape[:2]) > 0.1
    options = {"features": "rgbxy", "spatial_bandwidth": 3, "kernel": kernel, "mask": mask}
    run = partial(segshift.segment, image, algo="quickshift", bandwidth=0.4, **options)
    searched = run(exact=True)
    monkeypatch.setattr(_kernels, "_NEAR_REACH", 9)
    monkeypatch.setattr(_pixel_samples, "seek_on_samples", None)
    on_lattice = run()
    assert len(searched.counts) > 10
    assert same_partition(on_lattice.labels, searched.labels)
    np.testing.assert_array_equal(on_lattice.counts, searched.counts)


def test_a_job_beyond_the_memory_limit_is_refused_with_an_alternative():
    with pytest.raises(segshift.InputError, match=r"limit is 4 GB. Use `metric` euclidean"):
        segshift.cluster(np.arange(20_000), algo="medoidshift", metric="cityblock", bandwidth=1)
    image = np.broadcast_to(np.arange(4000, dtype=np.uint16), (4000, 4000))
    with pytest.raises(segshift.InputError, match="Use `algo` gridshift"):
        segshift.segment(image, algo="meanshift", features="rgbxy", exact=True)
    with pytest.raises(segshift.InputError, match="raise `max_memory`"):
        segshift.cluster(blobs()[0], algo="blurring", bandwidth=1, max_memory=1e-6)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"kernel": "flat"}, "does not apply to gridshift"),
        ({"algo": "blurring", "seeds": [[0, 0]]}, "does not apply to blurring"),
        ({"algo": "meanshift", "metric": "cosine"}, "does not apply to meanshift"),
        ({"algo": "meanshift", "kernel": "box"}, "must be one of"),
        ({"algo": "meanshift", "seeds": [[0, 0, 0]]}, "3 columns for 2"),
        ({"algo": "meanshift", "seeds": [[99, 99]]}, "No seed"),
        ({"algo": "meanshift", "max_steps": 0}, "at least 1"),
        ({"algo": "meanshift", "bandwidth": 1e-320}, "too small"),
        ({"algo": "alpha-meanshift++", "alpha": 2}, "below 2"),
        ({"algo": "medoidshift", "metric": "crow"}, "one of SciPy's"),
        ({"algo": "medoidshift", "neighbors": 5}, "geodesic"),
        ({"algo": "medoidshift", "metric": "precomputed"}, "square"),
        ({"algo": "medoidshift", "metric": "cosine"}, r"\[0.0, 0.0\] is undefined"),
        ({"min_size": -1}, "at least 0"),
    ],
)
def test_bad_options_name_their_cause(options, cause):
    with pytest.raises(ValueError, match=cause):
        segshift.cluster([[0, 0], [1, 2], [3, 1]], **{"bandwidth": 1, **options})
