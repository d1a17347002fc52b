"""An input to `segment` is a whole image, a volume, a stack of pages or an image in tiles.

Each kind takes the five steps of `jobs._segment.segment_file` in its own way.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any, Generic, NamedTuple, TypeVar, cast

import numpy as np

from segshift._errors import InputError
from segshift._runtime._jit import need_numba
from segshift._runtime._parallel import Each, Progress, Threads, thread_count
from segshift._types import Array, Labels
from segshift.api._segment import segment_described, segment_in_tiles
from segshift.io._decoding import Axes, ReadOptions, partial_opacity, with_notes, within
from segshift.io._georeference import georeferenced
from segshift.io._image_writer import (
    TIFF_SUFFIXES,
    Layout,
    Stack,
    TiledRaster,
    assemble,
    label_tags,
    opacity_of,
    picture_tags,
    stream_array,
    stream_tiff,
    write_picture,
    write_stack,
)
from segshift.io._images import (
    MaskSource,
    Raster,
    load_image,
    read_axes,
    read_pages,
    require_mask_size,
)
from segshift.io._labels import stored_type, write_labels, write_levels
from segshift.pictures._segments import Painter
from segshift.pixels._image import ImageData, with_mask
from segshift.pixels._ranges import Stretch
from segshift.pixels._windows import Window
from segshift.segmentation._colour import TiledSegmentation
from segshift.segmentation._features import Description, describe
from segshift.segmentation._measures import (
    PERIMETER_MARGIN,
    Moments,
    Volume,
    moments_of,
    segment_table,
)
from segshift.segmentation._options import SegmentOptions
from segshift.segmentation._result import (
    Segmentation,
    SourceImage,
    doubtful,
    layers_of,
    noun_for,
    with_confidence,
)
from segshift.segmentation._stitching import Packed, Stitched
from segshift.segmentation._tiles import FirstPass, Tile, Windows
from segshift.shapes._documents import Layer, Outlines, Part, ShapeOptions, part_of

Columns = dict[str, Array]
_InTiles = TiledSegmentation | Stitched
_Description = TypeVar("_Description", bound=Description | FirstPass)
_Result = TypeVar("_Result", bound=Segmentation | _InTiles)

_HEADER_SIDE = 256  # pixels of a tiled image, from which the reader makes its notes
_MOST_PIXELS_IN_NUMPY = 4_000_000  # beyond, importing numba pays
_NO_PIXELS = np.empty((0, 0), np.int32)


class Settings(NamedTuple):
    """The settings hold for every image of a run."""

    options: SegmentOptions
    reading: ReadOptions
    style: str
    tile: int | None  # the side that was asked for
    is_stack: bool  # whether all pages are used
    form: ShapeOptions | None  # of the shapes
    levels: Sequence[float]  # the bandwidths of the cuts that are the labels
    mask: MaskSource | None = None  # for stacks, with an axis for the pages

    @property
    def noun(self) -> str:
        return noun_for(self.options.has_background)

    def profile_of(self, image: ImageData) -> bytes | None:
        """Return the ICC profile for the picture, unless its colours are not the image's."""
        return None if self.style == "labels" or self.options.standardize else image.profile


class Segmented(NamedTuple, Generic[_Result]):
    """A segmented image or page keeps its result and its table until they are written."""

    image: ImageData
    result: _Result
    table: Columns  # empty if no output needs it
    seconds: float
    is_compiled: bool


