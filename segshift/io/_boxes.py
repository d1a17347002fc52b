"""Read and write box files: our CSV, and those of OTB, VOT and MOTChallenge.

A file's format is told by its content:

- A header with `frame`, `x`, `y`, `w`, `h` and perhaps `id`; or `left`, `bb_left`, `width` and the
  like: the CSV, if it has a frame 0, a `time` or a `state`. Else `mot`, if it has an `id` and
  either has more columns or starts at frame 1. Else the CSV. Corners and centres are refused.
- Four numbers a row: `vot` in a `groundtruth.txt` (VOT, GOT-10k), unless it lies beside `img/`
  (LaSOT). Elsewhere `otb`; but `evaluate` takes a result for `vot` if only then it starts on VOT's
  true box, or with `--box-format vot`.
- Eight numbers that make about a parallelogram, or a row from `m`: a polygon or a mask of VOT. The
  upright box around it is used, so scores differ from the VOT toolkit's. A lone `1` is its start,
  and a `0` or `2` no box.
- Any other six or more numbers: `mot`. A target may be absent. In the truth, a row whose seventh is
  0 is left out.
"""

import csv
import math
import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np

from segshift._errors import InputError
from segshift._types import Array, Mask
from segshift.io._files import STANDARD_STREAM, decode, text_output

BOX_SUFFIXES = (".csv", ".txt")
_FIRST_PIXELS = {"csv": 0, "otb": 1, "vot": 0, "mot": 1}
BOX_FORMATS = tuple(_FIRST_PIXELS)
_ONE_TARGET_FORMATS = "otb", "vot"  # row n is frame n
TRUTH_STEM = re.compile(r"groundtruth(_rect)?(\.\d+)?", re.IGNORECASE)

_Line = tuple[int, str]  # with its number
_Targets = dict[int, dict[int, Sequence[float]]]  # by id and frame
_LEAST_MOT_COLUMNS, _POLYGON_COLUMNS = 6, 8
_MOST_FRAMES, _LARGEST_NUMBER = 10**9, 1e15
_VOT_CODES = ["0"], ["1"], ["2"]  # in place of a box: skipped, the start, and a failure
_NO_BOX = [math.nan] * 4
_BOX_COLUMNS = ("x", "y", "w", "h")
_MOT_COLUMNS = ["frame", "id", *_BOX_COLUMNS]
# Where a header has two names for one column, the earlier here counts: x may be the world's.
_COLUMN_ALIASES = {
    "frame": ("frame", "frameid", "framenumber", "frameindex"),
    "id": ("id", "trackid", "targetid", "objectid"),
    "x": ("bbleft", "left", "x"),
    "y": ("bbtop", "top", "y"),
    "w": ("bbwidth", "w", "width"),
    "h": ("bbheight", "h", "height"),
}
_SCORE_ALIASES = "confidence", "conf", "score", "probability"
_CLASS_ALIASES = "class", "classid", "cls", "categoryid", "classname", "category"
_OTHER_POINTS = {"corners": {"x2", "xmax", "right"}, "centres": {"cx", "xc", "xcenter", "centerx"}}
_MOST_SKEW = 0.25  # of its diagonal, by which a polygon of VOT may miss being a parallelogram

_CSV_HEADER = "frame,time,id,x,y,w,h,confidence,state"
_NO_BOX_LINE = "0,0,0,0"
_MASK_COLUMNS = ",area,centroid_x,centroid_y"


def truth_files(folder: Path) -> list[Path]:
    """Return the truth files of an OTB, VOT, GOT-10k or LaSOT sequence: one for each target."""
    if not folder.is_dir():
        return []
    return sorted(folder.glob("groundtruth_rect*.txt")) or [*folder.glob("groundtruth.txt")]


class Track(NamedTuple):
    """A track holds one target's boxes. Only in MOT's format can it skip frames."""

    frames: Array  # rising, from 0
    boxes: Array  # (frames, 4): 0-based x, y, w, h; NaN where the file says so
    format: str | None = "csv"  # None for rectangles that are only taken to be OTB's


class BoxTable(NamedTuple):
    """A box table has a file's rows as they come, with any number of boxes in a frame."""

    frames: Array  # from 0
    ids: Array
    boxes: Array  # (rows, 4): 0-based x, y, w, h
    scores: Array  # NaN where there is none
    classes: Array  # likewise
    flags: Array  # likewise: the seventh column of MOT's rows

    @property
    def is_ignored(self) -> Mask:
        """Return which rows of MOT's truth do not count."""
        return np.asarray(self.flags == 0)

    def in_frame(self, frame: int) -> "BoxTable":
        """Return a frame's rows, of a table that is sorted by frame."""
        return self.part(slice(*self.frames.searchsorted([frame, frame + 1])))

    def part(self, chosen: Array | slice) -> "BoxTable":
        return BoxTable(*(column[chosen] for column in self))


