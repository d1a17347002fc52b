"""`segment --algo objects`, one table of many images, and `evaluate objects`."""

import json
from pathlib import Path

import cv2
import numpy as np
import pytest
import tifffile
from helpers import SAMPLES, pairs_of_discs, rows_of, small_integers
from hypothesis import given
from hypothesis import strategies as st
from oracles.objects import average_precision
from PIL import Image
from rasterio.features import rasterize
from skimage import data as samples

from segshift.metrics._partitions import score_objects

OBJECTS = "--algo", "objects"


def test_the_summary_leads_with_the_count_and_the_picture_has_outlines(cli):
    outcome = cli("segment", SAMPLES / "coins.png", *OBJECTS)
    assert (outcome.status, outcome.err) == (0, "")
    assert "coins.png: 24 objects (diameter " in outcome.out
    is_drawn = (np.array(Image.open("coins_segments.png")) != samples.coins()[..., None]).any(2)
    assert 0.01 < is_drawn.mean() < 0.06
    (record,) = cli("segment", SAMPLES / "coins.png", *OBJECTS, "--diameter=50", "--json").records
    assert (record["segments"], record["diameter"]) == (24, 50)


@pytest.mark.parametrize("way", [[], ["--tile=32"]])
@pytest.mark.parametrize("value", [0.5, np.nan])
def test_no_objects_is_a_success(cli, way, value):
    np.save("a.npy", np.full((60, 70), value))
    outcome = cli("segment", "a.npy", *OBJECTS, "--table=a.csv", "--labels=b.npy", "-o=a.png", *way)
    assert (outcome.status, outcome.err, "a.npy: 0 objects" in outcome.out) == (0, "", True)
    assert (rows_of("a.csv"), np.load("b.npy").any()) == ([], False)


@pytest.mark.parametrize("diameter", [7, 16, 45])
@pytest.mark.parametrize("layout", [{"tile": (32, 32)}, {"rowsperstrip": 8}])
def test_tiles_cut_and_double_nothing(cli, diameter, layout):
    image, _ = pairs_of_discs((260, 370), diameter)
    tifffile.imwrite("a.tif", image, **layout, resolution=(10, 10), resolutionunit="CENTIMETER")
    np.save("mask.npy", np.tri(260, 370, 200))
    for name, way in ("whole", []), ("tiled", ["--tile=100"]):
        outputs = f"--labels={name}.npy", f"--table={name}.csv", "-o", f"{name}.png"
        outcome = cli(
            "segment", "a.tif", *OBJECTS, "--mask=mask.npy", "--min-size=9", *outputs, *way
        )
        assert ("tiles" in outcome.out) == bool(way)
    np.testing.assert_array_equal(np.load("tiled.npy"), np.load("whole.npy"))
    np.testing.assert_array_equal(Image.open("tiled.png"), Image.open("whole.png"))
    assert rows_of("tiled.csv") == rows_of("whole.csv")
    assert "area_cm2" in rows_of("tiled.csv")[0]


@pytest.mark.parametrize("way", [[], ["--tile=150"], ["--page=all"]])
def test_a_doubtful_count_gets_a_warning_and_each_object_a_score(cli, way):
    tifffile.imwrite("a.tif", samples.astronaut()[:300, :300])
    outputs = "--table=a.csv", "--shapes=a.json", "--json"
    outcome = cli("segment", "a.tif", *OBJECTS, "--min-confidence=0.2", *outputs, *way)
    (record,), rows = outcome.records, rows_of("a.csv")
    assert (outcome.status, f"Warning: a.tif: {record['doubt']}" in outcome.err) == (0, True)
    assert all(flag in record["doubt"] for flag in ("--diameter", "--mask", "--bands"))
    scores = [one["score"] for one in json.loads(Path("a.json").read_text())["annotations"]]
    assert scores == [float(row["confidence"]) for row in rows]
    assert 0.2 <= min(scores) < 0.4
    assert record["confidence"] == pytest.approx(np.mean(scores), abs=0.006)


def test_the_warning_says_how_many_pages_are_in_doubt(cli):
    pages = pairs_of_discs((300, 300), 20)[0], samples.astronaut()[:300, :300, 1]
    tifffile.imwrite("a.tif", np.array(pages))
    assert (
        "On 1 of 2 pages: " in cli("segment", "a.tif", *OBJECTS, "--page=all", "--table=a.csv").err
    )


def test_tiles_agree_on_a_crowded_photograph(cli):
    np.save("a.npy", samples.gravel())
    for name, way in ("whole", []), ("tiled", ["--tile=200"]):
        cli("segment", "a.npy", *OBJECTS, f"--labels={name}.npy", *way)
    overall = cli("evaluate", "objects", "tiled.npy", "whole.npy", "--json").records[-1]
    assert overall["true"] > 100
    assert overall["ap50"] >= 0.99


