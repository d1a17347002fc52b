"""OME-Zarr, CZI, LIF and ND2 come through as OME-TIFF does."""

import json
import pickle
import sys
from pathlib import Path

import numpy as np
import pytest
import tifffile
import zarr
from helpers import pairs_of_discs
from pylibCZIrw import czi

import segshift
from segshift.io._decoding import ReadOptions
from segshift.io._images import open_raster, read_axes, read_pages
from segshift.pixels._windows import Window

VALUES = np.random.default_rng(0).integers(0, 4000, (2, 2, 3, 40, 50), np.uint16)  # t, c, z, y, x
KINDS = {"t": ("time", "minute"), "c": ("channel", None), "z": ("space", "nanometer")}


def write_zarr(path, values, order="tczyx", version="0.5"):
    axes = []
    for name in order:
        kind, unit = KINDS.get(name, ("space", "micrometer"))
        axes.append({"name": name, "type": kind} | ({"unit": unit} if unit else {}))
    scale = {
        "type": "scale",
        "scale": [{"t": 2, "c": 1, "z": 1500, "y": 0.25, "x": 0.5}[one] for one in order],
    }
    pyramid = {"axes": axes, "datasets": [{"path": "0", "coordinateTransformations": [scale]}]}
    about = {"multiscales": [pyramid], "omero": {"channels": [{"label": "DAPI"}, {"label": "GFP"}]}}
    is_new = version == "0.5"
    group = zarr.open_group(path, mode="w", zarr_format=2 + is_new)
    group.attrs.update({"ome": about | {"version": version}} if is_new else about)
    group.create_array("0", data=values, chunks=[min(one, 32) for one in values.shape])


def write_czi(path, scenes):
    with czi.create_czi(path) as file:
        for scene, values in enumerate(scenes):
            for t, c, z in np.ndindex(values.shape[:3]):
                plane = {"T": t, "C": c, "Z": z}
                file.write(values[t, c, z], (100 * scene - 7, 5), plane, scene=scene)
        file.write_metadata(
            channel_names={0: "DAPI", 1: "GFP"}, scale_x=5e-7, scale_y=2.5e-7, scale_z=1.5e-6
        )


@pytest.mark.parametrize("name", ["0.4.zarr", "0.5.zarr", "a.czi"])
def test_pages_bands_names_and_scales_come_through(tmp_path, name):
    path = tmp_path / name
    write_czi(str(path), [VALUES]) if name == "a.czi" else write_zarr(
        path, VALUES, version=name[:3]
    )
    pages = [one.pixels for one in read_pages(path, ReadOptions())]
    np.testing.assert_array_equal(pages, VALUES.transpose(0, 2, 3, 4, 1).reshape(6, 40, 50, 2))
    image, axes = segshift.read_image(path, page=5, bands=[2]), read_axes(path, ReadOptions())
    np.testing.assert_array_equal(image.pixels[..., 0], VALUES[1, 1, 1])
    assert (image.pixel_size, image.band_names) == ((0.5, 0.25, "um"), ("DAPI", "GFP"))
    assert (axes.names, axes.depth, axes.step) == ("TZ", 3, 1.5)
    raster = pickle.loads(pickle.dumps(open_raster(path, ReadOptions(page=2))))
    window = Window(slice(3, 37), slice(30, 41))
    np.testing.assert_array_equal(raster.read(window).pixels, pages[1][window])
    times = [one.time for one in segshift.read_frames(path)]
    assert times == ([0, 1 / 30] if name == "a.czi" else [0, 120])


def test_scenes_and_colours_of_a_czi_and_the_wells_of_a_plate(cli):
    write_czi("two.czi", [VALUES, VALUES + 1])
    plate = zarr.open_group("plate.zarr", mode="w")
    plate.attrs["ome"] = {"plate": {"wells": [{"path": "A/1"}, {"path": "B/1"}]}}
    for more, well in enumerate(["A/1", "B/1"]):
        plate.create_group(well).attrs["ome"] = {"well": {"images": [{"path": "0"}]}}
        write_zarr(f"plate.zarr/{well}/0", VALUES + more)
    for name in "two.czi", "plate.zarr":
        assert read_axes(Path(name), ReadOptions())[:4] == (12, "TZ", 3, 2)
        np.testing.assert_array_equal(
            segshift.read_image(name, scene=2, page=4).pixels[..., 0], VALUES[1, 0, 0] + 1
        )
        assert "no scene 3" in cli("count", name, "--scene", 3).err
    with czi.create_czi("colour.czi") as file:
        file.write(np.full((9, 9, 3), (1, 2, 3), np.uint8))  # blue, green and red
    assert segshift.read_image("colour.czi").pixels[0, 0].tolist() == [3, 2, 1]


