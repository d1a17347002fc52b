"""Do the work of `cut --detections`: give each box of many images a mask."""

import heapq
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass, field
from functools import cache
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np

from segshift._errors import InputError, OptionError, UsageError, counted
from segshift._runtime._parallel import Threads, attempt, thread_count
from segshift._types import Array, Labels
from segshift.io._decoding import ReadOptions
from segshift.io._detections import rotation_of
from segshift.io._files import decode, write_bytes
from segshift.io._frames import Video
from segshift.io._images import as_public, load_image
from segshift.io._labels import write_mask
from segshift.io._tables import TABLE_SUFFIXES, path_column, table_writer, without_formula
from segshift.jobs._files import (
    Listener,
    NamedOutput,
    check_named,
    check_outputs,
    locate_images,
    may_be_our_frame,
    name_parts,
    open_with_notes,
    require_ours,
)
from segshift.networks._sam import load_sam
from segshift.pixels._image import ImageData, as_image_data
from segshift.pixels._ranges import Stretch
from segshift.pixels._windows import four_numbers
from segshift.segmentation._cutter import Patch
from segshift.segmentation._cutting import box_hints, cut_each, joined, stretch_of
from segshift.segmentation._given import object_table
from segshift.segmentation._measures import Columns
from segshift.segmentation._options import DOUBTFUL
from segshift.segmentation._outline import Hints, window_of
from segshift.shapes._data_sets import CLASSES_FILE, DataSet, read_detections
from segshift.shapes._documents import Json, Outlines, ShapeOptions, write_data_set
from segshift.shapes._exports import is_our_export, yolo_line

_IMAGES_AHEAD = 4  # for each worker
_MOST_LABELS = 65535  # in a PNG
_MOST_SHOWN = 240  # masks on the contact sheet, which make one page
_SHOWN_SIDE, _SHOWN_MARGIN = 240, 0.25


class DataSetOptions(NamedTuple):
    source: Path  # a folder of images, or a video
    detections: Path
    format: str | None
    shapes: Path | None
    form: ShapeOptions | None
    masks: Path | None
    table: Path | None
    sheet: Path | None
    model: str | None
    reading: ReadOptions
    jobs: int | None

    @property
    def yolo_folder(self) -> Path | None:
        return self.shapes if self.form and self.form.format == "yolo" else None


@dataclass
class Tally:
    images: int
    annotations: int
    masks: int = 0
    replaced: int = 0  # of those, how many took the place of another
    doubtful: int = 0
    crowds: int = 0  # that have masks of their own


class _Task(NamedTuple):
    image: Json
    annotations: list[Json]
    path: Path
    problem: str  # why the file at that path cannot be taken for the image, if it cannot
    name: str = ""  # of its own outputs, without a suffix
    pixels: Array | None = None  # of a video's frame


@dataclass
class _Mask:
    annotation: Json
    label: int  # in the image's PNG
    confidence: float
    shape: Json = field(default_factory=dict)  # COCO's keys
    line: str = ""  # YOLO's
    thumbnail: bytes = b""


class _Result(NamedTuple):
    size: tuple[int, ...]
    masks: list[_Mask]
    refusals: list[str]
    rows: Columns | None


