"""One image's files, what all images share, and what came of one."""

from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import NamedTuple, Protocol

from segshift._types import Array
from segshift.io._decoding import Picture, Reading
from segshift.io._images import MaskSource
from segshift.io._tables import write_table
from segshift.segmentation._measures import Spacing
from segshift.segmentation._options import SegmentOptions
from segshift.segmentation._result import noun_for
from segshift.shapes._documents import Form, Sheet, write_shapes

Columns = dict[str, Array]
NOTHING_LEFT = "has no pixel to look at: every one is masked, transparent or missing."


class Job(NamedTuple):
    image: Path
    picture: Path | None
    labels: Path | None
    table: Path | None
    shapes: Path | None = None
    shares_table: bool = False  # with the other images
    shares_shapes: bool = False
    name: str = ""  # of the image, from the inputs' common folder

    def outputs(self) -> list[Path]:
        """Those that are its own."""
        table, shapes = (
            None if self.shares_table else self.table,
            None if self.shares_shapes else self.shapes,
        )
        return [path for path in (self.picture, self.labels, table, shapes) if path is not None]

    def absolute(self) -> "Job":
        """For a worker with another current folder."""
        return Job(*(one.absolute() if isinstance(one, Path) else one for one in self))  # type: ignore[arg-type]

    def settle_shapes(
        self, settings: "Settings", trace: Callable[[Form], Iterable[Sheet]]
    ) -> list[Sheet]:
        """Write shapes of its own, or return its part of the shared ones."""
        if self.shapes is None or (form := settings.form) is None:
            return []
        if self.shares_shapes:
            return list(trace(form))
        write_shapes(self.shapes, form, settings.noun, trace(form), self.name)
        return []

    def settle_table(self, measure: Callable[[], Columns]) -> Columns | None:
        """Write a table of its own, or return its rows of a shared one."""
        if self.shares_table:
            return measure()
        if self.table:
            write_table(self.table, measure())
        return None


class Settings(NamedTuple):
    options: SegmentOptions
    reading: Reading
    style: str
    tile: int | None  # the side that was asked for
    mask: MaskSource | None = None  # for stacks, with an axis for the pages
    is_stack: bool = False  # whether all pages are used
    spacing: Spacing | None = None  # of a volume, in place of the file's
    form: Form | None = None  # of the shapes
    levels: Sequence[float] = ()  # the bandwidths of the cuts that are the labels

    @property
    def noun(self) -> str:
        return noun_for(self.options.has_background)

    def profile_of(self, source: Picture) -> bytes | None:
        """For the picture, unless its colours are not the image's."""
        return None if self.style == "labels" or self.options.standardize else source.profile


class _Result(Protocol):
    """Of an image that was worked whole or in tiles."""

    @property
    def counts(self) -> Array: ...
    @property
    def bandwidth(self) -> float: ...
    @property
    def diameter(self) -> float | None: ...


class Outcome(NamedTuple):
    """Small, so that many can wait for their turn to be reported."""

    segments: int
    bandwidth: float
    seconds: float
    size: tuple[int, ...]  # height and width
    tiles: int | None  # None if the image was worked whole
    is_georeferenced: bool
    notes: tuple[str, ...]  # sentences that follow the image's name
    diameter: float | None
    rows: Columns | None  # of a shared table
    pages: int | None = None  # of a stack
    sheets: Sequence[Sheet] = ()  # of shared shapes

    @classmethod
    def of(
        cls,
        result: _Result,
        seconds: float,
        size: tuple[int, ...],
        source: Picture,
        rows: Columns | None,
        sheets: Sequence[Sheet],
        tiles: int | None = None,
    ) -> "Outcome":
        about = bool(source.georeferencing), source.notes, result.diameter, rows
        return cls(
            len(result.counts), result.bandwidth, seconds, size[:2], tiles, *about, None, sheets
        )
