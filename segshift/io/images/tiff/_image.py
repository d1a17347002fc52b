"""Reading a page of a TIFF, whole or in windows, with its mask and georeferencing."""

from collections.abc import Iterator
from contextlib import suppress
from typing import BinaryIO

import numpy as np
from tifffile import EXTRASAMPLE, PHOTOMETRIC, TiffFile, TiffPage

from segshift._errors import InputError
from segshift._runtime._parallel import thread_count
from segshift.io._npy import ArrayHeader
from segshift.io.images._arrays import StoredArray, guessed_axes
from segshift.io.images._decoded import (
    MOST_IMPLIED_BANDS,
    NODATA_TAG,
    ORIENTATION_TAG,
    PROFILE_TAG,
    TURNED,
    Alpha,
    Axes,
    Picture,
    Reading,
    not_supported,
)
from segshift.io.images._photographs import read_photograph
from segshift.io.images.tiff._calibration import (
    SIGNED,
    calibrated,
    stated_axes,
    stated_line,
    stated_pixel_size,
)
from segshift.io.images.tiff._colours import (
    colours,
    foreign_feature,
    is_display_table,
    is_scanned_page,
    mixes_bands,
    palette_of,
)
from segshift.io.images.tiff._pages import Tiff, open_tiff
from segshift.io.maps._geotiff import georeferencing_of
from segshift.pixels._colour_spaces import unless_srgb
from segshift.pixels._windows import Window


class TiffImage:
    """One page. Making it reads no pixels, and after that it needs no `TiffFile`."""

    def __init__(self, tiff: Tiff, reading: Reading) -> None:
        pages, reading = tiff.pages, reading._replace(scene=None)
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
            georeferencing=georeferencing_of(tags),
            pixel_size=stated_pixel_size(tiff, self._page),
            notes=tiff.notes,
        ).as_page(number, len(pages), reading)
        if tags.photometric == PHOTOMETRIC.RGB and not reading.bands:
            self._about = self._about._replace(profile=unless_srgb(tags.tags.valueof(PROFILE_TAG)))
        self._settle_meaning(tiff)
        # Map coordinates refer to the pixels as they are stored.
        self._orientation = (
            1 if self._about.georeferencing else tags.tags.valueof(ORIENTATION_TAG, 1)
        )
        for plane in self._page.planes:
            plane.require_whole(tiff.file.filehandle.size)
        if self._foreign_feature is None:
            # tifffile fetches some tags only when they are first used.
            for plane in filter(None, [self._page.planes[0], self._page.mask]):
                _ = plane.tags.decode, plane.tags.jpegtables
            colours(np.zeros((1, 1, tags.samplesperpixel), tags.dtype), tags)

    def _settle_meaning(self, tiff: Tiff) -> None:
        """Decide whether the stored values are kept, and if so how they are shown."""
        tags, file, as_labels = self._tags, tiff.file, self._reading.as_labels
        palette, self._line = palette_of(tags), stated_line(tiff)
        if as_labels and self._line != SIGNED:
            self._line = None
        elif self._line is None and "cf" in tiff.description:
            self._about = self._about.noting("has a calibration curve. Its raw values are used.")
        if palette is None:
            self._is_kept = as_labels and not mixes_bands(tags)
            is_inverted = tags.photometric == PHOTOMETRIC.MINISWHITE and not is_scanned_page(tags)
            self._about = self._about._replace(is_inverted=is_inverted)
        elif (file.is_imagej or file.is_ome or file.is_lsm or file.is_stk) and (
            as_labels or is_display_table(palette)
        ):
            self._is_kept = True
            is_inverted = bool(palette[0].sum() > palette[-1].sum())
            self._about = self._about._replace(is_inverted=is_inverted)
        else:
            self._is_kept = as_labels
            self._about = self._about._replace(palette=palette if as_labels else None)

    @property
    def has_windows(self) -> bool:
        return self._foreign_feature is None and self._orientation == 1

    @property
    def is_turned(self) -> bool:
        return self._orientation in TURNED

    def whole(self, file: BinaryIO) -> Picture:
        height, width, bands = self.shape
        self._reading.require_size(width, height, bands)
        if self._foreign_feature is None:
            return self.read(file, Window.whole(self.shape)).upright(self._orientation)
        if len(self._page.planes) == 1:
            with suppress(InputError, OSError, ValueError, SyntaxError, EOFError):
                place = self._page.planes[0].directory
                as_stored = self._reading._replace(page=place + 1, bands=None)
                picture = self._described(self._chosen(read_photograph(file, as_stored)))
                return picture._replace(is_inverted=False)  # Pillow gives it as it is shown
        raise not_supported(self._foreign_feature)

    def read(self, file: BinaryIO, window: Window) -> Picture:
        """As it is stored, whatever its orientation."""
        tags, (planes, mask, *_) = self._tags, self._page
        parts = [plane.read(file, window, self._nodata) for plane in planes]
        samples = parts[0] if len(parts) == 1 else np.concatenate(parts, axis=2)
        is_mixed = mixes_bands(tags) and len(planes) == 1 and not self._is_kept
        reading = self._reading._replace(bands=None) if is_mixed else self._reading
        samples = samples if is_mixed else calibrated(samples, self._line)
        picture = reading.picture(samples, _alpha(tags), self._nodata)
        if is_mixed or not (self._is_kept or mixes_bands(tags)):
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
        about = self._about.noting(*picture.notes)
        return about._replace(pixels=picture.pixels, mask=picture.mask, opacity=picture.opacity)


