"""Read the boxes of many images, in any format of `--detections`, as a COCO data set."""

import json
import math
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import closing, suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from segshift._errors import InputError
from segshift.io._boxes import class_names
from segshift.io._detections import box_files, frames_of, label_files, read_boxes, yolo_rows
from segshift.io._files import decode, files_in, images_in, is_folder
from segshift.io._frames import Video
from segshift.shapes._documents import Json, checked_data_set

CLASSES_FILE = "classes.txt"
_NOT_LABELS = re.compile(r"classes|labels|train|val|valid|test|readme.*", re.IGNORECASE)
_MOST_CLASSES = 100_000

_Note = Callable[[str], None]  # hears a sentence that follows the file's name


class DataSet(NamedTuple):
    """A data set has COCO's content, and what that cannot say of the boxes' origin."""

    content: Json
    files: Sequence[Path]  # that it was read from
    frames: Mapping[str, int] | None = None  # by the image's id, if the images are a video's
    is_given: bool = False  # whether the content is the user's own, and to be kept whole
    has_shares: bool = False  # whether the boxes are shares of their images, as YOLO's are
    has_classes: bool = True

    def yolo_classes(self) -> tuple[dict[str, int], list[str]]:
        """Return each category's number by its id, and each number's name.

        YOLO counts from 0 without gaps, so COCO's categories are numbered in their ids' order.
        """
        listed = self.content.get("categories")
        listed = (
            [one for one in listed if isinstance(one, dict)] if isinstance(listed, list) else []
        )
        names = {str(one.get("category_id")): "" for one in self.content["annotations"]}
        names |= {str(one.get("id")): str(one.get("name", "")) for one in listed}
        ids = sorted(names, key=lambda one: (len(one), one))
        are_numbers = all(one.isdecimal() and int(one) < _MOST_CLASSES for one in ids)
        if self.has_classes and not self.is_given and are_numbers:
            ids = [str(one) for one in range(max(map(int, ids), default=-1) + 1)]
        numbers = {one: number for number, one in enumerate(ids)}
        return numbers, [" ".join(names.get(one, "").split()) or one for one in ids]


def read_detections(
    path: Path, format: str | None, source: Path, opened: Callable[[], Video], note: _Note
) -> DataSet:
    """Return the boxes of the images in `source`. It is `opened` if they go by frame numbers."""
    found = None
    if is_folder(path) and not (path / "det.txt").is_file():
        found = _from_yolo(path, source) if source.is_dir() else None
    elif path.suffix.lower() == ".json":
        try:
            content = json.loads(decode(path.read_bytes())[0])
        except (ValueError, RecursionError) as error:
            raise InputError(f"It is not JSON ({error}). Give COCO annotations.") from None
        if not (content and isinstance(content, list)):
            return _from_coco(checked_data_set(content), path, source)
        found = _from_results(content, path, source) if source.is_dir() else None
    if found is None and label_files(path) and not (is_folder(path) and box_files(path)):
        raise InputError("It holds images or label maps. Give boxes: COCO, YOLO, MOT or CSV.")
    return found or _from_frames(path, format, source, opened(), note)


def _from_coco(content: Json, path: Path, source: Path) -> DataSet:
    if source.is_dir():
        return DataSet(content, [path], is_given=True)
    try:
        frames = {str(one): frame for one, frame in frames_of(content["images"], {}).items()}
    except (ValueError, TypeError, LookupError, OverflowError) as error:
        raise InputError(
            f"Its images cannot be taken for the frames of {source}. {error}"
        ) from None
    return DataSet(content, [path], frames, is_given=True)


def _from_results(results: list[Any], path: Path, source: Path) -> DataSet | None:
    """Read a detector's list, whose image ids are the images' names or the numbers in those."""
    if not all(isinstance(one, dict) and "image_id" in one for one in results):
        raise InputError("It is neither COCO's data set nor its results, each with an image_id.")
    names = defaultdict(list)
    for name in _names_in(source):
        for key in {name.name, name.stem, re.sub(r"^(\D.*_)?0*(?=\d+$)", "", name.stem)}:
            names[key].append(name.as_posix())
    ids = {str(one["image_id"]): one["image_id"] for one in results}
    if not ids.keys() & names.keys():
        return None
    if unclear := [one for one in ids if len(names.get(one, ())) > 1]:
        raise InputError(f"Its image {unclear[0]} could be {' or '.join(names[unclear[0]][:2])}.")
    images = [{"id": own, "file_name": names.get(key, [key])[0]} for key, own in ids.items()]
    annotations = [{"id": number} | one for number, one in enumerate(results, 1)]
    return DataSet(_content(images, annotations, []), [path])


