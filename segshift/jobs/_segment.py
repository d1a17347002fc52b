"""Do the work of `segment` on one file: read, describe the pixels, segment, measure and write."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from segshift._errors import InputError
from segshift._runtime._jit import is_without_numba
from segshift._runtime._parallel import Each, Progress, Threads, Workers, no_progress, thread_count
from segshift._runtime._process import memory_limit
from segshift._runtime._timing import timed
from segshift._types import Array
from segshift.io._decoding import counted_times, with_notes
from segshift.io._files import LIMITS, is_folder
from segshift.io._image_writer import STREAMED_SUFFIXES, Layout, lay_out
from segshift.io._images import LARGE_PIXELS, Raster, open_raster
from segshift.io._tables import column_names, write_table
from segshift.jobs._inputs import (
    Input,
    PageStack,
    Segmented,
    Settings,
    WholeImage,
    WholeVolume,
)
from segshift.jobs._tiled import TiledImage
from segshift.pictures._segments import Painter
from segshift.pixels._image import ImageData, sampled
from segshift.pixels._ranges import Stretch, advice
from segshift.pixels._windows import Window
from segshift.segmentation._measures import Columns
from segshift.segmentation._options import DEFAULT_TILE, DOUBTFUL
from segshift.shapes._documents import Layer, georeferencing_notes
from segshift.shapes._exports import write_shapes

_ALL_MASKED_NOTE = "has no pixel to look at: every one is masked, transparent or missing."
_MOST_TILED_PIXELS = 10**12
_THUMBNAIL_SIDE = 360
_LABEL_BYTES = 4
_REGIONS_BYTES = 10  # a pixel, besides the image; just below what was measured


class Job(NamedTuple):
    """A job names one input and its output files."""

    image: Path
    picture: Path | None
    labels: Path | None
    table: Path | None
    shapes: Path | None = None
    shares_table: bool = False  # with the other images
    shares_shapes: bool = False
    name: str = ""  # of the image, from the inputs' common folder
    given: Path | None = None  # the labels that `measure` takes. Without an image, that is they too

    def outputs(self) -> list[Path]:
        """Return the outputs that it does not share."""
        table, shapes = (
            None if self.shares_table else self.table,
            None if self.shares_shapes else self.shapes,
        )
        return [path for path in (self.picture, self.labels, table, shapes) if path is not None]

    def absolute(self) -> "Job":
        """Return the job with absolute paths, for a worker with another current folder."""
        return Job(*(one.absolute() if isinstance(one, Path) else one for one in self))  # type: ignore[arg-type]


class Outcome(NamedTuple):
    """An outcome sums up a job. It is small, so that many can wait to be reported in turn."""

    segments: int
    bandwidth: float
    diameter: float | None
    seconds: float
    size: tuple[int, ...]  # height and width
    pages: int | None  # of a stack
    tiles: int | None  # None if the image was worked whole
    is_georeferenced: bool
    notes: tuple[str, ...]  # sentences that follow the image's name
    rows: Columns | None  # of a shared table
    layers: Sequence[Layer]  # of shared shapes
    is_compiled: bool  # False if the algorithm ran without numba, and so more slowly
    confidence: float | None  # the objects' mean
    doubt: str | None  # about their count
    counts: Columns  # a row for each page
    thumbnail: bytes | None


class Kinds(NamedTuple):
    """These make each kind of input, from its file, the settings, and what else it takes."""

    whole: Callable[..., WholeImage] = WholeImage
    volume: Callable[..., WholeVolume] = WholeVolume
    stack: Callable[..., PageStack] = PageStack
    tiled: Callable[..., TiledImage] = TiledImage


_USUAL_KINDS = Kinds()


def run_job(
    settings: Settings,
    job: Job,
    workers: Workers | None = None,
    progress: Progress = no_progress,
    kinds: Kinds = _USUAL_KINDS,
) -> Outcome:
    """Choose the kind of input, and segment the file. The `workers` get its tiles, or all of it."""
    if is_folder(job.image):
        raise InputError("The folder has no images.")
    workers = workers or Threads(thread_count())
    raster = None if settings.is_stack else open_raster(job.image, settings.reading)
    if raster and (layout := _choose_layout(job, raster, settings)):
        each = Each(workers, progress)
        return segment_file(job, settings, kinds.tiled(job.image, settings, raster, layout, each))
    progress = (
        progress if isinstance(workers, Threads) else no_progress
    )  # a bar cannot be sent away
    file = kinds.whole(job.image, settings, progress)
    if settings.options.volume:
        file = kinds.volume(job.image, settings, progress)
    elif settings.is_stack:
        file = kinds.stack(job.image, settings, progress)
        file.is_one_size = bool(job.labels or job.picture)
    return next(workers.map(partial(segment_file, job, settings), [file], 1))


def segment_file(job: Job, settings: Settings, file: Input[Any, Any]) -> Outcome:
    """Take a whole image, a volume, a stack or an image in tiles from its file to its results."""
    needs_table = job.table or (job.shapes and settings.form and settings.form.has_table)
    file.measures_all_bands = bool(needs_table)

    def work(image: ImageData) -> Segmented[Any]:
        description, describing = timed(lambda: file.describe(image))  # 2. Describe the pixels.
        result, segmenting = timed(lambda: file.segment(description))  # 3. Run the algorithm.
        is_compiled = not is_without_numba()
        table = file.measure(image, result) if needs_table else {}  # 4. Measure.
        is_weighed = settings.options.standardize or settings.options.trained is not None
        notes = advice(description.sample, settings.reading.bands, is_weighed)
        seconds = describing + segmenting
        return Segmented(with_notes(image, *notes), result, table, seconds, is_compiled)

    images = file.read()  # 1. Read.
    done = file.map(work, images)
    rows, layers = _write(job, settings, file, done)  # 5. Write.
    return _outcome(settings, file, done, rows, layers)


def _write(
    job: Job, settings: Settings, file: Input[Any, Any], done: Sequence[Segmented[Any]]
) -> tuple[Columns | None, list[Layer]]:
    """Write the job's own outputs, and return its part of the shared table and shapes."""
    rows, layers = None, []
    if job.labels:
        file.write_labels(job.labels, done)
    if job.shares_table:
        rows = _joined([one.table for one in done])
    elif job.table:
        write_table(job.table, _joined([one.table for one in done]))
    if (form := settings.form) and job.shares_shapes:
        layers = list(file.trace(form, done))
    elif form and job.shapes:
        write_shapes(job.shapes, form, settings.noun, file.trace(form, done), job.name)
    if job.picture:
        file.write_picture(job.picture, done)
    return rows, layers


