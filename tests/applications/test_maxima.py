import numpy as np
import pytest

from segshift import InputError, OptionError, find_maxima


def camel(point):
    """The six-hump camel function, upside down."""
    x, y = point
    return -((4 - 2.1 * x**2 + x**4 / 3) * x**2 + x * y + (4 * y**2 - 4) * y**2)


@pytest.mark.parametrize("seed", range(5))
def test_the_global_and_the_local_maxima_are_found(seed):
    found = find_maxima(camel, [(-2, 2), (-1, 1)], seed=seed)
    np.testing.assert_allclose(found.values, np.repeat([1.0316, 0.2155, -2.1043], 2), atol=1e-3)
    places = np.repeat([(0.0898, 0.7126), (1.7036, 0.7961), (1.6071, 0.5687)], 2, axis=0)
    np.testing.assert_allclose(np.abs(found.places), places, atol=1e-3)


def test_blurring_leaves_one_start_on_each_hill():
    from segshift.applications._maxima import _blur

    def hills(x):
        return 0.6 * np.exp(-(((x - 0.2) / 0.1) ** 2)) + np.exp(-(((x - 0.75) / 0.1) ** 2))

    starts = np.random.default_rng(0).random((100, 1)) ** 2  # crowded on the left
    rested = 0.18 * _blur(lambda point: hills(0.18 * point[0]), starts / 0.18)
    np.testing.assert_allclose(np.sort(rested.ravel()), [0.2, 0.75], atol=0.03)


def test_a_maximum_in_a_corner_is_reached_from_within():
    places = []

    def slope(point):
        places.append(point)
        return point.sum()

    found = find_maxima(slope, [(0, 1), (-3, 0.1)], samples=50)
    np.testing.assert_allclose(found.places, [(1, 0.1)], atol=1e-4)
    assert found.evaluations == len(places)
    assert ((np.array(places) >= (0, -3)) & (np.array(places) <= (1, 0.1))).all()


def test_the_seed_decides_the_result():
    first, again, other = (find_maxima(np.sin, (0, 9), seed=seed) for seed in (1, 1, 2))
    assert first.places.tolist() == again.places.tolist() != other.places.tolist()


@pytest.mark.parametrize("bounds", [[], [(1, 0)], [(0, np.inf)], [(0, 1, 2)]])
def test_bad_bounds_are_refused(bounds):
    with pytest.raises(OptionError, match="bounds"):
        find_maxima(np.sum, bounds)


def test_a_value_that_is_no_number_is_refused():
    with pytest.raises(InputError, match="not nan at"):
        find_maxima(lambda point: np.nan, [(0, 1)])
