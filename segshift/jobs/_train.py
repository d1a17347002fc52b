"""Do the work of `train`: read images with their labels in any form, teach a model, and save it."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from threading import Event
from typing import NamedTuple

from segshift._errors import FAILURES, InputError, abridged, blaming_truth, counted
from segshift.io._decoding import ReadOptions
from segshift.io._files import files_in, images_in, is_folder
from segshift.io._images import load_image, read_axes, read_pages
from segshift.io._labels import READABLE_LABEL_SUFFIXES, LabelFile, LabelPage, require_alike
from segshift.jobs._files import (
    Listener,
    NamedOutput,
    check_named,
    locate_images,
    name_parts,
    require_ours,
)
from segshift.jobs._pairing import pair_labels, require_existing
from segshift.networks._model import FORMAT_KEY, Model, load_model
from segshift.pixels._image import ImageData, as_image_data
from segshift.shapes._reading import SHAPE_SUFFIXES, Drawing, filled, notes_on, read_drawings
from segshift.training._examples import Labelled
from segshift.training._options import TrainOptions, require_package

_LISTED = READABLE_LABEL_SUFFIXES | SHAPE_SUFFIXES | {".jpg", ".jpeg"}  # a JPEG, to say why not
_Pages = Iterator[tuple[ImageData, LabelPage]]


class Files(NamedTuple):
    images: Path
    labels: Path
    output: Path
    start: Path | None  # an earlier model


class _Source(NamedTuple):
    """A source is the file of an image's labels, with its drawing if it holds shapes."""

    path: Path
    drawing: Drawing | None = None


def train_files(
    files: Files, reading: ReadOptions, options: TrainOptions, listener: Listener
) -> Model | None:
    """Write a model, or return None after reporting every file that cannot be used."""
    check_named([NamedOutput("-o", files.output, [".onnx"])], [files.start])
    require_ours([files.output], _may_be_our_model)
    start = None
    if files.start is not None:
        listener.current_file = files.start
        start = load_model(files.start)
        reading = reading._replace(bands=reading.bands or start.bands)
    options = replace(options, model=start, bands=reading.bands)

    images: list[Labelled] = []
    has_failed = False
    for path, source in _sources(files, listener).items():
        try:
            images += _labelled(path, source, reading, listener)
        except FAILURES as error:
            listener.failed(path, error)
            has_failed = True
    if has_failed:
        return None

    from segshift.training._teaching import Teacher  # needs PyTorch

    listener.current_file, stop = files.labels, Event()
    teacher = Teacher(images, options, listener.advise)
    listener.ready()
    with listener.finishing(stop.set):
        model = teacher.run(stop, listener.progress)
        listener.current_file = files.output
        model.save(files.output)
    return model


def _may_be_our_model(path: Path) -> bool:
    content = path.read_bytes()
    return not content or FORMAT_KEY.encode() in content


def _sources(files: Files, listener: Listener) -> dict[Path, _Source]:
    """Return the labels of each image that has some. A file of shapes may name several images."""
    for listener.current_file in files.images, files.labels:
        require_existing(listener.current_file)
    images = images_in(files.images, recursive=True) if is_folder(files.images) else [files.images]
    labels = [files.labels]
    if is_folder(files.labels):
        labels = files_in(files.labels, _LISTED, recursive=True)
    pairs, bare, spare = pair_labels(images, files.images, labels, files.labels)
    sources = {image: _Source(one) for image, one in pairs.items() if not _has_shapes(one)}

    def read(path: Path) -> dict[str, Drawing]:
        listener.current_file = path
        if path.suffix.lower() in (".roi", ".zip"):
            require_package("roifile", "Reading ImageJ ROIs needs the package roifile")
        return read_drawings(path)

    for image, path in pairs.items():
        if _has_shapes(path):
            drawings = read(path)
            if len(drawings) == 1:
                sources[image] = _Source(path, *drawings.values())
            else:
                bare, spare = [*bare, image], [*spare, path]
    for path in filter(_has_shapes, spare if bare else []):
        try:
            named = _by_image(read(path), bare, files.images)
        except InputError as error:
            if path == files.labels or not pairs:
                raise
            listener.note(path, [f"was passed over. {error}"])
        else:
            sources |= {image: _Source(path, drawing) for image, drawing in named.items()}

    listener.current_file = files.images
    if not images:
        raise InputError("The folder has no images.")
    if not sources:
        example = (bare or images)[0]
        raise InputError(
            f"No image has labels in {files.labels}. Those of {example.name} would be named "
            f"{example.stem}.png, {example.stem}_masks.tif, {example.stem}.geojson or "
            f"{example.stem}.zip, or be in a COCO file."
        )
    if unused := [one.name for one in bare if one not in sources]:
        count = counted(len(unused), "image")
        listener.note(files.images, [f"has {count} without labels, left out: {abridged(unused)}."])
    return {one: sources[one] for one in images if one in sources}


