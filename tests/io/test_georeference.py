"""Datums, units and areas on the ground, against GDAL; and what is left of them without it."""

import json
import sys
from pathlib import Path

import numpy as np
import pytest
import rasterio
import tifffile
from helpers import rows_of
from PIL import Image
from rasterio.crs import CRS
from rasterio.transform import Affine
from rasterio.warp import transform
from specimens import quadrants

import segshift

GRID = "--algo", "gridshift"
NORTH_UP = Affine(10, 0, 500_000, 0, -10, 5_400_000)
SHIFTED = "+proj=tmerc +lon_0=-2 +x_0=4e5 +ellps=airy +towgs84=446,-125,542,0.15,0.247,0.842,-20"


def write_map(path, crs, placement=NORTH_UP, driver="GTiff", **options):
    with rasterio.open(path, "w", driver, 96, 64, 3, crs, placement, "uint8", **options) as file:
        file.write(quadrants().transpose(2, 0, 1))


def write_keys(path, keys, scale=(10, 10, 0), numbers=(0.0,)):
    """A key's value is a number, or a tuple with its place among the `numbers`."""
    entries = [
        (key, 34736, 1, *value) if isinstance(value, tuple) else (key, 0, 1, value)
        for key, value in sorted({1024: 1, **keys}.items())
    ]
    directory = [1, 1, 0, len(keys) + 1, *np.ravel(entries).tolist()]
    tags = [(33550, "d", 3, scale), (33922, "d", 6, (2, 3, 0, 5e5, 54e5, 0))]
    tags += [(34735, "H", len(directory), directory), (34736, "d", len(numbers), numbers)]
    tifffile.imwrite(path, quadrants(), extratags=tags)


MAPS = {
    "a shifted datum": lambda path: write_map(path, SHIFTED),
    "a datum by its code": lambda path: write_keys(
        path,
        {2048: 4230, 3072: 32767, 3074: 32767, 3075: 1, 3076: 9001, 3080: (0,), 3092: (1,)},
        numbers=(4.0, 1.0),
    ),
    "feet on a metric code": lambda path: write_keys(path, {3072: 32633, 3076: 9002}),
    "a negative scale": lambda path: write_keys(path, {3072: 32633}, scale=(10, -10, 0)),
    "a projection of its own": lambda path: write_map(path, "+proj=laea +lat_0=50 +datum=WGS84"),
    "GeoJP2": lambda path: write_map(path, "EPSG:32631", driver="JP2OpenJPEG", GMLJP2="NO"),
    "GMLJP2": lambda path: write_map(path, "EPSG:3035", driver="JP2OpenJPEG", GeoJP2="NO"),
}
NEED_GDAL = {"metres on a code in feet": lambda path: write_keys(path, {3072: 2263, 3076: 9001})}


def corner_on_earth(system, matrix):
    x, y = np.reshape(matrix, (-1, 3))[:2] @ [96, 64, 1]
    return np.ravel(transform(system, "EPSG:4978", [x], [y], [0]))


@pytest.mark.parametrize("name", MAPS | NEED_GDAL)
def test_shapes_and_labels_lie_where_gdal_puts_their_source(cli, name):
    (MAPS | NEED_GDAL)[name](source := "a.jp2" if "JP2" in name else "a.tif")
    outcome = cli("segment", source, *GRID, "--shapes", "s.geojson", "--labels", "l.tif")
    assert (outcome.status, outcome.err) == (0, "")
    found = json.loads(Path("s.geojson").read_text())
    points = np.vstack([one["geometry"]["coordinates"][0] for one in found["features"]])
    with rasterio.open(source) as file, rasterio.open("l.tif") as labels:
        assert (*points.min(axis=0), *points.max(axis=0)) == pytest.approx(file.bounds, abs=1e-3)
        expected = corner_on_earth(file.crs, file.transform)
        for system in found["crs"]["properties"]["name"], labels.crs:
            np.testing.assert_allclose(corner_on_earth(system, labels.transform), expected, 0, 0.1)


@pytest.fixture
def without_gdal(monkeypatch):
    """Call it to hide rasterio from segshift."""
    return lambda: monkeypatch.setitem(sys.modules, "rasterio", None)


@pytest.mark.parametrize("name", MAPS)
def test_without_gdal_a_system_is_right_or_left_out(cli, name, without_gdal, monkeypatch):
    MAPS[name](source := "a.jp2" if "JP2" in name else "a.tif")
    with rasterio.open(source) as file:
        expected = corner_on_earth(file.crs, file.transform)
    without_gdal()
    outcome = cli("segment", source, *GRID, "--shapes", "s.geojson")
    placement = segshift.read_image(source).placement
    monkeypatch.setitem(sys.modules, "rasterio", rasterio)
    if "datum" in name or "GML" in name:
        assert "crs" not in json.loads(Path("s.geojson").read_text())
        assert "extra geo" in outcome.err
    else:
        np.testing.assert_allclose(corner_on_earth(*placement[::-1]), expected, 0, 0.1)


@pytest.mark.parametrize("way", [[], ["--tile=32"]])
@pytest.mark.parametrize("side", [1, 20_000])
def test_areas_on_mercators_map_are_those_on_the_ground(cli, side, way):
    placement = Affine(side, 0, 0, 0, -side, 8_399_738)  # at 60 degrees north
    write_map("a.tif", "EPSG:3857", placement)
    assert cli("segment", "a.tif", *GRID, "--table", "t.csv", *way).status == 0
    for row in rows_of("t.csv"):
        x, y, w, h = (int(row[name]) for name in "xywh")
        corners = np.reshape(placement, (3, 3))[:2] @ [[x, x + w], [y, y + h], [1, 1]]
        true = np.prod(np.diff(transform("EPSG:3857", "EPSG:6933", *corners)))  # of equal areas
        assert float(row["area_m2"]) == pytest.approx(abs(true), rel=1e-3)


def test_an_area_that_cannot_be_vouched_for_is_left_out(tmp_path, without_gdal):
    write_map(tmp_path / "world.tif", "EPSG:3857", Affine(4e5, 0, -19e6, 0, -4e5, 13e6))
    write_map(tmp_path / "mercator.tif", "EPSG:3857")
    write_map(tmp_path / "utm.tif", "EPSG:25832")
    world = segshift.read_image(tmp_path / "world.tif")
    assert (world.pixel_size, "cannot be told" in world.notes[0]) == (None, True)
    without_gdal()
    mercator = segshift.read_image(tmp_path / "mercator.tif")
    assert (mercator.pixel_size, "extra geo" in mercator.notes[0]) == (None, True)
    assert mercator.placement.system.endswith("EPSG::3857")
    assert segshift.read_image(tmp_path / "utm.tif").pixel_size == (10, 10, "m")


@pytest.mark.parametrize("name", ["a.tif", "a.png"])
@pytest.mark.parametrize(("code", "unit"), [(None, "mapunit"), (32633, "m"), (4326, None)])
def test_a_world_file_gives_the_scale_whatever_the_dpi(tmp_path, name, code, unit):
    Image.fromarray(quadrants()).save(tmp_path / name, dpi=(300, 300))
    (tmp_path / "a.wld").write_text("2 0 0 -3 500000 5400000")
    if code:
        (tmp_path / "a.prj").write_text(CRS.from_epsg(code).to_wkt(version="WKT1_ESRI"))
    assert segshift.read_image(tmp_path / name).pixel_size == (unit and (2, 3, unit))
