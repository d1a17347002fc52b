"""Reading the cells of a table: delimited text or .npy, however it was saved."""

import csv
import io
import math
import random
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from segshift._errors import InputError
from segshift._types import Array
from segshift.io._limits import require_within
from segshift.io._npy import NPY_SIGNATURE, reading_array
from segshift.io._text import decode
from segshift.io.tables._numbers import is_missing, is_number, number_share

WHITESPACE = " "
_SEPARATORS = "\t;|," + WHITESPACE  # the rarer one is in text, the sooner it is believed
_INSPECTED_ROWS, _INSPECTED_CELLS = 200, 20_000

Column = Sequence[str] | Array  # cells as they were written, or the numbers of a .npy file
_Row = tuple[int, list[str]]  # with its line number


class Table(NamedTuple):
    header: list[str] | None
    columns: Sequence[Column]
    lines: Sequence[int]  # the line of the file on which each row ends
    separator: str = ","
    encoding: str = "utf-8"
    skipped: int = 0  # lines of titles and comments

    @property
    def names(self) -> list[str]:
        """A column without a name goes by its number, from 1."""
        header = self.header or [""] * len(self.columns)
        return [name.strip() or str(place) for place, name in enumerate(header, start=1)]


def parse_table(
    data: bytes,
    *,
    has_header: bool | None = None,
    mark: str | None = None,
    max_dimensions: int | None = None,
) -> Table:
    """`has_header` and the decimal `mark` settle what would otherwise be told from the content."""
    if data.startswith(NPY_SIGNATURE):
        return _from_array(data)
    text, encoding = decode(data)
    if re.search(r"[\x00-\x08]", text[:4096]):
        raise InputError("It is neither text nor a .npy array. Save it as CSV.")
    declared = re.match(r'"?sep=(.)"?\r?\n', text)  # Excel's hint
    separator = declared[1] if declared else _find_separator(text, mark)
    rows = list(islice(_rows(text, separator), bool(declared), None))
    while rows and not any(rows[-1][1]):
        rows.pop()
    data_rows = [row for row in rows if not _is_comment(row[1])]
    usual = _usual_width(data_rows)
    require_within("max_dimensions", max_dimensions, usual, f"{usual:,} columns")
    if not any(is_number(cell) for _, cells in data_rows for cell in cells):
        raise InputError("It has no rows of numbers.")

    start = _first_data_row(data_rows, has_header)
    body = data_rows[start:]
    above = [cells for line, cells in rows[: len(rows) - len(body)] if line < body[0][0]]
    header = None if has_header is False else _pick_header(above, _filled_width(body), separator)
    width = len(header) if header else _usual_width(body)
    skipped = len(rows) - len(body) - (header is not None)
    lines = [line for line, _ in body]
    return Table(header, _columns(body, width), lines, separator, encoding, skipped)


def _from_array(data: bytes) -> Table:
    with reading_array():
        array = np.load(io.BytesIO(data), allow_pickle=False)
    names = array.dtype.names
    if array.size == 0 or array.ndim not in ((1,) if names else (1, 2)):
        raise InputError(f"Its array has shape {array.shape}, not that of rows and columns.")
    fields = [array[name] for name in names] if names else array.reshape(len(array), -1).T
    columns: list[Column] = [
        field if field.dtype.kind in "buif" and field.ndim == 1 else list(map(str, field))
        for field in fields
    ]
    return Table(list(names) if names else None, columns, range(1, len(array) + 1))


