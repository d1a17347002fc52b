"""Read and write tables: delimited text or .npy, however it was saved or spelled."""

import csv
import io
import math
import os
import random
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import chain, count, islice, repeat
from pathlib import Path
from types import SimpleNamespace
from typing import BinaryIO, NamedTuple, TextIO

import numpy as np

from segshift._errors import InputError, abridged
from segshift._runtime._parallel import spans
from segshift._types import Array
from segshift.io._files import (
    LIMITS,
    STANDARD_STREAM,
    decode,
    replacing,
    require_within,
    text_output,
)
from segshift.io._npy import NPY_SIGNATURE, array_header, reading_array

_SEPARATOR_BY_SUFFIX = {".csv": ",", ".tsv": "\t"}
TABLE_SUFFIXES = tuple(_SEPARATOR_BY_SUFFIX)
ROW_SUFFIXES = (*TABLE_SUFFIXES, ".txt", ".dat", ".npy")

DECIMAL_MARKS = (".", ",")
_MISSING = frozenset(["", "-", "--", ".", "?", "na", "n/a", "<na>", "nan", "none", "null"])
_SPREADSHEET_ERRORS = frozenset(["#n/a", "#div/0!", "#value!", "#num!", "#null!", "#ref!"])
_DIGIT_SEPARATORS = (
    " '\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{THIN SPACE}\N{RIGHT SINGLE QUOTATION MARK}"
)

_WHITESPACE = " "
_SEPARATORS = "\t;|," + _WHITESPACE  # the rarer one is in text, the sooner it is believed
_INSPECTED_ROWS, _INSPECTED_CELLS, _INSPECTED_IN_A_COLUMN = 200, 20_000, 1000
_BLOCK_BYTES = 1 << 24
_TITLE_ALLOWANCE = 1000  # lines or commas in titles and comments

_FORMULA_STARTS = ("=", "+", "-", "@")
_ROWS_AT_ONCE = 4096

_Column = Sequence[str] | Array  # cells as they were written, or the numbers of a .npy file
_Row = tuple[int, list[str]]  # with its line number


class Table(NamedTuple):
    header: list[str] | None
    columns: Sequence[_Column]
    lines: Sequence[int]  # the line of the file on which each row ends
    separator: str = ","
    encoding: str = "utf-8"
    skipped: int = 0  # lines of titles and comments

    @property
    def names(self) -> list[str]:
        """Return the columns' names. A column without one goes by its number, from 1."""
        header = self.header or [""] * len(self.columns)
        return [name.strip() or str(index) for index, name in enumerate(header, start=1)]


def load_table(file: BinaryIO, max_points: int | None, max_dimensions: int | None) -> bytes:
    """Return a table's bytes if it is within the limits. Text has its lines counted first."""
    file = file if file.seekable() else io.BytesIO(file.read())
    start, head = file.tell(), file.read(_BLOCK_BYTES)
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
    """Refuse text that a rough count shows to be clearly too large."""
    newline = b"\n" if b"\n" in head else b"\r"
    first_rows = head.split(newline, 2)[:2]
    columns = max(row.count(separator) for row in first_rows for separator in b",;\t")
    columns = (
        columns // 2 - _TITLE_ALLOWANCE
    )  # a comma can also be a decimal mark, or stand in text
    require_within("max_dimensions", max_dimensions, columns, f"over {columns:,} columns")
    rows, block = -_TITLE_ALLOWANCE, head
    while block and rows <= (max_points or LIMITS["max_points"]):
        rows, block = rows + block.count(newline), file.read(_BLOCK_BYTES)
    require_within("max_points", max_points, rows, f"over {rows:,} lines")


