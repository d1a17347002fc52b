import struct
from fractions import Fraction
from pathlib import Path

import av
import numpy as np
import pytest
from PIL import Image

from segshift import InputError
from segshift.io import _video_writer
from segshift.io._video import open_video
from segshift.io._video_writer import CODECS, video_writer


@pytest.mark.parametrize("suffix", CODECS)
def test_a_written_video_reads_back_uncropped_at_its_rate(tmp_path, monkeypatch, suffix):
    monkeypatch.chdir(tmp_path)
    path, rate = Path(f"12%d é{suffix}"), Fraction(25, 2)
    with video_writer(path, rate, 61, 45) as write:
        for number in range(7):
            write(np.full((45, 61, 3), (200, 30 * number, 40), np.uint8))
    video = open_video(path)
    frames = list(video.frames(2))
    assert video.rate == rate
    assert [frame.number for frame in frames] == [2, 3, 4, 5, 6]
    assert frames[-1].time == pytest.approx(6 / 12.5)
    assert frames[-1].pixels.shape[:2] == ((46, 62) if suffix == ".mp4" else (45, 61))
    np.testing.assert_allclose(frames[-1].pixels.mean(axis=(0, 1)), (200, 180, 40), atol=4)


def test_tags_in_an_old_code_page_do_not_stop_a_video(tmp_path):
    path = tmp_path / "a.avi"
    with video_writer(path, Fraction(25), 16, 16) as write:
        write(np.zeros((16, 16, 3), np.uint8))
    assert b"Lavf" in path.read_bytes()
    path.write_bytes(path.read_bytes().replace(b"Lavf", "Café".encode("cp1252")))
    assert len(list(open_video(path).frames(0))) == 1


def test_frames_come_in_natural_order_past_stray_files(tmp_path):
    for number in 10, 9, 100:
        Image.new("L", (4, 4), number).save(tmp_path / f"f{number}.PNG")
    (tmp_path / "notes.txt").write_text("stray")
    (tmp_path / "._f9.png").write_text("stray")
    assert [frame.pixels[0, 0, 0] for frame in open_video(tmp_path).frames(0)] == [9, 10, 100]


def test_a_phone_clip_is_turned_upright_and_counted_by_decoding(data):
    path = data / "video/phone_hevc_rot90_editlist.mp4"
    frames = open_video(path).frames(0)
    with av.open(path) as container:
        stored = next(container.decode(video=0)).to_ndarray(format="rgb24")
    np.testing.assert_array_equal(next(frames).pixels, np.rot90(stored, -1))
    assert [frame.number for frame in open_video(path).frames(75)] == [75, 76]


@pytest.mark.parametrize(
    ("matrix", "shown"),
    [
        ((0, 1, -1, 0), lambda frame: np.rot90(frame, -1)),
        ((0, -1, 1, 0), np.rot90),
        ((-1, 0, 0, -1), lambda frame: np.rot90(frame, 2)),
        ((-1, 0, 0, 1), np.fliplr),
        ((1, 0, 0, -1), np.flipud),
        ((0, 1, 1, 0), lambda frame: frame.swapaxes(0, 1)),
        ((0, -1, -1, 0), lambda frame: np.rot90(frame.swapaxes(0, 1), 2)),
    ],
)
def test_the_display_matrix_turns_and_mirrors(tmp_path, coffee, matrix, shown):
    path = tmp_path / "a.mp4"
    with video_writer(path, Fraction(25), 60, 40) as write:
        write(coffee[:40, :60].copy())
    plain, data = next(open_video(path).frames(0)).pixels, bytearray(path.read_bytes())
    a, b, c, d = (value << 16 for value in matrix)
    struct.pack_into(">5i", data, data.index(b"tkhd") + 44, a, b, 0, c, d)
    path.write_bytes(data)
    np.testing.assert_array_equal(next(open_video(path).frames(0)).pixels, shown(plain))


def test_times_are_the_frames_own(tmp_path):
    with av.open(tmp_path / "a.mkv", "w") as container:
        stream = container.add_stream("mpeg4", 25, width=16, height=16)
        for tick in 50, 51, 60, 62:
            frame = av.VideoFrame.from_ndarray(np.zeros((16, 16, 3), np.uint8), format="rgb24")
            frame.pts = tick
            container.mux(stream.encode(frame))
        container.mux(stream.encode())
    times = [frame.time for frame in open_video(tmp_path / "a.mkv").frames(0)]
    assert times == pytest.approx([0, 0.04, 0.4, 0.48])


def test_a_video_that_does_not_read_back_is_not_kept(tmp_path, monkeypatch):
    count = _video_writer._stored_frames
    monkeypatch.setattr(_video_writer, "_stored_frames", lambda path: count(path) - 1)
    with (
        pytest.raises(InputError, match="0 of its 1 frames"),
        video_writer(tmp_path / "a.mp4", Fraction(25), 16, 16) as write,
    ):
        write(np.zeros((16, 16, 3), np.uint8))
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("names", "strays"),
    [("Cover f1 f2 f3 f2_copy", "Cover f2_copy"), ("a1 a2 a3 b1 b2", ""), ("a b c", "")],
)
def test_an_image_that_is_not_named_like_the_frames_is_a_stray(tmp_path, names, strays):
    for name in names.split():
        Image.new("L", (4, 4)).save(tmp_path / f"{name}.png")
    video = open_video(tmp_path)
    assert [path.stem for path in video.strays] == strays.split()
    assert len(video.files) + len(video.strays) == len(names.split())
