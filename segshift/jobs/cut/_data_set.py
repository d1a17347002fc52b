"""Giving a mask to every box of a COCO data set."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from segshift._errors import FAILURES, InputError, OptionError, bare
from segshift._runtime._threads import thread_count
from segshift._words import counted
from segshift.api._cut import cut
from segshift.api._reading import as_image_data
from segshift.io.images._decoded import Reading
from segshift.io.images._read import read_image
from segshift.io.results._shape_files import read_data_set, write_data_set
from segshift.jobs._listener import Listener
from segshift.jobs._outputs import Named, check_named
from segshift.jobs._workers import Threads
from segshift.pixels._image import ImageData
from segshift.shapes._options import Form
from segshift.shapes._outlines import Json, Outlines

_AHEAD = 16  # images for each worker


class Request(NamedTuple):
    folder: Path
    boxes: Path
    shapes: Path
    form: Form
    reading: Reading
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


def cut_data_set(request: Request, listener: Listener) -> Tally:
    """An annotation that gets no mask stays as it is."""
    check_named([Named("--shapes", request.shapes, [".json"])], [request.boxes])
    listener.subject = request.boxes
    data_set = read_data_set(request.boxes)
    tally = Tally(len(data_set["images"]), len(data_set["annotations"]))
    tasks = _tasks(data_set, listener)
    workers = Threads(request.jobs or thread_count())
    with listener.progress("Cutting", len(tasks)) as advance:
        for task, masks in zip(
            tasks, workers.map(partial(_masks, request), tasks, _AHEAD), strict=True
        ):
            path = _path_of(task.image, request.folder)
            if isinstance(masks, Exception):
                listener.failed(path, masks)
            else:
                _enter(path, task.annotations, masks, tally, listener)
            listener.ready()
            advance()
    listener.subject = request.shapes
    write_data_set(request.shapes, data_set)
    return tally


def _tasks(data_set: Json, listener: Listener) -> list[_Task]:
    """Some tools write an id as a number in one list, and as text in the other."""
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
        listener.failed(listener.subject, InputError(f"It lacks the image {number} of {count}."))
    return [_Task(image, by_image[one]) for one, image in images.items() if one in by_image]


def _path_of(image: Json, folder: Path) -> Path:
    """Always within the folder, wherever the data set points."""
    name = PurePosixPath(str(image.get("file_name", "")).replace("\\", "/"))
    if name.is_absolute() or ".." in name.parts or Path(name).drive:
        return folder / name.name
    if name.parts[:1] == (folder.resolve().name,) and not (folder / name.parts[0]).is_dir():
        return folder.joinpath(*name.parts[1:])
    return folder / name


def _masks(request: Request, task: _Task) -> list[Json | str] | Exception:
    try:
        if not (path := _path_of(task.image, request.folder)).is_file():
            raise InputError("There is no such image. Its boxes were kept, without masks.")
        image = as_image_data(read_image(path, request.reading), request.reading)
        _require_size(task.image, image)
        return [_mask(image, one.get("bbox"), request.form) for one in task.annotations]
    except (*FAILURES, OptionError) as error:
        return bare(error)


def _require_size(stated: Json, image: ImageData) -> None:
    height, width = image.pixels.shape[:2]
    size = [str(stated.get(side) or 0).removesuffix(".0") for side in ("width", "height")]
    if size not in ([str(width), str(height)], ["0", "0"]):
        raise InputError(
            f"Upright, it is {width}x{height} pixels, but its boxes are for {'x'.join(size)}."
        )


def _mask(image: ImageData, box: object, form: Form) -> Json | str:
    """Or why there is none. Each box is cut by itself, since COCO's objects may overlap."""
    if not (isinstance(box, list) and len(box) == 4):
        return "Its bbox is not x, y, width and height."
    try:
        labels = cut(image, [box]).labels
    except OptionError as error:
        return str(error)
    for found in Outlines.of(labels, form).annotations():
        return {name: found[name] for name in ("segmentation", "area")}
    return ""


def _enter(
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
