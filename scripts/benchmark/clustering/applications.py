"""Incremental medoid shift, key frames and groups of images."""

import copy
import tempfile
import time
from collections.abc import Iterator
from fractions import Fraction
from functools import cache
from itertools import islice
from pathlib import Path

import av
import cv2
import numpy as np
from common import labelled, print_header, print_row, val_images
from measuring import measured_run, median_seconds, quiet_run
from sklearn.metrics import adjusted_rand_score

import segshift
from segshift._runtime._parallel import thread_count
from segshift._types import Array
from segshift.applications._groups import GROUP_BANDWIDTH, THUMBNAIL_SIZE, find_groups, signature
from segshift.applications._keyframes import DEFAULT_WINDOW, KEYFRAME_BANDWIDTH, KeyFrameSelector
from segshift.io._images import load_image
from segshift.io._video import open_video
from segshift.io._video_writer import video_writer
from segshift.pixels._image import sampled

TRIALS = 100
RATE = Fraction(30)


def incremental(data: Path) -> None:
    points, _ = labelled(data, "s1")
    points = np.random.default_rng(0).permutation(points)[:2010]
    print_header("Metric, kernel", "From scratch, s", "Adding 10", "Removing 10")
    for metric, kernel in [("cityblock", "gaussian"), ("chebyshev", "flat")]:
        options = {"bandwidth": 30_000, "metric": metric, "kernel": kernel}
        ready = segshift.IncrementalMedoidShift(**options)
        ready.add(points[:2000])
        rounds = []
        for _ in range(9):
            model, marks = copy.deepcopy(ready), [time.perf_counter()]
            segshift.cluster(points, algo="medoidshift", **options)
            marks.append(time.perf_counter())
            model.add(points[2000:])
            model.cluster()
            marks.append(time.perf_counter())
            model.remove(range(10))
            model.cluster()
            rounds.append(np.diff([*marks, time.perf_counter()]))
        scratch, *changes = np.median(rounds, axis=0)
        ratios = (f"{scratch / one:.0f} times as fast" for one in changes)
        print_row(f"{metric}, {kernel}", f"{scratch:.2f}", *ratios)


@cache
def thumbnails(data: Path) -> list[Array]:
    """Of every frame of every OTB sequence."""
    videos = (open_video(folder) for folder in sorted((data / "otb").iterdir()))
    return [
        np.array([sampled(frame.pixels, THUMBNAIL_SIZE) for frame in video.frames(0)])
        for video in videos
    ]


def groups(data: Path) -> None:
    rng, every = np.random.default_rng(0), thumbnails(data)
    print_header("Frames of each sequence", "Mean ARI", "Lowest", "Trials with 0.9 or more")
    for count in 5, 10, 20, 50:
        scores = []
        for _ in range(TRIALS):
            chosen = [every[number] for number in rng.choice(len(every), 10, replace=False)]
            places = (np.arange(count) + rng.random((10, 1))) / count
            spread = [
                one[(at * len(one)).astype(int)] for one, at in zip(chosen, places, strict=True)
            ]
            labels = np.empty(10 * count, int)
            found = find_groups(np.array([*map(signature, np.vstack(spread))]), GROUP_BANDWIDTH)
            for number, group in enumerate(found):
                labels[group.members] = number
            scores.append(adjusted_rand_score(np.repeat(range(10), count), labels))
        share = np.mean(np.array(scores) >= 0.9)
        print_row(str(count), f"{np.mean(scores):.3f}", f"{min(scores):.3f}", f"{share:.0%}")
    photos = [sampled(load_image(path).pixels, THUMBNAIL_SIZE) for path in val_images(data)]
    found = find_groups(np.array([*map(signature, photos)]), GROUP_BANDWIDTH)
    print(f"\nBSDS500 val: {len(found)} groups, the largest of {len(found[0].members)}")


def scenes(data: Path) -> None:
    rng, every, errors = np.random.default_rng(0), thumbnails(data), []
    for _ in range(TRIALS):
        chosen = [every[number] for number in rng.choice(len(every), 5, replace=False)]
        shots = [one[rng.integers(max(len(one) - 120, 1)) :][:120] for one in chosen]
        half = len(shots[0]) // 2
        selector = KeyFrameSelector(KEYFRAME_BANDWIDTH, DEFAULT_WINDOW)
        for thumbnail in np.vstack([shots[0][:half], *shots[1:], shots[0][half:]]):
            selector.update(thumbnail)
        errors.append(np.sign(len(selector.finish()) - len(shots)))
    print_header("Five key frames", "More", "Fewer")
    print_row(*(f"{errors.count(sign) / TRIALS:.0%}" for sign in (0, 1, -1)))


def keyframes(data: Path) -> None:
    print_header("Video", "Decoding, s", "`keyframes`, against decoding", "Peak memory, MB")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "film.mp4")
        for size, minutes in ((320, 240), 20), ((1280, 720), 1):
            write_film(path, data, size, minutes)
            command = "keyframes", path, "-o", Path(folder, "keys")
            peak = measured_run(*command)[1]
            runs = [lambda: decode(path), lambda command=command: quiet_run(*command)]
            decoding, ours = median_seconds(runs, 1)
            name = f"{size[0]}x{size[1]}, {minutes} min"
            print_row(name, f"{decoding:.1f}", f"{ours / decoding:.2f}", f"{peak / 1e6:.0f}")


def write_film(path: Path, data: Path, size: tuple[int, int], minutes: int) -> None:
    """Beyond two minutes it repeats, which spares the encoding."""
    part, length = path.with_stem("part"), min(minutes, 2) * 60
    with video_writer(part, RATE, *size, is_compact=True) as write:
        for frame in islice(film(data, size), int(length * RATE)):
            write(frame)
    with av.open(path, "w") as whole:
        for start in range(0, minutes * 60, length):
            with av.open(part) as source:
                if start == 0:
                    stream = whole.add_stream_from_template(source.streams.video[0])
                for packet in filter(lambda packet: packet.size, source.demux()):
                    shift = int(start / packet.time_base)
                    packet.pts, packet.dts = packet.pts + shift, packet.dts + shift
                    packet.stream = stream
                    whole.mux(packet)


def film(data: Path, size: tuple[int, int]) -> Iterator[Array]:
    """Endless shots of up to 5 s: stretches of OTB's sequences, and pans over BSDS500's images."""
    rng, photos = np.random.default_rng(0), sorted((data / "bsds500/images").rglob("*.jpg"))
    videos = [open_video(folder) for folder in sorted((data / "otb").iterdir())]
    while True:
        video = videos[rng.integers(len(videos))]
        for frame in islice(video.frames(rng.integers(len(video.files) // 2)), 150):
            yield cv2.resize(frame.pixels, size)
        photo = load_image(photos[rng.integers(len(photos))]).pixels
        for left in range(150):
            yield cv2.resize(photo[:, left:][:, : photo.shape[1] - 150], size)


def decode(path: Path) -> None:
    """With no conversion to RGB."""
    with av.open(path) as container:
        container.streams.video[0].codec_context.thread_count = thread_count()
        for _ in container.decode(video=0):
            pass
