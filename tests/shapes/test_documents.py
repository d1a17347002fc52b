"""`--shapes`, opened as its users would."""

import json
from pathlib import Path

import numpy as np
import pytest
import rasterio
import shapely
import tifffile
from helpers import SAMPLES, pairs_of_discs, write_photos
from PIL import Image
from pycocotools import mask as coco_mask
from pycocotools.coco import COCO
from rasterio.crs import CRS
from rasterio.features import rasterize
from rasterio.transform import Affine
from rasterio.warp import transform
from shapely.geometry import shape

import segshift

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning:pycocotools")
NORTH_UP, TURNED = Affine(0.3, 0, 500_000.1, 0, -0.3, 4_000_000), Affine(2, 1, 700, 1, -2, 900)
COLOURS = "--algo", "gridshift", "-h", "0.5"


def load(path):
    return json.loads(Path(path).read_text())


def burnt(features, size, placement=None):
    pairs = [(one["geometry"], one["properties"]["label"]) for one in features]
    return rasterize(pairs, size, transform=placement or Affine.identity())


def labels_of(data_set, image):
    own = data_set.imgToAnns[image]
    return sum(data_set.annToMask(one).astype(int) * one["label"] for one in own)


def write_map(path, pixels, crs="EPSG:32633", placement=NORTH_UP, **tags):
    height, width, count = pixels.shape
    with rasterio.open(path, "w", "GTiff", width, height, count, crs, placement, "uint8") as file:
        file.update_tags(**tags)
        file.write(pixels.transpose(2, 0, 1))


def system_of(collection):
    return CRS.from_user_input(collection["crs"]["properties"]["name"])


@pytest.fixture
def part(coffee):
    return coffee[100:196, 200:340]


@pytest.mark.parametrize("tile", [[], ["--tile", "32"]], ids=["whole", "tiled"])
@pytest.mark.parametrize(
    ("crs", "placement", "tags"),
    [
        ("EPSG:32633", NORTH_UP, {}),
        ("EPSG:3857", TURNED, {}),
        ("EPSG:4326", Affine(1e-6, 0, 13.4, 0, -1e-6, 52.5), {"AREA_OR_POINT": "Point"}),
    ],
)
def test_shapes_lie_over_their_map(cli, part, crs, placement, tags, tile):
    write_map("a.tif", part, crs, placement, **tags)
    outputs = "--labels", "l.npy", "--shapes", "a.geojson", "--json"
    assert cli("segment", "a.tif", *COLOURS, *tile, *outputs).records[0]["shapes"] == "a.geojson"
    found, labels = load("a.geojson"), np.load("l.npy")
    assert system_of(found) == CRS.from_user_input(crs)
    np.testing.assert_array_equal(burnt(found["features"], labels.shape, placement), labels)
    for feature in found["features"]:
        geometry, area = shape(feature["geometry"]), feature["properties"]["area"]
        assert geometry.is_valid
        assert getattr(geometry, "geoms", [geometry])[0].exterior.is_ccw
        assert geometry.area == pytest.approx(area * abs(placement.determinant), 1e-5)
    result = segshift.segment(segshift.read_image("a.tif"), algo="gridshift", bandwidth=0.5)
    assert tile or result.shapes() == found


@pytest.mark.parametrize(
    "crs",
    [
        "+proj=aea +lat_0=23 +lon_0=-96 +lat_1=29.5 +lat_2=45.5 +datum=WGS84",
        "+proj=sinu +R=6371007.181",
        "+proj=utm +zone=25 +south +ellps=GRS80",
        "+proj=lcc +lat_0=40 +lon_0=-74 +lat_1=41 +lat_2=40.6 +x_0=3001 +datum=NAD83 +units=us-ft",
        "+proj=lcc +lat_0=40 +lat_1=40 +lon_0=-74 +k_0=0.999 +datum=WGS84",
        "+proj=tmerc +lon_0=14.2 +k=0.9999 +x_0=500000 +y_0=-5e6 +ellps=bessel",
        "+proj=stere +lat_0=-90 +lat_ts=-70 +lon_0=5 +datum=WGS84",
        "+proj=stere +lat_0=90 +k=0.99 +lon_0=5 +datum=WGS84",
        "+proj=laea +lat_0=50 +lon_0=12 +x_0=100 +datum=WGS84",
        "+proj=merc +lat_ts=20 +lon_0=12 +datum=WGS84",
        "+proj=eqc +lat_ts=20 +lon_0=12 +datum=WGS84",
        "+proj=moll +datum=WGS84",
    ],
)
def test_a_system_without_a_code_is_spelled_out(tmp_path, part, crs):
    write_map(tmp_path / "a.tif", part, crs)
    ours = segshift.read_image(tmp_path / "a.tif").placement.system
    places = (transform(one, "EPSG:4326", [500_000], [4_000_000]) for one in (ours, crs))
    np.testing.assert_allclose(*places, atol=1e-8)


