import csv
from pathlib import Path

import av
import cv2
import numpy as np
import pytest
from helpers import SAMPLES, laid_over, mask_overlap, star
from PIL import Image

from segshift.io._video import open_video
from segshift.tracking import _course

GROUND = np.array(Image.open(SAMPLES / "coffee.png").resize((240, 160)))
GREEN, BLUE = (40, 170, 90), (60, 90, 220)
COUNT = 6


@pytest.fixture
def truth(cli):
    """Writes frames/ and truth/, in which the stars 1 and 3 move apart."""
    Path("frames").mkdir(), Path("truth").mkdir()
    maps = []
    for number in range(COUNT):
        left, right = (star((x, 80), 35, (160, 240)) for x in (70 - 3 * number, 170 + 3 * number))
        frame = laid_over(laid_over(GROUND, left, GREEN), right, BLUE)
        maps.append(np.uint8((left > 0.5) + 3 * (right > 0.5)))
        Image.fromarray(frame).save(f"frames/{number:05}.png")
        Image.fromarray(maps[-1]).save(f"truth/{number:05}.png")
    return maps


def read(path):
    return np.array(Image.open(path))


def names_in(folder):
    return sorted(one.name for one in Path(folder).iterdir())


def test_a_first_mask_gives_masks_with_its_numbers_and_their_measures(cli, truth):
    outputs = "--masks", "masks", "--boxes", "b.csv", "-o", "a.mp4", "--json"
    outcome = cli("track", "frames", "--first-mask", "truth/00000.png", *outputs)
    assert (outcome.status, outcome.records[0]["masks"]) == (0, "masks")
    assert names_in("masks") == names_in("truth")
    np.testing.assert_array_equal(read("masks/00000.png"), truth[0])
    assert cli("evaluate", "masks", "masks", "truth", "--json").records[-1]["j"] > 0.95

    lines = Path("b.csv").read_text().splitlines()
    assert lines[0] == "frame,time,id,x,y,w,h,confidence,state,area,centroid_x,centroid_y"
    assert len(lines) == 1 + 2 * COUNT
    for row in csv.DictReader(lines):
        mask = read(f"masks/{row['frame']:0>5}.png") == int(row["id"])
        assert tuple(int(row[key]) for key in "xywh") == cv2.boundingRect(np.uint8(mask))
        assert int(row["area"]) == mask.sum()
        centroid = float(row["centroid_y"]), float(row["centroid_x"])
        np.testing.assert_allclose(centroid, np.argwhere(mask).mean(axis=0), atol=0.01)
    assert cli("evaluate", "tracking", "b.csv", "b.csv", "--json").records[-1]["auc"] > 0.95

    shown = [*open_video(Path("a.mp4")).frames(0)][-1].pixels
    change = np.abs(shown.astype(int) - read(f"frames/{COUNT - 1:05}.png")).sum(axis=2)
    assert np.median(change[truth[-1] > 0]) > 30 > np.median(change[truth[-1] == 0])


def test_a_box_gives_masks_and_frames_of_the_object_alone(cli, truth):
    outputs = "--masks", "masks", "--cutout", "alone"
    assert cli("track", "frames", "--bbox", "32,45,70,70", "--start", 1, *outputs).status == 0
    assert names_in("masks") == names_in("alone") == names_in("truth")[1:]
    mask, rgba = read("masks/00005.png") == 1, read("alone/00005.png")
    assert mask_overlap(mask, truth[5] == 1) > 0.94
    np.testing.assert_array_equal(rgba[..., 3] > 127, mask)
    is_opaque = rgba[..., 3] == 255
    np.testing.assert_array_equal(rgba[is_opaque, :3], read("frames/00005.png")[is_opaque])


def test_a_webm_of_the_objects_is_transparent(cli, truth):
    assert (
        cli("track", "frames", "--first-mask", "truth/00000.png", "--cutout", "a.webm").status == 0
    )
    decoder = av.CodecContext.create("libvpx-vp9", "r")  # FFmpeg's own leaves the alpha out
    with av.open("a.webm") as file:
        frames = [one for packet in file.demux(video=0) for one in decoder.decode(packet)]
    assert len(frames) == COUNT
    rgba = frames[-1].to_ndarray(format="rgba")
    assert mask_overlap(rgba[..., 3] > 127, truth[-1] > 0) > 0.95
    np.testing.assert_allclose(rgba[80, 55, :3], read("frames/00005.png")[80, 55], atol=12)


def test_a_damaged_frame_keeps_the_masks_so_far(cli, truth):
    Path("frames/00004.png").write_text("damaged")
    outcome = cli("track", "frames", "--first-mask", "truth/00000.png", "--masks", "masks")
    assert outcome.status == 1
    assert names_in("masks") == names_in("truth")[:4]


def test_ctrl_c_keeps_the_masks_so_far(cli, truth, monkeypatch):
    real, allowed = _course.next_steps, [0, 1, 2, 3]

    def interrupted(*arguments):
        if not allowed:
            raise KeyboardInterrupt
        allowed.pop()
        return real(*arguments)

    monkeypatch.setattr(_course, "next_steps", interrupted)
    assert cli("track", "frames", "--bbox", "35,45,70,70", "--masks", "masks").status == 130
    assert names_in("masks") == names_in("truth")[:4]
    assert mask_overlap(read("masks/00003.png") == 1, truth[3] == 1) > 0.94


@pytest.mark.parametrize(
    ("arguments", "status", "cause"),
    [
        ("--first-mask small.png --masks m", 1, "is 9x9 pixels, but the frames are 240x160"),
        ("--first-mask empty.png --masks m", 1, "first mask is empty"),
        ("--first-mask missing.png --masks m", 1, "missing.png"),
        ("--first-mask truth/00000.png --masks truth", 2, "is an input"),
        ("--first-mask truth/00000.png --bbox 1,1,9,9", 2, "Give one of them"),
        ("--first-mask truth/00000.png --algo gridshift", 2, "--first-mask"),
        ("--bbox 1,1,9,9 --masks m --algo camshift", 2, "--masks"),
        ("--bbox 1,1,9,9 --masks m.png", 2, "names a folder"),
        ("--bbox 1,1,9,9 --masks frames", 2, "is an input"),
        ("--bbox 1,1,9,9 --masks m --cutout m", 2, "m/00000.png"),
        ("--bbox 1,1,9,9 --cutout m.mp4", 2, "keeps transparency"),
    ],
)
def test_mistakes_are_named_before_anything_is_written(cli, truth, arguments, status, cause):
    Image.new("L", (9, 9), 255).save("small.png")
    Image.new("L", (240, 160)).save("empty.png")
    outcome = cli("track", "frames", *arguments.split())
    assert outcome.status == status
    assert cause in " ".join(outcome.err.replace("\\", "/").split())
    assert names_in(".") == ["empty.png", "frames", "small.png", "truth"]
