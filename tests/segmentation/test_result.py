"""From Python, a user gets what the commands write."""

import copy
import dataclasses
import pickle
from pathlib import Path

import dask.array as da
import numpy as np
import pytest
import tifffile
from helpers import SAMPLES
from PIL import Image
from specimens import fields, nuclei, with_hot_pixels

import segshift
from segshift.pixels._image import PixelSize, Placement

STYLES = "mean", "boundaries", "labels"


@pytest.fixture
def files(cli, coffee):
    Image.fromarray(coffee[:90, :120]).save("photo.png")
    Image.fromarray(np.dstack([coffee[:90, :120], np.tri(90, 120, 40, np.uint8) * 255])).save(
        "cut.png"
    )
    tifffile.imwrite("deep.tif", with_hot_pixels(nuclei()[0]))
    bands = fields(
        [(5, 9, 400, 0.1), (5, 9, 400, 0.8), (15, 3, 900, 0.1), (15, 3, 900, 0.8)], 0.01
    )[0]
    bands[:20] = -9999
    np.save("bands.npy", bands)


@pytest.mark.parametrize("algo", ["regions", "gridshift"])
@pytest.mark.parametrize(
    ("name", "flags", "reading"),
    [
        ("photo.png", "", {}),
        ("cut.png", "", {}),
        ("deep.tif", "", {}),
        (
            "bands.npy",
            "--bands 4,3 --nodata -9999 --standardize",
            {"bands": [4, 3], "nodata": -9999},
        ),
    ],
)
def test_labels_tables_and_pictures_are_the_commands(cli, files, algo, name, flags, reading):
    image = segshift.read_image(name, **reading)
    result = segshift.segment(image, algo=algo, standardize=bool(reading))
    for style in STYLES:
        outputs = "--labels", "l.npy", "--table", "t.csv", "-o", "p.png", "--style", style
        assert cli("segment", name, "--algo", algo, *flags.split(), *outputs).status == 0
        np.testing.assert_array_equal(result.picture(style), np.array(Image.open("p.png"))[..., :3])
    np.testing.assert_array_equal(result.labels, np.load("l.npy"))
    written = np.genfromtxt("t.csv", delimiter=",", names=True)
    names = written.dtype.names
    if reading:  # the command measures all of the file's bands, and Python those that it was given
        chosen = "min_4", "max_4", "sum_4", "min_3", "max_3", "sum_3"
        names = names[: names.index("min_1")] + chosen
    assert tuple(result.table()) == names
    for column, values in result.table().items():
        np.testing.assert_allclose(values, written[column], rtol=1e-6)


def test_an_image_brings_its_mask_notes_and_band_numbers_everywhere(files):
    image = segshift.read_image(Path("cut.png"))
    expected = segshift.segment(image.pixels, mask=image.mask)
    assert not expected.labels[0, -1]
    cut = segshift.hierarchy(image).cut()
    np.testing.assert_array_equal(cut.picture("boundaries"), expected.picture("boundaries"))
    choices = [
        segshift.select_bandwidth(image, steps=4),
        segshift.select_bandwidth(image.pixels, mask=image.mask, steps=4),
    ]
    np.testing.assert_array_equal(*(one.scores for one in choices))
    assert segshift.read_image("photo.png").mask is None
    assert "-9999" in segshift.read_image("bands.npy").notes[0]
    chosen = segshift.read_image("bands.npy", bands=[4, 3])
    assert "mean_3" in segshift.segment(chosen, bands=[2]).table()


def test_lazy_and_pickled_results_can_be_drawn(coffee):
    plain = segshift.segment(coffee, algo="gridshift")
    lazy = segshift.segment(da.from_array(coffee, (200, 200, 3)), algo="gridshift")
    for result in lazy, pickle.loads(pickle.dumps(plain)):
        np.testing.assert_array_equal(result.picture("boundaries"), plain.picture("boundaries"))
        np.testing.assert_allclose(result.table()["centroid_x"], plain.table()["centroid_x"])
    with pytest.raises(segshift.OptionError, match="boundaries"):
        plain.picture("outlines")


@pytest.mark.parametrize("algo", ["regions", "objects", "gridshift"])
def test_a_copy_of_a_result_has_its_pictures_table_and_shapes(algo):
    place = Placement(np.array([[2.0, 0, 500], [0, -2, 900]]), "EPSG:32633")
    coins = segshift.read_image(SAMPLES / "coins.png")
    image = dataclasses.replace(coins, pixel_size=PixelSize(2, 2, "um"), placement=place)
    result = segshift.segment(image, algo=algo)
    fields = dataclasses.asdict(result)
    assert [*fields][:6] == ["labels", "colors", "counts", "bandwidth", "diameter", "source"]
    for other in dataclasses.replace(result), segshift.Segmentation(**fields), copy.copy(result):
        for style in None, "mean", "boundaries", "labels":
            np.testing.assert_array_equal(other.picture(style), result.picture(style))
        np.testing.assert_array_equal(other.table()["area_um2"], 4 * result.counts)
        assert other.shapes() == result.shapes()
    bare = segshift.Segmentation(result.labels, result.colors, result.counts, result.bandwidth)
    assert (bare.picture("boundaries") != result.picture("boundaries")).any()
    assert "area_um2" not in bare.table()


def test_an_image_without_a_usable_pixel_has_no_rows_and_a_black_picture():
    result = segshift.segment(np.full((4, 5), np.nan))
    assert not len(result.table()["area"])
    assert not any(result.picture(style).any() for style in STYLES)


def test_frames_give_the_commands_boxes(cli):
    clip = SAMPLES / "clip.mp4"
    cli("track", clip, "--bbox", "120,80,40,60", "--start", 2, "--end", 6, "--boxes", "b.csv")
    frames = segshift.read_frames(str(clip), start=2)
    tracker = segshift.Tracker(next(frames), (120, 80, 40, 60))
    for row in np.loadtxt("b.csv", delimiter=",", skiprows=2, usecols=(0, 1, 3, 4, 5, 6)):
        frame = next(frames)
        found = frame.number, frame.time, *tracker.update(frame).box
        np.testing.assert_allclose(found, row, atol=0.006)


@pytest.mark.parametrize("read", [segshift.read_image, segshift.read_frames])
def test_a_reader_fails_at_once(tmp_path, read):
    (tmp_path / "a.txt").write_text("words")
    with pytest.raises(segshift.InputError):
        read(tmp_path / "a.txt")
    with pytest.raises(FileNotFoundError):
        read(tmp_path / "none.png")
    with pytest.raises(segshift.OptionError, match="max_pixels"):
        read(SAMPLES / "coffee.png", max_pixels=0)