def _rows(text: str, separator: str) -> Iterator[_Row]:
    """The rows that are not blank lines."""
    lines: Iterator[str] = io.StringIO(text, newline="")
    if separator == WHITESPACE:
        lines = (line.replace("\t", " ").strip() for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    try:
        yield from (
            (reader.line_num, cells) for cells in reader if cells[1:] or "".join(cells).strip()
        )
    except csv.Error as error:
        raise InputError(f"Line {reader.line_num} cannot be read: {error}.") from None


def _is_comment(cells: list[str]) -> bool:
    """Not a row that merely starts like one, such as `#ff0000,255,0,0`."""
    if not cells[0].startswith("#") or is_missing(cells[0]):
        return False
    return cells[0][1:2] in ("", " ", "#") or not any(map(is_number, cells))


def _usual_width(rows: Sequence[_Row]) -> int:
    widths = Counter(len(cells) for _, cells in rows[:_INSPECTED_ROWS])
    return max(widths, key=lambda width: (widths[width], width), default=0)


def _filled_width(rows: Sequence[_Row]) -> int:
    """The usual width, less the empty columns that a separator at each line's end makes."""
    width = _usual_width(rows)
    inspected = (enumerate(cells, 1) for _, cells in rows[:_INSPECTED_ROWS])
    filled = max((place for cells in inspected for place, cell in cells if cell), default=1)
    return min(width, filled)


def _find_separator(text: str, mark: str | None) -> str:
    """The one that gives several columns, and the largest share of numbers."""
    shares: dict[str, float] = {}
    for separator in _SEPARATORS:
        try:
            rows = list(islice(_rows(text, separator), _INSPECTED_ROWS))
        except InputError:
            continue
        rows = [row for row in rows if not _is_comment(row[1])]
        width = _usual_width(rows)
        later = [cell for _, cells in rows[len(rows) // 2 :] for cell in cells]
        share = number_share(later if len(later) <= _INSPECTED_CELLS else _some_of(later))
        if width < 2 or share == 0:
            continue
        if separator == "," and width == 2 and _is_one_column(rows, mark):
            return ";"
        if separator != WHITESPACE or not shares or share == 1:  # text has spaces and numbers too
            shares[separator] = share
    return max(shares, key=shares.__getitem__, default="\t" if "," in text else ",")


def _some_of(cells: list[str]) -> list[str]:
    """Take them at random, since even steps could all fall into one column."""
    return random.Random(0).sample(cells, _INSPECTED_CELLS)


def _is_one_column(rows: list[_Row], mark: str | None) -> bool:
    """Whether rows like `1,5` are numbers with a decimal comma, which takes the user's word."""
    if not all(is_number(",".join(cells), ",") for _, cells in rows[1:]):
        return False
    if mark is None and any(len(cells) == 1 for _, cells in rows):
        raise InputError(
            "Its commas may part two columns or be decimal marks. Give `decimal` . or `decimal` ,"
        )
    return mark == "," and (len(rows[0][1]) == 1 or is_number(",".join(rows[0][1]), ","))


def _first_data_row(rows: list[_Row], has_header: bool | None) -> int:
    """The place of the first row with a number in a column of numbers, unless it is a header."""
    width, inspected = _usual_width(rows), [cells for _, cells in rows[:_INSPECTED_ROWS]]
    later = inspected[len(inspected) // 2 :]
    shares = [number_share([cells[i] for cells in later if i < len(cells)]) for i in range(width)]
    numeric = [place for place, share in enumerate(shares) if share > 0.5]
    names_seen = False
    for start, (_, cells) in enumerate(rows):
        values = [cells[place] for place in numeric if place < len(cells)]
        has_number = any(map(is_number, values))
        has_text = not all(is_number(value) or is_missing(value) for value in values)
        may_be_names = not names_seen and has_header is not False
        if has_text and (may_be_names or not has_number):
            names_seen |= len(cells) >= width and all(cells[1:width])
        elif has_number or (any(cells) and all(map(is_missing, cells))) or names_seen:
            # pandas numbers the columns that have no names, after an empty cell for its index.
            is_numbering = cells == ["", *map(str, range(max(width - 1, 2)))]
            is_header = may_be_names and bool(has_header or is_numbering)
            if start + is_header < len(rows):
                return start + is_header
    raise InputError("It has no column of numbers.")


def _pick_header(above: list[list[str]], width: int, separator: str) -> list[str] | None:
    """Of the rows above the data, the first that names the columns and little else."""
    candidates = [cells for cells in above if not _is_comment(cells) and any(cells)]
    if separator in "\t " and len(candidates) == 1 and len(candidates[0]) == width - 1 > 1:
        return ["", *candidates[0]]  # R leaves out the name of its row names
    # A title has fewer cells than the table has columns or, if split at spaces, any other number.
    widest = width if separator == WHITESPACE else math.inf
    candidates = [cells for cells in candidates if width <= len(cells) <= widest]
    if candidates:
        return max(candidates, key=lambda cells: (all(cells[1:width]), -len(cells), bool(cells[0])))
    if above and _is_comment(above[-1]):  # as numpy.savetxt writes it
        first, *rest = above[-1]
        names = [first.lstrip("# "), *rest] if first.lstrip("# ") else rest
        return names if len(names) == width else None
    return None


def _columns(rows: list[_Row], width: int) -> list[Column]:
    """Short rows are filled up with empty cells."""
    for line, cells in rows:
        if len(cells) != width:
            if any(cells[width:]):
                raise InputError(f"Line {line} has {len(cells)} columns, and the table {width}.")
            cells[:] = (cells + [""] * width)[:width]
    return [[cells[place] for _, cells in rows] for place in range(width)]