def cut_data_set(options: DataSetOptions, listener: Listener) -> Tally:
    """Write the masks, and return the counts. COCO's annotations that get none stay."""

    @cache
    def opened() -> Video:
        listener.current_file = options.source
        video = open_with_notes(options.source, options.reading, listener, rewinds=True)
        listener.current_file = options.detections
        return video

    _check_named(options, [options.detections, options.source])
    if not options.source.is_dir():
        with closing(opened().frames(0)) as frames:
            if len([*islice(frames, 2)]) == 1:
                raise UsageError(f"{options.source} is one image. Give --detections its folder.")
    listener.current_file = path = options.detections
    data_set = read_detections(
        path, options.format, options.source, opened, lambda note: listener.note(path, [note])
    )
    cutting = _Cutting(options, data_set)
    tasks = _named(_tasks(data_set, options, listener), options.source)
    _check_files(cutting, tasks)
    if options.model is not None:
        load_sam(options.model)
    results = _Results(options, data_set, listener)
    if data_set.frames is None:
        queued, total = iter(tasks), len(tasks)
    else:
        queued, total = (
            _with_frames(opened(), data_set, tasks, options.source),
            opened().length or 0,
        )
    # A model puts every core to work by itself.
    workers = Threads(options.jobs or (thread_count() if options.model is None else 1))
    with ExitStack() as stack:
        advance = stack.enter_context(listener.progress("Cutting", total or None))
        append = stack.enter_context(table_writer(options.table)) if options.table else None
        for task, result in workers.map(
            lambda one: (one, attempt(cutting.run, one)), queued, _IMAGES_AHEAD
        ):
            results.add(task, result)
            if append and isinstance(result, _Result) and result.rows:
                append(result.rows)
            advance()
            listener.ready()
    return results.finish([one.path for one in tasks])


def _check_named(options: DataSetOptions, inputs: Sequence[Path]) -> None:
    coco = None if options.yolo_folder else options.shapes
    outputs = [
        NamedOutput("--shapes", coco, [".json"]),
        NamedOutput("--table", options.table, TABLE_SUFFIXES),
        NamedOutput("--contact-sheet", options.sheet, [".jpg", ".png"]),
    ]
    check_named(outputs, inputs)
    require_ours([coco, options.table])
    for option, folder in ("--masks", options.masks), ("--shapes", options.yolo_folder):
        if folder and (folder.is_file() or folder.suffix.lower() in (".png", ".txt", ".json")):
            raise UsageError(f"{option} gets a file for each image here, so name a folder.")


def _check_files(cutting: "_Cutting", tasks: Sequence[_Task]) -> None:
    options = cutting.options
    inputs = [*cutting.data_set.files, *(one.path for one in tasks)]
    _check_named(options, inputs)
    masks, lines = (
        [folder / f"{one.name}{suffix}" for one in tasks] if folder else []
        for folder, suffix in ((options.masks, ".png"), (options.yolo_folder, ".txt"))
    )
    check_outputs([*masks, *lines, *filter(None, [options.sheet])], inputs)
    require_ours(masks, may_be_our_frame)
    require_ours(lines, is_our_export)
    if options.yolo_folder:
        names = cutting.data_set.yolo_classes()[1]
        require_ours(
            [options.yolo_folder / CLASSES_FILE],
            lambda path: decode(path.read_bytes())[0].splitlines() == names,
        )


def _tasks(data_set: DataSet, options: DataSetOptions, listener: Listener) -> list[_Task]:
    """Return a task for each image with an output. Ids match as text: some tools mix types."""
    by_image = defaultdict(list)
    for one in data_set.content["annotations"]:
        if not _is_crowd(one):
            by_image[str(one.get("image_id"))].append(one)
    images: dict[str, Json] = {}
    for image in data_set.content["images"]:
        if images.setdefault(number := str(image.get("id")), image) != image:
            raise InputError(f"Two of its images have the id {number}.")
    for number in sorted(by_image.keys() - images.keys()):
        count = counted(len(by_image[number]), "annotation")
        listener.failed(
            listener.current_file, InputError(f"It lacks the image {number} of {count}.")
        )
    names = {number: name_parts(image.get("file_name", "")) for number, image in images.items()}
    if data_set.frames is None:
        located = locate_images({*names.values()}, options.source)
    else:
        names = {number: (f"{frame:05}.png",) for number, frame in data_set.frames.items()}
        located = {name: (options.source / name[0], "") for name in names.values()}
    wants_all = options.masks or options.yolo_folder or not data_set.is_given
    return [
        _Task(image, by_image[number], *located[names[number]])
        for number, image in images.items()
        if number in by_image or wants_all
    ]


def _is_crowd(annotation: Json) -> bool:
    return annotation.get("iscrowd") == 1 and bool(annotation.get("segmentation"))


