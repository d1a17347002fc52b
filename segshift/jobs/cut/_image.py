"""Cutting objects out of an image file."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from segshift._errors import InputError, UsageError
from segshift._runtime._jit import timed
from segshift.api._reading import as_image_data
from segshift.io._decoding import Reading, Tags
from segshift.io._files import name_of
from segshift.io._image_writer import (
    PICTURE_SUFFIXES,
    TIFF_SUFFIXES,
    TRANSPARENT_SUFFIXES,
    write_picture,
)
from segshift.io._images import load_image
from segshift.io._labels import LABEL_SUFFIXES, write_labels
from segshift.io._tables import TABLE_SUFFIXES, write_table
from segshift.jobs._listener import Listener
from segshift.jobs._outputs import Named, check_named, require_ours
from segshift.pixels._image import ImageData
from segshift.segmentation._cutting import Cutout, cut
from segshift.shapes._documents import FORMATS, Form, Sheet, notes_on_place, write_shapes


class Choice(NamedTuple):
    boxes: Sequence[Sequence[float]]
    keep: Sequence[Sequence[float]]
    drop: Sequence[Sequence[float]]

    def cut_from(self, image: ImageData) -> Cutout:
        return cut(image, self.boxes, keep=self.keep, drop=self.drop)


class Request(NamedTuple):
    source: Path
    reading: Reading
    picture: Path | None
    crop: bool
    labels: Path | None
    table: Path | None
    shapes: Path | None
    form: Form | None


class Outcome(NamedTuple):
    choice: Choice
    cutout: Cutout
    seconds: float


def cut_file(
    request: Request, choose: Callable[[ImageData], Choice], listener: Listener
) -> Outcome:
    _check_files(request)
    found = load_image(request.source, request.reading)
    image = as_image_data(found, request.reading)
    listener.note(request.source, found.notes)
    choice = choose(image)
    cutout, seconds = timed(lambda: choice.cut_from(image))
    if request.labels:
        write_labels(request.labels, cutout.labels, found.georeferencing)
    if request.table:
        write_table(request.table, cutout.table())
    if request.shapes and request.form:
        sheet = Sheet.of(cutout.labels, request.form, cutout.table, image.placement)
        write_shapes(request.shapes, request.form, "object", [sheet], name_of(request.source).name)
        listener.note(request.source, notes_on_place(found, request.form))
    if request.picture:
        tags: Tags = () if request.crop else found.georeferencing
        rgba = cutout.picture(crop=request.crop)
        write_picture(request.picture, rgba, None, tags, image.profile)
    listener.note(request.source, _losses(request, image, bool(found.georeferencing)))
    return Outcome(choice, cutout, seconds)


def _check_files(request: Request) -> None:
    path = request.picture
    if path and path.suffix.lower() in {*PICTURE_SUFFIXES} - {*TRANSPARENT_SUFFIXES}:
        kind = "BMP" if path.suffix.lower() == ".bmp" else "JPEG"
        raise UsageError(
            f"-o {path} would lose the cut: {kind} has no transparency. Use .png, .webp or .tif."
        )
    outputs = [
        Named("-o", path, TRANSPARENT_SUFFIXES, may_be_piped=True),
        Named("--labels", request.labels, LABEL_SUFFIXES, may_be_piped=True),
        Named("--table", request.table, TABLE_SUFFIXES, may_be_piped=True),
        Named("--shapes", request.shapes, FORMATS),
    ]
    if request.source.is_dir():
        raise InputError("It is a folder. Name one image, or give COCO annotations with `boxes`.")
    check_named(outputs, [request.source])
    require_ours([request.table, request.shapes])


def _losses(request: Request, image: ImageData, is_georeferenced: bool) -> list[str]:
    notes = []
    if request.picture and (image.pixels.dtype != np.uint8 or image.pixels.shape[2] > 3):
        notes.append("is cut out as 8-bit RGB. To keep its own values, apply the mask of `labels`.")
    others = any(
        one and one.suffix.lower() not in TIFF_SUFFIXES for one in (request.picture, request.labels)
    )
    if is_georeferenced and (others or request.crop):
        notes.append("is georeferenced. Only a .tif keeps that, and not with `crop`.")
    return notes
