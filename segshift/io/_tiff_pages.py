"""Group a TIFF's planes into pages, and read a window from only the strips or tiles it touches.

Channels are bands, and time and depth are pages. An OME-TIFF says which is which in its XML.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import product
from pathlib import PurePath
from threading import Lock
from typing import Any, BinaryIO, NamedTuple
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np
from tifffile import COMPRESSION, PHOTOMETRIC, TiffFile, TiffPage, TiffPageSeries

from segshift._errors import InputError
from segshift._runtime._parallel import in_parallel
from segshift._types import Array
from segshift.io._decoding import ReadOptions
from segshift.io._npy import ArrayHeader, read_values
from segshift.pixels._windows import Window

_MOST_PLANES = 1_000_000  # tifffile lists all that are declared, whether or not they exist


class _Ome(NamedTuple):
    xml: str  # with only this file's planes, and with each image named by its number from 0
    pixels: list[Element]  # of each image
    has_other_files: bool


def _own_ome(xml: str, file_name: str, directories: int) -> _Ome | None:
    """Return what a data set's XML says of one of its files, or None if it cannot be parsed."""
    try:
        root = ElementTree.fromstring(xml)
    except (ElementTree.ParseError, ValueError, LookupError):
        return None
    images = [
        (image, pixels) for image in named(root, "Image") for pixels in named(image, "Pixels")
    ]
    runs = [run for _, pixels in images for run in named(pixels, "TiffData")]
    own = _own_uuid(root, [uuid for run in runs for uuid in named(run, "UUID")], file_name)
    foreign = {run for run in runs if any(uuid.text != own for uuid in named(run, "UUID"))}
    room = directories + _MOST_PLANES
    for number, (image, pixels) in enumerate(images):
        image.set("Name", str(number))
        pixels[:] = [child for child in pixels if child not in foreign]
        declared = _declared_planes(pixels, directories)
        if declared > room:
            image.remove(pixels)
        elif list(named(pixels, "TiffData")):
            room -= int(declared)
    for run in runs:
        run[:] = []
    text = ElementTree.tostring(root, encoding="unicode")
    return _Ome(text, [pixels for _, pixels in images], bool(foreign))


def named(parent: Element, name: str) -> Iterator[Element]:
    """Yield the children with this name, in whichever version of the schema."""
    return (child for child in parent if child.tag.rpartition("}")[2] == name)


def _own_uuid(root: Element, uuids: list[Element], file_name: str) -> str | None:
    """Return this file's UUID, if any. Micro-Manager does not state it, and users rename files."""
    names = {uuid.text: uuid.get("FileName", "").casefold() for uuid in uuids}
    if root.get("UUID") in names:
        return root.get("UUID")
    if len(names) == 1:
        return next(iter(names))
    return next((text for text, name in names.items() if name == file_name.casefold()), None)


def _declared_planes(pixels: Element, directories: int) -> float:
    """Return how many planes an OME image declares, or infinity if its numbers make no sense."""
    with suppress(KeyError, ValueError):
        sizes = [int(pixels.attrib[f"Size{axis}"]) for axis in "ZCT"]
        runs = named(pixels, "TiffData")
        lengths = [int(run.get("PlaneCount", run.get("NumPlanes", 0))) for run in runs]
        if min(sizes) > 0 and max(lengths, default=0) <= directories + _MOST_PLANES:
            return math.prod(sizes)
    return math.inf


