"""Segmenting a file that fits in memory."""

from functools import partial

from segshift._runtime._jit import timed
from segshift._runtime._parallel import Progress, unseen
from segshift._types import Array, Labels, Mask
from segshift.api._segment import segment_with
from segshift.io._decoding import Picture
from segshift.io._georeference import placement_of
from segshift.io._image_writer import opacity_of, write_picture
from segshift.io._images import load_image, require_mask_size
from segshift.io._labels import write_labels, write_levels
from segshift.jobs.segment._job import NOTHING_LEFT, Job, Outcome, Settings
from segshift.pixels._image import as_pixels, usable_pixels
from segshift.pixels._ranges import advice_on
from segshift.pixels._windows import Window
from segshift.segmentation._result import Segmentation, Source, sheets_of
from segshift.shapes._documents import notes_on_place


def segment_whole(job: Job, settings: Settings, progress: Progress) -> Outcome:
    picture = load_image(job.image, settings.reading)
    shape = picture.pixels.shape
    if settings.mask is not None:
        require_mask_size(settings.mask.source.shape, shape)
        picture = picture.within(settings.mask.read(Window.whole(shape)))
    picture, result, seconds = segment_picture(picture, settings, progress)
    if job.labels and settings.levels:
        write_levels(job.labels, _cuts(picture, settings))
    elif job.labels:
        write_labels(job.labels, result.labels, picture.georeferencing)
    rows = job.settle_table(result.table)
    sheets = job.settle_shapes(settings, partial(sheets_of, result))
    if job.picture:
        seen = opacity_of(usable_pixels(picture.pixels, picture.mask), picture.partial_opacity)
        rgb = result.picture(settings.style)
        write_picture(job.picture, rgb, seen, picture.georeferencing, settings.profile_of(picture))
    return Outcome.of(result, seconds, shape, picture, rows, sheets)


def _cuts(picture: Picture, settings: Settings) -> list[Labels]:
    from segshift.segmentation._regions import hierarchy

    options = settings.options
    tree = hierarchy(picture.pixels, mask=picture.mask, standardize=options.standardize)
    return [tree.cut(bandwidth=one, min_size=options.min_size).labels for one in settings.levels]


def segment_picture(
    picture: Picture, settings: Settings, progress: Progress = unseen
) -> tuple[Picture, Segmentation, float]:
    """The picture with any advice in its notes, the result, and the seconds that it took."""
    pixels, options = as_pixels(picture.pixels), settings.options
    result, seconds = timed(lambda: segment_with(options, pixels, picture.mask, progress))
    picture = picture._replace(pixels=pixels).noting(
        *advice_for(pixels, picture.mask, settings), *notes_on_place(picture, settings.form)
    )
    return picture, source_of(picture, settings).made(result), seconds


def advice_for(pixels: Array, mask: Mask | None, settings: Settings) -> list[str]:
    advice = advice_on(pixels, mask, settings.reading.bands, settings.options.standardize)
    if settings.options.has_background and mask is not None and not mask.any():
        advice.append(NOTHING_LEFT)
    return advice


def source_of(picture: Picture, settings: Settings) -> Source:
    about = (
        picture.mask,
        settings.reading.bands,
        picture.pixel_size,
        placement_of(picture.georeferencing),
        picture.is_inverted,
    )
    return Source.of(settings.options, as_pixels(picture.pixels), *about)
