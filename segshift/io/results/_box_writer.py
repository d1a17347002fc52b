"""Writing box files: our CSV, and OTB's text format, which counts pixels from 1."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np

from segshift._types import Mask
from segshift.io._writing import replacing

BOX_SUFFIXES = (".csv", ".txt")
_CSV_HEADER = "frame,time,id,x,y,w,h,confidence,state"
_MASK_COLUMNS = ",area,centroid_x,centroid_y"


class BoxRow(NamedTuple):
    box: Sequence[float]
    confidence: float
    lost: bool
    mask: Mask | None = None


def box_paths(path: Path, ids: Sequence[int]) -> list[Path]:
    """The files that hold the targets' boxes: OTB's format needs one for each."""
    if len(ids) == 1 or path.suffix.lower() == ".csv":
        return [path]
    return [path.with_suffix(f".{number}{path.suffix}") for number in ids]


@contextmanager
def box_writer(
    path: Path, ids: Sequence[int], *, with_masks: bool = False
) -> Iterator[Callable[[int, float, Sequence[BoxRow]], None]]:
    """A function that records a frame's number, its time and its targets' rows."""
    is_csv = path.suffix.lower() == ".csv"
    with ExitStack() as stack:
        files = [
            stack.enter_context(stack.enter_context(replacing(one)).open("w", newline="\n"))
            for one in box_paths(path, ids)
        ]
        if is_csv:
            print(_CSV_HEADER + _MASK_COLUMNS * with_masks, file=files[0])

        def write(frame: int, time: float, rows: Sequence[BoxRow]) -> None:
            for place, (box, confidence, lost, mask) in enumerate(rows):
                x, y, w, h = box
                if is_csv:
                    start = f"{frame},{time:.4f},{ids[place]},{_join(x, y, w, h, confidence)}"
                    state = "lost" if lost else "tracked"
                    print(f"{start},{state}{_measures(mask)}", file=files[0])
                else:
                    print(_join(x + 1, y + 1, w, h), file=files[place])

        yield write


def _measures(mask: Mask | None) -> str:
    if mask is None:
        return ""
    moments = cv2.moments(mask.view(np.uint8))
    area = moments["m00"]
    return f",{area:.0f}," + (_join(moments["m10"] / area, moments["m01"] / area) if area else ",")


def _join(*numbers: float) -> str:
    return ",".join(f"{number:.2f}".rstrip("0").rstrip(".") for number in numbers)
