"""Take an image that is never in memory whole through the steps of `segment`, a tile at a time."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, cast

import numpy as np

from segshift._runtime._jit import need_numba
from segshift._runtime._parallel import Each
from segshift._types import Array, Labels
from segshift.api._segment import segment_in_tiles
from segshift.io._decoding import Axes, within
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
)
from segshift.io._images import (
    MaskSource,
    Raster,
    open_raster,
    require_mask_size,
)
from segshift.io._labels import (
    stored_type,
    write_label_parts,
    write_labels,
)
from segshift.jobs._inputs import Input, InTiles, Segmented, Settings, as_stored
from segshift.pictures._segments import Painter
from segshift.pixels._image import ImageData, as_channels
from segshift.pixels._ranges import Stretch
from segshift.pixels._windows import Window
from segshift.segmentation._measures import Columns, segment_table, with_about
from segshift.segmentation._moments import PERIMETER_MARGIN, Moments, moments_of
from segshift.segmentation._result import (
    doubtful,
)
from segshift.segmentation._tiles import FirstPass, Tile, Windows
from segshift.shapes._documents import Layer, Outlines, Part, ShapeOptions, part_of

_HEADER_SIDE = 256  # pixels, from which the reader makes its notes
_GLIMPSE_SIDE = 1024


class TiledImage(Input[FirstPass, InTiles]):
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
        header = replace(header, bands=self._settings.reading.bands)
        yield self._settings.reading.scaled(georeferenced(header, self._path, raster.shape))

    def describe(self, image: ImageData) -> FirstPass:
        first_pass = FirstPass.at(self._image)
        self.is_masked_out = first_pass.is_empty and self._reader.mask is not None
        return first_pass

    def segment(self, description: FirstPass) -> InTiles:
        return segment_in_tiles(self._settings.options, self._image, description)

    def measure(self, image: ImageData, result: InTiles) -> Columns:
        every = (again := self._for_all_bands) and open_raster(self._path, again)
        about = replace(image, pixels=as_channels(image.pixels[:1, :1]), mask=None, opacity=None)
        if every:
            about = replace(about, all_bands=as_stored(every.read(Window.whole((1, 1)))))
        parts = self._pass("Measuring", partial(self._reader.moments, result, every, about))
        table = segment_table(result.counts, result.colors, parts, self.size, about)
        return with_about(table, confidence=result.confidence)

    def glimpse(self, done: Sequence[Segmented[InTiles]]) -> tuple[Array, ImageData]:
        tile = self._reader.tile(Window.middle(self.size, _GLIMPSE_SIDE))
        return done[0].result.labels_of(tile), replace(
            done[0].image, pixels=tile.pixels, mask=tile.usable
        )

    def trace(self, form: ShapeOptions, done: Sequence[Segmented[InTiles]]) -> Iterator[Layer]:
        image, result, table, *_ = done[0]
        parts = self._pass("Tracing", partial(self._reader.outlines, result, form))
        outlines = Outlines.joined(parts, form, self._layout.size)
        return iter([Layer(outlines, table, image.placement, scores=result.confidence)])

    def write_labels(self, path: Path, done: Sequence[Segmented[InTiles]]) -> None:
        image, result, *_ = done[0]
        labels = self._raster("Writing labels", partial(self._reader.labels, result))
        suffix, dtype = path.suffix.lower(), stored_type(len(result.counts))
        if suffix in TIFF_SUFFIXES:
            stream_tiff(path, labels, dtype, label_tags(image.georeferencing))
        elif suffix == ".npy":
            stream_array(path, labels, np.int32)
        elif suffix == ".zarr":
            parts = zip(
                ((0, one) for one in self._image.windows), labels.produce(np.asarray), strict=True
            )
            write_label_parts(
                path, parts, Stack((1, *self.size), image.pixel_size, Axes()), len(result.counts)
            )
        else:
            write_labels(path, assemble(labels, dtype))

    def write_picture(self, path: Path, done: Sequence[Segmented[InTiles]]) -> None:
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

    def labels(self, result: InTiles, window: Window) -> Labels:
        return result.labels_of(self.tile(window))

    def moments(
        self, result: InTiles, every: Raster | None, about: ImageData, window: Window
    ) -> Moments:
        tile = self.tile(window.around(PERIMETER_MARGIN, self.raster.shape))
        pixels, others = (
            tile.pixels[..., : result.colors.shape[1]],
            as_stored(every.read(tile.window)) if every else None,
        )
        image = replace(about, pixels=pixels, mask=tile.usable, all_bands=others)
        return moments_of(
            result.labels_of(tile), window, tile.corner, image, result.counts, about.pixel_size
        )

    def outlines(self, result: InTiles, form: ShapeOptions, window: Window) -> Part:
        tile = self.tile(window.around(1, self.raster.shape))
        return part_of(form, self.raster.shape, result.labels_of(tile), tile.corner, window)

    def picture(
        self, result: InTiles, painter: Painter, with_alpha: bool, has_own: bool, window: Window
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
