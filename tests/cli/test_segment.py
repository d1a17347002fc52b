import csv
import shutil
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import tifffile
from helpers import SAMPLES
from PIL import Image
from skimage.measure import regionprops

import segshift

COFFEE = SAMPLES / "coffee.png"
GRIDSHIFT = "--algo", "gridshift"


def halves(path):
    """Writes an image whose larger, left part is red and whose right part is blue."""
    image = np.full((20, 30, 3), (200, 0, 0), np.uint8)
    image[:, 20:] = 0, 0, 200
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Image.fromarray(image).save(path)
    return image


def written(folder="."):
    return sorted(path.as_posix() for path in Path(folder).rglob("*") if path.is_file())


def test_by_default_the_mean_colours_go_into_the_current_folder(cli, coffee):
    outcome = cli("segment", COFFEE, *GRIDSHIFT, "-h", 0.2)
    result = segshift.segment(coffee, algo="gridshift", bandwidth=0.2)
    assert outcome.status == 0
    assert f"{len(result.counts)} segments" in outcome.out
    assert "coffee_segments.png" in outcome.out
    expected = result.colors[result.labels - 1]
    np.testing.assert_allclose(Image.open("coffee_segments.png"), expected, atol=0.501)


@pytest.mark.parametrize(
    ("name", "read"),
    [
        ("a.png", Image.open),
        ("a.tif", tifffile.imread),
        ("a.npy", np.load),
        ("a.mat", lambda name: scipy.io.loadmat(name)["segs"][0, 0]),
    ],
)
def test_label_maps_hold_the_labels(cli, coffee, name, read):
    (record,) = cli("segment", COFFEE, "--labels", name, "--json").records
    labels = segshift.segment(coffee).labels
    np.testing.assert_array_equal(read(name), labels)
    assert (record["input"], record["segments"]) == (str(COFFEE), labels.max())
    assert written() == [name]


def test_the_table_agrees_with_regionprops(cli, coffee):
    cli("segment", COFFEE, *GRIDSHIFT, "--table", "a.csv", "--labels", "a.npy")
    header, *rows = csv.reader(Path("a.csv").read_text().splitlines())
    assert ",".join(header) == (
        "label,area,mean_r,mean_g,mean_b,centroid_x,centroid_y,x,y,w,h,perimeter,"
        "equivalent_diameter,axis_major_length,axis_minor_length,orientation,touches_border,"
        "eccentricity,solidity,feret_diameter_max,"
        "min_1,max_1,sum_1,mean_1,min_2,max_2,sum_2,mean_2,min_3,max_3,sum_3,mean_3"
    )
    for row, region in zip(rows, regionprops(np.load("a.npy"), coffee), strict=True):
        top, left, bottom, right = region.bbox
        expected = [region.label, region.area, *region.intensity_mean, *region.centroid[::-1]]
        expected += [left, top, right - left, bottom - top]
        expected += [region.perimeter, region.equivalent_diameter_area, region.axis_major_length]
        assert list(map(float, row[:14])) == pytest.approx(expected, rel=1e-6)


def test_segments_min_size_and_connected_reach_the_algorithms(cli, coffee):
    outcome = cli("segment", COFFEE, "--segments", 1, "--json")
    assert (outcome.records[0]["algo"], outcome.records[0]["segments"]) == ("regions", 1)
    assert "Warning" not in outcome.err
    cli("segment", COFFEE, *GRIDSHIFT, "--connected", "--min-size", 50, "--labels", "a.npy")
    expected = segshift.segment(coffee, algo="gridshift", connected=True, min_size=50)
    np.testing.assert_array_equal(np.load("a.npy"), expected.labels)


def test_styles(cli):
    image = halves("a.png")
    cli("segment", "a.png", "-o", "lines.png", "--style", "boundaries")
    changed = np.any(np.array(Image.open("lines.png")) != image, axis=2)
    assert changed[:, 19].all()
    assert changed.sum() == 20
    cli("segment", "a.png", "-o", "false.png", "--style", "labels")
    assert sorted(count for count, _ in Image.open("false.png").getcolors()) == [200, 400]