class _Rows(NamedTuple):
    lines: list[_Line]
    values: list[list[float]]  # frame, id, x, y, w, h, and any more that are in MOT's order
    format: str
    cells: Sequence[dict[str, str]] = ()  # under a header, by their names


class _Source(NamedTuple):
    path: Path
    format: str | None  # that the user gave
    option: str  # with which they can give it
    on_guess: Callable[[str], None]

    def guessed(self, reading: str, other: str) -> None:
        self.on_guess(f"is read as {reading}. If that is wrong, give `{self.option}` {other}.")

    def bad(self, line: _Line, fault: str) -> InputError:
        return InputError(f"Line {line[0]} of {self.path.name} {fault}: {line[1][:60]!r}.")


def read_tracks(
    path: Path,
    format: str | None = None,
    *,
    is_truth: bool = False,
    on_guess: Callable[[str], None] = lambda note: None,
) -> dict[int, Track]:
    """Return each target's track by its id, which is 1 in a file without ids.

    Args:
        format: Settles how to read a file that could be in either of two.
        is_truth: Leave out the rows that MOT's seventh column marks to be ignored.
        on_guess: Hears a sentence, to follow the file's name, if that had to be guessed.
    """
    source = _Source(path, format, "truth_format" if is_truth else "box_format", on_guess)
    rows = _parsed(source)
    if isinstance(rows, _Rows):
        return _grouped_tracks(source, rows, is_truth)
    return {1: rows} if rows else {}


def read_box_table(
    path: Path, format: str | None, option: str, on_guess: Callable[[str], None]
) -> BoxTable:
    """Return all the rows that claim a box. Arguments are as for `read_tracks`."""
    rows = _parsed(_Source(path, format, option, on_guess))
    if rows is None and re.search(r"\w", decode(path.read_bytes())[0]):
        raise InputError(
            f"{path.name} has neither MOT's rows nor a header with frame, x, y, w and h."
        )
    if isinstance(rows, Track):
        nothing = np.full(len(rows.frames), np.nan)
        table = BoxTable(rows.frames, np.ones_like(rows.frames), rows.boxes, *[nothing] * 3)
        return table.part(rows.boxes[:, 2:].min(axis=1) > 0)
    rows = rows or _Rows([], [], "csv")
    values = np.array([[*one, np.nan, np.nan][:8] for one in rows.values]).reshape(-1, 8)
    for column, aliases in (6, _SCORE_ALIASES), (7, _CLASS_ALIASES):
        for name in [one for one in aliases if rows.cells and one in rows.cells[0]][:1]:
            values[:, column] = [_number(one.get(name, "")) for one in rows.cells]
    if words := _class_words(rows):
        numbers = {name: number for number, name in enumerate(sorted({*words} - {""}))}
        values[:, 7] = [numbers.get(one, np.nan) for one in words]
    values[:, [0, 2, 3]] -= _FIRST_PIXELS[rows.format]
    if rows.cells:
        values = values[[one.get("state") != "lost" for one in rows.cells]]
    flags = values[:, 6] if rows.format == "mot" else np.full(len(values), np.nan)
    frames, ids = values[:, :2].T.astype(np.int64)
    return BoxTable(frames, ids, values[:, 2:6], values[:, 6], values[:, 7], flags)


def class_names(path: Path) -> list[str]:
    """Return the classes of a table that has them as words, in the order of their numbers."""
    rows = _parsed(_Source(path, None, "", lambda note: None))
    return sorted({*_class_words(rows)} - {""}) if isinstance(rows, _Rows) else []


def _class_words(rows: _Rows) -> list[str]:
    """Return each row's class, unless all are numbers."""
    columns = [one for one in _CLASS_ALIASES if rows.cells and one in rows.cells[0]]
    words = [one.get(columns[0], "").strip() for one in rows.cells] if columns else []
    words = [unicodedata.normalize("NFC", one) for one in words]  # macOS may store accents apart
    return words if any(one and _number(one) is None for one in words) else []


