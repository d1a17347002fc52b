"""Read a page of a TIFF, whole or in windows, with its colours, mask and georeferencing."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import BinaryIO

import numpy as np
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC, TIFF, TiffFile, TiffPage

from segshift._errors import InputError
from segshift._runtime._parallel import thread_count
from segshift._types import Array
from segshift.io._calibration import (
    SIGNED_CALIBRATION,
    calibrated,
    stated_axes,
    stated_band_names,
    stated_calibration,
    stated_pixel_size,
)
from segshift.io._decoding import (
    MOST_IMPLIED_BANDS,
    NODATA_TAG,
    ORIENTATION_TAG,
    PROFILE_TAG,
    TRANSPOSED,
    Alpha,
    Axes,
    ReadOptions,
    as_page,
    not_supported,
    to_eight_bits,
    turned_upright,
    with_notes,
    within,
)
from segshift.io._georeference import georeferencing_of
from segshift.io._npy import ArrayHeader, StoredArray, guessed_axes
from segshift.io._photographs import read_photograph
from segshift.io._tiff_pages import Tiff, open_tiff
from segshift.pixels._colour_spaces import unless_srgb
from segshift.pixels._image import ImageData
from segshift.pixels._windows import Window

_LUMA_TAG, _BLACK_AND_WHITE_TAG = 529, 532
_FAX_CODES = 2, 3, 4  # CCITT's compressions, whose names differ among tifffile's versions
_MOST_LUT_TURNS = 0.1  # of a display LUT's entries, at which a channel may change direction
_USUAL_LUMA = 299, 1000, 587, 1000, 114, 1000
_MIXED_MODELS = PHOTOMETRIC.PALETTE, PHOTOMETRIC.SEPARATED, PHOTOMETRIC.YCBCR
_OWN_MODELS = PHOTOMETRIC.MINISBLACK, PHOTOMETRIC.MINISWHITE, PHOTOMETRIC.RGB, *_MIXED_MODELS


class TiffImage:
    """A TIFF image is one page. Making it reads no pixels; after that it needs no `TiffFile`."""

    def __init__(self, tiff: Tiff, reading: ReadOptions) -> None:
        pages, reading = tiff.pages, reading._replace(scene=None)
        hint = " Its channels are `bands`." * (len(pages[0].planes) > 1)
        number = reading.page_among(len(pages), hint=hint)
        self._page, self._reading = pages[number - 1], reading
        self._tags = tags = self._page.planes[0].tags
        bands = tags.samplesperpixel * len(self._page.planes)
        self.shape = tags.imagelength, tags.imagewidth, bands
        self.block_size = self._page.planes[0].block_size
        self._unsupported, self._nodata = _unsupported_feature(tags), _nodata(tags)
        self._metadata = as_page(
            ImageData(
                np.empty(0),
                georeferencing=georeferencing_of(tags),
                pixel_size=stated_pixel_size(tiff, self._page),
                notes=tiff.notes,
                band_names=stated_band_names(tiff, self._page),
            ),
            number,
            len(pages),
            reading,
        )
        if tags.photometric == PHOTOMETRIC.RGB and not reading.bands:
            self._metadata = replace(
                self._metadata, profile=unless_srgb(tags.tags.valueof(PROFILE_TAG))
            )
        self._settle_meaning(tiff)
        # Map coordinates refer to the pixels as they are stored.
        self._orientation = (
            1 if self._metadata.georeferencing else tags.tags.valueof(ORIENTATION_TAG, 1)
        )
        for plane in self._page.planes:
            plane.require_whole(tiff.file.filehandle.size)
        if self._unsupported is None:
            # tifffile fetches some tags only when they are first used.
            for plane in filter(None, [self._page.planes[0], self._page.mask]):
                _ = plane.tags.decode, plane.tags.jpegtables
            _colours(np.zeros((1, 1, tags.samplesperpixel), tags.dtype), tags)

    def _settle_meaning(self, tiff: Tiff) -> None:
        """Decide whether the stored values are kept, and if so how they are shown."""
        tags, file, as_labels = self._tags, tiff.file, self._reading.as_labels
        palette, self._calibration = _palette_of(tags), stated_calibration(tiff)
        if as_labels and self._calibration != SIGNED_CALIBRATION:
            self._calibration = None
        elif self._calibration is None and "cf" in tiff.description:
            self._metadata = with_notes(
                self._metadata, "has a calibration curve. Its raw values are used."
            )
        if palette is None:
            self._is_kept = as_labels and not _mixes_bands(tags)
            is_inverted = tags.photometric == PHOTOMETRIC.MINISWHITE and not _is_scanned_page(tags)
            self._metadata = replace(self._metadata, inverted=is_inverted)
        elif (file.is_imagej or file.is_ome or file.is_lsm or file.is_stk) and (
            as_labels or _is_display_lut(palette)
        ):
            self._is_kept = True
            is_inverted = bool(palette[0].sum() > palette[-1].sum())
            self._metadata = replace(self._metadata, inverted=is_inverted)
        else:
            self._is_kept = as_labels
            self._metadata = replace(self._metadata, palette=palette if as_labels else None)

    @property
    def has_windows(self) -> bool:
        return self._unsupported is None and self._orientation == 1

    @property
    def is_turned(self) -> bool:
        return self._orientation in TRANSPOSED

    def whole(self, file: BinaryIO) -> ImageData:
        height, width, bands = self.shape
        self._reading.require_size(width, height, bands)
        if self._unsupported is None:
            return turned_upright(self.read(file, Window.whole(self.shape)), self._orientation)
        if len(self._page.planes) == 1:
            with suppress(InputError, OSError, ValueError, SyntaxError, EOFError):
                directory = self._page.planes[0].directory
                as_stored = self._reading._replace(page=directory + 1, bands=None)
                image = self._with_metadata(self._chosen_bands(read_photograph(file, as_stored)))
                return replace(image, inverted=False)  # Pillow gives it as it is shown
        raise not_supported(self._unsupported)

    def read(self, file: BinaryIO, window: Window) -> ImageData:
        """Return a window of the page as it is stored, whatever its orientation."""
        tags, (planes, mask, *_) = self._tags, self._page
        parts = [plane.read(file, window, self._nodata) for plane in planes]
        samples = parts[0] if len(parts) == 1 else np.concatenate(parts, axis=2)
        is_mixed = _mixes_bands(tags) and len(planes) == 1 and not self._is_kept
        reading = self._reading._replace(bands=None) if is_mixed else self._reading
        samples = samples if is_mixed else calibrated(samples, self._calibration)
        image = reading.to_image(samples, _alpha(tags), self._nodata)
        if is_mixed or not (self._is_kept or _mixes_bands(tags)):
            image = replace(image, pixels=_colours(image.pixels, tags))
        if mask is not None:
            image = within(image, mask.read(file, window)[..., 0] > 0)
        return self._with_metadata(self._chosen_bands(image) if is_mixed else image)

    def _chosen_bands(self, image: ImageData) -> ImageData:
        """Return the image with only the chosen bands, once its colours have been worked out."""
        return replace(
            image, pixels=ReadOptions(bands=self._reading.bands).to_image(image.pixels).pixels
        )

    def _with_metadata(self, image: ImageData) -> ImageData:
        metadata = with_notes(self._metadata, *image.notes)
        return replace(metadata, pixels=image.pixels, mask=image.mask, opacity=image.opacity)


def read_tiff(file: BinaryIO, reading: ReadOptions) -> ImageData:
    with open_tiff(file, reading) as tiff:
        if (rows := _rows_as_pages(tiff.file, reading)) is None:
            return TiffImage(tiff, reading).whole(file)
        height, width, bands = rows.shape
        reading.require_size(width, height, bands)
        return with_notes(
            reading.to_image(tiff.file.asarray(maxworkers=thread_count())), *rows.notes
        )


def read_tiff_pages(file: BinaryIO, reading: ReadOptions) -> Iterator[ImageData]:
    with open_tiff(file, reading) as tiff:
        if _rows_as_pages(tiff.file, reading._replace(page=1)) is not None:
            yield read_tiff(file, reading._replace(page=1))
            return
        for number in range(1, len(tiff.pages) + 1):
            yield TiffImage(tiff, reading._replace(page=number)).whole(file)


def read_tiff_axes(file: BinaryIO, reading: ReadOptions) -> Axes:
    with open_tiff(file, reading) as tiff:
        is_one = _rows_as_pages(tiff.file, reading._replace(page=1)) is not None
        return Axes() if is_one else stated_axes(tiff)


def read_tiff_layout(file: BinaryIO) -> tuple[Axes, tuple[int, ...], int]:
    """Return the axes, the first page's upright size, and how many pages its bands may really be.

    tifffile stores any stack of three or four pages as the planes of one colour image.
    """
    with open_tiff(file, reading := ReadOptions(page=1)) as tiff:
        if (rows := _rows_as_pages(tiff.file, reading)) is not None:
            return Axes(), rows.shape[:2], 1
        image = TiffImage(tiff, reading)
        height, width, bands = image.shape
        is_stack = tiff.file.is_shaped and tiff.file.series[0].axes == "SYX"
        size = (width, height) if image.is_turned else (height, width)
        return stated_axes(tiff), size, bands if is_stack else 1


def open_tiff_windows(file: BinaryIO, reading: ReadOptions) -> TiffImage | StoredArray | None:
    """Return a page that can be read in windows, or None if it can only be read whole."""
    with open_tiff(file, reading) as tiff:
        if (rows := _rows_as_pages(tiff.file, reading)) is not None:
            return rows if rows.header.offset else None
        image = TiffImage(tiff, reading)
        return image if image.has_windows else None


def _rows_as_pages(tiff: TiffFile, reading: ReadOptions) -> StoredArray | None:
    """Return a (height, width, bands) array if tifffile stored it with a page for each row.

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