def test_transparent_and_masked_pixels_get_label_0(cli):
    alpha, mask = np.full((2, 20, 30), 255, np.uint8)
    alpha[:3] = mask[:, :4] = 0
    Image.fromarray(np.dstack([halves("a.png"), alpha])).save("a.png")
    Image.fromarray(mask).save("mask.png")
    cli("segment", "a.png", "--mask", "mask.png", "--labels", "a.npy", "-o", "b.png")
    np.testing.assert_array_equal(np.load("a.npy") > 0, alpha & mask > 0)
    np.testing.assert_array_equal(np.array(Image.open("b.png"))[..., 3], alpha & mask)


def test_one_segment_gets_a_warning_with_a_remedy(cli):
    outcome = cli("segment", COFFEE, *GRIDSHIFT, "-h", 3)
    assert outcome.status == 0
    assert "one segment" in outcome.err
    assert "-h 1.5" in outcome.err


def test_a_folder_is_mirrored_past_collisions_and_bad_files(cli):
    for name in "in/a.png", "in/a.bmp", "in/deep/b.v2.bmp":
        halves(name)
    Path("in/bad.jpg").write_text("not a picture")
    Path("in/notes.txt").write_text("stray")
    outcome = cli("segment", "in", "--labels", "out", "--json")
    assert outcome.status == 1
    assert written("out") == ["out/a.bmp.png", "out/a.png.png", "out/deep/b.v2.png"]
    assert [record.get("segments") for record in outcome.records] == [2, 2, None, 2]
    assert "bad.jpg: It is not an image" in outcome.err


def test_equal_names_in_two_folders_are_kept_apart(cli):
    halves("x/a.png"), halves("y/a.png")
    cli("segment", "x/a.png", "y/a.png", "--labels", "out", "--label-format", "npy")
    assert written("out") == ["out/x/a.npy", "out/y/a.npy"]


def test_results_inside_the_input_folder_are_not_read_again(cli):
    halves("in/a.png")
    for _ in range(2):
        assert cli("segment", "in", "-o", "in/out").status == 0
    assert written() == ["in/a.png", "in/out/a.png"]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["-h"], "-h is the bandwidth"),
        (["-h", "--json"], "-h is the bandwidth"),
        (["-h", "-1"], "--bandwidth must be a finite number above 0"),
        (["-h", "nan"], "--bandwidth must be"),
        ([*GRIDSHIFT, "--spatial-bandwidth", "5"], "--spatial-bandwidth needs --features"),
        (["--style", "neon"], "--style must be one of"),
        (["--style", "mean", "--labels", "b.png"], "--style is for the picture"),
        (["-o", "a.png"], "is an input"),
        (["-o", "b.png", "--labels", "b.png"], "Two results"),
        (["-o", "a.png/b.png"], "not a writable folder"),
        (["--labels", "b.jpg"], "must end in"),
        (["a.png", "-o", "b.png"], "names a folder"),
    ],
)
def test_wrong_usage_exits_2_and_writes_nothing(cli, arguments, cause):
    image = halves("a.png")
    outcome = cli("segment", "a.png", *arguments)
    assert (outcome.status, outcome.out) == (2, "")
    assert cause in outcome.err
    assert written() == ["a.png"]
    np.testing.assert_array_equal(Image.open("a.png"), image)


def test_missing_and_empty_inputs_exit_1(cli):
    Path("empty.png").touch()
    Path("folder").mkdir()
    outcome = cli("segment", "gone\x1b[2J.png", "empty.png", "folder")
    assert outcome.status == 1
    for cause in r"gone\x1b[2J.png: No such file", "file is empty", "folder has no images":
        assert cause in outcome.err


@pytest.mark.parametrize("algo", ["regions", "gridshift"])
def test_every_ordinary_image_is_segmented(cli, data, algo):
    shutil.copytree(data / "images/misc", "in")
    outcome = cli("segment", "in", "--algo", algo, "--json")
    assert outcome.status == 0, outcome.err
    assert len(outcome.records) == len(written("in")) == len(written("in_segments"))
