from fractions import Fraction
from itertools import islice
from pathlib import Path

import av
import cv2
import numpy as np
import pytest
from helpers import SAMPLES, contents
from PIL import Image

from segshift.applications._groups import THUMBNAIL_SIZE, bhattacharyya, signature
from segshift.applications._keyframes import KeyFrameSelector
from segshift.io import _ffmpeg, _video
from segshift.io._video import open_video
from segshift.io._video_writer import video_writer
from segshift.pixels._image import sampled

SIZE = 160, 120


def pan(name, frames, start=0):
    with Image.open(SAMPLES / name) as image:
        for left in range(start, start + frames):
            view = image.convert("RGB").crop((left, 0, left + image.width - 60, image.height))
            yield np.array(view.resize(SIZE))


@pytest.fixture(scope="module")
def film():
    """Three scenes of 20 frames, and 10 more of the first."""
    shots = [pan(name, 20) for name in ("coffee.png", "rocket.jpg", "astronaut.jpg")]
    return [frame for shot in (*shots, pan("coffee.png", 10, 40)) for frame in shot]


def write_video(path, frames):
    with video_writer(Path(path), Fraction(10), *SIZE) as write:
        for frame in frames:
            write(cv2.resize(frame, SIZE))


def spans_of(frames, window=500):
    selector = KeyFrameSelector(0.4, window)
    for frame in frames:
        selector.update(sampled(np.asarray(frame, np.uint8), THUMBNAIL_SIZE))
        assert len(selector._items) + len(selector._waiting) <= window
    keys = selector.finish()
    assert all(any(first <= key.number <= last for first, last in key.spans) for key in keys)
    return [key.spans for key in keys]


@pytest.mark.parametrize("light", [0.08, 0.4])
def test_a_dark_video_has_the_scenes_of_a_bright_one(cli, film, light):
    write_video("dark.mp4", [(frame * light).round().astype(np.uint8) for frame in film])
    (record,) = cli("keyframes", "dark.mp4", "--json").records
    assert record["spans"] == [[[0, 19], [60, 69]], [[20, 39]], [[40, 59]]]


@pytest.mark.parametrize("name", ["film.mp4", "film.webm", "film.avi"])
def test_each_scene_gets_one_key_frame_though_it_comes_back(cli, film, name):
    write_video(name, film)
    (record,) = cli("keyframes", name, "--json").records
    assert record["spans"] == [[[0, 19], [60, 69]], [[20, 39]], [[40, 59]]]
    assert record["span_times"] == [[[0, 2], [6, 7]], [[2, 4]], [[4, 6]]]
    assert record["times"] == [number / 10 for number in record["keyframes"]]
    for number, path in zip(record["keyframes"], record["outputs"], strict=True):
        errors = np.abs(np.array(film, int) - np.array(Image.open(path))).mean(axis=(1, 2, 3))
        assert errors.argmin() == number
    assert len(contents("film_keyframes")) == 4


def test_real_sequences_cut_together(cli, data):
    cuts = [("Deer", 0), ("Girl", 0), ("Bolt2", 0), ("Toy", 0), ("Jogging", 0), ("Bolt2", 100)]
    shots = (islice(open_video(data / "otb" / name).frames(start), 60) for name, start in cuts)
    write_video("cut.mp4", (frame.pixels for shot in shots for frame in shot))
    (record,) = cli("keyframes", "cut.mp4", "--json").records
    starts = [[first for first, _ in spans] for spans in record["spans"]]
    assert starts == [[0], [60], [120, 300], [180], [240]]


def test_a_folder_of_frames_is_listed_and_left_alone(cli, film):
    Path("shots").mkdir()
    for number, frame in enumerate(film):
        Image.fromarray(frame).save(f"shots/frame_{number:06}.jpg")
    before = contents("shots")
    assert "stands for 0:00.67 to 0:01.33 (frames 20 to 39)" in cli("keyframes", "shots").out
    assert cli("keyframes", "shots", "-o", "shots").status == 2
    assert contents("shots") == before
    assert "not from this run" in cli("keyframes", "shots", "-h", 5).err


def test_fades_black_frames_and_flashes_are_no_scenes(film):
    black, white = np.zeros_like(film[0]), np.full_like(film[0], 255)
    fade = [film[20] * share for share in np.linspace(0, 1, 12)]
    frames = [*[black] * 30, *film[:10], white, *film[10:20], *[black] * 9, *fade, *film[20:40]]
    assert spans_of([*frames, *[black] * 8]) == [[(0, 50)], [(51, 99)]]
    assert spans_of([black] * 5) == [[(0, 4)]]
    assert spans_of(film[:1]) == [[(0, 0)]]


