"""`count` and `measure`, from files to tables, sheets and ROIs."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import roifile
import shapely
import tifffile
from crowds import CELLS, label_map
from PIL import Image
from scipy.ndimage import gaussian_filter

import segshift
from segshift.shapes._reading import filled, read_drawings

OLD_COLUMNS = (
    "label area mean_1 centroid_x centroid_y x y w h perimeter equivalent_diameter "
    "axis_major_length axis_minor_length orientation touches_border area_um2 input confidence"
).split()


def stained(count):
    """Nuclei in the first channel, and in the second 1000 times each one's number."""
    labels = label_map(dict([*CELLS.items()][:count]))
    noise = np.random.default_rng(count).normal(300, 20, labels.shape)
    marker = 1000 * label_map({own: (x, y, 16) for own, (x, y, _) in CELLS.items()})
    return np.array([gaussian_filter(3000.0 * (labels > 0), 1) + noise, marker], np.uint16), labels


def write_well(path, planes, axes="CYX", **more):
    about = {"axes": axes, "PhysicalSizeX": 0.5, "PhysicalSizeY": 0.5, **more}
    tifffile.imwrite(
        path,
        planes,
        ome=True,
        photometric="minisblack",
        metadata=about | {"Channel": {"Name": ["DAPI", "=GFP"]}},
    )


@pytest.fixture
def plate(cli):
    Path("plate").mkdir()
    for name, count in ("a", 4), ("b", 0), ("c", 2):
        write_well(f"plate/{name}.tif", stained(count)[0])


def test_one_stain_is_counted_and_the_other_measured(cli, plate):
    outputs = "--counts n.csv --table t.csv --contact-sheet s.png --json".split()
    outcome = cli("count", "plate", "--bands", 1, *outputs)
    assert [one["count"] for one in outcome.records] == [4, 0, 2]
    counts, table = pd.read_csv("n.csv"), pd.read_csv("t.csv")
    assert counts.iloc[:, :2].to_numpy().tolist() == [
        [f"plate/{n}.tif", c] for n, c in zip("abc", (4, 0, 2), strict=True)
    ]
    assert counts["median_area_um2"][0] == table["area"][:4].median() / 4
    assert counts["doubtful_share"].fillna(-1).tolist() == [0, -1, 0]
    assert [*table][: len(OLD_COLUMNS)] == OLD_COLUMNS
    assert (
        sorted(table["mean_=GFP"]) == sorted(table["min_2"]) == [1000, 1000, 2000, 2000, 3000, 4000]
    )
    assert (table["sum_2"] == table["area"] * table["max_2"]).all()
    assert (table["mean_DAPI"] == table["mean_1"]).all()
    sheet = np.array(Image.open("s.png")).astype(int)
    has_outlines = [
        np.ptp(sheet[40:200, left : left + 170], axis=2).max() > 60 for left in (15, 267, 519)
    ]
    assert has_outlines == [False, True, True]  # the empty well is the least sure
    cli("segment", "plate", "--algo", "objects", "--bands", 1, "--table", "same.csv")
    assert Path("same.csv").read_text() == Path("t.csv").read_text()


def test_tiles_pages_and_volumes_measure_all_bands_too(cli, plate):
    def table(*arguments):
        assert (
            cli(
                "count",
                *arguments,
                "--bands",
                1,
                "--table",
                "t.csv",
                "--counts",
                "n.csv",
                "--contact-sheet",
                "s.jpg",
            ).status
            == 0
        )
        return pd.read_csv("t.csv")

    pd.testing.assert_frame_equal(table("plate/a.tif", "--tile", 32), table("plate/a.tif"))
    write_well("t.tif", np.array([stained(one)[0] for one in (1, 0, 2)]), "TCYX")
    assert sorted(table("t.tif", "--page", "all")["max_2"]) == [1000, 1000, 2000]
    assert pd.read_csv("n.csv")[["page", "count"]].to_numpy().tolist() == [[1, 1], [2, 0], [3, 2]]
    write_well("z.tif", np.array([stained(1)[0]] * 5), "ZCYX", PhysicalSizeZ=2)
    row = table("z.tif", "--volume", "--pixel-size", "250nm").iloc[0]
    assert (row["mean_2"], row["volume_nm3"]) == pytest.approx(
        (1000, row["area"] * 250 * 250 * 2000)
    )


