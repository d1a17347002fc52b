"""Choosing an image's bandwidth by the parts that `regions` finds."""

from pathlib import Path

import cv2
import numpy as np
import pytest
from helpers import SAMPLES, blobs, labelled_points
from sklearn.metrics import adjusted_rand_score

import segshift
from segshift.bandwidth._images import CUTS
from segshift.bandwidth._sweep import draw_heavy
from segshift.metrics._partitions import score_regions

COLOURS = np.array([[255, 255, 255], [30, 60, 200], [220, 40, 40], [40, 160, 60], [240, 220, 200]])


def chart():
    truth = np.zeros((300, 420), np.uint8)
    truth[170:280, 40:110], truth[20:60, 300:400] = 1, 4
    for label in 2, 3:
        points = np.int32([[20 + 38 * n, 30 * label + 37 * n % 90] for n in range(11)])
        cv2.polylines(truth, [points], False, label, 1)
    return COLOURS[truth], truth, 0


def scan():
    truth = np.zeros((400, 300), np.uint8)
    for row in range(40, 380, 30):
        cv2.putText(truth, "a line of small print", (20, row), 0, 0.6, 1)
    return 235 - 200 * truth[..., None].astype(int), truth, 6


def fields():
    truth = np.random.default_rng(0).integers(0, 4, (6, 8)).repeat(50, 0).repeat(50, 1)
    return np.array([[90, 130, 60], [150, 140, 90], [60, 90, 50], [120, 100, 80]])[truth], truth, 5


@pytest.mark.parametrize("algo", ["gridshift", "meanshift++"])
@pytest.mark.parametrize("make", [chart, scan, fields])
def test_what_is_no_photograph_keeps_its_colours(make, algo):
    image, truth, noise = make()
    image = np.uint8(
        np.clip(image + np.random.default_rng(0).normal(0, noise, image.shape), 0, 255)
    )
    result = segshift.segment(image, algo=algo, bandwidth="auto")
    assert adjusted_rand_score(truth.ravel(), result.labels.ravel()) > 0.99
    assert (result.counts > 0.002 * truth.size).sum() == truth.max() + 1


@pytest.mark.parametrize("algo", ["gridshift", "regions"])
def test_the_score_is_the_covering_of_regions(coffee, algo):
    choice, tree = segshift.select_bandwidth(coffee, algo=algo), segshift.hierarchy(coffee)
    result = segshift.segment(coffee, algo=algo, bandwidth="auto")
    assert (result.bandwidth, len(result.counts)) == (choice.bandwidth, choice.clusters)
    covering = score_regions(
        result.labels, [tree.cut(bandwidth=one).labels for one in CUTS]
    ).covering
    assert choice.scores[choice.candidates == choice.bandwidth] == pytest.approx(covering, abs=0.02)
    assert choice.clusters > 2


def test_the_sweep_shows_the_covering(cli):
    outcome = cli("select-bandwidth", SAMPLES / "coffee.png", "--plot", "a.png", "-o", "a.csv")
    assert outcome.out.split()[:3] == ["-h", "segments", "covering"]
    assert Path("a.csv").read_text().startswith("bandwidth,clusters,regions,")
    assert Path("a.png").stat().st_size > 10_000
    assert (
        "for an image" in cli("select-bandwidth", SAMPLES / "points.csv", "--method", "regions").err
    )


def test_stability_finds_the_clusters_within_a_group(data):
    points, truth = labelled_points(data, "r15")
    bandwidth = segshift.select_bandwidth(points, method="stability").bandwidth
    assert adjusted_rand_score(truth, segshift.cluster(points, bandwidth=bandwidth).labels) > 0.95


@pytest.mark.parametrize("steps", [3, 4])
def test_so_few_adaptive_steps_are_no_reason_to_warn(steps):
    choice = segshift.select_bandwidth(blobs()[0], method="adaptive", range=(0.5, 2), steps=steps)
    assert (choice.clusters, choice.at_range_end) == (3, False)


def test_the_cells_that_climb_stand_for_all():
    weights = np.ceil(np.random.default_rng(0).pareto(1, 5000))
    rows, shares = draw_heavy(weights, 500)
    assert len(rows) == pytest.approx(500, abs=1)
    assert shares.sum() == pytest.approx(weights.sum(), rel=0.01)
    assert {*np.flatnonzero(weights > shares.min())} <= {*rows}
