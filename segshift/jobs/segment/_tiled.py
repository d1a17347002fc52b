"""Segmenting a file in tiles. Each output takes one more pass over it."""

from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

from segshift._runtime._jit import timed
from segshift._runtime._parallel import Progress, Workers
from segshift._types import Array, Labels
from segshift.io._decoding import Picture, Tags
from segshift.io._georeference import placed, placement_of
from segshift.io._image_writer import (
    TIFF_SUFFIXES,
    Layout,
    Pieces,
    assemble,
    label_tags,
    opacity_of,
    picture_tags,
    stream_array,
    stream_tiff,
    write_picture,
)
from segshift.io._images import MaskSource, Raster, require_mask_size
from segshift.io._labels import stored_type, write_labels
from segshift.jobs.segment._job import NOTHING_LEFT, Columns, Job, Outcome, Settings
from segshift.pictures._segments import Painter
from segshift.pixels._ranges import Stretch, advice
from segshift.pixels._windows import Window
from segshift.segmentation._colour import TiledSegmentation, segment_tiles, tidy_tiles
from segshift.segmentation._measures import RIM, Places, places_of, segment_table
from segshift.segmentation._objects import find_objects_in_tiles
from segshift.segmentation._options import SegmentOptions
from segshift.segmentation._regions import segment_in_blocks
from segshift.segmentation._stitching import Stitched
from segshift.segmentation._tiles import FirstLook, Tile, Windows
from segshift.segmentation._votes import CELL_SIDE
from segshift.shapes._documents import Form, Outlines, Part, Sheet, notes_on_place, part_of

InTiles = TiledSegmentation | Stitched
_Result = TypeVar("_Result")
_AHEAD = 2  # results for each worker
_GLANCE = 256  # pixels along a side, from which the reader makes its notes


class _Source(NamedTuple):
    raster: Raster
    mask: MaskSource | None

    def tile(self, window: Window) -> Tile:
        picture = self.raster.read(window).within(self.mask and self.mask.read(window))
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
        work: Callable[[Any], _Result],
        items: Sequence[Any] | None = None,
    ) -> Iterator[_Result]:
        items = items or self.layout.windows()
        with self.progress(description, len(items)) as advance:
            for result in self.workers.map(work, items, _AHEAD):
                advance()
                yield result

    def pieces(
        self, description: str, make: Callable[[Window], Array], channels: tuple[int, ...] = ()
    ) -> Pieces:
        return Pieces(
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
    header = header.noting(
        *advice(result.survey, bands, standardize), *notes_on_place(header, settings.form)
    )
    if result.survey is None and settings.options.has_background and settings.mask is not None:
        header = header.noting(NOTHING_LEFT)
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
        stretch = Stretch.by_survey(result.survey, band_by_band=standardize)
        stretch = stretch.inverted(header.is_inverted)
        size = (result.diameter or 0) if settings.options.has_background else None
        painter = Painter.of(settings.style, result.colors, stretch, raster.shape, size)
        _write_picture(job.picture, passes, result, painter, header, settings.profile_of(header))
    return Outcome.of(result, seconds, raster.shape, header, rows, sheets, len(layout.windows()))


def _segment(passes: _Passes, options: SegmentOptions) -> InTiles:
    source, is_in_strips = passes.source, passes.source.raster.block_size[1] >= passes.size[1]
    image = Windows(
        passes.size, passes.layout.windows(), source.tile, passes.each, True, is_in_strips
    )
    look = FirstLook.at(image)
    if look.survey is None:
        nothing = segment_tiles(image, options, look)
        return nothing._replace(bandwidth=CELL_SIDE) if options.has_background else nothing
    if options.algo == "objects":
        return find_objects_in_tiles(image, options, look.survey)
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
    header: Picture,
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


def _places(source: _Source, result: InTiles, window: Window) -> Places:
    tile, labels = source.labelled(result, window, RIM)
    return places_of(labels, window, tile.corner)


def _outline_part(source: _Source, result: InTiles, form: Form, window: Window) -> Part:
    tile, labels = source.labelled(result, window, 1)
    return part_of(form, source.raster.shape, labels, tile.corner, window)


def _then(
    make: Callable[[Window], Array], finish: Callable[[Array], _Result], window: Window
) -> _Result:
    return finish(make(window))