def test_long_objects_stay_whole_across_tiles(cli):
    rods = np.zeros((500, 700))
    for number in range(6):
        cv2.line(rods, (30 + 55 * number, 30), (230 + 55 * number, 230), 150, 12)
    image = np.random.default_rng(0).normal(40 + cv2.GaussianBlur(rods, (0, 0), 1), 4)
    np.save("a.npy", np.uint8(image))
    options = "segment", "a.npy", *OBJECTS, "--json"
    whole, tiled = (cli(*options, *way).records[0]["segments"] for way in ([], ["--tile=64"]))
    assert whole == tiled == 6


def test_shapes_in_tiles_are_those_of_the_labels_where_the_tiles_views_differ(cli):
    tifffile.imwrite("a.tif", np.pad(samples.gravel()[:90, :80], 250, "reflect"), tile=(64, 64))
    cli("segment", "a.tif", *OBJECTS, "--tile=64", "--labels=a.npy", "--shapes=a.geojson")
    labels, features = np.load("a.npy"), json.loads(Path("a.geojson").read_text())["features"]
    shapes = [(one["geometry"], one["properties"]["label"]) for one in features]
    np.testing.assert_array_equal(rasterize(shapes, labels.shape), labels)
    assert [one["properties"]["area"] for one in features] == np.bincount(labels.ravel())[
        1:
    ].tolist()


def test_one_table_holds_the_rows_of_every_image(cli):
    grey, _ = pairs_of_discs((60, 110), 20)
    Image.fromarray(grey).save("=grey.png")
    Image.fromarray(np.dstack([grey, grey // 2, grey // 3])).save("rouge é.png")
    Image.fromarray(grey * 0).save("empty.png")
    Path("broken.png").touch()
    inputs = "=grey.png", "broken.png", "empty.png", "rouge é.png"
    outcome = cli("segment", *inputs, *OBJECTS, "--table", "all.csv", "--jobs=2")
    assert (outcome.status, "Wrote all.csv, with 8 rows" in outcome.err) == (1, True)
    cli("segment", *inputs, *OBJECTS, "--table", "each/")
    rows = rows_of("all.csv")
    assert list(rows[0])[:4] == ["label", "area", "mean_grey", "mean_r"]
    assert ",touches_border,input,confidence," in ",".join(rows[0])
    names = [row.pop("input") for row in rows]
    assert names == [f".{Path('/')}=grey.png"] * 4 + ["rouge é.png"] * 4
    filled = [{name: cell for name, cell in row.items() if cell} for row in rows]
    assert filled == rows_of("each/=grey.csv") + rows_of("each/rouge é.csv")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["segment", SAMPLES, "--shapes=a.json", "--skip-existing"], "leave images out"),
        (["segment", SAMPLES, *OBJECTS, "-h", "0.2"], "--bandwidth does not apply to objects"),
        (["segment", SAMPLES, "--diameter=9"], "--diameter does not apply to regions"),
        (["select-bandwidth", SAMPLES / "coins.png", *OBJECTS], "no bandwidth"),
    ],
)
def test_wrong_usage(cli, arguments, cause):
    outcome = cli(*arguments)
    assert (outcome.status, cause in outcome.err, list(Path().iterdir())) == (2, True, [])


@given(small_integers(st.tuples(st.just(2), st.integers(1, 3), st.integers(1, 5)), 4))
def test_scores_agree_with_matching_one_by_one(maps):
    labels, truth = maps * np.array([-7, 1000])[:, None, None]
    expected = [average_precision(labels, truth, percent) for percent in range(50, 100, 5)]
    assert score_objects(labels, truth)[:2] == pytest.approx((expected[0], np.mean(expected)))


def test_evaluate_takes_means_over_the_images(cli):
    truth = np.repeat([[1, 0, 2, 3]], 10, axis=1)
    for folder, second in ("found", np.roll(truth, 2) % 3), ("true", truth):
        Path(folder).mkdir()
        np.save(f"{folder}/a.npy", truth)
        np.save(f"{folder}/b.npy", second)
    *_, overall = cli("evaluate", "objects", "found", "true", "--json").records
    expected = {"ap50": (1 + 2 / 3) / 2, "ap": (1 + 2 / 3 * 0.4) / 2, "count_error": 1 / 6}
    assert overall == pytest.approx({"images": 2, "failed": 0, **expected, "found": 5, "true": 6})
    assert cli("evaluate", "objects", "found", "true").out.split()[:3] == list(expected)
