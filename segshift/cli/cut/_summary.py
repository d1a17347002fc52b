"""`segshift cut`: saying what came of it."""

import numpy as np

from segshift._errors import counted
from segshift.cli._console import Console
from segshift.io._files import name_of
from segshift.jobs._cut import CutOptions, DataSetOptions, Outcome, Tally


def summarise(console: Console, request: CutOptions, outcome: Outcome) -> None:
    choice, cutout, seconds = outcome
    wanted = max(len(choice.boxes), 1)
    areas = np.bincount(cutout.labels[cutout.mask], minlength=wanted + 1)[1:]
    objects, (height, width) = int(np.count_nonzero(areas)), cutout.labels.shape
    outputs = {
        "output": request.picture,
        "labels": request.labels,
        "table": request.table,
        "shapes": request.shapes,
    }
    record = {
        "input": (source := name_of(request.source)),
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
    console.report(record, f"{source}: {found} in {seconds * 1000:.0f} ms; wrote {written}")
    for number in np.flatnonzero(areas == 0) + 1:
        where = f" in box {number}" if wanted > 1 else ""
        console.say(f"Warning: no object was found{where}. Mark a point on it with --keep X,Y.")


def summarise_data_set(console: Console, request: DataSetOptions, tally: Tally) -> None:
    if tally.replaced:
        console.say(f"Note: {counted(tally.replaced, 'mask')} took the place of earlier ones.")
    record = {
        "input": request.folder,
        "boxes": request.boxes,
        **vars(tally),
        "shapes": request.shapes,
    }
    console.report(
        record,
        f"{request.folder}: masks for {tally.masks} of {counted(tally.annotations, 'annotation')} "
        f"in {counted(tally.images, 'image')}; wrote {request.shapes}",
    )