def _named(tasks: Sequence[_Task], source: Path) -> list[_Task]:
    """Return the tasks named after their images, with the suffix if two would be alike without."""
    names = [one.path.relative_to(source).as_posix() for one in tasks]
    stems = [name.removesuffix(one.path.suffix) for name, one in zip(names, tasks, strict=True)]
    uses = Counter(one.casefold() for one in stems)
    return [
        task._replace(name=stem if uses[stem.casefold()] == 1 else name)
        for task, name, stem in zip(tasks, names, stems, strict=True)
    ]


def _with_frames(
    video: Video, data_set: DataSet, tasks: Sequence[_Task], source: Path
) -> Iterator[_Task]:
    """Yield a task for each frame of the video, and then those whose frames it lacks."""
    assert data_set.frames is not None
    waiting, problem = defaultdict(list), "The video ends before this frame."
    for task in tasks:
        waiting[data_set.frames[str(task.image["id"])]].append(task)
    try:
        with closing(video.frames(0)) as frames:
            for number, _, pixels in frames:
                if number not in waiting and not data_set.is_given:
                    image = {"id": number + 1, "file_name": video.image_of(number), "frame": number}
                    path, name = source / video.image_of(number), video.name_of(number)
                    waiting[number].append(_Task(image, [], path, "", name))
                yield from (one._replace(pixels=pixels) for one in waiting.pop(number, []))
    except InputError as error:
        problem = str(error)
    yield from (one._replace(problem=problem) for own in waiting.values() for one in own)


class _Cutting:
    """The cutting is the work on one image, which also writes that image's own files."""

    def __init__(self, options: DataSetOptions, data_set: DataSet) -> None:
        self.options, self.data_set = options, data_set
        self._classes = data_set.yolo_classes()[0]
        # Labels mean the same in every frame, if they can be the tracks' ids.
        keys = [
            (str(one.get("image_id")), one.get("track_id"))
            for one in data_set.content["annotations"]
        ]
        are_labels = all(isinstance(own, int) and 0 < own <= _MOST_LABELS for _, own in keys)
        self._has_tracks = are_labels and len({*keys}) == len(keys)
        self._highest = max((own for _, own in keys), default=0) if self._has_tracks else 0

    def run(self, task: _Task) -> _Result:
        options, image = self.options, self._image(task)
        size, stretch = image.pixels.shape[:2], stretch_of(image)
        asked, objects, refusals = [], [], []
        for place, one in enumerate(task.annotations, 1):
            if self.data_set.has_shares:
                one["bbox"] = np.multiply(one["bbox"], size[::-1] * 2).round(2).tolist()
            try:
                objects.append(_hints(one, size))
                asked.append((one, one["track_id"] if self._has_tracks else place))
            except OptionError as error:
                refusals.append(f"The annotation {one.get('id')} got no mask. {error}")
        masks, patches = [], []
        cuts = cut_each(image, stretch, objects, options.model)
        for (one, label), cut in zip(asked, cuts, strict=True):
            if cut.patch.alpha.max() < 128:
                refusals.append(f"The annotation {one.get('id')} got no mask. Its box has no data.")
                continue
            shown = _thumbnail(image, stretch, cut.patch) if options.sheet else b""
            masks.append(_Mask(one, label, round(cut.confidence, 3), thumbnail=shown))
            patches.append(cut.patch)
        rows = self._describe(task, image, masks, patches)
        if options.masks:
            numbers = np.array([0, *(one.label for one in masks)])
            require_ours([path := options.masks / f"{task.name}.png"], may_be_our_frame)
            write_mask(path, numbers[joined(patches, size)[0]], max(self._highest, numbers.max()))
        if options.yolo_folder:
            require_ours([path := options.yolo_folder / f"{task.name}.txt"], is_our_export)
            write_bytes(path, "".join(one.line for one in masks).encode())
        return _Result(size, masks, refusals, rows)

    def _image(self, task: _Task) -> ImageData:
        if task.problem:
            raise InputError(f"{task.problem} Its boxes got no masks.")
        if task.pixels is None:
            image = as_public(load_image(task.path, self.options.reading), self.options.reading)
        else:
            image = as_image_data(task.pixels)
        _require_size(task.image, image)
        return image

    def _describe(
        self, task: _Task, image: ImageData, masks: Sequence[_Mask], patches: Sequence[Patch]
    ) -> Columns | None:
        """Give the masks their shapes, and return their rows of the table."""
        form, size, tables = self.options.form, image.pixels.shape[:2], []
        for labels in _apart(patches, size) if form or self.options.table else ():
            tables += [object_table(labels, image)] if self.options.table else []
            outlines = Outlines.of(labels, form) if form else None
            if outlines and outlines.runs:
                for shape in outlines.annotations():
                    masks[shape.pop("label") - 1].shape = shape
            elif outlines and outlines.polygons:
                for label, polygons in outlines.polygons.by_label():
                    kind = self._classes[str(masks[label - 1].annotation.get("category_id"))]
                    masks[label - 1].line = yolo_line(kind, polygons, size)
        if not tables:
            return None
        order = np.argsort(np.concatenate([one["label"] for one in tables]))
        rows = {"input": path_column(task.path, len(masks))}
        for key in "id", "category_id":
            cells = [without_formula(str(one.annotation.get(key, ""))) for one in masks]
            rows[key] = np.array(cells, object)
        rows |= {key: np.concatenate([one[key] for one in tables])[order] for key in tables[0]}
        own = {
            "label": [one.label for one in masks],
            "confidence": [one.confidence for one in masks],
        }
        return rows | {key: np.array(values) for key, values in own.items()}


