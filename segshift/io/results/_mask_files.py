"""Masks as DAVIS keeps them: indexed PNG, in which 0 is the background and a value an object."""

from pathlib import Path

import numpy as np
from PIL import Image

from segshift._errors import InputError
from segshift._types import Array
from segshift.io._files import JPEG_SIGNATURE
from segshift.io._signing import is_signed
from segshift.io.images._decoded import Picture, Reading
from segshift.io.images._labels import VOC_PALETTE, VOID, LabelPage, label_page
from segshift.io.images._read import read_image
from segshift.io.results._pictures import write_signed

_MOST_INDEXED = VOID - 1
HIGHEST_ID = 2**16 - 1
_MOST_COLOURS = 32
_PACKING = 1 << 16, 1 << 8, 1
_ROUNDING = 3  # of 255 levels, by which a soft edge may leave its mask's hue


def write_mask(path: Path, labels: Array, highest: int = _MOST_INDEXED) -> None:
    """Write it indexed, or as 16-bit grey if the run's `highest` id needs that."""
    if highest > _MOST_INDEXED:
        image = Image.fromarray(labels.astype(np.uint16))
    else:
        image = Image.fromarray(labels.astype(np.uint8))
        image.putpalette(VOC_PALETTE.tobytes())
    write_signed(path, image, compress_level=3)


def read_mask(path: Path, max_pixels: int | None = None) -> Array:
    """Return the objects' numbers. Where a mask has nothing but void, that is taken for one."""
    (labels,), void = read_mask_with_void(path, max_pixels)
    return labels if void is None or labels.any() else void.view(np.uint8)


def read_mask_with_void(path: Path, max_pixels: int | None = None) -> LabelPage:
    """White on black is the object 1, and so is the visible part of a cut-out."""
    picture = read_image(path, Reading(max_pixels=max_pixels, as_labels=True))
    if picture.palette is None and picture.opacity is not None and picture.opacity.min() == 0:
        return _one_object(picture.opacity)
    if picture.palette is None and (picture.pixels != picture.pixels[..., :1]).any():
        return _in_colours(picture.pixels if picture.mask is None else _seen(picture))
    if picture.palette is not None:
        (values,), void = label_page(picture)
        if void is not None:
            return LabelPage([values], void)
    else:
        values = _seen(picture)[..., 0]
    if is_signed(path):
        return LabelPage([values])
    is_fraction = values.dtype.kind == "f" and values.max() <= 1
    if is_fraction or (values.max() > 127 and (_is_jpeg(path) or _is_soft(values))):
        return _one_object(values)
    return _numbered(values)


def _seen(picture: Picture) -> Array:
    """Return the pixels, with 0 for those that have no data."""
    pixels = np.nan_to_num(picture.pixels)
    return pixels if picture.mask is None else pixels * picture.mask[..., None]


def _one_object(cover: Array) -> LabelPage:
    return LabelPage([np.asarray(cover > cover.max() / 2, np.uint8)])


def _is_jpeg(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(len(JPEG_SIGNATURE)) == JPEG_SIGNATURE


def _is_soft(values: Array) -> bool:
    """Tell a soft edge from many labels: its greys lie on slopes, and theirs on plateaus."""
    is_between = (values > values.min()) & (values < values.max())
    if not is_between.any():
        return False
    from scipy.ndimage import maximum_filter, minimum_filter

    is_on_slope = (minimum_filter(values, 3) < values) & (values < maximum_filter(values, 3))
    levels = np.unique(values[is_between], return_inverse=True)[1]
    shares = np.bincount(levels, is_on_slope[is_between]) / np.bincount(levels)
    return bool(np.median(shares) > 0.5)


def _in_colours(pixels: Array) -> LabelPage:
    """Number them by the palette if they are all in it, and else in order. Black is background."""
    if pixels.shape[2] != 3 or pixels.dtype != np.uint8:
        raise InputError(f"It holds {pixels.shape[2]} channels of {pixels.dtype}, not a mask.")
    colours, places = np.unique(pixels @ np.array(_PACKING), return_inverse=True)
    known = (VOC_PALETTE @ np.array(_PACKING)).tolist()
    if set(colours.tolist()) <= set(known):
        return _numbered(np.array([known.index(one) for one in colours], np.uint8)[places])
    rgb = colours[:, None] // _PACKING % 256
    light = rgb.max(axis=1, keepdims=True)
    is_one_hue = np.abs(rgb - light / light.max() * rgb[light.argmax()]).max() <= _ROUNDING
    if is_one_hue and _is_soft(pixels.max(axis=2)):
        return _one_object(pixels.max(axis=2))
    if len(colours) > _MOST_COLOURS:
        raise InputError(f"It has {len(colours)} colours, so it is a picture, not a mask.")
    return LabelPage([np.asarray(places + (colours[0] > 0), np.uint8)])


def _numbered(values: Array) -> LabelPage:
    levels = np.unique(values[values != 0])
    if len(levels) == 1 and levels[0] >= VOID:
        return _one_object(values)
    if levels.min(initial=0) < 0 or levels.max(initial=0) > HIGHEST_ID or (levels % 1).any():
        raise InputError(f"A mask holds whole numbers from 0 to {HIGHEST_ID}. This has others.")
    labels = values.astype(np.uint16 if levels.max(initial=0) > VOID else np.uint8)
    # White is the last of the labels if they lead up to it in even steps, as 85, 170 and 255 do.
    if levels.max(initial=0) != VOID or np.ptp(np.diff(levels.astype(int), prepend=0)) <= 1:
        return LabelPage([labels])
    return LabelPage([labels * (labels != VOID)], labels == VOID)
