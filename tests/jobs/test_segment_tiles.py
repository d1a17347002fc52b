"""Rasters worked in tiles get the results of the whole image in memory."""

import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import tifffile
from helpers import with_holes
from PIL import Image
from stand_ins import GEO_TAGS

import segshift
from segshift.io import _images
from segshift.io._decoding import ReadOptions
from segshift.io._images import load_image, open_raster
from segshift.io._labels import read_label_maps
from segshift.jobs import _segment
from segshift.pixels._windows import Window, cover

GRIDSHIFT = "--algo", "gridshift"


def tiff(convert=lambda image: image, **options):
    return lambda path, image: tifffile.imwrite(path, convert(image), **options)


def npy(convert):
    def write(path, image):
        with path.open("wb") as file:
            np.save(file, convert(image))

    return write


def planes(image):
    return np.moveaxis(image, 2, 0)


def five_bands(image):
    return np.dstack([image, image[::-1, :, :2]])


def with_internal_mask(path, image):
    with tifffile.TiffWriter(path) as file:
        file.write(image, tile=(32, 32), metadata=None)
        file.write(image[..., 0] > 60, subfiletype=4, photometric="mask", metadata=None)


def with_omitted_tiles(path, image):
    parts = cover(image.shape, (64, 64))
    tiles = (None if n % 3 == 1 else image[part] for n, part in enumerate(parts))
    nodata = [(42113, "s", 0, "7")]
    tifffile.imwrite(path, tiles, shape=image.shape, dtype="u1", tile=(64, 64), extratags=nodata)


