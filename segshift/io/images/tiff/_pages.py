"""How a TIFF's planes make up its pages: channels are bands, and time and depth are pages."""

import math
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import PurePath
from typing import Any, BinaryIO, NamedTuple
from xml.etree.ElementTree import Element

import numpy as np
from tifffile import TiffFile, TiffPageSeries

from segshift._errors import InputError
from segshift.io.images._decoded import Reading
from segshift.io.images.tiff._ome import Ome, own_part
from segshift.io.images.tiff._planes import Plane


class Page(NamedTuple):
    planes: list[Plane]  # one for each channel
    mask: Plane | None = None
    scene: int = 0  # or stage position. All three count from 0
    time: int | None = None  # None if the file names no such axis
    depth: int | None = None
    ome: Element | None = None  # the `Pixels` that describe its scene


class Tiff(NamedTuple):
    """An open file, with the pages of the scene that was asked for, or of all."""

    file: TiffFile
    pages: list[Page]
    notes: tuple[str, ...]  # sentences that follow its name

    @property
    def description(self) -> dict[str, Any]:
        """The entries that ImageJ writes. tifffile stores the same ones where ImageJ cannot."""
        if self.file.is_imagej:
            return self.file.imagej_metadata or {}
        shaped = self.file.shaped_metadata if self.file.is_shaped else None
        return dict(shaped[0]) if shaped else {}

    @property
    def scenes(self) -> int:
        return len({page.scene for page in self.pages})


@contextmanager
def open_tiff(file: BinaryIO, reading: Reading) -> Iterator[Tiff]:
    """Open it by itself: the metadata of a microscope's file can name others."""
    tiff, ome = _parsed(file), None
    if tiff.is_ome:
        name = PurePath(str(getattr(file, "name", ""))).name
        if ome := own_part(tiff.ome_metadata or "", name, len(tiff.pages)):
            tiff.close()
            tiff = _parsed(file, ome.xml)
    with tiff:
        pages = _pages_of(tiff, ome)
        notes = tuple(_notes(tiff, pages, ome))
        scenes = sorted({page.scene for page in pages})
        reading.require_scene(len(scenes))
        if reading.scene is not None:
            pages = [page for page in pages if page.scene == scenes[reading.scene - 1]]
        yield Tiff(tiff, pages, notes)


def _parsed(file: BinaryIO, ome_xml: str | None = None) -> TiffFile:
    file.seek(0)
    return TiffFile(
        file, name="image", omexml=ome_xml, _multifile=False, is_mmstack=False, is_ndtiff=False
    )


def _pages_of(tiff: TiffFile, ome: Ome | None) -> list[Page]:
    directories: list[Any] = list(tiff.pages)
    if not directories:
        raise ValueError("it has no readable page")
    places = [n for n, one in enumerate(directories) if not (one.is_reduced or one.is_mask)]
    if tiff.is_dng or (not places and directories[0].subifds):
        raise InputError("It is a camera's raw file. Develop it into a TIFF or JPEG first.")
    names_axes = tiff.is_imagej or ome or tiff.is_shaped or tiff.is_lsm or tiff.is_stk
    if (names_axes or tiff.is_fluoview) and (declared := _declared_pages(tiff, ome)):
        return declared
    places = places or [0]
    ends = [*places[1:], len(directories)]
    spans = zip(places, ends, strict=True)
    pages = [page for span in spans for page in _plain_pages(directories, *span)]
    # The XML may still give the scale, though it does not say where its planes are.
    by_width = {one.get("SizeX"): one for one in reversed(ome.pixels if ome else [])}
    return [page._replace(ome=by_width.get(str(page.planes[0].tags.imagewidth))) for page in pages]


def _plain_pages(directories: list[Any], place: int, end: int) -> Iterator[Page]:
    image = _plane(directories[place], place)
    size = image.tags.imagelength, image.tags.imagewidth
    # GDAL stores a mask behind its image, before or after the previews.
    behind = (n for n in range(place + 1, end) if directories[n].is_mask)
    mask = next((_plane(directories[n], n) for n in behind if directories[n].shape == size), None)
    if (depth := image.tags.imagedepth) * size[0] > image.tags.parent.filehandle.size * 1000:
        raise ValueError("the file ends before its pixels do")
    return (Page([image._replace(depth=z)], mask) for z in range(depth))


def _plane(directory: Any, place: int) -> Plane:
    return Plane(directory.keyframe, directory.dataoffsets, directory.databytecounts, place)


def _declared_pages(tiff: TiffFile, ome: Ome | None) -> list[Page]:
    """Return none if the file declares nothing that its directories do not show."""
    every = [one for one in tiff.series if not (one.keyframe.is_reduced or one.keyframe.is_mask)]
    is_ome = ome is not None and all(one.kind == "ome" for one in every)
    if not (is_ome or any(one.is_truncated or {*"CTZ"} & {*one.axes} for one in every)):
        return []
    pages: list[Page] = []
    for series in every:
        outer = series.shape[: series.ndim - series.keyframe.ndim]
        axes = series.axes[: len(outer)]
        is_planar = series.keyframe.imagedepth == 1 and not {"X", "Y"} & set(axes)
        if series.shape[len(outer) :] != series.keyframe.shape or not is_planar:
            return []
        pixels = ome.pixels[int(series.name)] if ome and is_ome else None
        first_scene = pages[-1].scene + 1 if pages else 0
        for page in _series_pages(series, outer, axes):
            pages.append(page._replace(scene=first_scene + page.scene, ome=pixels))
    return pages


def _series_pages(series: TiffPageSeries, outer: tuple[int, ...], axes: str) -> list[Page]:
    """Those whose channels are all there: an acquisition may have been broken off."""
    found: dict[tuple[Any, ...], list[Plane]] = defaultdict(list)
    for number, plane in _planes_of(series, math.prod(outer)):
        place = list(zip(axes, map(int, np.unravel_index(number, outer)), strict=True))
        at = dict(place)
        scene = at.get("P", at.get("M", at.get("R", 0)))  # a position, a mosaic's tile or a region
        others = (index for axis, index in place if axis not in "CTZ")
        found[scene, at.get("T"), at.get("Z"), *others].append(plane)
    channels = max(map(len, found.values()), default=0)
    return [
        Page(found[key], None, *key[:3]) for key in sorted(found) if len(found[key]) == channels
    ]


def _planes_of(series: TiffPageSeries, count: int) -> Iterator[tuple[int, Plane]]:
    """Yield those that exist, each with its number."""
    if series.dataoffset is None:
        for number, one in zip(range(count), series, strict=False):
            if one is not None:
                yield number, _plane(one, int(np.ravel(one.index)[0]))
        return
    tags = series.keyframe  # they lie one after another, perhaps under this single directory
    start = int(np.ravel(tags.index)[0])
    for number in range(min(count, tags.parent.filehandle.size // tags.nbytes + 1)):
        offsets = [one + number * tags.nbytes for one in tags.dataoffsets]
        yield number, Plane(tags, offsets, tags.databytecounts, start + number)


def _notes(tiff: TiffFile, pages: list[Page], ome: Ome | None) -> Iterator[str]:
    if ome and ome.has_other_files:
        yield "is one of several files of a data set. Only its own planes are read."
    held = sum(len(page.planes) * page.planes[0].tags.samplesperpixel for page in pages)
    promised = (tiff.imagej_metadata or {}).get("images", 0)
    if not ome and isinstance(promised, int) and promised > held:
        yield f"lacks {promised - held} of the planes that it declares."
