"""Do the work of `measure`: take the steps of `segment`, with labels that are read, not found."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from functools import cached_property, partial
from itertools import islice, repeat
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from segshift._errors import InputError, UsageError, abridged, blaming_truth, counted
from segshift._runtime._parallel import Progress, Workers, no_progress
from segshift._types import Array, Labels
from segshift.io._decoding import Axes, ReadOptions, with_notes
from segshift.io._files import STANDARD_STREAM, files_in, images_in, is_folder
from segshift.io._images import Raster, load_image, open_raster, read_axes
from segshift.io._labels import (
    READABLE_LABEL_SUFFIXES,
    LabelFile,
    label_page,
    read_label_page,
    require_alike,
)
from segshift.jobs._batch import Outputs, plan_jobs
from segshift.jobs._files import Listener
from segshift.jobs._inputs import (
    InTiles,
    PageStack,
    Segmented,
    Settings,
    WholeImage,
    WholeVolume,
)
from segshift.jobs._pairing import pair_labels, require_existing
from segshift.jobs._segment import Job, Kinds, Outcome, run_job
from segshift.jobs._tiled import TiledImage
from segshift.pixels._image import ImageData
from segshift.pixels._ranges import PixelSample
from segshift.pixels._windows import Window
from segshift.segmentation._features import Description
from segshift.segmentation._given import (
    blank_like,
    census,
    mean_colours,
    measured,
    totals_under,
    typical_diameter,
    whole_numbers,
)
from segshift.segmentation._measures import Columns
from segshift.segmentation._result import Segmentation, rows_of
from segshift.segmentation._tiles import FirstPass, Tile
from segshift.shapes._documents import Layer, ShapeOptions

_SWAPPED_NOTE = "has labels that vary from pixel to pixel, as an image does. Name the labels first."


def plan_measuring(
    labels: Path, images: Path | None, outputs: Outputs, settings: Settings, listener: Listener
) -> tuple[list[Job], Settings]:
    """Return a job for each pair, and the settings with what the first labels' axes say."""
    if STANDARD_STREAM in (labels, images):
        raise UsageError("measure reads no pipe. Name a file.")
    require_existing(*filter(None, [labels, images]))
    pairs = _pairs(labels, images, listener)
    listener.current_file = first = next(iter(pairs.values()))
    if not settings.is_stack and settings.reading.page is None:
        settings = _with_axes_of(first, settings, listener)
    if images is None and outputs.style is None:
        settings = settings._replace(style="labels")
    several = is_folder(labels) and is_folder(images or labels)
    root = images or labels if several else next(iter(pairs))
    jobs = plan_jobs([root], outputs, [*pairs.values()], stacks=settings.is_stack, images=[*pairs])
    return [job._replace(given=pairs[job.image]) for job in jobs], settings


def _pairs(labels: Path, images: Path | None, listener: Listener) -> dict[Path, Path]:
    """Return the labels by their images. Without images, each file stands for its own."""
    maps = (
        files_in(labels, READABLE_LABEL_SUFFIXES, recursive=True) if is_folder(labels) else [labels]
    )
    if not maps:
        raise InputError("The folder has no label maps.")
    if images is None:
        return dict(zip(maps, maps, strict=True))
    found = images_in(images, recursive=True) if is_folder(images) else [images]
    pairs, bare, stray = pair_labels(found, images, maps, labels)
    if not pairs:
        raise InputError(f"No label map is named like an image of {images}.")
    if is_folder(labels) and is_folder(images):
        for path in stray:
            listener.failed(path, InputError(f"It has no image of its name in {images}."))
        if bare:
            names = abridged([one.name for one in bare])
            listener.note(
                images, [f"has {counted(len(bare), 'image')} without labels, left out: {names}."]
            )
    return pairs