@pytest.mark.parametrize(("name", "world"), [("a.tif", "a.tfw"), ("a.png", "a.PGW")])
def test_a_world_file_places_shapes_and_labels(cli, part, name, world):
    Image.fromarray(part).save(name)
    Path(world).write_bytes(b"2\r\n1\r\n1\r\n-2\r\n701,5\r\n899.5\r\n\r\n")
    command = "segment", name, *COLOURS, "--labels", "l.tif", "--shapes", "a.geojson"
    assert "no coordinate system" in cli(*command).err
    assert "crs" not in load("a.geojson")
    Path("a.prj").write_text(CRS.from_epsg(32633).to_wkt(version="WKT1_ESRI"))
    assert cli(*command, *["--tile", "32"] * (name == "a.tif")).err == ""
    found = load("a.geojson")
    with rasterio.open("l.tif") as labels:
        assert labels.transform == TURNED
        assert labels.crs.to_epsg() == system_of(found).to_epsg() == 32633
        np.testing.assert_array_equal(
            burnt(found["features"], labels.shape, TURNED), labels.read(1)
        )
    Path(world).write_text("1 2 3")
    assert "six numbers" in cli(*command).err


def test_a_world_file_is_for_the_pixels_as_they_are_stored(tmp_path, part):
    (exif := Image.Exif())[274] = 6
    Image.fromarray(part).save(tmp_path / "a.png", exif=exif)
    (tmp_path / "a.pgw").write_text("1 0 0 1 0.5 0.5")
    image = segshift.read_image(tmp_path / "a.png")
    x, y = (image.placement.matrix @ [10.5, 30.5, 1]).astype(int)
    assert image.pixels[30, 10].tolist() == part[y, x].tolist()


@pytest.mark.parametrize("options", [[], ["--polygons"], ["--jobs", "1"]])
def test_a_batch_gives_one_coco_file(cli, options):
    paths = write_photos("in", 3)
    paths[1] = paths[1].rename('in/=é "1".jpg')
    Path("in/bad.jpg").write_text("no")
    outputs = "--labels", "out", "--label-format", "npy", "--shapes", "all.json"
    assert cli("segment", "in", *outputs, *options).status == 1
    data_set = COCO("all.json")
    assert {one["file_name"] for one in data_set.imgs.values()} == {one.name for one in paths}
    assert len(data_set.anns) == len(load("all.json")["annotations"])
    for number, image in data_set.imgs.items():
        labels = np.load(f"out/{Path(image['file_name']).stem}.npy")
        np.testing.assert_array_equal(labels_of(data_set, number), labels)


def test_geojson_for_each_image_or_for_all_on_one_map(cli, part):
    for name, crs in ("a", "EPSG:32633"), ("b", "EPSG:32634"), ("c", "EPSG:32633"):
        write_map(f"{name}.tif", part, crs)
    inputs = "segment", "a.tif", "b.tif", "c.tif"
    assert cli(*inputs, "--shapes", "each").status == 0
    assert system_of(load("each/b.geojson")).to_epsg() == 32634
    assert "b.tif: Its coordinates are not" in cli(*inputs, "--shapes", "all.geojson").err
    names = {one["properties"]["input"] for one in load("all.geojson")["features"]}
    assert names == {"a.tif", "c.tif"}
    before = Path("all.geojson").read_bytes()
    assert cli("segment", "x.png", "y.png", "--shapes", "all.geojson").status == 1
    assert Path("all.geojson").read_bytes() == before


@pytest.mark.parametrize("options", [["--segment-area", "200"], ["--algo", "objects"]])
def test_tiles_give_the_masks_of_their_labels(cli, options):
    tifffile.imwrite("a.tif", pairs_of_discs((150, 200), 16)[0], tile=(32, 32))
    cli("segment", "a.tif", *options, "--tile", "64", "--labels", "l.npy", "--shapes", "a.json")
    np.testing.assert_array_equal(labels_of(COCO("a.json"), 1), np.load("l.npy"))


@pytest.mark.parametrize("options", [["--page", "all"], ["--volume"]])
def test_a_stack_has_shapes_on_each_page(cli, part, options):
    tifffile.imwrite("a.tif", np.array([part, part[::-1]]))
    cli("segment", "a.tif", *COLOURS, *options, "--labels", "l.npy", "--shapes", "a.geojson")
    for page, labels in enumerate(np.load("l.npy"), 1):
        own = [one for one in load("a.geojson")["features"] if one["properties"]["page"] == page]
        np.testing.assert_array_equal(burnt(own, labels.shape), labels)


