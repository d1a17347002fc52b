"""Do the work of `cut`: cut objects out of one image, and write them."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from segshift._errors import InputError, UsageError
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
from segshift.io._labels import LABEL_SUFFIXES, write_labels, write_mask
from segshift.io._tables import TABLE_SUFFIXES, write_table
from segshift.jobs._files import (
    Listener,
    NamedOutput,
    check_named,
    may_be_our_frame,
    require_ours,
)
from segshift.networks._sam import load_sam
from segshift.pixels._image import ImageData, Tags
from segshift.segmentation._cutting import Cutout, cut, layer_of
from segshift.shapes._documents import (
    ShapeOptions,
    georeferencing_notes,
)
from segshift.shapes._exports import write_shapes


class Prompts(NamedTuple):
    """The prompts say what to cut out: x, y, w, h boxes, and x, y points on and off the object."""

    boxes: Sequence[Sequence[float]]
    keep: Sequence[Sequence[float]]
    drop: Sequence[Sequence[float]]

    def cut_from(self, image: ImageData, model: str | None) -> Cutout:
        return cut(image, self.boxes, keep=self.keep, drop=self.drop, model=model)


class CutOptions(NamedTuple):
    source: Path
    reading: ReadOptions
    picture: Path | None
    crop: bool
    labels: Path | None
    table: Path | None
    shapes: Path | None
    form: ShapeOptions | None
    masks: Path | None
    model: str | None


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
    if options.model is not None:
        load_sam(options.model)  # it may fail, and should do so before a window opens
    prompts = choose(image)
    cutout, seconds = timed(lambda: prompts.cut_from(image, options.model))
    if options.labels:
        write_labels(options.labels, cutout.labels, found.georeferencing)
    if options.masks:
        write_mask(options.masks, cutout.labels, len(prompts.boxes))
    if options.table:
        write_table(options.table, cutout.table())
    if options.shapes and options.form:
        layer = layer_of(cutout, options.form)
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
        NamedOutput("--masks", options.masks, [".png"]),
        NamedOutput("--table", options.table, TABLE_SUFFIXES, may_be_piped=True),
        NamedOutput("--shapes", options.shapes, (options.form or ShapeOptions()).suffixes),
    ]
    if is_folder(options.source):
        raise InputError("It is a folder. Name one image, or give its boxes with `detections`.")
    check_named(outputs, [options.source])
    require_ours([options.table, options.shapes])
    require_ours([options.masks], may_be_our_frame)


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