def _with_axes_of(path: Path, settings: Settings, listener: Listener) -> Settings:
    try:
        axes = LabelFile(path, settings.reading.max_pixels).axes
    except InputError:  # its job will say why
        return settings
    if axes.pages == 1:
        return settings
    is_volume = not (axes.is_numbered_by_page or "T" in axes.names or axes.scenes > 1)
    if is_volume and not axes.names:
        listener.note(
            path, ["does not name its axes, and is taken as a volume. For time, give `page` all."]
        )
    elif axes.names == "TZ":
        listener.note(path, ["has time and depth, and each of its pages is measured by itself."])
    return settings._replace(
        is_stack=True, options=replace(settings.options, volume=is_volume), tile=None
    )


def measure_job(
    settings: Settings, job: Job, workers: Workers | None = None, progress: Progress = no_progress
) -> Outcome:
    assert job.given
    kinds = Kinds(
        whole=partial(_Given, job.given),
        volume=partial(_GivenVolume, job.given),
        stack=partial(_GivenStack, job.given),
        tiled=partial(_GivenTiles, job.given),
    )
    return run_job(settings, job, workers, progress, kinds)


class _Given(WholeImage):
    """Its labels are read page by page. Where there is no image, a black one has their scale."""

    def __init__(self, labels: Path, path: Path, settings: Settings, progress: Progress) -> None:
        super().__init__(path, settings, progress)
        self._given, self._is_blank, self._maps = labels, labels == path, dict[int, Array]()

    def _label_pages(self) -> tuple[int, Iterator[Array]]:
        with _blaming(self._given, self._path):
            file = LabelFile(self._given, self._settings.reading.max_pixels)

        def maps() -> Iterator[Array]:
            with _blaming(self._given, self._path):
                yield from (whole_numbers(page.maps[0]) for page in file.pages())

        return file.axes.pages, maps()

    @cached_property
    def _about_labels(self) -> ImageData:
        """Return what the labels' file says of its scale and place."""
        reading = ReadOptions(
            1, self._settings.reading.max_pixels, as_labels=True, scale=self._settings.reading.scale
        )
        if self._given.suffix.lower() in (".npy", ".mat"):
            return reading.scaled(ImageData(np.empty(0)))
        return replace(load_image(self._given, reading), pixels=np.empty(0), notes=())

    def _with_labels(
        self, image: ImageData | None, labels: Array, page: int, pages: int
    ) -> ImageData:
        if image is None:
            image = replace(blank_like(self._about_labels, labels.shape), page=page, pages=pages)
        require_alike(image.pixels.shape[:2], labels.shape, self._given)
        self._maps[image.page] = labels
        if _is_like_an_image(labels):
            image = with_notes(image, _SWAPPED_NOTE)
        return (
            image if image.pixel_size else replace(image, pixel_size=self._about_labels.pixel_size)
        )

    def _load(self) -> ImageData:
        (pages, maps), page = self._label_pages(), self._settings.reading.page
        if pages > 1 and not 0 < (page or 0) <= pages:
            raise InputError(f"{self._given} has {pages} pages. Give `page`, or `volume`.")
        labels = next(islice(maps, min(page or 1, pages) - 1, None))
        return self._with_labels(
            None if self._is_blank else super()._load(), labels, page or 1, pages
        )

    def _paired(self, images: Iterator[ImageData]) -> Iterator[ImageData]:
        """Yield each page of the image, and keep its labels. A single map serves every page."""
        pages, maps = self._label_pages()
        maps = repeat(next(maps)) if pages == 1 and not self._is_blank else maps
        for page, image in enumerate(repeat(None, pages) if self._is_blank else images, 1):
            if image and pages not in (1, image.pages):
                raise InputError(
                    f"It has {counted(image.pages, 'page')}, but {self._given} has {pages}."
                )
            yield self._with_labels(image, next(maps), page, pages)

    def describe(self, image: ImageData) -> Description:
        return Description(image, image.pixels)

    def segment(self, description: Description) -> Segmentation:
        image, volume = description.image, self._volume
        labels = np.stack([*self._maps.values()]) if volume else self._maps.pop(image.page)
        return measured(labels, image, volume, is_blank=self._is_blank)


class _GivenVolume(_Given, WholeVolume):
    def _load_pages(self) -> Iterator[ImageData]:
        return self._paired(super()._load_pages())

    @cached_property
    def _axes(self) -> Axes:
        """Return the image's axes, or the labels' if only those know how far apart slices are."""
        reading = self._settings.reading
        own, other = (
            read_axes(self._path, reading),
            read_axes(self._given, reading._replace(scene=None)),
        )
        return own if own.step else own._replace(step=other.step)


