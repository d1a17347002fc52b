"""Scenes, scales and display tables, as ImageJ, OME and Micro-Manager state them."""

from pathlib import Path

import numpy as np
import pytest
import tifffile
from helpers import rows_of
from PIL import Image
from specimens import nuclei, positions_xml

import segshift

GRID = "--algo", "gridshift"
SQUARE = np.pad(np.ones((30, 30), bool), [(20, 50), (20, 70)])


def write_positions(name, files=("a.ome.tif", "a.ome.tif")):
    """Two positions that take turns over three times. A plane's value is 10 position + time."""
    own = [place for place, file in enumerate(files) if file == files[0]]
    with tifffile.TiffWriter(name) as tiff:
        for time, place in np.ndindex(3, len(own)):
            about = positions_xml(files) if time == place == 0 else None
            plane = np.full((8, 10), 10 * own[place] + time, np.uint8)
            tiff.write(plane, description=about, metadata=None)


@pytest.mark.parametrize("name", ["a.ome.tif", "renamed.tif"])
def test_positions_that_take_turns_come_one_after_the_other(cli, name):
    write_positions(name)
    outcome = cli("segment", name, "--page", "all", *GRID, "--table", "t.csv", "--labels", "l.tif")
    assert "2 scenes" in outcome.err
    assert [row["mean_grey"] for row in rows_of("t.csv")] == "0 1 2 10 11 12".split()
    assert tifffile.imread("l.tif").shape == (6, 8, 10)
    frames = list(segshift.read_frames(name, scene=2))
    assert [(one.time, one.pixels[0, 0, 0]) for one in frames] == [(0, 10), (5, 11), (10, 12)]
    assert "the first is used. Choose with --scene" in cli("keyframes", name).err
    assert "no scene 3; the last is 2" in cli("segment", name, "--scene", 3).err


def test_a_file_among_several_keeps_its_own_axes(cli):
    write_positions("a.ome.tif", ("a.ome.tif", "b.ome.tif"))
    Path("b.ome.tif").write_text("never opened")
    assert [one.time for one in segshift.read_frames("a.ome.tif")] == [0, 5, 10]
    assert "several files" in segshift.read_image("a.ome.tif").notes[0]


def write_scenes(name, axes, scenes):
    with tifffile.TiffWriter(name, ome=True) as tiff:
        for values, sizes in scenes:
            about = {f"PhysicalSize{key}": one for key, one in sizes.items()}
            tiff.write(values, photometric="minisblack", metadata={"axes": axes, **about})


def test_each_scene_has_its_own_scale_and_size(cli):
    sizes = {"X": 0.5, "Y": 500, "YUnit": "nm"}, {"X": 2000, "XUnit": "nm", "Y": 1}, {}
    planes = (np.ones((4, width), np.uint8) for width in (5, 5, 9))
    write_scenes("a.tif", "YX", zip(planes, sizes, strict=True))
    assert cli("segment", "a.tif", "--page", "all", *GRID, "--table", "t.csv").status == 0
    areas = [float(row["area_um2"]) / int(row["area"]) for row in rows_of("t.csv")]
    np.testing.assert_allclose(areas, [0.25, 2, np.nan])


def test_two_volumes_are_not_one(cli):
    scenes = [(np.ones((5, 6, 7), np.uint8), {"X": 1, "Y": 1, "Z": step}) for step in (2, 3)]
    write_scenes("a.tif", "ZYX", scenes)
    command = "segment", "a.tif", "--volume", *GRID, "--table", "t.csv"
    assert "2 scenes or positions. Choose one with --scene" in cli(*command).err
    assert cli(*command, "--scene", 2).status == 0
    assert float(rows_of("t.csv")[0]["volume_um3"]) == 5 * 6 * 7 * 3


def write_imagej(name, values, entries, **options):
    text = "\n".join(["ImageJ=1.54f", f"images={len(values)}", *entries.split()])
    with tifffile.TiffWriter(name) as tiff:
        tiff.write(values, description=text.encode(), metadata=None, **{"photometric": 1} | options)