def parse_table(
    data: bytes,
    *,
    has_header: bool | None = None,
    mark: str | None = None,
    max_dimensions: int | None = None,
) -> Table:
    """Return the table in some bytes. `has_header` and the decimal `mark` are guessed if None."""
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
    if not any(_is_number(cell) for _, cells in data_rows for cell in cells):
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
    columns: list[_Column] = [
        field if field.dtype.kind in "buif" and field.ndim == 1 else list(map(str, field))
        for field in fields
    ]
    return Table(list(names) if names else None, columns, range(1, len(array) + 1))


def _rows(text: str, separator: str) -> Iterator[_Row]:
    """Yield the line number and cells of each row that is not a blank line."""
    lines: Iterator[str] = io.StringIO(text, newline="")
    if separator == _WHITESPACE:
        lines = (line.replace("\t", " ").strip() for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    try:
        yield from (
            (reader.line_num, cells) for cells in reader if cells[1:] or "".join(cells).strip()
        )
    except csv.Error as error:
        raise InputError(f"Line {reader.line_num} cannot be read: {error}.") from None


def _is_comment(cells: list[str]) -> bool:
    """Tell a comment from a row that merely starts like one, such as `#ff0000,255,0,0`."""
    if not cells[0].startswith("#") or _is_missing(cells[0]):
        return False
    return cells[0][1:2] in ("", " ", "#") or not any(map(_is_number, cells))


def _usual_width(rows: Sequence[_Row]) -> int:
    widths = Counter(len(cells) for _, cells in rows[:_INSPECTED_ROWS])
    return max(widths, key=lambda width: (widths[width], width), default=0)


def _filled_width(rows: Sequence[_Row]) -> int:
    """Return the usual width, less the empty columns that separators at the lines' ends make."""
    width = _usual_width(rows)
    inspected = (enumerate(cells, 1) for _, cells in rows[:_INSPECTED_ROWS])
    filled = max((index for cells in inspected for index, cell in cells if cell), default=1)
    return min(width, filled)


def _find_separator(text: str, mark: str | None) -> str:
    """Return the separator that gives several columns and the largest share of numbers."""
    shares: dict[str, float] = {}
    for separator in _SEPARATORS:
        try:
            rows = list(islice(_rows(text, separator), _INSPECTED_ROWS))
        except InputError:
            continue
        rows = [row for row in rows if not _is_comment(row[1])]
        width = _usual_width(rows)
        later = [cell for _, cells in rows[len(rows) // 2 :] for cell in cells]
        share = _number_share(later if len(later) <= _INSPECTED_CELLS else _sample_of(later))
        if width < 2 or share == 0:
            continue
        if separator == "," and width == 2 and _is_one_column(rows, mark):
            return ";"
        if separator != _WHITESPACE or not shares or share == 1:  # text has spaces and numbers too
            shares[separator] = share
    return max(shares, key=shares.__getitem__, default="\t" if "," in text else ",")


def _sample_of(cells: list[str]) -> list[str]:
    """Return a random sample of the cells, since even steps could all fall into one column."""
    return random.Random(0).sample(cells, _INSPECTED_CELLS)


def _is_one_column(rows: list[_Row], mark: str | None) -> bool:
    """Tell whether rows like `1,5` are numbers with a decimal comma. The user must say so."""
    if not all(_is_number(",".join(cells), ",") for _, cells in rows[1:]):
        return False
    if mark is None and any(len(cells) == 1 for _, cells in rows):
        raise InputError(
            "Its commas may part two columns or be decimal marks. Give `decimal` . or `decimal` ,"
        )
    return mark == "," and (len(rows[0][1]) == 1 or _is_number(",".join(rows[0][1]), ","))


def _first_data_row(rows: list[_Row], has_header: bool | None) -> int:
    """Return the index of the first row with a number in a numeric column, headers apart."""
    width, inspected = _usual_width(rows), [cells for _, cells in rows[:_INSPECTED_ROWS]]
    later = inspected[len(inspected) // 2 :]
    shares = [_number_share([cells[i] for cells in later if i < len(cells)]) for i in range(width)]
    numeric = [index for index, share in enumerate(shares) if share > 0.5]
    names_seen, filled = False, _filled_width(rows)
    for start, (_, cells) in enumerate(rows):
        values = [cells[index] for index in numeric if index < len(cells)]
        has_number = any(map(_is_number, values))
        has_text = not all(_is_number(value) or _is_missing(value) for value in values)
        may_be_names = not names_seen and has_header is not False
        if has_text and (may_be_names or not has_number):
            names_seen |= len(cells) >= filled and all(cells[1:filled])
        elif has_number or (any(cells) and all(map(_is_missing, cells))) or names_seen:
            # pandas numbers the columns that have no names, after an empty cell for its index.
            is_numbering = cells == ["", *map(str, range(max(width - 1, 2)))]
            is_header = may_be_names and bool(has_header or is_numbering)
            if start + is_header < len(rows):
                return start + is_header
    raise InputError("It has no column of numbers.")


def _pick_header(above: list[list[str]], width: int, separator: str) -> list[str] | None:
    """Return the first of the rows above the data that names the columns and little else."""
    candidates = [cells for cells in above if not _is_comment(cells) and any(cells)]
    if separator in "\t " and len(candidates) == 1 and len(candidates[0]) == width - 1 > 1:
        return ["", *candidates[0]]  # R leaves out the name of its row names
    # A title has fewer cells than the table has columns or, if split at spaces, any other number.
    widest = width if separator == _WHITESPACE else math.inf
    candidates = [cells for cells in candidates if width <= len(cells) <= widest]
    if candidates:
        return max(candidates, key=lambda cells: (all(cells[1:width]), -len(cells), bool(cells[0])))
    if above and _is_comment(above[-1]):  # as numpy.savetxt writes it
        first, *rest = above[-1]
        names = [first.lstrip("# "), *rest] if first.lstrip("# ") else rest
        return names if len(names) == width else None
    return None


def _columns(rows: list[_Row], width: int) -> list[_Column]:
    """Return the rows' cells by columns, with short rows filled up with empty cells."""
    for line, cells in rows:
        if len(cells) != width:
            if any(cells[width:]):
                raise InputError(f"Line {line} has {len(cells)} columns, and the table {width}.")
            cells[:] = (cells + [""] * width)[:width]
    return [[cells[index] for _, cells in rows] for index in range(width)]


def _number_format(mark: str, other: str) -> tuple[re.Pattern[str], dict[int, str | None]]:
    """Return a pattern for numbers with this decimal mark, and their translation for `float`."""
    whole = rf"\d+|[1-9]\d{{0,2}}([{other}{_DIGIT_SEPARATORS}]\d{{3}})+"
    number = (
        rf"[-+\N{{MINUS SIGN}}]?((({whole})([{mark}]\d*)?|[{mark}]\d+)(e[-+]?\d+)?|inf(inity)?)"
    )
    changes = {mark: ".", "\N{MINUS SIGN}": "-"} | dict.fromkeys(other + _DIGIT_SEPARATORS)
    return re.compile(number, re.IGNORECASE), str.maketrans(changes)


_NUMBER_FORMATS = {".": _number_format(".", ","), ",": _number_format(",", ".")}


def _is_missing(cell: str) -> bool:
    word = cell.strip().casefold()
    return word in _MISSING or word in _SPREADSHEET_ERRORS


def _is_number(cell: str, marks: Iterable[str] = DECIMAL_MARKS) -> bool:
    return any(_NUMBER_FORMATS[mark][0].fullmatch(cell.strip()) for mark in marks)


def _number_share(cells: Sequence[str]) -> float:
    """Return the share of numbers among the cells that are not missing, or 0 if all are."""
    filled = [cell for cell in cells if not _is_missing(cell)]
    return sum(map(_is_number, filled)) / max(len(filled), 1)


def _read_numbers(cells: Sequence[str], mark: str) -> Array | int:
    """Return the values, NaN where missing; or the index of the first cell that is neither."""
    if mark == "." and "_" not in "".join(cells):  # Python would read the name 2020_01
        try:
            return np.fromiter(map(float, cells), np.float64, len(cells))
        except ValueError:
            pass
    pattern, changes = _NUMBER_FORMATS[mark]
    values = []
    for cell in cells:
        if pattern.fullmatch(cell.strip()):
            values.append(float(cell.translate(changes)))
        elif _is_missing(cell):
            values.append(math.nan)
        else:
            return len(values)
    return np.array(values)


def find_column(table: Table, wanted: str) -> int:
    """Return the index of the column with this name, in any letter case, or this number from 1."""
    names, wanted = table.names, wanted.strip()
    for spelling in str, str.casefold:
        indices = [index for index, name in enumerate(names) if spelling(name) == spelling(wanted)]
        if len(indices) > 1:
            raise InputError(f"It has {len(indices)} columns named {wanted}. Give one's number.")
        if indices:
            return indices[0]
    if wanted.isdecimal() and 1 <= int(wanted) <= len(names):
        return int(wanted) - 1
    raise InputError(f"It has no column {wanted!r}, only {abridged(names)}.")


def share_of_numbers(table: Table, index: int) -> float:
    column = table.columns[index]
    if isinstance(column, np.ndarray):
        return 1.0
    filled = list(filter(None, column))
    return _number_share(filled[:: len(filled) // _INSPECTED_IN_A_COLUMN + 1])


def holds_numbers(table: Table, index: int) -> bool:
    return share_of_numbers(table, index) > 0.5


def ends_in_total(table: Table) -> bool:
    last = (str(column[-1]).strip(" :").casefold() for column in table.columns[:2])
    return any(cell in ("total", "totals", "grand total", "sum") for cell in last)


def is_row_index(table: Table, index: int) -> bool:
    """Tell whether this is a first column without a name, in which pandas and R number the rows."""
    return index == 0 and table.header is not None and not table.header[0].strip()


def numbers_in(table: Table, indices: Sequence[int], mark: str | None) -> Array:
    """Return (rows, columns) values, with NaN where missing. All columns share one decimal mark."""
    readings, faults = {}, []
    for one in mark or DECIMAL_MARKS:
        columns: list[Array] = []
        for index in indices:
            cells = table.columns[index]
            values = cells if isinstance(cells, np.ndarray) else _read_numbers(cells, one)
            if isinstance(values, int):
                faults.append((len(columns), values, one))
                break
            columns.append(values)
        else:
            readings[one] = np.column_stack(columns).astype(np.float64, copy=False)
            if not _has_commas(table, indices):
                break
    if not readings:
        column, row, tried = max(faults)
        cell = _describe(table, indices[column], row)
        if _is_number(str(table.columns[indices[column]][row])):
            raise InputError(f"{cell} is no number with the decimal mark '{tried}' of the others.")
        raise InputError(f"{cell} is not a number. Correct it, or choose other `columns`.")
    if len(readings) == 1:
        return readings.popitem()[1]
    if table.separator == ";":  # chosen because the comma is taken
        return readings[","]
    row, column = np.argwhere(np.nan_to_num(readings["."]) != np.nan_to_num(readings[","]))[0]
    cell = _describe(table, indices[column], row)
    raise InputError(f"{cell} can be read in two ways. Give `decimal` . or `decimal` ,")


def classes_in(table: Table, index: int) -> Array:
    """Return a number for each row: the same for equal values in the column, and -1 if missing."""
    column = table.columns[index]
    if isinstance(column, np.ndarray):
        return np.where(np.isnan(column), -1, np.unique(column, return_inverse=True)[1])
    numbers: dict[str, int] = {"": -1, "NA": -1, "NaN": -1, "nan": -1}  # "none" may name a class
    return np.array([numbers.setdefault(cell.strip(), len(numbers)) for cell in column])


def _has_commas(table: Table, indices: Sequence[int]) -> bool:
    """Tell whether any number has a comma, which leaves the decimal mark in doubt."""
    texts = (table.columns[index] for index in indices)
    return any("," in "".join(cells) for cells in texts if not isinstance(cells, np.ndarray))


def _describe(table: Table, index: int, row: int) -> str:
    cell = str(table.columns[index][row])[:40]
    return f"Line {table.lines[row]}, column {table.names[index]}: {cell!r}"


def write_table(path: Path, *parts: Mapping[str, Array]) -> None:
    """Write columns under their names, one part below another. What a part lacks stays empty."""
    names, separator = column_names(parts), _SEPARATOR_BY_SUFFIX.get(path.suffix.lower(), ",")
    with text_output(path) as file:
        write_rows(file, names, [], separator)
        for part in parts:
            write_rows(file, None, _cells_of(part, names), separator)


@contextmanager
def table_writer(path: Path) -> Iterator[Callable[[Mapping[str, Array]], None]]:
    """Yield a function that appends rows, under the names of the first part's columns."""
    names, separator = list[str](), _SEPARATOR_BY_SUFFIX.get(path.suffix.lower(), ",")

    def append(part: Mapping[str, Array]) -> None:
        if not names:
            names.extend(part)
            write_rows(file, names, [], separator)
        write_rows(file, None, _cells_of(part, names), separator)
        if path == STANDARD_STREAM:
            file.flush()

    with text_output(path) as file:
        yield append


def _cells_of(part: Mapping[str, Array], names: Sequence[str]) -> list[Iterable[object]]:
    rows = len(next(iter(part.values())))
    return [_formatted(part[name]) if name in part else repeat("", rows) for name in names]


def column_names(parts: Sequence[Mapping[str, Array]]) -> list[str]:
    """Return all the parts' names. A later part's new name goes before the next one there."""
    names: list[str] = []
    for own in dict.fromkeys(map(tuple, parts)):
        index = len(names)
        for name in reversed(own):
            if name not in names:
                names.insert(index, name)
            index = names.index(name)
    return names


def _formatted(column: Array) -> Iterable[object]:
    """Return a column's cells. Floats get 7 digits, or more where a large offset uses those up."""
    values = chain.from_iterable(
        column[rows].tolist() for rows in spans(len(column), _ROWS_AT_ONCE)
    )
    if column.dtype.kind != "f":
        return values
    finite = column[np.isfinite(column)].astype(np.float64)
    spread = float(np.ptp(finite)) if finite.size else 0
    shared = int(np.log10(np.abs(finite).max()) - np.log10(spread)) if 0 < spread < np.inf else 0
    return map(f"{{:.{min(max(7, shared + 4), 17)}g}}".format, values)


def path_column(path: Path, rows: int) -> Array:
    """Return a column that repeats a path, spelled so that no spreadsheet runs it as a formula."""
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
    """Return the table with one more column, whose name gets a number if it is taken."""
    names = (name if number == 1 else f"{name}_{number}" for number in count(1))
    free = next(one for one in names if one not in table.names)
    header = None if table.header is None else [*table.header, free]
    return table._replace(header=header, columns=[*table.columns, values])


def without_formula(cell: str) -> str:
    """Return a cell with a ' before it, if a spreadsheet would run it."""
    is_run = cell.lstrip().startswith(_FORMULA_STARTS) and not (
        _is_number(cell) or _is_missing(cell)
    )
    return "'" + cell if is_run else cell


def without_formulas(table: Table) -> tuple[Table, int]:
    """Return the table with every text `without_formula`, and how many that has changed."""
    changed = 0

    def guard(cells: Sequence[str]) -> list[str]:
        nonlocal changed
        guarded = [*map(without_formula, cells)]
        changed += sum(map(str.__ne__, cells, guarded))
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
