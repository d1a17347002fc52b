import numpy as np
import pytest
from helpers import small_integers
from hypothesis import given
from hypothesis import strategies as st

from segshift.training._targets import mean_shift_steps, radii_of, vote_targets


def slow_steps(labels, reaches, sides):
    steps = np.zeros((2, *labels.shape))
    for y, x in np.argwhere(labels):
        label = labels[y, x]
        points = np.argwhere(labels == label)
        cells = (points - points.min(axis=0)) // max(int(sides[label]), 2)
        means = np.array([points[(cells == one).all(axis=1)].mean(axis=0) for one in cells])
        weights = np.maximum(max(reaches[label], 4) ** 2 - ((means - [y, x]) ** 2).sum(axis=1), 0)
        steps[::-1, y, x] = weights @ (means - [y, x]) / (weights.sum() + 1e-9)
    return steps


@given(small_integers(st.tuples(st.integers(1, 12), st.integers(1, 12)), 4), st.floats(1, 9))
def test_steps_agree_with_a_slow_mean_shift(labels, reach):
    labels = np.int32(np.searchsorted(np.union1d(labels, 0), labels))
    sides = np.arange(labels.max() + 1, dtype=np.float32) + 1
    expected = slow_steps(labels, sides * reach, sides)
    np.testing.assert_allclose(mean_shift_steps(labels, sides * reach, sides), expected, atol=1e-3)


def test_a_discs_radius_and_its_steps_to_the_centre():
    ys, xs = np.indices((40, 40))
    disc = np.int32(np.hypot(ys - 20, xs - 20) < 10)
    assert radii_of(disc)[1] == pytest.approx(10, 0.05)
    cover, _, x, _, contact, *_ = vote_targets(disc, np.float32(disc), np.ones(disc.shape))[..., 0]
    assert np.abs(xs[::2, ::2] + 4 * x - 20)[cover > 0].max() < 0.5
    assert not contact.any()