class Plane(NamedTuple):
    """A plane is one stored 2-D image. Several can share the tags of one directory (IFD)."""

    tags: TiffPage
    offsets: Sequence[int]  # of its strips or tiles; 0 for one that was never written
    lengths: Sequence[int]
    directory: int  # its index among the file's IFDs
    depth: int = 0  # within a directory that holds a volume

    @property
    def is_plain(self) -> bool:
        """Tell whether the plane's values lie in the file as they would in memory."""
        is_gapless = np.array_equal(np.diff(self.offsets), self.lengths[:-1])
        return bool(self.tags.is_final and self.offsets[0] and is_gapless)

    @property
    def block_size(self) -> tuple[int, int]:
        tags = self.tags
        if self.is_plain:
            return 1, tags.imagewidth
        return (
            (tags.tilelength, tags.tilewidth)
            if tags.is_tiled
            else (tags.rowsperstrip, tags.imagewidth)
        )

    def require_whole(self, file_size: int) -> None:
        """Raise ValueError if the file is cut short, which some decompressors would not notice."""
        if len(self.offsets) < np.prod(self.tags.chunked):
            raise ValueError("the file ends before its pixels do")
        ends = map(sum, zip(self.offsets, self.lengths, strict=True))
        # Old writers overstate the lengths.
        if (self.offsets[0] + self.tags.nbytes if self.is_plain else max(ends)) > file_size:
            raise ValueError("the file ends before its pixels do")

    def read(self, file: BinaryIO, window: Window, gap: float | None = None) -> Array:
        """Return a (height, width, samples) window. Unwritten blocks hold `gap`, or else 0."""
        parts = self._copy(file, window) if self.is_plain else self._decode(file, window, gap)
        values = parts[0] if len(parts) == 1 else np.concatenate(parts, axis=2)
        return values.astype(self.tags.dtype, copy=False)

    def _copy(self, file: BinaryIO, window: Window) -> list[Array]:
        separate, depths, height, width, samples = self.tags.shaped
        stored = np.dtype(self.tags.dtype).newbyteorder(
            ">" if self.tags.parent.byteorder == ">" else "<"
        )
        size = height * width * samples * stored.itemsize
        starts = (self.offsets[0] + (band * depths + self.depth) * size for band in range(separate))
        shape = height, width, samples
        return [read_values(file, ArrayHeader(shape, False, stored, one), window) for one in starts]

    def _decode(self, file: BinaryIO, window: Window, gap: float | None) -> list[Array]:
        tags, block_size, lock = self.tags, self.block_size, Lock()
        separate, depths, height, width, samples = tags.shaped
        values = np.empty((separate, *window.shape, samples), tags.dtype)
        filler = _as_stored(gap, values.dtype)
        layer, within_layer = divmod(self.depth, tags.tiledepth)
        sides = tags.tiledepth, *block_size
        counts = [-(-all // one) for all, one in zip((depths, height, width), sides, strict=True)]

        def fill(block: tuple[int, ...]) -> None:
            band, row, column = block
            index = ((band * counts[0] + layer) * counts[1] + row) * counts[2] + column
            area = Window(
                *(
                    slice(n * side, (n + 1) * side)
                    for n, side in zip(block[1:], block_size, strict=True)
                )
            )
            shared = window.overlap(area)
            if not (self.offsets[index] and self.lengths[index]):  # GDAL omits empty blocks
                values[band][shared.inside(window)] = filler
                return
            with lock:
                file.seek(self.offsets[index])
                data = file.read(self.lengths[index])
            decoded = _decode_block(tags, data, index)[within_layer]
            values[band][shared.inside(window)] = decoded[shared.inside(area)]

        touched = (
            range(span.start // side, -(-span.stop // side))
            for span, side in zip(window, block_size, strict=True)
        )
        in_parallel(fill, list(product(range(separate), *touched)))
        return list(values)


def _as_stored(value: float | None, dtype: np.dtype[np.generic]) -> Array:
    with np.errstate(all="ignore"):
        stored = np.array(value or 0.0).astype(dtype)
    return stored if dtype.kind == "f" or stored == value else np.zeros((), dtype)


def _decode_block(tags: TiffPage, data: bytes, index: int) -> Array:
    """Return a (depth, height, width, samples) block, decoded by tifffile unless it would err."""
    if tags.compression == COMPRESSION.LERC:
        return _lerc(tags, data)[None]
    is_bands = tags.photometric == PHOTOMETRIC.MINISBLACK or tags.extrasamples
    if tags.compression == COMPRESSION.JPEG and (
        tags.planarconfig == 2 or (is_bands and b"JFIF" not in data[:16])
    ):
        import imagecodecs

        # The same space on both sides turns off libjpeg's guess that the bands are YCbCr.
        space = {1: "GRAYSCALE", 3: "RGB", 4: "CMYK"}.get(tags.shaped[4])
        values = imagecodecs.jpeg8_decode(
            data, tables=tags.jpegtables, colorspace=space, outcolorspace=space
        )
        return np.atleast_3d(values)[None]
    return np.asarray(
        tags.decode(data, index, jpegtables=tags.jpegtables, jpegheader=tags.jpegheader)[0]
    )


def _lerc(tags: TiffPage, data: bytes) -> Array:
    """Return a LERC block's values. libtiff keeps NaN, and all-or-nothing alpha, in LERC's mask."""
    import imagecodecs

    values, is_valid = imagecodecs.lerc_decode(data, masks=True)
    if is_valid is not None and is_valid.ndim == 3:  # each band has its own, and comes by itself
        values, is_valid = np.moveaxis(values, 0, 2), np.moveaxis(is_valid, 0, 2)
    values = np.atleast_3d(values)
    is_valid = np.ones_like(values[..., :1], bool) if is_valid is None else np.atleast_3d(is_valid)
    if values.dtype.kind == "f":
        return np.where(is_valid, values, np.nan)
    if values.shape[2] < tags.shaped[4]:
        return np.dstack([values, is_valid * np.uint8(255)])
    return values


class Page(NamedTuple):
    planes: list[Plane]  # one for each channel
    mask: Plane | None = None
    scene: int = 0  # or stage position. All three count from 0
    time: int | None = None  # None if the file names no such axis
    depth: int | None = None
    ome: Element | None = None  # the `Pixels` that describe its scene


class Tiff(NamedTuple):
    """An open TIFF holds the pages of the scene that was asked for, or of all its scenes."""

    file: TiffFile
    pages: list[Page]
    notes: tuple[str, ...]  # sentences that follow its name

    @property
    def description(self) -> dict[str, Any]:
        """Return the entries that ImageJ writes, or that tifffile stores where ImageJ cannot."""
        if self.file.is_imagej:
            return self.file.imagej_metadata or {}
        shaped = self.file.shaped_metadata if self.file.is_shaped else None
        return dict(shaped[0]) if shaped else {}

    @property
    def scenes(self) -> int:
        return len({page.scene for page in self.pages})


@contextmanager
def open_tiff(file: BinaryIO, reading: ReadOptions) -> Iterator[Tiff]:
    """Yield a TIFF, opened by itself: a microscope's metadata can name other files."""
    tiff, ome = _parsed(file), None
    if tiff.is_ome:
        name = PurePath(str(getattr(file, "name", ""))).name
        if ome := _own_ome(tiff.ome_metadata or "", name, len(tiff.pages)):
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


def _pages_of(tiff: TiffFile, ome: _Ome | None) -> list[Page]:
    directories: list[Any] = list(tiff.pages)
    if not directories:
        raise ValueError("it has no readable page")
    indices = [n for n, one in enumerate(directories) if not (one.is_reduced or one.is_mask)]
    if tiff.is_dng or (not indices and directories[0].subifds):
        raise InputError("It is a camera's raw file. Develop it into a TIFF or JPEG first.")
    names_axes = tiff.is_imagej or ome or tiff.is_shaped or tiff.is_lsm or tiff.is_stk
    if (names_axes or tiff.is_fluoview) and (declared := _declared_pages(tiff, ome)):
        return declared
    indices = indices or [0]
    ends = [*indices[1:], len(directories)]
    spans = zip(indices, ends, strict=True)
    pages = [page for span in spans for page in _plain_pages(directories, *span)]
    # The XML may still give the scale, though it does not say where its planes are.
    by_width = {one.get("SizeX"): one for one in reversed(ome.pixels if ome else [])}
    return [page._replace(ome=by_width.get(str(page.planes[0].tags.imagewidth))) for page in pages]


def _plain_pages(directories: list[Any], index: int, end: int) -> Iterator[Page]:
    image = _plane(directories[index], index)
    size = image.tags.imagelength, image.tags.imagewidth
    # GDAL stores a mask behind its image, before or after the previews.
    behind = (n for n in range(index + 1, end) if directories[n].is_mask)
    mask = next((_plane(directories[n], n) for n in behind if directories[n].shape == size), None)
    if (depth := image.tags.imagedepth) * size[0] > image.tags.parent.filehandle.size * 1000:
        raise ValueError("the file ends before its pixels do")
    return (Page([image._replace(depth=z)], mask) for z in range(depth))


def _plane(directory: Any, index: int) -> Plane:
    return Plane(directory.keyframe, directory.dataoffsets, directory.databytecounts, index)


def _declared_pages(tiff: TiffFile, ome: _Ome | None) -> list[Page]:
    """Return the pages that the metadata declares; none if it adds nothing to the directories."""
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
    """Return the pages whose channels are all there: an acquisition may have been broken off."""
    found: dict[tuple[Any, ...], list[Plane]] = defaultdict(list)
    for number, plane in _planes_of(series, math.prod(outer)):
        position = list(zip(axes, map(int, np.unravel_index(number, outer)), strict=True))
        at = dict(position)
        scene = at.get("P", at.get("M", at.get("R", 0)))  # a position, a mosaic's tile or a region
        others = (index for axis, index in position if axis not in "CTZ")
        found[scene, at.get("T"), at.get("Z"), *others].append(plane)
    channels = max(map(len, found.values()), default=0)
    return [
        Page(found[key], None, *key[:3]) for key in sorted(found) if len(found[key]) == channels
    ]


def _planes_of(series: TiffPageSeries, count: int) -> Iterator[tuple[int, Plane]]:
    """Yield the number and plane of each of a series' planes that exists."""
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


def _notes(tiff: TiffFile, pages: list[Page], ome: _Ome | None) -> Iterator[str]:
    if ome and ome.has_other_files:
        yield "is one of several files of a data set. Only its own planes are read."
    held = sum(len(page.planes) * page.planes[0].tags.samplesperpixel for page in pages)
    promised = (tiff.imagej_metadata or {}).get("images", 0)
    if not ome and isinstance(promised, int) and promised > held:
        yield f"lacks {promised - held} of the planes that it declares."
