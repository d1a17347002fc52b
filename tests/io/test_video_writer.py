"""The annotated video looks and plays as its source does."""

from fractions import Fraction
from functools import partial
from itertools import islice
from pathlib import Path

import av
import numpy as np
import pytest
from av.stream import Disposition
from helpers import SAMPLES

from segshift.io import _video_writer
from segshift.io._video import open_video
from segshift.pictures._targets import dirty_windows, draw_boxes, tinted

RED = 200, 30, 30
BOX = "--bbox", "4,4,12,12"


def write_video(name, ticks=range(0, 200, 40), size=(64, 48), matrix=5, sound=0, **tags):
    """Red frames at so many milliseconds, and so many seconds of silence."""
    with av.open(name, "w") as container:
        stream = container.add_stream("libx264", 25, width=size[0], height=size[1])
        stream.codec_context.time_base = Fraction(1, 1000)
        for tag, value in tags.items():
            setattr(stream.codec_context, tag, value)
        audio = container.add_stream("aac", 8000) if sound else None
        for tick in ticks:
            frame = av.VideoFrame.from_ndarray(np.full((*size[::-1], 3), RED, np.uint8))
            frame.colorspace = matrix
            frame = frame.reformat(format="yuv420p", dst_color_range=tags.get("color_range", 1))
            frame.pts, frame.time_base = tick, Fraction(1, 1000)
            container.mux(stream.encode(frame))
        container.mux(stream.encode())
        if audio:
            write_silence(container, audio, sound)


def write_silence(container, stream, seconds):
    silence = av.AudioFrame.from_ndarray(np.zeros((1, 8000 * seconds), "f4"), "fltp", "mono")
    silence.sample_rate, silence.pts = 8000, 0
    container.mux([*stream.encode(silence), *stream.encode()])


def first_colour(name):
    return next(open_video(Path(name)).frames(0)).pixels[-4, -4]


@pytest.mark.parametrize("output", ["b.mp4", "b.webm", "b.avi"])
@pytest.mark.parametrize(
    "source",
    [
        {"matrix": 1, "colorspace": 1},
        {"matrix": 1, "colorspace": 1, "color_range": 2},
        {"matrix": 1, "size": (1280, 720)},
        {"matrix": 5, "size": (1280, 720), "colorspace": 6},
        {"matrix": 5},
    ],
)
def test_the_matrix_is_the_stated_one_or_else_goes_by_size(cli, source, output):
    write_video("a.mp4", [0], **source)
    np.testing.assert_allclose(first_colour("a.mp4"), RED, atol=3)
    cli("track", "a.mp4", *BOX, "--algo", "gridshift", "-o", output)
    np.testing.assert_allclose(first_colour(output), RED, atol=5)


@pytest.mark.parametrize("output", ["b.mp4", "b.webm", "b.avi"])
def test_each_frame_keeps_its_time_and_shape(cli, output):
    ticks = [0, 40, 80, 1000, 1040, 2000, 3200]
    write_video("a.mkv", ticks, sample_aspect_ratio=Fraction(4, 3))
    assert cli("track", "a.mkv", *BOX, "--start", 1, "-o", output).status == 0
    video = open_video(Path(output))
    times = [frame.time for frame in video.frames(0)]
    np.testing.assert_allclose(times, np.array(ticks[1:]) / 1000 - 0.04, atol=0.001)
    width = next(video.frames(0)).pixels.shape[1]
    assert width * video.look.pixel_aspect == pytest.approx(64 * 4 / 3, abs=0.5)
    with av.open(output) as container:
        assert container.duration / 1e6 == pytest.approx(3.2, abs=0.05)


@pytest.mark.parametrize("corner", ["0,0", "121,81", "439,199"])
def test_marks_on_decoded_planes_look_as_if_all_had_been_converted(cli, monkeypatch, corner):
    def written(name):
        cli("track", SAMPLES / "clip.mp4", "--bbox", f"{corner},41,61", "--end", 2, "-o", name)
        with av.open(name) as video:
            return np.array([one.to_ndarray() for one in video.decode(video=0)], int)

    lossless = _video_writer.CODECS[".mp4"]._replace(options={"qp": "0"})
    monkeypatch.setitem(_video_writer.CODECS, ".mp4", lossless)
    with av.open(SAMPLES / "clip.mp4") as video:
        source = [one.to_ndarray() for one in islice(video.decode(video=0), 3)]
    patched = written("patched.mp4")
    monkeypatch.setattr(_video_writer, "_can_patch", lambda *_: False)
    converted = written("converted.mp4")
    is_marked = patched != source
    assert 0.002 < is_marked.mean() < 0.02
    assert np.abs(patched - source)[is_marked].mean() > 25
    assert np.abs(patched - converted)[is_marked].mean() < 1.5


