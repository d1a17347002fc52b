"""What a user waits for: whole commands, each as a process of its own."""

import compileall
import tempfile
from fractions import Fraction
from itertools import cycle, islice
from pathlib import Path

import cv2
import numpy as np
from common import davis, enlarged, print_header, print_row, val_images
from measuring import (
    REPORT_PEAK,
    ROOT,
    SEGSHIFT,
    measured,
    median_seconds,
    process,
    seconds,
    source_of,
)

import segshift
from segshift.io._video_writer import video_writer

SAMPLES = ROOT / "sample_images"
EARLIER = "5c55105"  # it needs Typer installed
TASKS = {
    "segment --algo objects": "segment coins.png --algo objects",
    "cut": "cut astronaut.jpg --bbox 18,12,350,500",
    "track --masks": "track clip.mp4 --bbox 120,80,40,60 --masks masks",
}
BARE_VIDEO = """
import av
with av.open("hd.mp4") as source, av.open("bare.mp4", "w") as result:
    source.streams.video[0].thread_type = "AUTO"
    stream = result.add_stream("libx264", 30, {"preset": "ultrafast"}, width=1920, height=1080)
    stream.codec_context.thread_type = "AUTO"
    for frame in source.decode(video=0):
        frame.pict_type = 0
        result.mux(stream.encode(frame))
    result.mux(stream.encode())
"""
BARE_IMAGE = "import cv2, sys; cv2.imwrite('bare.png', cv2.imread(sys.argv[1]))"
BARE_IMAGES = """
import cv2, pathlib, sys
for path in pathlib.Path(sys.argv[1]).glob("*.jpg"):
    cv2.imwrite("bare.png", cv2.imread(str(path)))
"""


def first_and_later(data: Path) -> None:
    print_header("Command", "First run, s", "Later, s")
    for name, line in (TASKS | {"compile": "compile"}).items():
        words = [SAMPLES / word if "." in word else word for word in line.split()]
        with tempfile.TemporaryDirectory() as folder:
            run = process(folder, "-m", "segshift", *words, NUMBA_CACHE_DIR=folder)
            first = seconds(run)
            later = f"{np.median([seconds(run) for _ in range(5)]):.2f}" if name in TASKS else ""
        print_row(f"`{name}`", f"{first:.1f}", later)


def shell_loop(data: Path) -> None:
    """One small input a process, against an earlier commit and a script that reads and writes."""
    photo = val_images(data)[1]
    lines = {
        "segment --algo gridshift -h 0.2": [photo],
        "segment": [photo],
        "track --bbox 120,80,40,60": [SAMPLES / "clip.mp4"],
    }
    against = f"Against {EARLIER}"
    print_header(
        "Command",
        "First, s",
        against,
        "Later, s",
        against,
        "Peak memory, MB",
        against,
        "Later, against OpenCV alone",
    )
    with source_of(EARLIER) as earlier, tempfile.TemporaryDirectory() as folder:
        for source in ROOT, earlier:  # as pip does
            compileall.compile_dir(Path(source, "segshift"), quiet=1)
        for line, inputs in lines.items():
            command, *options = line.split()
            arguments, firsts = ["-c", SEGSHIFT, command, *inputs, *options], []
            for _ in range(3):
                runs = [
                    process(
                        folder,
                        *arguments,
                        PYTHONPATH=str(source),
                        NUMBA_CACHE_DIR=tempfile.mkdtemp(dir=folder),
                    )
                    for source in (ROOT, earlier)
                ]
                firsts.append([seconds(run) for run in runs])
            runs.append(process(folder, "-c", REPORT_PEAK + BARE_IMAGE, photo))
            laters, peaks = np.median(
                [[measured(run) for run in runs] for _ in range(15)], axis=0
            ).T
            pairs = (np.median(firsts, axis=0), 2), (laters, 2), (peaks / 1e6, 0)
            cells = [
                cell
                for (ours, theirs, *_), digits in pairs
                for cell in (f"{ours:.{digits}f}", f"{ours / theirs:.2f}")
            ]
            print_row(f"`{line}`", *cells, f"{laters[0] / laters[2]:.2f}" * (command == "segment"))


def large_inputs(data: Path) -> None:
    """Against a script that only reads and writes."""
    print_header("Command", "Input", "s", "Reading and writing alone, s", "Ratio")
    with tempfile.TemporaryDirectory() as folder:
        box = _write_film(Path(folder, "hd.mp4"), data)
        photo = enlarged(segshift.read_image(val_images(data)[0]).pixels, 12e6)
        cv2.imwrite(f"{folder}/photo.jpg", photo[..., ::-1])
        many = data / "bsds500/images/train"
        for name, subject, ours, bare in [
            ("track", "10 s of 1080p", ["hd.mp4", "--bbox", box], [BARE_VIDEO]),
            ("segment", "12 megapixels", ["photo.jpg"], [BARE_IMAGES, "."]),
            ("segment", "200 images", [many], [BARE_IMAGES, many]),
            ("segment --algo gridshift", "200 images", [many], [BARE_IMAGES, many]),
        ]:
            runs = (
                process(folder, "-m", "segshift", *name.split(), *ours),
                process(folder, "-c", *bare),
            )
            mine, theirs = median_seconds(runs, 3)
            print_row(f"`{name}`", subject, f"{mine:.1f}", f"{theirs:.1f}", f"{mine / theirs:.2f}")


def _write_film(path: Path, data: Path) -> str:
    """A sequence of DAVIS, enlarged and played to and fro. Returns its first box."""
    frames, masks = davis(data / "davis", "drift-turn")
    with video_writer(path, Fraction(30), 1920, 1080, is_compact=True) as write:
        for frame in islice(cycle(frames + frames[::-1]), 300):
            write(cv2.resize(frame, (1920, 1080), interpolation=cv2.INTER_CUBIC))
    return ",".join(str(round(one * 1080 / len(frames[0]))) for one in cv2.boundingRect(masks[0]))
