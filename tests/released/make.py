"""Writes what users can store, with whichever release is installed, into the current folder."""

import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
from PIL import Image

import segshift
from segshift import estimators

BOX = 8, 8, 10, 10
POINTS = np.random.default_rng(0).normal(np.repeat([[0, 0], [9, 9]], 20, axis=0))
NOISE = np.random.default_rng(0).integers(0, 12, (24, 32, 3), np.uint8)


def frame(number):
    pixels = NOISE.copy()
    pixels[8:18, 8 + number : 18 + number, 0] += 200
    return pixels


def objects():
    kinds = {name: getattr(estimators, name) for name in estimators.__all__}
    growing = segshift.IncrementalMedoidShift(bandwidth=3)
    growing.add(POINTS)
    tracker = segshift.Tracker(frame(0), BOX, algo="gridshift")
    return {name: kind(bandwidth=3).fit(POINTS) for name, kind in kinds.items()} | {
        "scaled medoids": estimators.MedoidShift(bandwidth=1, metric="seuclidean").fit(POINTS),
        "segmentation": segshift.segment(frame(0)),
        "hierarchy": segshift.hierarchy(frame(0)),
        "clustering": segshift.cluster(POINTS, bandwidth=3),
        "choice": segshift.select_bandwidth(POINTS),
        "lines": segshift.find_lines(np.column_stack([np.arange(20.0), np.arange(20.0)])),
        "maxima": segshift.find_maxima(lambda point: -(point[0] ** 2), [(-1, 1)]),
        "growing": growing,
        "target": tracker.target,
        "step": tracker.update(frame(1)),
        "tracker": tracker,
    }


def later_objects():
    """Those that the first release lacks."""
    image = segshift.read_image(Path(__file__).with_name("0784b38") / "frames/0.png")
    return {
        "image": image,
        "cutout": segshift.cut(image, (6, 6, 14, 14)),
        "objects": segshift.segment(image, algo="objects", diameter=10),
        "volume": segshift.segment(np.array([frame(0)] * 2), algo="gridshift", volume=True),
        "masked step": segshift.Tracker(frame(0), BOX, masks=True).update(frame(1)),
    }


def run(command):
    subprocess.run([sys.executable, "-m", "segshift", *command.split()], check=True)


if __name__ == "__main__":
    Path("objects.pickle").write_bytes(pickle.dumps(objects()))
    Path("later.pickle").write_bytes(pickle.dumps(later_objects()))
    Path("frames").mkdir()
    for number in range(3):
        Image.fromarray(frame(number)).save(f"frames/{number}.png")
    np.savetxt("points.csv", POINTS, "%.3f", ",", header="x,y", comments="")
    for suffix in "png", "tif", "npy":
        run(f"segment frames/0.png --labels labels.{suffix} --table segments.csv")
    for suffix in "csv", "txt":
        run(f"track frames --bbox 8,8,10,10 --boxes boxes.{suffix}")
    run("select-bandwidth points.csv --method adaptive -o bandwidths.npz")
    run("cluster points.csv --algo balloon --bandwidths bandwidths.npz -o clusters.csv")
    run("track frames --bbox 8,8,10,10 --masks masks --boxes mot.txt --box-format mot")
    np.save("stack.npy", [frame(number) for number in range(3)])
    run("segment stack.npy --page all --labels pages.tif --shapes shapes.geojson")
    run("segment stack.npy --volume --algo gridshift --labels volume.tif --shapes shapes.json")
