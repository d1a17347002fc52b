"""Read and write label maps whose numbers are track ids, and the lineages that go with them."""

import re
import tempfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import IO

import numpy as np

from segshift._errors import InputError
from segshift._types import Labels
from segshift.io._files import files_in, probe_in, write_bytes
from segshift.io._image_writer import TIFF_SUFFIXES, write_tiff
from segshift.io._labels import HIGHEST_ID
from segshift.io._tables import numbers_in, parse_table

CTC_RESULT, CTC_TRUTH = "res_track.txt", "man_track.txt"
_MARK = "Tracks by segshift"
_MARK_TAG = (269, 2, 0, _MARK, True)  # DocumentName
_HEAD_BYTES = 4096


class LabelSpool:
    """A spool keeps label maps on disk, until their number and their highest id are known."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file, self.size, self.length, self.highest = file, (0, 0), 0, 0

    def add(self, labels: Labels) -> None:
        data = zlib.compress(np.ascontiguousarray(labels, np.int32).data, 1)
        self._file.write(len(data).to_bytes(8) + data)
        self.size, self.length = (labels.shape[0], labels.shape[1]), self.length + 1
        self.highest = max(self.highest, int(labels.max()))

    def __iter__(self) -> Iterator[Labels]:
        self._file.seek(0)
        for _ in range(self.length):
            data = zlib.decompress(self._file.read(int.from_bytes(self._file.read(8))))
            yield np.frombuffer(data, np.int32).reshape(self.size)


@contextmanager
def label_spool() -> Iterator[LabelSpool]:
    with probe_in(Path(tempfile.gettempdir())) as path, path.open("r+b") as file:
        path.chmod(0o600)
        yield LabelSpool(file)


def ctc_masks(folder: Path) -> list[Path]:
    found = files_in(folder, frozenset(TIFF_SUFFIXES), recursive=False) if folder.is_dir() else []
    return [one for one in found if re.fullmatch(r"mask\d+", one.stem)]


def is_our_ctc_mask(path: Path) -> bool:
    with path.open("rb") as file:
        return _MARK.encode() in file.read(_HEAD_BYTES)


def write_ctc(folder: Path, maps: LabelSpool, parents: Mapping[int, int], first: int) -> None:
    """Write the Cell Tracking Challenge's layout, in place of any earlier result there.

    Its tracks have no gaps. So after one, a track goes on as its own only daughter.
    """
    rows, current = dict[int, list[int]](), np.arange(maps.highest + 1)
    highest, digits = maps.highest, max(len(str(first + maps.length - 1)), 3)
    stale = set(ctc_masks(folder))
    for frame, labels in enumerate(maps, first):
        for own in np.unique(labels[labels > 0]).tolist():
            label = int(current[own])
            if label not in rows:
                rows[label] = [label, frame, frame, int(current[parents.get(own, 0)])]
            elif rows[label][2] == frame - 1:
                rows[label][2] = frame
            else:
                current[own] = highest = highest + 1
                rows[highest] = [highest, frame, frame, label]
        if highest > HIGHEST_ID:
            raise InputError(f"The challenge's layout holds {HIGHEST_ID} tracks. Use `labels`.")
        stale.discard(path := folder / f"mask{frame:0{digits}}.tif")
        write_tiff(path, current.astype(np.uint16)[labels], (_MARK_TAG,))
    for path in stale:
        path.unlink()
    lines = (" ".join(map(str, rows[label])) + "\n" for label in sorted(rows))
    write_bytes(folder / CTC_RESULT, "".join(lines).encode())


def read_parents(path: Path) -> dict[int, int]:
    """Return the mothers by their daughters, from the challenge's text file or our table."""
    data = path.read_bytes()
    if not re.search(rb"\d", data):  # no track
        return {}
    try:
        table = parse_table(data)
        names = [name.strip().casefold() for name in table.names]
        if not ({"id", "parent"} <= {*names} if table.header else len(names) == 4):
            raise InputError("It has neither the columns id and parent, nor the challenge's four.")
        columns = [names.index("id"), names.index("parent")] if table.header else [0, 3]
        pairs = numbers_in(table, columns, None)
        if not np.isfinite(pairs).all() or (pairs % 1).any():
            raise InputError("Each id and parent must be a whole number, and 0 for no parent.")
    except InputError as error:
        raise InputError(f"The lineage {path} cannot be read. {error}") from error
    return {int(own): int(mother) for own, mother in pairs if mother}