class Input(ABC, Generic[_Description, _Result]):
    """An input is a file that holds one image, or several that are segmented each by itself.

    Attributes:
        size: The height and the width, known once it has been read.
        pages, tiles: How many pages or tiles are worked, if it is worked in that way.
        is_masked_out: Whether masks hide every pixel that has been read.
    """

    size: tuple[int, ...]
    pages: int | None = None
    tiles: int | None = None
    is_masked_out = True

    def __init__(self, path: Path, settings: Settings, progress: Progress) -> None:
        self._path, self._settings, self._progress = path, settings, progress

    @abstractmethod
    def read(self) -> Iterator[ImageData]:
        """Yield its images, within the run's mask."""

    def map(
        self, work: Callable[[ImageData], Segmented[_Result]], images: Iterator[ImageData]
    ) -> list[Segmented[_Result]]:
        """Return what `work` makes of each image."""
        return [work(image) for image in images]

    @abstractmethod
    def describe(self, image: ImageData) -> _Description:
        """Return what the algorithm needs to know of the pixels."""

    @abstractmethod
    def segment(self, description: _Description) -> _Result:
        """Run the algorithm."""

    @abstractmethod
    def measure(self, image: ImageData, result: _Result) -> Columns:
        """Return the table of the segments."""

    @abstractmethod
    def trace(self, form: ShapeOptions, done: Sequence[Segmented[_Result]]) -> Iterator[Layer]:
        """Yield the shapes of each image or slice."""

    @abstractmethod
    def write_labels(self, path: Path, done: Sequence[Segmented[_Result]]) -> None: ...

    @abstractmethod
    def write_picture(self, path: Path, done: Sequence[Segmented[_Result]]) -> None: ...


class WholeImage(Input[Description, Segmentation]):
    """A whole image fits in memory, and is read at once."""

    _volume: Volume | None = None
    _cuts: Sequence[Labels] = ()

    def read(self) -> Iterator[ImageData]:
        image = load_image(self._path, self._settings.reading)
        self.size = image.pixels.shape[:2]
        if math.prod(self.size) > _MOST_PIXELS_IN_NUMPY:
            need_numba()
        if (mask := self._settings.mask) is not None:
            require_mask_size(mask.source.shape, self.size)
            image = within(image, mask.read(Window.whole(self.size)))
        yield self._checked(image)

    def _checked(self, image: ImageData) -> ImageData:
        self.is_masked_out &= image.mask is not None and not image.mask.any()
        pixels, usable = with_mask(image.pixels, image.mask)
        return replace(image, pixels=pixels, mask=usable, bands=self._settings.reading.bands)

    def describe(self, image: ImageData) -> Description:
        return describe(self._settings.options, image)

    def segment(self, description: Description) -> Segmentation:
        options, tree = self._settings.options, None
        if levels := self._settings.levels:
            from segshift.segmentation._regions import hierarchy_of  # needs OpenCV

            tree = hierarchy_of(options, description)
            self._cuts = [tree.cut(bandwidth=h, min_size=options.min_size).labels for h in levels]
        return segment_described(options, description, self._volume, self._progress, tree)

    def measure(self, image: ImageData, result: Segmentation) -> Columns:
        return result.table()

    def trace(self, form: ShapeOptions, done: Sequence[Segmented[Segmentation]]) -> Iterator[Layer]:
        return layers_of(done[0].result, form, lambda: done[0].table)

    def write_labels(self, path: Path, done: Sequence[Segmented[Segmentation]]) -> None:
        if self._cuts:
            write_levels(path, self._cuts)
        else:
            write_labels(path, done[0].result.labels, done[0].image.georeferencing)

    def write_picture(self, path: Path, done: Sequence[Segmented[Segmentation]]) -> None:
        image, rgb = done[0].image, done[0].result.picture(self._settings.style)
        opacity = opacity_of(image.mask, partial_opacity(image))
        write_picture(path, rgb, opacity, image.georeferencing, self._settings.profile_of(image))


