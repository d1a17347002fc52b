"""`track --at` and `--backward`, on two stars that move over a photograph."""

import csv
import os
import tracemalloc
from pathlib import Path

import av
import cv2
import numpy as np
import pytest
from helpers import SAMPLES, laid_over, mask_overlap, overlap, star
from PIL import Image

import segshift
from segshift.io import _ffmpeg, _frames
from segshift.io._video import open_video

GROUND = np.array(Image.open(SAMPLES / "coffee.png").resize((240, 160)))
COUNT = 16
UPPER = [star((40 + 5 * n, 40), 22, GROUND.shape[:2], n / 20) for n in range(COUNT)]
LOWER = [star((200 - 5 * n, 115), 22, GROUND.shape[:2], 0) for n in range(COUNT)]
FRAMES = [
    laid_over(laid_over(GROUND, upper, (40, 170, 90)), lower, (60, 90, 220))
    for upper, lower in zip(UPPER, LOWER, strict=True)
]


@pytest.fixture(autouse=True)
def frames(cli):
    Path("frames").mkdir()
    for number, frame in enumerate(FRAMES):
        Image.fromarray(frame).save(f"frames/{number:05}.png")


def box(cover):
    return cv2.boundingRect(np.uint8(cover > 0.5))


def typed(cover):
    return ",".join(map(str, box(cover)))


def boxes_of(target, path="b.csv"):
    with Path(path).open() as file:
        rows = [row for row in csv.DictReader(file) if row["id"] == str(target)]
    return {int(row["frame"]): tuple(float(row[one]) for one in "xywh") for row in rows}


def is_on(found, covers):
    return [overlap(its, box(covers[frame])) > 0.6 for frame, its in found.items()]


def write_video(path, frames, **options):
    with av.open(path, "w") as container:
        stream = container.add_stream("libx264", 25, options=options)
        stream.height, stream.width = frames[0].shape[:2]
        for frame in frames:
            container.mux(stream.encode(av.VideoFrame.from_ndarray(frame, "rgb24")))
        container.mux(stream.encode())


@pytest.mark.parametrize("algo", ["fused", "gridshift"])
def test_a_box_sets_a_target_anew(cli, algo):
    options = "--bbox", typed(UPPER[0]), "--at", f"8:1:{typed(LOWER[8])}", "--algo", algo
    assert cli("track", "frames", *options, "--boxes", "b.csv").status == 0
    found = boxes_of(1)
    assert found[8] == box(LOWER[8])
    assert is_on(found, UPPER[:8] + LOWER[8:]) == [True] * COUNT


def test_a_target_that_enters_has_no_box_before(cli):
    options = "track", "frames", "--bbox", typed(UPPER[0]), "--at", f"5:7:{typed(LOWER[5])}"
    assert cli(*options, "--boxes", "b.csv", "-o", "o.mp4", "--json").records[0]["targets"] == 2
    assert [*boxes_of(7)] == [*range(5, COUNT)]
    assert all(is_on(boxes_of(7), LOWER) + is_on(boxes_of(1), UPPER))
    cli(*options, "--boxes", "b.txt")
    rows = np.loadtxt("b.7.txt", delimiter=",")
    assert rows.any(axis=1).tolist() == [False] * 5 + [True] * (COUNT - 5)


def test_a_mask_starts_targets_under_its_numbers(cli):
    Image.fromarray(np.uint8(3 * (LOWER[4] > 0.5))).save("a:b.png")
    assert cli("track", "frames", "--at", "4:a:b.png", "--masks", "m").status == 0
    masks = [np.array(Image.open(path)) for path in sorted(Path("m").iterdir())]
    assert [one.max() for one in masks] == [0] * 4 + [3] * (COUNT - 4)
    np.testing.assert_array_equal(masks[4] == 3, LOWER[4] > 0.5)
    assert mask_overlap(masks[-1] == 3, LOWER[-1] > 0.5) > 0.93


def test_a_given_mask_takes_its_pixels_from_a_tracked_one(cli):
    given = np.zeros(GROUND.shape[:2], np.uint8)
    given[:40, :120] = 2
    Image.fromarray(given).save("given.png")
    cli("track", "frames", "--bbox", typed(UPPER[0]), "--at", "3:given.png", "--masks", "m")
    found = np.array(Image.open("m/00003.png"))
    np.testing.assert_array_equal(found == 2, given == 2)
    assert (found == 1).any()


def test_backward_is_the_reversed_video_tracked_and_put_in_order(cli, monkeypatch):
    monkeypatch.setattr(_frames, "_RUN_BYTES", 4 * FRAMES[0].nbytes)
    options = "--bbox", typed(UPPER[10]), "--start", 10, "--backward", "--boxes", "b.csv"
    record = cli("track", "frames", *options, "-o", "o.mp4", "--json").records[0]
    assert (record["frames"], record["dropped"]) == (COUNT, 0)
    back, forth = ([*segshift.track(FRAMES[10::way], box(UPPER[10]))] for way in (-1, 1))
    assert [*boxes_of(1)] == [*range(COUNT)]
    expected = [one.box for one in back[:0:-1] + forth]
    np.testing.assert_allclose([*boxes_of(1).values()], expected, atol=0.006)
    assert len([*segshift.read_frames("o.mp4")]) == COUNT