@pytest.mark.parametrize("tile", [[], ["--tile", 64]], ids=["whole", "tiles"])
def test_a_zarr_is_one_image_and_its_labels_are_one_too(cli, tile):
    discs = pairs_of_discs((150, 170), 14)[0]
    write_zarr("wells/a.ome.zarr", np.array([discs, discs // 2]), "cyx")
    tifffile.imwrite("same.tif", discs)
    cli("count", "same.tif", "--labels", "same.npy")
    for _ in range(2):  # its own result may be replaced
        outcome = cli(
            "count", "wells", "--bands", 1, "--labels", "ids", "--label-format", "zarr", *tile
        )
        assert outcome.status == 0, outcome.err
    group = zarr.open_group("ids/a.ome.zarr", mode="r")
    np.testing.assert_array_equal(group["0"], np.load("same.npy"))
    (pyramid,) = json.loads(Path("ids/a.ome.zarr/.zattrs").read_text())["multiscales"]
    assert pyramid["datasets"][0]["coordinateTransformations"][0]["scale"] == [0.25, 0.5]
    assert [one.name for one in Path("ids").iterdir()] == ["a.ome.zarr"]
    assert (
        "mean_GFP"
        in cli("measure", "ids/a.ome.zarr", "wells/a.ome.zarr", "--table", "-", *tile).out
    )
    assert cli("evaluate", "objects", "ids/a.ome.zarr", "same.npy", "--json").records[0]["ap"] == 1
    assert (
        "not a result of segshift" in cli("count", "same.tif", "--labels", "wells/a.ome.zarr").err
    )
    assert "is an input" in cli("count", "ids/a.ome.zarr", "--labels", "ids/a.ome.zarr").err


def test_a_stack_of_labels_keeps_its_axes(cli):
    write_zarr("a.zarr", VALUES)
    assert cli("count", "a.zarr", "--page", "all", "--labels", "ids.zarr").status == 0
    axes = read_axes(Path("ids.zarr"), ReadOptions())
    assert (axes[:3], axes.step, axes.timing, axes.is_numbered_by_page) == (
        (6, "TZ", 3),
        1.5,
        {"finterval": 120},
        True,
    )


STARTS = {
    "CZI": ("pylibCZIrw.czi", b"ZISRAWFILE"),
    "LIF": ("liffile", b"p\0\0\0\x10\0\0\0*"),
    "ND2": ("nd2", b"\xda\xce\xbe\n"),
}


@pytest.mark.parametrize("format", STARTS)
def test_a_damaged_file_and_a_missing_extra_are_named(cli, monkeypatch, format):
    library, start = STARTS[format]
    Path(name := f"a.{format.lower()}").write_bytes(start + bytes(600))
    assert "damaged or cut short" in cli("count", name).err
    monkeypatch.setitem(sys.modules, library, None)
    assert f'{format} needs the extra microscopy: pip install "segshift[' in cli("count", name).err


def test_a_bare_zarr_is_refused(cli):
    zarr.open_group("bare.zarr", mode="w").create_array("x", data=VALUES)
    assert "no OME image" in cli("count", "bare.zarr").err


@pytest.mark.parametrize(
    ("name", "scene", "shape", "axes", "side", "band"),
    [
        ("RGB-multichannel.czi", 1, (81, 147, 21), (1, "", 1), 2.9585, "Bright_r"),
        ("tiles.czi", 1, (512, 510, 2), (1, "", 1), 0.8303, "Ch1"),
        ("cluster.nd2", 1, (31, 38, 2), (30, "TZ", 10), 0.1678, "5-FAM/pH 9.0"),
        ("wavelength-sweep.lif", 1, (64, 64, 20), (1, "", 1), 0.1048, "550nm"),
        ("wavelength-sweep.lif", 3, (64, 64, 10), (22, "TZ", 11), 0.1048, "550nm"),
    ],
)
def test_real_files(data, name, scene, shape, axes, side, band):
    path = data / "images/microscopes" / name
    image = segshift.read_image(path, scene=scene, page=axes[0])
    assert (image.pixels.shape, image.band_names[0]) == (shape, band)
    assert read_axes(path, ReadOptions(scene=scene))[:3] == axes
    assert image.pixel_size == pytest.approx((side, side, "um"), abs=1e-4)


def test_real_planes_are_in_their_readers_order(data):
    import liffile
    import nd2

    lif, nikon = (
        data / "images/microscopes" / one for one in ("wavelength-sweep.lif", "cluster.nd2")
    )
    for path, scene, whole in [
        (lif, 3, liffile.imread(lif, image=2).transpose(0, 2, 3, 4, 1)),
        (nikon, 1, nd2.imread(nikon).transpose(0, 1, 3, 4, 2)),
    ]:
        pages = [one.pixels for one in read_pages(path, ReadOptions(scene=scene))]
        np.testing.assert_array_equal(pages, np.concatenate(whole))
