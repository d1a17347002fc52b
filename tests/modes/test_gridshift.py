import numpy as np
import pytest
from helpers import same_partition
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from oracles import gridshift as oracle

import segshift
from segshift.modes import _gridshift
from segshift.modes._cell_table import (
    DenseTable,
    NestedTable,
    SparseTable,
    grouped,
    neighbours,
    table_for,
)
from segshift.modes._cells import bin_points
from segshift.modes._gridshift import _seek

shapes = st.tuples(st.integers(1, 60), st.integers(1, 6))
# Quarters give duplicates and points on cell borders.
coordinates = st.integers(-12, 12).map(lambda n: n / 4) | st.floats(-3, 3, width=32)
point_sets = arrays(float, shapes, elements=coordinates, fill=st.nothing())


@given(point_sets, st.sampled_from([0.1, 0.25, 0.5, 0.7, 1, 2, 50]), st.data())
def test_matches_the_literal_algorithm(points, side, data):
    weights = data.draw(st.none() | arrays(float, len(points), elements=st.integers(1, 9)))
    result = segshift.cluster(points, bandwidth=side, weights=weights)
    labels, modes = oracle.gridshift(points, side, weights)
    assert same_partition(result.labels, labels)
    np.testing.assert_allclose(result.modes[result.labels], modes[labels], atol=1e-12)


@pytest.mark.parametrize("dimensions", [1, 2, 3, 4, 5, 7])
def test_matches_the_literal_algorithm_on_crowded_grids(dimensions):
    points = np.random.default_rng(dimensions).normal(size=(800, dimensions))
    sides = np.linspace(0.1, 0.15, dimensions) * dimensions
    labels = segshift.cluster(points, bandwidth=sides).labels
    assert same_partition(labels, oracle.gridshift(points, sides)[0])


@pytest.mark.parametrize("dimensions", [1, 2, 3, 5])
@pytest.mark.parametrize("alpha", [None, 1, 1.5, 1.9])
def test_the_meanshifts_plus_plus_match_their_literal_versions(dimensions, alpha):
    points, side = np.random.default_rng(dimensions).normal(size=(200, dimensions)), dimensions / 7
    algo = "meanshift++" if alpha is None else "alpha-meanshift++"
    result = segshift.cluster(points, algo=algo, bandwidth=side, alpha=alpha)
    if alpha is None:
        labels, modes = oracle.meanshift_plus_plus(points, side)
    else:
        labels, modes = oracle.meanshift_plus_plus(points, 0.6 * side, reach=2, alpha=alpha)
    assert 1 < len(modes) < 190
    assert same_partition(result.labels, labels)
    np.testing.assert_allclose(result.modes[result.labels], modes[labels], atol=1e-9)


@pytest.mark.parametrize("count", [500, 1 << 19], ids=["hashed", "tallied"])
@pytest.mark.parametrize("sides", [[0.7], [0.5, 2, 1], [0, 1]])
def test_points_are_gathered_into_their_cells(count, sides):
    rng = np.random.default_rng(0)
    points, weights = rng.integers(-20, 20, (count, len(sides))) / 4, rng.uniform(1, 2, count)
    cell_of_point, cells = bin_points(points, weights, np.array(sides))
    indices = [
        np.floor(axis / side) if side else axis for axis, side in zip(points.T, sides, strict=True)
    ]
    np.testing.assert_array_equal(cells.indices[cell_of_point].T, indices)
    assert len(np.unique(cells.indices, axis=0)) == len(cells.indices)
    np.testing.assert_allclose(cells.weights, np.bincount(cell_of_point, weights))
    sums = [np.bincount(cell_of_point, weights * axis) for axis in points.T]
    np.testing.assert_allclose(cells.sums.T, sums, atol=1e-9)


@given(point_sets, st.booleans())
def test_tables_find_equal_and_touching_cells(points, sparse):
    indices = np.floor(points)
    table = SparseTable() if sparse else table_for(indices)
    cell_of_row, distinct = grouped(table, indices)
    expected = oracle.touching(set(map(tuple, indices)))
    assert list(map(tuple, distinct)) == list(expected)
    np.testing.assert_array_equal(distinct[cell_of_row], indices)
    starts, members = (
        np.empty(n, "u4") for n in (len(distinct) + 1, table.most_links(len(distinct)))
    )
    assert neighbours(table, distinct, 0, starts, members) == len(distinct)
    found = [list(map(tuple, distinct[near])) for near in np.split(members, starts[1:])[:-1]]
    assert found == list(expected.values())


def test_the_table_follows_the_size_of_the_grid():
    assert isinstance(table_for(np.array([[0.0, 0], [90, 90]])), DenseTable)
    assert isinstance(table_for(np.array([[0.0, 0], [1e6, 1e6]])), SparseTable)
    assert isinstance(table_for(np.array([[0.0] * 5, [30, 30, 30, 9, 9]])), NestedTable)
    assert isinstance(table_for(np.array([[0.0] * 5, [30, 30, 30, 90, 90]])), SparseTable)


