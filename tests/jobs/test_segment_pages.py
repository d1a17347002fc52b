"""`segment` with `--page all` and `--volume`."""

from pathlib import Path

import numpy as np
import pytest
import tifffile
from helpers import SAMPLES, balls, rows_of
from PIL import Image

import segshift

GRIDSHIFT = "--algo", "gridshift"


@pytest.fixture(scope="module")
def pages(coffee):
    return np.array([coffee[100 * n : 100 * n + 90, 200:330] for n in range(3)])


def save_npy(path, pages):
    with path.open("wb") as file:
        np.save(file, pages)


def save_png(path, pages):
    first, *others = map(Image.fromarray, pages)
    first.save(path, "PNG", save_all=True, append_images=others)


def save_tiff(path, pages):
    tifffile.imwrite(path, pages, photometric="rgb")


@pytest.mark.parametrize("save", [save_tiff, save_npy, save_png])
@pytest.mark.parametrize("algo", ["regions", "gridshift", "objects"])
def test_each_page_is_segmented_as_by_itself(cli, pages, save, algo):
    save(Path("in.dat"), pages)
    outputs = "--labels", "out.tif", "--table", "out.csv", "-o", "picture.tif", "--json"
    (record,) = cli("segment", "in.dat", "--page", "all", "--algo", algo, *outputs).records
    results = [segshift.segment(page, algo=algo) for page in pages]
    assert np.array_equal(tifffile.imread("out.tif"), [one.labels for one in results])
    assert np.array_equal(tifffile.imread("picture.tif"), [one.picture() for one in results])
    rows = rows_of("out.csv")
    names = list(results[0].table())
    names.insert(names.index("touches_border") + 1, "page")
    assert list(rows[0]) == names
    expected = [(n, area) for n, one in enumerate(results, 1) for area in one.counts]
    assert [(int(row["page"]), int(row["area"])) for row in rows] == expected
    assert (record["pages"], record["segments"]) == (3, len(rows))


def test_a_batch_of_stacks_and_single_images(cli, pages):
    Path("in").mkdir()
    save_tiff("in/a.tif", pages)
    Image.fromarray(pages[0]).save("in/b.jpg")
    outputs = "--labels", "out", "--table", "all.csv"
    assert cli("segment", "in", "--page", "all", *GRIDSHIFT, *outputs).status == 0
    assert [tifffile.imread(f"out/{name}.tif").size for name in "ab"] == [3 * 90 * 130, 90 * 130]
    assert ",touches_border,input,page," in Path("all.csv").read_text()


STATED = {
    "ImageJ": {
        "imagej": True,
        "resolution": (2, 2),
        "metadata": {"axes": "ZYX", "spacing": 1.5, "unit": "micron"},
    },
    "OME": {
        "ome": True,
        "metadata": {"axes": "ZYX", "PhysicalSizeZ": 1500, "PhysicalSizeZUnit": "nm"}
        | {"PhysicalSizeX": 0.5, "PhysicalSizeY": 0.5},
    },
}


@pytest.mark.parametrize("kind", STATED)
def test_a_volume_has_its_files_spacing_and_hands_it_on(cli, kind):
    image = balls()[0][::3]
    tifffile.imwrite("in.tif", image, **STATED[kind])
    outputs = "--labels", "out.tif", "--table", "out.csv"
    assert "18 objects" in cli("segment", "in.tif", "--volume", "--algo", "objects", *outputs).out
    expected = segshift.segment(image, algo="objects", volume=True, spacing=(3, 1, 1))
    with tifffile.TiffFile("out.tif") as file:
        assert np.array_equal(file.asarray(), expected.labels)
        about = file.imagej_metadata
        assert (about["spacing"], about["unit"]) == (pytest.approx(1.5), "um")
        assert (file.series[0].axes, file.pages.first.resolution) == ("ZYX", (2, 2))
    sizes = [float(row["volume_um3"]) for row in rows_of("out.csv")]
    np.testing.assert_allclose(sizes, 0.375 * expected.counts)


def test_spacing_can_be_given(cli):
    np.save("in.npy", image := balls()[0][::3, :, :30])
    options = "--volume", "--algo", "objects", "--spacing", "3,1,1"
    assert cli("segment", "in.npy", *options, "--labels", "out.npy").status == 0
    expected = segshift.segment(image, algo="objects", volume=True, spacing=(3, 1, 1))
    assert np.array_equal(np.load("out.npy"), expected.labels)


@pytest.mark.parametrize("way", [["--volume"], ["--page", "all"]])
def test_a_mask_has_one_page_or_all(cli, pages, way):
    save_tiff("in.tif", pages)
    masks = np.uint8([np.tri(90, 130, 20 * n) for n in range(3)])
    arguments = "segment", "in.tif", *way, *GRIDSHIFT, "--mask", "mask.tif", "--labels", "out.npy"
    for mask in masks[0], masks:
        tifffile.imwrite("mask.tif", mask, photometric="minisblack")
        assert cli(*arguments).status == 0
        assert ((np.load("out.npy") > 0) == mask).all()
    tifffile.imwrite("mask.tif", masks[:2], photometric="minisblack")
    assert "the mask has 2" in cli(*arguments).err


def test_more_labels_than_16_bits_hold(cli):
    np.save("in.npy", np.indices((3, 200, 200)).sum(axis=0) % 2 * 100)
    assert (
        cli(
            "segment", "in.npy", "--volume", *GRIDSHIFT, "--connected", "--labels", "out.tif"
        ).status
        == 0
    )
    assert len(np.unique(tifffile.imread("out.tif"))) == 120_000


def test_the_default_picture_is_a_stack(cli, pages):
    save_tiff("in.tif", pages)
    assert cli("segment", "in.tif", "--volume", *GRIDSHIFT).status == 0
    assert tifffile.imread("in_segments.tif").shape == pages.shape


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("--page some", "all or a whole number"),
        ("--page 0", "--page"),
        ("--page all --labels out.png", ".tif, .tiff, .npy"),
        ("--page all -o out.png", ".tif"),
        ("--page all --labels out/ --label-format mat", "tif or npy"),
        ("--page all --algo gridshift --tile", "one page"),
        ("--volume", "needs --algo objects"),
        ("--volume --algo objects --page 2", "all the pages"),
        ("--volume --algo objects --spacing 2", "Z,Y,X"),
        ("--volume --algo objects --spacing 2,0,1", "--spacing"),
        ("--spacing 2,1,1", "needs --volume"),
    ],
)
def test_wrong_usage(cli, arguments, cause):
    outcome = cli("segment", "in.tif", *arguments.split())
    assert (outcome.status, cause in outcome.err) == (2, True)


def test_what_is_no_stack_is_named_so(cli, pages):
    with tifffile.TiffWriter("sizes.tif") as file:
        file.write(pages[0]), file.write(pages[1, 1:])
    assert "Page 2 is 130x89" in cli("segment", "sizes.tif", "--page", "all").err
    tifffile.imwrite(
        "times.tif", np.ones((2, 3, 9, 9), "u1"), imagej=True, metadata={"axes": "TZYX"}
    )
    assert "several times" in cli("segment", "times.tif", "--volume", *GRIDSHIFT).err
    assert not list(Path().glob("*_segments*"))


@pytest.mark.parametrize("way", [[], ["--page", "all"]])
def test_a_video_is_pointed_to_its_commands(cli, way):
    outcome = cli("segment", SAMPLES / "clip.mp4", *way)
    assert outcome.status == 1
    assert "segshift track" in outcome.err
    assert "segshift keyframes" in outcome.err
