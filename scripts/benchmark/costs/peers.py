"""Every cost of a method beside its peers'. Each is a few lines, also run as a process."""

import tempfile
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import cv2
import numpy as np
from common import labelled, print_header, print_row, val_images
from measuring import median_seconds, process
from video.tracking import targets

from segshift._types import Array
from segshift.io._images import load_image

PEAK = "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"


class Method(NamedTuple):
    imports: str
    work: str  # on `x`

    def on(self, x: Array) -> Callable[[], Any]:
        names = {"x": x}
        exec(self.imports, names)
        work = compile(self.work, "method", "exec")

        def run() -> Any:
            exec(work, names)
            return names.pop("result", None)

        return run


def ours(call: str) -> Method:
    return Method("import segshift", f"result = segshift.{call}")


def scikit_image(call: str) -> Method:
    return Method("from skimage import segmentation", f"result = segmentation.{call}")


SEGMENTERS = {
    "regions": ours("segment(x).labels"),
    "gridshift": ours("segment(x, algo='gridshift').labels"),
    "gridshift rgbxy": ours("segment(x, algo='gridshift', features='rgbxy').labels"),
    "felzenszwalb": scikit_image("felzenszwalb(x, scale=500, sigma=0.8, min_size=500)"),
    "pyrMeanShiftFiltering": Method("import cv2", "result = cv2.pyrMeanShiftFiltering(x, 16, 32)"),
}
CLUSTERERS = {
    "gridshift": ours("cluster(x, bandwidth=30_000)"),
    "meanshift": ours("cluster(x, algo='meanshift', bandwidth=50_000)"),
    "MeanShift, bin_seeding": Method(
        "from sklearn.cluster import MeanShift",
        "MeanShift(bandwidth=50_000, bin_seeding=True).fit(x)",
    ),
}


def processes(data: Path) -> None:
    print_header("Job", "Method", "Warm, ms", "Whole process, s", "Peak memory, MB")
    compare("An image", SEGMENTERS, load_image(val_images(data)[1]).pixels)
    compare("5,000 points", CLUSTERERS, labelled(data, "s1")[0])
    _, frames, truth = next(one for one in targets(data) if one[0] == "DragonBaby")
    box = truth[0].astype(int).tolist()
    follow = "\nfor frame in x[1:]: tracker.update(frame)"
    methods = {
        algo: Method("import segshift", f"tracker = segshift.Tracker(x[0], {box}, {algo=}){follow}")
        for algo in ("fused", "gridshift")
    }
    for name in ("KCF", "CSRT") if hasattr(cv2, "TrackerCSRT") else ():
        start = f"tracker = cv2.Tracker{name}.create(); tracker.init(x[0], {box})"
        methods[f"OpenCV {name}"] = Method("import cv2", start + follow)
    compare("30 frames", methods, np.array(frames[:30]))


def compare(job: str, methods: Mapping[str, Method], x: Array) -> None:
    warm = median_seconds([method.on(x) for method in methods.values()], 3)
    with tempfile.TemporaryDirectory() as folder:
        np.save(Path(folder, "x.npy"), x)
        runs = [process(folder, "-c", script_of(one)) for one in methods.values()]
        whole, peaks = median_seconds(runs, 3), [int(run().stdout) * 1024 for run in runs]
    for name, call, total, peak in zip(methods, warm, whole, peaks, strict=True):
        print_row(job, name, f"{1000 * call:.1f}", f"{total:.2f}", f"{peak / 1e6:.0f}")


def script_of(method: Method) -> str:
    """It prints its peak memory, which needs Linux."""
    return "\n".join([method.imports, "import numpy; x = numpy.load('x.npy')", method.work, PEAK])
