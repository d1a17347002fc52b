"""Do the work of `group`: group image files by their likeness, and draw contact sheets."""

import re
from collections.abc import Collection, Iterable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from segshift._errors import InputError
from segshift._runtime._parallel import Each, Threads, attempt, thread_count
from segshift._runtime._timing import timed
from segshift._types import Array
from segshift.applications._groups import Group, find_groups
from segshift.applications._scenes import shown_and_signature
from segshift.io._decoding import ReadOptions
from segshift.io._files import is_folder
from segshift.io._image_writer import write_signed
from segshift.io._images import load_image
from segshift.jobs._files import Listener, check_outputs, clear_pictures, find_images
from segshift.pictures._contact_sheets import Row, Tile, draw_sheet, paginate, thumbnail

_IMAGES_AHEAD = 64  # for each thread
_SHEET_NAME = "contact_sheet.jpg"


class Grouped(NamedTuple):
    paths: list[Path]  # of the images that could be read
    groups: list[Group]
    sheets: list[Path]
    seconds: float


class _Photo(NamedTuple):
    path: Path
    signature: Array
    thumbnail: bytes


def group_files(
    inputs: list[Path], bandwidth: float, folder: Path, reading: ReadOptions, listener: Listener
) -> Grouped | None:
    """Return the groups, having written their contact sheets, or None if no image can be read."""
    names = find_images(inputs, [folder])
    check_outputs([sheet_path(folder)], names)
    listener.ready()
    photos, reading_time = timed(lambda: _read_all(list(names), reading, listener))
    if not photos:
        return None
    signatures = np.array([one.signature for one in photos])
    groups, seconds = timed(lambda: find_groups(signatures, bandwidth))
    tiles = [Tile(one.thumbnail, names[one.path].as_posix()) for one in photos]
    sheets = write_sheets(folder, _sections(groups, tiles), listener, names)
    return Grouped([one.path for one in photos], groups, sheets, reading_time + seconds)


def _read_all(paths: list[Path], reading: ReadOptions, listener: Listener) -> list[_Photo]:
    photos, each = [], Each(Threads(thread_count()), listener.progress, _IMAGES_AHEAD)
    outcomes = each("Reading", partial(attempt, partial(_read, reading)), paths)
    for path, outcome in zip(paths, outcomes, strict=True):
        if isinstance(outcome, Exception):
            listener.failed(path, outcome)
        else:
            photos.append(outcome)
    return photos


def _read(reading: ReadOptions, path: Path) -> _Photo:
    if is_folder(path):
        raise InputError("The folder has no images.")
    rgb, own = shown_and_signature(load_image(path, reading))
    return _Photo(path, own, thumbnail(rgb))


def _sections(groups: list[Group], tiles: list[Tile]) -> list[Row]:
    """Return a section for each group, representative first, and one for all the lone images."""
    sections, alone = [], []
    for number, (members, representative) in enumerate(groups):
        others = [tiles[row] for row in members if row != representative]
        if others:
            first = tiles[representative]._replace(is_highlighted=True)
            sections.append(Row(f"Group {number}: {len(members)} images", [first, *others]))
        else:
            alone.append(tiles[representative])
    return [*sections, Row("On their own", alone)]


def sheet_path(folder: Path, page: int = 1, name: str = _SHEET_NAME) -> Path:
    return folder / name if page == 1 else (folder / name).with_stem(f"{Path(name).stem}_{page}")


def write_sheets(
    folder: Path,
    sections: Iterable[Row],
    listener: Listener,
    inputs: Collection[Path],
    name: str = _SHEET_NAME,
) -> list[Path]:
    """Write a command's contact sheets, and return their paths."""
    sheets = {sheet_path(folder, n, name): rows for n, rows in enumerate(paginate(sections), 1)}
    check_outputs(sheets, inputs)
    for path, rows in sheets.items():
        # Small letters need every colour sample.
        write_signed(path, draw_sheet(rows), quality=90, subsampling=0)
    numbered = rf"{re.escape(Path(name).stem)}_\d+{re.escape(Path(name).suffix)}"
    clear_pictures(folder, numbered, [*sheets, *inputs], listener, ())
    return list(sheets)
