"""Reading box files: our CSV and those of OTB, VOT and MOTChallenge, however they were saved."""

import csv
import math
import re
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from segshift._errors import InputError
from segshift._types import Array
from segshift.io._text import decode
from segshift.io.results._box_formats import FIRST_PIXELS, format_by_name

_Line = tuple[int, str]  # with its number
_Targets = dict[int, dict[int, list[float]]]  # by id and frame
_MOT_COLUMNS, _MOST_FRAMES = (9, 10), 10**7
_VOT_CODES = ["0"], ["1"], ["2"]  # in place of a box: skipped, the start, and a failure
_NO_BOX = [math.nan] * 4
_BOX_COLUMNS = ("x", "y", "w", "h")
_SYNONYMS = {"width": "w", "height": "h", "left": "x", "top": "y"}


class Track(NamedTuple):
    """One target's boxes in consecutive frames."""

    boxes: Array  # (frames, 4): 0-based x, y, w, h; NaN where the file says so
    first_frame: int = 0
    format: str | None = "csv"  # None for rectangles that are only taken to be OTB's


def read_tracks(path: Path, rectangles: str | None = None) -> dict[int, Track]:
    """Each target's track by its id, which is 1 in a file without ids. Empty if there is no box.

    `rectangles` is the format of four numbers a row, unless the file's name tells.
    """
    text = decode(path.read_bytes())[0].replace("\N{MINUS SIGN}", "-")
    lines = [
        (number, line)
        for number, line in enumerate(text.splitlines(), start=1)
        if re.search(r'[^\s,;"]', line)
    ]
    for index, (number, line) in enumerate(lines):
        fields = _fields(line)
        if 2 * sum(_number(field) is not None for field in fields) > len(fields):
            if len(fields) in _MOT_COLUMNS:
                return _mot(path, lines[index:])
            return {1: _plain(path, lines[index:], format_by_name(path) or rectangles)}
        for separator in ",;\t ":
            names = [name.strip().casefold() for name in _cells(line, separator)]
            names = [_SYNONYMS.get(name, name) for name in names]
            if {*_BOX_COLUMNS} <= {*names} and ("frame" in names or len(names) > 4):
                return _table(path, lines[index + 1 :], separator, names)
            if {*_BOX_COLUMNS} == {*names} and (*names,) != _BOX_COLUMNS:
                raise _bad_line(path, number, line, "has its columns out of the order x,y,w,h")
        if len(fields) == 4 and {"x2", "xmax", "x_max"} & {*map(str.casefold, fields)}:
            raise _bad_line(path, number, line, "names corners, not x,y,w,h")
    return {}


def _plain(path: Path, lines: list[_Line], format: str | None) -> Track:
    rows = [_fields(line) for _, line in lines]
    if rows[0] in _VOT_CODES or any(len(row) > 4 for row in rows):
        format = "vot"
    first = FIRST_PIXELS[format or "otb"]
    boxes = [_plain_box(path, line, row, first) for line, row in zip(lines, rows, strict=True)]
    return Track(np.array(boxes), format=format)


def _plain_box(path: Path, line: _Line, fields: list[str], first: int) -> Sequence[float]:
    """A rectangle counts from the pixel `first`. VOT's polygons and masks are boxed."""
    if fields in _VOT_CODES and first == 0:
        return _NO_BOX
    if fields and re.fullmatch(r"m-?\d+", fields[0]):
        fields = [fields[0][1:], *fields[1:4]]
    values = [value for value in map(_number, fields) if value is not None]
    if len(values) != len(fields) or len(values) not in (4, 8):
        raise _bad_line(path, *line, "is neither x,y,w,h nor a polygon of eight numbers")
    if len(values) == 4:
        return values[0] - first, values[1] - first, values[2], values[3]
    corners = np.reshape(values, (4, 2))
    return *corners.min(axis=0), *np.ptp(corners, axis=0)


def _mot(path: Path, lines: list[_Line]) -> dict[int, Track]:
    """A target may be absent. Ground truth has nine columns, and a 0 marks a row to ignore."""
    targets: _Targets = defaultdict(dict)
    columns = len(_fields(lines[0][1]))
    for line in lines:
        values = [math.nan if one is None else one for one in map(_number, _fields(line[1]))]
        is_numbered = len(values) == columns and all(one.is_integer() for one in values[:2])
        is_numbered &= not re.search(r"[,;]\s*[,;]\s*[-\d]", line[1])  # an empty cell
        if not (is_numbered and 1 <= values[0] <= _MOST_FRAMES and np.isfinite(values[2:6]).all()):
            raise _bad_line(path, *line, "is not MOT's frame from 1, id, x, y, w, h and so on")
        frame, target, x, y, w, h, flag, *_ = values
        if flag or columns != 9:
            _add(targets[int(target)], int(frame) - 1, [x - 1, y - 1, w, h], path, line)
    return {
        target: Track(
            np.array([boxes.get(one, _NO_BOX) for one in range(min(boxes), max(boxes) + 1)]),
            min(boxes),
            "mot",
        )
        for target, boxes in sorted(targets.items())
    }


def _add(
    boxes: dict[int, list[float]], frame: int, box: list[float], path: Path, line: _Line
) -> None:
    if boxes.setdefault(frame, box) is not box:
        raise _bad_line(path, *line, "gives its target a second box in that frame")


def _table(path: Path, lines: list[_Line], separator: str, names: list[str]) -> dict[int, Track]:
    if "frame" not in names:
        raise InputError(f"{path.name} has columns besides x,y,w,h, but none named frame.")
    targets: _Targets = defaultdict(dict)
    for number, line in lines:
        cells = _cells(line, separator)
        if any(cells[len(names) :]):
            raise _bad_line(path, number, line, "has more columns than the header")
        row = {"id": "1"} | dict(zip(names, cells, strict=False))
        values = []
        for name in "id", "frame", *_BOX_COLUMNS:
            value = _number(row.get(name, "").replace(",", "."))
            if value is None or not (name in _BOX_COLUMNS or value.is_integer()):
                raise _bad_line(path, number, line, f"has no usable number for {name}")
            values.append(value)
        _add(targets[int(values[0])], int(values[1]), values[2:], path, (number, line))

    tracks = {}
    for target, boxes in sorted(targets.items()):
        frames = range(min(boxes), min(boxes) + len(boxes))
        if missing := [frame for frame in frames if frame not in boxes]:
            raise InputError(f"{path.name} has no box for target {target} in frame {missing[0]}.")
        tracks[target] = Track(np.array([boxes[frame] for frame in frames]), frames[0])
    return tracks


def _bad_line(path: Path, number: int, line: str, fault: str) -> InputError:
    return InputError(f"Line {number} of {path.name} {fault}: {line[:60]!r}.")


def _number(field: str) -> float | None:
    try:
        value = float(field)
    except ValueError:
        return None
    return None if math.isinf(value) else value


def _cells(line: str, separator: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:  # not text
        return []


def _fields(line: str) -> list[str]:
    """Split at semicolons, tabs or spaces if that gives a box's fields: commas are then decimal."""
    line = line.replace('"', " ")
    fields = [field.strip(",") for field in re.split(r"[;\s]+", line) if field.strip(",")]
    if len(fields) in (4, 8, *_MOT_COLUMNS):
        return [field.replace(",", ".") for field in fields]
    return re.findall(r"[^;,\s]+", line)
