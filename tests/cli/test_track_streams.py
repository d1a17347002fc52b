"""Pipes, and live video from servers of our own."""

import csv
import io
import json
import os
import signal
import socket
import subprocess
import sys
import threading
import time
from pathlib import Path

import av
import cv2
import pytest
import servers
from helpers import SAMPLES
from PIL import Image

from segshift.tracking import _course

BOX = "--bbox", "20,40,20,20", "--algo", "meanshift++"
posix_only = pytest.mark.skipif(sys.platform == "win32", reason="sends signals")


@pytest.fixture(autouse=True)
def no_proxy(monkeypatch):
    monkeypatch.setenv("no_proxy", "*")


def start(*arguments):
    pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
    usual = {"preexec_fn": lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)}
    command = [sys.executable, "-m", "segshift", *map(str, arguments)]
    return subprocess.Popen(command, bufsize=0, **pipes, **usual if sys.platform != "win32" else {})


def piped(data, *arguments):
    process = start(*arguments)
    out, err = process.communicate(data, 300)
    assert process.returncode == 0, err
    return out, err.decode()


def rows_of(text):
    return [{**row, "frame": int(row["frame"])} for row in csv.DictReader(text.splitlines())]


def frame_times(path):
    with av.open(path) as video:
        return [frame.time for frame in video.decode(video=0)]


def assert_on_target(rows):
    for row in rows:
        assert float(row["x"]) == pytest.approx(20 + row["frame"], abs=2)


def test_an_image_goes_through_pipes(cli):
    source = SAMPLES / "coffee.png"
    cli("segment", source, "-o", "a.png", "--table", "a.csv")
    picture, summary = piped(source.read_bytes(), "segment", "-", "-o", "-", "--json")
    assert picture == Path("a.png").read_bytes()
    assert json.loads(summary.splitlines()[-1])["input"] == "stdin"
    table = cli("segment", source, "--table", "-")
    assert (table.out, "segments" in table.err) == (Path("a.csv").read_text(), True)
    cutout, _ = piped(source.read_bytes(), "cut", "-", "--bbox", "170,15,245,290", "-o", "-")
    assert Image.open(io.BytesIO(cutout)).mode == "RGBA"
    assert sorted(one.name for one in Path().iterdir()) == ["a.csv", "a.png"]


@pytest.mark.parametrize(
    ("kind", "options"),
    [("mp4", {}), ("mp4", {"movflags": "frag_keyframe+empty_moov"}), ("mpegts", {}), ("avi", {})],
)
def test_a_piped_video_gives_the_boxes_of_its_file(cli, monkeypatch, kind, options):
    servers.encoded("video", kind, range(30), **options)
    expected = cli("track", "video", *BOX, "--boxes", "-").out
    with Path("video").open() as file:
        monkeypatch.setattr(sys, "stdin", file)
        outcome = cli("track", "-", *BOX, "--boxes", "-", "-o", "a.mp4")
    assert (outcome.out, len(rows_of(expected)), len(frame_times("a.mp4"))) == (expected, 30, 30)
    assert outcome.err.startswith("stdin: 1 target")


def test_key_frames_and_a_bandwidth_come_from_a_pipe(cli, monkeypatch):
    with (SAMPLES / "coins.png").open() as file:
        monkeypatch.setattr(sys, "stdin", file)
        assert cli("select-bandwidth", "-", "--json").records[0]["method"] == "regions"
    with (SAMPLES / "clip.mp4").open() as file:
        monkeypatch.setattr(sys, "stdin", file)
        assert cli("keyframes", "-", "--json").records[0]["frames"] > 30


@posix_only
def test_key_frames_refuse_a_named_pipe(cli):
    os.mkfifo("pipe")
    servers.encoded(video := io.BytesIO(), "mpegts", range(3))
    # PyAV would wait for a reader with the GIL held, and so for ever.
    threading.Thread(target=Path("pipe").write_bytes, args=[video.getvalue()], daemon=True).start()
    outcome = cli("keyframes", "pipe")
    assert (outcome.status, "read only once" in outcome.err) == (1, True)


