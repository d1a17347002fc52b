"""Videos whose time stamps, start or size are not those of a tidy file."""

import io
from fractions import Fraction
from pathlib import Path

import av
import numpy as np
import pytest
from helpers import rows_of, scene

import segshift
from segshift.io._ffmpeg import Clock
from segshift.io._video import open_video

X264 = {"bf": "3", "b_strategy": "0", "sc_threshold": "0"}


def encoded(kind, codec="libx264", rate=25, count=20, options=X264, first=0, scale=1, **context):
    """A red square that is at x = 10 + 2 n in frame n."""
    with av.open(file := io.BytesIO(), "w", kind) as output:
        stream = output.add_stream(codec, rate, dict(options))
        stream.width, stream.height = 160 // scale, 120 // scale
        for name, value in context.items():
            setattr(stream.codec_context, name, value)
        for number in range(first, first + count):
            pixels = scene((10 + 2 * number % 100, 40, (250, 40, 40)))[::scale, ::scale]
            frame = av.VideoFrame.from_ndarray(np.ascontiguousarray(pixels))
            frame.pts = number
            output.mux(stream.encode(frame))
        output.mux(stream.encode())
    return file.getvalue()


def remuxed(data, kind):
    with av.open(io.BytesIO(data)) as source, av.open(file := io.BytesIO(), "w", kind) as output:
        stream = output.add_stream_from_template(source.streams.video[0])
        for number, packet in enumerate(one for one in source.demux() if one.size):
            packet.time_base, packet.pts, packet.dts = Fraction(1, 25), number, number
            packet.stream, packet.duration = stream, 1
            output.mux(packet)
    return file.getvalue()


def late_start():
    whole = encoded("mpegts", count=240, options=X264 | {"g": "220"})
    with av.open(io.BytesIO(whole)) as source:
        return whole[: 3 * 188] + whole[[one.pos for one in source.demux()][15] :]


QUIET = {"x265-params": "log-level=none"}
VIDEOS = {
    "B-frames in AVI": (lambda: encoded("avi"), 20, 25),
    "stamped as stored": (lambda: remuxed(encoded("h264"), "mp4"), 20, 25),
    "a clock that starts again": (lambda: 2 * encoded("mpegts"), 40, 25),
    "a clock that leaps": (lambda: encoded("mpegts") + encoded("mpegts", first=9000), 40, 25),
    "bare H.264": (lambda: encoded("h264", rate=10), 20, 10),
    "bare HEVC": (lambda: encoded("hevc", "libx265", 60, options=QUIET), 20, 60),
    "a first key frame after 8 s": (late_start, 20, 25),
}


@pytest.mark.parametrize("name", VIDEOS)
def test_times_rise_at_the_videos_own_rate(cli, name):
    make, count, rate = VIDEOS[name]
    Path("a").write_bytes(make())
    outcome = cli("track", "a", "--bbox", "10,40,20,20", "--boxes", "b.csv", "-o", "o.mp4")
    assert (outcome.status, outcome.err) == (0, "")
    written = [frame.time for frame in segshift.read_frames("o.mp4")]
    for times in [float(row["time"]) for row in rows_of("b.csv")], written:
        np.testing.assert_allclose(times, np.arange(count) / rate, atol=1e-3)
    (record,) = cli("keyframes", "a", "--json").records
    assert max(end for spans in record["span_times"] for _, end in spans) == round(count / rate, 6)


def test_a_stamp_that_is_used_twice_moves_no_other():
    clock = Clock(Fraction(10), may_jump=False)
    times = [clock.next_time(stamp) for stamp in (5, 5.1, 5.1, 5.3, 60, None)]
    assert times == pytest.approx([0, 0.1, 0.11, 0.3, 55, 55.1])


def test_sound_goes_on_where_the_clock_starts_again(cli):
    with av.open(part := io.BytesIO(), "w", "mpegts") as output:
        video = output.add_stream("libx264", 25, width=160, height=120)
        audio = output.add_stream("mp2", 48000, layout="mono")
        tone = np.int16(9000 * np.sin(np.arange(48000) / 9))[None]
        sound = av.AudioFrame.from_ndarray(tone, "s16", "mono")
        sound.sample_rate, sound.pts = 48000, 0
        output.mux(audio.encode(sound) + audio.encode())
        for _ in range(25):
            output.mux(video.encode(av.VideoFrame.from_ndarray(scene((9, 9, (250, 9, 9))))))
        output.mux(video.encode())
    Path("a.ts").write_bytes(2 * part.getvalue())
    assert cli("track", "a.ts", "--bbox", "9,9,20,20", "-o", "o.mp4").status == 0
    with av.open("o.mp4") as result:
        samples = np.hstack([one.to_ndarray()[0] for one in result.decode(audio=0)])
    assert samples[60_000:84_000].std() > 0.15


def test_a_change_of_size_is_followed_in_the_first_frames_pixels(cli):
    Path("a.ts").write_bytes(encoded("mpegts") + encoded("mpegts", first=20, scale=2))
    outcome = cli("track", "a.ts", "--bbox", "10,40,20,20")
    assert (outcome.status, "to 80x60 at frame 20" in outcome.err) == (0, True)
    boxes = [[float(row[name]) for name in "xywh"] for row in rows_of("a_boxes.csv")]
    np.testing.assert_allclose(boxes, [(10 + 2 * n, 40, 20, 20) for n in range(40)], atol=3)


def test_a_colour_matrix_that_ffmpeg_lacks_is_named(tmp_path):
    (tmp_path / "a").write_bytes(encoded("mp4", count=2, colorspace=8))
    with pytest.raises(segshift.InputError, match="YCgCo, which is not supported"):
        open_video(tmp_path / "a")
