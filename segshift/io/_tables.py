"""Reading and writing tables: delimited text or .npy, however it was saved or spelled."""

import csv
import io
import math
import os
import random
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain, count, islice, repeat
from pathlib import Path
from types import SimpleNamespace
from typing import BinaryIO, NamedTuple, TextIO

import numpy as np

from segshift._errors import InputError, abridged
from segshift._runtime._parallel import spans
from segshift._types import Array
from segshift.io._files import LIMITS, decode, replacing, require_within, text_output
from segshift.io._npy import NPY_SIGNATURE, array_header, reading_array

MARKS = ".,"  # decimal
_MISSING = frozenset(["", "-", "--", ".", "?", "na", "n/a", "<na>", "nan", "none", "null"])
_SPREADSHEET_ERRORS = frozenset(["#n/a", "#div/0!", "#value!", "#num!", "#null!", "#ref!"])
_SPACES = (
    " '\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{THIN SPACE}\N{RIGHT SINGLE QUOTATION MARK}"
)

WHITESPACE = " "
_SEPARATORS = "\t;|," + WHITESPACE  # the rarer one is in text, the sooner it is believed
_INSPECTED_ROWS, _INSPECTED_CELLS = 200, 20_000

Column = Sequence[str] | Array  # cells as they were written, or the numbers of a .npy file
_Row = tuple[int, list[str]]  # with its line number

_BLOCK = 1 << 24
_SPARE = 1000  # lines or commas in titles and comments

_INSPECTED_IN_A_COLUMN = 1000

_SEPARATOR_BY_SUFFIX = {".csv": ",", ".tsv": "\t"}
_FORMULA_STARTS = ("=", "+", "-", "@")
_AT_ONCE = 4096  # rows

TABLE_SUFFIXES = tuple(_SEPARATOR_BY_SUFFIX)
ROW_SUFFIXES = (*TABLE_SUFFIXES, ".txt", ".dat", ".npy")

DECIMAL_MARKS = (".", ",")


def _spelling(mark: str, other: str) -> tuple[re.Pattern[str], dict[int, str | None]]:
    """What a number with this decimal mark looks like, and how to make Python read it."""
    whole = rf"\d+|[1-9]\d{{0,2}}([{other}{_SPACES}]\d{{3}})+"
    number = (
        rf"[-+\N{{MINUS SIGN}}]?((({whole})([{mark}]\d*)?|[{mark}]\d+)(e[-+]?\d+)?|inf(inity)?)"
    )
    changes = {mark: ".", "\N{MINUS SIGN}": "-"} | dict.fromkeys(other + _SPACES)
    return re.compile(number, re.IGNORECASE), str.maketrans(changes)


_SPELLINGS = {".": _spelling(".", ","), ",": _spelling(",", ".")}


def is_missing(cell: str) -> bool:
    word = cell.strip().casefold()
    return word in _MISSING or word in _SPREADSHEET_ERRORS


def is_number(cell: str, marks: str = MARKS) -> bool:
    return any(_SPELLINGS[mark][0].fullmatch(cell.strip()) for mark in marks)


def number_share(cells: Sequence[str]) -> float:
    """Of the cells that are not missing; 0 if all are."""
    filled = [cell for cell in cells if not is_missing(cell)]
    return sum(map(is_number, filled)) / max(len(filled), 1)


def read_numbers(cells: Sequence[str], mark: str) -> Array | int:
    """The values, with NaN for missing ones; or the place of the first cell that is neither."""
    if mark == "." and "_" not in "".join(cells):  # Python would read the name 2020_01
        try:
            return np.fromiter(map(float, cells), np.float64, len(cells))
        except ValueError:
            pass
    pattern, changes = _SPELLINGS[mark]
    values = []
    for cell in cells:
        if pattern.fullmatch(cell.strip()):
            values.append(float(cell.translate(changes)))
        elif is_missing(cell):
            values.append(math.nan)
        else:
            return len(values)
    return np.array(values)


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


def load_table(file: BinaryIO, max_points: int | None, max_dimensions: int | None) -> bytes:
    """Text has no header that gives its size, so its lines are counted first."""
    file = file if file.seekable() else io.BytesIO(file.read())
    start, head = file.tell(), file.read(_BLOCK)
    if head.startswith(NPY_SIGNATURE):
        with reading_array():
            rows, *others = array_header(io.BytesIO(head)).shape or [1]
        require_table_size(rows, math.prod(others), max_points, max_dimensions)
    else:
        _require_text_size(file, head, max_points, max_dimensions)
    file.seek(start)
    return file.read()