def _joined(tables: Sequence[Columns]) -> Columns:
    """Return the pages' tables as one. A scene may have bands or a scale that another lacks."""
    if len(tables) == 1:
        return tables[0]
    names = column_names(tables)
    parts = [dict.fromkeys(names, np.full(len(one["page"]), np.nan)) | one for one in tables]
    return {name: np.concatenate([one[name] for one in parts]) for name in names}


def _outcome(
    settings: Settings,
    file: Input[Any, Any],
    done: Sequence[Segmented[Any]],
    rows: Columns | None,
    layers: Sequence[Layer],
) -> Outcome:
    image, results = done[0].image, [one.result for one in done]
    bandwidth, diameter = results[0].bandwidth, results[0].diameter
    if len(done) > 1:
        diameters = [one.diameter for one in results if one.diameter]
        bandwidth = float(np.median([one.bandwidth for one in results]))
        diameter = round(float(np.median(diameters)), 1) if diameters else None
    if settings.options.has_background and file.is_masked_out:
        image = with_notes(image, _ALL_MASKED_NOTE)
    scores = np.concatenate([[], *(r.confidence for r in results if r.confidence is not None)])
    doubts = [one.doubt for one in results if one.doubt]
    where = f"On {len(doubts)} of {len(results)} pages: " * (len(results) > 1)
    return Outcome(
        segments=sum(len(one.counts) for one in results),
        bandwidth=bandwidth,
        diameter=diameter,
        seconds=sum(one.seconds for one in done),
        size=file.size,
        pages=file.pages,
        tiles=file.tiles,
        is_georeferenced=bool(image.georeferencing),
        notes=(*image.notes, *georeferencing_notes(image, settings.form)),
        rows=rows,
        layers=layers,
        is_compiled=all(one.is_compiled for one in done),
        confidence=round(float(scores.mean()), 2) if len(scores) else None,
        doubt=where + doubts[0] if doubts else None,
        counts=_joined([_count_row(one, settings) for one in done]),
        thumbnail=_thumbnail(*file.glimpse(done)) if settings.has_sheet else None,
    )