@pytest.mark.parametrize("size", [(30, 40), (270, 480), (1080, 1920), (2160, 1000)])
def test_all_marks_lie_in_the_parts_that_are_carried_over(size):
    rng, frame = np.random.default_rng(0), np.full((*size, 3), 200, np.uint8)
    corners = [(0, 0), np.subtract(size, 2), *rng.integers(0, np.subtract(size, 2), (10, 2))]
    for number, start in enumerate(corners):
        box, labels = (
            tuple(map(slice, start, rng.integers(np.add(start, 1), size))),
            0 * frame[..., 0],
        )
        labels[box] = number % 2
        marked = draw_boxes(tinted(frame, labels), [box], [True], [99999])
        for rows, columns in dirty_windows(frame, [box], are_filled=number % 2):
            marked[max(rows.start, 0) : rows.stop, max(columns.start, 0) : columns.stop] = 200
        assert (marked == 200).all()


@pytest.mark.parametrize("suffix", ["mp4", "webm", "avi"])
def test_a_compact_video_is_smaller(cli, suffix):
    track = partial(cli, "track", SAMPLES / "clip.mp4", *BOX, "--end", 20)
    (record,) = track("-o", f"quick.{suffix}", "--json").records
    assert record["total_seconds"] > record["seconds"]
    assert " s in all" in track("-o", f"small.{suffix}", "--compact").out
    quick, small = (Path(f"{one}.{suffix}").stat().st_size for one in ("quick", "small"))
    assert small < 0.75 * quick
    assert track("--boxes", "a.csv", "--compact").status == 2


@pytest.mark.parametrize("transfer", [16, 18])
def test_hdr_stays_hdr_or_is_converted(cli, transfer):
    write_video("a.mp4", matrix=9, colorspace=9, color_primaries=9, color_trc=transfer)
    for output in "b.mp4", "b.webm":
        cli("track", "a.mp4", *BOX, "-o", output)
        with av.open(output) as container:
            frame = next(container.decode(video=0))
        assert (frame.colorspace, frame.color_primaries, frame.color_trc) == (9, 9, transfer)
        np.testing.assert_allclose(first_colour(output), RED, atol=5)
    cli("track", "a.mp4", *BOX, "-o", "b.avi")
    assert first_colour("b.avi")[0] > 240  # BT.2020's red lies beyond sRGB's


def test_an_mp4_has_its_index_first(cli):
    write_video("a.mp4")
    cli("track", "a.mp4", *BOX, "-o", "b.mp4")
    written = Path("b.mp4").read_bytes()
    assert written.index(b"moov") < written.index(b"mdat")


@pytest.mark.parametrize("name", ["a.mkv", "a.mp4", "a.ts", "a.flv"])
@pytest.mark.parametrize("oddity", [{"ticks": range(10_000, 10_200, 40)}, {"sound": 3}])
def test_a_late_start_or_longer_sound_is_no_cut(cli, name, oddity):
    write_video(name, **oddity)
    outcome = cli("track", name, *BOX, "--boxes", "b.csv")
    assert (outcome.status, outcome.err) == (0, "")


def test_cover_art_is_no_video(cli):
    with av.open("a.m4a", "w", "mp4") as container:
        audio = container.add_stream("aac", 8000)
        cover = container.add_stream("mjpeg", 1, width=64, height=48, pix_fmt="yuvj420p")
        cover.disposition = Disposition.attached_pic.value
        frame = av.VideoFrame.from_ndarray(np.zeros((48, 64, 3), np.uint8))
        container.mux([*cover.encode(frame), *cover.encode()])
        write_silence(container, audio, 1)
    outcome = cli("track", "a.m4a", *BOX)
    assert outcome.status == 1
    assert "no video" in outcome.err
