"""The work of `segment` on one file."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cache, partial
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple, Protocol, TypeVar, cast

import numpy as np

from segshift._errors import FAILURES, InputError, OptionError, bare
from segshift._runtime._jit import timed
from segshift._runtime._parallel import (
    Progress,
    Threads,
    Workers,
    in_parallel,
    thread_count,
    unseen,
)
from segshift._runtime._process import memory_limit
from segshift._types import Array, Labels, Mask
from segshift.api._segment import segment_volume, segment_with
from segshift.io._decoding import Axes, Reading, counted_times, noting, partial_opacity, within
from segshift.io._files import LIMITS
from segshift.io._georeference import placed, placement_of
from segshift.io._image_writer import (
    STREAMED_SUFFIXES,
    TIFF_SUFFIXES,
    Layout,
    Stack,
    TiledRaster,
    assemble,
    label_tags,
    lay_out,
    opacity_of,
    picture_tags,
    stream_array,
    stream_tiff,
    write_picture,
    write_stack,
)
from segshift.io._images import (
    LARGE_PIXELS,
    MaskSource,
    Raster,
    load_image,
    open_raster,
    read_axes,
    read_pages,
    require_mask_size,
)
from segshift.io._labels import stored_type, write_labels, write_levels
from segshift.io._tables import column_names, write_table
from segshift.pictures._segments import Painter
from segshift.pixels._image import ImageData, Tags, as_pixels, usable_pixels
from segshift.pixels._ranges import Stretch, advice, advice_on
from segshift.pixels._windows import Window
from segshift.segmentation._colour import TiledSegmentation, segment_tiles, tidy_tiles
from segshift.segmentation._measures import RIM, Moments, Spacing, Volume, moments_of, segment_table
from segshift.segmentation._options import DEFAULT_TILE, SegmentOptions
from segshift.segmentation._result import Segmentation, Source, noun_for, sheets_of
from segshift.segmentation._stitching import Packed, Stitched
from segshift.segmentation._tiles import FirstLook, Tile, Windows
from segshift.shapes._documents import (
    Form,
    Outlines,
    Part,
    Sheet,
    notes_on_place,
    part_of,
    write_shapes,
)

Columns = dict[str, Array]
NOTHING_LEFT = "has no pixel to look at: every one is masked, transparent or missing."

InTiles = TiledSegmentation | Stitched
_Made = TypeVar("_Made")
_AHEAD = 2  # results for each worker
_GLANCE = 256  # pixels along a side, from which the reader makes its notes

_MOST_TILED_PIXELS = 10**12
_LABEL_BYTES = 4
_REGIONS_BYTES = 10  # a pixel, besides the image; just below what was measured

_AHEAD_OF_JOBS = 64  # outcomes for each worker, so that one slow image does not hold up the others


class Job(NamedTuple):
    image: Path
    picture: Path | None
    labels: Path | None
    table: Path | None
    shapes: Path | None = None
    shares_table: bool = False  # with the other images
    shares_shapes: bool = False
    name: str = ""  # of the image, from the inputs' common folder

    def outputs(self) -> list[Path]:
        """Those that are its own."""
        table, shapes = (
            None if self.shares_table else self.table,
            None if self.shares_shapes else self.shapes,
        )
        return [path for path in (self.picture, self.labels, table, shapes) if path is not None]

    def absolute(self) -> "Job":
        """For a worker with another current folder."""
        return Job(*(one.absolute() if isinstance(one, Path) else one for one in self))  # type: ignore[arg-type]

    def settle_shapes(
        self, settings: "Settings", trace: Callable[[Form], Iterable[Sheet]]
    ) -> list[Sheet]:
        """Write shapes of its own, or return its part of the shared ones."""
        if self.shapes is None or (form := settings.form) is None:
            return []
        if self.shares_shapes:
            return list(trace(form))
        write_shapes(self.shapes, form, settings.noun, trace(form), self.name)
        return []

    def settle_table(self, measure: Callable[[], Columns]) -> Columns | None:
        """Write a table of its own, or return its rows of a shared one."""
        if self.shares_table:
            return measure()
        if self.table:
            write_table(self.table, measure())
        return None


class Settings(NamedTuple):
    options: SegmentOptions
    reading: Reading
    style: str
    tile: int | None  # the side that was asked for
    mask: MaskSource | None = None  # for stacks, with an axis for the pages
    is_stack: bool = False  # whether all pages are used
    spacing: Spacing | None = None  # of a volume, in place of the file's
    form: Form | None = None  # of the shapes
    levels: Sequence[float] = ()  # the bandwidths of the cuts that are the labels

    @property
    def noun(self) -> str:
        return noun_for(self.options.has_background)

    def profile_of(self, source: ImageData) -> bytes | None:
        """For the picture, unless its colours are not the image's."""
        return None if self.style == "labels" or self.options.standardize else source.profile


