"""Read another tool's detections: boxes as MOT, CSV, COCO or YOLO has them, or label maps."""

import json
import re
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np

from segshift._errors import InputError, counted
from segshift._types import Array
from segshift.io._boxes import BoxTable, read_box_table
from segshift.io._files import decode, files_in, is_folder, is_zarr, natural_key, starts_like_image
from segshift.io._labels import READABLE_LABEL_SUFFIXES, LabelFile, read_label_page
from segshift.io._npy import NPY_SIGNATURE
from segshift.pixels._windows import around_turned

_Note = Callable[[str], None]  # hears a sentence that follows the file's name
_YOLO_BOX_COLUMNS = 5, 6, 7  # a class and a box, then a score, then another tracker's id
_MOST_SHARE = 1.5  # of the frame, that a YOLO coordinate may be
_LARGEST = 1e9
_FRAME_KEYS = "frame", "frame_id", "frame_index", "page"


class LabelMaps:
    """Label maps are a video's, as the pages of one file or as a folder with a file for each."""

    def __init__(self, path: Path, max_pixels: int | None) -> None:
        self.files, self._max_pixels = label_files(path), max_pixels
        first = LabelFile(self.files[0], max_pixels)
        if first.axes.names == "TZ" or (is_folder(path) and first.axes.pages > 1):
            raise InputError("It has several slices at each time. Only 2-D objects are linked.")
        if first.axes.scenes not in (1, first.axes.pages):
            raise InputError(f"It has {first.axes.scenes} scenes. Give one at a time.")
        self._stack = None if is_folder(path) else first
        self.size, self.length = (
            first.size,
            len(self.files) if is_folder(path) else first.axes.pages,
        )

    def maps(self, start: int = 0) -> Iterator[Array]:
        for number, labels in enumerate(self._read(start), start):
            if labels.shape != self.size:
                raise InputError(f"The label map of frame {number} is not of the first one's size.")
            yield labels

    def _read(self, start: int) -> Iterator[Array]:
        if self._stack:
            yield from (page.maps[0] for page in islice(self._stack.pages(), start, None))
            return
        for path in self.files[start:]:
            try:
                yield read_label_page(path, self._max_pixels).maps[0]
            except InputError as error:
                raise InputError(f"{path.name}: {error}") from error


def label_files(path: Path) -> list[Path]:
    """Return a folder's label maps in order, or a stack alone; nothing if it holds boxes."""
    if is_folder(path):
        found = files_in(path, READABLE_LABEL_SUFFIXES, recursive=False)
        # Cellpose leaves its maps among the images, and its pickles too.
        named = [one for one in found if re.search(r"_(cp_)?masks$", one.stem)]
        return named or found
    if is_zarr(path):
        return [path]
    with path.open("rb") as file:
        head = file.read(32)
    is_labels = starts_like_image(head) or head.startswith(NPY_SIGNATURE)
    return [path] if is_labels or path.suffix.lower() in READABLE_LABEL_SUFFIXES else []


def box_files(path: Path) -> list[Path]:
    if not is_folder(path):
        return [path]
    found = files_in(path, frozenset({".txt"}), recursive=False)
    return [one for one in found if one.name != "classes.txt"]


def read_boxes(
    path: Path, format: str | None, frames: Sequence[Path], size: Sequence[int] | None, note: _Note
) -> BoxTable:
    """Return a detector's boxes, given the frames' files and their height and width, if any."""
    names = {one.stem: number for number, one in enumerate(frames)} if len(frames) > 1 else {}
    files = box_files(path)
    if not files:
        raise InputError("The folder has neither label maps nor YOLO's text files.")
    if is_folder(path) and path / "det.txt" not in files:
        table = _from_yolo(files, names, size, note)
    elif path.suffix.lower() == ".json":
        table = _from_coco(path, names, note)
    else:
        table = read_box_table(
            path / "det.txt" if is_folder(path) else path, format, "detection_format", note
        )
    if len(table.frames) and table.frames.min() < 0:
        raise InputError("It has a frame before the first.")
    is_box = (table.boxes[:, 2:].min(axis=1) > 0) & (
        np.abs(table.boxes).max(axis=1, initial=0) < _LARGEST
    )
    if not is_box.all():
        note(f"has {counted(int(np.sum(~is_box)), 'row')} with an empty box, left out.")
    table = table.part(is_box)
    if np.isfinite(table.scores).any() and not np.isfinite(table.scores).all():
        frame = table.frames[~np.isfinite(table.scores)][0]
        raise InputError(f"Some of its boxes have no score, as in frame {frame}, counting from 0.")
    return table


def _table(rows: Sequence[Sequence[float]]) -> BoxTable:
    """Return the table of rows with a frame, a box, a score, a class and an id."""
    values = np.array(rows, float).reshape(-1, 8)
    frames, ids = values[:, [0, 7]].T.astype(np.int64)
    flags = np.full(len(frames), np.nan)
    return BoxTable(frames, ids, values[:, 1:5], values[:, 5], values[:, 6], flags)