def _parsed(source: _Source) -> _Rows | Track | None:
    text = decode(source.path.read_bytes())[0].replace("\N{MINUS SIGN}", "-")
    lines = [
        (number, line)
        for number, line in enumerate(text.splitlines(), start=1)
        if re.search(r'[^\s,;"]', line)
    ]
    for index, line in enumerate(lines):
        fields = _fields(line[1])
        if 2 * sum(_number(field) is not None for field in fields) > len(fields):
            has_header = index > 0 and len(_fields(lines[index - 1][1])) == len(fields)
            return _without_names(source, lines[index:], has_header)
        if (header := _header(source, line)) is not None:
            return _table_rows(source, lines[index + 1 :], *header)
    return None


def _header(source: _Source, line: _Line) -> tuple[str, list[str]] | None:
    """Return a header's separator and column names, ours in our spelling; None if it is none."""
    for separator in ",;\t ":
        names = [re.sub(r"[\W_]", "", name).casefold() for name in _cells(line[1], separator)]
        names = names[1:] if separator == " " and line[1].startswith("# ") else names
        for ours, aliases in _COLUMN_ALIASES.items():
            indices = [names.index(one) for one in aliases if one in names][:1]
            names = [
                ours if index in indices else "" if name in aliases else name
                for index, name in enumerate(names)
            ]
        if {*_BOX_COLUMNS} <= {*names} and ("frame" in names or len(names) > 4):
            return separator, names
        if {*_BOX_COLUMNS} == {*names} and (*names,) != _BOX_COLUMNS:
            raise source.bad(line, "has its columns out of the order x,y,w,h")
        for points, signs in _OTHER_POINTS.items():
            if len(names) >= 4 and signs & {*names} and not {"x3", "y3"} & {*names}:
                raise source.bad(line, f"names {points}, not x,y,w,h")
    return None


def _without_names(source: _Source, lines: list[_Line], has_header: bool) -> _Rows | Track:
    rows = [_fields(line) for _, line in lines]
    is_mask = rows[0][0].startswith("m")
    if len(rows[0]) < _LEAST_MOT_COLUMNS or is_mask or _are_polygons(source, rows):
        return _plain_track(source, lines, rows)
    if has_header and len(rows[0]) != _POLYGON_COLUMNS and source.format != "mot":
        source.on_guess("has a header that is not known, and is read as MOT's frame,id,x,y,w,h.")
    return _mot_rows(source, lines, rows)


def _format_by_name(path: Path) -> str | None:
    """Return the format that a truth file's name implies: its boxes do not show their origin."""
    name = path.stem.casefold()
    if name == "groundtruth":  # LaSOT follows OTB, with its frames in img/
        return "otb" if path.with_name("img").is_dir() else "vot"
    return "otb" if name.startswith("groundtruth_rect") else None


def _are_polygons(source: _Source, rows: list[list[str]]) -> bool:
    """Tell VOT's four corners from MOT's rows, where there are eight numbers in each."""
    if len(rows[0]) != _POLYGON_COLUMNS:
        return False
    if _format_by_name(source.path) or any(len(row) != _POLYGON_COLUMNS for row in rows):
        return True
    values = np.array([[_number(field) for field in row] for row in rows], float)
    corners = values.reshape(-1, 4, 2)
    skews = np.hypot(*(corners[:, ::2].sum(axis=1) - corners[:, 1::2].sum(axis=1)).T)
    are_parallelograms = np.mean(skews <= _MOST_SKEW * np.hypot(*np.ptp(corners, axis=1).T)) > 0.5
    is_numbered = (values[:, :2] % 1 == 0).all() and (values[:, 0] >= 1).all()
    if not is_numbered:
        return True
    if are_parallelograms and len(np.unique(values[:, :2], axis=0)) < len(values):
        return True
    if source.format in ("mot", "vot"):
        return source.format == "vot"
    if are_parallelograms:
        source.guessed("VOT's polygons", "mot")
    else:
        source.guessed("MOT's frame,id,x,y,w,h and two more columns", "vot")
    return bool(are_parallelograms)


def _plain_track(source: _Source, lines: list[_Line], rows: list[list[str]]) -> Track:
    format = _format_by_name(source.path)
    format = format or (source.format if source.format in ("otb", "vot") else None)
    if rows[0] in _VOT_CODES or any(len(row) > 4 for row in rows):
        format = "vot"
    first = _FIRST_PIXELS[format or "otb"]
    boxes = [_plain_box(source, line, row, first) for line, row in zip(lines, rows, strict=True)]
    return Track(np.arange(len(boxes)), np.array(boxes), format)