def test_a_run_goes_on_in_one_shared_table(cli, plate):
    line = "count plate --table t.csv --counts n.csv --labels maps --skip-existing --json".split()
    cli(*line)
    whole = Path("t.csv").read_text(), Path("n.csv").read_text()
    Path("plate/a.tif").rename("a.tif"), Path("t.csv").unlink(), Path("n.csv").unlink()
    cli(*line)
    Path("a.tif").rename("plate/a.tif")
    assert [one["input"] for one in cli(*line).records if "count" in one] == ["plate/a.tif"]
    assert (Path("t.csv").read_text(), Path("n.csv").read_text()) == whole
    assert all("skipped" in one for one in cli(*line).records)
    assert (Path("t.csv").read_text(), Path("n.csv").read_text()) == whole


def test_a_table_with_a_users_comment_is_not_rewritten(cli, plate):
    line = "count plate --counts n.csv --skip-existing".split()
    cli(*line)
    header, _, rest = Path("n.csv").read_text().split("\n", 2)
    Path("n.csv").write_text(text := f"{header}\n# out of focus\n{rest}")
    outcome = cli(*line)
    assert (outcome.status, "comments" in outcome.err, Path("n.csv").read_text()) == (1, True, text)


def test_a_run_that_is_cut_short_has_saved_its_rows(cli, plate, monkeypatch):
    def stop(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("segshift.jobs._count._SAVE_EVERY", -1)
    monkeypatch.setattr("segshift.jobs._count.Summaries.finish", stop)
    assert cli("count", "plate", "--counts", "n.csv", "--skip-existing").status == 130
    assert pd.read_csv("n.csv")["input"][0] == "plate/a.tif"


def test_a_png_gets_a_scale_and_a_name_stays_text(cli):
    Image.fromarray(stained(4)[0][0]).save("=1+1.png")
    cli("count", "=1+1.png", "--pixel-size", "2x3um", "--table", "t.csv", "--counts", "n.csv")
    assert (pd.read_csv("t.csv").eval("area_um2 / area") == 6).all()
    assert pd.read_csv("n.csv")["input"][0] == "./=1+1.png"


@pytest.mark.parametrize("tile", [[], ["--tile", 32]], ids=["whole", "tiles"])
def test_measure_keeps_the_numbers_and_gives_counts_table(cli, plate, tile):
    cli("count", "plate/a.tif", "--table", "t.csv", "--labels", "own.tif")
    tifffile.imwrite("given.tif", tifffile.imread("own.tif").astype(np.uint32) * 100_000)
    outputs = "--table m.csv --shapes s.json -o p.png".split()
    assert cli("measure", "given.tif", "plate/a.tif", *outputs, *tile).status == 0
    expected = pd.read_csv("t.csv").drop(columns="confidence").eval("label = label * 100_000")
    pd.testing.assert_frame_equal(pd.read_csv("m.csv"), expected, check_dtype=False)
    assert [one["label"] for one in json.loads(Path("s.json").read_text())["annotations"]] == [
        *expected["label"]
    ]
    assert cli("measure", "given.tif", "--pixel-size", "0.5um", *tile).status == 0
    shapes = pd.read_csv("given_table.csv")
    assert "solidity" in shapes
    pd.testing.assert_frame_equal(shapes, expected[[*shapes]], check_dtype=False)
    assert not shapes.filter(regex="^(mean|sum)_").size


def test_measure_notices_an_image_in_the_place_of_the_labels(cli):
    (image, _), labels = stained(4)
    tifffile.imwrite("image.tif", image), tifffile.imwrite("labels.tif", labels)
    assert "labels first" in cli("measure", "image.tif", "labels.tif").err
    assert "labels first" not in cli("measure", "labels.tif", "image.tif").err


def test_measure_pairs_folders_as_cellpose_leaves_them(cli, plate):
    for name, count in ("a", 4), ("c", 2):
        Image.fromarray(stained(count)[1].astype(np.uint16)).save(f"plate/{name}_cp_masks.png")
    outcome = cli("measure", "plate", "plate", "--table", "t.csv", "-o", "shown")
    assert (outcome.status, "1 image without labels" in outcome.err) == (0, True)
    table = pd.read_csv("t.csv")
    assert table["input"].tolist() == ["plate/a.tif"] * 4 + ["plate/c.tif"] * 2
    assert (table["mean_2"] == 1000 * table["label"]).all()
    assert sorted(one.name for one in Path("shown").iterdir()) == ["a.png", "c.png"]


def test_measure_takes_stacks_as_their_axes_say(cli):
    planes, maps = (np.array(one) for one in zip(*map(stained, (1, 3, 2)), strict=True))
    for axis in "TZ":
        write_well(f"{axis}.tif", planes, f"{axis}CYX", PhysicalSizeZ=2)
        tifffile.imwrite(
            f"{axis}_ids.tif", maps.astype("u2") * 5, imagej=True, metadata={"axes": f"{axis}YX"}
        )

    def table(*arguments):
        outcome = cli(
            "measure", *arguments, "--table", "t.csv", "-o", "p.tif", "--shapes", "s.geojson"
        )
        assert outcome.status == 0, outcome.err
        return pd.read_csv("t.csv")

    series, volume = table("T_ids.tif", "T.tif"), table("Z_ids.tif", "Z.tif")
    assert series[["page", "label"]].to_numpy().tolist() == [
        [1, 5],
        [2, 5],
        [2, 10],
        [2, 15],
        [3, 5],
        [3, 10],
    ]
    assert (series["mean_2"] == 200 * series["label"]).all()
    assert volume[["label", "d", "mean_2"]].to_numpy().tolist() == [
        [5, 3, 1000],
        [10, 2, 2000],
        [15, 1, 3000],
    ]
    assert (volume["volume_um3"] == volume["area"] / 2).all()
    assert [
        len(table("T_ids.tif")),
        len(table("Z_ids.tif")),
        len(table("T_ids.tif", "T.tif", "--page", 2)),
    ] == [6, 3, 3]
    np.save("one.npy", maps[0])
    assert table("one.npy", "T.tif", "--page", "all")["page"].tolist() == [1, 2, 3]


def odd_shapes():
    labels = np.zeros((30, 40), np.uint16)
    labels[2:9, 3:12], labels[12:25, 5:20], labels[:5, 30:], labels[20:, 33:] = 4, 9, 11, 11
    labels[15:20, 9:14] = 0
    return labels


def test_imagej_rois_give_the_labels_back(cli):
    tifffile.imwrite("ids.tif", labels := odd_shapes())
    for _ in range(2):  # its own result may be replaced
        assert cli("measure", "ids.tif", "--shapes", "rois.zip").status == 0
    rois = roifile.roiread("rois.zip")
    assert [(one.name, one.composite) for one in rois] == [
        ("0004", False),
        ("0009", True),
        ("0011", True),
    ]
    assert (rois[0].roitype, rois[0].left, rois[0].right) == (roifile.ROI_TYPE.POLYGON, 3, 12)
    page, _ = filled(read_drawings(Path("rois.zip"))[""].shapes, segshift.read_image("ids.tif"))
    assert len({*zip(page.maps[0].flat, labels.flat, strict=True)}) == 4


def test_qupath_and_imagej_get_each_objects_plane(cli):
    stack = np.zeros((2, 3, 30, 40), np.uint16)
    stack[1, 2] = odd_shapes()
    tifffile.imwrite("ids.tif", stack, imagej=True, metadata={"axes": "TZYX"})
    cli("measure", "ids.tif", "--shapes", "q.geojson", "--shape-format", "qupath")
    for feature in (features := json.loads(Path("q.geojson").read_text())["features"]):
        about, geometry = feature["properties"], feature["geometry"]
        assert (about["objectType"], geometry["plane"]) == ("detection", {"c": -1, "z": 2, "t": 1})
        assert shapely.geometry.shape(geometry).area == about["measurements"]["area"]
        assert {type(one) for one in about["measurements"].values()} == {int, float}
    assert len(features) == 3
    cli("measure", "ids.tif", "--shapes", "rois.zip")
    assert {
        (one.position, one.z_position, one.t_position) for one in roifile.roiread("rois.zip")
    } == {(6, 3, 2)}


def test_yolo_has_a_ring_for_each_object_and_a_file_for_each_image(cli, plate):
    tifffile.imwrite("ids.tif", labels := odd_shapes())
    cli("measure", "ids.tif", "--shapes", "ids.txt")
    for line, label in zip(Path("ids.txt").read_text().splitlines(), (4, 9, 11), strict=True):
        kind, *values = map(float, line.split())
        ring = shapely.Polygon(np.reshape(values, (-1, 2)) * [40, 30])
        assert (kind, ring.area) == pytest.approx((0, (labels == label).sum()), abs=0.01)
    cli("count", "plate", "--bands", 1, "--shapes", "yolo", "--shape-format", "yolo")
    assert [Path(f"yolo/{one}.txt").read_text().count("\n") for one in "abc"] == [4, 0, 2]
    np.save("video.npy", np.array([labels] * 5))
    cli("track", "--detections", "video.npy", "--shapes", "frames", "--shape-format", "yolo")
    assert Path("frames/00004.txt").read_text() == Path("ids.txt").read_text()


@pytest.mark.parametrize(
    ("line", "status", "cause"),
    [
        ("count plate/a.tif --bands 3", 1, "names band 3, but the last is 2"),
        ("count plate/a.tif --pixel-size 2parsec", 2, "unknown unit 'parsec'"),
        ("count plate --shapes all.zip", 2, "holds one image"),
        ("count plate/a.tif --shapes a.json --shape-format imagej", 2, "must end in one of .zip"),
        ("count plate/a.tif --shapes theirs.zip", 2, "not a result of segshift"),
        ("count plate/a.tif --shapes theirs.txt", 2, "not a result of segshift"),
        ("count plate --contact-sheet small.png", 2, "not a result of segshift"),
        ("measure small.png plate/a.tif", 1, "128x128 pixels, but small.png is 9x9"),
        ("measure small.png plate/a.tif --tile 32", 1, "128x128 pixels, but small.png is 9x9"),
        ("measure small.png plate", 1, "No label map is named like"),
        ("measure small.png -o small.png", 2, "is an input"),
        ("measure five.npy plate/a.tif", 1, "1 page, but five.npy has 5"),
        ("measure absent.png", 1, "No such file"),
        ("measure small.png --bands 1", 2, "are for the image"),
    ],
)
def test_what_cannot_be_done_is_refused(cli, plate, line, status, cause):
    Image.new("L", (9, 9)).save("small.png"), np.save("five.npy", np.ones((5, 128, 128), int))
    roifile.roiwrite("theirs.zip", [roifile.ImagejRoi.frompoints([[0, 0], [5, 5], [0, 5]])])
    Path("theirs.txt").write_text("0 0.100000 0.100000 0.500000 0.500000 0.100000 0.500000\n")
    outcome = cli(*line.split())
    assert (outcome.status, cause in outcome.err) == (status, True), outcome.err
