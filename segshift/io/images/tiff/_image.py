"""Reading a page of a TIFF, whole or in windows, with its mask and georeferencing."""

from collections.abc import Iterator
from contextlib import suppress
from typing import BinaryIO

import numpy as np
from tifffile import DATATYPE, EXTRASAMPLE, PHOTOMETRIC, TiffFile, TiffPage

from segshift._errors import InputError
from segshift._runtime._threads import thread_count
from segshift.io._npy import ArrayHeader
from segshift.io.images._arrays import StoredArray, guessed_axes
from segshift.io.images._decoded import (
    MOST_IMPLIED_BANDS,
    NODATA_TAG,
    ORIENTATION_TAG,
    PROFILE_TAG,
    Alpha,
    Picture,
    Reading,
    Tags,
    not_supported,
)
from segshift.io.images._photographs import read_photograph
from segshift.io.images.tiff._colours import colours, foreign_feature, mixes_bands
from segshift.io.images.tiff._pages import Page, missing_planes, open_tiff, pages_of
from segshift.io.images.tiff._pixel_size import stated_pixel_size
from segshift.pixels._profiles import unless_srgb
from segshift.pixels._windows import Window

# Scale, tie points, transformation, the three with the coordinate system, and RPC coefficients.
_GEO_TAGS = 33550, 33922, 34264, 34735, 34736, 34737, 50844


class TiffImage:
    """One page. Making it reads no pixels, and after that it needs no `TiffFile`."""

    def __init__(self, tiff: TiffFile, pages: list[Page], reading: Reading) -> None:
        hint = " Its channels are `bands`." * (len(pages[0].planes) > 1)
        number = reading.page_among(len(pages), hint=hint)
        self._page, self._reading = pages[number - 1], reading
        self._tags = tags = self._page.planes[0].tags
        bands = tags.samplesperpixel * len(self._page.planes)
        self.shape = tags.imagelength, tags.imagewidth, bands
        self.block_size = self._page.planes[0].block_size
        self._foreign_feature, self._nodata = foreign_feature(tags), _nodata(tags)
        self._about = Picture(
            np.empty(0),
            georeferencing=_georeferencing(tags),
            pixel_size=stated_pixel_size(tiff, tags),
        ).as_page(number, len(pages), reading)
        if tags.photometric == PHOTOMETRIC.RGB and not reading.bands:
            self._about = self._about._replace(profile=unless_srgb(tags.tags.valueof(PROFILE_TAG)))
        if reading.page is None and (missing := missing_planes(tiff, pages)):
            self._about = self._about.noting(f"lacks {missing} of the planes that it declares.")
        # Map coordinates refer to the pixels as they are stored.
        self._orientation = (
            1 if self._about.georeferencing else tags.tags.valueof(ORIENTATION_TAG, 1)
        )
        for plane in self._page.planes:
            plane.require_whole(tiff.filehandle.size)
        if (
            self._foreign_feature is None
        ):  # tifffile fetches some tags only when they are first used
            for plane in filter(None, [self._page.planes[0], self._page.mask]):
                _ = plane.tags.decode, plane.tags.jpegtables
            colours(np.zeros((1, 1, tags.samplesperpixel), tags.dtype), tags)

    @property
    def has_windows(self) -> bool:
        return self._foreign_feature is None and self._orientation == 1

    def whole(self, file: BinaryIO) -> Picture:
        height, width, bands = self.shape
        self._reading.require_size(width, height, bands)
        if self._foreign_feature is None:
            return self.read(file, Window.whole(self.shape)).upright(self._orientation)
        if len(self._page.planes) == 1:
            with suppress(InputError, OSError, ValueError, SyntaxError, EOFError):
                place = self._page.planes[0].directory
                as_stored = self._reading._replace(page=place + 1, bands=None)
                return self._described(self._chosen(read_photograph(file, as_stored)))
        raise not_supported(self._foreign_feature)

    def read(self, file: BinaryIO, window: Window) -> Picture:
        """As it is stored, whatever its orientation."""
        tags, (planes, mask, _) = self._tags, self._page
        parts = [plane.read(file, window, self._nodata) for plane in planes]
        samples = parts[0] if len(parts) == 1 else np.concatenate(parts, axis=2)
        is_mixed = mixes_bands(tags) and len(planes) == 1
        reading = self._reading._replace(bands=None) if is_mixed else self._reading
        picture = reading.picture(samples, _alpha(tags), self._nodata)
        if is_mixed or not mixes_bands(tags):
            picture = picture._replace(pixels=colours(picture.pixels, tags))
        if mask is not None:
            picture = picture.within(mask.read(file, window)[..., 0] > 0)
        return self._described(self._chosen(picture) if is_mixed else picture)

    def _chosen(self, picture: Picture) -> Picture:
        """For colours that had to be worked out first."""
        return picture._replace(
            pixels=Reading(bands=self._reading.bands).picture(picture.pixels).pixels
        )

    def _described(self, picture: Picture) -> Picture:
        return self._about._replace(pixels=picture.pixels, mask=picture.mask).noting(*picture.notes)


