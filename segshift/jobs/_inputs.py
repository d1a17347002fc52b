"""An input is a whole image, a volume, a stack of pages, or an image in tiles (`_tiled`).

Each kind takes the five steps of `jobs._segment.segment_file` in its own way.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import chain
from pathlib import Path
from typing import Generic, NamedTuple, Protocol, TypeVar, cast

import numpy as np

from segshift._errors import InputError
from segshift._runtime._jit import need_numba
from segshift._runtime._parallel import Progress, Threads, thread_count
from segshift._types import Array, Labels
from segshift.api._segment import segment_described
from segshift.io._decoding import Axes, ReadOptions, partial_opacity, with_notes, within
from segshift.io._image_writer import (
    Stack,
    opacity_of,
    picture_tags,
    write_picture,
    write_stack,
)
from segshift.io._images import (
    MaskSource,
    load_image,
    read_axes,
    read_pages,
    require_mask_size,
)
from segshift.io._labels import (
    write_label_stack,
    write_labels,
    write_levels,
)
from segshift.pixels._image import ImageData, as_channels, with_mask
from segshift.pixels._ranges import PixelSample
from segshift.pixels._windows import Window
from segshift.segmentation._features import Description, describe
from segshift.segmentation._measures import Columns, Volume, with_about
from segshift.segmentation._options import SegmentOptions
from segshift.segmentation._result import (
    Segmentation,
    SourceImage,
    layers_of,
    noun_for,
)
from segshift.segmentation._stitching import Packed
from segshift.segmentation._tiles import FirstPass, Tile
from segshift.shapes._documents import Layer, Outlines, ShapeOptions


class InTiles(Protocol):
    """A result in tiles is like a `Segmentation`, but gives the labels of one window at a time."""

    @property
    def colors(self) -> Array: ...
    @property
    def counts(self) -> Array: ...
    @property
    def bandwidth(self) -> float: ...
    @property
    def sample(self) -> PixelSample | None: ...
    @property
    def diameter(self) -> float | None: ...
    @property
    def confidence(self) -> Array | None: ...
    @property
    def doubt(self) -> str | None: ...

    def labels_of(self, tile: Tile) -> Labels: ...


_Description = TypeVar("_Description", bound=Description | FirstPass)
_Result = TypeVar("_Result", bound=Segmentation | InTiles)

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
    has_sheet: bool = False  # whether each image is to give a thumbnail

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
    measures_all_bands = False  # set it to read those that were not chosen too

    def __init__(self, path: Path, settings: Settings, progress: Progress) -> None:
        self._path, self._settings, self._progress = path, settings, progress

    @property
    def _for_all_bands(self) -> ReadOptions | None:
        """Return how to read it again for the other bands, if they are wanted. A pipe cannot be."""
        reading = self._settings.reading
        is_wanted = self.measures_all_bands and reading.bands and not self._path.is_fifo()
        return reading._replace(bands=None) if is_wanted else None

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
    def glimpse(self, done: Sequence[Segmented[_Result]]) -> tuple[Array, ImageData]:
        """Return labels and their image, of a part that can stand for the whole."""

    @abstractmethod
    def write_labels(self, path: Path, done: Sequence[Segmented[_Result]]) -> None: ...

    @abstractmethod
    def write_picture(self, path: Path, done: Sequence[Segmented[_Result]]) -> None: ...


class WholeImage(Input[Description, Segmentation]):
    """A whole image fits in memory, and is read at once."""

    _volume: Volume | None = None
    _cuts: Sequence[Labels] = ()

    def read(self) -> Iterator[ImageData]:
        image = self._load()
        self.size = image.pixels.shape[:2]
        if math.prod(self.size) > _MOST_PIXELS_IN_NUMPY:
            need_numba()
        if (mask := self._settings.mask) is not None:
            require_mask_size(mask.source.shape, self.size)
            image = within(image, mask.read(Window.whole(self.size)))
        yield self._checked(image)

    def _load(self) -> ImageData:
        image = load_image(self._path, self._settings.reading)
        again = self._for_all_bands
        return replace(image, all_bands=again and as_stored(load_image(self._path, again)))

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
        layers = layers_of(done[0].result, form, lambda: done[0].table)
        if self._volume or (done[0].image.pages > 1 and form.format in ("qupath", "imagej")):
            return (self._placed(one, done[0].image) for one in layers)
        return layers

    def _placed(self, layer: Layer, image: ImageData) -> Layer:
        """Return a page's shapes with their time and depth in the file."""
        axes, page = self._axes, cast(int, layer.about.get("page", image.page)) - 1
        plane = (
            (page, 0)
            if axes.names == "T"
            else divmod(page, axes.depth)
            if axes.names == "TZ"
            else (0, page)
        )
        has_channels = (image.all_bands or image).pixels.shape[2:] not in ((), (1,)) or bool(
            image.bands
        )
        return layer._replace(
            plane=plane, page=page + 1, is_in_hyperstack=has_channels or axes.names == "TZ"
        )

    @cached_property
    def _axes(self) -> Axes:
        return read_axes(self._path, self._settings.reading)

    def glimpse(self, done: Sequence[Segmented[Segmentation]]) -> tuple[Array, ImageData]:
        image, labels = done[0].image, done[0].result.labels
        if self._volume is None:
            return labels, image
        middle = len(labels) // 2
        return labels[middle], replace(
            image, pixels=self._volume.slices(image.pixels)[middle], mask=None
        )

    def write_labels(self, path: Path, done: Sequence[Segmented[Segmentation]]) -> None:
        if self._cuts:
            write_levels(path, self._cuts)
        else:
            image = done[0].image
            write_labels(path, done[0].result.labels, image.georeferencing, image.pixel_size)

    def write_picture(self, path: Path, done: Sequence[Segmented[Segmentation]]) -> None:
        image, rgb = done[0].image, done[0].result.picture(self._settings.style)
        opacity = opacity_of(image.mask, partial_opacity(image))
        write_picture(path, rgb, opacity, image.georeferencing, self._settings.profile_of(image))