@pytest.mark.parametrize(
    ("entries", "resolution", "unit", "expected"),
    [
        ("unit=um yunit=nm", (2, 0.002), "NONE", (0.5, 0.5, "um")),
        (r"unit=mm yunit=\u00B5m", (2, 0.004), "NONE", (0.5, 0.25, "mm")),
        ("unit=um", (20000, 20000), "CENTIMETER", (0.5, 0.5, "um")),
        ("unit=cm", (4, 4), "CENTIMETER", (0.25, 0.25, "cm")),
        ("unit=microns", (4, 4), "INCH", (0.25, 0.25, "um")),
        ("unit=nanometers", (4, 4), "NONE", (0.25, 0.25, "nm")),
        (r"unit=\u00C5", (4, 4), "NONE", (0.25, 0.25, "angstrom")),
        ("unit=um yunit=sec", (4, 4), "NONE", None),
    ],
)
def test_imagejs_units_of_length(tmp_path, entries, resolution, unit, expected):
    options = {"resolution": resolution, "resolutionunit": unit}
    write_imagej(tmp_path / "a.tif", np.ones((5, 4, 6), np.uint8), f"slices=5 {entries}", **options)
    assert segshift.read_image(tmp_path / "a.tif", page=5).pixel_size == pytest.approx(expected)


@pytest.mark.parametrize(
    ("unit", "seconds"),
    [(r"\u00B5s", 5e-5), ("microsec", 5e-5), ("msec", 0.05), ("sec", 50), ("hours", 180_000)],
)
def test_imagejs_units_of_time_reach_the_boxes(cli, unit, seconds):
    write_imagej("a.tif", np.uint8([SQUARE] * 5) * 200, f"frames=5 finterval=50 tunit={unit}")
    assert cli("track", "a.tif", "--bbox", "20,20,30,30").status == 0
    times = [float(row["time"]) for row in rows_of("a_boxes.csv")]
    assert times == pytest.approx(seconds * np.arange(5))
    assert 0.1 < list(segshift.read_frames("a_tracked.mp4"))[-1].time < 1


@pytest.mark.parametrize(
    ("line", "expected"), [("c0=-32768.0 c1=1.0", [-32768, -1000]), ("c0=1 c1=0.5", [1, 15885])]
)
def test_imagejs_calibration_line_is_applied(tmp_path, line, expected):
    write_imagej(tmp_path / "a.tif", np.uint16([[[0, 31768]]]), f"cf=0 {line} vunit=HU")
    assert segshift.read_image(tmp_path / "a.tif").pixels.ravel().tolist() == expected


def test_a_calibration_curve_is_mentioned(tmp_path):
    write_imagej(tmp_path / "a.tif", np.uint16([[[0, 9]]]), "cf=2 c0=1 c1=2 c2=3 vunit=OD")
    assert "calibration curve" in segshift.read_image(tmp_path / "a.tif").notes[0]


RAMP = np.arange(256, dtype=np.uint16) * 257


@pytest.mark.parametrize(
    ("options", "shown"),
    [
        ({"photometric": "palette", "colormap": [RAMP * 0, RAMP, RAMP * 0]}, 160),
        ({"photometric": "palette", "colormap": [RAMP[::-1]] * 3}, 95),
        ({"photometric": "miniswhite"}, 95),
    ],
)
@pytest.mark.parametrize("way", [[], ["--tile=32"]])
def test_a_display_table_changes_the_picture_and_no_measure(cli, options, shown, way):
    write_imagej("a.tif", np.uint8([SQUARE]) * 160, "", **options)
    assert cli("segment", "a.tif", *GRID, "--table", "t.csv", "-o", "p.png", *way).status == 0
    assert [row["mean_grey"] for row in rows_of("t.csv")] == ["0", "160"]
    assert Image.open("p.png").getpixel((30, 30)) == (shown,) * 3
    image = segshift.read_image("a.tif")
    assert segshift.cut(image, (15, 15, 40, 40)).picture()[30, 30, 0] == shown
    assert next(segshift.read_frames("a.tif")).pixels[30, 30, 0] == shown