@posix_only
@pytest.mark.parametrize("ending", ["a closed pipe", "Ctrl-C"])
def test_rows_come_as_frames_do_and_an_ending_leaves_whole_files(cli, ending):
    with servers.http(servers.transport_stream(None)) as host:
        process = start("track", f"http://{host}/a", *BOX, "--boxes", "-", "-o", "a.mp4")
        try:
            assert_on_target(rows_of("".join(process.stdout.readline().decode() for _ in "123")))
            if ending == "Ctrl-C":
                process.send_signal(signal.SIGINT)
            else:
                process.stdout.close()
            status, said = process.wait(60), process.stderr.read().decode()
        finally:
            process.kill()
    said = said.replace("Compiling what this run needs, once for this machine.\n", "")
    assert (status, "wrote" in said) == (
        (-signal.SIGINT, True) if ending == "Ctrl-C" else (141, False)
    )
    assert said.count("\n") == (ending == "Ctrl-C")
    assert len(frame_times("a.mp4")) >= 2
    assert [one.name for one in Path().iterdir()] == ["a.mp4"]


def slowed(monkeypatch, seconds):
    usual = _course.next_steps
    monkeypatch.setattr(_course, "next_steps", lambda *given: time.sleep(seconds) or usual(*given))


def test_slow_work_drops_live_frames_and_keeps_their_times(cli, monkeypatch):
    slowed(monkeypatch, 0.12)
    with servers.http(servers.transport_stream(50)) as host:
        outcome = cli("track", f"http://{host}/a", *BOX, "--json")
        cli("track", f"http://{host}/a", *BOX, "--boxes", "a.txt")
    (record,), rows = outcome.records, rows_of(Path("stream_boxes.csv").read_text())
    assert (record["frames"] + record["dropped"], rows[-1]["frame"]) == (50, 49)
    assert record["dropped"] > 10
    times = [row["frame"] / servers.RATE for row in rows]
    assert [float(row["time"]) for row in rows] == pytest.approx(times)
    assert frame_times("stream_tracked.mp4") == pytest.approx(times)
    assert len(Path("a.txt").read_text().splitlines()) == 50


@pytest.mark.parametrize("kind", ["mp4", "matroska"])
def test_a_file_on_a_server_loses_no_frame(cli, monkeypatch, kind):
    slowed(monkeypatch, 0.08)
    servers.encoded("video", kind, range(15))
    data = Path("video").read_bytes()
    with servers.http(lambda file: file.write(data), f"Content-Length: {len(data)}\r\n") as host:
        assert len(rows_of(cli("track", f"http://{host}/a", *BOX, "--boxes", "-").out)) == 15
    with servers.http(
        lambda file: file.write(data), f"Content-Length: {len(data) + 9}\r\n"
    ) as host:
        assert "broke off" in cli("track", f"http://{host}/a", *BOX, "--boxes", "-").err


def test_motion_jpeg_is_timed_by_the_clock(cli):
    with servers.http(servers.motion_jpeg(None, speed=0.4), login=True) as host:
        outcome = cli("track", f"http://me:s3cr%40t@{host}/a", *BOX, "--end", "12", "--boxes", "-")
    assert_on_target(rows := rows_of(outcome.out))
    assert float(rows[-1]["time"]) > 1.5 * rows[-1]["frame"] / servers.RATE


def test_rtsp_is_followed_until_it_falls_silent(cli):
    with servers.rtsp(30) as host:
        outcome = cli("track", f"rtsp://me:s3cr%40t@{host}/a", *BOX, "--timeout", "1.5", "--json")
        refused = cli("track", f"rtsp://me:s3cret@{host}/a", *BOX)
    assert (outcome.status, "timed out" in outcome.err) == (1, True)
    assert outcome.records[0]["input"] == f"rtsp://me:***@{host}/a"
    assert_on_target(rows := rows_of(Path("stream_boxes.csv").read_text()))
    assert len(frame_times("stream_tracked.mp4")) == len(rows) > 5
    assert ("401" in refused.err, "s3cr" in refused.err + outcome.err) == (True, False)