class _Result(Protocol):
    """Of an image that was worked whole or in tiles."""

    @property
    def counts(self) -> Array: ...
    @property
    def bandwidth(self) -> float: ...
    @property
    def diameter(self) -> float | None: ...


class Outcome(NamedTuple):
    """Small, so that many can wait for their turn to be reported."""

    segments: int
    bandwidth: float
    seconds: float
    size: tuple[int, ...]  # height and width
    tiles: int | None  # None if the image was worked whole
    is_georeferenced: bool
    notes: tuple[str, ...]  # sentences that follow the image's name
    diameter: float | None
    rows: Columns | None  # of a shared table
    pages: int | None = None  # of a stack
    sheets: Sequence[Sheet] = ()  # of shared shapes

    @classmethod
    def of(
        cls,
        result: _Result,
        seconds: float,
        size: tuple[int, ...],
        source: ImageData,
        rows: Columns | None,
        sheets: Sequence[Sheet],
        tiles: int | None = None,
    ) -> "Outcome":
        about = bool(source.georeferencing), source.notes, result.diameter, rows
        return cls(
            len(result.counts), result.bandwidth, seconds, size[:2], tiles, *about, None, sheets
        )


def segment_whole(job: Job, settings: Settings, progress: Progress) -> Outcome:
    picture = load_image(job.image, settings.reading)
    shape = picture.pixels.shape
    if settings.mask is not None:
        require_mask_size(settings.mask.source.shape, shape)
        picture = within(picture, settings.mask.read(Window.whole(shape)))
    picture, result, seconds = segment_picture(picture, settings, progress)
    if job.labels and settings.levels:
        write_levels(job.labels, _cuts(picture, settings))
    elif job.labels:
        write_labels(job.labels, result.labels, picture.georeferencing)
    rows = job.settle_table(result.table)
    sheets = job.settle_shapes(settings, partial(sheets_of, result))
    if job.picture:
        seen = opacity_of(usable_pixels(picture.pixels, picture.mask), partial_opacity(picture))
        rgb = result.picture(settings.style)
        write_picture(job.picture, rgb, seen, picture.georeferencing, settings.profile_of(picture))
    return Outcome.of(result, seconds, shape, picture, rows, sheets)


def _cuts(picture: ImageData, settings: Settings) -> list[Labels]:
    from segshift.segmentation._regions import hierarchy

    options = settings.options
    tree = hierarchy(picture.pixels, mask=picture.mask, standardize=options.standardize)
    return [tree.cut(bandwidth=one, min_size=options.min_size).labels for one in settings.levels]


def segment_picture(
    picture: ImageData, settings: Settings, progress: Progress = unseen
) -> tuple[ImageData, Segmentation, float]:
    """The picture with any advice in its notes, the result, and the seconds that it took."""
    pixels, options = as_pixels(picture.pixels), settings.options
    result, seconds = timed(lambda: segment_with(options, pixels, picture.mask, progress))
    picture = noting(
        replace(picture, pixels=pixels),
        *advice_for(pixels, picture.mask, settings),
        *notes_on_place(picture, settings.form),
    )
    return picture, source_of(picture, settings).made(result), seconds