def test_an_image_without_objects_has_no_features(cli):
    Image.new("L", (50, 40)).save("a.png")
    assert cli("segment", "a.png", "--algo", "objects", "--shapes", "a.geojson").status == 0
    assert load("a.geojson") == {"type": "FeatureCollection", "features": []}


def test_cut_and_track_write_their_masks(cli):
    box = "--bbox", "170,15,245,290"
    cli("cut", SAMPLES / "coffee.png", *box, "--labels", "l.npy", "--shapes", "a.json")
    np.testing.assert_array_equal(labels_of(COCO("a.json"), 1), np.load("l.npy"))
    for name in "a.json", "a.geojson":
        options = "--bbox", "120,80,40,60", "--start", "1", "--end", "3", "--masks", "m"
        assert cli("track", SAMPLES / "clip.mp4", *options, "--shapes", name).status == 0
    data_set, features = COCO("a.json"), load("a.geojson")["features"]
    assert [one["frame"] for one in data_set.imgs.values()] == [1, 2, 3]
    for (number, image), feature in zip(data_set.imgs.items(), features, strict=True):
        mask = np.array(Image.open(f"m/{image['file_name']}"))
        np.testing.assert_array_equal(labels_of(data_set, number), mask)
        np.testing.assert_array_equal(burnt([feature], mask.shape), mask)
        assert feature["properties"]["frame"] == image["frame"]


def test_plain_coco_has_polygons_and_the_standards_keys_alone(cli, part):
    tifffile.imwrite("a.tif", np.array([part, part[::-1]]))
    options = "--page", "all", "--labels", "l.npy", "--shape-format", "plain-coco"
    assert cli("segment", "a.tif", *COLOURS, *options, "--shapes", "out/").status == 0
    data_set = COCO("out/a.json")
    image = {"id": 2, "file_name": "a_00002.png", "width": 140, "height": 96}
    assert data_set.imgs[2] == image
    keys = {"id", "image_id", "category_id", "segmentation", "area", "bbox", "iscrowd"}
    for label, one in enumerate(data_set.imgToAnns[2], 1):
        assert one.keys() == keys
        # As the loaders of torchvision and DETR decode it.
        mask = coco_mask.decode(coco_mask.frPyObjects(one["segmentation"], 96, 140)).any(axis=2)
        np.testing.assert_array_equal(mask, np.load("l.npy")[1] == label)


@pytest.mark.parametrize("options", [[], ["--tile", "32"], ["--simplify", "0.4"]])
def test_a_feature_too_large_for_gdal_comes_in_parts(cli, monkeypatch, options):
    monkeypatch.setattr("segshift.shapes._documents._MOST_POINTS", 600)
    image = 255 * (np.random.default_rng(0).random((90, 40)) < 0.2)  # one polygon with many holes
    image[5:9, 5:9] = 120
    np.save("a.npy", np.uint8(image))
    cli("segment", "a.npy", *COLOURS, *options, "--labels", "l.npy", "--shapes", "a.geojson")
    features = load("a.geojson")["features"]
    shapes = [shape(one["geometry"]) for one in features]
    assert all(one.is_valid and shapely.get_num_coordinates(one) <= 600 for one in shapes)
    assert sum(one.area for one in shapes) == image.size
    np.testing.assert_array_equal(burnt(features, image.shape), np.load("l.npy"))
    parts = [(one["properties"]["label"], one["properties"]["part"]) for one in features]
    assert (parts[:3], parts[-1]) == ([(1, 1), (1, 2), (1, 3)], (3, 1))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("segment a.png --shapes a.shp", ".geojson, .json"),
        ("segment a.png --shapes -", ".geojson, .json"),
        ("segment a.png --shape-format coco", "needs --shapes"),
        ("segment a.png --shapes a.json --shape-format svg", "--shape-format must be"),
        ("cut . --boxes b.json --shapes a.json --shape-format geojson", "as COCO"),
        ("segment a.png --simplify 1", "needs --shapes"),
        ("segment a.png --shapes a.geojson --polygons", "for COCO"),
        ("segment a.png b.png --shapes a.json --skip-existing", "--skip-existing"),
        ("cut . --boxes b.json --shapes b.json", "overwritten"),
        ("cut . --boxes b.json --shapes a.geojson", ".json"),
        ("cut . --boxes b.json", "--shapes"),
        ("cut . --boxes b.json --shapes a.json", '"images"'),
        ("cut a.png --boxes b.json --shapes a.json", "folder"),
        ("cut a.png --jobs 2", "--boxes"),
    ],
)
def test_misuse_is_named(cli, arguments, cause):
    Path("b.json").write_text("[]")
    outcome = cli(*arguments.split())
    assert outcome.status
    assert cause in outcome.err
