"""Time and memory, with rivals taking turns so that the machine's noise falls on all alike."""

import ctypes
import re
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path

import cv2
import numpy as np
from common import enlarged, print_header, print_row, val_images
from measuring import median_seconds
from skimage.segmentation import felzenszwalb, slic

import segshift
from segshift.io._images import load_image
from segshift.segmentation._options import FEATURES


def per_image(data: Path) -> None:
    """Rivals alternate, which leaves the processor's caches cold."""
    gridshift = partial(segshift.segment, algo="gridshift", bandwidth=0.2)
    slow = {
        "gridshift, rgbxy": partial(gridshift, features="rgbxy"),
        "gridshift, labxy": partial(gridshift, features="labxy"),
        "slic": slic,
        "regions": segshift.segment,
        "felzenszwalb": felzenszwalb,
    }
    rows = []
    for path in val_images(data)[::2]:
        encoded, image = np.fromfile(path, np.uint8), load_image(path).pixels
        quick = [partial(cv2.imdecode, encoded, cv2.IMREAD_COLOR), partial(gridshift, image)]
        quick.append(partial(gridshift, image, features="lab"))
        others = [partial(method, image) for method in slow.values()]
        rows.append(median_seconds(quick, 15) + median_seconds(others, 1))
    names = "cv2.imdecode", "gridshift", "gridshift, lab", *slow
    medians = dict(zip(names, np.median(rows, axis=0), strict=True))

    print_header("segshift", "ms", "Rival", "ms", "Times as fast")
    for ours, theirs in [
        ("regions", "felzenszwalb"),
        ("gridshift", "cv2.imdecode"),
        ("gridshift, lab", "gridshift"),
        ("gridshift, rgbxy", "slic"),
        ("gridshift, labxy", "slic"),
    ]:
        mine, rival = medians[ours] * 1000, medians[theirs] * 1000
        print_row(ours, f"{mine:.2f}", theirs, f"{rival:.2f}", f"{rival / mine:.2f}")


def scaling(data: Path) -> None:
    images = [load_image(path).pixels for path in val_images(data)[::20]]
    print_header("Algorithm", "0.24 MP, ms", "2.4 MP, ms", "24 MP, ms", "Growth", "Bytes a pixel")
    methods = {f"gridshift, {one}": {"algo": "gridshift", "features": one} for one in FEATURES}
    for algo, options in (methods | {"regions": {}}).items():
        times, peaks = [], []
        for image in images:
            sizes = [enlarged(image, pixels) for pixels in (24e4, 24e5, 24e6)]
            calls = [partial(segshift.segment, one, **options) for one in sizes]
            times.append(median_seconds(calls, 3))
            peaks.append(extra_memory(calls[-1]) / 24e6)
        medians = np.median(times, axis=0) * 1000
        growth = ", ".join(f"{ratio:.1f}x" for ratio in medians[1:] / medians[:-1])
        print_row(algo, *(f"{one:.1f}" for one in medians), growth, f"{max(peaks):.1f}")


def extra_memory(work: Callable[[], object]) -> float:
    """The bytes by which `work` raises the resident memory at its peak. Needs Linux and glibc."""
    if sys.platform != "linux":
        return float("nan")

    def peak() -> int:
        return 1024 * int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0])

    ctypes.CDLL(None).malloc_trim(0)  # memory kept from earlier calls would hide this one's
    Path("/proc/self/clear_refs").write_text("5")  # resets the peak
    before = peak()
    work()
    return peak() - before