class _PagedInput(WholeImage):
    """All the pages of a file are read, and the results are written as stacks."""

    _stack: Stack
    is_one_size = True  # whether the pages must be, for an output that is a stack

    def _load_pages(self) -> Iterator[ImageData]:
        pages = read_pages(self._path, self._settings.reading)
        if not (again := self._for_all_bands):
            return pages
        pairs = zip(pages, read_pages(self._path, again), strict=True)
        return (replace(page, all_bands=as_stored(every)) for page, every in pairs)

    def _pages(self) -> Iterator[ImageData]:
        size, mask = None, self._settings.mask
        for page in self._load_pages():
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
        highest, tags = max(len(one.result.counts) for one in done), done[0].image.georeferencing
        write_label_stack(path, self._labels(done), self._stack, highest, tags)

    def write_picture(self, path: Path, done: Sequence[Segmented[Segmentation]]) -> None:
        tags = picture_tags(done[0].image.georeferencing, self._settings.profile_of(done[0].image))
        write_stack(path, self._pictures(done), self._stack, np.uint8, tags)


class WholeVolume(_PagedInput):
    """The pages are the slices of one 3-D image."""

    def read(self) -> Iterator[ImageData]:
        if (axes := self._axes).scenes > 1:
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
        return _tall(every)


def _tall(pages: Sequence[ImageData]) -> ImageData:
    first, mask = pages[0], None
    if any(one.mask is not None for one in pages):
        whole = np.ones(first.pixels.shape[:2], bool)
        mask = np.vstack([whole if one.mask is None else one.mask for one in pages])
    every = first.all_bands and _tall([one.all_bands for one in pages if one.all_bands])
    return replace(
        first, pixels=np.vstack([one.pixels for one in pages]), mask=mask, all_bands=every
    )


def as_stored(image: ImageData) -> ImageData:
    return ImageData(as_channels(image.pixels), image.mask)


class PageStack(_PagedInput):
    """Each page is segmented by itself, with few in memory. The picture takes a second reading."""

    def read(self) -> Iterator[ImageData]:
        return map(self._checked, self._pages())

    def map(
        self, work: Callable[[ImageData], Segmented[Segmentation]], images: Iterator[ImageData]
    ) -> list[Segmented[Segmentation]]:
        def work_and_pack(page: ImageData) -> Segmented[Segmentation]:
            done = work(page)
            self._packed[page.page] = Packed.of(done.result._numbered(done.result.labels))
            return done._replace(
                image=replace(
                    done.image,
                    pixels=page.pixels[:0, :0].copy(),
                    mask=None,
                    opacity=None,
                    all_bands=None,
                ),
                result=replace(done.result, labels=_NO_PIXELS, source=SourceImage()),
            )

        first, done = next(images), []
        self._packed: dict[int, Packed] = {}
        self.pages, self.size = first.pages, first.pixels.shape[:2]
        axes = self._axes._replace(is_numbered_by_page=True)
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
        return with_about(result.table(), page=np.full(len(result.counts), image.page))

    def trace(self, form: ShapeOptions, done: Sequence[Segmented[Segmentation]]) -> Iterator[Layer]:
        for (page, result, table, *_), labels in zip(done, self._labels(done), strict=True):
            placement = (page if page.georeferencing else done[0].image).placement
            about = {"page": page.page}
            layer = Layer(
                Outlines.of(labels, form),
                table,
                placement,
                about,
                result.confidence,
                result.numbers,
            )
            yield self._placed(layer, page)

    def glimpse(self, done: Sequence[Segmented[Segmentation]]) -> tuple[Array, ImageData]:
        return next(self._labels(done)), next(self.read())

    def _labels(self, done: Sequence[Segmented[Segmentation]]) -> Iterator[Array]:
        return (self._packed[one.image.page].unpacked() for one in done)

    def _pictures(self, done: Sequence[Segmented[Segmentation]]) -> Iterator[Array]:
        options, self.measures_all_bands = self._settings.options, False
        for page, one, labels in zip(self.read(), done, self._labels(done), strict=True):
            source = SourceImage(page, options.standardize, options.has_background)
            result = replace(
                one.result, labels=labels.astype(np.int32), source=source, numbers=None
            )
            yield result.picture(self._settings.style)