def _require_size(stated: Json, image: ImageData) -> None:
    height, width = image.pixels.shape[:2]
    size = [str(stated.get(side) or 0).removesuffix(".0") for side in ("width", "height")]
    if size not in ([str(width), str(height)], ["0", "0"]):
        raise InputError(
            f"Upright, it is {width}x{height} pixels, but its boxes are for {'x'.join(size)}."
        )


def _hints(annotation: Json, size: tuple[int, ...]) -> Hints:
    given = annotation.get("bbox")
    if not (isinstance(given, list) and len(given) == 4):
        raise OptionError("Its bbox is not x, y, width and height.")
    try:
        x, y, w, h = four_numbers(given)
    except OverflowError:
        raise OptionError("Its bbox lies outside the image.") from None
    if min(w, h) > 0:  # a box of less than a pixel still means something
        w, h = max(w, 1), max(h, 1)
    return box_hints((x, y, w, h), rotation_of(annotation), size)


def _apart(patches: Sequence[Patch], size: tuple[int, ...]) -> Iterator[Labels]:
    """Yield label maps that hold each mask whole. One would not do, since masks may overlap."""
    waiting = list(enumerate(patches, 1))
    while waiting:
        labels, later = np.zeros(size, np.int32), []
        for label, patch in waiting:
            if labels[patch.window][is_inside := patch.alpha > 127].any():
                later.append((label, patch))
            else:
                labels[patch.window][is_inside] = label
        yield labels
        waiting = later


