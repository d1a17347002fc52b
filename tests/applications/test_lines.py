import numpy as np
import pytest

from segshift import InputError, find_lines

FOUR = np.array(
    [[(0, 10), (99, 40)], [(20, 0), (35, 99)], [(0, 95), (99, 5)], [(60, 99), (99, 20)]]
)


def edge_pixels(ends, each, scattered, seed):
    rng = np.random.default_rng(seed)
    on_lines = [first + rng.random((each, 1)) * (last - first) for first, last in ends]
    points = np.vstack([*on_lines, rng.uniform(0, 99, (scattered, 2))])
    return (points + rng.normal(0, 0.6, points.shape)).round()


def gaps(points, ends):
    (dx, dy), (x, y) = ends[1] - ends[0], (points - ends[0]).T
    return np.abs(x * dy - y * dx) / np.hypot(dx, dy)


@pytest.mark.parametrize("seed", range(5))
def test_four_lines_out_of_300_noisy_pixels(seed):
    points = edge_pixels(FOUR, 60, 60, seed)
    lines = find_lines(points)
    assert len(lines.counts) == 4
    for ends in FOUR:
        assert min(gaps(ends, found).max() for found in lines.ends) < 1
    for number, ends in enumerate(lines.ends):
        assert gaps(points[lines.labels == number], ends).max() <= 1.5
    assert lines.counts.tolist() == sorted(np.bincount(lines.labels + 1)[1:], reverse=True)


@pytest.mark.parametrize("degrees", range(0, 180, 15))
def test_one_line_is_found_once_at_any_angle(degrees):
    reach = 45 * np.array([np.cos(np.radians(degrees)), np.sin(np.radians(degrees))])
    (found,) = find_lines(edge_pixels([(50 - reach, 50 + reach)], 150, 0, degrees)).ends
    assert np.abs(np.sort(found, axis=0) - np.sort([50 - reach, 50 + reach], axis=0)).max() < 5


def test_many_points_vote_by_a_sample_of_pairs():
    assert len(find_lines(edge_pixels(10 * FOUR, 500, 0, 0) + 5000).counts) == 4


@pytest.mark.parametrize("points", [[], [(1, 2)], [(1, 2)] * 9, edge_pixels([], 0, 300, 0)])
def test_no_line_is_made_up(points):
    lines = find_lines(points)
    assert (lines.ends.shape, lines.labels.tolist()) == ((0, 2, 2), [-1] * len(points))


def test_min_points_sets_what_counts_as_a_line():
    points = [(0, 0), (10, 10), (20, 20), (40, 3)]
    assert find_lines(points, min_points=3).labels.tolist() == [0, 0, 0, -1]
    assert find_lines(points, min_points=4).counts.size == 0


def test_an_edge_map_is_no_list_of_points():
    with pytest.raises(InputError, match="two columns"):
        find_lines(np.eye(9))