def _unsupported_feature(tags: TiffPage) -> str | None:
    """Return the name of what keeps us from decoding a page ourselves, if anything does."""
    if tags.dtype is None or tags.dtype.kind not in "buif":
        is_complex = tags.dtype is not None
        return "complex numbers" if is_complex else f"samples of {tags.bitspersample} bits"
    if tags.photometric not in _OWN_MODELS:
        return f"the colour model {getattr(tags.photometric, 'name', tags.photometric)}"
    if tags.compression not in TIFF.DECOMPRESSORS:
        return f"the compression {getattr(tags.compression, 'name', tags.compression)}"
    if tags.photometric == PHOTOMETRIC.YCBCR and not _is_converted_by_decoder(tags):
        if tags.compression == COMPRESSION.OJPEG:
            return "old-style JPEG"
        if tags.subsampling != (1, 1) or tags.samplesperpixel < 3:
            return "subsampled YCbCr"
    return None


def _mixes_bands(tags: TiffPage) -> bool:
    """Tell whether the stored bands differ from the colours', as with a palette, CMYK or YCbCr."""
    return tags.photometric in _MIXED_MODELS and not _is_converted_by_decoder(tags)


def _palette_of(tags: TiffPage) -> Array | None:
    """Return a page's (entries, 4) 8-bit RGBA colours, if its values are indices."""
    if tags.photometric != PHOTOMETRIC.PALETTE or tags.colormap is None or tags.samplesperpixel > 1:
        return None
    rgb = tags.colormap.T >> (8 if tags.colormap.max() > 255 else 0)
    return np.column_stack([rgb, np.full(len(rgb), 255)]).astype(np.uint8)