def _from_yolo(folder: Path, source: Path) -> DataSet | None:
    """Read a file for each image, of its name. Return None if they are named otherwise."""
    by_path, by_stem = {}, defaultdict(list)
    for name in _names_in(source):
        by_path[name.with_suffix("")] = name
        by_stem[name.stem].append(name)
    files, names = files_in(folder, frozenset({".txt"}), recursive=True), {}
    for path in files:
        own, alike = path.relative_to(folder).with_suffix(""), by_stem[path.stem]
        names[path] = by_path.get(own) or (alike[0] if len(alike) == 1 else None)
    if not any(names.values()):
        return None
    images: list[Json] = []
    annotations: list[Json] = []
    for path, image in names.items():
        if image or not _NOT_LABELS.fullmatch(path.stem):
            image = image or path.relative_to(folder).with_suffix(".*")
            images.append({"id": len(images) + 1, "file_name": image.as_posix()})
            for *box, score, kind, track in yolo_rows(path, (1, 1)):
                number = len(annotations) + 1
                annotations.append(_annotation(number, len(images), box, score, kind, track))
    return DataSet(_content(images, annotations, _yolo_names(folder)), files, has_shares=True)


def _from_frames(
    path: Path, format: str | None, source: Path, video: Video, note: _Note
) -> DataSet:
    """Read boxes that go by frame numbers, as `track` does."""
    size = None
    if is_folder(path):
        with closing(video.frames(0)) as frames:
            size = next(frames).pixels.shape[:2]
    table = read_boxes(path, format, video.files, size, note)
    rows = zip(*(one.tolist() for one in table), strict=True)
    annotations = [
        _annotation(number, frame + 1, [round(one, 2) for one in box], score, kind, track)
        for number, (frame, track, box, score, kind, _) in enumerate(rows, 1)
    ]
    used = sorted({*table.frames.tolist()})
    if source.is_dir():
        files = _frames_by_number(video.files, max(used, default=0), note)
        names = {frame: one.relative_to(source).as_posix() for frame, one in files.items()}
        names = {frame: f"frame {frame}" for frame in used} | names
    else:
        names = {frame: video.image_of(frame) for frame in used}
    images = [{"id": one + 1, "file_name": names[one], "frame": one} for one in sorted(names)]
    is_table = not is_folder(path) and path.suffix.lower() != ".json"
    content = _content(images, annotations, class_names(path) if is_table else _yolo_names(path))
    frames_by_id = None if source.is_dir() else {str(one + 1): one for one in names}
    has_classes = bool(np.any(table.classes >= 0))
    return DataSet(content, box_files(path), frames_by_id, has_classes=has_classes)


def _frames_by_number(files: Sequence[Path], last: int, note: _Note) -> dict[int, Path]:
    """Return a folder's frames. One that is missing must not hand its boxes to the next."""
    found = [re.search(r"\d+$", one.stem) for one in files]
    numbers = [int(one[0]) for one in found if one]
    if len(numbers) == len(files) and (steps := np.diff(numbers)).min(initial=1) == 1:
        if last >= len(files):
            # Frames count from the first file, unless the last one shows that the first is gone.
            first = 1 if last == numbers[-1] - 1 and numbers[0] else numbers[0]
            return {one - first: path for one, path in zip(numbers, files, strict=True)}
        if (steps > 1).any():
            after = files[int(np.argmax(steps > 1))].name
            note(f"is matched with the frames in order, though their numbers skip after {after}.")
    return dict(enumerate(files))


def _names_in(folder: Path) -> list[Path]:
    return [one.relative_to(folder) for one in images_in(folder, recursive=True)]


def _yolo_names(folder: Path) -> list[str]:
    for place in folder, folder.parent:
        with suppress(OSError):
            text = decode((place / CLASSES_FILE).read_bytes())[0]
            return [one.strip() for one in text.rstrip().splitlines()] if is_folder(folder) else []
    return []


def _annotation(
    number: int, image: int, box: Iterable[float], score: float, kind: float, track: float
) -> Json:
    has_class = 0 <= kind < math.inf and kind % 1 == 0
    annotation: Json = {
        "id": number,
        "image_id": image,
        "category_id": int(kind) if has_class else 1,
    }
    annotation["bbox"] = [float(one) for one in box]
    annotation |= {"track_id": int(track)} if track >= 0 else {}
    return annotation | ({"box_score": score} if math.isfinite(score) else {})


def _content(images: list[Json], annotations: list[Json], names: Sequence[str]) -> Json:
    used = {one.setdefault("category_id", 1) for one in annotations if _has_plain_category(one)}
    known = dict(enumerate(names))
    ids = sorted(used | known.keys(), key=lambda one: (len(str(one)), str(one)))
    unnamed = "object" if len(ids) == 1 else None
    categories = [{"id": one, "name": known.get(one) or unnamed or str(one)} for one in ids]
    head: Json = {"info": {}, "licenses": [], "categories": categories}
    return head | {"images": images, "annotations": annotations}


def _has_plain_category(annotation: Json) -> bool:
    return isinstance(annotation.get("category_id", 1), (int, str))