class _PagedInput(WholeImage):
    """All the pages of a file are read, and the results are written as stacks."""

    _stack: Stack
    is_one_size = True  # whether the pages must be, for an output that is a stack

    def _pages(self) -> Iterator[ImageData]:
        size, mask = None, self._settings.mask
        for page in read_pages(self._path, self._settings.reading):
            height, width, _ = page.pixels.shape
            size = size or f"{width}x{height}"
            if self.is_one_size and size != f"{width}x{height}":
                raise InputError(
                    f"Page {page.page} is {width}x{height} pixels, but the first is {size}, so "
                    "they make no stack. Choose one with `page`, or write only a `table` or "
                    "`shapes`."
                )
            if mask is not None:
                masks = np.asarray(mask.source)
                require_mask_size(masks.shape[1:], page.pixels.shape)
                if len(masks) not in (1, page.pages):
                    raise InputError(f"It has {page.pages} pages, but the mask has {len(masks)}.")
                page = within(page, masks[min(page.page, len(masks)) - 1])
            yield page

    def _labels(self, done: Sequence[Segmented[Segmentation]]) -> Iterator[Array]:
        return iter(done[0].result.labels)

    def _pictures(self, done: Sequence[Segmented[Segmentation]]) -> Iterator[Array]:
        return iter(done[0].result.picture(self._settings.style))

    def write_labels(self, path: Path, done: Sequence[Segmented[Segmentation]]) -> None:
        dtype = stored_type(max(len(one.result.counts) for one in done))
        tags = label_tags(done[0].image.georeferencing)
        write_stack(path, self._labels(done), self._stack, dtype, tags)

    def write_picture(self, path: Path, done: Sequence[Segmented[Segmentation]]) -> None:
        tags = picture_tags(done[0].image.georeferencing, self._settings.profile_of(done[0].image))
        write_stack(path, self._pictures(done), self._stack, np.uint8, tags)


class WholeVolume(_PagedInput):
    """The pages are the slices of one 3-D image."""

    def read(self) -> Iterator[ImageData]:
        axes = read_axes(self._path, self._settings.reading)
        if axes.scenes > 1:
            raise InputError(f"It has {axes.scenes} scenes or positions. Choose one with `scene`.")
        if axes.names == "TZ":
            raise InputError("It has a volume for each of several times. Save each by itself.")
        tall = self._checked(self._one_below_the_other(self._pages()))
        shape = tall.pages, len(tall.pixels) // tall.pages, tall.pixels.shape[1]
        self.pages, self.size, size, step = tall.pages, shape[1:], tall.pixel_size, axes.step
        self._volume = Volume(shape)
        if (spacing := self._settings.options.spacing) is not None:
            size, step = size and size._replace(width=spacing[2], height=spacing[1]), spacing[0]
            self._volume = Volume(shape, spacing, size.unit if size else "")
        elif step is not None:
            width, height, unit = size or (1.0, 1.0, "")
            self._volume = Volume(shape, (step, height, width), unit)
        elif size is not None:
            tall = with_notes(tall, "does not say how far apart its slices are. Give `spacing`.")
        self._stack = Stack(shape, size, Axes(step=step))
        yield tall

    def _one_below_the_other(self, pages: Iterator[ImageData]) -> ImageData:
        every = [first := next(pages)]
        height, width, bands = first.pixels.shape
        self._settings.reading.require_size(width, height * first.pages, bands)
        every += pages
        if len({(one.pixels.shape[2], one.pixels.dtype) for one in every}) > 1:
            raise InputError(
                "Its pages differ in their bands or their type, so they make no volume."
            )
        mask = None
        if any(one.mask is not None for one in every):
            whole = np.ones((height, width), bool)
            mask = np.vstack([whole if one.mask is None else one.mask for one in every])
        return replace(first, pixels=np.vstack([one.pixels for one in every]), mask=mask)


