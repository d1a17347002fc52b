"""Measure the figures in docs/benchmarks.md. Run it while nothing else does.

python scripts/benchmark DATA_FOLDER [SECTION...]
"""

import argparse
import os
import platform
from importlib.metadata import version
from pathlib import Path

import accuracy
import applications
import cv2
import scale
import seekers
import selection
import speed
import tracking

SECTIONS = {
    "speed": speed.per_image,
    "scaling": speed.scaling,
    "startup": speed.startup,
    "batch": scale.batch,
    "gigapixel": scale.gigapixel,
    "segmentation": accuracy.segmentation,
    "invariance": accuracy.invariance,
    "seekers": seekers.on_images,
    "agreement": seekers.agreement,
    "points": seekers.on_points,
    "table-1": seekers.table_1,
    "selection": selection.accuracy,
    "selection-speed": selection.speed,
    "tracking": tracking.compare,
    "frame-size": tracking.frame_size,
    "incremental": applications.incremental,
    "scenes": applications.scenes,
    "keyframes": applications.keyframes,
    "groups": applications.groups,
}

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("data", type=Path, help="the folder that holds bsds500/, otb/ and points/")
parser.add_argument("sections", nargs="*", help=f"any of {', '.join(SECTIONS)}; by default all")
arguments = parser.parse_args()
if unknown := set(arguments.sections) - set(SECTIONS):
    parser.error(f"no section {unknown.pop()}")

libraries = ", ".join(f"{name} {version(name)}" for name in ("numpy", "numba", "scikit-image"))
print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
print(f"{libraries}, OpenCV {cv2.__version__}")
for name in arguments.sections or SECTIONS:
    print(f"\n## {name}\n")
    SECTIONS[name](arguments.data.resolve())
