"""`segshift cut`: saying what came of it."""

import numpy as np

from segshift._words import counted
from segshift.cli._console import Console
from segshift.jobs._cut import Outcome, Request


def summarise(console: Console, request: Request, outcome: Outcome) -> None:
    choice, cutout, seconds = outcome
    wanted = max(len(choice.boxes), 1)
    areas = np.bincount(cutout.labels[cutout.mask], minlength=wanted + 1)[1:]
    objects, (height, width) = int(np.count_nonzero(areas)), cutout.labels.shape
    outputs = {"output": request.picture, "labels": request.labels, "table": request.table}
    record = {
        "input": request.source,
        "objects": objects,
        "area": int(areas.sum()),
        "box": cutout.box,
        "seconds": round(seconds, 6),
        "width": width,
        "height": height,
        **outputs,
    }
    place = " at {},{},{},{}".format(*cutout.box) if cutout.box else ""
    found = f"{counted(objects, 'object')} of {counted(int(areas.sum()), 'pixel')}{place}"
    written = ", ".join(str(path) for path in outputs.values() if path)
    console.report(record, f"{request.source}: {found} in {seconds * 1000:.0f} ms; wrote {written}")
    for number in np.flatnonzero(areas == 0) + 1:
        where = f" in box {number}" if wanted > 1 else ""
        console.say(f"Warning: no object was found{where}. Mark a point on it with --keep X,Y.")