def _plain_box(source: _Source, line: _Line, fields: list[str], first: int) -> Sequence[float]:
    """Return a row's 0-based box. Rectangles count from `first`; polygons and masks are boxed."""
    if fields in _VOT_CODES and first == 0:
        return _NO_BOX
    if fields and re.fullmatch(r"m-?\d+", fields[0]):
        fields = [fields[0][1:], *fields[1:4]]
    values = [value for value in map(_number, fields) if value is not None]
    if len(values) != len(fields) or len(values) not in (4, _POLYGON_COLUMNS):
        raise source.bad(line, "is neither x,y,w,h nor a polygon of eight numbers")
    if len(values) == 4:
        return values[0] - first, values[1] - first, values[2], values[3]
    corners = np.reshape(values, (4, 2))
    return *corners.min(axis=0), *np.ptp(corners, axis=0)


def _mot_rows(source: _Source, lines: list[_Line], rows: list[list[str]]) -> _Rows:
    numbers = []
    for line, row in zip(lines, rows, strict=True):
        values = [math.nan if one is None else one for one in map(_number, row)]
        is_whole = len(row) == len(rows[0]) and all(one.is_integer() for one in values[:2])
        is_whole &= not re.search(r"[,;]\s*[,;]\s*[-\d]", line[1])  # an empty cell
        if not (is_whole and 1 <= values[0] <= _MOST_FRAMES and np.isfinite(values[2:6]).all()):
            raise source.bad(line, "is not MOT's frame from 1, id, x, y, w, h and so on")
        numbers.append(values)
    return _Rows(lines, numbers, "mot")


def _table_rows(source: _Source, lines: list[_Line], separator: str, names: list[str]) -> _Rows:
    if "frame" not in names:
        raise InputError(f"{source.path.name} has columns besides x,y,w,h, but none named frame.")
    is_in_mot_order, numbers, named = names[:_LEAST_MOT_COLUMNS] == _MOT_COLUMNS, [], []
    for line in (lines := _whole_rows(lines, separator)):
        cells = [
            cell if _number(pointed := cell.replace(",", ".")) is None else pointed
            for cell in _cells(line[1], separator)
        ]
        if any(cells[len(names) :]):
            raise source.bad(line, "has more columns than the header")
        row, values = {"id": "1"} | dict(zip(names, cells, strict=False)), []
        for name in _MOT_COLUMNS:
            value = _number(row.get(name, ""))
            if value is None or not (name in _BOX_COLUMNS or value.is_integer()):
                raise source.bad(line, f"has no usable number for {name}")
            values.append(value)
        flag = _number(cells[6]) if is_in_mot_order and cells[6:] else None
        numbers.append(values if flag is None else [*values, flag])
        named.append(row)
    first_frame = min((values[0] for values in numbers), default=0)
    return _Rows(lines, numbers, _table_format(source, names, first_frame), named)


def _whole_rows(lines: list[_Line], separator: str) -> list[_Line]:
    """Join the lines of a quoted cell. A stray quote, such as a ditto mark, swallows no row."""

    def has_box(text: str) -> bool:
        cells = (one.strip(' "').replace(",", ".") for one in text.split(separator))
        return sum(_number(one) is not None for one in cells) >= len(_BOX_COLUMNS)

    rows: list[_Line] = []
    for number, text in lines:
        last = rows[-1][1] if rows else ""
        # Only within quotes does `_cells` take a line break.
        is_open = '"' in last and _cells(f"{last}\n{text}", separator)
        if is_open and not (has_box(text) and has_box(last)):
            rows[-1] = rows[-1][0], f"{last}\n{text}"
        else:
            rows.append((number, text))
    return rows


def _table_format(source: _Source, names: list[str], first_frame: float) -> str:
    """Tell our CSV, which counts frames and pixels from 0, from MOT's rows under a header."""
    if first_frame < 1 or {"time", "state"} & {*names}:
        return "csv"
    if source.format in ("csv", "mot"):
        return source.format
    if "id" in names and (first_frame == 1 or names[6:]):
        source.guessed("MOT's rows, which count frames and pixels from 1", "csv")
        return "mot"
    source.guessed("counting frames and pixels from 0", "mot")
    return "csv"


