"""Reading TIFF: its pages, bands, colour models, masks and georeferencing."""

import logging
from typing import Any, BinaryIO

import numpy as np
from tifffile import COMPRESSION, DATATYPE, EXTRASAMPLE, PHOTOMETRIC, TiffFile, TiffPage

from segshift._errors import InputError
from segshift._threads import thread_count
from segshift._types import Array, Mask
from segshift.io._decoded import (
    MOST_IMPLIED_BANDS,
    NODATA_TAG,
    ORIENTATION_TAG,
    Picture,
    Reading,
    Tags,
)
from segshift.io._photographs import read_photograph

logging.getLogger("tifffile").addHandler(logging.NullHandler())  # it reports tags that are not used

# Scale, tie points, transformation, the three with the coordinate system, and RPC coefficients.
_GEO_TAGS = 33550, 33922, 34264, 34735, 34736, 34737, 50844
_OWN_MODELS = (
    PHOTOMETRIC.MINISBLACK,
    PHOTOMETRIC.MINISWHITE,
    PHOTOMETRIC.RGB,
    PHOTOMETRIC.PALETTE,
    PHOTOMETRIC.SEPARATED,
)


class TiffImage:
    """One image in an open file. Making it reads no pixels."""

    def __init__(self, tiff: TiffFile, reading: Reading) -> None:
        every: list[Any] = list(tiff.pages)
        if not every:
            raise ValueError("it has no readable page")
        places = [n for n, one in enumerate(every) if not (one.is_reduced or one.is_mask)]
        if tiff.is_dng or (not places and every[0].subifds):
            raise InputError("It is a camera's raw file. Develop it into a TIFF or JPEG first.")
        places = places or [0]
        self.pages, self.number = len(places), reading.page_among(len(places))
        self.place = places[self.number - 1]  # among previews and masks too
        self.page: TiffPage = every[self.place]
        self.shape = self.page.imagelength, self.page.imagewidth, self.page.samplesperpixel
        # GDAL stores a mask behind its image, before or after the previews.
        behind = every[self.place + 1 : [*places, len(every)][self.number]]
        masks = (one for one in behind if one.is_mask and one.shape == self.shape[:2])
        self.mask_page: TiffPage | None = next(masks, None)
        self.georeferencing = _georeferencing(self.page)
        # Map coordinates refer to the pixels as they are stored.
        tags = self.page.tags
        self.orientation = 1 if self.georeferencing else tags.valueof(ORIENTATION_TAG, 1)
        _require_whole(self.page)

    @property
    def has_own_model(self) -> bool:
        """Whether `interpret` knows its colours. tifffile turns a JPEG's into RGB."""
        is_jpeg = self.page.compression == COMPRESSION.JPEG and self.page.planarconfig == 1
        model = self.page.photometric
        return model in _OWN_MODELS or (model == PHOTOMETRIC.YCBCR and is_jpeg)

    def interpret(self, samples: Array) -> Picture:
        """The colours that (height, width, samples) stored values stand for, and their mask."""
        page = self.page
        picture = Picture(samples, None, self.number, self.pages, self.georeferencing)
        first_extra = samples.shape[2] - len(page.extrasamples)
        for band, kind in enumerate(page.extrasamples, first_extra):
            if kind != EXTRASAMPLE.UNSPECIFIED and band > 0:
                picture, samples = (
                    picture.within(samples[..., band] > 0),
                    np.delete(samples, band, 2),
                )
                break
        if (nodata := page.tags.valueof(NODATA_TAG)) is not None:
            picture = picture.within(_has_data(samples, nodata))
        return picture._replace(pixels=_colours(samples, page))


def read_tiff(file: BinaryIO, reading: Reading) -> Picture:
    with TiffFile(file, name="image") as tiff:
        if reading.page is None and (shape := rows_as_pages(tiff)):
            reading.require_size(shape[1], shape[0], shape[2])
            return Picture(tiff.asarray(maxworkers=thread_count()))
        image = TiffImage(tiff, reading)
        height, width, bands = image.shape
        reading.require_size(width, height, bands)
        if not image.has_own_model:
            picture = read_photograph(file, reading._replace(page=image.place + 1))
            return picture._replace(
                page=image.number, pages=image.pages, georeferencing=image.georeferencing
            )
        picture = image.interpret(_samples(image.page))
        if image.mask_page is not None:
            picture = picture.within(_samples(image.mask_page)[..., 0] > 0)
        return picture.upright(image.orientation)


def rows_as_pages(tiff: TiffFile) -> tuple[int, ...] | None:
    """The shape of a (height, width, bands) array that tifffile stored with a page for each row."""
    if not tiff.is_shaped or tiff.series[0].axes != "QYX":
        return None
    height, width, bands = shape = tiff.series[0].shape
    return shape if bands < min(height, width, MOST_IMPLIED_BANDS + 1) else None


def _samples(page: TiffPage) -> Array:
    return interleaved(page.asarray(squeeze=False, maxworkers=thread_count())[:, 0])


def interleaved(planes: Array) -> Array:
    """(planes, height, width, samples) as (height, width, all samples)."""
    count, height, width, samples = planes.shape
    return np.moveaxis(planes, 0, 2).reshape(height, width, count * samples)


def _require_whole(page: TiffPage) -> None:
    """Some decompressors make do with a part of their data."""
    ends = map(sum, zip(page.dataoffsets, page.databytecounts, strict=True))
    if page.is_contiguous:  # old writers overstate the byte counts
        ends = map(sum, [(page.dataoffsets[0], page.nbytes)])
    if len(page.dataoffsets) < np.prod(page.chunked) or max(ends) > page.parent.filehandle.size:
        raise ValueError("the file ends before its pixels do")


def _georeferencing(page: TiffPage) -> Tags:
    tags = (page.tags[code] for code in _GEO_TAGS if code in page.tags)
    # Text is copied as bytes, whatever its encoding; numbers as values, whatever their byte order.
    return tuple(
        tag.astuple()
        if tag.dtype == DATATYPE.ASCII
        else (tag.code, tag.dtype, tag.count, tag.value, True)
        for tag in tags
    )


def _has_data(samples: Array, nodata: str) -> Mask:
    value = float(str(nodata).replace(",", "."))
    with np.errstate(over="ignore"):
        is_data = samples != value
    if abs(value) > 3.4e38:  # the end of the type's range, often written with too few digits
        is_data = np.abs(samples) < 3.4e38
    # Such values are also ordinary ones, as in pure red; others mean a gap in any band.
    is_ordinary = value == 0 or samples.itemsize == 1
    return np.asarray(is_data.any(axis=2) if is_ordinary else is_data.all(axis=2))


def _colours(samples: Array, page: TiffPage) -> Array:
    if page.photometric == PHOTOMETRIC.PALETTE and page.colormap is not None:
        palette = page.colormap.T >> (8 if page.colormap.max() > 255 else 0)
        return palette.astype(np.uint8).take(samples[..., 0], axis=0)
    white = 1 if samples.dtype.kind == "f" else 2**page.bitspersample - 1
    if page.photometric == PHOTOMETRIC.MINISWHITE and samples.dtype.kind in "bu":
        return ~samples if samples.dtype == bool else white - samples
    if page.photometric == PHOTOMETRIC.SEPARATED and samples.shape[2] >= 4:
        light = (white - samples[..., :3]) * ((white - samples[..., 3:4]) / np.float32(white))
        return np.asarray(light if samples.dtype.kind == "f" else light.round(), samples.dtype)
    return samples
