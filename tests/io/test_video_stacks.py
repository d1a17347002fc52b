"""Stacks of images as videos."""

from pathlib import Path

import av
import numpy as np
import pytest
import tifffile
from PIL import Image
from specimens import drifting_cell

from segshift.io._video import open_video

CELL = drifting_cell()
BOX = "--bbox", "12,26,17,21"


def write_folder(name):
    Path(name).mkdir()
    for number, frame in enumerate(CELL):
        Image.fromarray(frame).save(f"{name}/{number}.png")


def write_webp(name):
    first, *rest = (Image.fromarray((frame - 29450).astype(np.uint8)) for frame in CELL)
    first.save(name, save_all=True, append_images=rest, duration=250, lossless=True)


def write_deep_video(name):
    with av.open(name, "w") as container:
        stream = container.add_stream("ffv1", 5, width=96, height=72, pix_fmt="gray16le")
        for frame in CELL:
            container.mux(stream.encode(av.VideoFrame.from_ndarray(frame, format="gray16le")))
        container.mux(stream.encode())


def tiff_writer(values, axes, kind, **metadata):
    options = {kind: True, "photometric": "minisblack", "metadata": {"axes": axes, **metadata}}
    return lambda name: tifffile.imwrite(name, values, **options)


SLICES = np.stack([CELL * 0 + 29400, CELL], axis=1)
SOURCES = {
    "imagej.tif": (tiff_writer(CELL, "TYX", "imagej", finterval=2), 2),
    "slices.tif": (tiff_writer(SLICES, "TZYX", "imagej", finterval=500, tunit="ms"), 0.5),
    "channels.tif": (tiff_writer(SLICES, "TCYX", "ome", TimeIncrement=1.5), 1.5),
    "plain.tif": (lambda name: tifffile.imwrite(name, CELL, metadata=None), 1 / 30),
    "a.npy": (lambda name: np.save(name, CELL / 100), 1 / 30),
    "a.webp": (write_webp, 0.25),
    "folder": (write_folder, 1 / 30),
    "deep.mkv": (write_deep_video, 0.2),
}


@pytest.mark.parametrize("name", SOURCES)
def test_a_cell_is_followed_at_the_stated_times_and_can_be_seen(cli, name):
    write, interval = SOURCES[name]
    write(name)
    outcome = cli("track", name, *BOX, "--boxes", "b.csv", "-o", "b.mp4", "--json")
    assert (outcome.records[0]["frames"], outcome.records[0]["lost"]) == (12, 0)
    assert ("maximum" in outcome.err) == (name == "slices.tif")
    rows = np.loadtxt("b.csv", delimiter=",", skiprows=1, usecols=(1, 3))
    np.testing.assert_allclose(rows[:, 0], interval * np.arange(12), atol=1e-4)
    assert rows[-1, 1] == pytest.approx(34, abs=2)
    *_, last = open_video(Path("b.mp4")).frames(0)
    assert last.time == pytest.approx(11 * interval, abs=1e-3)
    assert last.pixels[36, 42].max() - int(last.pixels[5, 85].max()) > 100
    assert cli("keyframes", name, "--json").records[0]["frames"] == 12


def test_a_slow_time_lapse_keeps_its_times_but_plays_quickly(cli):
    tiff_writer(CELL, "TYX", "imagej", finterval=10, tunit="min")("a.tif")
    assert "6000 times as fast" in cli("track", "a.tif", *BOX).err
    assert np.loadtxt("a_boxes.csv", delimiter=",", skiprows=1, usecols=1)[-1] == 6600
    assert open_video(Path("a_tracked.mp4")).rate == 10


def test_bands_and_nodata_apply_to_stacks_alone(cli):
    noise = np.random.default_rng(0).integers(0, 65535, CELL.shape)
    stack = np.stack([noise, CELL], axis=3)
    stack[:, :20] = -9999
    np.save("a.npy", stack)
    assert cli("track", "a.npy", *BOX, "--bands", 2, "--nodata", -9999).status == 0
    last = np.loadtxt("a_boxes.csv", delimiter=",", skiprows=1, usecols=3)[-1]
    assert last == pytest.approx(34, abs=2)
    refused = cli("keyframes", "a_tracked.mp4", "--bands", 1)
    assert refused.status == 2
    assert "not to a video file" in refused.err


def test_a_single_image_gets_a_note(cli):
    tifffile.imwrite("a.tif", CELL[0])
    assert "only one frame" in cli("track", "a.tif", *BOX).err
