"""The colours that a TIFF's stored values stand for, and the tables that only display them."""

import numpy as np
from tifffile import COMPRESSION, PHOTOMETRIC, TIFF, TiffPage

from segshift._types import Array
from segshift.io.images._decoded import to_eight_bits

_LUMA_TAG, _BLACK_AND_WHITE_TAG = 529, 532
_FAX_CODES = 2, 3, 4  # CCITT's compressions, whose names differ among tifffile's versions
_RARELY = 0.1  # of a display table's entries: at fewer, a channel turns from rising to falling
_USUAL_LUMA = 299, 1000, 587, 1000, 114, 1000
_MIXED_MODELS = PHOTOMETRIC.PALETTE, PHOTOMETRIC.SEPARATED, PHOTOMETRIC.YCBCR
_OWN_MODELS = PHOTOMETRIC.MINISBLACK, PHOTOMETRIC.MINISWHITE, PHOTOMETRIC.RGB, *_MIXED_MODELS


def foreign_feature(tags: TiffPage) -> str | None:
    """What keeps us from decoding a page ourselves, if anything does."""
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


def mixes_bands(tags: TiffPage) -> bool:
    """Whether the stored bands differ from those of the colours."""
    return tags.photometric in _MIXED_MODELS and not _is_converted_by_decoder(tags)


def palette_of(tags: TiffPage) -> Array | None:
    """Return its (entries, 4) 8-bit RGBA colours, if its values are indices."""
    if tags.photometric != PHOTOMETRIC.PALETTE or tags.colormap is None or tags.samplesperpixel > 1:
        return None
    rgb = tags.colormap.T >> (8 if tags.colormap.max() > 255 else 0)
    return np.column_stack([rgb, np.full(len(rgb), 255)]).astype(np.uint8)


def is_display_table(palette: Array) -> bool:
    """Tell a ramp, which tints intensities, from the colours to which a photograph was reduced."""
    used = palette[: np.flatnonzero(palette[:, :3].any(axis=1)).max(initial=0) + 2, :3]
    steps = np.sign(np.diff(used.astype(int), axis=0)).T
    turns = [np.count_nonzero(np.diff(one[one != 0])) for one in steps]
    return bool(np.mean(turns) < _RARELY * len(used))


def is_scanned_page(tags: TiffPage) -> bool:
    """Its bits say where the ink is, and measure nothing."""
    return tags.photometric == PHOTOMETRIC.MINISWHITE and tags.compression in _FAX_CODES


def colours(samples: Array, tags: TiffPage) -> Array:
    """Return the light that palettes, inks and YCbCr stand for, and other values as they are."""
    model, is_float = tags.photometric, samples.dtype.kind == "f"
    if (palette := palette_of(tags)) is not None:
        return palette[:, :3].take(samples[..., 0], axis=0)
    if is_scanned_page(tags) and samples.dtype == bool:
        return ~samples
    bits = 8 if isinstance(tags.bitspersample, tuple) else tags.bitspersample  # tifffile scales 565
    samples = to_eight_bits(samples, bits)
    white = 1 if is_float else 2 ** max(bits, 8) - 1
    if model == PHOTOMETRIC.SEPARATED and samples.shape[2] >= 4:
        light = (white - samples[..., :3]) * ((white - samples[..., 3:4]) / np.float32(white))
    elif model == PHOTOMETRIC.YCBCR and mixes_bands(tags):
        light = _from_ycbcr(samples[..., :3], tags, white)
    else:
        return samples
    return np.asarray(light if is_float else light.round().clip(0, white), samples.dtype)


def _is_converted_by_decoder(tags: TiffPage) -> bool:
    is_jpeg = tags.compression == COMPRESSION.JPEG and tags.planarconfig == 1
    return is_jpeg and tags.photometric == PHOTOMETRIC.YCBCR


def _from_ycbcr(samples: Array, tags: TiffPage, white: int) -> Array:
    """By section 21 of TIFF 6.0."""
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