@pytest.mark.parametrize("alpha", [0.0, 1.0])
@pytest.mark.parametrize("axes", [5, 6])
@pytest.mark.parametrize("few_cells", [0, 10**6], ids=["blocks", "lists"])
def test_a_nested_table_gives_the_literal_result(monkeypatch, few_cells, axes, alpha):
    """The loop runs as Python, so that it sees the changed constant."""
    monkeypatch.setattr(_gridshift, "_FEW_CELLS", few_cells)
    monkeypatch.setattr(_gridshift, "_shift", _gridshift._shift.function)
    rng, sides = np.random.default_rng(axes), np.full(axes, 0.6)
    points = rng.normal(size=(300, axes)) * 0.7 + rng.integers(0, 2, (300, axes))
    cell_of_point, cells = bin_points(points, np.ones(300), sides)
    table = table_for(cells.indices)
    assert isinstance(table, NestedTable)
    labels, modes = _seek(table, cells, sides, alpha)
    expected = oracle.meanshift_plus_plus if alpha else oracle.gridshift
    assert 3 < len(modes) < 200
    assert same_partition(labels[cell_of_point], expected(points, sides)[0])


def test_a_nested_table_lists_many_neighbours_in_batches():
    indices = np.random.default_rng(0).integers(0, 6, (5000, 5)).astype(float)
    lists = []
    for table in table_for(indices), SparseTable():
        _, distinct = grouped(table, indices)
        starts, members = (np.empty(n, "u4") for n in (5001, table.most_links(5000)))
        first, batches = 0, []
        while first < len(distinct):
            listed = neighbours(table, distinct, first, starts, members)
            first, batches = first + listed, [*batches, members[: starts[listed]].copy()]
        lists.append(batches)
    assert len(lists[0]) > 2
    np.testing.assert_array_equal(*map(np.concatenate, lists))


@pytest.mark.parametrize("alpha", [0.0, 1.0])
def test_small_batches_of_neighbours_change_nothing(alpha):
    points, sides = np.random.default_rng(0).normal(size=(400, 3)), np.full(3, 0.35)
    cell_of_point, cells = bin_points(points, np.ones(400), sides)
    labels, _ = _seek(SparseTable(batch_links=20), cells, sides, alpha)
    expected = oracle.meanshift_plus_plus if alpha else oracle.gridshift
    assert same_partition(labels[cell_of_point], expected(points, sides)[0])


@pytest.mark.parametrize("algo", ["gridshift", "meanshift++", "alpha-meanshift++"])
def test_cells_that_creep_to_a_shared_border_merge(algo):
    # The sweeps converge on a border itself, from both sides.
    for gap in np.linspace(0.01, 0.39, 39):
        for points in [1 - gap, 1 + 2 * gap], [-gap, gap]:
            assert len(segshift.cluster(points, algo=algo, bandwidth=1).modes) == 1


@pytest.mark.parametrize("heavy", [1e3, 1e12, 1e30])
def test_a_light_bridge_joins_heavy_cells_in_bounded_time(heavy):
    result = segshift.cluster([0.5, 1.5, 2.5, 9], bandwidth=1, weights=[heavy, 1, heavy, 1])
    assert result.labels.tolist() == [0, 0, 0, 1]


def test_distant_cells_never_alias():
    far = [0, 2.0**16, 2.0**32, -(2.0**32), 2.0**63, 2.0**64, 1e300, -1.7e308, 1.7e308]
    points = [(x, y) for x in far for y in far] + [(0.5, 0.5), (-0.0, 0)]
    assert segshift.cluster(points, bandwidth=1).counts.tolist() == [3] + [1] * 80


def test_high_dimension_does_not_visit_empty_cells():
    rng = np.random.default_rng(0)
    truth = rng.integers(0, 3, 300)
    points = 10 * rng.normal(size=(3, 200))[truth] + rng.uniform(0, 0.9, (300, 200))
    assert same_partition(segshift.cluster(points, bandwidth=1).labels, truth)


def test_weights_act_as_copies_and_order_the_clusters():
    result = segshift.cluster([0, 0.5, 5, 9], bandwidth=1, weights=[1, 3, 10, 0])
    assert result.labels.tolist() == [1, 1, 0, -1]
    assert result.modes.tolist() == [[5], [0.375]]
    assert result.counts.tolist() == [1, 2]


@pytest.mark.parametrize(
    ("points", "options", "cause"),
    [
        ([], {}, "non-empty"),
        ([[0, 1], [np.nan, 1]], {}, "Point 1"),
        ([1, 2], {"bandwidth": 0}, "above 0"),
        ([1, 2], {"bandwidth": np.nan}, "above 0"),
        ([1, 2], {"bandwidth": [1, 2]}, "2 values"),
        ([1e300], {"bandwidth": 1e-300}, "too small"),
        ([1, 2], {"weights": [1]}, "shape"),
        ([1, 2], {"weights": [1, -1]}, "at least 0"),
        ([1, 2], {"algo": "kmeans"}, "gridshift"),
    ],
)
def test_bad_input_names_its_cause(points, options, cause):
    with pytest.raises(ValueError, match=cause):
        segshift.cluster(points, **{"bandwidth": 1, **options})


def test_modes_do_not_drift_with_the_order_of_the_cells():
    rng, centres = np.random.default_rng(0), np.array([[0.3, 0.1], [20.7, 21.4]])
    points = np.repeat(centres, [60_000, 40_000], axis=0) + rng.normal(size=(100_000, 2))
    np.testing.assert_allclose(segshift.cluster(points, bandwidth=1).modes, centres, atol=0.02)
