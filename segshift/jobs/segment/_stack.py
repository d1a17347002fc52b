"""Segmenting all the pages of a file: each by itself, or together as a volume."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from itertools import islice
from pathlib import Path

import numpy as np

from segshift._errors import InputError
from segshift._runtime._jit import timed
from segshift._runtime._parallel import Progress, in_parallel, thread_count
from segshift._types import Array
from segshift.api._segment import segment_volume
from segshift.io._decoding import Axes, Picture
from segshift.io._georeference import placement_of
from segshift.io._image_writer import Stack, label_tags, picture_tags, write_stack
from segshift.io._images import read_axes, read_pages, require_mask_size
from segshift.io._labels import stored_type
from segshift.io._tables import column_names
from segshift.jobs.segment._job import NOTHING_LEFT, Columns, Job, Outcome, Settings
from segshift.jobs.segment._whole import advice_for, segment_picture, source_of
from segshift.pixels._image import as_pixels
from segshift.segmentation._measures import Volume
from segshift.segmentation._result import Segmentation, sheets_of
from segshift.segmentation._stitching import Packed
from segshift.shapes._documents import Form, Outlines, Sheet


def segment_pages(job: Job, settings: Settings, progress: Progress) -> Outcome:
    """Only a few pages are in memory at once. The picture takes a second reading."""

    def work(page: Picture) -> tuple[Packed, Segmentation, Columns, float, Picture]:
        page, result, seconds = segment_picture(page, settings)
        rows = result.table() if job.table or job.shapes else {}
        rows["page"] = np.full(len(result.counts), page.page)
        bare = replace(result, labels=np.empty((0, 0), np.int32))
        about = page._replace(pixels=np.empty(0), mask=None, opacity=None)
        return Packed.of(result.labels), bare, rows, seconds, about

    pages = _pages(job.image, settings, is_one_size=bool(job.labels or job.picture))
    first = next(pages)
    batch, done = [first], []
    with progress("Segmenting", first.pages) as advance:
        while batch:
            for one in in_parallel(work, batch):
                done.append(one)
                advance()
            batch = list(islice(pages, thread_count()))
    labels, results, tables, seconds, abouts = zip(*done, strict=True)

    def pictures() -> Iterator[Array]:
        for page, packed, bare in zip(_pages(job.image, settings), labels, results, strict=True):
            result = replace(bare, labels=packed.unpacked().astype(np.int32))
            yield source_of(page, settings).made(result).picture(settings.style)

    def table() -> Columns:
        """A scene may have bands or a scale that another lacks."""
        names = column_names(tables)
        parts = [dict.fromkeys(names, np.full(len(one["page"]), np.nan)) | one for one in tables]
        return {name: np.concatenate([one[name] for one in parts]) for name in names}

    def trace(form: Form) -> Iterator[Sheet]:
        for packed, rows, page in zip(labels, tables, abouts, strict=True):
            placement = placement_of(page.georeferencing or first.georeferencing)
            yield Sheet(Outlines.of(packed.unpacked(), form), rows, placement, {"page": page.page})

    axes = read_axes(job.image, settings.reading)._replace(is_numbered_by_page=True)
    sizes = {page.pixel_size for page in abouts}
    size = None if axes.scenes > 1 and len(sizes) > 1 else first.pixel_size
    stack = Stack((first.pages, *labels[0].shape), size, axes)
    most = max(len(one.counts) for one in results)
    _write(job, settings, first, stack, (one.unpacked() for one in labels), most, pictures)
    diameters = [one.diameter for one in results if one.diameter]
    overall = replace(
        results[0],
        counts=np.concatenate([one.counts for one in results]),
        bandwidth=float(np.median([one.bandwidth for one in results])),
        diameter=round(float(np.median(diameters)), 1) if diameters else None,
    )
    about = abouts[0]
    if any(NOTHING_LEFT not in page.notes for page in abouts):
        about = about._replace(notes=tuple(one for one in about.notes if one != NOTHING_LEFT))
    if axes.scenes > 1:
        about = about.noting(f"has {axes.scenes} scenes, whose pages follow one another.")
    shared = job.settle_table(table), job.settle_shapes(settings, trace)
    outcome = Outcome.of(overall, sum(seconds), stack.shape[1:], about, *shared)
    return outcome._replace(pages=first.pages)


def segment_as_volume(job: Job, settings: Settings, progress: Progress) -> Outcome:
    axes = read_axes(job.image, settings.reading)
    if axes.scenes > 1:
        raise InputError(f"It has {axes.scenes} scenes or positions. Choose one with `scene`.")
    if axes.names == "TZ":
        raise InputError("It has a volume for each of several times. Save each by itself.")
    tall = _as_one(_pages(job.image, settings), settings)
    pixels, options = as_pixels(tall.pixels), settings.options
    shape = tall.pages, len(pixels) // tall.pages, pixels.shape[1]
    stack, volume = Stack(shape, tall.pixel_size, Axes(step=axes.step)), Volume(shape)
    if settings.spacing is not None:
        size = tall.pixel_size and tall.pixel_size._replace(
            width=settings.spacing[2], height=settings.spacing[1]
        )
        stack = Stack(shape, size, Axes(step=settings.spacing[0]))
        volume = Volume(shape, settings.spacing, size.unit if size else "")
    elif axes.step is not None:
        width, height, unit = tall.pixel_size or (1.0, 1.0, "")
        volume = Volume(shape, (axes.step, height, width), unit)
    elif tall.pixel_size is not None:
        tall = tall.noting("does not say how far apart its slices are. Give `spacing`.")
    result, seconds = timed(lambda: segment_volume(options, pixels, tall.mask, volume))
    result = source_of(tall, settings)._replace(volume=volume).made(result)
    tall = tall.noting(*advice_for(pixels, tall.mask, settings))
    most = len(result.counts)
    _write(job, settings, tall, stack, result.labels, most, lambda: result.picture(settings.style))
    shared = job.settle_table(result.table), job.settle_shapes(settings, partial(sheets_of, result))
    outcome = Outcome.of(result, seconds, shape[1:], tall, *shared)
    return outcome._replace(pages=tall.pages)


def _pages(path: Path, settings: Settings, is_one_size: bool = True) -> Iterator[Picture]:
    size = None
    masks = None if settings.mask is None else np.asarray(settings.mask.source)
    for page in read_pages(path, settings.reading):
        height, width, _ = page.pixels.shape
        size = size or f"{width}x{height}"
        if is_one_size and size != f"{width}x{height}":
            raise InputError(
                f"Page {page.page} is {width}x{height} pixels, but the first is {size}, so they "
                "make no stack. Choose one with `page`, or write only a `table` or `shapes`."
            )
        if masks is not None:
            require_mask_size(masks.shape[1:], page.pixels.shape)
            if len(masks) not in (1, page.pages):
                raise InputError(f"It has {page.pages} pages, but the mask has {len(masks)}.")
            page = page.within(masks[min(page.page, len(masks)) - 1])
        yield page


def _as_one(pages: Iterator[Picture], settings: Settings) -> Picture:
    """One below the other."""
    every = [first := next(pages)]
    height, width, bands = first.pixels.shape
    settings.reading.require_size(width, height * first.pages, bands)
    every += pages
    if any((one.pixels.shape[2], one.pixels.dtype) != (bands, first.pixels.dtype) for one in every):
        raise InputError("Its pages differ in their bands or their type, so they make no volume.")
    mask = None
    if any(one.mask is not None for one in every):
        whole = np.ones((height, width), bool)
        mask = np.vstack([whole if one.mask is None else one.mask for one in every])
    return first._replace(pixels=np.vstack([one.pixels for one in every]), mask=mask)


def _write(
    job: Job,
    settings: Settings,
    first: Picture,
    stack: Stack,
    labels: Iterable[Array],
    highest: int,
    pictures: Callable[[], Iterable[Array]],
) -> None:
    if job.labels:
        tags = label_tags(first.georeferencing)
        write_stack(job.labels, labels, stack, stored_type(highest), tags)
    if job.picture:
        tags = picture_tags(first.georeferencing, settings.profile_of(first))
        write_stack(job.picture, pictures(), stack, np.uint8, tags)