def test_a_change_of_white_balance_is_no_cut(film):
    tinted = [frame * (0.6, 1, 1) for frame in film[50:60]]
    assert len(spans_of([*film[40:50], *tinted])) == 1
    assert len(spans_of([*film[40:50], *np.flip(tinted, 2)])) == 2


def plain(colour, frames):
    return [np.full((48, 64, 3), colour)] * frames


COLOURS = [(255, 0, 0), (0, 90, 0), (0, 0, 255), (255, 255, 0), (0, 255, 255), (99, 99, 99)]


def test_a_slide_show_keeps_every_slide():
    assert len(spans_of([one for colour in COLOURS for one in plain(colour, 3)])) == 6


def test_the_window_bounds_what_is_held_and_remembered():
    frames = [one for colour in COLOURS * 40 for one in plain(colour, 4)]
    assert [len(spans) for spans in spans_of(frames, window=12)] == [40] * 6
    forgetful = spans_of(frames, window=4)
    assert len(forgetful) > 6
    covered = sorted(span for spans in forgetful for span in spans)
    assert covered == [(start, start + 3) for start in range(0, 960, 4)]


@pytest.mark.parametrize(
    ("name", "codec", "seeks"),
    [
        ("a.mp4", "libx264", True),
        ("a.mkv", "libx264", True),
        ("a.ts", "libx264", True),
        ("a.avi", "mpeg4", True),
        ("a.mpg", "mpeg2video", None),
        ("a.h264", "libx264", False),
    ],
)
def test_going_back_finds_the_very_frames(tmp_path, monkeypatch, film, name, codec, seeks):
    with av.open(tmp_path / name, "w") as container:
        stream = container.add_stream(codec, 25, {"g": "8", "bf": "2"}, width=160, height=120)
        for frame in film:
            container.mux(stream.encode(av.VideoFrame.from_ndarray(frame)))
        container.mux(stream.encode())
    if seeks:
        monkeypatch.setattr(_ffmpeg.FileScan, "_by_counting", None)
    video, numbers = open_video(tmp_path / name), [0, 1, 23, 24, 41, 69]
    scan, every = _video.scan(video, THUMBNAIL_SIZE), list(video.frames(0))
    assert len(list(scan.thumbnails())) == 70
    for number, frame in zip(numbers, scan.frames(numbers), strict=True):
        assert frame[:2] == every[number][:2]
        np.testing.assert_array_equal(frame.pixels, every[number].pixels)


def test_a_rotated_clip_gives_an_upright_key_frame(cli, data):
    (record,) = cli("keyframes", data / "video/phone_hevc_rot90_editlist.mp4", "--json").records
    width, height = Image.open(record["outputs"][0]).size
    assert (record["frames"], width < height) == (77, True)


def test_a_video_that_breaks_off_keeps_what_was_found(cli, film):
    Path("shots").mkdir()
    for number, frame in enumerate(film):
        Image.fromarray(frame).save(f"shots/{number}.png")
    Path("shots/35.png").write_text("damaged")
    outcome = cli("keyframes", "shots", "--json")
    assert (outcome.status, outcome.records[0]["spans"]) == (1, [[[0, 19]], [[20, 34]]])
    assert "35.png" in outcome.records[0]["error"]


@pytest.mark.parametrize(
    ("options", "status", "cause"),
    [([], 1, "not a video"), (["-h", 0], 2, "--bandwidth"), (["--window", 3], 2, "--window")],
)
def test_bad_input_names_its_cause(cli, options, status, cause):
    Path("a.mp4").write_text("no film")
    outcome = cli("keyframes", "a.mp4", *options)
    assert (outcome.status, cause in outcome.err) == (status, True)
    assert list(contents(".")) == ["a.mp4"]


def test_a_pan_that_is_shown_again_has_no_twin_key_frames(data):
    pan = [sampled(one.pixels, THUMBNAIL_SIZE) for one in open_video(data / "otb/Surfer").frames(0)]
    for start in range(0, 220, 10):
        frames = [*pan[start:][:150], *plain(COLOURS[0], 9), *pan[start + 10 :][:150]]
        selector = KeyFrameSelector(0.4, 500)
        for frame in frames:
            selector.update(frame.astype(np.uint8))
        keys = np.array(
            [signature(frames[key.number].astype(np.uint8)) for key in selector.finish()]
        )
        assert (bhattacharyya(keys, keys) + np.eye(len(keys))).min() > 0.4 / 3  # one run's reach