def read_tiff(file: BinaryIO, reading: Reading) -> Picture:
    with open_tiff(file, reading) as tiff:
        if (rows := _rows_as_pages(tiff.file, reading)) is None:
            return TiffImage(tiff, reading).whole(file)
        height, width, bands = rows.shape
        reading.require_size(width, height, bands)
        return reading.picture(tiff.file.asarray(maxworkers=thread_count())).noting(*rows.notes)


def read_tiff_pages(file: BinaryIO, reading: Reading) -> Iterator[Picture]:
    with open_tiff(file, reading) as tiff:
        if _rows_as_pages(tiff.file, reading._replace(page=1)) is not None:
            yield read_tiff(file, reading._replace(page=1))
            return
        for number in range(1, len(tiff.pages) + 1):
            yield TiffImage(tiff, reading._replace(page=number)).whole(file)


def read_tiff_axes(file: BinaryIO, reading: Reading) -> Axes:
    with open_tiff(file, reading) as tiff:
        is_one = _rows_as_pages(tiff.file, reading._replace(page=1)) is not None
        return Axes() if is_one else stated_axes(tiff)


def read_tiff_layout(file: BinaryIO) -> tuple[Axes, tuple[int, ...], int]:
    """Return the axes, the first page's upright size, and how many pages its bands may really be.

    tifffile stores any stack of three or four pages as the planes of one colour image.
    """
    with open_tiff(file, reading := Reading(page=1)) as tiff:
        if (rows := _rows_as_pages(tiff.file, reading)) is not None:
            return Axes(), rows.shape[:2], 1
        image = TiffImage(tiff, reading)
        height, width, bands = image.shape
        is_stack = tiff.file.is_shaped and tiff.file.series[0].axes == "SYX"
        size = (width, height) if image.is_turned else (height, width)
        return stated_axes(tiff), size, bands if is_stack else 1


def open_tiff_windows(file: BinaryIO, reading: Reading) -> TiffImage | StoredArray | None:
    """None for one that can only be read whole."""
    with open_tiff(file, reading) as tiff:
        if (rows := _rows_as_pages(tiff.file, reading)) is not None:
            return rows if rows.header.offset else None
        image = TiffImage(tiff, reading)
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
