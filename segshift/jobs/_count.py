"""Write what sums up many images of `count` or `segment`: a table, counts, a contact sheet."""

import time
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from segshift._errors import InputError, counted
from segshift.io._files import STANDARD_STREAM, name_of
from segshift.io._tables import parse_table, path_column, write_table
from segshift.jobs._files import Listener, absolute_path
from segshift.jobs._segment import Job, Outcome
from segshift.segmentation._measures import Columns, with_about

_SAVE_EVERY, _SAVE_SHARE = 20, 0.05  # seconds; and of the time, at most


class _SharedTable:
    """A shared table has rows for each image. A run that resumes keeps those that it finds."""

    def __init__(self, path: Path, resumes: bool) -> None:
        self.path, self.parts = path, dict[Path, Columns]()
        if resumes and path != STANDARD_STREAM and path.is_file():
            self._read()

    def _read(self) -> None:
        if len((data := self.path.read_bytes()).strip().splitlines()) < 2:
            return
        table = parse_table(data, has_header=True)
        if "input" not in table.names:
            raise InputError(
                "It has no column input, so it is no table of several images to add to."
            )
        if table.skipped:
            raise InputError("It has titles or comments, which adding to it would lose.")
        columns = {
            name: np.array(one, object)
            for name, one in zip(table.names, table.columns, strict=True)
        }
        rows = defaultdict(list)
        for row, image in enumerate(columns["input"]):
            rows[image].append(row)
        for image, own in rows.items():
            self.parts[absolute_path(Path(image))] = {
                name: one[own] for name, one in columns.items()
            }

    def write(self, jobs: Sequence[Job]) -> int:
        """Write the rows of any other images and then of these, and return how many there are."""
        order = [absolute_path(one.image) for one in jobs]
        known = set(order)
        keys = [*(one for one in self.parts if one not in known), *order]
        if parts := [self.parts[one] for one in keys if one in self.parts]:
            write_table(self.path, *parts)
        return sum(len(one["input"]) for one in parts)


class Summaries:
    """Summaries gather each image's share of the files that hold them all."""

    def __init__(
        self,
        jobs: Sequence[Job],
        counts: Path | None,
        sheet: Path | None,
        resumes: bool,
        listener: Listener,
    ) -> None:
        def opened(path: Path | None) -> _SharedTable | None:
            listener.current_file = path or listener.current_file
            return _SharedTable(path, resumes) if path else None

        self._jobs, self._sheet, self._listener = jobs, sheet, listener
        previous = listener.current_file
        self._table = opened(jobs[0].table if jobs[0].shares_table else None)
        self._counts, listener.current_file = opened(counts), previous
        self._thumbnails: list[tuple[float, bytes, str, bool]] = []
        self._due = time.monotonic() + _SAVE_EVERY if resumes else np.inf

    def has(self, job: Job) -> bool:
        """Tell whether an earlier run's files hold an image. Only the counts can show one empty."""
        key, table, counts = absolute_path(job.image), self._table, self._counts
        if counts and key not in counts.parts:
            return False
        is_empty = counts and all(one == "0" for one in counts.parts[key]["count"])
        is_sheet_alone = self._sheet and not (table or counts or job.outputs())
        return bool(not table or key in table.parts or is_empty) and not is_sheet_alone

    def add(self, job: Job, outcome: Outcome) -> None:
        key, image = absolute_path(job.image), name_of(job.image)
        if self._table and outcome.rows is not None:
            self._table.parts[key] = with_about(
                outcome.rows, input=path_column(image, outcome.segments)
            )
        if self._counts:
            self._counts.parts[key] = {
                "input": path_column(image, len(outcome.counts["count"]))
            } | outcome.counts
        if outcome.thumbnail:
            sure = "" if outcome.confidence is None else f" at {outcome.confidence:.2f}"
            rank, caption = (
                (outcome.confidence or 0) - bool(outcome.doubt),
                f"{job.name}: {outcome.segments}{sure}",
            )
            self._thumbnails.append((rank, outcome.thumbnail, caption, bool(outcome.doubt)))
        if (now := time.monotonic()) > self._due:  # so that a run which is cut short can resume
            for table in self._table, self._counts:
                if table and table.path != STANDARD_STREAM:
                    table.write(self._jobs)
            self._due = time.monotonic() + max(_SAVE_EVERY, (time.monotonic() - now) / _SAVE_SHARE)

    def finish(self) -> None:
        for table in self._table, self._counts:
            if table and table.parts:
                self._listener.current_file = table.path
                rows = table.write(self._jobs)
                if table.path != STANDARD_STREAM:
                    self._listener.say(f"Wrote {table.path}, with {counted(rows, 'row')}.")
        if self._sheet and self._thumbnails:
            self._write_sheet(self._sheet)

    def _write_sheet(self, path: Path) -> None:
        from segshift.jobs._group import write_sheets
        from segshift.pictures._contact_sheets import Row, Tile

        self._listener.current_file = path
        tiles = [Tile(*one[1:]) for one in sorted(self._thumbnails, key=lambda one: one[0])]
        shown = f"{len(tiles)} of {counted(len(self._jobs), 'image')}"
        heading = f"{shown}, the least confident first" if len(tiles) > 1 else ""
        inputs = [one.image for one in self._jobs]
        sheets = write_sheets(path.parent, [Row(heading, tiles)], self._listener, inputs, path.name)
        self._listener.say(f"Wrote {', '.join(map(str, sheets))}, with {shown}.")
