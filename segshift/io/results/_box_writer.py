"""Writing box files: our CSV, and the text formats of OTB, VOT and MOTChallenge."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np

from segshift._types import Mask
from segshift.io._streams import STANDARD_STREAM, text_output
from segshift.io.results._box_formats import FIRST_PIXELS, ONE_TARGET_FORMATS

_CSV_HEADER = "frame,time,id,x,y,w,h,confidence,state"
_NO_BOX = "0,0,0,0"
_MASK_COLUMNS = ",area,centroid_x,centroid_y"


class BoxRow(NamedTuple):
    box: Sequence[float]
    confidence: float
    lost: bool
    mask: Mask | None = None


def box_paths(path: Path, format: str, ids: Sequence[int]) -> list[Path]:
    """The files that hold the targets' boxes."""
    if len(ids) == 1 or format not in ONE_TARGET_FORMATS:
        return [path]
    return [path.with_suffix(f".{number}{path.suffix}") for number in ids]


@contextmanager
def box_writer(
    path: Path, format: str, ids: Sequence[int], *, with_masks: bool = False, decimals: int = 4
) -> Iterator[Callable[[int, float, Sequence[BoxRow | None]], None]]:
    """A function that records a frame's number, its time and its targets' rows.

    None stands for a target that has not entered yet.
    """
    with ExitStack() as stack:
        files = [stack.enter_context(text_output(one)) for one in box_paths(path, format, ids)]
        if format == "csv":
            files[0].write(f"{_CSV_HEADER}{_MASK_COLUMNS * with_masks}\n")
        earlier: dict[int, tuple[int, str]] = {}

        def write(frame: int, time: float, rows: Sequence[BoxRow | None]) -> None:
            seconds = f"{time:.{decimals}f}"
            for place, (target, row) in enumerate(zip(ids, rows, strict=True)):
                line = f"{_line(format, frame, seconds, target, row) if row else _NO_BOX}\n"
                if format in ONE_TARGET_FORMATS:  # a dropped frame needs its row too
                    last_frame, last_line = earlier.get(target, (frame, ""))
                    files[place].write(last_line * (frame - last_frame - 1) + line)
                    earlier[target] = frame, line
                elif row and not (format == "mot" and row.lost):  # MOT takes any row for a claim
                    files[0].write(line)
            if path == STANDARD_STREAM:
                files[0].flush()

        yield write


def _line(format: str, frame: int, time: str, target: int, row: BoxRow) -> str:
    (x, y, w, h), first = row.box, FIRST_PIXELS[format]
    box, confidence = _join(x + first, y + first, w, h), _join(row.confidence)
    if format == "mot":
        return f"{frame + 1},{target},{box},{confidence},-1,-1,-1"
    if format == "csv":
        state = "lost" if row.lost else "tracked"
        return f"{frame},{time},{target},{box},{confidence},{state}{_measures(row.mask)}"
    return box


def _measures(mask: Mask | None) -> str:
    if mask is None:
        return ""
    moments = cv2.moments(mask.view(np.uint8))
    area = moments["m00"]
    return f",{area:.0f}," + (_join(moments["m10"] / area, moments["m01"] / area) if area else ",")


def _join(*numbers: float) -> str:
    return ",".join(f"{number:.2f}".rstrip("0").rstrip(".") for number in numbers)