def read_tiff(file: BinaryIO, reading: Reading) -> Picture:
    with open_tiff(file) as tiff:
        pages = pages_of(tiff)
        if (rows := _rows_as_pages(tiff, reading)) is None:
            return TiffImage(tiff, pages, reading).whole(file)
        height, width, bands = rows.shape
        reading.require_size(width, height, bands)
        return reading.picture(tiff.asarray(maxworkers=thread_count())).noting(*rows.notes)


def read_tiff_pages(file: BinaryIO, reading: Reading) -> Iterator[Picture]:
    with open_tiff(file) as tiff:
        if _rows_as_pages(tiff, reading._replace(page=1)) is not None:
            file.seek(0)
            yield read_tiff(file, reading._replace(page=1))
            return
        pages = pages_of(tiff)
        missing = missing_planes(tiff, pages)
        notes = [f"lacks {missing} of the planes that it declares."] if missing else []
        for number in range(1, len(pages) + 1):
            yield TiffImage(tiff, pages, reading._replace(page=number)).whole(file).noting(*notes)


def open_tiff_windows(file: BinaryIO, reading: Reading) -> TiffImage | StoredArray | None:
    """None for one that can only be read whole."""
    with open_tiff(file) as tiff:
        pages = pages_of(tiff)
        if (rows := _rows_as_pages(tiff, reading)) is not None:
            return rows if rows.header.offset else None
        image = TiffImage(tiff, pages, reading)
        return image if image.has_windows else None


def _rows_as_pages(tiff: TiffFile, reading: Reading) -> StoredArray | None:
    """A (height, width, bands) array that tifffile stored with a page for each row.

    Its offset is 0 if the values do not lie side by side.
    """
    if not tiff.is_shaped or (series := tiff.series[0]).ndim != 3 or series.keyframe.ndim != 2:
        return None
    height, width, bands = series.shape
    is_likely = reading.page is None and bands < min(height, width, MOST_IMPLIED_BANDS + 1)
    if not (series.axes.startswith("YX") or (series.axes == "QYX" and is_likely)):
        return None
    reading.page_among(1)
    stored = series.dtype.newbyteorder(">" if tiff.byteorder == ">" else "<")
    header = ArrayHeader(series.shape, False, stored, series.dataoffset or 0)
    notes = (guessed_axes(series.shape),) if series.axes == "QYX" else ()
    return StoredArray(header, reading, notes=notes)


def _alpha(tags: TiffPage) -> Alpha | None:
    for band, kind in enumerate(tags.extrasamples, tags.samplesperpixel - len(tags.extrasamples)):
        if kind != EXTRASAMPLE.UNSPECIFIED and band > 0:
            return Alpha(band, kind == EXTRASAMPLE.ASSOCALPHA)
    return None


def _nodata(tags: TiffPage) -> float | None:
    with suppress(ValueError):  # as for "None", when there is no such tag
        return float(str(tags.tags.valueof(NODATA_TAG)).replace(",", "."))
    return None


def _georeferencing(page: TiffPage) -> Tags:
    tags = (page.tags[code] for code in _GEO_TAGS if code in page.tags)
    # Text is copied as bytes, whatever its encoding; numbers as values, whatever their byte order.
    return tuple(
        tag.astuple()
        if tag.dtype == DATATYPE.ASCII
        else (tag.code, tag.dtype, tag.count, tag.value, True)
        for tag in tags
    )