def advice_for(pixels: Array, mask: Mask | None, settings: Settings) -> list[str]:
    advice = advice_on(pixels, mask, settings.reading.bands, settings.options.standardize)
    if settings.options.has_background and mask is not None and not mask.any():
        advice.append(NOTHING_LEFT)
    return advice


def source_of(picture: ImageData, settings: Settings) -> Source:
    about = (
        picture.mask,
        settings.reading.bands,
        picture.pixel_size,
        placement_of(picture.georeferencing),
        picture.inverted,
    )
    return Source.of(settings.options, as_pixels(picture.pixels), *about)


def segment_pages(job: Job, settings: Settings, progress: Progress) -> Outcome:
    """Only a few pages are in memory at once. The picture takes a second reading."""

    def work(page: ImageData) -> tuple[Packed, Segmentation, Columns, float, ImageData]:
        page, result, seconds = segment_picture(page, settings)
        rows = result.table() if job.table or job.shapes else {}
        rows["page"] = np.full(len(result.counts), page.page)
        bare = replace(result, labels=np.empty((0, 0), np.int32))
        about = replace(page, pixels=np.empty(0), mask=None, opacity=None)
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
        for page, packed, empty in zip(_pages(job.image, settings), labels, results, strict=True):
            result = replace(empty, labels=packed.unpacked().astype(np.int32))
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
        about = replace(about, notes=tuple(one for one in about.notes if one != NOTHING_LEFT))
    if axes.scenes > 1:
        about = noting(about, f"has {axes.scenes} scenes, whose pages follow one another.")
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
        tall = noting(tall, "does not say how far apart its slices are. Give `spacing`.")
    result, seconds = timed(lambda: segment_volume(options, pixels, tall.mask, volume))
    result = source_of(tall, settings)._replace(volume=volume).made(result)
    tall = noting(tall, *advice_for(pixels, tall.mask, settings))
    most = len(result.counts)
    _write(job, settings, tall, stack, result.labels, most, lambda: result.picture(settings.style))
    shared = job.settle_table(result.table), job.settle_shapes(settings, partial(sheets_of, result))
    outcome = Outcome.of(result, seconds, shape[1:], tall, *shared)
    return outcome._replace(pages=tall.pages)


def _pages(path: Path, settings: Settings, is_one_size: bool = True) -> Iterator[ImageData]:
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
            page = within(page, masks[min(page.page, len(masks)) - 1])
        yield page


def _as_one(pages: Iterator[ImageData], settings: Settings) -> ImageData:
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
    return replace(first, pixels=np.vstack([one.pixels for one in every]), mask=mask)


