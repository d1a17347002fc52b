"""Which files `segment` reads and writes."""

import os
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import NamedTuple

from segshift._errors import UsageError
from segshift.io._files import STANDARD_STREAM
from segshift.io._image_writer import PICTURE_SUFFIXES, STREAMED_SUFFIXES, TIFF_SUFFIXES
from segshift.io._labels import LABEL_SUFFIXES
from segshift.io._tables import TABLE_SUFFIXES
from segshift.jobs._inputs import find_images, relative_names, stem_of
from segshift.jobs._outputs import check_outputs, require_ours, require_suffix
from segshift.jobs.segment._job import Job
from segshift.shapes._documents import FORMATS, Form


class Outputs(NamedTuple):
    """The output options as typed: a Path would lose the slash that marks a folder."""

    picture: str | None
    style: str | None
    labels: str | None
    label_format: str | None
    table: str | None
    shapes: str | None
    form: Form | None


def plan(
    inputs: Sequence[Path],
    outputs: Outputs,
    other_inputs: Sequence[Path | None],
    *,
    stacks: bool = False,
    levels: bool = False,
) -> list[Job]:
    picture, style, labels, label_format, table, shapes, form = outputs
    several = len(inputs) > 1 or inputs[0].is_dir()
    if several and STANDARD_STREAM in inputs:
        raise UsageError("- reads one image from stdin, and does not go with other inputs.")
    if several and "-" in outputs:
        raise UsageError("- writes the result of one image to stdout. For several, name a folder.")
    usual = picture_ending = ".tif" if stacks else ".png"
    for_pictures = TIFF_SUFFIXES if stacks else PICTURE_SUFFIXES
    for_labels: Collection[str] = STREAMED_SUFFIXES if stacks else LABEL_SUFFIXES
    label_ending = f".{label_format}" if label_format else usual
    if levels:
        for_labels, label_ending = (".mat",), f".{label_format or 'mat'}"
    if label_ending not in for_labels:
        kind = "Several levels are mat" if levels else "A stack of labels is tif or npy"
        raise UsageError(f"{kind}, not --label-format {label_format}.")
    if picture is labels is table is shapes is None:
        if len(inputs) == 1 and several:
            picture = f"{stem_of(inputs[0])}_segments"
        else:
            picture, picture_ending = os.curdir, f"_segments{usual}"
    if style is not None and picture is None:
        raise UsageError("--style is for the picture. Name one with -o.")

    def is_folder(given: str) -> bool:
        return several or given.endswith(("/", os.sep)) or Path(given).is_dir()

    if label_format is not None and (labels is None or not is_folder(labels)):
        raise UsageError("--label-format is for a --labels folder; a file goes by its suffix.")

    shared_table, shared_shapes = (
        Path(given) if given and several and _is_file(given, suffixes) else None
        for given, suffixes in [(table, TABLE_SUFFIXES), (shapes, FORMATS)]
    )

    def place(
        option: str, given: str | None, name: Path, ending: str, suffixes: Collection[str]
    ) -> Path | None:
        if given is None:
            return None
        if not is_folder(given):
            require_suffix(option, Path(given), suffixes, ".png" in suffixes or ".csv" in suffixes)
            return Path(given)
        if _is_file(given, suffixes):
            raise UsageError(f"With several images, {option} names a folder, not a file: {given}.")
        return Path(given) / f"{name}{ending}"

    try:
        images = find_images(inputs, [Path(one) for one in (picture, labels, table) if one])
    except OSError as error:
        raise UsageError(f"{error.filename} cannot be listed: {error.strerror}.") from None
    jobs = [
        Job(
            image,
            place("-o", picture, stem, picture_ending, for_pictures),
            place("--labels", labels, stem, label_ending, for_labels),
            shared_table or place("--table", table, stem, ".csv", TABLE_SUFFIXES),
            shared_shapes or place("--shapes", shapes, stem, (form or Form()).suffix, FORMATS),
            shared_table is not None,
            shared_shapes is not None,
            name.as_posix(),
        )
        for (image, stem), name in zip(images.items(), relative_names(inputs, images), strict=True)
    ]
    protected = [*images, *filter(None, other_inputs)]
    own = [path for job in jobs for path in job.outputs()]
    check_outputs([*own, *filter(None, [shared_table, shared_shapes])], protected)
    require_ours(dict.fromkeys(path for job in jobs for path in (job.table, job.shapes)))
    return jobs


def _is_file(given: str, suffixes: Collection[str]) -> bool:
    return Path(given).suffix.lower() in suffixes and not Path(given).is_dir()
