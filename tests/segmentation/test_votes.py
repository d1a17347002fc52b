"""From the network's maps to objects: each kernel against its oracle."""

import numpy as np
from helpers import pairs_of_discs, small_integers
from hypothesis import given
from hypothesis import strategies as st
from oracles import objects as oracle

from segshift.networks._model import shipped_voter
from segshift.segmentation import _votes


@given(seed=st.integers(0, 999), hops=st.integers(1, 4), reach=st.sampled_from([0.1, 1, 30]))
def test_pixels_land_where_their_votes_lead(seed, hops, reach):
    votes = np.random.default_rng(seed).normal(0.3 * reach, reach, (5, 8, 11)).astype(np.float32)
    indices, endpoints = _votes.follow_votes(votes, hops)
    expected = oracle.endpoints(votes, hops, _votes.OFFSET_UNIT)
    assert [divmod(index, 11) for index in indices.tolist()] == list(expected)
    np.testing.assert_allclose(endpoints, list(expected.values()), atol=1e-4)


@given(small_integers(st.tuples(st.integers(1, 5), st.integers(1, 5)), 4))
def test_seams_lie_between_components(labels):
    contact = np.arange(labels.size, dtype=np.float32).reshape(labels.shape) ** 2
    sides, contacts = _votes.seams(labels, np.flatnonzero(labels), contact)
    assert list(zip(*sides.T, contacts, strict=True)) == oracle.seams(labels, contact)


def test_a_seam_is_false_if_it_is_faint_or_the_faintest_of_a_fragment():
    sides = np.array([[0, 1], [0, 1], [1, 2], [2, 3], [3, 4]])
    log_odds, is_fragment = np.array([-4.0, 1, 2, 3, 2]), np.arange(5) == 3
    assert _votes._false_seams(sides, log_odds, is_fragment).tolist() == [[0, 1], [3, 4]]


def test_two_looks_agree_with_one_and_treat_both_axes_alike():
    view = np.float32(pairs_of_discs((50, 90), 14)[0][..., None] / 160 - 0.25)
    network = shipped_voter().network
    one, two = _votes.votes_of(network, view), _votes.votes_of_two_looks(network, view)
    inside = one[0] > 2
    assert 0 < np.abs(two - one)[1:3, inside].mean() < 0.1
    turned = _votes.votes_of_two_looks(network, np.ascontiguousarray(view.swapaxes(0, 1)))
    np.testing.assert_allclose(turned[[0, 2, 1, 3, 4]].swapaxes(1, 2), two, atol=1e-4)