def _has_shapes(path: Path) -> bool:
    return path.suffix.lower() in SHAPE_SUFFIXES


def _by_image(drawings: dict[str, Drawing], images: list[Path], root: Path) -> dict[Path, Drawing]:
    """Return the drawings of these images. A name may have a folder that they now lack."""
    parts = {name_parts(name): one for name, one in drawings.items() if name}
    located = locate_images(set(parts), root if root.is_dir() else root.parent)
    by_path = {path: parts[name] for name, (path, problem) in located.items() if not problem}
    for image in set(images) - set(by_path):
        alike = [one for name, one in parts.items() if Path(*name[-1:]).stem == image.stem]
        if len(alike) == 1 and sum(one.stem == image.stem for one in images) == 1:
            by_path[image] = alike[0]
    return {one: by_path[one] for one in images if one in by_path}


def _labelled(
    path: Path, source: _Source, reading: ReadOptions, listener: Listener
) -> Iterator[Labelled]:
    """Yield an image with its labels, or each labelled page of a stack."""
    if source.drawing is None:
        pages = _with_label_maps(path, source.path, reading)
    else:
        pages = _with_shapes(path, source.path, source.drawing, reading, listener)
    for image, (maps, void) in pages:
        if image.pages == 1:
            listener.note(path, image.notes)
        # No folder, since the model keeps the notes that name it.
        name = path.name + f", page {image.page}" * (image.pages > 1)
        yield Labelled.of(name, as_image_data(image), maps[0], void)


def _with_label_maps(path: Path, labels: Path, reading: ReadOptions) -> _Pages:
    first = load_image(path, reading)
    with blaming_truth(labels):
        if _is_pickle(labels):
            raise InputError(
                "It is a pickle, which could run any code, and is never opened. Save the labels "
                "as .png or .tif; Cellpose does that with --save_png."
            )
        file = LabelFile(labels, reading.max_pixels)
        pages = list(file.pages())
    require_alike(first.pixels.shape[:2], file.size, labels)
    if len(pages) != first.pages:
        raise InputError(f"It has {counted(first.pages, 'page')}, but {labels} has {len(pages)}.")
    images = read_pages(path, reading) if first.pages > 1 else [first]
    for image, page in zip(images, pages, strict=True):
        if first.pages == 1 or page.maps[0].any():  # of a stack, few pages are ever labelled
            yield image, page


def _is_pickle(path: Path) -> bool:
    with path.open("rb") as file:
        head = file.read(128)
    return head.startswith(b"\x93NUMPY") and b"'|O'" in head


def _with_shapes(
    path: Path, labels: Path, drawing: Drawing, reading: ReadOptions, listener: Listener
) -> _Pages:
    first, axes = load_image(path, reading), read_axes(path, reading)
    require_alike(first.pixels.shape[:2], drawing.size or first.pixels.shape[:2], labels)
    listener.note(labels, notes_on(drawing))
    # ImageJ counts a single image's channels as positions too.
    pages = [(t * axes.depth + z) * (first.pages > 1) + 1 for *_, (t, z) in drawing.shapes]
    for page in sorted(set(pages)) or [1]:
        image = load_image(path, reading._replace(page=page)) if page > 1 else first
        shapes = [one for one, its in zip(drawing.shapes, pages, strict=True) if its == page]
        found, regions = filled(shapes, image)
        if regions:
            count = counted(regions, "outline")
            listener.note(labels, [f"has {count} around other objects, left out as a region."])
        yield image, found
