"""What `segshift cluster` was asked to do, besides the seeker's options."""

from pathlib import Path
from typing import NamedTuple

STANDARD_STREAM = Path("-")


class Request(NamedTuple):
    table: Path
    bandwidth: list[float] | None  # None to choose it
    columns: list[str]
    weights: str | None
    truth: str | None
    standardize: bool
    min_size: int | None
    seeds: Path | None
    has_header: bool | None
    decimal: str | None
    output: Path | None
    plot: Path | None
    as_json: bool

    @property
    def source(self) -> Path:
        """What to call the table."""
        return Path("stdin") if self.table == STANDARD_STREAM else self.table
