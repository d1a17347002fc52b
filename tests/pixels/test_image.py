"""Which values of a file or an array are its bands, its pages and its gaps."""

from pathlib import Path

import dask.array as da
import numpy as np
import pytest
import tifffile
from helpers import blobs
from specimens import agreement, fields, nuclei

import segshift
from segshift.io._decoding import ReadOptions
from segshift.io._images import load_image

UNLIKE = [(500, 900, 400, 0.1), (500, 900, 400, 0.8), (1500, 300, 900, 0.1), (1500, 300, 900, 0.8)]
STACK = np.arange(2 * 3 * 4 * 40 * 48, dtype=np.uint16).reshape(2, 3, 4, 40, 48)  # TZCYX


@pytest.mark.parametrize(
    "options",
    [{"imagej": True}, {"imagej": True, "truncate": True}, {"ome": True, "compression": "zlib"}],
)
def test_channels_are_bands_and_time_and_depth_are_pages(tmp_path, options):
    path = tmp_path / "a.tif"
    tifffile.imwrite(path, STACK, photometric="minisblack", metadata={"axes": "TZCYX"}, **options)
    picture = load_image(path, ReadOptions(page=5))
    assert picture.pages == 6
    np.testing.assert_array_equal(picture.pixels, np.moveaxis(STACK[1, 1], 0, 2))
    assert "6 pages" in load_image(path).notes[0]


def test_each_channels_nuclei_are_found(cli):
    counts, truth = nuclei()
    channels = [np.where(truth % 3 == one, counts, nuclei(seed=1)[0] % 16 + 92) for one in range(3)]
    tifffile.imwrite("a.tif", np.array(channels), imagej=True, metadata={"axes": "CYX"})
    assert cli("segment", "a.tif", "--json").records[0]["segments"] == 10


@pytest.mark.parametrize("name", ["a.tif", "a.npy"])
def test_guessed_axes_get_a_note_and_a_page_settles_them(cli, name):
    stack = np.random.default_rng(0).integers(0, 255, (100, 40, 24 + 12 * (name == "a.npy")), "u1")
    np.save("a.npy", stack)
    tifffile.imwrite("a.tif", stack, photometric="minisblack")
    assert "ambiguous" in cli("segment", name, "--algo", "gridshift").err
    np.testing.assert_array_equal(
        load_image(Path(name), ReadOptions(page=7)).pixels[..., 0], stack[6]
    )


def test_a_faint_band_gets_a_note_and_counts_when_standardized(cli):
    image, truth = fields(UNLIKE, (10, 10, 10, 0.01))
    np.save("a.npy", image.astype(np.float32))
    plain = cli("segment", "a.npy", "--json")
    assert "band 4 hardly counts" in plain.err
    assert "--standardize" in plain.err
    alike = cli("segment", "a.npy", "--standardize", "--json")
    assert (plain.records[0]["segments"], alike.records[0]["segments"], alike.err) == (2, 4, "")
    for given in image, da.from_array(image, (50, 70, 2)):
        found = segshift.segment(given, algo="gridshift", standardize=True)
        assert agreement(np.asarray(found.labels), truth) > 0.99


def test_an_alpha_band_that_looks_like_data_gets_a_note(cli):
    image = fields(
        [(60, 90, 50, 40), (60, 90, 50, 200), (120, 160, 110, 40), (120, 160, 110, 200)], 2
    )
    tifffile.imwrite("a.tif", image[0].astype(np.uint8), photometric="rgb", extrasamples=[2])
    assert "--bands 1,2,3,4" in cli("segment", "a.tif").err
    assert cli("segment", "a.tif", "--bands", "1,2,3,4", "--json").records[0]["segments"] == 4


@pytest.mark.parametrize("tiling", [[], ["--tile", 64]])
def test_chosen_bands_keep_their_numbers_in_the_table(cli, tiling):
    np.save("a.npy", fields(UNLIKE, 0)[0])
    cli("segment", "a.npy", "--algo", "gridshift", "--bands", "3,1", "--table", "t.csv", *tiling)
    header, *rows = (line.split(",")[2:4] for line in Path("t.csv").read_text().splitlines())
    assert (header, sorted(rows)) == (["mean_3", "mean_1"], [["400", "500"], ["900", "1500"]])


@pytest.mark.parametrize(
    ("bands", "status", "cause"),
    [("5", 1, "the last is 4"), ("0", 2, "--bands"), ("1,1", 2, "each once"), ("r", 2, "4,3,2")],
)
def test_bad_bands_are_named(cli, bands, status, cause):
    np.save("a.npy", fields(UNLIKE, 0)[0])
    outcome = cli("segment", "a.npy", "--bands", bands)
    assert outcome.status == status
    assert cause in outcome.err


@pytest.mark.parametrize("algo", ["regions", "gridshift"])
def test_a_masked_arrays_mask_is_honoured(coffee, algo):
    image, shown = coffee[:90, :120], np.ones((90, 120), bool)
    shown[:30, :50] = False
    masked = np.ma.masked_array(image, np.dstack([~shown, shown & False, shown & False]))
    expected = segshift.segment(image, algo=algo, mask=shown).labels
    for given in masked, da.from_array(masked, (40, 50, 3)):
        found = segshift.segment(given, algo=algo).labels
        np.testing.assert_array_equal(np.asarray(found), expected)


def test_masked_points_have_no_say():
    points = blobs()[0]
    more = np.ma.masked_greater(np.vstack([points, np.full((50, 2), 1e6)]), 1e5)
    expected = segshift.cluster(points, bandwidth=2).modes
    for given in more, da.from_array(more, (60, 2)):
        np.testing.assert_allclose(segshift.cluster(given, bandwidth=2).modes, expected)