def _write(
    job: Job,
    settings: Settings,
    first: ImageData,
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


class _Source(NamedTuple):
    raster: Raster
    mask: MaskSource | None

    def tile(self, window: Window) -> Tile:
        picture = within(self.raster.read(window), self.mask and self.mask.read(window))
        return Tile.of(picture.pixels, picture.mask, window.corner)

    def labelled(self, result: InTiles, window: Window, rim: int) -> tuple[Tile, Labels]:
        """A window with so many pixels around it."""
        tile = self.tile(window.around(rim, self.raster.shape))
        return tile, result.labels_of(tile)


class _Passes(NamedTuple):
    """Going through a file's windows."""

    source: _Source
    layout: Layout
    workers: Workers
    progress: Progress

    @property
    def size(self) -> tuple[int, int]:
        return self.layout.size

    def each(
        self,
        description: str,
        work: Callable[[Any], _Made],
        items: Sequence[Any] | None = None,
    ) -> Iterator[_Made]:
        items = items or self.layout.windows()
        with self.progress(description, len(items)) as advance:
            for result in self.workers.map(work, items, _AHEAD):
                advance()
                yield result

    def pieces(
        self, description: str, make: Callable[[Window], Array], channels: tuple[int, ...] = ()
    ) -> TiledRaster:
        return TiledRaster(
            self.layout,
            channels,
            lambda finish: self.each(description, partial(_then, make, finish)),
        )


def segment_in_tiles(
    job: Job,
    settings: Settings,
    raster: Raster,
    layout: Layout,
    workers: Workers,
    progress: Progress,
) -> Outcome:
    if settings.mask is not None:
        require_mask_size(settings.mask.source.shape, raster.shape)
    header = raster.read(Window.middle(raster.shape, _GLANCE))
    header = placed(header, job.image, raster.shape)
    bands, standardize = settings.reading.bands, settings.options.standardize
    passes = _Passes(_Source(raster, settings.mask), layout, workers, progress)
    result, seconds = timed(lambda: _segment(passes, settings.options))
    header = noting(
        header, *advice(result.sample, bands, standardize), *notes_on_place(header, settings.form)
    )
    if result.sample is None and settings.options.has_background and settings.mask is not None:
        header = noting(header, NOTHING_LEFT)
    if job.labels:
        _write_labels(job.labels, passes, result, header.georeferencing)

    @cache
    def table() -> Columns:
        parts = passes.each("Measuring", partial(_places, passes.source, result))
        about = raster.shape, bands, header.pixel_size
        return segment_table(result.counts, result.colors, parts, *about)

    def trace(form: Form) -> list[Sheet]:
        parts = passes.each("Tracing", partial(_outline_part, passes.source, result, form))
        outlines = Outlines.joined(parts, form, passes.size)
        return [
            Sheet(outlines, {} if form.is_coco else table(), placement_of(header.georeferencing))
        ]

    rows, sheets = job.settle_table(table), job.settle_shapes(settings, trace)
    if job.picture:
        stretch = Stretch.of_sample(result.sample, band_by_band=standardize)
        stretch = stretch.inverted(header.inverted)
        size = (result.diameter or 0) if settings.options.has_background else None
        painter = Painter.of(settings.style, result.colors, stretch, raster.shape, size)
        _write_picture(job.picture, passes, result, painter, header, settings.profile_of(header))
    return Outcome.of(result, seconds, raster.shape, header, rows, sheets, len(layout.windows()))


def _segment(passes: _Passes, options: SegmentOptions) -> InTiles:
    from segshift.segmentation._objects import find_objects_in_tiles
    from segshift.segmentation._regions import segment_in_blocks
    from segshift.segmentation._votes import CELL_SIDE

    source, is_in_strips = passes.source, passes.source.raster.block_size[1] >= passes.size[1]
    image = Windows(
        passes.size, passes.layout.windows(), source.tile, passes.each, True, is_in_strips
    )
    look = FirstLook.at(image)
    if look.sample is None:
        nothing = segment_tiles(image, options, look)
        return nothing._replace(bandwidth=CELL_SIDE) if options.has_background else nothing
    if options.algo == "objects":
        return find_objects_in_tiles(image, options, look.sample)
    if options.algo == "regions":
        return segment_in_blocks(image, options, look)
    found = segment_tiles(image, options, look)
    return tidy_tiles(image, options, found) if options.is_tidied else found


def _write_labels(path: Path, passes: _Passes, result: InTiles, tags: Tags) -> None:
    pieces = passes.pieces("Writing labels", partial(_labels, passes.source, result))
    suffix, dtype = path.suffix.lower(), stored_type(len(result.counts))
    if suffix in TIFF_SUFFIXES:
        stream_tiff(path, pieces, dtype, label_tags(tags))
    elif suffix == ".npy":
        stream_array(path, pieces, np.int32)
    else:
        write_labels(path, assemble(pieces, dtype))


def _write_picture(
    path: Path,
    passes: _Passes,
    result: InTiles,
    painter: Painter,
    header: ImageData,
    profile: bytes | None,
) -> None:
    is_tiff = path.suffix.lower() in TIFF_SUFFIXES
    has_own = header.opacity is not None
    with_alpha = not is_tiff and (has_own or result.counts.sum() < np.prod(passes.size))
    paint = partial(_paint, passes.source, result, painter, with_alpha, has_own)
    pieces = passes.pieces("Writing the picture", paint, (4 if with_alpha else 3,))
    if is_tiff:
        stream_tiff(path, pieces, np.uint8, picture_tags(header.georeferencing, profile))
    else:
        whole = assemble(pieces, np.uint8)
        opacity = whole[..., 3] if with_alpha and whole[..., 3].min() < 255 else None
        write_picture(path, whole[..., :3], opacity, (), profile)


def _labels(source: _Source, result: InTiles, window: Window) -> Labels:
    return source.labelled(result, window, 0)[1]


def _paint(
    source: _Source,
    result: InTiles,
    painter: Painter,
    with_alpha: bool,
    has_own_alpha: bool,
    window: Window,
) -> Array:
    tile, labels = source.labelled(result, window, painter.line_width)
    picture = painter.picture(labels, tile.pixels, tile.usable)
    if with_alpha:
        seen = np.ones(labels.shape, bool) if tile.usable is None else tile.usable
        own = source.raster.read(tile.window).opacity if has_own_alpha else None
        picture = np.dstack([picture, cast(Array, opacity_of(seen, own))])
    return picture[window.inside(tile.window)]


def _places(source: _Source, result: InTiles, window: Window) -> Moments:
    tile, labels = source.labelled(result, window, RIM)
    return moments_of(labels, window, tile.corner)


def _outline_part(source: _Source, result: InTiles, form: Form, window: Window) -> Part:
    tile, labels = source.labelled(result, window, 1)
    return part_of(form, source.raster.shape, labels, tile.corner, window)


def _then(
    make: Callable[[Window], Array], finish: Callable[[Array], _Made], window: Window
) -> _Made:
    return finish(make(window))


def choose_layout(job: Job, raster: Raster, settings: Settings) -> Layout | None:
    """None to work it whole. Refuses what could be done in neither way."""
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


def run_jobs(
    jobs: Sequence[Job], settings: Settings, workers: Workers, progress: Progress
) -> Iterator[Outcome | Exception]:
    """What came of each job, in order."""
    if len(jobs) == 1:
        try:
            yield _run_job(jobs[0], settings, workers, progress)
        except FAILURES as error:
            yield error
        return
    with progress("Segmenting", len(jobs)) as advance:
        done = 0
        while done < len(jobs):
            try:
                for outcome in workers.map(
                    partial(_attempt, settings), jobs[done:], _AHEAD_OF_JOBS
                ):
                    yield outcome
                    done += 1
                    advance()
            except InputError as error:  # the next job killed its workers
                yield error
                done += 1
                advance()


def _attempt(settings: Settings, job: Job) -> Outcome | Exception:
    try:
        return _run_job(job, settings, Threads(thread_count()), unseen)
    except (*FAILURES, OptionError) as error:  # an option can be wrong for one image alone
        return bare(error)


def _run_job(job: Job, settings: Settings, workers: Workers, progress: Progress) -> Outcome:
    if job.image.is_dir():
        raise InputError("The folder has no images.")
    raster = None if settings.is_stack else open_raster(job.image, settings.reading)
    layout = raster and choose_layout(job, raster, settings)
    if raster and layout:
        return segment_in_tiles(job, settings, raster, layout, workers, progress)
    shown = progress if isinstance(workers, Threads) else unseen
    work = segment_whole
    if settings.is_stack:
        work = segment_as_volume if settings.options.volume else segment_pages
    return next(workers.map(partial(work, settings=settings, progress=shown), [job], 1))