def test_a_photograph_that_imagej_reduced_to_256_colours_keeps_them(tmp_path, photo):
    reduced = Image.fromarray(photo).quantize()
    table = np.uint16(reduced.getpalette()).reshape(-1, 3).T * 257
    write_imagej(tmp_path / "a.tif", np.array([reduced]), "", photometric="palette", colormap=table)
    assert np.array_equal(segshift.read_image(tmp_path / "a.tif").pixels, reduced.convert("RGB"))


def test_a_scanned_page_is_black_on_white(tmp_path):
    Image.fromarray(~SQUARE).save(tmp_path / "a.tif", compression="group4", tiffinfo={262: 0})
    with tifffile.TiffFile(tmp_path / "a.tif") as tiff:
        assert tiff.pages[0].photometric == 0
    assert np.array_equal(segshift.read_image(tmp_path / "a.tif").pixels[..., 0] > 0, ~SQUARE)


def black_on_clear(name):
    Image.fromarray(SQUARE[..., None] * np.uint8([0, 0, 0, 255])).save(name, "PNG")


@pytest.mark.parametrize("save", [lambda name: tifffile.imwrite(name, SQUARE), black_on_clear])
def test_a_mask_keeps_what_was_drawn(cli, save):
    save("mask")
    np.save("a.npy", np.ones(SQUARE.shape))
    assert cli("segment", "a.npy", *GRID, "--mask", "mask", "--labels", "l.npy").status == 0
    assert np.array_equal(np.load("l.npy"), SQUARE)


@pytest.mark.parametrize("way", [[], ["--tile=64"], ["--volume"], ["--page=all"]])
def test_a_mask_that_leaves_nothing_to_count_is_mentioned(cli, way):
    np.save("a.npy", nuclei()[0])
    np.save("mask.npy", np.zeros((192, 192)))
    outcome = cli("segment", "a.npy", "--algo=objects", "--mask=mask.npy", "--table=t.csv", *way)
    assert "every one is masked" in outcome.err


def test_a_unit_beyond_ascii_is_handed_on(cli):
    write_imagej("a.tif", np.ones((5, 6, 7), np.uint8), "frames=5 finterval=50 tunit=µs")
    assert cli("segment", "a.tif", "--page", "all", *GRID, "--labels", "l.tif").status == 0
    assert list(segshift.read_frames("l.tif"))[1].time == pytest.approx(5e-5)


@pytest.mark.parametrize(
    ("axes", "kind", "stated", "expected"),
    [
        ("TYX", "imagej", {"finterval": 2, "tunit": "min"}, {"finterval": 2, "tunit": "min"}),
        ("TZYX", "imagej", {"finterval": 30, "spacing": 1.5}, {"finterval": 30, "spacing": 1.5}),
        ("ZTYX", "ome", {"TimeIncrement": 250, "TimeIncrementUnit": "ms"}, {"finterval": 0.25}),
    ],
)
def test_a_stack_of_labels_has_its_sources_axes(cli, axes, kind, stated, expected):
    shape = [{"T": 2, "Z": 5, "Y": 6, "X": 7}[axis] for axis in axes]
    options = {kind: True, "photometric": "minisblack", "metadata": {"axes": axes, **stated}}
    tifffile.imwrite("a.tif", np.ones(shape, np.uint8), **options)
    cli("segment", "a.tif", "--page", "all", *GRID, "--labels", "l.tif", "-o", "p.tif")
    for name, colours in ("l.tif", ""), ("p.tif", "S"):
        with tifffile.TiffFile(name) as tiff:
            assert tiff.series[0].axes == axes.replace("ZT", "TZ") + colours
            assert tiff.series[0].shape[0] == 2
            assert tiff.imagej_metadata.items() >= expected.items()
