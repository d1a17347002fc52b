"""What the commands that read a table were asked to do."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from segshift._errors import OptionError, require_choice
from segshift.io._decoding import Reading
from segshift.io._files import name_of

DECIMAL_MARKS = (".", ",")


@dataclass(frozen=True)
class TableSource:
    """A table, and how to make points of it. The options are named like their flags."""

    path: Path
    columns: list[str]
    weights: str | None
    truth: str | None
    standardize: bool
    header: bool | None
    decimal: str | None
    max_points: int | None
    max_dimensions: int | None

    def check(self, metric: str | None) -> None:
        if self.decimal is not None:
            require_choice("decimal", self.decimal, DECIMAL_MARKS)
        if self.standardize and metric == "precomputed":
            raise OptionError("`standardize` does not apply to `metric` precomputed.")

    @property
    def name(self) -> Path:
        """What to call the table."""
        return name_of(self.path)


class ClusterRequest(NamedTuple):
    table: TableSource
    bandwidth: list[float] | str | None
    min_size: int | None
    seeds: Path | None
    bandwidths: Path | None
    output: Path | None
    plot: Path | None


class SelectRequest(NamedTuple):
    table: TableSource  # its path may turn out to be an image's
    of_both: dict[str, Any]
    of_images: dict[str, Any]
    of_tables: dict[str, Any]
    mask: Path | None
    reading: Reading
    output: Path | None
    plot: Path | None
