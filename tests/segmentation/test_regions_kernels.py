"""The stages of `regions`, each against its slow version."""

from concurrent.futures import ThreadPoolExecutor

import cv2
import numpy as np
import onnx
import pytest
from helpers import same_partition, small_integers
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes
from oracles import regions as oracle
from skimage.measure import label

import segshift
from segshift.pixels._colour_spaces import lab_planes
from segshift.segmentation import _superpixels
from segshift.segmentation._labels import absorb_small, connected_components
from segshift.segmentation._merging import (
    _UPDATE_GROWTH,
    FEATURES,
    Trace,
    build_graph,
    fitted_model,
    merge,
    superpixel_model,
)
from segshift.segmentation._superpixels import _basins, _choose_labels

small_shapes = array_shapes(min_dims=2, max_dims=2, max_side=12)
label_maps = small_integers(small_shapes, 4)


def noise(shape, channels=3):
    return np.random.default_rng(0).random((*shape, channels))


@pytest.mark.parametrize("shape", [(1, 1), (2, 37), (65, 48), (75, 133)])
def test_cues(coffee, shape):
    height, width = shape
    lab = lab_planes(coffee[200 : 200 + height, 300 : 300 + width])
    tensors = onnx.load(_superpixels.NETWORK.source).graph.initializer
    border, texture = oracle.cues(
        lab, {one.name: onnx.numpy_helper.to_array(one) for one in tensors}
    )
    cues = _superpixels.compute_cues(lab)
    doubled = cv2.resize(border, None, fx=2, fy=2, interpolation=cv2.INTER_CUBIC)[:height, :width]
    np.testing.assert_allclose(cues.border, doubled, atol=1e-3)
    np.testing.assert_allclose(cues.texture, texture.transpose(1, 2, 0), atol=1e-3)


def test_cues_are_the_same_on_any_threads_and_after_any_size(coffee):
    labs = [lab_planes(coffee[:height, :width]) for height, width in [(321, 481), (97, 50)]] * 3
    before = cv2.getNumThreads()
    try:
        cv2.setNumThreads(1)
        expected = [_superpixels.compute_cues(lab) for lab in labs[:2]] * 3
        cv2.setNumThreads(5)
        with ThreadPoolExecutor(3) as pool:
            np.testing.assert_equal(list(pool.map(_superpixels.compute_cues, labs)), expected)
    finally:
        cv2.setNumThreads(before)


@given(label_maps)
def test_basins(levels):
    surface = levels.astype(np.float32)
    assert same_partition(_basins(surface), oracle.basins(surface))


@given(label_maps, st.integers(1, 7))
def test_connected_components(labels, channels):
    image = noise(labels.shape, channels)
    components = connected_components(labels, image)
    np.testing.assert_array_equal(components.labels, label(labels, connectivity=1))
    for number, (count, sums) in enumerate(zip(*components[1:], strict=True), start=1):
        assert count == (components.labels == number).sum()
        np.testing.assert_allclose(sums, image[components.labels == number].sum(axis=0))


@pytest.mark.parametrize(("own", "owner"), [(40, 0), (2, 2)])
def test_a_speck_leaves_its_home_only_for_a_far_closer_colour(own, owner):
    labels = np.int32([[1, 1, 2, 3, 3]])
    components = connected_components(labels, np.array([[[200.0], [200], [own], [0], [0]]]))
    absorbed, _ = absorb_small(components, 2, homes=np.int32([7, 7, 8]))
    assert absorbed.labels[0, 2] == absorbed.labels[0, 2 * owner]


@given(label_maps, st.integers(1, 20))
def test_absorbing(labels, least):
    image = noise(labels.shape)
    components = connected_components(labels, image)
    expected = oracle.absorb_small(components.labels, image, least)
    absorbed, _ = absorb_small(components, least)
    assert same_partition(absorbed.labels, expected)
    assert absorbed.counts.tolist() == np.bincount(absorbed.labels.ravel())[1:].tolist()


def test_enlarging():
    rng = np.random.default_rng(0)
    small = rng.integers(1, 6, (8, 12), np.int32).repeat(2, axis=0)
    colours = rng.uniform(0, 255, (5, 3))
    picture = colours[rng.integers(0, 5, (32, 48))].astype(np.uint8)
    expected = oracle.enlarge(small, colours, picture)
    np.testing.assert_array_equal(_choose_labels(small, colours, picture, None), expected)


@pytest.mark.parametrize("make_model", [fitted_model, superpixel_model])
def test_graph_costs_and_merging(coffee, make_model):
    lab = lab_planes(coffee[230:262, 330:371])
    rng = np.random.default_rng(0)
    seeds = rng.uniform(0, 1, (30, 2)) * [32, 41]
    positions = np.moveaxis(np.indices((32, 41)), 0, 2)[..., None, :]
    nearest_seed = np.linalg.norm(positions - seeds, axis=3).argmin(axis=2)
    superpixels = label(nearest_seed + 1, connectivity=1).astype(np.int32)
    cues, model = _superpixels.compute_cues(lab), make_model()

    def cost_of(first, second):
        # Of two regions of equal area, the one with the lower label counts as the smaller.
        first, second = sorted([first, second], key=min)
        return oracle.merge_cost(model, oracle.features(superpixels, first, second, lab, *cues))

    mergers = merge(build_graph(superpixels, lab, cues), model)
    members = [frozenset([row + 1]) for row in range(superpixels.max())]
    expected = oracle.merge(superpixels, cost_of, _UPDATE_GROWTH)
    for (kept, absorbed), contact, cost, (pair, expected_cost) in zip(
        *mergers, expected, strict=True
    ):
        assert {members[kept], members[absorbed]} == pair
        assert cost == pytest.approx(expected_cost, abs=0.01)
        assert all(len(side & set(contact + 1)) == 1 for side in pair)
        members[kept] |= members[absorbed]


def test_a_trace_for_fitting_records_the_costed_pairs(coffee):
    lab, superpixels = lab_planes(coffee[:8, :12]), np.int32([[1, 2, 3]]).repeat(8, 0).repeat(4, 1)
    trace = Trace(np.zeros((9, FEATURES), "f4"), np.zeros((9, 3), int), np.zeros(1, int))
    cues = _superpixels.compute_cues(lab)
    merge(build_graph(superpixels, lab, cues), fitted_model(), trace)
    assert (trace.length[0], trace.pairs[:2].tolist()) == (3, [[0, 1, 0], [1, 2, 0]])
    expected = oracle.features(superpixels, {1}, {2}, lab, *cues)
    np.testing.assert_allclose(trace.features[0], expected, atol=0.01)


def test_working_in_halves_changes_nothing(coffee, monkeypatch):
    image = coffee[:301, :400]
    whole = segshift.hierarchy(image).cut(segments=200)
    monkeypatch.setattr("segshift.pixels._windows._WORTH_HALVING", 0)
    halved = segshift.hierarchy(image).cut(segments=200)
    np.testing.assert_array_equal(halved.labels, whole.labels)
    np.testing.assert_array_equal(halved.colors, whole.colors)