def _thumbnail(image: ImageData, stretch: Stretch, patch: Patch) -> bytes:
    """Return the object's surroundings, with its mask tinted."""
    from segshift.pictures._contact_sheets import thumbnail
    from segshift.pictures._targets import tinted

    own, alpha = patch
    start, end = np.array(own.corner[::-1]), np.add(own.corner, own.shape)[::-1]
    reach = _SHOWN_MARGIN * max(own.shape)
    window = window_of(np.hstack([start - reach, end + reach]), image.pixels.shape)
    whole = np.zeros(window.shape, np.uint8)
    whole[own.inside(window)] = alpha
    size = np.ceil(np.multiply(window.shape[::-1], _SHOWN_SIDE / max(window.shape))).astype(int)
    method = cv2.INTER_AREA if max(window.shape) > _SHOWN_SIDE else cv2.INTER_LINEAR
    parts = stretch.to_rgb8(image.pixels[window]), whole
    picture, shown = (cv2.resize(one, size.tolist(), interpolation=method) for one in parts)
    return thumbnail(tinted(picture, shown // 128))


class _Results:
    """The results gather what goes into the files that hold all the images."""

    def __init__(self, options: DataSetOptions, data_set: DataSet, listener: Listener) -> None:
        self._options, self._data_set, self._listener = options, data_set, listener
        self._tally = Tally(*(len(data_set.content[one]) for one in ("images", "annotations")))
        self._tally.crowds = sum(map(_is_crowd, data_set.content["annotations"]))
        self._done: list[_Task] = []
        self._shown: list[tuple[float, int, str, bytes]] = []  # a heap, with the surest on top

    def add(self, task: _Task, result: _Result | Exception) -> None:
        if isinstance(result, Exception):
            self._listener.failed(task.path, result)
            return
        for refusal in result.refusals:
            self._listener.failed(task.path, InputError(refusal))
        self._done.append(task._replace(pixels=None))
        for key, side in zip(("height", "width"), result.size, strict=True):
            task.image[key] = task.image.get(key) or side
        for mask in result.masks:
            self._tally.masks += 1
            self._tally.doubtful += mask.confidence < DOUBTFUL
            if mask.shape:
                self._store(mask)
            if mask.thumbnail:
                caption = f"{task.name}, id {mask.annotation.get('id')}: {mask.confidence:.2f}"
                entry = -mask.confidence, -self._tally.masks, caption, mask.thumbnail
                is_full = len(self._shown) == _MOST_SHOWN
                (heapq.heappushpop if is_full else heapq.heappush)(self._shown, entry)

    def _store(self, mask: _Mask) -> None:
        annotation, form = mask.annotation, self._options.form
        self._tally.replaced += bool(annotation.get("segmentation"))
        annotation |= {name: mask.shape[name] for name in ("segmentation", "area")}
        annotation.setdefault("iscrowd", 0)  # pycocotools needs it
        if form and form.format == "plain-coco":
            if rotation_of(annotation):  # a trainer would take the box for an upright one
                annotation["bbox"], annotation["attributes"]["rotation"] = mask.shape["bbox"], 0
            return
        if annotation.get("score") in (None, annotation.get("mask_confidence")):
            annotation["score"] = mask.confidence  # a detector's own stays
        annotation["mask_confidence"] = mask.confidence

    def finish(self, inputs: Sequence[Path]) -> Tally:
        options, content = self._options, self._data_set.content
        names = "".join(f"{one}\n" for one in self._data_set.yolo_classes()[1])
        if not self._data_set.is_given:
            content["images"] = [one.image for one in self._done]
            cut = (one for task in self._done for one in task.annotations)
            content["annotations"] = [one for one in cut if "segmentation" in one]
            self._tally.images = max(self._tally.images, len(self._done))
        self._listener.current_file = options.shapes or options.source
        if options.yolo_folder:
            write_bytes(options.yolo_folder / CLASSES_FILE, names.encode())
        elif options.shapes:
            write_data_set(options.shapes, content)
        if options.sheet and self._shown:
            self._write_sheet(options.sheet, inputs)
        return self._tally

    def _write_sheet(self, path: Path, inputs: Sequence[Path]) -> None:
        from segshift.jobs._group import write_sheets
        from segshift.pictures._contact_sheets import Row, Tile

        self._listener.current_file = path
        tiles = [
            Tile(thumbnail, caption, -doubt < DOUBTFUL)
            for doubt, _, caption, thumbnail in sorted(self._shown, reverse=True)
        ]
        heading = f"{len(tiles)} of {counted(self._tally.masks, 'mask')}, the least confident first"
        write_sheets(path.parent, [Row(heading, tiles)], self._listener, inputs, path.name)