class PageStack(_PagedInput):
    """Each page is segmented by itself, with few in memory. The picture takes a second reading."""

    def read(self) -> Iterator[ImageData]:
        return map(self._checked, self._pages())

    def map(
        self, work: Callable[[ImageData], Segmented[Segmentation]], images: Iterator[ImageData]
    ) -> list[Segmented[Segmentation]]:
        def work_and_pack(page: ImageData) -> Segmented[Segmentation]:
            done = work(page)
            self._packed[page.page] = Packed.of(done.result.labels)
            return done._replace(
                image=replace(done.image, pixels=_NO_PIXELS, mask=None, opacity=None),
                result=replace(done.result, labels=_NO_PIXELS, source=SourceImage()),
            )

        first, done = next(images), []
        self._packed: dict[int, Packed] = {}
        self.pages, self.size = first.pages, first.pixels.shape[:2]
        axes = read_axes(self._path, self._settings.reading)._replace(is_numbered_by_page=True)
        if axes.scenes > 1:
            first = with_notes(first, f"has {axes.scenes} scenes, whose pages follow one another.")
        threads = Threads(min(thread_count(), first.pages))
        with self._progress("Segmenting", first.pages) as advance:
            for one in threads.map(work_and_pack, chain([first], images), 1):
                done.append(one)
                advance()
        differ = axes.scenes > 1 and len({one.image.pixel_size for one in done}) > 1
        self._stack = Stack((first.pages, *self.size), None if differ else first.pixel_size, axes)
        return done

    def segment(self, description: Description) -> Segmentation:
        return segment_described(self._settings.options, description)  # the pages have the bar

    def measure(self, image: ImageData, result: Segmentation) -> Columns:
        table = result.table() | {"page": np.full(len(result.counts), image.page)}
        return with_confidence(table, result.confidence)

    def trace(self, form: ShapeOptions, done: Sequence[Segmented[Segmentation]]) -> Iterator[Layer]:
        for (page, result, table, *_), labels in zip(done, self._labels(done), strict=True):
            placement = (page if page.georeferencing else done[0].image).placement
            about = {"page": page.page}
            yield Layer(Outlines.of(labels, form), table, placement, about, result.confidence)

    def _labels(self, done: Sequence[Segmented[Segmentation]]) -> Iterator[Array]:
        return (self._packed[one.image.page].unpacked() for one in done)

    def _pictures(self, done: Sequence[Segmented[Segmentation]]) -> Iterator[Array]:
        options = self._settings.options
        for page, one, labels in zip(self.read(), done, self._labels(done), strict=True):
            source = SourceImage(page, options.standardize, options.has_background)
            result = replace(one.result, labels=labels.astype(np.int32), source=source)
            yield result.picture(self._settings.style)