def _count_row(done: Segmented[Any], settings: Settings) -> Columns:
    """Return the row of `--counts` for an image, a page or a volume. NaN marks what it lacks."""
    image, result = done.image, done.result
    median = float(np.median(result.counts)) if len(result.counts) else np.nan
    row: dict[str, object] = {"count": len(result.counts)}
    if settings.is_stack and not settings.options.volume:
        row["page"] = image.page
    row["median_area"] = median
    if settings.options.volume and (volume := result.source.volume).unit:
        row[f"median_volume_{volume.unit}3"] = median * math.prod(volume.spacing)
    elif not settings.options.volume and (size := image.pixel_size):
        row[f"median_area_{size.unit}2"] = median * size.width * size.height
    scores = [] if result.confidence is None else result.confidence.tolist()
    row["doubtful_share"] = np.mean(np.less(scores, DOUBTFUL)) if scores else np.nan
    row |= {"mean_confidence": np.mean(scores or np.nan), "warned": int(bool(result.doubt))}
    return {name: np.array([value]) for name, value in row.items()}


def _thumbnail(labels: Array, image: ImageData) -> bytes:
    """Draw the outlines on a reduced copy, or they would be too thin to see."""
    from segshift.pictures._contact_sheets import thumbnail  # matplotlib is slow to import

    zoom = min(_THUMBNAIL_SIDE / max(labels.shape), 1)
    size = max(round(zoom * labels.shape[1]), 1), max(round(zoom * len(labels)), 1)
    pixels, own = sampled(image.pixels, size), sampled(labels, size).astype(np.int32)
    stretch = Stretch.of(pixels).inverted(image.inverted)
    painter = Painter.of("boundaries", np.empty((own.max(), 0)), stretch, own.shape, 0)
    return thumbnail(painter.picture(own, pixels))


def _choose_layout(job: Job, raster: Raster, settings: Settings) -> Layout | None:
    """Return the tiles, going by the header, or None to work it whole. Refuse if neither fits."""
    height, width, bands = raster.shape
    times = counted_times(bands)
    if settings.tile is None and height * width * times <= LARGE_PIXELS:
        return None
    limit = settings.reading.max_pixels
    if limit is not None or height * width > _MOST_TILED_PIXELS:
        settings.reading._replace(max_pixels=limit or _MOST_TILED_PIXELS).require_size(
            width, height, bands
        )
    pixel_bytes = bands * raster.read(Window.whole((0, 0))).pixels.itemsize

    def require_room(pixels: int, bytes_each: int, cause: str) -> None:
        if limit is None and (
            pixels > LIMITS["max_pixels"] or pixels * bytes_each > memory_limit()
        ):
            raise InputError(
                f"At {width}x{height} pixels it is too large {cause}; or raise `max_pixels` to "
                "try all the same."
            )

    options = settings.options
    if obstacle := options.needs_whole_image:
        way_out = "Use `algo` gridshift" if obstacle.startswith("`algo`") else "Leave that out"
        if options.algo == "regions":
            way_out = "Give `segment_area`, or `algo` gridshift,"
        require_room(
            height * width * times,
            (pixel_bytes + (_REGIONS_BYTES if options.algo == "regions" else _LABEL_BYTES))
            // times,
            f"for {obstacle}, which needs all of it in memory. {way_out} to work in tiles",
        )
        return None

    side = settings.tile or DEFAULT_TILE // math.isqrt(times)
    layout = lay_out((height, width), raster.block_size, side**2)
    window = min(layout.window_size[0], height) * min(layout.window_size[1], width)
    require_room(
        window, pixel_bytes + _LABEL_BYTES, "for the strips that it is stored in. Save it in tiles"
    )
    for option, path, bytes_each in ("-o", job.picture, 6), ("`labels`", job.labels, 4):
        if path is not None and path.suffix.lower() not in STREAMED_SUFFIXES:
            cause = f"for a {path.suffix}, which is written whole. Name a .tif with {option}"
            require_room(height * width, bytes_each, cause)
    return layout
