"""`evaluate segmentation --boundaries` and `--level all`, and `segment --levels`."""

from pathlib import Path

import numpy as np
import pytest
from helpers import SAMPLES, small_integers
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linear_sum_assignment
from scipy.sparse import csr_array
from scipy.sparse.csgraph import maximum_bipartite_matching
from scipy.spatial.distance import cdist

import segshift
from segshift.io._labels import read_label_maps, write_levels
from segshift.metrics._boundaries import most_pairs, partners, score_levels
from segshift.pictures._plots import plot_boundaries
from segshift.segmentation import _regions, _result

BOUNDARY = "boundary_recall", "boundary_precision", "boundary_f"
PIXELS = small_integers(st.just((9, 14)), 4).map(lambda values: np.argwhere(values == 1))


@given(PIXELS, PIXELS, st.sampled_from([0.5, 1, 2.3, 4.34]))
def test_the_matching_is_the_cheapest(true, found, tolerance):
    distances, outlier = cdist(true, found), 200 * tolerance
    costs = np.hstack([distances, np.full((len(true),) * 2, outlier)])
    costs[:, : len(found)][distances > tolerance] = np.inf
    ours = partners(true, found, tolerance)
    assert len(set(ours[ours >= 0])) == (ours >= 0).sum()
    least = costs[linear_sum_assignment(costs)].sum()
    assert costs[np.arange(len(true)), ours].sum() == pytest.approx(least)


@given(st.integers(0, 999), st.sampled_from([0.5, 1, 2.3, 4.34]), st.floats(0, 0.6))
def test_the_matching_for_one_truth_is_the_largest(seed, tolerance, share):
    slope = np.linspace(0, 2 * share, 50)  # so that pixels must give way over a long distance
    noise = np.random.default_rng(seed).random((2, 20, 50))
    true, found = np.argwhere(noise[0] < slope), np.argwhere(noise[1] < share)
    in_reach = csr_array(cdist(true, found) <= tolerance)
    assert most_pairs(true, found, tolerance) == (maximum_bipartite_matching(in_reach) >= 0).sum()


def test_too_long_a_boundary_for_several_truths_is_refused(cli, monkeypatch):
    monkeypatch.setattr("segshift.metrics._boundaries.MOST_PIXELS", 100)
    write_levels(Path("one.mat"), [stripes(100)])
    write_levels(Path("two.mat"), [stripes(100)] * 2)
    command = "evaluate", "segmentation", "--boundaries", "one.mat"
    assert (cli(*command, "one.mat").status, "limit is 100" in cli(*command, "two.mat").err) == (
        0,
        1,
    )


def test_the_official_figures_are_reproduced(cli, data):
    check = data / "bsds500-check"
    command = "evaluate", "segmentation", check / "segs", check / "groundTruth", "--boundaries"
    summary = cli(*command, "--level", "all", "--json").records[-1]
    ours = [[level[key] for key in BOUNDARY] for level in summary["levels"]]
    np.testing.assert_allclose(ours, np.loadtxt(check / "eval_bdry_thr.txt")[:, 1:], atol=0.001)
    ours = [summary[kind][key] for kind in ("ods", "ois") for key in BOUNDARY]
    official = np.loadtxt(check / "eval_bdry.txt")[1:]
    np.testing.assert_allclose([*ours, summary["boundary_ap"]], official, atol=0.001)
    ours = [summary[kind][key] for key in ("covering", "pri", "vi") for kind in ("ods", "ois")]
    cover, others = (np.loadtxt(check / f"eval_{one}.txt") for one in ("cover", "RI_VOI"))
    np.testing.assert_allclose(ours, [*cover[1:3], *others[[1, 2, 4, 5]]], atol=1e-5)


def stripes(*borders):
    return np.tile(np.digitize(np.arange(400), borders), (300, 1)).astype(np.int32)


def test_ods_takes_one_level_and_ois_each_images_own(cli):
    """A border matches within 3.75 pixels."""
    levels = [stripes(103, 200), stripes(103), stripes(104)]
    for name, truth in ("a", stripes(100, 200)), ("b", stripes(100)), ("c", stripes(100)):
        write_levels(Path(f"found/{name}.mat"), levels[: 2 if name == "c" else 3])
        write_levels(Path(f"true/{name}.mat"), [truth])
    command = "evaluate", "segmentation", "found", "true", "--level"
    outcome = cli(*command, "all", "--plot", "pr.png", "--json")
    summary = outcome.records[-1]
    assert "It has 2 levels, and the first 3" in outcome.err
    assert [one["boundary_f"] for one in summary["levels"]] == pytest.approx([6 / 7, 0.8, 0])
    assert (summary["ois"]["boundary_f"], summary["failed"]) == (1, 1)
    assert 6 / 7 <= summary["boundary_f"] == summary["ods"]["boundary_f"] < 0.87
    assert Path("pr.png").stat().st_size > 10_000
    assert "ODS / OIS: boundary F 0.8" in cli(*command, "all", "--boundaries").out
    assert cli(*command, "2", "--boundaries", "--json").records[0]["boundary_recall"] == 0.5
    assert "boundary_f" not in cli(*command, "2", "--json").records[-1]


def test_a_level_without_boundaries_is_not_on_the_curve():
    levels = score_levels([stripes(100, 200), stripes(100), stripes()], [stripes(100)], True, None)
    (line,) = plot_boundaries(levels).axes[0].lines
    assert line.get_xydata().tolist() == [[1, 0.5], [1, 1]]


def test_levels_are_the_cuts_of_one_hierarchy(cli, coffee):
    command = "segment", SAMPLES / "coffee.png", "--labels"
    assert cli(*command, "a.mat", "--levels", "0.05,0.4").status == 0
    cuts = [segshift.segment(coffee, bandwidth=one).labels for one in (0.05, 0.4)]
    np.testing.assert_array_equal(read_label_maps(Path("a.mat")), cuts)
    assert cli(*command, "out/", "--levels", "7").status == 0
    counts = [one.max() for one in read_label_maps(Path("out/coffee.mat"))]
    assert (len(counts), counts) == (7, sorted(counts, reverse=True))
    for wrong in "a.png --levels 3", "a.mat --levels 1", "a.mat --levels 3 --algo gridshift":
        assert cli(*command, *wrong.split()).status == 2


@pytest.mark.parametrize("cut", [["-h", "0.3"], ["-h", "auto"], ["--segments", 5]])
def test_levels_build_one_hierarchy_and_outputs_share_one_table(cli, monkeypatch, cut):
    calls = []
    for module, name in (_regions, "merge"), (_result, "segment_table"):
        work = getattr(module, name)
        monkeypatch.setattr(module, name, lambda *a, f=work: calls.append(f.__name__) or f(*a))
    outputs = "--labels", "a.mat", "--table", "a.csv", "--shapes", "a.geojson"
    assert cli("segment", SAMPLES / "coins.png", "--levels", 3, *cut, *outputs).status == 0
    assert calls == ["merge", "segment_table"]