@pytest.mark.parametrize("scheme", ["http", "https", "rtsp"])
def test_a_silent_server_times_out(cli, scheme):
    with socket.create_server(("127.0.0.1", 0)) as server:
        address = f"{scheme}://127.0.0.1:{server.getsockname()[1]}/a"
        outcome = cli("track", address, *BOX, "--timeout", "0.3")
    assert (outcome.status, "timed out" in outcome.err, [*Path().iterdir()]) == (1, True, [])


@pytest.mark.parametrize(
    "words",
    [
        "track http://me:s3cret@HOST/a",
        "track http://me:s3cret@@HOST/a?pwd=s3cret&x=s3cret",
        "track http://HOST/user=me&password=s3cret",
        "track http://127.0.0.1:s3cret/s3cret@HOST/a",
        "track ftp://me:s3cret@HOST/a",
        "track a.mp4 http://me:s3cret@HOST/a",
        "cut http://me:s3cret@HOST/a",
    ],
)
def test_no_message_has_the_password(cli, words):
    with servers.http(servers.motion_jpeg(1), login=True) as host:
        outcome = cli(*words.replace("HOST", host).split(), *BOX[:2], "--json")
    assert outcome.status
    assert "s3cret" not in outcome.out + outcome.err


def test_only_the_typed_address_is_opened(cli):
    with socket.create_server(("127.0.0.1", 0)) as other:
        other.setblocking(False)
        there = f"http://127.0.0.1:{other.getsockname()[1]}/b.ts"
        playlist = f"#EXTM3U\n#EXT-X-TARGETDURATION:1\n#EXTINF:1,\n{there}\n".encode()
        for server, cause in [
            (servers.http(lambda file: None, f"Location: {there}\r\n", "302 Found"), "redirects"),
            (servers.http(lambda file: file.write(playlist)), "playlist"),
        ]:
            with server as host:
                assert cause in cli("track", f"http://{host}/a", *BOX).err
        with pytest.raises(BlockingIOError):
            other.accept()


def test_a_camera_is_read_by_its_number(cli, monkeypatch):
    class Capture(servers.Camera):
        def __init__(self, number):
            super().__init__(number)
            self.isOpened, self.release = lambda: number == 1, lambda: released.append(number)

    released = []
    monkeypatch.setattr(cv2, "VideoCapture", Capture)
    assert "no such camera" in cli("track", "camera:0", *BOX).err
    assert cli("track", "camera:1", *BOX, "--end", "10").status == 0
    assert_on_target(rows_of(Path("camera1_boxes.csv").read_text()))
    with av.open("camera1_tracked.mp4") as video:
        assert next(video.decode()).to_ndarray(format="rgb24")[50, 30, 0] > 200
    assert released == [0, 1]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("segment a.png -o - --table -", "both write to stdout"),
        ("segment a.png b.png -o -", "one image"),
        ("segment - a.png", "other inputs"),
        ("segment a.tif --page all -o -", ".tif"),
        ("track CLIP --bbox 1,1,9,9 -o -", ".mp4"),
        ("track CLIP --bbox 1,1,9,9 --bbox 9,9,9,9 --boxes - --box-format vot", "one target"),
        ("track CLIP --bbox 1,1,9,9 --timeout 3", "camera or an address"),
        ("track CLIP --bbox 1,1,9,9 -o a.mp4 --box-format mot", "--boxes"),
    ],
)
def test_misuse_is_named(cli, words, cause):
    outcome = cli(*(SAMPLES / "clip.mp4" if one == "CLIP" else one for one in words.split()))
    assert (outcome.status, cause in outcome.err) == (2, True)