def _from_numbers(numbers: Sequence[int], noun: str, note: _Note) -> list[int]:
    """Return frames from 0. A detector leaves out what has no boxes, so the first may be absent."""
    if max(numbers, default=0) > _LARGEST:
        raise InputError(f"Its {noun} are too large to be those of frames.")
    if (lowest := min(numbers, default=0)) > 0:
        note(f"has {noun} from {lowest}; the number 1 is taken for the first frame.")
    return [one - (lowest > 0) for one in numbers]


def _from_yolo(
    files: list[Path], names: dict[str, int], size: Sequence[int] | None, note: _Note
) -> BoxTable:
    if size is None:
        raise InputError("YOLO's boxes are shares of the frame, so give the video too.")
    if all(one.stem in names for one in files):
        frames = [names[one.stem] for one in files]
    else:
        parts = [re.fullmatch(r"(.*?)(\d+)", one.stem) for one in files]
        if not all(parts) or len({one[1] for one in parts if one}) > 1:
            raise InputError("Its files are named neither as the frames nor as NAME_1, NAME_2.")
        frames = _from_numbers([int(one[2]) for one in parts if one], "file numbers", note)
    pairs = zip(frames, files, strict=True)
    return _table([[frame, *row] for frame, path in pairs for row in yolo_rows(path, size)])


def yolo_rows(path: Path, size: Sequence[int]) -> list[list[float]]:
    """Return the box, score, class and id of each line, for an image of this height and width."""
    rows = []
    for number, line in enumerate(decode(path.read_bytes())[0].splitlines(), 1):
        try:
            rows += [_yolo_row(line, np.array(size[::-1]))] if line.strip() else []
        except ValueError:
            raise InputError(
                f"Line {number} of {path.name} is not YOLO's class, centre and size as shares "
                f"of the frame: {line[:60]!r}."
            ) from None
    return rows


def _yolo_row(line: str, sides: Array) -> list[float]:
    """Read a line with a box or a polygon."""
    kind, *values = map(float, line.split())
    is_box = len(values) + 1 in _YOLO_BOX_COLUMNS and not (len(values) == 6 and values[5] % 1)
    points = np.reshape(values[: 4 if is_box else len(values) // 2 * 2], (-1, 2))
    if len(points) < 2 or not (np.abs(points) <= _MOST_SHARE).all():
        raise ValueError
    size = points[1] if is_box else np.ptp(points, axis=0)
    corner = points[0] - size / 2 if is_box else points.min(axis=0)
    score, own = (*values[points.size :], np.nan, np.nan)[:2]
    return [*corner * sides, *size * sides, score, kind, own if abs(own) < _LARGEST else -1]


def _from_coco(path: Path, names: dict[str, int], note: _Note) -> BoxTable:
    """Read a data set, or a list of results whose image ids are the frames' numbers."""
    try:
        content = json.loads(decode(path.read_bytes())[0])
        if isinstance(content, list):
            ids = list(dict.fromkeys(one["image_id"] for one in content))
            are_names = all(one in names for one in ids)
            numbers = [names[one] if are_names else int(one) for one in ids]
            numbers = numbers if are_names else _from_numbers(numbers, "image ids", note)
            frames = dict(zip(ids, numbers, strict=True))
        else:
            frames, content = frames_of(content["images"], names), content["annotations"]
        rows = []
        for one in (one for one in content if not one.get("iscrowd")):
            box = around_turned(one["bbox"], turn) if (turn := rotation_of(one)) else one["bbox"]
            (x, y, w, h), about = box, (one.get("score"), one.get("category_id"), -1)
            rows.append([frames[one["image_id"]], x, y, w, h, *about])
        return _table(rows)
    except InputError:
        raise
    except (
        ValueError,
        TypeError,
        LookupError,
        AttributeError,
        OverflowError,
        RecursionError,
    ) as error:
        raise InputError(
            f"It is neither COCO's data set nor its results, each with a bbox ({error!r})."
        ) from None


def rotation_of(annotation: dict[str, Any]) -> float:
    """Return by how many degrees CVAT's box is turned, clockwise about its middle."""
    attributes = annotation.get("attributes")
    rotation = attributes.get("rotation") if isinstance(attributes, dict) else None
    is_angle = isinstance(rotation, (int, float)) and abs(rotation) < _LARGEST
    return float(rotation or 0) if is_angle else 0.0


def frames_of(images: list[dict[str, Any]], names: dict[str, int]) -> dict[object, int]:
    """Return each image's frame: by its file's name, else by its own number, else in order."""
    if len({one.get("video_id") for one in images}) > 1:
        raise InputError("It holds several videos. Give one at a time.")
    paths = [PurePosixPath(str(one.get("file_name", "")).replace("\\", "/")) for one in images]
    if all(one.stem in names for one in paths):
        return {one["id"]: names[path.stem] for one, path in zip(images, paths, strict=True)}
    for key in _FRAME_KEYS:
        if all(key in one for one in images):
            first = key != "frame" and min(one[key] for one in images) > 0
            return {one["id"]: int(one[key]) - first for one in images}
    order = sorted(range(len(images)), key=lambda n: (natural_key(paths[n]), images[n]["id"]))
    return {images[index]["id"]: frame for frame, index in enumerate(order)}