def require_table_size(
    rows: int, columns: int, max_points: int | None, max_dimensions: int | None
) -> None:
    require_within("max_points", max_points, rows, f"{rows:,} rows")
    require_within("max_dimensions", max_dimensions, columns, f"{columns:,} columns")


def _require_text_size(
    file: BinaryIO, head: bytes, max_points: int | None, max_dimensions: int | None
) -> None:
    """A rough count, which refuses only what is clearly too large."""
    newline = b"\n" if b"\n" in head else b"\r"
    first_rows = head.split(newline, 2)[:2]
    columns = max(row.count(separator) for row in first_rows for separator in b",;\t")
    columns = columns // 2 - _SPARE  # a comma can also be a decimal mark, or stand in text
    require_within("max_dimensions", max_dimensions, columns, f"over {columns:,} columns")
    rows, block = -_SPARE, head
    while block and rows <= (max_points or LIMITS["max_points"]):
        rows, block = rows + block.count(newline), file.read(_BLOCK)
    require_within("max_points", max_points, rows, f"over {rows:,} lines")


def find_column(table: Table, wanted: str) -> int:
    """The place of the column with this name, in any letter case, or this number from 1."""
    names, wanted = table.names, wanted.strip()
    for spelling in str, str.casefold:
        places = [place for place, name in enumerate(names) if spelling(name) == spelling(wanted)]
        if len(places) > 1:
            raise InputError(f"It has {len(places)} columns named {wanted}. Give one's number.")
        if places:
            return places[0]
    if wanted.isdecimal() and 1 <= int(wanted) <= len(names):
        return int(wanted) - 1
    raise InputError(f"It has no column {wanted!r}, only {abridged(names)}.")