class TiledImage(Input[FirstPass, _InTiles]):
    """This image is never in memory whole. Each step and each output takes a pass over its file."""

    def __init__(
        self, path: Path, settings: Settings, raster: Raster, layout: Layout, each: Each
    ) -> None:
        super().__init__(path, settings, each.progress)
        self._reader, self._layout, self._each = _TileReader(raster, settings.mask), layout, each
        windows, is_in_strips = layout.windows(), raster.block_size[1] >= layout.size[1]
        self._image = Windows(layout.size, windows, self._reader.tile, each, True, is_in_strips)
        self.size, self.tiles = layout.size, len(windows)

    def read(self) -> Iterator[ImageData]:
        """Yield what the file says of itself, with only a few of its pixels."""
        need_numba()
        raster, mask = self._reader
        if mask is not None:
            require_mask_size(mask.source.shape, raster.shape)
        header = raster.read(Window.middle(raster.shape, _HEADER_SIDE))
        yield georeferenced(header, self._path, raster.shape)

    def describe(self, image: ImageData) -> FirstPass:
        first_pass = FirstPass.at(self._image)
        self.is_masked_out = first_pass.is_empty and self._reader.mask is not None
        return first_pass

    def segment(self, description: FirstPass) -> _InTiles:
        return segment_in_tiles(self._settings.options, self._image, description)

    def measure(self, image: ImageData, result: _InTiles) -> Columns:
        parts = self._pass("Measuring", partial(self._reader.moments, result))
        about = self.size, self._settings.reading.bands, image.pixel_size
        table = segment_table(result.counts, result.colors, parts, *about)
        return with_confidence(table, result.confidence)

    def trace(self, form: ShapeOptions, done: Sequence[Segmented[_InTiles]]) -> Iterator[Layer]:
        image, result, table, *_ = done[0]
        parts = self._pass("Tracing", partial(self._reader.outlines, result, form))
        outlines = Outlines.joined(parts, form, self._layout.size)
        return iter([Layer(outlines, table, image.placement, scores=result.confidence)])

    def write_labels(self, path: Path, done: Sequence[Segmented[_InTiles]]) -> None:
        image, result, *_ = done[0]
        labels = self._raster("Writing labels", partial(self._reader.labels, result))
        suffix, dtype = path.suffix.lower(), stored_type(len(result.counts))
        if suffix in TIFF_SUFFIXES:
            stream_tiff(path, labels, dtype, label_tags(image.georeferencing))
        elif suffix == ".npy":
            stream_array(path, labels, np.int32)
        else:
            write_labels(path, assemble(labels, dtype))

    def write_picture(self, path: Path, done: Sequence[Segmented[_InTiles]]) -> None:
        (image, result, *_), options = done[0], self._settings.options
        stretch = Stretch.of_sample(result.sample, band_by_band=options.standardize)
        size = (result.diameter or 0) if options.has_background else None
        style, profile = self._settings.style, self._settings.profile_of(image)
        painter = Painter.of(
            style, result.colors, stretch.inverted(image.inverted), self.size, size
        )._replace(is_doubtful=doubtful(result.confidence))
        is_tiff, has_own = path.suffix.lower() in TIFF_SUFFIXES, image.opacity is not None
        with_alpha = not is_tiff and (has_own or result.counts.sum() < np.prod(self.size))
        paint = partial(self._reader.picture, result, painter, with_alpha, has_own)
        picture = self._raster("Writing the picture", paint, 4 if with_alpha else 3)
        if is_tiff:
            stream_tiff(path, picture, np.uint8, picture_tags(image.georeferencing, profile))
        else:
            whole = assemble(picture, np.uint8)
            opacity = whole[..., 3] if with_alpha and whole[..., 3].min() < 255 else None
            write_picture(path, whole[..., :3], opacity, (), profile)

    def _pass(self, description: str, work: Callable[[Window], Any]) -> Iterator[Any]:
        return self._each(description, work, self._image.windows)

    def _raster(
        self, description: str, make: Callable[[Window], Array], *channels: int
    ) -> TiledRaster:
        def produce(finish: Callable[[Array], Any]) -> Iterator[Any]:
            return self._pass(description, partial(_then, make, finish))

        return TiledRaster(self._layout, channels, produce)


class _TileReader(NamedTuple):
    """A tile reader works on one window at a time. It can be pickled for a cluster's workers."""

    raster: Raster
    mask: MaskSource | None

    def tile(self, window: Window) -> Tile:
        image = within(self.raster.read(window), self.mask and self.mask.read(window))
        return Tile.of(image.pixels, image.mask, window.corner)

    def labels(self, result: _InTiles, window: Window) -> Labels:
        return result.labels_of(self.tile(window))

    def moments(self, result: _InTiles, window: Window) -> Moments:
        tile = self.tile(window.around(PERIMETER_MARGIN, self.raster.shape))
        return moments_of(result.labels_of(tile), window, tile.corner)

    def outlines(self, result: _InTiles, form: ShapeOptions, window: Window) -> Part:
        tile = self.tile(window.around(1, self.raster.shape))
        return part_of(form, self.raster.shape, result.labels_of(tile), tile.corner, window)

    def picture(
        self, result: _InTiles, painter: Painter, with_alpha: bool, has_own: bool, window: Window
    ) -> Array:
        tile = self.tile(window.around(painter.line_width, self.raster.shape))
        picture = painter.picture(result.labels_of(tile), tile.pixels, tile.usable, tile.corner)
        if with_alpha:
            seen = np.ones(picture.shape[:2], bool) if tile.usable is None else tile.usable
            own = self.raster.read(tile.window).opacity if has_own else None
            picture = np.dstack([picture, cast(Array, opacity_of(seen, own))])
        return picture[window.inside(tile.window)]


def _then(make: Callable[[Window], Array], finish: Callable[[Array], Any], window: Window) -> Any:
    return finish(make(window))
