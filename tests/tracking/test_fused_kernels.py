import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import fused as oracle
from scipy import fft

from segshift.tracking import _features, _filter
from segshift.tracking._cell_shift import cell_keys
from segshift.tracking._features import (
    BLOCKS,
    CENTRE,
    TARGET_BLOCKS,
    Pose,
    Window,
    describe_gradients,
)
from segshift.tracking._filter import strongest_mode

generators = st.integers(0, 2**32).map(np.random.default_rng)
quick = settings(max_examples=15)


@quick
@given(generators, st.integers(1, 5), st.integers(1, 6), st.sampled_from([1, 4, 256]))
def test_gradients(rng, rows, columns, levels):
    grey = rng.integers(0, levels, (4 * rows, 4 * columns), np.uint8)
    features = np.full((12, rows, columns), np.nan, np.float32)
    describe_gradients(grey, features)
    # The arctangent is off by up to 1/120 of a direction, and a histogram can reach twice the cap.
    np.testing.assert_allclose(features, oracle.gradient_features(grey), atol=0.02)


@quick
@given(generators)
def test_colour_features_are_centred_and_tapered(rng):
    colours = rng.integers(0, 256, (12, 12, 3), np.uint8)
    likelihood, taper = rng.random((12, 12), np.float32), rng.random(36, np.float32)
    planes = np.empty((4, 6, 6), np.float32)
    _features._describe_colours(colours, likelihood, planes)
    _features._centre_and_taper(planes.reshape(4, -1), taper)
    expected = oracle.colour_features(colours, likelihood).reshape(4, -1)
    expected -= np.average(expected, axis=1, weights=taper, keepdims=True)
    np.testing.assert_allclose(planes.reshape(4, -1), expected * taper, atol=1e-5)


@quick
@given(generators)
def test_colour_densities_and_likelihood(rng):
    colours = rng.integers(0, 256, (8, 9, 3), np.uint8)
    cells = (colours // 100) @ [9, 3, 1]
    positions, weights = rng.integers(-2, 11, (60, 2)), rng.random((2, 60), np.float32) / 1000
    densities = rng.random((2, 27), np.float32) / 1000
    expected = 0.75 * densities
    for (y, x), weight in zip(positions, weights.T, strict=True):
        if y in range(8) and x in range(9):
            expected[:, cells[y, x]] += 0.25 * weight

    keys, _ = cell_keys(100)
    _features._blend_in(densities, keys, colours, positions, weights, 0.25)
    np.testing.assert_allclose(densities, expected, rtol=1e-5)
    likelihood = (expected[0] + 3e-5) / (expected.sum(axis=0) + 1e-4)
    _features._look_up(densities, keys, colours, found := np.empty(cells.shape, np.float32))
    np.testing.assert_allclose(found, likelihood[cells], 1e-5)


@quick
@given(generators)
def test_mean_shift_ends_on_the_mode(rng):
    ys, xs = np.indices((16, 20))
    x, y = rng.uniform(0, [19, 15])
    response = np.exp(-((xs - x) ** 2 + (ys - y) ** 2)) + rng.normal(0, 0.03, xs.shape)
    response = response.astype(np.float32)
    assert strongest_mode(response) == pytest.approx(oracle.mode(response), abs=0.02)


def test_the_filter_is_the_least_squares_fit(monkeypatch):
    monkeypatch.setattr(_filter, "CHANNELS", 2)
    rng = np.random.default_rng(0)

    def spectra(planes):
        return fft.rfft2(planes).astype(np.complex64).reshape(2, -1)

    full = fft.rfft2(rng.normal(0, 0.3, (3, 2, BLOCKS, BLOCKS)))
    full[..., BLOCKS // 2, :] = full[..., -1] = 0  # the filter leaves these frequencies out
    first, second, patch = fft.irfft2(full)
    first[1] += np.roll(first[0], 1, axis=0)  # the channels' covariance has to matter
    window = Window(Pose(0, 0, 20, 40))
    fitted = _filter.CorrelationFilter(window, spectra(first))
    fitted.learn(spectra(np.roll(second, (-2, 3), (1, 2))), (3, -2), 0.3)
    _filter.descend(fitted._equations, fitted._descent, 3000)

    offsets = np.arange(BLOCKS)
    bell = np.exp(-0.5 * ((offsets - CENTRE) / (0.085 * TARGET_BLOCKS)) ** 2)
    down, across = (
        np.sin(np.pi * offsets / BLOCKS) ** 2 / np.sin(np.pi * side / 2 / BLOCKS) ** 2
        for side in (window.down, window.across)
    )
    bowl = 40**0.5 * (0.1 + 0.6 * (down[:, None] + across))
    np.testing.assert_allclose(_filter.bowl(window), bowl, rtol=1e-5)
    expected = oracle.filter_response(
        [first, second], [0.7, 0.3], np.outer(bell, bell), bowl, patch
    )
    found = fft.irfft2(fitted.respond(spectra(patch)).reshape(BLOCKS, -1))
    np.testing.assert_allclose(found, expected, atol=0.01 * abs(expected).max())