def test_backward_takes_corrections_and_writes_masks(cli):
    options = "--bbox", typed(UPPER[10]), "--start", 10, "--at", f"4:1:{typed(LOWER[4])}"
    cli("track", "frames", *options, "--backward", "--end", 12, "--masks", "m")
    masks = [np.array(Image.open(path)) == 1 for path in sorted(Path("m").iterdir())]
    truths = LOWER[:5] + UPPER[5:13]
    assert min(mask_overlap(a, b > 0.5) for a, b in zip(masks, truths, strict=True)) > 0.92


@pytest.mark.parametrize("name", ["v.mp4", "v.mkv", "v.avi", "v.ts", "v.h264", "joined.ts"])
def test_frames_read_backwards_are_the_very_same(name, monkeypatch):
    monkeypatch.setattr(_frames, "_RUN_BYTES", 7 * FRAMES[0].nbytes)
    monkeypatch.setattr(_ffmpeg, "_SEEK_SLACK", 12)
    write_video(name, FRAMES * 3, **{"g": "10", "bf": "2", "x264-params": "open-gop=1:scenecut=0"})
    if name == "joined.ts":
        Path(name).write_bytes(Path(name).read_bytes() * 2)
    forwards = [one.pixels for one in segshift.read_frames(name)][:-1]
    video = open_video(Path(name))
    next(video.frames(len(forwards)))
    numbers, pixels = zip(
        *_frames.frames_before(video, len(forwards), FRAMES[0].nbytes), strict=True
    )
    assert numbers == (*reversed(range(len(forwards))),)
    np.testing.assert_array_equal(pixels[::-1], forwards)


def test_going_back_seeks_rather_than_decode_all_again(monkeypatch):
    monkeypatch.setattr(_frames, "_RUN_BYTES", 10 * FRAMES[0].nbytes)
    write_video("v.mp4", FRAMES * 10, g="10")
    video, decoded, usual = open_video(Path("v.mp4")), [], _ffmpeg.decode_packets
    next(video.frames(150))
    monkeypatch.setattr(
        _ffmpeg,
        "decode_packets",
        lambda packets: (decoded.append(1) or one for one in usual(packets)),
    )
    assert len([*_frames.frames_before(video, 150, FRAMES[0].nbytes)]) == 150
    assert len(decoded) < 2 * 150


def test_backward_needs_no_more_memory_for_a_longer_video(cli):
    write_video("v.mp4", (FRAMES + FRAMES[::-1]) * 9)
    peaks = []
    for start in 32, 32, 256:
        options = "--start", start, "--end", start, "--backward", "--algo", "gridshift"
        tracemalloc.start()
        outcome = cli("track", "v.mp4", "--bbox", typed(UPPER[0]), *options, "--boxes", "b.csv")
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        assert outcome.status == 0
    assert peaks[2] - peaks[1] < 5 * FRAMES[0].nbytes


@pytest.mark.parametrize("source", ["-", "camera:0", "fifo"])
def test_backward_refuses_what_cannot_be_read_again(cli, source):
    if source == "fifo":
        if not hasattr(os, "mkfifo"):
            pytest.skip("needs named pipes")
        os.mkfifo(source)
    outcome = cli("track", source, "--bbox", "5,5,9,9", "--start", 3, "--backward")
    assert outcome.status == 2
    assert "--backward cannot go back" in outcome.err


@pytest.mark.parametrize(
    ("arguments", "status", "cause"),
    [
        ("--at 3:5,5,9,9", 2, "FRAME:ID:X,Y,W,H"),
        ("--at 3:0:5,5,9,9", 2, "ids from 1"),
        ("--at 3:1:5,5,9", 2, "FRAME:ID:X,Y,W,H"),
        ("--at 3:1:5,5,w,9", 2, "FRAME:ID:X,Y,W,H"),
        ("--at mask.png", 2, "FRAME:MASK.png"),
        ("--at=-1:1:5,5,9,9", 2, "at least 0"),
        ("--at 3:1:500,5,9,9", 2, "lies outside"),
        ("--at 3:1:5,5,9,9 --at 3:1:6,6,9,9", 2, "twice in frame 3"),
        ("--at 3:1:5,5,9,9 --start 5", 2, "Add --backward"),
        ("--at 9:1:5,5,9,9 --end 5", 2, "after --end 5"),
        ("--at 3:small.png", 1, "small.png: The mask is 8x8"),
        ("--at 3:none.png", 1, "none.png"),
        ("--at 3:small.png --algo camshift", 2, "for fused"),
        ("--at 3:m/00003.png --masks m", 2, "input"),
        ("--backward", 2, "Add --start"),
    ],
)
def test_bad_corrections_are_refused_before_anything_is_written(cli, arguments, status, cause):
    Image.new("L", (8, 8), 255).save("small.png")
    Path("m").mkdir()
    Image.fromarray(UPPER[3] > 0.5).save("m/00003.png")
    outcome = cli("track", "frames", "--bbox", "5,5,9,9", "--boxes", "b.csv", *arguments.split())
    assert (outcome.status, cause in outcome.err) == (status, True)
    assert not Path("b.csv").exists()


def test_a_correction_beyond_the_last_frame_gets_a_warning(cli):
    outcome = cli(
        "track", "frames", "--bbox", "5,5,9,9", "--at", "99:1:5,5,9,9", "--boxes", "b.csv"
    )
    assert outcome.status == 0
    assert "--at names frame 99, but the last is 15" in outcome.err