class _GivenStack(_Given, PageStack):
    def _load_pages(self) -> Iterator[ImageData]:
        return self._paired(super()._load_pages())

    def _pictures(self, done: Sequence[Segmented[Segmentation]]) -> Iterator[Array]:
        for picture in super()._pictures(done):
            self._maps.clear()  # no step takes the labels of this second reading
            yield picture


def _is_like_an_image(labels: Array) -> bool:
    rows = labels[:: len(labels) // 64 + 1]
    left, right = rows[:, :-1], rows[:, 1:]
    are_set = (left > 0) & (right > 0)
    return bool(np.count_nonzero(are_set & (left != right)) > max(are_set.sum() / 2, 100))


def _blaming(labels: Path, image: Path) -> AbstractContextManager[None]:
    return nullcontext() if labels == image else blaming_truth(labels, "labels")


class _LabelRaster(NamedTuple):
    """A label raster is a result in tiles, whose labels are in a file or else in memory."""

    source: Raster | Array
    numbers: Array = np.empty(0)
    counts: Array = np.empty(0)
    colors: Array = np.empty(0)
    sample: PixelSample | None = None
    diameter: float | None = None
    bandwidth: float = 0
    confidence: None = None
    doubt: None = None

    def read(self, window: Window) -> Array:
        if isinstance(self.source, np.ndarray):
            return whole_numbers(self.source[window])
        return whole_numbers(label_page(self.source.read(window)).maps[0])

    def labels_of(self, tile: Tile) -> Labels:
        return rows_of(self.read(tile.window), self.numbers)

    def totals(
        self, read: Callable[[Window], Tile], channels: int, window: Window
    ) -> tuple[Array, Array]:
        """Return a window's numbers, each with its pixels, those with data, and their sums."""
        numbers, counts = census(labels := self.read(window))
        if not channels:
            return numbers, np.column_stack([counts, counts])
        tile = read(window)
        seen = totals_under(labels, numbers, tile.pixels[..., :channels], tile.usable)
        return numbers, np.column_stack([counts, *seen])


class _GivenTiles(TiledImage):
    def __init__(self, labels: Path, path: Path, *about: Any) -> None:
        super().__init__(path, *about)
        self._given, reading = labels, self._settings.reading
        with _blaming(labels, path):
            pages = read_axes(labels, ReadOptions(page=1)).pages
            if pages > 1 and reading.page is None:
                raise InputError(f"It has {pages} pages. Give `page`, or `volume`.")
            page = reading.page if pages > 1 or labels == path else None
            raster = open_raster(labels, ReadOptions(page, reading.max_pixels, as_labels=True))
            self._labels = _LabelRaster(
                raster or read_label_page(labels, reading.max_pixels).maps[0]
            )
        require_alike(self.size, self._labels.source.shape[:2], labels)

    def segment(self, description: FirstPass) -> InTiles:
        channels = 0 if self._given == self._path else description.channels
        work = partial(self._labels.totals, self._reader.tile, channels)
        found, rows = map(np.concatenate, zip(*self._pass("Counting", work), strict=True))
        numbers, places = np.unique(found, return_inverse=True)
        totals = np.zeros((len(numbers), rows.shape[1]))
        np.add.at(totals, places, rows)
        counts, colours = totals[:, 0].astype(np.int64), mean_colours(totals[:, 1], totals[:, 2:])
        self._labels = _LabelRaster(
            self._labels.source,
            numbers,
            counts,
            colours,
            description.sample,
            typical_diameter(counts),
        )
        return self._labels

    def measure(self, image: ImageData, result: InTiles) -> Columns:
        return super().measure(image, result) | {"label": self._labels.numbers}

    def trace(self, form: ShapeOptions, done: Sequence[Segmented[InTiles]]) -> Iterator[Layer]:
        return (one._replace(numbers=self._labels.numbers) for one in super().trace(form, done))