def share_of_numbers(table: Table, place: int) -> float:
    column = table.columns[place]
    if isinstance(column, np.ndarray):
        return 1.0
    filled = list(filter(None, column))
    return number_share(filled[:: len(filled) // _INSPECTED_IN_A_COLUMN + 1])


def holds_numbers(table: Table, place: int) -> bool:
    return share_of_numbers(table, place) > 0.5


def ends_in_total(table: Table) -> bool:
    last = (str(column[-1]).strip(" :").casefold() for column in table.columns[:2])
    return any(cell in ("total", "totals", "grand total", "sum") for cell in last)


def is_row_index(table: Table, place: int) -> bool:
    """Whether it is a first column without a name, in which pandas and R number the rows."""
    return place == 0 and table.header is not None and not table.header[0].strip()


def numbers_in(table: Table, places: Sequence[int], mark: str | None) -> Array:
    """(rows, columns) values, with NaN for the missing. All columns have one decimal mark."""
    readings, faults = {}, []
    for one in mark or MARKS:
        columns: list[Array] = []
        for place in places:
            cells = table.columns[place]
            values = cells if isinstance(cells, np.ndarray) else read_numbers(cells, one)
            if isinstance(values, int):
                faults.append((len(columns), values, one))
                break
            columns.append(values)
        else:
            readings[one] = np.column_stack(columns).astype(np.float64, copy=False)
            if not _has_commas(table, places):
                break
    if not readings:
        column, row, tried = max(faults)
        cell = _describe(table, places[column], row)
        if is_number(str(table.columns[places[column]][row])):
            raise InputError(f"{cell} is no number with the decimal mark '{tried}' of the others.")
        raise InputError(f"{cell} is not a number. Correct it, or choose other `columns`.")
    if len(readings) == 1:
        return readings.popitem()[1]
    if table.separator == ";":  # chosen because the comma is taken
        return readings[","]
    row, column = np.argwhere(np.nan_to_num(readings["."]) != np.nan_to_num(readings[","]))[0]
    cell = _describe(table, places[column], row)
    raise InputError(f"{cell} can be read in two ways. Give `decimal` . or `decimal` ,")


def classes_in(table: Table, place: int) -> Array:
    """A number from 0 for each distinct value, and -1 for a missing one."""
    column = table.columns[place]
    if isinstance(column, np.ndarray):
        return np.where(np.isnan(column), -1, np.unique(column, return_inverse=True)[1])
    numbers: dict[str, int] = {"": -1, "NA": -1, "NaN": -1, "nan": -1}  # "none" may name a class
    return np.array([numbers.setdefault(cell.strip(), len(numbers)) for cell in column])


def _has_commas(table: Table, places: Sequence[int]) -> bool:
    """Whether any number has a comma, which leaves the decimal mark in doubt."""
    texts = (table.columns[place] for place in places)
    return any("," in "".join(cells) for cells in texts if not isinstance(cells, np.ndarray))


def _describe(table: Table, place: int, row: int) -> str:
    cell = str(table.columns[place][row])[:40]
    return f"Line {table.lines[row]}, column {table.names[place]}: {cell!r}"


def write_table(path: Path, *parts: Mapping[str, Array]) -> None:
    """Write columns under their names, one part below another. What a part lacks stays empty."""
    names, separator = column_names(parts), _SEPARATOR_BY_SUFFIX.get(path.suffix.lower(), ",")
    with text_output(path) as file:
        write_rows(file, names, [], separator)
        for part in parts:
            rows = len(next(iter(part.values())))
            cells = [_spelled(part[name]) if name in part else repeat("", rows) for name in names]
            write_rows(file, None, cells, separator)


def column_names(parts: Sequence[Mapping[str, Array]]) -> list[str]:
    """A name that only later parts have goes before the one that follows it there."""
    names: list[str] = []
    for own in dict.fromkeys(map(tuple, parts)):
        place = len(names)
        for name in reversed(own):
            if name not in names:
                names.insert(place, name)
            place = names.index(name)
    return names


def _spelled(column: Array) -> Iterable[object]:
    """Fractions get seven digits, and more where a large offset would use those up."""
    values = chain.from_iterable(column[rows].tolist() for rows in spans(len(column), _AT_ONCE))
    if column.dtype.kind != "f":
        return values
    finite = column[np.isfinite(column)].astype(np.float64)
    spread = float(np.ptp(finite)) if finite.size else 0
    shared = int(np.log10(np.abs(finite).max()) - np.log10(spread)) if 0 < spread < np.inf else 0
    return map(f"{{:.{min(max(7, shared + 4), 17)}g}}".format, values)


def path_column(path: Path, rows: int) -> Array:
    """The same file, named so that no spreadsheet takes it for a formula."""
    name = f"{os.curdir}{os.sep}" * str(path).lstrip().startswith(_FORMULA_STARTS) + str(path)
    return np.broadcast_to(np.array(name, object), rows)


def write_rows(
    file: TextIO, header: list[str] | None, columns: Sequence[Iterable[object]], separator: str
) -> None:
    # Before Python 3.13, a cell is quoted only for those line ends that the writer itself uses.
    lines = SimpleNamespace(write=lambda line: file.write(line[:-2] + "\n"))
    writer = csv.writer(lines, delimiter=separator, lineterminator="\r\n")
    if header is not None:
        writer.writerow(header)
    writer.writerows(zip(*columns, strict=True))


def with_column(table: Table, name: str, values: Array) -> Table:
    """The name gets a number if it is taken."""
    names = (name if number == 1 else f"{name}_{number}" for number in count(1))
    free = next(one for one in names if one not in table.names)
    header = None if table.header is None else [*table.header, free]
    return table._replace(header=header, columns=[*table.columns, values])


def without_formulas(table: Table) -> tuple[Table, int]:
    """With an apostrophe before text that a spreadsheet would run; and how often that was."""
    changed = 0

    def guard(cells: Sequence[str]) -> list[str]:
        nonlocal changed
        guarded = list(cells)
        for row, cell in enumerate(cells):
            if cell.lstrip().startswith(_FORMULA_STARTS) and not (
                is_number(cell) or is_missing(cell)
            ):
                guarded[row], changed = "'" + cell, changed + 1
        return guarded

    header = None if table.header is None else guard(table.header)
    columns = [cells if isinstance(cells, np.ndarray) else guard(cells) for cells in table.columns]
    return table._replace(header=header, columns=columns), changed


def save_rows(path: Path, table: Table) -> None:
    """Write a table back in its own encoding, and with its own separator if the suffix allows."""
    separator = _SEPARATOR_BY_SUFFIX.get(path.suffix.lower(), table.separator)
    if separator == "," and table.separator in ";|":
        separator = table.separator
    with (
        replacing(path) as temporary,
        temporary.open("w", newline="", encoding=table.encoding, errors="surrogateescape") as file,
    ):
        write_rows(file, table.header, table.columns, separator)
