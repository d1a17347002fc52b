"""Box files: our CSV, and OTB's text format, which counts pixels from 1."""

import codecs
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

from segshift._errors import InputError
from segshift.io._files import replacing
from segshift.tracking._step import Box, Step

BOX_SUFFIXES = (".csv", ".txt")
_CSV_HEADER = "frame,time,id,x,y,w,h,confidence,state"


def box_paths(path: Path, targets: int) -> list[Path]:
    """The files that hold the boxes: OTB's format needs one for each target."""
    if targets == 1 or path.suffix.lower() == ".csv":
        return [path]
    return [path.with_suffix(f".{number}{path.suffix}") for number in range(1, targets + 1)]


@contextmanager
def box_writer(path: Path, targets: int) -> Iterator[Callable[[int, float, Sequence[Step]], None]]:
    """A function that records a frame's number, its time and its targets' steps."""
    is_csv = path.suffix.lower() == ".csv"
    with ExitStack() as stack:
        files = [
            stack.enter_context(stack.enter_context(replacing(one)).open("w", newline="\n"))
            for one in box_paths(path, targets)
        ]
        if is_csv:
            print(_CSV_HEADER, file=files[0])

        def write(frame: int, time: float, steps: Sequence[Step]) -> None:
            for target, step in enumerate(steps):
                x, y, w, h = step.box
                if is_csv:
                    numbers = _join(x, y, w, h, step.confidence)
                    state = "lost" if step.lost else "tracked"
                    print(f"{frame},{time:.4f},{target + 1},{numbers},{state}", file=files[0])
                else:
                    print(_join(x + 1, y + 1, w, h), file=files[target])

        yield write


def _join(*numbers: float) -> str:
    return ",".join(f"{number:.2f}".rstrip("0").rstrip(".") for number in numbers)


def read_otb_boxes(path: Path) -> list[Box]:
    """One 0-based box for each row. Empty rows, and text above the first box, are passed over."""
    boxes: list[Box] = []
    for number, line in enumerate(_decode(path.read_bytes()).splitlines(), start=1):
        fields = _fields(line)
        try:
            x, y, w, h = map(float, fields)
        except ValueError:
            numbers = sum(bool(re.fullmatch(r"[-+.\d]+", field)) for field in fields)
            if fields and (boxes or 2 * numbers > len(fields)):
                raise InputError(
                    f"Line {number} of {path.name} is not four numbers x,y,w,h: {line[:60]!r}."
                ) from None
        else:
            boxes.append((x - 1, y - 1, w, h))
    return boxes


def _decode(data: bytes) -> str:
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16", errors="replace")
    return data.decode(
        "utf-8-sig", errors="replace"
    )  # only numbers matter, so any code page will do


def _fields(line: str) -> list[str]:
    """Split at semicolons, tabs or spaces if that gives four fields: commas are then decimal."""
    line = line.replace('"', " ").replace("\N{MINUS SIGN}", "-")
    fields = [field.strip(",") for field in re.findall(r"[^;\s]*[^;,\s][^;\s]*", line)]
    if len(fields) == 4:
        return [field.replace(",", ".") for field in fields]
    return re.findall(r"[^;,\s]+", line)
