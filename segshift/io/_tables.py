"""Writing tables."""

import csv
from collections.abc import Mapping
from pathlib import Path

from segshift._types import Array
from segshift.io._files import replacing

TABLE_SUFFIXES = (".csv", ".tsv")


def write_table(path: Path, columns: Mapping[str, Array]) -> None:
    """Write columns of numbers under their names."""
    delimiter = "\t" if path.suffix.lower() == ".tsv" else ","
    texts = [
        [f"{value:.7g}" for value in column] if column.dtype.kind == "f" else column.tolist()
        for column in columns.values()
    ]
    with replacing(path) as temporary, temporary.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, delimiter=delimiter, lineterminator="\n")
        writer.writerow(columns)
        writer.writerows(zip(*texts, strict=True))