def _grouped_tracks(source: _Source, parsed: _Rows, is_truth: bool) -> dict[int, Track]:
    """Sort rows of frame, id, x, y, w, h and perhaps MOT's flag by their targets."""
    lines, rows, format, _ = parsed
    targets: _Targets = defaultdict(dict)
    first = _FIRST_PIXELS[format]
    for line, (frame, target, x, y, w, h, *others) in zip(lines, rows, strict=True):
        if not (format == "mot" and is_truth and others[:1] == [0]):
            box = x - first, y - first, w, h
            if targets[int(target)].setdefault(int(frame) - first, box) is not box:
                hint = " (an id of -1 marks detections, which are no tracks)" * (target == -1)
                raise source.bad(line, f"gives its target a second box in that frame{hint}")
    if rows and not targets:
        raise InputError(f"The seventh column of {source.path.name} marks every row to be ignored.")
    tracks = {}
    for target, boxes in sorted(targets.items()):
        frames = np.array(sorted(boxes))
        if format == "csv" and len(gaps := frames[:-1][np.diff(frames) > 1]):
            raise InputError(
                f"{source.path.name} has no box for target {target} in frame {gaps[0] + 1}."
            )
        tracks[target] = Track(frames, np.array([boxes[one] for one in frames.tolist()]), format)
    return tracks


def _number(field: str) -> float | None:
    try:
        value = float(field)
    except ValueError:
        return None
    return None if abs(value) > _LARGEST_NUMBER else value


def _cells(line: str, separator: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:  # not text
        return []


def _fields(line: str) -> list[str]:
    """Split at semicolons, tabs or spaces if that gives a box's fields: commas are then decimal."""
    line = line.replace('"', " ")
    fields = [field.strip(",") for field in re.split(r"[;\s]+", line) if field.strip(",")]
    if len(fields) == 4 or len(fields) >= _LEAST_MOT_COLUMNS:
        return [field.replace(",", ".") for field in fields]
    return re.findall(r"[^;,\s]+", line)


class BoxRow(NamedTuple):
    box: Sequence[float]
    confidence: float
    lost: bool
    mask: Mask | None = None
    is_filled: bool = False  # not seen, but placed by the frames around


def box_paths(path: Path, format: str, ids: Sequence[int]) -> list[Path]:
    """Return the files for the targets' boxes: one each in OTB's and VOT's formats, else one."""
    if len(ids) == 1 or format not in _ONE_TARGET_FORMATS:
        return [path]
    return [path.with_suffix(f".{number}{path.suffix}") for number in ids]


@contextmanager
def box_writer(
    path: Path, format: str, ids: Sequence[int], *, with_masks: bool = False, decimals: int = 4
) -> Iterator[Callable[..., None]]:
    """Yield a function that records a frame's number, its time and its targets' rows.

    None stands for a target that has not entered yet. In CSV and MOT, each frame may have its
    own `ids`.
    """
    with ExitStack() as stack:
        files = [stack.enter_context(text_output(one)) for one in box_paths(path, format, ids)]
        if format == "csv":
            files[0].write(f"{_CSV_HEADER}{_MASK_COLUMNS * with_masks}\n")
        earlier: dict[int, tuple[int, str]] = {}

        def write(
            frame: int, time: float, rows: Sequence[BoxRow | None], ids: Sequence[int] = ids
        ) -> None:
            seconds = f"{time:.{decimals}f}"
            for index, (target, row) in enumerate(zip(ids, rows, strict=True)):
                line = (
                    f"{_box_line(format, frame, seconds, target, row) if row else _NO_BOX_LINE}\n"
                )
                if format in _ONE_TARGET_FORMATS:  # a dropped frame needs its row too
                    last_frame, last_line = earlier.get(target, (frame, ""))
                    files[index].write(last_line * (frame - last_frame - 1) + line)
                    earlier[target] = frame, line
                elif row and not (format == "mot" and row.lost):  # MOT takes any row for a claim
                    files[0].write(line)
            if path == STANDARD_STREAM:
                files[0].flush()

        yield write


def _box_line(format: str, frame: int, time: str, target: int, row: BoxRow) -> str:
    (x, y, w, h), first = row.box, _FIRST_PIXELS[format]
    box, confidence = _join(x + first, y + first, w, h), _join(row.confidence)
    if format == "mot":
        return f"{frame + 1},{target},{box},{confidence},-1,-1,-1"
    if format == "csv":
        state = "lost" if row.lost else "filled" if row.is_filled else "tracked"
        return f"{frame},{time},{target},{box},{confidence},{state}{_mask_cells(row.mask)}"
    return box


def _mask_cells(mask: Mask | None) -> str:
    import cv2

    if mask is None:
        return ""
    moments = cv2.moments(mask.view(np.uint8))
    area = moments["m00"]
    return f",{area:.0f}," + (_join(moments["m10"] / area, moments["m01"] / area) if area else ",")


def _join(*numbers: float) -> str:
    return ",".join(f"{number:.2f}".rstrip("0").rstrip(".") for number in numbers)