PLANAR = {"photometric": "rgb", "planarconfig": "separate"}
PALETTE = np.random.default_rng(0).integers(0, 65536, (3, 256), np.uint16)
WRITERS = {
    "one plain strip": tiff(),
    "plain planes": tiff(planes, **PLANAR),
    "big-endian": tiff(lambda image: image.astype(np.uint16) * 11, byteorder=">"),
    "LZW strips": tiff(compression="lzw", rowsperstrip=7, predictor=True),
    "one Deflate strip": tiff(compression="zlib", rowsperstrip=1000),
    "BigTIFF tiles": tiff(tile=(48, 32), compression="zstd", bigtiff=True),
    "planar tiles": tiff(planes, tile=(32, 64), compression="zlib", **PLANAR),
    "JPEG tiles": tiff(tile=(64, 64), compression="jpeg"),
    "float tiles": tiff(with_holes, tile=(16, 16), photometric="rgb"),
    "one bit": tiff(lambda image: image[..., 0] > 120, rowsperstrip=20),
    "palette": tiff(lambda image: image[..., 0] // 16, colormap=PALETTE),
    "alpha": tiff(lambda image: np.dstack([image, image[..., 2] // 40]), tile=(32, 32)),
    "five bands": tiff(five_bands, photometric="minisblack", planarconfig="contig"),
    "a page for each row": tiff(five_bands),
    "internal mask": with_internal_mask,
    "omitted tiles": with_omitted_tiles,
    "npy": npy(lambda image: image),
    "grey npy": npy(lambda image: image[..., 0].astype(">f4")),
    "npy by columns": npy(np.asfortranarray),
}


@pytest.mark.parametrize("kind", WRITERS)
def test_every_way_of_storing_is_read_in_windows(cli, photo, kind):
    WRITERS[kind](path := Path("in.dat"), photo)
    whole, window = load_image(path), Window(slice(37, 150), slice(45, 283))
    part = open_raster(path, ReadOptions()).read(window)
    np.testing.assert_array_equal(part.pixels, whole.pixels[window])
    assert (part.mask is whole.mask is None) or np.array_equal(part.mask, whole.mask[window])

    expected = segshift.segment(whole.pixels, mask=whole.mask, algo="gridshift", features="rgbxy")
    for tile in 1, 100, 10**9:
        arguments = "--features", "rgbxy", "--tile", tile, "--labels", "out.tif", "--json"
        (record,) = cli("segment", path, *GRIDSHIFT, *arguments).records
        assert record["tiles"] >= 1
        assert np.array_equal(tifffile.imread("out.tif"), expected.labels)


@pytest.mark.parametrize("style", ["mean", "boundaries", "labels"])
@pytest.mark.parametrize("suffixes", ["tif tif", "png npy", "bmp png", "png mat"])
def test_every_output_equals_that_of_the_whole_image(cli, photo, monkeypatch, style, suffixes):
    monkeypatch.setattr("segshift.pictures._segments._PIXELS_PER_LINE_WIDTH", 50)
    tifffile.imwrite("in.tif", with_holes(photo), tile=(32, 32), photometric="rgb")
    picture, labels = suffixes.split()
    for name, way in ("whole", []), ("tiled", ["--tile", 64]):
        outputs = "-o", f"{name}.{picture}", "--labels", f"{name}_.{labels}", "--style", style
        outcome = cli("segment", "in.tif", *GRIDSHIFT, *outputs, "--table", f"{name}.csv", *way)
        assert (outcome.status, "tiles" in outcome.out) == (0, bool(way))
    assert Path("tiled.csv").read_text() == Path("whole.csv").read_text()
    assert np.array_equal(Image.open(f"tiled.{picture}"), Image.open(f"whole.{picture}"))
    assert np.array_equal(*(read_label_maps(Path(f"{n}_.{labels}")) for n in ("tiled", "whole")))


@pytest.mark.parametrize(
    "kind", ["LZW strips", "float tiles", "five bands", "omitted tiles", "npy"]
)
@pytest.mark.parametrize(
    "how", ["--segment-area 400", "--algo gridshift --connected --min-size 30"]
)
def test_stitched_outputs_depend_on_neither_tiles_nor_jobs(cli, photo, monkeypatch, kind, how):
    monkeypatch.setattr("segshift.segmentation._regions._BLOCK_SIDE", 100)
    WRITERS[kind](Path("in.dat"), photo)
    results = []
    for way in [], ["--tile", 50, "--jobs", 1], ["--tile", 128, "--jobs", 2]:
        outputs = "-o", "out.tif", "--labels", "out.npy", "--table", "out.csv"
        outcome = cli("segment", "in.dat", *how.split(), *outputs, "--style", "boundaries", *way)
        assert (outcome.status, "tiles" in outcome.out) == (0, bool(way))
        picture, table = tifffile.imread("out.tif"), Path("out.csv").read_text()
        results.append((picture.tobytes(), np.load("out.npy").tobytes(), table))
    assert len(set(results)) == 1


def test_the_label_map_is_tiled_and_keeps_the_georeferencing(cli, photo):
    tifffile.imwrite("in.tif", photo, extratags=GEO_TAGS)
    assert cli("segment", "--tile", "in.tif", *GRIDSHIFT, "--labels", "out.tif").status == 0
    with tifffile.TiffFile("out.tif") as file:
        page = file.pages.first
        assert (page.is_tiled, page.dtype, page.tags["GDAL_NODATA"].value) == (True, "u2", "0")
        assert all(page.tags[code].value == value for code, _, _, value in GEO_TAGS)


def test_more_labels_than_16_bits_hold(cli):
    np.save("in.npy", np.arange(300.0 * 300).reshape(300, 300) * 3)
    arguments = "segment", "in.npy", *GRIDSHIFT, "--units", "range", "-h", 1, "--tile", 100
    assert cli(*arguments, "--labels", "out.tif").status == 0
    assert len(np.unique(tifffile.imread("out.tif"))) == 90_000


@pytest.fixture
def all_large(monkeypatch):
    monkeypatch.setattr(_segment, "LARGE_PIXELS", 100)
    monkeypatch.setattr(_images, "LARGE_PIXELS", 100)
    monkeypatch.setattr(_segment, "DEFAULT_TILE", 128)


@pytest.mark.parametrize("mask_name", ["mask.png", "mask.tif"])
def test_tiling_starts_by_itself_and_follows_a_mask(cli, photo, all_large, mask_name):
    tifffile.imwrite("in.tif", photo, tile=(32, 32))
    Image.fromarray(mask := np.tri(*photo.shape[:2], dtype=bool)).save(mask_name)
    arguments = "segment", "in.tif", "--mask", mask_name, "--labels", "out.npy", "--json"
    for algo in "gridshift", "regions":
        assert bool(cli(*arguments, "--algo", algo).records[0]["tiles"]) == (algo == "gridshift")
        expected = segshift.segment(photo, algo=algo, mask=mask)
        assert np.array_equal(np.load("out.npy"), expected.labels)
    tifffile.imwrite("in.tif", photo[1:])
    assert "but the mask is" in cli(*arguments, *GRIDSHIFT).err


@pytest.mark.parametrize("how", [GRIDSHIFT, (*GRIDSHIFT, "--connected"), ("--segment-area", 99)])
def test_a_raster_with_no_usable_pixel(cli, how):
    np.save("in.npy", np.full((40, 50), np.nan))
    outputs = "--labels", "out.tif", "-o", "out.png", "--table", "out.csv"
    assert "every pixel" in cli("segment", "in.npy", *how, "--tile", 16, *outputs).err
    assert not tifffile.imread("out.tif").any()


def test_the_image_is_never_held_whole(cli, coffee):
    image = np.tile(coffee, (12, 3, 1))
    tifffile.imwrite("small.tif", coffee)
    tifffile.imwrite("in.tif", image)
    arguments = "segment", "in.tif", *GRIDSHIFT, "--tile", 200, "--jobs", 2, "--labels", "out.tif"
    cli("segment", "small.tif", *arguments[2:])  # imports and compiles
    tracemalloc.start()
    try:
        assert cli(*arguments).status == 0
        assert tracemalloc.get_traced_memory()[1] < image.nbytes / 3
    finally:
        tracemalloc.stop()


def write_empty_giant(side):
    tiles = (None if n else np.ones((1, 1, 3), np.uint8) for n in range((side // 512) ** 2))
    tifffile.imwrite("giant.tif", tiles, shape=(side, side, 3), dtype="u1", tile=(512, 512))


@pytest.mark.parametrize(
    ("arguments", "way_out"),
    [
        ("--labels out.tif", "Give --segment-area"),
        ("--algo meanshift --labels out.tif", "Use --algo gridshift"),
        ("--algo gridshift -h auto --labels out.tif", "Leave that out"),
        ("--algo gridshift", "Name a .tif with -o"),
        ("--algo gridshift --labels out.png", "Name a .tif with --labels"),
        ("--algo gridshift --labels out.tif --max-pixels 1000", "raise --max-pixels"),
    ],
)
def test_what_cannot_be_tiled_is_refused_with_the_way_out(cli, arguments, way_out):
    write_empty_giant(40_960)
    outcome = cli("segment", "giant.tif", *arguments.split())
    assert outcome.status == 1
    assert way_out in outcome.err


def test_regions_is_refused_below_the_limit_if_memory_is_short(cli, monkeypatch):
    write_empty_giant(16_384)
    monkeypatch.setattr(_segment, "memory_limit", lambda: 2e9)
    assert "Give --segment-area" in cli("segment", "giant.tif").err


@pytest.mark.parametrize("others", [[], ["--segments", 900], [*GRIDSHIFT, "-h", "auto"]])
def test_tile_with_an_option_that_needs_the_whole_image_is_wrong_usage(cli, others):
    outcome = cli("segment", "in.tif", "--tile", 64, *others)
    assert (outcome.status, "needs the whole image" in outcome.err) == (2, True)


def test_other_formats_are_read_whole_with_a_note(cli, photo):
    Image.fromarray(photo).save("in.png")
    outcome = cli("segment", "in.png", *GRIDSHIFT, "--tile", 64)
    assert (outcome.status, "read whole" in outcome.err) == (0, True)


def test_a_damaged_tile_leaves_the_earlier_file(cli, photo):
    tifffile.imwrite("in.tif", photo, tile=(32, 32), compression="zlib")
    Path("in.tif").write_bytes(Path("in.tif").read_bytes()[:-300] + bytes(300))
    Path("out.tif").write_text("earlier")
    outcome = cli("segment", "in.tif", *GRIDSHIFT, "--tile", 64, "--labels", "out.tif")
    assert (outcome.status, "damaged" in outcome.err) == (1, True)
    assert Path("out.tif").read_text() == "earlier"


@pytest.mark.parametrize("way", [[], ["--tile"]])
@pytest.mark.parametrize(
    ("array", "cut", "cause"),
    [
        (np.zeros((3, 50, 60)), None, "channels last"),
        (np.zeros(5), None, "(height, width)"),
        (np.array([[{}]]), None, "real numbers"),
        (np.zeros((50, 60)), -1, "cut short"),
        (np.zeros((50, 60)), 20, "not a readable .npy"),
    ],
)
def test_an_array_that_is_no_image_is_named_so(cli, way, array, cut, cause):
    np.save("in.npy", array)
    Path("in.npy").write_bytes(Path("in.npy").read_bytes()[:cut])
    outcome = cli("segment", "in.npy", *GRIDSHIFT, *way)
    assert (outcome.status, cause in outcome.err) == (1, True)
