"""Do the work of `cut`: cut objects out of an image, or give each box of a COCO data set a mask."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from segshift._errors import InputError, OptionError, UsageError, counted
from segshift._runtime._parallel import Each, Threads, attempt, thread_count
from segshift._runtime._timing import timed
from segshift.io._decoding import ReadOptions
from segshift.io._files import is_folder, name_of
from segshift.io._image_writer import (
    PICTURE_SUFFIXES,
    TIFF_SUFFIXES,
    TRANSPARENT_SUFFIXES,
    write_picture,
)
from segshift.io._images import as_public, load_image
from segshift.io._labels import LABEL_SUFFIXES, write_labels
from segshift.io._tables import TABLE_SUFFIXES, write_table
from segshift.jobs._files import (
    Listener,
    NamedOutput,
    check_named,
    locate_images,
    name_parts,
    require_ours,
)
from segshift.pixels._image import ImageData, Tags
from segshift.segmentation._cutting import Cutout, cut
from segshift.shapes._documents import (
    Json,
    Layer,
    Outlines,
    ShapeOptions,
    georeferencing_notes,
    read_data_set,
    write_data_set,
)
from segshift.shapes._exports import write_shapes

_IMAGES_AHEAD = 16  # images for each worker


class Prompts(NamedTuple):
    """The prompts say what to cut out: x, y, w, h boxes, and x, y points on and off the object."""

    boxes: Sequence[Sequence[float]]
    keep: Sequence[Sequence[float]]
    drop: Sequence[Sequence[float]]

    def cut_from(self, image: ImageData) -> Cutout:
        return cut(image, self.boxes, keep=self.keep, drop=self.drop)


class CutOptions(NamedTuple):
    source: Path
    reading: ReadOptions
    picture: Path | None
    crop: bool
    labels: Path | None
    table: Path | None
    shapes: Path | None
    form: ShapeOptions | None


class Outcome(NamedTuple):
    prompts: Prompts
    cutout: Cutout
    seconds: float


def cut_file(
    options: CutOptions, choose: Callable[[ImageData], Prompts], listener: Listener
) -> Outcome:
    """Cut out what `choose` asks for, given the image, and write the outputs."""
    _check_files(options)
    found = load_image(options.source, options.reading)
    image = as_public(found, options.reading)
    listener.note(options.source, found.notes)
    prompts = choose(image)
    cutout, seconds = timed(lambda: prompts.cut_from(image))
    if options.labels:
        write_labels(options.labels, cutout.labels, found.georeferencing)
    if options.table:
        write_table(options.table, cutout.table())
    if options.shapes and options.form:
        layer = Layer.of(cutout.labels, options.form, cutout.table, image.placement)
        write_shapes(options.shapes, options.form, "object", [layer], name_of(options.source).name)
        listener.note(options.source, georeferencing_notes(found, options.form))
    if options.picture:
        tags: Tags = () if options.crop else found.georeferencing
        rgba = cutout.picture(crop=options.crop)
        write_picture(options.picture, rgba, None, tags, image.profile)
    listener.note(options.source, _notes_on_losses(options, image, bool(found.georeferencing)))
    return Outcome(prompts, cutout, seconds)


def _check_files(options: CutOptions) -> None:
    path = options.picture
    if path and path.suffix.lower() in {*PICTURE_SUFFIXES} - {*TRANSPARENT_SUFFIXES}:
        kind = "BMP" if path.suffix.lower() == ".bmp" else "JPEG"
        raise UsageError(
            f"-o {path} would lose the cut: {kind} has no transparency. Use .png, .webp or .tif."
        )
    outputs = [
        NamedOutput("-o", path, TRANSPARENT_SUFFIXES, may_be_piped=True),
        NamedOutput("--labels", options.labels, LABEL_SUFFIXES, may_be_piped=True),
        NamedOutput("--table", options.table, TABLE_SUFFIXES, may_be_piped=True),
        NamedOutput("--shapes", options.shapes, (options.form or ShapeOptions()).suffixes),
    ]
    if is_folder(options.source):
        raise InputError("It is a folder. Name one image, or give COCO annotations with `boxes`.")
    check_named(outputs, [options.source])
    require_ours([options.table, options.shapes])


def _notes_on_losses(options: CutOptions, image: ImageData, is_georeferenced: bool) -> list[str]:
    notes = []
    if options.picture and (image.pixels.dtype != np.uint8 or image.pixels.shape[2] > 3):
        notes.append("is cut out as 8-bit RGB. To keep its own values, apply the mask of `labels`.")
    others = any(
        one and one.suffix.lower() not in TIFF_SUFFIXES for one in (options.picture, options.labels)
    )
    if is_georeferenced and (others or options.crop):
        notes.append("is georeferenced. Only a .tif keeps that, and not with `crop`.")
    return notes


class DataSetOptions(NamedTuple):
    folder: Path
    boxes: Path
    shapes: Path
    form: ShapeOptions
    reading: ReadOptions
    jobs: int | None


@dataclass
class Tally:
    images: int
    annotations: int
    masks: int = 0
    replaced: int = 0  # of those, how many took the place of another


class _Task(NamedTuple):
    image: Json
    annotations: list[Json]
    path: Path
    problem: str  # why the file at that path cannot be taken for the image, if it cannot


def cut_data_set(options: DataSetOptions, listener: Listener) -> Tally:
    """Write the data set with masks, and return the counts. Annotations that get none stay."""
    check_named([NamedOutput("--shapes", options.shapes, [".json"])], [options.boxes])
    require_ours([options.shapes])
    listener.current_file = options.boxes
    data_set = read_data_set(options.boxes)
    tally = Tally(len(data_set["images"]), len(data_set["annotations"]))
    tasks = _tasks(data_set, options.folder, listener)
    each = Each(Threads(options.jobs or thread_count()), listener.progress, _IMAGES_AHEAD)
    outcomes = each("Cutting", partial(attempt, partial(_masks, options)), tasks)
    for task, masks in zip(tasks, outcomes, strict=True):
        if isinstance(masks, Exception):
            listener.failed(task.path, masks)
        else:
            _store_masks(task.path, task.annotations, masks, tally, listener)
        listener.ready()
    listener.current_file = options.shapes
    write_data_set(options.shapes, data_set)
    return tally


def _tasks(data_set: Json, folder: Path, listener: Listener) -> list[_Task]:
    """Return a task for each image with boxes to cut. Ids match as text: some tools mix types."""
    by_image = defaultdict(list)
    for one in data_set["annotations"]:
        if not (one.get("iscrowd") == 1 and one.get("segmentation")):
            by_image[str(one.get("image_id"))].append(one)
    images: dict[str, Json] = {}
    for image in data_set["images"]:
        if images.setdefault(number := str(image.get("id")), image) != image:
            raise InputError(f"Two of its images have the id {number}.")
    for number in sorted(by_image.keys() - images.keys()):
        count = counted(len(by_image[number]), "annotation")
        listener.failed(
            listener.current_file, InputError(f"It lacks the image {number} of {count}.")
        )
    names = {number: name_parts(image.get("file_name", "")) for number, image in images.items()}
    located = locate_images({*names.values()}, folder)
    return [
        _Task(image, by_image[number], *located[names[number]])
        for number, image in images.items()
        if number in by_image
    ]


def _masks(options: DataSetOptions, task: _Task) -> list[Json | str]:
    if task.problem:
        raise InputError(f"{task.problem} Its boxes were kept, without masks.")
    image = as_public(load_image(task.path, options.reading), options.reading)
    _require_size(task.image, image)
    return [_mask(image, one.get("bbox"), options.form) for one in task.annotations]


def _require_size(stated: Json, image: ImageData) -> None:
    height, width = image.pixels.shape[:2]
    size = [str(stated.get(side) or 0).removesuffix(".0") for side in ("width", "height")]
    if size not in ([str(width), str(height)], ["0", "0"]):
        raise InputError(
            f"Upright, it is {width}x{height} pixels, but its boxes are for {'x'.join(size)}."
        )


def _mask(image: ImageData, box: object, form: ShapeOptions) -> Json | str:
    """Return a box's COCO segmentation and area, or why it is refused, or "" if it has no object.

    Each box is cut by itself, since COCO's objects may overlap.
    """
    if not (isinstance(box, list) and len(box) == 4):
        return "Its bbox is not x, y, width and height."
    try:
        labels = cut(image, [box]).labels
    except OptionError as error:
        return str(error)
    except OverflowError:
        return "Its bbox lies outside the image."
    for found in Outlines.of(labels, form).annotations():
        return {name: found[name] for name in ("segmentation", "area")}
    return ""


def _store_masks(
    path: Path,
    annotations: Sequence[Json],
    masks: list[Json | str],
    tally: Tally,
    listener: Listener,
) -> None:
    for annotation, mask in zip(annotations, masks, strict=True):
        name = f"annotation {annotation.get('id')}"
        if isinstance(mask, dict):
            tally.masks += 1
            tally.replaced += bool(annotation.get("segmentation"))
            annotation.update(mask)
            annotation.setdefault("iscrowd", 0)  # pycocotools needs it
        elif mask:
            listener.failed(path, InputError(f"The {name} got no mask. {mask}"))
        else:
            listener.say(f"Warning: no object was found in the box of {name}, in {path}.")
