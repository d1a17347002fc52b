"""Measure the figures in docs/reference/benchmarks.md. Run it while nothing else does.

python scripts/benchmark DATA_FOLDER [SECTION...]
"""

import argparse
import sys
import time
import traceback
from pathlib import Path

from clustering import applications, seekers, selection
from costs import commands, machine, peers, scale, second_versions, speed
from images import accuracy, cutting, exports, objects, superpixels, teaching
from video import linking, masks, people, tracking

SECTIONS = {
    "commands": commands.first_and_later,
    "shell-loop": commands.shell_loop,
    "large-inputs": commands.large_inputs,
    "speed": speed.per_image,
    "scaling": speed.scaling,
    "processes": peers.processes,
    "vectors": machine.vectors,
    "second-versions": second_versions.gains,
    "gigapixel": scale.gigapixel,
    "mean-shift-filter": accuracy.mean_shift_filter,
    "invariance": accuracy.invariance,
    "aerial": superpixels.on_aerial,
    "superpixels": superpixels.on_bsds,
    "raster": superpixels.raster,
    "volume": superpixels.volume,
    "shapes": exports.shapes,
    "measures": exports.measures,
    "objects": objects.accuracy,
    "kinds": objects.kinds,
    "objects-speed": objects.speed,
    "slide": objects.slide,
    "teaching": teaching.curve,
    "teaching-cost": teaching.cost,
    "cutting": cutting.accuracy,
    "cutting-scenes": cutting.scenes,
    "cutting-sam": cutting.with_sam,
    "cutting-large": cutting.large,
    "agreement": seekers.agreement,
    "points": seekers.on_points,
    "table-1": seekers.table_1,
    "selection": selection.accuracy,
    "selection-speed": selection.speed,
    "tracking": tracking.on_otb,
    "replayed": tracking.replayed,
    "leaving": people.leaving,
    "several": people.several,
    "bending": tracking.on_davis,
    "masks": masks.accuracy,
    "frame-size": tracking.frame_size,
    "linking-cells": linking.cells,
    "linking-people": linking.people,
    "linking-animals": linking.animals,
    "linking-speed": linking.speed,
    "incremental": applications.incremental,
    "scenes": applications.scenes,
    "keyframes": applications.keyframes,
    "groups": applications.groups,
}

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("data", type=Path, help="the folder of public data")
parser.add_argument("sections", nargs="*", help=f"any of {', '.join(SECTIONS)}; by default all")
arguments = parser.parse_args()
if unknown := set(arguments.sections) - set(SECTIONS):
    parser.error(f"no section {unknown.pop()}")

machine.describe()
status = 0
for name in arguments.sections or SECTIONS:
    print(f"\n## {name}\n")
    start = time.perf_counter()
    try:
        SECTIONS[name](arguments.data.resolve())
    except Exception:  # such as missing data; the other sections are still of use
        traceback.print_exc()
        status = 1
    print(f"{name} took {time.perf_counter() - start:.0f} s", file=sys.stderr)
sys.exit(status)
