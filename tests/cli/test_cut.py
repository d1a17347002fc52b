"""`segshift cut`, from files to files."""

import csv
from pathlib import Path

import numpy as np
import pytest
import rasterio
from helpers import SAMPLES, contents
from PIL import Image
from rasterio.enums import ColorInterp

import segshift
from segshift.pixels._colour_spaces import adobe_profile

COFFEE, CUP = SAMPLES / "coffee.png", (170, 15, 245, 290)
BOX = "--bbox", "170,15,245,290"


def test_the_default_is_a_transparent_png(cli, coffee):
    outcome = cli("cut", COFFEE, *BOX, "--json")
    cutout = segshift.cut(coffee, CUP)
    assert (outcome.status, outcome.err, list(contents("."))) == (0, "", ["coffee_cut.png"])
    np.testing.assert_array_equal(Image.open("coffee_cut.png"), cutout.picture())
    record = outcome.records[0]
    assert (record["area"], record["box"]) == (cutout.mask.sum(), list(cutout.box))
    assert record["confidence"] == cutout.confidence.tolist()


@pytest.mark.parametrize(("given", "written"), [("m.png", "m.png"), ("m/", "m/coffee.png")])
def test_a_mask_is_a_file_or_goes_into_a_folder(cli, coffee, given, written):
    assert cli("cut", COFFEE, *BOX, "--masks", given).status == 0
    assert list(contents(".")) == [written]
    np.testing.assert_array_equal(Image.open(written), segshift.cut(coffee, CUP).labels)


@pytest.mark.parametrize("suffix", ["png", "webp", "tif"])
@pytest.mark.parametrize("profile", [None, adobe_profile()], ids=["sRGB", "Adobe"])
def test_a_cropped_cutout_in_each_format(cli, coffee, suffix, profile):
    Image.fromarray(coffee).save("in.png", icc_profile=profile)
    assert cli("cut", "in.png", *BOX, "--crop", "-o", f"cup.{suffix}").status == 0
    wanted = segshift.cut(coffee, CUP).picture(crop=True)
    with Image.open(f"cup.{suffix}") as image:
        assert (image.mode, image.info.get("icc_profile")) == ("RGBA", profile)
        written = np.array(image)
    alpha = written[..., 3]
    np.testing.assert_array_equal(alpha, wanted[..., 3])
    np.testing.assert_array_equal(written[alpha > 0], wanted[alpha > 0])
    assert all(edge.any() for edge in (alpha[0], alpha[-1], alpha[:, 0], alpha[:, -1]))


def test_labels_and_table_follow_the_boxes_past_an_empty_one(cli):
    boxes = "--bbox", "300,150,95,70", "--bbox", "0,0,1,1", "--bbox", "15,15,60,60"
    outputs = "--labels", "l.png", "--table", "t.csv"
    outcome = cli("cut", SAMPLES / "coins.png", *boxes, "--drop", "0,0", *outputs)
    assert (outcome.status, sorted(contents("."))) == (0, ["l.png", "t.csv"])
    assert "no object was found in box 2" in outcome.err
    areas = np.bincount(np.ravel(Image.open("l.png")))
    rows = csv.DictReader(Path("t.csv").read_text().splitlines())
    assert {int(row["label"]): int(row["area"]) for row in rows} == {1: areas[1], 3: areas[3]}


def test_a_geotiff_keeps_its_place(cli, coffee):
    place = {"crs": "EPSG:32633", "transform": rasterio.Affine(2, 0, 500, 0, -2, 900)}
    with rasterio.open("map.tif", "w", "GTiff", 600, 400, 3, dtype="uint16", **place) as file:
        file.write(coffee.transpose(2, 0, 1) * np.uint16(9))
    assert "cut out as 8-bit RGB" in cli("cut", "map.tif", *BOX, "-o", "cut.tif").err
    with rasterio.open("cut.tif") as file:
        assert (file.transform, file.colorinterp[3]) == (place["transform"], ColorInterp.alpha)
    assert "not with --crop" in cli("cut", "map.tif", *BOX, "-o", "cut.tif", "--crop").err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([*BOX, "-o", "cup.jpg"], "JPEG has no transparency"),
        ([*BOX, "-o", COFFEE], "would be overwritten"),
        ([*BOX, "--crop", "--labels", "l.png"], "--crop is for the cut-out"),
        (["--bbox", "700,0,9,9"], "outside the image, which is 600x400"),
        (["--keep", "5,400"], "--keep point 5,400 lies outside"),
        (["--keep", "5"], "--keep takes X,Y"),
        (["--keep", "5,6", "--drop", "5,6"], "both --keep and --drop"),
    ],
)
def test_bad_options_write_nothing(cli, arguments, message):
    outcome = cli("cut", COFFEE, *arguments)
    assert (outcome.status, contents(".")) == (2, {})
    assert message in outcome.err


@pytest.mark.parametrize("arguments", [[], ["--bbox"], ["--bbox", "--keep", "5,5"]])
def test_without_a_display_the_error_shows_how_to_give_a_box(cli, arguments):
    outcome = cli("cut", COFFEE, *arguments)
    assert (outcome.status, list(contents("."))) == (2, ["coffee_grid.png"])
    assert "--bbox X,Y,W,H" in outcome.err
