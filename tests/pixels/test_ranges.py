"""A few extreme values set the scale neither of results nor of pictures."""

from pathlib import Path

import dask.array as da
import numpy as np
import pytest
import tifffile
from PIL import Image
from specimens import agreement, drifting_cell, fields, nuclei, with_hot_pixels

import segshift
from segshift.pixels._ranges import Stretch, sample_pixels, useful_range

LEVELS = 0.1, 0.5, 0.8, 0.65, 0.25, 0.4
COLOURS = [(300, 900, 200), (200, 500, 500), (900, 200, 1300)]
COLOURS += [(500, 900, 1100), (900, 800, 400), (250, 400, 1200)]


def clouded():
    image, truth = fields(COLOURS, 15)
    image[10:40, 75:115], truth[10:40, 75:115] = image[10:40, 75:115] + 11000, 6
    return image.astype(np.uint16), truth


def bordered(value):
    image, truth = fields(LEVELS, 0.01)
    image[:, :20], truth[:, :20] = value, 6
    return image.astype(np.float32), truth


SPOILED = {
    "hot pixels": (with_hot_pixels(nuclei()[0]), nuclei()[1]),
    "dead pixels": (with_hot_pixels(nuclei()[0] + 30000, value=0), nuclei()[1]),
    "an offset": (nuclei()[0] + 1e9, nuclei()[1]),
    "a cloud": clouded(),
    "a border": bordered(-9999),
    "the last float": bordered(np.finfo(np.float32).min),
}


@pytest.mark.parametrize("name", SPOILED)
def test_the_parts_are_found(name):
    image, truth = SPOILED[name]
    labels = segshift.segment(image).labels
    assert labels.max() == truth.max() + 1
    assert agreement(labels, truth) > 0.99
    seeker = segshift.segment(image, algo="gridshift", connected=True).labels
    assert agreement(seeker, truth) > 0.99


@pytest.mark.parametrize("name", ["hot pixels", "a cloud", "a border"])
def test_tiles_and_dask_arrays_give_the_whole_images_result(cli, name):
    tifffile.imwrite("a.tif", image := SPOILED[name][0], tile=(32, 32))
    for stem, tiling in ("whole", []), ("tiled", ["--tile", 64]):
        outputs = "--labels", f"{stem}.npy", "-o", f"{stem}.tif"
        assert cli("segment", "a.tif", "--algo", "gridshift", *outputs, *tiling).status == 0
    np.testing.assert_array_equal(np.load("tiled.npy"), np.load("whole.npy"))
    np.testing.assert_array_equal(tifffile.imread("tiled.tif"), tifffile.imread("whole.tif"))
    lazy = segshift.segment(da.from_array(image, (50, 70, 3)[: image.ndim]), algo="gridshift")
    np.testing.assert_array_equal(np.asarray(lazy.labels), np.load("whole.npy"))


@pytest.mark.parametrize("style", ["mean", "boundaries", "labels"])
@pytest.mark.parametrize("name", ["hot pixels", "dead pixels", "an offset"])
def test_nuclei_are_plain_to_see(cli, name, style):
    image, truth = SPOILED[name]
    np.save("a.npy", image)
    assert cli("segment", "a.npy", "--style", style, "-o", "b.png").status == 0
    picture = np.array(Image.open("b.png"), float)
    assert np.abs(picture[32, 32] - np.median(picture[truth == 0], axis=0)).max() > 60


def test_tables_keep_the_datas_own_units(cli):
    np.save("a.npy", SPOILED["an offset"][0])
    cli("segment", "a.npy", "--table", "t.csv")
    means = np.loadtxt("t.csv", delimiter=",", skiprows=1)[:, 2]
    np.testing.assert_allclose(means - 1e9, [100] + [300] * 9, atol=8)


def test_ordinary_images_keep_all_their_values(coffee):
    sparse = np.random.default_rng(0).normal(100, 5, (256, 256, 1))
    sparse[100:112, 100:112] += 3000  # one bright cell is the content, not a fault
    for image in coffee * 257.0, (coffee / 255.0) ** 2.2, nuclei()[0][..., None], sparse:
        sample = sample_pixels(image, None)
        assert not useful_range(sample).leaves_out_any_of(sample)
    assert Stretch.of(coffee // 8).to_rgb8(coffee // 8).max() < 32


def test_a_sentinel_gets_a_note_and_is_ignored_when_named(cli):
    tifffile.imwrite("a.tif", bordered(-9999)[0])
    for tiling in [], ["--algo", "gridshift", "--tile", 64, "-o", "b.tif"]:
        assert "--nodata -9999" in cli("segment", "a.tif", *tiling).err
        named = cli("segment", "a.tif", "--nodata", -9999, "-h", 0.15, "--json", *tiling)
        assert (named.records[0]["segments"], named.err) == (6, "")
    assert not segshift.segment(bordered(-9999)[0], nodata=-9999).labels[:, :20].any()


@pytest.mark.parametrize("algo", ["fused", "gridshift"])
def test_a_tracker_sees_past_an_offset_and_hot_pixels(algo):
    frames = drifting_cell()
    frames[:, 5, 80] = 65535
    tracker = segshift.Tracker(frames[0], (12, 26, 17, 21), algo=algo)
    steps = [tracker.update(frame) for frame in frames[1:]]
    assert not any(step.lost for step in steps)
    assert steps[-1].box[0] == pytest.approx(34, abs=2)


def test_a_bandwidth_is_selected_as_without_hot_pixels(cli):
    np.save("hot.npy", SPOILED["hot pixels"][0])
    outcome = cli("segment", "hot.npy", "--algo", "gridshift", "-h", "auto", "--labels", "l.npy")
    assert outcome.status == 0
    assert agreement(np.load(Path("l.npy")), np.minimum(nuclei()[1], 1)) > 0.99