def _is_display_lut(palette: Array) -> bool:
    """Tell a look-up table (LUT) that tints intensities from a quantised photograph's palette."""
    used = palette[: np.flatnonzero(palette[:, :3].any(axis=1)).max(initial=0) + 2, :3]
    steps = np.sign(np.diff(used.astype(int), axis=0)).T
    turns = [np.count_nonzero(np.diff(one[one != 0])) for one in steps]
    return bool(np.mean(turns) < _MOST_LUT_TURNS * len(used))


def _is_scanned_page(tags: TiffPage) -> bool:
    """Tell whether a page is a fax, whose bits say where the ink is and measure nothing."""
    return tags.photometric == PHOTOMETRIC.MINISWHITE and tags.compression in _FAX_CODES


def _colours(samples: Array, tags: TiffPage) -> Array:
    """Return the light that palettes, inks and YCbCr stand for, and other values as they are."""
    model, is_float = tags.photometric, samples.dtype.kind == "f"
    if (palette := _palette_of(tags)) is not None:
        return palette[:, :3].take(samples[..., 0], axis=0)
    if _is_scanned_page(tags) and samples.dtype == bool:
        return ~samples
    bits = 8 if isinstance(tags.bitspersample, tuple) else tags.bitspersample  # tifffile scales 565
    samples = to_eight_bits(samples, bits)
    white = 1 if is_float else 2 ** max(bits, 8) - 1
    if model == PHOTOMETRIC.SEPARATED and samples.shape[2] >= 4:
        light = (white - samples[..., :3]) * ((white - samples[..., 3:4]) / np.float32(white))
    elif model == PHOTOMETRIC.YCBCR and _mixes_bands(tags):
        light = _from_ycbcr(samples[..., :3], tags, white)
    else:
        return samples
    return np.asarray(light if is_float else light.round().clip(0, white), samples.dtype)


def _is_converted_by_decoder(tags: TiffPage) -> bool:
    is_jpeg = tags.compression == COMPRESSION.JPEG and tags.planarconfig == 1
    return is_jpeg and tags.photometric == PHOTOMETRIC.YCBCR


def _from_ycbcr(samples: Array, tags: TiffPage, white: int) -> Array:
    """Return the RGB values of YCbCr samples, by section 21 of TIFF 6.0."""
    red, green, blue = _fractions(tags.tags.valueof(_LUMA_TAG, _USUAL_LUMA))
    middle = (white + 1) / 2
    usual = 0, 1, white, 1, middle, 1, white, 1, middle, 1, white, 1
    zero, full = _fractions(tags.tags.valueof(_BLACK_AND_WHITE_TAG, usual)).reshape(3, 2).T
    scaled = (samples - zero) * (np.array([white, middle - 1, middle - 1]) / (full - zero))
    to_red, to_blue = 2 - 2 * red, 2 - 2 * blue
    matrix = [[1, 0, to_red], [1, -to_blue * blue / green, -to_red * red / green], [1, to_blue, 0]]
    return np.asarray(scaled @ np.transpose(matrix))


def _fractions(terms: tuple[float, ...]) -> Array:
    return np.asarray(np.divide(terms[::2], terms[1::2]))
